"""Choose a level of a problem that is not of Sturm-Liouville's kind."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Protocol

from flint import arb

from flintcore.analysis.eigenproblem import Eigenproblem
from flintcore.analysis.features import poles, sign_changes
from flintcore.analysis.normal_form import rough_place
from flintcore.errors import FlintcoreError, LimitReached, NoSolution, Unsupported
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import PI, VARIABLE, Expr, function, substitute, symbol
from flintcore.expressions.model import Functional, Integral, Model
from flintcore.numbers.balls import to_ball
from flintcore.numeric.hints import Hint
from flintcore.numeric.spectra.eigensolution import Eigensolution, squares
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.uncounted.counting import Zeros
from flintcore.numeric.spectra.uncounted.order import Order
from flintcore.numeric.spectra.uncounted.pencil import Proposals
from flintcore.numeric.spectra.uncounted.polynomial import Polynomial
from flintcore.numeric.spectra.uncounted.symbol import Symbol, Tables
from flintcore.series.floats import Breakdown
from flintcore.support.limits import check_nodes
from flintcore.support.runtime import working_precision

_FIRST_BITS = 64  # to which a level is confirmed


class Source(Protocol):
    """The real levels in order, up to the value that it has reached."""

    reached: float

    @property
    def values(self) -> list[float]: ...

    def extend(self, levels: int) -> bool: ...


class Choice:
    """Which level is meant. Without `near`, it is the first that has a real parameter."""

    def __init__(
        self,
        problem: Polynomial,
        near: Fraction | None,
        tables: Tables | None = None,
        marks: Sequence[float] = (),
    ) -> None:
        self.problem, self._near, self._target = problem, near, 0.0
        self.branch = problem.branches[-1 if near is not None and near < 0 else 0]
        if near is not None:
            with working_precision(_FIRST_BITS):
                self._target = float(
                    evaluate([problem.eigenvalue], BALLS, {problem.unknown: to_ball(near)})[0]
                )
        self.symbol = Symbol(problem.shifted(), tables, marks)
        self.order = Order(self.symbol, -1 if self._target < 0 else 1)

    def parameter(self, value: float) -> float:
        """It is nan if no real one gives this lambda."""
        with working_precision(_FIRST_BITS):
            return float(evaluate([self.branch], BALLS, {LAMBDA: arb(value)})[0])

    def index(self, source: Source, nodes: int | None) -> int:
        if nodes is not None:
            while len(source.values) <= nodes:
                if not source.extend(nodes + 1 - len(source.values)):
                    raise self._missing(source, f"no level with index {nodes}")
            if math.isnan(self.parameter(source.values[nodes])):
                raise NoSolution(
                    f"no real value of the parameter gives level {nodes}; ask for another"
                )
            return nodes
        target, has_more = self.order.sign * self._target, True
        while True:
            found = [
                (abs(self.parameter(v) - (self._near or 0)), k) for k, v in enumerate(source.values)
            ]
            if real := [each for each in found if not math.isnan(each[0])]:
                miss, index = real[0] if self._near is None else min(real)
                beyond = abs(self.parameter(self.order.sign * source.reached) - (self._near or 0))
                if (
                    self._near is None
                    or not has_more
                    or (source.reached > target and not beyond < miss)
                ):
                    return index
            if not has_more or (
                found and self._near is None and math.isnan(self.parameter(self.order.sign * 1e300))
            ):
                raise self._missing(
                    source, "no level with a real parameter" if found else "no real eigenvalue"
                )
            phase = (
                self.symbol.phase(self.order.sign * source.reached, self._target)
                if source.reached < target < self.order.threshold
                else 0
            )
            has_more = source.extend(1 + int(min(phase, 100) / math.pi))

    def _missing(self, source: Source, what: str) -> NoSolution:
        count, edge = len(source.values), self.parameter(self.order.sign * self.order.threshold)
        cause = f", only the first {count}" if count else ""
        if math.isfinite(self.order.threshold) and math.isfinite(edge):
            name = self.problem.unknown.data
            cause += f" short of the continuum, which begins at {name} = {round(edge, 12):.8g}"
        remedy = "ask for one of those" if count else "check the signs and the conditions"
        return NoSolution(f"found {what}{cause}; {remedy}")


class Levels:
    """Those of one problem, which share their work."""

    def __init__(self, problem: Polynomial, near: Fraction | None = None) -> None:
        self._problem, self._choice = problem, Choice(problem, near)
        edges, generic = self._choice.symbol.edges, {problem.unknown: PI}
        for entry in (each for row in self._choice.symbol.system.matrix for each in row):
            for x in poles(substitute(entry, generic), edges[0], edges[-1]):
                raise NoSolution(
                    f"a coefficient is singular inside the domain, at {x:.6g}; end the domain there"
                )
        self._zeros: Zeros | None = None
        self._proposals = Proposals(self._choice.symbol, self._choice.order)
        self._failure: Exception | None = None  # why the determinant cannot count them

    def level(self, nodes: int | None) -> Eigensolution:
        problem, choice = self._problem, self._choice
        if self._failure is None:
            try:
                self._zeros = self._zeros or Zeros(problem, choice.order)
                shape = self._zeros.shape(choice.index(self._zeros, nodes), choice.branch)
                return sized(Eigensolution(problem.problem, shape, _density(problem)))
            except (Breakdown, Unsupported) as failure:
                self._failure = failure
        try:
            index = choice.index(self._proposals, nodes)
        except Breakdown:
            raise LimitReached(
                f"the levels cannot be counted: {self._failure}; "
                "check the coefficients and the conditions"
            ) from None
        found = searched(
            problem.problem, None, Fraction(choice.parameter(self._proposals.values[index]))
        )
        found.nodes, found.density = index, _density(problem)
        found.notes = (
            "its index is its place among the levels that a matrix gave, and one may be missing "
            f"before it: they cannot be counted, as {self._failure}",
        )
        return sized(found)


def sized(level: Eigensolution) -> Eigensolution:
    """It refuses a stated size that cannot be met."""
    if level.has_stated_size:
        with working_precision(2 * _FIRST_BITS):
            level.scale(_FIRST_BITS)
    return level


def _density(problem: Polynomial) -> Expr:
    """The squares of the functions, in the weight if a single equation has a plain one."""
    model = problem.problem.model
    held = [term for row in problem.equations for term in row if term[1]]
    if (
        len(problem.equations) == len(held) == 1
        and not held[0][2].data[1]
        and (weight := held[0][0]).leaves
    ):
        low, high = rough_place(model.left.place, -1), rough_place(model.right.place, 1)
        if not sign_changes(weight, low, high):
            with working_precision(_FIRST_BITS):
                inside = arb(
                    min(
                        max(math.e, low + min(1, (high - low) / math.pi)),
                        high - min(1, (high - low) / math.pi),
                    )
                )
                return (
                    squares(model)
                    * weight
                    * (1 if evaluate([weight], BALLS, {VARIABLE: inside})[0] > 0 else -1)
                )
    return squares(model)


def searched(problem: Eigenproblem, nodes: int | None, near: Fraction | None) -> Eigensolution:
    """By the search for nonlinear problems, for which the index is the number of zeros."""
    from flintcore.numeric.search.choice import Search

    model, [name] = problem.model, problem.eigenvalues
    hints = [] if near is None else [Hint(name, Functional(symbol(name)), near)]
    failures = []
    for each in [model] if problem.normalisation else _with_sizes(model):
        try:
            return Eigensolution(
                problem, Search(each, check_nodes(nodes), hints, _FIRST_BITS).best(), squares(model)
            )
        except FlintcoreError as failure:
            failures.append(failure)
    raise failures[-1]


def _with_sizes(model: Model) -> Iterator[Model]:
    """First with a value at the left end, which serves even if the norm is infinite."""
    left, name = model.left, model.functions[0]
    if left.values or left.bounded:
        zero = {leaf for each in left.values if len(each.leaves) == 1 for leaf in each.leaves}
        states = (function(name, order) for order in range(model.orders[0]))
        if (free := next((state for state in states if state not in zero), None)) is not None:
            yield replace(model, left=replace(left, values=(*left.values, free - 1)))
    norm = Functional(symbol("norm") - 1, (("norm", Integral(squares(model))),))
    yield replace(model, ties=(*model.ties, norm))
