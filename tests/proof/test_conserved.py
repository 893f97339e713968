"""Lemma 8. Two halves that do not meet pass every other check, so it alone must refuse them."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest

from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import ONE, VARIABLE, call, function
from flintcore.proof.check.certificate import Conserved
from flintcore.proof.check.checker import check
from flintcore.proof.check.conserved import check_conserved
from flintcore.proof.check.equations import simplify, vector_field
from flintcore.proof.check.family import Family, sections_of
from flintcore.proof.write.invariants import first_integral
from tests.proof.candidates import Known, certificate_of
from tests.proof.test_defined import model_of, refusal

Y, SLOPE = function("y"), function("y", 1)
ENDS = "y(-inf) = -1", "y(inf) = 1", "y(0) = 0"
ENERGY = SLOPE**2 - (Y**2 - 1) ** 2
TINY = Fraction(1, 10**70)
BUMP = "step(1 - x^2) (1 - cosh(x)/exp(1)) + step(x^2 - 1) sinh(1) exp(-abs(x))"
KINK = model_of("y'' = 2 y^3 - 2 y", *ENDS)


@cache
def kink():
    return certificate_of(KINK, Known(KINK, {"y'(0)": 1}, "tanh(x)", (-8, 8)))


def with_integral(formula, state=SLOPE):
    return replace(kink(), conserved=Conserved(formula, state))


def test_the_certificate_that_the_others_vary():
    assert 1 in check(KINK, with_integral(ENERGY), 4).parameters["y'(0)"]
    assert refusal(check, KINK, replace(kink(), conserved=None), 4) == "shape"


def test_wells_of_unequal_depth_have_no_kink():
    model = model_of("y'' = 2 y^3 - 2 y + 10^-70 (1 - y^2)", *ENDS)
    energy = ENERGY - 2 * TINY * (Y - Y**3 / 3)
    assert refusal(check, model, with_integral(energy), 4) == "first-integral"


def test_friction_leaves_no_kink():
    model = model_of("y'' = 2 y^3 - 2 y + 10^-70 y'", *ENDS)
    assert refusal(check, model, with_integral(ENERGY), 4) == "first-integral"


@pytest.mark.parametrize("formula", [ONE, ENERGY**2, 1 / (ENERGY + 1)])
def test_an_integral_that_decides_nothing_or_may_jump(formula):
    assert refusal(check, KINK, with_integral(formula), 4) == "first-integral"


@pytest.mark.parametrize("formula", [ENERGY + VARIABLE, call("abs", ENERGY + 1), function("y", 2)])
def test_a_malformed_integral(formula):
    assert refusal(check, KINK, with_integral(formula), 4) == "shape"


@pytest.mark.parametrize(
    ("equation", "conditions", "solution", "state"),
    [
        ("y'' = y + 10^-70 step(1 - x)", ["y(0) = 1", "y(inf) = 0"], "exp(-x)", SLOPE),
        ("y'' = y + 10^-70 step(x + 1)", ["y(-inf) = 0", "y(0) = 1"], "exp(x)", SLOPE),
        ("y'' = y - step(1 - x^2)", ["y(-inf) = 0", "y(inf) = 0"], BUMP, SLOPE),
        ("y'' = 2 y^3 - 2 y", ENDS, "tanh(x)", function("y", 2)),
    ],
)
def test_it_needs_two_arcs_on_the_whole_line_and_a_state(equation, conditions, solution, state):
    model = model_of(equation, *conditions)
    span = (-8 * model.left.is_infinite, 8 * model.right.is_infinite)
    checked = check(model, certificate_of(model, Known(model, {}, solution, span)), 4).checked
    forged = replace(checked.certificate, conserved=Conserved(SLOPE**2 - Y**2, state))
    family = Family(model, forged, sections_of(model, forged), checked.links)
    assert refusal(check_conserved, family, family.reach) == "shape"


@pytest.mark.parametrize(
    ("equation", "is_conservative"),
    [
        ("y'' = sin(y) cos(y) + sqrt(2) sin(2 y)", True),
        ("y'' = y exp(-y^2) - y^3", True),
        ("y'' = y^2 y'", True),
        ("y'''' + y'' = y^2 - y", True),
        (["y'' = y (y^2 + z^2 - 1)", "z'' = z (y^2 + z^2 - 2)"], True),
        ("y'' = y^3 - y + y'", False),
        ("y'' = x y", False),
    ],
)
def test_the_search_for_an_integral(equation, is_conservative):
    model = model_of(equation, "y(0) = 0", "y(inf) = 0")
    field = vector_field(model.system)
    found = first_integral(field)
    assert (found is not None) == is_conservative
    if found is not None:
        assert found.leaves and not simplify(field.reduce(derivative(found))).leaves


def test_the_statement_says_which_of_two_limits_is_not_crossed():
    assert "y never crosses 1." in " ".join(str(check(KINK, kink(), 4)).split())
