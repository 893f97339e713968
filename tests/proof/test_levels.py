"""Where a count of nodes is the index of a level, and what the statement then relies on."""

from fractions import Fraction

import pytest

import flintcore as fc
from flintcore.proof.write.search import prove
from tests.proof.candidates import Known

EVEN = ["f(0) = 1", "f'(0) = 0", "f(inf) = 0"]
BOX = ["f(0) = 0", "f'(0) = 1", "f(pi) = 0"]


def proof_of(equation, conditions, value, solution=(), **others):
    model = fc.Problem(equation, conditions, variable="r").model
    return prove(model, Known(model, {"E": value} | others, solution), 4)


def words(proof):
    return " ".join(str(proof).split())


@pytest.mark.parametrize(
    ("equation", "conditions", "value", "level"),
    [
        ("f'' = -E f", BOX, 4, 1),
        ("f'' = E f", BOX, -4, None),  # the levels fall
        ("f'' = -E^2 f", BOX, 2, None),
        ("(E - 2) (f'' + E f) = 0", BOX, 4, None),  # any function solves it at E = 2
        ("f'' = -4 f + (E - 4) (r - 1) f", BOX, 4, None),  # the weight changes its sign
        ("f'' = -4 f - (E - 4) r^7 f", BOX, 4, 1),
        ("f'' = -E f + (E - 4) f'/9", BOX, 4, None),
        ("f'' = -E f + f^3 - sin(2 r)^3/8", BOX, 4, None),
        ("f'' = -E f - sin(2 r)/2", BOX, 3, None),
        ("f'' = -E f", ["f(0) = 0", "f'(0) = 1", "f(pi) = (E - 4) f'(pi)/9"], 4, None),
        ("f'' = -E f", ["f(0) = 0", "f'(0) = 1", "f(pi) + f'(pi) = 1"], 4, None),
    ],
)
def test_levels_on_an_interval(equation, conditions, value, level):
    proof = proof_of(equation, conditions, value, "sin(2 r)/2")
    assert value in proof.parameters["E"]
    assert proof.level == level and proof.nodes in (1, None)


@pytest.mark.parametrize(
    ("equation", "conditions", "value", "level"),
    [
        ("f'' = (r^2 - E) f", EVEN, 5, 1),
        ("f'' = (r^2 - E) f - 2 f'/r", EVEN, 3, 0),
        ("f'' = (r^2 - E) f", ["f(0) = 1", "f'(0) = (E - 1)/9", "f(inf) = 0"], 1, None),
        ("f'' = (r^2 - E) f - pi f'/r", EVEN, "1 + pi", None),
        ("f'' = (r^2 - E) (f - 1)", ["f(0) = 2", "f'(0) = 0", "f(inf) = 1"], 1, None),
    ],
)
def test_levels_on_a_half_line(equation, conditions, value, level):
    assert proof_of(equation, conditions, value).level == level


def test_the_level_states_the_coefficient_that_the_conditions_leave_free():
    proof = proof_of("f'' + f'/(2 r) + (E - r^2) f = 0", ["f(0) = 1", "f(inf) = 0"], Fraction(3, 2))
    assert "is a multiple of 1 + o(sqrt(r)) as r -> 0" in words(proof)
    assert "these conditions" not in words(proof)


def test_the_level_states_that_the_solution_decays_fastest():
    proof = proof_of("f'' + 2 r f' + E f = 0", EVEN, 2)
    assert proof.level == 0 and "the fastest decaying solution as r -> inf" in words(proof)


@pytest.mark.parametrize(
    ("conditions", "others", "level"),
    [
        (["f'(pi) = 0"], {}, 1),
        (["f(pi/6) = sqrt(2)/3", "f'(pi) = c f(pi)"], {"c": 0}, None),
        (["f(pi/6) = sqrt(2)/3", "f'(R) = 0"], {"R": "pi"}, None),
        (["f(pi) + f'(pi) = -2/3"], {}, None),
    ],
)
def test_the_right_end_must_be_fixed_and_homogeneous(conditions, others, level):
    proof = proof_of("f'' = -E f", BOX[:2] + conditions, "9/4", "2 sin(3 r/2)/3", **others)
    assert (proof.nodes, proof.level) == (1, level)


@pytest.mark.parametrize(
    ("equations", "conditions", "solution"),
    [
        (["f' = -g", "g' = -E f - 8 f"], ["f(0) = 0", "g(0) = -1"], ["sin(2 r)/2", "-cos(2 r)"]),
        ("f''' = (E + 8) f'", [*BOX[:2], "f''(0) = 0"], "sin(2 r)/2"),
    ],
)
def test_only_one_equation_of_second_order_has_levels(equations, conditions, solution):
    proof = proof_of(equations, [*conditions, "f(pi) = 0"], -12, solution)
    assert (proof.nodes, proof.level) == (1, None)


def test_each_end_has_its_own_condition():
    proof = proof_of("f'' + 2 f'/r + E f = 0", [*EVEN[:2], "f(pi) = 0"], 4, "sin(2 r)/(2 r)")
    assert "multiple of 1 + o(1) as r -> 0 and has f = 0 at r = pi" in words(proof)


def test_crossings_of_a_limit_that_is_not_zero_give_no_level():
    conditions = ["f(0) = 0", "f(inf) = 1"]
    assert proof_of("f'' = -E f/cosh(r)^2", conditions, 2, **{"f'(0)": 1}).level is None
