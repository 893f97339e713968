"""Problems built to draw a false statement from `certify`. Their solutions are known exactly."""

from dataclasses import replace
from fractions import Fraction

import pytest

import flintcore as fc
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import VARIABLE, ZERO, call, substitute, symbol
from flintcore.proof.check import landing
from flintcore.proof.check.block import Block
from flintcore.proof.check.certificate import Polynomial
from flintcore.proof.check.checker import check
from flintcore.proof.check.hypotheses import Refused
from flintcore.series.start import analyse
from tests.proof import candidates

KINK = "f'' + 2 f - 2 f^3 = 0"
MILLIONTH = Fraction(1, 10**6)


def model_of(equation, *conditions):
    return fc.Problem(equation, conditions, variable="r").model


def certificate_of(model, *values):
    """From the exact parameters, so that the search for a solution cannot shield the checker."""
    names = analyse(model.system, len(model.limits)).parameters
    return candidates.certificate_of(model, dict(zip(names, values, strict=True)), accuracy=240)


def statement(proof):
    return " ".join(str(proof).split())


@pytest.fixture(scope="module")
def kink():
    return certificate_of(model_of(KINK, "f(0) = 0", "f(inf) = 1"), 1)


@pytest.mark.parametrize(
    "start",
    ["f ~ 1 - cos(r)", "f ~ 1 - exp(-2 r)", "f ~ sqrt(1 + r) - 1", "f = r + O(r^4)", "f ~ r + r^3"],
)
def test_tanh_does_not_start_like_this(kink, start):
    with pytest.raises(Refused, match="start-conditions"):
        check(model_of(KINK, start, "f(inf) = 1"), kink, 4)


@pytest.mark.slow
def test_hydrogen_has_no_level_without_a_second_term():
    problem = fc.Problem("f'' + (2 E + 2/r) f = 0", ["f = r + O(r^3)", "f(inf) = 0"])
    with pytest.raises(fc.FlintcoreError):
        fc.certify(problem, digits=4)


@pytest.mark.parametrize("factor", ["1/(r - 3)", "tan(r + 1)"])
def test_a_cancelled_factor_is_not_claimed_to_be_defined(kink, factor):
    equation = f"({factor})*f'' = ({factor})*(2 f^3 - 2 f)"
    proof = check(model_of(equation, "f(0) = 0", "f(inf) = 1"), kink, 4)
    assert "wherever the equations are defined" in statement(proof)


@pytest.mark.parametrize("factor", ["sqrt(3 - r)", "log(3 - r)", "sqrt(10^6 - r)"])
def test_a_cancelled_factor_that_has_no_value_far_out(kink, factor):
    equation = f"({factor})*f'' = ({factor})*(2 f^3 - 2 f)"
    with pytest.raises(fc.NotProved, match="hypothesis defined"):
        check(model_of(equation, "f(0) = 0", "f(inf) = 1"), kink, 4)


@pytest.mark.parametrize(
    ("solution", "value", "slope", "nodes"),
    [
        ("exp(-r)*((r - 1)^2 - 10^-6)", "1 - 10^-6", -3 + MILLIONTH, {2}),
        ("exp(-r)*((r - 1)^2 + 10^-6)", "1 + 10^-6", -3 - MILLIONTH, {0}),
        ("exp(-r)*(r - 1)^2", "1", -3, {0, None}),
        ("exp(-r)*(1 - r/10^6)", "1", -1 - MILLIONTH, {1, None}),
        ("exp(-r)*(r - 10^-6)", "-10^-6", 1 + MILLIONTH, {1, None}),
        ("exp(-r) - exp(-r/2)/10^60", "1 - 10^-60", -1 + MILLIONTH**10 / 2, {1, None}),
        ("exp(-r)*cos(r)", "1", -1, {None}),
    ],
)
def test_nodes_that_are_close_together_or_far_away(solution, value, slope, nodes):
    equation = f"f'' - 4 f = ({solution})'' - 4*({solution})"
    model = model_of(equation, f"f(0) = {value}", "f(inf) = 0")
    proof = check(model, certificate_of(model, slope), 4)
    assert slope in proof.parameters["f'(0)"]
    assert proof.nodes in nodes


@pytest.mark.parametrize(("slope", "nodes"), [(MILLIONTH, 0), (-MILLIONTH, None)])
def test_a_node_beyond_a_block_that_is_clear_of_zero(slope, nodes):
    solution = f"exp(-r)*(1 + ({slope})*r)"
    model = model_of(f"f'' - 4 f = ({solution})'' - 4*{solution}", "f(0) = 1", "f(inf) = 0")
    (_, finish), unit = candidates.cut_at(model, {"f'(0)": slope - 1}, 3), Fraction(1, 2**60)
    centre = call("exp", -VARIABLE) * (1 + slope * VARIABLE)
    scales, frame = ((Fraction(-3, 2), Fraction(0)),) * 2, ((unit, unit), (2 * unit, -2 * unit))
    block = Block((centre, derivative(centre)), (0, 1), scales, frame, (1,), (1,), (), ())
    assert check(model, finish(block), 4).nodes == nodes


