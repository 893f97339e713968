"""Carry a basis of solutions across cells, and keep its columns apart.

The C kernel does this in fixed point. The Python here is its reference, and its stand-in.
"""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from flint import acb, arb

from flintcore.series.linear.ball_series import size_of, times_power_of_two
from flintcore.series.linear.form import Term, combined
from flintcore.series.linear.recurrence import small_run, solution_terms
from flintcore.series.native import KERNEL

LIMB_BITS = 56  # precisions are multiples of this, whichever kernel is in use
_NOISE_BITS = 4  # as in linear_sweep.c
_SCALING = -1.0  # in place of a source column: the target is multiplied by a power of two

Columns = list[list[acb]]


def most_terms(bits: int) -> int:
    """A cell whose series is longer is better split."""
    return 3 * bits // 2 + 120


@dataclass(frozen=True)
class LinearCell:
    """A form on 0 <= t <= 1, for the states y_i / 2^scales[i]. Its numbers are of moderate size."""

    terms: Sequence[Term]
    series: Sequence[Sequence[acb]]
    scales: Sequence[int]
    bits: int

    @cached_property
    def packed(self) -> tuple[bytes, bytes]:
        """The kernel takes the terms in order of row and weight. Weight 0 must be 1."""
        words, numbers = [*self.scales, small_run(self.series, self.bits)], list[acb]()
        pairs = zip(self.terms, self.series, strict=True)
        for term, own in sorted(pairs, key=lambda pair: (pair[0].row, pair[0].weight)):
            words += [*term, len(own)]
            numbers += own
        return array("i", words).tobytes(), _pack(numbers, self.bits)


class TooLong(Exception):
    """The series of the solutions does not converge fast enough on this cell."""

    def __init__(self, index: int) -> None:
        self.index = index


@dataclass(frozen=True)
class Swept:
    """The columns are the continued ones times a matrix T, whose determinant is 2^exponent."""

    columns: Columns
    exponent: int
    operations: Sequence[float]  # that make up T, each a target, a source and a complex factor

    def before(self, weights: Sequence[acb]) -> list[acb]:
        """The weights of the first columns that give the same solution as these of the last."""
        found, listed = list(weights), self.operations
        for first in range(len(listed) - 4, -1, -4):
            target, source, real, imag = listed[first : first + 4]
            if source == _SCALING:
                found[int(target)] = times_power_of_two(found[int(target)], int(real))
            else:
                found[int(source)] -= acb(real, imag) * found[int(target)]
        return found


def sweep(
    cells: Sequence[LinearCell], weights: Sequence[acb], columns: Columns, bits: Sequence[int] = ()
) -> Swept:
    """By default with the bits of the cells. The working precision must be at least as high."""
    if not cells or not columns:
        return Swept(columns, 0, ())
    operations, first = list[float](), 0
    for own, run in groupby(bits or [cell.bits for cell in cells]):
        part = cells[first : first + len(list(run))]
        scaled = _rescaled(columns, [-each for each in part[0].scales], operations)
        arguments = part, weights, scaled, own, operations
        try:
            ended = _compiled(*arguments) or _reference(*arguments)
        except TooLong as failure:
            raise TooLong(first + failure.index) from None
        columns = [list(map(times_power_of_two, column, part[-1].scales)) for column in ended]
        first += len(part)
    pairs = zip(operations[1::4], operations[2::4], strict=True)
    exponent = sum(exponent for source, exponent in pairs if source == _SCALING)
    return Swept(columns, int(exponent), operations)


def _rescaled(columns: Columns, shifts: Sequence[int], operations: list[float]) -> Columns:
    """With the rows shifted, and then each column of about unit size."""
    found = []
    for j, column in enumerate(columns):
        size = max(size_of(z) + shift for z, shift in zip(column, shifts, strict=True))
        exponent = -math.ceil(size) if math.isfinite(size) else 0
        operations += [j, _SCALING, exponent, 0]
        found.append(
            [times_power_of_two(z, s + exponent) for z, s in zip(column, shifts, strict=True)]
        )
    return found


def _reference(
    cells: Sequence[LinearCell],
    weights: Sequence[acb],
    columns: Columns,
    bits: int,
    operations: list[float],
) -> Columns:
    scales = cells[0].scales
    for index, cell in enumerate(cells):
        shifts = [old - new for old, new in zip(scales, cell.scales, strict=True)]
        columns, scales = _rescaled(columns, shifts, operations), cell.scales
        rows = combined(len(scales), cell.terms, cell.series, weights)
        for j, column in enumerate(columns):
            terms = solution_terms(rows, column, bits - _NOISE_BITS, most_terms(cell.bits))
            if terms is None:
                raise TooLong(index)
            column = [sum(each, acb(0)) for each in terms]
            for i, other in enumerate(columns[:j]):
                u, v = [complex(z) for z in other], [complex(z) for z in column]
                square = sum(abs(a) ** 2 for a in u) or 1.0
                factor = sum(a.conjugate() * b for a, b in zip(u, v, strict=True)) / square
                operations += [j, i, factor.real, factor.imag]
                column = [b - a * acb(factor) for a, b in zip(other, column, strict=True)]
            columns[j] = [z.mid() for z in column]
    return columns


def _compiled(
    cells: Sequence[LinearCell],
    weights: Sequence[acb],
    columns: Columns,
    bits: int,
    operations: list[float],
) -> Columns | None:
    """The sweep by the kernel. None without a kernel, or if a number is out of its range."""
    if getattr(KERNEL, "LIMB_BITS", 0) != LIMB_BITS or not hasattr(KERNEL, "linear_sweep"):
        return None
    size, widths = len(columns[0]), [each // LIMB_BITS + 1 for each in (bits, cells[0].bits)]
    try:
        numbers = _pack(weights, bits), _pack([z for column in columns for z in column], bits)
        packed = [cell.packed for cell in cells]
    except OverflowError:
        return None
    found = KERNEL.linear_sweep(*widths, size, most_terms(cells[0].bits), packed, *numbers)  # type: ignore[union-attr]
    if isinstance(found, int):
        raise TooLong(found)
    if found is None:
        return None
    operations += array("d", found[1])
    ended = _unpack(found[0], bits)
    return [ended[first : first + size] for first in range(0, len(ended), size)]


def _pack(numbers: Sequence[acb], bits: int) -> bytes:
    """Each part as an integer multiple of 2^-bits, with one limb for its whole part."""
    parts, length = [], (bits + LIMB_BITS) // 8
    for z in map(acb.mid, numbers):
        for part in (z.real, z.imag):
            mantissa, exponent = part.man_exp()
            if (shift := int(exponent) + bits) > bits + LIMB_BITS:
                raise OverflowError
            whole = (
                int(mantissa) << shift if shift >= 0 else ((int(mantissa) >> -shift - 1) + 1) >> 1
            )
            parts.append(whole.to_bytes(length, "little", signed=True))
    return b"".join(parts)


def _unpack(data: bytes, bits: int) -> list[acb]:
    length = (bits + LIMB_BITS) // 8
    parts = [
        arb((int.from_bytes(data[first : first + length], "little", signed=True), -bits))
        for first in range(0, len(data), length)
    ]
    return list(map(acb, parts[::2], parts[1::2]))
