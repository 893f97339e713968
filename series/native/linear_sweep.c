/* Taylor steps of d_i(t) y_i' = sum over j of P_ij(t) y_j, in complex fixed point.
 *
 * series/linear/sweep.py is the only caller, and holds the reference. A real number is `width`
 * balanced limbs, of which the last is its whole part. A complex number is two real ones.
 */

#define PY_SSIZE_T_CLEAN
#include "numbers.h"

#define NOISE 16           /* units of the last place: a smaller term is rounding */
#define MAX_SMALL_RUN 24   /* as in recurrence.py */
#define MAX_WIDTH 256
#define MAX_SIZE 64
#define CARRY_EVERY 32     /* complex products, so that no column overflows */
#define SCALING (-1.0)

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

typedef struct {
    Work work;
    int width, size, columns, most;
    int is_too_long;
    limb *weights, *basis;
    Py_ssize_t weight_count;
    limb *entries;         /* size rows of size + 1 polynomials, each with room for `most` terms */
    int *counts;           /* of their terms */
    limb *states, *slopes; /* the series of y and of y' */
    limb *inverses;        /* 1/k */
    int inverse_count;
    double *operations, *next;
} Sweep;

/* Columns 0 to width + 1 of a sum have the places -width to 1: one below the last limb. */
typedef struct {
    wide real[MAX_WIDTH + 2], imag[MAX_WIDTH + 2];
} Sum;

INLINE void clear(Sum *sum, const int width) {
    for (int c = 0; c < width + 2; c++) sum->real[c] = sum->imag[c] = 0;
}

INLINE int length_of(const limb *z, const int width) {
    int length = width;
    if (width > 4)
        while (length && !z[length - 1] && !z[width + length - 1]) length--;
    return length;
}

/* Products of two whole parts land in column `width`. */
INLINE void add_product(Sum *sum, const limb *a, const limb *b, const int width) {
    const int a_length = length_of(a, width), b_length = length_of(b, width);
    for (int c = 0; c <= a_length + b_length - width; c++) {
        const int total = c + width - 2;
        const int first = total - b_length + 1 > 0 ? total - b_length + 1 : 0;
        const int last = total < a_length - 1 ? total : a_length - 1;
        wide real = 0, imag = 0;
        for (int i = first; i <= last; i++) {
            const limb *v = b + total - i;
            real += (wide)a[i] * v[0] - (wide)a[width + i] * v[width];
            imag += (wide)a[i] * v[width] + (wide)a[width + i] * v[0];
        }
        sum->real[c] += real;
        sum->imag[c] += imag;
    }
}

INLINE void add_number(Sum *sum, const limb *z, const int width) {
    for (int i = 0; i < width; i++) {
        sum->real[i + 1] += z[i];
        sum->imag[i + 1] += z[width + i];
    }
}

INLINE void carry(Sum *sum, const int width) {
    for (int c = 0; c <= width; c++) {
        sum->real[c + 1] += split(sum->real + c, sum->real[c]);
        sum->imag[c + 1] += split(sum->imag + c, sum->imag[c]);
    }
}

INLINE void store(Sweep *s, Sum *sum, limb *z, const int width) {
    carry(sum, width);
    if (sum->real[width + 1] || sum->imag[width + 1]) s->is_too_long = 1;
    for (int i = 0; i < width; i++) {
        z[i] = (limb)sum->real[i + 1];
        z[width + i] = (limb)sum->imag[i + 1];
    }
}

/* z = first + a b, where `first` may be missing. */
static void multiply_add(Sweep *s, limb *z, const limb *first, const limb *a, const limb *b) {
    Sum sum;
    clear(&sum, s->width);
    if (first) add_number(&sum, first, s->width);
    add_product(&sum, a, b, s->width);
    store(s, &sum, z, s->width);
}

static double to_double(const limb *x, int width) {
    double total = 0;
    for (int i = 0; i < width; i++) total = total / BASE + (double)x[i];
    return total;
}

/* Exactly, but for what lies below the last limb. */
static void set_double(Sweep *s, limb *x, double value) {
    if (!(fabs(value) < BASE / 2)) give_up(&s->work);
    for (int i = s->width - 1; i >= 0; i--) {
        x[i] = (limb)rint(value);
        value = (value - rint(value)) * BASE;
    }
}

/* x times 2^exponent, which must not overflow. */
static void shift(limb *x, int width, long exponent) {
    const long limbs = (long)place_of((double)exponent);
    wide columns[MAX_WIDTH + 1], rest = 0;
    const limb factor = (limb)1 << (exponent - limbs * LIMB_BITS);
    for (int c = 0; c <= width; c++) {
        long i = c - 1 - limbs;
        rest = split(columns + c, rest + (0 <= i && i < width ? (wide)x[i] * factor : 0));
    }
    for (int i = 0; i < width; i++) x[i] = (limb)columns[i + 1];
}

