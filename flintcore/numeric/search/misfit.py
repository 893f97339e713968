"""How far templates are from solving the equations, at sample points and with no mesh.

`own` is always a list with an array for each function. Its last index runs over the derivatives up
to the highest in the equations, the one before over points, and any before that over guesses.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from flintcore.expressions.graph import symbol
from flintcore.expressions.model import Integral
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.fitting import TINY, gauss_newton
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.search.templates import Template, sampled_templates


class Misfit:
    def __init__(self, form: Form) -> None:
        self._form, self._groups = form, form.groups[: len(form.model.functions)]
        self.functions = [group[0] for group in self._groups]  # their indices among the states
        self._states, self._leaves = (
            len(form.explicit.states),
            (*form.explicit.states, *form.symbols),
        )
        self._tops = [form.explicit.rates[group[-1]] for group in self._groups]
        self.symbols = {leaf for top in self._tops for leaf in top.leaves} & set(form.symbols)
        self._derivatives = [i for group in self._groups for i in group[1:]]
        # A condition on integrals alone, such as a norm.
        self.integral = next(
            (
                tie
                for tie in form.model.ties
                if tie.terms and all(isinstance(term, Integral) for _, term in tie.terms)
            ),
            None,
        )

    @cached_property
    def _rates(self) -> ArrayProgram:
        return ArrayProgram(self._tops, self._leaves)

    def sampled(self, guesses: Sequence[Sequence[Template]]) -> tuple[list[Array], Array]:
        """The derivatives of several guesses at their own samples, and those."""
        x = np.array([templates[0].coordinate.samples for templates in guesses])
        pairs = zip(zip(*guesses, strict=True), self._groups, strict=True)
        return [sampled_templates(own, x, len(group) + 1) for own, group in pairs], x

    def constants(self, values: Array) -> list[Array]:
        """For values by point and function."""
        return [values[:, [n]] * np.eye(1, len(g) + 1) for n, g in enumerate(self._groups)]

    def residuals(self, own: list[Array], unknowns: Array, x: Array) -> Array:
        """By point and function."""
        rates = self._rates.at(DOUBLES, x)(_leaves(own, unknowns))
        return np.asarray(np.stack([each[..., -1] for each in own], axis=-1) - rates)

    def slopes(self, own: list[Array], unknowns: Array, x: Array) -> Array:
        """By point and function, the derivatives of its rate by the states and the unknowns."""
        return self._rates.slopes_at(DOUBLES, x)(_leaves(own, unknowns))

    def of_integral(self, own: list[Array], unknowns: Array, x: Array) -> Array:
        """The residual of the condition on integrals."""
        assert self.integral is not None
        names, terms = zip(*self.integral.terms, strict=True)
        integrands = [self._form.explicit.reduce(term.integrand) for term in terms]
        values = ArrayProgram(integrands, self._leaves).at(DOUBLES, x)(_leaves(own, unknowns))
        totals = values.sum(axis=-2) * (x[..., 1:2] - x[..., :1])
        formula = ArrayProgram([self.integral.formula], [*map(symbol, names), *self._form.symbols])
        leaves = [*np.moveaxis(totals, -1, 0), *np.moveaxis(unknowns, -1, 0)]
        return formula.at(DOUBLES, np.zeros(()))(leaves)[..., 0]

    def _examined(
        self, own: list[Array], unknowns: Array, x: Array, free: Sequence[int]
    ) -> tuple[Array, Array, Array]:
        """The residuals, the slopes, and by function the size of the terms of its equation.

        Terms with no derivative or free unknown count as one, so that a shift changes nothing.
        """
        residuals, slopes = self.residuals(own, unknowns, x), self.slopes(own, unknowns, x)
        leaves, tops = _leaves(own, unknowns), np.stack([each[..., -1] for each in own], axis=-1)
        columns = [*self._derivatives, *(self._states + n for n in free)]
        terms = [slopes[..., n] * leaves[n][..., None] for n in columns]
        terms = [np.where(np.isnan(term), 0, term) for term in terms]
        sizes = sum(map(np.abs, terms), np.abs(tops) + np.abs(tops - residuals - sum(terms)))
        return residuals, slopes, sizes.sum(axis=-2, keepdims=True)

    def least(
        self, own: list[Array], unknowns: Array, x: Array, free: Sequence[int], bumps: list[Array]
    ) -> tuple[Array, Array, Array]:
        """Fit the free unknowns and the heights of the bumps.

        By guess, it gives the unknowns, the heights, and the misfit: the residual of the equations
        over the size of their terms. `bumps` is empty, or like `own`.
        """

        def state(point: Array) -> tuple[list[Array], Array]:
            values = unknowns.copy()
            values[:, list(free)] = point[:, : len(free)]
            heights = point[:, len(free) :].T[..., None, None]
            return [a + h * b for a, h, b in zip(own, heights, bumps, strict=False)] or own, values

        def linearised(point: Array) -> tuple[Array, Array]:
            residuals, slopes, sizes = self._examined(*state(point), x, free)
            matrix = -self._jacobian(slopes, free, bumps).reshape(len(x), -1, point.shape[1])
            return matrix, np.broadcast_to(sizes + TINY, residuals.shape).reshape(len(x), -1)

        if (point := np.hstack([unknowns[:, list(free)], np.zeros((len(x), len(bumps)))])).size:
            point = gauss_newton(
                lambda point: self.residuals(*state(point), x).reshape(len(x), -1),
                linearised,
                point,
            )
        residuals, _, sizes = self._examined(*state(point), x, free)
        shares = np.where(sizes == 0, 1.0, np.abs(residuals).sum(axis=1, keepdims=True) / sizes)
        misfits = shares.mean(axis=(1, 2))
        return state(point)[1], point[:, len(free) :], np.where(np.isnan(misfits), np.inf, misfits)

    def _jacobian(self, slopes: Array, free: Sequence[int], bumps: list[Array]) -> Array:
        """By point and function, minus the derivatives of the residual by all that is fitted."""
        columns = [slopes[..., self._states + n] for n in free]
        for n, bump in enumerate(bumps):
            columns.append((slopes[..., self._groups[n]] * bump[..., None, :-1]).sum(axis=-1))
            columns[-1][..., n] -= bump[..., -1]
        return np.stack(columns, axis=-1)


def _leaves(own: list[Array], unknowns: Array) -> list[Array]:
    states = (each[..., j] for each in own for j in range(each.shape[-1] - 1))
    return [*states, *(unknowns[..., [n]] for n in range(unknowns.shape[-1]))]
