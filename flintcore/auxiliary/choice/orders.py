"""The conditions of one problem at any orders, and approximate roots of them.

A window is a centre and a reach. The reach is relative to each coordinate of the centre.
"""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from flint import fmpz_mpoly, fmpz_poly

from flintcore.auxiliary.choice.merit import Plausibility
from flintcore.auxiliary.elimination.polynomials import ExactSeries, PolynomialMap, RoundingField
from flintcore.auxiliary.matrix.determinants import Determinants, DeterminantSampler
from flintcore.auxiliary.matrix.layout import Layout, Pair
from flintcore.auxiliary.matrix.pivots import PivotSearch
from flintcore.expressions.model import Model
from flintcore.roots.iteration import Sampler, newton
from flintcore.roots.points import Point, log2, nearest, shared_digits, size
from flintcore.roots.real import RealRoot, isolate
from flintcore.roots.window import zeros_within
from flintcore.series.start import analyse
from flintcore.support.runtime import working_precision

ROOT_BITS = 80  # of an approximate root: orders with exact polynomials agree to fewer
_SAME_ROOT_DIGITS = 10  # two results of Newton's method that share so many are one root
_WIDEST_REACH = Fraction(1, 2)  # beyond it a window would come near the trivial root at zero

# A polynomial of the method usually has so many bits of height for each degree. Below the least
# degree, the constants of the problem set the height.
_USUAL_BITS, _LEAST_TYPICAL_DEGREE = 24, 9

# By the number of parameters, the most columns for which it pays to sample from exact polynomials:
# those of the series, and those of the conditions themselves.
_EXACT_SERIES_COLUMNS = {1: 50, 2: 21, 3: 12}
_EXACT_CONDITION_COLUMNS = {2: 9, 3: 6, 4: 6}

# A blind search for one parameter covers these octaves, with so many nodes in each.
_SCAN_OCTAVES, _SCAN_NODES = range(-6, 7), 32
# For a system it starts Newton's method from the most plausible points of a grid of these values.
_GRID_VALUES = tuple(map(Fraction, ("0.6", "-0.6", "1.7", "-1.7", "0.2", "-0.2", "5", "-5")))
_GRID_POINTS, _MOST_STARTS = 200, 28
_FAR_BITS, _FAR_STEPS = 48, 14  # Newton's method from a point that may be far from any root
_TARGET_STEPS = 16  # from a value that the caller or a solution gave
_WINDOW_STEPS = 4  # from within a window, where it should converge at once
_VAGUE_REACH = Fraction(1, 32)  # a wider window is not worth several starts


class Window(NamedTuple):
    centre: Point
    reach: Fraction

    @property
    def radii(self) -> list[Fraction]:
        return [self.reach * (abs(x) or 1) for x in self.centre]

    def holds(self, point: Point) -> bool:
        return self.covers(Window(point, Fraction(0)))

    def covers(self, inner: "Window") -> bool:
        sides = zip(inner.centre, inner.radii, self.centre, self.radii, strict=True)
        return all(abs(x - y) + small <= large for x, small, y, large in sides)


class OrderSequence:
    """What all orders of one problem share, and the conditions of those made so far."""

    def __init__(self, model: Model, weight: int, symbols: int = 0) -> None:
        """`symbols` counts the constants that the model has as symbols."""
        self.start = analyse(model.system, len(model.limits) + symbols)
        self.weight = weight
        self.pairs = tuple(map(Pair.of, model.limits))
        self._searches = [PivotSearch(self.start, pair) for pair in self.pairs]
        self._made: dict[tuple[int, ...], OrderCondition] = {}
        supports = [search.support for search in self._searches]
        self.plausibility = Plausibility(self.start, self.pairs, supports)

    @cached_property
    def exact(self) -> ExactSeries:
        return ExactSeries(self.start)

    @cached_property
    def rounded(self) -> ExactSeries:
        return ExactSeries(self.start, RoundingField)

    def columns(self, orders: Sequence[int]) -> int:
        """The width of the largest matrix at these orders, without making it."""
        both = zip(self._searches, orders, strict=True)
        return max(search.columns(self.weight * n, self.weight) for search, n in both)

    def at(self, orders: tuple[int, ...]) -> "OrderCondition":
        if orders not in self._made:
            both = zip(self._searches, orders, strict=True)
            pivotings = tuple(search.find(self.weight * n, self.weight) for search, n in both)
            determinants = Determinants(self.start, self.pairs, pivotings)
            self._made[orders] = OrderCondition(self, orders, determinants)
        return self._made[orders]


