"""The text of arguments, read into a problem and exact numbers."""

import os
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import flintcore as fc
from flintcore.cli.request import Request
from flintcore.errors import InputError, UnknownSymbol
from flintcore.expressions import graph
from flintcore.numbers.complex_values import ExactComplex, has_imaginary_part, real_or_complex
from flintcore.numbers.decimals import exact_text
from flintcore.problem import Problem
from flintcore.problem.fields import constants_of, integrals_of, name_of
from flintcore.problem.files import (
    KEYS,
    catalogue_names,
    decode,
    entry_fields,
    entry_path,
    file_bytes,
    text_fields,
)
from flintcore.problem.formulas.places import compare, is_free, place_text
from flintcore.problem.parsing.source import suggestion
from flintcore.problem.scripts import is_script
from flintcore.problem.statement import check_used
from flintcore.support.limits import (
    MAX_LEVEL,
    MAX_NODES,
    brief,
    check_constant,
    check_count,
    check_digits,
    check_points,
    exact_number,
)
from flintcore.support.storage import read_whole

_MOST_GUESS_BYTES = 1 << 26


def read_problem(request: Request) -> Problem:
    request = _with_settings_apart(request)
    base = None if request.about is None else _base(request.about)
    is_derived = request.problem in (("linearised",), ("linearized",))
    if is_derived and base is None:
        raise InputError("say which solution is to be linearised, as in --about bounce")
    fields = {} if is_derived else _fields(request)
    settings = constants_of(assignments(request.settings, "--set"))
    if request.sweep is not None:
        name, values = sweep_points(request.sweep)
        if name in settings:
            raise InputError(f"'{name}' is both set and swept; remove it from --set")
        if name not in constants_of(fields.get("constants")):
            settings[name] = values[0]
    if base is not None:
        stated = base if isinstance(base, Problem) else base.problem
        shared = {name: settings.pop(name) for name in stated.constants if name in settings}
        if shared and stated is not base and request.sweep is None:
            raise InputError(f"the saved solution has its own {min(shared)}; solve it again")
        fields["about"] = stated.with_constants(shared) if shared and stated is base else base
    if is_derived:
        about = fields["about"]
        linear = (fc.solve(about, digits=1) if isinstance(about, Problem) else about).linearised()
        fields = {key: getattr(linear, key) for key in KEYS if key != "format"}
    pairs = (text.partition("=") for text in request.integrals)
    defined = {name.strip(): integrand for name, equals, integrand in pairs if equals}
    if request.verb != "approximate" and len(defined) < len(request.integrals):
        raise InputError('--integral takes distinct names with integrands, as in "mass=r f^2"')
    fields["integrals"] = integrals_of(fields.get("integrals")) | defined
    if request.verb == "certify" and request.no_integrals and not request.values:
        fields["integrals"] = {}  # or else they would be proved all the same
    fields["constants"] = constants_of(fields.get("constants")) | settings
    fields["variable"] = request.variable or fields.get("variable")
    problem = Problem(**fields)
    if settings:
        check_used(problem, settings)
    for name in request.symbols:
        if name_of(name, "a constant") not in problem.constants:
            raise InputError(f"--symbol {name} names no constant; give it a value with --set")
    return problem


def _base(text: str) -> Any:
    """A built-in problem, a saved solution, or a problem file."""
    if entry_path(text):
        return fc.catalogue(text)
    if not os.path.exists(text):
        raise InputError(
            f"--about: {brief(text)} is no file and no built-in problem"
            + suggestion(text, catalogue_names())
        )
    if not re.search(rb'"format": *[0-9]+, *"kind"|"parameters":', file_bytes(text)):
        return fc.load(text)
    if not isinstance(found := fc.load_result(text), fc.Solution):
        raise InputError(f"{brief(text)} holds a table; --about takes one solution")
    return found


def guess(texts: Sequence[str]) -> Any:
    """Formulas, or one file: a saved solution, or a CSV table as --profile writes it."""
    if len(texts) != 1 or "=" in texts[0]:
        return assignments(texts, "--guess") or None
    if not (_looks_like_file(texts[0]) or os.path.isfile(texts[0])):
        return texts[0]
    text = decode(read_whole(texts[0], _MOST_GUESS_BYTES), texts[0], _MOST_GUESS_BYTES)
    if text.lstrip().startswith(("{", "[")):
        return fc.load_result(texts[0])
    import csv

    try:
        dialect = csv.Sniffer().sniff(text.strip().partition("\n")[0], ",;\t ")
        (_, *names), *rows = filter(any, csv.reader(text.strip().splitlines(), dialect))
        points, *columns = zip(*([float(cell) for cell in row] for row in rows), strict=True)
        if not all(name.strip()[:1].isalpha() for name in names):
            raise ValueError("its first row names no functions")
        table = dict(zip((name.strip() for name in names), columns, strict=True))
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"--guess: {brief(texts[0])} is no table of numbers ({error}); give it a heading, "
            "and a column for the variable and for each function, as --profile writes them"
        ) from None
    found: dict[str, Any] = {}
    for name, column in table.items():
        if part := re.fullmatch(r"(Re|Im)\((.+)\)", name):
            name, zeros = part[2], [0.0] * len(points)
            column = tuple(map(complex, *(table.get(f"{x}({name})", zeros) for x in ("Re", "Im"))))
        found[name] = points, column
    return found


