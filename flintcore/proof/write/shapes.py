"""The axes and the rates of shrinking that are worth trying for a block."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from flint import arb_mat

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.block import Growth
from flintcore.proof.check.certificate import Matrix, Vector, ball_matrix, diagonal
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.far import CONSTANT, RECIPROCAL
from flintcore.proof.write.asymptote import Asymptote
from flintcore.proof.write.balance import Subsystem
from flintcore.proof.write.numbers import dyadic, short_matrix
from flintcore.proof.write.powers import FreePower
from flintcore.proof.write.remote import modes
from flintcore.proof.write.tuning import SPARE_BITS

# The block shrinks at a rate between those of its exits and its entries. These are the shares of
# the way to the entries' rate: for exponentials, and for powers, where integrals need fast decay.
_SHARES = ((1 / 2, 7 / 8), (1 / 8, 1 / 2), (1 / 64, 1 / 8), (7 / 8, 63 / 64))
_NUDGES = {"modes": 2**-20, "parted modes": 2**-5}  # by which equal rates are pulled apart
_ZERO, _ONE = Fraction(0), Fraction(1)
Axes = tuple[tuple[Vector, ...], ...]  # in groups of one or two


@dataclass(frozen=True)
class Arrival:
    """The solution at R, and the directions in which the rest of the problem lets it move."""

    radius: Fraction
    state: Vector
    curve: Asymptote
    gaps: Vector  # of the decaying states, from the curve
    scales: tuple[int, ...]  # log2 of each state's unit
    frame: Matrix  # its first `count` columns are those directions
    count: int  # of the exits
    blur: float  # log2 of the state's uncertainty, relative to the scales


@dataclass(frozen=True)
class SubsystemShape:
    """The shape of the block in one subsystem. A state's scale is `decay` times its shear."""

    subsystem: Subsystem
    decay: Growth  # the fastest that the entries allow; a forcing may call for a slower one
    exits: Axes
    entries: Axes
    is_even: bool = False  # all its radii must be equal
    is_fixed: bool = False  # no other decay will do


Shape = tuple[SubsystemShape, ...]


class JacobianSpectrum:
    """A subsystem's sheared Jacobian at R, and its eigenvalues by falling real part."""

    def __init__(self, field: VectorField, part: Subsystem, radius: Fraction, state: Vector):
        leaves = dict(zip(field.states, map(to_ball, state), strict=True))
        leaves[VARIABLE] = to_ball(radius)
        rows = ((field.jacobian[j][k] for k in part.states) for j in part.states)
        self.subsystem = part
        self.length = radius if part.is_algebraic else _ONE  # Powers have rates in log r.
        self.jacobian = arb_mat([evaluate(row, BALLS, leaves) for row in rows])
        shear = diagonal(tuple(rate + power / radius for rate, power in part.shear))
        self.matrix = (self.jacobian - ball_matrix(shear)) * to_ball(self.length)
        is_finite = all(entry.is_finite() for entry in self.matrix.entries())
        self.rates = [rate for rate, _ in modes(self.matrix)] if is_finite else []
        self.span = max(map(abs, self.rates), default=math.inf) or 1.0

    @property
    def is_complete(self) -> bool:
        return len(self.rates) == len(self.subsystem.states) and math.isfinite(self.span)


def shapes(field: VectorField, arrival: Arrival) -> Iterator[Shape]:
    """The most promising first. The exits are the modes with the highest rates."""
    curve, radius = arrival.curve, arrival.radius
    spectra = [JacobianSpectrum(field, part, radius, arrival.state) for part in curve.subsystems]
    count = arrival.count - len(curve.free)
    if count < 0 or not all(spectrum.is_complete for spectrum in spectra):
        return
    ranked = sorted(
        (-Fraction(rate.real) / spectrum.length, i)
        for i, spectrum in enumerate(spectra)
        for rate in spectrum.rates
    )
    counts = [sum(owner == i for _, owner in ranked[:count]) for i in range(len(spectra))]
    fastest = max((Fraction(each.span) / each.length for each in spectra), default=_ONE)
    seen = set()
    for shares in _SHARES:
        free = [_power_part(each, radius, shares[1]) for each in curve.free]
        for kind in ("diamond", "modes", "states", "parted modes"):
            parts = [
                _part(kind, spectrum, exits, shares[spectrum.subsystem.is_algebraic], fastest)
                for spectrum, exits in zip(spectra, counts, strict=True)
            ]
            shape = (*free, *filter(None, parts))
            if curve.power is not None:  # Only then does the block keep away from the limit.
                shape = tuple(replace(x, decay=(_ZERO, curve.power), is_fixed=True) for x in shape)
            if all(parts) and shape not in seen:
                seen.add(shape)
                yield shape


