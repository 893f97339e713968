"""What the text of a problem leaves open in its rewriting, and the record of that in a file."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flintcore.errors import InputError
from flintcore.rewriting.arcs import Arcs, Point

_MOST_POINTS = 64
_FRACTION = re.compile(r"-?[0-9]{1,200}(/[0-9]{1,200})?")


@dataclass(frozen=True)
class Choices:
    """Every choice is sound, so a certificate may hold any."""

    split: bool = False  # into real and imaginary parts
    all_complex: bool = False  # even the functions that could be real
    explicit: bool = False  # whether each equation must be linear in its highest derivative
    arcs: Arcs | None = None

    def to_json(self) -> dict[str, Any]:
        """Numbers are text, as everywhere in a certificate."""

        def points(found: tuple[Point, ...]) -> list[list[str]]:
            return [[str(each.centre), str(each.width)] for each in found]

        arcs = self.arcs and {
            "signs": [str(each) for each in self.arcs.signs],
            "crossings": [points(each) for each in self.arcs.crossings],
            "points": points(self.arcs.points),
        }
        return {**vars(self), "arcs": arcs}

    @classmethod
    def from_json(cls, data: Any) -> "Choices":
        try:
            arcs = None if data["arcs"] is None else _arcs(data["arcs"])
            return cls(bool(data["split"]), bool(data["all_complex"]), bool(data["explicit"]), arcs)
        except (LookupError, TypeError, ValueError, ArithmeticError):
            raise InputError("the record of how the problem was rewritten is damaged") from None


def _arcs(data: Any) -> Arcs:
    def number(text: Any) -> Fraction:
        if not _FRACTION.fullmatch(text):
            raise ValueError(text)
        return Fraction(text)

    def points(rows: Any) -> tuple[Point, ...]:
        return tuple(Point(number(centre), number(width)) for centre, width in rows)

    if sum(map(len, (data["signs"], data["points"], *data["crossings"]))) > _MOST_POINTS:
        raise ValueError(_MOST_POINTS)
    signs = tuple({"1": 1, "-1": -1}[each] for each in data["signs"])
    return Arcs(signs, tuple(map(points, data["crossings"])), points(data["points"]))
