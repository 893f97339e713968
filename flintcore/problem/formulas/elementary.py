"""Reading the built-in functions, with or without brackets: sin(f), sin^2(f) and sin 2f."""

import re

from flintcore.errors import Unsupported
from flintcore.expressions import graph
from flintcore.expressions.functions import PIECEWISE, lookup
from flintcore.expressions.graph import Expr
from flintcore.problem.formulas import requirements
from flintcore.problem.formulas.meanings import Run, has_functions
from flintcore.problem.formulas.reading import Reading
from flintcore.problem.parsing.syntax import Node
from flintcore.problem.parsing.tokens import check_no_decimal_comma
from flintcore.problem.parsing.vocabulary import ABS, FUNCTION_NAMES, FUNCTIONS

_ARGUMENT = graph.symbol("argument of a function")
_THIN_SPACE = re.compile(r"\\[,;: ]")


def elementary(reader: Reading, node: Node, run: Run) -> Expr:
    exponent, name = graph.ONE, node.text.lstrip("\\")
    if run.take("CARET"):
        sign, raised = run.take("SIGN"), run.take()
        assert raised is not None  # the grammar puts a piece after every caret
        exponent = -reader.read(raised) if sign and sign.text == "-" else reader.read(raised)
        if exponent.op == "number" and abs(exponent.data) == 1:
            inverse = f" or a{name}(x)" * (f"a{name}" in FUNCTION_NAMES)
            raise reader.error(f"this power is ambiguous; write 1/{name}(x){inverse}", run.last)
    group = run.take("group")
    if group and node.text == "sqrt" and group.text == "[" and _is_index(run):
        if not run.peek("group") or run.parts[run.index].text != "{":
            raise reader.error("write this root as a power, such as x^(1/3)", group)
        root = reader.inverse(reader.read(group), group)
        return reader.power(reader.read(run.take() or group), root * exponent, node)
    if group and node.text == "log" and len(group.parts) == 2:
        check_no_decimal_comma(reader.source, group.parts[0].start, group.end)
        # Mathematica has the base first.
        parts = group.parts[::-1] if group.text == "[" else group.parts
        above, below = (_call(reader, node, reader.read(part)) for part in parts)
        return reader.power(above * reader.inverse(below, group), exponent, node)
    argument = reader.read(group) if group else _bare(reader, node, run)
    return reader.power(_call(reader, node, argument), exponent, node)


def _is_index(run: Run) -> bool:
    r"""Whether the bracket just read is that of \sqrt[3]{x}, and not that of Sqrt[x]^3."""
    return run.touching and not run.peek("CARET")


def _call(reader: Reading, node: Node, argument: Expr) -> Expr:
    apply = FUNCTIONS[node.text]
    if node.text == "sqrt":
        return reader.power(argument, graph.ONE / 2, node)
    if node.text == ABS and reader.scope.is_complex and not graph.is_real(argument):
        return graph.part("abs", argument)
    with reader.at(node):
        value = apply(argument)
        needs = requirements.of_graph([apply(_ARGUMENT)])
        reader.require(requirements.substituted(needs, {_ARGUMENT: argument}))
    if node.text[1:] in PIECEWISE:
        reader.scope.piecewise[argument] = reader.source, node
    if value.op == "delta" and not reader.takes_jumps:
        raise reader.error("only an equation can hold a delta function", node, Unsupported)
    _check_known_argument(reader, node, value)
    return value


def with_order(reader: Reading, node: Node, group: Node | None) -> Expr:
    """besselj(n, x). Given no order, expint has 1 and polygamma 0, as in other programs."""
    family, parts = node.text[1:], [reader.read(part) for part in group.parts] if group else []
    if len(parts) == 1 and family in ("expint", "polygamma"):
        parts.insert(0, graph.number(family == "expint"))
    if len(parts) != 2 or parts[0].op != "number":
        message = f"write this as {family}(n, x), where n is a rational number or has such a value"
        raise reader.error(message, node, Unsupported)
    with reader.at(node):
        value = graph.special(family, parts[0].data, parts[1])
        reader.require(requirements.of_graph([value]))
    _check_known_argument(reader, node, value)
    return value


def _check_known_argument(reader: Reading, node: Node, value: Expr) -> None:
    calls = (each for each in graph.walk([value]) if each.op == "call")
    if not reader.has_places and any(lookup(x.data).family and has_functions(x) for x in calls):
        message = "a special function may depend on the variable, but not on an unknown function"
        raise reader.error(message, node, Unsupported)


def _bare(reader: Reading, function: Node, run: Run) -> Expr:
    name = function.text.lstrip("\\")
    if not run.peek("NUMBER", "NAME", "fraction"):
        raise reader.error(f"{name} needs an argument: {name}(...)", function)
    first, reader.has_open_argument = run.index, False
    argument = reader.factor(run)
    if run.last.kind == "NUMBER" and run.peek("NAME") and not _function_is_next(run):
        argument *= reader.factor(run)
    if _is_multiple_of_pi(reader, run, first):
        while run.peek("NAME") and not _function_is_next(run) and not _varies(argument):
            argument *= reader.factor(run)
        reader.has_open_argument = _varies(argument)
    raised = any(part.kind == "CARET" for part in run.parts[first : run.index])
    has_ended = not run.peek() or _function_is_next(run)
    if raised or not (has_ended or _varies(argument) and _factor_is_next(reader, function, run)):
        message = f"this is ambiguous; put brackets around the argument of {name}"
        raise reader.error(message, function)
    reader.bare_argument = run.last
    return argument


def _is_multiple_of_pi(reader: Reading, run: Run, first: int) -> bool:
    """Whether the argument starts with constants and pi, as in sin n pi x, and so goes on."""
    for part in run.parts[first:]:
        if part.text == "pi" or not (part.kind == "NUMBER" or part.text in reader.scope.constants):
            return part.text == "pi"
    return False


def _varies(expr: Expr) -> bool:
    return any(leaf.op != "symbol" for leaf in expr.leaves)


def _function_is_next(run: Run) -> bool:
    following = run.peek("NAME")
    return following is not None and following.text in FUNCTIONS


def _factor_is_next(reader: Reading, function: Node, run: Run) -> bool:
    r"""In LaTeX an argument ends at a thin space, at a derivative, or at a bracket of unknowns.

    Papers write \sin x \, y, \cos f f' and \sin 2f (1 - f'^2), and none means one long argument.
    """
    text, functions = reader.source.text, reader.scope.functions
    following, *after = run.parts[run.index : run.index + 2]
    if text[function.start] != "\\":
        return False
    if _THIN_SPACE.search(text, run.last.end, following.start):
        return True
    if following.kind == "group":
        return any(part.text in functions for part in following.walk())
    return following.text in functions and [part.kind for part in after] == ["PRIME"]
