"""Numbers that depend on a solution, to the digits asked: integrals, and formulas in values."""

from flint import acb, arb

from flintcore.errors import InputError
from flintcore.expressions.evaluation import BALLS, COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import is_real, symbol
from flintcore.expressions.model import Functional
from flintcore.numbers.values import Estimate
from flintcore.numeric.accuracy import FellShort, Measured, to_digits
from flintcore.numeric.definedness import check_quantity, measured_terms
from flintcore.numeric.trajectory import Trajectory
from flintcore.series.floats import Breakdown
from flintcore.support.frozen import LazyIntegrals
from flintcore.support.runtime import working_precision


def measure(trajectory: Trajectory, functional: Functional, bits: int) -> Measured:
    """The formula in ball arithmetic, which carries the errors of its terms into its own."""
    terms, formula = measured_terms(trajectory, functional, bits), functional.formula
    if formula.op == "symbol":
        return terms[formula.data]
    with working_precision(2 * bits):
        leaves = {symbol(name): each.ball() for name, each in terms.items()}
        if formula.is_complex or any(isinstance(each, acb) for each in leaves.values()):
            complex_leaves = {leaf: acb(each) for leaf, each in leaves.items()}
            value: arb | acb = evaluate([formula], COMPLEX_BALLS, complex_leaves)[0]
            value = value.real if is_real(formula) and value.imag.contains(0) else value
        else:
            [value] = evaluate([formula], BALLS, leaves)
        if not value.is_finite():
            raise InputError(
                "the formula is not defined at this solution; check its denominators and roots"
            )
        return Measured.of_ball(value)


def estimate(trajectory: Trajectory, functional: Functional, digits: int, label: str) -> Estimate:
    """`label` names the number in a message."""
    try:
        check_quantity(trajectory, functional)
    except Breakdown as failure:
        raise FellShort(str(failure), None).error(label, None) from None
    try:
        return to_digits(lambda bits: {"": measure(trajectory, functional, bits)}, digits)[""]
    except FellShort as short:
        raise short.error(label, short.estimates().get("")) from None


class Integrals(LazyIntegrals[Estimate]):
    """Reading one that has no finite value raises `Divergent`."""

    def __init__(self, trajectory: Trajectory, digits: int) -> None:
        super().__init__(name for name, _ in trajectory.model.integrals)
        self._trajectory, self._digits = trajectory, digits

    def _compute(self, name: str) -> Estimate:
        functional = Functional.of_term(name, self._trajectory.model.integral(name))
        return estimate(self._trajectory, functional, self._digits, f"the integral {name}")
