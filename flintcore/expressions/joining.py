"""Two problems on one domain as one system."""

from dataclasses import replace
from typing import Any

from flintcore.errors import Unsupported
from flintcore.expressions.model import End, Functional, Model


def joined(first: Model, second: Model, *ties: Functional) -> Model:
    """The system of both models and the further conditions, with the first's named integrals."""

    def both(a: End, b: End) -> End:
        if a.place != b.place:
            raise Unsupported(
                "a problem about a solution needs that solution's own domain; state its "
                "conditions at the same ends"
            )
        lists: dict[str, Any] = {
            key: x + vars(b)[key] for key, x in vars(a).items() if key != "place"
        }
        return replace(a, **lists)

    return replace(
        first,
        functions=first.functions + second.functions,
        orders=first.orders + second.orders,
        equations=first.equations + second.equations,
        symbols=tuple(dict.fromkeys(first.symbols + second.symbols)),
        left=both(first.left, second.left),
        right=both(first.right, second.right),
        ties=first.ties + second.ties + ties,
        requirements=first.requirements + second.requirements,
        terms=first.terms + second.terms,
    )


def whole(model: Model) -> Model:
    """A problem together with the one whose solution it is about, if there is one."""
    return model if model.about is None else joined(replace(model, about=None), whole(model.about))
