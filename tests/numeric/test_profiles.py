"""Profiles and integrals, against closed forms."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

import flintcore as fc

KINK = "f'' + 2 f - 2 f^3 = 0", ["f(0) = 0", "f(inf) = 1"]


@pytest.fixture(autouse=True)
def oracle_digits():
    with mpmath.workdps(80):
        yield


@pytest.fixture(scope="module")
def kink():
    return fc.solve(fc.Problem(*KINK, variable="x"), digits=30)


def assert_right(estimate, true, digits=30):
    error = mpmath.mpf(estimate.error.numerator) / estimate.error.denominator
    assert abs(mpmath.mpf(estimate) - true) <= error + abs(true) * 1e-70
    assert error <= abs(true) / 10**digits


@pytest.mark.parametrize("x", ["0.1", "5", "200", "1e-40", "1e-100", "1e6"])
def test_the_kink_is_tanh(kink, x):
    assert_right(kink.profile["f"](x), mpmath.tanh(x))


@pytest.mark.parametrize("x", ["0", "0.1", "5", "20"])
def test_derivatives_keep_their_digits_when_tiny(kink, x):
    assert_right(kink.profile["f'"](x), mpmath.sech(x) ** 2)
    assert_right(kink.profile["f'''"](x), mpmath.sech(x) ** 2 * (6 * mpmath.tanh(x) ** 2 - 2))


def test_the_vortex_far_out_is_its_asymptotic_series():
    terms = [mpmath.mpf(1)]
    for n in range(1, 12):
        known = [*terms, 0]
        cube = sum(
            known[i] * known[j] * known[n - i - j] for i in range(n + 1) for j in range(n + 1 - i)
        )
        terms.append(((4 * (n - 1) ** 2 - 1) * terms[-1] - cube) / 2)
    profile = fc.solve(fc.catalogue("vortex"), digits=30).profile
    r = mpmath.mpf(1000)
    assert_right(profile["f"](1000), sum(t / r ** (2 * n) for n, t in enumerate(terms)))
    slope = sum(-2 * n * t / r ** (2 * n + 1) for n, t in enumerate(terms))
    assert_right(profile["f'"](1000), slope)


@pytest.mark.parametrize(
    ("equation", "conditions", "exact", "places"),
    [
        ("f'' = 6 f^2", ["f(0) = 1", "f(inf) = 0"], lambda x: (1 + x) ** -2, [1, 10**9]),
        ("f'' + 2 f'/x = f", ["f(1) = 1", "f(inf) = 0"], lambda x: mpmath.exp(1 - x) / x, [1, 300]),
        (
            "f'' + (E - x^2) f = 0",
            ["f(0) = 1", "f'(0) = 0", "f(inf) = 0"],
            lambda x: mpmath.exp(-x * x / 2),
            [2, 25],
        ),
        ("f'' + 2 x f' = 0", ["f(0) = 0", "f(inf) = 1"], mpmath.erf, [1, 1000]),
    ],
)
def test_each_kind_of_tail(equation, conditions, exact, places):
    function = fc.solve(fc.Problem(equation, conditions), digits=20).profile["f"]
    for x in places:
        assert_right(function(x), exact(mpmath.mpf(x)), 20)


def test_a_boundary_layer_grows_with_its_displacement():
    function = fc.solve(fc.catalogue("blasius"), digits=25).profile["f"]
    assert float(10**6 - function(10**6).value) == pytest.approx(1.7207876575205, abs=1e-12)


def test_every_kind_of_number_is_taken(kink):
    f = kink.profile["f"]
    halves = [Fraction(1, 2), "0.5", 0.5, mpmath.mpf(0.5), np.float32(0.5), np.array(0.5)]
    assert {f(half).value for half in halves} == {f("1/2").value}
    assert (f(0).value, f(float("inf")).value) == (0, 1)
    grid = np.linspace(0, 30, 12).reshape(3, 4)
    np.testing.assert_allclose(f(grid), np.tanh(grid), rtol=4e-16)


@pytest.mark.parametrize("where", [-1, "many", None, float("nan")])
def test_a_bad_point_is_refused(kink, where):
    with pytest.raises(fc.InputError):
        kink.profile["f"](where)


def test_the_plot_draws_the_profile(kink):
    (line,) = kink.plot().axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), np.tanh(line.get_xdata()), atol=1e-6)


@pytest.mark.parametrize(
    ("integrand", "exact"),
    [
        ("f'^2", lambda: mpmath.mpf(2) / 3),
        ("x (1 - f)", lambda: mpmath.pi**2 / 24),
        ("f'/sqrt(f)", lambda: mpmath.mpf(2)),
        ("f' log(f)", lambda: mpmath.mpf(-1)),
        ("f^2/x^2", lambda: 14 * mpmath.zeta(3) / mpmath.pi**2),
    ],
)
def test_integrals_of_the_kink(integrand, exact):
    solution = fc.solve(fc.Problem(*KINK, integrals={"I": integrand}, variable="x"), digits=20)
    assert_right(solution.integrals["I"], exact(), 20)


@pytest.mark.parametrize("integrand", ["f", "f/(1 + x)", "(1 - f)/x", "exp(3 x) f'"])
def test_a_divergent_integral_is_reported_and_spares_the_others(integrand):
    integrals = {"bad": integrand, "good": "f'"}
    solution = fc.solve(fc.Problem(*KINK, integrals=integrals, variable="x"), digits=10)
    with pytest.raises(fc.Divergent, match="bad diverges"):
        solution.integrals["bad"]
    assert solution.integrals["good"].value == 1


def test_the_core_integral_of_the_vortex_is_its_winding_squared():
    problem = fc.Problem(
        "f'' + f'/r + (1 - 4/r^2) f - f^3 = 0",
        ["f ~ k r^2", "f(inf) = 1"],
        integrals={"core": "r (1 - f^2)^2", "energy": "r f'^2 + 4 f^2/r"},
    )
    integrals = fc.solve(problem, digits=20).integrals
    assert_right(integrals["core"], mpmath.mpf(4), 20)
    with pytest.raises(fc.Divergent):
        integrals["energy"]


@pytest.mark.parametrize(
    ("source", "exact"),
    [
        ("(4 (x - 100)^2 - 3) exp(-(x - 100)^2)", lambda: 1 + mpmath.sqrt(mpmath.pi)),
        ("-x^200 exp(-x)/200!", lambda: 2 - mpmath.mpf(2) ** -201),
    ],
)
def test_an_integral_does_not_stop_before_a_distant_source(source, exact):
    problem = fc.Problem(f"f'' - f = {source}", ["f(0) = 1", "f(inf) = 0"], integrals={"I": "f"})
    assert_right(fc.solve(problem, digits=15).integrals["I"], exact(), 15)


def test_an_integral_does_not_stop_before_a_distant_weight(kink):
    assert_right(kink.integrate("f exp(-(x - 300)^2)"), mpmath.sqrt(mpmath.pi))


@pytest.mark.parametrize(
    ("integrand", "exact"),
    [
        ("exp(-x/10^6)", 10**6),
        ("1/(x + 10^6)^2", Fraction(1, 10**6)),
        ("y exp(0.9 x)", 10),
        ("y exp(-10^6 x)", Fraction(1, 10**6 + 1)),
        ("y + exp(-10^5 x)", Fraction(100001, 10**5)),
    ],
)
def test_an_integrand_may_have_a_scale_of_its_own(integrand, exact):
    problem = fc.Problem("y'' = y", ["y(0) = 1", "y(inf) = 0"], variable="x")
    found = fc.solve(problem, digits=10).integrate(integrand)
    assert abs(found.value - exact) <= found.error < exact / 10**10


@pytest.mark.parametrize(
    ("source", "slope"),
    [
        ("10^6 exp(-10^6 x)", "-1 - 10^6/(10^6 + 1)"),
        ("-step((x - 4.1)(4.2 - x))", "-1 + exp(-4.1) - exp(-4.2)"),
    ],
)
def test_a_narrow_source_is_not_stepped_over(source, slope):
    found = fc.solve(fc.Problem(f"y'' - y = {source}", ["y(0) = 1", "y(inf) = 0"]), digits=15)
    assert found[f"y'(0)/({slope})"].value == 1


@pytest.mark.parametrize(
    ("source", "start", "nodes"),
    [
        ("(1 - 3 (60 - x)/4) exp(-x/2)", 60, 1),
        ("-exp(-x)/20", -1, 1),
        ("f^3 - exp(-x/2)/10^12", -1, 1),
        ("-exp(-x/2)/10^6", 1, 0),
    ],
)
def test_a_distant_node_is_counted(source, start, nodes):
    problem = fc.Problem(f"f'' - f = {source}", [f"f(0) = {start}", "f(inf) = 0"])
    assert fc.solve(problem, digits=10).nodes == nodes


@pytest.mark.parametrize(("rate", "slope"), [(2, -1), (3, Fraction(-1, 2))])
def test_no_member_of_a_family_is_given_false_digits(rate, slope):
    problem = fc.Problem(f"y'' + y' = exp(-{rate} x)", ["y(0) = 1", "y'(inf) = 0"])
    try:
        found = fc.solve(problem, digits=12)["y'(0)"]
    except fc.NoSolution as refusal:
        assert "family" in str(refusal)
    else:
        assert abs(found.value - slope) <= found.error


def test_a_tail_that_is_faster_than_its_modes():
    problem = fc.Problem("f'' - f = (2 - 8x + 3x^2) exp(-2x)", ["f'(0) = f(0)", "f(inf) = 0"])
    at_start, at_one = fc.solve(problem, digits=30).profile["f"]([0, 1])
    assert abs(at_start.value) <= at_start.error < 1e-30
    assert_right(at_one, mpmath.exp(-2))


def test_many_points_keep_the_digits_of_a_float():
    problem = fc.Problem("y''/10^4 = y", ["y(0) = 1", "y(1) = exp(-100)"])
    grid = np.linspace(0, 0.1, 5000)
    found = fc.solve(problem, digits=16).profile["y"](grid)
    np.testing.assert_allclose(found, np.exp(-100 * grid), rtol=1e-13)
