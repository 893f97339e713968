"""The curve that the solution approaches, around which the block is built, and the rates there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from flintcore.errors import InputError
from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    add,
    call,
    function,
    substitute,
    terms_of,
)
from flintcore.expressions.model import Limit, derivative_name
from flintcore.proof.check.block import Growth
from flintcore.proof.check.certificate import ball_matrix
from flintcore.proof.check.equations import VectorField, simplify
from flintcore.proof.check.far import CONSTANT, RECIPROCAL
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.write.balance import Subsystem, minus, plus, subsystems
from flintcore.proof.write.powers import FreePower, free_powers
from flintcore.proof.write.remote import check_domain, coefficient, is_sharp, modes, remote
from flintcore.proof.write.tuning import COARSE_BITS, FLAT, MOST_TAIL_STEPS
from flintcore.support.runtime import working_precision

Rows = list[list[Fraction]]
# From a formula, its coefficients by power of r, as the analysis of the end gives them.
Expand = Callable[[Expr], Mapping[Fraction, Fraction] | None]


@dataclass(frozen=True)
class Asymptote:
    decaying: tuple[int, ...]
    centre: tuple[Expr, ...]  # of the decaying states
    pinned: tuple[int, ...] = ()  # the states whose limits are stated
    subsystems: tuple[Subsystem, ...] = ()  # of the decaying states, but for the free powers
    forcing: Growth | None = None  # the largest term by which the centre fails to be a solution
    rates: tuple[float, ...] = ()  # their real parts at infinity, descending, if they have a limit
    is_algebraic: bool = False  # the rates are powers of r
    has_series: bool = False  # the centre has the solution's own powers of r
    needs_series: bool = False  # it is neared like a power, while other modes are exponential
    power: Fraction | None = None  # of a centre that balances a nonlinear term
    free: tuple[FreePower, ...] = ()  # left out of the centre until their amplitudes are known
    drift: tuple[tuple[int, Expr], ...] = ()  # the drifting states' centres, if they have series

    @property
    def has_power_mode(self) -> bool:
        return any(part.is_algebraic for part in self.subsystems)


@lru_cache(maxsize=64)
def limit_curve(field: VectorField, limits: tuple[Limit, ...]) -> Asymptote:
    """The limit itself. It refuses at once what no radius can mend."""
    check_domain(field.rates, {})
    try:
        curve = _described(field, _limit(field, limits))
    except InputError:
        raise Refused("domain", "the equations are singular at the limit") from None
    if mixed := _with_free_powers(field, curve):
        return mixed
    for j, residual in zip(curve.decaying, _residuals(field, curve), strict=True):
        name = field.states[j].data[0]
        require(
            function(name) not in residual.leaves or remote(residual).lead < CONSTANT,
            "tail-drift",
            f"{name} drives its own highest derivative, but follows no line or free power",
        )
    return curve


def asymptote(field: VectorField, limits: tuple[Limit, ...], expand: Expand) -> Asymptote:
    """The limit; or its power law, if the nonlinear terms count at the order of the others."""
    curve = limit_curve(field, limits)
    is_plain = curve.is_algebraic and len(curve.decaying) == len(field.states) and not curve.free
    pairs = zip(field.states, curve.centre, strict=False)
    series = [expand(state - limit) or {} for state, limit in pairs] if is_plain else [{}]
    if all(series):
        terms = (each[max(each)] * VARIABLE ** max(each) for each in series)
        centre = tuple(map(add, curve.centre, terms))
        power = max(max(series[j]) for j in curve.pinned or curve.decaying)
        law = _described(field, replace(curve, centre=centre, power=power))
        if law.rates != curve.rates:
            return law
    if not curve.free:
        check_domain(field.rates, _centre(field, curve))
    return curve


def exact_terms(field: VectorField, curve: Asymptote) -> dict[Expr, Expr]:
    """By moving state. The slope of a line must be exact, or it would drift without bound."""
    centre, found = _centre(field, curve), {}
    for state, rate in zip(field.states[: field.moving], field.rates, strict=False):
        slope = centre.get(rate, ZERO)
        found[state] = centre.get(state, slope * VARIABLE if slope.is_constant else ZERO)
    return found


def with_series(field: VectorField, curve: Asymptote, expand: Expand) -> Asymptote:
    """With the further powers of r that the solution holds, if they are known."""
    if curve.free or not (curve.is_algebraic or curve.needs_series):
        return curve
    centre = []
    for state, base in exact_terms(field, curve).items():
        if (terms := expand(state - base)) is None:
            return curve
        centre.append(add(base, *(c * VARIABLE**power for power, c in terms.items())))
    drift = tuple((j, x) for j, x in enumerate(centre) if j not in curve.decaying)
    decaying = tuple(centre[j] for j in curve.decaying)
    return replace(curve, centre=decaying, drift=drift, has_series=True)


def _limit(field: VectorField, limits: tuple[Limit, ...]) -> Asymptote:
    """The stated limits, and those that follow from them."""
    targets = {function(limit.function, limit.order): limit.value for limit in limits}
    for state, value in targets.items():
        name = derivative_name(*state.data)
        detail = f"{name} is not below the highest derivative in the equations"
        require(state in field.states, "tail-limit", detail)
        require(not value.leaves, "tail-limit", f"the limit of {name} holds a parameter")

    def decays(name: str, order: int) -> bool:
        return order >= min((limit.order for limit in limits if limit.function == name), default=1)

    moving, stated = field.states[: field.moving], {limit.function for limit in limits}
    centre = {state: targets.get(state, ZERO) for state in moving if decays(*state.data)}
    unstated = [state for state in moving if state not in centre and state.data[0] not in stated]
    while implied := _implied_limit(field, centre, [x for x in unstated if x not in centre]):
        centre |= implied
    decaying = tuple(j for j, state in enumerate(moving) if state in centre)
    pinned = tuple(j for j in decaying if moving[j] in targets)
    return Asymptote(decaying, tuple(centre[moving[j]] for j in decaying), pinned)


def _implied_limit(
    field: VectorField, centre: Mapping[Expr, Expr], others: list[Expr]
) -> dict[Expr, Expr]:
    """One of the other states that cannot drift, with its centre. Such is k in h' = k, h -> 1."""
    rates = dict(zip(field.states, field.rates, strict=True))

    def at_centre(expr: Expr) -> Expr:
        return simplify(substitute(expr, centre))

    def root(state: Expr) -> dict[Expr, Expr]:
        """From the first equation that is linear in the state, and otherwise zero."""
        for equation in (*residuals, at_centre(rates[state])):
            residual = substitute(equation, {x: ZERO for x in others if x is not state})
            slope = simplify(partial(residual, state))
            if slope is not ZERO and (slope.leaves | residual.leaves - {state}) <= {VARIABLE}:
                return {state: simplify(-substitute(residual, {state: ZERO}) / slope)}
        return {state: ZERO}

    residuals = [simplify(at_centre(rates[x]) - derivative(c)) for x, c in centre.items()]
    for state in others:
        is_driven = any(at_centre(partial(rates[state], x)) is not ZERO for x in centre)
        for residual in residuals:
            if state in residual.leaves:
                lead = remote(residual).lead
                if lead >= RECIPROCAL or (is_driven and lead[0] >= 0):
                    return root(state)
    for state in others:
        own = remote(at_centre(partial(rates[state], state)))
        if own.terms and own.lead >= RECIPROCAL:
            return root(state)
    return {}


