"""A `Solution` as the writer of a certificate asks for it: its values, to any accuracy."""

import math
from contextlib import suppress
from fractions import Fraction
from functools import partial

from flintcore.analysis.ends.scales import NeedsRoot, Undecided
from flintcore.api.solution import Solution
from flintcore.errors import Divergent, InputError, LimitReached, NoSolution
from flintcore.expressions.graph import Expr, function, number, symbol
from flintcore.expressions.model import Functional, PointValue
from flintcore.numeric.about import About
from flintcore.numeric.accuracy import FellShort, to_digits
from flintcore.numeric.ends.tail import LocalTail
from flintcore.numeric.measuring import estimate
from flintcore.numeric.refine.refined import RefinedTrajectory
from flintcore.numeric.spectra import Eigensolution
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.candidate import samples
from flintcore.proof.write.expansions import powers_of
from flintcore.proof.write.tuning import ROUGH_BITS
from flintcore.series.floats import Breakdown, to_fraction

_ROUGH_DIGITS = 20  # at which a quantity is told from zero, if more are not asked for


class Estimated:
    """The solution that `solve` has found. It is refined where it is, with no new search."""

    def __init__(self, solution: Solution, digits: int) -> None:
        self._trajectory, self._digits = solution._trajectory, max(digits, _ROUGH_DIGITS)
        self.names = tuple(solution.parameters)
        level = self._trajectory
        self.normalisation = level.normalisation()
        # Whether it has an amplitude that the problem does not state.
        self.is_normalised = isinstance(level, Eigensolution) and not level.has_stated_size

    def parameters(self, bits: int) -> dict[str, Fraction]:
        digits = math.ceil(bits * math.log10(2))
        try:
            finer = to_digits(self._trajectory.parameters, digits)
        except (FellShort, LimitReached, NoSolution):
            raise _unreached(bits) from None
        return {name: Fraction(number.value) for name, number in finer.items()}

    def value(self, node: Expr, place: Expr, bits: int) -> Fraction:
        name, order = node.data
        # A level in a tight cluster has no rough values, only accurate ones.
        for working in (bits, 2 * bits, 4 * bits):
            with suppress(Breakdown, LimitReached, NoSolution):
                return to_fraction(self._trajectory.value(name, order, place, working).value)
        raise _unreached(bits)

    def estimate(self, quantity: Functional) -> Fraction:
        try:
            return Fraction(estimate(self._trajectory, quantity, self._digits, "it").value)
        except (Divergent, InputError, LimitReached, NoSolution):
            return Fraction(0)

    def powers(
        self, expr: Expr, side: int, origin: Fraction, bits: int, depth: int
    ) -> dict[Fraction, Fraction] | None:
        own = self._trajectory.system if isinstance(self._trajectory, About) else self._trajectory
        with suppress(Breakdown, LimitReached, NoSolution, Undecided, NeedsRoot):
            tail = own.series(bits).tails.get(side) if isinstance(own, RefinedTrajectory) else None
            if isinstance(tail, LocalTail):
                return powers_of(tail.solution, expr, origin, depth)
        return None

    def span(self) -> tuple[Fraction, Fraction]:
        return self._trajectory.span()


class Rescaled(Estimated):
    """An eigenfunction that is 1 where it is largest, for when its norm cannot be proved."""

    def __init__(self, solution: Solution, digits: int) -> None:
        super().__init__(solution, digits)
        self._node = function(solution.problem.model.functions[0])
        size = partial(super().value, self._node, bits=ROUGH_BITS)
        self._peak = max(map(number, samples(self)), key=lambda place: abs(size(place)))
        term = PointValue(self._node.data[0], 0, self._peak)
        self.normalisation = Functional(symbol("peak") - 1, (("peak", term),))

    def value(self, node: Expr, place: Expr, bits: int) -> Fraction:
        return super().value(node, place, bits) / super().value(self._node, self._peak, bits)


def _unreached(bits: int) -> Refused:
    digits = math.ceil(bits * math.log10(2))
    return Refused("width", f"that needs a candidate of {digits} digits, which solve did not reach")
