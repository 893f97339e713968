"""The two arithmetics of collocation, on NumPy arrays: floats, and Arb numbers of many digits.

Only the midpoints of the balls are used. Arb serves for its functions and its matrix product.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from flintcore.expressions.functions import lookup
from flintcore.numbers.balls import to_ball
from flintcore.numeric.collocation.tuning import HELPER_BITS
from flintcore.support.blas import thread_limit
from flintcore.support.runtime import working_precision

Array = NDArray[Any]
_limit, _is_limited = thread_limit(), ContextVar[bool]("is_limited")


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread in a block. Blocks may nest."""
    token = _is_limited.set(True)
    try:
        with nullcontext() if token.old_value is True else _limit():
            yield
    finally:
        _is_limited.reset(token)


def distinct(*arrays: Any) -> Array:
    """Their values in order, each once. `np.unique` would import `numpy.ma`, which is slow."""
    values = np.sort(np.concatenate(arrays, axis=None))
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def finite(values: Array) -> Array:
    """With zero in place of what is not finite."""
    return np.where(np.isfinite(values), values, 0.0)


class ArrayArithmetic:
    """The arithmetic of floats. `Multiprecision` has the same operations on balls."""

    precision: int = HELPER_BITS  # of Arb, while this arithmetic is active
    dtype: type = float

    def __reduce__(self) -> Any:
        return "DOUBLES" if self is DOUBLES else (type(self), (self.precision,))

    @contextmanager
    def active(self) -> Iterator[None]:
        """An undefined result is NaN in this block, and raises no warning."""
        with working_precision(self.precision), np.errstate(all="ignore"), one_thread():
            yield

    def number(self, value: Fraction) -> Any:
        try:
            return np.float64(value.numerator / value.denominator)
        except OverflowError:
            return np.float64(math.inf if value > 0 else -math.inf)

    def array(self, values: Any) -> Array:
        """Floats or balls as numbers of this arithmetic."""
        return np.asarray(values, dtype=float)

    def call(self, name: str, argument: Any) -> Any:
        return lookup(name).on_array(argument)

    def root(self, base: Any, exponent: Fraction, is_zero_outside: bool) -> Any:
        """A fractional power. It is zero or NaN, as asked, where the base is not positive."""
        return np.where(
            base <= 0, 0.0 if is_zero_outside else np.nan, np.power(base, float(exponent))
        )

    def floats(self, values: Array, shift: int = 0) -> Array:
        """The values times 2^shift."""
        return np.ldexp(values, shift) if shift else values

    def sizes(self, values: Array) -> Array:
        """log2 of each absolute value."""
        return np.asarray(np.log2(np.abs(values)))

    def moved(self, values: Array, step: Array, shift: int) -> Array:
        """The values plus floats times 2^-shift."""
        return values + step

    def product(self, matrix: Any, values: Array) -> Array:
        """The product of a matrix with each of a stack of matrices."""
        return np.asarray(matrix @ values)

    def matrix(self, rows: Array) -> Any:
        """A matrix in the form that `product` takes."""
        return rows.astype(float)


def _size(value: arb) -> float:
    if not value.mid().is_finite():
        return math.nan
    mantissa, exponent = value.mid().man_exp()
    return math.log2(abs(int(mantissa))) + float(exponent) if mantissa else -math.inf


_BALL, _MIDPOINT, _SIZE = (np.frompyfunc(each, 1, 1) for each in (arb, arb.mid, _size))


@dataclass(frozen=True)
class Multiprecision(ArrayArithmetic):
    precision: int
    dtype = object

    def number(self, value: Fraction) -> Any:
        return to_ball(value)

    def array(self, values: Any) -> Array:
        return np.asarray(_BALL(np.asarray(values, dtype=object)), dtype=object)

    def call(self, name: str, argument: Any) -> Any:
        row = lookup(name)
        return np.frompyfunc(row.on_ball, 1, 1)(argument)

    def root(self, base: Any, exponent: Fraction, is_zero_outside: bool) -> Any:
        power, outside = to_ball(exponent), arb(0 if is_zero_outside else "nan")

        def root(value: arb) -> arb:
            value = value.mid()
            return outside if value <= 0 else value**power

        return np.frompyfunc(root, 1, 1)(base)

    def floats(self, values: Array, shift: int = 0) -> Array:
        return np.asarray(values * arb(2) ** shift if shift else values).astype(float)

    def sizes(self, values: Array) -> Array:
        return np.asarray(_SIZE(values), dtype=float)

    def moved(self, values: Array, step: Array, shift: int) -> Array:
        change = step.astype(object) * arb(2) ** -shift if shift else step
        return np.asarray(_MIDPOINT(values + change), dtype=object)

    def product(self, matrix: Any, values: Array) -> Array:
        stack, rows, columns = values.shape
        flat = arb_mat(rows, stack * columns, values.transpose(1, 0, 2).ravel().tolist())
        entries = (matrix * flat).mid().entries()
        result = np.fromiter(entries, dtype=object, count=len(entries))
        return result.reshape(matrix.nrows(), stack, columns).transpose(1, 0, 2)

    def matrix(self, rows: Array) -> Any:
        return arb_mat(rows.tolist()).mid()


DOUBLES = ArrayArithmetic()
