/* Taylor steps of d_i(t) y_i' = sum over j of P_ij(t) y_j, in complex fixed point.
 *
 * series/linear/sweep.py is the only caller, and holds the reference. A real number is `width`
 * balanced limbs, of which the last is its whole part. A complex number is two real ones.
 */

#define PY_SSIZE_T_CLEAN
#include "numbers.h"

#define NOISE 16           /* units of the last place: a smaller term is rounding */
#define MAX_WIDTH 256
#define SHORT 4            /* the widths that have code of their own */
#define MERGED_WIDTH 6     /* up to which the weights are multiplied into the polynomials */
#define MAX_SIZE 64
#define CARRY_EVERY 16     /* complex products, so that no column overflows */
#define SCALING (-1.0)

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

/* Part of P_ij, or of -d_i if the column is the size: a polynomial times a weight. */
typedef struct {
    int row, column, weight, count;
    limb *terms;
} Term;

typedef struct {
    Work work;
    int width, size, columns, most;
    int stored; /* the width of the cells' numbers, whose low limbs may be left unread */
    int run; /* of small terms, which ends a series on the current cell */
    int is_too_long;
    limb *weights, *basis; /* weight 0 is 1 */
    Py_ssize_t weight_count;
    Term *terms, *merged;  /* of the current cell, in order of row and weight */
    int term_count;
    limb *numbers;         /* their coefficients */
    limb *entries;         /* room for size rows of size + 1 merged polynomials */
    limb *reciprocals;     /* of each d_i(0), unless the rows have been divided by it */
    limb *states, *slopes; /* the series of y and of y' */
    limb *inverses;        /* 1/k */
    int inverse_count;
    double *operations, *next;
    double *floats;        /* with one limb of fraction: the coefficients, states and slopes */
} Sweep;

/* Columns 0 to width + 1 of a sum have the places -width to 1: one below the last limb. */
typedef struct {
    wide *real, *imag;
} Sum;

