"""A finite end in a logarithmic chart. Each forgery is a sound certificate of another problem."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest

import flintcore as fc
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import PI, VARIABLE, ZERO, function, number, substitute
from flintcore.proof.check.charts import ArcVariable, as_limit
from flintcore.proof.check.checker import check
from flintcore.proof.check.family import Family, sections_of
from tests.proof.candidates import Known, certificate_of, exact, formula
from tests.proof.test_defined import model_of, refusal

EQUATION = "y'' = 1/x"


@cache
def genuine():
    """y = x log x on (0, 1]."""
    model = model_of(EQUATION, "y(0) = 0", "y(1) = 0")
    return certificate_of(model, Known(model, {"y'(1)": 1}, "x log(x)"))


@pytest.mark.parametrize("order", range(5))
@pytest.mark.parametrize(("edge", "direction"), [(3, 1), (-1, -1)])
def test_derivatives_and_places_in_the_chart(order, edge, direction):
    chart = ArcVariable(number(1), direction, Fraction(2), (), number(edge))
    true, place = formula("sin(x) x^2"), number(1 + Fraction(direction, 3))
    nodes, moved = {}, chart.local(true)
    for n in range(order + 1):
        nodes[function("y", n)], moved = moved, derivative(moved)
    for _ in range(order):
        true = derivative(true)
    local = substitute(chart.local(function("y", order)), nodes)
    here = {VARIABLE: chart.position(place)}
    assert exact(substitute(local, here) - substitute(true, {VARIABLE: place})) == 0
    assert exact(substitute(derivative(chart.local(VARIABLE)) - direction * chart.speed, here)) == 0


@pytest.mark.parametrize("turns", range(-2, 6))
def test_the_addition_theorem_keeps_each_value(turns):
    chart = ArcVariable(number(-9), 1, Fraction(0), (), Fraction(turns, 2) * PI)
    true = formula("sin(x) + 2 cos(3 x) + 4 tan(pi - x) + sin(x^2) + cos(x/2) + sin(2 x + 1)")
    local = substitute(chart.local(true), {VARIABLE: chart.position(number(-5))})
    assert exact(local - substitute(true, {VARIABLE: number(-5)})) == 0


def test_only_a_function_that_equals_a_number_is_a_limit():
    y, slope = function("y"), function("y", 1)
    assert as_limit(2 * y - 1).value is number(Fraction(1, 2))
    assert not any(map(as_limit, (slope, y * y, y + slope, y - VARIABLE, VARIABLE, ZERO)))


def test_the_certificate_that_the_others_vary():
    proof = check(model_of(EQUATION, "y(0) = 0", "y(1) = 0"), genuine(), 4)
    assert 1 in proof.parameters["y'(1)"] and proof.nodes in (0, None)
    assert proof.isolation is None and proof.approach == ()


@pytest.mark.parametrize(
    ("conditions", "hypothesis"),
    [
        (["y(0) = 10^-60"], "tail-limit"),
        (["y(0) = 0", "y'(0) finite"], "tail-integral"),
        (["y(0) + 0 log(y(0)) = 0"], "defined"),
        (["y ~ x"], "shape"),
        (["y(0)^3 + y(0) = 1"], "shape"),  # an equation more, since the block does not meet it
    ],
)
def test_conditions_that_the_solution_does_not_meet(conditions, hypothesis):
    assert refusal(check, model_of(EQUATION, *conditions, "y(1) = 0"), genuine(), 4) == hypothesis


def test_an_infinite_value_or_integral_is_not_enclosed():
    problem = fc.Problem(EQUATION, ["y(0) = 0", "y(1) = 0"], variable="x")
    proof = check(problem.model, genuine(), 4)
    for text in ("y'(0)", "integral(y'')"):
        assert refusal(proof.enclose, problem.functional(text)) == "tail-integral"


def test_an_arc_that_leads_away_from_its_end():
    """With a cut at -c, the arc has the same equation, but lies outside the domain."""
    model = model_of("y'' = y/x^2", "y(0) = 0", "y(1) = 1")
    true = certificate_of(model, Known(model, {}, "x^((1 + sqrt(5))/2)"))
    forged, links = replace(true, cuts=(-true.cuts[0],)), check(model, true, 4).checked.links
    with pytest.raises(fc.NotProved, match="leads away"):
        Family(model, forged, sections_of(model, forged), links)


def test_a_block_at_a_cut():
    outer, inner = genuine().arcs
    forged = replace(genuine(), arcs=(outer, replace(outer, direction=-1)))
    assert inner.block is None
    assert refusal(check, model_of(EQUATION, "y(0) = 0", "y(1) = 0"), forged, 4) == "shape"
