"""The numbers that steer the search. Its budgets of work are in `numeric/budgets.py`.

Each decides only which guesses are tried, and how soon. None bears on the digits of a result.
"""

# Relative sizes.
ROUNDING = 1e-9  # what a few operations in floats may leave of zero
STEP_TOLERANCE = 1e-6  # of a Runge-Kutta step; also what a coarse discretisation leaves of zero
SMALL = 2.0**-10  # a start so near to an end, or a change so small in a fit, makes no difference
CLOSE = 2.0**-6  # curves so close are one guess, and at this amplitude an equation is nearly linear
LARGE = 0.3  # of its range: as far as a function may move before a linear model of it fails

# Counts.
FEW = 3  # guesses of one kind before the next kind has its turn; nodes beyond those asked for
SEVERAL = 12  # the most guesses from one source, and the most steps of a fit
MOST_STEPS = 50  # of an iteration or a continuation that is getting anywhere
SAMPLES = 48  # at which a template is rated
SHOT_STEPS = 100  # for each node: a shot that needs more is stiff
MOST_POINTS = 2000  # of a run into an attractor, or a first mesh