static void read_real(const unsigned char *bytes, limb *x, int width) {
    limb rest = 0;
    for (int i = 0; i < width; i++, bytes += LIMB_BITS / 8) {
        limb digit = 0;
        for (int k = LIMB_BITS / 8 - 1; k >= 0; k--) digit = digit << 8 | bytes[k];
        digit += rest;
        rest = digit >= BASE / 2;
        x[i] = digit - rest * BASE;
    }
}

static void write_real(unsigned char *bytes, const limb *x, int width) {
    limb rest = 0;
    for (int i = 0; i < width; i++) {
        limb digit = x[i] + rest;
        rest = -(digit < 0);
        digit -= rest * BASE;
        for (int k = 0; k < LIMB_BITS / 8; k++) *bytes++ = (unsigned char)(digit >> 8 * k);
    }
}

static limb *read_numbers(Sweep *s, PyObject *bytes, Py_ssize_t *count) {
    const Py_ssize_t each = s->width * (LIMB_BITS / 8);
    *count = PyBytes_GET_SIZE(bytes) / each / 2;
    limb *numbers = reserve(&s->work, 2 * *count * s->width + 1, sizeof(limb));
    const unsigned char *data = (const unsigned char *)PyBytes_AS_STRING(bytes);
    for (Py_ssize_t k = 0; k < 2 * *count; k++) read_real(data + k * each, numbers + k * s->width, s->width);
    return numbers;
}

static void negate(limb *z, int width) {
    for (int i = 0; i < 2 * width; i++) z[i] = -z[i];
}

/* Newton's method: x becomes x + x (1 - b x), which doubles the bits of a double. */
static void invert(Sweep *s, limb *x, const limb *b) {
    const int width = s->width;
    double real = to_double(b, width), imag = to_double(b + width, width);
    double square = real * real + imag * imag;
    limb one[2 * MAX_WIDTH], miss[2 * MAX_WIDTH];
    set_double(s, x, real / square);
    set_double(s, x + width, -imag / square);
    set_double(s, one, -1);
    set_double(s, one + width, 0);
    for (int bits = 45; bits < (width - 1) * LIMB_BITS; bits *= 2) {
        multiply_add(s, miss, one, b, x);
        negate(miss, width);
        multiply_add(s, x, x, x, miss);
    }
}

static limb *entry(Sweep *s, int row, int column) {
    return s->entries + (Py_ssize_t)(row * (s->size + 1) + column) * s->most * 2 * s->width;
}

/* Add up the terms of each entry, and divide each row by d(0). The later terms of d change sign. */
static void combine(Sweep *s, const int *words, Py_ssize_t term_count, PyObject *data) {
    const int width = s->width, size = s->size, stride = 2 * width;
    const Py_ssize_t each = width * (LIMB_BITS / 8);
    const unsigned char *bytes = (const unsigned char *)PyBytes_AS_STRING(data);
    Py_ssize_t left = PyBytes_GET_SIZE(data) / each / 2;
    limb z[2 * MAX_WIDTH];
    memset(s->counts, 0, size * (size + 1) * sizeof(int));
    for (Py_ssize_t t = 0; t < term_count; t++, words += 4) {
        int row = words[0], column = words[1], weight = words[2], count = words[3];
        int is_valid = 0 <= row && row < size && 0 <= column && column <= size && 0 <= weight;
        is_valid = is_valid && weight < s->weight_count && 0 <= count && count <= left;
        require(&s->work, is_valid, "a term is out of range");
        if (count > s->most) give_up(&s->work);
        int *known = s->counts + row * (size + 1) + column;
        limb *total = entry(s, row, column);
        for (int k = 0; k < count; k++, bytes += 2 * each, total += stride) {
            read_real(bytes, z, width);
            read_real(bytes + each, z + width, width);
            multiply_add(s, total, k < *known ? total : NULL, z, s->weights + weight * stride);
        }
        left -= count;
        if (count > *known) *known = count;
    }
    for (int row = 0; row < size; row++) {
        const int *counts = s->counts + row * (size + 1);
        if (!counts[size]) give_up(&s->work);
        invert(s, z, entry(s, row, size));
        for (int column = 0; column <= size; column++) {
            limb *term = entry(s, row, column);
            if (column == size) negate(z, width);
            for (int k = 0; k < counts[column]; k++, term += stride) multiply_add(s, term, NULL, term, z);
        }
    }
}

