"""Lemma 9 on problems whose solutions are known, so that no search shields the checker."""

from functools import cache

import pytest

import flintcore as fc
from flintcore.proof.write.search import prove
from tests.proof.candidates import Known, exact, formula

# The equations, the conditions, the parameters, the functions, the span, and further values.
CASES = {
    "line": (
        "u'' + 2 u/cosh(x)^2 = 0", ["u(0) = -1", "u'(0) = 0", "u ~ c (x - a) as x -> inf"],
        {"c": 1, "a": 1}, "x tanh(x) - 1", (0, 8), {"u(100)": "100 tanh(100) - 1"},
    ),
    "phase": (
        "u'' + (1 + 2/cosh(x)^2) u = 0", ["u(0) = 0", "u'(0) = 2", "u ~ A sin(x + d) as x -> inf"],
        {"A": "sqrt(2)", "d": "pi/4"}, "tanh(x) cos(x) + sin(x)", (0, 8), {},
    ),
    "soliton": (
        "f'' = f - f^3", ["f'(0) = 0", "f ~ A exp(-x) as x -> inf"],
        {"A": "2 sqrt(2)", "f(0)": "sqrt(2)"}, "sqrt(2)/cosh(x)", (0, 8), {"integral(f^2)": "2"},
    ),
    "bessel": (
        "u'' + u'/x + u = 0", ["u(0) = 1", "u ~ A cos(x - d)/sqrt(x) as x -> inf"],
        {"A": "sqrt(2/pi)", "d": "pi/4"}, "besselj(0, x)", (0, 16), {},
    ),
    "airy": (
        "y'' = x y",
        ["y ~ exp(-2 x^(3/2)/3)/(2 sqrt(pi) x^(1/4)) as x -> inf",
         "y ~ A sin(2 (-x)^(3/2)/3 + d)/(-x)^(1/4) as x -> -inf"],
        {"A": "1/sqrt(pi)", "d": "pi/4"}, "airyai(x)", (-6, 6), {"y(0)": "airyai(0)"},
    ),
    "power": (
        "y'' = 6 y^2", ["y(0) = 1", "y ~ 1/x^2 - b/x^3 as x -> inf"],
        {"b": 2, "y'(0)": -2}, "1/(1 + x)^2", (0, 8), {"integral(y)": "1"},
    ),
    "limit": (
        ["m' = u^2", "u' = -u"], ["u(0) = 1", "m(0) = 0", "m(inf) = M"],
        {"M": "1/2"}, ["(1 - exp(-2 x))/2", "exp(-x)"], (0, 8), {},
    ),
    "root": (
        "f'' = f - 7 f^(5/2)/4", ["f'(0) = 0", "f(inf) = 0"],
        {"f(0)": 1}, "1/cosh(3 x/4)^(4/3)", (0, 8), {},
    ),
    "irrational": (
        "x^2 f'' + x f' = 2 f + x^2 f - x^(2 + sqrt(2))", ["f ~ k x^sqrt(2) as x -> 0", "f(1) = 1"],
        {"k": 1}, "x^sqrt(2)", (0, 1), {"f(1/2)": "2^(-sqrt(2))"},
    ),
}  # fmt: skip


def problem_of(name):
    equations, conditions, *_ = CASES[name]
    return fc.Problem(equations, conditions, variable="x")


@cache
def proved(name, digits=6):
    *_, parameters, functions, span, values = CASES[name]
    problem = problem_of(name)
    known = Known(problem.model, parameters, functions, span)
    return prove(problem.model, known, digits, None, {x: problem.functional(x) for x in values})


SLOW = ("bessel", "airy", "root")


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in CASES]
)
def test_the_enclosures_hold_the_known_values(name):
    proof, (*_, parameters, _, _, values) = proved(name), CASES[name]
    for text, true in (parameters | values).items():
        assert exact(formula(str(true))) in {**proof.parameters, **proof.values}[text]
