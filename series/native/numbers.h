/* Numbers of many limbs, and sums of their products.
 *
 * A limb is a balanced digit in [-BASE/2, BASE/2], so no number has a separate sign, and dropping
 * the low limbs rounds to nearest. Limbs leave bits spare: products are added up column by column,
 * and carried once at the end. Columns below those that are wanted are never computed.
 */

#include <Python.h>
#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <string.h>

typedef int64_t limb;
typedef int64_t place; /* a power of BASE */

#if defined(__SIZEOF_INT128__) && !defined(NARROW_LIMBS)
__extension__ typedef __int128 wide;
#define LIMB_BITS 56
#else
typedef int64_t wide;
#define LIMB_BITS 24
#endif

#define BASE ((limb)1 << LIMB_BITS)
#define MAX_PRODUCTS 32768           /* so many products of limbs fit in a `wide` */
#define MAX_PLACE ((place)1 << 48)   /* sums of a few places cannot overflow */
#define MAX_BITS (LIMB_BITS * 8192L) /* of a precision */
#define EXCESS_BITS 8192             /* by which a number may outgrow its precision */

#ifdef __SANITIZE_ADDRESS__
#define BLOCK_BYTES 0 /* a block for each request, so that the sanitizer sees every overrun */
#else
#define BLOCK_BYTES 32768
#endif

/* The sum of limbs[i * stride] * BASE^(low + i) over i < count. The last limb is not zero. */
typedef struct {
    place low;
    Py_ssize_t count, stride;
    limb *limbs;
} Number;

typedef struct Block {
    struct Block *next;
    wide data[];
} Block;

/* One call from Python: its memory, which is all freed at the end, and the sum in progress. */
typedef struct {
    jmp_buf exit;
    Block *blocks;
    Py_ssize_t spare;     /* how much of the newest block is free */
    PyObject *held;       /* a reference to drop at the end */
    Py_ssize_t precision; /* limbs of a floating number */
    Py_ssize_t room;      /* of `columns` and `result` */
    place low;            /* of columns[0] */
    Py_ssize_t used;
    Py_ssize_t products; /* at most so many are in a column, since the last carry */
    wide *columns;
    limb *result;
} Work;

static const Number ZERO = {0, 0, 1, NULL};

static inline place larger(place a, place b) { return a > b ? a : b; }
static inline place smaller(place a, place b) { return a < b ? a : b; }

/* Leave the call. With no Python error set, it returns None: the numbers are out of range. */
static inline void give_up(Work *work) { longjmp(work->exit, 1); }

static inline void require(Work *work, int holds, const char *message) {
    if (!holds) {
        if (!PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, message);
        give_up(work);
    }
}

/* Memory that is not cleared. Small requests share a block. */
static inline void *reserve(Work *work, Py_ssize_t count, size_t size) {
    int is_possible = (size_t)count < PY_SSIZE_T_MAX / 2 / size;
    Py_ssize_t wanted = is_possible ? (count * size + sizeof(wide) - 1) / sizeof(wide) : 0;
    if (!is_possible || !work->blocks || wanted > work->spare) {
        Py_ssize_t length = larger(wanted, BLOCK_BYTES / sizeof(wide));
        Block *block = is_possible ? malloc(sizeof(Block) + length * sizeof(wide)) : NULL;
        if (!block) {
            PyErr_NoMemory();
            give_up(work);
        }
        block->next = work->blocks;
        work->blocks = block;
        work->spare = length;
    }
    return work->blocks->data + (work->spare -= wanted);
}

static inline void *allocate(Work *work, Py_ssize_t count, size_t size) {
    return memset(reserve(work, count, size), 0, count * size);
}

static inline void release(Work *work) {
    Py_XDECREF(work->held);
    for (Block *block = work->blocks, *next; block; block = next) {
        next = block->next;
        free(block);
    }
}

static inline place top_of(Number x) { return x.low + x.count; }

