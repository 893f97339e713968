"""A script's call as the statements of a problem."""

from collections.abc import Collection, Iterator, Sequence

from flintcore.errors import FlintcoreError, InputError, LimitReached
from flintcore.problem.formulas.places import compare
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.tokens import tokenize
from flintcore.problem.scripts.evaluator import Evaluator
from flintcore.problem.scripts.script import Script
from flintcore.problem.scripts.terms import Call, NamedNumber, Term, head, is_name, walk, written


def read(script: Evaluator, integrands: Collection[str]) -> Script:
    try:
        return _written(script, script.run(), integrands)
    except RecursionError:
        raise script.error("the assignments are nested past the limit", kind=LimitReached) from None


def _written(script: Evaluator, call: Call, integrands: Collection[str]) -> Script:
    if not call.statements:
        raise script.error("there is no equation; give one, such as f'' = f^3 - f", kind=InputError)
    variable, ends = call.variable or _variable_of(call.statements), call.ends
    if ends and None not in ends:  # people integrate inward with {x, 10, 0}
        first, last = map(script.number, ends)
        ends = (
            ends[::-1]
            if first is not None and last is not None and compare(first, last) > 0
            else ends
        )
    bounds = [(sign, variable, end) for sign, end in zip("><", ends, strict=False) if end]
    definitions = dict(_definitions(script, integrands, variable))
    writer = script.writer(variable)
    writer.name_constants([*call.statements, *bounds, *definitions.values()], script.fixed)
    statements, limits = ([writer.text(x) for x in part] for part in (call.statements, bounds))
    for target, value in definitions.items():
        if (name := writer.head(target)) != (text := writer.text(value)):
            statements.append(f"{name} := {text}")
    near, guess = (_hints(script, pairs, variable) for pairs in (call.near, call.guess))
    return Script(
        statements + list(writer.helpers.values()),
        writer.constants,
        variable and written(variable),
        limits,
        list(script.notes),
        near,
        {name.partition(script.parser.grammar.applies)[0]: text for name, text in guess.items()},
    )


def _variable_of(statements: Sequence[Term]) -> str | None:
    """The x of the first y'(x)."""
    parts = walk(tuple(statements))
    places = (x[-1] for x in parts if head(x) == "#diff" or head(head(x)) == "'")
    return next(filter(is_name, places), None)


def _hints(script: Evaluator, pairs: Sequence[Term], variable: str | None) -> dict[str, str]:
    writer = script.writer(variable)
    try:
        return {writer.text(name): writer.text(value) for name, value in pairs}
    except FlintcoreError as error:
        if not any(head(name) for name, _ in pairs):  # a shift chooses the answer
            raise
        script.note(f"the call's guess is passed over: {str(error).splitlines()[0]}")
        return {}


def _definitions(
    script: Evaluator, integrands: Collection[str], variable: str | None
) -> Iterator[tuple[Term, Term]]:
    """The script's definitions that the integrands use."""
    texts = (Source("the integrand", text) for text in integrands)
    for name in dict.fromkeys(token.text for text in texts for token in tokenize(text)):
        keys = [key for key in script.values if name in (key, head(key)) and "?" not in key]
        for value in (script.values[key] for key in keys[:1] if name not in script.given):
            if head(value) in ("#function", "#formula"):
                names = [f"arg{n}" for n in range(len(value[1]))]
                yield (name, *names), script.apply(value, list(names))
            elif (value := script.value_of(name)) != (name, variable) or isinstance(
                value, NamedNumber
            ):
                yield name, value
