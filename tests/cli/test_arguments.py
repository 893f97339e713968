"""The ways to name a problem, and what wrong command lines get."""

from fractions import Fraction
from pathlib import Path

import pytest

from flintcore import __version__
from flintcore.cli.arguments import assignments, points
from flintcore.problem.files import catalogue_names, entry_path

VORTEX = ["f'' + f'/r + (1 - n^2/r^2) f - f^3 = 0", "f ~ k r^n", "f(inf) = 1"]
TAYLOR = "taylor --terms 5 --json --set n=2"
SERIES = {"f": ["0", "0", "k", "0", "-k/12"]}


def test_list(cli):
    assert list(cli("list --json").record["problems"]) == catalogue_names()
    assert [line.split()[0] for line in cli("list").out.splitlines()[1:]] == catalogue_names()


def test_options_may_stand_before_the_command(cli):
    assert cli("--json --set n=2 taylor vortex --terms 5").record["coefficients"] == SERIES


def test_constants_may_stand_beside_a_name_or_a_file(cli):
    Path("saved").write_text(entry_path("vortex").read_text())
    for whole in ("vortex", "./saved"):
        assert cli("taylor --terms 5 --json", whole, "n = 2").record["coefficients"] == SERIES


def test_every_way_to_give_a_problem(cli, launch):
    saved = entry_path("vortex").read_text()
    Path("my problem.toml").write_text(saved, encoding="utf-16")
    Path("plain.txt").write_text("# A vortex\n" + "\n".join(VORTEX))
    negated = ["-f'' - f'/r = (1 - n^2/r^2) f - f^3", *VORTEX[1:]]
    for problem in (
        ["vortex"],
        ["my problem.toml"],
        ["plain.txt"],
        VORTEX,
        [", ".join(VORTEX)],
        [*VORTEX, "n=5"],
        negated,
    ):
        assert cli(TAYLOR, *problem).record["coefficients"] == SERIES
    assert launch(TAYLOR, "-").outcome(saved.encode("utf-16")).record["coefficients"] == SERIES


def test_points_and_assignments():
    assert points(["0:1:0.25,1/3", "5:3"], "--at") == [
        0,
        0.25,
        0.5,
        0.75,
        1,
        Fraction(1, 3),
        5,
        4,
        3,
    ]
    assert points(["0:1:0.3"], "--at") == [Fraction(n, 10) for n in (0, 3, 6, 9)]
    assert assignments(["a=1, b = 2", "f''(0)=3"], "--near") == {"a": "1", "b": "2", "f''(0)": "3"}
    assert assignments(["max(y(1), y(2))=3,y(0.5)=1"], "--near") == {
        "max(y(1), y(2))": "3",
        "y(0.5)": "1",
    }


