"""Complex numbers in results and in options. Each is a pair of the real kinds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic, TypeVar

import gmpy2
from flint import acb

from flintcore.errors import InputError
from flintcore.numbers.decimals import decimal_text
from flintcore.numbers.values import Derived, Enclosure, Estimate, Exact
from flintcore.support.latex import latex_number
from flintcore.support.limits import brief, exact_number
from flintcore.support.runtime import working_precision

Part = TypeVar("Part", Estimate, Enclosure, Fraction)

_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(
    rf"(?P<sign>[-+]?)(?P<before>[iIj]\*?)?(?P<size>{_UNSIGNED}(?:/{_UNSIGNED})?)?"
    rf"(?P<after>\*?[iIj](?:/(?P<divisor>{_UNSIGNED}))?)?"
)


@dataclass(frozen=True)
class _Pair(Generic[Part]):
    """Conversions of the value. `mpmath.mpmathify(z)` rounds; `to_mpc` does not."""

    real: Part
    imag: Part

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        import numpy

        return numpy.array(complex(self), dtype)

    def _mpmath_(self, prec: int, rounding: str) -> Any:
        import mpmath

        real, imag = (Exact(exact_number(x))._mpmath_(prec, rounding) for x in self._parts())
        return mpmath.mp.make_mpc((real._mpf_, imag._mpf_))

    def _sympy_(self) -> Any:
        import sympy

        return sympy.sympify(self.real) + sympy.I * sympy.sympify(self.imag)

    def _parts(self) -> tuple[Any, Any]:
        return self.real, self.imag

    def __format__(self, spec: str) -> str:
        return complex_text(format(self.real, spec), format(self.imag, spec))

    def __str__(self) -> str:
        return format(self)


class _Result(_Pair[Part]):
    @property
    def digits(self) -> int:
        return int(min(x.digits for x in self._parts()))

    @property
    def value(self) -> "ExactComplex":
        return ExactComplex(*(x.value for x in self._parts()))

    def _precision(self) -> int:
        return int(max(x._precision() for x in self._parts()))

    def to_mpc(self) -> Any:
        """An mpmath number that keeps every digit, whatever `mpmath.mp.dps` is."""
        return self._mpmath_(self._precision(), "n")

    def __mpc__(self) -> Any:
        return gmpy2.mpc(*(x.to_mpfr() for x in self._parts()), self._precision())  # type: ignore[attr-defined]

    def to_acb(self) -> acb:
        """An enclosure gives a ball that holds all of it; an estimate gives its value alone."""
        with working_precision(self._precision()):
            return acb(*(x.to_arb() for x in self._parts()))


class _Arithmetic:
    """The operators of a complex number, made from those of its parts."""

    real: Any
    imag: Any

    def conjugate(self) -> Any:
        return _joined(+self.real, -self.imag)

    def __pos__(self) -> Any:
        return _joined(+self.real, +self.imag)

    def __neg__(self) -> Any:
        return _joined(-self.real, -self.imag)

    def __add__(self, other: Any) -> Any:
        return _joined(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> Any:
        return _joined(self.real - other.real, self.imag - other.imag)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __mul__(self, other: Any) -> Any:
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return _joined(a * c - b * d, a * d + b * c)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Any:
        return _quotient(self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _quotient(other, self)

    def __pow__(self, exponent: Any) -> Any:
        if not isinstance(exponent, int):
            return complex(self.real, self.imag) ** exponent
        if exponent < 0:
            return 1 / self**-exponent
        if exponent == 0:
            return ExactComplex(Fraction(1), Fraction(0))
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def __abs__(self) -> Any:
        square = self.real * self.real + self.imag * self.imag
        if not isinstance(square, Derived):
            return abs(complex(self.real, self.imag))
        with gmpy2.context(precision=4 * square.digits + 64):
            root = gmpy2.sqrt(gmpy2.mpq(square.numerator, square.denominator))
        return Derived(exact_number(root), digits=square.digits)


def _quotient(top: Any, bottom: Any) -> Any:
    a, b, c, d = top.real, top.imag, bottom.real, bottom.imag
    square = c * c + d * d
    return _joined((a * c + b * d) / square, (b * c - a * d) / square)


def _joined(real: Any, imag: Any) -> Any:
    """A complex number from its parts. Floats, arrays and mpmath keep their own types."""
    if isinstance(real, Fraction) and isinstance(imag, Fraction):
        return ExactComplex(real, imag)
    return real + 1j * imag


class ExactComplex(_Arithmetic, _Pair[Fraction]):
    """Two `Fraction`s. It is also what arithmetic on complex estimates gives."""

    def __init__(self, real: Fraction, imag: Fraction) -> None:
        super().__init__(*(x if isinstance(x, Exact) else Exact(x) for x in (real, imag)))

    def __bool__(self) -> bool:
        return bool(self.real or self.imag)

    def __repr__(self) -> str:
        return str(self)


class ComplexEstimate(_Arithmetic, _Result[Estimate]):
    """An `Estimate` of each part: checked, not proved. Arithmetic uses the value alone."""

    @property
    def error(self) -> Fraction:
        """The larger of the errors of the two parts."""
        return Exact(max(self.real.error, self.imag.error))

    def _repr_latex_(self) -> str:
        value = complex_text(latex_number(str(self.real)), latex_number(str(self.imag)), r"\,i")
        return rf"${value} \pm {latex_number(decimal_text(self.error, 2, 'up'))}$"


class ComplexEnclosure(_Result[Enclosure]):
    """A rectangle with exact corners that rigorously holds a number."""

    @classmethod
    def from_ball(cls, ball: acb, digits: int) -> "ComplexEnclosure":
        return cls(Enclosure.from_ball(ball.real, digits), Enclosure.from_ball(ball.imag, digits))

    @property
    def ball(self) -> acb:
        return self.to_acb()

    def __contains__(self, value: Any) -> bool:
        """Whether it holds the number, or the whole of a ball or an enclosure."""
        if not isinstance(value, acb | Enclosure | ComplexEnclosure):
            value = exact_complex(value) if not hasattr(value, "rad") else acb(value)
        return value.real in self.real and value.imag in self.imag

    def _repr_latex_(self) -> str:
        real, imag = (x._repr_latex_().strip("$") for x in self._parts())
        return rf"${real} + {imag}\,i$"


Estimated = Estimate | ComplexEstimate
Enclosed = Enclosure | ComplexEnclosure
Number = Estimated | Enclosed


def complex_text(real: str, imag: str, unit: str = "i") -> str:
    """The texts of two parts as one, which a problem or an option reads back."""
    sign, size = ("-", imag[1:]) if imag.startswith("-") else ("+", imag.removeprefix("+"))
    return f"{real} {sign} {size}{' ' * (unit == 'i' and '/' in size)}{unit}"


def exact_complex(value: Any) -> ExactComplex:
    """Any real or complex number. Text writes the imaginary unit as i, I or j.

    >>> exact_complex("0.24 - 4e-3 i"), exact_complex(2j), exact_complex("1/3")
    (0.24 - 0.004i, 0 + 2i, 1/3 + 0i)
    """
    if isinstance(value, str):
        return _read(value)
    if hasattr(value, "imag") and not isinstance(value, bool) and not callable(value.imag):
        return ExactComplex(exact_number(value.real), exact_number(value.imag))
    if hasattr(value, "as_real_imag"):  # SymPy's
        return ExactComplex(*map(exact_number, value.as_real_imag()))
    return ExactComplex(exact_number(value), Fraction(0))


def real_or_complex(value: Any) -> Fraction | ExactComplex:
    """As `exact_complex`, but a number with no imaginary part is a `Fraction`."""
    number = exact_complex(value)
    return number if number.imag else Fraction(number.real)


def parts_of(values: Any, part: str) -> Any:
    """The "real" or the "imag" part of a number, or of each in a mapping or a list."""
    if isinstance(values, Mapping):
        return {name: parts_of(each, part) for name, each in values.items()}
    if isinstance(values, list | tuple) or getattr(values, "shape", None):
        return [parts_of(each, part) for each in values]
    return None if values is None else getattr(exact_complex(values), part)


def has_imaginary_part(values: Any) -> bool:
    parts = parts_of(values, "imag")
    return any(
        parts.values() if isinstance(parts, dict) else parts if isinstance(parts, list) else [parts]
    )


def _read(text: str) -> ExactComplex:
    if not re.search(r"(?<![A-Za-z])[iIj](?![A-Za-z])", text):
        return ExactComplex(exact_number(text), Fraction(0))
    compact = re.sub(r"(?<![\d.\s])\s+|\s+(?![\d.\s])", "", text.replace("\N{MINUS SIGN}", "-"))
    compact = compact[1:-1] if compact.startswith("(") and compact.endswith(")") else compact
    parts: dict[bool, Fraction] = {}
    for piece in re.split(r"(?<=[^eE])(?=[-+])", compact):
        term = _TERM.fullmatch(piece)
        units = [unit for unit in term.group("before", "after") if unit] if term else []
        if not term or len(units) > 1 or bool(units) in parts or not (units or term["size"]):
            raise InputError(f"{brief(text)} is not a number; write it as 0.24 - 0.004 i")
        size = exact_number(term["size"] or 1) * exact_number(f"1/{term['divisor'] or 1}")
        parts[bool(units)] = -size if term["sign"] == "-" else size
    return ExactComplex(parts.get(False, Fraction(0)), parts.get(True, Fraction(0)))
