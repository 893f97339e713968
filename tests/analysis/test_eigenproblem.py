"""The test of linearity, and the reader of eigenproblems."""

import pytest

import flintcore as fc
from flintcore.analysis.eigenproblem import read_eigenproblem
from flintcore.expressions.graph import VARIABLE, call, function, symbol
from flintcore.expressions.linearity import is_linear

Y = function("y")


def read(text):
    return read_eigenproblem(fc.Problem(text).model)


@pytest.mark.parametrize(
    ("expr", "expected"),
    [
        (call("sin", VARIABLE) * Y + symbol("a") ** 2, True),
        ((Y + 1) ** 2 - Y**2, True),
        (Y * function("y", 1), False),
        (call("step", Y), False),
    ],
)
def test_linearity(expr, expected):
    assert is_linear([expr]) == expected


def test_a_derivative_above_the_order_is_given_by_the_equation():
    system = read("y'' + E x y = 0, y(0) = 0, y(1) = 0").system
    assert system.row(function("y", 3)) == (-symbol("E"), -symbol("E") * VARIABLE)


def test_two_values_at_one_end_are_a_ratio_and_a_size():
    found = read("y'' + E y = 0, y(0) = 1, y'(0) = E, y(1) = 0")
    assert sorted(each.side for each in found.conditions) == [0, 1]
    assert found.normalisation.target.data == 1


def test_an_amplitude_is_no_eigenvalue():
    found = read("y'' + E y = 0, y ~ c x, y(1) = 0")
    assert found.eigenvalues == ("E",) and found.amplitudes[0].target is symbol("c")


@pytest.mark.parametrize(
    "text",
    [
        "y'' + E y = 1, y(0) = 0, y'(0) = 0, y(1) = 0",
        "y'' + E y^3 = 0, y(0) = 0, y'(0) = 1, y(1) = 0",
        "y'' + E y = 0, y(0) = 1, y'(0) = 0, y(1) = 2",
    ],
)
def test_other_problems_are_not_read(text):
    assert read(text) is None
