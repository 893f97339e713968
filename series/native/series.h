/* Power series in fixed point, each with its own unit.
 *
 * The terms of a Taylor step shrink, so the later ones have fewer limbs. A series is therefore
 * stored in planes, each with one limb of every term. A coefficient of a product is a few long dot
 * products of planes, which stop where the planes do.
 */

#include "numbers.h"

#define SPARE_BITS 8 /* absorb the columns that a product leaves out */

typedef struct {
    place low; /* of the unit */
    Py_ssize_t planes, capacity;
    limb *limbs;         /* limbs[plane * capacity + term] */
    Py_ssize_t *lengths; /* by plane: its terms are zero from here on */
    Py_ssize_t *heights; /* by term: its limbs are zero from here on */
} Series;

/* The place of a unit that gives so many bits to numbers of this size. */
static inline place unit_for(double size, long bits) { return place_of(size - bits - SPARE_BITS); }

static inline void series_grow(Work *work, Series *series, Py_ssize_t planes) {
    limb *limbs = allocate(work, planes, series->capacity * sizeof(limb) + sizeof(Py_ssize_t));
    Py_ssize_t *lengths = (Py_ssize_t *)(limbs + planes * series->capacity);
    if (series->planes) {
        memcpy(limbs, series->limbs, series->planes * series->capacity * sizeof(limb));
        memcpy(lengths, series->lengths, series->planes * sizeof(Py_ssize_t));
    }
    series->limbs = limbs;
    series->lengths = lengths;
    series->planes = planes;
}

static inline Series series_new(Work *work, double size, long bits, Py_ssize_t capacity) {
    Series series = {unit_for(size, bits), 0, capacity, NULL, NULL, NULL};
    series.heights = allocate(work, capacity, sizeof(Py_ssize_t));
    series_grow(work, &series, place_of(size + 2) - series.low + 1);
    return series;
}

static inline Number term_of(const Series *series, Py_ssize_t k) {
    if (k >= series->capacity) return ZERO;
    return (Number){series->low, series->heights[k], series->capacity, series->limbs + k};
}

/* Start a sum that is to become a term of this series. */
static inline void sum_start_for(Work *work, const Series *series) {
    sum_start(work, series->low - 1);
}

/* Make the sum term k. Each term is stored once, after those before it. */
static inline void sum_store(Work *work, Series *series, Py_ssize_t k) {
    sum_carry(work);
    const wide *columns = work->columns + 1;
    Py_ssize_t height = larger(0, work->used - 1);
    while (height && !columns[height - 1]) height--;
    if (height > series->planes) series_grow(work, series, height + height / 2);
    for (Py_ssize_t i = 0; i < height; i++) {
        series->limbs[i * series->capacity + k] = (limb)columns[i];
        if (columns[i]) series->lengths[i] = k + 1;
    }
    series->heights[k] = height;
}

/* Add a_j b_(k-j) for each j from `first` to `last`. */
static inline void sum_add_convolution(Work *work, const Series *a, const Series *b, Py_ssize_t k,
                                       Py_ssize_t first, Py_ssize_t last) {
    for (Py_ssize_t p = a->planes - 1; p >= 0; p--) {
        Py_ssize_t end = smaller(last + 1, a->lengths[p]), q = b->planes - 1;
        if (end <= first) continue;
        place column = a->low + b->low + p - work->low, lowest = larger(0, -column);
        while (q >= lowest && k + 1 - b->lengths[q] >= end) q--;
        if (q < lowest) continue;
        sum_expect(work, end - first);
        sum_reach(work, work->low + column + q + 1);
        const limb *left = a->limbs + p * a->capacity;
        for (; q >= lowest; q--) {
            Py_ssize_t j = larger(first, k + 1 - b->lengths[q]);
            const limb *right = b->limbs + q * b->capacity;
            wide even = 0, odd = 0; /* two chains of additions keep the multiplier busy */
            for (; j + 1 < end; j += 2) {
                even += (wide)left[j] * right[k - j];
                odd += (wide)left[j + 1] * right[k - j - 1];
            }
            if (j < end) even += (wide)left[j] * right[k - j];
            work->columns[column + q] += even + odd;
        }
    }
}

/* A series may come from Python as 64-bit words: the place of its unit, and for each term the number
 * of its limbs and then the limbs. This reads at most `*count` terms, and sets `*count` to their number. */
static inline Number *unpack(Work *work, PyObject *packed, Py_ssize_t *count) {
    require(work, PyBytes_Check(packed), "expected a packed series");
    Py_ssize_t length = PyBytes_GET_SIZE(packed) / sizeof(limb), k = 0;
    require(work, length > 1, "a packed series is empty");
    limb *words = reserve(work, length, sizeof(limb));
    memcpy(words, PyBytes_AS_STRING(packed), length * sizeof(limb));
    require(work, -MAX_PLACE <= words[0] && words[0] <= MAX_PLACE, "a packed series is damaged");
    Number *terms = reserve(work, smaller(*count, length), sizeof(Number));
    for (Py_ssize_t next = 1; next < length && k < *count; k++) {
        limb height = words[next++];
        int is_sound = 0 <= height && height <= length - next;
        for (limb i = 0; is_sound && i < height; i++)
            is_sound = -BASE / 2 <= words[next + i] && words[next + i] <= BASE / 2;
        require(work, is_sound, "a packed series is damaged");
        terms[k] = (Number){words[0], height, 1, words + next};
        next += height;
    }
    *count = k;
    return terms;
}
