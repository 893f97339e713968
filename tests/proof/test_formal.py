"""Lemma 9 on problems whose solutions are known, so that no search shields the checker."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest

import flintcore as fc
from flintcore.api.verifying import source_of
from flintcore.expressions.graph import VARIABLE, call, number
from flintcore.proof.check.block import MonomialSum
from flintcore.proof.check.checker import check
from flintcore.proof.check.formal.constants import UNIT
from flintcore.proof.write.arcs import layout_of
from flintcore.proof.write.search import first_aim, prove
from flintcore.proof.write.writing import Writer
from tests.proof.candidates import Known, exact, formula
from tests.proof.test_defined import refusal

# The equations, the conditions, the parameters, the functions, the span, and further values.
CASES = {
    "line": (
        "u'' + 2 u/cosh(x)^2 = 0", ["u(0) = -1", "u'(0) = 0", "u ~ c (x - a) as x -> inf"],
        {"c": 1, "a": 1}, "x tanh(x) - 1", (0, 8), {"u(100)": "100 tanh(100) - 1"},
    ),
    "phase": (
        "u'' + (1 + 2/cosh(x)^2) u = 0", ["u(0) = 0", "u'(0) = 2", "u ~ A sin(x + d) as x -> inf"],
        {"A": "sqrt(2)", "d": "pi/4"}, "tanh(x) cos(x) + sin(x)", (0, 8), {},
    ),
    "soliton": (
        "f'' = f - f^3", ["f'(0) = 0", "f ~ A exp(-x) as x -> inf"],
        {"A": "2 sqrt(2)", "f(0)": "sqrt(2)"}, "sqrt(2)/cosh(x)", (0, 8), {"integral(f^2)": "2"},
    ),
    "bessel": (
        "u'' + u'/x + u = 0", ["u(0) = 1", "u ~ A cos(x - d)/sqrt(x) as x -> inf"],
        {"A": "sqrt(2/pi)", "d": "pi/4"}, "besselj(0, x)", (0, 16), {},
    ),
    "airy": (
        "y'' = x y",
        ["y ~ exp(-2 x^(3/2)/3)/(2 sqrt(pi) x^(1/4)) as x -> inf",
         "y ~ A sin(2 (-x)^(3/2)/3 + d)/(-x)^(1/4) as x -> -inf"],
        {"A": "1/sqrt(pi)", "d": "pi/4"}, "airyai(x)", (-6, 6), {"y(0)": "airyai(0)"},
    ),
    "power": (
        "y'' = 6 y^2", ["y(0) = 1", "y ~ 1/x^2 - b/x^3 as x -> inf"],
        {"b": 2, "y'(0)": -2}, "1/(1 + x)^2", (0, 8), {"integral(y)": "1"},
    ),
    "limit": (
        ["m' = u^2", "u' = -u"], ["u(0) = 1", "m(0) = 0", "m(inf) = M"],
        {"M": "1/2"}, ["(1 - exp(-2 x))/2", "exp(-x)"], (0, 8), {},
    ),
    "root": (
        "f'' = f - 7 f^(5/2)/4", ["f'(0) = 0", "f(inf) = 0"],
        {"f(0)": 1}, "1/cosh(3 x/4)^(4/3)", (0, 8), {},
    ),
    "irrational": (
        "x^2 f'' + x f' = 2 f + x^2 f - x^(2 + sqrt(2))", ["f ~ k x^sqrt(2) as x -> 0", "f(1) = 1"],
        {"k": 1}, "x^sqrt(2)", (0, 1), {"f(1/2)": "2^(-sqrt(2))"},
    ),
    "hidden": (
        "u'' + 2 u' + u = u^2 - (x + 2)^2 exp(-2 x)",
        ["u(0) = 2", "u'(0) = -1", "u ~ A x exp(-x) as x -> inf"],
        {"A": 1}, "(x + 2) exp(-x)", (0, 8), {"u(1)": "3/exp(1)"},
    ),
    "logarithm": (
        "u'' + u'/x = 8/(1 + x^2)^2", ["u(0) = 0", "u ~ a log(x) + b as x -> inf"],
        {"a": 4, "b": 0}, "2 log(1 + x^2)", (0, 8), {},
    ),
    "liouville": (
        "u'' + u'/x + 8 exp(u) = 0", ["u(0) = 0", "u ~ a log(x) + b as x -> inf"],
        {"a": -4, "b": 0}, "-2 log(1 + x^2)", (0, 8), {"integral(x exp(u))": "1/2"},
    ),
    "level": (
        "-u'' - 35/4 u/cosh(x)^2 = E u",
        ["u(0) = 0", "u'(0) = 1", "u ~ C exp(-sqrt(-E) x) as x -> inf"],
        {"E": "-9/4", "C": "sqrt(8)"}, "tanh(x)/cosh(x)^(3/2)", (0, 8), {},
    ),
    "whole rate": (
        "-u'' - 6 u/cosh(x)^2 = -k^2 u",
        ["u(0) = 0", "u'(0) = 1", "u ~ C exp(-k x) as x -> inf"],
        {"k": 1, "C": 2}, "tanh(x)/cosh(x)", (0, 8), {},
    ),
    "coulomb": (
        "-u'' - 2 u/x = E u",
        ["u ~ x as x -> 0", "u ~ C x^(1/sqrt(-E)) exp(-sqrt(-E) x) as x -> inf"],
        {"E": -1, "C": 1}, "x exp(-x)", (0, 8), {},
    ),
    "front": (
        "u'' = 2 u^3 - 2 u", ["u(0) = 0", "u ~ 1 - A exp(-2 x) as x -> inf"],
        {"A": 2, "u'(0)": 1}, "tanh(x)", (0, 8), {},
    ),
    "slope": (
        "f''' + f f'' - f'^2 = 0", ["f(0) = 0", "f'(0) = 1", "f ~ L - A exp(-L x) as x -> inf"],
        {"L": 1, "A": 1, "f''(0)": -1}, "1 - exp(-x)", (0, 8), {},
    ),
    "system": (
        ["u' = v", "v' = u - 2 u^3"], ["v(0) = 0", "u ~ A exp(-x) as x -> inf"],
        {"A": 2, "u(0)": 1}, ["1/cosh(x)", "-tanh(x)/cosh(x)"], (0, 8), {},
    ),
    "derivative": (
        "u'' = 1/(1 + x)^(3/2)", ["u(0) = -4", "u'(0) = -1", "u' ~ c - 2/sqrt(x) as x -> inf"],
        {"c": 1}, "x - 4 sqrt(1 + x)", (0, 8), {},
    ),
    "kink": (
        "u'' = 2 u^3 - 2 u", ["u(-inf) = -1", "u(0) = 0", "u ~ 1 - A exp(-2 x) as x -> inf"],
        {"A": 2}, "tanh(x)", (-6, 6), {},
    ),
    "fixed": (
        "f'' = 2 f - 4 f^3", ["f'(0) = 0", "f ~ A exp(-k x) as x -> inf"],
        {"A": 2, "k": "sqrt(2)", "f(0)": 1}, "1/cosh(sqrt(2) x)", (0, 8), {},
    ),
    "forced": (
        "y'' = 6 y^2", ["y(0) = 1", "y ~ a/x^2 + b/x^3 + c/x^4 as x -> inf"],
        {"a": 1, "b": -2, "c": 3}, "1/(1 + x)^2", (0, 8), {},
    ),
    "gaussian": (
        "u'' + 3 u'/x = -u log(u^2)", ["u'(0) = 0", "u(inf) = 0"],
        {"u(0)": "exp(2)"}, "exp(2 - x^2/2)", (0, 4), {},
    ),
    "stiff": (
        "u''''/10^4 - (1 + 1/10^4) u'' + u = u^2 - exp(-2 x)",
        ["u(0) = 1", "u'(0) = -1", "u(inf) = 0", "u'(inf) = 0"],
        {"u''(0)": 1}, "exp(-x)", (0, 8), {},
    ),
}  # fmt: skip


def problem_of(name):
    equations, conditions, *_ = CASES[name]
    return fc.Problem(equations, conditions, variable="x")


@cache
def proved(name, digits=6):
    *_, parameters, functions, span, values = CASES[name]
    problem = problem_of(name)
    known = Known(problem.model, parameters, functions, span)
    return prove(problem.model, known, digits, None, {x: problem.functional(x) for x in values})


QUICK = ("soliton", "phase", "limit", "irrational", "logarithm")


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in CASES]
)
def test_the_enclosures_hold_the_known_values(name):
    proof, (*_, parameters, _, _, values) = proved(name), CASES[name]
    for text, true in (parameters | values).items():
        assert exact(formula(str(true))) in {**proof.parameters, **proof.values}[text]


def test_the_theorem_states_the_remainder():
    assert "f = A*exp(-x) + O(exp(-3*x))" in str(proved("soliton"))
    assert "u = a*log(x) + b + O(1/x^2)" in str(proved("logarithm"))
    assert (proved("soliton").nodes, proved("phase").nodes) == (0, None)


@pytest.mark.parametrize("name", ["phase", "irrational"])
def test_the_file_gives_the_same_theorem(tmp_path, name):
    replace(proved(name), source=source_of(problem_of(name))).save(tmp_path / "proof.json")
    assert str(fc.verify(tmp_path / "proof.json")) == str(proved(name))


def test_the_theorem_does_not_name_an_amplitude_of_the_block():
    """The rate at which f' falls is the limit of f, which is no parameter of this problem."""
    conditions = ["f(0) = 0", "f'(0) = 1", "f'(inf) = 0"]
    model = fc.Problem(CASES["slope"][0], conditions, variable="x").model
    known = Known(model, {"f''(0)": -1}, "1 - exp(-x)", (0, 8))
    layout = layout_of(model, known, is_formal=True)
    proof = check(model, Writer(layout, known, first_aim(layout, 4)).certificate(), 4)
    assert -1 in proof.parameters["f''(0)"] and "f' = 0 + O(exp(-" in str(proof)
    assert proof.checked.certificate.arcs[0].block.amplitudes and "amplitude" not in str(proof)


