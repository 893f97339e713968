"""The parts of collocation, each against an independent computation."""

from dataclasses import replace

import numpy as np
import pytest

import flintcore as fc
from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Multiprecision
from flintcore.numeric.collocation.comparing import is_same, shape_of
from flintcore.numeric.collocation.damped_newton import Diverged, newton
from flintcore.numeric.collocation.discretisation import Equations, Linearisation
from flintcore.numeric.collocation.form import form_of
from flintcore.numeric.collocation.linear import Blocks, Factors, Singular
from flintcore.numeric.collocation.meshing import first_curve, with_layers
from flintcore.numeric.collocation.remeshing import coarsened, halved, remeshed
from flintcore.numeric.collocation.rule import rule_of

BRATU = "y'' + exp(y) = 0, y(0) = 0, y(1) = 0"


@pytest.fixture(autouse=True)
def floats():
    with DOUBLES.active():
        yield


def curve_of(text, shape=lambda x: 0 * x, points=(0.25, 0.5, 0.75), unknowns=()):
    """For a second-order equation, from the values of its function."""

    def states(x):
        return np.stack([shape(x), (shape(x + 1e-6) - shape(x - 1e-6)) / 2e-6], axis=1)

    form = form_of(fc.Problem(text).model)
    return first_curve(form, states, np.array(unknowns, dtype=float), np.array(points))


def middle(curve):
    return curve.at_positions(np.array([0.5]))[0, 0]


@pytest.mark.parametrize("degree", [4, 8, 21])
def test_a_rule_is_exact_for_polynomials_of_its_degree(degree):
    rule = rule_of(degree, DOUBLES)
    found = rule.slopes_and_end @ rule.nodes**degree
    assert found == pytest.approx([*(degree * rule.nodes[1:] ** (degree - 1)), 1], abs=1e-11)
    assert rule.weights @ rule.nodes[1:] ** (2 * degree - 1) == pytest.approx(1 / (2 * degree))


@pytest.mark.parametrize(("counts", "degree"), [([1], 3), ([7], 3), ([61, 2, 30], 2), ([5, 4], 10)])
def test_the_structured_solver_agrees_with_a_dense_one(counts, degree):
    chance, n, extra, total = np.random.default_rng(1), 2, 1, sum(counts)
    block, starts = (degree + 1) * n, np.cumsum([0, *counts])
    inner = chance.normal(size=(total, block, degree * n))
    outer = chance.normal(size=(total, block, 2 * n + extra))
    conditions = chance.normal(size=(n + extra, len(starts) * n + extra))
    dense = np.zeros((total * block + n + extra,) * 2)
    for i in range(total):
        rows, first = dense[i * block : (i + 1) * block], i * block
        rows[:, first : first + block + n] = np.hstack(
            [outer[i, :, :n], inner[i], outer[i, :, n:-1]]
        )
        rows[:, -1] = outer[i, :, -1]
    dense[total * block :, [*(s * block + j for s in starts for j in range(n)), -1]] = conditions
    right = dense @ (true := chance.normal(size=len(dense)))
    parts = [slice(a, b) for a, b in zip(starts, starts[1:], strict=False)]
    factors = Factors(Blocks(inner, outer, parts, conditions, n + extra, n + extra))
    values, unknowns = factors.solve(
        right[: total * block].reshape(total, -1), right[total * block :]
    )
    found = np.concatenate([values.ravel(), true[total * block : -1], unknowns])
    assert np.abs(dense[: (total - 1) * block] @ (found - true)).max(initial=0) < 1e-6
    assert unknowns == pytest.approx(true[-1:], rel=1e-4)


def test_the_jacobian_is_the_derivative_of_the_residual():
    curve = curve_of("y'' + k y y'^2 = x, y(0) = 0, y(1) = 1, y'(1/2) = k", np.sin, unknowns=[0.7])
    equations = Equations(curve)
    before, linear = equations.residual(curve), Linearisation(equations, curve)
    after = equations.residual(linear.moved(curve, linear.step(before), 1e-6))
    assert (before.intervals - after.intervals) / 1e-6 == pytest.approx(before.intervals, abs=1e-4)
    assert (before.conditions - after.conditions) / 1e-6 == pytest.approx(
        before.conditions, abs=1e-4
    )


