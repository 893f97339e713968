"""The bounds of Lemma 4 against linear maps, whose solutions are known."""

import itertools
import random
from fractions import Fraction

import pytest
from flint import arb

from flintcore.numbers.balls import to_ball
from flintcore.proof.check.certificate import exact_matrix, upper_bound
from flintcore.proof.check.chain import Junction, check_chain
from flintcore.proof.check.forms import SlopeForm
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.link import Link
from flintcore.proof.check.tail import rows_of
from flintcore.support.runtime import working_precision

NIL, WIDE = Fraction(0), Fraction(10**6)


def scalar_chain(jump=0, defect=0, slack=0, slope=1, reach=WIDE):
    """e' = 4 e + jump + w, and slope e' is within 1 of zero. It returns the bound of |e|."""
    numbers = (Fraction(jump),), ((Fraction(4),),), (Fraction(defect),), ((Fraction(slack),),)
    nodes = [
        Junction((NIL,), (reach,)),
        Junction((NIL,), (WIDE,), Link((NIL,), (reach,), *numbers)),
    ]
    with working_precision(64):
        return upper_bound(check_chain(nodes, [SlopeForm(arb(0, 1), {1: [arb(slope)]})], ())[0][0])


@pytest.mark.parametrize(("jump", "defect"), [(0, 0), (5, 0), (-5, 0), (0, 3), (5, 3)])
def test_the_bound_is_the_worst_case(jump, defect):
    worst = Fraction(1 + abs(jump) + defect, 4)
    assert worst <= scalar_chain(jump, defect) < worst * Fraction(51, 50)


def test_the_slack_and_the_width_of_a_slope_feed_back():
    assert scalar_chain(slack=1) >= Fraction(1, 3)
    assert scalar_chain(slope="1 +/- 0.25") >= Fraction(1, 3)


@pytest.mark.parametrize("changes", [{"slack": 4}, {"slope": "1 +/- 1"}, {"slope": 0}])
def test_a_chain_that_may_be_singular(changes):
    with pytest.raises(Refused, match="transversality"):
        scalar_chain(**changes)


def test_a_solution_that_may_lie_beyond_the_reach():
    with pytest.raises(Refused, match="hypothesis reach"):
        scalar_chain(reach=Fraction(1, 5))
    with pytest.raises(Refused, match="transversality"):
        scalar_chain(slack=1, reach=Fraction(3, 10))


def test_conditions_must_be_as_many_as_unknowns():
    with working_precision(64), pytest.raises(Refused, match="miscounted"):
        check_chain(
            [Junction((NIL, NIL), (WIDE, WIDE))], [SlopeForm(arb(0), {0: [arb(1), arb(1)]})], ()
        )


@pytest.mark.parametrize("seed", range(6))
def test_every_corner_of_the_errors_lies_within_the_radii(seed):
    """Three links of two states, with conditions that tie all joints together."""
    generator = random.Random(seed)

    def vector(low=-9):
        return tuple(Fraction(generator.randint(low, 9), 4) for _ in range(2))

    zeros, wide = (NIL, NIL), (WIDE, WIDE)
    links = [
        Link(zeros, wide, vector(), (vector(), vector()), vector(0), (zeros, zeros))
        for _ in range(3)
    ]
    rows, constant = [(vector(), vector()) for _ in range(4)], vector()
    with working_precision(200):
        forms = [
            SlopeForm(to_ball(c), {i: list(map(to_ball, x[k])) for i, x in enumerate(rows)})
            for k, c in enumerate(constant)
        ]
        radii = check_chain([Junction(zeros, wide, x) for x in (None, *links)], forms, ())
        radii = [list(map(upper_bound, row)) for row in radii]

    def column(values):
        return exact_matrix([x] for x in values)

    share = 0
    for signs in itertools.product((-1, 1), repeat=6):
        tangents, drifts = [exact_matrix([[1, 0], [0, 1]])], [column(zeros)]
        for i, link in enumerate(links):
            error = (s * x for s, x in zip(signs[2 * i :], link.defect, strict=False))
            tangents.append(exact_matrix(link.jacobian) * tangents[-1])
            drifts.append(
                exact_matrix(link.jacobian) * drifts[-1] + column(link.exit) + column(error)
            )
        matrix, residual = 0 * tangents[0], column(constant)
        for row, tangent, drift in zip(map(exact_matrix, rows), tangents, drifts, strict=True):
            matrix, residual = matrix + row * tangent, residual + row * drift
        for tangent, drift, bounds in zip(tangents, drifts, radii, strict=True):
            offsets = rows_of(drift - tangent * matrix.solve(residual))
            share = max(
                share, *(abs(x) / bound for (x,), bound in zip(offsets, bounds, strict=True))
            )
    assert 0.7 < share <= 1
