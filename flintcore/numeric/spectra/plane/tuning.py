"""The numbers that steer the search in the complex plane, each with its reason."""

import math

from flintcore.series.linear.sweep import LIMB_BITS

# Precision
SEARCH_BITS = 2 * LIMB_BITS  # the least with which a difference quotient finds a zero as a float
LOST_BITS = 24  # to rounding along a path, as a rule
ROUGH_BITS = 44  # to which the search finds a zero, beside its rectangle
MAX_BITS = 1792  # of a search: more cancellation suggests that every number is an eigenvalue
WIDTH_BITS = 1200  # to which the width of a resonance is sought, if it does not show sooner
NEGLIGIBLE = 1e-9  # a share by which floats may differ, and still count as equal
LARGEST = 300  # log2 of a size that stands for any larger one, so that products stay floats
MAX_STEPS = 40  # of any iteration that should converge, or that doubles something

# Cells
MAX_CELLS = 5000  # on one straight part of a path
MAX_GROWTH = 30  # of a solution on a cell, in e-folds: the kernel's whole part has 55 bits
RADIUS_SHARE = 0.45  # of the distance to a denominator's zero: about the fewest terms per length
RADIUS_TERMS = 12  # of a series, from which the root test tells that distance
SHRINK = 0.85  # of a step that is too long: finer trials would cost more than they save
LEAST_SHARE = 0.2  # of a trial step: below it, rescaling would lose the later terms of its series
SERIES_SHARE = 1 / 24  # of a Frobenius series' radius: further out, the kernel's steps are cheaper

# Rays
OCTAVES = 120  # of distance, over which a ray is surveyed
FAR = 2.0**48  # in units of the problem's length: where the coefficients show their limits
MAX_COST = 30_000  # e-folds of the fastest solution along a ray: about what MAX_CELLS can hold
WIDEST = 5 * math.pi / 6  # a ray that turns further comes too near the singular points
STEEPEST = 0.99  # the power of 1/x from which rates tell nothing: 1, less a margin for floats
ANGLE = math.pi / 48  # between the directions that are tried, so that regions share their surveys
ZOOMS = 5  # each narrows the bottom of a well fourfold
SHALLOW = 1e-3  # a lesser dip may be rounding, as may a gap below its square of the fastest rate
DEEP = 0.7  # of the gap between the rates before a well: a lesser dip reaches no eigenvalue

# Barriers
LONG_LEG = 12  # cells, short of which nothing is gained by seeking a barrier
LONG_BARRIER = 2.5  # times the e-folds that damp an error, which are kept at each of its sides
STAYING = 0.8  # a rate's move between two samples, over its way across the split: 1 at a cut

# Regions
SAMPLES = 8  # on each side of a rectangle or round a zero, at which a region is tested
GREATEST_CHANGE = 0.5  # of a logarithm between two samples: a zero then lies two spacings away
LEAST_COSINE = 0.25  # between a ray and the best one for a sample, which is 4 times shorter
OWN_REGION = 2.0**-12  # round a zero, beside its scale: it costs no more than a point

# Counting
MAX_ZEROS = 2000  # in a rectangle
MAX_PARTS = 120  # into which a rectangle is divided to avoid branch points
MARGIN = 0.00137  # by which a rectangle is widened, since an eigenvalue may lie on its side
LEFT_OUT = 2.0**-8  # the share of a rectangle that is not searched round a branch point
FARTHEST = 1000  # times the guess or the natural size: the reach of a search that finds nothing
CUTS = (0.4871, 0.5393, 0.4517)  # shares of a side: a zero is unlikely to lie on any of them
DIFFERENCE = 2.0**-30  # the step of a difference quotient, beside the rectangle
ROUGH_DIFFERENCE = 2.0**-14  # the same in doubles, which keep about 36 bits
MAX_BEND = 1.5  # the change of the logarithm's slope along a segment, times its length
MAX_MISFIT = 0.25  # between the logarithm's change along a segment and the trapezoid rule
NOISE_DEPTH = 6  # halvings of a side after which the function is tested for rounding noise
CLUSTER = 2.0**-20  # zeros that are nearer than this, beside the rectangle, are found as one
CONTRACTION = 0.1  # of one correction beside the last, which rules out a step to another mode
