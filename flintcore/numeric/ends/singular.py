"""The former names of the fallback, until their callers have moved."""

from flintcore.numeric.ends.end import EndKind


class SingularEnd(EndKind):
    pass


class InfiniteEnd(EndKind):
    pass


singular_end = SingularEnd
