"""Doubtful text keeps its reading and gets a warning, and a stand-in for an end gets a note."""

import warnings

import pytest

import flintcore as fc
from flintcore.errors import AmbiguityWarning

CONSTANTS = {"hbar": 1, "m": 2}


def problem_with(text):
    return fc.Problem(
        text if "(0)" in text else f"{text}, f(0) = 1", constants=CONSTANTS, variable="x"
    )


@pytest.mark.parametrize(
    ("typed", "read", "other"),
    [
        ("-f'' + x 4 f = E f", "-f'' + 4*x*f = E*f", "x^4"),
        ("f'' = f 2", "f'' = 2*f", "f^2"),
        ("f'' = f' 2", "f'' = 2*f'", "f'^2"),
        ("f'' = (1 - f) 2", "f'' = 2*(1 - f)", "(1 - f)^2"),
        ("f'' = sin 2 f", "f'' = sin(2*f)", "sin(f)^2"),
        ("f'' = √2 f", "f'' = sqrt(2*f)", "sqrt(2)*f"),
        ("f'' = 2 × 10−3 f", "f'' = 20 - 3*f", "10^(-3)"),
        (r"f'' = 2\frac{1}{2} f", "f'' = f", "(2 + 1/2)"),
        ("f^(3)(x) + f^(2) = 0", "f''' + f^2 = 0", "f^(2)(x)"),
        (
            "f^(4) = f'', f(0) = f(1) = f'(0) = f'(1) = 0",
            "f^4 = f'', f(0) = f(1) = f'(0) = f'(1) = 0",
            "f^(4)(x)",
        ),
        ("f'' = f, f(0) = 0, f(inf) = 1 (3b)", "f'' = f, f(0) = 0, f(inf) = 3*b", "label"),
        ("f'' = f (A1)", "f'' = f*A1", "label"),
        ("(2) f'' = f", "2*f'' = f", "label"),
        ("f'' = f^3/2 / sqrt(x)", "f'' = f^3/(2*sqrt(x))", "f^(3/2)"),
        ("f'' = f x^-3/2", "f'' = f*x^(-3)/2", "x^(-3/2)"),
        ("f'' = e^-x/2", "f'' = exp(-x)/2", "e^(-x/2)"),
        ("f'' = e^-x^2/2", "f'' = exp(-x^2)/2", "e^(-x^2/2)"),
        (r"-\hbar^2/2 m f'' = E f", "-f'' = E*f", "/(2 m)"),
        (r"f'' = f^3/4 \pi", "f'' = f^3*pi/4", r"/(4 \pi)"),
        ("f'' + f'/2 x = 0", "f'' + f'*x/2 = 0", "/(2 x)"),
        ("-1/2 m f'' = E f", "-f'' = E*f", "/(2 m)"),
        ("sqrt(x) f'' = f^3/2", "sqrt(x)*f'' = (f^3)/2", "f^(3/2)"),
        ("f'' + f 0 = f", "f'' = f", "write f'"),
        ("f'' = x −2 f", "f'' = x - 2*f", "x^(-...)"),
        ("f'' = e −x", "f'' = e - x", "exp(-...)"),
        ("f'' = x^m-1 f", "f'' = x^m - f", "^(m-1)"),
        ("f'' = arctan x", "f'' = arctan*x", "arctan(...)"),
        ("f'' = theta(x - 1) f", "f'' = theta*(x - 1)*f", "step(...)"),
    ],
)
def test_doubtful_text(typed, read, other):
    with pytest.warns(AmbiguityWarning) as caught:
        problem = problem_with(typed)
    assert [str(each.message) for each in caught] == list(problem.warnings)
    assert len(problem.warnings) == 1 and other in problem.warnings[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert problem == problem_with(read)
        assert problem.with_constants(m=3).warnings


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        (["f'' = f", "f(0) = 1  f(1) = 2"], "put a comma"),
        (["f'' = a f, a = 1/4 pi, f(0) = 1"], "constant a"),
        (["f'' = a f, a = 10−3, f(0) = 1"], "difference"),
        (["f'' = x sin2 f, f(0) = 1"], "for a power write sin"),
        (["f'' = k2 f + k x, k = 2, f(0) = 1"], "for a power write k"),
        (["f'' = x^2l f, l = 2, f(0) = 1"], "for one power"),
        (["f'' = f", "f(0) = 1, f(1) = e"], "Euler"),
        ([r"\phi'' = \phi", r"\varphi(0) = 1"], "both the name phi"),
    ],
)
def test_doubtful_names(statements, words):
    with pytest.warns(AmbiguityWarning, match=words):
        fc.Problem(*statements)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "term",
    [
        *("x^3/2 + x^4", "f^3/3", "x^2/2 f", "x^3/2*f", "27/32 f^5", "1/2 m x^2 f", "m/2 f^3"),
        *(r"4/3 \pi x^3", "m/2 (1 - f^2)", "e^-x/x", "e^x/2", "e^(-x)/2", "sin 2f", r"\sin 2 f"),
        *("x^2 2 f", "2 x f", "f (2x)", "f (2m)", "f^(3)", "10-3*x", "10 - 3 x", "k(1 - x)"),
        *("x − 2 f", "(1−x) f", "(x^m-1) f", "x^2m", "1/2 m f'^2", "f - f^3/2", "1/2 pi^2 f"),
        *("m/2 x^2", "i f", "e f", "step*f", r"\sqrt2 f", "1e-3 f", "10^-3/2", "m^2/2 x^2 f"),
    ],
)
def test_clean_text_gets_no_warning(term):
    assert problem_with(f"f'' = {term}").warnings == ()


def test_the_reference_problems_get_no_remark(case):
    assert case.problem.warnings == case.problem.notes == ()


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("f'' + f'/r + f - f/r^2 = f^3, f(1e-6) = 1e-6, f(20) = 1", ["f(0) = 0", "f(inf) = 1"]),
        ("f''' + f f''/2 = 0, f(0) = f'(0) = 0, f'(8) = 1", ["f'(inf) = 1"]),
        ("-f'' + x^2 f = E f, f(±8) = 0", ["f(-inf) = 0", "f(inf) = 0"]),
        ("(1 - x^2) f'' = f, f(0) = 1, f(0.9999) = 0", ["f(1) = 0"]),
        ("f'' + f = 0, f(1e-6) = 1, f(10) = 0", []),
        ("f'' + E f = 0, f(0) = f(100) = 0", []),
        ("f'' + cos(x) f = E f, f(0) = f(40) = 0", []),
        ("f'' + f sin(f) = 0, f'(0) = 0, f(5) = 1", []),
        ("f'' = f^3 - f, f(0) = 0, f(1) = 1", []),
    ],
)
def test_a_stand_in_is_noted_with_its_exact_form(text, exact):
    assert [note.split("the exact form is ")[1] for note in fc.Problem(text).notes] == exact
