"""Forged certificates and false claims. Each must be refused, and for the right reason."""

import pickle
from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest

from flintcore.expressions.graph import VARIABLE, ZERO, function, number, substitute, symbol
from flintcore.problem import Problem
from flintcore.proof.check import equations
from flintcore.proof.check.block import Block
from flintcore.proof.check.certificate import Polynomial, diagonal
from flintcore.proof.check.checker import check
from flintcore.proof.check.equations import vector_field
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.tail import check_tail, entrance
from flintcore.proof.write.arcs import layout_of
from flintcore.proof.write.search import first_aim
from flintcore.series.explicit import explicit_form
from flintcore.support.runtime import working_precision
from tests.proof.candidates import Known, certificate_of, cut_at

DIGITS = 12
BLASIUS = "0.33205733621519629893718006201058296654709356141267981810044756"
THOMAS_FERMI = "-1.5880710226113753127186845094239501094527466216748256167656774181665519611543"
ROOT_HALF = "0.70710678118654752440084436210484903928483593768847403658833987"
ROOT_TWO_OVER_PI = "0.79788456080286535587989211986876373695171726232986931533185165"
PROBLEMS = {
    "saddle": ("f'' + 2 f - 2 f^3 = 0", ["f(0) = 0", "f(inf) = 1"], {"f'(0)": 1}),
    "confining": ("f'' = (r^2 - E) f", ["f(0) = 1", "f'(0) = 0", "f(inf) = 0"], {"E": 5}),
    "coulomb": ("f'' = (2/r^2 - 2/r - E) f", ["f ~ r^2", "f(inf) = 0"], {"E": "-1/9"}),
    "layer": ("f''' + f f''/2 = 0", ["f(0) = 0", "f'(0) = 0", "f'(inf) = 1"], {"f''(0)": BLASIUS}),
    "system": (
        ["f'' = 2 f^3 - 2 f", "g'' = 4 g + f^2 - 1 + (1 - f^2)*(1 - 6*(1 - f^2))"],
        ["f(0) = 0", "g(0) = 1", "f(inf) = 1", "g(inf) = 0"],
        {"f'(0)": 1, "g'(0)": 0},
    ),
    "complex": (
        "f'''' + 4 f = 0",
        ["f(0) = 1", "f'(0) = 0", "f(inf) = 0", "f'(inf) = 0"],
        {"f''(0)": -2, "f'''(0)": 4},
    ),
    "power": ("f'' = 6 f/r^2", ["f(1) = 1", "f(inf) = 0"], {"f'(1)": -2}),
    "power law": ("f'' = f^3", ["f(0) = 1", "f(inf) = 0"], {"f'(0)": "-" + ROOT_HALF}),
    "algebraic": ("r (r f')' = 2 f (f^2 - 1)", ["f(1) = 0", "f(inf) = 1"], {"f'(1)": 1}),
    "mixed": (
        ["(r^2 h')' = 2 h w^2", "r^2 w'' = w (w^2 - 1 + r^2 h^2)"],
        ["h ~ a r", "w ~ 1 - b r^2", "h(inf) = 1", "w(inf) = 0"],
        {"a": "1/3", "b": "1/6"},
    ),
    "stiff": ("f'' = r f' + 2 f", ["f'(0) = -1", "f(inf) = 0"], {"f(0)": ROOT_TWO_OVER_PI}),
    "root": ("f'' = f^(3/2)/sqrt(r)", ["f(0) = 1", "f(inf) = 0"], {"f'(0)": THOMAS_FERMI}),
}
TAILS = {"power law": ["sqrt(2)/r"], "root": ["144/r^3"]}
QUICK = {"saddle", "confining", "power law", "stiff"}


def model_of(equation, conditions):
    return Problem(equation, conditions, variable="r").model


@cache
def genuine(kind):
    equation, conditions, values = PROBLEMS[kind]
    model, values = model_of(equation, conditions), {k: Fraction(v) for k, v in values.items()}
    known = Known(model, values, tails=TAILS.get(kind, ()))
    aim = first_aim(layout_of(model, known), DIGITS)
    # With no values to go on from, the parameters must outlast a mode that grows fast.
    more = aim.width if kind in ("mixed", "root") else 24
    return model, certificate_of(model, known, DIGITS, accuracy=aim.accuracy + more)


