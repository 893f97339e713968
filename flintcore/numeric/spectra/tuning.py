"""The tuning numbers of real spectra, each with its reason."""

# Precision
BITS = 256  # of the work that precedes the shots; numbers that agree to so many bits are one
GUARD_BITS = 12  # cover the rounding errors of a series, and of a row of cells
FINER_BITS = 16  # an eigenfunction's shots have so many more, and a check of a shot half as many
PAIR_BITS = 94  # what double-doubles keep of a series whose terms cancel by exp(8)
MOST_COMPILED_BITS = 1600  # beyond this, FLINT's products beat the kernel's on long coefficients
ROUNDING = 1e-9  # relative differences of floats below this are not trusted
SIGN_NOISE = 1e-4  # of an eigenfunction's peak: a smaller value in floats has no sign

# The survey of a potential
SAMPLES = 16  # between two landmarks; all that is narrower has a landmark of its own
OCTAVES = 128  # of the distance that are sampled towards an open end, ever more sparsely
MOST_SAMPLES = 3000  # a periodic potential has no end of minima
RESOLVED = 0.05  # a minimum's rise between samples, over their distance^-2, that binds no level
MANY_SCALES = 2**12  # a lesser ratio of lengths costs lambda's scale fewer bits than a shot has
TINY = 1e-150  # guesses are bisected in asinh(lambda / this), so that no scale is assumed
MOST_BREAKS = 200  # of one switch that become landmarks; cells find the others by halving
SPAN_E_FOLDS = 6  # by which an eigenfunction has died away at the edges of its plot

# Ends
END_BITS = 512  # a term of a coefficient that cancels to so many bits is taken to be zero
SAME = 1e-12  # exponents are compared to this
MOST_DOUBLINGS = 18  # of log d, before the coefficients have reached their limits
STRIDE = 8  # octaves to which the length of a tail's first panel matters: guard bits cover them
STALLED = 0.99  # a gap from a limit that keeps this share over a stride has not begun to close
MARGIN = 0.01  # of a rate's leading term, which covers its later terms in a bound on the solution
STEEPEST = 8  # exp(-s^this) bounds a solution whose rate is larger still, such as an exponential

# Ends that have no expansion
FAR = 512, 32, 8  # octaves of the distance that are tried in turn: exp(exp(x)) is soon out of range
SETTLED = 1e-4  # of its size, the most that a coefficient with a limit may still change there
PLAIN_DECAY = 1 / 16  # a lesser power of the distance may be a logarithm in disguise

# Cells
BITS_PER_TERM = 1.7  # that a cell's series must gain, for the cost of a shot to be near its least
RADIANS_BETWEEN_SIGNS = 2.7  # less than pi, so that no two zeros lie between two signs
INSET_BITS = 60  # a cell is checked this far inside its edges, since a switch may lie on them
MOST_CELLS = 20_000  # in one shot; also the most levels below `near`, and e-folds down a tail

# The search by Prüfer's angle
SEARCH_BITS = 28  # of a first shot: with the guard bits and cancellation, doubles still hold it
MOST_SEARCH_BITS = 3584  # levels that agree to more are not told apart
RESOLUTION_BITS = 18  # by which a shot's rounding is finer than the distances that it must tell
SETTLED_BITS = 7  # a level is isolated when its bracket is this much less than the gap to the next
THRESHOLD_BITS = 64  # a level nearer to the continuum than this, in lambda's scale, is not sought
MOST_SHOTS = 400  # for one level: enough to part a cluster at the most bits

# The symbol, and the intervals that it places
LARGEST = 1e45  # the range of |lambda| over its unit that is examined, as is the reciprocal
UNIT_OCTAVES = 200  # on each side of 1, in which the unit of length is sought: beyond any in nature
RATE_NOISE = 1e-7  # of a multiple rate in floats, beside the largest
RATIO = 16  # by which an interval with no level to be expected is longer than the next
CLEAR_E_FOLDS = 8  # from a singular end, beyond which the coefficients may be frozen
NEAR_E_FOLDS = 0.25  # from a singular end, within which a well holds no deep level
FIRST_PHASE = 0.2  # radians of oscillation, short of which no level is to be expected
SHARE = 0.77  # of the way to a continuum that one interval may go; no round number, as levels are
NEAREST = 2.0**-36  # of the size of a threshold: floats find no level nearer to the continuum
MOST_AT_ONCE = 8  # levels in one interval, which keeps its rectangle or matrix small
LONGEST_GAP = 40  # the levels that the symbol expects, with no real one among them
MOST_LEVELS = 2000  # since all those below a level must be found too

# The pencil
PENCILS = (13, 10), (18, 14)  # two that must agree: the degree, and the e-folds to a cut-off
RADIANS = 5  # or e-folds, across one element, which the lesser degree resolves to `AGREEMENT`
AGREEMENT = 1e-3  # of two eigenvalues, beside their interval; also of an element and the domain
MOST_ROWS = 1500  # of a dense matrix, whose eigenvalues then take seconds