/* The place of the limb that holds the bit 2^exponent. */
static inline place place_of(double exponent) { return (place)floor(exponent / LIMB_BITS); }

/* Make ready for numbers of so many bits. */
static inline void prepare(Work *work, long bits) {
    require(work, bits > 0, "the precision must be positive");
    if (bits > MAX_BITS) give_up(work);
    work->precision = bits / LIMB_BITS + 3;
    work->room = 2 * work->precision + EXCESS_BITS / LIMB_BITS;
    work->columns = reserve(work, work->room, sizeof(wide));
    work->result = reserve(work, work->room, sizeof(limb));
}

/* Sums */

/* Start a sum that ignores every column below `low`. */
static inline void sum_start(Work *work, place low) {
    work->low = low;
    work->used = work->products = 0;
}

/* Make the columns below `top` exist. */
static inline void sum_reach(Work *work, place top) {
    if (top - work->low > work->room) give_up(work);
    for (Py_ssize_t i = work->used; i < top - work->low; i++) work->columns[i] = 0;
    work->used = larger(work->used, top - work->low);
}

/* Leave the lowest limb of a total in its column, and return the rest. */
static inline wide split(wide *column, wide total) {
    total += BASE / 2;
    *column = (limb)(total & (BASE - 1)) - BASE / 2;
    return total >> LIMB_BITS;
}

/* Make every column a limb. */
static inline void sum_carry(Work *work) {
    wide carry = 0, *columns = work->columns;
    Py_ssize_t i = 0, used = work->used;
    for (; i < used; i++) carry = split(columns + i, columns[i] + carry);
    for (; carry; i++) {
        if (i == work->room) give_up(work);
        carry = split(columns + i, carry);
    }
    work->used = i;
    work->products = 0;
}

/* Make sure that each column can take so many more products of limbs. */
static inline void sum_expect(Work *work, Py_ssize_t products) {
    if (work->products + products > MAX_PRODUCTS) sum_carry(work);
    work->products += products;
}

static inline void sum_add(Work *work, Number x, limb factor) {
    if (!x.count) return;
    sum_reach(work, top_of(x));
    for (place i = larger(0, work->low - x.low); i < x.count; i++)
        work->columns[x.low + i - work->low] += (wide)x.limbs[i * x.stride] * factor;
}

static inline void sum_add_product(Work *work, Number a, Number b) {
    if (!a.count || !b.count) return;
    place low = a.low + b.low, columns = a.count + b.count - 1;
    sum_expect(work, a.count);
    sum_reach(work, low + columns);
    wide *sums = work->columns;
    low -= work->low;
    if (a.count == 1) { /* as most weights and steps are */
        limb factor = a.limbs[0];
        for (place c = larger(0, -low); c < columns; c++) sums[low + c] += (wide)factor * b.limbs[c * b.stride];
        return;
    }
    for (place c = larger(0, -low); c < columns; c++) {
        wide total = sums[low + c];
        for (place i = larger(0, c - b.count + 1), last = smaller(c, a.count - 1); i <= last; i++)
            total += (wide)a.limbs[i * a.stride] * b.limbs[(c - i) * b.stride];
        sums[low + c] = total;
    }
}

static inline void sum_scale(Work *work, int factor) {
    sum_expect(work, work->products * (abs(factor) - 1));
    for (Py_ssize_t i = 0; i < work->used; i++) work->columns[i] *= factor;
}

/* Divide by 0 < k <= MAX_PRODUCTS^2, with one division of words for each limb. */
static inline void sum_divide(Work *work, limb k) {
    limb whole = BASE / k, part = BASE % k, rest = 0;
    sum_carry(work);
    for (Py_ssize_t i = work->used - 1; i >= 0; i--) {
        limb digit = rest * part + (limb)work->columns[i];
        work->columns[i] = rest * whole + digit / k;
        rest = digit % k;
    }
}

