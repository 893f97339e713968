"""`solve` against known values, from the text of each problem alone."""

import pickle
import tomllib
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest

import flintcore as fc

_TEXT = Path(__file__).with_name("literature.toml").read_text(encoding="utf-8")
LITERATURE = tomllib.loads(_TEXT)["case"]


def assert_agrees(case, name, estimate, digits):
    assert estimate.error <= abs(estimate.value) / 10**digits
    assert abs(estimate.value - case.value(name)) <= estimate.error + case.tolerance(name)


def test_every_case_to_30_digits(case):
    solution = fc.solve(case.problem, digits=30, nodes=case.nodes)
    assert solution.kind == "estimate"
    assert set(solution.parameters) == set(case.expect) - set(case.integrals)
    for name, estimate in solution.parameters.items():
        assert_agrees(case, name, estimate, 30)
    for name, estimate in solution.integrals.items():
        assert_agrees(case, name, estimate, 30)


@pytest.mark.parametrize(
    ("title", "digits"),
    [
        ("vortex n=1", 100),
        ("vortex n=1", 300),  # the end condition must deepen no faster than the tail settles
        ("Blasius", 100),
        ("Thomas-Fermi", 50),
        ("thin-wall bounce", 60),
    ],
)
def test_many_digits(cases, title, digits):
    ((name, estimate),) = fc.solve(cases[title].problem, digits=digits).parameters.items()
    assert_agrees(cases[title], name, estimate, digits)


@pytest.mark.parametrize("title", ["vortex n=1", "Blasius", "Thomas-Fermi"])
def test_the_error_covers_the_true_error_at_any_digits(cases, title):
    solution = fc.solve(cases[title].problem, digits=1)
    for digits in (1, 2, 5, 9, 11, 12, 13, 14, 17, 23, 40):
        ((name, estimate),) = solution.refined(digits).parameters.items()
        assert_agrees(cases[title], name, estimate, digits)
        last_place = Fraction(10) ** Decimal(str(estimate)).as_tuple().exponent
        assert abs(Fraction(str(estimate)) - cases[title].value(name)) < last_place


@pytest.mark.parametrize("entry", LITERATURE, ids=[entry["name"] for entry in LITERATURE])
def test_problems_from_other_fields(entry):
    problem = fc.Problem(entry["equations"], entry["conditions"])
    found = fc.solve(problem, digits=20, nodes=entry.get("nodes")).parameters
    for name, text in entry["expect"].items():
        slack = 0 if "exact" in entry else Fraction(10) ** (Decimal(text).as_tuple().exponent + 1)
        assert abs(found[name].value - Fraction(text)) <= found[name].error + slack


def test_near_chooses_among_true_solutions():
    harmonic = fc.Problem("u'' + (E - x^2) u = 0", ["u(0) = 1", "u'(0) = 0", "u(inf) = 0"])
    for near, level, nodes in [(0, 1, 0), (6, 5, 1), (12.2, 13, 3)]:
        solution = fc.solve(harmonic, digits=10, near={"E": near})
        assert (solution.parameters["E"].value, solution.nodes) == (level, nodes)


@pytest.mark.slow
def test_near_reaches_the_second_branch_of_reversed_flow():
    problem = fc.catalogue("falkner-skan", beta="-0.1")
    attached, reversed_flow = (
        fc.solve(problem, digits=8, near=near).parameters["f''(0)"] for near in (None, -0.1)
    )
    assert float(attached) == pytest.approx(0.31927, abs=1e-5)
    assert float(reversed_flow) == pytest.approx(-0.14055, abs=1e-5)


def test_the_positive_one_of_a_pair_unless_near_says_otherwise():
    townes = fc.catalogue("townes")
    positive, negative = (
        fc.solve(townes, digits=8, near=near).parameters["f(0)"].value for near in (None, -2)
    )
    assert positive == -negative > 0


def test_a_solution_survives_pickling():
    solution = fc.solve(fc.catalogue("townes"), digits=12)
    copy = pickle.loads(pickle.dumps(solution))
    assert copy == solution
    assert float(copy.profile["f"](1)) == pytest.approx(float(solution.profile["f"](1)), 1e-12)


def test_progress_is_reported():
    events = []
    fc.solve(fc.catalogue("blasius"), digits=60, progress=events.append)
    assert any("refining" in event.stage for event in events)


@pytest.mark.slow
def test_a_thousand_digits():
    kink = fc.Problem("f'' + f - f^3 = 0", ["f(0) = 0", "f(inf) = 1"])
    slope = fc.solve(kink, digits=1000).parameters["f'(0)"].value
    assert abs(slope**2 - Fraction(1, 2)) < Fraction(1, 10**1000)