def test_deflation_keeps_newtons_method_from_a_known_solution():
    guess = curve_of(BRATU, lambda x: 4 * x * (1 - x))
    lower = adapt(guess)
    assert [middle(lower), middle(adapt(guess, [lower]))] == pytest.approx([0.1405392, 4.0914672])


def test_newtons_method_says_why_it_fails():
    with pytest.raises(Diverged):
        newton(curve_of("y'' + 4 exp(y) = 0, y(0) = 0, y(1) = 0"))
    with pytest.raises(Singular):
        newton(curve_of("y'' = 1, y'(0) = 0, y'(1) = 0"))


def test_the_mesh_adapts_to_a_layer_however_fast_a_mode_grows():
    curve = adapt(with_layers(curve_of("y''/10^10 = y, y(0) = 1, y(1) = 1", lambda x: 1 + 0 * x)))
    x = np.array([1e-5, 0.5, 1 - 2e-5])
    assert curve.at_positions(x)[:, 0] == pytest.approx(np.exp([-1, -500, -2]), abs=1e-5)
    assert len(coarsened(curve).mesh) < 60


def test_a_cut_moves_out_until_the_limit_holds():
    curve = adapt(curve_of("y'' = y/100, y(0) = 1, y(inf) = 0", lambda x: np.exp(-x)))
    assert curve.geometry[-1, -1, 0] > 120
    assert curve.values[0, 0, 1] == pytest.approx(-0.1, rel=1e-7)


def test_halving_changes_no_value():
    curve = curve_of(BRATU, lambda x: np.sin(9 * x))
    finer, x = halved(curve, np.array([True, False, True, True])), np.linspace(0, 1, 50)
    assert finer.at_positions(x) == pytest.approx(curve.at_positions(x), abs=1e-5)


def test_many_digits_come_from_a_jacobian_in_floats():
    curve = adapt(curve_of("y'' = 2 y^3, y(0) = 1, y(1) = 1/2", lambda x: 1 - x / 2))
    with (wide := Multiprecision(192)).active():
        fine = adapt(replace(remeshed(curve, curve.mesh, 30, wide), bits=100))
        assert abs(float(fine.values[0, 0, 1] + 1)) < 1e-29


def test_a_system_has_the_nodes_of_its_equation():
    conditions = "y(0) = 0, y(1) = 0"
    one, two = (
        shape_of(curve_of(f"{text}, {conditions}", lambda x: np.sin(3 * np.pi * x)))
        for text in ("y'' = -y^3", "y' = q, q' = -y^3")
    )
    assert (one.all_nodes, one.turns, one.negative) == (2, 3, 0)
    assert two == one


def test_curves_of_very_different_lengths_are_not_the_same():
    text = "y'' + y'/x = y, y'(0) = 0, y(inf) = 0"
    narrow = curve_of(text, lambda x: np.exp(-1e12 * x), [1e-12, 1e-11], [1])
    assert not is_same(narrow, curve_of(text, unknowns=[0]))


def test_a_program_gives_the_same_on_arrays_and_on_floats():
    form = form_of(
        fc.Problem("y'' = y^(3/2) sin(pi x)/(1 + x)^2 - erf(y'), y(0) = 1, y(1) = 1").model
    )
    program = ArrayProgram(form.rates, form.states)
    on_arrays = program.at(DOUBLES, np.array([0.3]))([np.array([2.0]), np.array([0.5])])[0]
    true = [0.5, 2**1.5 * np.sin(0.3 * np.pi) / 1.69 - 0.5204998778130465]
    assert list(on_arrays) == pytest.approx(true)
    assert program.on_floats(2)(0.3, [2.0, 0.5], []) == pytest.approx(true)
