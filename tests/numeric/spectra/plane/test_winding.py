"""Zeros of known functions, and of problems with known complex spectra."""

import cmath
import math
import random
from fractions import Fraction

import pytest
from flint import acb

import flintcore as fc
from flintcore.numeric.spectra.plane.winding import Rectangle, Winding
from flintcore.series.linear.algebra import NotAnalytic
from flintcore.support.runtime import working_precision

BOX = Rectangle(-1 - 1j, 1 + 1j)


def same(found, true, tolerance):
    left = list(true)
    assert len(found) == len(left)
    for z in found:
        nearest = min(left, key=lambda other: abs(other - z))
        assert abs(nearest - z) < tolerance
        left.remove(nearest)


@pytest.mark.parametrize("seed", range(6))
def test_zeros_beside_a_fast_phase(seed):
    rng = random.Random(seed)
    zeros = [complex(rng.uniform(-1.5, 1.5), rng.uniform(-1.5, 1.5)) for _ in range(12)]
    zeros += [0.3 + 0.2j] * (seed % 4) + [1 - 1e-6 + 0.1j, 1 + 1e-6 - 0.4j]

    def function(z):
        return math.prod((z - each for each in zeros), start=(acb(40, 300) * z).exp())

    with working_precision(160):
        same(Winding(function, BOX).zeros(), [z for z in zeros if z in BOX], 1e-5)


@pytest.mark.parametrize("function", [lambda z: 1 / z, lambda z: z.sqrt() + 3])
def test_a_pole_or_a_cut_is_not_counted(function):
    with working_precision(160), pytest.raises(NotAnalytic):
        Winding(function, Rectangle(-1 - 1j, 1 + 1.1j)).zeros()


def number(rng, low, high):
    return Fraction(rng.randint(round(100 * low), round(100 * high)), 100)


def drift(rng):
    a, b = number(rng, -2, 2), number(rng, -1, 1)
    problem = fc.Problem(
        f"-(1 + i/2) (y'' + 2 ({a} + ({b}) i) y') = E y", ["y(0) = 0", "y(pi) = 0"]
    )
    return problem, [(1 + 0.5j) * (n * n + complex(a, b) ** 2) for n in range(1, 40)]


def absorbing_end(rng):
    a = number(rng, 0.2, 0.8)
    problem = fc.Problem("y'' = s^2 y", ["y(0) = 0", f"y'(1) + {a} s y(1) = 0"])
    decay = math.log((1 - a) / (1 + a)) / 2
    return problem, [complex(decay, math.pi * (n + 0.5)) for n in range(-40, 40)]


def rotated_oscillator(rng):
    b = number(rng, -2, 2)
    problem = fc.Problem(f"-y'' + (1 + ({b}) i) x^2 y = E y", ["y(-inf) = 0", "y(inf) = 0"])
    return problem, [cmath.sqrt(complex(1, b)) * (2 * n + 1) for n in range(40)]


def twisted_ring(rng):
    a = number(rng, 1.2, 3)
    problem = fc.Problem("y'' + E y = 0", [f"y(1) = {a} y(0)", f"y'(1) = {a} y'(0)"])
    roots = [-((math.log(a) + 2j * math.pi * n) ** 2) for n in range(-1, 2)]
    return problem, roots


def barrier(rng):
    height = number(rng, 1, 5)
    waves = ["y outgoing as x -> -inf", "y outgoing as x -> inf"]
    problem = fc.Problem(f"y'' + (w^2 - {height} sech(x)^2) y = 0", waves)
    return problem, [complex(math.sqrt(height - 0.25), -n - 0.5) for n in range(40)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "family", [drift, absorbing_end, rotated_oscillator, twisted_ring, barrier]
)
def test_a_rectangle_gives_just_the_known_eigenvalues(family, seed):
    """One of them lies a billionth inside a side, or a billionth outside."""
    rng = random.Random(f"{family.__name__} {seed}")
    problem, true = family(rng)
    first, _, last = sorted(true, key=abs)[:3]
    box = Rectangle(first, first).joined(Rectangle(last, last)).widened(rng.uniform(0.2, 0.4))
    offset = 1e-9 if seed else -1e-9
    if last.imag < first.imag:
        box = Rectangle(complex(box.low.real, last.imag - offset), box.high)
    else:
        box = Rectangle(box.low, complex(box.high.real, last.imag + offset))
    levels = fc.spectrum(problem, within=(box.low, box.high), digits=12)
    [name] = problem.model.symbols
    assert (last in box) == bool(seed)
    same([complex(z) for z in levels[name]], [z for z in true if z in box], 1e-10)
