"""The numbers that steer collocation. None decides whether a digit is reported as right."""

ROUGH_DEGREE, ROUGH_BITS = 8, 18  # of the curves in floats that the search finds
HELPER_BITS = 128  # for the few numbers that a computation in floats takes from Arb

# Relative sizes.
ROUNDING = 1e-14  # below it, floats cannot tell a step from none, or a matrix from a singular one
NEGLIGIBLE = 2.0**-12  # as a damping, a change of a function, or the width of a feature
SETTLED = 2.0**-6  # of its largest value: a function or gap so small shows no more shape
CLEAR_BITS = 5  # by which one size must exceed another to stand clear of it
# A function that vanishes is known only to within the rounding of the others of its system,
# and a derivative to within that of its function.
LEAST_FUNCTION, LEAST_DERIVATIVE = 1e-8, 1e-5

# Iterations.
MOST_STEPS = 50  # of an iteration or a continuation that is getting anywhere
FIT_STEPS = 12  # of a fit of a few numbers
PATIENCE = 6  # moves of the cuts in a row that may gain nothing
BEST_GAIN = 36  # bits in one step, on which a new Jacobian in floats would hardly improve
COLLAPSE = 1e-30  # a curve that shrinks by this factor is on its way to zero

# Meshes.
MOST_INTERVALS = 3000
MOST_ENTRIES = 4e7  # of all the blocks of a Jacobian together, which take 8 bytes each
LAYER_WIDTHS = 8.0  # of a boundary layer or a feature, that one interval resolves
GRADING = 3.0  # the ratio of neighbouring intervals towards a boundary layer
WIDEST = 3.0  # of an interval in an open chart, where a derivative changes by a power of e^width

# Cuts. A depth is the logarithm of a distance towards an open end.
MAX_DEPTH = 230.0  # e^230 is 1e100, whose cube is still a float
POWER_DEPTH = 2.0  # over which a cut bends a tail that is a power
SINGULAR_DEPTH = 7.0  # of a first cut past the guess, at a singular end that has no series
CAUTIOUS_WIDTHS = 3  # settling depths by which a cut moves while the decay is unknown
EXPONENTIAL = 1.6  # a decay that quickens so in a unit of depth is exponential; a power has 1
LEAST_DECAY = 0.05  # bits for each unit of depth, below which a gap is not seen to fall
STEEPEST_POWER = 64.0  # of the distance: a tail or a mode that falls faster is exponential

# Continuation. Arclength counts each state in units of its largest size so far.
LONGEST_STEP = 0.25
USUAL_TURN, SHARPEST_TURN = 0.15, 0.4  # radians between the tangents at the ends of a step
MESH_GROWTH = 1.3  # after which needless points are removed
