"""Sweeps keep to one branch, and a failure costs only its own row."""

from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from multiprocessing import get_context

import pytest

import flintcore as fc

HARMONIC = fc.Problem(
    "u'' + (E - w^2 x^2) u = 0", ["u(0) = 1", "u'(0) = 0", "u(inf) = 0"], constants={"w": 1}
)


def test_an_excited_level_is_followed_across_the_values_of_others():
    values = [1, 5, "0.5"]
    rows = fc.sweep(HARMONIC, "w", values, digits=12, nodes=1)
    assert [row.parameters["E"].value for row in rows] == [5 * Fraction(w) for w in values]


@pytest.mark.slow
def test_the_lower_branch_is_kept_though_solve_would_choose_the_upper():
    rows = fc.sweep(fc.catalogue("falkner-skan"), "beta", ["-0.1", "-0.15"], digits=6, near=-0.1)
    shears = [float(row.parameters["f''(0)"]) for row in rows]
    assert shears == pytest.approx([-0.14055, -0.13342], abs=1e-5)


def test_a_point_past_a_fold_loses_no_other():
    rows = fc.sweep(fc.catalogue("falkner-skan"), "beta", [0, "-0.3", 1], digits=8)
    assert [row.error is None for row in rows] == [True, False, True]
    assert "beta = -0.198" in str(rows[1].error)
    assert str(rows[2].parameters["f''(0)"]) == "1.23258766"
    (line,) = rows.plot().axes[0].lines
    assert list(line.get_xdata()) == [-0.3, 0, 1]


def test_a_winding_number_changes_the_expansion(cases):
    rows = fc.sweep(fc.catalogue("vortex"), "n", [1, 3], digits=12)
    for row, title in zip(rows, ["vortex n=1", "vortex n=3"], strict=True):
        assert abs(row.parameters["k"].value - cases[title].value("k")) <= row.parameters["k"].error


def test_a_tail_that_rings_is_followed():
    ekman = fc.Problem(
        ["u'' = -2 c^2 v", "v'' = 2 c^2 (u - 1)"],
        ["u(0) = 0", "v(0) = 0", "u(inf) = 1", "v(inf) = 0"],
        constants={"c": 1},
    )
    rows = fc.sweep(ekman, "c", [1, 2, 3], digits=8)
    assert [row.parameters["u'(0)"].value for row in rows] == [1, 2, 3]


def test_a_system_agrees_with_solving_each_point():
    *_, last = fc.sweep(fc.catalogue("nielsen-olesen"), "beta", [1, 2], digits=10)
    alone = fc.solve(fc.catalogue("nielsen-olesen", beta=2), digits=10)
    assert {name: str(value) for name, value in last.parameters.items()} == {
        name: str(value) for name, value in alone.parameters.items()
    }


def test_a_process_pool_gives_the_serial_rows():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        pooled = fc.sweep(HARMONIC, "w", [1, 2, 3], digits=25, executor=pool)
    assert pooled == fc.sweep(HARMONIC, "w", [1, 2, 3], digits=25)


@pytest.mark.parametrize(("constant", "values"), [("v", [1]), ("w", "12"), ("w", []), ("w", ["a"])])
def test_bad_arguments_are_refused(constant, values):
    with pytest.raises(fc.InputError):
        fc.sweep(HARMONIC, constant, values)


def test_a_bounce_is_followed_into_the_thin_wall(cases):
    case = cases["thin-wall bounce"]
    *_, last = fc.sweep(case.problem, "alpha", ["0.95", "0.99"], digits=20)
    found = last.parameters["phi(0)"]
    assert abs(found.value - case.value("phi(0)")) <= found.error


def test_a_fold_is_located_to_the_digits_asked():
    rows = fc.sweep("bratu", "lambda", [3, "3.5", 4, 5], digits=15)
    assert [row.error is None for row in rows] == [True, True, False, False]
    (fold,) = rows.folds
    assert abs(fold.value - Fraction("3.513830719125161206207837")) <= fold.error < 1e-14


def test_a_branch_is_followed_through_zero():
    odd = fc.Problem("y'' = y^3 + a", ["y(0) = 0", "y(1) = 0"], constants={"a": 1})
    first, second = fc.sweep(odd, "a", [-1, 1], digits=10)["y'(0)"]
    assert first.value == -second.value > 0


def test_a_value_at_the_fold_itself_names_it():
    disc = fc.Problem("y'' + y'/x + L exp(y) = 0", ["y'(0) = 0", "y(1) = 0"], constants={"L": 1})
    assert [float(fold) for fold in fc.sweep(disc, "L", [1, 2], digits=8).folds] == [2]
