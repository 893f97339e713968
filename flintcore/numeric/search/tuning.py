"""The numbers that steer the search, beside those of collocation.

Each decides only which guesses are tried, and how soon. None bears on the digits of a result.
The budgets of work are in `numeric/budgets.py`.
"""

# Relative sizes.
NOISE = 1e-9  # what a few operations in floats may leave of zero
STEP_TOLERANCE = 1e-6  # of a Runge-Kutta step; also what a coarse discretisation leaves of zero
SMALL = 2.0**-10  # a start so near to an end, or a change so small in a fit, makes no difference
CLOSE = 2.0**-6  # curves so close are one guess, and at this amplitude an equation is nearly linear
LARGE = 0.3  # of its range: as far as a function may move before a linear model of it fails

# Counts.
FEW = 3  # guesses of one kind before the next kind has its turn; nodes beyond those asked for
SEVERAL = 12  # the most guesses from one source
SAMPLES = 48  # at which a template is rated; also the steps of a shot that are taken at once
SHOT_STEPS = 100  # for each node: a shot that needs more is stiff
MOST_POINTS = 2000  # of a run into an attractor, or a first mesh
BISECTION_BITS = 8  # that one bisection between shots gains

# Others.
MOST_OCTAVES = 160  # from 1, of a length or a height: its sixth power is still a float
SETTLED_LENGTHS = 8.0  # beyond which a template has settled
UNLIKE = 0.75  # of their sizes: a solution so far from a guess has another shape
RANKED_DIGITS = 4  # two numbers in floats that agree to so many do not decide the order
BOLDNESS = 4.0  # times the usual turn in a step of a homotopy, of which only the end matters
