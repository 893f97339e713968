import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest
from flint import arb
from matplotlib.mathtext import MathTextParser

import flintcore as fc
from flintcore.expressions import graph
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.printing import html_table, to_latex, to_text
from flintcore.problem.builtin import catalogue_names
from flintcore.support.latex import latex_name
from flintcore.support.runtime import working_precision

ON_OTHER_DOMAINS = {
    "bratu": ("0 < x < 1", ()),
    "troesch": ("0 < x < 1", ()),
    "lane-emden": ("0 < x < R", ("R",)),
    "nagumo": ("-inf < x < inf", ("c",)),
}
PROMISED = {
    *("vortex", "oscillator", "skyrmion", "polchinski", "wegner-houghton", "nielsen-olesen"),
    *("monopole", "blasius", "falkner-skan", "thomas-fermi", "townes", "bounce"),
}


def test_the_catalogue_holds_the_reference_problems(cases):
    assert set(catalogue_names()) >= PROMISED
    references = {case.problem for case in cases.values()}
    equations = {problem.model.equations for problem in references}
    for name in PROMISED | {"kink"}:
        entry = fc.catalogue(name)
        # The reference problems state a limit where the two fixed points state their growth.
        assert entry.model.equations in equations if entry.model.extras else entry in references


@pytest.mark.parametrize("name", ON_OTHER_DOMAINS)
def test_the_entries_on_other_domains(name):
    problem = fc.catalogue(name)
    assert (
        str(problem).split("\n")[0].split("for ")[1],
        problem.model.symbols,
    ) == ON_OTHER_DOMAINS[name]
    assert problem.warnings == problem.notes == ()


def test_catalogue_names_and_constants(cases):
    assert fc.catalogue("Vortex", n=3) == cases["vortex n=3"].problem != fc.catalogue("vortex")
    assert fc.catalogue("Thomas_Fermi") == fc.catalogue("thomas-fermi")
    with pytest.raises(fc.InputError, match="did you mean 'blasius'"):
        fc.catalogue("blasuis")
    with pytest.raises(fc.InputError, match="has no"):
        fc.catalogue("../entries/vortex")
    with pytest.raises(fc.UnknownSymbol, match="did you mean 'beta'"):
        fc.catalogue("oscillator", bta=2)


def test_the_whole_catalogue_and_constants_by_keyword():
    entries = fc.catalogue()
    assert list(entries) == catalogue_names() and "winding number n (n = 1)" in repr(entries)
    assert entries["vortex"].with_constants(n=2) == fc.catalogue("vortex", n=2)
    assert entries["vortex"].with_constants(constants={"n": 2}) == fc.catalogue("vortex", n=2)


def test_problems_are_immutable_values(case):
    problem = case.problem
    copy = pickle.loads(pickle.dumps(problem))
    assert copy == problem and hash(copy) == hash(problem) and str(copy) == str(problem)
    assert eval(repr(problem), {"Problem": fc.Problem}) == problem
    with pytest.raises(AttributeError):
        problem.variable = "q"
    with pytest.raises(TypeError):
        problem.constants["n"] = 2


def test_roles_are_inferred_as_the_reference_states_them(case):
    statements = case.conditions + case.equations
    assert (
        fc.Problem(statements, constants=case.constants, integrals=case.integrals) == case.problem
    )


def test_constants_may_stay_symbols_and_depend_on_each_other():
    problem = fc.Problem("f'' = b x f", "f(0) = 1", constants={"a": 2, "b": "a^2"})
    f, x = graph.function("f"), graph.VARIABLE
    assert problem.with_constants({"a": 3}).model.system.equations == (
        graph.function("f", 2) - 9 * x * f,
    )
    system = problem.symbolic_model(["a"]).system
    assert system.symbols == ("a",)
    assert system.equations == (graph.function("f", 2) - graph.symbol("a") ** 2 * x * f,)
    assert problem.constants == {"a": 2, "b": "a^2"}


