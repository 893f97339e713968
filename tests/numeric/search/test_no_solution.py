"""Problems with no solution, or with a whole family, are refused with that cause."""

import pytest

import flintcore as fc
from flintcore.numeric.accuracy import FellShort, Measured, to_digits

START = "f(0) = 1", "f(inf) = 0"


def slow(*values, id):
    return pytest.param(*values, id=id, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("equation", "conditions"),
    [
        pytest.param("f'' + f = 0", START, id="oscillates"),
        pytest.param("f'' = f - f^3", ["f(0) = 0", "f(inf) = 2"], id="no equilibrium"),
        pytest.param("f'' = (1 - x/10^6) f", START, id="oscillates far out"),
        pytest.param("f'' = f - 10^-30", START, id="misses the limit by a hair"),
        pytest.param("f'' = 0", ["f(0) = 0", "f(inf) = 1"], id="a straight line"),
        slow("r^2 w'' = w (w^2 - 1)", ["w(1) = -2", "w(inf) = 1"], id="another limit"),
        slow("f'' + f'/r = 0", ["f(1) = 1", "f(inf) = 0"], id="a logarithm"),
        slow("f'' + 3 f'/r = f - f^3", ["f'(0) = 0", "f(inf) = 0"], id="critical exponent"),
        slow("f'' + 3 f'/r + 8 f^3 = 0", ["f'(0) = 0", "f(inf) = 0"], id="a family"),
        slow("f'' + (E + exp(-r)/10) f = 0", ["f ~ r", "f(inf) = 0"], id="too shallow to bind"),
        slow(
            "f''' + f f'' = (1 - f'^2)/2",
            ["f(0) = 0", "f'(0) = 0", "f'(inf) = 1"],
            id="past separation",
        ),
    ],
)
def test_is_refused_even_at_few_digits(equation, conditions):
    with pytest.raises(fc.NoSolution, match="check"):
        fc.solve(fc.Problem(equation, list(conditions)), digits=2)


@pytest.mark.parametrize(
    ("equation", "conditions", "cause"),
    [
        ("y'' + y = 0", ["y(0) = 0", "y(pi) = 0"], "form a family"),
        ("y'' + 400 y = 0", ["y(0) = 0", "y(pi) = 0"], "form a family"),
        ("y'' + y = 0", ["y(0) = 1", "y(pi) = -1"], "form a family"),
        ("y'' = 0", ["y'(0) = 1", "y'(1) = 1"], "form a family"),
        ("y'' + y = 0", ["y(0) = 0", "y(pi) = 1"], "found no solution:"),
        ("y'' + 2 y = 0", ["y(0) = 0", "y(pi) = 0"], "only solution is constant"),
        ("y'' + 4 exp(y) = 0", ["y(0) = 0", "y(1) = 0"], "found no isolated solution"),
        ("y''/50 = y y'", ["y(-1) = 1", "y(1) = -1"], "layer whose place"),
    ],
)
def test_the_cause_is_named_on_a_finite_interval(equation, conditions, cause):
    with pytest.raises(fc.NoSolution, match=cause):
        fc.solve(fc.Problem(equation, conditions), digits=10)


@pytest.mark.parametrize(
    ("equation", "start"),
    [
        ("f'' - f = (2 - 8x + 3x^2) exp(-2x)", "f'(0)/f(0) = 1"),
        slow("f'' - f - f^2 = 0", "f'(0)/sqrt(f(0)) = 0", id="a root of a negative value"),
        ("f'' - f - f^2 = 0", "f ~ k + sin(x) log(k) - x log(k)"),
        ("f'' + f'/(2r) - f = -exp(-r)/sqrt(r)", "f = k + O(r^2)"),
    ],
)
def test_a_condition_must_hold_as_it_is_written(equation, start):
    with pytest.raises(fc.NoSolution):
        fc.solve(fc.Problem(equation, [start, "f(inf) = 0"]), digits=10)


def test_a_missing_node_count_names_those_found():
    well = fc.Problem("u'' + (E + 6/cosh(x)^2) u = 0", ["u(0) = 1", "u'(0) = 0", "u(inf) = 0"])
    with pytest.raises(fc.NoSolution, match="1 node"):
        fc.solve(well, digits=5, nodes=1)


def test_digits_that_never_settle_are_reported_with_how_many_did():
    from gmpy2 import mpfr

    with pytest.raises(FellShort) as caught:
        to_digits(lambda bits: {"k": Measured(mpfr(1), mpfr("1e-12"))}, 30)
    assert "only 9 digits" in str(caught.value.error("k", None))
