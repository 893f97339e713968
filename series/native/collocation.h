/* Arrays of doubles from Python, with their shapes checked. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define MOST_ARRAYS 8
#define ANY (-1)
#define EACH(i, count) for (Py_ssize_t i = 0; i < (count); i++)

typedef struct {
    Py_buffer views[MOST_ARRAYS];
    int count;
} Arrays;

/* A contiguous, writable array of this shape, in which each ANY is replaced. NULL after an error. */
static inline double *held(Arrays *arrays, PyObject *object, int rank, Py_ssize_t *shape) {
    Py_buffer *view = &arrays->views[arrays->count];
    if (PyErr_Occurred() || PyObject_GetBuffer(object, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | PyBUF_WRITABLE))
        return NULL;
    arrays->count++;
    int fits = view->ndim == rank && !strcmp(view->format, "d");
    for (int i = 0; fits && i < rank; i++) {
        fits = shape[i] == ANY || shape[i] == view->shape[i];
        shape[i] = view->shape[i];
    }
    if (!fits) PyErr_SetString(PyExc_TypeError, "an array has the wrong shape or type");
    return fits ? view->buf : NULL;
}

#define HELD(arrays, object, ...) \
    held(arrays, object, sizeof((Py_ssize_t[]){__VA_ARGS__}) / sizeof(Py_ssize_t), (Py_ssize_t[]){__VA_ARGS__})

static inline PyObject *released(Arrays *arrays, PyObject *result) {
    while (arrays->count) PyBuffer_Release(&arrays->views[--arrays->count]);
    return result;
}

static inline PyObject *refused(Arrays *arrays) {
    if (!PyErr_Occurred()) PyErr_SetString(PyExc_TypeError, "the arguments do not fit together");
    return released(arrays, NULL);
}

static inline int is_index(double value, Py_ssize_t count) { return value >= 0 && value < (double)count; }

/* Unlike fmax and fmin, these keep a NaN. */
static inline double larger(double a, double b) { return a > b || a != a ? a : b; }
static inline double smaller(double a, double b) { return a < b || a != a ? a : b; }
