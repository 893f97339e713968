"""The vortex's auxiliary matrix, built apart from the engine, and scripts for PARI/GP and SymPy."""

import hashlib
import json
import math
import subprocess
import time
from pathlib import Path


def fingerprint(coefficients):
    """The same for polynomials that differ by a constant factor and a power of the variable."""
    terms = [int(term) for term in coefficients]
    terms = terms[next(i for i, term in enumerate(terms) if term) :]
    content = math.gcd(*terms) * (1 if terms[-1] > 0 else -1)
    return hashlib.sha256(" ".join(hex(term // content) for term in terms).encode()).hexdigest()


def write_matrix(order, path, pivoted):
    """Write the square matrix in x = k^2, less the powers of k and the contents.

    With `pivoted`, flintcore's own pivots on monomial entries are carried out too.
    """
    from flint import fmpq_poly, fmpz_poly

    from flintcore.auxiliary.elimination.bareiss import common_factor, primitive
    from flintcore.auxiliary.elimination.reduction import reduce

    monomials = [(a, j) for a in range(order + 1) for j in range((order - a) // 2 + 1)]
    size, zero, x = len(monomials), fmpq_poly([]), fmpq_poly([0, 1])

    def times(a, b):
        return [sum((a[i] * b[n - i] for i in range(n + 1)), zero) for n in range(len(a))]

    g = [zero + 1]  # f = k r g(r^2)
    for n in range(1, size - 1):
        cube = times(times(g, g), g)[n - 2] if n > 1 else zero
        g.append((x * cube - g[-1]) / (4 * n * (n + 1)))
    u, square = [(2 * n + 1) * term for n, term in enumerate(g)], [zero, *times(g, g)[:-1]]
    series = {(0, 0): [zero + 1] + [zero] * (size - 2)}
    for a, j in monomials[1:]:
        series[a, j] = times(series[a, j - 1], square) if j else times(series[a - 1, 0], u)
    rows = []
    for row in zip(*series.values(), strict=True):
        scale = math.lcm(*(int(entry.denom()) for entry in row))
        rows.append(primitive([(entry * scale).numer() for entry in row]))
    contents = [common_factor(column) for column in zip(*rows, strict=True)]
    rows = [[a // b for a, b in zip(row, contents, strict=True)] for row in rows]
    scale = math.prod(contents)
    last = [
        fmpz_poly([0 if a else 1]).left_shift(order // 2 - j) * (scale // content)
        for (a, j), content in zip(monomials, contents, strict=True)
    ]
    if pivoted:
        reduced = reduce(rows)
        rows, last = reduced.rows, reduced.lowered(last)
    table = [[list(map(int, entry.coeffs())) for entry in row] for row in [*rows, primitive(last)]]
    Path(path).write_text(json.dumps(table))
    return {"size": len(table)}


def _gp(script):
    """Run a script that prints its milliseconds, its count of nonzero roots and a polynomial."""
    command = ["gp", "-q", "-f", "-s", "256M", "-D", "parisizemax=4G", "-D", "nbthreads=1"]
    done = subprocess.run(command, input=script, capture_output=True, text=True, check=True)
    if not done.stdout:
        raise RuntimeError(done.stderr.strip().replace("\n", " "))
    milliseconds, roots, terms = done.stdout.splitlines()
    terms = json.loads(terms)
    return {"seconds": int(milliseconds) / 1000, "roots": int(roots), "print": fingerprint(terms)}


_GP_ROOTS = """
default(realprecision, 30); roots = polrootsreal(subst(P / content(P), x, x^2));
print(getwalltime() - started); print(#select(r -> r != 0, roots)); print(Vecrev(P));
"""


def pari_roots_of_determinant(path):
    rows = json.loads(Path(path).read_text())
    entries = ";".join(",".join(f"Polrev({entry})" for entry in row) for row in rows)
    return _gp(f"A = [{entries}];\nstarted = getwalltime(); P = matdet(A);{_GP_ROOTS}")


def pari_roots(path):
    """The file holds the coefficients of a polynomial in k^2."""
    return _gp(f"P = Polrev({Path(path).read_text()});\nstarted = getwalltime();{_GP_ROOTS}")


def sympy_roots_of_determinant(path):
    import sympy
    from sympy.polys.matrices import DomainMatrix

    x = sympy.Symbol("x")
    ring = sympy.ZZ[x]
    rows = [
        [ring.ring.from_list(e[::-1]) for e in row] for row in json.loads(Path(path).read_text())
    ]
    started = time.perf_counter()
    terms = DomainMatrix(rows, (len(rows), len(rows)), ring).det().to_dense()
    polynomial = sympy.Poly(terms, x).primitive()[1].terms_gcd()[1]
    squares = polynomial.intervals(inf=0, eps=sympy.Rational(1, 10**30), fast=True)
    seconds = time.perf_counter() - started
    return {"seconds": seconds, "roots": 2 * len(squares), "print": fingerprint(terms[::-1])}
