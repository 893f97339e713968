"""Names and arbitrary text as LaTeX."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby

GREEK_TEXT = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Sigma Upsilon Phi Psi Omega"
)
GREEK = frozenset(GREEK_TEXT.split())
_LATEX_ESCAPES = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
}
_SIGNS = {
    **{"->": r"\to ", ">=": r"\ge ", "<=": r"\le ", "~": r"\sim ", "*": r"\,"},
    **{"in": r"\in ", "inf": r"\infty ", "pi": r"\pi "},
}
_WORDS = ("as", "at", "for", "of", "and", "is", "finite", "outgoing", "ingoing")
_PROSE_ESCAPES = _LATEX_ESCAPES | {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "'": "'{}",  # two would make a quotation mark
}


def latex_text(text: str) -> str:
    """Arbitrary text inside a formula, with no way to act as a command."""
    return r"\text{" + "".join(_LATEX_ESCAPES.get(char, char) for char in text) + "}"


def latex_name(name: str) -> str:
    """A name such as beta, c1, f'' or f''(0)."""
    if part := re.fullmatch(r"(Re|Im)\((.+)\)", name):
        return rf"\mathrm{{{part[1]}}}\,{latex_name(part[2])}"
    match = re.fullmatch(r"([A-Za-z]+)_?([A-Za-z0-9]*)('*(?:\([-0-9./]+\))?)", name)
    if match is None:
        return latex_text(name)
    stem, index, tail = match.groups()
    if len(stem) > 1:
        stem = f"\\{stem}" if stem in GREEK else rf"\mathrm{{{stem}}}"
    return stem + (f"_{{{index}}}" if index else "") + tail


def latex_prose(text: str) -> str:
    """Arbitrary text outside a formula."""
    return "".join(_PROSE_ESCAPES.get(char, char) for char in text)


def latex_number(text: str) -> str:
    """The text of a decimal, an interval or a complex number, as LaTeX."""
    return re.sub(r"e(-?[0-9]+)", r" \\times 10^{\1}", text).replace(", ", r",\; ")


def latex_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A tabular that needs no package. A short row's last cell spans the columns that are left."""
    lines = [" & ".join(map(_heading, header)) + r" \\", r"\hline"]
    for row in rows:
        *cells, last = map(_cell, row)
        if (span := len(header) - len(cells)) > 1:
            last = rf"\multicolumn{{{span}}}{{l}}{{{last}}}"
        lines.append(" & ".join([*cells, last]) + r" \\")
    opening = rf"\begin{{tabular}}{{{'l' * len(header)}}}"
    return "\n".join([opening, r"\hline", *lines, r"\hline", r"\end{tabular}"]) + "\n"


def _heading(text: str) -> str:
    name, _, rest = text.partition(" ")
    latex = latex_name(name)
    if latex.startswith(r"\text") or latex == rf"\mathrm{{{name}}}":
        return latex_prose(text)
    return f"${latex}$ {latex_prose(rest)}".rstrip()


def _cell(text: str) -> str:
    is_number = re.fullmatch(r"[-\[]*[0-9][-+0-9.,/ei \[\]]*", text)
    return f"${latex_number(text)}$" if is_number else latex_prose(text)


def latex_theorem(statement: str) -> str:
    """A theorem as LaTeX, word for word. Its indented lines become displayed formulas."""
    parts = []
    for is_displayed, group in groupby(statement.split("\n"), lambda line: line[:1] == " "):
        if is_displayed:
            formulas = " \\\\\n".join(f"{{{_formula(line.strip())}}}" for line in group)
            parts += [r"\begin{gather*}", formulas, r"\end{gather*}"]
        else:
            parts += map(_sentence, group)
    return re.sub(r"\ATheorem\.", r"\\noindent\\textbf{Theorem.}", "\n".join(parts)) + "\n"


def _sentence(text: str) -> str:
    pieces = re.split(r"(->|[<>]=?|\binf\b)", text)
    return "".join(
        f"${_SIGNS.get(x, x)}$" if n % 2 else latex_prose(x) for n, x in enumerate(pieces)
    )


def _formula(text: str) -> str:
    """Plain notation as LaTeX, token by token."""
    parts: list[str] = []
    closers = []
    for word in re.findall(r"[0-9.]+(?:e-?[0-9]+)?|[A-Za-z]\w*|\^\(|->|[<>]=|.", text, re.ASCII):
        if word in ("(", "^("):
            closers.append(")" if word == "(" else "}")
            latex = "^{" if word == "^(" else word
        elif word == ")" and closers:
            latex = closers.pop()
        elif word in _SIGNS or word in _WORDS:
            latex = _SIGNS.get(word, rf"\text{{ {word} }}")
        elif word[0].isalnum():
            latex = latex_number(word) if word[0].isdigit() else latex_name(word)
            latex = f"{{{latex}}}" if latex != word or parts[-1:] == ["^"] else latex
        else:
            latex = word if word in "+-=/<>,.'^[]|! " else latex_text(word)
        parts.append(latex)
    return "".join(parts) + "}" * closers.count("}")