def _centre(field: VectorField, curve: Asymptote) -> dict[Expr, Expr]:
    return {field.states[j]: x for j, x in zip(curve.decaying, curve.centre, strict=True)}


def centred(field: VectorField, curve: Asymptote, expr: Expr) -> Expr:
    return substitute(expr, _centre(field, curve))


def _residuals(field: VectorField, curve: Asymptote) -> list[Expr]:
    pairs = zip(curve.decaying, curve.centre, strict=True)
    return [simplify(centred(field, curve, field.rates[j]) - derivative(x)) for j, x in pairs]


def drift_lines(
    field: VectorField, curve: Asymptote, radius: Fraction, values: Mapping[Expr, Expr]
) -> dict[Expr, Expr]:
    """The drifting states' centres: their values at the radius, plus the integral of each power of
    r in their rates. A state with no value stands for its own."""
    rates = {
        state: centred(field, curve, rate)
        for j, (state, rate) in enumerate(zip(field.states, field.rates, strict=True))
        if j not in curve.decaying
    }
    lines = {state: values.get(state, state) for state in rates}
    for _ in rates:  # One line may be the rate of the next.
        earlier = dict(lines)
        for state, rate in rates.items():
            rise = add(*map(_antiderivative, terms_of(simplify(substitute(rate, lines)))))
            start = substitute(rise, {VARIABLE: ZERO + radius})
            lines[state] = values.get(state, state) + rise - start
        if lines == earlier:
            break
    return lines


