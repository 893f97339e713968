"""Branches: every fold and branch point is found, told apart, and right to the digits asked."""

from fractions import Fraction

import mpmath
import pytest

import flintcore as fc

BRATU_FOLD = "3.513830719125161206207837"


def agrees(number, true):
    return abs(number.value - Fraction(str(true))) <= number.error + Fraction(1, 10**22)


def dirichlet(equation, **constants):
    return fc.Problem(equation, ["u(0) = 0", "u(1) = 0"], constants=constants)


def squares_of_pi(*multiples):
    with mpmath.workdps(30):
        return [mpmath.nstr((k * mpmath.pi) ** 2, 28) for k in multiples]


@pytest.fixture(scope="module")
def bratu():
    return fc.branch("bratu", "lambda", (0, 4), until="y(1/2) = 5", digits=15)


@pytest.fixture(scope="module")
def straight():
    return fc.branch(dirichlet("u'' + c sin(u) = 0", c=5), "c", (1, 45), digits=12)


def test_a_branch_runs_from_its_bound_through_the_fold_to_until(bratu):
    (fold,) = bratu.folds
    assert agrees(fold["lambda"], BRATU_FOLD) and agrees(fold["y'(0)"], 4)
    heights = bratu["y(1/2)"]
    assert heights == sorted(heights) and heights[-1] == pytest.approx(5, abs=1e-6)
    assert bratu["lambda"][0] == 0 and not bratu.branch_points and not bratu.closed


def test_a_fold_is_proved_and_its_certificate_verified(bratu, tmp_path):
    fc.certify(bratu.folds[0]).proof.save(tmp_path / "fold.json")
    assert Fraction(BRATU_FOLD) in fc.verify(tmp_path / "fold.json")["lambda"]


def test_any_two_quantities_are_the_axes(bratu):
    (axes,) = bratu.plot(x="y'(0)", y="lambda").axes
    assert max(axes.lines[0].get_ydata()) == pytest.approx(float(BRATU_FOLD), abs=2e-3)
    assert axes.collections[0].get_offsets()[0].tolist() == pytest.approx([4, 3.5138], abs=0.01)


def test_a_branch_is_saved_and_loaded(bratu, tmp_path):
    bratu.save(tmp_path / "branch.json")
    assert str(fc.load_result(tmp_path / "branch.json")) == str(bratu)


def test_the_zero_branch_has_eulers_loads(straight):
    assert not straight.folds and set(straight["u(1/2)"]) == {0}
    for point, true in zip(straight.branch_points, squares_of_pi(1, 2), strict=True):
        assert agrees(point["c"], true)


def test_a_pitchfork_is_no_fold(straight):
    bent = straight.switch(0)
    assert not bent.folds and len(bent.branch_points) == 1
    ends = bent["u(1/2)"][0], bent["u(1/2)"][-1]
    assert ends[0] == pytest.approx(-ends[1]) and abs(ends[0]) > 2.5


def test_a_sweep_names_a_branch_point_as_one():
    rows = fc.sweep(dirichlet("u'' + c sin(u) = 0", c=12), "c", [12, 9], digits=8)
    assert "branch point, c = 9.8696044" in str(rows[1].error) and not rows.folds


def test_two_close_folds_are_both_found():
    problem = fc.Problem(
        "u'' + c exp(u/(1 + 0.2455 u)) = 0", ["u(-1) = 0", "u(1) = 0"], constants={"c": 1}
    )
    folds = fc.branch(problem, "c", (1, 2), digits=12).folds
    assert [f"{fold['c']:.9f}" for fold in folds] == ["1.305907918", "1.305770137"]


def test_a_loop_is_gone_round_once():
    loop = fc.branch(dirichlet("u'' + (m + 2/m) exp(u) = 0", m=1), "m", ("0.1", 5), digits=10)
    first, second = (fold["m"] for fold in loop.folds)
    assert loop.closed and float(first * second) == pytest.approx(2, abs=1e-9)
    assert float(first + second) == pytest.approx(float(BRATU_FOLD), abs=1e-9)