def branch_range(text: str) -> tuple[str, list[str]]:
    name, _, bounds = text.partition("=")
    return name_of(name.strip(), "a constant"), bounds.split(":")


def _with_settings_apart(request: Request) -> Request:
    """Move each NAME=VALUE that stands beside a name or a file to the settings of --set."""
    whole = [text for text in request.problem if _is_whole_problem(text)]
    others = [text for text in request.problem if not _is_whole_problem(text)]
    if len(whole) != 1 or not all(re.match(r"\s*\\?\w+\s*=", text) for text in others):
        return request
    return request._replace(problem=tuple(whole), settings=(*others, *request.settings))


def _is_whole_problem(text: str) -> bool:
    is_name = re.fullmatch(r"[^\W\d][-\w ]*", text) is not None
    return (
        text == "-"
        or is_name
        or bool(entry_path(text))
        or _looks_like_file(text)
        or ("=" not in text and os.path.exists(text))
    )


def _fields(request: Request) -> dict[str, Any]:
    if len(request.problem) > 1:
        for text in request.problem:
            if text == "-" or entry_path(text) or _looks_like_file(text):
                raise InputError(
                    f"{brief(text)} is a whole problem, so it must stand alone; "
                    "only constants may stand beside it, as in n=2 or --set n=2"
                )
        return {"equations": [text.strip() for text in request.problem]}
    (text,) = request.problem
    if text == "-":
        return _document_or_statements(request.standard_input, "standard input")
    if path := entry_path(text):
        return entry_fields(path)
    if os.path.exists(text) or _looks_like_file(text):
        return _document_or_statements(file_bytes(text), text)
    if re.fullmatch(r"[-\w ]*", text):
        raise InputError(
            f"{brief(text)} is no file and no built-in problem"
            f"{suggestion(text, catalogue_names())}; see `flintcore list`"
        )
    return {"equations": text.strip()}


def _looks_like_file(text: str) -> bool:
    return re.search(r"\.[A-Za-z]{2,5}$", text) is not None


def _document_or_statements(data: bytes, origin: str) -> dict[str, Any]:
    """TOML, JSON or a whole call, or else plain statements, one a line."""
    text = decode(data, origin)
    if not text.strip():
        raise InputError(f"{origin} is empty; give equations and conditions")
    has_key = re.search(r"""(?m)^[ \t{]*(?:"\w+"|[A-Za-z]{4,})[ \t]*[=:]\s*["'\[{]""", text)
    if has_key or is_script(text) or origin.lower().endswith((".toml", ".json")):
        return text_fields(text, origin)
    if "\\begin" in text:  # a LaTeX environment spans lines
        return {"equations": text}
    lines = (line.partition("#")[0].strip() for line in text.split("\n"))
    return {"equations": [line for line in lines if line]}


def integral_names(request: Request, problem: Problem) -> list[str]:
    """The integrals to compute."""
    if request.verb != "approximate":
        return [] if request.no_integrals else list(problem.integrals)
    names = [text.partition("=")[0].strip() for text in request.integrals]
    for name in names:
        if name not in problem.integrals:
            raise UnknownSymbol(
                f"the problem has no integral '{name}'{suggestion(name, problem.integrals)}"
                '; define one with --integral "NAME=TEXT"'
            )
    return names


def check_request(request: Request, problem: Problem, at: Sequence[Fraction]) -> None:
    """Refuse before the work what would otherwise fail after it."""
    check_digits(request.digits)
    for text in request.values if request.verb != "branch" and not request.over else ():
        problem.functional(text, derivatives=request.verb == "solve")
    if at and request.sweep is None:  # a sweep may move the ends
        _check_inside(problem, min(at), max(at))
    others = request.sweep or at or request.plot or request.profile or request.equation
    if request.given and (len(request.integrals) != 1 or others or request.symbols):
        raise InputError("--given needs one --integral, and gives nothing but that integral")
    tables = {
        "--sweep": request.sweep,
        "--all": request.every,
        "several --nodes": isinstance(request.nodes, str),
        "--within": request.within,
        "--minimum": request.minimum,
        "--maximum": request.maximum,
    }
    if len(chosen := [name for name, value in tables.items() if value]) > 1:
        raise InputError(f"{chosen[0]} and {chosen[1]} exclude each other; remove one")
    if request.every and (request.near or request.guess or request.nodes is not None):
        raise InputError("--all chooses no solution, so it takes no --nodes, --near or --guess")
    if request.guess and (request.within or isinstance(request.nodes, str)):
        raise InputError("--guess leads to one solution, so it goes with no table of levels")
    if request.within and request.nodes is not None:
        raise InputError("--within gives every level in its rectangle; leave out --nodes")
    if (request.over is None) != (request.minimum is None and request.maximum is None):
        raise InputError("--minimum and --maximum go with --over, as in --minimum Ra --over a")
    if (request.plot_x or request.plot_y) and request.plot is None:
        raise InputError("--plot-x and --plot-y choose the axes of --plot; give it a file")
    is_real_only = others or request.symbols or request.integrals
    if request.verb == "approximate" and is_real_only and has_imaginary_part(near(request.near)):
        raise InputError(
            "a complex --near gives the root alone; leave out profiles, integrals and sweeps"
        )
    if request.sweep and request.symbols:
        raise InputError("--sweep and --symbol exclude each other; remove one")


