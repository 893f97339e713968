"""The values that a problem and its hints state outright, from which guesses are made."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache

from flint import arb

from flintcore.analysis.ends.problem import stated_values
from flintcore.errors import FlintcoreError
from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    add,
    call,
    function,
    substitute,
    symbol,
)
from flintcore.expressions.model import End, Functional, Model, Place, PointValue
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.ends.end import EndKind
from flintcore.numeric.ends.series import SeriesEnd
from flintcore.numeric.hints import Hint
from flintcore.numeric.search.templates import Behaviour, Coordinate, StatedValue
from flintcore.numeric.search.tuning import SEVERAL

_ORIGIN, _LENGTH = symbol("#origin"), symbol("#length")


def rough(expr: Place, known: Mapping[Expr, float]) -> float:
    """NaN if it holds an unknown with no value."""
    if isinstance(expr, str):
        return float(expr)
    if expr.op == "number" and abs(expr.data) < sys.float_info.max:
        return float(expr.data)
    if not expr.leaves <= known.keys():
        return math.nan
    return float(evaluate([expr], BALLS, {leaf: arb(known[leaf]) for leaf in expr.leaves})[0])


class StatedValues:
    def __init__(self, form: Form, hints: Sequence[Hint]) -> None:
        model, self._functions = form.model, form.model.functions
        hinted = [Functional(h.functional.formula - h.value, h.functional.terms) for h in hints]
        self._triples = [triple for tie in (*model.ties, *hinted) for triple in _of_tie(tie)]
        for end, kind in zip((model.left, model.right), form.ends, strict=True):
            self._triples += [(node, end.place, value) for node, value in _of_end(end, kind)]
        # By function, the terms of behaviours that no limit describes: growth, or an oscillation.
        self._growing: dict[str, list[Expr]] = {name: [] for name in self._functions}
        for kind in (kind for kind in form.ends if isinstance(kind.place, str)):
            for name in set(self._functions) - {node.data[0] for node, _ in kind.limits}:
                if (behaviour := kind.behaviour(name)) is not None:
                    self._growing[name].append(_everywhere(behaviour, kind.side, model))
                    self._triples.append((function(name), kind.place, ZERO))
        self._symbols = form.symbols
        self._last: tuple[Mapping[Expr, float], list[list[StatedValue]]] | None = None

    def by_function(self, known: Mapping[Expr, float]) -> list[list[StatedValue]]:
        """The stated values of each function that need no unknowns but the known ones."""
        if self._last is None or self._last[0] != known:
            found: dict[str, dict[tuple[int, float], float]] = {n: {} for n in self._functions}
            for node, place, expr in self._triples:
                # A limit needs some value, or nothing would keep the guess bounded.
                defaults = dict.fromkeys(expr.leaves, 1.0) if isinstance(place, str) else {}
                x, value = rough(place, known), rough(expr, defaults | dict(known))
                if not math.isnan(x) and math.isfinite(value):
                    found[node.data[0]][node.data[1], x] = value
            stated = [[StatedValue(*key, v) for key, v in own.items()] for own in found.values()]
            self._last = known, stated
        return self._last[1]

    def behaviour(self, name: str, frame: Coordinate, unknowns: Array) -> Behaviour | None:
        if not self._growing[name]:
            return None
        expr, leaves = add(*self._growing[name]), [frame.origin, frame.length, *unknowns]
        return lambda x, count: _derivatives(expr, self._symbols, count).at(DOUBLES, x)(leaves)


def _everywhere(behaviour: Expr, side: int, model: Model) -> Expr:
    """A behaviour at infinity, made smooth near the origin, and faded out beyond it."""
    y = (VARIABLE - _ORIGIN) / _LENGTH
    moved = _ORIGIN + side * _LENGTH * (y * y + call("exp", -y * y)) ** Fraction(1, 2)
    is_line = model.left.is_infinite and model.right.is_infinite
    return substitute(behaviour, {VARIABLE: moved}) * (
        (1 + call("tanh", side * y)) / 2 if is_line else 1
    )


@lru_cache(maxsize=32)
def _derivatives(expr: Expr, symbols: tuple[Expr, ...], count: int) -> ArrayProgram:
    exprs = [expr]
    while len(exprs) < count:
        exprs.append(derivative(exprs[-1]))
    return ArrayProgram(exprs, [_ORIGIN, _LENGTH, *symbols])


def _of_tie(tie: Functional) -> Iterator[tuple[Expr, Place, Expr]]:
    if len(tie.terms) == 1 and isinstance(term := tie.terms[0][1], PointValue):
        node = function(term.function, term.order)
        for value in stated_values(
            [substitute(tie.formula, {symbol(tie.terms[0][0]): node})]
        ).values():
            yield node, term.place, value


def _of_end(end: End, boundary: EndKind) -> Iterator[tuple[Expr, Expr]]:
    yield from stated_values(end.values).items()
    yield from boundary.limits if end.is_infinite else ()
    if isinstance(boundary, SeriesEnd):
        start = boundary.start
        renamed = {
            symbol(a): symbol(b) for a, b in zip(start.parameters, boundary.names, strict=True)
        }
        for name, top, terms in zip(
            start.system.functions, start.system.orders, start.leading, strict=True
        ):
            for order, term in enumerate(terms[:: start.ramification][:SEVERAL]):
                factor = (-boundary.side) ** order * math.factorial(order)
                if order < top or not any(
                    each.leaves for each in terms[: order * start.ramification]
                ):
                    yield function(name, order), substitute(term, renamed) * factor
    elif isinstance(end.place, Expr):
        for name, behaviour in end.leading:
            with suppress(FlintcoreError):
                for order in range(SEVERAL):
                    yield (
                        function(name, order),
                        (value := substitute(behaviour, {VARIABLE: end.place})),
                    )
                    if order and (value.op != "number" or value.data):
                        break
                    behaviour = derivative(behaviour)
