"""Complex eigenvalues and eigenfunctions, against closed forms and published values."""

import pickle
from fractions import Fraction

import mpmath
import pytest

import flintcore as fc
from flintcore.errors import ConditionError, InputError, NoSolution
from flintcore.numeric.spectra.plane.sectors import widest_angle
from flintcore.numeric.spectra.plane.statement import read
from flintcore.series.linear.form import form_of
from flintcore.support.runtime import working_precision

WAVES = ["y outgoing as x -> -inf", "y outgoing as x -> inf"]
DECAY = ["y(-inf) = 0", "y(inf) = 0"]


@pytest.fixture(autouse=True)
def forty_digits():
    with mpmath.workdps(40):
        yield


def agrees(found, true, digits=20):
    true = mpmath.mpmathify(true)
    return abs(found.to_mpc() - true) < abs(true) / 10**digits


def test_orszags_mode_of_poiseuille_flow():
    mode = fc.solve("orr-sommerfeld", near="0.24", digits=20)
    assert agrees(mode["c"], "0.237526488820470107446579+0.003739670622979409932221j")


@pytest.mark.parametrize(
    ("near", "true"),
    [
        ("0.37 - 0.09i", "0.373671684418041835793492-0.088962315688935698280461j"),
        ("-0.37 - 0.09i", "-0.373671684418041835793492-0.088962315688935698280461j"),
        ("0.093 - 1.704i", "0.092822333670200945117582-1.703841172206135527001007j"),
    ],
)
def test_quasinormal_modes_of_either_sign_of_frequency(near, true):
    mode = fc.solve("schwarzschild", near=near, digits=20)
    assert agrees(mode["omega"], true)
    horizon, infinity = mode.notes
    assert "power series in t = r - 2" in horizon and "exp(i k r)" in infinity


def test_a_potential_that_falls_more_slowly_than_the_wave_grows():
    mode = fc.solve("shape-resonance", near="5.28 - 3.39i", digits=20)
    assert agrees(mode["E"], "5.277279863983998884417817-3.389053295253958010043215j")


def test_a_ray_is_long_enough_where_the_potential_turns_along_it():
    root = fc.solve("shape-resonance", near="5.28 - 3.39i", digits=5)._trajectory.root
    [coarse], [fine] = root.at(224), root.at(280)
    with working_precision(300):
        assert 2.0**-260 < abs(coarse - fine) < 2.0**-195


def test_a_tiny_width_has_digits_of_its_own():
    cubic = fc.Problem("-y''/2 + (x^2/2 - x^3/20) y = E y", [DECAY[0], WAVES[1]])
    width = fc.solve(cubic, near="0.4965", digits=10)["E"].imag
    assert abs(width.value / Fraction("-7.554434898358908e-23") - 1) < 1e-10


def test_a_width_far_below_the_digits_asked_is_found():
    thick = fc.Problem("-y'' + 100 (step(x - 1) - step(x - 9)) y = E y", ["y(0) = 0", WAVES[1]])
    width = fc.solve(thick, near="8.1", digits=6)["E"].imag
    assert -1e-60 < width.value < -1e-70 and width.error < -width.value / 10**5


def test_a_mode_on_the_imaginary_axis():
    shallow = fc.Problem("y'' + (w^2 - sech(x)^2/10) y = 0", WAVES)
    assert agrees(
        fc.solve(shallow, near="-1.85i", digits=20)["w"], -1.5j - 1j * mpmath.sqrt("0.15")
    )


def test_the_poles_of_a_series_leave_no_false_zeros():
    """This well reflects nothing, so the series have no poles to cancel their normalisation."""
    clear = fc.Problem("y'' + (w^2 + 2 sech(x)^2) y = 0", WAVES)
    assert not fc.spectrum(clear, within=("-0.5 - 3.5i", "0.5 - 1.5i"), digits=6)


def test_two_eigenvalues_in_one_system():
    stark = fc.Problem(
        ["u'' + u'/x + (E/2 + Z/x - x/40) u = 0", "v'' + v'/x + (E/2 + (1 - Z)/x + x/40) v = 0"],
        ["u(0) = 1", "v(0) = 1", "u(inf) = 0", "v outgoing as x -> inf"],
    )
    mode = fc.solve(stark, near={"E": "-0.527 - 0.007i", "Z": "0.55"}, digits=20)
    assert agrees(mode["E"], "-0.527418175101832436115235-0.007269056764924474438177j")
    assert agrees(mode["v'(0)"], mode["Z"].to_mpc() - 1, 19)
    with pytest.raises(InputError, match="give near= a value of each"):
        fc.solve(stark)