static const limb *inverse_of(Sweep *s, int k) {
    while (s->inverse_count < k) {
        limb *x = s->inverses + s->inverse_count * s->width, rest = 0;
        const int divisor = ++s->inverse_count;
        wide numerator = 1;
        for (int i = s->width - 1; i >= 0; i--) {
            x[i] = (limb)(numerator / divisor);
            numerator = numerator % divisor * BASE;
        }
        for (int i = 0; i < s->width; i++) {
            x[i] += rest;
            rest = x[i] >= BASE / 2;
            x[i] -= rest * BASE;
        }
    }
    return s->inverses + (k - 1) * s->width;
}

/* Add the products of terms `first` to `last` of a with terms k - first downwards of b. */
INLINE void convolve(Sum *sum, const limb *a, const limb *b, int k, int first, int last, int *products,
                     const int width) {
    for (int l = first; l <= last; l++) {
        add_product(sum, a + 2 * width * l, b + 2 * width * (k - l), width);
        if (++*products % CARRY_EVERY == 0) carry(sum, width);
    }
}

/* Replace one solution at t = 0 by its value at t = 1. */
INLINE void advance_at(Sweep *s, limb *column, const int width) {
    const int size = s->size, stride = 2 * width;
    const Py_ssize_t room = (Py_ssize_t)(s->most + 1) * stride;
    int longest = 0, small = 0, k;
    Sum sum;
    for (int e = 0; e < size * (size + 1); e++) longest = (int)larger(longest, s->counts[e]);
    for (int i = 0; i < size; i++) memcpy(s->states + i * room, column + i * stride, stride * sizeof(limb));
    for (k = 0; k <= longest || small < smaller(longest, MAX_SMALL_RUN) + 2; k++) {
        if (k == s->most) s->is_too_long = 1;
        if (s->is_too_long) return;
        const limb *inverse = inverse_of(s, k + 1);
        small++;
        for (int i = 0; i < size; i++) {
            const int *counts = s->counts + i * (size + 1);
            limb *slope = s->slopes + i * room + k * stride, *term = s->states + i * room + (k + 1) * stride;
            int products = 0;
            clear(&sum, width);
            for (int j = 0; j < size; j++)
                convolve(&sum, entry(s, i, j), s->states + j * room, k, 0, (int)smaller(k, counts[j] - 1),
                         &products, width);
            convolve(&sum, entry(s, i, size), s->slopes + i * room, k, 1, (int)smaller(k, counts[size] - 1),
                     &products, width);
            store(s, &sum, slope, width);
            clear(&sum, width);
            const int length = length_of(slope, width);
            for (int a = 0; a < length; a++)
                for (int b = (int)larger(0, width - 2 - a); b < width; b++) {
                    sum.real[a + b - width + 2] += (wide)slope[a] * inverse[b];
                    sum.imag[a + b - width + 2] += (wide)slope[width + a] * inverse[b];
                }
            store(s, &sum, term, width);
            limb high = 0;
            for (int a = 1; a < width; a++) high |= term[a] | term[width + a];
            if (high || llabs(term[0]) + llabs(term[width]) >= NOISE) small = 0;
        }
    }
    for (int i = 0; i < size; i++) {
        clear(&sum, width);
        for (int l = 0; l <= k; l++) add_number(&sum, s->states + i * room + l * stride, width);
        store(s, &sum, column + i * stride, width);
    }
}

/* The compiler unrolls the loops of the short widths. */
static void advance(Sweep *s, limb *column) {
    if (s->width == 2) advance_at(s, column, 2);
    else if (s->width == 3) advance_at(s, column, 3);
    else if (s->width == 4) advance_at(s, column, 4);
    else advance_at(s, column, s->width);
}

static void record(Sweep *s, double target, double source, double real, double imag) {
    const double operation[] = {target, source, real, imag};
    memcpy(s->next, operation, sizeof operation);
    s->next += 4;
}

/* Move a column from the old scales of the rows to the new, and make it of about unit size. */
static void rescale(Sweep *s, int j, const int *old, const int *new) {
    const int width = s->width;
    limb *column = s->basis + j * s->size * 2 * width;
    double size = NOTHING;
    for (int r = 0; r < 2 * s->size; r++) {
        Number x = {1 - width, width, 1, column + r * width};
        while (x.count && !x.limbs[x.count - 1]) x.count--;
        if (x.count) size = fmax(size, size_of(x) + old[r / 2] - new[r / 2]);
    }
    const long exponent = size == NOTHING ? 0 : -(long)ceil(size);
    for (int r = 0; r < 2 * s->size; r++) shift(column + r * width, width, exponent + old[r / 2] - new[r / 2]);
    record(s, j, SCALING, (double)exponent, 0);
}

