"""The hypotheses of the theorem in docs/guarantees.md, by the names that refusals give them."""

from collections.abc import Iterator
from contextlib import contextmanager

from flintcore.errors import InputError, LimitReached, NotProved
from flintcore.series.ball import OutsideDomain

HYPOTHESES = {
    "shape": "the certificate is well formed",
    "explicit-form": "the equations can be solved exactly for their highest derivatives",
    "domain": "the equations are analytic wherever the proof evaluates them",
    "defined": "each condition and quantity is defined, as it was written, at the solution",
    "pieces": "the argument of each piecewise function keeps its sign between the cuts",
    "cover": "the links cover the domain, and each point lies in one of them",
    "start-series": "the first terms at the start solve the equations exactly",
    "start-conditions": "the first terms meet the conditions at the start",
    "parameter-names": "each parameter is the quantity that its name says",
    "start-contraction": "the series at the start converges",
    "step-tube": "each step keeps nearby solutions inside its tube",
    "transversality": "the conditions isolate the solution among its neighbours",
    "reach": "the boxes along the solution lie where the steps were bounded",
    "landing": "the solution arrives inside the block around its limit",
    "tail-limit": "the block around the limit shrinks to that limit",
    "tail-exit": "all the way to infinity, solutions leave the block through its exit faces",
    "tail-entry": "all the way to infinity, solutions enter the block through its other faces",
    "tail-drift": "the quantities that have no stated limit stay within their bounds",
    "tail-integral": "the integral converges at infinity, for every solution in the block",
    "first-integral": "a first integral joins the two halves of the connection",
    "non-trivial": "the solution is not the constant one",
    "nodes": "the solution has the number of nodes asked for",
    "eigenproblem": "the problem is a linear eigenproblem that this proof takes",
    "steps": "the path can be covered with a reasonable number of steps",
    "subspace": "the solutions that an end admits stay independent along the path",
    "ray": "all the way along the ray, the wanted solutions are smaller than the others",
    "wave": "the solutions that were chosen at an end travel in the stated direction",
    "isolation": "the matching determinant has exactly one zero in a small box",
    "count": "the zeros of the matching determinant in the rectangle can be counted",
    "width": "the enclosures are as narrow as the digits ask",
}


class Refused(NotProved):
    """One named hypothesis could not be checked."""

    def __init__(self, hypothesis: str, detail: str = "") -> None:
        super().__init__(
            f"could not check that {HYPOTHESES[hypothesis]} (hypothesis {hypothesis})"
            + (f": {detail}" if detail else "")
        )
        self.hypothesis, self.detail = hypothesis, detail

    def add_detail(self, text: str) -> None:
        self.detail, self.reason = self.detail + text, self.reason + text
        self.args = (self.reason,)

    def __reduce__(self) -> tuple[type["Refused"], tuple[str, str]]:
        return Refused, (self.hypothesis, self.detail)


def require(holds: bool, hypothesis: str, detail: str = "") -> None:
    """A comparison of balls is true only if it is certain, so write what must hold."""
    if not holds:
        raise Refused(hypothesis, detail)


@contextmanager
def within_domain(place: str) -> Iterator[None]:
    try:
        yield
    except OutsideDomain as error:
        raise Refused("domain", f"{error} {place}") from None


@contextmanager
def guarded(place: str) -> Iterator[None]:
    """For work on expressions that a certificate supplies, where any failure is a refusal."""
    try:
        with within_domain(place):
            yield
    except (InputError, ZeroDivisionError) as error:
        raise Refused("domain", f"{error} ({place})") from None
    except (LimitReached, OverflowError, RecursionError):
        raise Refused("shape", f"a number or a formula is too large {place}") from None
