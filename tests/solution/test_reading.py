"""Values, nodes and integrals of piecewise series, against closed forms."""

from fractions import Fraction

import mpmath
import pytest
from flint import acb, acb_poly, arb

import flintcore as fc
from flintcore.expressions.graph import VARIABLE, function, part
from flintcore.solution.piecewise import Piece, PiecewiseSeries
from flintcore.solution.quadrature import integral
from flintcore.solution.zeros import count_nodes, signs_of
from flintcore.support.runtime import working_precision


def solved(equation, *conditions, **choice):
    return fc.solve(fc.Problem(equation, conditions, variable="x"), digits=15, **choice)


def assert_right(found, exact):
    with mpmath.workdps(40):
        true = Fraction(str(exact(mpmath)))
    assert abs(found.value - true) <= found.error <= abs(true) / 10**14


@pytest.fixture(scope="module")
def line():
    return solved("y'' = 0", "y(0) = 0", "y(1) = 1")


@pytest.fixture(scope="module")
def decay():
    return solved("y'' = y", "y(0) = 1", "y(inf) = 0")


@pytest.mark.parametrize(
    ("integrand", "exact"),
    [
        ("log(x)/x^0.97", lambda m: -m.mpf(10000) / 9),
        ("1/sqrt(1 - y)", lambda m: 2),
        ("log(y) log(1 - x)", lambda m: 2 - m.pi**2 / 6),
        ("(1 - y)^(-0.9)", lambda m: 10),
        ("1/(x log(x/2)^2)", lambda m: 1 / m.log(2)),
        ("exp(-1/y)", lambda m: m.exp(-1) - m.e1(1)),
        ("sin(y)/x", lambda m: m.si(1)),
        ("abs(x - 1/3)", lambda m: m.mpf(5) / 18),
        ("abs(x - 1/3)^(-1/2)", lambda m: 2 * m.sqrt(m.mpf(1) / 3) + 2 * m.sqrt(m.mpf(2) / 3)),
        ("step(x^2 - 1/2)", lambda m: 1 - m.sqrt(0.5)),
        ("exp(-1e12 (x - 1/7)^2)", lambda m: m.sqrt(m.pi) / 10**6),
    ],
)
def test_singular_and_narrow_integrands_on_an_interval(line, integrand, exact):
    assert_right(line.integrate(integrand), exact)


@pytest.mark.parametrize(
    "integrand", ["1/y", "1/(1 - x)", "1 + 1e-40/(y - 1/3)^2", "1/(x^2 - x + 1/4)", "tan(2 x)"]
)
def test_a_pole_diverges(line, integrand):
    with pytest.raises(fc.Divergent):
        line.integrate(integrand)


@pytest.mark.parametrize(
    ("integrand", "exact"),
    [
        ("y^0.25", lambda m: 4),
        ("y x^30", lambda m: m.factorial(30)),
        ("y^2 exp(1.99 x)", lambda m: 100),
        ("y/sqrt(x)", lambda m: m.sqrt(m.pi)),
        ("y + 1/(1 + x)^1.01", lambda m: 101),
    ],
)
def test_the_exponents_of_a_tail_give_its_integral(decay, integrand, exact):
    assert_right(decay.integrate(integrand), exact)


@pytest.mark.parametrize(
    "integrand",
    ["y exp(x^2/1000)", "y + 1e-40", "y/(x - 200)^2", "y/(y - 1e-60)^2", "y + 1e-30/(1 + x)"],
)
def test_what_diverges_far_out_is_divergent(decay, integrand):
    with pytest.raises(fc.Divergent):
        decay.integrate(integrand)


def test_what_the_exponents_do_not_decide_is_not_called_divergent(decay):
    with pytest.raises(fc.LimitReached, match="cannot decide"):
        decay.integrate("1/((1 + x) (2 + sin(x)))")


def test_a_value_far_out_has_its_own_digits(decay):
    assert_right(decay["y(1000)"], lambda m: m.exp(-1000))