/* The sum, rounded to the limbs from `low` on. It lasts until the next result is taken. */
static inline Number sum_result(Work *work, place low) {
    sum_carry(work);
    Py_ssize_t first = larger(0, low - work->low), end = work->used;
    while (end > first && !work->columns[end - 1]) end--;
    while (first < end && !work->columns[first]) first++;
    if (first >= end) return ZERO;
    for (Py_ssize_t i = first; i < end; i++) work->result[i - first] = (limb)work->columns[i];
    return (Number){work->low + first, end - first, 1, work->result};
}

/* The sum as a floating number, which lasts until the call ends. */
static inline Number sum_kept(Work *work) {
    Number x = sum_result(work, work->low);
    if (x.count > work->precision) x = sum_result(work, top_of(x) - work->precision);
    if (x.low > MAX_PLACE || x.low < -MAX_PLACE) give_up(work);
    if (x.count) x.limbs = memcpy(reserve(work, x.count, sizeof(limb)), x.limbs, x.count * sizeof(limb));
    return x;
}

/* Floating numbers */

/* x / BASE^(top_of(x) - 1) as a double. */
static inline double leading(Number x) {
    double total = 0;
    for (Py_ssize_t i = larger(0, x.count - 3); i < x.count; i++)
        total = total / BASE + (double)x.limbs[i * x.stride];
    return total;
}

#define NOTHING (-1e15) /* the size of zero */

/* log2 |x|. */
static inline double size_of(Number x) {
    return x.count ? log2(fabs(leading(x))) + (double)(top_of(x) - 1) * LIMB_BITS : NOTHING;
}

/* x * BASE^shift, for a finite x. */
static inline Number from_double(Work *work, double x, place shift) {
    int exponent;
    frexp(x, &exponent);
    place low = place_of(exponent - 53), top = place_of(exponent) + 1;
    sum_start(work, low + shift);
    sum_reach(work, top + shift);
    x = ldexp(x, (int)(-(top - 1) * LIMB_BITS));
    for (Py_ssize_t i = work->used - 1; i >= 0; i--) {
        work->columns[i] = (limb)x;
        x = (x - trunc(x)) * BASE;
    }
    return sum_kept(work);
}

static inline Number product(Work *work, Number a, Number b) {
    sum_start(work, top_of(a) + top_of(b) - work->precision - 3);
    sum_add_product(work, a, b);
    return sum_kept(work);
}

/* Newton's method: x becomes x + x (1 - b x), which doubles the bits of a double. */
static inline Number reciprocal(Work *work, Number b) {
    if (!b.count) give_up(work);
    limb unit = 1;
    Number one = {0, 1, 1, &unit}, x = from_double(work, 1 / leading(b), 1 - top_of(b));
    for (place bits = 45; bits < work->precision * LIMB_BITS; bits *= 2) {
        place limbs = smaller(2 * bits / LIMB_BITS + 2, work->precision) + 3;
        sum_start(work, -limbs);
        sum_add_product(work, b, x);
        sum_scale(work, -1);
        sum_add(work, one, 1);
        Number miss = sum_result(work, -limbs);
        sum_start(work, top_of(x) - limbs);
        sum_add_product(work, x, miss);
        sum_add(work, x, 1);
        x = sum_kept(work);
    }
    return x;
}

/* Exchange with Python, in the portable form of gmpy2's `to_binary`: a type, flags, two unused
 * bytes, the precision, the absolute exponent e, and a fraction that is to be multiplied by 2^e.
 * All are little-endian. */

enum { MPFR_TYPE = 4, FIELD = 4, HEADER = 12, MAX_EXPONENT = (1 << 30) - 1 };
enum { REGULAR = 1, NEGATIVE = 2, LONG_FIELDS = 4, NOT_FINITE = 24, BELOW_ONE = 32, WORDS = 64 };

