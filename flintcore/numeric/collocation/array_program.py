"""Expressions as a straight-line program, which runs on whole arrays of points at once."""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from flint import arb

from flintcore.expressions.evaluation import integer_power
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr, walk
from flintcore.numeric.collocation.arrays import DOUBLES, Array, ArrayArithmetic, Multiprecision

_Instruction = tuple[int, str, tuple[int, ...], Any]  # result, operation, operands, datum


class ArrayProgram:
    """What depends on the variable alone is computed once, by `at`.

    A fractional power is taken as zero where its base is negative, so that Newton's method may
    cross zero on its way. Only a negative power stays undefined there, and not in a Jacobian.
    `cancels` says that the coefficients would lose their digits in floats.
    """

    def __init__(
        self,
        exprs: Sequence[Expr],
        leaves: Sequence[Expr],
        is_jacobian: bool = False,
        cancels: bool = False,
    ) -> None:
        self._cancels = cancels
        self._is_jacobian, self._count = is_jacobian, 1 + len(leaves)
        self._inputs = len(leaves)
        slots = {leaf: n for n, leaf in enumerate([VARIABLE, *leaves])}
        self._fixed: list[_Instruction] = []
        self._varying: list[_Instruction] = []
        self._is_fixed = {0}
        for node in walk(exprs):
            if node not in slots and _is_power(node) and _is_power(inner := node.args[0]):
                # 1/f^(-1/5) is defined at f = 0 as f^(1/5), though its inner power is not.
                base, exponent = slots[inner.args[0]], inner.args[1].data * node.args[1].data
                if inner.args[1].data.denominator > 1 and exponent.denominator > 1:
                    slots[node] = self._emit("power", [base], exponent)
            if node not in slots:
                slots[node] = self._lower(node, [slots[argument] for argument in node.args])
        self._results = [slots[expr] for expr in exprs]
        read = {*self._results, *(n for _, _, operands, _ in self._varying for n in operands)}
        self._kept = sorted(read & self._is_fixed)
        self._has_calls = any(operation == "call" for _, operation, _, _ in self._fixed)

    def _lower(self, node: Expr, operands: list[int]) -> int:
        if node.op in ("add", "mul"):
            fixed = [n for n in operands if n in self._is_fixed]
            if 1 < len(fixed) < len(operands):
                operands = [n for n in operands if n not in fixed] + [self._emit(node.op, fixed)]
        elif _is_power(node):
            return self._emit("power", operands[:1], node.args[1].data)
        elif node.op == "pow":
            logarithm = self._emit("call", operands[:1], "log")
            return self._emit("call", [self._emit("mul", [logarithm, operands[1]])], "exp")
        elif node.leaves and not node.args:
            raise KeyError(node)
        return self._emit(node.op, operands, node.data)

    def _emit(self, operation: str, operands: list[int], datum: Any = None) -> int:
        slot, self._count = self._count, self._count + 1
        is_fixed = self._is_fixed.issuperset(operands)
        (self._fixed if is_fixed else self._varying).append((slot, operation, (*operands,), datum))
        if is_fixed:
            self._is_fixed.add(slot)
        return slot

    def _run(self, code: list[_Instruction], slots: list[Any], arithmetic: ArrayArithmetic) -> None:
        for slot, operation, operands, datum in code:
            values = [slots[n] for n in operands]
            if operation == "mul":
                slots[slot] = reduce(operator.mul, values)
            elif operation == "add":
                slots[slot] = reduce(operator.add, values)
            elif operation == "power":
                slots[slot] = self._power(values[0], datum, arithmetic)
            elif operation == "call":
                slots[slot] = arithmetic.call(datum, values[0])
            elif operation == "number":
                slots[slot] = arithmetic.number(datum)
            else:
                slots[slot] = arithmetic.array(arb.pi())[()]

    def _power(self, base: Any, exponent: Fraction, arithmetic: ArrayArithmetic) -> Any:
        if exponent.denominator != 1:
            return arithmetic.root(base, exponent, exponent > 0 or self._is_jacobian)
        return integer_power(base if exponent > 0 else 1 / base, abs(exponent.numerator))

    def _fixed_part(self, arithmetic: ArrayArithmetic, points: Array) -> list[Any]:
        slots: list[Any] = [points] + [None] * (self._count - 1)
        self._run(self._fixed, slots, arithmetic)
        return slots

    def at(self, arithmetic: ArrayArithmetic, points: Array) -> Callable[[Sequence[Any]], Array]:
        """A function from the values of the leaves to an array by point, then by expression."""
        fixed = self._fixed_part(arithmetic, points)
        if arithmetic is DOUBLES and (self._has_calls or self._cancels):
            self._mend(fixed, points)

        def run(values: Sequence[Any]) -> Array:
            slots = fixed.copy()
            slots[1 : 1 + self._inputs] = values
            self._run(self._varying, slots, arithmetic)
            shapes = {points.shape, *(getattr(value, "shape", ()) for value in values)} - {()}
            shape = np.broadcast_shapes(*shapes) if len(shapes) != 1 else shapes.pop()
            results: Array = np.empty((*shape, len(self._results)), dtype=arithmetic.dtype)
            for column, slot in enumerate(self._results):
                results[..., column] = slots[slot]
            return results

        return run

    def on_floats(
        self, count: int
    ) -> Callable[[float, Sequence[float], Sequence[float]], list[float]]:
        """A function of the variable, the first `count` leaves and the others, as plain floats.

        A shot calls it thousands of times, so it is compiled. Its source holds only slots.
        """
        names: dict[str, Any] = {}
        first, others = range(1, 1 + count), range(1 + count, 1 + self._inputs)
        lines = [
            f"[{', '.join(f'v{n}' for n in own)}] = {key}"
            for key, own in (("a", first), ("b", others))
        ]
        for slot, operation, operands, datum in (*self._fixed, *self._varying):
            arguments = [f"v{n}" for n in operands]
            if operation in ("add", "mul"):
                lines.append(
                    f"v{slot} = {(' + ' if operation == 'add' else ' * ').join(arguments)}"
                )
            elif operation == "power" and datum.denominator == 1:
                lines.append(f"v{slot} = {arguments[0]} ** {datum.numerator:d}")
            elif operation == "power":
                lines.append(f"v{slot} = max({arguments[0]}, 0.0) ** {float(datum)!r}")
            elif operation == "call":
                row = lookup(datum)
                is_builtin = row.numpy is not None and hasattr(math, datum)
                names[f"f{slot}"] = getattr(math, datum) if is_builtin else row.on_array
                lines.append(f"v{slot} = float(f{slot}({arguments[0]}))")
            else:
                names[f"v{slot}"] = (
                    float(DOUBLES.number(datum)) if operation == "number" else math.pi
                )
        lines.append(f"return [{', '.join(f'v{n}' for n in self._results)}]")
        exec("def run(v0, a, b):\n    " + "\n    ".join(lines), names)
        run: Callable[[float, Sequence[float], Sequence[float]], list[float]] = names["run"]
        return run

    def _mend(self, fixed: list[Any], points: Array) -> None:
        """A coefficient such as e^x/(1 + e^x) is finite where floats give NaN. Arb has no limit."""
        is_bad = ~np.isfinite(sum((fixed[n] for n in self._kept), np.zeros(points.shape)))
        is_bad |= self._cancels
        if is_bad.any():
            wide = Multiprecision(DOUBLES.precision)
            exact = self._fixed_part(wide, wide.array(points[is_bad]))
            for slot in self._kept:
                fixed[slot] = np.array(np.broadcast_to(fixed[slot], points.shape))
                fixed[slot][is_bad] = wide.floats(np.asarray(exact[slot]))


def _is_power(node: Expr) -> bool:
    return node.op == "pow" and node.args[1].op == "number"
