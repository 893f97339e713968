"""Which solution is chosen, what is said of it, and what is refused as one of a family."""

import math
from fractions import Fraction

import pytest

import flintcore as fc
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.definedness import check_solution
from flintcore.numeric.trajectory import Trajectory


def solved(text, **options):
    return fc.solve(fc.Problem(text), digits=10, **options)


@pytest.mark.parametrize(
    ("problem", "true"),
    [
        ("y'' = -10, y(0) = 0, y'(0) = 20, y(R) = 15", 1),
        ("y'' = -y, y(0) = 0, y'(0) = -1, y(R) = 1/2, R < x < 0", -math.pi / 6),
        ("a' = b, b' = -a, c' = a, a(0) = 0, b(0) = 1, c(0) = 0, c(R) = 3/2", 2 * math.pi / 3),
        ("y'' = -y, y(0) = 0, y(R) = 1, y'(R) = -1", 3 * math.pi / 4),
        ("y'' = 4 y, y(R) = 1, y'(R) = -R, y(inf) = 0", 2),
        ("y'' = -y, y(0) = 0, y'(0) = 1, y(R) = 0.9999", math.asin(0.9999)),
        ("y'' = -y, y(0) = 0, y'(0) = 1, y(R) = 0.999999999", math.asin(0.999999999)),
        ("y'' = -1e30 y, y(0) = 0, y'(0) = 1e15, y(1e-15 R) = 1/2", math.pi / 6),
        ("y' = 1 - 2 step(x - 2), y(0) = 0, y(R) = 1", 1),
        ("y' = 1 + step(x - 1) - 4 step(x - 2), y(0) = 0, y(R) = 2", 1.5),
    ],
)
def test_a_free_end_takes_the_first_crossing(problem, true):
    assert float(solved(problem)["R"]) == pytest.approx(true)


def test_a_hint_chooses_a_later_crossing():
    assert float(solved("y'' = -10, y(0) = 0, y'(0) = 20, y(R) = 15", near={"R": 3})["R"]) == 3


def test_of_a_family_with_one_limit_the_monotone_fast_one_is_meant():
    found = solved("y'' + y' + y^3 = 0, y(0) = 1, y(inf) = 0")
    slopes = found.profile["y'"]([0, 0.5, 1, 2, 4, 8])
    assert all(float(each) < 0 for each in slopes)
    assert float(found["y'(12)/y(12)"]) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("problem", "quantity", "true", "words"),
    [
        ("y'' = 2 y^3 - 2 y, y(-inf) = -1, y(inf) = 1", "y(1)", math.tanh(1), "mean of its limits"),
        ("y'' = y - y^2, y(-inf) = 0, y(inf) = 0", "y(0)", 1.5, "extremum"),
        ("u'' + c u' + u (1 - u) (u - 1/4) = 0, u(-inf) = 1, u(inf) = 0", "c", 8**-0.5, "mean"),
        ("y'' = (1 - y^2) y' - y, y(0) = y(T), y'(0) = y'(T)", "T", 6.663286859, "extremum"),
    ],
)
def test_a_family_of_translates_has_its_shift_fixed(problem, quantity, true, words):
    found = solved(problem)
    assert float(found[quantity]) == pytest.approx(true)
    assert words in " ".join(found.problem.notes)


@pytest.mark.parametrize(
    "problem",
    [
        # The added terms cancel, but hide from the reader that any shift is a solution.
        "y'' = 2 y^3 - 2 y + y (sin(x)^2 + cos(x)^2 - 1), y(-inf) = -1, y(inf) = 1",
        "a'' = -a (a^2 + b^2), b'' = -b (a^2 + b^2), a(0) = 0, b(0) = 0, a(1) = 0, b(1) = 0",
        "y'' + y^3 = 0, y(0) = y(1), y'(0) = y'(1)",
    ],
)
@pytest.mark.slow
def test_any_other_family_is_refused(problem):
    with pytest.raises(fc.NoSolution, match="family"):
        solved(problem)


def test_beside_a_fold_a_hint_tells_two_solutions_apart():
    found = solved("y'' + 3.513 exp(y) = 0, y(0) = 0, y(1) = 0", near={"y'(0)": 4.07})
    assert float(found["y'(0)"]) == pytest.approx(4.0741, abs=1e-4)
    assert not found.notes


@pytest.mark.parametrize(
    ("problem", "near"),
    [
        ("y'' = y, y(0) = 0, y(1) = 1", {"y'(0)": 40}),
        ("-y'' = E y, y(0) = 0, y(1) = 0", {"E": -50}),
    ],
)
def test_a_result_far_from_its_hint_says_so(problem, near):
    assert "nearest solution found has" in solved(problem, near=near).notes[0]


def test_no_solution_advises_no_hint_that_was_given():
    with pytest.raises(fc.NoSolution) as caught:
        solved("y' = k^2, y(0) = 0, y(1) = -1", near={"k": 1}, guess={"y": "x"})
    assert "near=" not in str(caught.value) and "guess=" not in str(caught.value)


class Root(Trajectory):
    """The function 1 - sqrt(x), whatever the model says."""

    def __init__(self, text):
        self.model, self.nodes = fc.Problem(text).model, 0

    def value(self, function, order, place, bits):
        from flint import arb

        root = arb(float(place.data)).sqrt()
        return Measured.of_ball(-1 / (2 * root) if order else 1 - root)

    def span(self):
        return Fraction(0), Fraction(1)

    parameters = integral = None


@pytest.mark.parametrize("condition", ["y'(0) finite", "y'(0) + 5 y(0) = 0"])
def test_a_condition_at_a_singular_end_is_read_back_from_the_answer(condition):
    with pytest.raises(fc.NoSolution, match="singular end"):
        check_solution(Root(f"y'' + y'/(2x) = 0, {condition}, y(1) = 0"))
    check_solution(Root("y'' + y'/(2x) = 0, y(0) = 1, y(1) = 0"))
