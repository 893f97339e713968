"""What is read from a script."""

from typing import NamedTuple


class Script(NamedTuple):
    statements: list[str]  # equations, conditions and helper definitions
    constants: dict[str, str]
    variable: str | None
    bounds: list[str]  # of the range that was asked for, which the conditions may overrule
    notes: list[str]
    near: dict[str, str]  # rough values that the call gives, such as the shift of eigs
    guess: dict[str, str]  # a formula for each function that the call has a guess of