def refusal(model, certificate, digits=DIGITS, nodes=None):
    with pytest.raises(Refused) as caught:
        check(model, certificate, digits, nodes)
    return caught.value.hypothesis


def with_arc(certificate, **changes):
    return replace(certificate, arcs=(replace(certificate.arcs[0], **changes),))


def with_step(certificate, index, **changes):
    steps = list(certificate.steps)
    steps[index] = replace(steps[index], **changes)
    return with_arc(certificate, steps=tuple(steps))


def with_opening(certificate, **changes):
    return with_arc(certificate, opening=replace(certificate.arcs[0].opening, **changes))


def with_block(certificate, **changes):
    return with_arc(certificate, block=replace(certificate.arcs[0].block, **changes))


def times(values, factor):
    return tuple(times(x, factor) if isinstance(x, tuple) else x * factor for x in values)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_genuine_certificates_pass_and_hold_the_true_value(kind):
    model, certificate = genuine(kind)
    proof = check(model, pickle.loads(pickle.dumps(certificate)), DIGITS)
    for name, value in PROBLEMS[kind][2].items():
        assert Fraction(value) in proof.parameters[name]


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_box_moved_just_off_the_true_value_is_refused(kind, sign):
    model, certificate = genuine(kind)
    *others, last = certificate.arcs[0].candidate
    moved = last + sign * certificate.arcs[0].opening.reach[-1] * Fraction(33, 32)
    forged = with_arc(certificate, candidate=(*others, moved))
    assert refusal(model, forged) in ("reach", "start-contraction", "landing")


@pytest.mark.parametrize(
    "kind",
    [pytest.param(k, marks=[pytest.mark.slow] * (k not in QUICK)) for k in PROBLEMS],
)
def test_the_orbit_of_a_wrong_candidate_proves_nothing_false(kind):
    """Here every link is sound, so only the tail can tell."""
    model, true = genuine(kind)
    *others, last = true.arcs[0].candidate
    values = dict(zip(true.arcs[0].parameters, (*others, last + Fraction(1, 10**10)), strict=True))
    with pytest.raises(Refused):
        known = Known(model, values, tails=TAILS.get(kind, ()))
        check(model, certificate_of(model, known, DIGITS), DIGITS)


@pytest.mark.parametrize("kind", sorted(PROBLEMS.keys() - {"power", "stiff"}))  # their blocks move
def test_a_solution_cut_short_does_not_land(kind):
    model, certificate = genuine(kind)
    shorter = with_arc(certificate, steps=certificate.steps[:-2])
    assert refusal(model, shorter) in ("landing", "reach", "tail-exit", "tail-entry")


def test_explicit_form(monkeypatch):
    system = model_of("f'' = 7 f - f^3", ["f'(0) = 0", "f(inf) = 0"]).system
    true = explicit_form(system)
    wrong = replace(true, rates=(true.rates[0], true.rates[1] + function("f") ** 9))
    monkeypatch.setattr(equations, "explicit_form", lambda _: wrong)
    with pytest.raises(Refused, match="explicit-form"):
        vector_field(system)


def test_equations_with_no_explicit_form():
    with pytest.raises(Refused, match="hypothesis explicit-form"):
        vector_field(model_of("f''^3 = f", ["f(0) = 1", "f(inf) = 0"]).system)


def test_an_explicit_form_that_leaves_a_function_out(monkeypatch):
    system = model_of("f'' = 11 f - f^3", ["f'(0) = 0", "f(inf) = 0"]).system
    empty = replace(explicit_form(system), states=(), rates=())
    monkeypatch.setattr(equations, "explicit_form", lambda _: empty)
    with pytest.raises(Refused, match="no derivative of f"):
        vector_field(system)


def test_a_denominator_that_is_zero_in_disguise():
    with pytest.raises(Refused, match="hypothesis domain"):
        equations.simplify(1 / ((1 + VARIABLE) ** 2 - 1 - 2 * VARIABLE - VARIABLE**2))


def test_heads_that_give_no_series():
    model, certificate = genuine("root")
    [head] = certificate.arcs[0].opening.heads
    odd = with_opening(certificate, heads=((ZERO, number(1), *head[2:]),))
    assert refusal(model, odd) == "start-series"
    steep = model_of(PROBLEMS["root"][0], ["f''(0) = 0", "f(inf) = 0"])
    assert refusal(steep, certificate) == "start-conditions"


