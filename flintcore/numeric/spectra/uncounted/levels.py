"""Choose a level of a problem that is not of Sturm-Liouville's kind."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from flint import arb

from flintcore.analysis.eigenproblem import Eigenproblem
from flintcore.analysis.features import poles, sign_changes
from flintcore.analysis.features.intervals import values_at
from flintcore.errors import FlintcoreError, LimitReached, NoSolution, Unsupported
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import ONE, PI, Expr, function, substitute, symbol
from flintcore.expressions.model import Functional, Integral, Model
from flintcore.numbers.balls import to_ball
from flintcore.numeric.hints import Hint
from flintcore.numeric.spectra.eigensolution import Eigensolution, squares
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.tuning import AGREEMENT, LONGEST_GAP, MOST_AT_ONCE, ROUNDING
from flintcore.numeric.spectra.uncounted.counting import Zeros
from flintcore.numeric.spectra.uncounted.order import LevelOrder
from flintcore.numeric.spectra.uncounted.pencil import Proposals
from flintcore.numeric.spectra.uncounted.polynomial import EigenvaluePolynomial
from flintcore.numeric.spectra.uncounted.symbol import Symbol, Tables
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.series.floats import Breakdown
from flintcore.support.limits import check_nodes
from flintcore.support.runtime import working_precision

Source = Zeros | Proposals  # of the real levels in order, up to the value that it has reached


class Choice:
    """Which level is meant. Without `near`, it is the first that has a real parameter."""

    def __init__(
        self,
        problem: EigenvaluePolynomial,
        near: Fraction | None,
        tables: Tables | None = None,
        marks: Sequence[float] = (),
    ) -> None:
        self.problem, self._near, self._target = problem, near, 0.0
        self.branch = problem.branches[-1 if near is not None and near < 0 else 0]
        if near is not None:
            with working_precision(FLOAT_BITS):
                self._target = float(
                    evaluate([problem.eigenvalue], BALLS, {problem.unknown: to_ball(near)})[0]
                )
        self.symbol = Symbol(problem.shifted(), tables, marks)
        self.order = LevelOrder(self.symbol, None if near is None else self._target)

    def parameter(self, value: float) -> float:
        """The real parameter that gives this lambda, or nan if there is none."""
        with working_precision(FLOAT_BITS):
            return float(evaluate([self.branch], BALLS, {LAMBDA: arb(value)})[0])

    def index(self, source: Source, nodes: int | None) -> int:
        if nodes is not None:
            while len(source.values) <= nodes:
                if not self._extend(source, nodes + 1 - len(source.values)):
                    raise self._missing(source, f"no level with index {nodes}")
            if math.isnan(self.parameter(source.values[nodes])):
                raise NoSolution(
                    f"no real value of the parameter gives level {nodes}; ask for another"
                )
            return nodes
        while not self._has_passed(source) and self._extend(source, self._ahead(source)):
            pass
        if misses := self._misses(source):
            return min(misses, key=misses.__getitem__) if self._near is not None else min(misses)
        raise self._missing(
            source, "no level with a real parameter" if source.values else "no real eigenvalue"
        )

    def _misses(self, source: Source) -> dict[int, float]:
        """The distance from `near` of each level that has a real parameter."""
        found = enumerate(abs(self.parameter(each) - (self._near or 0)) for each in source.values)
        return {index: miss for index, miss in found if not math.isnan(miss)}

    def _has_passed(self, source: Source) -> bool:
        """Whether no later level can be the one that is meant."""
        sign, misses = self.order.sign, self._misses(source)
        if source.reached > 0 and math.isnan(self.parameter(sign * self.order.largest)):
            return True
        if not misses or self._near is None:
            return bool(misses)
        beyond = abs(self.parameter(sign * source.reached) - self._near)
        return source.reached > sign * self._target and not beyond < min(misses.values())

    def _ahead(self, source: Source) -> int:
        """About how many levels are still short of `near`, and one more."""
        if self._near is None:
            return 1
        if not source.reached < self.order.sign * self._target < self.order.threshold:
            return 1
        return 1 + int(self.symbol.phase(self.order.sign * source.reached, self._target) / math.pi)

    def _extend(self, source: Source, levels: int) -> bool:
        """A spectrum may go on with complex eigenvalues alone, so a long gap ends the search."""
        last = source.values[-1] if source.values else self.order.sign * self.order.start
        gap = self.symbol.phase(last, self.order.sign * source.reached)
        return gap < LONGEST_GAP * math.pi and source.extend(min(levels, MOST_AT_ONCE))

    def _missing(self, source: Source, what: str) -> NoSolution:
        count, value = len(source.values), self.order.sign * self.order.threshold
        edge = self.parameter(value if abs(value) > ROUNDING * self.symbol.unit else 0.0)
        cause = f", only the first {count}" if count else ""
        if math.isfinite(self.order.threshold) and math.isfinite(edge):
            name = self.problem.unknown.data
            cause += f" short of the continuum, which begins at {name} = {edge:.8g}"
        remedy = "check the signs and the conditions, or seek complex eigenvalues with within="
        return NoSolution(f"found {what}{cause}; {'ask for one of those' if count else remedy}")


class Levels:
    """The levels of one problem, which share their work."""

    def __init__(self, problem: EigenvaluePolynomial, near: Fraction | None = None) -> None:
        self._problem, self._choice = problem, Choice(problem, near)
        edges, generic = self._choice.symbol.edges, {problem.unknown: PI}
        for entry in (each for row in self._choice.symbol.system.matrix for each in row):
            for x in poles(substitute(entry, generic), edges[0], edges[-1]):
                raise NoSolution(
                    f"a coefficient is singular inside the domain, at {x:.6g}; end the domain there"
                )
        self._zeros = Zeros(problem, self._choice.order)
        self._proposals = Proposals(self._choice.symbol, self._choice.order)
        self._failure: str | None = None  # why the determinant cannot count them

    def level(self, nodes: int | None) -> Eigensolution:
        found = Eigensolution(self._problem.problem, self._shape(nodes), self._weight())
        if found.has_stated_size:
            with working_precision(2 * FLOAT_BITS):
                found.scale(FLOAT_BITS)  # which refuses a size that cannot be met
        return found

    def _shape(self, nodes: int | None) -> Trajectory:
        choice = self._choice
        if self._failure is None:
            try:
                return self._zeros.shape(choice.index(self._zeros, nodes), choice.branch)
            except (Breakdown, Unsupported) as failure:
                self._failure = str(failure).partition(";")[0]
        uncounted = LimitReached(
            f"the levels cannot be counted: {self._failure}; check the coefficients and conditions"
        )
        try:
            index = choice.index(self._proposals, nodes)
        except Breakdown:
            raise uncounted from None
        rough = choice.parameter(self._proposals.values[index])
        found = searched(self._problem.problem, None, Fraction(rough))
        value = float(found.parameters(FLOAT_BITS)[self._problem.unknown.data].value)
        if not math.isclose(value, rough, rel_tol=10 * AGREEMENT, abs_tol=AGREEMENT**2):
            raise uncounted
        found.nodes = index
        found.notes = (
            "its index is only its place among the levels that a matrix gave, and a level may be "
            f"missing before it: they cannot be counted, as {self._failure}",
        )
        return found

    def _weight(self) -> Expr:
        """The factor of lambda y, if a single equation holds lambda only there, with one sign."""
        symbol, equations = self._choice.symbol, self._problem.equations
        held = [term for row in equations for term in row if term[1]]
        weight, _, node = held[0] if len(equations) == len(held) == 1 else (ONE, 0, ONE)
        if (
            weight.is_constant
            or node.data[1]
            or sign_changes(weight, symbol.edges[0], symbol.edges[-1])
        ):
            return ONE
        with working_precision(FLOAT_BITS):
            [inside] = values_at([weight], arb(symbol.points[len(symbol.points) // 2]))
        return weight if inside > 0 else -weight


def searched(problem: Eigenproblem, nodes: int | None, near: Fraction | None) -> Trajectory:
    """A level at some size, by the search for nonlinear problems. Its index counts its zeros."""
    from flintcore.numeric.search.choice import Search

    model, [name] = problem.model, problem.eigenvalues
    hints = [] if near is None else [Hint(name, Functional(symbol(name)), near)]
    failures = []
    for each in [model] if problem.normalisation else _with_sizes(model):
        try:
            return Search(each, check_nodes(nodes), hints, FLOAT_BITS).best()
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
