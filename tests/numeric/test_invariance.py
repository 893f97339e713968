"""Problems built around a chosen solution on each kind of domain, and then shifted or scaled."""

import random
from fractions import Fraction
from functools import cache

import pytest
import sympy as sp

import flintcore as fc

x, f, slope, bend = sp.symbols("x f slope bend")
DIGITS = 15
R, ONE = sp.Rational, sp.Integer(1)


def eighths(chance, low, high):
    return R(chance.randint(round(8 * low), round(8 * high)), 8)


def at(solution, place, order=0):
    return solution.diff(x, order).subs(x, place)


def text(expr):
    names = {slope: sp.Symbol("f'"), bend: sp.Symbol("f''")}
    return str(sp.sympify(expr).subs(names)).replace("E", "exp(1)").replace("Abs", "abs")


def manufactured(chance, solution, drag=0, weight=1):
    """An equation with this solution. Its force increases with f, so there is no other."""
    force = weight * f + eighths(chance, 0.25, 1) * chance.choice(
        [f**3, sp.sinh(f), sp.atan(f) + f]
    )
    left = bend + drag * slope - force
    source = left.subs({bend: solution.diff(x, 2), slope: solution.diff(x), f: solution})
    return f"{text(left)} = {text(source)}"


def wavy(chance):
    return eighths(chance, -1, 1) + sp.sin(eighths(chance, 1, 3) * x + R(1, 3)) / 2 + x**2 / 8


def dirichlet(chance):
    y, end = wavy(chance), sp.pi / 2
    return y, manufactured(chance, y), [f"f(-1) = {at(y, -1)}", f"f(pi/2) = {at(y, end)}"]


def nonlinear_conditions(chance):
    y = wavy(chance)
    left, right = at(y, 0, 1) - at(y, 0), at(y, 1, 1) + at(y, 1) ** 3
    return y, manufactured(chance, y), [f"f'(0) - f(0) = {left}", f"f'(1) + f(1)^3 = {right}"]


def periodic(chance):
    y = sp.exp(eighths(chance, 0.25, 1) * sp.sin(x + 1))
    return y, manufactured(chance, y, R(1, 2)), ["f(0) = f(2 pi)", "f'(0) = f'(2 pi)"]


def interior(chance):
    y = wavy(chance)
    conditions = [f"f(0) = {at(y, 0)}", f"f(1) + f(1/4)/4 = {at(y, 1) + at(y, R(1, 4)) / 4}"]
    return y, manufactured(chance, y), conditions


def integral(chance):
    y = wavy(chance)
    total = sp.integrate(y, (x, 0, 1))
    return (
        y,
        manufactured(chance, y),
        [f"f(0) - f'(1)/8 = {at(y, 0) - at(y, 1, 1) / 8}", f"integral(f) = {total}"],
    )


def whole_line(chance):
    y = sp.tanh(eighths(chance, 0.5, 2) * (x - eighths(chance, -3, 3))) + R(1, 2)
    return y, manufactured(chance, y), ["f(-inf) = -1/2", "f(inf) = 3/2"]


def left_half_line(chance):
    y = 1 + (1 - x / 2) * sp.exp(eighths(chance, 0.5, 2) * x)
    return y, manufactured(chance, y), ["f(-inf) = 1", f"f(1) = {at(y, 1)}"]


def singular_right_end(chance):
    y = 1 + sp.cos(eighths(chance, 1, 2) * (1 - x))
    return y, manufactured(chance, y, 2 / (x - 1)), [f"f(0) = {at(y, 0)}", "f(1) finite"]


def irrational_exponent(chance):
    y = x ** sp.sqrt(2) * (1 + eighths(chance, 0.25, 1) * x)
    equation = manufactured(chance, y, 1 / x, 2 / x**2)
    return y, equation, ["f(0) = 0", f"f(1) = {at(y, 1)}"]


def free_end(chance):
    end = eighths(chance, 1, 3)
    y = (end - x) * (1 + x / 4)
    return y, manufactured(chance, y), [f"f(0) = {end}", f"f'(0) = {at(y, 0, 1)}", "f(R) = 0"]


