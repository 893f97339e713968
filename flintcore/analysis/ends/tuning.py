"""The numbers that steer the expansions at the ends, and their use as conditions.

The error of a series is measured by its defect, so none of these decides that a digit is right.
A depth is the logarithm of s.
"""

ROUGH_BITS = 32  # with which modes are told apart, and that coefficients have to spare
SMALLEST_BITS = 512  # below 1, of a coefficient in any units whose square is still a float
DECIMALS = 11  # to which orders of size and depths are compared

# Lengths.
FEW_TERMS = 8  # that every series has to spare, and that are found one by one in Python
BITS_PER_TERM = 3  # of a divergent series: the cut is then half again as far as the nearest one
CONVERGENT_TERMS = 0.4  # times bits^0.8: more would cost more than the Taylor steps that they save
MOST_RAMIFICATION = 12  # a power with a larger denominator is treated as an irrational one

# Weights. A series keeps the square of a decaying exponential, and at most the eighth power of an
# irrational power or a logarithm. Products cost far more than in proportion to their number.
MOST_WEIGHT, EXPONENTIAL_WEIGHT = 8, 3
BITS_OF_HARMONICS = 70  # over the bits, the weight of an oscillation: each period costs steps
# Likewise of an irrational power, up to a limit: there a distant cut costs little.
BITS_OF_POWERS, MOST_POWER_WEIGHT = 400, 2.5
MOST_WAVES = 6  # oscillating parts, beyond which a limit is cheaper to impose at a cut
MOST_MONOMIALS = 120  # in a solution, beyond which its expansion is given up

# Newton's method. A correction may be larger than all before it, as where a resonance brings a
# logarithm. If that happens more often, the leading terms are wrong.
MOST_RISES = 4
UNCHECKED_ROUNDS = 2  # the first corrections may hold terms that the next ones cancel

# Cuts.
CUT_BITS = 4  # by which a series may be more accurate at its cut than was asked
DEPTH_TOLERANCE = 0.01  # to which a cut is placed where the error falls faster than that
FARTHEST = 200.0  # the depth, below zero, that stands for the reach of a series that terminates
DEFECT_BITS = 10  # by which the defect of a power series exceeds its error, as a derivative does
FIRST_GROWTH = 16  # e-foldings or radians of a stated behaviour up to a first cut, as floats allow

# A mode is read from a rough solution where it is this share of the largest value: clear of that
# solution's error, and small enough for its series.
VISIBLE = 2.0**-7
FIT_STEPS = 8  # of the Gauss-Newton method, which needs only three bits of each amplitude
FURTHER = 2.0  # the depth by which a cut may lie further out, if products of modes then drop out
