"""What the C extension saves: the same work with and without it."""

import digits
import everyday
import exact
from harness import Line, correct_digits, measure, rounded, sized


def _line(work, compiled, plain):
    factor = rounded(plain.seconds / compiled.seconds) if compiled.seconds and plain.seconds else ""
    cells = {"Work": work, "Without the extension": str(plain)}
    return Line({**cells, "Times as long": factor}, compiled.failed or plain.failed)


def without_a_compiler():
    count = sized(100, 20)
    for verb in ("solve", "certify"):
        compiled = digits.ours(verb, "vortex", count)
        plain = digits.confirming(compiled, count, digits.ours(verb, "vortex", count, "python"))
        yield _line(f"Vortex, `{verb}`, {count} digits", compiled, plain)
    count = sized(everyday.LEVELS, 2)
    compiled, plain = (measure("everyday.woods_saxon", count, kernel=k) for k in ("", "python"))
    if compiled.seconds and plain.seconds:
        pairs = zip(compiled.result["levels"], plain.result["levels"], strict=True)
        if any(correct_digits(*pair) < everyday.DIGITS for pair in pairs):
            plain.reject("the levels differ")
    yield _line(f"Woods-Saxon, {count} levels, {everyday.DIGITS} digits", compiled, plain)
    for order in sized((10, 12), (6,)):
        compiled = exact.ours(order)
        plain = exact.agreeing(exact.ours(order, kernel="python"), compiled)
        yield _line(f"Vortex, `approximate`, order {order}", compiled, plain)
