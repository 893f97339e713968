"""A proved wave is the one on the real axis that the word names."""

from dataclasses import replace
from functools import cache

import pytest
from flint import acb, arb

import flintcore as fc
from flintcore.expressions.graph import symbol
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.linear.theorem import check_linear
from flintcore.series.linear.waves import forward
from flintcore.support.runtime import working_precision

K = symbol("k")


def problem(term="0", wave="outgoing"):
    """Without the term, k = 2 - i/2 and k = -2 - i/2 are modes."""
    equation = f"y'' + (k^2 - 17/4 sech(x)^2 + {term}) y = 0"
    return fc.Problem(equation, ["y'(0) = 0", f"y {wave} as x -> inf"])


@cache
def certificate():
    return fc.certify(problem(), near="-2 - 0.5i", digits=3).proof.certificate


def reason(other, own=None):
    with pytest.raises(Refused) as failure:
        check_linear(other.complex_model(), own or certificate(), 3)
    return str(failure.value)


@pytest.mark.parametrize("pole", ["5 - i", "7", "300"])
def test_a_pole_between_the_path_and_the_axis(pole):
    assert "between the path and the axis" in reason(problem(f"1e-90/(x - ({pole}))^2"))


def test_a_pole_on_the_other_side_of_the_axis_does_not_matter():
    model = problem("1e-90/(x - 1 - 2 i)^2").complex_model()
    assert -2 - 0.5j in check_linear(model, certificate(), 3).parameters["k"]


def test_at_a_negative_frequency_the_group_velocity_decides():
    """The wave that comes in has Re k > 0, and must not pass for an outgoing one."""
    assert "hypothesis wave" in reason(problem(wave="ingoing"))
    [path] = certificate().paths
    mirrored = replace(path.right, vertices=tuple((x, -y) for x, y in path.right.vertices))
    own = replace(certificate(), paths=(replace(path, right=mirrored),))
    assert "hypothesis wave" in reason(problem(), own)


def test_a_wide_ball_decides_no_direction():
    with working_precision(64):
        assert forward(lambda at: at[K] * at[K], {K: acb(-2, -0.5)})[0].real < 0
        assert forward(lambda at: at[K], {K: acb(-2, -0.5)})[0].real > 0
        assert not forward(lambda at: at[K] * at[K], {K: acb(arb(2, 1))})
