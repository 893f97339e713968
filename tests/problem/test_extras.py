"""Reading what goes beyond a plain real problem, and the rule for names that are also built in."""

import pytest

import flintcore as fc
from flintcore.expressions import graph
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import IMAGINARY, VARIABLE, function, symbol
from flintcore.expressions.model import Behaviour, PointValue, Wave

ZEROS = "y(0) = 0, y(1) = 0"
VALUES = "y(0) = 0, y(1) = 1"


@pytest.mark.parametrize(
    ("text", "extras", "symbols"),
    [
        ("u'' = exp(-x) u, u(0) = 0, u ~ x - a as x -> inf", "behaviours", "a"),
        ("u'' = u, u(0) = 1, u' ~ A exp(-x) as x -> inf", "behaviours", "A"),
        ("u'' = 2i u, u(0) = 1, u(inf) = 0", "complex", ""),
        ("u'' = 1j u, u(0) = 1, u(inf) = 0", "complex", ""),
        ("u'' = I u, u(0) = 1, u(inf) = 0", "complex", ""),
        ("u'' + u'/x = i u, u(0) finite, u(1) = 1", "complex", ""),
        (f"y'' + i x y = E y, {ZEROS}", "complex", "E"),
        (f"y'' = q y, {VALUES}, q = 2 i", "complex", ""),
        (f"y'' = k y, {VALUES}, Im(k) = 0, Re(y'(0)) = 2", "complex", "k"),
        ("u'' + k^2 u = 0, u(0) = 0, u outgoing as x -> inf", "complex waves", "k"),
        (f"y'' + i y = 0, {ZEROS}", "", "i"),
        (f"y'' = -I, {ZEROS}, y'(0) = 1", "", "I"),
        ("f'' + f'/x - f/x^2 = f^3 - f, f ~ i x, f(inf) = 1", "", "i"),
        (f"y'' = i y, {VALUES}, i = 2", "", ""),
        ("i' + i = 1, i(0) = 0, 0 < x < 1", "", ""),
        (f"y'' = delta(x - 1/2), {ZEROS}", "jumps", ""),
        (f"y'' + E y = delta(x - 1/2) y, {ZEROS}", "jumps", "E"),
        (f"y'' = delta(1 - x), {ZEROS}, y'(0) = 1", "", "delta"),
        (f"y'' = gamma(1 + x) y, {VALUES}", "", ""),
        (f"y'' + gamma(1 - y^2) y = 0, {VALUES}, y'(0) = 2", "", "gamma"),
        (f"y'' + Gamma(1/3) y = 0, {ZEROS}", "", ""),
        (f"y'' + EulerGamma y + Catalan = 0, {ZEROS}", "", ""),
        (rf"y'' + \Pi y = 0, {ZEROS}", "", "CapitalPi"),
        (rf"y'' + \[CapitalPi] y = 0, {ZEROS}", "", "CapitalPi"),
        (f"y'' + Pr y' = cr, {VALUES}, y'(0) = 1, y'(1) = 2, 0 < x < 1", "", "Pr cr"),
        (f"((1 + step(x - 1/2)) y')' = y, {VALUES}", "jumps", ""),
        (f"y'' = y, {VALUES}, y'(0.5+) - y'(0.5^-) = 1", "jumps", ""),
        ("y'' = y, y(0+) = 0, y(1-) = 1", "", ""),
        (f"y'' = abs(y), {VALUES}", "switches", ""),
        (f"y'' = y, {VALUES}, y(R) = 1/2, 0 < x < 1", "switches", "R"),
        (f"y'' = u, u^3 + u = y, {VALUES}", "algebraic", ""),
        (f"y'' = integral(y), {VALUES}", "nonlocal", ""),
        ("y'' = y, x y' + y = 1 at x = 0, y(1) = 0", "", ""),
        ("-(x y')' = E y, x y' -> 0 as x -> 0, y(1) = 0", "fluxes", "E"),
        ("-(sqrt(x) y')' = E y, sqrt(x) y' = y at x = 0, y(1) = 0", "fluxes", "E"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no condition can fix")
def test_what_a_text_is_read_as(text, extras, symbols):
    problem = fc.Problem(text, variable="x")
    assert problem.model.extras == set(extras.split())
    assert problem.model.symbols == tuple(symbols.split())


def test_the_ends_hold_behaviours_and_waves():
    model = fc.Problem("u'' = k u, u ingoing as x -> 2, u ~ A/x as x -> inf").model
    assert model.left.waves == (Wave("u", "ingoing"),)
    assert model.right.behaviours == (Behaviour("u", 0, symbol("A") / VARIABLE),)


def test_the_printed_problem_says_what_i_is():
    assert "# i is the imaginary unit" in str(fc.Problem(f"y'' = i y, {VALUES}"))
    assert "# i is a parameter" in str(fc.Problem(f"y'' = i y, {ZEROS}"))


def test_a_modulus_is_kept_only_where_values_are_complex():
    problem, y = fc.Problem(f"y'' = |y|^2, {VALUES}"), function("y")
    assert problem.model.equations == (function("y", 2) - y**2,)
    assert problem.complex_model().equations == (function("y", 2) - graph.part("abs", y) ** 2,)
    assert IMAGINARY**2 is graph.number(-1)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("zeta(3)", 1.2020569031595942),
        (r"\Gamma(1/3)", 2.678938534707747),
        ("GAMMA(1/3)", 2.678938534707747),
        ("EulerGamma", 0.5772156649015329),
        ("Catalan", 0.915965594177219),
        ("BesselJ[1, 2]", 0.5767248077568734),
        ("besselk(0, 1)", 0.42102443824070834),
        ("AiryAi[0]", 0.3550280538878172),
        ("ExpIntegralE[1, 1]", 0.21938393439552029),
        ("ProductLog[1]", 0.5671432904097838),
    ],
)
def test_special_values(text, value):
    [equation] = fc.Problem(f"y'' = {text}", VALUES).model.equations
    [ball] = evaluate([function("y", 2) - equation], BALLS, {})
    assert float(ball) == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize("term", ["eta(3)", "K(1/2)", "J_0(2 x)", "gamma(y)", "besselj(x, 1)"])
def test_a_function_that_is_not_known_is_no_product(term):
    with pytest.raises(fc.InputError):
        fc.Problem(f"y'' + {term} y = 0", ZEROS)


@pytest.mark.parametrize("label", ["E", "a", "y'(0)", "2 E"])
def test_an_integral_cannot_take_the_name_of_another_quantity(label):
    with pytest.raises(fc.InputError, match="cannot name an integral"):
        fc.Problem(f"y'' + a E y = 0, {ZEROS}, a = 1", integrals={label: "y^2"})


def test_a_raised_order_before_any_place_is_a_derivative():
    problem = fc.Problem(f"y'' = y, {VALUES}")
    for place in ("1/2", "1 - 1/2"):
        [(_, term)] = problem.functional(f"y^(2)({place})").terms
        assert term == PointValue("y", 2, graph.ONE / 2)


def test_numbered_rows_of_latex():
    pasted = (
        r"\begin{align*} u'' &= 4 u \quad \ldots \quad (1) \\ v'' &= v - u \ldots (2) \end{align*}"
    )
    conditions = "u(0) = 1, v(0) = 0, u(inf) = 0, v(inf) = 0"
    assert fc.Problem(pasted, conditions) == fc.Problem("u'' = 4 u, v'' = v - u", conditions)


def test_a_derivative_by_a_constant_is_a_term_of_its_own():
    problem = fc.Problem("y y'' = 1 + y'^2, y(-h) = 1, y(h) = 1, h = 1/2")
    [(_, term)] = problem.functional("diff(h y'(h), h)", derivatives=True).derivatives
    assert term.constant == "h"
    assert term.quantity.formula is symbol("h") * symbol("y'(h)")
    assert term.quantity.terms == (("y'(h)", PointValue("y", 1, symbol("h"))),)
    with pytest.raises(fc.Unsupported, match="derivative by a constant"):
        problem.functional("diff(y(0), h)")


def test_constants_stay_symbols_in_ends_limits_and_exponents():
    problem = fc.Problem("y'' = y^n - b^n, y(2 a) = 1, y(inf) = b, n = 3, a = 1, b = c/2, c = 1")
    model = problem.symbolic_model(["n", "a", "c"], in_places=True)
    assert model.left.place is 2 * symbol("a")
    assert model.right.limits[0].value is symbol("c") / 2
    assert function("y") ** symbol("n") in graph.walk(model.equations)


def test_a_problem_about_another_knows_its_names_and_domain():
    base = fc.Problem("y'' + 2 y'/x + y^n = 0, y(0) = 1, y'(0) = 0, y(R) = 0, n = 3")
    modes = fc.Problem("g'' + (n y' + E) g = 0", "g'(0) = 0, g(R) finite", about=base)
    model = modes.model
    assert (model.functions, model.symbols, model.about) == (("g",), ("E",), base.model)
    assert model.right.place is symbol("R") and function("y", 1) in model.equations[0].leaves
    assert modes.with_constants(n=2).model.about == base.with_constants(n=2).model
    with pytest.raises(fc.InputError, match="belongs to the solution"):
        fc.Problem("g'' = n g", "g(0) = 1, g(R) = 0", constants={"n": 2}, about=base)
