/* Solutions of (1 + t a) y'' + b y' + (c + lambda w) y = 0 on -1 <= t <= 1, by its series.
 *
 * numeric/spectra/counted/cell_solutions.py is the only caller, and holds the reference. The
 * function returns None where its numbers are out of range.
 */

#define PY_SSIZE_T_CLEAN
#include "series.h"

#define NOISE_BITS 4   /* as in `_solution` of the reference */
#define SPARE_TERMS 24 /* a series gains more than a bit a term, once it has begun to fall */

typedef struct {
    PyObject *a, *b, *c, *w, *eigenvalue, *value, *slope;
    long bits, precision;
    Py_ssize_t gap;
    int wants_terms;
} Request;

/* A coefficient, without the terms that it ends in and that are too small to matter. */
typedef struct {
    Series terms;
    Py_ssize_t count;
} Factor;

typedef struct {
    Factor a, b, q;
    Py_ssize_t gap;
} Equation;

/* first + weight * second, to so many bits after the point. Either series may be missing. */
static Factor factor_of(Work *work, PyObject *first, Number weight, PyObject *second, double bits) {
    Py_ssize_t counts[] = {first ? MAX_PRODUCTS : 0, second ? MAX_PRODUCTS : 0};
    Number *u = first ? unpack(work, first, counts) : NULL;
    Number *v = second ? unpack(work, second, counts + 1) : NULL;
    Factor factor = {series_new(work, -bits, 0, larger(counts[0], counts[1])), 0};
    for (Py_ssize_t k = 0; k < factor.terms.capacity; k++) {
        sum_start_for(work, &factor.terms);
        if (k < counts[0]) sum_add(work, u[k], 1);
        if (k < counts[1]) sum_add_product(work, weight, v[k]);
        sum_store(work, &factor.terms, k);
    }
    factor.count = factor.terms.capacity;
    while (factor.count && size_of(term_of(&factor.terms, factor.count - 1)) < -bits) factor.count--;
    return factor;
}

static inline void add_product(Work *work, const Factor *f, const Factor *y, Py_ssize_t k) {
    if (f->count && k >= 0)
        sum_add_convolution(work, &f->terms, &y->terms, k, 0, smaller(k, f->count - 1));
}

static void store(Work *work, Number x, Series *series, Py_ssize_t k) {
    sum_start_for(work, series);
    sum_add(work, x, 1);
    sum_store(work, series, k);
}

/* The solution with the force weight * forced, if those are given. Its terms are of this size. */
static Factor solve(Work *work, const Equation *equation, Number value, Number slope,
                    const Factor *weight, const Factor *forced, double size, long bits) {
    Py_ssize_t least = larger(equation->q.count, equation->b.count), small = 0;
    if (weight) least = larger(least, larger(weight->count, forced->count));
    Py_ssize_t capacity = bits + least + equation->gap + SPARE_TERMS;
    if (capacity >= MAX_PRODUCTS) give_up(work);
    Factor y = {series_new(work, size, bits, capacity), 0}, slopes = y, curvatures = y;
    if (equation->b.count) slopes.terms = series_new(work, size, bits, capacity);
    if (equation->a.count) curvatures.terms = series_new(work, size, bits, capacity);
    store(work, value, &y.terms, 0);
    store(work, slope, &y.terms, 1);
    if (equation->b.count) store(work, slope, &slopes.terms, 0);
    for (Py_ssize_t k = 0; k + 2 < capacity; k++) {
        sum_start_for(work, &y.terms);
        add_product(work, &equation->q, &y, k);
        add_product(work, &equation->b, &slopes, k);
        add_product(work, &equation->a, &curvatures, k - 1);
        if (weight) add_product(work, weight, forced, k);
        sum_scale(work, -1);
        if (equation->a.count) sum_store(work, &curvatures.terms, k);
        if (equation->b.count) {
            sum_divide(work, k + 1);
            sum_store(work, &slopes.terms, k + 1);
            sum_divide(work, k + 2);
        } else
            sum_divide(work, (limb)(k + 1) * (k + 2));
        sum_store(work, &y.terms, k + 2);
        small = size_of(term_of(&y.terms, k + 2)) < size - bits + NOISE_BITS ? small + 1 : 0;
        if (small >= equation->gap && k + 1 >= least) {
            y.count = k + 3;
            return y;
        }
        if (k % 64 == 63) require(work, PyErr_CheckSignals() == 0, "interrupted");
    }
    give_up(work);
    return y;
}

