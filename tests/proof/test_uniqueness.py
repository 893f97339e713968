"""Uniqueness is claimed where it was shown, and no farther than it holds."""

from dataclasses import replace
from fractions import Fraction

import pytest

import flintcore as fc
from flintcore.proof.check.checker import check
from flintcore.proof.write.search import prove
from tests.proof.candidates import Known, certificate_of
from tests.proof.test_defined import line, model_of
from tests.proof.test_domains import proved


def statement(proof):
    return " ".join(str(proof).split())


@pytest.mark.parametrize("name", ["linear", "periodic", "interior", "piecewise"])
def test_a_linear_problem_has_one_solution(name):
    assert "exactly one such solution exists" in statement(proved(name))


@pytest.mark.parametrize("name", ["nonlinear", "free end", "integral", "irrational ends"])
def test_a_nonlinear_one_has_one_in_the_box(name):
    assert "Exactly one solution has its parameters in this box" in statement(proved(name))
    assert not proved(name).is_unique


@pytest.mark.parametrize("name", ["two singular ends", "left half-line", "front"])
def test_none_is_claimed_beside_a_singular_or_infinite_end(name):
    assert proved(name).isolation is None and not proved(name).is_unique


def test_a_second_solution_in_the_box():
    """The slopes 1 and 1 + 10^-12 both solve it."""
    problem = fc.Problem("y'' = 0", ["y(0) = 0", "(y(1) - 1) (y(1) - 1 - 10^-12) = 0"])
    proof = prove(problem.model, Known(problem.model, {"y'(0)": 1}, "x"), 4)
    box, gap = proof.parameters["y'(0)"], Fraction(1, 10**12)
    assert 1 in box and 1 + gap in box
    assert 0 < proof.isolation * (box.upper - box.lower) < gap
    assert "in this box" not in statement(proof)


def test_a_start_value_that_is_no_parameter_and_has_two_choices():
    """y(0) = 1 and y(0) = -1 both go with the slope 1."""
    problem = fc.Problem("y'' = 0", ["y(0)^2 = 1", "y'(1) = 1"])
    proof = prove(problem.model, Known(problem.model, {"y'(0)": 1}, "1 + x"), 4)
    assert proof.isolation is None


def test_values_at_the_start_that_are_no_parameters():
    proof = proved("periodic")
    unnamed = replace(proof.checked.certificate, parameters=("y(0)",))
    assert check(proof.model, unnamed, 4).isolation is None


def test_an_equation_that_leaves_the_highest_derivative_open():
    model = model_of("(y + 1/2) y'' = 0", "y(0) = -1/2", "y(1) = 1/2")
    assert check(model, line(), 4).isolation is None


def test_a_piece_that_begins_within_the_reach_of_a_free_end():
    model = model_of("y'' = step(x - 1.002)", "y(0) = -1", "y'(0) = 1", "y(R) = 0")
    narrow = certificate_of(model, Known(model, {"R": 1}, "x - 1"))
    assert check(model, narrow, 4).isolation is not None
    assert check(model, replace(narrow, reach=(Fraction(1, 256),)), 4).isolation is None
