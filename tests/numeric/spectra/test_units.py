"""A level does not depend on the units, the origin or the direction of x."""

import random
import re

import pytest

import flintcore as fc

LINE = "y[-inf] = 0, y[inf] = 0"
PAIR = "u[0] = 0, v[0] = 0, u[inf] = 0, v[inf] = 0"

# y[p] is a value at a place.
QUICK = [
    ("y'''' + x^2 y = E y, y[0] = 0, y'[0] = 0, y[inf] = 0, y'[inf] = 0", 5.775781508637),
    ("y'''' = E y, y[0] = 0, y''[0] = 0, y[pi] = 0, y''[pi] = 0", 1),
    ("u' - u/x = (1 + E + 0.6/x) v, v' + v/x = (1 - E - 0.6/x) u, u[0] = 0, u[inf] = 0", 0.8),
    ("-y'' = E y, y'[0] = E y[0]/2, y[20] = 0", -4),
    (f"-y'' + x^2 y = E y, {LINE}", 1),
    (f"-y'' - 6 sech(x)^2 y = E y, {LINE}", -4),
    ("-y'' - 2 y/x = E y, y[0] = 0, y[inf] = 0", -1),
]
SLOW = [
    (f"y'''' + x^2 y = E y, {LINE}", 1.060362090484),
    (f"y'''' - 5 exp(-x^2) y = E y, {LINE}", -2.867144940736),
    (f"-u'' - 2 u/x + v/10 = E u, -v'' - 2 v/x + u/10 = E v, {PAIR}", -1.1),
    (f"-u'' - 12 sech(x)^2 u + v = E u, -v'' - 12 sech(x)^2 v + u = E v, {PAIR}", -5),
    (f"-u'' + x^2 u + 14 x v = E u, -v'' + x^2 v + 14 x u = E v, {PAIR}", -48),
]


def moved(text, length, shift, unit):
    def term(found):
        name, primes, _, place = found.groups()
        if place and "inf" in place:
            return f"{name}{primes}({'-' * (('-' in place) != (length[0] == '-'))}inf)"
        at = f"(({place} + {shift})*({length}))" if place else ""
        return f"({name}{primes}{at}*({length})^{len(primes)})"

    text = re.sub(r"\bx\b", f"((x - {shift}*({length}))/({length}))", text)
    return re.sub(r"\b([uvy])\b('*)(\[(.*?)\])?", term, text.replace("E", f"(E/{unit})"))


@pytest.mark.parametrize(
    ("text", "level", "seed"),
    [(*row, 0) for row in QUICK]
    + [pytest.param(*row, n, marks=pytest.mark.slow) for row in QUICK + SLOW for n in (1, 2)],
)
def test_a_level_is_the_same_in_any_units(text, level, seed):
    draw = random.Random(f"{seed} {text}")
    length = f"{draw.choice('- ')}1e{draw.choice([-30, -15, -9, 12, 21])}"
    shift, unit = draw.choice([0, 37]), f"1e{draw.choice([-60, -19, 0, 30])}"
    found = fc.solve(moved(text, length, shift, unit), digits=11)
    assert float(found["E"]) / float(unit) == pytest.approx(level, rel=1e-10)
    assert found.nodes == 0 and not found.notes
