"""The compiled Taylor kernel against the Python one, which is the reference."""

import math
import os
import random
import subprocess
import sys
from fractions import Fraction

import pytest
from gmpy2 import exp, j0, mpfr, to_binary

from flintcore.expressions.functions import ANALYTIC
from flintcore.expressions.graph import PI, VARIABLE, call, function, number, special, symbol
from flintcore.series import native
from flintcore.series.explicit import Explicit
from flintcore.series.floats import Breakdown, float_precision, shifted, size_of
from flintcore.series.stepper import Stepper

x, c = VARIABLE, symbol("c")
STATES = u, v, w = function("u"), function("u", 1), function("w")


@pytest.fixture(scope="module")
def kernel():
    if native.KERNEL is None:
        pytest.skip("the compiled kernel is not built: python setup.py build_ext --inplace")
    return native.KERNEL


def random_expression(chance, depth):
    if not depth:
        return chance.choice([u, v, w, u, x, x, c, PI, number(Fraction(chance.randint(-9, 9), 7))])
    a, b = (random_expression(chance, chance.randrange(depth)) for _ in range(2))
    name = chance.choice(ANALYTIC)
    positive, small = 2 + a * a, a / (2 + a * a)
    argument = positive if name in ("log", "acosh") else small
    options = [a + b, a - 3 * b, a * b, a * a, a**3 * x, b / positive, b / x]
    options += [positive ** Fraction(-2, 3), positive**c, positive**small]
    return chance.choice([*options, *3 * [call(name, argument)]])


def is_compiled(jet):
    return type(jet.terms[0][0]) is int  # the Python kernel's terms are gmpy2's integers


def both(kernel, rates, point, step, state, sizes, bits, order):
    for each in (kernel, None):
        stepper = Stepper(Explicit(STATES, rates), each)
        constants = stepper.constants([mpfr(1) / 3], [c])
        yield stepper.jet(point, step, state, sizes, constants, bits, order)


