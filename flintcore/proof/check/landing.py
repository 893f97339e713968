"""The last joint of an arc that ends in a block, in the block's coordinates."""

from fractions import Fraction

from flint import fmpq_mat

from flintcore.proof.check.block import Block, Formal
from flintcore.proof.check.certificate import Vector, exact_matrix
from flintcore.proof.check.chain import Junction
from flintcore.proof.check.link import Link
from flintcore.proof.check.tail import entrance, rows_of

_EXIT_REACH = Fraction(4)  # the exit coordinates are conditions, which keep them near [-1, 1]


def formal_node(formal: Formal) -> Junction:
    """Its amplitudes, and then the coordinate of each mode in units of its weight."""
    reach = (_EXIT_REACH if mode.exits else Fraction(1) for mode in formal.modes)
    return Junction(
        (*formal.candidate, *(Fraction(0) for _ in formal.modes)), (*formal.reach, *reach)
    )


def landing_node(link: Link, block: Block, radius: Fraction) -> Junction:
    """The exits come first. The reach of the other coordinates lies inside the block."""
    joint, blur, landing = entrance(block, radius)
    inverse = exact_matrix(joint.frame).inv()
    sizes = exact_matrix(map(abs, row) for row in rows_of(inverse))

    def times(matrix: fmpq_mat, vector: Vector) -> Vector:
        return tuple(x for (x,) in rows_of(matrix * exact_matrix([x] for x in vector)))

    moved = Link(
        link.entry,
        link.reach,
        times(inverse, tuple(a - b for a, b in zip(link.exit, joint.centre, strict=True))),
        tuple(rows_of(inverse * exact_matrix(link.jacobian))),
        times(sizes, tuple(a + b for a, b in zip(link.defect, blur, strict=True))),
        tuple(rows_of(sizes * exact_matrix(link.slack))),
    )
    reach = (_EXIT_REACH,) * sum(block.exits) + tuple(landing)
    return Junction((Fraction(0),) * len(reach), reach, moved)
