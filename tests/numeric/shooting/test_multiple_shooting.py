"""One refinement on every domain and under every kind of condition, against closed forms."""

import pickle
from fractions import Fraction
from types import SimpleNamespace

import mpmath
import pytest

import flintcore as fc
from flintcore.expressions.graph import number
from flintcore.numeric.accuracy import working_bits
from flintcore.numeric.refine.collocated import CollocatedTrajectory
from flintcore.numeric.refine.refined import ShotTrajectory
from flintcore.series.floats import to_fraction

DIGITS = 60
CASES = {
    "interval": ("y'' = 2 y^3", ["y(0) = 1", "y(1) = 1/2"], "y(1/3)", lambda m: 0.75),
    "free right end": ("y'' = -y", ["y(0) = 1", "y'(0) = 0", "y(R) = 0"], "R", lambda m: m.pi / 2),
    "free left end": ("y' = y", ["y(0) = 2", "y(a) = 1", "a < x < 0"], "a", lambda m: -m.log(2)),
    "break": (
        "y'' = step(x^2 - 1/2)",
        ["y(0) = 0", "y'(1) = 0"],
        "y'(0)",
        lambda m: m.sqrt(0.5) - 1,
    ),
    "interior": ("y''' = y'", ["y(0) = 1", "y(1) = exp(1)", "y(2) = exp(2)"], "y'(0)", lambda m: 1),
    "periodic": (
        "y' = cos(x) - y",
        ["y(0) = y(2 pi)"],
        "y(1)",
        lambda m: (m.cos(1) + m.sin(1)) / 2,
    ),
    "integral": (
        "y' = y",
        ["integral(y^2) = 1/2", "0 < x < 1"],
        "y(0)^2",
        lambda m: 1 / m.expm1(2),
    ),
    "singular": ("y'' + 2 y'/x = y", ["y'(0) = 0", "y(1) = 1"], "y(0)", lambda m: 1 / m.sinh(1)),
    "mirrored": ("y'' + 2 y'/x = y", ["y'(0) = 0", "y(-1) = 1"], "y(0)", lambda m: 1 / m.sinh(1)),
    "half-line": ("y'' = 2 y^3 - 2 y", ["y(0) = 0", "y(inf) = 1"], "y(2)", lambda m: m.tanh(2)),
    "from -inf": ("y'' = 2 y^3 - 2 y", ["y(0) = 0", "y(-inf) = 1"], "y(-2)", lambda m: m.tanh(2)),
    "power tail": ("y'' = 6 y^2", ["y(0) = 1", "y(inf) = 0"], "y(999)", lambda m: m.mpf(10) ** -6),
    "thin source": ("y'' = -1e11 exp(-1e11 x)", ["y(0) = 0", "y'(1) = 0"], "y'(0)", lambda m: 1),
}


def assert_right(found, exact, digits):
    with mpmath.workdps(digits + 30):
        true = Fraction(str(exact(mpmath)))
    assert abs(found.value - true) <= found.error <= abs(true) / 10 ** (digits - 1)


@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_problem_is_shot(name):
    equation, conditions, quantity, exact = CASES[name]
    solution = fc.solve(fc.Problem(equation, conditions, variable="x"), digits=DIGITS)
    assert type(solution._trajectory) is ShotTrajectory
    assert_right(solution[quantity], exact, DIGITS)


def test_a_stiff_problem_is_collocated():
    solution = fc.solve(fc.Problem("1e-7 y'' = y'", ["y(0) = 0", "y(1) = 1"]), digits=20)
    assert type(solution._trajectory) is CollocatedTrajectory
    assert_right(solution["y(1 - 1e-7)"], lambda m: m.exp(-1), 20)


def test_an_ill_conditioned_problem_gets_the_bits_that_it_loses():
    problem = fc.Problem("y'' + y = 0", ["y(0) = 0", "y(3.14159265) = 1"])
    assert_right(fc.solve(problem, digits=40)["y'(0)"], lambda m: m.csc(m.mpf("3.14159265")), 40)


def test_a_copy_gives_the_same_digits():
    solution = fc.solve(fc.Problem("y'' = 2 y^3", ["y(0) = 1", "y(1) = 1/2"]), digits=10)
    assert_right(pickle.loads(pickle.dumps(solution)).refined(40)["y(1/4)"], lambda m: "0.8", 40)


def test_a_stiff_tail_can_be_integrated():
    conditions = ["y(0) = 1", "y'(0) = -1", "y(inf) = 0", "y'(inf) = 0"]
    problem = fc.Problem("y'''' - 1000001 y'' + 1000000 y = 0", conditions, variable="x")
    assert_right(fc.solve(problem, digits=15)["integral(y^2)"], lambda m: 0.5, 15)


def test_an_amplitude_under_a_constant_gets_all_its_digits():
    problem = fc.Problem("y'' = 2 y^3 - 2 y", ["y(0) = 0", "y ~ 1 - A exp(-2 x) as x -> inf"])
    assert_right(fc.solve(problem, digits=80)["A"], lambda m: 2, 80)


@pytest.mark.slow
@pytest.mark.parametrize("digits", [70, 150, 233, 300])
@pytest.mark.parametrize("end", ["y(inf) = 1", "y(8) = tanh(80)"])
def test_digits_that_are_predicted_are_right_where_modes_grow_fast(end, digits):
    problem = fc.Problem("y'' = 200 y (y^2 - 1)", ["y(0) = 0", end], variable="x")
    solution = fc.solve(problem, digits=digits)
    assert_right(solution["y'(0)"], lambda m: 10, digits)
    assert_right(solution["y(3/2)"], lambda m: m.tanh(15), digits)


@pytest.mark.parametrize("digits", [14, 18, 45])
@pytest.mark.parametrize("name", ["half-line", "power tail", "singular"])
def test_the_error_before_rounding_covers_the_true_value(name, digits):
    equation, conditions, quantity, exact = CASES[name]
    trajectory = fc.solve(fc.Problem(equation, conditions, variable="x"), digits=digits)._trajectory
    found = trajectory.value("y", 0, number(int(quantity[2:-1])), working_bits(digits))
    found = SimpleNamespace(value=to_fraction(found.value), error=to_fraction(found.error))
    assert_right(found, exact, digits)
