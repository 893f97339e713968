"""Beams, systems and other eigenproblems whose levels cannot be counted by their zeros."""

import pickle
import random

import mpmath
import numpy as np
import pytest
from mpmath import besseli, besselj, cos, cosh, findroot, mpf, pi, sinh, sqrt, tan, tanh

import flintcore as fc

CLAMPED = "y(0) = 0; y'(0) = 0; y(1) = 0; y'(1) = 0"
HINGED = "y(0) = 0; y''(0) = 0; y(pi) = 0; y''(pi) = 0"
FREE = "y''(0) = 0; y'''(0) = 0; y''(1) = 0; y'''(1) = 0"
PAIR = "u(0) = 0; v(0) = 0; u(pi) = 0; v(pi) = 0"
PAIR_ON_LINE = "u(-inf) = 0; v(-inf) = 0; u(inf) = 0; v(inf) = 0"
PAIR_ON_RAY = "u(0) = 0; v(0) = 0; u(inf) = 0; v(inf) = 0"
PLATE = "y'''' + 2 y'''/x - y''/x^2 + y'/x^3 = E^4 y"
DIRAC = "u' = u/x + (E + 1 + 0.5/x) v; v' = -v/x - (E - 1 + 0.5/x) u"


def problem(equations, conditions):
    return fc.Problem(equations.split("; "), conditions.split("; "), variable="x")


def plate(guess):
    return findroot(lambda z: besselj(0, z) * besseli(1, z) + besseli(0, z) * besselj(1, z), guess)


