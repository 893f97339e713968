"""The compiled solver of a cell, against its reference in Python."""

import random
from array import array
from itertools import zip_longest

import pytest
from flint import arb
from gmpy2 import mpfr, to_binary

import flintcore as fc
from flintcore.numeric.spectra import recognise
from flintcore.numeric.spectra.counted import cell_solutions
from flintcore.numeric.spectra.counted.cell_solutions import CellEquation, CellSolutions
from flintcore.numeric.spectra.counted.layout import Cover, lay_out
from flintcore.numeric.spectra.counted.prufer import _compiled, _reference
from flintcore.series.floats import float_precision
from flintcore.support.runtime import working_precision


@pytest.fixture
def kernel():
    if cell_solutions.KERNEL is None:
        pytest.skip("the compiled kernel is not built: python setup.py build_ext --inplace")
    return cell_solutions.KERNEL


def random_series(chance, width, weight_bits):
    def terms(size, bits):
        count = chance.choice([0, 1, 3, width // 2])
        return [
            arb(
                (chance.randint(-(1 << bits), 1 << bits) * size, -bits - 2 * k - 4 - (bits - width))
            )
            for k in range(count)
        ]

    return CellEquation(
        width,
        weight_bits,
        [terms(2, width), terms(16, width), terms(300, width), terms(300, width + weight_bits)],
        (mpfr(1), mpfr(1)),
    )


@pytest.mark.parametrize("seed", range(60))
def test_the_kernel_agrees_with_the_reference(kernel, monkeypatch, seed):
    chance = random.Random(seed)
    width, weight_bits = chance.choice([40, 56, 91, 112, 400]), chance.choice([0, 16, 160])
    series = random_series(chance, width + chance.choice([0, 30]), weight_bits)
    with float_precision(2 * width):
        value = mpfr(chance.randint(-97, 97)) / 97 * 2**weight_bits
        size = mpfr(2) ** chance.choice([0, -5000, 777])
        middle = size * chance.randint(0, 9) / 7, size * chance.choice([-3, 1]) / 3

        def results():
            own = CellSolutions(series, value, width)
            edges = [*own.basis(), *own.with_derivative(middle, width)]
            return own, [edges[k : k + 4] for k in range(0, 16, 4)], own.signs(middle, 8)

        ours, found, signs = results()
        assert ours._compiled(width)  # it did not fall back
        monkeypatch.setattr(cell_solutions, "KERNEL", None)
        _, expected, right_signs = results()
        for own, right in zip(found, expected, strict=True):
            error = max(abs(x - y) for x, y in zip(own, right, strict=True))
            # A slope sums the rounding of each term, times its degree.
            assert error <= max(map(abs, right)) * width**2 * mpfr(2) ** (4 - width)
        assert signs == right_signs


def test_the_reference_takes_over_from_a_series_that_is_too_long(kernel):
    slow = CellEquation(60, 0, [[arb(0.875)], [], [arb(1)], []], (mpfr(1), mpfr(1)))
    with float_precision(120):
        solutions = CellSolutions(slow, mpfr(1), 60)
        assert len(solutions.basis()) == 8 and not solutions._compiled(60)


def test_damaged_input_is_refused(kernel):
    one, sound = to_binary(mpfr(1)), random_series(random.Random(1), 60, 0).packed
    for first in (b"", bytes(8) + b"\xff" * 8):
        with pytest.raises(ValueError, match="packed series"):
            kernel.cell_values(first, *sound[1:], one, 60, 60, 0)


def test_a_level_is_the_same_without_the_kernel(monkeypatch):
    monkeypatch.setattr(cell_solutions, "KERNEL", None)
    hydrogen = fc.Problem("y'' + 2 y'/x + (E + 2/x) y = 0", ["y(0) finite", "y(inf) = 0"])
    level = fc.solve(hydrogen, nodes=3, digits=140)
    assert 16 * level["E"].value == -1
    assert level.refined(9)["integral(x^3 y^2)"].value == 24


@pytest.mark.parametrize(
    ("equation", "conditions"),
    [
        ("-y'' + (x^4 - 9 x^2) y = E y", ["y(-inf) = 0", "y(inf) = 0"]),
        ("y'' + 2 y'/x + (E + 20/x) y = 0", ["y(0) finite", "y(9) = 0"]),
        ("-((2 + cos(x)) y')' = E exp(x) y", ["y'(0) = y(0)", "y'(3) = E y(3)"]),
    ],
)
def test_a_compiled_shot_agrees_with_the_reference(kernel, equation, conditions):
    problem, chance = recognise(fc.Problem(equation, conditions).model), random.Random(2)
    for _ in range(5):
        with working_precision(256), float_precision(200):
            value = mpfr(chance.uniform(-20, 200))
            layout = lay_out(problem, float(value), float(value), 56, Cover())
            ours, right = _compiled(layout, value, 0, 40), _reference(layout, value, 0, 40, True)
        # They may be joined at different nodes, where only the count is the same.
        assert ours.nearest + (ours.angle > 0) == right.nearest + (right.angle > 0)
    level = fc.solve(fc.Problem(equation, conditions), nodes=4, digits=30)["E"].value
    with working_precision(256), float_precision(200):
        value = mpfr(level.numerator) / level.denominator + mpfr(2) ** -30
        found = _compiled(lay_out(problem, float(value), float(value), 56, Cover()), value, 0, 40)
        assert found.nearest == 4 and abs(found.step * 2**30 + 1) < 1e-6


def test_a_damaged_cell_is_refused(kernel):
    start = (1.0, 0.0), (0.0, 0.0), 0.0
    for packed in (b"", array("d", [9.0] * 10).tobytes()):
        with pytest.raises(ValueError, match="damaged"):
            kernel.prufer_shot([(packed, 50, 40, 0.5)], (1.0, 0.0), start, start, 0, 40, 6)


@pytest.mark.parametrize(
    "potential",
    [
        "tanh(x - 1) sin(3 x) + pi",
        "log(2 + x)/(1 + x^2) - atan(x)",
        "(3 + x)^(1/3) erf(x) + (2 + x)^sqrt(2) + 2^x",
    ],
)
def test_compiled_series_agree_with_those_in_balls(kernel, potential):
    problem = fc.Problem(
        f"-((2 + x^2) y')' + ({potential}) y = E cosh(x) y", ["y(0) = 0", "y(1) = 0"]
    )
    counted = recognise(problem.model).fresh()
    with working_precision(160, 62), float_precision(160):
        cell = lay_out(counted, 900.0, 900.0, 56, Cover()).spans[1].cell
        for form, compiled in counted.mesh.forms:
            pairs, balls = cell._in_pairs(compiled, [94] * 4), cell._in_balls(form, [94] * 4)
            for own, right in zip(pairs[0], balls[0], strict=True):
                terms = [arb(high) + low for high, low in zip(own[::2], own[1::2], strict=True)]
                assert all(abs(x - y) < 2.0**-93 for x, y in zip_longest(terms, right, fillvalue=0))


@pytest.mark.parametrize("words", [[], [9, 1, 0, 0, 0], [3, 2, 0, 0, 0], [2, 1, 1, 0, 0]])
def test_a_damaged_tape_is_refused(kernel, words):
    with pytest.raises(ValueError, match="damaged"):
        kernel.cell_series(array("d", words).tobytes(), [0] * 4, None, (0, 0), (1, 0), 9, [1] * 4)
