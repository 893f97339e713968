"""SymPy expressions as text. Imported only when a caller passes one."""

from typing import Any

from sympy import Dummy, Function
from sympy.printing.str import StrPrinter

from flintcore.errors import InputError, LimitReached
from flintcore.numbers.decimals import exact_text, integer_text
from flintcore.support.limits import MAX_NESTING, exact_number


class _Printer(StrPrinter):  # type: ignore[misc]
    """Overrides `str` only where it would print ambiguously or not exactly."""

    def _print_Exp1(self, expr: Any) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, expr: Any) -> str:
        return r"\[ImaginaryI]"

    def _print_NaN(self, expr: Any) -> str:
        raise InputError(f"the expression holds {expr}, which is no number")

    _print_ComplexInfinity = _print_NaN

    def _print_BooleanTrue(self, expr: Any) -> str:
        raise InputError(f"SymPy reduced a statement to {expr}; write Eq(left, right), not ==")

    _print_BooleanFalse = _print_BooleanTrue

    def _print_Integer(self, expr: Any) -> str:
        return integer_text(expr.p)

    def _print_Float(self, expr: Any) -> str:
        is_double = expr._prec == 53 and expr == float(expr)
        return exact_text(exact_number(float(expr) if is_double else str(expr)))

    def _print_Relational(self, expr: Any) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"

    def _print_Limit(self, expr: Any) -> str:
        inner, variable, place = map(self._print, expr.args[:3])
        return f"Limit({inner}, {variable} -> {place})"

    def _print_Subs(self, expr: Any) -> str:
        """f(r).diff(r).subs(r, 0), which is f'(0)."""
        inner = expr.expr
        if not inner.is_Derivative or not isinstance(inner.expr, Function):
            raise InputError("substitute only into the derivative of one function, or use text")
        primes = "'" * min(int(inner.derivative_count), MAX_NESTING)
        return f"{inner.expr.func}{primes}({self._print(expr.point[0])})"

    def _print_Dummy(self, expr: Dummy) -> str:
        return str(expr.name)


def sympy_text(expr: Any) -> str:
    try:
        return str(_Printer().doprint(expr))
    except RecursionError:
        raise LimitReached(f"the expression is nested past the limit of {MAX_NESTING}") from None