def test_a_condition_on_the_parameters():
    neutral = fc.Problem(
        "y'' + (E + i (a - 2)) y = 0", ["y(0) = 0", "y(pi) = 0", "Im(E) = 0", "Im(a) = 0"]
    )
    mode = fc.solve(neutral, near={"E": "4.1", "a": "1.9"}, digits=20)
    assert agrees(mode["E"], 4) and agrees(mode["a"], 2)


def test_the_default_is_the_least_modulus_in_any_units():
    tiny = fc.solve(fc.Problem("-1e-40 y'' + i x^2 y = E y", DECAY), digits=20)
    assert agrees(tiny["E"], mpmath.sqrt(1j) / 10**20)
    assert "least modulus" in tiny.notes[0]


def test_an_eigenfunction_far_out_and_its_integral():
    mode = fc.solve(fc.Problem("-y'' + i x^2 y = E y", DECAY), near="0.7 + 0.7i", digits=15)
    root = mpmath.sqrt(1j)
    assert agrees(mode["y(12)"], mpmath.exp(-72 * root), 15)
    assert agrees(mode.integrate("y"), mpmath.sqrt(2 * mpmath.pi / root), 15)


def test_a_stated_size_and_an_amplitude_at_a_singular_end():
    drum = fc.Problem("y'' + y'/x + i E y = 0", ["y(0) = A", "y(1) = 0", "integral(x y^2) = 1"])
    mode, zero = fc.solve(drum, near="-6i", digits=15), mpmath.besseljzero(0, 1)
    assert agrees(mode["E"], -1j * zero**2, 15)
    assert agrees(mode["A^2"], 2 / mpmath.besselj(1, zero) ** 2, 15)


def test_parts_of_a_mode_are_integrated_up_to_a_singular_end():
    drum = fc.Problem("y'' + y'/x + i E y = 0", ["y(0) = 1 + i", "y(1) = 0"])
    mode, zero = fc.solve(drum, near="-6i", digits=10), mpmath.besseljzero(0, 1)
    assert agrees(mode["integral(x abs(y)^2)"], mpmath.besselj(1, zero) ** 2, 10)
    assert agrees(mode["integral(x Im(y))"], mpmath.besselj(1, zero) / zero, 10)
    assert agrees(mode["integral(arg(y + 1 + i))"], mpmath.pi / 4, 10)


def test_double_eigenvalues_have_two_eigenfunctions():
    ring = fc.Problem("y'' + E y = 0", ["y(0) = y(2 pi)", "y'(0) = y'(2 pi)"])
    levels = fc.spectrum(ring, within=("-1/2 - i", "2 + i"), digits=12)
    assert [complex(z) for z in levels["E"]] == [0, 1, 1]
    for value, true in zip(levels["y(1)"], (1, mpmath.cos(1), mpmath.sin(1)), strict=True):
        assert agrees(value, true, 12)


def test_a_pair_that_the_search_does_not_resolve():
    ring = fc.Problem("y'' + (E + 1e-9 i cos(2 x)) y = 0", ["y(0) = y(2 pi)", "y'(0) = y'(2 pi)"])
    pair = fc.spectrum(ring, within=("1/2 - i", "2 + i"), digits=6)["E"]
    assert sorted(float(z.imag) for z in pair) == pytest.approx([-5e-10, 5e-10], rel=1e-6)


@pytest.mark.slow
def test_an_end_with_no_frobenius_series():
    """In t = 1/x this is u'' = (i/4 - E/t^4) u, with u = t y."""
    near_zero = fc.Problem("-y'' + i y/(4 x^4) = E y", ["y(0) = 0", "y(1) = 0"])
    far_out = fc.Problem("-u'' + i u/4 = E u/x^4", ["u(1) = 0", "u(inf) = 0"])
    one, other = (fc.solve(p, near="15 + 5i", digits=8)["E"] for p in (near_zero, far_out))
    assert agrees(one, other.to_mpc(), 8)


def test_an_integral_in_a_homogeneous_condition():
    balanced = fc.Problem("y'' + i E y = 0", ["y(0) = 0", "integral(y) + y(1) = y(1)/2"])
    k = mpmath.findroot(lambda k: 1 - mpmath.cos(k) + k * mpmath.sin(k) / 2, 4.06)
    assert agrees(fc.solve(balanced, near="-16i", digits=15)["E"], -1j * k * k, 15)


def test_a_branch_point_is_left_out_and_named():
    wall = fc.Problem("-y'' + 10 (step(x - 1) - step(x - 2)) y = E y", ["y(0) = 0", WAVES[1]])
    levels = fc.spectrum(wall, within=("0 - i", "6"), digits=20)
    assert len(levels) == 1 and "no eigenvalue was sought between E = -0" in levels.notes[-1]
    assert agrees(levels[0]["E"], "5.378137567450531640515792-0.043149661054700202059663j")