/* Gram-Schmidt with factors that are doubles. They are applied exactly, so nothing is lost. */
static void separate(Sweep *s, int j) {
    const int width = s->width, stride = 2 * width;
    limb *column = s->basis + j * s->size * stride, factor[2 * MAX_WIDTH];
    for (int i = 0; i < j; i++) {
        const limb *other = s->basis + i * s->size * stride;
        double square = 0, real = 0, imag = 0;
        for (int r = 0; r < s->size * stride; r += stride) {
            double a = to_double(other + r, width), b = to_double(other + r + width, width);
            double c = to_double(column + r, width), d = to_double(column + r + width, width);
            square += a * a + b * b;
            real += a * c + b * d;
            imag += a * d - b * c;
        }
        real = square ? rint(real / square * BASE) / BASE : 0;
        imag = square ? rint(imag / square * BASE) / BASE : 0;
        set_double(s, factor, -real);
        set_double(s, factor + width, -imag);
        record(s, j, i, real, imag);
        for (int r = 0; r < s->size * stride; r += stride)
            multiply_add(s, column + r, column + r, factor, other + r);
    }
}

static PyObject *run(Sweep *s, PyObject *cells, PyObject *weights, PyObject *basis) {
    Work *work = &s->work;
    if (setjmp(work->exit)) return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
    require(work, s->width > 1 && s->size > 0 && s->most > 0, "expected positive sizes");
    if (s->width > MAX_WIDTH || s->size > MAX_SIZE || s->most > MAX_PRODUCTS) give_up(work);
    const int size = s->size, stride = 2 * s->width;
    Py_ssize_t count, cell_count = PyList_GET_SIZE(cells);
    s->weights = read_numbers(s, weights, &s->weight_count);
    s->basis = read_numbers(s, basis, &count);
    require(work, count % size == 0 && count <= size * size, "expected whole columns");
    s->columns = (int)(count / size);
    s->entries = reserve(work, (Py_ssize_t)size * (size + 1) * s->most * stride, sizeof(limb));
    s->counts = reserve(work, size * (size + 1), sizeof(int));
    s->states = reserve(work, (Py_ssize_t)size * (s->most + 1) * stride, sizeof(limb));
    s->slopes = reserve(work, (Py_ssize_t)size * (s->most + 1) * stride, sizeof(limb));
    s->inverses = reserve(work, (Py_ssize_t)s->most * s->width, sizeof(limb));
    s->next = s->operations = reserve(work, 2 * cell_count * s->columns * (s->columns + 1) + 1, sizeof(double));
    const int *old = NULL;
    for (Py_ssize_t index = 0; index < cell_count; index++) {
        PyObject *header, *data, *cell = PyList_GET_ITEM(cells, index);
        require(work, PyTuple_Check(cell) && PyArg_ParseTuple(cell, "SS", &header, &data), "expected a cell");
        const Py_ssize_t length = PyBytes_GET_SIZE(header) / sizeof(int);
        require(work, length >= size, "a cell is cut short");
        int *words = memcpy(reserve(work, length, sizeof(int)), PyBytes_AS_STRING(header), length * sizeof(int));
        combine(s, words + size, (length - size) / 4, data);
        for (int j = 0; j < s->columns; j++) rescale(s, j, old ? old : words, words);
        for (int j = 0; j < s->columns && !s->is_too_long; j++) {
            advance(s, s->basis + j * size * stride);
            separate(s, j);
        }
        if (s->is_too_long) return PyLong_FromSsize_t(index);
        old = words;
        require(work, PyErr_CheckSignals() == 0, "interrupted");
    }
    const Py_ssize_t each = s->width * (LIMB_BITS / 8);
    unsigned char *bytes = reserve(work, 2 * count * each + 1, 1);
    for (Py_ssize_t k = 0; k < 2 * count; k++) write_real(bytes + k * each, s->basis + k * s->width, s->width);
    const Py_ssize_t recorded = (s->next - s->operations) * sizeof(double);
    return Py_BuildValue("y#y#", bytes, 2 * count * each, s->operations, recorded);
}

static PyObject *py_sweep(PyObject *Py_UNUSED(module), PyObject *args) {
    Sweep s = {0};
    PyObject *cells, *weights, *basis;
    if (!PyArg_ParseTuple(args, "iiiO!SS", &s.width, &s.size, &s.most, &PyList_Type, &cells, &weights, &basis))
        return NULL;
    PyObject *result = run(&s, cells, weights, basis);
    release(&s.work);
    return result;
}

PyMethodDef linear_sweep_methods[] = {
    {"linear_sweep", py_sweep, METH_VARARGS,
     "The last basis and the column operations, or the index of a cell that is too long, or None."},
    {NULL, NULL, 0, NULL},
};
