import random

import pytest
from flint import fmpz_poly

import flintcore as fc
from flintcore.numbers.complex_values import exact_complex
from flintcore.roots.complex_plane import complex_roots, nearest_root

RESONANCE = 0.4503364520460075 - 0.003346640437900065j  # of x^2 - x^4/10, by complex scaling


@pytest.mark.parametrize("seed", range(12))
def test_the_nearest_of_known_roots_is_enclosed(seed):
    rng = random.Random(seed)
    roots = {complex(rng.randint(-30, 30), rng.randint(1, 30)) for _ in range(25)}
    polynomial = fmpz_poly([-3, 1]) ** 2
    for z in roots:
        polynomial *= fmpz_poly([int(z.real**2 + z.imag**2), int(-2 * z.real), 1])
    point = complex(rng.uniform(-40, 40), rng.uniform(0, 40))
    found = nearest_root(polynomial, exact_complex(point), 20)
    assert min([3, *roots], key=lambda z: abs(z - point)) in found
    assert found.real.upper - found.real.lower < 1e-19
    listed = complex_roots(polynomial, 20)
    assert len(listed) == 2 * len(roots) and all(any(z in box for box in listed) for z in roots)


def test_a_complex_root_approximates_a_resonance():
    found = fc.approximate(fc.catalogue("oscillator", beta="-1/10"), order=6, near="0.45 - 0.003i")
    root = found.parameters["E"]
    assert abs(complex(root) - RESONANCE) < 1e-3 and root.imag.upper < 0
    assert any(box.ball.overlaps(root.ball) for box in found.complex_roots)
    assert len(found.roots) + len(found.complex_roots) == found.polynomial.degree()


def test_complex_roots_on_the_command_line(cli):
    words = "approximate oscillator beta=-1 --order 3 --near 0.5-0.3i --complex-roots --digits 5"
    record = cli(f"{words} --json").record
    assert record["parameters"]["E"]["imag"]["value"] in [
        z["imag"]["value"] for z in record["complex_roots"]
    ]
    assert "Im(E) = -" in cli(words).out
