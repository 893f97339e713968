"""How arcs, formulas and sizes must fit together. Each forgery breaks one rule."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest
from flint import arb, arb_mat

import flintcore as fc
from flintcore.expressions.graph import ONE, VARIABLE, _node, call, function, number, symbol
from flintcore.expressions.model import Functional, Integral, PointValue
from flintcore.proof.check.certificate import Effort
from flintcore.proof.check.checker import check
from flintcore.proof.check.contraction import _solved
from tests.proof.candidates import Known, certificate_of
from tests.proof.test_defined import decay, line, model_of
from tests.proof.test_hypotheses import with_arc, with_block, with_step

LINE = model_of("y'' = 0", "y(0) = -1/2", "y(1) = 1/2")
DECAY = model_of("f'' = f", "f ~ k + x", "f(inf) = 0")
RAMP = model_of("y'' = 2 step(x - 1/2)", "y(0) = 0", "y(1) = 1/4")
HALF = number(Fraction(1, 2))


def refuses(reason, model, certificate):
    with pytest.raises(fc.NotProved, match=reason):
        check(model, certificate, 4)


@cache
def ramp():
    return certificate_of(RAMP, Known(RAMP, {"y'(0)": 0}, "max(x - 1/2, 0)^2"))


def test_a_remainder_excludes_a_fractional_power():
    """f = 1 + x^(3/2) has no slope at 0, but is not k + O(x^2)."""
    true, false = (
        model_of("f'' = 3/(4 sqrt(x))", f"f = k + O(x^{power})", "f(1) = 2")
        for power in ("(3/2)", "2")
    )
    certificate = certificate_of(true, Known(true, {"k": 1}, "1 + x^(3/2)"))
    assert 1 in check(true, certificate, 4).parameters["k"]
    refuses("start-conditions", false, certificate)


def test_the_zero_function_is_no_eigenfunction():
    """With the normalisation E = 5 it would make 5 an eigenvalue."""
    model = model_of("y'' + E y = 0", "y(0) = 0", "y(1) = 0")
    candidate = Known(model, {"E": 5}, "0 x", normalisation=Functional(symbol("E") - 5))
    refuses("non-trivial", model, certificate_of(model, candidate))


def test_a_function_outside_the_table():
    """Read as cosh far out, and as a square root at R, this centre would fit any orbit."""
    forged = (_node("call", (number(4),), "sqrt") - call("cosh", 4)) * call("exp", -VARIABLE)
    refuses("a function is unknown", DECAY, with_block(decay(), centre=(forged, forged)))


@pytest.mark.parametrize("effort", [Effort(1, 20), Effort(64, 1), Effort(2**20, 2**16)])
def test_an_effort_out_of_range(effort):
    refuses("too large or too small", LINE, with_step(line(), 0, fine=effort))


@pytest.mark.parametrize(
    "forge",
    [
        lambda x: replace(x, cuts=()),
        lambda x: replace(x, arcs=(replace(x.arcs[0], signs=((function("y"), 1),)), x.arcs[1])),
        lambda x: replace(x, cuts=(ONE,)),
        lambda x: replace(x, cuts=(HALF + symbol("c"),)),
        lambda x: replace(x, candidate=(Fraction(1),), reach=(Fraction(1),)),
        lambda x: replace(x, arcs=(replace(x.arcs[0], direction=2), x.arcs[1])),
        lambda x: replace(x, arcs=(replace(x.arcs[0], steps=()), x.arcs[1])),
        lambda x: replace(x, arcs=(replace(x.arcs[0], signs=x.arcs[0].signs * 2), x.arcs[1])),
        lambda x: replace(x, arcs=(replace(x.arcs[0], signs=((VARIABLE - HALF, 0),)), x.arcs[1])),
    ],
)
def test_malformed_arcs(forge):
    refuses("the arcs are malformed", RAMP, forge(ramp()))


def test_a_parameter_with_no_reach():
    refuses("the arcs are malformed", DECAY, replace(decay(), reach=(Fraction(0),)))


def test_an_infinite_end_with_no_block():
    refuses("needs a block", DECAY, with_arc(decay(), block=None))


def test_a_series_at_a_cut():
    first, second = ramp().arcs
    forged = replace(second, opening=decay().arcs[0].opening)
    refuses("must begin at an end", RAMP, replace(ramp(), arcs=(first, forged)))


def test_an_order_that_changes_at_a_cut():
    model = model_of("step(x - 1/2) y'' + y' = 0", "y(0) = 0", "y(1) = 1/4")
    refuses("order of the equations is lower", model, ramp())


def test_a_derivative_that_jumps_has_no_value_at_the_cut():
    with pytest.raises(fc.NotProved, match="may jump"):
        check(RAMP, ramp(), 4).enclose(Functional(symbol("a"), (("a", PointValue("y", 2, HALF)),)))


@pytest.mark.parametrize(
    ("formula", "term", "reason"),
    [
        (symbol("a"), PointValue("y", 0, VARIABLE), "more than parameters"),
        (symbol("a"), PointValue("z", 0, HALF), "unknown quantity"),
        (symbol("a"), Integral(function("y") * symbol("c")), "unknown quantity"),
        (symbol("a") + symbol("b"), PointValue("y", 0, HALF), "free name"),
        (call("exp", symbol("a") * 10**8), PointValue("y", 0, ONE), "no bound"),
    ],
)
def test_a_malformed_quantity(formula, term, reason):
    with pytest.raises(fc.NotProved, match=reason):
        check(LINE, line(), 4).enclose(Functional(formula, (("a", term),)))


def test_the_bound_of_a_fixed_point_needs_a_contraction():
    assert _solved(arb_mat([[0.5]]), arb_mat([[1]]))[0] > arb(2)
    with pytest.raises(fc.NotProved, match="start-contraction"):
        _solved(arb_mat([[1]]), arb_mat([[1]]))
