"""Problems that are rewritten first, solved and proved against their closed forms."""

import cmath
import math
import random
from fractions import Fraction

import pytest

import flintcore as fc
from flintcore.api.solution import solution_of
from flintcore.numeric.finding import find
from flintcore.numeric.rewritten.trajectory import Rewritten
from flintcore.rewriting.arcs import Arcs
from flintcore.rewriting.choices import Choices
from flintcore.rewriting.rewritten import rewritten

SLOW = pytest.mark.slow
CASES = [
    ("w'''' = delta(x - 1/2), w(0) = w'(0) = w(1) = w''(1) = 0", "w''(0)", 3 / 16),
    ("w'''' = delta(x - 1/2)', w(0) = w''(0) = w(1) = w''(1) = 0", "w''(0.5+)", 1 / 2),
    ("y' + y = 2 delta(2 x - 2), y(0) = 0, 0 < x < 2", "y(2)", math.exp(-1)),
    ("(r piecewise(r < 1, 1, 3) T')' = -r, T'(0) = 0, T(2) = 0", "T(0) + T'(1+)", 1 / 3),
    ("y'' = 0, y(0) = 0, y(2) = 5, y'(1-) = 4 y'(1+)", "y(1)", 4),
    ("y'' = u, 2 u = y + y, y(0) = 0, y'(1) = cosh(1)", "u(1)", math.sinh(1)),
    ("y'' + y''^3 = 10, y(0) = 0, y(1) = 0", "y'(0)", -1),
    ("y'' = 12 integral(y) + 4, y(0) = 0, y(1) = 0", "y'(0)", -1),
    ("u'' = 12 sqrt(u), u(0) = 1, u(R) = 0, u'(R) = 0", "R", 1),
    ("y'' + y = 0, y(0) = 0, y(3) = 1, y'(R) = 0, 0 < x < 3", "R", math.pi / 2),
    ("y'' = -y, y(0) = i, y(pi/2) = 1", "y(1)", math.sin(1) + 1j * math.cos(1)),
    ("y' = i abs(y)^2 y, y(0) = 2, 0 < x < 1/4", "y(1/4)", 2 * cmath.exp(1j)),
    ("y'' = -abs(y), y(0) = 0, y'(0) = 1, 0 < x < 4", "y(4)", -math.sinh(4 - math.pi)),
    pytest.param("y'' + 2 y'/r = -delta(r - 1), y'(0) = 0, y(inf) = 0", "y(2)", 1 / 2, marks=SLOW),
    pytest.param("-y'' = E y, y(0) = y(2) = 0, y'(1-) = 4 y'(1+)", "4 E", math.pi**2, marks=SLOW),
    pytest.param("(|u'|^(-1/2) u')' = -2, u(0) = u(1) = 0", "u'(0)", 1, marks=SLOW),
    pytest.param("(sign(u') |u'|^(1/2))' = -2, u(0) = u(1) = 0", "u(1/2)", 1 / 6, marks=SLOW),
    pytest.param("y'' = |y| y + y, y(0) = 1, y(inf) = 0", "y'(0)^2", 5 / 3, marks=SLOW),
    pytest.param("(sign(u') |u'|^(1/2))' = -2, u(0) = u(1) = 0", "u'(0)", 1, marks=SLOW),
    pytest.param("-y'' - 2 delta(x) y = E y, y(-inf) = y(inf) = 0", "y(0)^2 - E", 2, marks=SLOW),
]


@pytest.mark.parametrize(("text", "quantity", "value"), CASES)
def test_solved_proved_and_verified(text, quantity, value, tmp_path):
    solution = fc.solve(text, digits=12)
    assert complex(solution[quantity]) == pytest.approx(value, rel=1e-11)
    proved = fc.certify(solution, values=[quantity])
    assert complex(proved[quantity]) == pytest.approx(value, rel=1e-11)
    assert "#" not in str(proved.proof)
    proved.proof.save(tmp_path / "proof.json")
    assert str(fc.verify(tmp_path / "proof.json").proof) == str(proved.proof)


def test_a_value_close_to_a_moving_point_is_not_taken_for_the_one_there():
    proved = fc.certify("y'' = 0, y(0) = 0, y(1) = 3, y(R) = 1, 0 < x < 1", digits=10)
    assert 1 in proved["y(1/3)"]
    with pytest.raises(fc.NotProved, match="too close"):
        proved["y(0.3333)"]


@pytest.mark.parametrize("seed", range(4))
def test_random_layers_with_sources_against_exact_sums(seed):
    """In (p y')' = the sum of c delta(x - a), the flux is a sum of steps."""
    rng = random.Random(seed)
    first, second, source, other = (Fraction(rng.randrange(1, 8), 8) for _ in range(4))
    weights = [rng.randrange(1, 5) for _ in range(4)]
    p = f"1 + {weights[0]} step(x - {first}) + {weights[1]} step({second} - x)"
    deltas = f"{weights[2]} delta(x - {source}) - {weights[3]} delta(2 x - 2*{other})"
    solution = fc.solve(f"(({p}) y')' = {deltas}, y(0) = 1, y'(0) = 0, 0 < x < 1", digits=10)
    middles = [Fraction(2 * n + 1, 16) for n in range(8)]
    slopes = (
        (weights[2] * (x > source) - Fraction(weights[3], 2) * (x > other))
        / (1 + weights[0] * (x > first) + weights[1] * (x < second))
        for x in middles
    )
    assert float(solution["y(1)"]) == pytest.approx(float(1 + sum(slopes) / 8), rel=1e-9)