def random_expression(rng, depth):
    if not depth:
        leaves = [
            graph.VARIABLE,
            graph.PI,
            graph.symbol("beta"),
            graph.function("f", rng.randrange(2)),
        ]
        return rng.choice([*leaves, graph.number(Fraction(rng.randint(1, 9), rng.randint(1, 4)))])
    a, b = (random_expression(rng, rng.randrange(depth)) for _ in range(2))
    positive, exponent = 1 + a * a, Fraction(rng.randint(-5, 5), rng.randint(1, 3))
    options = [
        a + b,
        a - b,
        -a * b,
        b / positive,
        positive**exponent,
        positive ** graph.call("cos", b),
    ]
    return rng.choice([*options, graph.call(rng.choice(["sin", "exp", "tanh"]), a)])


@pytest.mark.parametrize("write", [to_text, to_latex])
def test_what_is_printed_reads_back_with_the_same_value(write):
    rng = random.Random(5)
    for _ in range(150):
        expr = random_expression(rng, 4)
        text = write(expr, "x")
        equation = fc.Problem(f"f'' = {text}", "f(0) = 1", variable="x").model.system.equations[0]
        difference = graph.function("f", 2) - equation - expr
        with working_precision(200):
            leaves = {leaf: arb(rng.uniform(0.2, 1)) for leaf in difference.leaves}
            (value,) = evaluate([difference], BALLS, leaves)
            assert value.contains(0) and value.is_finite(), text


def test_latex_is_well_formed(case):
    system = case.problem.model.system
    for formula in (to_latex(system.equations[0], system.variable), *map(latex_name, case.expect)):
        assert MathTextParser("path").parse(f"${formula}$").width > 0
    shown = case.problem._repr_latex_()
    assert shown.count("{") == shown.count("}") and r"(\infty) = " in shown


def test_users_text_stays_text_in_notebooks():
    name = r"$}\input{x}<b>"
    shown = fc.Problem("f'' = f", "f(0) = 1", integrals={name: "f"})._repr_latex_()
    assert r"\text{\$\}\textbackslash{}input\{x\}<b>}" in shown
    assert "<b>" not in html_table([name], [[name]], name)


@pytest.mark.slow
def test_threads_read_problems_at_once(cases):
    texts = [(f"f'' + {n} f'/r = (f^2)'/{n + 1}", f"f(0) = {n}") for n in range(300)]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda pair: fc.Problem(*pair), texts))
    assert together == [fc.Problem(*pair) for pair in texts]


@pytest.mark.parametrize(
    ("equation", "variable", "symbols"),
    [
        ("y'' + P y = 0", "x", ("P",)),
        ("y'' - y = s (y' - y)", "x", ("s",)),
        ("y'' + R (y' + t y) = 0", "t", ("R",)),
        ("y'' + s y^3 = 0", "s", ()),
        ("y'' + s y = 1", "s", ()),
        ("y'' + y'/s + y = 0", "s", ()),
        ("y'' + (E - s) y = 0", "s", ("E",)),
        ("y'' + x y = 0", "x", ()),
    ],
)
def test_the_only_free_name_of_a_homogeneous_problem_is_its_eigenvalue(equation, variable, symbols):
    model = fc.Problem(equation, "y(0) = 0, y(1) = 0").model
    assert (model.variable, model.symbols) == (variable, symbols)


def test_e_as_a_place_is_eulers_number():
    typed = fc.Problem("x^2 y'' + e^x y = 0", "y(1) = e, y(e^2) = 0")
    assert (
        typed.model == fc.Problem("x^2 y'' + exp(x) y = 0", "y(1) = exp(1), y(exp(1)^2) = 0").model
    )
    assert fc.Problem("y'' + e y = 0", "y(0) = 1, y'(0) = 0, y(e) = 0").model.symbols == ("e",)
