"""Problems for which a careless rewriting would prove something false."""

import pytest

import flintcore as fc

REFUSALS = (fc.NotProved, fc.NoSolution, fc.InputError)
NEGATIVE = "y'' = y, z(0) = 0, y(0) = -1, y(1) = -2"
INFINITE = ["x y' = -y", "u(x) - x y = 0"], ["y ~ c/x as x -> 0", "y(1) = 2"]  # so u = 2


@pytest.mark.parametrize(
    "value", ["Im(log(y(0)))", "Re(i sqrt(y(1/2)))", "Im(asin(y(1)))", "integral(Im(log(y)))"]
)
def test_a_root_of_a_negative_value_is_not_taken_as_real(value):
    with pytest.raises(REFUSALS):
        fc.certify(f"z' = i y, {NEGATIVE}", digits=3, values=[value])


def test_a_root_of_a_positive_value_is_real():
    proved = fc.certify(f"z' = i y, {NEGATIVE}", digits=3, values=["Im(log(-y(1)))"])
    assert 0 in proved["Im(log(-y(1)))"]


@pytest.mark.parametrize(
    "text",
    [
        f"z' = i y + Im(sqrt(y)), {NEGATIVE}",
        "z' = i y, y'' = y, z(0) = Im(log(y(0))), y(0) = -1, y(1) = -2",
    ],
)
def test_a_problem_does_not_lose_an_imaginary_root(text):
    with pytest.raises(REFUSALS):
        fc.certify(text, digits=3)


def test_zero_times_an_infinite_value_is_not_zero():
    solution = fc.solve(fc.Problem(*INFINITE), digits=3)
    with pytest.raises(fc.FlintcoreError):
        solution["u(0)"]
    with pytest.raises(fc.FlintcoreError):
        fc.certify(solution)["u(0)"]
    with pytest.raises(fc.Unsupported, match="cannot be restated"):
        fc.solve(fc.Problem(INFINITE[0], [*INFINITE[1], "u(0) = 0"]), digits=3)


def test_zero_times_a_finite_value_is_zero():
    problem = fc.Problem(["y' = -y", "u(x) - x y = 0"], ["y(0) = 1", "0 < x < 1"])
    assert 0 in fc.certify(problem, digits=3)["u(0)"]


def test_a_constant_divisor_must_not_vanish():
    equations = ["y'' = y", "(a^2 - 2) u(x) + y = 0"]
    problem = fc.Problem(equations, ["y(0) = 1", "y(1) = 2"], constants={"a": "sqrt(2)"})
    with pytest.raises(REFUSALS):
        fc.certify(problem, digits=3)


def test_a_limit_is_not_carried_through_a_switch():
    problem = fc.Problem(["y'' = y - 1", "u(x) - y - sign(y) = 0"], ["y(0) = 2", "u(inf) = 1"])
    with pytest.raises(REFUSALS):
        fc.certify(problem, digits=3)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("y' = delta(x - 1/2), y(0) = 0, 0 < x < 1", "integral(y')"),
        ("-y'' - 2 delta(x) y = E y, y(-inf) = 0, y(inf) = 0", "integral(y y'')"),
        ("y' = delta(x - 1/2) + k, y(0) = 0, integral(y') = 1, 0 < x < 1", "k"),
    ],
)
def test_an_integral_does_not_lose_a_delta_function(text, value):
    with pytest.raises(fc.Unsupported, match="by parts"):
        fc.solve(text, digits=3)[value]


def test_a_quantity_of_a_real_solution_does_not_lose_an_imaginary_root():
    with pytest.raises(REFUSALS):
        fc.certify("y'' = y, y(0) = -1, y(1) = -2", digits=3)["i^2 Im(sqrt(y(0)))"]
