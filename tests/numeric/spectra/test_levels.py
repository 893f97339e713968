"""Levels with known values: each kind of end, weight and condition."""

from fractions import Fraction

import mpmath
import pytest
from mpmath import airyaizero, besselj, besseljzero, findroot, mpf, pi, sqrt, tan, tanh

import flintcore as fc

LINE = "y(-inf) = 0; y(inf) = 0"
HALF = "y(0) = 0; y(inf) = 0"
BOX = "y(0) = 0; y(1) = 0"
SPHERE = "y(-1) finite; y(1) finite"
RING = "y(0) = y(pi); y'(0) = y'(pi)"
TWISTED = "y(0) = -y(pi); y'(0) = -y'(pi)"
COFFEY_EVANS = "y(-pi/2) = 0; y(pi/2) = 0"


def problem(equation, conditions):
    return fc.Problem(equation.split("; "), conditions.split("; "), variable="x")


def root(function, guess):
    return findroot(function, guess)


# The name, the equation, the conditions, the index and the eigenvalue.
# fmt: off
EXACT = [
    ("far well", "-y'' + (x - 20)^2 y = E y", "y(0) = 0; y'(0) = 1; y(inf) = 0", 0, lambda: 1),
    ("very far well", "-y'' + (x^2 - 2e9 x + 1e18) y = E y", LINE, 3, lambda: 7),
    ("narrow far well", "-y'' - 2 sech(x - 1000)^2 y = E y", LINE, 0, lambda: -1),
    ("deep Morse well", "y'' = (36 exp(6 - 2x) - 72 exp(3 - x) - E) y", HALF, 0, lambda: -30.25),
    ("barely bound", "-y'' - 0.001001 sech(x)^2 y = E y", LINE, 0, lambda: -mpf("1e-6")),
    ("two far wells", "-y'' - 2 (sech(x - 30)^2 + sech(x + 30)^2) y = E y", LINE, 1, lambda: -1),
    ("high index", "-y'' + x^2 y = E y", LINE, 100, lambda: 201),
    ("tiny lengths", "-y'' + 10^40 x^2 y = E y", LINE, 2, lambda: 5 * 10**20),
    ("huge lengths", "-y'' + 10^-40 x^2 y = E y", LINE, 2, lambda: mpf("5e-20")),
    ("left half-line", "-y'' - x y = E y", "y(-inf) = 0; y(0) = 0", 0, lambda: -airyaizero(1)),
    ("Coulomb tail", "-y'' + (2/x^2 - 1/x) y = E y", HALF, 30, lambda: -mpf(1) / 64**2),
    ("two thresholds", "-y'' + (5 tanh(x) - 20 sech(x)^2) y = E y", LINE, 1,
     lambda: -9 - mpf(25) / 36),
    ("power tail", "-y'' = E y/x^4", "y(1) = 0; y'(inf) = 0", 1, lambda: 4 * pi**2),
    ("every solution decays", "y'' + 2 x y' + E y = 0", LINE, 2, lambda: 6),
    ("Legendre", "-((1 - x^2) y')' + 4 y/(1 - x^2) = E y", SPHERE, 2, lambda: 20),
    ("Chebyshev", "(1 - x^2) y'' - x y' + E y = 0", SPHERE, 3, lambda: 9),
    ("irrational end", "y'' + cot(x) y' + E y = 0", "y(0) finite; y(pi) finite", 3, lambda: 12),
    ("irrational exponent", "-y'' + y/x^2 = E y", BOX, 0,
     lambda: besseljzero(sqrt(5) / 2, 1) ** 2),
    ("double exponent", "-y'' - y/(4 x^2) = E y", BOX, 1, lambda: besseljzero(0, 2) ** 2),
    ("double exponent that is rounded", "y'' + y'/(3 x) + y/(9 x^2) + E y = 0", BOX, 0,
     lambda: besseljzero(0, 1) ** 2),
    ("lesser exponent", "-y'' - 0.24 y/x^2 = E y", "y ~ x^(2/5); y(1) = 0", 0,
     lambda: root(lambda z: besselj(-mpf(1) / 10, z), 2.2) ** 2),
    ("exponent that holds E", "((1 - x^2) y')' + (12 + E/(1 - x^2)) y = 0",
     "y(-1) = 0; y(1) = 0", 1, lambda: -4),
    ("no series", "-y'' = E x^sqrt(2) y", BOX, 1,
     lambda: (besseljzero(1 / (2 + sqrt(2)), 2) * (1 + sqrt(0.5))) ** 2),
    ("slope at a singular end", "-y'' = E y/sqrt(x)", "y'(0) = 0; y(1) = 0", 0,
     lambda: (root(lambda z: besselj(-mpf(2) / 3, z), 1.2) * 0.75) ** 2),
    ("both finite", "-(sqrt(x) y')' = E y/sqrt(x)", "y(0) finite; y(1) = 0", 0, lambda: pi**2 / 16),
    # The solution is exp(-x^2/2) sinh(x)/x, whose equation has 0/0 in it.
    ("removable pole", "-y'' + (x^2 - 2 (x + 1/x) (coth(x) - 1/x) + 1) y = E y", LINE, 0,
     lambda: 1),
    # The solution is exp(cos(x) - 3 sqrt(1 + x^2)).
    ("periodic tail",
     "-y'' + ((sin(x) + 3x/sqrt(1 + x^2))^2 - cos(x) - 3/(1 + x^2)^(3/2) + 1) y = E y", LINE, 0,
     lambda: 1),
    ("surface state", "-y'' = E y", "y'(0) + 2 y(0) = 0; y(inf) = 0", 0, lambda: -4),
    ("kink", "-y'' + abs(x) y = E y", LINE, 3, lambda: -airyaizero(2)),
    ("square well", "-y'' - 10 step(1 - x^2) y = E y", LINE, 0,
     lambda: root(lambda k: k * tan(k) - sqrt(10 - k * k), 1.2) ** 2 - 10),
    ("indefinite weight", "-y'' = E sign(x) y", "y(-1) = 0; y(1) = 0", 1,
     lambda: root(lambda k: tan(k) + tanh(k), 5.5) ** 2),
    ("weight negative far out", "E y'' + (1 - x^2) y = 0", LINE, 2, lambda: mpf(1) / 25),
    ("negative weight", "y'' = E y", BOX, 1, lambda: -4 * pi**2),
    ("a square", "y'' + E^2 y = 0", "y'(0) = 0; y'(1) = 0", 2, lambda: 2 * pi),
    ("a square that is zero", "y'' + E^2 y = 0", "y'(0) = 0; y'(1) = 0", 0, lambda: 0),
    ("a quadratic", "((1 - x^2) y')' + E (E + 1) y = 0", SPHERE, 4, lambda: 4),
    ("a reciprocal", "E y'' + y = 0", BOX, 1, lambda: 1 / (4 * pi**2)),
    ("E in a condition", "-y'' = E y", "y(0) = 0; y'(1) = E y(1)", 2,
     lambda: root(lambda k: k * tan(k) - 1, 6.4) ** 2),
    ("condition through infinity", "-y'' = E y", "y(0) = 0; (E - 2) y'(1) + y(1) = 0", 1,
     lambda: root(lambda k: (k * k - 2) * k + tan(k), 2) ** 2),
    ("double level", "-y'' = E y", RING, 2, lambda: 4),
    ("antiperiodic", "-y'' = E y", TWISTED, 2, lambda: 9),
    ("expanded square", "-y'' - 2 sech(sqrt(x^2 - 40 x + 400))^2 y = E y", LINE, 0, lambda: -1),
    ("system", "y' = q; q' = (x^2 - E) y", LINE, 60, lambda: 121),
    ("system, other way round", "q' = (x^2 - E) y; y' = q", LINE, 3, lambda: 7),
    ("system with a drift", "y' = q; q' = 100 q - E y", BOX, 1, lambda: 2500 + 4 * pi**2),
    ("system with a jump", "y' = q/(1 + 3 step(x - 1/2)); q' = -E y", BOX, 0,
     lambda: root(lambda k: 1 / tan(k / 2) + 2 / tan(k / 4), 4.6) ** 2),
    ("delta well", "-y'' - 2 delta(x) y = E y", LINE, 0, lambda: -1),
    ("two delta wells", "-y'' - 2 (delta(x - 1) + delta(x + 1)) y = E y", LINE, 1,
     lambda: -root(lambda k: k - 1 + mpmath.exp(-2 * k), 0.8) ** 2),
    ("point mass", "y'' + E (1 + delta(x - 1/2)) y = 0", BOX, 2,
     lambda: root(lambda k: k * tan(k / 2) - 2, 6.8) ** 2),
    ("finite slope", "-sqrt(x) (sqrt(x) y')' = E y", "y'(0) finite; y(1) = 0", 0,
     lambda: pi**2 / 16),
    ("zero flux", "-(sqrt(x) y')' = E y/sqrt(x)", "sqrt(x) y' -> 0 as x -> 0; y(1) = 0", 1,
     lambda: 9 * pi**2 / 16),
    ("flux beside a value", "y' = q/sqrt(x); q' = -E y/sqrt(x)", "q(0) = y(0); y(1) = 0", 0,
     lambda: root(lambda k: k + tan(2 * k), 1.1) ** 2),
    ("cusp", "y'' + 2 y'/x + 2 (1/x + E) y = 0", "y'(0) + y(0) = 0; y(inf) = 0", 1,
     lambda: -0.125),
    ("slope that holds E", "-(x y')' = E y", "y'(0) + E y(0) = 0; y(1) = 0", 0,
     lambda: besseljzero(0, 1) ** 2 / 4),
    ("tiny power in a condition", "y'' + y'/x + E y = 0", "x^1e-9 y -> 0 as x -> 0; y(1) = 0", 0,
     lambda: besseljzero(0, 1) ** 2),
    # The solution is 1/log(x).
    ("logarithmic decay",
     "y'' - x log(x) y' + ((E - 1)/x^2 - 1 - (1/log(x) + 2/log(x)^2)/x^2) y = 0",
     "y(2) + 2 log(2) y'(2) = 0; y(inf) = 0", 0, lambda: 1),
]

