"""What NDEigensystem and DirichletCondition leave unsaid, as conditions."""

from flintcore.expressions.graph import ZERO
from flintcore.problem.scripts.evaluator import Evaluator
from flintcore.problem.scripts.terms import Call, Term, head, members, substituted, walk, words

ONE_VARIABLE = "only ordinary differential equations are solved, with one range as in {x, 0, 1}"


def with_natural_conditions(script: Evaluator, call: Call, functions: list[Term]) -> Call:
    """Place each DirichletCondition, and add zero flux at an end that has no condition."""
    if not call.ends or None in call.ends:
        raise script.error(ONE_VARIABLE, "Eigen")
    kept = [each for statement in call.statements for each in _placed(script, call, statement)]
    equations = [each for each in kept if call.variable in words(each)]
    stated = [part for each in kept if each not in equations for part in walk(each)]
    for name, equation in zip(functions, equations, strict=False):
        slope, (left, right) = ("'", name, "1"), ((name, end) for end in call.ends)
        places = [
            x[-1] for x in stated if head(x) == name or head(head(x)) == "'" and x[0][1] == name
        ]
        added = []
        if (("==", left, right) in stated or ("==", right, left) in stated) and slope not in stated:
            fluxes = (_flux(script, call, equation, functions, end, False) for end in call.ends)
            added.append(("as it is periodic", ("==", *fluxes)))
        for end in call.ends:
            if not any(_same(script, end, place) for place in places):
                is_infinite = "Infinity" in words(end)
                zero = (name, end) if is_infinite else _flux(script, call, equation, functions, end)
                added.append(("with no condition at that end", ("==", zero, "0")))
        for reason, condition in added:
            kept.append(condition)
            script.note(f"{reason}, {script.writer(call.variable).text(condition)} is added")
    return call._replace(statements=kept)


def _same(script: Evaluator, first: Term, second: Term) -> bool:
    number = script.number(first)
    return first == second or number is not None and number is script.number(second)


def _placed(script: Evaluator, call: Call, statement: Term) -> list[Term]:
    """A DirichletCondition at each of its places."""
    if head(statement) != "DirichletCondition" or len(statement) != 3:
        return [statement]
    places: list[Term] = []
    for test in statement[2][1:] if head(statement[2]) == "||" else statement[2:]:
        match test:
            case "True":
                places += call.ends
            case ("==", call.variable, place):
                places.append(place)
            case ("<=" | ">=" as sign, call.variable, place) if _same(
                script, place, call.ends[sign == ">="]
            ):
                places.append(place)
            case _:
                remedy = f"write where a DirichletCondition holds as True or {call.variable} == 0"
                raise script.error(remedy, "DirichletCondition")
    return [substituted(x, {call.variable: at}) for at in places for x in members(statement[1])]


def _flux(
    script: Evaluator,
    call: Call,
    equation: Term,
    functions: list[Term],
    end: Term,
    is_zero: bool = True,
) -> Term:
    """The sum of c u' over the equation's terms c u''. If it `is_zero`, u' may stand for it."""
    leading = {name: _leading(equation, name) for name in functions}
    if max(order for order, _ in leading.values()) != 2:
        raise script.error("only an equation of second order has a natural condition; state one")
    terms = [(c, (("'", name, "1"), call.variable)) for name, (n, c) in leading.items() if n == 2]
    factor, slope = substituted(terms[0], {call.variable: end})
    whole = script.number(terms[0][0], call.variable)  # in which x/x has cancelled
    is_constant = call.variable not in words(terms[0][0]) or whole is not None and not whole.leaves
    if len(terms) == 1 and (is_constant or is_zero and script.number(factor) not in (None, ZERO)):
        return slope
    return "Limit", ("+", *(("*", *term) for term in terms)), ("->", call.variable, end)


def _leading(term: Term, name: Term) -> tuple[int, Term]:
    """The order of the function's highest derivative, or -1, and its coefficient."""
    if not isinstance(term, tuple) or name not in walk(term):
        return -1, "0"
    match term:
        case (("'", function, str(primes)), _) if function == name:
            return int(primes), "1"
        case ("#diff", bound, body, str(count), at) if count.isdigit():
            order, factor = _leading(body, name)
            return order + int(count), substituted(factor, {bound: at})
        case ("==", left, right):
            return _leading(("+", left, ("-", right)), name)
        case ("+" | "-" | "*" | "/" as sign, *parts):
            found = [_leading(part, name) for part in parts]
            order = max(n for n, _ in found)
            kept = [
                c if n == order else part
                for part, (n, c) in zip(parts, found, strict=True)
                if n == order or sign != "+"
            ]
            return order, (sign, *kept) if kept[1:] or sign == "-" else kept[0]
    return 0, "1"
