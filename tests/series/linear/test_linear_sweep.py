"""Sweeps of complex linear systems: the kernel against its reference, and both against Arb."""

import random

import pytest
from flint import acb, acb_mat, arb

import flintcore as fc
from flintcore.expressions.graph import IMAGINARY, ONE, VARIABLE, ZERO, call, symbol, walk
from flintcore.series.linear import sweep as sweeps
from flintcore.series.linear.ball_series import series_of
from flintcore.series.linear.form import Term, form_of
from flintcore.series.linear.fractions import is_zero, over_one_denominator
from flintcore.series.linear.sweep import LinearCell, TooLong, sweep
from flintcore.support.runtime import working_precision

X, K = VARIABLE, symbol("k")


@pytest.fixture(params=["kernel", "reference"])
def either(request, monkeypatch):
    if request.param == "reference":
        monkeypatch.setattr(sweeps, "KERNEL", None)


def constant_cell(matrix, scales, bits):
    size = len(matrix)
    terms = [Term(i, j, 0) for i in range(size) for j in range(size + 1)]
    series = [
        [acb(1) if j == size else matrix[i][j] * arb(2) ** (scales[j] - scales[i])]
        for i, j, _ in terms
    ]
    return LinearCell(terms, series, scales, bits)


@pytest.mark.parametrize("bits", [56, 112, 168, 448])
def test_constant_coefficients_give_the_exponential(either, bits):
    rng = random.Random(bits)
    with working_precision(bits + 64):
        matrix = [[acb(rng.uniform(-1, 1), rng.uniform(-1, 1)) for _ in range(3)] for _ in range(3)]
        cells = [constant_cell(matrix, [0, rng.randint(-3, 3), 1], bits) for _ in range(4)]
        start = [[acb(1), acb(0, 2), acb(0)], [acb(0), acb(3), acb(2**40)]]
        swept = sweep(cells, [acb(1)], start)
        flow = (acb_mat(matrix) * 4).exp() * acb_mat(start).transpose()
        weights = [swept.before([acb(int(i == j)) for i in range(2)]) for j in range(2)]
        for column, own in zip(swept.columns, weights, strict=True):
            true = (flow * acb_mat([[z] for z in own])).entries()
            assert all(
                abs(a - b) < arb(2) ** (24 - bits) for a, b in zip(column, true, strict=True)
            )
        assert abs(acb_mat(weights).det() / arb(2) ** swept.exponent - 1) < 2.0**-40


def test_a_denominator_and_a_weight(either):
    # (1 + t/4) y' = w y has the solution (1 + t/4)^(4 w).
    with working_precision(176):
        terms, weight = [Term(0, 0, 1), Term(0, 1, 0)], acb(0.5, 0.25)
        cell = LinearCell(terms, [[acb(1)], [acb(1), acb(0.25)]], [0], 112)
        swept = sweep([cell], [acb(1), weight], [[acb(1)]])
        value = swept.columns[0][0] / arb(2) ** swept.exponent
        assert abs(value - acb(1.25) ** (4 * weight)) < 2.0**-100


def test_a_cell_that_reaches_a_pole_is_reported(either):
    with working_precision(120):
        terms = [Term(0, 0, 0), Term(0, 1, 0)]
        cells = [LinearCell(terms, [[acb(0.5)], [acb(1), acb(x)]], [0], 56) for x in (0.1, -0.999)]
        with pytest.raises(TooLong) as failure:
            sweep(cells, [acb(1)], [[acb(1)]])
    assert failure.value.index == 1


def test_common_factors_cancel_with_i_and_with_roots():
    root = (2 * ONE) ** (ONE / 2)
    assert is_zero((X + IMAGINARY) * (X - IMAGINARY) - X**2 - 1)
    assert is_zero((X + root) * (X - root) - X**2 + 2)
    assert not is_zero(call("sin", X) - X)
    top, bottom = over_one_denominator([((X + IMAGINARY) ** 2 + 1) / X])
    assert not bottom.leaves and is_zero(top / bottom - X - 2 * IMAGINARY)


def test_parameters_are_kept_apart_where_they_can_be():
    assert form_of(((ZERO, ONE), (1 / (call("tanh", X) - K), ZERO))).is_separated
    assert not form_of(((ZERO, ONE), (call("exp", K * X), ZERO))).is_separated


def test_a_series_with_long_gaps(either):
    # With the coefficient 31 c t^30, the solution is exp(c t^31).
    with working_precision(120):
        series = [[*[acb(0)] * 30, acb(31) / 1024], [acb(1)]]
        swept = sweep(
            [LinearCell([Term(0, 0, 0), Term(0, 1, 0)], series, [0], 56)], [acb(1)], [[acb(1)]]
        )
        assert abs(swept.columns[0][0] / arb(2) ** swept.exponent - (acb(1) / 1024).exp()) < 1e-14


def test_a_special_function_is_enclosed_or_refused():
    airy = fc.Problem("y'' = airyai(x) y", ["y(0) = 0", "y(1) = 1"]).model.equations
    [node] = (each for each in walk(airy) if each.op == "call")
    with working_precision(64):
        [exact] = series_of([node], {}, acb(1), acb(1), 2)
        [wide] = series_of([node], {}, acb(arb(1, 0.1)), acb(1), 2)
        assert exact[0].overlaps(acb(1).airy_ai()) and not wide[0].is_finite()


@pytest.mark.parametrize("bits", [[56, 112, 168], [112, 112, 112]])
def test_cells_may_be_crossed_with_fewer_bits(either, bits):
    with working_precision(240):
        rate = acb(1, 2) / 3
        swept = sweep([constant_cell([[rate]], [0], 168)] * 3, [acb(1)], [[acb(1)]], bits)
        error = abs(swept.columns[0][0] / arb(2) ** swept.exponent - (3 * rate).exp())
        assert error < arb(2) ** (12 - bits[0])
