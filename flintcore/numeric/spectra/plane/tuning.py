"""The numbers that steer the search in the complex plane, each with its reason."""

MAX_STEPS = 40  # of any iteration that should converge or double something
MAX_CELLS = 5000  # on one straight part of a path
MAX_GROWTH = 30  # of a solution on a cell, in e-folds: the kernel's whole part has 55 bits
RADIUS_SHARE = 0.45  # of the distance to a denominator's zero: about the fewest terms per length
RADIUS_TERMS = 12  # of a series, from which the root test tells that distance
SHRINK = 0.85  # of a step that is too long: finer trials would cost more than they save
LEAST_SHARE = 0.2  # of a trial step: below it, rescaling would lose the later terms of its series
LARGEST = 200.0  # log2 of a size that stands for any larger one, so that products stay floats
SAMPLES = 8  # on each side of a rectangle or round a zero, at which a region is tested
MAX_ZEROS = 2000  # in a rectangle
MAX_BITS = 1792  # of a search: more cancellation suggests that every number is an eigenvalue
MAX_PARTS = 120  # into which a rectangle is divided to avoid branch points
MARGIN = 0.00137  # by which a rectangle is widened, since an eigenvalue may lie on its side
LEFT_OUT = 2.0**-8  # the share of a rectangle that is not searched round a branch point
FARTHEST = 1000  # times the guess or the natural size: the reach of a search that finds nothing
NEGLIGIBLE = 1e-9  # a share by which floats from a search may differ, and still count as equal
CONTRACTION = 0.1  # of one correction beside the last, which rules out a step to another mode
