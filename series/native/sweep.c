/* A whole sweep of multiple shooting: Taylor steps along a guess, with their variational equations.
 *
 * series/sweep.py is the reference for every rule here, and explains them. A sweep stays in the
 * kernel's memory, and Python holds it as a capsule.
 */

#include "taylor.h"

#define CAPSULE "flintcore.sweep"
/* As in sweep.py. */
#define LEAST_REACH 0.25
#define LONGER 1.06
#define LONGEST 4.0
#define GOLDEN 0.6180339887498949
enum { FALL_SHARE = 4, SCALE_SLACK = 16, MAX_REPEATS = 24, SHORT_BITS = 6, EXTRA = 3, DEFECT_BITS = 16 };

typedef struct {
    Py_ssize_t count;
    Number *terms;
} Polynomial;

typedef struct Segment {
    struct Segment *next;
    Number x, end, inverse; /* of the length */
    double length, *scales; /* by column */
    Number *start, *finish;
    Number *slopes;          /* by column, then by state; after them the residuals and errors */
    Polynomial *polynomials; /* the states, then each column */
} Segment;

typedef struct {
    Work memory; /* holds all that follows */
    Py_ssize_t size, columns, count;
    Segment *first, *last, **segments;
    long precision;
} Sweep;

typedef struct {
    Sweep *sweep, *guide; /* the guide is an earlier sweep, or NULL */
    Step states, columns;
    PyObject *guess, *progress, *stops, *scales, *lowest, *constants[2];
    int is_open[2]; /* beyond that end of the guide, `guess` is asked */
    double length, steepest;
    Py_ssize_t most, spare;
} Job;

/* Memory and small arithmetic */

static void *lasting(Work *work, Sweep *sweep, Py_ssize_t count, size_t size) {
    if (setjmp(sweep->memory.exit)) give_up(work);
    return reserve(&sweep->memory, count + 1, size);
}

static Number copied(Number x, limb *limbs) {
    for (Py_ssize_t i = 0; i < x.count; i++) limbs[i] = x.limbs[i * x.stride];
    return (Number){x.low, x.count, 1, limbs};
}

static Number *stored(Work *work, Sweep *sweep, const Number *numbers, Py_ssize_t count) {
    Py_ssize_t total = 0;
    for (Py_ssize_t i = 0; i < count; i++) total += numbers[i].count;
    Number *copies = lasting(work, sweep, count * sizeof(Number) + total * sizeof(limb), 1);
    limb *limbs = (limb *)(copies + count);
    for (Py_ssize_t i = 0; i < count; limbs += numbers[i++].count) copies[i] = copied(numbers[i], limbs);
    return copies;
}

/* Free what was reserved since `mark`, a copy of the work. */
static void rewind_to(Work *work, const Work *mark) {
    while (work->blocks != mark->blocks) {
        Block *next = work->blocks->next;
        free(work->blocks);
        work->blocks = next;
    }
    work->spare = mark->spare;
}

static Number kept(Work *work, Number x) { return copied(x, reserve(work, x.count + 1, sizeof(limb))); }

static Number power_of_two(Work *work, double exponent) {
    if (!(fabs(exponent) < MAX_EXPONENT)) give_up(work);
    place low = place_of(exponent);
    limb unit = (limb)1 << ((place)exponent - low * LIMB_BITS);
    return kept(work, (Number){low, 1, 1, &unit});
}

/* a + sign b. */
static Number combined(Work *work, Number a, int sign, Number b) {
    sum_start(work, (!a.count ? top_of(b) : !b.count ? top_of(a) : larger(top_of(a), top_of(b))) - work->precision - 1);
    sum_add(work, a, 1);
    sum_add(work, b, sign);
    return sum_kept(work);
}

static double to_double(Number x) { return x.count ? copysign(exp2(size_of(x)), leading(x)) : 0; }

/* The sum of a[i * stride] b[i]. */
static Number dot(Work *work, const Number *a, Py_ssize_t stride, const Number *b, Py_ssize_t count) {
    place top = -4 * MAX_PLACE;
    for (Py_ssize_t i = 0; i < count; i++)
        if (a[i * stride].count && b[i].count) top = larger(top, top_of(a[i * stride]) + top_of(b[i]));
    sum_start(work, top - work->precision - 3);
    for (Py_ssize_t i = 0; i < count; i++) sum_add_product(work, a[i * stride], b[i]);
    return sum_kept(work);
}

