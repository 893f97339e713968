"""`certify` from the problem's text to the theorem."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import FrozenInstanceError
from fractions import Fraction
from functools import partial
from multiprocessing import get_context

import pytest
from flint import ctx

import flintcore as fc
from flintcore.api.certifying import certify_solution

EVEN, ODD = ["f(0) = 1", "f'(0) = 0", "f(inf) = 0"], ["f(0) = 0", "f'(0) = 1", "f(inf) = 0"]
WALL = ["f(0) = 0", "f'(0) = 0", "f'(inf) = 1"]
LINE = ["f(-inf) = 0", "f(inf) = 0"]
QUICK = {"vortex n=1", "double well", "Nielsen-Olesen vortex", "Townes soliton, one node"}


def problem(equations, conditions):
    return fc.Problem(equations, conditions, variable="r")


def assert_matches(case, proved, digits):
    assert proved.kind == "proved"
    for name, bounds in proved.parameters.items():
        assert isinstance(bounds, fc.Enclosure)
        assert (bounds.upper - bounds.lower) * 10**digits <= abs(bounds.value)
        slack = case.tolerance(name)
        assert bounds.lower - slack <= case.value(name) <= bounds.upper + slack


@pytest.mark.parametrize("name", sorted(QUICK))
def test_some_reference_cases(cases, name):
    case = cases[name]
    assert_matches(case, fc.certify(case.problem, nodes=case.nodes), 30)


@pytest.mark.parametrize("name", ["'t Hooft-Polyakov monopole", "skyrmion"])
@pytest.mark.slow
def test_the_energies_of_the_paper(cases, name):
    case = cases[name]
    bounds = fc.certify(case.problem, digits=20).proof.values["energy"]
    assert (bounds.upper - bounds.lower) * 10**20 <= bounds.lower
    assert abs(bounds.value - case.value("energy")) <= case.tolerance("energy") + Fraction(
        1, 10**18
    )


@pytest.mark.slow
def test_the_mass_of_a_self_gravitating_soliton():
    """Bartnik and McKinnon's first has b = 0.453716 and M = 0.828647."""
    rate = "(1 - 2 m/r) w'^2 + (1 - w^2)^2/(2 r^2)"
    field = "r^2 (1 - 2 m/r) w'' + (2 m - (1 - w^2)^2/r) w' + w (1 - w^2) = 0"
    stated = problem([f"m' = {rate}", field], ["m(0) = 0", "w ~ 1 - b r^2", "w(inf) = -1"])
    proved = fc.certify(stated, digits=8, values=["m(inf)"])
    assert float(proved["b"]) == pytest.approx(0.453716, abs=1e-6)
    assert float(proved["m(inf)"]) == pytest.approx(0.828647, abs=1e-6)


@pytest.mark.slow
def test_every_reference_case(case):
    try:
        proved = fc.certify(case.problem, nodes=case.nodes)
    except fc.NotProved as refusal:
        assert case.name == "Wegner-Houghton fixed point" and "tail-limit" in refusal.reason
        assert refusal.estimate.proof is None
    else:
        assert_matches(case, proved, 30)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vortex n=1", "anharmonic oscillator", "Blasius"])
def test_enclosures_at_different_digits_overlap(cases, name):
    found = []
    for digits in (1, 17, 100, 200):
        proved = fc.certify(cases[name].problem, digits=digits)
        assert_matches(cases[name], proved, digits)
        found += proved.parameters.values()
    assert max(x.lower for x in found) <= min(x.upper for x in found)


@pytest.mark.slow
def test_hundreds_of_digits(case):
    if not case.proof:
        pytest.skip("no proof is promised")
    assert_matches(case, fc.certify(case.problem, digits=300, nodes=case.nodes), 300)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["magnetic skyrmion", "skyrmion", "Thomas-Fermi"])
def test_tails_of_functions_that_are_no_polynomials_keep_their_digits(cases, name):
    assert_matches(cases[name], fc.certify(cases[name].problem, digits=60), 60)


EXACT = [
    ("f'' + 2 f - 2 f^3 = 0", ["f(0) = 0", "f(inf) = 1"], 0, 1),
    ("f'' + (E - r^2) f = 0", ODD, 3, 15),
    ("f'' + (E + 1 - r^2) f = 0", EVEN, 0, 0),
    ("f'' + (2 E + 2/r) f = 0", ["f ~ r", "f(inf) = 0"], 1, Fraction(-1, 8)),
    ("f'' + (2 E + 2/r - 6/r^2) f = 0", ["f ~ r^3", "f(inf) = 0"], 0, Fraction(-1, 18)),
    ("f'' + (E + 12/cosh(r)^2) f = 0", EVEN, 1, -1),
    ("f'' + 2 r f' + E f = 0", EVEN, 0, 2),
    ("f'' + sin(f) = 0", ["f(0) = 0", "f(inf) = pi"], 0, 2),
    ("f''' + f f'' - f'^2 = 0", ["f(0) = 0", "f'(0) = 1", "f'(inf) = 0"], 0, -1),
    ("f'' = r f' + (1 + 2/(1 + r)^2 - 1/(1 + r)) f", ["f(0) = 1", "f(inf) = 0"], 0, -1),
    ("f'' = 6 f^2", ["f(0) = 1", "f(inf) = 0"], 0, -2),
]


