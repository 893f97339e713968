"""The paper's method on the vortex, against PARI/GP and SymPy: python benchmarks/exact.py"""

import json
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import harness
from exact_peers import fingerprint
from harness import KNOWN, correct_digits, faster, measure, within_memory

VORTEX = ("f'' + f'/r + (1 - 1/r^2)*f - f^3 = 0", ["f ~ k*r", "f(inf) = 1"])
SYMPY = ("sympy", "sympy.polys.matrices")


def approximate(order, method, workers=1, path=None):
    """A job: from the text to the roots at 30 digits. The polynomial in k^2 goes to `path`."""
    import flintcore as fc

    started = time.perf_counter()
    start = "fork" if "fork" in multiprocessing.get_all_start_methods() else "spawn"
    context = multiprocessing.get_context(start)
    with ProcessPoolExecutor(workers, context) if workers > 1 else nullcontext() as pool:
        found = fc.approximate(fc.Problem(*VORTEX), order=order, method=method, executor=pool)
    result = {"seconds": time.perf_counter() - started, "value": str(found.parameters["k"].value)}
    if found.polynomial is not None:
        terms = [int(term) for term in found.polynomial.coeffs()]
        terms = terms[(len(terms) - 1) % 2 :: 2]
        result["roots"] = sum(0 not in root for root in found.roots)
        result["print"] = fingerprint(terms)
        result["size"] = f"degree {len(terms) - 1} in k^2, {max(terms).bit_length()} bits"
        if path:
            Path(path).write_text(json.dumps(terms))
    return result


def real_roots(path):
    """A job: all real roots, at 30 digits, of the polynomial in k^2 that the file holds."""
    from flint import fmpz_poly

    from flintcore.roots.real import real_roots

    terms = json.loads(Path(path).read_text())
    polynomial = fmpz_poly(terms).inflate(2)
    started = time.perf_counter()
    roots = real_roots(polynomial, 30)
    seconds = time.perf_counter() - started
    return {
        "seconds": seconds,
        "roots": sum(0 not in r for r in roots),
        "print": fingerprint(terms),
    }


def _ours(order, method="auto", cores=1, path=None, cap=300):
    work = f"Order {order}, " + ("one root in balls" if method == "ball" else "all real roots")
    tool = "flintcore" + f", {cores} cores" * (cores > 1)
    row = measure(work, tool, "exact.approximate", order, method, cores, path, cores=cores, cap=cap)
    if row.seconds:
        found = row.result
        row.note = f"k right to {correct_digits(found['value'], KNOWN['vortex']):.1f} digits"
        if "roots" in found:
            row.note = f"{found['size']}, {found['roots']} roots; {row.note}"
        elif method != "ball":
            row.reject("no exact polynomial was formed")
    return row


def _checked(row, ours):
    if row.seconds and ours.seconds:
        if any(row.result[key] != ours.result[key] for key in ("print", "roots")):
            row.reject("its polynomial or its count of roots differs from flintcore's")
        else:
            row.note = "; ".join(filter(None, [row.note, "same polynomial and count of roots"]))
    return row


def _peer(ours, order, tool, folder, pivoted=False, cap=300):
    path = f"{folder}/matrix.json"
    made = measure(ours.work, tool, "exact_peers.write_matrix", order, path, pivoted)
    if not made.seconds:
        return made
    name, needs = ("sympy", SYMPY) if tool == "SymPy" else ("pari", ("gp",))
    job = f"exact_peers.{name}_roots_of_determinant"
    row = measure(ours.work, tool, job, path, needs=needs, cap=cap)
    if row.seconds:
        row.note = "handed the {0} x {0} matrix".format(made.result["size"])
    return _checked(row, ours)


def against_peers():
    """The exact route against PARI/GP and SymPy

    flintcore starts from the vortex's text, and ends with every real root at 30 digits and its
    choice among them. The peers are handed the finished matrix, in k^2 and less its contents.
    PARI/GP runs `matdet` and `polrootsreal`; SymPy runs `DomainMatrix.det` and `Poly.intervals`.
    "Pivoted" also hands PARI/GP the first steps of flintcore's own elimination.
    """
    with TemporaryDirectory() as folder:
        for order in (4, 6, 8):
            yield (ours := _ours(order))
            yield _peer(ours, order, "PARI/GP", folder)
            yield _peer(ours, order, "SymPy", folder, cap=45)
        path = f"{folder}/polynomial.json"
        yield (ours := _ours(10, path=path))
        yield (pari := _peer(ours, 10, "PARI/GP", folder))
        yield _peer(ours, 10, "PARI/GP, pivoted", folder, pivoted=True)
        yield faster("Vortex, exact, order 10, against PARI/GP", ours, pari, 25)
        if ours.seconds:
            work = "Order 10, the roots alone"
            yield (ours := measure(work, "flintcore", "exact.real_roots", path))
            pari = measure(work, "PARI/GP", "exact_peers.pari_roots", path, needs=("gp",))
            yield _checked(pari, ours)
            yield faster("Its real roots, against `polrootsreal`", ours, pari, 2)


def on_two_cores():
    """Order 12 on one core and on two

    Two cores share the primes through a process pool, whose start is timed too. Memory is that of
    the largest process.
    """
    yield (one := _ours(12))
    yield (two := _checked(_ours(12, cores=2), one))
    yield within_memory("Vortex, exact, order 12", one, 1000)
    yield faster("Order 12 on two cores, against one", two, one, 1.6)


def ball_route():
    """The ball route

    One root of the condition is enclosed from ball determinants, with no polynomial.
    """
    yield _ours(14, "ball")
    yield _ours(20, "ball")


def high_orders():
    """The highest orders"""
    yield _ours(14, "modular", cap=1200)
    yield _ours(30, "ball", cap=1200)


GROUPS = {"exact": against_peers, "cores": on_two_cores, "ball": ball_route, "orders": high_orders}
LONG = {"orders"}

if __name__ == "__main__":
    harness.main(__doc__, GROUPS, LONG)
