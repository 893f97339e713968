/* Series of the coefficients of (1 + t a) y'' + b y' + (c + lambda w) y = 0 on a cell, and a whole
 * Prufer shot across a row of cells. Both are in double-doubles: unevaluated sums of two doubles,
 * good to about 104 bits.
 *
 * The references are in numeric/spectra/counted/: `Cell._in_balls` in cells.py and `_reference`
 * in prufer.py. Each function returns None where its numbers are out of range.
 */

#define PY_SSIZE_T_CLEAN
#include "numbers.h"

#define MAX_TERMS 200
#define DOUBLE_BITS 50 /* to which a sum of products of doubles is right */
#define PI 3.14159265358979323846

typedef struct { double hi, lo; } Pair;
typedef struct { Py_ssize_t count; const Pair *terms; } Terms;
typedef struct { Pair y, slope; } State;

typedef struct {
    Terms a, b, q, w;
    Pair stretch[2];       /* dx / dt at each edge */
    Pair ratio, pull, mass; /* at the right edge y' becomes ratio y' + (pull - lambda mass) y */
    double gap, unit, least_rate;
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

/* For a whole number below 2^26, whose products with the halves of a double are exact. */
static inline Pair over_whole(Pair a, double n) {
    double first = a.hi / n;
#ifdef FP_FAST_FMA
    double second = (fma(-first, n, a.hi) + a.lo) / n, sum = first + second;
#else
    double u = 134217729.0 * first, upper = u - (u - first);
    double second = (((a.hi - upper * n) - (first - upper) * n) + a.lo) / n, sum = first + second;
#endif
    return (Pair){sum, second - (sum - first)};
}

/* The sum of f_j y_(k-j) in doubles. The sizes of the products are added to `size`. */
static inline double rough_sum(Terms f, const Pair *y, Py_ssize_t k, double *size) {
    if (!f.count || k < 0) return 0;
    double sums[2] = {0, 0}, sizes[2] = {0, 0};
    Py_ssize_t j = smaller(k, f.count - 1);
    for (; j > 0; j -= 2)
        for (int i = 0; i < 2; i++) {
            double product = f.terms[j - i].hi * y[k - j + i].hi;
            sums[i] += product;
            sizes[i] += fabs(product);
        }
    double last = j ? 0 : f.terms[0].hi * y[k].hi;
    *size += sizes[0] + sizes[1] + fabs(last);
    return sums[0] + sums[1] + last;
}

/* Add f_j y_(k-j) for each j. */
static inline void convolve(Pair *sum, Terms f, const Pair *y, Py_ssize_t k) {
    for (Py_ssize_t j = smaller(k, f.count - 1); j >= 0; j--) {
        Pair u = f.terms[j], v = y[k - j];
        Pair product = exact_product(u.hi, v.hi), total = exact_sum(sum->hi, product.hi);
        *sum = (Pair){total.hi, sum->lo + (total.lo + product.lo + u.hi * v.lo + u.lo * v.hi)};
    }
}

/* The sums of the even and of the odd terms. Terms below `small` need only doubles. */
static void add_up(const Pair *terms, Py_ssize_t count, double small, Pair sums[2]) {
    for (int parity = 0; parity < 2; parity++) {
        Pair sum = {0, 0};
        for (Py_ssize_t k = parity; k < count; k += 2)
            if (fabs(terms[k].hi) < small) sum.lo += terms[k].hi;
            else {
                Pair total = exact_sum(sum.hi, terms[k].hi);
                sum = (Pair){total.hi, sum.lo + (total.lo + terms[k].lo)};
            }
        sums[parity] = exact_sum(sum.hi, sum.lo);
    }
}

/* The series from this value and slope, with the force w * forced if that is given. Its terms are
 * right to `unit`. `edges` get y and dy / dx at both edges. */
static Terms solve(Work *work, const Cell *cell, State start, const Pair *forced, double unit,
                   State edges[2]) {
    Pair y[MAX_TERMS], slopes[MAX_TERMS], curvatures[MAX_TERMS], sums[2], rates[2];
    double small = ldexp(unit, DOUBLE_BITS), quiet = 0;
    Py_ssize_t least = larger(cell->q.count, cell->b.count), k = 0;
    y[0] = start.y;
    y[1] = slopes[0] = start.slope;
    for (; quiet < cell->gap || k < least; k++) {
        if (k + 2 == MAX_TERMS) give_up(work);
        double size = 0, rough = rough_sum(cell->q, y, k, &size) + rough_sum(cell->b, slopes, k, &size);
        rough += rough_sum(cell->a, curvatures, k - 1, &size);
        if (forced) rough += rough_sum(cell->w, forced, k, &size);
        if (size < small) {
            curvatures[k] = of(-rough);
            slopes[k + 1] = of(-rough / (double)(k + 1));
            y[k + 2] = of(-rough / (double)((k + 1) * (k + 2)));
        } else {
            Pair sum = {0, 0};
            convolve(&sum, cell->q, y, k);
            convolve(&sum, cell->b, slopes, k);
            convolve(&sum, cell->a, curvatures, k - 1);
            if (forced) convolve(&sum, cell->w, forced, k);
            curvatures[k] = exact_sum(-sum.hi, -sum.lo);
            slopes[k + 1] = over_whole(curvatures[k], (double)(k + 1));
            y[k + 2] = over_whole(curvatures[k], (double)((k + 1) * (k + 2)));
        }
        quiet = fabs(y[k + 2].hi) < unit ? quiet + 1 : 0;
    }
    add_up(y, k + 2, small, sums);
    add_up(slopes, k + 1, small, rates);
    edges[0] = (State){minus(sums[0], sums[1]), over(minus(rates[0], rates[1]), cell->stretch[0])};
    edges[1] = (State){plus(sums[0], sums[1]), over(plus(rates[0], rates[1]), cell->stretch[1])};
    return (Terms){k + 2, memcpy(reserve(work, k + 2, sizeof(Pair)), y, (k + 2) * sizeof(Pair))};
}

/* Without the terms that it ends in and that are less than `unit`. */
static Terms trimmed(Terms f, double unit) {
    while (f.count && fabs(f.terms[f.count - 1].hi) < unit) f.count--;
    return f;
}

static double value_at(Terms f, double t) {
    double even = 0, odd = 0; /* two chains keep the multiplier busy */
    for (Py_ssize_t k = (f.count + 1) / 2 * 2 - 2; k >= 0; k -= 2) {
        even = even * (t * t) + f.terms[k].hi;
        odd = odd * (t * t) + (k + 1 < f.count ? f.terms[k + 1].hi : 0);
    }
    return even + t * odd;
}

/* An item is (doubles, bits, least bits, least rate), and then any jump. The doubles are the counts
 * of a, b, c and w, the gap and a spare one; then pairs: the two stretches and the terms. */
static void read_cell(Work *work, PyObject *item, Pair value, long spare, Cell *cell) {
    PyObject *packed;
    long bits, least;
    Pair *ratio = &cell->ratio, *pull = &cell->pull, *mass = &cell->mass;
    *ratio = of(1);
    *pull = *mass = of(0);
    require(work, PyTuple_Check(item) && PyArg_ParseTuple(item, "Slld|(dd)(dd)(dd)", &packed, &bits, &least,
            &cell->least_rate, &ratio->hi, &ratio->lo, &pull->hi, &pull->lo, &mass->hi, &mass->lo),
            "expected a cell");
    Py_ssize_t left = PyBytes_GET_SIZE(packed) / sizeof(Pair) - 5;
    require(work, left >= 0 && 0 < least && least <= bits && bits < 1000, "a cell is damaged");
    cell->unit = ldexp(1, -(int)larger(bits - spare, least));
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
    cell->q.count = larger(1, larger(c.count, cell->w.count));
    Pair *q = allocate(work, cell->q.count, sizeof(Pair));
    memcpy(q, c.terms, c.count * sizeof(Pair));
    for (Py_ssize_t k = 0; k < cell->w.count; k++) q[k] = plus(q[k], times(value, cell->w.terms[k]));
    cell->q = trimmed((Terms){cell->q.count, q}, cell->unit);
    cell->b = trimmed(cell->b, cell->unit);
    for (int k = 0; k < 2; k++) {
        State edges[2];
        cell->basis[k] = solve(work, cell, (State){of(1 - k), of(k)}, NULL, cell->unit, edges);
        edges[1].slope = mixed(*ratio, edges[1].slope, minus(*pull, times(value, *mass)), edges[1].y);
        cell->edges[0][k] = edges[0];
        cell->edges[1][k] = edges[1];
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

typedef struct {
    PyObject *cells;
    Pair value;
    State starts[2];
    double norms[2]; /* what lies beyond each start, over p there */
    long spare, slope_bits;
    int parts; /* of a cell, on none of which a solution has two zeros */
} Request;

/* The integral of w y^2 over a cell in the weight p, which is 1 at its left edge and `p` at its
 * right. The zeros after its left edge, up to and at its right, are added to `zeros`. */
static double norm_on(Work *work, const Request *request, const Cell *cell, State middle, double p,
                      const Node *nodes, long *zeros) {
    Pair terms[MAX_TERMS] = {{0, 0}};
    Terms y = {larger(cell->basis[0].count, cell->basis[1].count), terms};
    double unit = fmax(ldexp(1, -(int)request->slope_bits), cell->unit), size = 0;
    const double small = ldexp(unit, DOUBLE_BITS);
    for (int i = 0; i < 2; i++)
        for (Py_ssize_t k = 0; k < cell->basis[i].count; k++) {
            Pair factor = i ? middle.slope : middle.y, term = cell->basis[i].terms[k];
            if (fabs(term.hi) < small) terms[k].hi += factor.hi * term.hi;
            else terms[k] = plus(terms[k], times(factor, term));
        }
    int sign = is_positive(nodes[0].state), parts = request->parts;
    for (int k = 1; k <= parts; k++) {
        int next = k < parts ? value_at(y, 2.0 * k / parts - 1) > 0 : is_positive(nodes[1].state);
        *zeros += next != sign;
        sign = next;
    }
    /* With z = dy / d lambda, the integral is -[p (y z' - y' z)]. */
    State edges[2], z[2] = {0};
    for (int k = 0; k < 2; k++) {
        const State *own = cell->edges[k];
        edges[k] = (State){mixed(middle.y, own[0].y, middle.slope, own[1].y),
                           mixed(middle.y, own[0].slope, middle.slope, own[1].slope)};
    }
    for (Py_ssize_t k = 0; k < cell->w.count; k++) size = fmax(size, fabs(cell->w.terms[k].hi));
    size *= fabs(middle.y.hi) + fabs(middle.slope.hi);
    if (size) solve(work, cell, z[0], terms, size * unit, z);
    Pair pull = minus(cell->pull, times(request->value, cell->mass));
    z[1].slope = minus(mixed(cell->ratio, z[1].slope, pull, z[1].y), times(cell->mass, edges[1].y));
    return cross(edges[0], z[0]).hi - p * cross(edges[1], z[1]).hi;
}

static double power_of_two(double exponent) { return exp2(fmax(exponent, -1070)); }

static PyObject *run(Work *work, const Request *request) {
    if (setjmp(work->exit)) return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
    Py_ssize_t count = PyList_GET_SIZE(request->cells), joint = 0;
    require(work, count > 0 && request->spare >= 0 && request->slope_bits > 0 && request->slope_bits < 1000,
            "expected positive sizes");
    Cell *cells = reserve(work, count, sizeof(Cell));
    Node *left = allocate(work, count + 1, sizeof(Node)), *right = allocate(work, count + 1, sizeof(Node));
    double *log_p = allocate(work, count + 1, sizeof(double)), best = -INFINITY, k = 1, weight;
    left[0].state = request->starts[0];
    right[count].state = request->starts[1];
    for (Py_ssize_t i = 0; i < count; i++) {
        read_cell(work, PyList_GET_ITEM(request->cells, i), request->value, request->spare, cells + i);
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
            double p = over(cells[i].wronskian[0], cells[i].wronskian[1]).hi;
            part = norm_on(work, request, cells + i, nodes[from].middle, p, nodes + i, &zeros);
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
    if (!PyArg_ParseTuple(args, "O!(dd)((dd)(dd)d)((dd)(dd)d)lli", &PyList_Type, &r.cells, &r.value.hi,
                          &r.value.lo, &s[0].y.hi, &s[0].y.lo, &s[0].slope.hi, &s[0].slope.lo, r.norms,
                          &s[1].y.hi, &s[1].y.lo, &s[1].slope.hi, &s[1].slope.lo, r.norms + 1,
                          &r.spare, &r.slope_bits, &r.parts))
        return NULL;
    Work work = {0};
    PyObject *result = run(&work, &r);
    release(&work);
    return result;
}

/* The series of the coefficients, from a tape of operations (series/tape.py). */

enum { CONSTANT, VARIABLE, LINEAR, MUL, DIV, POW, LOG, CHAIN };

typedef struct {
    Py_ssize_t count;             /* its later terms are zero so far */
    Pair y[MAX_TERMS], d[MAX_TERMS]; /* the terms, and each times its degree */
} Entry;

typedef struct {
    PyObject *words;    /* by step: the operation, a count, and so many of (operand, pair) */
    PyObject *function; /* gives the first term of a power, a logarithm or a function */
    Pair centre, half;
    int outputs[4], count;
    double units[4]; /* the errors that are allowed */
} Tape;

static Pair product_term(const Pair *u, Py_ssize_t count, const Pair *v, Py_ssize_t k) {
    Pair sum = {0, 0};
    convolve(&sum, (Terms){count, u}, v, k);
    return exact_sum(sum.hi, sum.lo);
}

static Pair first_term(Work *work, const Tape *tape, Py_ssize_t step, Pair x) {
    PyObject *found = PyObject_CallFunction(tape->function, "ndd", step, x.hi, x.lo);
    int is_read = found && PyTuple_Check(found) && PyArg_ParseTuple(found, "dd", &x.hi, &x.lo);
    Py_XDECREF(found);
    require(work, is_read, "expected a pair");
    return x;
}

/* Term k of every entry, about the point x. The terms before it are there, and it is zero. */
static void advance(Work *work, const Tape *tape, Entry *entries, Py_ssize_t steps, Pair x, int k) {
    const double *word = (const double *)PyBytes_AS_STRING(tape->words);
    for (Entry *own = entries; own < entries + steps; own++, word += 2 + 3 * (int)word[1]) {
        const int op = (int)word[0], count = (int)word[1];
        const Entry *a = entries + (int)word[2], *b = entries + (int)word[3 * count - 1];
        Pair weight = {word[3], word[4]}, y = of(0);
        if (op == CONSTANT || op == VARIABLE)
            y = !k ? (op == CONSTANT ? weight : x) : k == 1 && op == VARIABLE ? tape->half : y;
        else if (op == LINEAR)
            for (const double *w = word + 2; w < word + 2 + 3 * count; w += 3)
                y = plus(y, times((Pair){w[1], w[2]}, entries[(int)w[0]].y[k]));
        else if (op == MUL)
            y = a->count < b->count ? product_term(a->y, a->count, b->y, k) : product_term(b->y, b->count, a->y, k);
        else if (op == DIV)
            y = over(minus(a->y[k], product_term(b->y, b->count, own->y, k)), b->y[0]);
        else if (!k)
            y = first_term(work, tape, own - entries, a->y[0]);
        else if (op == CHAIN)
            y = over_whole(times(weight, product_term(a->d, a->count, b->y, k)), k);
        else {
            y = op == LOG ? a->d[k] : times(weight, product_term(a->d, a->count, own->y, k));
            y = over(minus(y, product_term(a->y, a->count, own->d, k)), times(a->y[0], of(k)));
        }
        own->y[k] = y;
        own->d[k] = times(y, of(k));
        if (y.hi) own->count = k + 1;
    }
}

static Py_ssize_t count_steps(Work *work, const Tape *tape) {
    const double *words = (const double *)PyBytes_AS_STRING(tape->words);
    Py_ssize_t length = PyBytes_GET_SIZE(tape->words) / sizeof(double), steps = 0, at = 0;
    double highest = 0;
    for (; at + 5 <= length && words[at + 1] >= 1 && words[at + 1] <= (length - at - 2) / 3; steps++) {
        Py_ssize_t end = at + 2 + 3 * (Py_ssize_t)words[at + 1];
        require(work, words[at] >= CONSTANT && words[at] <= CHAIN, "a tape is damaged");
        for (at += 2; at < end; at += 3) highest = words[at] >= 0 ? fmax(highest, words[at]) : INFINITY;
    }
    for (int i = 0; i < 4; i++) highest = fmax(highest, (unsigned)tape->outputs[i]);
    require(work, at == length && highest < (double)steps && tape->count > 3, "a tape is damaged");
    return steps;
}

/* a, b, c and w in t, over the first term of a. False if they converge too slowly, and None if
 * their sums miss their values at the edges, which rounding or a narrow feature may cause. */
static PyObject *expand(Work *work, const Tape *tape) {
    if (setjmp(work->exit)) return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
    const Py_ssize_t steps = count_steps(work, tape);
    if (tape->count > MAX_TERMS) give_up(work);
    Entry *entries = allocate(work, steps, sizeof(Entry));
    for (int k = 0; k < tape->count; k++) advance(work, tape, entries, steps, tape->centre, k);
    Pair factors[4] = {over(of(1), entries[tape->outputs[0]].y[0])}, terms[4][MAX_TERMS], sums[4][2];
    factors[1] = times(factors[0], tape->half);
    factors[2] = factors[3] = times(factors[1], tape->half);
    double allowed[4];
    Py_ssize_t bytes[4];
    for (int i = 0; i < 4; i++) {
        const Entry *own = entries + tape->outputs[i];
        double size = 0;
        for (int k = 0; k < own->count; k++) size += fabs((terms[i][k] = times(own->y[k], factors[i])).hi);
        if (!isfinite(size) || !isnormal(factors[i].hi * 0x1p-106)) give_up(work);
        allowed[i] = fmax(16 * tape->units[i], size * 0x1p-96);
        if (trimmed((Terms){own->count, terms[i]}, allowed[i]).count > tape->count - 3) return Py_NewRef(Py_False);
        bytes[i] = trimmed((Terms){own->count, terms[i]}, tape->units[i]).count * sizeof(Pair);
        add_up(terms[i], own->count, 0, sums[i]);
    }
    for (int edge = -1; edge <= 1; edge += 2) {
        for (Entry *own = entries; own < entries + steps; own++) own->y[0] = of(0);
        advance(work, tape, entries, steps, plus(tape->centre, times(tape->half, of(edge))), 0);
        for (int i = 0; i < 4; i++) {
            Pair miss = minus(times(entries[tape->outputs[i]].y[0], factors[i]), sums[i][0]);
            if (!(fabs(minus(miss, times(sums[i][1], of(edge))).hi) <= allowed[i])) give_up(work);
        }
    }
    return Py_BuildValue("y#y#y#y#", terms[0], bytes[0], terms[1], bytes[1], terms[2], bytes[2], terms[3], bytes[3]);
}

static PyObject *py_expand(PyObject *Py_UNUSED(module), PyObject *args) {
    Tape t;
    if (!PyArg_ParseTuple(args, "S(iiii)O(dd)(dd)i(dddd)", &t.words, t.outputs, t.outputs + 1, t.outputs + 2,
                          t.outputs + 3, &t.function, &t.centre.hi, &t.centre.lo, &t.half.hi, &t.half.lo,
                          &t.count, t.units, t.units + 1, t.units + 2, t.units + 3))
        return NULL;
    Work work = {0};
    PyObject *result = expand(&work, &t);
    release(&work);
    return result;
}

PyMethodDef prufer_methods[] = {
    {"cell_series", py_expand, METH_VARARGS, "The series of four coefficients on a cell."},
    {"prufer_shot", py_shot, METH_VARARGS,
     "The angle between the solutions from two ends, its slope in lambda, and their half turns."},
    {NULL, NULL, 0, NULL},
};