static double shortened(double length) {
    int exponent;
    double mantissa = frexp(length, &exponent);
    return ldexp(floor(ldexp(mantissa, SHORT_BITS)), exponent - SHORT_BITS);
}

static Polynomial polynomial_of(Work *work, const Step *step, Py_ssize_t state) {
    return (Polynomial){step->degree + 1, terms_of(work, step, state)};
}

/* The place of its lowest limb. The first term alone may be as short as 1. */
static place unit_of(Polynomial p) {
    place low = p.terms[0].low;
    for (Py_ssize_t k = 1; k < p.count; k++)
        if (p.terms[k].count) low = smaller(low, p.terms[k].low);
    return low;
}

/* By Horner's rule, the value or the first derivative. */
static Number value_of(Work *work, Polynomial p, Number s, int is_slope) {
    Number total = ZERO;
    /* Near a zero at s = 0 the value is as small as s, and must keep its bits. */
    place low = unit_of(p) - 2;
    for (Py_ssize_t k = s.count ? p.count - 1 : is_slope; k >= is_slope; k--) {
        place top = total.count && s.count ? top_of(total) + top_of(s) : low;
        if (p.terms[k].count) top = larger(top, top_of(p.terms[k]));
        place floating = top - work->precision - 2;
        sum_start(work, top_of(s) < 0 ? floating : larger(floating, low - 1));
        sum_add_product(work, total, s);
        sum_add(work, p.terms[k], is_slope ? k : 1);
        total = sum_result(work, work->low);
        if (total.low > MAX_PLACE || total.low < -MAX_PLACE) give_up(work);
    }
    return kept(work, total);
}

static PyObject *list_of(Work *work, const Number *numbers, Py_ssize_t count) {
    Py_XSETREF(work->held, PyList_New(count));
    require(work, work->held != NULL, "no memory");
    for (Py_ssize_t i = 0; i < count; i++) PyList_SET_ITEM(work->held, i, to_python(work, numbers[i]));
    return Py_NewRef(work->held);
}

/* The sweep */

/* The last segment that starts at or before x, or the first. */
static const Segment *segment_at(Work *work, const Sweep *sweep, Number x) {
    Py_ssize_t low = 0, high = sweep->count;
    while (high - low > 1) {
        Py_ssize_t middle = (low + high) / 2;
        *(leading(combined(work, x, -1, sweep->segments[middle]->x)) < 0 ? &high : &low) = middle;
    }
    return sweep->segments[low];
}

static Number *values_at(Work *work, const Sweep *sweep, Number x) {
    const Segment *segment = segment_at(work, sweep, x);
    Number s = product(work, combined(work, x, -1, segment->x), segment->inverse);
    Number *values = reserve(work, sweep->size, sizeof(Number));
    for (Py_ssize_t i = 0; i < sweep->size; i++) values[i] = value_of(work, segment->polynomials[i], s, 0);
    return values;
}

static Number *guess_at(Work *work, const Job *job, Number x) {
    const Sweep *guide = job->guide;
    if (guide && !(job->is_open[0] && leading(combined(work, x, -1, guide->first->x)) < 0) &&
        !(job->is_open[1] && leading(combined(work, x, -1, guide->last->end)) > 0))
        return values_at(work, guide, x);
    Py_XSETREF(work->held, PyObject_CallFunction(job->guess, "N", to_python(work, x)));
    require(work, work->held && PyList_Check(work->held) && PyList_GET_SIZE(work->held) == job->sweep->size,
            "expected a list of states");
    return numbers_of(work, work->held);
}

/* `lowest` has, for each state, the index of its function. */
static double *sizes_of(Work *work, Py_ssize_t size, const double *lowest, const Number *point, double length,
                        const double *otherwise) {
    double *sizes = reserve(work, size, sizeof(double)), unit = log2(length);
    for (Py_ssize_t first = 0, end; first < size; first = end) {
        double found = NOTHING;
        for (end = first; end == first || (end < size && lowest[end] == first); end++)
            found = fmax(found, size_of(point[end]) + (end - first) * unit);
        for (Py_ssize_t i = first; i < end; i++)
            sizes[i] = (found > NOTHING / 2 ? found : otherwise[first]) - (i - first) * unit;
    }
    return sizes;
}

