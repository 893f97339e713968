/* The compiled Taylor kernel: one whole step from the tape.
 *
 * series/fixed.py is the reference for every recurrence here, and kernel.py is the only
 * caller. A function returns None where its numbers are out of range, and the reference takes over.
 */

#include "taylor.h"

enum { SMALL_TERMS = 3, HIDDEN_BITS = 64, EXPONENT_TERMS = 8 }; /* as in fixed.py */

enum { STATE, CONSTANT, VARIABLE, LINEAR, MUL, DIV, POW, LOG, EXP, ODD, CHAIN, KNOWN }; /* see kernel.py */

/* The program: 32-bit words. See `Compiled` in kernel.py. */

static Py_ssize_t next_word(Work *work, Step *step, Py_ssize_t least, Py_ssize_t end) {
    int32_t word;
    require(work, step->read + 4 <= step->program_bytes, "the program is cut short");
    memcpy(&word, step->program + step->read, 4);
    step->read += 4;
    require(work, least <= word && word < end, "the program is damaged");
    return word;
}

static void read_node(Work *work, Step *step, Py_ssize_t index) {
    Node *node = step->nodes + index;
    int op = node->op = (int)next_word(work, step, CONSTANT, KNOWN + 1);
    node->degree = smaller(next_word(work, step, -1, INT32_MAX), step->order);
    node->sign = (int)next_word(work, step, -1, 2);
    node->partner = step->nodes + next_word(work, step, 0, step->count);
    node->count = next_word(work, step, 0, step->count);
    Py_ssize_t weights = op == LINEAR ? node->count : op == CONSTANT || op == POW;
    Py_ssize_t operands = op == LINEAR ? node->count : op == MUL || op == DIV ? 2 : op > LINEAR && op < KNOWN;
    require(work, node->count == operands && (op != LINEAR || operands), "wrong operands");
    require(work, op < LINEAR ? node->degree == op - CONSTANT : op <= MUL || node->degree < 0,
            "wrong degree");
    node->args = allocate(work, operands, sizeof(Node *));
    node->weights = allocate(work, weights, sizeof(Number));
    for (Py_ssize_t i = 0; i < operands; i++)
        node->args[i] = step->nodes + next_word(work, step, 0, index);
    for (Py_ssize_t i = 0; i < weights; i++)
        node->weights[i] = step->constants[next_word(work, step, 0, step->constant_count)];
}

/* Term k > 0 of each operation */

static void store_multiple(Work *work, Series *series, Py_ssize_t k, Number x, limb factor) {
    sum_start_for(work, series);
    sum_add(work, x, factor);
    sum_store(work, series, k);
}

static void store_product(Work *work, Series *series, Py_ssize_t k, Number a, Number b) {
    sum_start_for(work, series);
    sum_add_product(work, a, b);
    sum_store(work, series, k);
}

static void extend_state(Work *work, const Step *step, Node *node, Py_ssize_t k) {
    sum_start_for(work, &node->terms);
    sum_add_product(work, step->step, term_of(&node->partner->terms, k - 1));
    sum_divide(work, k);
    sum_store(work, &node->terms, k);
}

static void extend(Work *work, Node *node, Py_ssize_t k) {
    Series *y = &node->terms, *slopes = &node->slopes;
    const Series *a = &node->args[0]->terms, *b = &node->args[node->count - 1]->terms;
    sum_start_for(work, y);
    switch (node->op) {
    case LINEAR:
        for (Py_ssize_t i = 0; i < node->count; i++)
            sum_add_product(work, node->weights[i], term_of(&node->args[i]->terms, k));
        break;
    case MUL:
        sum_add_convolution(work, a, b, k, 0, a == b ? (k - 1) / 2 : k);
        if (a == b) {
            sum_scale(work, 2);
            if (k % 2 == 0) sum_add_product(work, term_of(a, k / 2), term_of(a, k / 2));
        }
        break;
    case DIV: /* b y = a */
        sum_start(work, node->low - 1);
        sum_add_convolution(work, b, y, k, 1, k);
        sum_scale(work, -1);
        sum_add(work, term_of(a, k), 1);
        store_product(work, y, k, sum_result(work, node->low), node->inverse);
        return;
    case POW: /* a y' = p a' y, with the slopes (p + 1) j a_j */
        sum_start_for(work, slopes);
        sum_add_product(work, node->weights[0], term_of(a, k));
        sum_add(work, term_of(a, k), 1);
        store_multiple(work, slopes, k, sum_result(work, work->low), k);
        sum_start(work, node->low - 1);
        sum_add_convolution(work, slopes, y, k, 1, k);
        sum_divide(work, k);
        sum_scale(work, -1);
        sum_add_convolution(work, a, y, k, 1, k);
        sum_scale(work, -1);
        store_product(work, y, k, sum_result(work, node->low), node->inverse);
        return;
    case LOG: /* a y' = a', with the slopes j y_j */
        sum_start(work, node->low - 1);
        sum_add_convolution(work, a, slopes, k, 1, k - 1);
        sum_scale(work, -1);
        sum_add(work, term_of(a, k), k);
        store_product(work, slopes, k, sum_result(work, node->low), node->inverse);
        sum_start_for(work, y);
        sum_add(work, term_of(slopes, k), 1);
        sum_divide(work, k);
        break;
    default: /* y' = sign partner a', with the slopes sign j a_j */
        store_multiple(work, slopes, k, term_of(a, k), node->sign * k);
        sum_start_for(work, y);
        sum_add_convolution(work, slopes, &node->partner->terms, k, 1, k);
        sum_divide(work, k);
    }
    sum_store(work, y, k);
}