def test_start_series():
    model, certificate = genuine("coulomb")
    [head] = certificate.arcs[0].opening.heads
    for n in (1, 3, len(head) - 1):
        wrong = (*head[:n], head[n] + Fraction(1, 10**60), *head[n + 1 :])
        assert refusal(model, with_opening(certificate, heads=(wrong,))) == "start-series"


@pytest.mark.parametrize(
    ("kind", "conditions"),
    [
        ("saddle", ["f(0) = 10^-60", "f(inf) = 1"]),
        ("confining", ["f(0) = 1", "f'(0) = E/10^60", "f(inf) = 0"]),
        ("coulomb", ["f ~ (1 + 10^-60) r^2", "f(inf) = 0"]),
        ("coulomb", ["f ~ r^2 + r^3", "f(inf) = 0"]),
        ("saddle", ["f ~ 1 - cos(r)", "f(inf) = 1"]),
        ("saddle", ["f ~ 1 - exp(-2 r)", "f(inf) = 1"]),
        ("saddle", ["f ~ sqrt(1 + r) - 1", "f(inf) = 1"]),
        ("saddle", ["f ~ sin(r)^2 + cos(r)^2 - 1", "f(inf) = 1"]),
    ],
)
def test_start_conditions(kind, conditions):
    assert refusal(model_of(PROBLEMS[kind][0], conditions), genuine(kind)[1]) == "start-conditions"


def test_parameter_names():
    model, certificate = genuine("saddle")
    [head], old = certificate.arcs[0].opening.heads, symbol("f'(0)")
    for name in ("k", "f'(1)", "g(0)", "f'(0) in [5, 6]"):
        assert refusal(model, replace(certificate, parameters=(name,))) == "parameter-names"
    # What the series calls its own coefficient does not change what a name encloses.
    heads = (tuple(substitute(term, {old: symbol("f'''(0)")}) for term in head),)
    renamed = with_arc(with_opening(certificate, heads=heads), parameters=("f'''(0)",))
    proof = check(model, replace(renamed, parameters=("f'''(0)",)), DIGITS)
    assert -2 in proof.parameters["f'''(0)"]
    model, certificate = genuine("confining")
    assert refusal(model, replace(certificate, parameters=())) == "parameter-names"


def test_start_contraction():
    model, certificate = genuine("saddle")
    beyond_the_poles = with_opening(certificate, radius=Fraction(8))
    assert refusal(model, beyond_the_poles) == "start-contraction"


def test_step_tube():
    model, certificate = genuine("saddle")
    value, slope = certificate.steps[3].orbit
    cut = replace(value, mantissas=value.mantissas[:5])
    assert refusal(model, with_step(certificate, 3, orbit=(cut, slope))) == "step-tube"


def test_domain():
    _, certificate = genuine("saddle")
    for term in ("10^-90/(r - 3)", "10^-90 log((f - 1/2)^2)", "10^-90/(r - 10^6)"):
        model = model_of(f"f'' + 2 f - 2 f^3 = r^40 exp(-9 r) * {term}", PROBLEMS["saddle"][1])
        assert refusal(model, certificate) == "domain"


def test_shape():
    model, certificate = genuine("saddle")
    (_, upper), lower = certificate.steps[0].variation
    forgeries = [
        with_step(certificate, 0, variation=((Polynomial((0,), 0), upper), lower)),
        with_step(certificate, 0, width=Fraction(0)),
        with_step(certificate, 0, reach=times(certificate.steps[0].reach, -1)),
        with_opening(certificate, radius=-certificate.arcs[0].opening.radius),
        with_opening(certificate, heads=((ZERO, symbol("f'(0)")),)),
        with_opening(certificate, heads=((ZERO, VARIABLE, ZERO, ZERO),)),
        with_block(certificate, exits=(), entries=(1,)),
        with_block(certificate, centre=(function("f"), ZERO)),
        with_block(certificate, frame=times(certificate.arcs[0].block.frame, 0)),
        with_block(certificate, scales=((-0.5, Fraction(0)),) * 2),
    ]
    assert [refusal(model, forged) for forged in forgeries] == ["shape"] * len(forgeries)


def test_transversality():
    # Every multiple of the solution is one, so no condition isolates it.
    model = model_of("f'' + pi^2 f = 0", ["f(0) = 0", "f(1) = 0"])
    other = model_of("f'' + pi^2 f = 0", ["f(0) = 0", "f(1/2) = 1", "f(1) finite"])
    certificate = certificate_of(other, Known(other, {"f'(0)": "pi"}, "sin(pi r)"))
    assert refusal(model, certificate) in ("transversality", "reach")


