"""Certificate files: JSON, with every number as text. docs/certificates.md has the format.

The reader takes nothing on trust, and refuses what is too large before any arithmetic is done.
"""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from fractions import Fraction
from types import NoneType
from typing import Any, Literal, cast, get_args, get_origin

from gmpy2 import mpz

from flintcore.errors import FlintcoreError, InputError
from flintcore.expressions import graph
from flintcore.expressions.functions import is_known
from flintcore.expressions.graph import Expr
from flintcore.numbers.decimals import integer_text
from flintcore.proof.check.certificate import Certificate, Effort, Opening, Polynomial
from flintcore.proof.check.linear_certificate import LinearCertificate
from flintcore.proof.check.shape import choices, field_types, item_types
from flintcore.support.frozen import FrozenMap
from flintcore.support.work import spend, spend_on_fraction

FORMAT = "flintcore certificate 1"
MOST_BYTES = 1 << 29
MOST_DIGITS = 50_000  # of an integer
MOST_EXPONENT = 1 << 17  # binary, of a polynomial
MOST_NODES = 200_000  # in the table of expressions
MOST_DEPTH = 100
MOST_DEGREE = 2_000  # of an expression, with its powers multiplied out
MOST_MONOMIALS = 200_000  # the same
MOST_LENGTH = 1_000_000  # nodes of an expression that is written out
MOST_NAME = 200  # characters
MOST_SERIES_BITS = 1 << 30  # the precision times the length of one series
FREE_WORK, WORK_PER_BYTE = 2_000_000, 12  # for the whole check, in the units of `metered`
_WORK_ROOM = 1.5  # a check also reads the problem, and may find less in its caches
_RADIUS_BITS = 1 << 13  # an opening's radius is raised to the power of each term of a head
_INTEGER = re.compile(r"-?[0-9]+")


@dataclass(frozen=True)
class Contents:
    """`problem` holds the arguments of `Problem`, and `values` the texts of further quantities."""

    problem: dict[str, Any]
    digits: int
    values: tuple[str, ...]
    certificate: Certificate | LinearCertificate


def allowance(size: int) -> int:
    """The work that the check of a file of so many bytes may take."""
    return FREE_WORK + WORK_PER_BYTE * size


