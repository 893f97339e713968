"""Wrong, ambiguous and oversized input gets an error of the right kind that names the remedy."""

import re

import pytest
import sympy as sp

import flintcore as fc
from flintcore.support import limits

ENDS = ["f(0) = 0", "f(inf) = 1"]


def refusal(kind, *arguments, **options):
    with pytest.raises(fc.FlintcoreError) as caught:
        fc.Problem(*arguments, **options)
    assert type(caught.value) is kind, caught.value
    return str(caught.value)


def pointed_at(message):
    *_, line, carets = message.split("\n")
    return line.ljust(len(carets))[carets.index("^") : len(carets)]


@pytest.mark.parametrize(
    ("text", "place", "column"),
    [
        ("f'' + * f = 0", "*", 7),
        ("f'' + + f = 0", "+", 7),
        ("f'' + (1 - f = 0", "(", 7),
        ("f'' + 1 - f) = 0", ")", 12),
        ("f'' + (1 - f] = 0", "]", 13),
        ("f'' + f^ = 0", "=", 10),
        ("f'' + f =", " ", 10),
        ("f'' + f @ 2", "@", 9),
        ("f'' + sin() = 0", ")", 11),
        ("f'' = f = 0", "=", 9),
        ("f″ − β² ? f", "?", 9),
        ("f'' + \\sinn f", "\\sinn", 7),
        ("f'' + 1.2.3 f", ".3", 10),
        ("f'' + " + "f + " * 100 + "/ f", "/", 407),
    ],
)
def test_a_syntax_error_points_at_its_place(text, place, column):
    message = refusal(fc.ParseError, text, ENDS)
    assert pointed_at(message) == place
    assert f"column {column}:" in message and len(message) < 300


def test_the_statement_and_the_line_are_named():
    assert refusal(fc.ParseError, "f'' = f", ["f(0) = 1", "f(inf) = *"]).startswith("condition 2,")
    assert "line 2, column 5" in refusal(fc.ParseError, "f'' =\n  f ! 2", ENDS)


@pytest.mark.parametrize(
    "term",
    [
        *("1/2x", "f/2x^2", "1/2(1 - f)", "1/(1 - f)(1 + f)", "f'/x(1 + x)", "0,5 f", "1,000 f"),
        *("xf", "kx f", "Ef", "ff'", "xf'", "sinf", "betax f", "2 3 f", "f'2", "(1 - f)2"),
        *("f3", "1/x2", "sin2f", "f^1/2", "x^-1/2", "(x f')'(x)", "f^3  (2.1)"),
        *("sin f f'", "sin f^2", "sin f/2", "sin^-1(f)", "sin^(-1)(f)", "e^2x", "e^-2x"),
        *(
            "f(x - 1)",
            "f(2x)",
            "f(0)",
            "f(-x)",
            "d/dx f f",
            "(2E-1) E f",
            "(2E+2/x) f",
            "e^f + e",
            "E^x",
        ),
    ],
)
def test_ambiguous_forms_are_never_guessed(term):
    assert "ambiguous" in refusal(fc.ParseError, f"f'' + x + {term} = 0", ENDS)


@pytest.mark.parametrize(
    "leading",
    ["f ~ kr", "f ~ pi + kr", "f ~ 1 - dr^2", "f ~ c1r", "f = kr + O(r^3)", "f ~ k r + d_2r^3"],
)
@pytest.mark.parametrize("equation", ["f'' + f'/r = f", "f'' = f"])
def test_a_product_without_its_sign(equation, leading):
    assert re.search(r"ambiguous.*\*r", refusal(fc.ParseError, equation, [leading, "f -> 0"]))