def block_of(name):
    return proved(name).checked.certificate.arcs[-1].block


def refused(name, **changes):
    certificate = proved(name).checked.certificate
    [arc] = certificate.arcs
    forged = replace(certificate, arcs=(replace(arc, block=replace(arc.block, **changes)),))
    return refusal(check, problem_of(name).model, forged, 1)


def with_mode(name, exits, **changes):
    """The modes, of which the last exit or the last entry is changed."""
    modes = list(block_of(name).modes)
    k = max(k for k, mode in enumerate(modes) if mode.exits == exits)
    modes[k] = replace(modes[k], **{key: change(modes[k]) for key, change in changes.items()})
    return tuple(modes)


@pytest.mark.parametrize(
    ("name", "exits", "change", "hypothesis"),
    [
        ("soliton", True, lambda w: w / 2**60, "tail-exit"),  # The residual outweighs it at R,
        ("soliton", True, lambda w: w * call("exp", 70 - 10 * VARIABLE), "tail-exit"),  # or later.
        ("soliton", True, lambda w: -w, "shape"),
        ("phase", True, lambda w: number(Fraction(1, 2**80)), "tail-exit"),  # It does not fall.
        ("limit", False, lambda w: w * call("exp", -VARIABLE), "tail-entry"),
        ("limit", False, lambda w: w / 2**200, "landing"),
        ("soliton", True, lambda w: w * 2**90, "tail-exit"),  # The cubic term is too strong.
    ],
)
def test_a_wrong_weight(name, exits, change, hypothesis):
    modes = with_mode(name, exits, weight=lambda mode: change(mode.weight))
    assert refused(name, modes=modes) == hypothesis