def test_branches_that_only_pass_close_by_have_no_branch_point():
    problem = dirichlet("u'' + c (u - u^3) + 1/1000 = 0", c=5)
    found = fc.branch(problem, "c", (5, 12), digits=8)
    assert not found.branch_points and not found.folds and min(found["u(1/2)"]) > 0


def test_a_fold_beyond_the_range_is_left_out():
    found = fc.branch("bratu", "lambda", (1, "3.5138"), digits=8)
    assert not found.folds and found["lambda"][-1] == 3.5138 and found["y'(0)"][-1] < 4


@pytest.mark.parametrize(
    "arguments",
    [
        ("mu", (0, 4), None),
        ("lambda", (1, 1), None),
        ("lambda", "04", None),
        ("lambda", (0, 4), "y(1/2)"),
        ("lambda", (0, 4), "z(1/2) = 3"),
    ],
)
def test_bad_arguments_are_refused(arguments):
    constant, bounds, until = arguments
    with pytest.raises(fc.InputError):
        fc.branch("bratu", constant, bounds, until=until)


def test_rayleighs_minimum_between_free_walls():
    problem = fc.Problem(
        ["w'''' - 2 a^2 w'' + a^4 w = R a^2 t", "t'' - a^2 t = -w"],
        ["w(0) = w''(0) = t(0) = 0", "w(1) = w''(1) = t(1) = 0"],
        constants={"a": 3},
        variable="z",
    )
    lowest = fc.minimum(problem, "R", over="a", digits=15)
    assert agrees(lowest["4 R/pi^4"], 27) and agrees(lowest["a^2/pi^2"], "0.5")


def test_a_maximum_is_proved_to_be_stationary():
    problem = fc.Problem("u' = -u", ["u(0) = a exp(-a^2)", "0 < x < 1"], constants={"a": "0.1"})
    proved = fc.certify(fc.maximum(problem, "u(1)", over="a", digits=12))
    assert Fraction(1, 2) in proved["a^2"] and "not proved" in proved.notes[0]


def test_a_quantity_that_never_turns_has_no_extremum():
    problem = fc.Problem("u' = -u", ["u(0) = a", "0 < x < 1"], constants={"a": 1})
    with pytest.raises(fc.NoSolution, match="no minimum"):
        fc.minimum(problem, "u(1)", over="a")


@pytest.mark.parametrize(
    ("equation", "conditions", "quantity", "true"),
    [
        ("-y'' + a^2 x^2 y = E y", ["y(-inf) = 0", "y(inf) = 0"], "diff(E, a)", 1),
        (
            "-y'' + a^2 x^2 y = E y",
            ["y(-inf) = 0", "y(inf) = 0"],
            "diff(integral(x^2 y^2), a)",
            "-1/8",
        ),
        ("-y'' = E y", ["y(0) = 0", "y(a) = 0"], "diff(E, a)/pi^2", "-1/4"),
        ("y'' = a^2 y", ["y(0) = 1", "y(inf) = 0"], "diff(a y'(0), a) + y'(0)", -6),
        ("y'' = -a", ["y(0) = 1", "y'(0) = 0", "y(R) = 0"], "diff(R, a)", "-1/4"),
        ("y'' = 0", ["y(0) = 0", "y(a) = 1"], "diff(integral(y), a)", "1/2"),
    ],
)
def test_derivatives_by_a_constant(equation, conditions, quantity, true):
    solution = fc.solve(fc.Problem(equation, conditions, constants={"a": 2}), digits=15)
    assert agrees(solution[quantity], true)


def test_a_jump_that_moves_is_not_differentiated_as_if_it_stayed():
    problem = fc.Problem("y'' = step(x - a)", ["y(0) = 0", "y(3) = 0"], constants={"a": 1})
    with pytest.raises(fc.Unsupported, match="jump"):
        fc.solve(problem, digits=8)["diff(y'(0), a)"]