def test_reach():
    model, certificate = genuine("saddle")
    reach = times(certificate.steps[-1].reach, Fraction(1, 64))
    assert refusal(model, with_step(certificate, -1, reach=reach)) == "reach"
    reach = times(certificate.arcs[0].opening.reach, Fraction(1, 64))
    assert refusal(model, with_opening(certificate, reach=reach)) == "reach"


def test_landing():
    model, certificate = genuine("saddle")
    frame = times(certificate.arcs[0].block.frame, Fraction(1, 2))
    assert refusal(model, with_block(certificate, frame=frame)) == "landing"
    model, certificate = genuine("confining")
    centre = (ZERO, ZERO, number(5 + 3 * certificate.arcs[0].block.arrival[0] / 2))
    assert refusal(model, with_block(certificate, centre=centre)) == "landing"


def test_tail_limit():
    model, certificate = genuine("saddle")
    still = ((Fraction(0), Fraction(0)),) * 2
    assert refusal(model, with_block(certificate, scales=still)) == "tail-limit"
    other = model_of(PROBLEMS["saddle"][0], ["f(0) = 0", "f(inf) = 1 + 10^-60"])
    assert refusal(other, certificate) == "tail-limit"
    higher = model_of(PROBLEMS["saddle"][0], ["f(0) = 0", "f''(inf) = 0"])
    assert refusal(higher, certificate) == "tail-limit"


def test_tail_drift():
    model, certificate = genuine("layer")
    wander = times(certificate.arcs[0].block.arrival, 1 + Fraction(1, 2**200))
    assert refusal(model, with_block(certificate, wander=wander)) == "tail-drift"
    line, *others = certificate.arcs[0].block.centre
    astray = with_block(certificate, centre=(line + 1 / VARIABLE, *others))
    assert refusal(model, astray) == "tail-drift"


def test_the_landing_square_lies_inside_a_round_face():
    one = Fraction(1)
    block = Block((ZERO, ZERO), (0, 1), (), diagonal((one, one)), (), (2,), (), ())
    with working_precision(64):
        assert sum(radius**2 for radius in entrance(block, one)[2]) <= 1


@pytest.mark.parametrize(
    ("rate", "radius", "expected"),
    [
        ("-1.9 (f - 1)/r", "1", None),
        ("-2.1 (f - 1)/r", "1", "tail-exit"),
        ("log(2 f) - log(f) - log(2)", "1/2", None),
        ("log(2 f) - log(f) - log(2)", "2", "domain"),
    ],
)
def test_a_block_that_shrinks_like_a_power(rate, radius, expected):
    model = model_of(f"f' = {rate}", ["f(inf) = 1"])
    scales, frame = ((Fraction(0), Fraction(-2)),), ((Fraction(radius),),)
    assert (
        tail_refusal(model, Block((number(1),), (0,), scales, frame, (1,), (), (), ())) == expected
    )


def tail_refusal(model, block):
    try:
        check_tail(vector_field(model.system), model.limits, sum(block.exits), Fraction(8), block)
    except Refused as error:
        return error.hypothesis
    return None


def linear_tail(rows, groups, forcing="0"):
    """Check the unit block of y' = rows y, which shrinks like exp(-r/8)."""
    names = "fghk"[: len(rows)]
    sums = (" + ".join(f"({x})*{y}" for x, y in zip(row, names, strict=True)) for row in rows)
    equations = [f"{y}' = {total} + {forcing}" for y, total in zip(names, sums, strict=True)]
    model, size = model_of(equations, ["f(inf) = 0"]), len(rows)
    scales, frame = ((Fraction(-1, 8), Fraction(0)),) * size, diagonal((Fraction(1),) * size)
    block = Block((ZERO,) * size, tuple(range(size)), scales, frame, *groups, (), ())
    return tail_refusal(model, block)