static void expand_columns(Work *work, Job *job, const Segment *segment) {
    Py_ssize_t size = job->sweep->size, columns = job->sweep->columns, first = size * (1 + columns);
    Step *step = &job->columns;
    step->values = allocate(work, step->states, sizeof(Number));
    step->sizes = reserve(work, step->states, sizeof(double));
    memcpy(step->values, segment->start, size * sizeof(Number));
    for (Py_ssize_t j = 0; j < columns; j++)
        step->values[j < size ? size + j * (size + 1) : first + j - size] = power_of_two(work, segment->scales[j]);
    for (Py_ssize_t i = 0; i < step->states; i++)
        step->sizes[i] = segment->scales[i < first ? i % size : i - first + size];
    step->point = segment->x;
    step->length = segment->length;
    taylor_step(work, step);
}

/* End the segment after this share of its length, or at the stop. Returns that share. */
static Number finish_at(Work *work, const Job *job, Segment *segment, double reach, Number stop) {
    Number s = from_double(work, shortened(reach), 0);
    segment->end = combined(work, segment->x, 1, from_double(work, segment->length * shortened(reach), 0));
    if (leading(combined(work, stop, -1, segment->end)) <= 0) {
        segment->end = stop;
        s = product(work, combined(work, stop, -1, segment->x), segment->inverse);
    }
    for (Py_ssize_t i = 0; i < job->sweep->size; i++) segment->finish[i] = value_of(work, segment->polynomials[i], s, 0);
    return s;
}

/* Returns whether the columns of the parameters were near the size of the states. */
static int rescale(const Sweep *sweep, Segment *segment) {
    int is_near = 1;
    for (Py_ssize_t j = sweep->size; j < sweep->columns; j++) {
        double excess = NOTHING;
        for (Py_ssize_t i = 0; i < sweep->size; i++)
            excess = fmax(excess, size_of(segment->slopes[j * sweep->size + i]) - segment->scales[i]);
        if (excess > NOTHING / 2 && fabs(excess) > SCALE_SLACK) {
            segment->scales[j] -= trunc(excess);
            is_near = 0;
        }
    }
    return is_near;
}

/* Whether the series meet the equations at the end of the segment, which is at s. */
static int has_no_defect(Work *work, const Job *job, const Segment *segment, Number s) {
    Step there = job->states;
    there.point = segment->end, there.values = segment->finish, there.sizes = segment->scales, there.order = 1;
    taylor_step(work, &there);
    for (Py_ssize_t i = 0; i < there.states; i++) {
        if (!there.nodes[i].sign) continue;
        Number slope = value_of(work, segment->polynomials[i], s, 1);
        double tolerance = fmax(there.nodes[i].tolerance, job->states.nodes[i].tolerance) + DEFECT_BITS;
        if (size_of(combined(work, slope, -1, term_of(&there.nodes[i].terms, 1))) > tolerance) return 0;
    }
    return 1;
}

/* The segment comes with its start, a length to try, and the scales of the one before. */
static int take_step(Work *work, Job *job, Segment *segment, Number stop, const double *lowest) {
    Py_ssize_t size = job->sweep->size, columns = job->sweep->columns;
    double *before = memcpy(reserve(work, size, sizeof(double)), segment->scales, size * sizeof(double));
    Step *step = &job->states;
    for (int repeat = 0; repeat < MAX_REPEATS; repeat++) {
        step->length = segment->length = shortened(segment->length);
        if (!(log2(step->length) > size_of(segment->x) - job->spare)) return 0;
        segment->inverse = reciprocal(work, from_double(work, step->length, 0));
        step->point = segment->x;
        step->values = segment->start;
        step->sizes = sizes_of(work, size, lowest, segment->start, step->length, before);
        taylor_step(work, step);
        double reach = step->reach;
        Number s = ZERO;
        if (reach >= LEAST_REACH) {
            for (Py_ssize_t i = 0; i < size; i++) segment->polynomials[i] = polynomial_of(work, step, i);
            s = finish_at(work, job, segment, reach, stop);
            double *after = sizes_of(work, size, lowest, segment->finish, step->length, step->sizes);
            for (Py_ssize_t i = 0; i < size; i++) segment->scales[i] = trunc(fmax(step->sizes[i], after[i]));
            if (!has_no_defect(work, job, segment, s)) {
                segment->length *= reach / 2;
                continue;
            }
            expand_columns(work, job, segment);
            reach = fmin(reach, job->columns.reach);
        }
        if (reach < LEAST_REACH) {
            segment->length *= fmax(reach, exp2(-MAX_REPEATS));
            continue;
        }
        if (reach < step->reach) s = finish_at(work, job, segment, reach, stop);
        for (Py_ssize_t i = 0; i < size * columns; i++) {
            segment->polynomials[size + i] = polynomial_of(work, &job->columns, size + i);
            segment->slopes[i] = value_of(work, segment->polynomials[size + i], s, 0);
        }
        if (rescale(job->sweep, segment)) return 1;
    }
    return 0;
}

