/* Straight-line programs in doubles: their values and slopes at many points, and Runge-Kutta steps.
 * See array_program.py and integrator.py, which can do the same work. */

#include "collocation.h"

enum { NUMBER, ADD, MUL, POWER, ROOT, RESULT, SIN, COS, TAN, EXP, LOG, SINH, COSH, TANH, ASIN, ACOS, ATAN, ASINH, ACOSH, ATANH, ERF };
static double (*const FUNCTIONS[])(double) = {sin, cos, tan, exp, log, sinh, cosh, tanh, asin, acos, atan, asinh, acosh, atanh, erf};
#define MOST_AXES 8
#define MOST_EXPONENT 1e9

/* A slot holds an input, or the result of an operation on earlier slots. Slot 0 is the variable. */
typedef struct {
    int op, varies; /* with an input other than the variable */
    Py_ssize_t a, b;
    double datum, value, slope, adjoint;
} Slot;

/* `code` has a row of three for each operation. The results are the last ones. */
static Slot *slots_of(Arrays *arrays, PyObject *object, Py_ssize_t inputs, Py_ssize_t *count, Py_ssize_t *results) {
    Py_ssize_t shape[] = {ANY, 3};
    const double *code = held(arrays, object, 2, shape);
    Slot *slots = code ? calloc((*count = inputs + shape[0]) + 1, sizeof(Slot)) : NULL;
    *results = 0;
    for (Py_ssize_t i = 1; slots && i < *count; i++) {
        Slot *s = &slots[i];
        if ((s->varies = i < inputs)) continue;
        const double *row = code + 3 * (i - inputs);
        int is_binary = row[0] == ADD || row[0] == MUL;
        if (!is_index(row[0], ERF + 1) || !is_index(row[1], i) || (is_binary && !is_index(row[2], i)) ||
            (row[0] == POWER && !(fabs(row[2]) < MOST_EXPONENT))) {
            free(slots);
            return NULL;
        }
        s->op = (int)row[0], s->a = (Py_ssize_t)row[1], s->b = is_binary ? (Py_ssize_t)row[2] : 0, s->datum = row[2];
        s->varies = slots[s->a].varies || slots[s->b].varies;
        *results += s->op == RESULT;
    }
    return slots;
}

static double whole_power(double base, long exponent) {
    double result = 1;
    if (exponent < 0) base = 1 / base, exponent = -exponent;
    for (; exponent; exponent >>= 1, base *= base)
        if (exponent & 1) result *= base;
    return result;
}

static void run(Slot *slots, Py_ssize_t inputs, Py_ssize_t count, int is_jacobian) {
    for (Slot *s = slots + inputs; s < slots + count; s++) {
        double a = slots[s->a].value;
        switch (s->op) {
        case NUMBER: s->value = s->datum; break;
        case ADD: s->value = a + slots[s->b].value; break;
        case MUL: s->value = a * slots[s->b].value; break;
        case POWER: s->value = whole_power(a, (long)s->datum); break;
        case ROOT: s->value = !(a <= 0) ? pow(a, s->datum) : s->datum > 0 || is_jacobian ? 0 : NAN; break;
        case RESULT: s->value = a; break;
        default: s->value = FUNCTIONS[s->op - SIN](a);
        }
    }
}

/* The derivative of an operation by its first operand. */
static double slope_of(const Slot *s, double a, double b) {
    double v = s->value;
    switch (s->op) {
    case MUL: return b;
    case POWER: return s->datum * whole_power(a, (long)s->datum - 1);
    case ROOT: return a <= 0 ? 0 : s->datum * v / a;
    case SIN: return cos(a);
    case COS: return -sin(a);
    case TAN: return 1 + v * v;
    case EXP: return v;
    case LOG: return 1 / a;
    case SINH: return cosh(a);
    case COSH: return sinh(a);
    case TANH: return 1 - v * v;
    case ASIN: return 1 / sqrt(1 - a * a);
    case ACOS: return -1 / sqrt(1 - a * a);
    case ATAN: return 1 / (1 + a * a);
    case ASINH: return 1 / hypot(1, a);
    case ACOSH: return 1 / sqrt(a * a - 1);
    case ATANH: return 1 / (1 - a * a);
    case ERF: return 2 / sqrt(Py_MATH_PI) * exp(-a * a);
    default: return 1;
    }
}

