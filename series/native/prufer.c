/* A whole Prufer shot for (1 + t a) y'' + b y' + (c + lambda w) y = 0 on a row of cells, in
 * double-doubles: unevaluated sums of two doubles, good to about 104 bits.
 *
 * `_reference` in numeric/spectra/counted/prufer.py is the reference. The function returns None where
 * its numbers are out of range.
 */

#define PY_SSIZE_T_CLEAN
#include "numbers.h"

#define MAX_TERMS 200
#define DOUBLE_BITS 50 /* to which a sum of products of doubles is right */
#define RADIANS 2.7    /* between two signs: less than pi, so that no two zeros lie between them */
#define PI 3.14159265358979323846

typedef struct { double hi, lo; } Pair;
typedef struct { Py_ssize_t count; const Pair *terms; } Terms;
typedef struct { Pair y, slope; } State;

typedef struct {
    Terms a, b, q, w;
    Pair stretch[2];       /* dx / dt at each edge */
    double gap, bits, radians, least_rate;
    Terms basis[2];        /* the solutions that are 1 and t to first order */
    State edges[2][2];     /* by edge, then by solution; the slope is in x */
    Pair wronskian[2];
} Cell;

/* A solution at one node is `state` times 2^exponent. `middle` gives it on the next cell that it
 * crosses, in the basis and in the same unit. */
typedef struct { State state, middle; long exponent; } Node;

static inline Pair exact_sum(double a, double b) {
    double sum = a + b, part = sum - a;
    return (Pair){sum, (a - (sum - part)) + (b - part)};
}

static inline Pair exact_product(double a, double b) {
    double product = a * b;
#ifdef FP_FAST_FMA
    return (Pair){product, fma(a, b, -product)};
#else /* Dekker's; a compiler that may fuse these operations defines the macro */
    double u = 134217729.0 * a, v = 134217729.0 * b, a1 = u - (u - a), b1 = v - (v - b);
    double a2 = a - a1, b2 = b - b1;
    return (Pair){product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2};
#endif
}

static inline Pair plus(Pair a, Pair b) {
    Pair sum = exact_sum(a.hi, b.hi);
    return exact_sum(sum.hi, sum.lo + a.lo + b.lo);
}

static inline Pair times(Pair a, Pair b) {
    Pair product = exact_product(a.hi, b.hi);
    return exact_sum(product.hi, product.lo + a.hi * b.lo + a.lo * b.hi);
}

static inline Pair of(double x) { return (Pair){x, 0}; }
static inline Pair minus(Pair a, Pair b) { return plus(a, (Pair){-b.hi, -b.lo}); }
static inline Pair mixed(Pair a, Pair u, Pair b, Pair v) { return plus(times(a, u), times(b, v)); }
static inline Pair cross(State u, State v) { return minus(times(u.y, v.slope), times(u.slope, v.y)); }

static inline Pair over(Pair a, Pair b) {
    double first = a.hi / b.hi;
    return exact_sum(first, minus(a, times(of(first), b)).hi / b.hi);
}

/* Add f_j y_(k-j) for each j. Products below `small` need only doubles. */
static inline void convolve(Pair *sum, Terms f, const Pair *y, Py_ssize_t k, double small) {
    double hi = sum->hi, lo = sum->lo;
    for (Py_ssize_t j = smaller(k, f.count - 1); j >= 0; j--) {
        Pair u = f.terms[j], v = y[k - j];
        double rough = u.hi * v.hi;
        if (fabs(rough) < small) {
            lo += rough;
            continue;
        }
        Pair product = exact_product(u.hi, v.hi), total = exact_sum(hi, product.hi);
        hi = total.hi;
        lo += total.lo + product.lo + u.hi * v.lo + u.lo * v.hi;
    }
    *sum = (Pair){hi, lo};
}

/* The series from this value and slope, with the force w * forced if that is given. Its terms are
 * right to `unit`. */
