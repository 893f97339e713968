"""`solve` on other people's problems. benchmarks/collections.toml states them, with credit."""

import tomllib
from decimal import Decimal
from fractions import Fraction
from importlib import import_module
from pathlib import Path

import pytest

import flintcore as fc

_FILE = Path(__file__).parents[2] / "benchmarks" / "collections.toml"
CASES = tomllib.loads(_FILE.read_text(encoding="utf-8"))["case"]
RESEARCH = tomllib.loads(_FILE.with_name("research.toml").read_text(encoding="utf-8"))["case"]
DIGITS = 20


def chosen(is_wanted):
    """Every third case is run in CI, to keep it short."""
    return [
        pytest.param(
            entry,
            id=entry["name"],
            marks=[pytest.mark.slow] * bool(n % 3 or {"none", "slow"} & {*entry}),
        )
        for n, entry in enumerate(CASES)
        if is_wanted(entry)
    ]


def solved(entry):
    problem = fc.Problem(
        entry["equations"],
        entry["conditions"],
        **{key: entry.get(key) for key in ("variable", "constants", "integrals")},
    )
    return fc.solve(problem, digits=DIGITS, nodes=entry.get("nodes"), near=entry.get("near"))


def assert_right(entry, solution):
    for name, text in entry["expect"].items():
        last_place = Fraction(10) ** (Decimal(text).as_tuple().exponent + 1)
        found = solution[name]
        assert abs(found.value - Fraction(text)) <= found.error + last_place * ("." in text)
        assert found.error <= (abs(found.value) or 1) / 10**DIGITS


@pytest.mark.parametrize("entry", chosen(lambda entry: not {"beyond", "none"} & entry.keys()))
def test_is_solved(entry):
    assert_right(entry, solved(entry))


@pytest.mark.parametrize("entry", chosen(lambda entry: "none" in entry))
def test_has_no_solution(entry):
    with pytest.raises(fc.NoSolution):
        solved(entry)


@pytest.mark.parametrize("entry", chosen(lambda entry: "beyond" in entry))
def test_is_refused_with_a_remedy_or_right(entry):
    try:
        solution = solved(entry)
    except fc.FlintcoreError as error:
        assert ";" in str(error)
    else:
        assert_right(entry, solution)


@pytest.mark.slow
@pytest.mark.parametrize("name", [entry["name"] for entry in RESEARCH])
def test_a_research_problem_is_solved(name, monkeypatch):
    monkeypatch.syspath_prepend(_FILE.parent)
    outcomes = import_module("cases").run_case(name, DIGITS, 120, False, False)
    assert outcomes["solve"]["verdict"] == "right", outcomes["solve"]["reason"]
