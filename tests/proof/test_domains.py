"""Proofs on every kind of domain, from solutions that are known in closed form."""

from functools import cache

import pytest

import flintcore as fc
from flintcore.proof.write.search import prove
from tests.proof.candidates import Known, exact, formula

DIGITS = 20
# The equations, the conditions, the parameters, the functions, and true values of quantities.
CASES = {
    "linear": (
        "y'' = y",
        ["y(0) = 0", "y(1) = sinh(1)"],
        {"y'(0)": 1},
        "sinh(x)",
        {"y(0.5)": "sinh(1/2)", "integral(y)": "cosh(1) - 1", "y''(1/sqrt(2))": "sinh(1/sqrt(2))"},
    ),
    "nonlinear": (
        "y'' = 2 y^3",
        ["y(0) = 1", "y'(1) = -y(1)^2"],
        {"y'(0)": -1},
        "1/(1 + x)",
        {"y(1)/y'(1)": "-2", "integral(x y^2)": "log(2) - 1/2"},
    ),
    "stiff": (
        "y'' = 90000 y",
        ["y(0) = 1", "y(1) = exp(-300)"],
        {"y'(0)": -300},
        "exp(-300 x)",
        {"y(0.01)": "exp(-3)"},
    ),
    "irrational ends": (
        "y'' + E y = 0",
        ["y(-pi/2) = 0", "y'(-pi/2) = 3", "y(pi/2) = 0"],
        {"E": 9},
        "-cos(3 x)",
        {"integral(y^2)": "pi/2", "y'(pi/2)": "-3"},
    ),
    "free end": (
        "y'' + y = 0",
        ["y(0) = 1", "y'(0) = 0", "y(R) = 0"],
        {"R": "pi/2"},
        "cos(x)",
        {"y'(R) R": "-pi/2", "integral(y)": "1", "y(R/2)": "sqrt(1/2)"},
    ),
    "free end after a series": (
        "y'' + 2 y'/x + y = 0",
        ["y(0) = 1", "y'(0) = 0", "y(R) = 0"],
        {"R": "pi"},
        "sin(x)/x",
        {"y'(R)": "-1/pi", "integral(x^2 y)": "pi"},
    ),
    "periodic": (
        "y'' = y - 2 cos(x)",
        ["y(0) = y(2 pi)", "y'(0) = y'(2 pi)"],
        {"y(0)": 1, "y'(0)": 0},
        "cos(x)",
        {"y(1)": "cos(1)"},
    ),
    "interior": (
        "y''' = y'",
        ["y(0) = 1", "y(1/3) = exp(1/3)", "y(1) = exp(1)"],
        {"y'(0)": 1, "y''(0)": 1},
        "exp(x)",
        {},
    ),
    "integral": (
        "y'' + E y = 0",
        ["y(0) = 0", "y(1) = 0", "integral(y^2) = 2"],
        {"E": "4 pi^2", "y'(0)": "4 pi"},
        "2 sin(2 pi x)",
        {"y(1/4)": "2"},
    ),
    "piecewise": (
        "y'' = 2 step(x - 1/3) + 6 abs(x - 1/sqrt(2))",
        ["y(0) = sqrt(2)/4", "y(1) = 4/9 + (1 - 1/sqrt(2))^3"],
        {"y'(0)": "-3/2"},
        "max(x - 1/3, 0)^2 + abs(x - 1/sqrt(2))^3",
        {"y(1/3)": "(1/sqrt(2) - 1/3)^3"},
    ),
    "two singular ends": (
        "(1 - x^2) y'' - 2 x y' + E y = 0",
        ["y(-1) finite", "y(1) = 1"],
        {"E": 6, "y(-1)": 1},
        "(3 x^2 - 1)/2",
        {"integral(y^2)": "2/5", "y'(1)": "3", "y(0.99)": "0.97015"},
    ),
    "roots at both ends": (
        "(1 - x^2) y'' - x y' + E y = 0",
        ["y(-1) = 0", "y(1) = 0", "y(0) = 1"],
        {"E": 1},
        "sqrt(1 - x^2)",
        {"integral(y)": "pi/2"},
    ),
    "singular irrational end": (
        "sin(x) y'' + cos(x) y' + E sin(x) y = 0",
        ["y(0) = 1", "y(pi) finite"],
        {"E": 2},
        "cos(x)",
        {"y(pi)": "-1"},
    ),
    "front": (
        "u'' + c u' + u (1 - u) (u - 1/4) = 0",
        ["u(-inf) = 1", "u(inf) = 0", "u(0) = 1/2"],
        {"c": "sqrt(2)/4"},
        "1/(1 + exp(x/sqrt(2)))",
        {"u'(0)": "-sqrt(2)/8", "integral(u'^2)": "sqrt(2)/12"},
    ),
    "stable node": (
        "u'' + 5/sqrt(6) u' + u (1 - u) = 0",
        ["u(-inf) = 1", "u(inf) = 0", "u(0) = 1/4"],
        {},
        "1/(1 + exp(x/sqrt(6)))^2",
        {"u(2)": "1/(1 + exp(2/sqrt(6)))^2"},
    ),
    "well": (
        "-y'' + x^2 y = E y",
        ["y(-inf) = 0", "y(inf) = 0", "integral(y^2) = sqrt(pi)/2"],
        {"E": 3},
        "x exp(-x^2/2)",
        {"y(-1)": "-exp(-1/2)"},
    ),
    "left half-line": (
        "y'' = y",
        ["y(-inf) = 0", "y(1) = 1"],
        {},
        "exp(x - 1)",
        {"integral(y)": "1", "y'(-2)": "exp(-3)"},
    ),
    "irrational start": (
        "y'' = y",
        ["y(pi) = 1", "y(inf) = 0"],
        {"y'(pi)": -1},
        "exp(pi - x)",
        {"y(4)": "exp(pi - 4)"},
    ),
    "step on a half-line": (
        "y'' = y - 2 step(1 - x)",
        ["y'(0) = 0", "y(inf) = 0"],
        {"y(0)": "2 - 2 exp(-1)"},
        "step(1 - x) (2 - 2 exp(-1) cosh(x)) + 2 step(x - 1) sinh(1) exp(-x)",
        {"integral(y)": "2"},
    ),
    "logarithm": (
        "y'' = 1/x",
        ["y(0) = 0", "y(1) = 0"],
        {"y'(1)": 1},
        "x log(x)",
        {"y(1/2)": "-log(2)/2", "y'(1/100)": "1 - log(100)", "integral(y)": "-1/4"},
    ),
    "irrational power at the right": (
        "(1 - x)^2 y'' = y - 2",
        ["y(0) = 3", "2 y(1) = 4"],
        {"y'(0)": "-(1 + sqrt(5))/2"},
        "2 + (1 - x)^((1 + sqrt(5))/2)",
        {"y''(0)": "1", "y(1)": "2", "integral(y)": "2 + 2/(3 + sqrt(5))"},
    ),
    "wall": (
        "y'' = (1/x^4 - 2/x^3) y",
        ["y(0) = 0", "y(1) = exp(-1)"],
        {"y'(1)": "exp(-1)"},
        "exp(-1/x)",
        {"y(1/4)": "exp(-4)", "integral(y/x^2)": "exp(-1)"},
    ),
    "root of a vanishing function": (
        "y'' = y^(3/2) - x^(3/2)",
        ["y(0) = 0", "y(1) = 1"],
        {"y'(1)": 1},
        "x",
        {"y'(0)": "1"},
    ),
    "integrand with a pole nearby": (
        "y'' = 0",
        ["y(0) = 0", "y(1) = 1"],
        {"y'(0)": 1},
        "x",
        {"integral(1/(1 + 100 y^2))": "atan(10)/10"},
    ),
    "kink": (
        "y'' = 2 y^3 - 2 y",
        ["y(-inf) = -1", "y(inf) = 1", "y(0) = 0"],
        {"y'(0)": 1},
        "tanh(x)",
        {"integral(y'^2)": "4/3", "y(-1)": "-tanh(1)"},
    ),
    "uneven kink": (
        "y'' = y - 4 y^3 + 3 y^5",
        ["y(-inf) = 0", "y(inf) = 1", "y(0)^2 = 1/2"],
        {"y'(0)": "sqrt(2)/4"},
        "1/sqrt(1 + exp(-2 x))",
        {"integral(y'^2)": "1/4"},
    ),
    "pulse": (
        "y'' = y - 2 y^3",
        ["y(-inf) = 0", "y(inf) = 0", "y'(0) = 0"],
        {"y(0)": 1},
        "1/cosh(x)",
        {"y'(-1)": "sinh(1)/cosh(1)^2"},
    ),
}