static Terms solve(Work *work, const Cell *cell, State start, const Pair *forced, double unit) {
    Pair *y = allocate(work, MAX_TERMS, sizeof(Pair)), slopes[MAX_TERMS], curvatures[MAX_TERMS];
    double small = ldexp(unit, DOUBLE_BITS), quiet = 0;
    Py_ssize_t least = larger(cell->q.count, cell->b.count);
    while (least && fabs(cell->q.terms[smaller(least, cell->q.count) - 1].hi) < ldexp(1, -(int)cell->bits)
           && (least > cell->b.count || fabs(cell->b.terms[least - 1].hi) < ldexp(1, -(int)cell->bits)))
        least--;
    y[0] = start.y;
    y[1] = slopes[0] = start.slope;
    for (Py_ssize_t k = 0; k + 2 < MAX_TERMS; k++) {
        Pair sum = {0, 0};
        convolve(&sum, cell->q, y, k, small);
        convolve(&sum, cell->b, slopes, k, small);
        convolve(&sum, cell->a, curvatures, k - 1, small);
        if (forced) convolve(&sum, cell->w, forced, k, small);
        curvatures[k] = exact_sum(-sum.hi, -sum.lo);
        if (fabs(curvatures[k].hi) < small) {
            slopes[k + 1] = of(curvatures[k].hi / (double)(k + 1));
            y[k + 2] = of(slopes[k + 1].hi / (double)(k + 2));
        } else {
            slopes[k + 1] = over(curvatures[k], of((double)(k + 1)));
            y[k + 2] = over(slopes[k + 1], of((double)(k + 2)));
        }
        quiet = fabs(y[k + 2].hi) < unit ? quiet + 1 : 0;
        if (quiet >= cell->gap && k + 1 >= least) return (Terms){k + 3, y};
    }
    give_up(work);
    return (Terms){0, y};
}

/* y and dy / dx at both edges. */
static void at_edges(const Cell *cell, Terms y, State *left, State *right) {
    Pair sums[2] = {{0, 0}, {0, 0}}, slopes[2] = {{0, 0}, {0, 0}};
    for (Py_ssize_t k = 0; k < y.count; k++) {
        sums[k % 2] = plus(sums[k % 2], y.terms[k]);
        slopes[k % 2] = plus(slopes[k % 2], times(y.terms[k], of((double)k)));
    }
    *left = (State){minus(sums[0], sums[1]), over(minus(slopes[1], slopes[0]), cell->stretch[0])};
    *right = (State){plus(sums[0], sums[1]), over(plus(slopes[1], slopes[0]), cell->stretch[1])};
}

static double value_at(Terms f, double t) {
    double total = 0;
    for (Py_ssize_t k = f.count - 1; k >= 0; k--) total = total * t + f.terms[k].hi;
    return total;
}

/* An item is (doubles, bits, radians, least rate). The doubles are the counts of a, b, c and w, the
 * gap and a spare one; then pairs: the two stretches and the terms. */
static void read_cell(Work *work, PyObject *item, Pair value, Cell *cell) {
    PyObject *packed;
    require(work, PyTuple_Check(item) && PyArg_ParseTuple(item, "Sddd", &packed, &cell->bits,
                                                          &cell->radians, &cell->least_rate),
            "expected a cell");
    Py_ssize_t left = PyBytes_GET_SIZE(packed) / sizeof(Pair) - 5;
    require(work, left >= 0 && cell->bits > 0 && cell->bits < 1000, "a cell is damaged");
    Pair *pairs = reserve(work, left + 5, sizeof(Pair));
    memcpy(pairs, PyBytes_AS_STRING(packed), (left + 5) * sizeof(Pair));
    double counts[] = {pairs[0].hi, pairs[0].lo, pairs[1].hi, pairs[1].lo};
    cell->gap = pairs[2].hi;
    memcpy(cell->stretch, pairs + 3, sizeof cell->stretch);
    Terms c, *parts[] = {&cell->a, &cell->b, &c, &cell->w};
    pairs += 5;
    for (int k = 0; k < 4; k++) {
        require(work, counts[k] >= 0 && counts[k] <= (double)left, "a cell is damaged");
        *parts[k] = (Terms){(Py_ssize_t)counts[k], pairs};
        pairs += parts[k]->count;
        left -= parts[k]->count;
    }
    if (!(cell->radians < 1000)) give_up(work);
    cell->q.count = larger(1, larger(c.count, cell->w.count));
    Pair *q = allocate(work, cell->q.count, sizeof(Pair));
    memcpy(q, c.terms, c.count * sizeof(Pair));
    for (Py_ssize_t k = 0; k < cell->w.count; k++) q[k] = plus(q[k], times(value, cell->w.terms[k]));
    cell->q.terms = q;
    for (int k = 0; k < 2; k++) {
        State start = {of(1 - k), of(k)};
        cell->basis[k] = solve(work, cell, start, NULL, ldexp(1, -(int)cell->bits));
        at_edges(cell, cell->basis[k], &cell->edges[0][k], &cell->edges[1][k]);
    }
    for (int k = 0; k < 2; k++) cell->wronskian[k] = cross(cell->edges[k][0], cell->edges[k][1]);
}