@pytest.mark.parametrize("seed", range(60))
def test_the_kernels_agree(kernel, seed):
    chance = random.Random(seed)
    bits = chance.choice([24, 36, 53, 92, 150, 400])
    rates = (v, *(random_expression(chance, 3) + random_expression(chance, 2) for _ in range(2)))
    with float_precision(bits + 100):
        state = [mpfr(chance.choice([0, *5 * [chance.randint(-99, 99)]])) / 97 for _ in STATES]
        step = chance.choice([2.0**-30, 0.01, 0.125, 3.0])
        ours, reference = both(kernel, rates, mpfr(1.5), step, state, [0.0] * 3, bits, bits // 2)
        assert is_compiled(ours) and not is_compiled(reference)
        assert ours.size == reference.size == 3
        assert ours.reach > 0.8 * reference.reach
        reach = mpfr(min(ours.reach, reference.reach))
        for s in (0, reach * 1e-30, reach / 3, reach):
            for a, b in zip(ours.values(s), reference.values(s), strict=True):
                assert size_of(a - b) < 6 - bits


@pytest.mark.parametrize(
    "rate",
    [
        u * w,
        u * u,
        u / (2 + w),
        (2 + u) ** c,
        call("log", 2 + u),
        call("sin", u * x**20),
        u * x**40,
    ],
)
def test_fast_products_agree_with_the_compiled_ones(kernel, rate):
    with float_precision(1400):
        state = [mpfr(1) / 3, mpfr(1) / 5, mpfr(1) / 7]
        jets = both(kernel, (v, rate, 1 - w * w), mpfr(0.5), 2.0**-8, state, [0.0] * 3, 1250, 200)
        ours, reference = jets
        assert reference.order > 80 and ours.reach == reference.reach == 1
        for a, b in zip(ours.values(1), reference.values(1), strict=True):
            assert size_of(a - b) < -1248


@pytest.mark.parametrize("exponent", [-(10**7), -1000, -57, -56, 0, 55, 56, 1000, 10**7])
def test_a_function_keeps_its_digits_at_any_size(kernel, exponent):
    with float_precision(200):
        unit = shifted(mpfr(1), exponent)
        sizes = [float(exponent), float(exponent), 0.0]
        for jet in both(
            kernel, (v, u, u / v), mpfr(0), 0.5, [unit, -unit, mpfr(1)], sizes, 120, 60
        ):
            assert size_of(jet.at(0, 1) / unit - exp(mpfr(-0.5))) < -116
            assert size_of(jet.at(2, 1) - 0.5) < -116


def test_the_reference_takes_over_where_terms_explode(kernel):
    with float_precision(128):
        state = [shifted(mpfr(1), 3000), mpfr(0), mpfr(0)]
        jets = both(kernel, (v, u**3, w), mpfr(0), 1.0, state, [3000.0, 3000.0, 0.0], 30, 20)
        ours, reference = jets
        assert not is_compiled(ours) and ours.terms == reference.terms


@pytest.mark.parametrize("rate", [1 / w, call("log", w - 1), (w - 1) ** Fraction(1, 2), w**c])
def test_a_singular_point_is_a_breakdown(kernel, rate):
    stepper = Stepper(Explicit((w,), (rate,)), kernel)
    with pytest.raises(Breakdown), float_precision(128):
        stepper.jet(mpfr(0), 1.0, [mpfr(0)], [0.0], stepper.constants([mpfr(0.5)], [c]), 30, 20)


@pytest.mark.parametrize("is_compiled", [True, False])
@pytest.mark.parametrize(
    ("source", "area"),
    [
        (call("exp", -((1000 * (x - 5)) ** 2)), math.pi**0.5 / 1000),
        (call("cosh", 1000 * (x - 5)) ** -2, 0.002),
        (call("tanh", 1000 * (x - 5)), 6),
        (call("erf", 1000 * (x - 5)), 6),
        (1 / (1 + call("exp", 1000 * (5 - x))), 11),
    ],
)
def test_no_step_passes_a_narrow_feature_unseen(request, is_compiled, source, area):
    kernel = request.getfixturevalue("kernel") if is_compiled else None
    stepper = Stepper(Explicit((w,), (source,)), kernel)
    with float_precision(128):
        constants, position, state, step = stepper.constants([], []), 0.0, [mpfr(1)], 16.0
        for _ in range(5000):
            jet = stepper.jet(mpfr(position), step, state, [0.0], constants, 40, 24)
            end = min(16.0, position + step * jet.reach)
            state = jet.values(mpfr(end - position) / step)
            position, step = end, 2 * (end - position)
            if position == 16:
                break
        assert position == 16
        assert abs(state[0] - 1 - area) < 1e-8


@pytest.mark.parametrize("is_compiled", [True, False])
@pytest.mark.parametrize("order", [4, 21, 26, 200])
@pytest.mark.parametrize(
    "force", [x**4 * u, x**7 * u, x**30 * u, (u - 1) ** 9, call("sin", x**5) - x**5]
)
def test_gaps_in_a_series_do_not_end_it(request, is_compiled, order, force):
    """From x = 0, where every factor vanishes, against the same step at five times the bits."""
    kernel = request.getfixturevalue("kernel") if is_compiled else None
    stepper = Stepper(Explicit((u, v), (v, force)), kernel)
    with float_precision(2000):
        start = mpfr(0), 0.5, [mpfr(1), mpfr(1)], [0.0, 0.0], stepper.constants([], [])
        jet, true = stepper.jet(*start, 80, order), stepper.jet(*start, 400, 200)
        assert true.at(1, 1) != 1
        assert size_of(jet.at(1, jet.reach) - true.at(1, jet.reach)) < -77


def test_damaged_input_raises_and_does_not_crash(kernel):
    chance = random.Random(0)
    stepper = Stepper(Explicit(STATES, (v, call("sin", u) / x + c * w**2, x**2 + u**c)), kernel)
    words = stepper.compiled.words
    with float_precision(128):
        numbers = [to_binary(mpfr(n) / 7) for n in range(1, 12)]

    def step(program, numbers):
        return kernel.step(program, numbers, [0.0] * 3, lambda _, x: x, 0.1, 40, 20, 128, 12)

    def damaged(data):
        changed = bytearray(data)
        changed[chance.randrange(len(data)) // 4 * 4 + chance.choice([0, 0, 3])] = chance.randrange(
            20
        )
        return bytes(changed[: chance.choice([len(data)] * 4 + [chance.randrange(len(data))])])

    refused = 0
    for _ in range(600):
        for attempt in (
            lambda: step(damaged(words), numbers),
            lambda: step(words, [damaged(numbers[0]), *numbers[1:]]),
        ):
            try:
                attempt()
            except ValueError:
                refused += 1
    assert refused > 200


def test_the_environment_chooses_the_python_kernel():
    script = "from flintcore.series.native import kernel_name; print(kernel_name())"
    environment = {**os.environ, "FLINTCORE_KERNEL": "python"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.stdout.split() == [b"Python"]


@pytest.mark.parametrize("is_compiled", [True, False])
def test_a_special_function_is_a_known_series(request, is_compiled):
    kernel = request.getfixturevalue("kernel") if is_compiled else None
    stepper = Stepper(Explicit((w,), (-c * special("besselj", Fraction(1), c * x),)), kernel)
    with float_precision(200):
        constants = stepper.constants([mpfr(3)], [c])
        jet = stepper.jet(mpfr(1), 0.25, [j0(mpfr(3))], [0.0], constants, 120, 60)
        assert jet.reach == 1 and size_of(jet.at(0, 1) - j0(mpfr(3.75))) < -116