def _antiderivative(term: Expr) -> Expr:
    """An antiderivative of a multiple of a power of r; zero for any other term."""
    if (
        term is ZERO
        or (power := simplify(VARIABLE * partial(term, VARIABLE) / term)).op != "number"
    ):
        return ZERO
    return VARIABLE * term * (call("log", VARIABLE) if power.data == -1 else 1 / (power + 1))


@lru_cache(maxsize=64)
def _jacobian(field: VectorField, curve: Asymptote) -> dict[tuple[int, int], Expr]:
    """Its nonzero entries along the curve, among the decaying states."""
    centre = _centre(field, curve) | drift_lines(field, curve, Fraction(1), {})
    places = ((j, k) for j in curve.decaying for k in curve.decaying)
    entries = {(j, k): simplify(substitute(field.jacobian[j][k], centre)) for j, k in places}
    return {place: entry for place, entry in entries.items() if entry is not ZERO}


def _split(field: VectorField, curve: Asymptote) -> tuple[Subsystem, ...]:
    leads = {place: remote(entry).lead for place, entry in _jacobian(field, curve).items()}
    fitted = {each.state + n for each in curve.free for n in (0, 1)}
    return tuple(subsystems(leads, [j for j in curve.decaying if j not in fitted], curve.pinned))


def _described(field: VectorField, curve: Asymptote) -> Asymptote:
    leads = (value.lead for value in map(remote, _residuals(field, curve)) if value.terms)
    forcing, parts = max(leads, default=None), _split(field, curve)
    is_algebraic = all(part.is_algebraic for part in parts)
    has_powers, rates = forcing is not None and not forcing[0], []
    for part in parts:
        own = limit_rates(field, curve, part)
        has_powers |= part.is_algebraic and (own is None or min(own) < 0)
        if own is not None and part.order <= CONSTANT:
            rates += own if is_algebraic or part.order == CONSTANT else [0.0] * len(own)
    return replace(
        curve,
        subsystems=parts,
        forcing=forcing,
        rates=tuple(sorted(rates, reverse=True)) if len(rates) == len(curve.decaying) else (),
        is_algebraic=is_algebraic,
        needs_series=has_powers and not is_algebraic,
    )


def limit_matrix(
    field: VectorField,
    curve: Asymptote,
    part: Subsystem,
    values: Mapping[Expr, Fraction] | None = None,
) -> Rows | None:
    """The limit of the sheared Jacobian over its order, or None if that is not known."""
    entries, rows = _jacobian(field, curve), []
    for j, own in zip(part.states, part.shear, strict=True):
        row = []
        for k, other in zip(part.states, part.shear, strict=True):
            value = remote(entries.get((j, k), ZERO), values)
            growth = plus(part.order, minus(own, other))
            is_leading = value.terms and value.lead >= growth
            if is_leading and (
                value.lead > growth or growth[0] or not is_sharp(value.terms[growth])
            ):
                return None
            row.append(coefficient(value, growth) - own[1] * (j == k and part.is_algebraic))
        rows.append(row)
    return rows


