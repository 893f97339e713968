"""Problem files, TOML or JSON, as editors save them."""

import os
import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from flintcore.errors import InputError, LimitReached, ParseError, Unsupported
from flintcore.problem.fields import constants_of, definitions_apart, statements_of
from flintcore.problem.parsing.source import suggestion
from flintcore.problem.scripts import is_script
from flintcore.problem.statement import Problem
from flintcore.support.limits import MAX_FILE_BYTES, MAX_NESTING, MAX_NUMBER_DIGITS, brief

FORMAT = 1
KEYS = ("equations", "conditions", "constants", "integrals", "variable", "name", "about", "format")
_SINGULARS = {key.removesuffix("s"): key for key in KEYS}
_HAS_KEYS = re.compile(r"""(?i)\bequations?["' ]*[=:]\s*[\["']""")
_ENTRIES = Path(__file__).with_name("entries")
_MOST_BASES = 8  # each about the next


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from a TOML or JSON file, or from a script with a whole call."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes the path of a file, not {brief(path)}")
    origin = os.fspath(path)
    return Problem(**text_fields(decode(file_bytes(path), origin), origin))


def catalogue_names() -> list[str]:
    files = os.listdir(_ENTRIES)
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def entry_path(name: str) -> Path | None:
    spelling = re.sub(r"[\s_–]+", "-", name.strip().casefold())
    return _ENTRIES / f"{spelling}.toml" if spelling in catalogue_names() else None


def entry_fields(path: Path) -> dict[str, Any]:
    """The fields of a problem of the catalogue, which is in UTF-8."""
    return text_fields(path.read_text("utf-8"), os.fspath(path))


def file_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {os.fspath(path)[:200]!r}: {reason}") from None