@pytest.mark.parametrize(
    ("words", "status", "kind", "text"),
    [
        ("solv vortex", 2, "usage", "solv"),
        ("solve", 2, "usage", "PROBLEM"),
        ("solve vortex --digit 5", 2, "usage", "--digits"),
        ("solve vortex --digits many", 2, "usage", "integer"),
        ("solve vortex --timeout nan", 2, "usage", "positive"),
        ("approximate vortex", 2, "usage", "--order"),
        ("approximate vortex --order 3 --method guess", 2, "usage", "bareiss"),
        ("approximate vortex --order x", 2, "input", "--order"),
        ("approximate vortex --order 0", 2, "input", "at least 1"),
        ("approximate vortex --order 1000", 3, "limit", "limit of 40"),
        ("approximate vortex --order 2 --integral mass", 2, "unknown-symbol", "no integral"),
        ("approximate vortex --order 2 --given k=1", 2, "input", "--integral"),
        ("solve vortex --digits 0", 2, "input", "at least 1"),
        ("solve vortex --digits 1000000000", 3, "limit", "digits"),
        ("solve vortex --nodes 1.5", 2, "usage", "0:9"),
        ("solve vortex --nodes 0:900", 3, "limit", "limit of 200"),
        ("certify vortex --certificate a --csv ./a", 2, "input", "same file"),
        ("solve vortex --jobs 0", 2, "input", "--jobs"),
        ("solve vortx", 2, "input", "did you mean 'vortex'"),
        ("solve missing.toml", 2, "input", "cannot read"),
        ("solve vortex f(0)=2", 2, "input", "--set"),
        ("solve vortex n=2 --set n=3", 2, "input", "twice"),
        ("solve vortx n=2", 2, "input", "did you mean 'vortex'"),
        ("solve vortex m=2", 2, "unknown-symbol", "no constant 'm'"),
        ("solve vortex --value g(1)", 2, "unknown-symbol", "g"),
        ("solve y''=y y(0)=1 y(pi)=0 --at 1,3.2", 2, "input", "ends at x = pi"),
        ("solve vortex --set n", 2, "input", "NAME=VALUE"),
        ("solve vortex --set n=0,5", 2, "syntax", "0.5"),
        ("solve vortex --set n=1 --set n=2", 2, "input", "twice"),
        ("solve oscillator --set bta=2", 2, "unknown-symbol", "did you mean 'beta'"),
        ("solve oscillator --sweep bta=1,2", 2, "unknown-symbol", "did you mean 'beta'"),
        ("solve oscillator --sweep beta", 2, "input", "--sweep"),
        ("solve oscillator --sweep beta=0:0.1:2", 2, "input", "FIRST:LAST:STEP"),
        ("solve oscillator --sweep beta=0:1:1e-900", 3, "limit", "points"),
        ("solve oscillator --sweep beta=1,2 --set beta=3", 2, "input", "both"),
        ("solve vortex --near k=0,58", 2, "input", "decimal point"),
        ("solve vortex --at -1", 2, "input", "starts at r = 0"),
        ("solve vortex --at 1e999999999", 3, "limit", "limit"),
        ("solve vortex --plot nowhere/a.png", 2, "input", "folder does not exist"),
        ("solve vortex --plot a.doc", 2, "input", ".png"),
        ("solve vortex --profile .", 2, "input", "name of a file"),
        ("solve f''=*f f(0)=1", 2, "syntax", "column 5"),
        ("solve f''=2^2^2^2^2^2 f(0)=1", 3, "limit", "limit"),
        ("taylor f''=f^3-f f(inf)=1", 2, "conditions", ""),
        ("taylor f''=f^3-f f(0)=0 f'(0)=1 f(inf)=1", 2, "conditions", ""),
        ("taylor f''+f'/r=c*f^3 f'(0)=0 f(inf)=0", 2, "unknown-symbol", "c"),
        ("taylor f''+f'/r=n^2*f/r^2 f~k*r^n f(inf)=0", 2, "unknown-symbol", "'n'"),
        ("taylor f''=f/x f(0)=1 f(inf)=0", 2, "logarithms", "logarithm"),
        ("taylor f''+f'/x=f/x^2+1/x f(0)=0 f(inf)=0", 2, "logarithms", "logarithm"),
    ],
)
def test_failures_are_json_with_their_own_kind(cli, words, status, kind, text):
    outcome = cli(words, "--json")
    assert (outcome.status, outcome.record["error"]["kind"]) == (status, kind)
    assert text in outcome.record["error"]["message"]
    assert outcome.err.startswith("error: ") and not list(Path().iterdir())


def test_failures_for_people_go_to_standard_error_with_the_problem(cli):
    outcome = cli("taylor", "f'' = f/x", "f(0) = 1", "f -> 0")
    assert (outcome.status, outcome.out) == (2, "")
    assert "f'' - f/x = 0  for x > 0\n  f(0) = 1, f(inf) = 0" in outcome.err


def test_an_error_carries_its_place(cli):
    place = cli("solve --json f(0)=1 f''=f+*f").record["error"]["place"]
    assert (place["text"][place["start"] : place["end"]], place["column"]) == ("*", 7)


def test_a_warning_stands_beside_the_answer_even_when_quiet(cli):
    pasted = ["f'' = 2 f 3 - 2 f", "f(0) = 1", "f(inf) = 0"]
    (warning,) = cli("solve --digits 3 --json", *pasted).record["warnings"]
    for words in ("solve --digits 3", "taylor", "solve --digits 3 --nodes 0,0"):
        outcome = cli(f"{words} --quiet", *pasted)
        assert outcome.out.count(f"warning: {warning}\n") == 1 and outcome.err == ""
    assert f"warning: {warning}" in cli("solve --at -1 --quiet", *pasted).err
    assert cli("taylor kink --json").record["warnings"] == []