def test_an_exit_is_no_entry():
    modes = list(block_of("limit").modes)
    flipped = tuple(replace(mode, exits=not mode.exits) for mode in modes)
    assert refused("limit", modes=flipped) in ("tail-exit", "tail-entry")


def test_the_modes_must_be_independent_and_solve_the_linearised_equations():
    first, second = block_of("soliton").modes
    assert refused("soliton", modes=(first, first)) == "domain"
    slower = (MonomialSum((call("exp", VARIABLE / 64),), ()),)
    assert refused("soliton", modes=(first, replace(second, functions=slower))) == "tail-exit"


def test_a_head_must_cancel_exactly():
    """A frequency that is wrong by 10^-100 gives a phase with no limit."""
    [centre] = block_of("phase").centre
    wrong = call("sin", VARIABLE * (1 + Fraction(1, 10**100))) - call("sin", VARIABLE)
    forged = replace(centre, head=(*centre.head, wrong))
    assert refused("phase", centre=(forged,)) == "tail-exit"


@pytest.mark.parametrize("term", [call("log", UNIT * VARIABLE), 1 / (1 + VARIABLE**100)])
def test_a_term_must_be_a_monomial(term):
    [centre] = block_of("soliton").centre
    assert refused("soliton", centre=(replace(centre, rest=(*centre.rest, term)),)) == "domain"