def test_a_mode_is_saved_pickled_and_plotted(tmp_path):
    levels = fc.spectrum(
        fc.Problem("y'' + i E y = 0", ["y(0) = 0", "y(pi) = 0"]), range(2), digits=8
    )
    levels.save(tmp_path / "modes.json")
    for again in (fc.load_result(tmp_path / "modes.json"), pickle.loads(pickle.dumps(levels))):
        assert agrees(again[1].refined(20)["E"], -4j)
        assert agrees(again[1]["y(1)"], mpmath.sin(2) / 2, 8)
    [line] = levels.plot().axes[0].lines
    assert list(line.get_ydata()) == [-1, -4]


@pytest.mark.parametrize(
    ("conditions", "options", "error", "message"),
    [
        (["y(0) = 0", "y outgoing as x -> 1"], {}, ConditionError, "ordinary point"),
        (["y(0) = 0", "y(1) = 0"], {"within": "1"}, InputError, "two opposite corners"),
        (["y(0) = 0", "y(1) = 0"], {"within": (0, 1), "levels": [0]}, InputError, "leave out"),
        (["y(0) = 0", "y(1) = 0"], {"near": "1e400"}, InputError, "rescale"),
        (["y(0) = 0", "y(1) = 0"], {"near": "-1e30 i"}, fc.LimitReached, "vary too fast"),
        (["y(0) = 0", "y(1) = 0"], {"near": {"k": "1"}}, InputError, "no parameter"),
    ],
)
def test_refusals(conditions, options, error, message):
    with pytest.raises(error, match=message):
        fc.spectrum(fc.Problem("y'' + i E y = 0", conditions), **options)


@pytest.mark.slow
def test_a_problem_with_no_eigenvalue():
    with pytest.raises(NoSolution):
        fc.solve(fc.Problem("y' = i E y", ["y(0) = 0", "y(1) finite"]))


@pytest.mark.slow
def test_five_overtones_and_the_y_shaped_spectrum():
    overtones = fc.spectrum("schwarzschild", within=("0 - i", "1"), digits=6)["omega"]
    true = [-0.088962, -0.273915, -0.478277, -0.705148, -0.946845]
    assert [float(z.imag) for z in overtones] == pytest.approx(true, abs=1e-6)
    assert len(fc.spectrum("orr-sommerfeld", within=("0 - i", "1 + 0.1i"), digits=6)) == 63


class TestScattering:
    def test_a_smooth_barrier(self):
        waves = ["y ~ exp(i x) + R exp(-i x) as x -> -inf", "y ~ T exp(i x) as x -> inf"]
        clear = fc.solve(fc.Problem("y'' + (1 + 2 sech(x)^2) y = 0", waves), digits=20)
        assert agrees(clear["T"], 1j) and abs(complex(clear["R"])) < 1e-20

    def test_coulombs_phase(self):
        phase = "(x - log(2 x))"
        waves = ["y(0) = 0", f"y ~ exp(-i {phase}) - S exp(i {phase}) as x -> inf"]
        found = fc.solve(fc.Problem("y'' + (1 - 2/x) y = 0", waves), digits=20)
        assert agrees(found["S"], mpmath.gamma(1 + 1j) / mpmath.gamma(1 - 1j))

    def test_radiation_from_a_source(self):
        found = fc.solve(fc.Problem("y'' + 4 y = exp(-x^2)", WAVES), digits=15)
        assert agrees(found["y(20)"], mpmath.sqrt(mpmath.pi) * mpmath.exp(40j - 1) / 4j, 15)

    def test_a_step_and_a_wrong_wavenumber(self, tmp_path):
        equation, left = (
            "y'' + (4 - 3 step(x)) y = 0",
            "y ~ exp(2 i x) + R exp(-2 i x) as x -> -inf",
        )
        fc.solve(fc.Problem(equation, [left, WAVES[1]]), digits=20).save(tmp_path / "step.json")
        assert agrees(fc.load_result(tmp_path / "step.json")["y(0)"], mpmath.mpf(4) / 3)
        with pytest.raises(ConditionError, match="check the wavenumbers"):
            fc.solve(fc.Problem(equation, [left, "y ~ T exp(2 i x) as x -> inf"]))

    def test_no_incoming_wave(self):
        with pytest.raises(ConditionError, match="state the incoming wave"):
            fc.solve(fc.Problem("y'' + (4 - 3 step(x)) y = 0", WAVES))


def test_a_sweep_keeps_to_its_mode_where_another_passes():
    """The modes are n^2 + i a n^2, and at a = 3 the first is nearest to the second's start."""
    damped = fc.Problem("(1 + i a) y'' + E y = 0", ["y(0) = 0", "y(pi) = 0"], constants={"a": 0})
    rows = fc.sweep(damped, "a", ["0.01", "3"], near="4", digits=10)
    assert agrees(rows[-1].solution["E"], 4 + 12j, 10)


