"""`solve` and `certify` against heyoka, mpmath and SciPy: python benchmarks/digits.py"""

import math
import statistics
from functools import cache

import harness
from harness import KNOWN, Target, correct_digits, faster, measure, within_memory

PROBLEMS = {
    "vortex": ("f'' + f'/r + (1 - 1/r^2)*f - f^3 = 0", ["f ~ k*r", "f(inf) = 1"]),
    "blasius": ("f''' + f*f''/2 = 0", ["f(0) = 0", "f'(0) = 0", "f'(inf) = 1"]),
    "oscillator": ("f'' + (2*E - x^4 - x^2)*f = 0", ["f(0) = 1", "f'(0) = 0", "f(inf) = 0"]),
}
_REFERENCE_DIGITS = 210


def answer(verb, name, digits):
    """A job: from the text to the one parameter, with no guess."""
    import flintcore as fc

    (found,) = getattr(fc, verb)(fc.Problem(*PROBLEMS[name]), digits=digits).parameters.values()
    return {"value": str(found.value)}


@cache
def _reference(name):
    """More digits than are published, from flintcore; the peers' rows confirm them in turn."""
    row = measure("", "", "digits.answer", "solve", name, _REFERENCE_DIGITS)
    known = KNOWN[name]
    if row.seconds and correct_digits(row.result["value"], known) >= len(known) - 4:
        return row.result["value"], _REFERENCE_DIGITS
    return known, len(known) - 4


def _row(name, digits, tool, job, *arguments, **options):
    row = measure(f"{name.capitalize()}, {digits} digits", tool, job, *arguments, **options)
    if row.seconds:
        true, trusted = _reference(name)
        right = correct_digits(row.result["value"], true)
        if right < min(digits, trusted):
            row.reject(f"only {right:.1f} digits are right")
        row.result = {"problem": name, "digits": digits}
    return row


def _ours(verb, name, digits, cap=120):
    return _row(name, digits, f"flintcore {verb}", "digits.answer", verb, name, digits, cap=cap)


def _shooter(tool, name, digits, cap=120):
    job = "shooting_peers.shoot"
    return _row(name, digits, tool, job, tool, name, digits, needs=(tool,), cap=cap)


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


def against_peers():
    """True values against heyoka, mpmath and SciPy

    flintcore gets the text alone. A peer gets a three-digit guess, the series at the start, the
    behaviour at infinity and the cut-off radius, in a script written for that problem
    (`benchmarks/shooting_peers.py`). Its secant shots raise radius and precision together, and
    heyoka's compilation is counted. "Bisection" is the textbook script at one precision;
    "scaling" uses a symmetry peculiar to Blasius, and needs a single integration. Only `certify`
    proves its digits.
    """
    heyoka = {"needs": ("heyoka",)}
    yield (solved := _ours("solve", "vortex", 100))
    yield (proved := _ours("certify", "vortex", 100))
    yield (peer := _shooter("heyoka", "vortex", 100))
    yield _row("vortex", 100, "heyoka, bisection", "shooting_peers.bisect_vortex", 100, **heyoka)
    yield faster("Vortex, `solve`, 100 digits, against heyoka", solved, peer, 30)
    yield faster("Vortex, `certify`, 100 digits, against heyoka (unproved)", proved, peer, 10)
    yield within_memory("Vortex, `solve`, 100 digits", solved, 200)
    yield within_memory("Vortex, `certify`, 100 digits", proved, 300)
    for name in ("oscillator", "blasius"):
        yield (solved := _ours("solve", name, 100))
        yield _ours("certify", name, 100)
        yield (peer := _shooter("heyoka", name, 100))
        yield faster(f"{name.capitalize()}, `solve`, 100 digits, against heyoka", solved, peer, 1)
    yield _row(
        "blasius", 100, "heyoka, scaling", "shooting_peers.blasius_by_scaling", 100, **heyoka
    )
    for digits in (14, 30, 50, 200):
        yield (solved := _ours("solve", "vortex", digits))
        yield _ours("certify", "vortex", digits)
        yield _shooter("heyoka", "vortex", digits)
        if digits <= 30:
            yield _shooter("mpmath", "vortex", digits, cap=45)
        if digits == 14:
            yield (peer := _collocation(digits))
            yield faster("Vortex, `solve`, 14 digits, against `solve_bvp`", solved, peer, 1 / 2)


def _exponent(rows, figure):
    """The slope of the least-squares line through the logarithms."""
    digits = [math.log(row.result["digits"]) for row in rows]
    return statistics.linear_regression(digits, [math.log(figure(row)) for row in rows]).slope


def to_a_thousand_digits():
    """Proved digits, from 100 to 1,000

    The growth exponents are least-squares slopes on logarithmic axes.
    """
    for name in ("oscillator", "vortex"):
        rows = []
        for digits in (100, 300, 1000):
            rows.append(_ours("certify", name, digits, cap=3600))
            yield rows[-1]
        claim = f"{name.capitalize()}, `certify`"
        yield within_memory(f"{claim}, 1,000 digits", rows[-1], 2000)
        growth = Target(f"{claim}, growth from 100 to 1,000 digits", "time at most digits^3.3")
        if all(row.seconds for row in rows):
            time = _exponent(rows, lambda row: row.seconds)
            memory = _exponent(rows, lambda row: row.megabytes)
            growth.measured = f"time digits^{time:.2f}, memory digits^{memory:.2f}"
            growth.met = time <= 3.3
        yield growth


GROUPS = {"digits": against_peers, "thousand": to_a_thousand_digits}
LONG = {"thousand"}

if __name__ == "__main__":
    harness.main(__doc__, GROUPS, LONG)
