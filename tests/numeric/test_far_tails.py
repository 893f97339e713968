"""What happens only far beyond a first cut: weak wide terms, and ends with no condition."""

import math

import pytest

import flintcore as fc

DECAY = "y'' = y, y(0) = 1, y(inf) = 0"
DIP = "y' = -y + x y/1000, y(0) = 1, x > 0"  # it falls to exp(-500), and is 1 again at 2000


@pytest.mark.parametrize(
    ("text", "name", "true"),
    [
        ("y' = -1/x^2 - 1e-30 sech(x/1e25)^2, y(inf) = 0, x > 1", "y(1)", 1.00001),
        ("y' = -2 y/x - 1e-30 sech(x/1e30)^2 y, y(1) = 1, x > 1", "1e64 y(1e32)", math.exp(-1)),
        ("x^2 y'' = 2 y, y(1) = 1, y(inf) = 0", "integral(y^2 + 1e-30 sech(x/1e30)^2)", 2),
        (DECAY, "integral(y + 1e-30/(1 + (x/1e30)^2))", 1 + math.pi / 2),
        ("1e-10 y'' = y - exp(-x), y(0) = 0, y(inf) = 0", "y'(0)", 1e5 / (1 + 1e-5)),
        ("1e-5 y'' - y' = exp(-x), y(0) = 1, y'(inf) = 0", "y'(0)", -1 / (1 + 1e-5)),
        ("y'' = y/9 - exp(-0.3333333333333333 x), y(0) = 0, y(inf) = 0", "y'(0)", 1.5),
        ("y'' + 2 y'/x + 1e-8 y' = 0, y(1) = 1, y(inf) = 0", "y'(1)", -1.000000178434685),
        ("y'' + 3 y'/x = -8 y^3, y(0) = 1, y'(0) = 0, x > 0", "integral(x^3 y^4)", 1 / 12),
        ("y' = y (1 - y), y(0) = 1/2, x > 0", "y(inf)", 1),
        ("y' = 1 - y^2, y(0) = 0, x > 0", "integral(1 - y)", math.log(2)),
        ("y'' + y' = 0, y(0) = 1, y'(0) = -1, x > 0", "integral(y)", 1),
        ("y'' + 3 y' + sin(y) = 0, y(0) = 4, y'(0) = 0, x > 0", "y(inf)", 2 * math.pi),
        ("p' = -2 x p, P' = p, p(0) = 1, P(0) = 0, x > 0", "P(inf)^2", math.pi / 4),
        ("y'' = y - exp(-x) (4 x - 2), y(0) = 0, y(inf) = 0", "integral(y/x^2)", 1),
        ("y' = -2/(1 + x)^3, y(0) = 1, x > 0", "integral(y)", 1),
    ],
)
def test_the_value(text, name, true):
    assert float(fc.solve(fc.Problem(text), digits=14)[name]) == pytest.approx(true, rel=1e-13)


def test_lagerstroms_model_has_its_known_expansion():
    """y'(1) = 1 + e (log(1/e) - gamma - 1) + O(e^2 log(e)^2)."""
    found = fc.solve(fc.Problem("y'' + 2 y'/x + 1e-6 y y' = 0, y(1) = 0, y(inf) = 1"), digits=14)
    true = 1 + 1e-6 * (math.log(1e6) - 0.5772156649 - 1)
    assert float(found["y'(1)"]) == pytest.approx(true, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "name", "reason"),
    [
        (DIP, "y(2000)", "sinks below its error"),
        (DIP, "integral(y)", "cannot decide"),
        ("y' = y (1 - y), y(0) = 1e-30, x > 0", "y(inf)", "no digits"),
        ("u' = -u, v' = u - 1e-20 v, u(0) = 1, v(0) = 0, x > 0", "v(inf)", "no known limit"),
        ("x^2 y'' = 2.000000000003 y, y(1) = 1, y(inf) = 0", "integral(y)", "cannot decide"),
        (
            "y'' = (1 + cos(x)/2) y, y(0) = 1, y(inf) = 0",
            "integral(y^2 + 1e-30/(1 + (x/1e30)^2))",
            "cannot decide",
        ),
    ],
)
def test_what_a_cut_cannot_tell_is_refused(text, name, reason):
    solution = fc.solve(fc.Problem(text), digits=8)
    with pytest.raises(fc.FlintcoreError, match=reason):
        solution[name]


@pytest.mark.parametrize(
    ("text", "name", "true"),
    [
        ("-y'' - 2 delta(x) y = E y, y(-inf) = 0, y(inf) = 0", "E", -1),
        ("y'' = y - delta(x - 1), y(0) = 0, y(inf) = 0", "y'(0)", math.exp(-1)),
    ],
)
def test_a_hint_needs_no_name_beside_a_delta(text, name, true):
    found = fc.solve(fc.Problem(text), digits=14, near=true * 1.1)[name]
    assert float(found) == pytest.approx(true, rel=1e-13)
