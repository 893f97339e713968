"""`taylor`: the exact expansion at one point of the domain."""

import re
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, overload

from flintcore.api.centring import centre_of
from flintcore.errors import LimitReached, NeedsLogarithms
from flintcore.expressions import graph
from flintcore.expressions.display import place_text
from flintcore.expressions.printing import to_latex, to_text
from flintcore.problem import Problem
from flintcore.problem.verb_checks import check_problem, check_symbols
from flintcore.series.expansion import Expansion
from flintcore.series.field import Field
from flintcore.series.formula import Formula, NamedPolynomial, exact_value, sympy_of
from flintcore.support.frozen import FrozenMap
from flintcore.support.limits import check_terms
from flintcore.support.runtime import ProgressCallback, report, running

Coefficient = NamedPolynomial | Formula

MAX_MONOMIALS = 200_000  # in all the coefficients together


@dataclass(frozen=True, repr=False)
class Series(Sequence[Coefficient]):
    """Coefficient n multiplies (variable - start)^exponents[n].

    Fractional powers at a right end are those of (start - variable).
    """

    coefficients: tuple[Coefficient, ...]
    variable: str
    start: Fraction | str  # text, unless it is rational
    step: Fraction  # between exponents
    _distance: graph.Expr = field(compare=False)

    @property
    def exponents(self) -> tuple[Fraction, ...]:
        return tuple(n * self.step for n in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Coefficient: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Coefficient]: ...

    def __getitem__(self, index: Any) -> Any:
        return self.coefficients[index]

    def __len__(self) -> int:
        return len(self.coefficients)

    def _power(self, n: int) -> graph.Expr:
        return self._distance ** (n * self.step)

    def _written(self, write: Any, times: str, left: str, right: str) -> str:
        text = ""
        for n, coefficient in enumerate(self):
            expr, power = coefficient._expr(), self._power(n)
            if expr is graph.ZERO:
                continue
            if n and "add" in (expr.op, power.op):
                factors = (each for each in (expr, power) if each is not graph.ONE)
                written = ((each, write(each, self.variable)) for each in factors)
                term = times.join(left + w + right if e.op == "add" else w for e, w in written)
            else:
                term = write(expr * power, self.variable)
            text += (" - " + term[1:] if term[0] == "-" else " + " + term) if text else term
        remainder = write(self._power(len(self)), self.variable)
        return f"{text}{' + ' * bool(text)}O{left}{remainder}{right}"

    def __str__(self) -> str:
        return self._written(to_text, "*", "(", ")")

    __repr__ = __str__

    def latex(self) -> str:
        return self._written(to_latex, r"\, ", r"\left(", r"\right)")

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"

    def to_sympy(self) -> Any:
        """The sum of the terms, without a remainder."""
        terms = (c._expr() * self._power(n) for n, c in enumerate(self))
        return sympy_of(graph.add(*terms), self.variable)


def taylor(
    problem: Problem | str,
    *,
    terms: int = 8,
    symbols: Sequence[str] = (),
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Mapping[str, Series]:
    """The first `terms` coefficients of each function, exact in the parameters.

    The series is that at the left end, or at the right one if only that is finite. On the whole
    line it is that at an interior condition, or else at 0. Only the conditions at that point are
    used. The constants named in `symbols` stay symbols.

    >>> from flintcore.problem import catalogue
    >>> taylor(catalogue("vortex"), terms=6)["f"]
    k*r - k*r^3/8 + (k^3/24 + k/192)*r^5 + O(r^6)
    """
    count = check_terms(terms)
    problem, symbols = with_limits(problem), check_symbols(symbols)
    model = problem.symbolic_model(symbols) if symbols else problem.model
    try:
        centre = centre_of(model, symbols)
    except NeedsLogarithms:
        raise NeedsLogarithms(
            "the expansion needs logarithms, so it is no power series; use solve, or check the "
            "conditions at the start"
        ) from None
    start, system = centre.start, centre.start.system
    own = [*(name for name in start.parameters if name not in symbols), *symbols]
    signs, names = zip(*map(centre.parameter, own), strict=True) if own else ((), ())
    exact = Field(map(graph.symbol, names))
    values = (exact.of(sign * graph.symbol(name)) for sign, name in zip(signs, names, strict=True))
    expansion = Expansion(start, exact, dict(zip(own, values, strict=True)))
    # Whole powers are those of x - start at either end.
    turn = centre.inward if start.ramification == 1 else 1
    found: dict[str, list[Coefficient]] = {name: [] for name in system.functions}
    monomials = 0
    with running(progress, executor):
        for n in range(count):
            report("expanding", n, count)
            for name, coefficients in found.items():
                value = expansion.coefficient(graph.function(name), n)
                monomials += sum(map(len, value.parts()))
                if monomials > MAX_MONOMIALS:
                    raise LimitReached(
                        f"the coefficients pass the limit of {MAX_MONOMIALS} monomials; "
                        f"ask for at most {n} terms"
                    )
                coefficients.append(exact_value(value if turn**n > 0 else -value, names))
    step, place = Fraction(1, start.ramification), centre.place
    distance = graph.VARIABLE - place if turn == centre.inward else place - graph.VARIABLE
    shown = place.data if place.op == "number" else place_text(place)
    return FrozenMap(
        (name, Series(tuple(each), system.variable, shown, step, distance))
        for name, each in found.items()
    )


def with_limits(problem: Problem | str) -> Problem:
    """The problem, with each behaviour at infinity replaced by the first limit it fixes."""
    stated = check_problem(problem, ["behaviours"])
    model, texts = stated.model, list(stated.conditions)
    if not model.right.behaviours or not model.right.is_infinite:
        return check_problem(stated)
    from flintcore.analysis.ends import local_problem
    from flintcore.analysis.ends.family import implied_limits
    from flintcore.series.explicit import explicit_form

    local = local_problem(model.right, 1, explicit_form(model))
    texts = [text for text in texts if not re.search("~.*(inf|oo|∞)", text)]
    for each in model.right.behaviours:
        limits = implied_limits(local, graph.function(each.function, each.order), each.expr)
        if (limit := next((pair for pair in limits if not pair[1].leaves), None)) is None:
            return check_problem(stated)
        texts.append(f"{to_text(limit[0])}(inf) = {to_text(limit[1])}")
    return check_problem(
        Problem(
            stated.equations,
            texts,
            constants=stated.constants,
            integrals=stated.integrals,
            variable=stated.variable,
            name=stated.name,
        )
    )
