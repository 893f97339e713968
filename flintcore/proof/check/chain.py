"""Lemma 4: the links and the conditions have a common solution near the candidate.

This is Krawczyk's test for multiple shooting. The linear part is solved for the offsets at the
chains' first joints. The links' many small errors are then bounded together by Cauchy and Schwarz,
which leaves a sum of squares. It passes from joint to joint as a covariance does, with no wrapping.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate

from flint import arb, arb_mat, ctx

from flintcore.numbers.balls import to_ball
from flintcore.proof.check.certificate import Matrix, Vector, ball_matrix, column
from flintcore.proof.check.forms import Radii, SlopeForm
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.link import Link
from flintcore.support.work import spend_on_balls

_INFLATIONS = 12


@dataclass(frozen=True)
class Joint:
    """Coordinates z for the states: they are centre + frame z."""

    centre: Vector
    frame: Matrix


@dataclass(frozen=True)
class Junction:
    """A joint: its candidate, how far its offset e may go, and the link from the joint before.

    A joint with no such link is the first of its chain.
    """

    entry: Vector
    reach: Vector
    link: Link | None = None


def _sizes(matrix: arb_mat) -> arb_mat:
    return arb_mat(matrix.nrows(), matrix.ncols(), [abs(x) for x in matrix.entries()])


def _column(entries: Iterable[arb]) -> arb_mat:
    entries = list(entries)
    return arb_mat(len(entries), 1, entries)


def _squares(errors: arb_mat) -> arb_mat:
    matrix = arb_mat(errors.nrows(), errors.nrows())
    for j, error in enumerate(errors.entries()):
        matrix[j, j] = error.upper() * error.upper()
    return matrix


class Linearised:
    """The equations e' = J e + jump + w for each link, and B e + c + v = 0 for the conditions."""

    def __init__(self, nodes: Sequence[Junction], conditions: Sequence[SlopeForm]) -> None:
        self.nodes, self.conditions = nodes, conditions
        *places, count = accumulate((0 if x.link else len(x.entry) for x in nodes), initial=0)
        require(
            len(conditions) == count > 0,
            "shape",
            f"{len(conditions)} conditions are miscounted for {count} unknowns",
        )
        size = max(len(node.entry) for node in nodes)
        self._products = len(nodes) * (20 + size * (count + size) ** 2 / 8)  # of one sweep
        spend_on_balls(self._products + count**3 / 4, ctx.prec)
        self._links = {
            i: (ball_matrix(x.link.jacobian), column(x.link.defect), ball_matrix(x.link.slack))
            for i, x in enumerate(nodes)
            if x.link
        }
        # How the conditions depend on each joint, directly and through all later ones.
        self._adjoints = [arb_mat(count, len(node.entry)) for node in nodes]
        for row, form in enumerate(conditions):
            for i, slopes in form.slopes.items():
                for k, slope in enumerate(slopes):
                    self._adjoints[i][row, k] = slope.mid()
        for i in reversed(self._links):
            self._adjoints[i - 1] += self._adjoints[i] * self._links[i][0]

        tangents, drifts = [], []  # e = tangent a + drift, for the offsets a of the first joints
        matrix, residual = arb_mat(count, count), _column(x.value.mid() for x in conditions)
        for i, (node, place) in enumerate(zip(nodes, places, strict=True)):
            if node.link is None:
                tangent, drift = arb_mat(len(node.entry), count), arb_mat(len(node.entry), 1)
                for k in range(len(node.entry)):
                    tangent[k, place + k] = 1
                matrix += self._adjoints[i] * tangent
            else:
                jump = column(a - b for a, b in zip(node.link.exit, node.entry, strict=True))
                tangent, drift = self._links[i][0] * tangent, self._links[i][0] * drift + jump
                residual += self._adjoints[i] * jump
            tangents.append(tangent)
            drifts.append(drift)
        try:
            inverse = matrix.inv()
        except ZeroDivisionError:
            raise Refused("transversality") from None
        self._responses = [tangent * inverse for tangent in tangents]
        pairs = zip(drifts, self._responses, strict=True)
        self._centres = [_sizes(drift - response * residual) for drift, response in pairs]
        self._gains = list(map(_sizes, self._responses))

    def image(self, radii: Radii) -> Radii:
        """Bounds of the solution e of the linear equations, if w and v come from within `radii`."""
        count = len(self.conditions)
        spend_on_balls(self._products, ctx.prec)
        misses = _column(form.miss(radii) for form in self.conditions)
        squares, total = {}, arb_mat(count, count)
        for i, (_, defect, slack) in self._links.items():
            squares[i] = _squares(defect + slack * _column(radii[i - 1]))
            total += self._adjoints[i] * squares[i] * self._adjoints[i].transpose()
        terms, bounds = sum(each.nrows() for each in squares.values()), []
        own = shared = total  # each chain begins them anew
        for i, response in enumerate(self._responses):
            size = response.nrows()
            if i in squares:
                jacobian = self._links[i][0]
                own = jacobian * own * jacobian.transpose() + squares[i]
                shared = jacobian * shared + squares[i] * self._adjoints[i].transpose()
            else:
                own, shared = arb_mat(size, size), arb_mat(size, count)
            variance = own + (response * total - shared * 2) * response.transpose()
            direct = self._centres[i] + self._gains[i] * misses
            spread = ((abs(variance[j, j]) * terms).upper().sqrt() for j in range(size))
            bounds.append([(direct[j, 0] + x).upper() for j, x in enumerate(spread)])
        return bounds


def check_chain(
    nodes: Sequence[Junction], conditions: Sequence[SlopeForm], landings: Sequence[int]
) -> Radii:
    """Bounds of the solution's offsets. The joints `landings` are in the coordinates of a block.

    Radii within the reach are inflated until their image lies strictly inside them.
    """
    system = Linearised(nodes, conditions)
    reach = [[to_ball(x).lower() for x in node.reach] for node in nodes]
    floor = arb((1, -ctx.prec))
    image = system.image([[arb(0)] * len(each) for each in reach])
    for i in (*landings, *range(len(nodes))):
        holds = all(x < most for x, most in zip(image[i], reach[i], strict=True))
        require(holds, "landing" if i in landings else "reach")
    for _ in range(_INFLATIONS):
        radii = [
            [(2 * x + floor * most).min(most).lower() for x, most in zip(*pair, strict=True)]
            for pair in zip(image, reach, strict=True)
        ]
        image = system.image(radii)
        pairs = (
            pair for both in zip(image, radii, strict=True) for pair in zip(*both, strict=True)
        )
        if all(x < radius for x, radius in pairs):
            return image
    raise Refused("transversality")
