"""Problems about a solution: their levels, their proofs and their files."""

from fractions import Fraction

import pytest

import flintcore as fc

KINK = fc.Problem("f'' = 2 f^3 - 2 f", ["f(-inf) = -1", "f(0) = 0", "f(inf) = 1"])


def agrees(number, true):
    return abs(number.value - Fraction(true)) <= number.error + Fraction(1, 10**20)


@pytest.fixture(scope="module")
def upper():
    return fc.solve("bratu", near={"y(1/2)": 4}, digits=3)


@pytest.mark.slow
def test_a_kink_has_a_zero_mode_and_a_shape_mode_and_no_more():
    modes = fc.solve(KINK, digits=3).linearised()
    assert "about a solution of" in str(modes)
    zero, shape = fc.spectrum(modes, range(2), digits=15)
    assert agrees(zero["E"], 0) and agrees(shape["E"], 3) and shape.nodes == 1
    assert 3 in fc.certify(shape, digits=6)["E"]
    with pytest.raises(fc.NoSolution, match="only the first 2"):
        fc.solve(modes, nodes=2)


def test_the_base_gets_the_digits_that_the_other_problem_needs():
    heat = fc.Problem(
        "T'' + f T'/2 = 0", ["T(0) = 0", "T(inf) = 1"], about=fc.solve("blasius", digits=2)
    )
    assert agrees(fc.solve(heat, digits=20)["T'(0)"], "0.33205733621519629893718")


def test_exactly_one_negative_mode_is_proved(upper, tmp_path):
    first, second = fc.spectrum(upper.linearised(), range(2), digits=10, prove=True)
    assert first["E"].upper < 0 < second["E"].lower
    assert (first.proof.level, second.proof.level) == (0, 1)
    second.proof.save(tmp_path / "level.json")
    theorem = " ".join(str(fc.verify(tmp_path / "level.json")).split())
    assert "is level 1" in theorem and "with y as in this solution" in theorem


def test_no_index_is_claimed_if_the_other_equation_holds_the_eigenfunction():
    coupled = fc.Problem(
        ["-g'' + y g = E g", "y'' = g^2"], ["g(0) = g(1) = 0", "g'(0) = 1", "y(0) = y(1) = 0"]
    )
    assert fc.certify(coupled, digits=8).proof.level is None


def test_a_note_says_which_index_is_not_counted(upper):
    beam = fc.Problem("g'''' + y g = E g", "g(0) = g(1) = g''(0) = g''(1) = 0", about=upper)
    assert "two matrices" in str(fc.solve(beam, digits=3))
    assert "two matrices" not in str(fc.solve(upper.linearised(), digits=3))


def test_a_level_is_saved_and_loaded_with_its_base(upper, tmp_path):
    level = fc.solve(upper.linearised(), nodes=1, digits=10)
    level.save(tmp_path / "level.json")
    loaded = fc.load_result(tmp_path / "level.json")
    assert loaded.nodes == 1 and str(loaded.refined(10)["E"]) == str(level["E"])
    assert float(fc.solve(loaded.problem, digits=5)["E"]) < 0


@pytest.mark.slow
def test_a_sweep_keeps_the_index_of_a_level():
    modes = fc.Problem(
        "-g'' + c (6 f^2 - 6) g = E g",
        ["g(-inf) = 0", "g(inf) = 0"],
        constants={"c": 1},
        about=KINK,
    )
    assert [float(x) for x in fc.sweep(modes, "c", [1, 2, 5], digits=8)["E"]] == [-4, -9, -25]


def test_a_complex_solution_of_a_real_problem_is_no_base():
    base = fc.solve("y'' + 4 exp(y) = 0, y(0) = 0, y(1) = 0", near="4 + 2i", digits=3)
    with pytest.raises(fc.InputError, match="real Solution"):
        fc.solve(fc.Problem("g'' = y", ["g(0) = 0", "g(1) = 0"], about=base))