@pytest.mark.parametrize(
    ("problem", "nodes"),
    [
        (("y'' + 2 y' + 2 y = 0", "y(0) = 1", "y'(0) = -1", "0 < x < 200"), 64),
        (("y'' = 2", "y(0) = 1/4 - 1e-10", "y(1) = 1/4 - 1e-10"), 2),
        (("y'' + 6 y' + 10 y = 0", "y(0) = 1", "y'(0) = -3", "0 < x < 300"), 95),
        (("y'' = 2", "y(0) = 1/4 - 1e-30", "y(1) = 1/4 - 1e-30"), 2),
        (("y'' = 2", "y(0) = 1/4", "y(1) = 1/4"), 0),
        (("y'' = y + exp(-x)/50", "y(0) = 1", "y(inf) = 0"), 1),
    ],
)
def test_nodes_are_counted_however_small_the_function_is(problem, nodes):
    assert solved(*problem).nodes == nodes


def test_a_complex_series_is_read_in_the_same_way():
    z = function("z")
    with working_precision(128):
        wave = acb_poly([acb(0, 5) ** k / arb.fac_ui(k) for k in range(60)])
        piece = Piece(arb(0), arb(1), arb(0), arb(1), [wave], [(-100.0, -100.0)])
        series = PiecewiseSeries((z,), [_reduced], [piece], (arb(0), arb(1)), {}, 90, 128)
        assert series.value(z, arb(0.5)).overlaps(acb(0, 2.5).exp())
        found = integral(series, z, "it")
        assert found.overlaps((acb(0, 5).exp() - 1) / acb(0, 5)) and found.rad() < 2.0**-80
        assert integral(series, VARIABLE * part("abs", z), "it").overlaps(acb(0.5))
    assert count_nodes(series, z) == 2


def _reduced(expr):
    from flintcore.expressions.graph import IMAGINARY, substitute

    return substitute(
        expr, {function("z", n): (5 * IMAGINARY) ** n * function("z") for n in (1, 2)}
    )


def test_three_close_zeros_are_all_found(line):
    y, series = function("y"), line._trajectory.series(64)
    zeros = [Fraction(n, 10000) for n in (3000, 3001, 3002)]
    with working_precision(series.precision):
        found = signs_of(series, (y - zeros[0]) * (y - zeros[1]) * (y - zeros[2]), 64)
    assert found.first == -1
    assert [*map(float, found.changes)] == pytest.approx(zeros, abs=1e-14)


@pytest.mark.parametrize(
    ("integrand", "exact"),
    [
        ("1 + 1e6 exp(-1e12 (y - 3/10)^2)", 1 + mpmath.sqrt(mpmath.pi)),
        ("1 + 1e9 exp(-1e9 y)", 2),
        ("1 + 1e8 sech(1e8 (y - 0.7))^2", 3),
        ("1 + 1e-20/(1e-40 + (y - 1/3)^2)", 1 + mpmath.pi),
    ],
)
def test_a_peak_that_the_solution_places_is_integrated(line, integrand, exact):
    assert float(line[f"integral({integrand})"]) == pytest.approx(float(exact), rel=1e-13)


@pytest.mark.slow
def test_a_source_that_a_parameter_places_is_not_stepped_over():
    with pytest.raises(fc.NoSolution, match="narrow term"):
        fc.solve("y' = 1 + 1e5 exp(-1e10 (x - a)^2), y(0) = 0, y(1) = b, 10 a = 3 y'(0)")


def test_a_pair_of_poles_far_out_in_a_tail_diverges(decay):
    with pytest.raises(fc.Divergent):
        decay.integrate("y^5/(y^2 - 3e-50 y + 2e-100)^2")


def test_a_peak_that_the_solution_places_in_its_tail_is_integrated(decay):
    found = decay.integrate("y exp(x) exp(-1e6 (log(y) + 100)^2)")
    assert_right(found, lambda m: m.sqrt(m.pi) / 1000)


def test_a_node_beyond_every_point_that_is_read_is_counted():
    assert solved("y'' + y'/x = 0", "y ~ log(x) + b as x -> 0", "y(1) = 200").nodes == 1


def test_a_node_just_beside_an_end_is_counted():
    assert solved("y'' = 0", "y(0) = -1e-30", "y(1) = 1").nodes == 1
