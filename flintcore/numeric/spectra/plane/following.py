"""Follow a mode while a constant of its problem changes."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction

from flintcore.errors import NoSolution, Unsupported
from flintcore.expressions.model import Model
from flintcore.numeric.spectra.plane.modes import Mode
from flintcore.numeric.spectra.plane.refinement import SEARCH_BITS, Root, values_at
from flintcore.numeric.spectra.plane.statement import read
from flintcore.series.floats import Breakdown
from flintcore.support.runtime import report, working_precision

_FIRST_SHARE = Fraction(1, 2**12)  # of the way, for the first slope
_LEAST_SHARE = Fraction(1, 2**30)
_MISS = 0.1  # of a step in the eigenvalues, by which a prediction may be off
_CONTRACTION = 0.1  # of Newton's second correction beside its first
_NEGLIGIBLE = 1e-9  # a correction, beside the eigenvalue


def follow(
    mode: Mode, model_at: Callable[[Fraction], Model], start: Fraction, end: Fraction
) -> Mode:
    """The mode at `end` that is joined to this one, at `start`.

    A step is taken only if its prediction is near, and Newton's method contracts from there at
    once, which it would not do between two modes.
    """
    root, done, share = mode.root, Fraction(0), _FIRST_SHARE
    slopes = [0j] * len(root.rough)
    while done < 1 and start != end:
        report("following the mode", round(100 * done), 100)
        share = min(share, 1 - done)
        guess = tuple(z + slope * float(share) for z, slope in zip(root.rough, slopes, strict=True))
        found = _corrected(model_at(start + (done + share) * (end - start)), guess, root)
        if found is not None:
            miss = max(
                abs(a - b) / s for a, b, s in zip(found.rough, guess, found.scales, strict=True)
            )
            step = max(
                abs(a - b) / s
                for a, b, s in zip(found.rough, root.rough, found.scales, strict=True)
            )
            if not done or miss <= _MISS * step + 1e-5:
                slopes = [
                    (a - b) / float(share) for a, b in zip(found.rough, root.rough, strict=True)
                ]
                root, done = found, done + share
                share *= 64 if done == share else 3 if miss < _MISS * step / 4 else 1
                continue
        if (share := share / 3) < _LEAST_SHARE:
            raise NoSolution(
                f"the mode is lost at {float(start + done * (end - start)):.6g}, where it meets "
                "another or a branch point; go on from beyond there with near="
            )
    return Mode(root, mode.nodes).explained()


def _corrected(model: Model, guess: tuple[complex, ...], before: Root) -> Root | None:
    if (statement := read(model)) is None:
        raise Unsupported("the problem is no linear eigenproblem at this value of the constant")
    scales = tuple(max(abs(z), s / 2) for z, s in zip(guess, before.scales, strict=True))
    root = Root(statement, guess, scales, search_bits=max(before.search_bits, SEARCH_BITS))
    with suppress(Breakdown):
        determinants = root.determinants(root.search_bits)
        with working_precision(determinants[0].region.precision):
            point, last = tuple(values_at(statement, guess).values()), 1.0
            while last > _NEGLIGIBLE:
                changes = root.correction(determinants, point, 36)
                size = max(abs(complex(c)) / s for c, s in zip(changes, scales, strict=True))
                if not size <= _CONTRACTION * last:
                    return None
                point, last = (
                    tuple((z - c).mid() for z, c in zip(point, changes, strict=True)),
                    size,
                )
        if all(each.is_meant(values_at(statement, point)) for each in determinants):
            return Root(statement, tuple(map(complex, point)), scales, search_bits=root.search_bits)
    return None
