"""The tuning numbers of real spectra, each with its reason."""

# Precision
BITS = 256  # of the work that precedes the shots; points that agree to so many bits are one
GUARD_BITS = 12  # cover the rounding errors of a series, and of a row of cells
FINER_BITS = 16  # an eigenfunction's shots have so many more, and a check of a shot half as many
PAIR_BITS = 94  # what double-doubles keep of a series whose terms cancel by exp(8)
MOST_COMPILED_BITS = 1600  # beyond this, FLINT's products beat the kernel's on long coefficients

# Cells
BITS_PER_TERM = 1.7  # that a cell's series must gain, for the cost of a shot to be near its least
RADIANS_BETWEEN_SIGNS = 2.7  # less than pi, so that no two zeros lie between two signs
MOST_CELLS = 20_000  # in one shot; also the most levels below `near`, and e-folds down a tail

# The search
SEARCH_BITS = 28  # of a first shot: with the guard bits and cancellation, doubles still hold it
MOST_SEARCH_BITS = 3584  # levels that agree to more are not told apart
RESOLUTION_BITS = 18  # by which a shot's rounding is finer than the distances that it must tell
SETTLED_BITS = 7  # a level is isolated when its bracket is this much less than the gap to the next
THRESHOLD_BITS = 64  # a level nearer to the continuum than this, in lambda's scale, is not sought
MOST_SHOTS = 400  # for one level: enough to part a cluster at the most bits
