"""A piece of the user's text, and errors that point into it."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from flintcore.errors import FlintcoreError, Location, ParseError

_SIZES = re.compile(r"(?:\s*\\(?:left|[bB]igg?l?|[,!]))*")
_CONTEXT = 45  # characters shown on each side of the place


class Source(NamedTuple):
    label: str  # such as "equation 2"
    text: str

    def location(self, start: int, end: int = 0) -> Location:
        line, column = self.text.count("\n", 0, start) + 1, start - self.text.rfind("\n", 0, start)
        end = min(max(end, start + 1), len(self.text))
        return Location(self.label, self.text, start, end, line, column)

    def is_gap_empty(self, start: int, end: int) -> bool:
        r"""Whether at most a \left stands between a name and its bracket."""
        return _SIZES.fullmatch(self.text, start, end) is not None

    def heading(self, start: int) -> str:
        """A place in the text for a message, such as "equation 2, column 5"."""
        place = self.location(start)
        line = f"line {place.line}, " * ("\n" in self.text.strip())
        return f"{self.label}, {line}column {place.column}"

    def error(
        self, message: str, start: int, end: int = 0, kind: type[FlintcoreError] = ParseError
    ) -> FlintcoreError:
        """An error whose message shows the line, with carets under text[start:end]."""
        line_start = self.text.rfind("\n", 0, start) + 1
        line_end = (self.text + "\n").index("\n", start)
        first, last = max(line_start, start - _CONTEXT), min(line_end, start + _CONTEXT)
        lead = "..." * (first > line_start)
        shown = "".join(char if char.isprintable() else " " for char in self.text[first:last])
        carets = " " * (len(lead) + start - first) + "^" * max(1, min(end, last) - start)
        error = kind(
            f"{self.heading(start)}: {message}\n"
            f"  {lead}{shown}{'...' * (last < line_end)}\n  {carets}"
        )
        error.place = self.location(start, end)
        return error


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that the word is probably a misspelling of."""
    import difflib

    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word[:100].casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence to follow a complaint about the word, or nothing."""
    match = closest(word, choices)
    return f" (did you mean '{match}'?)" if match else ""