def piecewise(chance):
    corner = eighths(chance, 0.125, 0.375)
    equation = f"f'' - f^3 = 6 abs(x - {corner}) - abs(x - {corner})^9"
    return abs(x - corner) ** 3, equation, [f"f(0) = {corner**3}", f"f(1) = {(1 - corner) ** 3}"]


DOMAINS = [
    dirichlet,
    nonlinear_conditions,
    periodic,
    interior,
    integral,
    whole_line,
    left_half_line,
    singular_right_end,
    irrational_exponent,
    free_end,
    piecewise,
]


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
@pytest.mark.parametrize("domain", DOMAINS)
def test_a_chosen_solution_is_recovered(domain, seed):
    solution, equation, conditions = domain(random.Random(seed))
    found = fc.solve(fc.Problem(equation, conditions, variable="x"), digits=DIGITS)["f(5/8)"]
    true = Fraction(str(sp.N(solution.subs(x, R(5, 8)), 40)))
    assert abs(found.value - true) <= found.error + abs(true) / 10**35
    assert found.error <= abs(true) / 10**DIGITS


# An equation, its conditions as (order, place, value), and a place at which to compare.
PROBLEMS = {
    "Bratu": (bend + sp.exp(f), [(0, 0, 0), (0, 1, 0)], R(1, 3)),
    "Troesch": (bend - 6 * sp.sinh(6 * f), [(0, 0, 0), (0, 1, 1)], R(7, 8)),
    "layer": (bend / 200 + f * slope - f, [(0, 0, R(-1, 3)), (0, 1, 2)], R(1, 2)),
    "kink": (bend + f - f**3, [(0, 0, 0), (0, sp.oo, 1)], 1),
    "bounce": (bend + 2 * slope / x - f + f**2, [(1, 0, 0), (0, sp.oo, 0)], 1),
    "front": (bend + 3 * slope + f * (1 - f), [(0, -sp.oo, 1), (0, 0, R(1, 2)), (0, sp.oo, 0)], 1),
    "spike": (
        bend - f**3 + 4000 * sp.exp(-((500 * x - 300) ** 2)),
        [(0, 0, -1), (0, 1, 0)],
        R(3, 4),
    ),
    "Townes": (bend + slope / x - f + f**3, [(1, 0, 0), (0, sp.oo, 0)], 1),
    "cylinder": (bend + slope / x + sp.exp(f), [(1, 0, 0), (0, 1, 0)], R(1, 2)),
    "ball": (bend + 2 * slope / x - sp.Function("step")(1 - x), [(1, 0, 0), (0, sp.oo, 0)], 2),
    "disc": (bend + slope / x - f - sp.Function("step")(1 - x), [(1, 0, 0), (0, sp.oo, 0)], 2),
    "cloud": (bend + 2 * slope / x + sp.exp(-(x**2)), [(1, 0, 0), (0, sp.oo, 0)], 1),
    "Airy": (bend - x * f, [(0, 0, 1), (0, sp.oo, 0)], 1),
    "exterior": (bend + 2 * slope / x - f**2, [(0, R(1, 2), 1), (0, sp.oo, 0)], 1),
}


def reworded(name, stretch=ONE, origin=0, scale=ONE, offset=0, is_system=False, is_expanded=False):
    """With x = (t - origin)/stretch and f = (g - offset)/scale; t and g keep the old names.

    It gives the value at the place, the nodes, and the route: the refinement and the kinds of end.
    """
    equation, conditions, place = PROBLEMS[name]
    changes = {
        x: (x - origin) / stretch,
        f: (f - offset) / scale,
        slope: slope * stretch / scale,
        bend: bend * stretch**2 / scale,
    }
    equation = equation.subs(changes, simultaneous=True)
    if is_expanded:
        equation = equation.replace(sp.exp, lambda a: sp.exp(sp.expand(a), evaluate=False))
    equations, names = [text(equation) + " = 0"], ["f", "f'"]
    if is_system:
        equations, names = ["f' = g", equations[0].replace("f'", "g")], ["f", "g"]
    stated = [
        f"{names[order]}({str(origin + stretch * where).replace('oo', 'inf')}) = "
        f"{value * scale / stretch**order + (0 if order else offset)}"
        for order, where, value in conditions
    ]
    found = fc.solve(fc.Problem(equations, stated, variable="x"), digits=DIGITS)
    value = found[f"(f({origin + stretch * place}) - ({offset}))/({scale})"].value
    ends = [type(end) for end in found._trajectory.start.form.ends][:: 1 if stretch > 0 else -1]
    return value, found.nodes, (type(found._trajectory), ends)