/* log2 of the largest of every `stride`th slope by the states, against these scales; at least 1. */
static double growth_of(const Segment *segment, Py_ssize_t size, Py_ssize_t stride, const double *scales) {
    double largest = 1;
    for (Py_ssize_t i = 0; i < size * size; i += stride)
        largest = fmax(largest, size_of(segment->slopes[i]) - scales[i % size]);
    return largest;
}

static void append(Work *work, Sweep *sweep, const Segment *segment) {
    Py_ssize_t size = sweep->size, series = size * (1 + sweep->columns);
    Segment *own = memcpy(lasting(work, sweep, 1, sizeof(Segment)), segment, sizeof(Segment));
    Number *places = stored(work, sweep, (Number[]){segment->x, segment->end, segment->inverse}, 3);
    own->x = places[0], own->end = places[1], own->inverse = places[2];
    own->scales = memcpy(lasting(work, sweep, sweep->columns, sizeof(double)), segment->scales,
                         sweep->columns * sizeof(double));
    own->start = stored(work, sweep, segment->start, size);
    own->finish = stored(work, sweep, segment->finish, size);
    own->slopes = stored(work, sweep, segment->slopes, size * (sweep->columns + EXTRA));
    own->polynomials = lasting(work, sweep, series, sizeof(Polynomial));
    for (Py_ssize_t i = 0; i < series; i++) {
        Polynomial p = segment->polynomials[i];
        own->polynomials[i] = (Polynomial){p.count, stored(work, sweep, p.terms, p.count)};
    }
    for (Py_ssize_t i = 0; sweep->last && i < size; i++) {
        Number residual = combined(work, sweep->last->finish[i], -1, own->start[i]);
        sweep->last->slopes[size * sweep->columns + i] = *stored(work, sweep, &residual, 1);
    }
    *(sweep->last ? &sweep->last->next : &sweep->first) = own;
    sweep->last = own;
    sweep->count++;
}