def to_json(contents: Contents, work: float = 0) -> str:
    """If the file would be too short for the work of its check, it is filled up with spaces."""
    places: dict[Expr, int] = {}

    def place(expr: Expr) -> str:
        for node in graph.walk([expr]) if expr not in places else ():
            places.setdefault(node, len(places))
        return str(places[expr])

    def encode(value: Any) -> Any:
        if isinstance(value, Expr):
            return {"expression": place(value)}
        if isinstance(value, int | Fraction) and not isinstance(value, bool):
            return _number_text(value)
        if isinstance(value, tuple):
            return list(map(encode, value))
        if is_dataclass(value):
            kind: Any = type(value)
            return {name: encode(getattr(value, name)) for name in field_types(kind)}
        return value

    def row(node: Expr) -> list[str]:
        data = () if node.data is None else node.data if node.op == "function" else [node.data]
        return [node.op, *map(encode, data), *(str(places[x]) for x in node.args)]

    certificate = encode(contents.certificate)
    record = {
        "format": FORMAT,
        "problem": contents.problem,
        "digits": str(contents.digits),
        "values": contents.values,
        "expressions": list(map(row, places)),
        "certificate": certificate,
    }
    lines = (f'"{key}": {json.dumps(x, separators=(",", ":"))}' for key, x in record.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    return text + " " * math.ceil((_WORK_ROOM * work - allowance(len(text))) / WORK_PER_BYTE)


def _number_text(value: int | Fraction) -> str:
    below = "" if value.denominator == 1 else f"/{integer_text(value.denominator)}"
    return integer_text(value.numerator) + below


class Damaged(InputError):
    """The file is a certificate, but cannot be read as one."""


def damaged(reason: str) -> Damaged:
    return Damaged(f"the certificate cannot be read: {reason}; write it again with certify")


def from_json(text: bytes) -> Contents:
    try:
        record = json.loads(text, parse_int=_no_number, parse_float=_no_number)
    except Damaged:
        raise
    except (ValueError, RecursionError):
        raise damaged("it is not JSON, or is cut short") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(
            f'this is no certificate of format "{FORMAT}"; write one with certify --certificate, '
            "or use the release that wrote it"
        )
    if record.keys() != {"format", "problem", "digits", "values", "expressions", "certificate"}:
        raise damaged("its keys are not those of the format")
    if not isinstance(record["problem"], dict):
        raise damaged("problem is no object")
    reader = _Reader(record["expressions"])
    return Contents(
        record["problem"],
        reader.read(record["digits"], int, "digits"),
        reader.read(record["values"], tuple[str, ...], "values"),
        reader.read(record["certificate"], Certificate | LinearCertificate, "certificate"),
    )


def _no_number(text: str) -> Any:
    raise damaged("a number is not written as text")


def _integer(text: Any, where: str) -> int:
    if not isinstance(text, str) or len(text) > MOST_DIGITS or not _INTEGER.fullmatch(text):
        raise damaged(f"{where} is no integer of at most {MOST_DIGITS} digits")
    return int(mpz(text))


def _fraction(text: Any, where: str) -> Fraction:
    above, slash, below = text.partition("/") if isinstance(text, str) else (text, "", "")
    numerator, denominator = _integer(above, where), _integer(below, where) if slash else 1
    if denominator <= 0:
        raise damaged(f"the denominator of {where} is not positive")
    spend_on_fraction(numerator.bit_length(), denominator.bit_length())
    return Fraction(numerator, denominator)


def _name(text: Any, where: str) -> str:
    if not isinstance(text, str) or len(text) > MOST_NAME or not text.isprintable():
        raise damaged(f"{where} is no name")
    return text


@dataclass(frozen=True)
class _Size:
    """Bounds for an expression, as a quotient of polynomials that are multiplied out."""

    depth: int = 0
    degree: int = 1
    above: int = 1  # monomials of the numerator
    below: Mapping[Expr, tuple[int, int]] = FrozenMap()  # by divisor: its monomials, and its power
    length: int = 1  # nodes, when it is written out

    @property
    def divisor(self) -> int:
        return math.prod(_raised(*each) for each in self.below.values())


def _raised(monomials: int, count: int) -> int:
    return math.comb(monomials + count - 1, count)


def _combined(node: Expr, parts: Sequence[_Size]) -> _Size:
    """From the sizes of its operands. A function's value counts as one new symbol."""
    degree, above, below = max(x.degree for x in parts), 1, dict[Expr, tuple[int, int]]()
    base, count = graph.split_power(node)
    spend(sum(1 + len(x.below) for x in parts))
    if node.op in ("add", "mul"):
        for divisor, (terms, power) in (each for x in parts for each in x.below.items()):
            earlier = below.get(divisor, (0, 0))[1]
            below[divisor] = terms, max(earlier, power) if node.op == "add" else earlier + power
        if node.op == "add":
            common = _Size(below=below).divisor
            above = sum(x.above * -(-common // x.divisor) for x in parts)
        else:
            degree, above = sum(x.degree for x in parts), math.prod(x.above for x in parts)
    elif node.op == "pow" and node.args[1].op == "number":
        inner, most = parts[0], max(map(abs, node.args[1].data.as_integer_ratio()))
        if (degree := inner.degree * most) <= MOST_DEGREE:
            above = _raised(inner.divisor if count < 0 else inner.above, most)
            below = {x: (terms, power * most) for x, (terms, power) in inner.below.items()}
            if node.args[1].data < 0:
                below = {base: (inner.above, most)} | (below if base is node else {})
    depth, length = max(x.depth for x in parts), sum(x.length for x in parts)
    return _Size(depth + 1, degree, above, below, length + 1)


class _Reader:
    def __init__(self, table: Any) -> None:
        if not isinstance(table, list) or len(table) > MOST_NODES:
            raise damaged(f"expressions is no list of at most {MOST_NODES} nodes")
        self._nodes, self._sizes = list[Expr](), dict[Expr, _Size]()
        for row in table:
            self._nodes.append(self._node(row, f"expression {len(self._nodes)}"))

    def _earlier(self, text: Any, where: str) -> Expr:
        if not 0 <= (place := _integer(text, where)) < len(self._nodes):
            raise damaged(f"{where} refers to no earlier expression")
        return self._nodes[place]

    def _node(self, row: Any, where: str) -> Expr:
        """One node, made with the graph's own functions, which know only the table of functions."""
        try:
            match row:
                case ["number", value]:
                    node = graph.number(_fraction(value, where))
                case ["pi" | "variable"]:
                    node = graph.PI if row[0] == "pi" else graph.VARIABLE
                case ["i"]:
                    node = graph.IMAGINARY
                case ["symbol", name]:
                    node = graph.symbol(_name(name, where))
                case ["function", name, order] if 0 <= _integer(order, where) <= MOST_DEPTH:
                    node = graph.function(_name(name, where), _integer(order, where))
                case ["call", str(name), argument] if is_known(name):
                    node = graph.call(name, self._earlier(argument, where))
                case ["pow", base, exponent]:
                    node = graph.power(self._earlier(base, where), self._earlier(exponent, where))
                case ["add" | "mul", *places] if places:
                    operands = [self._earlier(place, where) for place in places]
                    node = (graph.add if row[0] == "add" else graph.mul)(*operands)
                case _:
                    raise damaged(f"{where} is of no known kind")
        except Damaged:
            raise
        except FlintcoreError:
            raise damaged(f"{where} has no value, or is too large") from None
        self._size(node, where)
        return node

    def _size(self, node: Expr, where: str) -> _Size:
        if node in self._sizes:
            return self._sizes[node]
        parts = [self._size(argument, where) for argument in node.args] or [_Size()]
        size = self._sizes[node] = _combined(node, parts)
        if (
            size.depth > MOST_DEPTH
            or size.degree > MOST_DEGREE
            or max(size.above, size.divisor) > MOST_MONOMIALS
            or size.length > MOST_LENGTH
        ):
            raise damaged(f"{where} is nested too deeply, or has too many terms")
        return size

    def read(self, data: Any, kind: Any, where: str) -> Any:
        """The value of this type that the JSON stands for."""
        if kind in (int, Fraction):
            return (_integer if kind is int else _fraction)(data, where)
        if kind is str and isinstance(data, str):
            return data
        if kind is Expr and isinstance(data, dict) and data.keys() == {"expression"}:
            node = self._earlier(data["expression"], where)
            spend(self._sizes[node].length)  # it may be printed
            return node
        if (kind is bool and isinstance(data, bool)) or (kind is NoneType and data is None):
            return data
        if get_origin(kind) is Literal and data in get_args(kind):
            return data
        if get_origin(kind) is tuple and isinstance(data, list):
            if len(kinds := item_types(kind, len(data))) == len(data):
                return tuple(self.read(x, k, where) for x, k in zip(data, kinds, strict=True))
        elif is_dataclass(kind) and _has_keys(data, kind):
            make = cast(Any, kind)
            pairs = field_types(make).items()
            return self._counted(make(*(self.read(data[x], k, x) for x, k in pairs)))
        elif len(options := choices(kind)) > 1:
            for option in options:
                if _may_be(data, option):
                    return self.read(data, option, where)
        raise damaged(f"{where} is not of the form that the format gives it")

    def _counted(self, record: Any) -> Any:
        is_small = True
        if isinstance(record, Polynomial):
            is_small = abs(record.exponent) <= MOST_EXPONENT
            spend_on_fraction(bits := min(abs(record.exponent), MOST_EXPONENT), bits // 8)
        elif isinstance(record, Effort):
            is_small = 0 < record.bits <= record.bits * record.terms <= MOST_SERIES_BITS
        elif isinstance(record, Opening):
            is_small = max(map(abs, record.radius.as_integer_ratio())).bit_length() <= _RADIUS_BITS
            spend(sum(len(head) ** 2 for head in record.heads))
        elif isinstance(record, Certificate):
            is_small = 0 < record.bits <= MOST_EXPONENT * 8
        if not is_small:
            raise damaged(f"a number of one {type(record).__name__} is out of range")
        return record


def _has_keys(data: Any, kind: Any) -> bool:
    return isinstance(data, dict) and data.keys() == field_types(kind).keys()


def _may_be(data: Any, kind: Any) -> bool:
    """Which member of a union the JSON is."""
    if kind is NoneType or data is None:
        return kind is NoneType and data is None
    if kind is Expr:
        return isinstance(data, dict) and "expression" in data
    return _has_keys(data, kind) if is_dataclass(kind) else not isinstance(data, dict)