def test_a_value_that_jumps_needs_its_side():
    solution = fc.solve("y'' = delta(x - 1), y(0) = 0, y(2) = 0", digits=8)
    assert [float(solution[f"y'(1{side})"]) for side in "-+"] == [-0.5, 0.5]
    assert float(solution.profile["y'"](1)) == 0
    with pytest.raises(fc.Unsupported, match=r"1\+ or at 1-"):
        solution["y'(1)"]


def test_a_value_beside_a_switching_point_and_a_saved_result(tmp_path):
    solution = fc.solve("y'' = -abs(y), y(0) = 0, y'(0) = 1, 0 < x < 4", digits=15)
    assert float(solution["y(3.1415)"]) == pytest.approx(math.sin(3.1415), rel=1e-10)
    assert float(solution["integral(y')"]) == pytest.approx(-math.sinh(4 - math.pi), rel=1e-13)
    assert float(solution["integral(abs(y))"]) == pytest.approx(1 + math.cosh(4 - math.pi))
    solution.save(tmp_path / "saved.json")
    assert float(fc.load_result(tmp_path / "saved.json")["switch 1"]) == pytest.approx(math.pi)


@pytest.mark.parametrize("end", ["y(4) = -2", "y(1) = -1"])
def test_arcs_with_the_wrong_signs_are_not_proved(end):
    """y'' + y = 0 has a solution with these conditions, but it is not positive."""
    problem = fc.Problem(f"y'' + abs(y) = 0, y(0) = 0, {end}")
    rewriting = rewritten(problem.model, Choices(arcs=Arcs((1,), ((),), ())))
    wrong = Rewritten(rewriting, find(rewriting.plain, None, (), 64))
    with pytest.raises(fc.NotProved, match="sign of y"):
        fc.certify(solution_of(problem, wrong, 8))


def test_a_divisor_of_the_rewriting_must_be_shown_not_to_vanish():
    """u = 1/(x - 1/2) has a pole, which the equation for y no longer shows."""
    solution = fc.solve("y'' = (x - 1/2) u, (x - 1/2) u = 1, y(0) = 0, y(1) = 0", digits=8)
    with pytest.raises(fc.NotProved):
        fc.certify(solution)


@pytest.mark.parametrize("source", ["abs(x)/x", "sign(x)", "sqrt(x^2)/x", "abs(sin(x))/sin(x)"])
@pytest.mark.parametrize(
    "text",
    [
        "y'^3 + 9 y' = 10 {}, y(-1) = 0, y(2) = k",
        "y'' = z, z^3 + 9 z = 10 {}, y(-1) = 0, y(2) = 0",
        "y'^3 + 9 y' = z, 2 z = 20 {}, y(-1) = 0, y(2) = k",
    ],
)
def test_an_equation_that_jumps_is_not_differentiated(text, source):
    with pytest.raises(fc.Unsupported, match="highest derivatives"):
        fc.solve(fc.Problem(text.format(source), variable="x"))


@pytest.mark.parametrize("right", ["sqrt(y)", "1/y", "log(x - 2)"])
def test_an_eliminated_equation_must_be_defined(right):
    problem = fc.Problem(["y'' = y", f"z(x) + y = {right}"], "y(0) = -1, y(1) = 2")
    with pytest.raises((fc.NotProved, fc.NoSolution)):
        fc.certify(problem, digits=6)


@pytest.mark.parametrize(
    "text",
    [
        "y'' = 1, y(0) = y'(0) = 0, y'(1+) - y'(1-) = 2, y(L) = 4",
        "y'' = 1 + 2 delta(x - 1), y(0) = y'(0) = 0, y(L) = 4",
        "y'' = y, z(x) + y = abs(y), y(0) = -1, y(1) = 2",
    ],
)
def test_a_solution_with_a_corner_is_not_called_analytic(text):
    proved = fc.certify(text, digits=6, near={"L": 2} if "L" in text else None)
    assert "analytic inside" not in str(proved.proof)


def test_a_complex_hint_finds_a_complex_solution_of_a_real_problem():
    bratu = fc.Problem("u'' + 5 exp(u) = 0, u(0) = 0, u(1) = 0")
    solution = fc.solve(bratu, digits=10, near={"u'(0)": "3.5 - 2.9 i"})
    slope = 3.534201757970899 - 2.916033667591370j
    assert complex(solution["u'(0)"]) == pytest.approx(slope, rel=1e-9)
    assert float(solution["abs(u'(0))^2"]) == pytest.approx(abs(slope) ** 2, rel=1e-9)


def test_a_switch_just_before_the_end_is_found():
    solution = fc.solve("y'' = -sign(y), y(0) = 0, y'(0) = 1, 0 < x < 2.000001", digits=12)
    assert float(solution["y'(2.000001)"]) == pytest.approx(-0.999999, abs=1e-11)


@pytest.mark.parametrize(
    "text",
    [
        "s' = 1, y' = 1e9 step(-s), s(0) = -1e-9, y(0) = 1, 0 < x < 1",
        "s'' = -2, y' = 1e8 step(s), s(0) = -9/100 + 1e-16, s'(0) = 6/10, y(0) = 1, 0 < x < 1",
        "s'' = s + exp(-x)/50, y' = step(-s)/(1 + x)^2, s(0) = 1, s(inf) = 0, y(0) = 1",
    ],
)
def test_a_switch_too_brief_or_too_far_out_to_place_is_not_passed_over(text):
    with pytest.raises(fc.Unsupported, match="switch"):
        fc.solve(text, digits=20)


def test_the_imaginary_part_of_a_root_of_a_negative_value_is_not_taken_for_zero():
    proved = fc.certify("y'' = y, y(0) = -1, y(1) = -2", digits=5)
    assert 0 in proved["i^2 Im(sqrt(-y(0)))"]
    with pytest.raises(fc.NotProved):
        proved["i^2 Im(sqrt(y(0)))"]
