"""What an approximant offers beside its root: its equation, trajectory, integrals and branch."""

import math
import pickle
from fractions import Fraction
from itertools import pairwise

import pytest

import flintcore as fc

VORTEX = ("f'' + f'/r - f/r^2 + f - f^3 = 0", ["f ~ k r", "f(inf) = 1"])


@pytest.fixture(scope="module")
def riccati():
    return fc.approximate(fc.catalogue("vortex"), order=1, weight=2)


def test_the_equation_is_exact_evaluated_and_readable(riccati):
    (equation,) = riccati.equations
    assert {key: str(g) for key, g in equation.coefficients.items()} == {
        (0, 0): "1",
        (1, 0): "-k",
        (1, 2): "3/(8*k)",
    }
    assert equation.values[1, 2].lower ** 2 < Fraction(3, 8) < equation.values[1, 2].upper ** 2
    assert str(equation) == "f' - 0.612372435696 + 0.612372435696*f^2 = 0"
    assert equation.latex() == r"f' - 0.612372435696 + 0.612372435696\, {f}^{2} = 0"


@pytest.mark.parametrize("r", [0, 0.1, 2, 30, 1000])
def test_the_riccati_trajectory_is_a_hyperbolic_tangent(riccati, r):
    assert abs(float(riccati.profile["f"](r)) - math.tanh(math.sqrt(3 / 8) * r)) < 1e-11


def test_a_higher_trajectory_is_near_the_true_profile():
    vortex = fc.catalogue("vortex")
    ours, true = fc.approximate(vortex, order=8).profile, fc.solve(vortex, digits=10).profile
    assert all(abs(float(ours["f"](r)) - float(true["f"](r))) < 1e-6 for r in (0.5, 2, 6))


def test_a_trajectory_whose_curve_turns_back_says_where():
    with pytest.raises(fc.NoSolution, match="ends near 3.008"):
        fc.approximate(fc.catalogue("vortex"), order=6).profile["f"](4)


def test_exact_coefficients_take_the_enclosed_values():
    result = fc.approximate(fc.catalogue("blasius"), order=5, digits=40)
    (equation,), (side,) = result.equations, result.parameters.values()
    assert equation.names == ("f''", "f'") and set(equation.values) == set(result.coefficients)
    for key, formula in result.coefficients.items():
        assert abs(formula(side.value) / equation.values[key].value - 1) < 1e-30


def test_results_pickle(riccati):
    copy = pickle.loads(pickle.dumps(riccati))
    assert copy == riccati and float(copy.profile["f"](1)) == float(riccati.profile["f"](1))


def test_an_integral_at_the_approximants_own_parameters():
    problem = fc.Problem("f'' = 2 f^3 - 2 f", ["f ~ k r", "f(inf) = 1"], integrals={"I": "1 - f^2"})
    result = fc.approximate(problem, order=4)
    assert 1 in result.integrals["I"]
    with pytest.raises(fc.UnknownSymbol, match="it has I"):
        result.integrals["J"]


@pytest.mark.parametrize("order", [6, 7])
def test_a_disguised_integrand_has_the_same_roots(order):
    integrals = {"I": "1 - f^2", "J": "(1 - f^2) (cos(r + 1)^2 + sin(r + 1)^2)"}
    problem = fc.Problem(*VORTEX, integrals=integrals)
    plain, disguised = (
        fc.approximate_integral(problem, name, order=order, at={"k": "0.58"}) for name in integrals
    )
    assert (plain.method, disguised.method) == ("exact", "ball")
    for a, b in zip(plain.roots, disguised.roots, strict=True):
        assert a.lower <= b.upper and b.lower <= a.upper


@pytest.mark.slow
def test_a_root_is_followed_through_a_stretch_where_it_is_complex():
    rows = fc.follow(fc.catalogue("oscillator"), "beta", ["0.2", 1], order=3, near="0.514")
    assert [round(float(row.parameters["E"]), 4) for row in rows] == [0.5142, 0.7799]


@pytest.mark.slow
def test_a_root_that_is_complex_at_a_value_is_reported():
    with pytest.raises(fc.NoSolution, match="leaves the real line near beta = 0.2014"):
        fc.follow(fc.catalogue("oscillator"), "beta", ["0.2", "0.3"], order=3, near="0.514")


@pytest.mark.slow
def test_a_root_is_followed_down_nine_decades():
    rows = fc.follow(fc.catalogue("oscillator"), "beta", ["2e9", 1], order=3, near=763)
    assert round(float(rows[1].parameters["E"]), 4) == 0.7799


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"order": 0}, fc.InputError, "order"),
        ({"order": (3, 4)}, fc.InputError, "2 orders were given for 1"),
        ({"order": 3, "method": "fast"}, fc.InputError, "bareiss"),
        ({"order": 3, "near": {"q": 1}}, fc.UnknownSymbol, "use k"),
        ({"order": 30, "weight": 2}, fc.LimitReached, "monomials"),
        ({"order": 25, "method": "modular"}, fc.LimitReached, "ball"),
        ({"order": 1}, fc.NoSolution, "another order"),
    ],
)
def test_refusals_name_the_remedy(options, error, words):
    with pytest.raises(error, match=words):
        fc.approximate(fc.catalogue("vortex"), **options)


def test_a_root_has_the_digits_asked_for_and_more_only_to_part_it_from_another():
    alone, crowded = (fc.approximate(fc.catalogue("vortex"), order=n, digits=3) for n in (2, 8))
    widths = [each.parameters["k"].upper - each.parameters["k"].lower for each in (alone, crowded)]
    assert 1e-6 < widths[0] < 1e-3 and 1e-8 < widths[1] < 3e-6  # a rival lies at 0.5831864
    assert all(a.upper < b.lower for a, b in pairwise(crowded.roots))


@pytest.mark.slow
def test_a_root_is_followed_through_the_complex_plane_with_a_special_function():
    oscillator = fc.catalogue("oscillator")
    scaled = fc.Problem(
        "f'' + (2 E - beta besselj(0, 1e-6) x^4 - x^2) f = 0",
        oscillator.conditions,
        constants={"beta": 1},
    )
    plain, special = (
        float(fc.follow(each, "beta", ["0.2", 1], order=3, near="0.514")[1].parameters["E"])
        for each in (oscillator, scaled)
    )
    assert special == pytest.approx(plain, rel=1e-10)