def test_no_level_where_the_start_excludes_lower_ones():
    model = model_of("f'' = (r^2 - E) f", "f(0) = 0", "f'(0) = sqrt(E - 4)", "f(inf) = 0")
    proof = check(model, certificate_of(model, 7), 4)
    assert (proof.nodes, proof.level) == (1, None)


@pytest.mark.parametrize(
    ("equation", "start", "value", "level"),
    [
        ("f'' = (r^2 - E) f", ["f(-2) = -2", "f'(-2) = -3"], 3, 1),
        ("f'' + f'/r = (r^2 + 4/r^2 - E) f", ["f ~ r^2"], 10, 1),
        ("f'' = (r^2 - 3/(16 r^2) - E) f", ["f ~ r^(3/4)"], Fraction(5, 2), 0),
        ("f'' + 2 r f' + E f = 0", ["f(0) = 1", "f'(0) = 0"], 10, 2),
    ],
)
def test_levels_with_unusual_starts_or_damping(equation, start, value, level):
    model = model_of(equation, *start, "f(inf) = 0")
    proof = check(model, certificate_of(model, value), 4)
    assert value in proof.parameters["E"]
    assert proof.level == level


@pytest.mark.parametrize(
    "term",
    [
        "1",
        "sin(r)",
        "exp(r/100)",
        "f tan(r)",
        "f/(2 f - 1)",
        "sqrt(f - 10^-60)",
        "exp(-2 r)/(r - 200)",
    ],
)
def test_a_tiny_term_that_leaves_no_solution(term):
    """The certificate is that of exp(-r). The factor r^40 keeps its first terms right."""
    conditions = "f(0) = 1", "f(inf) = 0"
    certificate = certificate_of(model_of("f'' = f", *conditions), -1)
    model = model_of(f"f'' = f + ({term})*r^40/(1 + r)^40/10^300", *conditions)
    with pytest.raises(Refused) as caught:
        check(model, certificate, 4)
    assert caught.value.hypothesis in ("domain", "tail-exit", "tail-entry")


def test_floats_in_a_block_are_refused(kink):
    [arc] = kink.arcs
    scales = tuple(tuple(map(float, scale)) for scale in arc.block.scales)
    forged = replace(kink, arcs=(replace(arc, block=replace(arc.block, scales=scales)),))
    with pytest.raises(Refused, match="shape"):
        check(model_of(KINK, "f(0) = 0", "f(inf) = 1"), forged, 4)


def test_a_limit_that_follows_from_the_others_is_checked(kink):
    model = model_of(KINK, "f(0) = 0", "f(inf) = 1", "f'(inf) = 0")
    assert "f' = 0 + O(" in statement(check(model, kink, 4))
    with pytest.raises(Refused, match="tail-limit"):
        check(model_of(KINK, "f(0) = 0", "f(inf) = 1", "f'(inf) = 1"), kink, 4)


def test_the_rounding_of_the_centre_counts_against_the_landing(kink, monkeypatch):
    def blurred(block, radius, entrance=landing.entrance):
        joint, blur, radii = entrance(block, radius)
        return joint, tuple(MILLIONTH + error for error in blur), radii

    monkeypatch.setattr(landing, "entrance", blurred)
    with pytest.raises(Refused, match="landing"):
        check(model_of(KINK, "f(0) = 0", "f(inf) = 1"), kink, 4)


def test_an_orbit_beside_the_constant_solution_is_no_other_solution():
    true = certificate_of(model_of("f'' = f", "f(0) = 1", "f(inf) = 0"), -1)
    [arc] = true.arcs
    [head], beside = arc.opening.heads, (Polynomial((1,), -400),) * 2
    head = tuple(term - substitute(term, {symbol("f'(0)"): ZERO}) for term in head)
    arc = replace(
        arc,
        candidate=(Fraction(0),),
        opening=replace(arc.opening, heads=(head,), orbit=beside),
        steps=tuple(replace(step, orbit=beside) for step in true.steps),
    )
    with pytest.raises(Refused, match="non-trivial"):
        check(model_of("f'' = f", "f(0) = 0", "f(inf) = 0"), replace(true, arcs=(arc,)), 4)


def test_a_node_after_a_stretch_where_none_could_be():
    """Below f = 1 the equation allows no return to zero, but f goes on to rise above 1."""
    problem = fc.Problem("f'' + f'/r + (f^2 - 1 - 1/r^2) f = 0", ["f ~ k r", "f(inf) = 0"])
    assert fc.certify(problem, digits=4, nodes=1).proof.nodes == 1
