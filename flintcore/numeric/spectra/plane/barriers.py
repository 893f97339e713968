"""The middles of long barriers, which a determinant leaves out when only its zeros are wanted.

In a barrier the carried solutions soon become the dominant ones, whatever they were before. So its
middle only multiplies the determinant by a factor that has no zero.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy
from flint import acb

from flintcore.numeric.spectra.plane.legs import Leg, Scaled
from flintcore.numeric.spectra.plane.region import check_no_zero
from flintcore.numeric.spectra.plane.survey import RateSurvey, eigenrates, wells
from flintcore.numeric.spectra.plane.tuning import LONG_BARRIER, SAMPLES, STAYING
from flintcore.series.linear.algebra import NotAnalytic


def middles(scaled: Scaled, count: int, start: acb, end: acb) -> Iterator[tuple[acb, acb]]:
    """Between two real points, from the left, for so many dominant solutions."""
    survey, split = RateSurvey(scaled, 1), scaled.form.size - count
    damping = scaled.region.accuracy * math.log(2)

    def gaps(places: Any) -> Any:
        return survey.gaps(places, split)

    low, high = float(start.real), float(end.real)
    mean = gaps(numpy.linspace(low, high, 2 * SAMPLES + 1)[1::2]).mean()
    if not mean * (high - low) > LONG_BARRIER * damping:
        return
    # These cells resolve the coefficients, however fast the solutions grow.
    edges = [float(each.point.real) for each in Leg(scaled, start, end, growth=math.inf).shapes]
    places = numpy.linspace(edges, [*edges[1:], high], max(4 * SAMPLES // len(edges), SAMPLES))
    places = numpy.union1d(places, wells(gaps, numpy.unique(places)))
    matrices = survey.matrices(places)
    rates = numpy.sort(eigenrates(matrices))
    least = (rates[..., split] - rates[..., split - 1]).real.min(axis=1)
    is_open = numpy.concatenate([[False], _stay_apart(rates, split) & (least > 0), [False]])
    for first, last in numpy.flatnonzero(numpy.diff(is_open)).reshape(-1, 2):
        x, own = places[first:last], least[first:last]
        e_folds = numpy.append(0, numpy.cumsum(numpy.minimum(own[1:], own[:-1]) * numpy.diff(x)))
        if e_folds[-1] > LONG_BARRIER * damping:
            pair = numpy.interp([damping, e_folds[-1] - damping], e_folds, x)
            with suppress(NotAnalytic):
                _check_overlap(survey.matrices(pair), split)
                yield acb(pair[0]), acb(pair[1])


def _stay_apart(rates: Any, split: int) -> Any:
    """By place, whether no rate crosses the split between one sample and the next."""
    distances = abs(rates[..., None] - numpy.roll(rates, 1, axis=1)[..., None, :])
    is_dominant = numpy.arange(rates.shape[-1]) >= split
    is_kin = is_dominant[:, None] == is_dominant
    near, far = (numpy.where(m, distances, math.inf).min(axis=-1) for m in (is_kin, ~is_kin))
    return (near < STAYING * far).all(axis=(1, 2))


def _check_overlap(matrices: Any, split: int) -> None:
    """The dominant solutions at one place must hold all those at the other, in all the region."""
    rates, vectors = numpy.linalg.eig(matrices)
    signs = numpy.where(rates.real.argsort().argsort() < split, -0.5, 0.5)
    try:
        halves = (vectors * signs[..., None, :]) @ numpy.linalg.inv(vectors)
    except numpy.linalg.LinAlgError:
        raise NotAnalytic("two solutions have the same rate") from None
    check_no_zero(numpy.linalg.det(halves.sum(axis=0)), "a dominant solution is lost", split)
