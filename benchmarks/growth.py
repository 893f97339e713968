"""How time and memory grow at ten times the size."""

from fractions import Fraction
from functools import partial

import digits
from harness import Line, checked, measure, rounded, sized
from known import KNOWN

DIGITS = 20
BRATU = "0.5493527287752708190"
# The equation, the conditions, and a quantity with its true value.
DOMAINS = {
    "a finite interval": ("y'' + exp(y) = 0", ["y(0) = 0", "y(1) = 0"], "y'(0)", BRATU),
    "a singular and a free end": (
        "y'' + 2 y'/x + y^3 = 0",
        ["y(0) = 1", "y'(0) = 0", "y(R) = 0"],
        "R",
        "6.896848619376960375",
    ),
    "an exponential tail": ("y'' = 2 y^3 - 2 y", ["y(0) = 0", "y(inf) = 1"], "y'(0)", "1"),
    "a power tail": ("y'' = 6 y^2", ["y(0) = 1", "y(inf) = 0"], "y'(0)", "-2"),
    "an oscillating tail": (
        "u'' + (1 + 2 exp(-r)) u = 0",
        ["u(0) = 0", "u'(0) = 1", "u ~ A sin(r + d) as r -> inf"],
        "sqrt(A^2)",
        "0.7599650710699521482",
    ),
    "the whole line": ("y'' = y - y^2", ["y(-inf) = 0", "y'(0) = 0", "y(inf) = 0"], "y(0)", "1.5"),
}


def level(index):
    """A job: a level of the harmonic oscillator, which is 2 index + 1."""
    import flintcore as fc

    problem = fc.Problem("-y'' + x^2 y = E y", ["y(-inf) = 0", "y(inf) = 0"])
    return {"value": str(fc.solve(problem, digits=DIGITS, nodes=index)["E"].value)}


def stiff(stiffness):
    """A job: the slope in a boundary layer of width 1/stiffness."""
    import flintcore as fc

    equation = f"f''/{stiffness} + f' - f = -exp(-x)"
    solution = fc.solve(fc.Problem(equation, ["f(0) = 0", "f(inf) = 0"]), digits=DIGITS)
    return {"value": str(solution["f'(0)"].value)}


def _stiff_slope(stiffness):
    """Of f = (exp(-x) - exp(rate x))/(2 - 1/stiffness)."""
    from mpmath import mp

    with mp.workdps(2 * DIGITS):
        rate = -stiffness * (1 + mp.sqrt(1 + mp.mpf(4) / stiffness)) / 2
        return str((-1 - rate) / (2 - mp.mpf(1) / stiffness))


def sweep(count):
    """A job: Falkner and Skan's wall shear, for so many values of beta from 1 down to 0."""
    import flintcore as fc

    values = [1 - Fraction(k, count - 1) for k in range(count)]
    rows = fc.sweep(fc.catalogue("falkner-skan"), "beta", values, digits=DIGITS)
    shears = [row.solution["f''(0)"].value for row in rows]
    return {"value": str(shears[-1] ** 2 / 2)}


def in_digits(kind, digits):
    """A job."""
    import flintcore as fc

    equation, conditions, quantity, _ = DOMAINS[kind]
    return {"value": str(fc.solve(fc.Problem(equation, conditions), digits=digits)[quantity].value)}


def chain(count):
    """A job: so many coupled functions, each of which solves Bratu's problem."""
    import flintcore as fc

    names = [f"u{k}" for k in range(count)]
    pairs = zip(names, names[1:] + names[:1], strict=True)
    equations = [f"{name}'' + exp({other}) = 0" for name, other in pairs]
    conditions = [f"{name}({end}) = 0" for name in names for end in (0, 1)]
    solution = fc.solve(fc.Problem(equations, conditions), digits=DIGITS)
    return {"value": str(solution["u0'(0)"].value)}


def levels(count):
    """A job: the last of so many levels of the harmonic oscillator."""
    import flintcore as fc

    problem = fc.Problem("-y'' + x^2 y = E y", ["y(-inf) = 0", "y(inf) = 0"])
    return {"value": str(fc.spectrum(problem, range(count), digits=DIGITS)[-1]["E"].value)}


def rectangle(count):
    """A job: the sum of the real parts of so many eigenvalues n^2 + i."""
    import flintcore as fc

    problem = fc.Problem("-y'' + i y = E y", ["y(0) = 0", "y(pi) = 0"])
    found = fc.spectrum(problem, within=("0", f"{count * (count + 1)} + 2 i"), digits=DIGITS)
    return {"value": str(sum(each.real.value for each in found["E"]))}


def _line(work, sizes, timed):
    small, large = map(timed, sizes)
    cells = {"Work": work, "Sizes": " and ".join(f"{size:,}" for size in sizes)}
    cells |= {"Smaller": small.with_memory(), "Larger": large.with_memory()}
    factor = rounded(large.seconds / small.seconds) if small.seconds and large.seconds else ""
    return Line({**cells, "Time grows by": factor}, small.failed or large.failed)


def growth():
    for kind, (*_, true) in DOMAINS.items():

        def timed(count, kind=kind, true=true):
            return checked(measure("growth.in_digits", kind, count, cap=60), true, min(count, 17))

        yield _line(f"Digits: {kind}, `solve`", sized((30, 300), (10, 20)), timed)
    yield _line(
        "Functions: coupled copies of Bratu's problem",
        sized((1, 10), (1, 2)),
        lambda count: checked(measure("growth.chain", count), BRATU, 17),
    )
    yield _line(
        "Levels: `-y'' + x^2 y = E y`",
        sized((10, 100), (1, 2)),
        lambda count: checked(measure("growth.levels", count), 2 * count - 1, DIGITS),
    )
    yield _line(
        "Eigenvalues in a rectangle: `-y'' + i y = E y`",
        sized((3, 30), (1, 2)),
        lambda n: checked(measure("growth.rectangle", n), n * (n + 1) * (2 * n + 1) // 6, DIGITS),
    )
    for verb, name in (("solve", "vortex"), ("certify", "vortex")):
        work = f"Digits: {name}, `{verb}`"
        yield _line(work, sized((100, 1000), (14, 20)), partial(digits.ours, verb, name))
    yield _line(
        "Level index: `-y'' + x^2 y = E y`",
        sized((20, 200), (1, 10)),
        lambda index: checked(measure("growth.level", index), 2 * index + 1, DIGITS),
    )
    yield _line(
        "Stiffness s: `f''/s + f' - f = -exp(-x)`",
        sized((10**5, 10**6), (10, 100)),
        lambda size: checked(measure("growth.stiff", size), _stiff_slope(size), DIGITS),
    )
    # At beta = 0 the shear is that of Blasius, times the square root of 2.
    blasius = Fraction(KNOWN["blasius"]) ** 2
    yield _line(
        "Points of a sweep: Falkner-Skan",
        sized((20, 200), (2, 4)),
        lambda count: checked(measure("growth.sweep", count), blasius, DIGITS - 0.5),
    )