/* The columns of a short sum can stay in registers. */
#define SUM(name, width)                                                     \
    wide name##_short[2][SHORT + 2], name##_long[2][MAX_WIDTH + 2];          \
    Sum name = {(width) <= SHORT ? name##_short[0] : name##_long[0],         \
                (width) <= SHORT ? name##_short[1] : name##_long[1]}

INLINE void clear(Sum *sum, const int width) {
    for (int c = 0; c < width + 2; c++) sum->real[c] = sum->imag[c] = 0;
}

INLINE int length_of(const limb *z, const int width) {
    int length = width;
    if (width > SHORT)
        while (length && !z[length - 1] && !z[width + length - 1]) length--;
    return length;
}

/* Products of two whole parts land in column `width`. */
INLINE void add_product(Sum *sum, const limb *a, const limb *b, const int width) {
    const int a_length = length_of(a, width), b_length = length_of(b, width);
    int a_low = 0;
    limb a_imag = 0;
    if (width > SHORT)
        while (a_low < a_length && !a[a_low] && !a[width + a_low]) a_low++;
    if (width > SHORT && a_length - a_low <= SHORT) { /* as most coefficients are: row by row */
        for (int i = a_low; i < a_length; i++) {
            const limb real = a[i], imag = a[width + i];
            for (int j = i < width - 2 ? width - 2 - i : 0, c = i + j + 2 - width; j < b_length; j++, c++) {
                sum->real[c] += (wide)real * b[j] - (wide)imag * b[width + j];
                sum->imag[c] += (wide)real * b[width + j] + (wide)imag * b[j];
            }
        }
        return;
    }
    for (int i = a_low; i < a_length; i++) a_imag |= a[width + i];
    for (int c = 0; c <= a_length + b_length - width; c++) {
        const int total = c + width - 2;
        const int first = total - b_length + 1 > a_low ? total - b_length + 1 : a_low;
        const int last = total < a_length - 1 ? total : a_length - 1;
        wide real = 0, both = 0, imag = 0;
        if (a_imag) { /* three products in place of four */
            for (int i = first; i <= last; i++) {
                const limb *v = b + total - i;
                real += (wide)a[i] * v[0];
                imag += (wide)a[width + i] * v[width];
                both += (wide)(a[i] + a[width + i]) * (v[0] + v[width]);
            }
            both -= real + imag;
            real -= imag;
        } else
            for (int i = first; i <= last; i++) {
                real += (wide)a[i] * b[total - i];
                both += (wide)a[i] * b[width + total - i];
            }
        sum->real[c] += real;
        sum->imag[c] += both;
    }
}

/* Whether z is less than so many units of the last place. */
INLINE int is_below(const limb *z, limb units, const int width) {
    limb high = 0;
    for (int a = 1; a < width; a++) high |= z[a] | z[width + a];
    return !high && llabs(z[0]) + llabs(z[width]) < units;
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

INLINE void multiply_add_at(Sweep *s, limb *z, const limb *first, const limb *a, const limb *b,
                            const int width) {
    SUM(sum, width);
    clear(&sum, width);
    if (first) add_number(&sum, first, width);
    add_product(&sum, a, b, width);
    store(s, &sum, z, width);
}

/* z = first + a b, where `first` may be missing. */
static void multiply_add(Sweep *s, limb *z, const limb *first, const limb *a, const limb *b) {
    if (s->width == 2) multiply_add_at(s, z, first, a, b, 2);
    else if (s->width == 3) multiply_add_at(s, z, first, a, b, 3);
    else multiply_add_at(s, z, first, a, b, s->width);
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

static void read_cell(Sweep *s, const int *words, Py_ssize_t term_count, PyObject *data) {
    const int width = s->width;
    const Py_ssize_t each = s->stored * (LIMB_BITS / 8), total = PyBytes_GET_SIZE(data) / each / 2;
    const unsigned char *bytes = (const unsigned char *)PyBytes_AS_STRING(data);
    if (total) bytes += (s->stored - width) * (LIMB_BITS / 8);
    Py_ssize_t used = 0;
    for (Py_ssize_t k = 0; k < 2 * total; k++) read_real(bytes + k * each, s->numbers + k * width, width);
    for (s->term_count = 0; s->term_count < term_count; words += 4) {
        Term term = {words[0], words[1], words[2], words[3], s->numbers + 2 * width * used};
        int is_valid = 0 <= term.row && term.row < s->size && 0 <= term.column && term.column <= s->size;
        is_valid = is_valid && 0 <= term.weight && term.weight < s->weight_count;
        require(&s->work, is_valid && 0 <= term.count && term.count <= total - used, "a term is out of range");
        used += term.count;
        while (term.count && is_below(term.terms + 2 * width * (term.count - 1), 3, width)) term.count--;
        if (term.count > s->most) give_up(&s->work);
        if (term.column == s->size)
            for (int k = 0; k < term.count; k++) negate(term.terms + 2 * width * k, width);
        s->terms[s->term_count++] = term;
    }
    for (int row = 0; row < s->size; row++) {
        limb first[2 * MAX_WIDTH];
        memset(first, 0, 2 * width * sizeof(limb));
        for (const Term *t = s->terms; t < s->terms + s->term_count; t++)
            if (t->row == row && t->column == s->size && t->count)
                multiply_add(s, first, first, t->terms, s->weights + 2 * width * t->weight);
        negate(first, width);
        invert(s, s->reciprocals + 2 * width * row, first);
    }
}

/* One polynomial for each entry, divided by d_i(0). With many limbs it is better not to, since
 * the coefficients often have few limbs and the weights never do. */
static void merge(Sweep *s) {
    const int stride = 2 * s->width;
    int count = 0;
    limb factor[2 * MAX_WIDTH];
    for (const Term *t = s->terms; t < s->terms + s->term_count; t++) {
        Term *own = s->merged;
        while (own < s->merged + count && (own->row != t->row || own->column != t->column)) own++;
        if (own == s->merged + count) {
            *own = (Term){t->row, t->column, 0, 0, s->entries + (Py_ssize_t)count * s->most * stride};
            count++;
        }
        multiply_add(s, factor, NULL, s->weights + t->weight * stride, s->reciprocals + t->row * stride);
        for (int k = 0; k < t->count; k++) {
            limb *total = own->terms + k * stride;
            multiply_add(s, total, k < own->count ? total : NULL, t->terms + k * stride, factor);
        }
        if (t->count > own->count) own->count = t->count;
    }
    memcpy(s->terms, s->merged, count * sizeof(Term));
    s->term_count = count;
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

/* Add term k of a polynomial times its state's series, or times the earlier terms of the slope. */
INLINE void convolve(Sweep *s, Sum *sum, const Term *t, int k, int *products, const int width) {
    const Py_ssize_t room = (Py_ssize_t)(s->most + 1) * 2 * width;
    const int is_slope = t->column == s->size, last = k < t->count - 1 ? k : t->count - 1;
    const limb *series = is_slope ? s->slopes + t->row * room : s->states + t->column * room;
    for (int l = is_slope; l <= last; l++) {
        add_product(sum, t->terms + 2 * width * l, series + 2 * width * (k - l), width);
        if (++*products % CARRY_EVERY == 0) carry(sum, width);
    }
}

/* Replace one solution at t = 0 by its value at t = 1. */
INLINE void advance_at(Sweep *s, limb *column, const int width) {
    const int size = s->size, stride = 2 * width;
    const Py_ssize_t room = (Py_ssize_t)(s->most + 1) * stride;
    const Term *const end = s->terms + s->term_count;
    int longest = 0, small = 0, k;
    SUM(sum, width);
    SUM(part, width);
    for (const Term *t = s->terms; t < end; t++) longest = (int)larger(longest, t->count);
    for (int i = 0; i < size; i++) memcpy(s->states + i * room, column + i * stride, stride * sizeof(limb));
    for (k = 0; k <= longest || small < s->run; k++) {
        if (k == s->most) s->is_too_long = 1;
        if (s->is_too_long) return;
        const limb *inverse = inverse_of(s, k + 1);
        const Term *t = s->terms;
        small++;
        for (int i = 0; i < size; i++) {
            limb *slope = s->slopes + i * room + k * stride, *term = s->states + i * room + (k + 1) * stride;
            int products = 0;
            clear(&sum, width);
            for (; t < end && t->row == i && !t->weight; t++) convolve(s, &sum, t, k, &products, width);
            if (width > MERGED_WIDTH) {
                while (t < end && t->row == i) {
                    const int weight = t->weight;
                    int own = 0;
                    clear(&part, width);
                    for (; t < end && t->row == i && t->weight == weight; t++) convolve(s, &part, t, k, &own, width);
                    store(s, &part, slope, width);
                    if (++products % CARRY_EVERY == 0) carry(&sum, width);
                    add_product(&sum, s->weights + weight * stride, slope, width);
                }
                store(s, &sum, slope, width);
                clear(&sum, width);
                add_product(&sum, s->reciprocals + i * stride, slope, width);
            }
            store(s, &sum, slope, width);
            clear(&sum, width);
            const int length = length_of(slope, width);
            for (int c = 0; c <= length; c++) {
                wide real = 0, imag = 0;
                for (int a = c ? c - 1 : 0; a < length && a <= c + width - 2; a++) {
                    real += (wide)slope[a] * inverse[c + width - 2 - a];
                    imag += (wide)slope[width + a] * inverse[c + width - 2 - a];
                }
                sum.real[c] = real;
                sum.imag[c] = imag;
            }
            store(s, &sum, term, width);
            if (!is_below(term, NOISE, width)) small = 0;
        }
        require(&s->work, t == end, "expected the terms in order");
    }
    for (int i = 0; i < size; i++) {
        clear(&sum, width);
        for (int l = 0; l <= k; l++) add_number(&sum, s->states + i * room + l * stride, width);
        store(s, &sum, column + i * stride, width);
    }
}

/* The same in doubles, which hold nearly as much as one limb of fraction does. */
static void advance_in_doubles(Sweep *s, limb *column) {
    const int size = s->size, room = 2 * (s->most + 1);
    double *states = s->floats, *slopes = states + size * room, *numbers = slopes + size * room, *next = numbers;
    const Term *const end = s->terms + s->term_count;
    int longest = 0, small = 0, k;
    for (const Term *t = s->terms; t < end; t++) {
        longest = (int)larger(longest, t->count);
        for (int l = 0; l < 2 * t->count; l++) *next++ = to_double(t->terms + 2 * l, 2);
    }
    for (int r = 0; r < 2 * size; r++) states[r / 2 * room + r % 2] = to_double(column + 2 * r, 2);
    for (k = 0; k <= longest || small < s->run; k++) {
        if ((s->is_too_long = k == s->most)) return;
        const Term *t = s->terms;
        const double *a = numbers, inverse = 1.0 / (k + 1);
        small++;
        for (int i = 0; i < size; i++) {
            double real = 0, imag = 0, *slope = slopes + i * room + 2 * k, *term = states + i * room + 2 * k + 2;
            for (; t < end && t->row == i; a += 2 * t++->count) {
                const int is_slope = t->column == size, last = 2 * (k < t->count - 1 ? k : t->count - 1);
                const double *b = is_slope ? slope : states + t->column * room + 2 * k;
                for (int l = 2 * is_slope; l <= last; l += 2) {
                    real += a[l] * b[-l] - a[l + 1] * b[1 - l];
                    imag += a[l] * b[1 - l] + a[l + 1] * b[-l];
                }
            }
            term[0] = (slope[0] = real) * inverse;
            term[1] = (slope[1] = imag) * inverse;
            if ((s->is_too_long = !(fabs(real) + fabs(imag) < BASE / 4))) return;
            if (fabs(term[0]) + fabs(term[1]) >= (double)NOISE / BASE) small = 0;
        }
    }
    for (int r = 0; r < 2 * size; r++) {
        double total = 0;
        for (int l = k; l >= 0; l--) total += states[r / 2 * room + 2 * l + r % 2];
        set_double(s, column + 2 * r, total);
    }
}

/* The compiler unrolls the loops of the short widths. */
static void advance(Sweep *s, limb *column) {
    if (s->width == 2) advance_in_doubles(s, column);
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
    require(work, s->width > 1 && s->stored >= s->width && s->size > 0 && s->most > 0, "expected positive sizes");
    if (s->width > MAX_WIDTH || s->size > MAX_SIZE || s->most > MAX_PRODUCTS) give_up(work);
    const int size = s->size, stride = 2 * s->width;
    Py_ssize_t count, cell_count = PyList_GET_SIZE(cells);
    s->weights = read_numbers(s, weights, &s->weight_count);
    s->basis = read_numbers(s, basis, &count);
    require(work, count % size == 0 && count <= size * size, "expected whole columns");
    s->columns = (int)(count / size);
    Py_ssize_t most_words = 0, most_bytes = 0;
    for (Py_ssize_t index = 0; index < cell_count; index++) {
        PyObject *header, *data, *cell = PyList_GET_ITEM(cells, index);
        require(work, PyTuple_Check(cell) && PyArg_ParseTuple(cell, "SS", &header, &data), "expected a cell");
        most_words = larger(most_words, PyBytes_GET_SIZE(header) / sizeof(int));
        most_bytes = larger(most_bytes, PyBytes_GET_SIZE(data));
    }
    s->terms = reserve(work, most_words / 4 + 1, sizeof(Term));
    s->merged = reserve(work, most_words / 4 + 1, sizeof(Term));
    s->numbers = reserve(work, most_bytes / (LIMB_BITS / 8) + 1, sizeof(limb));
    s->reciprocals = reserve(work, size * stride, sizeof(limb));
    if (s->width <= MERGED_WIDTH)
        s->entries = reserve(work, smaller(most_words / 4, size * (size + 1)) * s->most * stride + 1, sizeof(limb));
    s->states = reserve(work, (Py_ssize_t)size * (s->most + 1) * stride, sizeof(limb));
    s->slopes = reserve(work, (Py_ssize_t)size * (s->most + 1) * stride, sizeof(limb));
    s->floats = reserve(work, 4 * (Py_ssize_t)size * (s->most + 1) + most_bytes / (LIMB_BITS / 8), sizeof(double));
    s->inverses = reserve(work, (Py_ssize_t)s->most * s->width, sizeof(limb));
    s->next = s->operations = reserve(work, 2 * cell_count * s->columns * (s->columns + 1) + 1, sizeof(double));
    const int *old = NULL;
    for (Py_ssize_t index = 0; index < cell_count; index++) {
        PyObject *cell = PyList_GET_ITEM(cells, index);
        PyObject *header = PyTuple_GET_ITEM(cell, 0), *data = PyTuple_GET_ITEM(cell, 1);
        const Py_ssize_t length = PyBytes_GET_SIZE(header) / sizeof(int);
        require(work, length > size, "a cell is cut short");
        int *words = memcpy(reserve(work, length, sizeof(int)), PyBytes_AS_STRING(header), length * sizeof(int));
        s->run = words[size];
        read_cell(s, words + size + 1, (length - size - 1) / 4, data);
        if (s->width <= MERGED_WIDTH) merge(s);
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
    if (!PyArg_ParseTuple(args, "iiiiO!SS", &s.width, &s.stored, &s.size, &s.most, &PyList_Type, &cells, &weights, &basis))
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
