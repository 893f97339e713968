/* The linear algebra of collocation: scale, condense and solve its almost block diagonal system.
 * See linear.py and scaling.py, which can do the same work. */

#include "collocation.h"

/* Gaussian elimination of the first `size` columns, with partial pivoting. */
static void eliminate(double *a, double *pivots, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t size) {
    EACH(k, size) {
        Py_ssize_t best = k;
        for (Py_ssize_t i = k + 1; i < rows; i++)
            if (fabs(a[i * columns + k]) > fabs(a[best * columns + k])) best = i;
        double *top = a + k * columns, *other = a + best * columns;
        for (Py_ssize_t j = k; best != k && j < columns; j++) {
            double kept = top[j];
            top[j] = other[j], other[j] = kept;
        }
        pivots[k] = (double)best;
        for (double *row = top + columns; row < a + rows * columns; row += columns) {
            if (row[k] == 0) continue;
            double factor = row[k] /= top[k];
            for (Py_ssize_t j = k + 1; j < columns; j++) row[j] -= factor * top[j];
        }
    }
}

/* Apply to a column the k-th of Householder's reflections, which is stored below the diagonal. */
static void reflect(const double *a, double tau, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t k, double *x, Py_ssize_t stride) {
    double total = x[k * stride];
    for (Py_ssize_t i = k + 1; i < rows; i++) total += a[i * columns + k] * x[i * stride];
    x[k * stride] -= total *= tau;
    for (Py_ssize_t i = k + 1; i < rows; i++) x[i * stride] -= total * a[i * columns + k];
}

static void triangulate(double *a, double *taus, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t size) {
    EACH(k, size) {
        double first = a[k * columns + k], norm = 0;
        for (Py_ssize_t i = k; i < rows; i++) norm = hypot(norm, a[i * columns + k]);
        double beta = a[k * columns + k] = -copysign(norm, first);
        taus[k] = (beta - first) / beta;
        for (Py_ssize_t i = k + 1; i < rows; i++) a[i * columns + k] /= first - beta;
        for (Py_ssize_t j = k + 1; j < columns; j++) reflect(a, taus[k], rows, columns, k, a + j, columns);
    }
}

/* The first `size` entries of x, from the others and a triangle. */
static void substitute(const double *a, Py_ssize_t columns, Py_ssize_t size, const double *right, double *x) {
    for (Py_ssize_t k = size - 1; k >= 0; k--) {
        double total = right[k];
        for (Py_ssize_t j = k + 1; j < columns; j++) total -= a[k * columns + j] * x[j];
        x[k] = total / a[k * columns + k];
    }
}

/* An interval's block has columns for its inner nodes, its two ends and the unknowns. Its merge with
 * the intervals before it has them for its left end, the zone's left end, its right end and the unknowns. */
typedef struct {
    Py_ssize_t count, degree, n, p, zones, rows, inner, outer;
    double *starts, *units, *ratios, *weights, *sizes, *blocks, *pivots, *merges, *taus, *right, *work, data[];
} Factors;

static Factors *new_factors(Py_ssize_t count, Py_ssize_t degree, Py_ssize_t n, Py_ssize_t p, Py_ssize_t zones) {
    Py_ssize_t inner = degree * n, rows = inner + n, outer = 2 * n + p, total = 0;
    Py_ssize_t lengths[] = {zones + 1, count * n, count * n, count * rows, count * n, count * rows * (inner + outer), count * inner,
                            count * 2 * n * (n + outer), count * n, count * rows, 3 * n * n + inner + 2 * (zones + 1) * outer};
    EACH(i, 11) total += lengths[i];
    Factors *f = calloc(1, sizeof(Factors) + total * sizeof(double));
    if (!f) return NULL;
    f->count = count, f->degree = degree, f->n = n, f->p = p, f->zones = zones, f->rows = rows, f->inner = inner, f->outer = outer;
    double **places[] = {&f->starts, &f->units, &f->ratios, &f->weights, &f->sizes, &f->blocks, &f->pivots, &f->merges, &f->taus, &f->right, &f->work};
    total = 0;
    EACH(i, 11) *places[i] = f->data + total, total += lengths[i];
    return f;
}