# The name, the equations, the conditions, the index and the eigenvalue.
# fmt: off
QUICK = [
    ("clamped beam", "y'''' = E^4 y", CLAMPED, 3,
     lambda: findroot(lambda k: cos(k) - 1 / cosh(k), 14.1)),
    ("rigid motion", "y'''' = E y", FREE, 1, lambda: 0),
    ("after a double level", "y'''' = E^4 y", FREE, 2,
     lambda: findroot(lambda k: cos(k) - 1 / cosh(k), 4.7)),
    ("buckling", "y'''' + E y'' = 0", CLAMPED, 0, lambda: 4 * pi**2),
    ("flagpole", "y'''' + E y'' = 0", "y(0) = 0; y'(0) = 0; y''(1) = 0; y'''(1) + E y'(1) = 0", 1,
     lambda: 9 * pi**2 / 4),
    ("two modes buckle at once", "y'''' + E y'' + 4 y = 0", HINGED, 1, lambda: 5),
    ("plate", PLATE, "y'(0) = 0; y'''(0) = 0; y(1) = 0; y'(1) = 0", 0, lambda: plate(3.2)),
    ("plate, finite", PLATE, "y(0) finite; y(1) = 0; y'(1) = 0", 1, lambda: plate(6.3)),
    ("Stokes flow, which descends", "y'''' - 2 y'' + y = E (y'' - y)",
     "y(-1) = 0; y'(-1) = 0; y(1) = 0; y'(1) = 0", 0,
     lambda: -1 - findroot(lambda m: m * tan(m) + tanh(1), 2.88) ** 2),
    ("Marangoni", "w'''' - 8 w'' + 16 w = 0; T'' - 4 T = -w",
     "w(0) = 0; w'(0) = 0; T(0) = 0; w(1) = 0; T'(1) = 0; w''(1) + 4 E T(1) = 0", 0,
     lambda: 32 * cosh(2) * (2 - sinh(2) * cosh(2)) / (8 * cosh(2) - sinh(2) ** 3)),
    ("a reciprocal", "-u'' = v/E; -v'' + v = u", PAIR, 1, lambda: mpf(1) / 20),
    ("equal and uncoupled", "-u'' = E u; -v'' = E v", PAIR, 3, lambda: 4),
    ("long beam", "y'''' + 2 y'' = E y", "y(0) = 0; y''(0) = 0; y(100) = 0; y''(100) = 0", 0,
     lambda: (32 * pi / 100) ** 4 - 2 * (32 * pi / 100) ** 2),
    ("layer at an end", "-y'' = E y", "y(0) = 0; y'(1) + E y(1)/50 = 0", 0, lambda: -2500),
    ("integral in a condition", "-y'' = E y", "y(0) = 0; y(1) = integral(y)", 0,
     lambda: findroot(lambda k: k - tan(k / 2), 2.3) ** 2),
    ("a root of E", "-y'' = E y", "y'(0) = 0; y'(1) + sqrt(10 - E) y(1) = 0", 0,
     lambda: findroot(lambda k: k * tan(k) - sqrt(10 - k * k), 1.2) ** 2),
    ("Dirac oscillator", "u' + x u = E v; -v' + x v = E u", PAIR_ON_LINE, 2, lambda: 2),
    ("a well of neither channel", "-u'' + x^2 u + 30 x v = E u; -v'' + x^2 v + 30 x u = E v",
     PAIR_ON_RAY, 0, lambda: -224),
    ("a layer far from the other end", "-y'' = E y", "y'(0) = E y(0)/2000; y(3) = 0", 0,
     lambda: -4_000_000),
    ("Dirac hydrogen", DIRAC, "u(0) = 0; v(0) = 0; u(inf) = 0; v(inf) = 0", 0, lambda: sqrt(0.75)),
]
SLOW = [
    ("high index", "y'''' = E y", HINGED, 60, lambda: 61**4),
    ("a root of zero", "y'''' = E^4 y", FREE, 0, lambda: 0),
    ("Dirac without the rest mass", "u' = u/x + (E + 2 + 0.01/x) v; v' = -v/x - (E + 0.01/x) u",
     "u(0) = 0; v(0) = 0; u(inf) = 0; v(inf) = 0", 0, lambda: sqrt(1 - mpf("1e-4")) - 1),
    ("thin layer", "-y'' = E y", "y(0) = 0; y'(1) + E y(1)/500 = 0", 0, lambda: -250_000),
    ("Klein-Gordon", "y'' + ((E + 0.3/x)^2 - 1) y = 0", "y(0) = 0; y(inf) = 0", 0,
     lambda: 3 / sqrt(10)),
    ("implied limits", "y'''' + x^2 y = E y", "y(-inf) = 0; y(inf) = 0", 1,
     lambda: mpf("3.79967302980139416878309418851")),
    ("a distant well of neither channel",
     "-u'' + x^2 u + 200 x v = E u; -v'' + x^2 v + 200 x u = E v", PAIR_ON_RAY, 0, lambda: -9999),
    ("wells on both sides",
     "-u'' + (x^2 + 1/2) u + (20 x + 1) v = E u; -v'' + (x^2 + 1/2) v + (20 x + 1) u = E v",
     PAIR_ON_LINE, 0, lambda: -99.5),
    ("a well between long barriers",
     "-u'' - 200 sech(10 (x - 40))^2 u + v = E u; -v'' - 200 sech(10 (x - 40))^2 v + u = E v",
     "u(0) = 0; v(0) = 0; u(60) = 0; v(60) = 0", 0, lambda: -101),
    ("deep channels", "-u'' - 10100 sech(x)^2 u + v = E u; -v'' - 10100 sech(x)^2 v + u = E v",
     PAIR_ON_LINE, 0, lambda: -10001),
]
# fmt: on


@pytest.mark.parametrize(
    "row", QUICK + [pytest.param(row, marks=pytest.mark.slow) for row in SLOW], ids=lambda r: r[0]
)
def test_a_level_is_right_within_its_error(row):
    _, equations, conditions, nodes, value = row
    solution = fc.solve(problem(equations, conditions), nodes=nodes, digits=15)
    with mpmath.workdps(40):
        exact, found = mpf(value()), solution["E"]
        assert abs(found.to_mpf() - exact) <= mpf(found.error) <= (abs(exact) or 1) * 1e-15
    assert solution.nodes == nodes and list(solution.parameters) == ["E"]


def test_an_eigenfunction_has_unit_norm_and_starts_positive(tmp_path):
    solution = fc.solve(problem("y'''' = E y", HINGED), near=70, digits=12)
    assert (solution.nodes, solution["E"].value) == (2, 81)
    solution.save(tmp_path / "beam.json")
    x, size = np.linspace(0, 3, 7), np.sqrt(2 / np.pi)
    for each in (pickle.loads(pickle.dumps(solution)), fc.load_result(tmp_path / "beam.json")):
        assert float(each["y'(0)"]) == pytest.approx(3 * size, rel=1e-12)
        assert float(each["integral(E y^2 + y)"]) == pytest.approx(81 + 2 * size / 3, rel=1e-12)
        np.testing.assert_allclose(each.profile["y"](x), size * np.sin(3 * x), atol=1e-14)


