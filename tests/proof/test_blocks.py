"""The choice of a block, from a state far out. No solution is searched for."""

from fractions import Fraction

import pytest
from flint import arb

from flintcore.analysis.ends import Chart, LocalProblem, LocalSolution
from flintcore.analysis.ends.scales import Ring
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, call, function, substitute
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.beyond import integral_beyond
from flintcore.proof.check.tail import check_tail
from flintcore.proof.write.asymptote import asymptote, exit_count, limit_curve, with_series
from flintcore.proof.write.balance import subsystems
from flintcore.proof.write.blocks import choose_block
from flintcore.proof.write.expansions import powers_of
from flintcore.proof.write.numbers import middle
from flintcore.proof.write.orbit import gap_from
from flintcore.proof.write.shapes import Arrival
from flintcore.support.runtime import working_precision
from tests.proof.tails import end_of, refusal

r, f, g = VARIABLE, function("f"), function("g")
F, FG = ["f(inf) = 0"], ["f(inf) = 0", "g(inf) = 0"]


def tail_at(field, limits, radius, state, moves, wanted=-40, integrands=(), series=()):
    """`moves` has a row for each exit: a direction in which the state may move.

    `series` has a formula for each state, which stands for its local solution.
    """
    radius, state, scales = Fraction(radius), tuple(map(Fraction, state)), (0,) * len(state)

    def expand(expr):
        if not series:
            return None
        known = LocalProblem(Chart("inf", 1), (), ())
        with (ring := Ring(1, 40, 160)).active():
            formula = substitute(expr, dict(zip(field.states, series, strict=True)))
            return powers_of(LocalSolution(known, ring, {}, []), formula, Fraction(0), 30)

    curve = with_series(field, asymptote(field, limits, expand), expand)
    with working_precision(400):
        gap, gaps, curve = gap_from(curve, radius, state, scales)
    frame = tuple(tuple(Fraction(move[j]) for move in moves) for j in range(len(state)))
    arrival = Arrival(radius, state, curve, gaps, scales, frame, len(moves), max(gap - 4, wanted))
    block = choose_block(field, limits, arrival, integrands)
    return check_tail(field, limits, len(moves), radius, block)


ENDS = {
    "Airy": ("f'' = r f", F, 12, [0, 0], [[1, 3.5]]),
    "exponential wall": ("f'' = (exp(2 r) - 2 exp(r) + 1/4) f", F, 4, [0, 0], [[1, 54]]),
    "logarithmic well": ("f'' = (log(r) - 2) f", F, 40, [0, 0], [[1, 1.3]]),
    "arctangent step": ("f'' = atan(r - 3) f", F, 30, [0, 0], [[1, 1.2]]),
    "Woods-Saxon": ("f'' = (4 - 50/(1 + exp(5 (r - 7)/3))) f", F, 19, [0, 0], [[1, 2]]),
    "Coulomb with a tiny charge": (
        "f'' = -(2 E + 2/10^6/r) f",
        F,
        35 * 10**6,
        [0, 0, "-5e-13"],
        [[1, 1e-6, 0]],
    ),
    "flux as a state": (["f' = g/r^2", "g' = r^2 (f - f^3)"], F, 30, [0, 0], [[1, 900]]),
    "first-order and confining": (["f' = 2 g", "g' = r^2 f"], F, 7, [0, 0], [[1, 5]]),
    "stagnation flow in first order": (
        ["f' = g", "g' = h", "h' = g^2 - 1 - f h"],
        ["g(inf) = 1"],
        11,
        [10, 1, 0],
        [[9, 1, 0]],
    ),
    "Bogomolny vortex": (
        ["f' = (1 - g) f/r", "g' = r (1 - f^2)/2"],
        ["f(inf) = 1", "g(inf) = 1"],
        30,
        [1, 1],
        [[1, -30]],
    ),
    "stable node": ("f'' + 3 f' + f - f^2 = 0", F, 60, [0, 0], []),
    "critically damped": ("f'' + 2 f' + f - f^2 = 0", F, 60, [0, 0], []),
    "stable spiral": ("f'' + f' + 5 f = 0", F, 60, [0, 0], []),
    "a limit that follows": (
        ["f' = f + g^2", "g' = 2 - g"],
        ["f(inf) = -4"],
        40,
        [-4, 2],
        [[1, 0]],
    ),
    "an accumulated integral": (
        ["f'' = f", "g' = f^2"],
        ["f(inf) = 0", "g(inf) = 1"],
        30,
        [0, 0, 1],
        [[1, 1, 0], [0, 0, 1]],
    ),
    "two confined channels": (
        ["f'' = r^2 f + g", "g'' = (r^2 + 1) g + f"],
        FG,
        9,
        [0] * 4,
        [[1, 9, 0, 0], [0, 0, 1, 9]],
    ),
    "confined beside massive": (
        ["f'' = r^2 f + f g", "g'' = g - f^2"],
        FG,
        30,
        [0] * 4,
        [[1, 30, 0, 0], [0, 0, 1, 1]],
    ),
    "two fields of one mass": (
        ["f'' + 2 f'/r = 3 f - g^2", "g'' + 2 g'/r = 3 g - f g"],
        FG,
        20,
        [0] * 4,
        [[1, 1.7, 0, 0], [0, 0, 1, 1.7]],
    ),
}


