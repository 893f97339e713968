"""Bareiss, the modular route, ball determinants and SymPy all give the same condition."""

import random
from fractions import Fraction

import pytest
import sympy
from sympy.polys.matrices import DomainMatrix

import flintcore as fc


def overlap(first, second):
    return all(
        a.lower <= b.upper and b.lower <= a.upper
        for a, b in zip(first.parameters.values(), second.parameters.values(), strict=True)
    )


def random_problem(seed):
    """With no symmetry, so that every monomial is a column."""
    rng = random.Random(seed)
    a, b, c, d = (Fraction(rng.randint(1, 9), rng.randint(1, 4)) for _ in range(4))
    equation = f"f'' + ({a} + {b} r) f' = {c} f + {d} f^2"
    return fc.Problem(equation, ["f ~ 1 + k r", "f(inf) = 0"]), (a, b, c, d)


def condition_by_definition(weights, order):
    a, b, c, d = map(sympy.Rational, weights)
    k, r = sympy.symbols("k r")
    monomials = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]
    f = sympy.Poly(1 + k * r, r, domain=sympy.QQ[k])
    for n in range(len(monomials)):
        second = f * c + f**2 * d - f.diff(r) * (a + b * r)
        f += second.nth(n) / ((n + 1) * (n + 2)) * r ** (n + 2)
    columns = [f.diff(r) ** i * f**j for i, j in monomials]
    rows = sympy.Matrix([[each.nth(n) for each in columns] for n in range(len(monomials) - 1)])
    (vector,) = DomainMatrix.from_Matrix(rows).nullspace().to_Matrix().tolist()
    return sympy.Poly(sympy.cancel(vector[0] / sympy.gcd(vector)), k).monic()


@pytest.mark.parametrize("seed", range(4))
def test_the_polynomial_is_that_of_the_definition(seed):
    problem, weights = random_problem(seed)
    expected = condition_by_definition(weights, 2)
    for method in ("bareiss", "modular"):
        result = fc.approximate(problem, order=2, method=method, near=-2)
        assert (
            sympy.Poly(result.polynomial.to_sympy()).monic().all_coeffs() == expected.all_coeffs()
        )
        assert len(result.roots) == len(set(expected.real_roots()))


@pytest.mark.parametrize(
    ("name", "order", "weight"),
    [
        ("vortex", 3, 2),
        ("vortex", 7, 1),
        ("oscillator", 5, 1),
        ("blasius", 7, 1),
        ("thomas-fermi", 4, 1),
        ("polchinski", 6, 1),
    ],
)
@pytest.mark.slow
def test_all_routes_agree(name, order, weight):
    bareiss, modular, ball = (
        fc.approximate(fc.catalogue(name), order=order, weight=weight, method=method, digits=50)
        for method in ("bareiss", "modular", "ball")
    )
    assert bareiss.polynomial == modular.polynomial and bareiss.roots == modular.roots
    assert ball.method == "ball" and ball.polynomial is None and overlap(ball, modular)
    for root in ball.roots:
        assert modular.polynomial(root.lower) * modular.polynomial(root.upper) <= 0


@pytest.mark.parametrize(
    ("name", "order", "near"),
    [("monopole", (3, 4), [0.7342, 0.3421]), ("skyrmion", 5, -2), ("kink", 3, 1)],
)
@pytest.mark.slow
def test_balls_agree_with_exact_conditions_in_other_generators(name, order, near):
    exact = fc.approximate(fc.catalogue(name), order=order, near=near)
    ball = fc.approximate(fc.catalogue(name), order=order, near=exact.parameters, method="ball")
    assert exact.conditions and overlap(exact, ball)


def test_a_term_hidden_by_cancellation_is_not_taken_for_zero():
    def count(term):
        problem = fc.Problem(f"f'' + 2 f - 2 f^3 + {term} = 0", ["f(0) = 0", "f(inf) = 1"])
        return len(fc.approximate(problem, order=2, near=1).coefficients)

    assert count("(1 + 10^-200) exp(-r) - cosh(r) + sinh(r)") == count("10^-200 exp(-r)") == 6