/* Term 0 and the size of each operation */

/* A power or a function of the table, which Python takes from MPFR. */
static Number function_value(Work *work, const Step *step, const Node *node) {
    PyObject *argument = to_python(work, node->args[0]->value);
    PyObject *value = PyObject_CallFunction(step->function, "nN", node - step->nodes, argument);
    require(work, value != NULL, "the function failed");
    Py_XSETREF(work->held, value);
    return from_python(work, value);
}

static void start_linear(Work *work, Node *node) {
    place top = -4 * MAX_PLACE;
    node->size = NOTHING;
    for (Py_ssize_t i = 0; i < node->count; i++) {
        Number weight = node->weights[i], value = node->args[i]->value;
        node->size = fmax(node->size, size_of(weight) + node->args[i]->size);
        if (weight.count && value.count) top = larger(top, top_of(weight) + top_of(value));
    }
    sum_start(work, top - work->precision - 3);
    for (Py_ssize_t i = 0; i < node->count; i++)
        sum_add_product(work, node->weights[i], node->args[i]->value);
    node->value = sum_kept(work);
}

static void start_value(Work *work, const Step *step, Node *node) {
    if (node->op < LINEAR) {
        node->value = node->op == CONSTANT ? node->weights[0] : step->point;
        node->size = fmax(size_of(node->value), node->degree ? size_of(step->step) : NOTHING);
        return;
    }
    const Node *a = node->args[0], *b = node->args[node->count - 1];
    if (node->op >= POW) node->value = function_value(work, step, node);
    if (node->op >= DIV && node->op <= LOG) node->inverse = reciprocal(work, b->value);
    switch (node->op) {
    case LINEAR: start_linear(work, node); break;
    case MUL:
        node->value = product(work, a->value, b->value);
        node->size = a->size + b->size;
        break;
    case DIV:
        node->value = product(work, a->value, node->inverse);
        node->size = a->size - size_of(b->value);
        break;
    case LOG: node->size = 0; break;
    case ODD: node->size = fmax(size_of(node->value), fmin(0, a->size)); break;
    case CHAIN: node->size = fmax(size_of(node->value), 0); break;
    default: node->size = size_of(node->value);
    }
}

static void start_series(Work *work, const Step *step, Node *node) {
    long width = step->bits + step->guard;
    if (!(node->size < -NOTHING)) give_up(work);
    node->size = fmax(node->size, NOTHING);
    /* A polynomial's terms may cancel, so it gets the whole precision. */
    node->terms = node->degree < 0 ? series_new(work, node->size, width, step->order + 1)
                                   : series_new(work, node->size, step->precision, node->degree + 1);
    store_multiple(work, &node->terms, 0, node->value, 1);
    if (node->op >= DIV && node->op <= LOG)
        node->low = unit_for(node->size - size_of(node->inverse), width);
    if (node->op >= POW) {
        double size = node->op == LOG ? 0 : node->args[0]->size;
        /* The slopes of a function's argument matter as far as they move the function. */
        if (node->op == POW) size = fmin(size, -size_of(node->inverse));
        node->slopes = series_new(work, node->op > LOG ? fmin(size, 0) : size, width, step->order + 1);
    }
    if (node->degree < 1) return;
    node->size = size_of(node->value);
    for (Py_ssize_t k = 1; k <= node->degree; k++) {
        if (node->op == VARIABLE) store_multiple(work, &node->terms, k, step->step, 1);
        else extend(work, node, k);
        node->size = fmax(node->size, size_of(term_of(&node->terms, k)));
    }
}