static void free_factors(PyObject *capsule) { free(PyCapsule_GetPointer(capsule, "factors")); }

/* As `balanced_units`, for one interval. */
static void balance(const Factors *f, const double *slopes, double *units) {
    Py_ssize_t n = f->n;
    double *sizes = f->work, *paths = sizes + n * n, *next = paths + n * n, *rates = next + n * n;
    EACH(i, n) EACH(j, n) sizes[i * n + j] = log2(fabs(slopes[i * (n + f->p) + j]));
    EACH(i, n) {
        rates[i] = log2((double)f->degree);
        memcpy(paths, sizes + i * n, n * sizeof(double));
        EACH(length, n) {
            rates[i] = fmax(rates[i], paths[i] / (double)(length + 1));
            EACH(j, n) next[j] = -INFINITY;
            EACH(k, n) if (paths[k] > -INFINITY) EACH(j, n) next[j] = larger(next[j], paths[k] + sizes[k * n + j]);
            memcpy(paths, next, n * sizeof(double));
        }
    }
    EACH(i, n) EACH(j, n) sizes[i * n + j] = exp2(rates[i] - sizes[i * n + j]);
    EACH(pass, n - 1) EACH(i, n) EACH(j, n) units[j] = smaller(units[j], sizes[i * n + j] * units[i]);
}

/* As `unknown_scales`. The conditions have their states in units. */
static double scale_of(const Factors *f, Py_ssize_t q, double own, const double *slopes, const double *conditions, Py_ssize_t rows) {
    Py_ssize_t n = f->n, first = (f->zones + 1) * n;
    double effect = 0;
    EACH(i, n) {
        double total = 0;
        EACH(m, f->count) {
            double most = 0;
            EACH(node, f->degree) {
                const double *row = slopes + ((m * f->degree + node) * n + i) * (n + f->p), *units = f->units + m * n;
                double stiffness = units[i];
                EACH(j, row[n + q] != 0 ? n : 0) stiffness = larger(stiffness, fabs(row[j]) * units[j]);
                most = larger(most, fabs(row[n + q]) / stiffness);
            }
            total += most;
        }
        effect = larger(effect, total);
    }
    EACH(r, rows) {
        double size = 0;
        EACH(j, first) size = larger(size, fabs(conditions[r * (first + f->p) + j]));
        if (size > 0) effect = larger(effect, fabs(conditions[r * (first + f->p) + first + q]) / size);
    }
    return larger(fabs(own), effect > 0 ? 1 / effect : own == 0);
}

/* Scale a row to a largest entry of 1. The result is the factor. */
static double normalise(double *row, Py_ssize_t count) {
    double most = 0;
    EACH(j, count) most = larger(most, fabs(row[j]));
    EACH(j, count) row[j] *= 1 / most;
    return 1 / most;
}

/* Fill an interval's block and eliminate its inner nodes. The result is whether it was finite. */
static int condense(Factors *f, Py_ssize_t m, const double *slopes, const double *rule, const double *unknowns) {
    Py_ssize_t n = f->n, degree = f->degree, inner = f->inner, columns = inner + f->outer;
    const double *units = f->units + m * n, *after = m + 1 < f->count ? units + n : units;
    double *block = f->blocks + m * f->rows * columns;
    EACH(node, degree + 1) EACH(i, n) {
        double *row = block + (node * n + i) * columns;
        EACH(other, degree + 1) row[(other ? (other - 1) * n : inner) + i] = rule[node * (degree + 1) + other];
        if (node < degree) {
            const double *own = slopes + (node * n + i) * (n + f->p);
            EACH(j, n) row[node * n + j] -= own[j] / units[i] * units[j];
            EACH(q, f->p) row[inner + 2 * n + q] = -own[n + q] / units[i] * unknowns[q];
        } else row[inner + n + i] = -after[i] / units[i];
        if (!((f->weights[m * f->rows + node * n + i] = normalise(row, columns)) > 0)) return 0;
    }
    eliminate(block, f->pivots + m * inner, f->rows, columns, inner);
    EACH(i, n) f->sizes[m * n + i] = normalise(block + (inner + i) * columns + inner, f->outer);
    return 1;
}