def problem_of(name):
    return fc.Problem(*CASES[name][:2], variable="x")


@cache
def proved(name, digits=DIGITS):
    problem, (*_, parameters, functions, values) = problem_of(name), CASES[name]
    model = problem.model
    span = (-8, 8) if model.left.is_infinite and model.right.is_infinite else None
    span = span or (
        (-8, 1) if model.left.is_infinite else (4, 9) if model.right.is_infinite else None
    )
    quantities = {text: problem.functional(text) for text in values}
    return prove(model, Known(model, parameters, functions, span), digits, required=quantities)


@pytest.mark.parametrize("name", CASES)
def test_the_true_values_lie_inside(name):
    *_, parameters, _, values = CASES[name]
    proof = proved(name)
    for text, value in (parameters | values).items():
        bounds, true = {**proof.parameters, **proof.values}[text], exact(formula(str(value)))
        assert true in bounds
        assert (bounds.upper - bounds.lower) * 10**DIGITS <= (abs(true) or 1)


def test_a_parameter_that_is_named_at_a_break():
    proved = fc.certify("y'' = step(x - 1/2), y(0) = 0, y'(0) = 0, 0 < x < 1", digits=6)
    assert 0 in proved.parameters["y(0.5)"] and 1 in proved["8 y(1)"]