def limit_rates(
    field: VectorField,
    curve: Asymptote,
    part: Subsystem,
    values: Mapping[Expr, Fraction] | None = None,
) -> list[float] | None:
    """The real parts of that matrix's eigenvalues, descending."""
    if (matrix := limit_matrix(field, curve, part, values)) is None:
        return None
    with working_precision(COARSE_BITS):
        rates = [rate for rate, _ in modes(ball_matrix(matrix))]
    noise = FLAT * max(map(abs, rates), default=0.0)
    return [rate.real if abs(rate.real) > noise else 0.0 for rate in rates]


def _with_free_powers(field: VectorField, curve: Asymptote) -> Asymptote | None:
    """The curve with a power of free amplitude, if that one term is centre enough."""
    centre = _centre(field, curve)
    free = free_powers(field, centre)
    if not free:
        return None
    for each in free:
        value, slope = field.states[each.state : each.state + 2]
        centre.setdefault(value, centre.get(slope, ZERO) * VARIABLE)
        centre.setdefault(slope, ZERO)
    decaying = tuple(j for j, state in enumerate(field.states) if state in centre)
    lines = tuple(centre[field.states[j]] for j in decaying)
    mixed = Asymptote(decaying, lines, curve.pinned, free=free)
    if all(each.rival is None for each in free):
        return mixed if 2 * len(free) == field.moving else None
    # A rival that is only a power would need R = 10^digits to outgrow a power-like forcing.
    trial = with_amplitudes(mixed, Fraction(1), dict.fromkeys(decaying, Fraction(1)))
    if all(x.lead[0] < 0 for x in map(remote, _residuals(field, trial)) if x.terms):
        return replace(mixed, subsystems=_split(field, trial))
    return None


def with_amplitudes(curve: Asymptote, radius: Fraction, gaps: Mapping[int, Fraction]) -> Asymptote:
    """With the free powers in its centre, scaled to close the states' gaps at the radius."""
    centre = list(curve.centre)
    for each in curve.free:
        i, term = curve.decaying.index(each.state), (VARIABLE / radius) ** each.exponent
        centre[i] += gaps[each.state] * term
        centre[i + 1] += gaps[each.state] * derivative(term)
    return replace(curve, centre=tuple(centre))


def exit_count(
    field: VectorField,
    limits: tuple[Limit, ...],
    curve: Asymptote,
    symbols: Mapping[Expr, Fraction],
) -> int:
    """How many modes do not tend to the limit, at these values of the parameters.

    If that depends on the solution itself, as in a boundary layer, it is the number of limits.
    """
    count = len(curve.free)
    for part in curve.subsystems:
        if (rates := limit_rates(field, curve, part, symbols)) is None:
            return len(limits)
        count += sum(rate >= 0 for rate in rates)
    return count


def require_exits(curve: Asymptote, count: int) -> None:
    """Refuse at once if the rates at the limit cannot be parted after this many."""
    if not curve.is_algebraic and len(rates := curve.rates) > count:
        ceiling = min(0.0, rates[count - 1]) if count else 0.0
        require(
            rates[count] < ceiling or (curve.needs_series and not rates[count]),
            "tail-entry",
            "a rate at the limit vanishes or has the wrong sign, as in a tail that oscillates",
        )
        # The steps are at least three times as many as the ratio of the extreme rates.
        is_stiff = 3 * max(map(abs, rates)) > MOST_TAIL_STEPS * -rates[count] > 0
        require(not is_stiff, "tail-exit", "the rates at the limit differ too widely")
