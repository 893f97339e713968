"""Text that is legal but often means something else. It keeps its reading, and gets a warning."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

from flintcore.expressions import graph
from flintcore.expressions.model import Model
from flintcore.problem.names.uses import raised_order
from flintcore.problem.parsing.syntax import Clause, Node
from flintcore.problem.parsing.vocabulary import APPLIED_WORDS, FUNCTIONS, GREEK_FUNCTIONS, RESERVED

_MOST_WARNINGS = 10
_LARGEST_ROOT = 4  # y^3/2 may mean a root, while y^3/10 hardly does
_LABEL = re.compile(
    r"\(\s*(?:[0-9]+(?:\.[0-9]+)*(?P<letter>[a-h])|[A-Z][0-9]+[a-h]?|[0-9]+[-–][0-9]+)\s*\)"
)
_NUMBERED = re.compile(r"\(\s*(?:[0-9]+(?:\.[0-9]+)*[a-h]?|[A-Z][0-9]+[a-h]?)\s*\)")
_NOT_FACTORS = {"theta": "step", "Theta": "step", "H": "step"} | dict.fromkeys(GREEK_FUNCTIONS)
_POWER_AND_NAME = ["NAME", "CARET", "NUMBER", "NAME"]
_EXPONENT_LETTERS = ("l", "n", "p")

Doubt = tuple[int, int, str]  # the span of the text, and what to say after quoting it


def find_doubts(clauses: Sequence[Clause], model: Model, constants: Collection[str]) -> list[str]:
    finder = _Finder(clauses, model, constants)
    found: dict[str, None] = {}
    for clause in clauses:
        source = clause.source
        for start, end, message in finder.of_clause(clause):
            quoted = " ".join(source.text[start:end].split())[:60]
            found[f"{source.heading(start)}: '{quoted}' {message}"] = None
            if len(found) == _MOST_WARNINGS:
                return list(found)
    return list(found)


def _run_of(factor: Node) -> tuple[Node, ...]:
    return (factor.parts[1] if factor.kind == "signed" else factor).parts


def _is_whole(node: Node) -> bool:
    return node.kind == "NUMBER" and node.text.isdigit() and len(node.text) < 4


def _is_fraction(expr: graph.Expr) -> bool:
    return expr.op == "number" and expr.data.denominator > 1


def _ends_in_exponent(parts: Sequence[Node]) -> bool:
    return [part.kind for part in parts[-3:-1] if part.kind != "SIGN"][-1:] == ["CARET"]


class _Finder:
    """Each method finds one kind of doubtful text. Its docstring gives examples."""

    def __init__(self, clauses: Sequence[Clause], model: Model, constants: Collection[str]) -> None:
        self.model, self.constants, self.text = model, constants, ""
        runs = (node.parts for c in clauses for node in c.nodes if node.kind == "run")
        self.has_raised_orders = any(
            parts[index - 1].text in model.functions and raised_order(parts, index)
            for parts in runs
            for index in range(1, len(parts))
        )
        self.has_roots = any(
            node.op == "pow" and node.args[0] is graph.VARIABLE and _is_fraction(node.args[1])
            for node in graph.walk(model.equations)
        )
        self.in_equations = {leaf.data for e in model.equations for leaf in e.leaves}
        stated = (*model.left.expressions, *model.right.expressions)
        self.in_conditions = {leaf.data for e in stated for leaf in e.leaves}

    def written(self, first: Node, last: Node | None = None) -> str:
        return " ".join(self.text[first.start : (last or first).end].split())

    def of_clause(self, clause: Clause) -> Iterator[Doubt]:
        self.text = clause.source.text
        yield from self.labels(clause.tree)
        for node in clause.nodes:
            if node.kind == "run":
                for index in range(len(node.parts)):
                    yield from self.lost_exponent(node.parts, index)
                    yield from self.unbraced_exponent(node.parts, index)
                    yield from self.power_or_order(node.parts, index)
                    yield from self.name_of_something_else(node.parts, index)
            elif node.kind == "relation":
                yield from self.lost_commas(node.parts[2:-2:2])
            elif node.kind == "sum":
                yield from self.lost_negative_exponents(node.parts)
                yield from self.split_exponents(node.parts)
            elif node.kind == "product":
                for index in range(1, len(node.parts), 2):
                    if node.parts[index].text == "/" and node.parts[index + 1].kind == "run":
                        yield from self.fractional_exponent(node.parts, index)
                        yield from self.short_denominator(node.parts, index)

    def lost_commas(self, middles: Sequence[Node]) -> Iterator[Doubt]:
        """The middle of f(0) = 1 f(1) = 2."""
        for side in middles:
            runs = [node for node in side.walk() if node.kind == "run" and node.end == side.end]
            for before, part in pairwise(runs[0].parts if runs else ()):
                if part.text in self.model.functions and before.end < part.start:
                    message = "is read as a product; between two conditions put a comma"
                    yield side.start, side.end, message

    def lost_exponent(self, parts: Sequence[Node], index: int) -> Iterator[Doubt]:
        """x 4, f' 2 and sin 2 f, as a PDF leaves them; the mixed number 2 1/2; the root of 2 f."""
        before, number = parts[index - 1], parts[index]
        following = parts[index + 1] if index + 1 < len(parts) else None
        if not _is_whole(number) or _ends_in_exponent(parts[: index + 1]):
            return
        if following and following.kind == "fraction":
            above, below = (part.lone for part in following.parts)
            if _is_whole(above) and _is_whole(below):
                meant = f"({number.text} + {above.text}/{below.text})"
                yield number.start, following.end, f"is read as a product; else write {meant}"
        if not index:
            return
        if before.text in FUNCTIONS:
            if following and following.kind == "NAME" and following.text not in FUNCTIONS:
                name, digits, argument = before.text.lstrip("\\"), number.text, following.text
                is_apart = number.end < following.start and self.text[before.start] != "\\"
                other = f"sqrt({digits})*{argument}" if name == "sqrt" else None
                if other or (is_apart and digits == "2" and before.text == self.written(before)):
                    other = other or f"{name}({argument})^2"
                    read = f"{name}({digits}*{argument})"
                    yield before.start, following.end, f"is read as {read}; else write {other}"
        elif before.kind in ("NAME", "PRIME") or before.text == "(":
            is_name_before = before.kind != "NAME" and index > 1 and parts[index - 2].kind == "NAME"
            is_applied = is_name_before and parts[index - 2].end == before.start
            first = parts[index - 2] if is_applied else before
            base = self.written(first, before)
            base = base if len(base) < 30 else "(...)"
            if before.text in self.model.functions and not int(number.text):
                primed = base + "'" * len(number.text)  # TeX's primes are copied as zeros
                yield first.start, number.end, f"is read as zero; for a derivative write {primed}"
            elif (
                int(number.text) > 1
                and before.text != "lim"
                and not _ends_in_exponent(parts[:index])
            ):
                message = f"is read as {base}*{number.text}; for a power write {base}^{number.text}"
                yield first.start, number.end, message

    def lost_negative_exponents(self, terms: Sequence[Node]) -> Iterator[Doubt]:
        """10-3 and e-x."""
        for before, sign, after in zip(terms[::2], terms[1::2], terms[2::2], strict=False):
            left = _run_of(before.parts[-1] if before.kind == "product" else before)
            right = _run_of(after.parts[0] if after.kind == "product" else after)[0]
            is_tight = sign.text == "-" and left[-1].end == sign.start and sign.end == right.start
            is_ten = left[-1].text == "10" and _is_whole(right)
            is_tight = is_tight and not _ends_in_exponent(left)
            is_alone = len(_run_of(after.parts[0] if after.kind == "product" else after)) == 1
            is_scaled = len(left) > 1 or before.kind == "product" or self.text[sign.start] != "-"
            is_apart = self.text[right.end : right.end + 1] in ("", " ")
            is_e = left[-1].text == "e" and "e" in self.model.symbols
            if is_tight and (is_e or (is_ten and is_apart and (is_alone or is_scaled))):
                meant = f"10^(-{right.text})" if is_ten else "exp(-...)"
                yield (
                    left[-1].start,
                    right.end,
                    f"is read as a difference; for a power write {meant}",
                )

    def split_exponents(self, terms: Sequence[Node]) -> Iterator[Doubt]:
        """x^n-1 f, and the x −2 of a PDF, whose true minus sign has a space on one side only."""
        for before, sign, after in zip(terms[::2], terms[1::2], terms[2::2], strict=False):
            left = _run_of(before.parts[-1] if before.kind == "product" else before)
            right = _run_of(after.parts[0] if after.kind == "product" else after)
            last, first = left[-1], right[0]
            if sign.end != first.start or last.kind != "NAME":
                continue
            if _ends_in_exponent(left):
                is_doubtful = last.end == sign.start and first.text == "1" and len(right) > 1
                meant = f"^({self.written(last, first)})"
            else:
                is_base = last.text == "e" or _is_whole(first)
                is_doubtful = is_base and self.text[sign.start] == "−" and last.end < sign.start
                meant = "exp(-...)" if last.text == "e" else f"{last.text}^(-...)"
            if is_doubtful:
                yield last.start, first.end, f"is read as two terms; for a power write {meant}"

    def unbraced_exponent(self, parts: Sequence[Node], index: int) -> Iterator[Doubt]:
        """r^2l, with a letter that is usual in exponents. In LaTeX it can only be a product."""
        if [part.kind for part in parts[index : index + 4]] != _POWER_AND_NAME:
            return
        base, _, number, letter, *rest = parts[index : index + 5]
        is_base = base.text == self.model.variable or base.text in self.model.functions
        is_letter = letter.text in _EXPONENT_LETTERS and letter.text in self.constants
        is_last = not rest or rest[0].kind != "CARET"
        if is_base and is_letter and is_last and number.end == letter.start:
            meant = f"{base.text}^({number.text} {letter.text})"
            if "\\" not in self.text:
                yield base.start, letter.end, f"is read as a product; for one power write {meant}"

    def power_or_order(self, parts: Sequence[Node], index: int) -> Iterator[Doubt]:
        """f^(4), where derivatives are written so, or the conditions are enough for that order."""
        name, raised = parts[index].text, parts[index + 2 : index + 3]
        if name not in self.model.functions or not raised or parts[index + 1].kind != "CARET":
            return
        digits, model = raised[0].lone, self.model
        if raised[0].text == "(" and _is_whole(digits) and not raised_order(parts, index + 1):
            ends = (model.left, model.right)
            count = len(model.ties) + sum(len(end.values + end.limits) for end in ends)
            surplus = count - sum(model.orders) - len(model.symbols)
            more = int(digits.text) - model.order_of(name)
            if self.has_raised_orders or 0 < more <= surplus + len(model.symbols) and surplus > 0:
                meant = f"{name}^({digits.text})({model.variable})"
                yield (
                    parts[index].start,
                    raised[0].end,
                    f"is read as a power; for a derivative write {meant}",
                )

    def name_of_something_else(self, parts: Sequence[Node], index: int) -> Iterator[Doubt]:
        """An unknown that is spelled as a function or as Euler's number."""
        node, name = parts[index], parts[index].text
        if node.kind != "NAME" or name not in self.model.symbols:
            return
        following = parts[index + 1] if index + 1 < len(parts) else None
        inside = {part.text for part in following.walk()} if following else set()
        varies = self.model.variable in inside
        is_inverse = name.lower().startswith(("ar", "asin", "acos", "atan", "log"))
        unknown = "is read as an unknown parameter"
        is_word = name in APPLIED_WORDS and name not in (*GREEK_FUNCTIONS, "Re", "Bi")
        if is_word and following and following.kind in ("NAME", "group"):
            if varies or is_inverse:
                yield (
                    node.start,
                    node.end,
                    f"{unknown}; for the function write {name}(...), with no space",
                )
        elif name in _NOT_FACTORS and following and varies and following.start == node.end:
            other = _NOT_FACTORS[name]
            advice = f"for the step function write {other}(...)"
            advice = advice if other else "it is a function only where no condition can fix it"
            if following.text == "(" and inside.isdisjoint(self.model.functions):
                yield node.start, following.end, f"{unknown} times a bracket; {advice}"
        elif name[:-1] in FUNCTIONS and name[-1] in "234":
            yield node.start, node.end, f"{unknown}; for a power write {name[:-1]}(...)^{name[-1]}"
        elif name[:-1] in self.constants and name[-1] in "234" and name not in self.in_conditions:
            yield node.start, node.end, f"{unknown}; for a power write {name[:-1]}^{name[-1]}"
        elif name == "e":
            is_decaying = [part.kind for part in parts[index + 1 : index + 3]] == ["CARET", "SIGN"]
            if is_decaying or name not in self.in_equations:
                yield (
                    node.start,
                    node.end,
                    f"{unknown}; for Euler's number and its powers write exp(...)",
                )

    def fractional_exponent(self, factors: Sequence[Node], slash: int) -> Iterator[Doubt]:
        """e^-x/2, and y^3/2 before more factors or beside sqrt(x). Elsewhere that is a half."""
        above, below = _run_of(factors[slash - 1]), factors[slash + 1].parts
        is_tight = above[-1].end == factors[slash].start and factors[slash].end == below[0].start
        carets = [index for index, part in enumerate(above) if part.kind == "CARET"]
        if not is_tight or not _ends_in_exponent(above) or above[-1].kind not in ("NAME", "NUMBER"):
            return
        caret = carets[-2] if carets[-2:-1] == [carets[-1] - 3] else carets[-1]  # e^-x^2
        is_signed = above[caret + 1].kind == "SIGN"
        if above[caret - 1].text in ("e", "E") and is_signed and above[caret + 2].kind == "NAME":
            is_doubtful = below[0].kind == "NUMBER" or below[0].text in self.constants
        elif _is_whole(above[-1]) and _is_whole(below[0]) and above[caret - 1].text != "10":
            power, root = int(above[-1].text), int(below[0].text)
            operator = factors[slash + 2] if slash + 2 < len(factors) else None
            goes_on = operator is not None and (
                operator.text == "/" or operator.start > below[-1].end
            )
            is_root = math.gcd(power, root) == 1 and 1 < root <= _LARGEST_ROOT
            is_beside_root = above[caret - 1].text in self.model.functions and self.has_roots
            is_doubtful = is_root and (is_signed or goes_on or len(below) > 1 or is_beside_root)
            is_doubtful = is_doubtful and not self.is_constant_next(below) and "[" not in self.text
        else:
            return
        if is_doubtful:
            base, power_text = (
                self.written(above[caret - 1]),
                self.written(above[caret + 1], above[-1]),
            )
            divisor = self.written(below[0])
            read, other = f"({base}^{power_text})/{divisor}", f"{base}^({power_text}/{divisor})"
            message = f"is read as {read}; else write {other}"
            yield above[caret - 1].start, below[0].end, message

    def is_constant_next(self, below: Sequence[Node]) -> bool:
        name = below[1].text if len(below) > 1 and below[1].kind == "NAME" else None
        return name == "pi" or name in self.constants or name in self.model.symbols

    def short_denominator(self, factors: Sequence[Node], slash: int) -> Iterator[Doubt]:
        """hbar^2/2 m and f^3/4 pi. A plain fraction, as in 1/2 m v^2, is a coefficient."""
        above, below = _run_of(factors[slash - 1]), factors[slash + 1].parts
        if len(below) < 2 or below[0].kind != "NUMBER" or below[1].kind != "NAME":
            return
        if re.search(rf"(?:{'|'.join(self.model.functions)})'*\[", self.text):  # Mathematica
            return
        if len(above) == 1 and above[0].kind == "NUMBER":
            is_kinetic = [part.text for part in below[3:4]] == ["''"]  # -1/2 m f''
            is_divisor = below[1].text == "pi" and len(below) == 2
            is_divisor = is_divisor or self.written(below[1]) == r"\pi"
            is_divisor = is_divisor or (is_kinetic and self.is_constant_next(below))
            is_doubtful = above[0].text == "1" and is_divisor
        else:
            has_function = any(part.text in self.model.functions for part in above)
            is_radius = below[1].text == self.model.variable and has_function
            is_doubtful = self.is_constant_next(below) or is_radius
        if is_doubtful:
            last = (
                below[3] if [part.kind for part in below[2:4]] == ["CARET", "NUMBER"] else below[1]
            )
            number, name = below[0].text, self.written(below[1], last)
            message = f"divides by {number} alone; to divide by both write /({number} {name})"
            yield factors[slash].start, last.end, message

    def labels(self, tree: Node) -> Iterator[Doubt]:
        """(3b) at the end of a statement, or (2) at its beginning."""
        message = "is read as a factor; if it is an equation's label, remove it"
        runs = [node.parts for node in tree.walk() if node.kind == "run" and len(node.parts) > 1]
        for before, group in (pair for parts in runs for pair in pairwise(parts)):
            if before.end >= group.start or before.text in RESERVED or before.kind == "CARET":
                continue
            if before.start == tree.start and _NUMBERED.fullmatch(
                self.text, before.start, before.end
            ):
                yield before.start, before.end, message
            match = _LABEL.fullmatch(self.text, group.start, group.end)
            if match and group.end == tree.end and before.text != "0":
                is_known = match["letter"] in (*self.model.functions, *self.constants)
                is_spaced = group.start - before.end > 1 or before.kind == "NUMBER"
                if is_spaced or not is_known or re.match(r"\(\s*1[a-h]", match[0]):
                    yield group.start, group.end, message
