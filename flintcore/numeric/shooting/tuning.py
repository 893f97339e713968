"""The numbers that steer refinement, by multiple shooting or by collocation in many digits."""

# Precision.
LEAST_BITS = 64  # of a sweep, since one with fewer is hardly quicker; its numbers have as many more
MARGIN = 8  # bits, allowed for the constants in an estimate, and by which compared sweeps differ
SURPLUS_BITS = 100  # to which a surplus condition must hold, however few digits are asked
MOST_LOSS = 256  # bits: a problem that is worse conditioned is taken as singular
PATIENCE = 3  # sweeps in a row that may gain nothing

# Newton's error is the square of a change that has grown along a step. So that growth is limited to
# this share of the bits, and half the margin.
GROWTH_SHARE = 1 / 16
CUT_RATIO = 1.03  # of the distances of two cuts that check each other, at least

# Collocation is the quicker where Taylor steps would outnumber its intervals by the first of
# these, and by bits^2 over the second, since its cost rises faster with the precision.
STEPS_PER_INTERVAL, SQUARE_BITS_PER_STEP = 6, 40
BITS_PER_E_FOLDING = 10  # a Taylor step to b bits follows a mode for b/10 e-foldings
STEEPEST_POWER = 16  # of x: a steeper mode or coefficient counts as an exponential
VANISHING = 1e-6  # of its floor: a smaller function is only the error of a curve in floats

# Collocation.
FINER_BITS = 12  # that the second of two curves has more than the first
BITS_PER_DEGREE = 3.4  # what a mesh from the search gains for each degree, on most intervals
CONFIRMING_BITS = 48  # the least with which a curve is confirmed, and that its sums have to spare
FIRST_BITS = 160  # the most that are sought straight from floats; then they may double
MOST_COUNTING_BITS = 800  # with which nodes are counted
SETTLING_DEPTHS = 4  # by which a cut lies beyond a point that is asked for
OCTAVES = 4  # of the distance, over which the fall of an integrand is measured
FAR_OCTAVES = 128  # past a cut, as far as growing modes are sought: beyond any ratio of SI sizes
MOST_EXTENSIONS = 12  # of a curve for an integral, each longer by at most a unit of depth
BLIND_EXTENSIONS = 2  # of those, before any decay shows: an oscillation soon needs a vast mesh
LEAST_DECAY = 0.01  # an integrand that falls as a smaller power is not seen to fall
