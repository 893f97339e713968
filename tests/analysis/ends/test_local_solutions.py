"""Local solutions at an end, against closed forms."""

import math
import random
from fractions import Fraction

import pytest
from flint import acb, arb

import flintcore as fc
from flintcore.analysis.ends import (
    Chart,
    LocalFamily,
    Undecided,
    combination,
    linear_modes,
    local_problem,
)
from flintcore.errors import Divergent
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, ZERO, call, function, number, special, symbol
from flintcore.series.explicit import explicit_form
from flintcore.support.runtime import working_precision

x, y, slope = VARIABLE, function("y"), function("y", 1)
BITS = 100


def modes_of(rate, place, side, values=None):
    return linear_modes((y, slope), (slope, rate), Chart(place, side), values or {}, BITS)


def local(equation, conditions, amplitudes=()):
    model = fc.Problem(equation, conditions, variable="x").model
    family = LocalFamily(local_problem(model.right, 1, explicit_form(model)))
    family = family.with_modes({}, (), 0.0, is_fast=False)
    amplitudes = [arb(each) for each in amplitudes]
    family = family.with_modes({}, amplitudes[: len(family)], 0.0, is_fast=True)
    assert len(family) == len(amplitudes)
    return family.solution({}, amplitudes, BITS)


def test_weakly_coupled_modes_are_in_the_order_of_their_sizes():
    modes = modes_of(call("exp", -x) * y, "inf", 1)
    assert [mode.solution.expanded(y).order.power for mode in modes] == [0, 1]


def is_close(found, exact):
    return abs(found - exact) < abs(exact) * arb(2) ** (10 - BITS)


@pytest.mark.parametrize("side", [1, -1])
def test_the_recessive_mode_of_bessel_on_either_side(side):
    order = acb(0.5, 0.25)
    rate = -slope / x + (1 + symbol("n") ** 2 / x**2) * y
    small, large = modes_of(rate, "inf" if side > 0 else "-inf", side, {symbol("n"): order})
    assert (complex(small.exponent[0][1]), complex(large.exponent[0][1])) == (-1, 1)
    with working_precision(600):
        at = small.cut(BITS)
        exact = (side * at).bessel_k(order) * (2 / arb.pi()).sqrt()
        assert is_close(small.at(at)[0], exact)


def test_a_mode_on_a_complex_ray():
    small, _ = modes_of(x * y, "inf", 1)
    assert small.exponent[0][0] == Fraction(3, 2)
    with working_precision(600):
        at = small.cut(BITS, acb(0, 0.5).exp())
        assert is_close(small.at(at)[0], at.airy_ai() * 2 * arb.pi().sqrt())


def test_a_double_exponent_brings_a_logarithm():
    plain, logarithmic = modes_of(y - slope / x, ZERO, -1)
    assert (plain.logs, logarithmic.logs) == (0, 1)
    with working_precision(600):
        at = arb(1) / 8
        found = combination([plain, logarithmic], [arb.const_log2() - arb.const_euler(), arb(1)])
        assert is_close(found.at(at)[0], at.bessel_k(0))


def test_an_exponentially_large_coefficient():
    small, _ = modes_of(call("exp", 2 * x) * y, "inf", 1)
    with working_precision(600):
        at = small.cut(BITS)
        assert is_close(small.at(at)[0], at.exp().bessel_k(0) * (2 / arb.pi()).sqrt())


@pytest.mark.parametrize("seed", range(6))
def test_every_mode_of_a_random_system_solves_it(seed):
    chance = random.Random(seed)
    states = [function(name) for name in "uvw"]
    factors = [ZERO, number(1), 1 / x, x, call("exp", -x), 1 / (1 + x**2)]
    rates = [
        sum(chance.randint(-2, 2) * chance.choice(factors) * each for each in states)
        for _ in states
    ]
    modes = linear_modes(states, rates, Chart("inf", 1), {}, 60)
    assert len(modes) == 3
    with working_precision(600):
        for mode in modes:
            at, step = 2 * mode.cut(60).real, arb(2) ** -60
            before, here, after = (mode.at(at + k * step) for k in (-1, 0, 1))
            for rate, a, b in zip(rates, before, after, strict=True):
                leaves = dict(zip(states, (each.real for each in here), strict=True))
                wanted = evaluate([rate], BALLS, leaves | {x: at})[0]
                miss = ((b.mid() - a.mid()).real / (2 * step) - wanted).mid()
                assert abs(miss) < max(abs(each).mid() for each in here) * 1e-10


@pytest.mark.parametrize(
    "expr",
    [
        call("atan", x) + call("erf", x),
        call("asinh", x) * call("tanh", x),
        call("log", 1 + x + call("exp", -x)),
        (1 + x) ** call("cos", number(1)),
        special("besselj", 1, x) + special("bessely", Fraction(1, 3), x),
        special("besseli", 2, x) * special("besselk", 0, 2 * x),
        special("airyai", 0, -x) + special("airybi", 1, -x) + special("airybi", 0, -x),
        special("airyai", 1, x) * special("airybi", 0, x) + special("airyai", 1, -x),
        special("besselj", 0, 1 / x),
    ],
)
def test_the_expansion_of_a_known_function_has_its_values(expr):
    solution = local("y'' = y", ["y(0) = 1", "y(inf) = 0"], [1])
    family = LocalFamily(solution.problem)._on_stage
    with working_precision(600):
        at = arb(400)
        found = family(
            lambda s: sum(s.solution.expanded(expr).at(s.solution._point(at))), {}, (), BITS
        )
        assert is_close(found, evaluate([expr], BALLS, {x: at})[0])


def test_the_products_of_a_mode_are_kept():
    # tanh(x) = 1 - 2 exp(-2x) + ..., and an amplitude is the mode's value at x = 1.
    with working_precision(600):
        solution = local("y'' = 2 y^3 - 2 y", ["y(0) = 0", "y(inf) = 1"], [-2 * arb(-2).exp()])
        assert is_close(solution.value(1 - y, arb(20)), 2 / (1 + arb(40).exp()))
        assert solution.expanded(slope - 2 * (1 - y)).known_order.growth[0] == (-1, -4)
        assert solution.sign(slope - 2 * (1 - y)) == -1


def test_the_exponents_decide_an_integral():
    with working_precision(600):
        solution = local("y'' = y", ["y(0) = 1", "y(inf) = 0"], [arb(-1).exp()])
        assert is_close(solution.integral(y ** Fraction(1, 4), arb(8)), 4 * arb(-2).exp())
        at = arb(200)
        assert is_close(solution.integral(call("sin", x) / x, at), arb.pi() / 2 - at.si())
    for integrand in (y * call("exp", x**2 / 1000), y + Fraction(1, 10**40), 1 / x, call("sin", x)):
        with pytest.raises(Divergent):
            solution.antiderivative(integrand)
    with pytest.raises(Undecided):
        solution.antiderivative(y / (2 + call("sin", x)))


def test_no_cut_lies_before_a_distant_source():
    solution = local("y'' = y + exp(-(x - 50)^2)", ["y(0) = 1", "y(inf) = 0"], [1])
    assert solution.depth_for(BITS, 0.0) > math.log(50)
