"""What sweeps, spectra and branches share: one table, as text, HTML, LaTeX or CSV."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from flintcore.expressions.printing import html_table
from flintcore.support.latex import latex_table
from flintcore.support.storage import csv_text, write_whole


class Tabular(ABC):
    @abstractmethod
    def _table(self) -> list[list[str]]:
        """The headings, then the rows. A short row ends with a message."""

    def _caption(self) -> str:
        return ""

    def _lines(self) -> list[str]:
        table = self._table()
        # A last cell needs no padding, and may be a long message.
        columns = zip_longest(*(row[:-1] for row in table), fillvalue="")
        widths = [max(map(len, column)) for column in columns]
        return ["  ".join([*map(str.ljust, row[:-1], widths), row[-1]]).rstrip() for row in table]

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def to_latex(self) -> str:
        """The table as a `tabular`."""
        header, *rows = self._table()
        return latex_table(header, rows)

    def _repr_html_(self) -> str:
        header, *rows = self._table()
        return html_table(header, rows, self._caption())


def written_csv(path: Any, headings: Sequence[str], rows: Iterable[Iterable[str]]) -> str:
    """The CSV text, which is also written to `path` unless that is None."""
    text = csv_text(headings, rows)
    if path is not None:
        write_whole(path, text.encode())
    return text
