"""A piece of the user's text, and errors that point into it."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

from flintcore.errors import FlintcoreError, ParseError

_CONTEXT = 45  # characters shown on each side of the place


@dataclass(frozen=True)
class Source:
    label: str  # such as "equation 2"
    text: str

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
        line = self.text.count("\n", 0, start) + 1
        place = f"line {line}, " * ("\n" in self.text.strip()) + f"column {start - line_start + 1}"
        return kind(
            f"{self.label}, {place}: {message}\n"
            f"  {lead}{shown}{'...' * (last < line_end)}\n  {carets}"
        )


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that the word is probably a misspelling of."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word[:100].casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence to follow a complaint about the word, or nothing."""
    match = closest(word, choices)
    return f" (did you mean '{match}'?)" if match else ""