/* A function with no recurrence: Python supplies all its terms. */
static void start_known(Work *work, const Step *step, Node *node) {
    PyObject *list = PyObject_CallFunction(step->function, "nNdn", node - step->nodes,
                                           to_python(work, step->point), step->length, step->order);
    require(work, list != NULL, "the function failed");
    Py_XSETREF(work->held, list);
    require(work, PyList_Check(list) && PyList_GET_SIZE(list) > step->order, "too few terms");
    Number *terms = reserve(work, step->order + 1, sizeof(Number));
    node->size = NOTHING;
    for (Py_ssize_t k = 0; k <= step->order; k++) {
        terms[k] = from_python(work, PyList_GET_ITEM(list, k));
        if (k < SMALL_TERMS) node->size = fmax(node->size, size_of(terms[k]));
    }
    node->value = terms[0];
    node->degree = step->order;
    node->terms = series_new(work, node->size, step->bits + step->guard, step->order + 1);
    for (Py_ssize_t k = 0; k <= step->order; k++) store_multiple(work, &node->terms, k, terms[k], 1);
}

static void build(Work *work, Step *step) {
    step->read = 0;
    step->step = from_double(work, step->length, 0);
    step->count = next_word(work, step, step->states, step->program_bytes);
    step->nodes = allocate(work, step->count, sizeof(Node));
    for (Py_ssize_t i = 0; i < step->states; i++) {
        Node *node = step->nodes + i;
        node->size = step->sizes[i];
        node->degree = -1;
        node->value = step->values[i];
        node->partner = step->nodes + next_word(work, step, 0, step->count);
        node->sign = (int)next_word(work, step, 0, 2); /* whether its terms decide the order */
        start_series(work, step, node);
    }
    for (Py_ssize_t i = step->states; i < step->count; i++) {
        read_node(work, step, i);
        if (step->nodes[i].op == KNOWN) {
            start_known(work, step, step->nodes + i);
            continue;
        }
        start_value(work, step, step->nodes + i);
        start_series(work, step, step->nodes + i);
    }
    for (Node *node = step->nodes; node < step->nodes + step->count; node++) {
        double slope = node->partner->size, width = step->bits + step->guard;
        /* Rounding in a rate that is far larger than its state sets a floor. */
        if (node->op == STATE)
            node->tolerance = fmax(node->size - step->bits, slope + size_of(step->step) - width + 4);
        if (node->op >= EXP && node->op < KNOWN && slope > NOTHING && node->args[0]->size + slope > node->size + width)
            give_up(work);
    }
}

/* The step */

/* By how many bits term k of the states exceeds what is negligible. */
static double excess_at(const Step *step, Py_ssize_t k) {
    double excess = NOTHING;
    for (const Node *node = step->nodes; node < step->nodes + step->states; node++)
        if (node->sign) excess = fmax(excess, size_of(term_of(&node->terms, k)) - node->tolerance);
    return excess;
}

/* How far a step may go without passing a pulse of exp(a) unseen: see `_visible_reach` in fixed.py. */
static double visible_reach(const Step *step, const Series *a) {
    double hidden = 0, first = size_of(term_of(a, 0)), total = 0, reach = 1, falls = 0;
    for (Py_ssize_t i = 0; i < step->states; i++) hidden = fmax(hidden, fabs(step->sizes[i]));
    hidden = (hidden + step->bits + HIDDEN_BITS) * log(2);
    if (first <= log2(step->degree / 2.0)) return 1;
    /* From here on, numbers are in units of the first term. */
    double allowed = fmax(1 - hidden * exp2(-first), step->degree / 2.0 * exp2(-first));
    for (int pass = 0; pass < 2 && (!pass || total > allowed); pass++)
        for (Py_ssize_t k = 1; k < EXPONENT_TERMS && k <= step->degree; k++) {
            if (leading(term_of(a, k)) * leading(term_of(a, 0)) >= 0) continue;
            double size = size_of(term_of(a, k)) - first;
            if (pass) reach = fmin(reach, exp2((log2(allowed / falls) - size) / k));
            else total += exp2(size), falls++;
        }
    return reach;
}

void taylor_step(Work *work, Step *step) {
    require(work, step->order > 0 && step->bits > 0 && step->guard >= 0, "expected positive sizes");
    if (step->order >= MAX_PRODUCTS || step->bits > MAX_BITS || step->guard > MAX_BITS) give_up(work);
    if (!isfinite(step->length)) give_up(work);
    build(work, step);
    Py_ssize_t k = 1, small = 0, window = SMALL_TERMS, span = next_word(work, step, 0, INT32_MAX);
    double awaited = 0; /* so many terms on, the fall so far would make them small twice over */
    for (;; k++) {
        for (Py_ssize_t i = 0; i < step->states; i++) extend_state(work, step, step->nodes + i, k);
        small++;
        double excess = excess_at(step, k);
        if (excess > 0) {
            awaited = 2 * excess * k / fmax(step->bits - excess, 1);
            window = larger(window, small); /* a gap that has come may come again */
            small = 0;
        }
        if (k == step->order || (small >= window && small >= awaited && k >= span)) break;
        for (Node *node = step->nodes + step->states; node < step->nodes + step->count; node++)
            if (node->degree < 0) extend(work, node, k);
        if (k % 64 == 0) require(work, PyErr_CheckSignals() == 0, "interrupted");
    }
    double excess = 0;
    for (Py_ssize_t j = larger(1, k + 1 - window); j <= k; j++)
        excess = fmax(excess, excess_at(step, j) / j);
    step->degree = k;
    step->reach = exp2(-excess);
    for (Py_ssize_t left = next_word(work, step, 0, step->program_bytes); left; left--) {
        const Node *exponent = step->nodes + next_word(work, step, 0, step->count);
        step->reach = fmin(step->reach, visible_reach(step, &exponent->terms));
    }
}

