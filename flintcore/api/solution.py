"""`Solution`: the true solution of a problem, estimated or proved."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from flintcore.api import records
from flintcore.api.record_format import Record
from flintcore.errors import FlintcoreError, NotProved
from flintcore.expressions.display import value_named
from flintcore.expressions.graph import ZERO, Expr, number
from flintcore.expressions.model import Functional, Model
from flintcore.expressions.printing import html_table
from flintcore.numbers.complex_values import ComplexEnclosure, ComplexEstimate, Enclosed, Number
from flintcore.numbers.decimals import decimal_text
from flintcore.numbers.values import Enclosure, Estimate
from flintcore.numeric.accuracy import FellShort, to_digits, working_bits
from flintcore.numeric.measuring import Integrals, estimate
from flintcore.numeric.profile import Profile
from flintcore.numeric.trajectory import Trajectory
from flintcore.problem import Problem
from flintcore.problem.constants import constant_values
from flintcore.problem.fields import text_of
from flintcore.support.frozen import FrozenMap
from flintcore.support.latex import latex_name, latex_prose
from flintcore.support.limits import brief, check_digits
from flintcore.support.storage import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from flintcore.proof.check.record import Proof

_INSIDE = Fraction(3, 7)  # of the domain: a place with no special property
_CAPTIONS = {
    "estimate": "Estimate: checked, not proved",
    "proved": "Proved enclosures",
    "recorded": "Only a record of a proof, not verified: certify it, or verify its certificate",
}


class Claim(NamedTuple):
    """What a file says was proved. Nothing has checked it since."""

    bounds: Mapping[str, tuple[Any, Any]]  # the ends of an interval, or the corners of a rectangle
    theorem: str
    counts_nodes: bool


@dataclass(frozen=True, repr=False)
class Solution:
    """From `solve`, the parameters are `Estimate`s. From `certify`, they are `Enclosure`s.

    So is `solution[text]`: a parameter, an integral, or a formula in them and in values such as
    y'(1). `profile` and `integrals` are estimates either way, computed when they are asked for.

    >>> kink = fc.solve(fc.catalogue("kink"), digits=6)
    >>> print(kink["f(1)"], kink["f'(0) - f(1)^2"], kink.integrate("f'^2"))
    0.7615942 0.4199743 0.6666667
    """

    problem: Problem
    digits: int
    parameters: Mapping[str, Any]
    nodes: int
    profile: Profile = field(compare=False)
    integrals: Integrals = field(compare=False)
    _trajectory: Trajectory = field(compare=False)
    proof: "Proof | None" = None
    claim: Claim | None = None  # of a proved result that was loaded
    _prove: Callable[["Solution", str, Functional], Any] | None = field(default=None, compare=False)

    @property
    def kind(self) -> str:
        return "proved" if self.proof is not None else "recorded" if self.claim else "estimate"

    @property
    def notes(self) -> tuple[str, ...]:
        """What the solver says of this solution, such as a shift that it fixed."""
        return self._trajectory.notes

    def _remarks(self) -> list[str]:
        warnings = [f"warning: {warning}" for warning in self.problem.warnings]
        return warnings + [f"note: {note}" for note in self.notes]

    @property
    def _is_complex(self) -> bool:
        return any(
            isinstance(x, ComplexEstimate | ComplexEnclosure) for x in self.parameters.values()
        )

    __iter__ = None  # or else Python would iterate by calling [0], [1], ...

    def __getitem__(self, quantity: Any) -> Any:
        text = text_of(quantity, "a quantity")
        if text in self.parameters:
            return self.parameters[text]
        functional = self.problem.functional(text, self._is_complex, derivatives=True)
        if functional.derivatives:
            return self._derivative(text, functional)
        if self._prove is not None:
            return self._prove(self, text, functional)
        if text in self.integrals:
            return self.integrals[text]
        return estimate(self._trajectory, functional, self.digits, brief(text))

    def _derivative(self, text: str, functional: Functional) -> Estimate:
        from flintcore.numeric.branches.derivatives import with_derivatives

        problem = self.problem
        problem.model.check_extras(["behaviours"], "a derivative by a constant")
        if self._prove is not None:
            raise NotProved("a derivative by a constant is not proved", self.refined(self.digits))
        trajectory, plain = with_derivatives(
            self._trajectory,
            functional,
            lambda names: problem.symbolic_model(names, in_places=True),
            constant_values(problem.constants),
            working_bits(self.digits),
        )
        return estimate(trajectory, plain, self.digits, brief(text))

    def linearised(self) -> Problem:
        """The eigenproblem of small changes of this solution, in which E < 0 is an instability.

        >>> print(fc.solve(fc.solve("bratu").linearised(), digits=8)["E"])
        8.73971097
        """
        from flintcore.analysis.stability import stability_problem
        from flintcore.analysis.variation import value_functional
        from flintcore.api.derived import restated

        model, (low, high) = self.problem.model, self._trajectory.span()
        model.check_extras(["behaviours"], "linearised")

        def sign_of(expr: Expr) -> int:
            inside = value_functional(expr, number(low + (high - low) * _INSIDE), model.variable)
            return -1 if estimate(self._trajectory, inside, 1, "a coefficient").value < 0 else 1

        linear = stability_problem(model, sign_of, self.problem.constants)
        return restated(linear, self.problem, "linearised", about=self)

    def integrate(self, integrand: Any) -> Estimate:
        """An integral over the whole domain. It is an estimate, even on a proved solution."""
        text = text_of(integrand, "an integrand")
        functional = self.problem.functional(f"integral({text})", self._is_complex)
        return estimate(self._trajectory, functional, self.digits, f"the integral of {brief(text)}")

    def refined(self, digits: int) -> "Solution":
        """The same solution, estimated to another number of digits, with no new search."""
        return solution_of(self.problem, self._trajectory, check_digits(digits))

    def _best(self, digits: int) -> "Solution":
        """The estimate that a refused proof carries: to these digits, or as many as are reached."""
        try:
            return self.refined(digits)
        except FlintcoreError as error:
            reached = getattr(error, "estimate", None)
            return reached if isinstance(reached, Solution) else self

    def save(self, path: Any) -> None:
        """Write the JSON of --json, which `load_result` reads."""
        write_whole(path, records.lines([self._record()]))

    def _record(self, integrals: Sequence[str] | None = None, with_sketch: bool = True) -> Record:
        """The JSON object, by default with all of the problem's integrals."""
        names = list(self.integrals) if integrals is None else integrals
        kind = "estimate" if self.kind == "estimate" else "proved"
        record = records.opening(kind, self.problem) | {
            "digits": self.digits,
            "nodes": self.nodes,
            "parameters": records.numbers(self.parameters),
            "integrals": records.integrals(self.integrals, names),
        }
        if self.notes:
            record["solution_notes"] = list(self.notes)
        if with_sketch and (sketch := self._trajectory.sketch()) is not None:
            record["sketch"] = sketch
        if (claim := self.claim) is not None:  # a loaded claim is saved again unchanged
            stated = {name: _enclosure(*ends, self.digits) for name, ends in claim.bounds.items()}
            record["parameters"] = records.numbers(stated)
            return record | {"nodes_proved": claim.counts_nodes, "proof": claim.theorem}
        return record if self.proof is None else record | records.theorem(self.proof, names)

    def plot(self, ax: Any = None, *, x: Any = None, y: Any = None) -> "Figure":
        """The profile as a matplotlib figure: a new one, or that of the axes `ax`.

        `x` and `y` are formulas in the variable and the functions: x="u", y="u'" is a phase plane.
        """
        from flintcore.api.curves import solution_figure

        is_complex = self._is_complex or self.problem.model.is_complex
        return solution_figure(self.problem, self._trajectory, is_complex, x, y, ax)

    def to_latex(self, values: Iterable[Any] = ()) -> str:
        """The problem and its parameters, and any further quantities. It needs amsmath."""
        texts = [text_of(each, "a quantity") for each in values]
        numbers = {**self.parameters, **{text: self[text] for text in texts}}
        rows = [
            latex_name(name)
            + (r" &\in " if isinstance(x, Enclosed) else " &= ")
            + x._repr_latex_().strip("$")
            for name, x in numbers.items()
        ]
        problem = self.problem._repr_latex_().strip("$").replace("{gathered}", "{gather*}")
        results = "\n".join([r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"])
        remarks = [self._caption(), *self._remarks()]
        return "\n".join([problem, results, *(f"{latex_prose(x)}." for x in remarks)]) + "\n"

    def _rows(self) -> list[tuple[str, str]]:
        return [(name, _described(number)) for name, number in self.parameters.items()]

    def _caption(self) -> str:
        return _CAPTIONS[self.kind]

    def __str__(self) -> str:
        rows = [" ".join(row) for row in self._rows()]
        return "\n".join([str(self.problem), "", self._caption(), *rows, *self._remarks()])

    def __repr__(self) -> str:
        return f"<Solution, {self.kind}: {', '.join(' '.join(row) for row in self._rows())}>"

    def _repr_html_(self) -> str:
        read = [*str(self.problem).split("\n"), *self._remarks()]
        problem = html_table([self.problem.name or "Problem"], ([line] for line in read))
        return problem + html_table(("parameter", "value"), self._rows(), self._caption())


def _enclosure(lower: Any, upper: Any, digits: int) -> Enclosed:
    real = Enclosure(lower.real, upper.real, digits)
    if isinstance(lower, Fraction):
        return real
    return ComplexEnclosure(real, Enclosure(lower.imag, upper.imag, digits))


def _described(number: Number) -> str:
    if isinstance(number, Enclosed):
        return f"in {number}"
    return f"= {number} +/- {decimal_text(number.error, 2, 'up')}"


def solution_of(problem: Problem, trajectory: Trajectory, digits: int) -> Solution:
    def assemble(estimates: Mapping[str, Estimate], reached: int) -> Solution:
        # In the order of the functions, which is how people write them.
        names = sorted(estimates, key=lambda name: _owner(name, problem.model))
        return Solution(
            problem,
            reached,
            FrozenMap((name, estimates[name]) for name in names),
            trajectory.nodes,
            Profile(trajectory, reached),
            Integrals(trajectory, reached),
            trajectory,
        )

    try:
        return assemble(
            to_digits(trajectory.parameters, digits, trajectory.known_parameters()), digits
        )
    except FellShort as short:
        best = assemble(short.estimates(), short.digits) if short.digits else None
        raise short.error("the parameters", best) from None


def _owner(parameter: str, model: Model) -> int:
    """The index of the function of which it is a value, or -1."""
    places = (model.left.place, model.right.place, ZERO, *(x.place for x in model.inner_values))
    term = value_named(parameter, model.functions, places)
    return -1 if term is None else model.functions.index(term.function)
