"""Complex eigenvalues and branches, against the usual tool of each field."""

import math
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import cases
from cases import CASES
from harness import AUTO, checked, comparison, correct_digits, measure, sized

DIGITS = 14
MODE = "0.3736716844180418357935"  # the real part, for M = 1
FOLD = "3.513830719125161206207837"
CHEBYSHEV_POINTS = 70  # more add only rounding

BRATU = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  integer :: ndim, icp(*), ijac
  double precision :: u(ndim), par(*), f(ndim), dfdu(*), dfdp(*)
  f = [u(2), -par(1)*exp(u(1))]
end subroutine
subroutine stpnt(ndim, u, par, t)
  integer :: ndim
  double precision :: u(ndim), par(*), t
  u = 0
  par(1) = 0
end subroutine
subroutine bcnd(ndim, par, icp, nbc, u0, u1, fb, ijac, dbc)
  integer :: ndim, icp(*), nbc, ijac
  double precision :: par(*), u0(ndim), u1(ndim), fb(nbc), dbc(*)
  fb = [u0(1), u1(1)]
end subroutine
""" + "".join(f"subroutine {name}\nend subroutine\n" for name in ("icnd", "fopt", "pvls"))
# It stops at the lambda for which u(1/2) = 12.
BRATU_SETTINGS = """
NDIM=2, IPS=4, IRS=0, ILP=1, ICP=[1], NTST=20, NCOL=6, IAD=3, ISP=2, ISW=1, IPLT=0, NBC=2, NINT=0
NMX=400, NPR=1, MXBF=0, IID=0, ITMX=12, ITNW=7, NWTN=3, JAC=0, EPSL=1e-12, EPSU=1e-12, EPSS=1e-8
DS=0.1, DSMIN=1e-3, DSMAX=1.0, IADS=1, NPAR=1, UZSTOP={1: 0.0022}
"""


def lowest_mode(digits):
    """A job."""
    import flintcore as fc

    problem = cases.problem_of(CASES["schwarzschild-s2-l2-n1"])
    found = fc.solve(problem, digits=digits, near={"omega": "0.374 - 0.089 i"})
    return {"value": str(found["omega"].real.value)}


def lowest_mode_by_leaver(digits):
    """A job: the secant method on Leaver's continued fraction, in stages of precision and depth."""
    import gmpy2

    def fraction(rho, depth):
        """In units with 2 M = 1, where rho = -i omega. Nollert's first terms start the tail."""
        first, second, third = 2 * rho + 2, 8 * rho + 2, 4 * rho
        middle, last = 8 * rho * rho + 4 * rho + 3, 4 * rho * rho - 4
        tail = 1 - gmpy2.sqrt(2 * rho / depth)
        for n in range(depth, 0, -1):
            alpha, beta = n * (n + first) + first - 1, n * (2 * n + second) + middle
            tail = (n * (n + third) + last) / (beta - alpha * tail)
        return (first - 1) * tail - middle

    stages = [digits + 3]
    while stages[-1] > 8:
        stages.append(math.ceil(stages[-1] / 1.7))
    rho, known = gmpy2.mpc(-0.178, -0.747), 3
    for stage in reversed(stages):
        gmpy2.get_context().precision = math.ceil(stage * math.log2(10)) + 20
        depth = math.ceil((stage * math.log(10) / 3.07) ** 2) + 10
        before = rho + gmpy2.exp10(-known)
        missed, step = fraction(before, depth), before - rho
        for _ in range(30):
            missing = fraction(rho, depth)
            last, step = step, missing * (rho - before) / (missing - missed)
            before, missed, rho = rho, missing, rho - step
            if abs(step * step / last) < gmpy2.exp10(-stage):
                break
        known = stage
    return {"value": str(-rho.imag / 2)}


def unstable_wave():
    """A job."""
    _, values = cases.solved(CASES["orr-sommerfeld-poiseuille-1e4"], DIGITS)
    return {"value": str(values["Re(c)"].value)}


def unstable_wave_by_chebyshev():
    """A job: collocation of phi = (1 - y^2) q, and all eigenvalues of the dense matrices."""
    import numpy as np

    n = CHEBYSHEV_POINTS
    y = np.cos(np.pi * np.arange(n + 1) / n)
    weights = np.r_[2, np.ones(n - 1), 2] * (-1.0) ** np.arange(n + 1)
    d = np.outer(weights, 1 / weights) / (y[:, None] - y + np.eye(n + 1))
    d -= np.diag(d.sum(axis=1))
    d2, flow, unit = d @ d, 1 - y[1:-1, None] ** 2, np.eye(n - 1)
    d4 = ((1 - y[:, None] ** 2) * (d2 @ d2) - 8 * y[:, None] * (d2 @ d) - 12 * d2)[
        1:-1, 1:-1
    ] / flow.T
    laplacian = d2[1:-1, 1:-1] - unit
    left = flow * laplacian + 2 * unit - (d4 - 2 * laplacian - unit) / 1e4j
    speeds = np.linalg.eigvals(np.linalg.solve(laplacian, left))
    return {"value": repr(float(speeds[speeds.imag.argmax()].real))}


def bratu():
    """A job."""
    import flintcore as fc

    problem = fc.Problem("u'' + lambda exp(u) = 0", ["u(0) = 0", "u(1) = 0"])
    (fold,) = fc.branch(problem, "lambda", (0, 4), until="u(1/2) = 12", digits=DIGITS).folds
    return {"value": str(fold["lambda"].value)}


def bratu_by_auto():
    """A job: the time of the compiled program, which writes every point."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "bratu.f90").write_text(BRATU)
        (folder / "fort.2").write_text(BRATU_SETTINGS)
        compiler = ["gfortran", "-O2", "-fopenmp", "bratu.f90", "-o", "bratu", *AUTO.glob("*.o")]
        subprocess.run(compiler, cwd=folder, check=True)
        started = time.perf_counter()
        subprocess.run([folder / "bratu"], cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - started
        rows = (line.split() for line in (folder / "fort.7").read_text().splitlines())
        (fold,) = (row[4] for row in rows if row[0] != "0" and row[2] == "5")
    return {"seconds": seconds, "value": fold}


def _against(work, ours, peer, theirs, true):
    if checked(theirs, true, cases.PEER_DIGITS).seconds:
        peer += f": {correct_digits(theirs.result['value'], true):.0f} digits"
    return comparison(work, checked(ours, true, DIGITS), peer, theirs)


def specialists():
    digits = sized(300, 20)
    ours = checked(measure("specialists.lowest_mode", digits), MODE, 19)
    theirs = measure("specialists.lowest_mode_by_leaver", digits, needs=("gmpy2",))
    if ours.seconds:
        checked(theirs, ours.result["value"], digits - 0.5)
    yield comparison(
        f"Schwarzschild's lowest mode, {digits} digits", ours, "Leaver's fraction in gmpy2", theirs
    )
    yield _against(
        f"Orr-Sommerfeld, R = 10,000, {DIGITS} digits",
        measure("specialists.unstable_wave"),
        "Dense Chebyshev in NumPy",
        measure("specialists.unstable_wave_by_chebyshev", needs=("numpy",)),
        CASES["orr-sommerfeld-poiseuille-1e4"]["expect"]["Re(c)"],
    )
    yield _against(
        f"Bratu's branch with its fold, {DIGITS} digits",
        measure("specialists.bratu"),
        "AUTO-07p",
        measure("specialists.bratu_by_auto", needs=("auto",)),
        FOLD,
    )
