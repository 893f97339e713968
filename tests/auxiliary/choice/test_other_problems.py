"""Problems that the paper does not have, against closed forms and published values."""

import math
from fractions import Fraction

import pytest

import flintcore as fc

DECAY = ["f ~ 1 + k r", "f(inf) = 0"]
EVEN = ["f(0) = 1", "f'(0) = 0", "f(inf) = 0"]
PEAK = ["f'(0) = 0", "f(inf) = 0"]
slow = pytest.mark.slow


def digits_right(side, true):
    return -math.log10(abs(float(side) / float(true) - 1) + 1e-300)


@pytest.mark.parametrize(
    ("name", "order", "digits"),
    [
        ("Blasius", 6, 3),
        ("Falkner-Skan", 6, 4),
        ("Townes soliton", 6, 3),
        ("Thomas-Fermi", 4, 3),
        ("vortex n=2, no parameter named", 6, 3),
        pytest.param("charged sphere in an electrolyte", 6, 5, marks=slow),
    ],
)
def test_reference_problems(cases, name, order, digits):
    ((parameter, side),) = fc.approximate(cases[name].problem, order=order).parameters.items()
    assert digits_right(side, cases[name].value(parameter)) > digits


@pytest.mark.parametrize(
    ("equation", "conditions", "order", "true", "digits"),
    [
        ("f'' = -sin(f)", ["f ~ k r", "f(inf) = pi"], 4, 2, 7),
        ("f'' = cos(f)", ["f ~ k r", "f(inf) = -pi/2 + 2 pi"], 5, 2**0.5, 4),
        ("f'' = sinh(f)", DECAY, 4, -2 * math.sinh(0.5), 12),
        ("f'' = 1 - exp(-f)", DECAY, 3, -math.sqrt(2 / math.e), 8),
        ("f'' = r f", DECAY, 6, -0.7290111329472269, 5),
        ("f'' + f'/r = f", ["f(1) = 1", "f(inf) = 0"], 4, -1.4296253982604017, 4),
        ("f'' + 2 r f' = 0", ["f ~ k r", "f(inf) = 1"], 6, 2 / math.sqrt(math.pi), 4),
        ("f''' + f f''/2 = 0", ["f ~ r + k r^2", "f'(inf) = 0"], 4, -0.22187415668443, 10),
        ("f'' + (E + 2/cosh(r)^2) f = 0", EVEN, 6, -1, 99),
        # Spurious roots of these two converge faster than the good one, but overshoot the limit.
        ("f'' + 2 f'/r - f + f^3 = 0", PEAK, 8, 4.33738767998, 3),
        ("f'' + 2 r f'/sqrt(1 - f/2) = 0", DECAY, 6, -1.191790649719421, 3),
        *(
            pytest.param(*row, marks=slow)
            for row in [
                ("f'' = tan(f)", DECAY, 4, -math.sqrt(-2 * math.log(math.cos(1))), 10),
                ("f'' = tanh(f)", DECAY, 4, -math.sqrt(2 * math.log(math.cosh(1))), 9),
                ("f'' = log(1 + f)", DECAY, 4, -math.sqrt(4 * math.log(2) - 2), 6),
                ("f'' = sinh(f)", DECAY, 9, -2 * math.sinh(0.5), 15),  # amid a tight crowd
            ]
        ),
    ],
)
@pytest.mark.slow
def test_the_good_root_is_found(equation, conditions, order, true, digits):
    result = fc.approximate(fc.Problem(equation, conditions), order=order)
    (side,) = result.parameters.values()
    assert digits_right(side, true) > digits


@pytest.mark.parametrize("order", [1, 4, 5, 9])
def test_the_kink_gives_exactly_one(order):
    weight = 2 if order == 1 else 1
    side = fc.approximate(fc.catalogue("kink"), order=order, weight=weight).parameters["f'(0)"]
    assert side.lower == side.upper == 1


def test_an_exact_multiple_root_is_seen_at_the_order_below():
    hydrogen = fc.Problem("f'' + 2 f'/r + (2 E + 2/r) f = 0", ["f(0) = 1", "f(inf) = 0"])
    result = fc.approximate(hydrogen, order=6)
    assert result.parameters["E"].value == Fraction(-1, 2) and result.shared_digits >= 10


def test_three_functions():
    problem = fc.Problem(
        ["f'' = f", "g'' = 4 g", "h'' = 9 h"],
        [text for name in "fgh" for text in (f"{name}(0) = 1", f"{name}(inf) = 0")],
        variable="r",
    )
    sides = fc.approximate(problem, order=3).parameters.values()
    assert all(true in side for true, side in zip((-1, -2, -3), sides, strict=True))


def test_a_root_that_no_order_supports_is_called_doubtful():
    result = fc.approximate(fc.catalogue("bounce"), order=4)
    assert result.doubtful and "doubtful" in str(result)


def test_an_excited_level_is_picked_by_a_hint(cases):
    case = cases["anharmonic oscillator, second even level"]
    result = fc.approximate(case.problem, order=8, near="8.6")
    assert digits_right(result.parameters["E"], case.value("E")) > 2


def test_a_runner_up_can_be_enclosed():
    result = fc.approximate(fc.catalogue("vortex"), order=5)
    rival = result.runners_up[0].parameters
    other = fc.approximate(fc.catalogue("vortex"), order=5, near=rival).parameters["k"]
    assert other != result.parameters["k"] and other in result.roots
    assert abs(other.value - rival["k"]) < Fraction(1, 10**9)
