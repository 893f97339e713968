"""Reading calls: of a helper definition such as V'(f), of diff and D, and of unknown names."""

import re

from flintcore.errors import InputError, UnknownSymbol
from flintcore.expressions import graph
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.problem.formulas import requirements
from flintcore.problem.formulas.meanings import Run
from flintcore.problem.formulas.reading import Reading
from flintcore.problem.names.uses import is_one_number
from flintcore.problem.parsing.source import suggestion
from flintcore.problem.parsing.syntax import Node
from flintcore.problem.parsing.tokens import check_no_decimal_comma
from flintcore.problem.parsing.vocabulary import ALWAYS, FUNCTION_NAMES, is_short, is_special

_SPELLED_OTHERWISE = {
    **dict.fromkeys(("sum", "add", "product", "mul"), "write its terms out"),
    **dict.fromkeys(("surd", "cbrt", "root", "nthroot", "pow"), "write a power, such as x^(1/3)"),
    **dict.fromkeys(("unitbox", "rect"), "write step(1/2 - abs(x))"),
    "ramp": "write max(x, 0)",
    "sinc": "write sin(x)/x",
    "norm": "write abs(x)",
}


def defined(reader: Reading, node: Node, run: Run) -> Expr:
    """V(f), V'(f), or V alone for V at the names of its definition."""
    scope = reader.scope
    names, body = scope.definitions[node.text]
    if node.text in scope.open_definitions:
        raise reader.error(f"{node.text} is defined by itself; write it out", node, InputError)
    order = 0
    while prime := run.take("PRIME"):
        order += len(prime.text)
    if order and len(names) > 1:
        message = f"a prime does not say by which argument; write diff({node.text}, {names[0]})"
        raise reader.error(message, node)
    arguments = _arguments(reader, node, run, names)
    # An argument is a symbol while the body is read, so that a prime differentiates by it.
    bound = {
        name: value
        if value is VARIABLE and arguments.count(value) == 1
        else graph.symbol(f"{name} in {node.text}")
        for name, value in zip(names, arguments, strict=True)
    }
    inner = reader.inner(body.source, bound)
    with reader.at(node):
        scope.budget.expand(body.tree.end - body.tree.start)
    scope.open_definitions.add(node.text)
    value = inner.read(body.tree)
    scope.open_definitions.remove(node.text)
    if order:
        value = derivative_along(
            inner, value, next(iter(bound.values()), VARIABLE), order, body.tree
        )
    for expr in (value, *(each.expr for each in inner.requirements)):
        reader.check_body(expr, node)
    replacements = dict(zip(bound.values(), arguments, strict=True))
    with reader.at(node):
        reader.require(requirements.substituted(inner.requirements, replacements))
        result = scope.budget.substitute(value, replacements)
        scope.check_no_break(value, replacements)
    return result


def _arguments(reader: Reading, node: Node, run: Run, names: tuple[str, ...]) -> list[Expr]:
    group = run.peek("group")
    is_near = group is not None and reader.source.is_gap_empty(run.last.end, group.start)
    if group and not names and is_near and reader.is_variable(group.name):
        run.take()
    elif group and not names and is_near and group.text != "{" and not group.lone.parts:
        message = (
            f"this is ambiguous; define {node.text} with its argument, or write * for a product"
        )
        raise reader.error(message, group)
    if group is None or not names or group.text == "{" or not (is_near or group.name):
        return [reader.read(node._replace(text=name)) for name in names]
    run.take()
    if len(group.parts) != len(names):
        message = f"this has {len(group.parts)} argument(s), unlike {node.text}({', '.join(names)})"
        raise reader.error(message, group, InputError)
    return [reader.read(part) for part in group.parts]


