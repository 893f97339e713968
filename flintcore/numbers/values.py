"""The two kinds of number in a result. Only an `Enclosure` has bounds."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal, localcontext
from fractions import Fraction
from typing import Any, ClassVar, Self

import gmpy2
from flint import arb

from flintcore.errors import InputError
from flintcore.numbers.balls import midpoint_and_radius, to_ball
from flintcore.numbers.decimals import (
    Rounding,
    decimal_exponent,
    decimal_text,
    exact_text,
    round_significant,
    round_to_place,
)
from flintcore.support.latex import latex_number
from flintcore.support.limits import MAX_DIGITS, exact_number
from flintcore.support.runtime import working_precision

_FLOAT_DIGITS = 17  # a result of arithmetic that is no longer than a float prints in full
_DECIMAL_ROUNDING = {"nearest": ROUND_HALF_EVEN, "down": ROUND_FLOOR, "up": ROUND_CEILING}
# Python's format specification, split into what lays the text out and what writes the number.
_SPECIFICATION = (
    r"(?s)(?:(?P<fill>.)?(?P<align>[<>=^]))?(?P<flags>[-+ ]?z?#?)0?(?P<width>[0-9]*)(?P<rest>.*)"
)


def _bits(*values: Fraction) -> int:
    """A precision from which the values can be recovered exactly."""
    return 64 + max(v.numerator.bit_length() + v.denominator.bit_length() for v in values)


def _binary(value: Fraction, bits: int, rounding: str) -> Any:
    """The tuple that is mpmath's raw form of a number."""
    from mpmath.libmp import from_rational

    return from_rational(value.numerator, value.denominator, bits, rounding)


def _formatted(text: str, spec: str, rounding: Rounding = "nearest") -> str:
    """Decimal text in a format, whatever the caller's decimal context is."""
    with localcontext(rounding=_DECIMAL_ROUNDING[rounding]):
        return format(Decimal(text), spec)


def _split(spec: str) -> tuple[str, str]:
    """A format as one that pads any text, and one that writes a number."""
    match = re.fullmatch(_SPECIFICATION, spec)
    assert match is not None  # every group is optional
    align = (match["align"] or ">").replace("=", ">")
    fill = match["fill"] if match["fill"] and not match["fill"].isdigit() else " "
    return f"{fill}{align}{match['width']}", match["flags"] + match["rest"]


class _FloatInNumPy:
    """NumPy sees a float, so that its functions apply and arrays of objects do not arise."""

    __slots__ = ()

    def __array__(self: Any, dtype: Any = None, copy: bool | None = None) -> Any:
        import numpy

        return numpy.array(float(self), dtype)


