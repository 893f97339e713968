import pickle
from fractions import Fraction as F

import gmpy2
import mpmath
import numpy
import pytest
import sympy
from flint import acb

import flintcore as fc
from flintcore.api import records
from flintcore.numbers.complex_values import exact_complex

THIRD = F(10**40 // 3, 10**40)
Z = fc.ComplexEstimate(fc.Estimate(THIRD, F(1, 10**40), 39), fc.Estimate(F(-2), F(1, 10**41), 39))
BOX = fc.ComplexEnclosure(fc.Enclosure(F(1), F(2), 1), fc.Enclosure(F(-4), F(-3), 1))


@pytest.mark.parametrize(
    ("given", "real", "imag"),
    [
        ("0.24 + 0.004 i", F(24, 100), F(4, 1000)),
        ("0-1i", 0, -1),
        ("-i", 0, -1),
        ("1e-3j - 2E+1", -20, F(1, 1000)),
        ("(1+2j)", 1, 2),
        ("1/2 - I/3", F(1, 2), F(-1, 3)),
        ("i*2", 0, 2),
        ("3", 3, 0),
        (0.1 + 0.2j, F(1, 10), F(1, 5)),
        (numpy.complex128(0.1 + 0.2j), F(1, 10), F(1, 5)),
        (mpmath.mpc(1, -2), 1, -2),
        (acb(1, -2), 1, -2),
        (1 - 2 * sympy.I, 1, -2),
        (Z, THIRD, -2),
    ],
)
def test_complex_numbers_are_read_exactly(given, real, imag):
    number = exact_complex(given)
    assert (number.real, number.imag) == (real, imag)
    assert exact_complex(str(number)) == number


@pytest.mark.parametrize("text", ["1 2 i", "i i", "i + 2i", "1 + 2 + i", "i +", "i/0", "inf"])
def test_other_text_is_refused(text):
    with pytest.raises(fc.InputError):
        exact_complex(text)


def test_conversions_keep_every_digit():
    assert complex(Z) == complex(1 / 3, -2) == numpy.array([Z])[0]
    assert numpy.array([Z]).dtype == complex
    for converted in (Z.to_mpc(), Z.to_acb(), gmpy2.mpc(Z)):
        assert abs(exact_complex(converted).real - THIRD) < F(1, 10**45)
    assert mpmath.mpmathify(Z) == complex(Z)
    assert pickle.loads(pickle.dumps(Z)) == Z
    assert f"{Z:.3f}" == "0.333 - 2.000i"


def test_arithmetic_is_exact_on_the_values():
    assert (Z * Z).imag == (Z**2).imag == -4 * THIRD
    assert (1 / Z * Z).real == 1 and (1 - Z).imag == 2 and (Z.real + Z).real == 2 * THIRD
    assert abs(abs(Z) ** 2 - (THIRD**2 + 4)) < F(1, 10**39)
    assert Z * 1j == 2 + 1j / 3


def test_a_rectangle_holds_numbers_and_balls():
    assert "1.5 - 3.5i" in BOX and BOX in BOX and acb(1.5, -3.5) in BOX
    assert 1.5 not in BOX and acb("1.5 +/- 1", -3.5) not in BOX
    assert BOX.ball.contains(acb(2, -4))
    assert str(BOX) == "[1, 2] + [-4, -3]i"
    assert records.number(BOX)["imag"]["lower"] == "-4"


def test_real_numbers_have_parts():
    assert Z.real.real is Z.real and Z.real.imag.value == 0 and 0 in BOX.real.imag