static PyObject *run_sweep(Work *work, void *arguments) {
    Job *job = arguments;
    Sweep *sweep = job->sweep;
    Py_ssize_t size = sweep->size = PyList_GET_SIZE(job->lowest);
    Py_ssize_t columns = sweep->columns = PyList_GET_SIZE(job->scales);
    require(work, 0 < size && size <= columns && PyList_GET_SIZE(job->stops) > 1, "expected states and stops");
    require(work, !job->guide || job->guide->size == size, "the guide has other states");
    prepare(work, sweep->precision);
    Step *steps[] = {&job->states, &job->columns};
    long bits[] = {job->states.bits, job->columns.bits};
    job->spare = sweep->precision - bits[0];
    for (int n = 0; n < 2; n++) {
        steps[n]->states = n ? size * columns + columns : size;
        steps[n]->constants = numbers_of(work, job->constants[n]);
        steps[n]->constant_count = PyList_GET_SIZE(job->constants[n]);
        steps[n]->guard = job->states.guard, steps[n]->order = job->states.order;
        steps[n]->precision = sweep->precision;
    }
    Number *stops = numbers_of(work, job->stops), x = stops[0];
    double *lowest = doubles_of(work, job->lowest), *scales = doubles_of(work, job->scales), length = job->length;
    for (Py_ssize_t n = 1; n < PyList_GET_SIZE(job->stops); n++)
        for (double left; (left = to_double(combined(work, stops[n], -1, x))) > 0; x = sweep->last->end) {
            if (sweep->count == job->most) return PyUnicode_FromString("many");
            Work mark = *work;
            Segment segment = {NULL, x, ZERO, ZERO, fmin(length, LONGER * left), scales, guess_at(work, job, x),
                               reserve(work, size, sizeof(Number)), allocate(work, size * (columns + EXTRA), sizeof(Number)),
                               reserve(work, size * (1 + columns), sizeof(Polynomial))};
            double fall = 0, *here = sizes_of(work, size, lowest, segment.start, length, scales);
            for (Py_ssize_t i = 0; sweep->count && i < size; i++)
                if (lowest[i] == i) fall = fmax(fall, scales[i] - here[i]);
            for (int k = 0; k < 2; k++) steps[k]->bits = bits[k] + (long)fmin(fall, bits[0] / FALL_SHARE);
            if (!take_step(work, job, &segment, stops[n], lowest)) return PyUnicode_FromString("short");
            for (Py_ssize_t i = 0; i < 2 * size; i++) {
                double index = (double)(2 * sweep->count * size + i);
                Number error = from_double(work, fmod(index * index * GOLDEN + 0.4, 1) * 2 - 1, 0);
                segment.slopes[size * (columns + 1) + i] = product(work, error, power_of_two(work, scales[i % size]));
            }
            if (combined(work, stops[n], -1, segment.end).count) {
                double reach = shortened(fmin(job->states.reach, job->columns.reach)), most = job->states.order;
                double room = bits[0] / (double)larger(job->states.degree, job->columns.degree) - bits[0] / most;
                double factor = fmin(LONGER * exp2(reach < 1 ? 0 : room), LONGEST);
                length = segment.length * reach * fmin(factor, job->steepest / growth_of(&segment, size, size + 1, scales));
            }
            append(work, sweep, &segment);
            rewind_to(work, &mark);
            Py_XSETREF(work->held, PyObject_CallFunction(job->progress, "n", sweep->count));
            require(work, work->held && PyErr_CheckSignals() == 0, "interrupted");
        }
    require(work, sweep->count > 0, "the stops must rise");
    sweep->segments = lasting(work, sweep, sweep->count, sizeof(Segment *));
    Segment *segment = sweep->first;
    double growth = 0, steepest = 0;
    for (Py_ssize_t n = 0; segment; segment = segment->next) {
        steepest = fmax(steepest, growth_of(segment, size, size + 1, segment->scales));
        growth += growth_of(segment, size, 1, (segment->next ? segment->next : segment)->scales) + log2((double)size);
        sweep->segments[n++] = segment;
    }
    PyObject *start = list_of(work, sweep->first->start, size);
    return Py_BuildValue("NNdd", start, list_of(work, sweep->last->finish, size), growth, steepest);
}

/* The linear equations */

typedef struct {
    Sweep *sweep;
    PyObject *numbers;
    long precision;
    Py_ssize_t index, state;
} Query;

/* Make `vector` that of the next node. Its states must be in `room`. Returns the weights. */
static Number *advance(Work *work, const Sweep *sweep, const Segment *segment, Number *vector, limb *room) {
    Py_ssize_t width = sweep->columns + EXTRA;
    Number *weights = reserve(work, width, sizeof(Number));
    for (Py_ssize_t j = 0; j < width; j++)
        weights[j] = j < sweep->columns ? product(work, vector[j], power_of_two(work, -segment->scales[j])) : vector[j];
    for (Py_ssize_t i = 0; i < sweep->size; i++)
        vector[i] = copied(dot(work, segment->slopes + i, sweep->size, weights, width), room + i * work->precision);
    return weights;
}

static PyObject *run_condensed(Work *work, void *arguments) {
    const Query *query = arguments;
    const Sweep *sweep = query->sweep;
    Py_ssize_t size = sweep->size, width = sweep->columns + EXTRA;
    prepare(work, query->precision);
    Number *vector = reserve(work, width, sizeof(Number)), *found = reserve(work, size * width, sizeof(Number));
    for (Py_ssize_t j = 0; j < width; j++) {
        limb *room = reserve(work, size * work->precision, sizeof(limb));
        for (Py_ssize_t i = 0; i < width; i++) vector[i] = i == j ? power_of_two(work, 0) : ZERO;
        Work mark = *work;
        for (const Segment *segment = sweep->first; segment; segment = segment->next) {
            advance(work, sweep, segment, vector, room);
            rewind_to(work, &mark);
        }
        for (Py_ssize_t i = 0; i < size; i++) found[i * width + j] = vector[i];
    }
    return list_of(work, found, size * width);
}

