"""A first-order system as the equations of higher order that it stands for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from flintcore.analysis.normal_form import normal_form
from flintcore.expressions.graph import ZERO, Expr, function, substitute
from flintcore.expressions.model import End, Functional, Integral, Limit, Model, PointValue


@dataclass(frozen=True)
class Merging:
    """Replaces v by y' where an equation says v = y'. `origins` maps v to (y, 1)."""

    origins: Mapping[str, tuple[str, int]]

    def node(self, name: str, order: int) -> tuple[str, int]:
        head, offset = self.origins.get(name, (name, 0))
        return head, order + offset

    def expr(self, expr: Expr) -> Expr:
        nodes = (leaf for leaf in expr.leaves if leaf.op == "function")
        return substitute(expr, {each: function(*self.node(*each.data)) for each in nodes})

    def functional(self, functional: Functional) -> Functional:
        def term(old: PointValue | Integral) -> PointValue | Integral:
            if isinstance(old, Integral):
                return Integral(self.expr(old.integrand))
            return PointValue(*self.node(old.function, old.order), old.place)

        return Functional(functional.formula, tuple((n, term(t)) for n, t in functional.terms))

    def _end(self, end: End) -> End:
        limits = (Limit(*self.node(each.function, each.order), each.value) for each in end.limits)
        values, bounded = (tuple(map(self.expr, own)) for own in (end.values, end.bounded))
        return End(end.place, values, end.leading, bounded, tuple(limits))

    def model(self, model: Model) -> Model:
        """The merged model. It has the same solutions, but none of the requirements."""
        equations = tuple(e for e in map(self.expr, model.equations) if e is not ZERO)
        nodes = [leaf.data for e in equations for leaf in e.leaves if leaf.op == "function"]
        names = tuple(name for name in model.functions if name not in self.origins)
        orders = tuple(max(order for own, order in nodes if own == name) for name in names)
        left, right, ties = self._end(model.left), self._end(model.right), model.ties
        merged = Model(model.variable, names, orders, equations, model.symbols, left, right)
        return replace(merged, ties=tuple(map(self.functional, ties)))


def merging_of(model: Model) -> Merging | None:
    """The merging of a model, or None if no function is just another's derivative."""
    normal = normal_form(model)
    origins = {
        normal.states[state].data[0]: (normal.states[chain[0]].data[0], order)
        for chain in normal.chains
        for order, state in enumerate(chain)
        if order and not normal.states[state].data[1]
    }
    if any(
        each.function in origins for e in (model.left, model.right) for each in e.all_behaviours
    ):
        return None
    merging = Merging(origins)
    dropped = sum(merging.expr(each) is ZERO for each in model.equations)
    return merging if origins and dropped == len(origins) and not model.extras else None