def _part(
    kind: str, spectrum: JacobianSpectrum, count: int, share: float, fastest: Fraction
) -> SubsystemShape | None:
    subsystem, rates = spectrum.subsystem, [rate.real for rate in spectrum.rates]
    decay = -dyadic(fastest, SPARE_BITS), _ZERO
    if count < len(rates):
        least, most = max(0.0, -rates[count - 1]) if count else 0.0, -rates[count]
        if most <= least:
            return None
        rate = -dyadic(Fraction(least + share * (most - least)), SPARE_BITS)
        decay = (_ZERO, rate) if subsystem.is_algebraic else (rate, _ZERO)
    if kind == "diamond" and count == 1 and (part := _diamond(spectrum, decay)):
        return part
    if kind == "states" and not subsystem.is_algebraic:
        # In a boundary layer the damping grows without bound, and only these axes keep it apart.
        places = sorted(range(len(rates)), key=lambda i: -float(spectrum.matrix[i, i]))
        axes: Axes = tuple((tuple(Fraction(i == k) for k in range(len(rates))),) for i in places)
    else:
        axes = _eigenvectors(spectrum.matrix, spectrum.span * _NUDGES.get(kind, _NUDGES["modes"]))
    for split in range(len(axes) + 1):
        if axes and sum(map(len, axes[:split])) == count:
            return SubsystemShape(subsystem, decay, axes[:split], axes[split:])
    return None


def _diamond(spectrum: JacobianSpectrum, decay: Growth) -> SubsystemShape | None:
    """For f'' = q f + a f', the axes f' = +-k f. They serve for every q above a positive bound."""
    part, jacobian = spectrum.subsystem, spectrum.jacobian
    if part.is_algebraic or len(part.states) != 2 or spectrum.rates[0].real <= 0:
        return None
    if not (jacobian[0, 0].is_zero() and jacobian[0, 1] == 1 and jacobian[1, 0] > 0):
        return None
    slope = dyadic(Fraction(math.sqrt(jacobian[1, 0])), SPARE_BITS)
    unsheared = Subsystem(part.states, CONSTANT, (CONSTANT, CONSTANT))
    return SubsystemShape(unsheared, decay, (((_ONE, slope),),), (((_ONE, -slope),),), is_even=True)


def _power_part(free: FreePower, radius: Fraction, share: float) -> SubsystemShape:
    """A power of free amplitude enters, and its rival exits."""
    rival = free.rival
    ceiling = free.ceiling if rival is None else min(free.ceiling, rival)
    exponent = ceiling + Fraction(share) * (free.exponent - ceiling)
    leaving = (_ZERO, _ONE) if rival is None else (_ONE, rival / radius)
    subsystem = Subsystem((free.state, free.state + 1), RECIPROCAL, (CONSTANT, RECIPROCAL))
    entering = _ONE, free.exponent / radius
    return SubsystemShape(
        subsystem, (_ZERO, exponent), ((leaving,),), ((entering,),), is_fixed=True
    )


def _eigenvectors(matrix: arb_mat, nudge: float) -> Axes:
    """Equal rates have no stable eigenvectors of their own, so they are first pulled apart."""
    size = matrix.nrows()
    split = diagonal(tuple(Fraction(nudge * j / size) for j in range(size)))
    spectrum = modes(matrix + ball_matrix(split))
    if len(spectrum) != size or not all(x.is_finite() for _, vector in spectrum for x in vector):
        return ()
    vectors, axes, place = short_matrix(arb_mat([vector for _, vector in spectrum])), [], 0
    while place < size:
        axes.append(vectors[place : place + (2 if spectrum[place][0].imag else 1)])
        place += len(axes[-1])
    return tuple(axes)
