"""A count of nodes is right or is not given."""

from fractions import Fraction

import pytest
from flint import arb_poly

import flintcore as fc
from flintcore.proof.check import nodes, signs
from flintcore.proof.check.equations import vector_field
from flintcore.proof.check.intervals import Interval
from flintcore.proof.write.search import prove
from flintcore.series.ball import BallSeries
from flintcore.support.runtime import working_precision
from tests.proof.candidates import Known


def forced(solution, start):
    """The problem whose only solution is the given one."""
    equation = f"f'' - 4 f = ({solution})'' - 4 ({solution})"
    return fc.Problem(equation, [f"f(0) = {start}", "f(inf) = 0"], variable="r")


@pytest.mark.parametrize(("crossing", "count"), [(-200, 0), (2, 1), (200, None)])
def test_a_crossing_beyond_the_last_step_is_not_overlooked(crossing, count):
    model = forced(f"exp(-r) (1 - r/({crossing}))", 1).model
    proof = prove(model, Known(model, {"f'(0)": -1 - Fraction(1, crossing)}), 1)
    assert proof.tail_start < 200 and proof.nodes == count


def test_a_close_pair_that_solve_overlooks_is_counted():
    proved = fc.certify(forced("exp(-r) ((r - 1)^2 - 10^-6)", "1 - 10^-6"), digits=1)
    assert proved.nodes == proved.proof.nodes == 2


def test_a_small_stretch_before_a_large_one_does_not_end_the_count():
    stated = fc.Problem("f'' + 2 f'/r - f + f^3 = 0", ["f'(0) = 0", "f(inf) = 0"])
    assert fc.certify(stated, digits=1, near=29.1).proof.nodes == 2


@pytest.mark.parametrize(("depth", "count"), [(2**-12, 2), (-(2**-12), 0)])
def test_cells_separate_close_zeros(depth, count):
    with working_precision(64):
        gap = arb_poly([-0.7, 1]) ** 2 - depth
        cells = list(signs.cells(BallSeries(gap, 3), BallSeries(gap.derivative(), 3)))
    assert signs.changes([*cells, 1]) == count


@pytest.mark.parametrize(("stiffness", "is_steady"), [("0.99", True), ("1.01", False)])
def test_the_weighted_principle_holds_up_to_critical_damping(stiffness, is_steady):
    model = fc.Problem(f"f'' + 2 f' + {stiffness} f = 0", ["f(0) = 1", "f(inf) = 0"]).model
    one, field = Fraction(1), vector_field(model.system)
    hull = [Interval.around_zero(one)] * 2
    assert nodes._stays(field, model.limits[0], one, 1, one, hull) == is_steady