/* Merge a zone's intervals in turn by orthogonal transformations, and write the one link left. */
static void link_zone(Factors *f, Py_ssize_t zone, double *matrix) {
    Py_ssize_t n = f->n, p = f->p, wide = n + f->outer, columns = f->inner + f->outer, first = (f->zones + 1) * n, stride = 0;
    const double *link = NULL;
    for (Py_ssize_t m = (Py_ssize_t)f->starts[zone]; m < (Py_ssize_t)f->starts[zone + 1]; m++) {
        const double *own = f->blocks + (m * f->rows + f->inner) * columns + f->inner;
        double *merge = f->merges + m * 2 * n * wide;
        EACH(i, link ? n : 0) {
            double *top = merge + i * wide, *bottom = top + n * wide;
            EACH(j, n) {
                top[j] = link[i * stride + n + j], top[n + j] = link[i * stride + j];
                bottom[j] = own[i * columns + j], bottom[2 * n + j] = own[i * columns + n + j];
            }
            EACH(q, p) top[3 * n + q] = link[i * stride + 2 * n + q], bottom[3 * n + q] = own[i * columns + 2 * n + q];
        }
        if (link) triangulate(merge, f->taus + m * n, 2 * n, wide, n);
        stride = link ? wide : columns, link = link ? merge + n * wide + n : own;
    }
    EACH(i, n) {
        double *row = matrix + (zone * n + i) * (first + p);
        EACH(j, 2 * n) row[zone * n + j] = link[i * stride + j];
        EACH(q, p) row[first + q] = link[i * stride + 2 * n + q];
    }
}

/* factorise(slopes, rule, scales, starts, unknowns, matrix, is_balanced), or None if not finite.
 * The unknowns become their scales. The matrix has the conditions below n empty rows for each zone;
 * it becomes the scaled system in the states where zones meet and the unknowns. */
static PyObject *factorise(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *o[6];
    int is_balanced, is_finite = 1;
    if (!PyArg_ParseTuple(args, "OOOOOOp", o, o + 1, o + 2, o + 3, o + 4, o + 5, &is_balanced)) return NULL;
    Arrays arrays = {.count = 0};
    Py_ssize_t shape[] = {ANY, ANY, ANY, ANY}, points = ANY;
    const double *slopes = held(&arrays, o[0], 4, shape);
    Py_ssize_t count = shape[0], degree = shape[1], n = shape[2], p = shape[3] - n;
    const double *rule = HELD(&arrays, o[1], degree + 1, degree + 1), *scales = HELD(&arrays, o[2], count, n);
    const double *starts = held(&arrays, o[3], 1, &points);
    Py_ssize_t zones = points - 1, first = points * n, size[] = {ANY, first + p};
    double *unknowns = HELD(&arrays, o[4], p), *matrix = held(&arrays, o[5], 2, size);
    int fits = matrix && degree && n && p >= 0 && zones > 0 && size[0] >= zones * n && !starts[0] && starts[zones] == (double)count;
    EACH(zone, fits ? zones : 0) fits &= starts[zone] + 1 <= starts[zone + 1];
    Factors *f = fits ? new_factors(count, degree, n, p, zones) : NULL;
    if (!f) return fits ? released(&arrays, PyErr_NoMemory()) : refused(&arrays);
    memcpy(f->starts, starts, points * sizeof(double));
    memcpy(f->units, scales, count * n * sizeof(double));
    EACH(m, is_balanced ? count : 0) balance(f, slopes + (m * degree + degree / 2) * n * (n + p), f->units + m * n);
    EACH(i, count * n) f->ratios[i] = f->units[i] / scales[i];
    double *conditions = matrix + zones * n * size[1];
    Py_ssize_t rows = size[0] - zones * n;
    EACH(r, rows) EACH(j, first) conditions[r * size[1] + j] *= f->units[((Py_ssize_t)starts[j / n] - (j / n == zones)) * n + j % n];
    EACH(q, p) unknowns[q] = scale_of(f, q, unknowns[q], slopes, conditions, rows);
    EACH(r, rows) EACH(q, p) conditions[r * size[1] + first + q] *= unknowns[q];
    EACH(j, rows * size[1]) is_finite &= isfinite(conditions[j]) != 0;
    EACH(m, count) is_finite = is_finite && condense(f, m, slopes + m * degree * n * (n + p), rule, unknowns);
    EACH(zone, is_finite ? zones : 0) link_zone(f, zone, matrix);
    PyObject *result = is_finite ? PyCapsule_New(f, "factors", free_factors) : Py_NewRef(Py_None);
    if (!is_finite || !result) free(f);
    return released(&arrays, result);
}