# From Pryce's SLTSTPAK and from Matslise, with more digits by an independent Gauss method.
COMPUTED = [
    ("cluster", "-y'' + (400 sin(2x)^2 - 40 cos(2x)) y = E y", COFFEY_EVANS, 2,
     "151.462778346456627872403424517"),
    ("many periods", "-y'' + 5 cos(x) y = E y", "y(0) = 0; y(40) = 0", 5,
     "-3.48413967274103077172121109338"),
    ("logarithm", "-y'' + log(x) y = E y", "y(0) = 0; y(4) = 0", 0, "1.124816809689792591365669"),
    ("Lennard-Jones wall",
     "-y'' + (1.92*62/16.858056 ((3.56/x)^12 - 2 (3.56/x)^6) + 56/x^2) y = E y",
     "y(0) = 0; y(38.85) = 0", 1, "0.089976918692372660316612055449"),
    ("condition whose first terms cancel", "y' = (1 + x) y + x q; q' = -E y - (1 + x) q",
     "q(0) = 0; y(1) = 0", 0, "10.787795265853952393638726939"),
    ("periodic", "-y'' + x^2 (pi - x) y = E y", RING, 0, "2.02941615390166963012862217507"),
]
# fmt: on


# Double-doubles alone give 14 digits.
@pytest.mark.parametrize("digits", [20, pytest.param(14, marks=pytest.mark.slow)])
@pytest.mark.parametrize("row", EXACT + COMPUTED, ids=lambda row: row[0])
def test_a_level_is_right_within_its_error(row, digits):
    _, equation, conditions, nodes, value = row
    solution = fc.solve(problem(equation, conditions), nodes=nodes, digits=digits)
    with mpmath.workdps(40):
        exact, found = mpf(value() if callable(value) else value), solution["E"]
        assert abs(found.to_mpf() - exact) <= mpf(found.error) <= (abs(exact) or 1) / 10**digits
    assert solution.nodes == nodes


