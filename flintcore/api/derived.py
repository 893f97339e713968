"""Problems that flintcore derives, such as the extended system of a fold, stated as text.

Such a problem prints, saves and is proved like any other, and its theorem speaks of that text.
"""

from flintcore.expressions.display import condition_lines, domain_line
from flintcore.expressions.model import Model
from flintcore.expressions.printing import to_text
from flintcore.problem import Problem
from flintcore.problem.constants import constant_values
from flintcore.problem.parsing.source import closest


def restated(model: Model, origin: Problem, name: str, about: object = None) -> Problem:
    """The model as a `Problem`. It keeps the constants of its origin that are still numbers."""
    free = [each for each in model.symbols if each in origin.constants]
    values = constant_values(origin.constants, free)
    names = {*model.symbols, *model.functions}
    constants = {
        key: to_text(value)
        for key, value in values.items()
        if about is None
        and key not in names
        and not value.leaves
        and not closest(key, model.symbols)
    }
    return Problem._derived(
        [f"{to_text(equation, model.variable)} = 0" for equation in model.equations],
        [*condition_lines(model), domain_line(model)],
        constants=constants,
        integrals={key: to_text(value, model.variable) for key, value in model.integrals},
        variable=model.variable,
        name=name if origin.name is None else f"{origin.name}: {name}",
        about=about,
    )
