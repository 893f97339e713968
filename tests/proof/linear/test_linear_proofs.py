"""Proofs of complex eigenvalues hold the true values, and each check refuses what it should."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest
from flint import acb, acb_mat, acb_poly, arb

import flintcore as fc
from flintcore.api.complex_proofs import counted
from flintcore.errors import NotProved
from flintcore.expressions.graph import IMAGINARY, ONE, VARIABLE, ZERO, call, symbol
from flintcore.expressions.pieces import on_piece
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.linear import singular, steps
from flintcore.proof.check.linear.analytic import (
    along_ray,
    enclosed,
    square,
    with_small_exponentials,
)
from flintcore.proof.check.linear.theorem import check_linear
from flintcore.proof.check.linear_certificate import Isolation, Path
from flintcore.series.linear.form import form_of
from flintcore.support.runtime import working_precision

F, X, K = Fraction, VARIABLE, symbol("k")
ENDS, DECAY = ["y(0) = 0", "y(pi) = 0"], ["y(-inf) = 0", "y(inf) = 0"]
WAVES = ["y outgoing as x -> -inf", "y outgoing as x -> inf"]
HORIZONS = ["y ingoing as x -> -1", "y outgoing as x -> 1"]
# The equations, the conditions, and the true parameters.
PROBLEMS = {
    "string": ("y'' + i k y = 0", ENDS, {"k": -4j}),
    "ring": ("y'' + k y = 0", ["y(pi) = i y(0)", "y'(pi) = i y'(0)"], {"k": 2.25}),
    "oscillator": ("-y'' + 2 i x^2 y = k y", DECAY, {"k": 3 + 3j}),
    "barrier": ("y'' + (k^2 - 17/4 sech(x)^2) y = 0", ["y'(0) = 0", WAVES[1]], {"k": 2 - 0.5j}),
    "horizons": (
        "(1 - x^2)^2 y'' - 2 x (1 - x^2) y' + (k^2 - 17/4 (1 - x^2)) y = 0",
        HORIZONS,
        {"k": 2 - 1.5j},
    ),
    "atom": ("-y'' - 2 (1 + i/2) y/x = k y", ["y(0) = 0", "y(inf) = 0"], {"k": -0.75 - 1j}),
    "layers": ("y'' + i k (1 + 8 step(x - 3 pi/4)) y = 0", ENDS, {"k": -16j}),
    "pair": (
        ["u'' + (a + i b) u = 0", "v'' + (a - i b) v = 0"],
        ["u(0) = 0", "u(pi) = 0", "u'(0) = 1", "v(0) = 0", "v(pi) = 0"],
        {"a": 2.5, "b": 1.5j},
    ),
    "neutral": ("y'' + (a + i (b - 2)) y = 0", [*ENDS, "Im(a) = 0", "Im(b) = 0"], {"a": 4, "b": 2}),
}


@cache
def proved(name):
    equations, conditions, true = PROBLEMS[name]
    near = {key: z * 1.001 for key, z in true.items()}
    return fc.certify(fc.Problem(equations, conditions), near=near, digits=10)


@cache
def complete():
    return fc.spectrum(proved("string").problem, within=("0 - 5i", "1"), digits=6, prove=True)


def refusal(name, certificate=None, problem=None):
    """The hypothesis that fails with another certificate or another problem."""
    solution = proved(name)
    model = (problem or solution.problem).complex_model()
    with pytest.raises(Refused) as failure:
        check_linear(model, certificate or solution.proof.certificate, 10)
    return failure.value.hypothesis


def with_end(name, side, **changes):
    certificate = proved(name).proof.certificate
    [path] = certificate.paths
    end = replace(getattr(path, side), **changes)
    return replace(certificate, paths=(replace(path, **{side: end}),))


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_enclosure_holds_the_true_value(name):
    for key, true in PROBLEMS[name][2].items():
        found = proved(name)[key]
        assert complex(true) in found and found.real.upper - found.real.lower < 1e-9


@pytest.mark.parametrize("name", ["horizons", "oscillator"])
def test_a_certificate_proves_the_same_theorem_again(name, tmp_path):
    proved(name).proof.save(tmp_path / "proof.json")
    verified = fc.verify(tmp_path / "proof.json")
    assert str(verified) == str(proved(name).proof) and verified["2 k"] == proved(name)["2 k"]


def test_the_theorem_says_what_a_wave_means():
    def text(name):
        return " ".join(str(proved(name).proof).split())

    assert "times a power series in x + 1, where p = -i*k/2" in text("horizons")
    assert "continued analytically from the axis along the straight lines" in text("barrier")
    assert "only sets the size" in text("pair")


def test_values_of_a_mode_are_not_claimed():
    with pytest.raises(NotProved, match="only its eigenvalues"):
        proved("string")["y(1)"]


def test_a_list_is_proved_complete_though_its_members_lie_on_a_side(tmp_path):
    assert complete().complete and len(complete()) == complete().proof.count == 2
    complete().proof.save(tmp_path / "count.json")
    assert "holds exactly 2 values of k" in " ".join(
        str(fc.verify(tmp_path / "count.json")).split()
    )


def test_a_list_with_a_gap_or_a_repeat_is_not_complete():
    first, corners = complete()[0], complete().within
    for levels in ([first], [first, first]):
        with pytest.raises(Refused, match="hypothesis count"):
            counted(first.problem, corners, levels, {})


def test_a_list_on_an_infinite_domain_is_not_called_complete():
    levels = fc.spectrum(proved("oscillator").problem, within=(0, "2 + 2i"), digits=4, prove=True)
    assert not levels.complete and "not proved complete" in levels.notes[-1]


@pytest.mark.parametrize("changes", [{"points": 3}, {"low": (F(0), F(-5))}])
def test_a_count_needs_enough_points_and_clear_sides(changes):
    assert refusal("string", replace(complete().proof.certificate, **changes)) == "count"


def test_a_count_needs_a_determinant_with_no_pole():
    pole = fc.Problem("y'' + i k y/(k - 3) = 0", ENDS)
    assert refusal("string", complete().proof.certificate, pole) == "domain"


def test_a_double_eigenvalue_is_not_isolated():
    ring = fc.Problem("y'' + i k y = 0", ["y(0) = y(2 pi)", "y'(0) = y'(2 pi)"])
    with pytest.raises(NotProved, match="multiple"):
        fc.certify(ring, near="-1.01i", digits=5)
    certificate = replace(proved("string").proof.certificate, centre=((F(0), F(-1)),))
    assert refusal("string", certificate, ring) == "isolation"


def test_the_box_must_hold_the_zero_and_cauchys_bound_must_be_small():
    certificate = proved("string").proof.certificate
    assert refusal("string", replace(certificate, centre=((F(1, 10**9), F(-4)),))) == "isolation"
    assert refusal("string", replace(certificate, depth=2)) == "isolation"


def test_a_part_that_a_condition_sets_must_have_that_value():
    equation, conditions, _ = PROBLEMS["neutral"]
    other = fc.Problem(equation, [*conditions[:-1], "Im(b) = 1/2"])
    assert refusal("neutral", problem=other) == "isolation"


@pytest.mark.parametrize(
    ("equation", "conditions", "hypothesis"),
    [
        ("y'' + i k y + y^3 = 0", ENDS, "eigenproblem"),
        ("y'' + i k y = 1", ENDS, "eigenproblem"),
        ("y'' + i k y = 0", ["y(0) = 1", "y(pi) = 1"], "eigenproblem"),
        ("y'' + i k y = 0", [*ENDS, "y(1) = 0"], "eigenproblem"),
        ("y'' + i k y (x - 1)/(x - 1) = 0", ENDS, "defined"),
        ("y'' + i k y + 1e-90 y/(x - 1) = 0", ENDS, "domain"),
        ("y'' + i k y + 1e-90 sqrt(-i k) y = 0", ENDS, "domain"),
        ("y'' + i k y + 1e-90 Re(k) y = 0", ENDS, "domain"),
        ("(k + 4 i) y'' + (k + 4 i) i k y = 0", ENDS, "domain"),
        ("y'' + i k y + 1e-90 step(x^2 - 2) y = 0", ENDS, "pieces"),
        ("y'' + i k y = 0", ["y(0) = 0", "y outgoing as x -> pi"], "wave"),
    ],
)
def test_problems_that_the_theorem_does_not_cover(equation, conditions, hypothesis):
    assert refusal("string", problem=fc.Problem(equation, conditions)) == hypothesis


def test_the_path_must_cover_the_domain():
    certificate = proved("string").proof.certificate
    assert refusal("string", replace(certificate, paths=(Path(None, F(4), None),))) == "cover"
    assert refusal("string", replace(certificate, paths=(Path(None, F(0), None),))) == "cover"
    ordinary = replace(proved("oscillator").proof.certificate, paths=(Path(None, F(0), None),))
    assert refusal("oscillator", ordinary) == "cover"
    late = fc.Problem("-y'' + (2 i x^2 + step(x - 50)) y = k y", DECAY)
    assert refusal("oscillator", problem=late) == "cover"


def test_the_exponent_and_vector_must_be_exact():
    end = proved("horizons").proof.certificate.paths[0].left
    wrong = with_end("horizons", "left", exponents=(end.exponents[0] + F(1, 10**60),))
    assert refusal("horizons", wrong) == "start-series"
    assert refusal("horizons", with_end("horizons", "left", reach=F(19, 10))) == "cover"


def test_a_series_must_meet_the_conditions():
    flat = fc.Problem(PROBLEMS["atom"][0], ["y'(0) = 0", "y(inf) = 0"])
    assert refusal("atom", problem=flat) == "start-conditions"


def test_a_series_with_a_logarithm_is_refused():
    larger = with_end("atom", "left", exponents=(ZERO,), vectors=((ONE, ZERO),))
    assert refusal("atom", larger) == "start-series"


def test_an_exponent_must_come_with_all_its_vectors():
    with working_precision(64), pytest.raises(Refused, match="more solutions"):
        singular._check_rank(((ONE, ZERO), (ZERO, ONE)), ONE, 1, {})


def test_a_wave_must_travel_the_stated_way():
    leaving = fc.Problem(PROBLEMS["horizons"][0], ["y outgoing as x -> -1", HORIZONS[1]])
    assert refusal("horizons", problem=leaving) == "wave"
    vertices = proved("barrier").proof.certificate.paths[0].right.vertices
    mirrored = with_end("barrier", "right", vertices=tuple((x, -y) for x, y in vertices))
    assert refusal("barrier", mirrored) == "wave"


def test_a_limit_needs_decay_on_the_axis():
    decaying = fc.Problem(PROBLEMS["barrier"][0], ["y'(0) = 0", DECAY[1]])
    assert refusal("barrier", problem=decaying) == "ray"


@pytest.mark.parametrize("term", ["1e-90 x^3", "1e-90 exp(x)", "-1e9 exp(-(x - 100)^2)"])
def test_nothing_hides_beyond_the_last_vertex(term):
    other = fc.Problem(f"-y'' + (2 i x^2 + ({term})) y = k y", DECAY)
    assert refusal("oscillator", problem=other) == "ray"


def test_a_short_ray_gives_no_digits():
    short = with_end("oscillator", "right", vertices=((F(5), F(0)),), pole=F(0))
    assert refusal("oscillator", short) in ("isolation", "width")


@pytest.mark.parametrize("changes", [{"bits": 10**9}, {"radii": (F(0),)}, {"centre": ()}])
def test_a_certificate_of_the_wrong_shape(changes):
    certificate: Isolation = proved("string").proof.certificate
    assert refusal("string", replace(certificate, **changes)) == "shape"


def test_a_step_is_enclosed_whatever_its_approximation(monkeypatch):
    """Airy's equation with a term that is no polynomial, and a series that is cut short."""
    real = steps.solution_terms
    monkeypatch.setattr(steps, "solution_terms", lambda *a: [own[:9] for own in real(*a)])
    with working_precision(96):
        form = form_of(((ZERO, ONE), (K * K + call("cos", X) ** 2 + call("sin", X) ** 2, ZERO)))
        point, box = {K: acb(1, 1)}, {K: acb(1, 1) + square(arb(2) ** -8)}
        [step] = steps.transfers(form, acb(0), acb(0.25, 0.25), [point], box, 64)
        for matrix, k in zip(step.matrices, (acb(1, 1), acb(1, 1) + 2.0**-8), strict=True):
            true = (acb_mat([[0, 1], [k * k + 1, 0]]) * acb(0.25, 0.25)).exp()
            assert matrix.contains(true) and 2.0**-40 < matrix[0, 0].rad() < 0.1


