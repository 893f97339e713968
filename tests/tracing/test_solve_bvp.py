"""SciPy's call. The first problems are those of its documentation and its tests."""

import math
import pickle

import numpy as np
import pytest
from scipy import special

import flintcore as fc
from flintcore.tracing.problems import Arguments, traced_problem
from tests.problem.same import assert_same_problem

UNIT = np.linspace(0, 1, 5)
FLAT = np.zeros((2, 5))


def growth(x, y):
    return np.vstack((y[1], y[0]))


def decay(x):
    return np.sinh(1 - x) / np.sinh(1)


def clamped(ya, yb):
    return np.array([ya[0], yb[0]])


def layer(x, y, width=1e-3):
    source = width * np.pi**2 * np.cos(np.pi * x) + np.pi * x * np.sin(np.pi * x)
    return np.vstack((y[1], -(x * y[1] + source) / width))


def electrodes(ya, yb):
    anode, cathode = -38.9 * ya[0], 38.9 * (-0.5 - yb[0])
    return np.array([0.02 * np.sinh(anode) + 1.64 * ya[1], 2e-4 * np.sinh(cathode) - 1.64 * yb[1]])


KNOWN = {
    "linear": ((growth, lambda a, b: np.hstack((a[0] - 1, b[0])), UNIT, FLAT), decay),
    "complex": (
        (growth, lambda a, b: np.hstack((a[0] - 1 - 1j, b[0])), UNIT, FLAT + 0j),
        lambda x: (1 + 1j) * decay(x),
    ),
    "parameter": (
        (
            lambda x, y, p: np.vstack((y[1], -(p[0] ** 2) * y[0])),
            lambda a, b, p: np.hstack((a[0], b[0], a[1] - p[0])),
            np.pi * UNIT,
            FLAT + 1,
            [0.5],
        ),
        np.sin,
    ),
    "singular term": (
        (
            lambda x, y: np.vstack((y[1], -(y[0] ** 5))),
            lambda a, b: np.array([a[1], b[0] - 0.75**0.5]),
            UNIT,
            FLAT + [[0.87], [0]],
            None,
            [[0, 0], [0, -2]],
        ),
        lambda x: (1 + x**2 / 3) ** -0.5,
    ),
    "shock": (
        (layer, lambda a, b: np.array([a[0] + 2, b[0]]), 2 * UNIT - 1, FLAT),
        lambda x: np.cos(np.pi * x) + special.erf(x / 0.002**0.5),
    ),
    "eight equations": (
        (
            lambda x, y: np.stack([y[1::2], 0 * y[::2]], axis=1).reshape(y.shape),
            lambda a, b: np.hstack((a[::2], b[::2] - 1)),
            UNIT,
            np.zeros((8, 5)),
        ),
        lambda x: x,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_solutions(name):
    arguments, true = KNOWN[name]
    found = fc.solve_bvp(*arguments)
    assert (found.status, found.success) == (0, True), found.message
    points = np.linspace(found.x[0], found.x[-1], 23)
    assert found.sol(points)[0] == pytest.approx(true(points), abs=1e-13)
    assert found.y[0] == pytest.approx(true(found.x), abs=1e-13)
    assert found.yp[0] == pytest.approx(found.y[1], abs=1e-12)
    assert found.rms_residuals.shape == (len(found.x) - 1,) and found.rms_residuals.max() < 1e-10
    assert found.p == (pytest.approx([1], abs=1e-15) if name == "parameter" else None)


def test_the_guess_chooses_the_solution_and_it_can_be_proved():
    def bratu(x, y):
        return [y[1], -np.exp(y[0])]

    lower, upper = (fc.solve_bvp(bratu, clamped, UNIT, FLAT + [[top], [0]]) for top in (0, 3))
    assert [lower.sol(0)[1], upper.y[1, 0]] == pytest.approx(
        [0.5493527287752708, 10.84689901938945]
    )
    assert "0.5493527287" in str(fc.certify(lower.solution)["y1(0)"])
    assert pickle.loads(pickle.dumps(lower)).sol(0.5) == pytest.approx(lower["sol"](0.5))


def test_the_second_mode_from_three_values():
    found = fc.solve_bvp(*KNOWN["parameter"][0][:2], UNIT, [[0, 1, 0, -1, 0], [0] * 5], p=[6])
    assert found.p == pytest.approx([2 * math.pi], abs=1e-14)


def test_nonlinear_conditions():
    found = fc.solve_bvp(
        lambda x, y: np.stack([y[1], np.zeros_like(x)]), electrodes, UNIT / 10, FLAT
    )
    assert found.y[:, 0] == pytest.approx([-0.13426436, -1.1308709], rel=1e-5)


def test_a_guess_that_is_a_solution_is_noted():
    found = fc.solve_bvp(lambda x, y: [y[1], -20 * np.sin(y[0])], clamped, UNIT, FLAT)
    assert found.y.any() and "constant solution" in found.solution.notes[-1]


def test_no_solution_is_a_status():
    found = fc.solve_bvp(lambda x, y: np.zeros_like(y), lambda a, b: [a[0], b[0] - 1], UNIT, FLAT)
    assert (found.status, found.success, found.solution) == (2, False, None)
    assert np.isnan(found.sol(0.5)).all()


def traced(second):
    def fun(x, y, p):
        slopes = np.empty((2, x.size))
        slopes[0], slopes[1] = y[1], second(x, y)
        return slopes

    given = Arguments(fun, lambda a, b, p: clamped(a, b), UNIT, FLAT, np.empty(0), None)
    return traced_problem(given)


def masked(x, y):
    factor = np.ones(len(x))
    factor[x > 0.5] = 4
    return factor * y[0]


def added(x, y):
    total = np.zeros(x.shape)
    total += y[0]
    total -= x
    return total


def rescaled(x, y):
    parts = np.empty((2, len(x)))
    parts[0], parts[1] = y[0], x
    parts /= 0.25
    return parts[0] + parts[1]


IDIOMS = [
    (lambda x, y: np.where(x < 0.5, 1, 4) * y[0], "(4 - 3 step(1/2 - x)) y0"),
    (masked, "(1 + 3 step(x - 1/2)) y0"),
    (added, "y0 - x"),
    (rescaled, "4 (y0 + x)"),
    (lambda x, y: [math.sin(t) * math.sqrt(4) for t in y[0]], "2 sin(y0)"),
    (lambda x, y: np.abs(np.array(y[0] - 1, dtype=float)), "abs(y0 - 1)"),
    (lambda x, y: [t if t > 0.5 else 0 for t in x], "x step(x - 1/2)"),
    (lambda x, y: np.where(x > 0, np.sin(x) / x, 1), "sin(x)/x"),
    (lambda x, y: np.where((x > 0.25) & (x < 0.5), 1, 0), "step(x - 1/4) step(1/2 - x)"),
    (lambda x, y: np.interp(x, [0, 0.5, 1], [0, 1, 0]), "1 - abs(2 x - 1)"),
    (lambda x, y: np.clip(y[0], 0, np.inf) + np.abs(x), "max(y0, 0) + x"),
    (lambda x, y: (np.array([[1, 2], [3, 4]]) @ y)[1] + y.sum(axis=0), "4 y0 + 5 y1"),
    (lambda x, y: np.linalg.norm(y, axis=0) + np.polyval([1, 2], x), "sqrt(y0^2 + y1^2) + x + 2"),
    (lambda x, y: special.erf(y[0]) + special.j0(x), "erf(y0) + besselj(0, x)"),
    (lambda x, y: np.cos(np.array([y[0], x]))[0] / 3 * np.sqrt(2), "sqrt(2) cos(y0)/3"),
    (lambda x, y: np.arctan2(y[0], 1 + x), "atan(y0/(1 + x))"),
    (lambda x, y: 4 * np.pi**2 * y[0] ** (1 / 3), "4 pi^2 y0^(1/3)"),
]


@pytest.mark.parametrize(("second", "text"), IDIOMS, ids=[text for _, text in IDIOMS])
def test_idioms(second, text):
    plain = fc.Problem(["y0' = y1", f"y1' = {text}"], ["y0(0) = 0", "y0(1) = 0"], variable="x")
    assert_same_problem(traced(second)[0], plain)


def test_how_floats_were_taken_is_said():
    _, notes = traced(lambda x, y: np.pi * x + 0.25 * y[1] + math.sin(1) * y[0])
    assert notes == [
        "the float 3.141592653589793 is taken as pi",
        "the float 0.8414709848078965 is taken as that decimal, exactly",
    ]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (lambda x, y: [2 * float(t) for t in y[0]], "plain float"),
        (lambda x, y: [abs(float(t - 1)) for t in y[0]], "differs"),
        (lambda x, y: np.cumsum(y[0]), "differs"),
        (lambda x, y: y[0] - y[0].mean(), "differs"),
        (lambda x, y: np.floor(3 * x), "floor"),
    ],
)
def test_what_cannot_be_traced_is_refused(second, cause):
    with pytest.raises(fc.Unsupported, match=cause):
        traced(second)


@pytest.mark.parametrize(
    "changes",
    [
        {"x": [0, 1, 0.5, 2, 3]},
        {"y": np.zeros((2, 4))},
        {"S": [[0, 0]]},
        {"fun": lambda x, y: np.zeros(3)},
        {"bc": lambda a, b: a[:1]},
    ],
)
def test_wrong_shapes_are_value_errors(changes):
    with pytest.raises(ValueError, match="must"):
        fc.solve_bvp(**{"fun": growth, "bc": clamped, "x": UNIT, "y": FLAT} | changes)