static inline Number from_python(Work *work, PyObject *object) {
    require(work, PyBytes_Check(object) && PyBytes_GET_SIZE(object) >= 2, "expected a number");
    const unsigned char *bytes = (const unsigned char *)PyBytes_AS_STRING(object);
    int flags = bytes[1];
    if (bytes[0] != MPFR_TYPE || flags & (LONG_FIELDS | NOT_FINITE)) give_up(work);
    if (!(flags & REGULAR)) return ZERO;
    Py_ssize_t length = PyBytes_GET_SIZE(object) - HEADER;
    require(work, length > 0, "a number is cut short");
    int64_t exponent = 0;
    for (int i = 1; i <= FIELD; i++) exponent = exponent * 256 + bytes[HEADER - i];
    if (flags & BELOW_ONE) exponent = -exponent;
    Py_ssize_t kept = smaller(length, work->precision * (LIMB_BITS / 8));
    const unsigned char *fraction = bytes + HEADER + length - kept;
    place low = place_of((double)(exponent - 8 * kept));
    Py_ssize_t bit = exponent - 8 * kept - low * LIMB_BITS;
    sum_start(work, low);
    sum_reach(work, place_of((double)exponent) + 1);
    for (Py_ssize_t i = 0; i < kept; i++, bit += 8)
        work->columns[bit / LIMB_BITS] += (limb)fraction[i] << bit % LIMB_BITS;
    if (flags & NEGATIVE) sum_scale(work, -1);
    return sum_kept(work);
}

/* Bits `bit` to `bit + 7` of a number whose columns are digits in [0, BASE). */
static inline unsigned char byte_at(const Work *work, int64_t bit) {
    if (bit < 0) return bit <= -8 ? 0 : (unsigned char)((uint64_t)work->columns[0] << -bit);
    Py_ssize_t i = bit / LIMB_BITS, shift = bit % LIMB_BITS;
    uint64_t above = i + 1 < work->used ? (uint64_t)work->columns[i + 1] : 0;
    return (unsigned char)((uint64_t)work->columns[i] >> shift | above << (LIMB_BITS - shift));
}

static inline PyObject *to_python(Work *work, Number x) {
    int is_negative = x.count && x.limbs[(x.count - 1) * x.stride] < 0;
    sum_start(work, x.low);
    sum_add(work, x, is_negative ? -1 : 1);
    for (Py_ssize_t i = 0; i + 1 < work->used; i++) {
        work->columns[i + 1] += work->columns[i] >> LIMB_BITS;
        work->columns[i] &= BASE - 1;
    }
    while (work->used && !work->columns[work->used - 1]) work->used--;
    int64_t bits = 0, exponent = 0;
    if (work->used) {
        bits = (work->used - 1) * LIMB_BITS;
        for (limb rest = (limb)work->columns[work->used - 1]; rest; rest >>= 1) bits++;
        exponent = smaller(bits + x.low * LIMB_BITS, MAX_EXPONENT);
    }
    int is_regular = bits && exponent >= -MAX_EXPONENT;
    Py_ssize_t length = ((work->precision - 2) * LIMB_BITS + 63) / 64 * 8;
    PyObject *object = PyBytes_FromStringAndSize(NULL, HEADER + (is_regular ? length : -FIELD));
    require(work, object != NULL, "no memory");
    unsigned char *bytes = (unsigned char *)PyBytes_AS_STRING(object);
    bytes[0] = MPFR_TYPE;
    bytes[1] = bytes[2] = bytes[3] = 0;
    for (int i = 0; i < FIELD; i++) bytes[4 + i] = (unsigned char)(8 * length >> 8 * i);
    if (!is_regular) return object;
    bytes[1] = REGULAR | WORDS | (is_negative ? NEGATIVE : 0) | (exponent < 0 ? BELOW_ONE : 0);
    for (int i = 0; i < FIELD; i++) bytes[4 + FIELD + i] = (unsigned char)(llabs(exponent) >> 8 * i);
    for (Py_ssize_t i = 0; i < length; i++) bytes[HEADER + i] = byte_at(work, bits - 8 * (length - i));
    return object;
}