/* solve(factors, inverse, intervals, conditions, step): Newton's step from the two residuals.
 * The result is its largest entry and its sum of squares. */
static PyObject *solve(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *o[5];
    if (!PyArg_ParseTuple(args, "OOOOO", o, o + 1, o + 2, o + 3, o + 4)) return NULL;
    Factors *f = PyCapsule_GetPointer(o[0], "factors");
    if (!f) return NULL;
    Arrays arrays = {.count = 0};
    Py_ssize_t n = f->n, p = f->p, rows = f->rows, inner = f->inner, columns = inner + f->outer, wide = n + f->outer;
    Py_ssize_t zones = f->zones, first = (zones + 1) * n, stated = ANY, total = f->count * rows;
    const double *conditions = held(&arrays, o[3], 1, &stated), *inverse = HELD(&arrays, o[1], first + p, zones * n + stated);
    const double *intervals = HELD(&arrays, o[2], f->count, f->degree + 1, n);
    double *step = HELD(&arrays, o[4], total + p), *outer = f->work, *links = outer + first + p, *x = links + zones * n;
    if (!step) return refused(&arrays);
    /* After the inner nodes' right-hand sides, each interval keeps those of its merge. */
    EACH(zone, zones) for (Py_ssize_t m = (Py_ssize_t)f->starts[zone], begin = m; m < (Py_ssize_t)f->starts[zone + 1]; m++) {
        const double *block = f->blocks + m * rows * columns;
        double *right = f->right + m * rows, *link = links + zone * n;
        EACH(r, rows) right[r] = -intervals[m * rows + r] * (f->weights[m * rows + r] / f->units[m * n + r % n]);
        EACH(k, inner) {
            Py_ssize_t pivot = (Py_ssize_t)f->pivots[m * inner + k];
            double value = right[pivot];
            right[pivot] = right[k], right[k] = value;
            for (Py_ssize_t r = k + 1; r < rows; r++) right[r] -= block[r * columns + k] * value;
        }
        EACH(i, n) x[i] = link[i], x[n + i] = right[inner + i] * f->sizes[m * n + i];
        EACH(k, m > begin ? n : 0) reflect(f->merges + m * 2 * n * wide, f->taus[m * n + k], 2 * n, wide, k, x, 1);
        EACH(i, n) right[inner + i] = x[i], link[i] = x[n + i];
    }
    EACH(i, first + p) {
        outer[i] = 0;
        EACH(j, zones * n + stated) outer[i] += inverse[i * (zones * n + stated) + j] * (j < zones * n ? links[j] : -conditions[j - zones * n]);
    }
    double *values = x, *ends = values + inner - n; /* the last four hold a merge's unknowns */
    EACH(q, p) step[total + q] = ends[3 * n + q] = outer[first + q];
    EACH(zone, zones) {
        EACH(i, n) ends[2 * n + i] = outer[(zone + 1) * n + i];
        for (Py_ssize_t m = (Py_ssize_t)f->starts[zone + 1] - 1, begin = (Py_ssize_t)f->starts[zone]; m >= begin; m--) {
            EACH(i, n) ends[n + i] = outer[zone * n + i];
            if (m > begin) substitute(f->merges + m * 2 * n * wide, wide, n, f->right + m * rows + inner, ends);
            EACH(i, m > begin ? n : 0) ends[n + i] = ends[i];
            substitute(f->blocks + m * rows * columns, columns, inner, f->right + m * rows, values);
            EACH(r, rows) step[m * rows + r] = (r < n ? ends[n + r] : values[r - n]) * f->ratios[m * n + r % n];
            EACH(i, n) ends[2 * n + i] = ends[n + i];
        }
    }
    double most = 0, squares = 0;
    EACH(i, total + p) most = larger(most, fabs(step[i])), squares += step[i] * step[i];
    return released(&arrays, Py_BuildValue("dd", most, squares));
}