def differentiated(reader: Reading, group: Node) -> Expr:
    """The arguments of diff(f, r, 2), diff(f, r, r), D[f, {r, 2}], diff(f, 2) or D[V[f], f]."""
    steps: list[tuple[Expr, int]] = []
    is_counted = False
    for argument in group.parts[1:]:
        for part in argument.inside.parts if argument.inside.kind == "group" else (argument,):
            first = next(node for node in part.walk() if not node.parts)
            name = first.text if first.kind == "NAME" else None
            is_order = name is None or (name in reader.scope.constants and name not in reader.bound)
            if is_order and not is_counted:
                if name and not steps and reader.has_places:
                    message = "this is ambiguous; for a derivative by the variable write primes"
                    raise reader.error(message, part)
                leaf = steps.pop()[0] if steps else VARIABLE
                steps.append((leaf, reader.order(part)))
            elif name in reader.scope.functions and name not in reader.bound:
                steps.append((reader.read(part), 1))
            else:
                steps.append((reader.leaf_named(part.name or "", part), 1))
            is_counted = is_order
    value = reader.read(group.parts[0])
    for leaf in dict.fromkeys(leaf for leaf, _ in steps):
        order = sum(count for other, count in steps if other is leaf)
        value = derivative_along(reader, value, leaf, order, group)
    return value


def derivative_along(reader: Reading, value: Expr, leaf: Expr, order: int, node: Node) -> Expr:
    """The total derivative by the variable, or the partial one by a function or an argument."""
    if leaf is VARIABLE:
        return reader.derivative(value, order, node)
    if leaf not in value.leaves or value.op == "function":
        message = f"expected the variable, '{reader.scope.variable}'; a problem has only one"
        raise reader.error(message, node, InputError)
    with reader.at(node):
        value = reader.scope.budget.derivative(value, order, leaf)
        reader.require(requirements.of_graph([value]))
    return value


def check_not_applied(reader: Reading, node: Node, group: Node) -> None:
    """Refuse a bracket directly after a constant or a parameter, unless it is plainly a factor."""
    name = node.text
    check_no_decimal_comma(reader.source, group.start + 1, group.end)
    if name not in reader.scope.constants and is_special(name):
        message = (
            f"unknown function '{name}'; add a special function as an unknown with its own "
            "equation, and write a constant value of one as a decimal"
        )
        raise reader.error(message, node, UnknownSymbol)
    if name not in reader.scope.constants and (advice := _other_spelling(name, group)):
        raise reader.error(f"unknown function '{name}'; {advice}", node, UnknownSymbol)
    if len(group.parts) > 1 or not (is_short(name) or name in reader.scope.constants):
        message = (
            f"unknown function '{name}'{suggestion(name, FUNCTION_NAMES)}; the functions are "
            f"{', '.join(FUNCTION_NAMES)}, a product is written {name}*(...), and your own "
            f"function is defined as in {name}(x) = x^2"
        )
        raise reader.error(message, node, UnknownSymbol)
    is_product = name in reader.scope.constants and group.name in reader.scope.functions
    is_value = name not in reader.scope.constants and is_one_number(group)
    if is_value or (group.text != "{" and not group.lone.parts and not is_product):
        message = (
            f"'{name}' is no function of the equations"
            f"{suggestion(name, reader.scope.functions)}; define it, as in "
            f"{name}(x) = x^2, or for a product "
            f"write {name}*{group.lone.text if not group.lone.parts else '(...)'}"
        )
        raise reader.error(message, node, UnknownSymbol)


def _other_spelling(name: str, group: Node) -> str | None:
    """How to write what sech2(x), log_3(x) or another program's function means."""
    if match := re.fullmatch(rf"({'|'.join(ALWAYS)})([2-9])", name):
        return f"for a power write {match[1]}(x)^{match[2]}"
    if (match := re.fullmatch(r"([JYIK])_?([0-9]|[lmn]|nu)", name)) and group.inside.kind != "sum":
        return f"write bessel{match[1].lower()}({match[2]}, x), or {name}*(...) for a product"
    if name.startswith("log_"):
        return f"write log(x)/log({name[4:]})"
    return _SPELLED_OTHERWISE.get(name.lower())