@pytest.mark.parametrize(
    "digits", [1, pytest.param(2, marks=pytest.mark.slow), pytest.param(40, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(("equation", "conditions", "nodes", "value"), EXACT)
def test_exact_values_lie_inside(equation, conditions, nodes, value, digits):
    proved = fc.certify(problem(equation, conditions), digits=digits, nodes=nodes)
    [bounds] = proved.parameters.values()
    assert value in bounds
    assert (bounds.upper - bounds.lower) * 10**digits <= (abs(value) or 1)
    assert proved.proof.nodes == nodes
    assert proved.proof.level == (nodes if "E" in equation else None)


@pytest.mark.slow
@pytest.mark.parametrize(
    "potential",
    [
        "-10 exp(-r)",
        "-10 exp(-r^2)",
        "6 tanh(r)^2",
        "-4 exp(-r/10)/r",
        "25 (1 - exp(2 - r))^2",
        "-8 r exp(-r)",
        "-5/(1 + exp(2 (r - 3)))",
        "-5/(1 + r^2)",
        "r - 1/r",
        "cosh(r)",
    ],
)
def test_potentials(potential):
    stated = problem(f"f'' = ({potential} - E) f", ["f ~ r", "f(inf) = 0"])
    proved = fc.certify(stated, digits=20)
    assert proved.proof.level == 0
    assert fc.solve(stated, digits=40).parameters["E"].value in proved.parameters["E"]


BOUND, SOLITON = ["f ~ r", "f(inf) = 0"], ["f'(0) = 0", "f(inf) = 0"]
SHEET = ["f(0) = 0", "f'(0) = 1", "f'(inf) = 0"]
FURTHER = {
    "Painleve II": ("f'' = r f + 2 f^3", ["f(0) = 0.367", "f(inf) = 0"], 0),
    "Airy": ("f'' = (r - E) f", BOUND, 2),
    "Cornell": ("f'' = (2/r^2 + r - 1/r - E) f", ["f ~ r^2", "f(inf) = 0"], 1),
    "Hulthen": ("f'' = (-4/(exp(r) - 1) - E) f", BOUND, 0),
    "high level": ("f'' = (r^2 - E) f", EVEN, 10),
    "stiff well": ("f'' = (10^12 r^4 - E) f", EVEN, 0),
    "Q-ball": ("f'' + 2 f'/r = 0.36 f - 2 f^3 + 3 f^5/2", SOLITON, 0),
    "tall soliton": ("f'' + f'/r - f + f^3/10^20 = 0", SOLITON, 0),
    "global monopole": ("f'' + 2 f'/r - 2 f/r^2 + f - f^3 = 0", ["f(0) = 0", "f(inf) = 1"], 0),
    "wide vortex": ("f'' + f'/r - f/r^2 + (f - f^3)/10^10 = 0", ["f(0) = 0", "f(inf) = 1"], 0),
    "irrational limit": ("f'' + f'/r - f/r^2 + 2 f = f^3", ["f(0) = 0", "f(inf) = sqrt(2)"], 0),
    "Sakiadis": ("f''' + f f''/2 = 0", SHEET, 0),
    "Homann": ("f''' + 2 f f'' + 1 - f'^2 = 0", WALL, 0),
    "von Karman": (
        ["f''' + 2 f f'' - f'^2 + g^2 = 0", "g'' + 2 f g' - 2 f' g = 0"],
        ["f(0) = 0", "f'(0) = 0", "g(0) = 1", "f'(inf) = 0", "g(inf) = 0"],
        0,
    ),
    "charged rod": ("f'' + f'/r = sinh(f)", ["f'(1) = -4", "f(inf) = 0"], 0),
    "Kidder": ("f'' + 2 r f'/sqrt(1 - f/2) = 0", ["f(0) = 1", "f(inf) = 0"], 0),
    "meniscus": ("f''/(1 + f'^2)^(3/2) = f", ["f'(0) = -1", "f(inf) = 0"], 0),
    "irrational power": ("f'' + f'/r = (2 f + f^3)/r^2", ["f(1) = 1", "f(inf) = 0"], 0),
    "slow power": ("f'' + 2 f'/r + E f/(1 + r^2)^2 = 0", EVEN, 0),
    "Schrodinger-Newton": (
        ["f'' + 2 f'/r = -g f", "g'' + 2 g'/r = -f^2"],
        ["f'(0) = 0", "g'(0) = 0", "f(inf) = 0", "g(inf) = -1"],
        0,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FURTHER)
def test_problems_from_other_fields(name):
    equations, conditions, nodes = FURTHER[name]
    proved = fc.certify(problem(equations, conditions), digits=20, nodes=nodes)
    for parameter, finer in proved.refined(28).parameters.items():
        assert finer.value in proved.parameters[parameter]


@pytest.mark.parametrize(
    ("equations", "conditions", "nodes", "name", "value"),
    [
        ("-((1 - r^2) f')' = E f", ["f(-1) finite", "f(1) finite"], 5, "E", 30),
        ("-f'' + 9 (exp(-2 r) - 2 exp(-r)) f = E f", LINE, 2, "E", Fraction(-1, 4)),
        ("-f''/2 - f/(10^6 r) = E f", ["f(0) = 0", "f(inf) = 0"], 0, "E", Fraction(-1, 2 * 10**12)),
        ("f'''' = pi^4 E f", ["f(0) = 0", "f''(0) = 0", "f(1) = 0", "f''(1) = 0"], 1, "E", 16),
        ("-f'' + tan(r)^2 f = (E + sqrt(5)/2) f", ["f(-pi/2) = 0", "f(pi/2) = 0"], 0, "E", 0.5),
        ("f'' = sin(f)", ["f(-inf) = 0", "f(inf) = 2 pi", "f(0) = pi"], None, "f'(0)", 2),
        ("f'' = f f'", ["f(-inf) = 1", "f(inf) = -1", "f(0) = 0"], None, "f'(0)", Fraction(-1, 2)),
        ("-f'' + r^2 f + f^3 - exp(-r^2) f = m f", [*LINE, "integral(f^2) = sqrt(pi)"], 0, "m", 1),
    ],
)
def test_exact_values_on_other_domains(equations, conditions, nodes, name, value):
    assert value in fc.certify(problem(equations, conditions), digits=8, nodes=nodes)[name]


def test_the_index_of_a_level_at_an_irrational_exponent():
    """E = 4 n + 2 + sqrt(5)."""
    stated = problem("-f'' + (1/r^2 + r^2) f = E f", ["f(0) = 0", "f(inf) = 0"])
    proved = fc.certify(stated, digits=8, nodes=2)
    assert (proved["E"].lower - 10) ** 2 < 5 < (proved["E"].upper - 10) ** 2
    assert proved.proof.level == 2
    assert "fastest decaying solution as r -> 0" in " ".join(str(proved.proof).split())


@pytest.mark.parametrize(
    ("equations", "conditions"),
    [
        (["f' = u", "u' = v", "v' = -f v - (1 - u^2)/2"], ["f(0) = 0", "u(0) = 0", "u(inf) = 1"]),
        (["f' = (1 - a) f/r", "a' = r (1 - f^2)/2"], ["f ~ k r", "a(0) = 0", "f(inf) = 1"]),
        (
            ["f'' + 2 f'/r = u f", "u'' + 2 u'/r = f^2"],
            ["f(0) = 1", "f'(0) = 0", "u'(0) = 0", "f(inf) = 0"],
        ),
    ],
    ids=["Falkner-Skan", "Bogomolny", "Schrodinger-Newton"],
)
@pytest.mark.slow
def test_systems_agree_with_their_estimates(equations, conditions):
    estimated = fc.solve(problem(equations, conditions), digits=16)
    for name, bounds in fc.certify(estimated, digits=10).parameters.items():
        assert estimated[name].value in bounds


@pytest.mark.slow
def test_the_fastest_of_a_family_is_proved():
    """Hartree's solution. Every f''(0) a little lower also has the limit, but like a power."""
    proved = fc.certify(problem("f''' + f f'' - (1 - f'^2)/10 = 0", WALL), digits=10)
    assert abs(proved.parameters["f''(0)"].value - Fraction("0.319269760")) < 1e-9
    assert proved.proof.approach[0][0] < -1


@pytest.mark.parametrize(
    ("equation", "conditions"),
    [
        ("f'' + f^3 + f = 0", ["f(0) = 1", "f(inf) = 0"]),
        ("f'' + f'/r - f - f^3 = 0", ["f'(0) = 0", "f(inf) = 0"]),
        ("f''' + f f'' - (1 - f'^2)/2 = 0", WALL),
        ("f'' + (2 f - 2 f^3) (1 - (r/10^6)^40) = 0", ["f(0) = 0", "f(inf) = 1"]),
        ("f'' + (E - r^2 + r^2 (r/10^6)^40) f = 0", EVEN),
    ],
)
@pytest.mark.slow
def test_nothing_is_proved_where_nothing_is_true(equation, conditions):
    with pytest.raises((fc.NotProved, fc.NoSolution, fc.LimitReached)):
        fc.certify(problem(equation, conditions), digits=10)


def test_a_refusal_names_the_hypothesis_and_carries_the_estimate():
    stated = problem("f'' = f + 10^-80 f tan(r)", ["f'(0) = 1", "f(inf) = 0"])
    with pytest.raises(fc.NotProved, match="hypothesis domain") as caught:
        fc.certify(stated, digits=8)
    refusal = pickle.loads(pickle.dumps(caught.value))
    assert refusal.exit_status == 4 and refusal.estimate.proof is None
    assert isinstance(refusal.estimate.parameters["f(0)"], fc.Estimate)
    assert refusal.estimate.digits == 8


@pytest.mark.parametrize(
    ("equation", "conditions", "hypothesis"),
    [
        ("f'' = f + 10^-80 f tan(r)", ["f(0) = 1", "f(inf) = 0"], "domain"),
        ("f'' = 2 f^3 - r f", ["f(0) = 0", "f'(inf) = 0"], "tail-drift"),
    ],
)
def test_a_tail_outside_the_classes_is_refused_before_any_step(equation, conditions, hypothesis):
    stages = set()
    with pytest.raises(fc.NotProved, match=f"hypothesis {hypothesis}"):
        fc.certify(problem(equation, conditions), digits=4, progress=lambda x: stages.add(x.stage))
    assert "following the solution" not in stages


def test_the_statement_prints_the_conditions_that_were_checked():
    kink = fc.certify(problem("f'' + 2 f - 2 f^3 = 0", ["f ~ k r", "f(inf) = 1"]), digits=1)
    assert "\n    f = k*r + o(r)\n" in str(kink.proof) and "wherever" not in str(kink.proof)
    robin = fc.certify(problem("f'' = f", ["f'(1) = f(1) - 4", "f(inf) = 0"]), digits=1)
    assert "as r -> 1,\n    f' - f = -4\n" in str(robin.proof)


@pytest.mark.parametrize("factor", ["1/(r - 3)", "tan(1 + r)"])
def test_a_factor_that_cancels_limits_the_claim(factor):
    stated = problem(f"f'' {factor} = f {factor}", ["f(0) = 1", "f(inf) = 0"])
    assert "wherever the equations are defined" in str(fc.certify(stated, digits=1).proof)


def test_a_start_that_scales_with_the_eigenvalue_gives_no_level():
    """E = 3 does not meet these conditions, so E = 7 is not the second that does."""
    stated = problem("f'' = (r^2 - E) f", ["f(0) = 0", "f'(0) = sqrt(E - 4)", "f(inf) = 0"])
    proof = fc.certify(stated, digits=1, near=7).proof
    assert 7 in proof.parameters["E"] and (proof.nodes, proof.level) == (1, None)


def test_a_miscounted_solution_is_refused():
    found = fc.solve(problem("f'' + (E - r^2) f = 0", EVEN), digits=5)
    with pytest.raises(fc.NotProved, match="hypothesis nodes"):
        certify_solution(found, nodes=1)


def test_the_result():
    stages, before = set(), (ctx.prec, ctx.cap)
    proved = fc.certify(fc.catalogue("townes"), digits=8, progress=lambda x: stages.add(x.stage))
    assert (ctx.prec, ctx.cap) == before and "checking the proof" in stages
    assert proved.digits == 8 and isinstance(proved.profile["f"](1), fc.Estimate)
    assert pickle.loads(pickle.dumps(proved)).proof == proved.proof
    with pytest.raises(FrozenInstanceError):
        proved.proof.nodes = 3
    statement = " ".join(str(proved.proof).split())
    assert f"f(0) in {proved.parameters['f(0)']}" in statement
    assert "f never crosses its limit. Uniqueness is not claimed." in statement
    assert certify_solution(proved, digits=12).parameters["f(0)"].value in proved.parameters["f(0)"]


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, partial(ProcessPoolExecutor, mp_context=get_context("spawn"))]
)
def test_workers_give_the_same_proof(pool):
    with pool(2) as executor:
        parallel = fc.certify(fc.catalogue("blasius"), digits=8, executor=executor)
    assert parallel.proof == fc.certify(fc.catalogue("blasius"), digits=8).proof


def test_a_mode_that_grows_fast_costs_no_extra_digits():
    """The solution is f = exp(-r) and g = exp(-2 r), while an error in g grows as exp(12 r)."""
    equations = ["f'' = f", "g'' = 144 g - 140 f^2"]
    conditions = ["f(0) = 1", "g(0) = 1", "f(inf) = 0", "g(inf) = 0"]
    proof = fc.certify(fc.Problem(equations, conditions, variable="r"), digits=6).proof
    assert -1 in proof.parameters["f'(0)"] and -2 in proof.parameters["g'(0)"]
    assert proof.bits < 300