def test_a_recessive_solution_must_also_have_the_stated_limit():
    """The polynomial solutions, at E = 2 n i, are recessive but do not tend to zero."""
    hermite = fc.Problem("y'' - 2 x y' - i E y = 0", DECAY)
    assert not fc.spectrum(hermite, within=("-1/2 + i", "1/2 + 3i"), digits=6)


def test_a_resonance_with_a_stated_wave_is_told_the_word():
    stated = ["y(0) = 0", "y ~ c exp(i k x) as x -> inf"]
    with pytest.raises(ConditionError, match="y outgoing as x -> inf"):
        fc.solve(fc.Problem("y'' + (k^2 - exp(-x)) y = 0", stated), near={"k": "1 - i"})


@pytest.mark.parametrize("size", ["1e-20", "1e-45"])
def test_a_rectangle_far_smaller_than_the_other_terms(size):
    shifted = fc.Problem(f"y'' + (1 + i E + {size}/2) y = 0", ["y(0) = 0", "y(pi) = 0"])
    [level] = fc.spectrum(shifted, within=(f"-{size} - {size} i", f"{size} + {size} i"), digits=6)
    assert agrees(level["E"], 0.5j * mpmath.mpf(size), 6)


def test_a_size_that_a_mode_cannot_have():
    equation = "-y'' + 2 i x^2 y = E y"
    far = fc.solve(fc.Problem(equation, [*DECAY, "y(11) = 1"]), near="1 + i", digits=6)
    assert agrees(far["y(0)"], mpmath.exp(60.5 + 60.5j), 6)
    with pytest.raises(NoSolution, match="sets its size"):
        fc.solve(fc.Problem(equation, [*DECAY, "y(0) = 1"]), near="3 + 3i", digits=6)


@pytest.mark.parametrize(
    ("potential", "degrees"),
    [
        ("1/(1 + x^2)", 150),
        ("x exp(-x)", 86),
        ("exp(-x) cos(x)", 41),
        ("sech(x^2)", 38),
        ("1/(2 + cos(x))", 0),
        ("exp(-x) besselj(0, x)", 0),
    ],
)
def test_a_ray_stays_where_the_potential_is_as_on_the_axis(potential, degrees):
    model = fc.Problem(f"-y'' + ({potential}) y = E y", ["y(0) = 0", WAVES[1]]).model
    with working_precision(64):
        angle = widest_angle(form_of(read(model).blocks[0].matrices[0]), {}, 1.0, 1024.0, 1)
    assert abs(mpmath.degrees(angle) - degrees) < 4


@pytest.mark.parametrize(
    ("potential", "true"), [("x^2 - 60 x + 900", 1), ("(x - 30 - i)^2 + 2", 3)]
)
def test_a_well_far_from_zero_and_from_a_stated_point(potential, true):
    well = fc.Problem(f"-y'' + ({potential}) y = i E y", [*DECAY, "y(45) = 1"])
    assert agrees(fc.solve(well, near=-1.2j * true, digits=10)["E"], -1j * true, 10)


@pytest.mark.parametrize(
    ("text", "corners", "expected"),
    [
        # (p j/2)^2, where J_nu(j) = 0: p = 3 and nu = -1/6, then p = sqrt(2) and nu = 1/p.
        ("-y'' - y'/(2 x) = E x y, y(0) finite, y(1) = 0", ("1", "20 + i"), 10.32620197),
        pytest.param(
            "-y'' = E x^(-2 - sqrt(2)) y, y(1) = 0, y(inf) finite",
            ("5", "7 + i"),
            5.88840616,
            marks=pytest.mark.slow,
        ),
        # Both modes vanish at 0, and the one that is smaller in v is larger in u.
        pytest.param(
            "u' = 1.7 u/x + x^(sqrt(2) - 3) v, v' = 2 v/x - E x^2 u, u(0) = 0, v(0) = 0, u(1) = 0",
            ("6", "11 + i"),
            9.73790853,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_an_open_end_admits_what_it_does_for_real_levels(text, corners, expected):
    [found] = fc.spectrum(fc.Problem(text), within=corners, digits=9)["E"]
    assert complex(found) == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_a_ray_passes_a_well_of_coupled_functions():
    equations = ["-u'' + x^2 u + 30 x v = E u", "-v'' + x^2 v + 30 x u = E v"]
    problem = fc.Problem(equations, ["u(0) = 0", "v(0) = 0", "u(inf) = 0", "v(inf) = 0"])
    [found] = fc.spectrum(problem, within=("-225 - i", "-223 + i"), digits=8)["E"]
    assert complex(found) == pytest.approx(-224)