/* By result and input, the derivatives: differentiation in reverse mode. */
static void differentiate(Slot *slots, Py_ssize_t inputs, Py_ssize_t count, Py_ssize_t results, double *out) {
    for (Slot *s = slots + inputs; s < slots + count; s++)
        if (s->varies) s->slope = slope_of(s, slots[s->a].value, slots[s->b].value);
    for (Slot *result = slots + count - results; result < slots + count; result++) {
        slots[result->a].adjoint = 1;
        for (Slot *s = slots + result->a; s >= slots + inputs; s--) {
            if (s->adjoint == 0) continue;
            if (s->varies) slots[s->a].adjoint += s->adjoint * s->slope;
            if (s->varies && s->b) slots[s->b].adjoint += s->adjoint * (s->op == MUL ? slots[s->a].value : 1);
            s->adjoint = 0;
        }
        for (Py_ssize_t i = 1; i < inputs; i++) *out++ = slots[i].adjoint, slots[i].adjoint = 0;
    }
}

typedef struct {
    Py_buffer view;
    Py_ssize_t strides[MOST_AXES];
    const char *at;
} Input;

/* Broadcast one more input, as NumPy would. Axes count from the last. */
static int broadcast(Input *input, PyObject *object, Slot *slot, Py_ssize_t *shape, int *rank) {
    if (PyFloat_Check(object)) return slot->value = PyFloat_AS_DOUBLE(object), 1;
    Py_buffer *view = &input->view;
    if (PyObject_GetBuffer(object, view, PyBUF_RECORDS_RO)) return PyErr_Clear(), 0;
    if (view->ndim > MOST_AXES || strcmp(view->format, "d")) return 0;
    for (int axis = 0; axis < view->ndim; axis++) {
        Py_ssize_t size = view->shape[view->ndim - 1 - axis];
        if (size == 1) continue;
        if (shape[axis] != 1 && shape[axis] != size) return 0;
        shape[axis] = size, input->strides[axis] = view->strides[view->ndim - 1 - axis];
    }
    if (view->ndim > *rank) *rank = view->ndim;
    return input->at = view->buf, 1;
}

/* evaluate(code, inputs, is_jacobian, empty): an array by point, then by result or slope.
 * None if an input is not of doubles, or if a result is lost where a coefficient is not finite. */
static PyObject *evaluate(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *code, *given, *empty, *result = NULL;
    int is_jacobian, rank = 0, fits = 1;
    if (!PyArg_ParseTuple(args, "OO!pO", &code, &PyTuple_Type, &given, &is_jacobian, &empty)) return NULL;
    Arrays arrays = {.count = 0};
    Py_ssize_t inputs = PyTuple_GET_SIZE(given), count, results, shape[MOST_AXES], index[MOST_AXES] = {0};
    Slot *slots = inputs ? slots_of(&arrays, code, inputs, &count, &results) : NULL;
    Input *all = slots ? calloc(inputs, sizeof(Input)) : NULL;
    if (!all) return free(slots), refused(&arrays);
    EACH(axis, MOST_AXES) shape[axis] = 1;
    EACH(i, inputs) fits = fits && broadcast(&all[i], PyTuple_GET_ITEM(given, i), &slots[i], shape, &rank);
    Py_ssize_t width = results * (is_jacobian ? inputs - 1 : 1), points = 1, whole[MOST_AXES + 1];
    EACH(axis, rank) points *= whole[rank - 1 - axis] = shape[axis];
    whole[rank] = width;
    PyObject *sizes = fits ? PyTuple_New(rank + 1) : NULL;
    EACH(axis, sizes ? rank + 1 : 0) PyTuple_SET_ITEM(sizes, axis, PyLong_FromSsize_t(whole[axis]));
    if (sizes && !PyErr_Occurred()) result = PyObject_CallOneArg(empty, sizes);
    double *out = result ? held(&arrays, result, rank + 1, whole) : NULL;
    for (Py_ssize_t point = 0; out && fits && point < points; point++, out += width) {
        EACH(i, inputs) if (all[i].at) memcpy(&slots[i].value, all[i].at, sizeof(double));
        run(slots, inputs, count, is_jacobian);
        if (is_jacobian) differentiate(slots, inputs, count, results, out);
        else EACH(i, results) out[i] = slots[count - results + i].value;
        double total = 0;
        EACH(i, width) total += out[i];
        if (!isfinite(total) && isfinite(slots[0].value)) EACH(i, count) fits &= slots[i].varies || isfinite(slots[i].value);
        EACH(axis, rank) {
            int is_last = ++index[axis] == shape[axis];
            EACH(i, inputs) if (all[i].at) all[i].at += all[i].strides[axis] * (is_last ? 1 - shape[axis] : 1);
            if (!is_last) break;
            index[axis] = 0;
        }
    }
    EACH(i, inputs) PyBuffer_Release(&all[i].view);
    free(all), free(slots);
    Py_XDECREF(sizes);
    if (PyErr_Occurred() || !fits) Py_XSETREF(result, PyErr_Occurred() ? NULL : Py_NewRef(Py_None));
    return released(&arrays, result);
}

