"""Expressions as a straight-line program, which runs on whole arrays of points at once."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import numpy as np
from flint import arb

from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import integer_power
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr, walk
from flintcore.numeric.collocation.arrays import DOUBLES, Array, ArrayArithmetic, Multiprecision
from flintcore.series.native import KERNEL

Evaluator = Callable[[Sequence[Any]], Array]
_Instruction = tuple[int, str, int, Any]  # the result, the operation, an operand, and one more
_OPERATIONS = (
    "number add mul power root result "
    "sin cos tan exp log sinh cosh tanh asin acos atan asinh acosh atanh erf"
)
_CODES = {name: n for n, name in enumerate(_OPERATIONS.split())}  # as in the kernel
_SOURCES = {
    "number": "c{0}",
    "add": "v{1} + v{2}",
    "mul": "v{1} * v{2}",
    "power": "v{1} ** c{0}",
    "root": "max(v{1}, 0.0) ** c{0}",
}


class ArrayProgram:
    """The kernel runs it in floats. NumPy does so in many digits, and for special functions.

    A fractional power is taken as zero where its base is negative, so that Newton's method may
    cross zero on its way. Only a negative power stays undefined there, and not in a Jacobian.
    `cancels` says that the coefficients would lose their digits in floats.
    """

    def __init__(
        self, exprs: Sequence[Expr], leaves: Sequence[Expr], cancels: bool = False
    ) -> None:
        self._exprs, self._leaves, self._cancels = exprs, leaves, cancels
        slots = {leaf: n for n, leaf in enumerate([VARIABLE, *leaves])}
        self._instructions: list[_Instruction] = []
        self._is_fixed = [True] + [False] * len(leaves)  # by slot: whether it holds no leaf
        for node in walk(exprs):
            if node not in slots:
                slots[node] = self._lower(node, slots)
        self._results = [slots[expr] for expr in exprs]

    def _lower(self, node: Expr, slots: dict[Expr, int]) -> int:
        operands = [slots[argument] for argument in node.args]
        if node.op in ("add", "mul"):
            operands.sort(key=self._is_fixed.__getitem__, reverse=True)
            return reduce(lambda a, b: self._emit(node.op, a, b), operands)
        if _is_power(node):
            base, exponent = operands[0], node.args[1].data
            # 1/f^(-1/5) is defined at f = 0 as f^(1/5), though its inner power is not.
            own = inner.args[1].data if _is_power(inner := node.args[0]) else 1
            if own.denominator > 1 and (own * exponent).denominator > 1:
                base, exponent = slots[inner.args[0]], own * exponent
            return self._emit("power" if exponent.denominator == 1 else "root", base, exponent)
        if node.op == "pow":
            return self._emit("exp", self._emit("mul", self._emit("log", operands[0]), operands[1]))
        if node.op == "call":
            return self._emit(node.data, operands[0])
        if node.leaves:
            raise KeyError(node)
        return self._emit("number", 0, node.data if node.op == "number" else None)

    def _emit(self, operation: str, first: int, second: Any = 0) -> int:
        self._instructions.append((slot := len(self._is_fixed), operation, first, second))
        is_binary = operation in ("add", "mul")
        self._is_fixed.append(self._is_fixed[first] and (not is_binary or self._is_fixed[second]))
        return slot

    @cached_property
    def code(self) -> Array | None:
        """The program as the kernel takes it, if that can run it."""
        rows = [
            (_CODES.get(op, -1), a, math.pi if b is None else DOUBLES.number(b))
            for _, op, a, b in self._instructions
        ]
        is_known = all(n >= 0 and (n != _CODES["power"] or abs(b) < 2**29) for n, _, b in rows)
        rows += [(_CODES["result"], slot, 0.0) for slot in self._results]
        is_usable = KERNEL is not None and is_known and rows and not self._cancels
        return np.array(rows, dtype=float) if is_usable else None

    @cached_property
    def on_floats(self) -> Callable[..., list[float]]:
        """A function of the variable and the leaves, for shots that the kernel cannot take.

        They call it thousands of times, so it is compiled. Its source holds only slots.
        """
        names: dict[str, Any] = {}
        lines = [f"def run({', '.join(f'v{n}' for n in range(1 + len(self._leaves)))}):"]
        for slot, op, a, b in self._instructions:
            lines.append(f"v{slot} = " + _SOURCES.get(op, "float(c{0}(v{1}))").format(slot, a, b))
            if op in _SOURCES:
                names[f"c{slot}"] = math.pi if b is None else float(DOUBLES.number(b))
            else:
                names[f"c{slot}"] = getattr(math, op) if op in _CODES else lookup(op).on_array
        exec("\n ".join([*lines, f"return [{', '.join(f'v{n}' for n in self._results)}]"]), names)
        run: Callable[..., list[float]] = names["run"]
        return run

    def at(self, arithmetic: ArrayArithmetic, points: Any) -> Evaluator:
        """A function from the values of the leaves to an array by point, then by expression."""
        return self._evaluator(arithmetic, points, False)

    def slopes_at(self, arithmetic: ArrayArithmetic, points: Any) -> Evaluator:
        """As `at`, for the derivatives by point, expression and leaf."""
        run = self._evaluator(arithmetic, points, True)
        rows, columns = len(self._exprs), len(self._leaves)
        return lambda values: (found := run(values)).reshape(*found.shape[:-1], rows, columns)

    @cached_property
    def _jacobian(self) -> "ArrayProgram":
        slopes = [partial(expr, leaf) for expr in self._exprs for leaf in self._leaves]
        return ArrayProgram(slopes, self._leaves, self._cancels)

    def _evaluator(self, arithmetic: ArrayArithmetic, points: Any, is_jacobian: bool) -> Evaluator:
        code, fixed = self.code if arithmetic is DOUBLES else None, list[Any]()

        def run(values: Sequence[Any]) -> Array:
            found: Array | None = None
            if code is not None and KERNEL is not None:
                found = KERNEL.evaluate(code, (points, *values), is_jacobian, np.empty)
            if found is None:
                own = self._jacobian if is_jacobian else self
                fixed[:] = fixed or own._coefficients(arithmetic, np.asarray(points), is_jacobian)
                slots = [fixed[0], *values, *fixed[1 + len(values) :]]
                own._run(slots, arithmetic, is_jacobian, is_fixed=False)
                shape = np.broadcast_shapes(*set(map(np.shape, (points, *values))))
                found = np.empty((*shape, len(own._results)), dtype=arithmetic.dtype)
                for column, slot in enumerate(own._results):
                    found[..., column] = slots[slot]
            return found

        return run

    def _run(
        self, slots: list[Any], arithmetic: ArrayArithmetic, is_jacobian: bool, is_fixed: bool
    ) -> None:
        for slot, operation, first, second in self._instructions:
            if self._is_fixed[slot] == is_fixed:
                value = slots[first]
                if operation == "mul":
                    value = value * slots[second]
                elif operation == "add":
                    value = value + slots[second]
                elif operation == "power":
                    base = value if second > 0 else np.divide(1, value)
                    value = integer_power(base, abs(second.numerator))
                elif operation == "root":
                    value = arithmetic.root(value, second, second > 0 or is_jacobian)
                elif operation != "number":
                    value = arithmetic.call(operation, value)
                else:
                    is_pi = not isinstance(second, Fraction)
                    value = arithmetic.array(arb.pi())[()] if is_pi else arithmetic.number(second)
                slots[slot] = value

    def _coefficients(
        self, arithmetic: ArrayArithmetic, points: Array, is_jacobian: bool
    ) -> list[Any]:
        """The slots, with those filled that depend on the variable alone.

        A coefficient such as e^x/(1 + e^x) is finite where floats give NaN, so Arb computes it.
        """
        slots: list[Any] = [points] + [None] * (len(self._is_fixed) - 1)
        self._run(slots, arithmetic, is_jacobian, is_fixed=True)
        if arithmetic is DOUBLES:
            varying = (each for each in self._instructions if not self._is_fixed[each[0]])
            read = {n for _, op, a, b in varying for n in (a, b)[: 1 + (op in ("add", "mul"))]}
            kept = [n for n in {*read, *self._results} if self._is_fixed[n]]
            total = sum((slots[n] for n in kept), np.zeros(points.shape))
            if (is_bad := (~np.isfinite(total) | self._cancels) & np.isfinite(points)).any():
                wide = Multiprecision(DOUBLES.precision)
                exact = self._coefficients(wide, wide.array(points[is_bad]), is_jacobian)
                for slot in kept:
                    slots[slot] = np.array(np.broadcast_to(slots[slot], points.shape), dtype=float)
                    slots[slot][is_bad] = wide.floats(np.asarray(exact[slot]))
        return slots


def _is_power(node: Expr) -> bool:
    return node.op == "pow" and node.args[1].op == "number"
