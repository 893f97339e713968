"""Guess the curve that the solution approaches, around which the block is built."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from flint import acb_mat, arb, arb_mat

from flintcore.errors import InputError
from flintcore.evaluation import evaluate
from flintcore.graph import VARIABLE, ZERO, Expr, derivative, function, substitute
from flintcore.proof.certificate import Growth, exact_matrix
from flintcore.proof.equations import VectorField, simplify
from flintcore.proof.far import CONSTANT, Far, FarRing
from flintcore.proof.hints.numbers import ball_matrix
from flintcore.proof.hypotheses import Refused, require
from flintcore.proof.intervals import Interval
from flintcore.proof.tail import rows_of
from flintcore.runtime import working_precision
from flintcore.series.ball import OutsideDomain
from flintcore.system import Limit, derivative_name

_REMOTE = FarRing(Fraction(2) ** 160)  # so far out that a leading term is all there is
_CORRECTIONS = 8
_LONGEST_DENOMINATOR = 10**18


@dataclass(frozen=True)
class Asymptote:
    decaying: tuple[int, ...]
    centre: tuple[Expr, ...]  # of the decaying states
    forcing: Growth | None  # the largest term by which the centre fails to be a solution
    rates: tuple[float, ...]  # real parts at the limit, descending; none if they have no limit


@lru_cache(maxsize=64)
def asymptote(field: VectorField, limits: tuple[Limit, ...]) -> Asymptote:
    """The limit itself, with the first terms of its expansion in 1/r if it has one."""
    targets = {function(limit.function, limit.order): limit.value for limit in limits}
    for limit in limits:
        name = derivative_name(limit.function, limit.order)
        require(
            function(limit.function, limit.order) in field.states,
            "tail-limit",
            f"{name} is not below the highest derivative in the equations",
        )
        require(not limit.value.leaves, "tail-limit", f"the limit of {name} holds a parameter")

    def decays(name: str, order: int) -> bool:
        return order >= min((limit.order for limit in limits if limit.function == name), default=1)

    decaying = tuple(j for j in range(field.moving) if decays(*field.states[j].data))
    centre = [targets.get(field.states[j], ZERO) for j in decaying]
    try:
        residuals = _residuals(field, decaying, centre)
    except InputError:
        raise Refused("domain", "the equations are singular at the limit") from None
    matrix = _limit_matrix(field, decaying, centre)
    if matrix is None:
        return Asymptote(decaying, tuple(centre), _forcing(field, residuals), ())
    forcing = _forcing(field, residuals)
    for _ in range(_CORRECTIONS * max(state.data[1] + 1 for state in field.states[: field.moving])):
        if forcing is None or forcing[0] or forcing >= CONSTANT or exact_matrix(matrix).det() == 0:
            break
        better = _corrected(centre, matrix, [_remote(field, r) for r in residuals], forcing)
        remaining = _residuals(field, decaying, better)
        smaller = _forcing(field, remaining)
        if smaller is not None and smaller >= forcing:
            break
        centre, residuals, forcing = better, remaining, smaller
    with working_precision(128):
        rates = sorted((rate.real for rate, _ in modes(ball_matrix(matrix))), reverse=True)
    return Asymptote(decaying, tuple(centre), forcing, tuple(rates))


def modes(matrix: arb_mat) -> list[tuple[complex, list[arb]]]:
    """Eigenvalues by falling real part, each with a real vector; a complex pair shares a plane."""
    values, vectors = acb_mat(matrix.mid()).eig(right=True, algorithm="approx")
    found = []
    for k, ball in enumerate(values):
        value, vector = complex(ball.mid()), [vectors[j, k].mid() for j in range(len(values))]
        pivot = max(vector, key=lambda entry: abs(entry).mid())
        vector = [entry / pivot for entry in vector]
        if abs(value.imag) <= 1e-9 * abs(value):
            found.append([(complex(value.real), [entry.real.mid() for entry in vector])])
        elif value.imag > 0:
            found.append(
                [(value, [getattr(x, part).mid() for x in vector]) for part in ("real", "imag")]
            )
    return [mode for group in sorted(found, key=lambda group: -group[0][0].real) for mode in group]


def _residuals(field: VectorField, decaying: tuple[int, ...], centre: list[Expr]) -> list[Expr]:
    centred = {field.states[j]: value for j, value in zip(decaying, centre, strict=True)}
    return [
        simplify(substitute(field.rates[j], centred) - derivative(value))
        for j, value in zip(decaying, centre, strict=True)
    ]


def _remote(field: VectorField, expr: Expr) -> Far:
    unknown = {state: _REMOTE.term(Interval(Fraction(1), Fraction(2))) for state in field.states}
    try:
        return evaluate([expr], _REMOTE, unknown | {VARIABLE: _REMOTE.variable})[0]
    except OutsideDomain:
        return _REMOTE.variable


def _forcing(field: VectorField, residuals: list[Expr]) -> Growth | None:
    values = (_remote(field, residual) for residual in residuals)
    return max((value.lead for value in values if value.terms), default=None)


def _weight(value: Far, growth: Growth) -> Fraction:
    """The coefficient of a power of r, as a short fraction."""
    weight = value.terms.get(growth, Interval.point(0))
    if not weight.is_bounded:
        return Fraction(0)
    scale = Interval.point(_REMOTE.radius).power(-growth[1]).low
    if growth[1].denominator == 1:
        scale = _REMOTE.radius ** -int(growth[1])
    found = (Fraction(weight.low) + Fraction(weight.high)) / 2 * Fraction(scale)
    return found if weight.low == weight.high else found.limit_denominator(_LONGEST_DENOMINATOR)


def _limit_matrix(
    field: VectorField, decaying: tuple[int, ...], centre: list[Expr]
) -> list[list[Fraction]] | None:
    centred = {field.states[j]: value for j, value in zip(decaying, centre, strict=True)}
    try:
        entries = [[substitute(field.jacobian[j][k], centred) for k in decaying] for j in decaying]
    except InputError:
        return None
    if any(not entry.leaves <= {VARIABLE} for row in entries for entry in row):
        return None
    values = [[_remote(field, entry) for entry in row] for row in entries]
    if any(value.lead > CONSTANT for row in values for value in row):
        return None
    return [[_weight(value, CONSTANT) for value in row] for row in values]


def _corrected(
    centre: list[Expr], matrix: list[list[Fraction]], residuals: list[Far], growth: Growth
) -> list[Expr]:
    """Cancel the residual's leading power."""
    leading = exact_matrix([_weight(residual, growth)] for residual in residuals)
    change = rows_of(exact_matrix(matrix).solve(leading))
    return [old - new * VARIABLE ** growth[1] for old, (new,) in zip(centre, change, strict=True)]