static void correct(Work *work, Sweep *sweep, Segment *segment, const Number *weights) {
    for (Py_ssize_t i = 0; i < sweep->size; i++) {
        const Polynomial *own = segment->polynomials + i;
        Py_ssize_t count = larger(own->count, own[sweep->size].count);
        /* Where the guess was zero, the correction is all there is, however small. */
        double size = size_of(weights[i]) + segment->scales[i];
        for (Py_ssize_t j = 0; j < sweep->columns; j++)
            size = fmax(size, size_of(weights[j]) + size_of(segment->slopes[j * sweep->size + i]));
        int is_zero = !segment->start[i].count && !segment->finish[i].count && size > NOTHING / 2;
        place low = unit_for(is_zero ? size : segment->scales[i], sweep->precision);
        Number *terms = reserve(work, count, sizeof(Number));
        for (Py_ssize_t k = 0; k < count; k++) {
            sum_start(work, low - 1);
            if (k < own->count) sum_add(work, own->terms[k], 1);
            for (Py_ssize_t j = 0; j < sweep->columns && k < own[sweep->size].count; j++)
                sum_add_product(work, weights[j], own[(j + 1) * sweep->size].terms[k]);
            terms[k] = kept(work, sum_result(work, low));
            if (!terms[k].count) terms[k].low = low;
        }
        segment->polynomials[i] = (Polynomial){count, stored(work, sweep, terms, count)};
    }
}

/* The numbers are the correction and the response at the first node. */
static PyObject *run_correct(Work *work, void *arguments) {
    const Query *query = arguments;
    Sweep *sweep = query->sweep;
    Py_ssize_t size = sweep->size, width = sweep->columns + EXTRA, total = (sweep->count + 1) * size;
    require(work, PyList_GET_SIZE(query->numbers) == 2 * width, "expected two vectors");
    prepare(work, query->precision);
    Number *vectors = numbers_of(work, query->numbers);
    double *sizes = reserve(work, 2 * total, sizeof(double)), *next = sizes;
    for (Number *vector = vectors; vector < vectors + 2 * width; vector += width) {
        limb *room = reserve(work, size * work->precision, sizeof(limb));
        Work mark = *work;
        for (Segment *segment = sweep->first;; segment = segment->next) {
            for (Py_ssize_t i = 0; i < size; i++) *next++ = size_of(vector[i]);
            if (!segment) break;
            Number *weights = advance(work, sweep, segment, vector, room);
            if (vector == vectors) correct(work, sweep, segment, weights);
            rewind_to(work, &mark);
        }
    }
    return PyBytes_FromStringAndSize((const char *)sizes, 2 * total * sizeof(double));
}

/* Reading a sweep */

static PyObject *run_values(Work *work, void *arguments) {
    const Query *query = arguments;
    prepare(work, query->precision);
    Number *values = values_at(work, query->sweep, from_python(work, query->numbers));
    return list_of(work, values, query->sweep->size);
}

/* For each step: its end, its length, and the scales of its states. */
static PyObject *run_steps(Work *work, void *arguments) {
    const Sweep *sweep = ((Query *)arguments)->sweep;
    prepare(work, sweep->precision);
    Number *ends = reserve(work, sweep->count, sizeof(Number));
    double *lengths = reserve(work, sweep->count * (1 + sweep->size), sizeof(double));
    for (Py_ssize_t n = 0; n < sweep->count; n++) {
        ends[n] = sweep->segments[n]->end;
        lengths[n] = sweep->segments[n]->length;
        memcpy(lengths + sweep->count + n * sweep->size, sweep->segments[n]->scales, sweep->size * sizeof(double));
    }
    return Py_BuildValue("Ny#", list_of(work, ends, sweep->count), (const char *)lengths,
                         (Py_ssize_t)(sweep->count * (1 + sweep->size) * sizeof(double)));
}

