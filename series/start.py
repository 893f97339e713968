"""The expansion at the start: its powers, its first coefficients, and which of them are free."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from flintcore.errors import ConditionError, NeedsLogarithms, UnknownSymbol, Unsupported
from flintcore.expressions.graph import Expr, symbol
from flintcore.expressions.model import Model, System
from flintcore.series.ansatz import Ansatz, Contradiction, check_length
from flintcore.series.field import Ratio
from flintcore.series.indicial import Recurrence, recurrence
from flintcore.series.laurent import NeedsRamification, TooShort

MAX_RAMIFICATION = 24
_PATIENCE = 24  # powers of the variable to try before giving up on a recurrence


@dataclass(frozen=True)
class Start:
    """Each function is a power series in t = (r - start)^(1/ramification)."""

    system: System
    parameters: tuple[str, ...]  # the named ones, then the free coefficients
    ramification: int
    leading: tuple[tuple[Expr, ...], ...]  # by function; the recurrence gives all later ones
    recurrence: Recurrence
    terms: tuple[tuple[str, Fraction], ...]  # by free coefficient, its function and power

    @property
    def missing_root(self) -> int:
        """The root of t whose powers would bring more free coefficients, or 1."""
        return math.lcm(*(root.denominator for root in self.recurrence.roots if root > 0))

    @property
    def holds_every_solution(self) -> bool:
        """Whether no other solution meets the conditions, as far as the exponents tell."""
        is_irregular = self.recurrence.degree < sum(self.system.orders)
        return not (is_irregular or self.recurrence.has_other_roots or self.missing_root > 1)


@lru_cache(maxsize=64)
def analyse(system: System, wanted: int) -> Start:
    """The expansion, which must have `wanted` parameters."""
    for start in expansions(system):
        if len(start.parameters) >= wanted:
            break
    if len(start.parameters) > wanted:
        raise _too_many_parameters(start, wanted)
    if len(start.parameters) < wanted:
        raise _too_few_parameters(start, wanted)
    return start


def expansions(system: System) -> Iterator[Start]:
    """The expansion in the lowest root of the variable, then one with all rational exponents."""
    yield (start := _with_enough_roots(system, 1))
    if start.missing_root > 1:
        yield _with_enough_roots(system, start.ramification * start.missing_root)


@lru_cache(maxsize=64)
def _with_enough_roots(system: System, ramification: int) -> Start:
    while ramification <= MAX_RAMIFICATION:
        try:
            return _expand(Ansatz(system, ramification))
        except NeedsRamification as need:
            ramification *= need.degree
        except ZeroDivisionError:
            raise ConditionError(
                "the equations or conditions divide by zero at the start; check the conditions"
            ) from None
    raise Unsupported(
        f"the start needs a root of degree {ramification} of the variable, and the limit is "
        f"{MAX_RAMIFICATION}; change the variable to that root"
    )


def _expand(ansatz: Ansatz) -> Start:
    system = ansatz.system
    ansatz.impose_conditions()
    stated = ansatz.length
    last = stated + _PATIENCE * ansatz.ramification
    ansatz.extend(1)
    while ansatz.length <= last:
        try:
            _impose_equations(ansatz)
            rule = recurrence(system, ansatz.ring(), ansatz.known)
            if rule is not None:
                resonances = [int(root) for root in rule.roots if root.denominator == 1]
                ready = max([stated - min(rule.shifts), *(n + 1 for n in resonances)])
                check_length(ready)
                last = max(last, ready)
                if ansatz.length >= ready and (start := _finish(ansatz, rule)):
                    return start
        except TooShort:
            pass
        except Contradiction as clash:
            is_early = ansatz.length <= stated and not _clashes_later(ansatz, stated)
            raise _explain(clash, is_early) from None
        ansatz.extend(ansatz.length + 1)
    raise Unsupported(
        "the equations give no recurrence for a power series at the start; state the leading "
        f"behaviour, as in {system.functions[0]} ~ k {system.variable}^2, or check that they are "
        "independent"
    )


def _impose_equations(ansatz: Ansatz) -> None:
    while True:  # Each round fixes an unknown or raises.
        residuals = ansatz.ring().expand(ansatz.system.equations, ansatz.known)
        unmet = [residual for residual in residuals if residual.terms]
        if not unmet:
            return
        # The term farthest from the unknown ones holds the oldest coefficients.
        first = max(unmet, key=lambda residual: residual.precision - residual.valuation)
        ansatz.impose(first[first.valuation])


def _finish(ansatz: Ansatz, rule: Recurrence) -> Start | None:
    """The start, if the recurrence can take over after the coefficients found so far."""
    system, step = ansatz.system, ansatz.length
    known = {
        name: tuple(ansatz.known[name][: step + shift])
        for name, shift in zip(system.functions, rule.shifts, strict=True)
    }
    if any(rule.shifts) and recurrence(system, ansatz.ring(), known) != rule:
        return None
    unmet = _unmet_below(ansatz, known, [step + level for level in rule.levels])
    if unmet is not None:
        ansatz.impose(unmet)
        return _finish(ansatz, rule) if rule == recurrence(system, ansatz.ring(), known) else None
    held = {leaf for terms in known.values() for term in terms for leaf in term.leaves}
    free = [unknown for unknown in ansatz.unknowns if unknown in held]
    names, terms = (*system.symbols, *(u.data for u in free)), tuple(ansatz.terms[u] for u in free)
    return Start(system, names, ansatz.ramification, tuple(known.values()), rule, terms)


def _unmet_below(
    ansatz: Ansatz, known: Mapping[str, Sequence[Expr]], ends: list[int]
) -> Ratio | None:
    # No later coefficient reaches these terms, so zeros may stand in for them.
    for padding in (0, 4 * ansatz.ramification):
        residuals = ansatz.ring().expand(ansatz.system.equations, known, padding)
        pairs = list(zip(residuals, ends, strict=True))
        if all(residual.precision >= end for residual, end in pairs):
            return next((r[r.valuation] for r, end in pairs if r.valuation < end), None)
    raise TooShort


def _clashes_later(ansatz: Ansatz, stated: int) -> bool:
    """Whether the first unmet term is one that a coefficient after the stated ones should meet."""
    try:
        rule = recurrence(ansatz.system, ansatz.ring(), ansatz.known)
        residuals = ansatz.ring().expand(ansatz.system.equations, ansatz.known)
    except TooShort:
        return False
    if rule is None:
        return False
    pairs = zip(residuals, rule.levels, strict=True)
    steps = [residual.valuation - level for residual, level in pairs if residual.terms]
    return bool(steps) and min(steps) + min(rule.shifts) >= stated


def _explain(clash: Contradiction, within_conditions: bool) -> Exception:
    if not within_conditions:
        return NeedsLogarithms(
            "the expansion at the start needs logarithms, which are not supported; check the "
            "conditions there, or start away from the singular point"
        )
    if clash.symbols:
        return ConditionError(
            f"the equations do not leave {' and '.join(clash.symbols)} free at the start; check "
            "the leading powers, and name only coefficients that are free"
        )
    return ConditionError(
        "the conditions at the start contradict the equations, or ask for a solution with "
        "logarithms; there may be too many of them, or one may be wrong"
    )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _too_many_parameters(start: Start, wanted: int) -> Exception:
    system = start.system
    stated = {leaf for e in (*system.values, *dict(system.leading).values()) for leaf in e.leaves}
    unset = [name for name in system.symbols if symbol(name) not in stated]
    tally = (
        f"{_count(len(start.parameters), 'parameter')} ({', '.join(start.parameters)}) "
        f"for {_count(wanted, 'condition')} at infinity"
    )
    if not unset:
        return ConditionError(f"too few conditions: the start leaves {tally}; add a condition")
    from difflib import get_close_matches

    close = get_close_matches(unset[-1], [*system.functions, system.variable], 1)
    return UnknownSymbol(
        f"unknown symbol {' or '.join(unset)}"
        + (f" (did you mean {close[0]}?)" if close else "")
        + f": there are {tally}; give a constant its value, or, if it is an eigenvalue, add a "
        "condition that normalises the solution"
    )


def _too_few_parameters(start: Start, wanted: int) -> Exception:
    system = start.system
    if start.recurrence.has_other_roots:
        return Unsupported(
            "an exponent at the start is irrational or depends on a parameter; write the function "
            f"as that power of {system.variable} times a new one, and state the problem for it"
        )
    remedy = "remove a condition, or leave a value free"
    if start.recurrence.degree < sum(system.orders):
        remedy += " (the start is an irregular singular point: only power series are considered)"
    return ConditionError(
        f"too many conditions: the start leaves {_count(len(start.parameters), 'parameter')} "
        f"for {_count(wanted, 'condition')} at infinity; {remedy}"
    )


def symbolic_start(model: Model, symbols: Sequence[str]) -> tuple[Start, tuple[str, ...]]:
    """The start where these constants are symbols, and its names, with the parameters first."""
    start = analyse(model.system, len(model.limits) + len(symbols))
    return start, (*(name for name in start.parameters if name not in symbols), *symbols)
