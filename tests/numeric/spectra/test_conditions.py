"""Sturm-Liouville levels with point masses alone, with bounded ends, and with a stated size."""

import math

import pytest

import flintcore as fc

BEADS = "-y'' = E (delta(x - 1) + delta(x - 2) + delta(x - 3)) y, y(0) = 0, y(4) = 0"
OSCILLATOR = "-y'' + x^2 y = E y, y(-inf) = 0, y(inf) = 0"


@pytest.mark.parametrize(
    ("text", "nodes", "true"),
    [
        ("-y'' + 6 y/x^2 = E delta(x - 1) y, y(0) = 0, y(inf) = 0", 0, 5),
        ("-y'' + 6 y/x^2 + E delta(x - 1) y = 0, y(0) = 0, y(inf) = 0", 0, -5),
        ("-y'' = E delta(x - 1) y, y(0) = 0, y'(inf) = 0", 0, 1),
        ("-y'' + y = E delta(x) y, y(-inf) = 0, y(inf) = 0", 0, 2),
        (BEADS, 2, 2 + math.sqrt(2)),
        ("-y'' + x^2 y = E y, y(0) = 0, y(inf) finite", 1, 7),
        ("-y'' + y/x^4 = E y/x^3, y(0) = 0, y(inf) finite", 0, 2),
        ("-y'' + 2 x y' + y = E y, y(-inf) finite, y(inf) finite", 0, 1),
    ],
)
def test_the_level_is_the_true_one(text, nodes, true):
    found = fc.solve(text, nodes=nodes, digits=12)
    assert float(found["E"]) == pytest.approx(true, rel=1e-11) and found.nodes == nodes


def test_a_spectrum_takes_a_bounded_end():
    found = fc.spectrum("-y'' + x^2 y = E y, y(0) = 0, y(inf) finite", range(2), digits=8)
    assert [*map(float, found["E"])] == pytest.approx([3, 7])


@pytest.mark.parametrize(
    ("text", "nodes", "error", "cause"),
    [
        (BEADS, 3, fc.NoSolution, "one level for each point mass"),
        ("-y'' = E delta(x - 1) y, y(0) = 0, y(inf) = 0", 0, fc.NoSolution, "at the right end"),
        ("x^2 y'' = k y, y'(1) = y(1)/5, y(inf) finite", 0, fc.NoSolution, "at the right end"),
        (
            "-(x^2 y')' = E y, y'(1) = -0.9 y(1), integral(y) = 1, y(inf) = 0",
            0,
            fc.Divergent,
            "size",
        ),
        (f"{OSCILLATOR}, integral(y) = 1", 1, fc.NoSolution, "sets its size"),
        ("-(x log(x)^2 y')' = E y/x, y(e) = 0, y(inf) = 0", 0, fc.LimitReached, "logarithm"),
        ("-y'' = E y/(x log(x))^2, y(0) = 0, y(1/2) = 0", 0, fc.LimitReached, "logarithm"),
    ],
)
def test_a_refusal_gives_its_cause(text, nodes, error, cause):
    with pytest.raises(error, match=cause):
        fc.solve(text, nodes=nodes, digits=8)
