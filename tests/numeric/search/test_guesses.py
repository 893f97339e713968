"""Where guesses come from: the user, shots, an attractor, and the modes of a trivial solution."""

import numpy as np
import pytest

import flintcore as fc

BRATU = "y'' + exp(y) = 0, y(0) = 0, y(1) = 0"
TOWNES = "f'' + f'/r - f + f^3 = 0, f'(0) = 0, f({}) = 0"
ROD = (
    "a' = m + P u - Q v, u' = sin(a), v' = cos(a), "
    "a(0) = 0, u(0) = 0, v(0) = 0, a(1) = 0, u(1) = 0, v(1) = {}"
)
X = np.linspace(0, 1, 6)


def value(text, quantity, **options):
    return float(fc.solve(fc.Problem(text), digits=8, **options)[quantity])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("problem", "guess", "quantity", "true"),
    [
        (BRATU, {"y": "4 sin(pi x)"}, "y(0.5)", 4.0914672),
        (BRATU, {"y": lambda x: 3 + 0 * x}, "y(0.5)", 4.0914672),
        (BRATU, {"y": (X, 12 * X * (1 - X))}, "y(0.5)", 4.0914672),
        ("y'' + y^3 = 0, y(0) = 0, y(1) = 0", {"y": "-20 sin(6 pi x)"}, "y'(0)", -9.722981 * 36),
        (TOWNES.format("inf"), {"f": "3.3 (1 - r^2) exp(-r^2/2)"}, "f(0)", 3.3319893),
        (
            "y'' = -y, y(0) = 0, y'(0) = 1, y(R) = 1/2",
            {"y": (2.5 * X, np.sin(2.5 * X))},
            "R",
            2.617994,
        ),
        ("-y'' + x^2 y = E y, y(-inf) = 0, y(inf) = 0", {"y": "(2x^2 - 1) exp(-x^2/2)"}, "E", 5),
        slow(ROD.format(0.99), {"a": "sin(4 pi x)/5"}, "P", 4 * -39.676927),
    ],
)
def test_a_good_guess_leads_to_its_solution(problem, guess, quantity, true):
    assert value(problem, quantity, guess=guess) == pytest.approx(true)


def test_another_solution_serves_as_a_guess():
    upper = fc.solve(fc.Problem(BRATU), digits=8, near={"y(0.5)": 4})
    assert value(BRATU.replace("exp", "2 exp"), "y(0.5)", guess=upper) == pytest.approx(2.8955313)


def test_a_solution_that_is_unlike_its_guess_says_so():
    found = fc.solve(
        fc.Problem("y'' = y^3, y(0) = 1, y(1) = 1"), digits=8, guess={"y": "cos(2 pi x)"}
    )
    assert "another shape than the guess" in found.notes[0]


@pytest.mark.parametrize(
    ("problem", "quantity", "true"),
    [
        (
            "a' = T (1 - 4a + a^2 b), b' = T (3a - a^2 b), a(0) = 2, a(1) = 2, b(0) = b(1)",
            "T",
            7.15692,
        ),
        ("y'' = -(1 - y^2) y' - y, y(0) = y(T), y'(0) = 0, y'(T) = 0", "T", 6.663287),
        slow("y'' = 100 (1 - y^2) y' - y, y(0) = y(T), y'(0) = y'(T)", "T", 162.83707),
        slow(
            "a' = 10 (b - a), b' = 28 a - b - a c, c' = a b - 8c/3, "
            "c(0) = 27, c(T) = 27, a(0) = a(T), b(0) = b(T)",
            "T",
            1.558652,
        ),
        slow(
            "a' = -b - c, b' = a + b/5, c' = 1/5 + c (a - 5.7), "
            "a(0) = a(T), b(0) = b(T), c(0) = c(T)",
            "T",
            5.881088,
        ),
    ],
)
def test_a_cycle_of_unknown_period_needs_no_hint(problem, quantity, true):
    assert value(problem, quantity) == pytest.approx(true)


@pytest.mark.parametrize("nodes", [None, 1])
def test_a_rod_buckles_in_its_first_mode(nodes):
    assert value(ROD.format(0.99), "P", nodes=nodes) == pytest.approx(-39.676927)


def test_a_condensate_of_large_mass_is_near_the_thomas_fermi_limit():
    text = "-u'' + x^2 u + u^3 = m u, u(-inf) = 0, u(inf) = 0, integral(u^2) = 200"
    assert value(text, "m") == pytest.approx(150 ** (2 / 3), rel=2e-3)


def test_a_thin_wall_is_found_in_a_first_order_system_too():
    text = "f' = g, g' + 3 g/r = f - 3 f^2 + 1.98 f^3, g(0) = 0, f(inf) = 0"
    assert value(text, "f(0)") == pytest.approx((3 + 1.08**0.5) / 3.96)


@pytest.mark.slow
def test_shots_bracket_many_nodes_from_either_side():
    right, left = (value(TOWNES.format(end), "f(0)", nodes=3) for end in ("inf", "-inf"))
    assert right == pytest.approx(left) and right > 4.5


@pytest.mark.parametrize(
    ("problem", "options", "quantity", "true"),
    [
        slow(
            "2f'' + (1 + f')^2 (5f - x f') = 0, f(0) = 0, f ~ a x^5 as x -> inf",
            {},
            "f'(0)",
            -0.18606425,
        ),
        slow(
            "u'' - c u' + u (1 - u) (u - 0.1) = w, c w' = 0.003 (u - w), "
            "u(-inf) = 0, w(-inf) = 0, u(inf) = 0, w(inf) = 0, u(0) = 1/2",
            {"near": {"c": 0.54, "u'(0)": 0.17}},
            "c",
            0.53923542,
        ),
    ],
)
def test_edge_tracking_follows_a_solution_that_no_template_resembles(
    problem, options, quantity, true
):
    assert value(problem, quantity, **options) == pytest.approx(true)
