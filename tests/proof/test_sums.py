"""Sums of monomials hold the functions that they stand for, on all of [R, inf)."""

from fractions import Fraction

import pytest
from flint import acb, arb

from flintcore.expressions.evaluation import BALLS, COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import VARIABLE
from flintcore.proof.check.formal.arithmetic import Sums
from flintcore.series.ball import OutsideDomain
from flintcore.support.runtime import working_precision
from tests.proof.candidates import formula


@pytest.fixture(autouse=True)
def precision():
    with working_precision(160):
        yield


def expansion(text, radius=4, bits=10):
    return Sums({}, Fraction(radius), bits).of([formula(text)])[0]


@pytest.mark.parametrize(
    "text",
    [
        "1/(x - 2)",
        "(x^2 - 2 x)^(-7/2)",
        "sqrt(x + log(x))",
        "log(x - 2) log(3 x)",
        "exp(2/x - x^(3/2))",
        "x^sqrt(2)/(2 + 1/x)^sqrt(3)",
        "sin(x + log(2 x) + 1/x + 1)^2",
        "1/(3 + cos(x))",
        "tanh(x/4) + tan(1/x)",
        "atan(x) + atan(1 + 1/x) + asin(1/x) + acos(1/x)",
        "asinh(-x) + acosh(x) + atanh(1/x)",
        "erf(x/8 + 1)",
        "1/(1 + x^9 exp(-4 x))",
    ],
)
def test_values_lie_in_the_enclosure(text):
    """With so few bits, the errors are what makes this true."""
    value = expansion(text)
    for point in map(arb, (4, 4.5, 6, 11, 1000)):
        [true] = evaluate([formula(text)], BALLS, {VARIABLE: point})
        assert value.at(point).overlaps(true) and value.at(point).rad() < 0.2 * (1 + abs(true))


@pytest.mark.parametrize(
    "text",
    ["1/(x - 5)", "1/sin(x)", "sqrt(5 - x)", "log(-x)", "1/(1 - 3 x^8 exp(-x)/10^4)", "tan(x)"],
)
def test_a_singularity_anywhere_is_refused(text):
    with pytest.raises(OutsideDomain):
        expansion(text)


def test_a_logarithm_is_not_positive_below_one():
    assert not expansion("log(x)", Fraction(1, 2)).is_positive()
    assert not expansion("x + 1000 log(x)", Fraction(1, 2)).is_positive()
    with pytest.raises(OutsideDomain):
        expansion("1/log(x)", Fraction(1, 2))


@pytest.mark.parametrize(
    ("text", "is_zero"),
    [
        ("sin(x + 1)^2 + cos(x + 1)^2 - 1", True),
        ("sqrt(6 x) - sqrt(2) sqrt(3) sqrt(x)", True),
        ("sin(x + pi/4) - (sin(x) + cos(x)) cos(pi/4)", True),
        ("exp(log(8 x)/3) - 2 x^(1/3)", True),
        ("x^(1/(sqrt(2) - 1)) - x^(sqrt(2) + 1)", True),
        ("exp(10^-80) - 1", False),
        ("x^(1 + 10^-80) - x", False),
    ],
)
def test_only_true_zeros_cancel(text, is_zero):
    assert (not expansion(text).terms) == is_zero


@pytest.mark.parametrize(
    ("text", "sign"),
    [("1 - 3/x", 1), ("1 - 5/x", 0), ("1 - x^20 exp(-x)/10^17", 0), ("1/x - 10^-60", 0)],
)
def test_signs(text, sign):
    assert expansion(text).is_positive() == bool(sign)


@pytest.mark.parametrize("text", ["exp(-x^2/10)", "x^3 exp(-2 x) sin(x)", "exp(-x)/(1 + x)"])
def test_integrals(text):
    def integrand(z, _):
        return evaluate([formula(text)], COMPLEX_BALLS, {VARIABLE: z})[0]

    true, found = acb.integral(integrand, 20, 200).real, expansion(text, 20, 40).integral()
    assert found.overlaps(true) and found.rad() < abs(true) / 10**5


def test_an_integral_of_powers_and_logarithms():
    assert expansion("log(x)/x^2", 4, 40).integral().overlaps((1 + arb(4).log()) / 4)
    assert not expansion("1/x + 1/x^2").integral().is_finite()