/* A polynomial as integers, and their exponent. */
static PyObject *run_terms(Work *work, void *arguments) {
    const Query *query = arguments;
    const Sweep *sweep = query->sweep;
    require(work, (size_t)query->index < (size_t)sweep->count && (size_t)query->state < (size_t)sweep->size,
            "no such polynomial");
    Polynomial p = sweep->segments[query->index]->polynomials[query->state];
    place low = unit_of(p);
    require(work, (work->held = PyList_New(0)) != NULL, "no memory");
    append_integers(work, p.terms, p.count, low);
    return Py_BuildValue("OL", PyList_GET_ITEM(work->held, 0), (long long)(low * LIMB_BITS));
}

/* Calls from Python */

static void destroy(PyObject *capsule) {
    Sweep *sweep = PyCapsule_GetPointer(capsule, CAPSULE);
    release(&sweep->memory);
    free(sweep);
}

static int sweep_of(PyObject *object, void *sweep) {
    *(Sweep **)sweep = object == Py_None ? NULL : PyCapsule_GetPointer(object, CAPSULE);
    return !PyErr_Occurred();
}

static PyObject *py_sweep(PyObject *Py_UNUSED(module), PyObject *args) {
    Job job = {0};
    Step *a = &job.states, *b = &job.columns;
    long precision;
    if (!PyArg_ParseTuple(args, "(y#O!Ol)(y#O!Ol)O&(pp)OOO!ddO!O!llnn", &a->program, &a->program_bytes, &PyList_Type,
                          job.constants, &a->function, &a->bits, &b->program, &b->program_bytes, &PyList_Type,
                          job.constants + 1, &b->function, &b->bits, sweep_of, &job.guide, job.is_open,
                          job.is_open + 1, &job.guess, &job.progress, &PyList_Type, &job.stops, &job.length, &job.steepest, &PyList_Type,
                          &job.scales, &PyList_Type, &job.lowest, &a->guard, &precision, &a->order, &job.most))
        return NULL;
    if (!(job.sweep = calloc(1, sizeof(Sweep)))) return PyErr_NoMemory();
    job.sweep->precision = precision;
    PyObject *capsule = PyCapsule_New(job.sweep, CAPSULE, destroy), *found = capsule ? run_job(run_sweep, &job) : NULL;
    if (found && PyTuple_Check(found)) return Py_BuildValue("NN", capsule, found);
    if (!capsule) free(job.sweep);
    Py_XDECREF(capsule);
    return found;
}

static PyObject *query(PyObject *args, PyObject *(*job)(Work *, void *), int takes_list) {
    Query query = {0};
    if (!PyArg_ParseTuple(args, "O&|lOnn", sweep_of, &query.sweep, &query.precision, &query.numbers, &query.index,
                          &query.state))
        return NULL;
    if (!query.sweep || !query.numbers || (takes_list && !PyList_Check(query.numbers)))
        return PyErr_Format(PyExc_ValueError, "expected a sweep, a precision and numbers");
    return run_job(job, &query);
}

static PyObject *py_condensed(PyObject *Py_UNUSED(module), PyObject *args) { return query(args, run_condensed, 0); }
static PyObject *py_correct(PyObject *Py_UNUSED(module), PyObject *args) { return query(args, run_correct, 1); }
static PyObject *py_values(PyObject *Py_UNUSED(module), PyObject *args) { return query(args, run_values, 0); }
static PyObject *py_steps(PyObject *Py_UNUSED(module), PyObject *args) { return query(args, run_steps, 0); }
static PyObject *py_terms(PyObject *Py_UNUSED(module), PyObject *args) { return query(args, run_terms, 0); }

PyMethodDef sweep_methods[] = {
    {"sweep", py_sweep, METH_VARARGS, "Taylor steps along a guess: a capsule, or why there are none."},
    {"sweep_condensed", py_condensed, METH_VARARGS, "The matrix from the first node to the last."},
    {"sweep_correct", py_correct, METH_VARARGS, "Add a correction, and give its size at each node."},
    {"sweep_values", py_values, METH_VARARGS, "The states at a point."},
    {"sweep_steps", py_steps, METH_VARARGS, "The ends, lengths and scales of the steps."},
    {"sweep_terms", py_terms, METH_VARARGS, "The polynomial of a state on a step."},
    {NULL, NULL, 0, NULL},
};
