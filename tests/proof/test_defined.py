"""A text must be defined at the solution as it was written, and each piece must be the true one.

Each certificate is a sound one for a problem that differs only in what folds away.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest

import flintcore as fc
from flintcore.expressions.graph import number
from flintcore.proof.check.checker import check
from flintcore.proof.check.hypotheses import Refused
from tests.proof.candidates import Known, certificate_of


def model_of(equation, *conditions):
    return fc.Problem(equation, conditions, variable="x").model


def refusal(call, *arguments):
    with pytest.raises(Refused) as caught:
        call(*arguments)
    return caught.value.hypothesis


@cache
def decay():
    """f = -exp(-x), with k = -1."""
    return certificate_of(model_of("f'' = f", "f ~ k + x", "f(inf) = 0"), {"k": -1}, accuracy=160)


@pytest.mark.parametrize(
    ("equation", "start", "limit"),
    [
        ("f'' = f", "f ~ k + x + 0 log(k)", "0"),
        ("f'' = f", "f ~ k + x (k + 1)/(k + 1)", "0"),
        ("f'' = f", "f ~ k + x + 0 sqrt(k + x)", "0"),
        ("f'' = f", "f ~ k + x", "0 sqrt(k)"),
        ("f'' = f + 0 log(k)", "f ~ k + x", "0"),
    ],
)
def test_a_part_that_folds_away_must_be_defined(equation, start, limit):
    assert refusal(check, model_of(equation, start, f"f(inf) = {limit}"), decay(), 4) == "defined"


def test_such_a_part_does_no_harm_where_it_is_defined():
    model = model_of("f'' = f + 0 log(-k)", "f ~ k + x k/k + 0 sqrt(x - k)", "f(inf) = 0")
    assert -1 in check(model, decay(), 4).parameters["k"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "start"),
    [
        ("f'' - f = (2 - 8x + 3x^2) exp(-2x)", "f'(0)/f(0) = 1"),
        ("f'' - f - f^2 = 0", "f'(0)/sqrt(f(0)) = 0"),
        ("f'' = f", "f ~ k + x + sin(x) log(k) - x log(k)"),
    ],
)
def test_no_proof_where_a_condition_has_no_value(equation, start):
    with pytest.raises((fc.NotProved, fc.NoSolution)):
        fc.certify(fc.Problem(equation, [start, "f(inf) = 0"]), digits=4)


@cache
def line(equation="y'' = 0"):
    """y = x - 1/2 on [0, 1]."""
    model = model_of(equation, "y(0) = -1/2", "y(1) = 1/2")
    return certificate_of(model, Known(model, {"y'(0)": 1}, "x - 1/2"))


@pytest.mark.parametrize(
    "right", ["y(1) + 0 log(-y(1)) = 1/2", "y(1) + 0 sqrt(y(0)) = 1/2", "y(1) + 0/y(1/2) = 1/2"]
)
def test_a_condition_at_a_regular_point(right):
    assert refusal(check, model_of("y'' = 0", "y(0) = -1/2", right), line(), 4) == "defined"


@pytest.mark.parametrize("text", ["y(1/2)/y(1/2)", "0 log(y(0))", "integral(1 + 0 sqrt(y))"])
def test_a_quantity(text):
    problem = fc.Problem("y'' = 0", ["y(0) = -1/2", "y(1) = 1/2"], variable="x")
    proof = check(problem.model, line(), 4)
    assert refusal(proof.enclose, problem.functional(text)) == "defined"


def test_a_piece_that_is_not_the_true_one():
    """The step is 1 on part of the interval, but the certificate takes it to be 0 throughout."""
    model = model_of("y'' = step(x - 3/4)", "y(0) = -1/2", "y(1) = 1/2")
    [arc] = line().arcs
    switch = model.equations[0].args[1].args[1].args[0]
    for signs in (((switch, -1),), ()):
        forged = replace(line(), arcs=(replace(arc, signs=signs),))
        assert refusal(check, model, forged, 4) == "pieces"


def test_a_cut_beside_the_true_one():
    model = model_of("y'' = 2 step(x - 1/2)", "y(0) = 0", "y(1) = 1/4")
    true = certificate_of(model, Known(model, {"y'(0)": 0}, "max(x - 1/2, 0)^2"))
    assert 0 in check(model, true, 4).parameters["y'(0)"]
    moved = replace(true, cuts=(number(Fraction(1, 2) + Fraction(1, 10**40)),))
    assert refusal(check, model, moved, 4) == "pieces"


def test_the_links_must_reach_the_end():
    [arc] = line().arcs
    assert len(arc.steps) > 1
    model = model_of("y'' = 0", "y(0) = -1/2", "y(1) = 1/2")
    short = replace(line(), arcs=(replace(arc, steps=arc.steps[:-1]),))
    assert refusal(check, model, short, 4) == "cover"


def test_a_point_must_lie_in_the_domain():
    problem = fc.Problem("y'' = 0", ["y(0) = -1/2", "y(1) = 1/2"], variable="x")
    wider = fc.Problem("y'' = 0", ["y(-1) = 0", "y(inf) = 0"], variable="x")
    proof = check(problem.model, line(), 4)
    for text in ("y(-1/2)", "y(1.001)", "y(inf)"):
        assert refusal(proof.enclose, wider.functional(text)) == "cover"


def test_a_divisor_that_cancels_only_in_the_variable_of_the_arc():
    model = model_of("y'' = (x - 1/2)/(-1/2 + x) - 1", "y(0) = -1/2", "y(1) = 1/2")
    moved = replace(line(), arcs=(replace(line().arcs[0], start=Fraction(3)),))
    assert not check(model, moved, 4).is_defined


@pytest.mark.parametrize("limit", ["f(inf) + sign(f(inf)) = 1", "f(inf) = step(f(inf) - 2)"])
def test_a_limit_inside_a_jump_is_not_taken_for_linear(limit):
    with pytest.raises(fc.Unsupported, match="condition at infinity"):
        model_of("f'' = f - 1", "f(0) = 0", limit)


def test_a_refusal_says_what_the_variable_of_its_arc_is():
    model = model_of("y'' = 10^-90/(x - 1/2)", "y(0) = -1/2", "y(1) = 1/2")
    moved = replace(line(), arcs=(replace(line().arcs[0], start=Fraction(3)),))
    with pytest.raises(Refused, match=r"near 3[.\d]* in s, where x = (s - 3|-3 \+ s)"):
        check(model, moved, 4)
