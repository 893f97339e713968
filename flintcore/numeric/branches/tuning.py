"""The numbers that steer the tracing of a branch. Those of one step are collocation's."""

from flintcore.numeric.collocation.tuning import LONGEST_STEP

BRANCH_BITS = 30  # of the curves along a branch: close folds must stand clear of their error
SWEEP_BITS = 22  # of the curves of a sweep, which only have to lead to the next value
NOISE = 2.0**-26  # of a slope, an imperfection, or the part of an eigenvector in a random one
DIFFERENCE = 2.0**-18  # of arclength, for a difference quotient; so near, a bound is reached
COINCIDENT = LONGEST_STEP * 2.0**-9  # a turn within so short a step of a branch point is its own
OVERSHOOT = 1.15  # times the distance to a crossing, so that a step passes one but not two
STEPS_AHEAD = 3  # a crossing that lies further is not looked for
RADIANS = 3.0  # of oscillation in one interval, which leaves a null vector about ten digits
BRANCH_STEPS = 600  # in one direction, before a branch counts as endless
ON_TANGENT = 1 / 8  # of the way that a parameter has moved: how far it may be from its tangent