/* Carry a solution from the node at one edge of a cell to that at the other. */
static void carry(Work *work, const Cell *cell, int edge, Node *from, Node *to) {
    const State *near = cell->edges[edge], *far = cell->edges[1 - edge];
    Pair u = over(cross(from->state, near[1]), cell->wronskian[edge]);
    Pair v = over(cross(near[0], from->state), cell->wronskian[edge]);
    double size = fabs(u.hi) + fabs(v.hi);
    if (!isnormal(size)) give_up(work);
    int exponent = ilogb(size);
    Pair scale = of(ldexp(1, -exponent));
    from->middle = (State){u, v};
    u = times(u, scale);
    v = times(v, scale);
    to->state = (State){mixed(u, far[0].y, v, far[1].y), mixed(u, far[0].slope, v, far[1].slope)};
    to->exponent = from->exponent + exponent;
}

static int is_positive(State state) { return (state.y.hi ? state.y.hi : state.slope.hi) > 0; }

/* The Prufer angle since the last zero. */
static double phase(State state, double k) {
    return atan2(fabs(k * state.y.hi), is_positive(state) ? state.slope.hi : -state.slope.hi);
}

/* The scale of y' / y at an edge, and the weight there. */
static double wave_number(const Cell *cell, int edge, double *weight) {
    double t = 2 * edge - 1, a = 1 + t * value_at(cell->a, t), stretch = cell->stretch[edge].hi;
    double rate = sqrt(fabs(value_at(cell->q, t) / a)) + fabs(value_at(cell->b, t) / a / 2);
    *weight = fmax(fabs(value_at(cell->w, t) / a), fabs(value_at(cell->w, 0)) / 1000) / stretch / stretch;
    return fmax(rate, cell->least_rate) / stretch;
}

/* The integral of w y^2 over a cell in the weight p, which is 1 at its left edge and `p` at its
 * right. The zeros inside it, and after its left edge up to its right, are added to `zeros`. */
static double norm_on(Work *work, const Cell *cell, State middle, double p, long bits,
                      const State *ends[2], long *zeros) {
    Pair *terms = allocate(work, MAX_TERMS, sizeof(Pair));
    Terms y = {larger(cell->basis[0].count, cell->basis[1].count), terms};
    for (Py_ssize_t k = 0; k < y.count; k++)
        terms[k] = mixed(middle.y, cell->basis[0].terms[k], middle.slope, cell->basis[1].terms[k]);
    int sign = is_positive(*ends[0]), parts = 1 + (int)(cell->radians / RADIANS);
    for (int k = 1; k <= parts; k++) {
        int next = k < parts ? value_at(y, 2.0 * k / parts - 1) > 0 : is_positive(*ends[1]);
        *zeros += next != sign;
        sign = next;
    }
    double size = 0;
    for (Py_ssize_t k = 0; k < cell->w.count; k++) size = fmax(size, fabs(cell->w.terms[k].hi));
    if (!size) return 0;
    /* With z = dy / d lambda, the integral is -[p (y z' - y' z)]. */
    size *= fabs(middle.y.hi) + fabs(middle.slope.hi);
    State y0, y1, z0, z1, rest = {of(0), of(0)};
    at_edges(cell, y, &y0, &y1);
    at_edges(cell, solve(work, cell, rest, terms, ldexp(size, -(int)bits)), &z0, &z1);
    return cross(y0, z0).hi - p * cross(y1, z1).hi;
}

typedef struct {
    PyObject *cells;
    Pair value;
    State starts[2];
    double norms[2]; /* what lies beyond each start, over p there */
    long slope_bits;
} Request;

static double power_of_two(double exponent) { return exp2(fmax(exponent, -1070)); }