class Exact(_FloatInNumPy, Fraction):
    """A `Fraction` that prints as a decimal, at any length, and that mpmath and gmpy2 accept."""

    __slots__ = ()
    _rounding: ClassVar[Rounding] = "nearest"

    def __str__(self) -> str:
        return exact_text(self)

    def __repr__(self) -> str:
        return f"Exact('{self}')"

    def __format__(self, spec: str) -> str:
        # Fraction's own differs between versions of Python.
        text = str(self)
        if "/" in text and _split(spec)[1]:
            text = decimal_text(self, MAX_DIGITS, self._rounding)
        return (
            _formatted(text, spec, self._rounding) if spec and "/" not in text else f"{text:{spec}}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.numerator, self.denominator)

    def __sub__(self, other: Any) -> Any:
        # So that the width of an enclosure prints and converts like its bounds.
        difference = super().__sub__(other)
        return Exact(difference) if isinstance(other, Exact) else difference

    def _mpmath_(self, prec: int, rounding: str) -> Any:
        import mpmath

        return mpmath.mp.make_mpf(_binary(self, prec, rounding))

    @property
    def _mpi_(self) -> tuple[Any, Any]:
        return _binary(self, _bits(self), "f"), _binary(self, _bits(self), "c")

    def __mpq__(self) -> Any:
        return gmpy2.mpq(self.numerator, self.denominator)


class _LowerBound(Exact):
    """Formatted to fewer digits, it is still a lower bound."""

    __slots__ = ()
    _rounding = "down"


class _UpperBound(Exact):
    __slots__ = ()
    _rounding = "up"


class _Number:
    """Conversions of the value. `mpmath.mpf(x)` rounds to the caller's precision; these do not."""

    digits: int

    def to_fraction(self) -> Fraction:
        raise NotImplementedError

    @property
    def real(self) -> Self:
        return self

    def __complex__(self) -> complex:
        return complex(float(self))

    def _precision(self) -> int:
        return max(_bits(self.to_fraction()), 4 * self.digits + 64)

    def to_mpf(self) -> Any:
        """An mpmath number that keeps every digit, whatever `mpmath.mp.dps` is."""
        return self._mpmath_(self._precision(), "n")

    def to_mpfr(self) -> Any:
        """A gmpy2 number that keeps every digit. `gmpy2.mpq(x)` is exact."""
        return gmpy2.mpfr(self.__mpq__(), self._precision(), gmpy2.context())

    def as_integer_ratio(self) -> tuple[int, int]:
        return self.to_fraction().as_integer_ratio()

    def __float__(self) -> float:
        return float(self.to_fraction())

    def __mpq__(self) -> Any:
        return gmpy2.mpq(*self.as_integer_ratio())

    def __mpfr__(self) -> Any:
        return self.to_mpfr()

    def _mpmath_(self, prec: int, rounding: str) -> Any:
        return Exact(self.to_fraction())._mpmath_(prec, rounding)

    def _sympy_(self) -> Any:
        import sympy

        return sympy.Float(sympy.Rational(*self.as_integer_ratio()), self._figures())

    def _figures(self) -> int:
        """How many significant digits a single decimal for this number needs."""
        return self.digits + 1


def _on_values(operation: Callable[..., Any], reflected: bool = False) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        estimated = [x for x in operands if isinstance(x, _Arithmetic)]
        values = [Exact(x.to_fraction()) if isinstance(x, _Arithmetic) else x for x in operands]
        if any(hasattr(x, "dtype") and x.shape for x in operands):  # a NumPy array
            values = [float(x) if isinstance(x, Fraction) else x for x in values]
        result = operation(*(reversed(values) if reflected else values))
        if isinstance(result, Fraction):
            return Derived(result, digits=min(x.digits for x in estimated))
        return result

    return apply


class _Arithmetic:
    """The operators of a number that is only estimated. They use its value alone."""

    __slots__ = ()
    digits: int

    def to_fraction(self) -> Fraction:
        raise NotImplementedError

    __add__, __radd__ = _on_values(operator.add), _on_values(operator.add, reflected=True)
    __sub__, __rsub__ = _on_values(operator.sub), _on_values(operator.sub, reflected=True)
    __mul__, __rmul__ = _on_values(operator.mul), _on_values(operator.mul, reflected=True)
    __pow__, __rpow__ = _on_values(operator.pow), _on_values(operator.pow, reflected=True)
    __truediv__ = _on_values(operator.truediv)
    __rtruediv__ = _on_values(operator.truediv, reflected=True)
    __pos__, __neg__ = _on_values(operator.pos), _on_values(operator.neg)
    __abs__, __round__ = _on_values(abs), _on_values(round)


class Derived(_Arithmetic, Exact):
    """The result of arithmetic on estimates: a `Fraction` that prints to their digits."""

    __slots__ = ("digits",)

    def __new__(cls, *ratio: Any, digits: int = _FLOAT_DIGITS) -> "Derived":
        self = super().__new__(cls, *ratio)
        self.digits = digits
        return self

    def to_fraction(self) -> Fraction:
        return Fraction(self.numerator, self.denominator)

    def __str__(self) -> str:
        is_short = round_significant(self.to_fraction(), _FLOAT_DIGITS) == self
        return exact_text(self) if is_short else decimal_text(self.to_fraction(), self.digits + 1)

    __repr__ = __str__

    def __reduce__(self) -> tuple[Any, ...]:
        return Derived, self.as_integer_ratio(), (None, {"digits": self.digits})

    def __copy__(self) -> "Derived":
        return self

    def __deepcopy__(self, memo: object) -> "Derived":
        return self


@dataclass(frozen=True)
class Estimate(_Number, _Arithmetic, _FloatInNumPy):
    """A value and an estimate of its error: checked, not proved.

    Arithmetic and ordering use the value alone, and give plain numbers. NumPy sees a float.
    """

    value: Fraction
    error: Fraction
    digits: int

    __lt__, __le__ = _on_values(operator.lt), _on_values(operator.le)
    __gt__, __ge__ = _on_values(operator.gt), _on_values(operator.ge)

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", Exact(self.value))
        object.__setattr__(self, "error", Exact(self.error))

    @classmethod
    def rounded(cls, value: Fraction, error: Fraction, digits: int) -> "Estimate":
        """Keep the decimals that are printed, and add their rounding to the error."""
        kept = Fraction(0) if abs(value) <= error else round_significant(value, digits + 1)
        return cls(kept, round_significant(error + abs(kept - value), 2, "up"), digits)

    def to_fraction(self) -> Fraction:
        return Fraction(self.value)

    @property
    def imag(self) -> "Estimate":
        return Estimate(Fraction(0), Fraction(0), self.digits)

    def to_arb(self) -> arb:
        """The value alone. The error is no bound, so it does not become the radius."""
        with working_precision(self._precision()):
            return to_ball(self.value)

    def __str__(self) -> str:
        return decimal_text(self.value, self.digits + 1)

    def __format__(self, spec: str) -> str:
        return _formatted(str(self), spec) if spec else str(self)

    def _repr_latex_(self) -> str:
        return rf"${latex_number(str(self))} \pm {latex_number(decimal_text(self.error, 2, 'up'))}$"


@dataclass(frozen=True)
class Enclosure(_Number):
    """An interval with exact ends that rigorously holds a number."""

    lower: Fraction
    upper: Fraction
    digits: int

    def __post_init__(self) -> None:
        if self.lower > self.upper:
            raise InputError("the lower bound of an enclosure exceeds its upper bound")
        object.__setattr__(self, "lower", _LowerBound(self.lower))
        object.__setattr__(self, "upper", _UpperBound(self.upper))

    @classmethod
    def outward(cls, lower: Fraction, upper: Fraction, digits: int) -> "Enclosure":
        """Round the ends outward to decimals, which adds at most a fifth to the width."""
        if lower == upper:
            return cls(lower, upper, digits)
        place = decimal_exponent(upper - lower) - 1
        return cls(round_to_place(lower, place, "down"), round_to_place(upper, place, "up"), digits)

    @classmethod
    def from_ball(cls, ball: arb, digits: int) -> "Enclosure":
        middle, radius = midpoint_and_radius(ball)
        return cls.outward(middle - radius, middle + radius, digits)

    @property
    def value(self) -> Fraction:
        """The midpoint."""
        return Exact(self.to_fraction())

    @property
    def imag(self) -> "Enclosure":
        return Enclosure(Fraction(0), Fraction(0), self.digits)

    @property
    def ball(self) -> arb:
        """An Arb ball that holds the whole interval."""
        ends = (self.lower, self.upper)
        bits = max(n.bit_length() for end in ends for n in end.as_integer_ratio())
        with working_precision(max(bits, 4 * self.digits) + 64):
            return to_ball(self.lower).union(to_ball(self.upper))

    def to_fraction(self) -> Fraction:
        return (self.lower + self.upper) / 2

    def to_arb(self) -> arb:
        return self.ball

    @property
    def _mpi_(self) -> tuple[Any, Any]:
        """`mpmath.iv.mpf(x)` holds the whole interval, whatever `mpmath.iv.dps` is."""
        bits = self._precision()
        return _binary(self.lower, bits, "f"), _binary(self.upper, bits, "c")

    def __contains__(self, value: object) -> bool:
        """Whether it holds the number, or the whole of a ball or an enclosure."""
        if isinstance(value, Fraction | int):
            return self.lower <= value <= self.upper
        if isinstance(value, Enclosure):
            return value.lower in self and value.upper in self
        if isinstance(value, arb):
            if not value.is_finite():
                return False
            middle, radius = midpoint_and_radius(value)
            return middle - radius in self and middle + radius in self
        return exact_number(value) in self

    def __str__(self) -> str:
        return f"[{self.lower}, {self.upper}]"

    def __format__(self, spec: str) -> str:
        """One number only if all of the interval rounds to it; else the ends, rounded outward."""
        padding, number = _split(spec)
        if "." in number:
            lower, upper = Exact(self.lower), Exact(self.upper)
            if format(lower, number) == format(upper, number):
                return format(lower, spec)
        number = "" if number == "s" else number
        return format(f"[{self.lower:{number}}, {self.upper:{number}}]", padding)

    def _figures(self) -> int:
        width, middle = self.upper - self.lower, self.to_fraction()
        if not width or not middle:
            return self.digits + 1
        return max(self.digits + 1, decimal_exponent(middle) - decimal_exponent(width) + 2)

    def _repr_latex_(self) -> str:
        return rf"$[{latex_number(str(self.lower))},\; {latex_number(str(self.upper))}]$"