def test_a_pair_that_agrees_to_25_digits_is_parted():
    pair = fc.spectrum(problem("-y'' + (x^4 - 25 x^2) y = E y", LINE), [0, 1], digits=29)
    assert [str(level["E"]) for level in pair] == [
        "-149.219456142190888029163966538",
        "-149.219456142190888029163958974",
    ]
    assert [round(level.refined(5)["y(3)/y(-3)"], 4) for level in pair] == [1, -1]


def test_long_series_keep_their_digits():
    well = problem("-y'' - 6 sech(x)^2 y = E y", "y(0) = 1; y'(0) = 0; y(inf) = 0")
    found = fc.solve(well, digits=120)["E"]
    assert abs(found.value + 4) <= found.error < Fraction(1, 10**119)


@pytest.mark.parametrize(("near", "value"), [(101, 101), (102.9, 101), (103.1, 105), (-1e9, 1)])
def test_near_gives_the_nearest_level(near, value):
    even = problem("-y'' + x^2 y = E y", "y(0) = 1; y'(0) = 0; y(inf) = 0")
    solution = fc.solve(even, near=near, digits=8)
    assert (solution["E"].value, solution.nodes) == (value, value // 4)


def test_near_chooses_the_sign():
    square = fc.solve(problem("y'' + E^2 y = 0", "y(0) = 0; y(pi) = 0"), near=-3.2, digits=8)
    assert square["E"].value == -3
    indefinite = problem("-y'' = E x y", "y(-1) = 0; y(1) = 0")
    first, second = (fc.solve(indefinite, near=near, digits=8)["E"].value for near in (None, -12))
    assert first == -second > 0


def test_the_default_is_the_lowest_level_with_a_real_parameter():
    solution = fc.solve(problem("y'' + (E^2 + 3) y = 0", "y(0) = 0; y(pi) = 0"), digits=8)
    assert (solution["E"].value, solution.nodes) == (1, 1)


@pytest.mark.parametrize(
    ("equation", "conditions", "options", "cause"),
    [
        ("-y'' - 6 sech(x)^2 y = E y", LINE, {"nodes": 2}, "only 2 bound states"),
        ("-(x^2 y')' = E y", "y(0) finite; y(1) = 0", {}, "no bound state.*E = 0.25"),
        ("-y'' - y/x = E y", HALF, {"near": 1}, "in the continuum"),
        ("-y'' + x y = E y", LINE, {}, "left end the solutions oscillate"),
        ("-y'' - y/x^2 = E y", BOX, {}, "oscillate without end"),
        ("y'' - 2 x y' + E y = 0", LINE, {"nodes": 2}, "meets the condition"),
        ("y'' = (E^2 + x^2) y", LINE, {}, "no real E"),
        ("-(x y')' = E y", "y'(0) + 5 y(0) = 0; y(1) = 0", {}, "left end is singular"),
        ("-y'' - y/x = E y", "y'(0) = 0; y(1) = 0", {}, "left end is singular"),
        ("y'' + y'/x + E y = 0", BOX, {}, "left end is singular"),
        ("-(x^2 y')' - y' = E y", BOX, {}, "meets the condition at the left"),
        ("y'' - 2 x y' + (E - 1) y = 0", "y'(-inf) = 0; y'(inf) = 0", {"nodes": 1}, "meets the"),
        ("y'' + 2 y'/x + (E + 1e-200/x) y = 0", "y'(0) = 0; y(1) = 0", {}, "left end is singular"),
        ("-y'' - 2 (y' + y)/x = E y", "y'(0) + (1 + 1e-14) y(0) = 0; y(1) = 0", {}, "is singular"),
        ("-y'' + (1/x^4 - 1e-200/x^6) y = E y", BOX, {}, "oscillate without end"),
    ],
)
def test_a_level_that_does_not_exist_is_refused_with_the_cause(
    equation, conditions, options, cause
):
    with pytest.raises(fc.NoSolution, match=cause):
        fc.solve(problem(equation, conditions), digits=8, **options)


def test_a_pole_inside_the_domain_is_named():
    with pytest.raises(fc.FlintcoreError, match="near 0"):
        fc.solve(problem("-y'' - y/abs(x) = E y", LINE), digits=8)


def test_a_pole_of_p_is_not_taken_for_a_wall():
    with pytest.raises(fc.NoSolution, match="singular inside"):
        fc.solve(problem("-(y'/x)' = E y", "y(-1) = 0; y(1) = 0"), digits=8)


@pytest.mark.parametrize("options", [{"near": 0.3}, {"nodes": 20}])
def test_levels_among_bands_are_refused(options):
    with pytest.raises(fc.LimitReached, match="bands"):
        fc.solve(problem("-y'' + (sin(x) - 40/(1 + x^2)) y = E y", HALF), digits=8, **options)


def test_a_potential_that_oscillates_ever_more_widely_is_refused():
    with pytest.raises(fc.LimitReached, match="bands"):
        fc.solve(problem("-y'' + x sin(x) y = E y", HALF), digits=8)


def test_a_cusp_is_checked_where_a_coefficient_has_no_expansion():
    equation = "y'' + 2 y'/x + 2 (E + besselk(1, x)) y = 0"
    stated, finite = (
        fc.solve(problem(equation, f"{each}; y(3) = 0"), digits=8)["E"].value
        for each in ("y'(0) + y(0) = 0", "y(0) finite")
    )
    assert stated == finite
    with pytest.raises(fc.NoSolution, match="left end is singular"):
        fc.solve(problem(equation, "y'(0) + 1.0001 y(0) = 0; y(3) = 0"), digits=8)


@pytest.mark.parametrize("digits", [1, 26])
def test_the_point_midway_between_a_pair_is_not_taken_for_a_level(digits):
    found = fc.solve(problem("-y'' + (x^4 - 25 x^2) y = E y", LINE), nodes=1, digits=digits)
    assert round(found["y(3)/y(-3)"]) == -1
    assert str(found.refined(29)["E"]) == "-149.219456142190888029163958974"


def test_the_search_for_a_barely_bound_level_stays_below_the_continuum():
    wells = problem("-y'' - 13 (exp(-(x + 4)^2) + exp(-(x - 4)^2)) y = E y", LINE)
    with pytest.raises(fc.NoSolution, match="only 6 bound states"):
        fc.spectrum(wells, range(7), digits=8)


@pytest.mark.parametrize(
    ("well", "value"),
    [("1000 exp(-(x^2 - 40 x + 400))", -569.155961), ("3000 exp(-4e4 log(x/20)^2)", -2089.99755)],
)
def test_a_far_well_is_found_however_it_is_spelled(well, value):
    found = fc.solve(problem(f"-y'' + (x^2 - {well}) y = E y", HALF), digits=9)
    assert float(found["E"]) == pytest.approx(value, rel=1e-8)


def test_a_well_that_three_powers_make_far_out_is_found():
    found = fc.solve(problem("-y'' + (x^2 - 1e-2 x^2.5 + 2.4e-5 x^3) y = E y", HALF), digits=7)
    root = (0.05 + sqrt(0.05**2 - 16 * 1.44e-4)) / 2.88e-4  # of x, at the bottom
    assert float(found["E"]) == pytest.approx(root**4 - root**5 / 100 + 2.4e-5 * root**6, rel=1e-6)


def test_a_potential_that_falls_for_ever_has_no_levels_however_late_it_turns():
    with pytest.raises(fc.NoSolution, match="oscillate without end"):
        fc.solve("-y'' + (x^2 + 1e-200 x^3) y = E y, y(-inf) = 0, y(inf) = 0", digits=5)