@pytest.mark.parametrize(
    ("kind", "equations", "conditions", "words"),
    [
        (fc.UnknownSymbol, "f'' = sine(f)", ENDS, "did you mean 'sin"),
        (fc.UnknownSymbol, "f'' = LegendreP[2, x] f", ENDS, "unknown function 'LegendreP'"),
        (fc.UnknownSymbol, "f'' = V(x) f + x", ENDS, "'V' is no function"),
        (fc.UnknownSymbol, "f'' = f", ["g(0) = 1"], "'g' is no function"),
        (fc.UnknownSymbol, "phi'' = phi", ["phi(0) = 1", "Phi'(inf) = 0"], "did you mean 'phi'"),
        (fc.UnknownSymbol, "f'' = f", ["g ~ k x"], "'g' is no function"),
        (fc.UnknownSymbol, "f'' + f'/r = x f", ENDS, "'r' or 'x' is the variable"),
        (fc.UnknownSymbol, "f'' = g f", ENDS, "whether 'g' is the variable"),
        (fc.Unsupported, "f'' = x f", ["f(x^2) = 0"], "must be a constant"),
        (fc.InputError, "f'' = f", ["f(sqrt(3 - pi)) = 0"], "not real"),
        (fc.ConditionError, "f'' = f", ["f(1) = 0", "f(sin(1)^2 + cos(1)^2) = 0"], "told apart"),
        (fc.Unsupported, "f'' = f", [*ENDS, "f(1) finite"], "inside the domain"),
        (fc.Unsupported, "f'' = f", [*ENDS, "integral(f, x, 0, 1) = 1"], "whole domain"),
        (fc.ConditionError, "f'' = x f", [*ENDS, "f(1) = x f(2)"], "one number"),
        (fc.ConditionError, "f'' = f, 1 < x < 0", ENDS, "empty"),
        (fc.Unsupported, "f'' = f", ["f(inf) = inf"], "derivative"),
        (fc.Unsupported, "f'' = f", ["f(inf)^2 = 1"], "limit or the behaviour"),
        (fc.Unsupported, "f'' = f", ["f(0) = f(inf)"], "stand alone"),
        (fc.Unsupported, "f'' = f", ["f^2 ~ k x"], "one function on the left"),
        (fc.Unsupported, "f'' = f", ["f = O(exp(-x)) as x -> inf"], "limit or the behaviour"),
        (fc.Unsupported, "f'' = f", ["f(inf) = 1 + O(1/x)"], "limit or the behaviour"),
        (fc.Unsupported, "f'' = f", ["f = x^2 + O(x)"], "lower powers"),
        (fc.Unsupported, "f'' = f", ["f = sin(x) + O(x^4)"], "lower powers"),
        (fc.Unsupported, "f'' = f", ["f = x + O(x^2) - O(x^3)"], "one remainder"),
        (fc.Unsupported, "f'' = f", ["f(0) = k", "k > 0"], "only state the domain"),
        (fc.Unsupported, "f'' = f", ["f(0) = 1", "f'(0) < 0"], "only state the domain"),
        (fc.ConditionError, "f'' = f, 0 < x < 10", ENDS, "inf is outside"),
        (fc.ConditionError, "f'' = f for x > 1", ENDS, "0 is outside"),
        (fc.UnknownSymbol, "f'' = n^2 f/r^2", ["f ~ k r^n"], "unknown symbol 'n'"),
        (fc.ParseError, "f'' = f + ...", ENDS, "left out"),
        (fc.ParseError, "∇²f = f", ENDS, "Laplacian"),
        (fc.InputError, "f'' = a f, f(0) = 1, a = 1, a = 2", None, "twice"),
        (fc.ConditionError, "f'' = f", ["f(inf) = 0", "f -> 1"], "two limits"),
        (fc.ConditionError, "f'' = f", ["f = 1"], "say where"),
        (fc.ConditionError, "f'' = f", ["1 = 1"], "no function"),
        (fc.ParseError, "f'' + rf' = f", ENDS, "write r*f"),
        (fc.ConditionError, "f'' = f", [], "no conditions"),
        (fc.InputError, "f'' = g'", ENDS, "one equation for each"),
        (fc.InputError, "x^2 = 1", ENDS, "no derivative"),
        (fc.InputError, "f'' = f/0", ENDS, "division by zero"),
        (fc.InputError, "f'' = sqrt(-2) f", ENDS, "not real"),
        (fc.InputError, "df/dx = df/dt", ENDS, "only one"),
        (fc.InputError, [], ENDS, "no equation"),
        (fc.InputError, 3, ENDS, "must be text"),
        (fc.InputError, [None], ENDS, "must be text"),
        (fc.InputError, b"f'' = f", ENDS, "must be text"),
        (fc.ParseError, "", ENDS, "empty"),
        (fc.ParseError, "f'' = \frac{1}{2} f", ENDS, "raw string"),
        (fc.ParseError, "f'' = d^2f/dx", ENDS, "orders"),
        (fc.ParseError, "__import__('os').getcwd()", ENDS, "no meaning"),
    ],
    ids=lambda value: getattr(value, "__name__", None) or str(value)[:30],
)
def test_each_fault_has_its_own_message(kind, equations, conditions, words):
    assert words in refusal(kind, equations, conditions)


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        (fc.UnknownSymbol, {"constants": {"bta": 1}}, "did you mean 'beta'"),
        (fc.UnknownSymbol, {"constants": {"Beta": 1}}, "did you mean 'beta'"),
        (fc.UnknownSymbol, {"constants": {"beta": "two"}}, "unknown symbol 'two'"),
        (fc.UnknownSymbol, {"integrals": {"mass": "bta f"}}, "did you mean 'beta'"),
        (fc.ParseError, {"constants": {"beta": "0,5"}}, "0.5"),
        (fc.InputError, {"constants": {"beta": "a", "a": "beta"}}, "circle"),
        (fc.InputError, {"constants": {"beta": 1, "β": 2}}, "twice"),
        (fc.InputError, {"constants": {"beta": float("nan")}}, "finite"),
        (fc.InputError, {"constants": {"beta": True}}, "not a number"),
        (fc.InputError, {"constants": {"beta": [1]}}, "constant beta"),
        (fc.InputError, {"constants": {"pi": 3}}, "built in"),
        (fc.InputError, {"constants": {"f": 3}}, "derivative"),
        (fc.InputError, {"constants": {"a b": 3}}, "cannot name"),
        (fc.InputError, {"constants": ["beta"]}, "must map"),
        (fc.InputError, {"variable": "f"}, "is the variable"),
        (fc.InputError, {"name": "\x1b[2J"}, "plain text"),
    ],
    ids=str,
)
def test_faults_in_the_other_fields(kind, options, words):
    assert words in refusal(kind, "f'' = beta x f", ENDS, **options)


