"""The tuning numbers of the search for features, each with its reason."""

BITS = 256  # of the enclosures: well above the accuracy of a point, since a square may be expanded
OCTAVES = 400  # distances from 2^-400 to 2^400 are searched, which holds any SI size
LOCATED_BITS = 100  # the relative accuracy of a point
RESOLUTION = 2.0**-44  # the relative distance within which two floats are one point
MOST_ZEROS = 64  # a part with more oscillates; a polynomial of higher degree is bisected instead
MOST_PIECES = 1000  # of a bisection, which never ends if a function oscillates or cancels for ever
STEEP = 8  # a power with this exponent changes as an exponential does
SHARE = 4  # a feature is as wide as a coefficient needs for 1/4 of its change
SPIKE = 1 / 32  # of the distance between two features of an oscillation: a mesh sees wider ones
THIN = 2.0**-8  # the share of the domain below which a change at an end is a layer