class OrderCondition:
    """The conditions at one order for each pair. `roots` grows as more places are searched."""

    def __init__(
        self, sequence: OrderSequence, orders: tuple[int, ...], determinants: Determinants
    ) -> None:
        self.sequence, self.orders, self.determinants = sequence, orders, determinants
        self.parts = list(zip(sequence.pairs, determinants.pivotings, strict=True))
        self.roots: list[Point] = []
        self.searched_everywhere = False
        self._lists_all_roots = False
        self._windows: list[Window] = []
        # What `solve_polynomial` learns. The first two are kept only if the data are rational.
        self.polynomial: fmpz_poly | None = None
        self.isolated: list[RealRoot] = []
        self.degree = 0  # in the power of the parameter that the polynomial is made of
        self.relative_height = 1.0  # how many times longer its coefficients are than is usual

    @property
    def size(self) -> int:
        return self.determinants.size

    @property
    def layouts(self) -> list[Layout]:
        return [pivoting.layout for pivoting in self.determinants.pivotings]

    @property
    def exact_curves(self) -> list[bool]:
        """For each pair, whether its series obeys a smaller equation exactly."""
        return [pivoting.exact_curve for pivoting in self.determinants.pivotings]

    @cached_property
    def sample(self) -> Sampler:
        """Many samples of a moderate order are cheaper from exact polynomials."""
        count = len(self.sequence.start.parameters)
        is_small = count == len(self.parts) and self.size <= _EXACT_CONDITION_COLUMNS.get(count, 0)
        if is_small and self.is_rational:
            return PolynomialMap(self.exact_conditions)
        if self.size > _EXACT_SERIES_COLUMNS.get(count, 0):
            return DeterminantSampler(self.determinants)
        series = [self.sequence.exact.evaluator(*part) for part in self.parts]
        return DeterminantSampler(self.determinants, series)

    @cached_property
    def has_rational_matrix(self) -> bool:
        return all(self.sequence.exact.has_rational_matrix(*part) for part in self.parts)

    @cached_property
    def is_rational(self) -> bool:
        """Whether the limits too are free of constants such as pi."""
        limits = map(self.sequence.exact.limit_atoms, self.sequence.pairs)
        return not any(limits) and self.has_rational_matrix

    @cached_property
    def exact_conditions(self) -> list[fmpz_mpoly]:
        return [self.sequence.exact.condition(*part) for part in self.parts]

    def set_all_roots(self, roots: list[Point]) -> None:
        self.roots, self.searched_everywhere = roots, True

    def solve_polynomial(self, method: str = "auto", bits: int = ROOT_BITS) -> None:
        """One parameter: find all real roots. Irrational constants are rounded first."""
        series = self.sequence.exact if self.is_rational else self.sequence.rounded
        polynomial = series.polynomial(*self.parts[0], method)
        isolated = isolate(polynomial) if polynomial.degree() > 0 else []
        if self.is_rational:
            self.polynomial, self.isolated = polynomial, isolated
        powers = [n for n, c in enumerate(polynomial.coeffs()) if c] or [0]
        self.degree = (powers[-1] - powers[0]) // (math.gcd(*(n - powers[0] for n in powers)) or 1)
        if self.is_rational and self.degree >= _LEAST_TYPICAL_DEGREE:
            self.relative_height = max(1, polynomial.height_bits() / self.degree / _USUAL_BITS)
        narrow = (root.refined(bits) for root in isolated)
        self.set_all_roots([((root.lower + root.upper) / 2,) for root in narrow])

    def intersect_curves(self, most_degree: int) -> bool:
        """Two parameters: find all real roots, unless the resultant is too large."""
        from flintcore.roots import plane

        curves = (
            self.exact_conditions
            if self.is_rational
            else [self.sequence.rounded.condition(*part) for part in self.parts]
        )
        if any(curve.is_constant() for curve in curves):
            self.set_all_roots([])
        elif plane.elimination_size(*curves) <= most_degree:
            self.set_all_roots(plane.intersections(*curves))
            self._lists_all_roots = True
        return self.searched_everywhere

    def scan(self, seeds: Sequence[Point]) -> None:
        """Look for roots of any size and sign, where no polynomial can list them."""
        count = len(self.parts)
        if count == 1:
            for sign, octave in itertools.product((1, -1), _SCAN_OCTAVES):
                middle = sign * 3 * Fraction(2) ** (octave - 1)
                self.search(Window((middle,), Fraction(1, 3)), _SCAN_NODES)
        else:
            values = _GRID_VALUES[: max(2, round(_GRID_POINTS ** (1 / count)))]
            grid = itertools.islice(itertools.product(values, repeat=count), 2 * _GRID_POINTS)
            starts = sorted([*seeds, *grid], key=self.sequence.plausibility.starts_badly)
            for seed in starts[:_MOST_STARTS]:
                self.start_from(seed)
        self.searched_everywhere = True

    def start_from(self, seed: Point) -> None:
        """Add the root that Newton's method reaches, however far that is."""
        self._add(newton(self.sample, seed, _FAR_BITS, steps=_FAR_STEPS))

    def search(self, window: Window, most_nodes: int = 64) -> None:
        """Add the roots in a window: all of them for one parameter, and else one."""
        if self.searched_everywhere:
            return
        if len(window.centre) > 1:
            self._search_by_newton(window)
        elif not any(old.covers(window) for old in self._windows):
            for zero in zeros_within(self.sample, window.centre[0], window.radii[0], most_nodes):
                if not any(old.holds((zero,)) for old in self._windows):
                    self.roots.append((zero,))
            self._windows.append(window)

    def _search_by_newton(self, window: Window) -> None:
        narrowness = -log2(window.reach)
        bits = 32 + 2 * int(narrowness)  # so that the next order's window can be narrower
        seeds = _seeds_in(window) if window.reach < _VAGUE_REACH else [window.centre]
        reach = [4 * radius for radius in window.radii]
        for seed in seeds:
            found = newton(self.sample, seed, bits, reach=reach, steps=_WINDOW_STEPS)
            if found is not None:
                self._add(found, _SAME_ROOT_DIGITS + narrowness * math.log10(2))
                return

    def _add(self, point: Point | None, same: float = _SAME_ROOT_DIGITS) -> None:
        if point is not None and all(shared_digits(point, old) < same for old in self.roots):
            self.roots.append(point)

    def vanishes_at(self, point: Point) -> bool:
        """Whether the point is a root. A search by signs passes over one that is multiple.

        The test is that the values shrink nearly in proportion, or faster, as it is approached.
        """
        far_bits, slack_bits = 16, 8
        beside = [tuple(x + size(x) / 2**bits for x in point) for bits in (ROOT_BITS, far_bits)]
        close, far = self.sample(beside, 4 * ROOT_BITS)
        shrinkage = 2 ** (ROOT_BITS - far_bits - slack_bits)
        with working_precision(64):
            return all(abs(a) < abs(b) / shrinkage for a, b in zip(close, far, strict=True))

    def nearest_root(self, window: Window) -> Point | None:
        """Widen the window until a root turns up. Those of constant solutions do not count."""
        target, reach = window
        if len(target) > 1 and not self._lists_all_roots:
            self._add(newton(self.sample, target, ROOT_BITS, steps=_TARGET_STEPS))
        while True:
            self.search(Window(target, reach))
            left = list(self.roots)
            while left and self.sequence.plausibility.is_trivial(best := nearest(left, target)):
                left.remove(best)
            is_last = self.searched_everywhere or reach >= _WIDEST_REACH
            if left and (is_last or Window(target, reach).holds(best)):
                return best
            if is_last:
                return None
            # A very narrow window gives up a quarter of its bits at a time.
            reach = min(_WIDEST_REACH, max(8 * reach, Fraction(2) ** int(0.75 * log2(reach))))


def _seeds_in(window: Window) -> list[Point]:
    """The centre, and a point a little way from it in each direction."""
    centre = window.centre
    moved = (
        (*centre[:i], centre[i] + sign * radius / 8, *centre[i + 1 :])
        for i, radius in enumerate(window.radii)
        for sign in (1, -1)
    )
    return [centre, *moved]
