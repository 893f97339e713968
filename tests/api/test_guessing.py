import math

import numpy
import pytest

import flintcore as fc
from flintcore.api.solving import hints_of

BRATU = "y'' + exp(y) = 0, y(0) = 0, y(1) = 0"
UPPER = pytest.approx(10.846899, rel=1e-6)
POINTS = numpy.linspace(0, 1, 9)


@pytest.mark.parametrize(
    "guess",
    [
        "4 sin(pi x)",
        {"y(x)": lambda x: 4 * math.sin(math.pi * x)},
        {"y": lambda x: 16 * x * (1 - x)},
        {"y": (POINTS[::-1], 16 * POINTS * (1 - POINTS))},
    ],
    ids=["formula", "scalar function", "array function", "samples"],
)
def test_a_guess_leads_to_its_solution(guess):
    assert float(fc.solve(BRATU, digits=8, guess=guess)["y'(0)"]) == UPPER


def test_a_solution_is_a_guess_for_a_problem_nearby():
    other = fc.solve("u'' + 1.2 exp(u) = 0, u(0) = 0, u(1) = 0", digits=5, guess="4 sin(pi x)")
    assert float(fc.solve(BRATU, digits=8, guess=other)["y'(0)"]) == UPPER


def test_a_pasted_call_keeps_its_guess():
    script = """N = chebop(@(x, y) diff(y, 2) + exp(y), [0 1], 0, 0);
        x = chebfun('x', [0 1]); N.init = 16*x.*(1 - x); y = N\\0"""
    assert float(fc.solve(script, digits=8)["y'(0)"]) == UPPER


def test_a_profile_that_was_written_is_a_guess(cli):
    cli("solve bratu --digits 5 --profile upper.csv --guess", "y=4 sin(pi x)")
    record = cli("solve bratu --digits 8 --json --guess upper.csv").record
    assert float(record["parameters"]["y'(0)"]["value"]) == UPPER


@pytest.mark.parametrize(
    "guess", [{"z": "x"}, "y^2", {"y": ([0, 1], [1])}, {"y": ([0, 1], [1, math.nan])}, {"y": None}]
)
def test_a_faulty_guess_is_refused(guess):
    with pytest.raises(fc.InputError, match="guess"):
        fc.solve(BRATU, guess=guess)


def test_a_sweep_starts_from_its_guess():
    rows = fc.sweep("bratu", "lambda", [1, 1.1], digits=8, guess="4 sin(pi x)")
    assert float(rows["y'(0)"][0]) == UPPER and rows["y'(0)"][1] > 10


def test_a_problem_with_a_point_source_is_swept():
    rows = fc.sweep("-y'' = delta(x - a), y(0) = 0, y(1) = 0, a = 1/2", "a", [0.5, 0.25], digits=8)
    assert [float(x) for x in rows["y'(0)"]] == [0.5, 0.75]


def test_a_hint_without_a_name_skips_an_amplitude_at_infinity():
    (hint,) = hints_of(fc.catalogue()["polchinski"], "-0.23")
    assert hint.name == "k"
