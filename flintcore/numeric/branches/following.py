"""A sweep: carry one solution from value to value of a constant, along its branch."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from flintcore.analysis.eigenproblem import read_eigenproblem
from flintcore.errors import FlintcoreError, NoSolution
from flintcore.expressions.model import Model
from flintcore.numbers.values import Estimate
from flintcore.numeric.branches.extended import Extender, Prediction
from flintcore.numeric.branches.starting import first_point, guess_of
from flintcore.numeric.branches.tracing import Event, Tracer
from flintcore.numeric.branches.tuning import BRANCH_STEPS, ON_TANGENT, SWEEP_BITS
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.form import form_of
from flintcore.numeric.collocation.tuning import LONGEST_STEP, MOST_STEPS
from flintcore.numeric.continuation import Arclength, PathPoint, holding
from flintcore.numeric.finding import find
from flintcore.numeric.hints import Hint
from flintcore.numeric.refine.confirming import confirmed
from flintcore.numeric.resuming import resume
from flintcore.numeric.shooting.tuning import CONFIRMING_BITS
from flintcore.numeric.trajectory import Trajectory
from flintcore.series.floats import Breakdown, to_fraction


class Turn(NoSolution):
    """A branch turns back at a fold or a branch point, where its constant has this `value`."""

    def __init__(self, constant: str, point: str, value: Estimate) -> None:
        super().__init__(
            f"the branch turns back at a {point}, {constant} = {value}; it has no solution beyond, "
            "so solve this value on its own to look for another branch"
        )
        self.constant, self.point, self.value = constant, point, value
        vars(self)[point.replace(" ", "_")] = value

    def __reduce__(self) -> tuple[object, ...]:
        return Turn, (self.constant, self.point, self.value)


class BranchFollower:
    """The first solution is the one that `nodes` and the hints choose.

    `model_at(None)` is the model in which the constant is a symbol. `locate` gives the constant's
    digits at an event. `bits` is the accuracy that will be asked of each solution.
    """

    def __init__(
        self,
        constant: str,
        model_at: Callable[[Fraction | None], Model],
        nodes: int | None,
        hints_at: Callable[[Fraction], Sequence[Hint]],
        locate: Callable[[Event], Estimate],
        bits: int,
    ) -> None:
        self._constant, self._model_at, self._locate = constant, model_at, locate
        self._nodes, self._hints_at, self._bits = nodes, hints_at, bits
        self._solved: dict[Fraction, Trajectory] = {}
        self._reached: dict[Fraction, Curve] = {}  # with the constant as an unknown
        self._symbolic: Model | None = None
        self._turns: list[Turn] = []

    def at(self, value: Fraction) -> Trajectory:
        """From the nearest value that is solved. It has few digits as yet."""
        if value not in self._solved:
            self._solved[value] = self._find(value)
        return self._solved[value]

    def _find(self, value: Fraction) -> Trajectory:
        model = self._model_at(value)
        if not self._solved:
            return find(model, self._nodes, self._hints_at(value), self._bits)
        begin = min(self._solved, key=lambda known: abs(known - value))
        known = self._solved[begin]
        if read_eigenproblem(model) is not None:
            # A level keeps its index. Its old value tells which sign of a squared one is meant.
            old = {
                name: to_fraction(x.value) for name, x in known.parameters(CONFIRMING_BITS).items()
            }
            return resume(model, old, known.nodes)
        for turn in self._turns:
            if (begin - turn.value.value) * (value - turn.value.value) < 0:
                raise turn
        try:
            symbolic = self._symbolic = self._symbolic or self._model_at(None)
            with DOUBLES.active():
                is_continuous = form_of(known.model).unknowns == form_of(model).unknowns
                if (start := self._reached.get(begin)) is None:
                    start = first_point(
                        symbolic, guess_of(known), self._constant, begin, SWEEP_BITS
                    )
                start = holding(start, self._constant)
                bounds = float(min(begin, value)), float(max(begin, value))
                extender = Extender(symbolic, self._constant)
                # One step may then reach the next value.
                unit = (bounds[1] - bounds[0]) * 8 / LONGEST_STEP
                metric = Arclength(start.form, self._constant, unit)
                tracer = Tracer(extender, start, 1 if value > begin else -1, bounds, None, metric)
        except (FlintcoreError, Breakdown):
            is_continuous = False
        # A constant such as a winding number changes the expansion at an end itself.
        return self._follow(tracer, value, known) if is_continuous else self._search(value, known)

    def _search(self, value: Fraction, known: Trajectory) -> Trajectory:
        return find(self._model_at(value), known.nodes, (), self._bits)

    def _follow(self, tracer: Tracer, value: Fraction, known: Trajectory) -> Trajectory:
        points = iter(tracer)
        try:
            for count in range(BRANCH_STEPS):
                with DOUBLES.active():
                    each = next(points, None)
                    if each is None:
                        self._reached[value] = tracer.walk.point.curve
                        curve = Prediction.of(self._reached[value]).solved(self._model_at(value))
                if each is None:
                    return confirmed(curve, self._bits)
                if isinstance(each, Event) and each.turns:
                    self._turns.append(Turn(self._constant, each.kind, self._locate(each)))
                    raise self._turns[-1]
                is_slow = count == MOST_STEPS // 2 and not self._hints_at(value)
                if is_slow and (found := self._ahead(tracer.walk.point, value, known)):
                    return found
        except Breakdown:
            pass
        raise NoSolution(
            f"the branch ends near {self._constant} = "
            f"{tracer.metric.parameter(tracer.walk.point.curve):.4g}, or changes too fast to be "
            "followed; solve this value on its own to look further"
        )

    def _ahead(self, point: PathPoint, value: Fraction, known: Trajectory) -> Trajectory | None:
        """A thin wall that moves allows only short steps, so the solution is searched for anew.

        It is taken if the parameters were heading straight for it.
        """
        try:
            found = self._search(value, known)
        except FlintcoreError:
            return None
        names, there = point.curve.form.unknowns, guess_of(found).unknowns
        new = np.array(
            [there.get(name, float(value) if name == self._constant else np.nan) for name in names]
        )
        index, move = names.index(self._constant), new - point.curve.unknowns
        miss = move - point.tangent.unknowns * move[index] / point.tangent.unknowns[index]
        is_straight = np.abs(miss) <= ON_TANGENT * np.abs(move) + 1e-5 * np.abs(new)
        return found if len(names) > 1 and is_straight.all() else None
