"""The paper's method on the vortex, against PARI/GP and SymPy."""

import json
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from exact_peers import fingerprint
from harness import (
    KNOWN,
    Target,
    correct_digits,
    faster,
    finishes,
    measure,
    print_groups,
    sized,
    within_memory,
)

VORTEX = ("f'' + f'/r + (1 - 1/r^2)*f - f^3 = 0", ["f ~ k*r", "f(inf) = 1"])
SYMPY = ("sympy", "sympy.polys.matrices")


def _pool(workers):
    start = "fork" if "fork" in multiprocessing.get_all_start_methods() else "spawn"
    return ProcessPoolExecutor(workers, multiprocessing.get_context(start))


@contextmanager
def _cluster(workers):
    """On the loopback interface, with flintcore imported in each worker."""
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **local) as cluster, Client(cluster) as client:
        client.run(exec, "import flintcore.auxiliary.elimination")
        yield client.get_executor(pure=False)


def approximate(order, method, workers=1, path=None, dask=False):
    """A job: from the text to the roots at 30 digits. The polynomial in k^2 goes to `path`."""
    import flintcore as fc

    with (_cluster if dask else _pool)(workers) if workers > 1 else nullcontext() as pool:
        started = time.perf_counter()
        found = fc.approximate(fc.Problem(*VORTEX), order=order, method=method, executor=pool)
        seconds = time.perf_counter() - started
    result = {"seconds": seconds, "value": str(found.parameters["k"].value)}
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


def _ours(order, method="auto", cores=1, path=None, cap=300, dask=False):
    work = f"Order {order}, " + ("one root in balls" if method == "ball" else "all real roots")
    tool = "flintcore" + f", {cores} cores" * (cores > 1) + ", Dask" * dask
    job = ("exact.approximate", order, method, cores, path, dask)
    needs = ("flintcore", "distributed") if dask else ("flintcore",)
    row = measure(work, tool, *job, needs=needs, cores=cores, cap=cap)
    if row.seconds:
        found = row.result
        found["right"] = correct_digits(found.pop("value"), KNOWN["vortex"])
        row.note = f"k right to {found['right']:.1f} digits"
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
        for order in sized((4, 6, 8), (4,)):
            yield (ours := _ours(order))
            yield _peer(ours, order, "PARI/GP", folder)
            yield _peer(ours, order, "SymPy", folder, cap=30)
        order, path = sized(10, 8), f"{folder}/polynomial.json"
        yield (ours := _ours(order, path=path))
        yield (pari := _peer(ours, order, "PARI/GP", folder))
        yield _peer(ours, order, "PARI/GP, pivoted", folder, pivoted=True)
        yield faster(f"Vortex, exact, order {order}, against PARI/GP", ours, pari, 25)
        if ours.seconds:
            work = f"Order {order}, the roots alone"
            yield (ours := measure(work, "flintcore", "exact.real_roots", path))
            pari = measure(work, "PARI/GP", "exact_peers.pari_roots", path, needs=("gp",))
            yield _checked(pari, ours)
            yield faster("Its real roots, against `polrootsreal`", ours, pari, 2)


def on_two_cores():
    """One core and two

    Two cores share the work through a process pool, whose start is timed too, or through a Dask
    `LocalCluster` that is already running. Memory is that of the largest process.
    """
    order = sized(12, 8)
    yield (one := _ours(order))
    yield (two := _checked(_ours(order, cores=2), one))
    yield _checked(_ours(order, cores=2, dask=True), one)
    yield within_memory(f"Vortex, exact, order {order}", one, 1000)
    yield faster(f"Order {order} on two cores, against one", two, one, 1.6)


def high_orders():
    """High orders

    The paper stops at order 8. The ball route encloses one root, with no polynomial and no hint.
    """
    order = sized(14, 9)
    yield (row := _ours(order, "modular"))
    yield finishes(f"Vortex, exact, order {order}", row)
    yield _ours(order, "ball")
    order = sized(20, 10)
    yield (row := _ours(order, "ball"))
    right = row.result.get("right", 0)
    yield Target(f"Vortex, order {order}", "17 true digits", f"{right:.1f} digits", right >= 17)
    order = sized(30, 11)
    yield (row := _ours(order, "ball", cap=400))
    yield finishes(f"Vortex, in balls, order {order}", row)


GROUPS = {"exact": against_peers, "cores": on_two_cores, "orders": high_orders}

if __name__ == "__main__":
    sys.exit(print_groups(GROUPS))
