"""Branches, extrema, rectangles, problems about a solution, and results for a paper."""

import math
import re
from pathlib import Path

import pytest

import flintcore as fc
from flintcore.support.latex import latex_table, latex_theorem

SHIFTED = "-y'' + i y = E y, y(0) = 0, y(pi) = 0"  # E = n^2 + i


def value(record, name):
    return float(record["parameters"][name]["value"])


def test_a_branch_is_printed_written_and_loaded(cli):
    words = "branch bratu lambda=0:4 --until y(1/2)=2 --digits 8 --value y(1/2)"
    outcome = cli(f"{words} --json --csv b.csv")
    (fold,) = outcome.record["folds"]
    assert value(fold, "lambda") == pytest.approx(3.5138307)
    assert float(fold["values"]["y(1/2)"]["value"]) == pytest.approx(1.1868422)
    assert Path("b.csv").read_text().startswith("lambda,y'(0),y(1/2)\n")
    Path("b.json").write_text(outcome.out)
    assert float(fc.load_result("b.json").folds[0]["lambda"]) == pytest.approx(3.5138307)


def test_a_branch_needs_its_range(cli):
    assert "lambda=0:4" in cli("branch bratu").err


def test_a_minimum(cli):
    problem = "-y'' + (a + 4/a) y = E y, y(0) = 0, y(pi) = 0"
    record = cli("solve --minimum E --over a --digits 6 --json", problem, "a=1").record
    assert (value(record, "a"), value(record, "E")) == (2, 5)


def test_every_eigenvalue_in_a_rectangle(cli):
    outcome = cli("solve --within 0:5+2i --digits 6 --json --csv w.csv", SHIFTED)
    found = [record["parameters"]["E"] for record in outcome.records]
    assert [(z["real"]["value"], z["imag"]["value"]) for z in found] == [
        ("1.000000", "1.000000"),
        ("4.000000", "1.000000"),
    ]
    assert Path("w.csv").read_text().startswith("index,Re(E),Im(E)\n")
    Path("w.json").write_text(outcome.out)
    loaded = fc.load_result("w.json")
    assert [complex(z) for z in loaded["E"]] == [1 + 1j, 4 + 1j]
    assert [*map(complex, loaded.within)] == [0, 5 + 2j]
    assert cli("solve --within 2:3+2i", SHIFTED).status == 3


def test_a_complex_profile(cli):
    problem = "y' = i y, y(0) = 1, 0 < x < 1"
    record = cli("solve --at 1 --digits 6 --json --profile p.csv", problem).record
    assert record["profile"]["y"] == [{"real": "0.5403023", "imag": "0.8414710"}]
    assert Path("p.csv").read_text() == "x,Re(y),Im(y)\n1,0.5403023,0.8414710\n"
    real, imag = fc.solve(problem, digits=6).plot().axes[0].lines
    assert real.get_ydata() ** 2 + imag.get_ydata() ** 2 == pytest.approx(1)


def test_a_problem_about_a_saved_solution(cli):
    Path("base.json").write_text(cli("solve bratu --digits 6 --json").out)
    outcome = cli("solve linearised --about base.json --digits 6 --json")
    assert value(outcome.record, "E") == pytest.approx(8.739711)
    Path("mode.json").write_text(outcome.out)
    assert float(fc.load_result("mode.json")["E"]) == pytest.approx(8.739711)
    typed = "-g'' - lambda exp(y) g = E g, g(0) = 0, g(1) = 0"
    record = cli("solve --about bratu --digits 6 --json", typed).record
    assert value(record, "E") == pytest.approx(8.739711)


def test_a_phase_plane():
    circle = fc.solve("y'' + y = 0, y(0) = 0, y'(0) = 1, 0 < x < 2 pi", digits=6)
    (line,) = circle.plot(x="y", y="2 y'").axes[0].lines
    assert line.get_xdata() ** 2 + line.get_ydata() ** 2 / 4 == pytest.approx(1)
    assert min(line.get_xdata()) == pytest.approx(-1, abs=1e-3)


def test_each_row_has_its_certificate(cli):
    cli("certify --nodes 0:1 --digits 6 --certificate p.json", "-y'' = E y, y(0) = 0, y(1) = 0")
    assert float(fc.verify("p-1.json")["E"]) == pytest.approx(4 * math.pi**2)


def test_latex_of_a_theorem_and_a_table(cli):
    text = cli("certify --digits 5 --latex", "y'' = y, y(0) = 0, y(1) = 1").out
    assert r"y'(0) &\in [0.8509" in text and text.count("Theorem") == 1
    assert re.findall(r"\\begin{(.*?)}", text) == re.findall(r"\\end{(.*?)}", text)
    assert text.count("{") == text.count("}")
    table = cli("solve oscillator --sweep beta=0 --digits 3 --latex").out
    assert table == fc.sweep("oscillator", "beta", [0], digits=3).to_latex()
    assert "$\\beta$ & $E$ \\\\\n\\hline\n$0$ & $0.5000$" in table


def test_text_stays_text_in_latex():
    hostile = r"\input{secret} $&#% ~"
    for text in (latex_table([hostile], [[hostile]]), latex_theorem(f"{hostile}\n  {hostile}")):
        assert r"\input" not in text and not re.search(r"(?<!\\)[$&#%]", text)
    assert r"$1.5 \times 10^{-7}$" in latex_table(["a"], [["1.5e-7"]])
