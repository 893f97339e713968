"""The writer's tuning numbers. A poor value can lose a proof, but prove nothing false."""

from fractions import Fraction

# Precisions, in bits.
ROUGH_BITS = 64  # of a number that only steers a choice: a little more than a float holds
COARSE_BITS = 192  # of slopes, axes and places, whose errors count only at second order
GUARD_BITS = 24  # that rounding and cancellation may take from a working precision
SPARE_BITS = 12  # by which an estimated error stays below what it may be
ROOM_BITS = 3  # between an offset and its reach: the checker doubles the radii that it tries
FAINT_BITS = 40  # by which a term lies below the largest when it no longer steers anything
CHAIN_LOSS = 6  # that Lemma 4 may lose for each bit of growth: in a variance, and in an inverse
INTEGRAND_SHARE = 0.8  # of the solution's bits that an integrand's series must reach

# The first aim, in bits.
LEAST_WIDTH = 56  # with fewer, the block would be tried where the equations still bend
MARGIN = 36  # between the candidate's accuracy and the enclosure's width
SHARPNESS = 28  # of the fundamental matrices towards an infinite end, where errors die out
FINITE_SHARPNESS = 44  # on a finite interval, where it must also cover the conditioning
STRETCH = 8  # by which a step may amplify an error; the tube must shrink three times as much

# Caps on loops. Each is reached only when the method has failed.
TRIES = 6  # of a choice that a check can refuse: a block, its revisions, a point to fit at
NEWTON_STEPS = 16  # enough for any number of digits, once the convergence is quadratic
ITERATIONS = 60  # of a loop that gains a constant factor each time, as halving does
RETRIES = 2  # of a whole certificate, after a refusal that does not say what is missing
MOST_STEPS = 20_000  # of an arc that has an end
MOST_TAIL_STEPS = 1500  # towards a limit, and two more for each bit of the candidate
MOST_CHAIN_BITS = 2**31  # in one matrix for each link of Lemma 4, which then takes about 300 MB
MOST_EXTRA_BITS = 6000  # that are spent on the relative digits of a tiny number
LONGEST_HEAD = 160  # exact coefficients of a series at a singular start; more mean it is irregular
WIDEST_SERIES = 8  # log2 of the radius of that series, if nothing else bounds it
INTEGRAND_HALVINGS = 8  # of a link; if more were needed, the integrand is taken to be singular

# Sampling and recognising.
SAMPLES = 32  # of the candidate, for its size and its peak
LONGEST_DENOMINATOR = 10**12  # of a fraction that is recognised from its digits
FLAT = 1e-12  # a part of an eigenvalue that is this small beside the largest counts as zero
LOG_RADIUS = 160  # log2 of a place so far out that a leading term is all there is

# Blocks.
ROOM = Fraction(9, 8)  # by which a radius exceeds what is needed
DRIFT_BITS = 16  # to which a drifting state that forces nothing is known in a block

# Formal solutions.
ROUNDS = 6  # levels of exact terms, so that the parameters' reach leaves little in the remainder
ROUNDS_PER_ORDER = 2  # more, since each derivative multiplies the remainder by a rate
SPARE_LEVELS = 4  # of exact terms that may cancel
FORMAL_WORK = 9e6  # units of support/work.py for one expansion of up to 100 bits: about 25 s
RADII = 24  # that are tried
FARTHEST = 64  # times the first radius, to which the solution is followed to be rid of a mode
MOST_FOLDS = 300  # e-folds of the fastest exponential on the way there, which set the steps
POWER_STRIDE = 8.0  # by which the radius grows if every mode is a power
EXIT_FALL = 32  # e-folds by which the weight of an exit that nothing forces falls from R to 2 R