@pytest.mark.parametrize("name", ENDS)
def test_an_end_gets_a_small_block(name):
    equations, conditions, radius, state, moves = ENDS[name]
    field, limits = end_of(equations, *conditions)
    tail = tail_at(field, limits, radius, state, moves, wanted=-100)
    assert max(abs(x) for row in tail.block.frame for x in row) < 2**-70
    symbols = dict(
        zip(field.states[field.moving :], map(Fraction, state[field.moving :]), strict=True)
    )
    assert exit_count(field, limits, limit_curve(field, limits), symbols) == len(moves)


@pytest.mark.parametrize(
    ("equation", "moves", "expected"),
    [
        ("f'' = -f", [[1, 0]], "tail-entry"),
        ("f'' = (1 - r/10^6) f", [[1, 1]], "tail-exit"),
        ("f'' = f", [], "tail-entry"),
        ("f'' = f - f^(5/2)", [[1, 1]], "domain"),
    ],
)
def test_an_end_that_has_no_block(equation, moves, expected):
    assert refusal(lambda: tail_at(*end_of(equation, *F), 30, [0, 0], moves)) == expected


def test_the_shear_undoes_a_change_of_scale():
    powers = {(0, 1): -2, (1, 0): 3, (2, 0): 5, (2, 2): -1}
    leads = {place: (Fraction(0), Fraction(power)) for place, power in powers.items()}
    fast, slow = subsystems(leads, [0, 1, 2], [0])
    assert (fast.states, fast.order, fast.shear) == ((0, 1), (0, 0.5), ((0, 0), (0, 2.5)))
    assert slow.states == (2,) and slow.is_algebraic


def test_a_block_shrinks_as_fast_as_an_integral_needs():
    integrand = call("exp", 3 * r / 2) * f**2
    tail = tail_at(*end_of("f'' = f", *F), 30, [0, 0], [[1, 1]], -100, [integrand])
    with working_precision(100):
        assert abs(integral_beyond(tail, integrand)) < 1e-30


def state_of(exprs, radius):
    with working_precision(300):
        return [middle(x) for x in evaluate(exprs, BALLS, {r: to_ball(radius)})]


def test_a_forced_power_tail_to_thirty_digits():
    """The solution is 1/(1 + r), whose series in 1/r does not end."""
    field, limits = end_of("f'' = f + f^2 - (r^2 + 3 r)/(1 + r)^3", *F)
    series = [1 / (1 + r), -1 / (1 + r) ** 2]
    tail = tail_at(field, limits, 90, state_of(series, 90), [[1, 1]], -110, series=series)
    with working_precision(200):
        found = integral_beyond(tail, f**2)
        assert found.contains(arb(1) / 91) and found.rad() < 1e-30


def test_a_free_amplitude_beside_exponentials_to_thirty_digits():
    """f = 0 and g = -log(1 + A/r) solve it for every A."""
    field, limits = end_of(["f'' = (1 - g^2) f", "g'' + 2 g'/r = g'^2 + f^2"], *FG)
    series = [0 * r, 0 * r, -call("log", 1 + 3 / r), 3 / (r * (r + 3))]
    moves = [[1, 1, 0, 0], [0, 0, 1, 0]]
    tail = tail_at(field, limits, 90, state_of(series, 90), moves, -110, series=series)
    with working_precision(200):
        found = integral_beyond(tail, (r * function("g", 1)) ** 2)
        assert found.contains(arb(9) / 93) and found.rad() < 1e-30


def test_a_drifting_state_that_forces_a_power():
    """With g = 2 + 1/r, the limit holds for f = -2/r - 1/(2 r^2)."""
    field, limits = end_of(
        ["f' = g/r^2", "g' = h^2 - 1/r^2", "h'' = h"], "f(inf) = 0", "h(inf) = 0"
    )
    series = [-2 / r - 1 / (2 * r**2), 2 + 1 / r, 0 * r, 0 * r]
    moves = [[1, 0, 0, 0], [0, 0, 1, 1]]
    tail = tail_at(field, limits, 90, state_of(series, 90), moves, -110, series=series)
    with working_precision(200):
        found = integral_beyond(tail, g / r**2)
        assert found.contains(arb(361) / 16200) and found.rad() < 1e-30


def test_a_series_is_moved_to_the_origin_of_its_arc():
    with (ring := Ring(1, 12, 64)).active():
        solution = LocalSolution(LocalProblem(Chart("inf", 1), (), ()), ring, {}, [])
        assert powers_of(solution, 1 / r, Fraction(2), 4) == {-1: 1, -2: -2, -3: 4, -4: -8}
        assert powers_of(solution, 1 / r + call("log", r) / r**3 + r**-4, Fraction(0), 9) == {-1: 1}
        assert powers_of(solution, call("log", r), Fraction(0), 9) is None
