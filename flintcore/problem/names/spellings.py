r"""Greek letters that have two forms, such as \epsilon and \varepsilon, which share one name."""

import re
from collections.abc import Sequence

from flintcore.problem.parsing.syntax import Clause, Node

_VARIANT = re.compile(r"var(?=[eptr])|Curly|[ϵϑϕϱ]")
_LETTERS = ("epsilon", "theta", "phi", "rho")


def check_spellings(equations: Sequence[Clause], clauses: Sequence[Clause]) -> list[str]:
    """Refuse both forms in the equations, where they mean two things. Elsewhere, warn."""
    first: dict[tuple[str, bool], tuple[bool, str, Clause]] = {}
    warnings = {}
    for clause in clauses:
        for node in clause.nodes:
            if node.kind != "NAME" or not node.text.startswith(_LETTERS):
                continue
            written = clause.source.text[node.start : node.end]
            is_variant = bool(_VARIANT.search(written))
            # Unicode and LaTeX disagree on which form is the variant, so each is compared alone.
            key = node.text, written.isascii()
            was_variant, other, earlier = first.setdefault(key, (is_variant, written, clause))
            if is_variant != was_variant:
                message = _message(node, written, other)
                if clause in equations or clause.source is earlier.source:
                    raise clause.source.error(f"this is ambiguous: {message}", node.start, node.end)
                warnings[key] = f"{clause.source.heading(node.start)}: {message}"
    return list(warnings.values())


def _message(node: Node, written: str, other: str) -> str:
    return (
        f"'{written}' and '{other}' are both the name {node.text}; if they differ, give one an "
        "index such as _2, and if not, spell them alike"
    )
