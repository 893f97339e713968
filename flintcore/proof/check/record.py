"""The record of a proof: what was shown, and the figures behind it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Functional, Model
from flintcore.numbers.values import Enclosure
from flintcore.proof.check.block import Growth
from flintcore.proof.check.certificate_file import Contents, to_json
from flintcore.proof.check.levels import CountedEquation
from flintcore.proof.check.quantities import Checked, enclosure
from flintcore.proof.check.theorem import statement
from flintcore.support.frozen import FrozenMap
from flintcore.support.latex import latex_theorem
from flintcore.support.work import metered


@dataclass(frozen=True)
class Proof:
    """What `certify` proved. `str` gives the statement; docs/guarantees.md has the argument."""

    model: Model
    digits: int
    parameters: Mapping[str, Enclosure]
    normalisation: Functional | None  # a condition that was added to those of the problem
    nonzero: str | None  # with that, the first function that is shown not to be zero
    is_defined: bool  # the equations as written are shown to be defined all along the solution
    contact: tuple[Fraction, ...]  # by leading behaviour: the gap is o(distance^this)
    approach: tuple[Growth, ...]  # by limit: the gap is O(exp(a |r|) |r|^p)
    # By end, if it has a formal solution: for each behaviour and limit, the gap is O(this).
    remainders: tuple[tuple[Expr, ...], ...]
    varying: tuple[str, ...]  # the quantities with limits that are shown not constant
    nodes: int | None  # None if they were not counted
    spectrum: CountedEquation | None  # the Sturm-Liouville problem in which they are the index
    isolation: Fraction | None  # no other solution has its parameters within so many widths
    is_unique: bool  # the problem is linear, and has no other solution at all
    series_end: Fraction | None  # a series at the left end is bounded up to here
    tail_start: Fraction | None  # and on a half-line the block holds from here on
    steps: int
    block_radius: Fraction | None  # bounds each decaying state's distance from the centre there
    bits: int  # the highest working precision of the series
    checked: Checked = field(compare=False)
    values: Mapping[str, Enclosure] = FrozenMap()  # the further quantities in the statement
    quantities: Mapping[str, Functional] = FrozenMap()  # what each of them is
    source: Mapping[str, Any] = field(default=FrozenMap(), compare=False)  # the problem as text
    work: float = field(default=0.0, compare=False)  # of the check, in the units of `metered`

    @property
    def level(self) -> int | None:
        """The index of the eigenvalue, from 0, for a Sturm-Liouville problem."""
        return None if self.spectrum is None else self.nodes

    def enclose(self, functional: Functional) -> Enclosure:
        """A formula in parameters, point values and integrals, to the digits of the proof."""
        for name, known in self.quantities.items():
            if known == functional:
                return self.values[name]
        return enclosure(*self.checked.bounds(functional), self.digits)

    def stating(self, name: str, functional: Functional) -> "Proof":
        """The proof with one more quantity in its statement."""
        with metered() as meter:
            values = FrozenMap({**self.values, name: self.enclose(functional)})
        quantities = FrozenMap({**self.quantities, name: functional})
        return replace(self, values=values, quantities=quantities, work=self.work + meter.spent)

    def to_json(self) -> str:
        """The certificate file, as text."""
        certificate = self.checked.certificate
        contents = Contents(dict(self.source), self.digits, tuple(self.values), certificate)
        return to_json(contents, self.work)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate, which `verify` checks again."""
        from flintcore.support.storage import write_whole

        write_whole(path, self.to_json().encode())

    def to_latex(self) -> str:
        return latex_theorem(str(self))

    def __str__(self) -> str:
        return statement(self)

    def __repr__(self) -> str:
        return f"<Proof: {self.steps} steps, nodes={self.nodes}; print it for the statement>"