/* runge_kutta(code, tableau, unknowns, ranges, rows, step, start, end, tolerance): see `_advanced`
 * in integrator.py. The tableau has the weights of each stage, and last those of the error. */
static PyObject *runge_kutta(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *o[5];
    double step, start, end, tolerance;
    if (!PyArg_ParseTuple(args, "OOOOOdddd", o, o + 1, o + 2, o + 3, o + 4, &step, &start, &end, &tolerance)) return NULL;
    Arrays arrays = {.count = 0};
    Py_ssize_t square[] = {ANY, ANY}, p = ANY, sides[] = {2, ANY}, table[] = {ANY, ANY}, count, results, done = 1, tries = 0;
    const double *tableau = held(&arrays, o[1], 2, square), *unknowns = held(&arrays, o[2], 1, &p);
    double *lows = held(&arrays, o[3], 2, sides), *rows = held(&arrays, o[4], 2, table);
    Py_ssize_t n = sides[1], stages = square[1], width = table[1], inputs = 1 + n + p;
    Slot *slots = rows ? slots_of(&arrays, o[0], inputs, &count, &results) : NULL;
    int fits = slots && square[0] == stages && stages > 1 && table[0] > 0 && results >= n && width == 1 + n + results;
    double *k = fits ? calloc(stages * n + 1, sizeof(double)) : NULL;
    if (!k) return free(slots), refused(&arrays);
    double *highs = lows + n;
    const Slot *found = slots + count - results;
    EACH(i, p) slots[1 + n + i].value = unknowns[i];
    for (double *row = rows; done < table[0] && tries < table[0] * table[0] && row[0] != end; tries++) {
        double x = row[0], following = (x + step - end) * step > 0 ? end : x + step, h = following - x;
        if (fabs(h) <= tolerance * 1e-3 * fabs(x - start) || !isfinite(following)) break;
        memcpy(k, row + 1 + n, n * sizeof(double));
        for (Py_ssize_t stage = 1; stage < stages; stage++) {
            const double *weights = tableau + (stage - 1) * stages;
            double share = 0;
            EACH(j, stage) share += weights[j];
            slots[0].value = stage == stages - 1 ? following : x + h * share;
            EACH(i, n) {
                double total = 0;
                EACH(j, stage) total += weights[j] * k[j * n + i];
                slots[1 + i].value = row[1 + i] + h * total;
            }
            run(slots, inputs, count, 0);
            EACH(i, n) k[stage * n + i] = found[i].value;
        }
        double widest = 0, error = 0;
        EACH(i, n) widest = larger(widest, k[i] = larger(highs[i], slots[1 + i].value) - smaller(lows[i], slots[1 + i].value));
        EACH(i, n) {
            double total = 0;
            EACH(j, stages) total += tableau[(stages - 1) * stages + j] * (j ? k[j * n + i] : row[1 + n + i]);
            error += fabs(h * total) / (k[i] + tolerance * widest + 1e-300) / tolerance;
        }
        step = h * fmin(4, fmax(0.2, 0.9 * pow(error, -0.2)));
        if (!(error <= 1)) continue;
        row += width, done++;
        EACH(i, 1 + n) row[i] = slots[i].value;
        EACH(i, results) row[1 + n + i] = found[i].value;
        EACH(i, n) lows[i] = fmin(lows[i], row[1 + i]), highs[i] = fmax(highs[i], row[1 + i]);
    }
    free(k), free(slots);
    return released(&arrays, Py_BuildValue("nnd", done, tries, step));
}

PyMethodDef collocation_program_methods[] = {
    {"evaluate", evaluate, METH_VARARGS, "The values or slopes of a program at many points."},
    {"runge_kutta", runge_kutta, METH_VARARGS, "Adaptive steps of an embedded pair of order 5."},
    {NULL, NULL, 0, NULL},
};