@pytest.mark.parametrize(
    ("rows", "groups", "forcing", "expected"),
    [
        ([[1, 1.12], [0.87, -1]], ((1,), (1,)), "0", None),
        ([[1, 1.13], [0, -1]], ((1,), (1,)), "0", "tail-exit"),
        ([[1, -1.13], [0, -1]], ((1,), (1,)), "0", "tail-exit"),
        ([[1, 0], [0.88, -1]], ((1,), (1,)), "0", "tail-entry"),
        ([[1, 0], [0, -1]], ((1,), (1,)), "0.87 exp(1 - r/8)", None),
        ([[1, 0], [0, -1]], ((1,), (1,)), "-0.88 exp(1 - r/8)", "tail-entry"),
        ([[1, 0], [0, -1]], ((1,), (1,)), "10^-50/r^9", "tail-exit"),
        ([[1, 9], [-9, 1]], ((2,), ()), "0", None),
        ([[1, 9], [-6.7, 1]], ((2,), ()), "0", "tail-exit"),
        ([[1, 9], [-9, -0.13]], ((2,), ()), "0", "tail-exit"),
        ([[1, 9], [-9, 1]], ((2,), ()), "0.8 exp(1 - r/8)", "tail-exit"),
        ([[1, 0, 0], [0.8, -1, 9], [0, -9, -1]], ((1,), (2,)), "0", None),
        ([[1, 0, 0], [0, -1, 9], [0.9, -9, -1]], ((1,), (2,)), "0", "tail-entry"),
    ],
)
def test_faces_hold_up_to_the_true_threshold(rows, groups, forcing, expected):
    assert linear_tail(rows, groups, forcing) == expected


@pytest.mark.parametrize(
    ("kind", "equation"),
    [
        ("saddle", "f'' + (2 f - 2 f^3) (1 - (r/10^6)^40) = 0"),
        ("confining", "f'' = (r^2 - E - r^2 (r/10^6)^40) f"),
        ("coulomb", "f'' = (2/r^2 - 2/r - E - r^40 exp(-40 r/10^6)/10^222) f"),
        ("layer", "f''' + (1 - (r/10^6)^40) f f''/2 = 0"),
        ("power", "f'' = 6 (1 - (r/10^12)^40) f/r^2"),
    ],
)
def test_equations_that_change_far_away(kind, equation):
    """Up to R they agree with the genuine ones to far more digits than the proof uses."""
    model = model_of(equation, PROBLEMS[kind][1])
    assert refusal(model, genuine(kind)[1]) in ("tail-exit", "tail-entry")


def test_non_trivial():
    """A sound certificate of the solution f = 0."""
    model, certificate = genuine("power")
    [head], rest = certificate.arcs[0].opening.heads, (Polynomial((0,), 0),) * 2
    head = tuple(term - substitute(term, {symbol("f'(1)"): ZERO}) for term in head)
    steps = tuple(replace(step, orbit=rest) for step in certificate.steps)
    still = with_arc(certificate, candidate=(Fraction(0),), steps=steps)
    model = model_of(PROBLEMS["power"][0], ["f(1) = 0", "f(inf) = 0"])
    assert refusal(model, with_opening(still, heads=(head,), orbit=rest)) == "non-trivial"


def test_nodes():
    model, certificate = genuine("confining")
    assert check(model, certificate, DIGITS, nodes=1).level == 1
    assert refusal(model, certificate, nodes=0) == refusal(model, certificate, nodes=2) == "nodes"


def test_a_slowly_decaying_solution_has_no_level():
    """Here every E gives f -> 0. The block is centred on f = 1/r, which is not the fastest."""
    conditions = ["f(1) = 1", "f'(1) = -1", "f(inf) = 0"]
    model = model_of("f'' = -r^3 f' + (2/r^2 - r^2 - E) f", conditions)
    zero, small = Fraction(0), Fraction(1, 2**60)
    radius, finish = cut_at(model, {"E": 0}, 6)
    frame = ((small, zero), (-small / radius, small / radius / 4))
    scales = ((zero, Fraction(-3, 2)), (zero, Fraction(-5, 2)))
    centre = (1 / VARIABLE, -1 / VARIABLE**2, ZERO)
    block = Block(centre, (0, 1), scales, frame, (1,), (1,), (32 * small,), (36 * small,))
    proof = check(model, finish(block), 6)
    assert (proof.nodes, proof.level) == (0, None)


def test_width():
    assert refusal(*genuine("saddle"), digits=60) == "width"


def test_refusals_pickle():
    error = pickle.loads(pickle.dumps(Refused("reach", "somewhere")))
    assert (error.hypothesis, error.detail, error.exit_status) == ("reach", "somewhere", 4)
