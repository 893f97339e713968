"""Numbers that depend on a solution, to the digits asked: integrals, and formulas in values."""

from collections.abc import Iterator, Mapping

from flint import acb, arb

from flintcore.errors import InputError, UnknownName
from flintcore.expressions.evaluation import BALLS, COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import is_real, symbol
from flintcore.expressions.model import Functional
from flintcore.numbers.values import Estimate
from flintcore.numeric.accuracy import FellShort, Measured, to_digits
from flintcore.numeric.definedness import check_quantity, measured_terms
from flintcore.numeric.trajectory import Trajectory
from flintcore.series.floats import Breakdown
from flintcore.support.limits import brief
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


class Integrals(Mapping[str, Estimate]):
    """Each is computed when first read. Reading one with no finite value raises `Divergent`."""

    def __init__(self, trajectory: Trajectory, digits: int) -> None:
        self._trajectory, self._digits = trajectory, digits
        self._integrands = dict(trajectory.model.integrals)
        self._values: dict[str, Estimate] = {}

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._integrands:
            known = ", ".join(self) or "none"
            raise UnknownName(f"the problem has no integral {brief(name)}; it has {known}")
        if name not in self._values:
            functional = Functional(symbol(name), ((name, self._trajectory.model.integral(name)),))
            label = f"the integral {name}"
            self._values[name] = estimate(self._trajectory, functional, self._digits, label)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._integrands

    def __iter__(self) -> Iterator[str]:
        return iter(self._integrands)

    def __len__(self) -> int:
        return len(self._integrands)

    def __repr__(self) -> str:
        return f"<integrals: {', '.join(self) or 'none'}>"
