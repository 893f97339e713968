"""The parts of collocation, each against an independent computation."""

from dataclasses import replace

import numpy as np
import pytest

import flintcore as fc
from flintcore.analysis.normal_form import normal_form
from flintcore.expressions.functions import ANALYTIC
from flintcore.numeric.collocation import array_program, linear, scaling
from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Multiprecision
from flintcore.numeric.collocation.comparing import is_same, shape_of
from flintcore.numeric.collocation.damped_newton import Diverged, newton
from flintcore.numeric.collocation.discretisation import Equations, Linearisation
from flintcore.numeric.collocation.form import form_of
from flintcore.numeric.collocation.linear import Factors, Jacobian, Singular
from flintcore.numeric.collocation.meshing import first_curve, with_layers
from flintcore.numeric.collocation.remeshing import coarsened, halved, remeshed
from flintcore.numeric.collocation.rule import rule_of
from flintcore.numeric.search import integrator
from flintcore.series.native import KERNEL

BRATU = "y'' + exp(y) = 0, y(0) = 0, y(1) = 0"


@pytest.fixture(autouse=True, params=["kernel", "python"])
def floats(request, monkeypatch):
    form_of.cache_clear()
    for module in (array_program, linear, scaling, integrator) if request.param == "python" else ():
        monkeypatch.setattr(module, "KERNEL", None)
    with DOUBLES.active():
        yield
    form_of.cache_clear()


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
def test_the_structured_solver_recovers_a_known_step(counts, degree):
    chance, n, total, starts = np.random.default_rng(1), 2, sum(counts), np.cumsum([0, *counts])
    rule, slopes = rule_of(degree, DOUBLES), chance.normal(size=(total, degree, n, n + 1)) / total
    conditions, scales = chance.normal(size=(n + 1, len(starts) * n + 1)), chance.random((total, n))
    values, unknown = chance.normal(size=(total, degree + 1, n)), 0.3
    intervals = rule.slopes_and_end @ values
    intervals[:, :-1] -= (slopes[..., :n] @ values[:, 1:, :, None])[..., 0] + slopes[
        ..., n
    ] * unknown
    joints = np.concatenate([*values[starts[:-1], 0], intervals[-1, -1], [unknown]])
    intervals[:, -1] -= np.vstack([values[1:, 0], intervals[-1, -1]])
    jacobian = Jacobian(slopes, rule.slopes_and_end, scales, starts, np.ones(1), conditions, True)
    factors = Factors(jacobian, n + 1, n + 1)
    step, most, squares = factors.step(-intervals, -conditions @ joints)
    assert step[:-1].reshape(values.shape) * scales[:, None] == pytest.approx(values, abs=1e-8)
    assert step[-1:] * factors.unknown_scales == pytest.approx([unknown])
    assert (most, squares) == pytest.approx((np.abs(step).max(), step @ step))


def test_the_kernel_and_python_choose_the_same_scales(monkeypatch):
    text = "f'' + f'/x = f/x^2 - f + f^3, f(0) = 0, f(inf) = 1"
    curve = adapt(curve_of(text, np.tanh, (0.5, 1, 2, 4), [0.5]))
    first = Linearisation(Equations(curve), curve)
    for module in (linear, scaling):
        monkeypatch.setattr(module, "KERNEL", None)
    second = Linearisation(Equations(curve), replace(curve))
    assert first.scales == pytest.approx(second.scales, rel=1e-12, abs=0)
    assert first.unknown_scales == pytest.approx(second.unknown_scales, rel=1e-12)


def test_the_jacobian_is_the_derivative_of_the_residual():
    curve = curve_of("y'' + k y y'^2 = x, y(0) = 0, y(1) = 1, y'(1/2) = k", np.sin, unknowns=[0.7])
    equations = Equations(curve)
    before, factors = equations.residual(curve), Linearisation(equations, curve)
    after = equations.residual(factors.moved(curve, factors.step(before), 1e-6))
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


@pytest.mark.parametrize("name", [*ANALYTIC, "airyai"])
def test_a_program_has_the_values_and_slopes_of_many_digits(name):
    argument = {"acosh": "1 + x y", "airyai": "x"}.get(name, "x y")
    text = f"y'' = y^(3/2) sin(pi x)/(1 + y')^2 - {name}({argument}), y(0) = 1, y(1) = 1"
    normal = normal_form(fc.Problem(text).model)
    program, wide = ArrayProgram(normal.rates, normal.states), Multiprecision(128)
    x, leaves = np.array([0.3, 0.4]), [np.array([[2.0], [0.7]]), 0.5]
    for method in (program.at, program.slopes_at):
        true = wide.floats(method(wide, wide.array(x))([*map(wide.array, leaves)]))
        assert method(DOUBLES, x)(leaves) == pytest.approx(true, rel=1e-13)
    assert program.on_floats(0.3, 2.0, 0.5) == pytest.approx(program.at(DOUBLES, x)(leaves)[0, 0])


def test_a_coefficient_that_overflows_in_floats_is_still_computed():
    normal = normal_form(fc.Problem("y' = y exp(x)/(1 + exp(x)), y(0) = 1, y(1) = k").model)
    run = ArrayProgram(normal.rates, normal.states).at(DOUBLES, np.array([0.0, 900.0]))
    assert run([4.0])[:, 0] == pytest.approx([2, 4])


@pytest.mark.parametrize("is_stiff", [False, True])
def test_the_integrator_follows_a_solution_up_to_its_pole(is_stiff):
    form = form_of(fc.Problem("y'' = 2 y^3, y(0) = 1, y(1/2) = 2").model)
    run = integrator.Integrator(form, (), is_stiff).run(0.0, [1, 1], np.zeros(0), 0.1, 5.0, 9000)
    assert run[-1, 0] == pytest.approx(1, abs=1e-3)
    assert integrator.interpolated(run, 2, np.array([0.5]))[0] == pytest.approx([2, 4], rel=1e-3)


@pytest.mark.skipif(KERNEL is None, reason="needs the compiled kernel")
def test_the_kernel_refuses_arguments_that_do_not_fit():
    for row in ([1, 0, 5], [99, 0, 0], [5, -1, 0], [3, 0, np.nan]):
        with pytest.raises(TypeError):
            KERNEL.evaluate(np.array([row], dtype=float), (0.0, 1.0), False, np.empty)
    slopes, rule, scales = np.ones((3, 2, 1, 1)), np.eye(3), np.ones((3, 1))
    for starts, matrix in (([0, 4], (2, 2)), ([0, 3], (2, 3)), ([0, 0, 3], (3, 3))):
        arrays = np.array(starts, dtype=float), np.zeros(0), np.ones(matrix)
        with pytest.raises(TypeError):
            KERNEL.factorise(slopes, rule, scales, *arrays, False)