def test_the_rest_of_a_frobenius_series_is_enclosed():
    """t z' = t z / (1 - t/4) has the solution (1 - t/4)^-4."""
    with working_precision(96):
        rows = [[acb_poly([0, 1]), acb_poly([1, -0.25])]]
        [terms], [rest] = singular._series(rows, acb(0), [acb(1)], 8, 64)
        true = acb(0.75) ** -4
        assert (sum(terms) + rest).contains(true) and not sum(terms).overlaps(true)


@pytest.mark.parametrize(
    "expr",
    [
        (X**3 - 2 * IMAGINARY * X) / (X + 3),
        X**2 * call("exp", -X),
        1 / call("cosh", X) ** 2 + call("tanh", -X),
        1 / (1 + call("exp", X - 3)),
        call("log", X) / X ** F(1, 2),
        call("exp", IMAGINARY * call("log", call("cosh", X))) / call("sinh", 2 * X),
    ],
)
def test_a_bound_along_a_ray_holds_at_its_points(expr):
    with working_precision(96):
        direction = acb(5, 0 if expr.is_complex and expr.op == "mul" else 1)
        [far] = along_ray([with_small_exponentials(expr, {X: 64 * direction})], {}, direction)
        assert far.ball.is_finite()
        for s in (1, 1.1, 2, 30, 3000):
            [value] = enclosed([expr], {X: s * direction})
            assert (
                far.ball * arb(s) ** (arb(far.power.numerator) / far.power.denominator)
            ).overlaps(value)


def test_the_logarithm_of_an_exponential_keeps_its_cut():
    written = call("log", call("exp", K) + call("step", X - 5))
    [value] = enclosed([on_piece(written, {X - 5: -1})], {K: acb(0, -4), X: acb(1)})
    assert value.imag.overlaps(2 * arb.pi() - 4)


def test_a_part_of_an_eigenvalue_has_a_real_enclosure():
    proved = fc.certify(fc.Problem("y'' + i k y = 0", ENDS), near="-4i", digits=8)
    assert isinstance(proved["Im(k)"], fc.Enclosure) and -4 in proved["Im(k)"]
    assert isinstance(proved["sqrt(Im(k))"], fc.ComplexEnclosure)