def decode(data: bytes, origin: str, most: int = MAX_FILE_BYTES) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else the Windows code page for western Europe."""
    if len(data) > most:
        raise LimitReached(f"{origin} is past the limit of {most} bytes")
    from json import detect_encoding  # by the byte-order mark, or by where the zero bytes are

    try:
        text = data.decode(detect_encoding(data))
    except UnicodeError:
        text = data.decode("cp1252", errors="replace")
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0")).replace("\xa0", " ")
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text)  # pasted with its Markdown fence


def text_fields(text: str, origin: str, depth: int = 0) -> dict[str, Any]:
    """The arguments of `Problem` that a file holds."""
    fields: dict[str, Any] = {}
    if not _HAS_KEYS.search(text) and is_script(text):
        return {"equations": text}
    document = _document(text, origin)
    _check_format(document, origin)
    for written, value in document.items():
        key = written.strip().casefold()
        key = _SINGULARS.get(key, key)
        if key not in KEYS:
            raise InputError(
                f"{origin}: unknown key {brief(written)}{suggestion(key, KEYS)}; "
                f"the keys are {', '.join(KEYS)}"
            )
        if key in fields:
            raise InputError(f"{origin}: the key '{key}' is given twice; remove one")
        fields[key] = value
    for key in KEYS[:2]:
        if key not in fields and not (key == "conditions" and _has_call(fields["equations"])):
            inside = (table for table in fields.values() if isinstance(table, dict))
            misplaced = any(key in table for table in inside)
            remedy = "move it above the first [table]" if misplaced else f'add {key} = ["..."]'
            raise InputError(f"{origin}: the key '{key}' is missing; {remedy}")
    if isinstance(fields.get("variable"), str):
        fields["variable"] = fields["variable"].strip() or None
    if isinstance(fields.get("constants"), dict):
        definitions, fields["constants"] = definitions_apart(fields["constants"])
        if definitions:
            fields["equations"] = statements_of(fields["equations"], "an equation") + definitions
    fields.pop("format", None)
    if "about" in fields:
        fields["about"] = _base_fields(fields["about"], origin, depth)
    return fields


def _base_fields(about: Any, origin: str, depth: int) -> Any:
    """The fields of `about`, with any `problem` read from the catalogue or a file beside this."""
    table = {"problem": about} if isinstance(about, str) else about
    if not isinstance(table, dict) or not isinstance(name := table.get("problem"), str):
        return about
    if depth > _MOST_BASES:
        raise InputError(f"{origin}: the files are about each other in a circle; break it")
    path = os.fspath(entry_path(name) or Path(origin).parent / name)
    base = text_fields(decode(file_bytes(path), path), path, depth + 1)
    constants = constants_of(base.get("constants")) | constants_of(table.get("constants"))
    return base | {k: x for k, x in table.items() if k != "problem"} | {"constants": constants}


def _has_call(equations: Any) -> bool:
    """A whole call brings its own conditions."""
    texts = equations if isinstance(equations, list) else [equations]
    return any(isinstance(text, str) and is_script(text) for text in texts)


def _check_format(document: dict[str, Any], origin: str) -> None:
    """Refuse another format. This comes first, since that may have other keys."""
    for key, value in document.items():
        if key.strip().casefold() == "format" and brief(value).strip("' ") != str(FORMAT):
            raise Unsupported(
                f"{origin} has the format {brief(value)}, and this flintcore reads format "
                f"{FORMAT}; upgrade flintcore, or correct the key"
            )


def _document(text: str, origin: str) -> dict[str, Any]:
    """Parse TOML or JSON. Decimals stay text, so that they are exact at any length."""
    is_json = re.match(r'\s*(\{|\[\s*[{"]|/[/*])', text) is not None
    if not is_json and _has_deep_keys(text):
        raise LimitReached(f"{origin} is nested too deeply for a problem file")
    load_text, malformed = _reader(is_json)
    try:
        document = load_text(text)
    except malformed as error:
        form = "JSON" if is_json else "TOML"
        raise ParseError(f"{origin} is not valid {form}: {error}{_hint(text, is_json)}") from None
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    except RecursionError:
        raise LimitReached(f"{origin} is nested too deeply for a problem file") from None
    except ValueError:
        raise LimitReached(
            f"{origin} holds a very long integer; put it in quotes (the limit is "
            f"{MAX_NUMBER_DIGITS} digits)"
        ) from None
    if not isinstance(document, dict):
        raise InputError(f"{origin} must hold one problem, not a list")
    return document


def _reader(is_json: bool) -> tuple[Callable[[str], Any], type[Exception]]:
    """How to read the text, and what that raises. Only the library that is needed is imported."""
    if is_json:
        import json

        read = partial(json.loads, parse_float=str, parse_int=str, object_pairs_hook=_unique)
        return read, json.JSONDecodeError
    import tomllib

    return partial(tomllib.loads, parse_float=lambda x: x.replace("_", "")), tomllib.TOMLDecodeError


def _has_deep_keys(text: str) -> bool:
    """Whether keys have so many dots that the TOML reader's quadratic cost would matter."""
    dots = [(line.lstrip()[:1], line.count(".")) for line in text.split("\n")]
    deep_table = any(first == "[" and count > MAX_NESTING for first, count in dots)
    return deep_table or sum(count**2 for first, count in dots if first != "#") > 2_000_000


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {brief(key)} is given twice; remove one")
        table[key] = value
    return table


def _hint(text: str, is_json: bool) -> str:
    if is_json and re.search(r"(?m),\s*+[]}]|^[ \t]*+(//|/\*|#)", text):
        return "; JSON allows no comments, and no comma before a closing bracket"
    if re.search(r"[=:] *-?[0-9]+,[0-9]", text):
        return "; write decimals with a point, not a comma"
    if re.search(r"""(?m)^[^"'\n]*[=:] *[-0-9a-z.()]++[/^*(]|[=:] *-?\.[0-9]""", text):
        return '; put fractions and expressions in quotes, as in "1/3"'
    if re.search(r"[=:\[] *[“”„]", text):
        return '; put text in straight quotes ("), not curly ones'
    if re.search(r"(?<!\\)\\[A-Za-z\[]", text):
        return "; inside double quotes, write each backslash twice"
    return ""