/* scales(values, geometry, table, least_function, least_derivative, out): as `state_scales`. */
static PyObject *scales(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *o[4];
    double least_function, least_derivative, largest = 0;
    if (!PyArg_ParseTuple(args, "OOOddO", o, o + 1, o + 2, &least_function, &least_derivative, o + 3)) return NULL;
    Arrays arrays = {.count = 0};
    Py_ssize_t shape[] = {ANY, ANY, ANY};
    const double *values = held(&arrays, o[0], 3, shape);
    Py_ssize_t count = shape[0], nodes = shape[1], n = shape[2];
    const double *geometry = HELD(&arrays, o[1], count, nodes, 2), *table = HELD(&arrays, o[2], n, 5);
    double *out = HELD(&arrays, o[3], count, n);
    int fits = out && count && nodes;
    EACH(i, fits ? n : 0) fits &= is_index(table[5 * i], n);
    double *local = fits ? calloc(count * (n + 1), sizeof(double)) : NULL;
    if (!local) return refused(&arrays);
    double *share = local + count * n;
    const double *stretch = geometry + (nodes - 1) / 2 * 2 + 1;
    EACH(m, count) EACH(node, nodes) EACH(i, n) local[i * count + m] = larger(local[i * count + m], fabs(*values++));
    EACH(i, n) EACH(m, table[5 * i + 1] ? 0 : count) largest = larger(largest, local[i * count + m]);
    EACH(i, n) {
        const double *row = table + 5 * i, *head = local + (Py_ssize_t)row[0] * count, *own = local + i * count, order = row[1];
        double most = 0, whole = 0, natural = 0;
        EACH(m, count) most = larger(most, head[m]), share[m] = 1;
        double peak = larger(most, larger(least_function * (largest ? largest : 1), row[2]));
        EACH(side, most == peak ? 2 : 0) {
            double reached = 0;
            EACH(k, count) {
                Py_ssize_t m = side ? count - 1 - k : k;
                if ((reached = larger(reached, head[m])) > 0) share[m] = fmin(share[m], fmax(reached / most, row[3 + side]));
            }
        }
        EACH(m, count) {
            double length = pow(fabs(stretch[m * nodes * 2]), order);
            if (own[m] * length > whole) whole = own[m] * length, natural = length;
            else if (!whole) natural = larger(natural, length);
        }
        whole = larger(whole, peak * (order ? least_derivative : 1));
        EACH(m, count) out[m * n + i] = larger(larger(own[m], share[m] * whole / natural), DBL_MIN);
    }
    free(local);
    return released(&arrays, Py_NewRef(Py_None));
}

PyMethodDef collocation_methods[] = {
    {"factorise", factorise, METH_VARARGS, "Factorise the Jacobian of the collocation equations."},
    {"solve", solve, METH_VARARGS, "Newton's step from those factors."},
    {"scales", scales, METH_VARARGS, "The size beside which an error of each state is small."},
    {NULL, NULL, 0, NULL},
};