def test_an_amplitude_of_its_own_cannot_shadow_a_parameter():
    own = {"candidate": (Fraction(3),), "reach": (Fraction(1),)}
    assert refused("soliton", amplitudes=("A",), **own) == "shape"


@pytest.mark.parametrize(
    "stated", ["A exp(-x) (1 + 10^-90)", "A exp(-x) + 10^-90 exp(-4 x)", "A exp(-x) + 10^-90/x"]
)
def test_the_centre_must_have_the_stated_behaviour(stated):
    model = fc.Problem("f'' = f - f^3", ["f'(0) = 0", f"f ~ {stated} as x -> inf"]).model
    assert refusal(check, model, proved("soliton").checked.certificate, 1) == "tail-limit"


def test_the_centre_must_meet_the_conditions_of_a_finite_end():
    equation, certificate = CASES["irrational"][0], proved("irrational").checked.certificate
    model = problem_of("irrational").model
    [zero, one] = (fc.Problem(equation, [f"f(0) = {x}", "f(1) = 1"]).model.left for x in (0, 1))
    met, unmet = (replace(model, left=replace(model.left, values=x.values)) for x in (zero, one))
    assert 1 in check(met, certificate, 1).parameters["k"]
    assert refusal(check, unmet, certificate, 1) == "tail-limit"


def test_a_fixed_parameter_must_equal_its_formula():
    certificate = proved("fixed").checked.certificate
    first, second = certificate.candidate
    moved = replace(certificate, candidate=(first, second + Fraction(1, 10**6)))
    assert refusal(check, problem_of("fixed").model, moved, 1) in ("landing", "reach")
    assert refused("fixed", fixed=()) == "tail-limit"


def test_the_steps_must_arrive_at_the_centre():
    certificate = proved("soliton").checked.certificate
    moved = replace(certificate, candidate=(certificate.candidate[0] + Fraction(1, 10**6),))
    assert refusal(check, problem_of("soliton").model, moved, 1) in ("landing", "reach")


@pytest.mark.parametrize("text", ["integral(u)", "integral(u/x)", "integral(u^2/(1 + x))"])
def test_an_integral_must_converge_absolutely(text):
    quantity = problem_of("phase").functional(text)
    assert refusal(proved("phase").enclose, quantity) == "tail-integral"


def test_a_limit_that_was_not_stated():
    proof, problem = proved("logarithm"), problem_of("logarithm")
    assert 0 in proof.enclose(problem.functional("u'(inf)"))
    assert refusal(proof.enclose, problem.functional("u(inf)")) == "tail-integral"


def test_an_expansion_that_passes_its_allowance_is_declined(monkeypatch):
    monkeypatch.setattr("flintcore.proof.write.formal.end.FORMAL_WORK", 100)
    with pytest.raises(fc.NotProved, match="too many terms"):
        fc.certify("y'' = exp(-x), y(0) = 6, y ~ x - a as x -> inf", digits=4)