def _check_inside(problem: Problem, least: Fraction, most: Fraction) -> None:
    model = problem.model
    for end, point, outside, verb in (
        (model.left, least, -1, "starts"),
        (model.right, most, 1, "ends"),
    ):
        if not is_free(end.place) and compare(graph.number(point), end.place) == outside:
            raise InputError(
                f"--at: {exact_text(point)} is outside the domain, which {verb} at "
                f"{model.variable} = {place_text(end.place)}; leave that point out"
            )


def assignments(texts: Iterable[str], flag: str) -> dict[str, str]:
    """Each text is NAME=VALUE, or several of them with commas between."""
    found: dict[str, str] = {}
    for text in texts:
        for item in _items(text):
            name, equals, value = (part.strip() for part in item.rpartition("="))
            if not (name and equals and value):
                raise InputError(f"{flag} takes NAME=VALUE, not {brief(item)}")
            if name in found:
                raise InputError(f"{flag} gives {brief(name)} twice; remove one")
            found[name] = value
    return found


def _items(text: str) -> list[str]:
    """Split at the commas between assignments, and not at those in 0,5 or max(a, b)."""
    items: list[str] = []
    for piece in re.split(r",(?=[^=]*=)", text):
        if items and ("=" not in items[-1] or "=" not in piece and "(" not in piece):
            items[-1] += f",{piece}"
        else:
            items.append(piece)
    return items


def near(texts: tuple[str, ...], flag: str = "--near") -> Any:
    """The values of --near. If there is one parameter, its name may be left out."""
    if len(texts) == 1 and "=" not in texts[0]:
        return _rough(texts[0], flag)
    return {name: _rough(text, flag) for name, text in assignments(texts, flag).items()} or None


def _rough(text: str, flag: str) -> Fraction | ExactComplex:
    try:
        value = real_or_complex(text.strip())
        check_constant(Fraction(value.real)), check_constant(Fraction(value.imag))
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    return value


def orders(text: str) -> int | tuple[int, ...]:
    if not re.fullmatch(r"\s*-?[0-9]{1,99}\s*(,\s*-?[0-9]{1,99}\s*)*", text):
        raise InputError(f"--order takes a whole number, or for a system 3,4, not {brief(text)}")
    found = tuple(int(part) for part in text.split(","))
    return found[0] if len(found) == 1 else found


def levels(text: str) -> list[int]:
    found = points([text], "--nodes")
    check_count("the number of rows after the first", len(found) - 1, 0, MAX_NODES)
    return [check_count("nodes", int(point), 0, MAX_LEVEL) for point in found]


def sweep_points(text: str) -> tuple[str, list[Fraction]]:
    name, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"--sweep takes beta=1,2,5 or beta=FIRST:LAST:STEP, not {brief(text)}")
    return name_of(name.strip(), "a constant"), points([values], "--sweep")


def points(texts: Iterable[str], flag: str) -> list[Fraction]:
    """Numbers and ranges, with commas between."""
    found: list[Fraction] = []
    for item in (item for text in texts for item in text.split(",")):
        first, step, count = _range(item, flag)
        check_points(len(found) + count)
        found.extend(first + index * step for index in range(count))
    return found


def _range(text: str, flag: str) -> tuple[Fraction, Fraction, int]:
    """FIRST:LAST:STEP holds LAST if a whole number of steps reaches it."""
    numbers = [_number(part, flag) for part in text.split(":", 3)]
    if len(numbers) == 1:
        return numbers[0], Fraction(0), 1
    first, last, *rest = numbers
    step = rest[0] if rest else Fraction(1 if last >= first else -1)
    if len(rest) > 1 or not step or (first != last and (last - first) / step < 1):
        raise InputError(
            f"{flag}: a range is FIRST:LAST:STEP, with a step that leads from the first to the "
            f"last, as in 0:2:0.5, not {brief(text.strip())}"
        )
    return first, step, (last - first) // step + 1


def _number(text: str, flag: str) -> Fraction:
    try:
        return check_constant(exact_number(text.strip()))
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
