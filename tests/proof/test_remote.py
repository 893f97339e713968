"""Leading terms at infinity."""

from fractions import Fraction

import pytest

from flintcore.expressions.graph import VARIABLE
from flintcore.proof.write.remote import coefficient, remote


@pytest.mark.parametrize(
    "expr", [3 * VARIABLE - 5 / VARIABLE**2, (3 * VARIABLE**3 - 5) / VARIABLE**2]
)
def test_coefficients_do_not_depend_on_how_a_sum_is_written(expr):
    found = [coefficient(remote(expr), (Fraction(0), Fraction(n))) for n in (1, 0, -2)]
    assert found == [3, 0, -5]
