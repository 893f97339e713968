/* One Taylor step, as taylor.c computes it and sweep.c uses it. */

#define PY_SSIZE_T_CLEAN
#include "series.h"

typedef struct Node {
    int op, sign;
    Py_ssize_t degree; /* of a polynomial in the variable, else -1 */
    Py_ssize_t count;
    struct Node **args;
    struct Node *partner; /* the rate of a state; the derivative of a function */
    Number *weights;
    Number value;   /* term 0, as a floating number */
    Number inverse; /* of term 0 of the last argument */
    place low;      /* the unit of a sum that `inverse` is to multiply */
    double size;    /* log2 of the magnitude expected of the terms */
    double tolerance; /* the size of a negligible term of a state */
    Series terms;
    Series slopes; /* k times term k, of the argument or of the node itself */
} Node;

typedef struct {
    /* The system: see `Compiled` in kernel.py. */
    const char *program;
    Py_ssize_t program_bytes, states, constant_count;
    Number *constants;
    PyObject *function; /* gives the values that the kernel cannot compute */
    /* The step. */
    Number point, *values;
    double length, *sizes;
    long bits, guard, precision;
    Py_ssize_t order; /* the highest that is allowed */
    /* Made by `taylor_step`. The first nodes are the states. */
    Py_ssize_t read, count, degree;
    Node *nodes;
    Number step;
    double reach;
} Step;

void taylor_step(Work *work, Step *step);

/* Append to the list `work->held` a list of integers, in units of the limb at `low`. */
void append_integers(Work *work, const Number *terms, Py_ssize_t count, place low);

static inline Number *terms_of(Work *work, const Step *step, Py_ssize_t state) {
    Number *terms = reserve(work, step->degree + 1, sizeof(Number));
    for (Py_ssize_t k = 0; k <= step->degree; k++) terms[k] = term_of(&step->nodes[state].terms, k);
    return terms;
}

/* Run a job with a new `Work`. The result is None if the job gives up. */
PyObject *run_job(PyObject *(*job)(Work *, void *), void *arguments);

static inline Number *numbers_of(Work *work, PyObject *list) {
    Number *numbers = allocate(work, PyList_GET_SIZE(list) + 1, sizeof(Number));
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(list); i++) numbers[i] = from_python(work, PyList_GET_ITEM(list, i));
    return numbers;
}

static inline double *doubles_of(Work *work, PyObject *list) {
    double *doubles = allocate(work, PyList_GET_SIZE(list) + 1, sizeof(double));
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(list); i++) {
        if (!PyFloat_Check(PyList_GET_ITEM(list, i))) give_up(work);
        doubles[i] = PyFloat_AS_DOUBLE(PyList_GET_ITEM(list, i));
    }
    return doubles;
}