def test_a_file_may_hold_a_whole_call_or_a_latex_environment(cli):
    Path("call.m").write_text(
        "NDSolve[{f''[x] == 2 f[x]^3 - 2 f[x],\n f[0] == 0, f[Infinity] == 1},\n"
        " f, {x, 0, Infinity}, MaxSteps -> 100]"
    )
    Path("paper.tex").write_text(
        "\\begin{align}\nf'' &= 2 f^3\n - 2 f, \\\\\nf(0) &= 0, \\\\\n"
        "f(\\infty) &= 1.\n\\end{align}"
    )
    series = cli("taylor kink --json").record["coefficients"]
    for name in ("call.m", "paper.tex"):
        assert cli("taylor --json", name).record["coefficients"] == series
    (note,) = cli("taylor call.m --json").record["notes"]
    assert "MaxSteps" in note and cli("taylor call.m").err == f"note: {note}\n"
    assert cli("taylor call.m --quiet").err == ""


def test_the_problem_file_is_never_overwritten(cli):
    Path("p.toml").write_text(saved := entry_path("kink").read_text())
    assert cli("solve p.toml --profile ./p.toml").status == 2
    assert Path("p.toml").read_text() == saved


def test_users_text_is_not_markup(cli):
    name = "[bold red]A[/] [/oops] :smile: $\\alpha"
    Path("p.toml").write_text(
        f"name = '{name}'\n" + entry_path("kink").read_text().split("\n", 1)[1]
    )
    assert cli("taylor p.toml").out.startswith(name + "\n")


def test_output_survives_an_ascii_terminal(launch):
    outcome = launch("taylor", "f″ = β ? f", environment={"PYTHONIOENCODING": "ascii"}).outcome()
    assert outcome.status == 2 and "\\u03b2" in outcome.err


@pytest.mark.parametrize("words", ["--help", "solve --help", "--version"])
def test_help_loads_nothing_heavy(launch, words):
    outcome = launch(words, python=["-X", "importtime"]).outcome()
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in outcome.err.splitlines()}
    assert outcome.status == 0 and "flintcore" in outcome.out and "click" in loaded
    assert not loaded & {"rich", "matplotlib", "numpy", "sympy", "flint", "lark", "mpmath"}


def test_a_short_solve_loads_only_what_it_needs(launch):
    outcome = launch("solve kink --digits 5", python=["-X", "importtime"]).outcome()
    loaded = {line.split("|")[-1].strip() for line in outcome.err.splitlines()}
    assert outcome.status == 0 and {"flint", "flintcore.numeric.search"} <= loaded
    libraries = "rich mpmath sympy scipy matplotlib threadpoolctl numpy.ma numpy.random"
    standard = "concurrent multiprocessing json"
    ours = "auxiliary proof roots tracing numeric.spectra numeric.branches numeric.rewritten"
    ours += " rewriting.rewritten problem.scripts.reading"
    unused = {*libraries.split(), *standard.split(), *(f"flintcore.{x}" for x in ours.split())}
    assert not loaded & unused


def test_the_version_names_the_kernel(launch):
    outcome = launch("--version", environment={"FLINTCORE_KERNEL": "python"}).outcome()
    assert outcome.out == f"flintcore {__version__} (Taylor kernel: Python)\n"


def test_the_schema_keeps_the_three_answers_apart(cli, validator):
    validator.check_schema(validator.schema)
    record = cli("approximate kink --order 2 --json").record
    posing = record | {"kind": "estimate", "nodes": 0, "integrals": {}}
    assert not validator.is_valid(posing)
    assert validator.is_valid(posing | {"parameters": {"k": {"value": "1", "error": "1e-9"}}})
    assert not validator.is_valid(
        record | {"parameters": {"k": {"value": 1, "lower": 1, "upper": 1}}}
    )