as_written = cache(reworded)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 6))]
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_wording_changes_neither_the_answer_nor_the_route(name, seed):
    chance = random.Random(f"{name} {seed}")
    stretch, scale = (chance.choice([1, -1]) * R(10) ** chance.randint(-15, 15) for _ in range(2))
    origin, offset = (unit * chance.randint(-20, 20) for unit in (stretch, scale))
    # On a finite domain a node is a zero, which an offset would move.
    offset *= int(any(where == sp.oo for _, where, _ in PROBLEMS[name][1]))
    is_system, is_expanded = (chance.random() < 0.5 for _ in range(2))
    value, *manner = as_written(name)
    moved, *moved_manner = reworded(name, stretch, origin, scale, offset, is_system, is_expanded)
    # Of two solutions that differ in sign, the positive one is meant in any units.
    sign = -1 if name == "Townes" and scale < 0 else 1
    assert abs(moved - value * sign) <= abs(value) / 10 ** (DIGITS - 1)
    assert moved_manner == manner


@pytest.mark.parametrize(("stretch", "scale"), [(10**21, 10**30), (R(-1, 10**15), R(1, 10**20))])
@pytest.mark.parametrize("name", ["Townes", "cylinder", "ball", "disc", "cloud", "Airy"])
def test_the_units_of_a_galaxy_or_a_nucleus_change_nothing(name, stretch, scale):
    value, *manner = as_written(name)
    moved, *moved_manner = reworded(name, R(stretch), 0, R(scale))
    assert abs(moved - value) <= abs(value) / 10 ** (DIGITS - 1)
    assert moved_manner == manner


@pytest.mark.parametrize(
    ("problem", "name", "true"),
    [
        ("x^2 f'' = 0.11 f, f(1) = 1, f(inf) = 0", "f'(1)", "-0.1"),
        ("f'' = f^21, f(0) = 1, f(inf) = 0", "11 f'(0)^2", "1"),
        ("f'' = f - (1 + x)^-0.1, f(0) = 0, f(inf) = 0", "f'(0)", "0.942931066349858"),
        ("f'' = f - tanh(f), f(0) = 1, f(inf) = 0", "f'(0)^2 + 2 log(cosh(1))", "1"),
        ("f'' = 1 + cos(f), f(0) = 4, f(inf) = pi", "f'(0)^2/2 - sin(4) + pi", "4"),
        ("f'' + 2 f'/x = 1e18 f, f(1e-5) = 1, f(inf) = 0", "f'(1e-5)", "-1000100000"),
        ("f'' = 1e4 f, f(1e6) = 1, f(inf) = 0", "f'(1e6)", "-100"),
        ("1e14 f'' + 3e7 f' + 2 f = 0, f(0) = 1, f'(0) = 0, x > 0", "f(1e7 log(2))", "0.75"),
    ],
)
def test_tails_that_are_slow_or_far_from_the_origin(problem, name, true):
    found = fc.solve(fc.Problem(problem), digits=DIGITS)[name]
    assert abs(found.value / Fraction(true) - 1) < 1e-14


def test_a_power_tail_on_a_constant_has_the_digits_of_one_on_zero():
    plain, raised = (
        fc.solve(fc.Problem(f"f'' + 2 f'/x = (f - {c})^2, f(1/2) = {c} + 1, f(inf) = {c}"))
        for c in (0, 19)
    )
    assert abs(plain["f'(1/2)"].value - raised["f'(1/2)"].value) < 1e-29