OVERSIZED = {
    "tower": "2^2^2^2^2^2",
    "exponent": "f^1000000000",
    "negative exponent": "f^-1000000000",
    "power of pi": "pi^1000000000",
    "power of a root": "sqrt(2)^(10^9)",
    "power of a weight": "(10^900 f)^900",
    "powers of powers": "(((1 + f)^100 + 1)^100 + 1)^100",
    "merged powers": "(f^1000)^1000",
    "product of powers": "f^1000 f^1000",
    "huge": "1e999999999",
    "tiny": "1e-999999999",
    "long number": "0." + "7" * 13_000,
    "many long numbers": " + ".join(f"(1 + 1/{n})^2500" for n in range(1000, 1500)),
    "brackets": "(" * 5000 + "f" + ")" * 5000,
    "carets": "f^" * 5000 + "f",
    "calls": "sin " * 4000 + "f",
    "fractions": "\\frac 1 " * 2000 + "f",
    "operators": "d/dx " * 3000 + "f",
    "primes": "f" + "'" * 5000,
    "order": "diff(f, x, 1000000000)",
    "Leibniz order": "d^1000000000f/dx^1000000000",
    "expansion": "(sin(exp(f x) + cos(f))/(1 + tan(f)^2 x))" + "'" * 18,
    "wide expansion": "(" + " ".join(f"(f + {n})" for n in range(1, 1500)) + ")'",
    "multiplying out": "2(" * 45 + " + ".join(f"f^{n}" for n in range(900)) + ")" * 45,
    "names": " + ".join(f"a{n}" for n in range(2000)),
    "length": "f + " * 1_000_000 + "f",
    "functions": " + ".join(f"f{n}'" for n in range(limits.MAX_FUNCTIONS + 1)),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_limits(name):
    message = refusal(fc.LimitReached, f"f'' = {OVERSIZED[name]}", ENDS, variable="x")
    assert len(message) < 400


@pytest.mark.parametrize(
    "value", ["1e999999999", "9^9^9", 10**5000, sp.Integer(10) ** 5000], ids=type
)
def test_limits_on_constants(value):
    refusal(fc.LimitReached, "f'' = a f", ENDS, constants={"a": value})


def test_constants_cannot_square_their_way_past_the_limits():
    chain = {f"a{n}": f"(a{n + 1} + pi) (a{n + 1} + 2 pi)" for n in range(150)} | {"a150": 1}
    refusal(fc.LimitReached, "f'' = a0 f", ENDS, constants=chain)
    refusal(fc.LimitReached, "f'' = f^n", ENDS, constants={"n": 10**9})


def test_input_just_inside_the_limits_is_read_and_printed():
    nested = "sin(1 + " * limits.MAX_NESTING + "f" + ")" * limits.MAX_NESTING
    for text in (nested, f"f^{limits.MAX_EXPONENT}", "1e1000 f", "a f"):
        problem = fc.Problem(f"f'' = {text}", ENDS, constants={"a": "0." + "7" * 10_000})
        assert fc.Problem(str(problem)) == problem