def test_an_eigenfunction_is_right_inside_a_long_barrier():
    solution = fc.solve("-y'' = E y, y'(0) = E y(0)/100, y(3) = 0, y(0) = 1", digits=10)
    assert float(solution["y(1)"]) == pytest.approx(np.exp(-100), rel=1e-9, abs=0)


@pytest.mark.slow
def test_an_eigenfunction_may_die_away_long_before_the_end():
    equations = "-u'' + pi x^2 u + v = E u; -v'' + pi x^2 v + u = E v"
    solution = fc.solve(problem(equations, PAIR_ON_LINE.replace("inf", "12")), digits=10)
    assert float(solution["u(0)"]) == pytest.approx(np.pi ** (-1 / 8) / np.sqrt(2), rel=1e-9)


def test_a_thin_piece_keeps_the_derivatives():
    """To first order in its width, it is a spring of unit stiffness at the middle."""
    beam = problem("y'''' + 1e12 step(x - pi/2) step(pi/2 + 1e-12 - x) y = E^4 y", HINGED)
    k = findroot(lambda k: 4 * k**3 + tan(k * pi / 2) - tanh(k * pi / 2), 1.13)
    assert float(fc.solve(beam, digits=10)["E"]) == pytest.approx(float(k), rel=1e-9)


def test_a_stated_size_is_kept_or_refused():
    assert (
        fc.solve(problem("y'''' = E y", HINGED + "; y'(0) = -2"), digits=9)["y(pi/2)"].value == -2
    )
    with pytest.raises(fc.NoSolution, match="cannot meet"):
        fc.solve(problem("y'''' = E y", HINGED + "; y(pi/2) = 1"), nodes=1, digits=9)


def test_a_double_level_has_two_eigenfunctions():
    first, second = fc.spectrum(problem("y'''' = E y", FREE), [0, 1], digits=6)
    values = [[float(each[f"y({x})"]) for x in (0, 1)] for each in (first, second)]
    assert abs(np.linalg.det(values)) > 1


def test_a_close_pair_is_parted():
    close = problem("-u'' + 10^-11 v = E u; -v'' + 10^-11 u = E v", PAIR)
    pair = fc.spectrum(close, [0, 1], digits=15)
    assert [(each.value - 1) * 10**11 for each in pair["E"]] == [-1, 1]


def test_a_defective_level_has_two_indices():
    levels = fc.spectrum(problem("-u'' + v = E u; -v'' = E v", PAIR), range(3), digits=6)
    assert [each.value for each in levels["E"]] == [1, 1, 4]


@pytest.mark.parametrize("seed", [pytest.param(n, marks=pytest.mark.slow) for n in range(8)])
def test_coupled_channels_agree_with_a_galerkin_method(seed):
    chance = random.Random(seed)
    terms = [(chance.randint(-60, 60), chance.randint(1, 4)) for _ in range(3)]
    a, b, c = (f"({size}) cos({k} x)" for size, k in terms)
    coupled = problem(f"-u'' + {a} u + {b} v = E u; -v'' + {b} u + {c} v = E v", PAIR)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    x, n = (nodes + 1) * np.pi / 2, np.arange(1, 61)
    sines = np.sin(n[:, None] * x)
    a, b, c = ((sines * weights * size * np.cos(k * x)) @ sines.T for size, k in terms)
    expected = np.linalg.eigvalsh(np.block([[a, b], [b, c]]) + np.diag(np.tile(n**2, 2)))
    found = [float(level["E"]) for level in fc.spectrum(coupled, range(4), digits=8)]
    np.testing.assert_allclose(found, expected[:4], rtol=1e-8)


def test_a_switch_of_the_function_is_read_along_a_mode():
    found = fc.solve("y'''' = E abs(y), y(0) = 0, y''(0) = 0, y(pi) = 0, y''(pi) = 0", digits=8)
    assert found["E"].value == 1
