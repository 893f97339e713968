"""Follow a mode while a constant of its problem changes."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from operator import sub

from flintcore.errors import NoSolution, Unsupported
from flintcore.expressions.model import Model
from flintcore.numeric.spectra.plane.modes import PlaneMode
from flintcore.numeric.spectra.plane.refinement import Root
from flintcore.numeric.spectra.plane.statement import read
from flintcore.numeric.spectra.plane.tuning import CONTRACTION, NEGLIGIBLE
from flintcore.series.floats import Breakdown
from flintcore.support.runtime import report


def follow(
    mode: PlaneMode, model_at: Callable[[Fraction], Model], start: Fraction, end: Fraction
) -> PlaneMode:
    """The mode at `end` that is joined to this one, at `start`.

    A step is taken only if its prediction is near, and Newton's method contracts from there at
    once, which it would not do between two modes. The first step is short, as it gives the slope.
    """
    root, done, share = mode.root, Fraction(0), Fraction(1, 2**12)
    slopes = [0j] * len(root.rough)
    while done < 1 and start != end:
        report("following the mode", round(100 * done), 100)
        share = min(share, 1 - done)
        guess = tuple(z + slope * float(share) for z, slope in zip(root.rough, slopes, strict=True))
        if found := _corrected(model_at(start + (done + share) * (end - start)), guess, root):
            miss, step = (found.distance(map(sub, found.rough, z)) for z in (guess, root.rough))
            if not done or miss <= CONTRACTION * step + 1e-5:
                slopes = [z / float(share) for z in map(sub, found.rough, root.rough)]
                root, done = found, done + share
                share *= 64 if done == share else 3 if miss < CONTRACTION * step / 4 else 1
                continue
        if (share := share / 3) < NEGLIGIBLE:
            raise NoSolution(
                f"the mode is lost at {float(start + done * (end - start)):.6g}, where it meets "
                "another or a branch point; go on from beyond there with near="
            )
    return PlaneMode(root, mode.nodes).explained()


def _corrected(model: Model, point: tuple[complex, ...], before: Root) -> Root | None:
    if (statement := read(model)) is None:
        raise Unsupported("the problem is no linear eigenproblem at this value of the constant")
    scales = tuple(max(abs(z), s / 2) for z, s in zip(point, before.scales, strict=True))
    root, last = Root(statement, point, scales, search_bits=before.search_bits), 1.0
    with suppress(Breakdown):
        while (size := root.distance(changes := root.correction(point))) <= CONTRACTION * last:
            point, last = tuple(map(sub, point, changes)), size
            if size <= NEGLIGIBLE:
                return root.moved(point)
    return None
