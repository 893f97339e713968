"""Each step of the rewriting is exact, and refuses what has no one meaning."""

import random
from fractions import Fraction

import pytest
from flint import acb, arb

import flintcore as fc
from flintcore.expressions import graph
from flintcore.expressions.evaluation import BALLS, COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import IMAGINARY, symbol
from flintcore.rewriting.arcs import Arcs, Point
from flintcore.rewriting.choices import Choices
from flintcore.rewriting.parts import split
from flintcore.rewriting.rewritten import rewritten

A, B = symbol("a"), symbol("b")
CALLS = ["exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
ENDS = "y(0) = 0, y(1) = 1"


def random_expression(rng, depth):
    if not depth:
        return rng.choice([A + IMAGINARY * B, B - IMAGINARY * A / 2, IMAGINARY + 2])
    first, second = (random_expression(rng, depth - 1) for _ in range(2))
    return rng.choice(
        [
            lambda: first + second,
            lambda: first * second,
            lambda: first ** rng.choice([-2, 3, Fraction(1, 2), Fraction(-2, 3)]),
            lambda: first ** (IMAGINARY / 3),
            lambda: graph.call(rng.choice(CALLS), first),
            lambda: graph.part(rng.choice(graph.PARTS), first) + IMAGINARY,
            lambda: graph.part("abs", first) ** 3 * second,
        ]
    )()


def test_the_parts_of_random_expressions_are_those_of_their_values():
    rng, compared = random.Random(1), 0
    for _ in range(150):
        expr, point = random_expression(rng, 2), {x: rng.uniform(-1, 1) for x in (A, B)}
        [value] = evaluate([expr], COMPLEX_BALLS, {x: acb(v) for x, v in point.items()})
        parts = acb(*evaluate(split(expr), BALLS, {x: arb(v) for x, v in point.items()}))
        if parts.is_finite():
            assert parts.overlaps(value)
            compared += 1
    assert compared > 140


def test_the_argument_of_a_negative_number():
    [value] = evaluate(split(graph.part("arg", A))[:1], BALLS, {A: arb(-2)})
    assert value.overlaps(arb.pi())


def test_a_function_that_can_be_real_is_not_split():
    text = "f'' = f, g'' = i f g, f(0) = 1, f(1) = 0, g(0) = 1, g(1) = k, g'(0) = Re(k)"
    model = fc.Problem(text, variable="x").model
    assert rewritten(model, Choices(split=True)).plain.functions == ("f", "Re_g", "Im_g")
    assert len(rewritten(model, Choices(split=True, all_complex=True)).plain.functions) == 4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"y'' = delta(x - 1/2) y', {ENDS}", "no one meaning"),
        (f"y'' = delta(x - 1/2) step(x - 1/2), {ENDS}", "no one meaning"),
        (f"y'' = delta(x - 1/2)^2, {ENDS}", "linear in its delta"),
        (f"y'' = step(delta(x - 1/2)), {ENDS}", "linear in its delta"),
        ("y' = delta(x - 1/2) y, y(0) = 1, 0 < x < 1", "no one meaning"),
        (f"y'' + y' = delta(x - 1/2)', {ENDS}", "lower derivative"),
        (f"y'' = delta(x - 1/2), z'' = y'', {ENDS}, z(0) = z(1) = 0", "another equation"),
        (f"y'' = delta(x), {ENDS}", "not inside"),
        (f"y'' = delta(x - R), {ENDS}, y'(0) = 0.5", "known place"),
        (f"y'' = 0, {ENDS}, y''(0.5+) - y''(0.5-) = 1", "highest derivative"),
        (f"y'' = delta(x - 0.5), {ENDS}, y'(0.5+) = 2 y'(0.5-)", "both give one jump"),
        (f"y'' = u, u^3 + u = step(x - 0.5), {ENDS}", "cannot be solved"),
    ],
)
def test_what_has_no_one_meaning_is_refused(text, words):
    with pytest.raises(fc.Unsupported, match=words):
        rewritten(fc.Problem(text, variable="x").model, Choices())


@pytest.mark.parametrize("centre", ["0.05", "0.3", "0.7"])
def test_a_window_may_hold_no_end_break_or_condition(centre):
    model = fc.Problem("y'' = abs(y) + step(x - 0.35), y(0) = 0, y(0.75) = 1, 0 < x < 1").model
    arcs = Arcs((1,), ((Point(Fraction(centre), Fraction(1, 10)),),), ())
    with pytest.raises(fc.Unsupported, match="coincides"):
        rewritten(model, Choices(arcs=arcs))


def test_choices_are_read_back_and_damage_is_refused():
    choices = Choices(True, arcs=Arcs((-1,), ((Point(Fraction(1, 3), Fraction(1, 8)),),), ()))
    record = choices.to_json()
    assert Choices.from_json(record) == choices
    for arcs in (
        [],
        {**record["arcs"], "signs": ["2"]},
        {**record["arcs"], "points": [["1e9", "1"]]},
    ):
        with pytest.raises(fc.InputError, match="damaged"):
            Choices.from_json({**record, "arcs": arcs})