static void append(Work *work, PyObject *item) {
    int is_done = PyList_Append(work->held, item) == 0;
    Py_DECREF(item);
    require(work, is_done, "no memory");
}

/* y and y' at -1, then at 1. */
static void append_edges(Work *work, const Factor *y) {
    for (int edge = -1; edge <= 1; edge += 2)
        for (int order = 0; order < 2; order++) {
            sum_start(work, y->terms.low);
            for (Py_ssize_t k = order; k < y->count; k++)
                sum_add(work, term_of(&y->terms, k), (order ? k : 1) * ((k - order) % 2 ? edge : 1));
            append(work, to_python(work, sum_kept(work)));
        }
}

/* z = dy / d lambda, if y starts as it does whatever lambda is. */
static Factor derivative(Work *work, const Equation *equation, const Request *request,
                         const Factor *y, double size) {
    Py_ssize_t count = MAX_PRODUCTS;
    Number *terms = unpack(work, request->w, &count);
    double largest = NOTHING;
    for (Py_ssize_t k = 0; k < count; k++) largest = fmax(largest, size_of(terms[k]));
    if (largest == NOTHING) return (Factor){y->terms, 0};
    Factor weight = factor_of(work, request->w, ZERO, NULL, request->bits - largest);
    return solve(work, equation, ZERO, ZERO, &weight, y, size + largest, request->bits);
}

static PyObject *run(Work *work, const Request *request) {
    if (setjmp(work->exit)) return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
    require(work, request->gap > 0, "expected a positive gap");
    if (request->bits > MAX_BITS || request->gap > MAX_PRODUCTS) give_up(work);
    prepare(work, (long)larger(request->precision, request->bits));
    double bits = (double)request->bits;
    Equation equation = {
        factor_of(work, request->a, ZERO, NULL, bits),
        factor_of(work, request->b, ZERO, NULL, bits),
        factor_of(work, request->c, from_python(work, request->eigenvalue), request->w, bits),
        request->gap,
    };
    work->held = PyList_New(0);
    require(work, work->held != NULL, "no memory");
    if (!request->slope) {
        for (int k = 0; k < 2; k++) {
            Number value = from_double(work, 1 - k, 0), slope = from_double(work, k, 0);
            Factor y = solve(work, &equation, value, slope, NULL, NULL, 0, request->bits);
            append_edges(work, &y);
        }
        return Py_NewRef(work->held);
    }
    Number value = from_python(work, request->value), slope = from_python(work, request->slope);
    double size = fmax(size_of(value), size_of(slope));
    if (size == NOTHING) give_up(work);
    Factor y = solve(work, &equation, value, slope, NULL, NULL, size, request->bits);
    if (request->wants_terms)
        for (Py_ssize_t k = 0; k < y.count; k++) append(work, to_python(work, term_of(&y.terms, k)));
    else {
        Factor z = derivative(work, &equation, request, &y, size);
        append_edges(work, &y);
        append_edges(work, &z);
    }
    return Py_NewRef(work->held);
}

static PyObject *py_values(PyObject *Py_UNUSED(module), PyObject *args) {
    Request r = {0};
    if (!PyArg_ParseTuple(args, "SSSSnSlli|SS", &r.a, &r.b, &r.c, &r.w, &r.gap, &r.eigenvalue,
                          &r.bits, &r.precision, &r.wants_terms, &r.value, &r.slope))
        return NULL;
    Work work = {0};
    PyObject *result = run(&work, &r);
    release(&work);
    return result;
}

PyMethodDef linear_cell_methods[] = {
    {"cell_values", py_values, METH_VARARGS,
     "At the edges, two basic solutions, or a given one and dy / d lambda. Or the terms of a given one."},
    {NULL, NULL, 0, NULL},
};
