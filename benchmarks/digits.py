"""`solve` and `certify` against heyoka, mpmath and SciPy."""

import math
import statistics
import sys
from functools import cache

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

PROBLEMS = {
    "vortex": ("f'' + f'/r + (1 - 1/r^2)*f - f^3 = 0", ["f ~ k*r", "f(inf) = 1"]),
    "blasius": ("f''' + f*f''/2 = 0", ["f(0) = 0", "f'(0) = 0", "f'(inf) = 1"]),
    "oscillator": ("f'' + (2*E - x^4 - x^2)*f = 0", ["f(0) = 1", "f'(0) = 0", "f(inf) = 0"]),
    "Thomas-Fermi": ("y'' = y^(3/2)/sqrt(x)", ["y(0) = 1", "y(inf) = 0"]),
    "thin wall": ("f'' + 3*f'/r = f - 3*f^2/2 + 0.99*f^3/2", ["f'(0) = 0", "f(inf) = 0"]),
}


def answer(verb, name, digits):
    """A job: from the text to the one parameter, with no guess."""
    import flintcore as fc

    (found,) = getattr(fc, verb)(fc.Problem(*PROBLEMS[name]), digits=digits).parameters.values()
    return {"value": str(found.value)}


@cache
def _reference(name):
    """A value and its digits. Past the known ones they are flintcore's, which the peers confirm."""
    known, digits = KNOWN[name], sized(210, 40)
    trusted = len(known.lstrip("-0.")) - 2
    if name in ("vortex", "oscillator", "blasius"):
        row = measure("", "", "digits.answer", "solve", name, digits, repeat=False)
        if row.seconds and correct_digits(row.result["value"], known) >= min(trusted, digits):
            return row.result["value"], digits
    return known, trusted


def _title(name):
    return name[0].upper() + name[1:]


def _row(name, digits, tool, job, *arguments, **options):
    row = measure(f"{_title(name)}, {digits} digits", tool, job, *arguments, **options)
    if row.seconds:
        true, trusted = _reference(name)
        right = correct_digits(row.result["value"], true)
        if right < min(digits, trusted):
            row.reject(f"only {right:.1f} digits are right")
        row.result = {"problem": name, "digits": digits}
    return row


def _ours(verb, name, digits, cap=120):
    return _row(name, digits, f"flintcore {verb}", "digits.answer", verb, name, digits, cap=cap)


def _staged(tool, name, digits, cap=120):
    job = ("shooting_peers.staged", tool, name, digits)
    return _row(name, digits, f"{tool}, staged", *job, needs=(tool,), cap=cap)


def _plain(name, digits):
    job = ("shooting_peers.plain", name, digits)
    return _row(name, digits, "heyoka, plain", *job, needs=("heyoka",), cap=240)


def _collocation(digits):
    """The loosest tolerance that reaches the digits. The runs that fall short are not counted."""
    for halves in range(2 * digits - 8, 2 * digits - 2):
        tolerance = 10 ** (-halves / 2)
        job, needs = "shooting_peers.collocate_vortex", ("scipy.integrate",)
        row = _row("vortex", digits, "scipy solve_bvp", job, tolerance, needs=needs)
        if not row.failed:
            row.note = row.note or f"tol = {tolerance:.1g}"
            break
    return row


def against_heyoka():
    """True values against heyoka

    flintcore gets the text alone, and only `certify` proves its digits. A peer gets a three-digit
    guess, the series at the start, the behaviour at infinity and the cut-off radius, in a script
    written for that problem (`benchmarks/shooting_peers.py`). heyoka's compilation is counted.
    "Plain" works at one precision: secant steps, for the vortex after bisection. "Staged" raises
    radius and precision together. "Scaling" uses a symmetry peculiar to Blasius, and integrates
    once.
    """
    digits = sized(100, 20)
    for name, goal in (("vortex", 30), ("oscillator", 1), ("blasius", 1)):
        yield (solved := _ours("solve", name, digits))
        yield (proved := _ours("certify", name, digits))
        claim = f"{_title(name)}, `{{}}`, {digits} digits".format
        for peer in (_plain(name, digits), _staged("heyoka", name, digits)):
            yield peer
            yield faster(f"{claim('solve')}, against {peer.tool}", solved, peer, goal)
            if name == "vortex":
                yield faster(f"{claim('certify')}, against {peer.tool}", proved, peer, 10)
        if name == "vortex":
            yield within_memory(claim("solve"), solved, 200)
            yield within_memory(claim("certify"), proved, 300)
    job = ("shooting_peers.blasius_by_scaling", digits)
    yield _row("blasius", digits, "heyoka, scaling", *job, needs=("heyoka",))


def against_digits():
    """Fewer digits, and more

    The scripts are those above. mpmath runs the staged one with `odefun`. SciPy's `solve_bvp` gets
    the singular term, analytic Jacobians and the loosest tolerance that reaches the digits.
    """
    for digits in sized((14, 30, 50, 200), (14,)):
        yield (solved := _ours("solve", "vortex", digits))
        yield _ours("certify", "vortex", digits)
        yield _staged("heyoka", "vortex", digits)
        if digits <= 50:
            yield _plain("vortex", digits)
        if digits <= 30:
            yield _staged("mpmath", "vortex", digits, cap=40)
        if digits == 14:
            yield (peer := _collocation(digits))
            yield faster("Vortex, `solve`, 14 digits, against `solve_bvp`", solved, peer, 1 / 2)
    for name, digits in (("Thomas-Fermi", sized(50, 12)), ("thin wall", sized(60, 12))):
        yield (row := _ours("solve", name, digits, cap=90))
        yield finishes(f"{_title(name)}, `solve`, {digits} digits", row)


def _exponent(rows, figure):
    """The slope of the least-squares line through the logarithms."""
    digits = [math.log(row.result["digits"]) for row in rows]
    return statistics.linear_regression(digits, [math.log(figure(row)) for row in rows]).slope


def to_a_thousand_digits():
    """Many proved digits

    The growth exponents are least-squares slopes on logarithmic axes.
    """
    counts = sized((100, 300, 1000), (20, 30, 40))
    for name in ("oscillator", "vortex"):
        rows = []
        for digits in counts:
            rows.append(_ours("certify", name, digits, cap=900))
            yield rows[-1]
        claim = f"{_title(name)}, `certify`"
        yield within_memory(f"{claim}, {counts[-1]} digits", rows[-1], 2000)
        span = f"from {counts[0]} to {counts[-1]} digits"
        growth = Target(f"{claim}, growth {span}", "time at most digits^3.3")
        if all(row.seconds for row in rows):
            time = _exponent(rows, lambda row: row.seconds)
            memory = _exponent(rows, lambda row: row.megabytes)
            growth.measured = f"time digits^{time:.2f}, memory digits^{memory:.2f}"
            growth.met = time <= 3.3
        yield growth


GROUPS = {"heyoka": against_heyoka, "digits": against_digits, "thousand": to_a_thousand_digits}

if __name__ == "__main__":
    sys.exit(print_groups(GROUPS))
