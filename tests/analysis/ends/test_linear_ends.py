"""Regular singular ends of linear systems, and their series against Arb's special functions."""

from fractions import Fraction

import pytest
from flint import acb, arb

from flintcore.analysis.ends.linear.frobenius import Frobenius
from flintcore.analysis.ends.linear.singularity import regular_singular
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, call, function, symbol
from flintcore.support.runtime import working_precision

X, K = VARIABLE, symbol("k")
STATES = (function("y"), function("y", 1))


def end_of(of_y, of_slope=ZERO, place=ZERO, side=-1):
    return regular_singular(((ZERO, ONE), (of_y, of_slope)), STATES, place, side)


@pytest.mark.parametrize(
    ("entry", "place", "kind"),
    [
        (K + X, ZERO, "ordinary"),
        (K + 2 / X**2, ZERO, 1),
        (1 / call("sin", X) ** 2, ZERO, 1),
        (K / (1 - X**2) ** (ONE / 3), ONE, Fraction(1, 3)),
        (1 / X**3, ZERO, None),
        (K + call("log", 1 - X), ONE, None),
        (K / X**2, "inf", 1),
        (K + 1 / X**2, "inf", None),
        (K + 1 / call("cosh", 3 * X) ** 2, "inf", 2),
        (K + call("tanh", X), "inf", 2),
        (K + X * call("exp", -X), "inf", None),
    ],
)
def test_kinds_of_end(entry, place, kind):
    end = end_of(entry, place=place, side=1)
    assert (end and ("ordinary" if end.is_ordinary else end.step)) == kind


@pytest.mark.parametrize(("number", "order"), [(arb, arb(0.75)), (acb, acb(0.75, 2))])
def test_bessels_equation_with_its_order_as_a_parameter(number, order):
    with working_precision(200):
        end = end_of(K**2 / X**2 - 1, -1 / X)
        recurrence = Frobenius(end, 150, number).at({K: order})
        series = recurrence.solution(order, reach=0.5)
        y, _ = series.state(arb(0.5))
        true = number(0.5).bessel_j(order) * (order + 1).gamma() * 2**order
        assert isinstance(y, number) and abs(y - true) < 1e-44
        local = recurrence.local([(series, number(1))], 140)
        assert abs(local.value(STATES[0], arb(0.5)) - true) < 1e-40
        assert local.limit(STATES[0]) == 0 and local.limit(STATES[1]) is None


def test_a_logarithm_and_a_resonance_without_one():
    with working_precision(120):
        frobenius = Frobenius(end_of(K**2 / X**2 - 1, -1 / X), 90, arb)
        assert frobenius.at({K: arb(1)}).solution(arb(-1)) is None
        series = frobenius.at({K: arb(0.5)}).solution(arb(-0.5), reach=1.0)
        assert abs(series.state(arb(1))[0] - arb(1).cos()) < 1e-25


def test_long_coefficients():
    # Legendre's equation in the angle has the solution cos(x) for k = 2.
    with working_precision(700):
        end = end_of(-K, -1 / call("tan", X))
        series = Frobenius(end, 640, arb).at({K: arb(2)}).solution(arb(0), reach=0.75)
        assert abs(series.state(arb(0.75))[0] - arb(0.75).cos()) < arb(2) ** -620
