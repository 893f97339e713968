"""A sweep of multiple shooting, in the compiled kernel and in Python."""

from dataclasses import replace

import pytest
from flint import arb
from gmpy2 import cos, mpfr, sin

from flintcore.expressions.graph import VARIABLE, call, function, symbol
from flintcore.series import native
from flintcore.series.compiled_sweep import swept
from flintcore.series.floats import Breakdown, float_precision, size_of, to_ball
from flintcore.series.sweep import Course, Flow, PythonSweep
from flintcore.support.runtime import working_precision

y, slope, k = function("y"), function("y", 1), symbol("k")
BITS = 120


@pytest.fixture(params=[swept, PythonSweep])
def sweep(request):
    if request.param is swept and native.KERNEL is None:
        pytest.skip("the compiled kernel is not built")
    with float_precision(BITS + 80), working_precision(BITS + 80):
        yield request.param


def rough_sine(x):
    return [mpfr(float(sin(3 * x))), mpfr(float(3 * cos(3 * x)))]


def course(rate, guess, stops, parameter=3, guide=None):
    flow = Flow((y, slope), (slope, rate), (k,))
    parameters = [mpfr(parameter)] * len(flow.live)
    return Course(
        flow, parameters, [*map(mpfr, stops)], 1.0, 20.0, [0.0, 0.0], (BITS, 80), guess, guide
    )


def test_the_condensed_matrix_is_the_derivative_of_the_flow(sweep):
    found = sweep(course(-(k**2) * y, rough_sine, [0, 7, 20]))
    assert 7 in found.points and len(found.points) > 4
    t = mpfr(20)
    by_start = [cos(3 * t), sin(3 * t) / 3]
    by_parameter = t * cos(3 * t) - sin(3 * t) / 3
    first = found.condensed()[0]
    assert all(size_of(a - b) < -70 for a, b in zip(first, by_start, strict=False))
    assert size_of(first[2] - by_parameter) < -40


def test_a_correction_joins_the_steps_to_many_more_bits_than_the_guess(sweep):
    found = sweep(course(-9 * y, rough_sine, [0, 20]))
    zero, one = mpfr(0), mpfr(1)
    moves, responses = found.correct([zero, zero, one, zero, zero], [zero, zero, zero, one, zero])
    assert -60 < max(moves) < -45 and -4 < max(responses) < 8
    for x in map(mpfr, (0.1, 9.9, 20)):
        assert size_of(found.at(x)[0] - sin(3 * x)) < 8 - BITS
    x = found.points[1] + found.lengths[1] / 8
    assert abs(found.polynomial(1, 0)(arb(0.125)) - to_ball(sin(3 * x))) < arb(2) ** (8 - BITS)
    again = sweep(course(-9 * y, found.at, [0, 20], guide=found))
    assert max(again.correct([zero, zero, one, zero, zero], [zero] * 5)[0]) < 10 - BITS


def test_a_step_from_a_whole_number_keeps_its_digits(sweep):
    with float_precision(500):
        own = course(-9 * y, lambda x: [cos(3 * x), -3 * sin(3 * x)], [0, 1])
        found = sweep(replace(own, bits=(400, 80)))
        found.correct([mpfr(0)] * 5, [mpfr(0)] * 5)
        x = found.points[1] / 3
        assert size_of(found.at(x)[0] - cos(3 * x)) < -390


def test_the_column_of_a_tiny_parameter_keeps_its_digits(sweep):
    found = sweep(course(k + 0 * y, lambda x: [mpfr(1), mpfr(0)], [0, 2], parameter=1e-60))
    assert size_of(found.condensed()[0][2] - 2) < -70


def test_a_pole_on_the_way_is_a_breakdown(sweep):
    with pytest.raises(Breakdown):
        sweep(course(y / (VARIABLE - call("exp", 0 * y + 1)), lambda x: [mpfr(1)] * 2, [2, 3]))


@pytest.mark.parametrize("rate", [-(VARIABLE**2) * y / 4, 1 + y**5, 1 + y**90])
def test_a_gap_in_a_series_does_not_end_it(sweep, rate):
    """The energy of y'' = g(y) is conserved, and the first case has a closed form."""
    is_linear = VARIABLE in rate.leaves
    found = sweep(course(rate, lambda x: [mpfr(is_linear), mpfr(0)], [0, 1]))
    x = found.points[1]
    found.correct([mpfr(0)] * 5, [mpfr(0)] * 5)
    height, speed = found.at(x * (1 - mpfr(2) ** -150))
    if is_linear:
        exact = (-(to_ball(x) ** 4) / 64).hypgeom_0f1(arb(3) / 4)
        assert abs(to_ball(height) - exact) < arb(2) ** (16 - BITS)
    else:
        power = int(rate.args[1].args[1].data) + 1
        assert size_of(speed**2 / 2 - height - height**power / power) < 16 - BITS