void append_integers(Work *work, const Number *terms, Py_ssize_t count, place low) {
    PyObject *list = PyList_New(count);
    require(work, list != NULL && PyList_Append(work->held, list) == 0, "no memory");
    Py_DECREF(list);
    for (Py_ssize_t k = 0; k < count; k++) {
        Number x = terms[k];
        Py_ssize_t limbs = x.count ? top_of(x) - low : 0, length = limbs * (LIMB_BITS / 4) + 2;
        char *text = reserve(work, length + 1, 1), *next = text + length;
        limb sign = leading(x) < 0 ? -1 : 1, borrow = 0;
        for (place n = low; n < low + limbs; n++) {
            limb digit = (n < x.low ? 0 : sign * x.limbs[(n - x.low) * x.stride]) - borrow;
            digit += (borrow = digit < 0) * BASE;
            for (int i = 0; i < LIMB_BITS / 4; i++, digit >>= 4) *--next = "0123456789abcdef"[digit & 15];
        }
        text[0] = sign < 0 ? '-' : '+', text[1] = '0', text[length] = 0;
        PyObject *integer = PyLong_FromString(text, NULL, 16);
        require(work, integer != NULL, "no memory");
        PyList_SET_ITEM(list, k, integer);
    }
}

typedef struct {
    Step step;
    PyObject *numbers, *sizes; /* the point, the states and the constants; the sizes of the states */
} Request;

static PyObject *run_step(Work *work, void *arguments) {
    Request *request = arguments;
    Step *step = &request->step;
    if (step->bits > MAX_BITS || step->guard > MAX_BITS) give_up(work);
    step->precision = (long)larger(step->precision, step->bits + step->guard);
    prepare(work, step->precision);
    step->states = PyList_GET_SIZE(request->sizes);
    step->constant_count = PyList_GET_SIZE(request->numbers) - step->states - 1;
    require(work, step->constant_count >= 0, "too few numbers");
    step->sizes = doubles_of(work, request->sizes);
    step->values = numbers_of(work, request->numbers) + 1;
    step->point = step->values[-1];
    step->constants = step->values + step->states;
    taylor_step(work, step);
    Py_XSETREF(work->held, PyList_New(0));
    require(work, work->held != NULL, "no memory");
    for (Py_ssize_t i = 0; i < step->states; i++)
        append_integers(work, terms_of(work, step, i), step->degree + 1, step->nodes[i].terms.low);
    PyObject *exponents = PyList_New(step->states);
    for (Py_ssize_t i = 0; exponents && i < step->states; i++)
        PyList_SET_ITEM(exponents, i, PyLong_FromLongLong(step->nodes[i].terms.low * LIMB_BITS));
    return Py_BuildValue("ONd", work->held, exponents, step->reach);
}

/* Calls from Python */

static PyObject *attempt(Work *work, PyObject *(*job)(Work *, void *), void *arguments) {
    if (setjmp(work->exit)) return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
    return job(work, arguments);
}

PyObject *run_job(PyObject *(*job)(Work *, void *), void *arguments) {
    Work work = {0};
    PyObject *result = attempt(&work, job, arguments);
    release(&work);
    return result;
}

static PyObject *py_step(PyObject *Py_UNUSED(module), PyObject *args) {
    Request request = {0};
    Step *step = &request.step;
    if (!PyArg_ParseTuple(args, "y#O!O!Odllln", &step->program, &step->program_bytes, &PyList_Type,
                          &request.numbers, &PyList_Type, &request.sizes, &step->function,
                          &step->length, &step->bits, &step->guard, &step->precision, &step->order))
        return NULL;
    return run_job(run_step, &request);
}

PyMethodDef taylor_methods[] = {
    {"step", py_step, METH_VARARGS, "One Taylor step: the terms of each state, their exponents, and the reach."},
    {NULL, NULL, 0, NULL},
};