static PyObject *run(Work *work, const Request *request) {
    if (setjmp(work->exit)) return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
    Py_ssize_t count = PyList_GET_SIZE(request->cells), joint = 0;
    require(work, count > 0 && request->slope_bits > 0 && request->slope_bits < 1000,
            "expected positive sizes");
    Cell *cells = reserve(work, count, sizeof(Cell));
    Node *left = allocate(work, count + 1, sizeof(Node)), *right = allocate(work, count + 1, sizeof(Node));
    double *log_p = allocate(work, count + 1, sizeof(double)), best = -INFINITY, k = 1, weight;
    left[0].state = request->starts[0];
    right[count].state = request->starts[1];
    for (Py_ssize_t i = 0; i < count; i++) {
        read_cell(work, PyList_GET_ITEM(request->cells, i), request->value, cells + i);
        carry(work, cells + i, 0, left + i, left + i + 1);
        /* p times the Wronskian is constant. */
        log_p[i + 1] = log_p[i] + log2(over(cells[i].wronskian[0], cells[i].wronskian[1]).hi);
    }
    for (Py_ssize_t i = count - 1; i >= 0; i--) carry(work, cells + i, 1, right + i + 1, right + i);
    for (Py_ssize_t i = 0; i <= count; i++) {
        double own = wave_number(cells + smaller(i, count - 1), i == count, &weight);
        double share = log_p[i] + (double)(left[i].exponent + right[i].exponent) + log2(weight / own);
        share += log2(fabs(left[i].state.y.hi) + fabs(left[i].state.slope.hi) / own);
        share += log2(fabs(right[i].state.y.hi) + fabs(right[i].state.slope.hi) / own);
        if (share > best) best = share, joint = i, k = own;
    }
    /* Each solution is scaled to the amplitude 1 at the joint, where p is 1. */
    const Node *sides[] = {left, right};
    State u = left[joint].state, v = right[joint].state;
    double amplitudes[] = {hypot(k * u.y.hi, u.slope.hi), hypot(k * v.y.hi, v.slope.hi)}, norm = 0;
    double dot = k * u.y.hi * k * v.y.hi + u.slope.hi * v.slope.hi;
    double angle = dot ? atan(k * cross(u, v).hi / dot) : PI / 2;
    long zeros = 0;
    for (Py_ssize_t i = -1; i <= count; i++) {
        int side = i >= joint;
        Py_ssize_t first = smaller(larger(i, 0), count), from = smaller(larger(i + side, 0), count);
        const Node *nodes = sides[side];
        double part = request->norms[side];
        if (0 <= i && i < count) {
            const State *ends[] = {&nodes[i].state, &nodes[i + 1].state};
            double p = over(cells[i].wronskian[0], cells[i].wronskian[1]).hi;
            part = norm_on(work, cells + i, nodes[from].middle, p, request->slope_bits, ends, &zeros);
        }
        double exponent = 2 * (double)(nodes[from].exponent - nodes[joint].exponent);
        norm += part / amplitudes[side] / amplitudes[side] * power_of_two(exponent + log_p[first] - log_p[joint]);
    }
    double turns = (double)zeros + (phase(u, k) - phase(v, k) - angle) / PI;
    if (!isfinite(best + norm * k + turns)) give_up(work);
    return Py_BuildValue("ddl", angle, k * norm, lround(turns));
}

static PyObject *py_shot(PyObject *Py_UNUSED(module), PyObject *args) {
    Request r;
    State *s = r.starts;
    if (!PyArg_ParseTuple(args, "O!(dd)((dd)(dd)d)((dd)(dd)d)l", &PyList_Type, &r.cells, &r.value.hi,
                          &r.value.lo, &s[0].y.hi, &s[0].y.lo, &s[0].slope.hi, &s[0].slope.lo, r.norms,
                          &s[1].y.hi, &s[1].y.lo, &s[1].slope.hi, &s[1].slope.lo, r.norms + 1,
                          &r.slope_bits))
        return NULL;
    Work work = {0};
    PyObject *result = run(&work, &r);
    release(&work);
    return result;
}

PyMethodDef prufer_methods[] = {
    {"prufer_shot", py_shot, METH_VARARGS,
     "The angle between the solutions from two ends, its slope in lambda, and their half turns."},
    {NULL, NULL, 0, NULL},
};
