"""Whole calls of other programs, as plain statements. No such program is ever run.

`parser` makes terms of the text, `evaluator` takes them in order as far as the solver's call, and
`writing` turns what that call was given into text. Each language extends the first two.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from importlib import import_module
from typing import NamedTuple

from flintcore.errors import Unsupported
from flintcore.problem.parsing.source import Source
from flintcore.problem.scripts.script import Script

_MATHEMATICA = (
    r"\b(?:(?:Parametric)?N?DSolve(?:Value)?|N?DEigen(?:system|values))\s*\["
    r"|_(?:\?\w+|Real|Integer)?\s*\]\s*:?=|[\]})] ?/\.(?![0-9])"
)
_ASSIGNED_EQUATION = r"(?:^|;) *\w+ *=(?!=)[^;,=\n]*(?:==|\{\s*$)"
_MAPLE = r"\bdsolve\s*\(|:=[^;:,=\n]*="
_PYTHON = r"\bics *=\s*[{\w]|\bsympy\b|\.diff\(|\bEq\(.*,|\b(?:symbols|Function)\("
_MATLAB = r"==|\bsyms\b|[(,=] *'[^'\n]*\bD[0-9]?[A-Za-z][^'\n]*=[^'\n]*'"
_OTHERS = {
    "a MATLAB program": r"\b(?:bvp[45]c|bvpinit|ode(?:45|23s?|113|15s))(?=\s*\()",
    "a SciPy program": r"\b(?:odeint|solve_[bi]vp)(?=\s*\()",
    "a Dedalus program": r"\b(?:dedalus|add_equation|add_bc)\b",
    "a Julia program": r"\b(?:(?:TwoPoint)?BV|(?:SecondOrder)?ODE)Problem\b|^ *using +[A-Z]\w{3}"
    r"|^ *function +\w+!\(",
    "a Fortran program": r"(?i:^ *(?:subroutine +\w|implicit +(?:none|real)|program +\w+ *$))",
}
_SIGNS = (_MATHEMATICA, _ASSIGNED_EQUATION, _MAPLE, r"\bchebop\b", *_OTHERS.values())
_ANY_SIGN = re.compile("|".join(_SIGNS), re.MULTILINE)
_COMMENT = re.compile(r"#+ ?[A-Za-z][^\n]*")


class Outside(NamedTuple):
    """What the rest of the problem adds to a script."""

    constants: Mapping[str, Fraction | str]  # these have values already
    integrands: Collection[str]  # these may use the script's definitions


def is_script(text: str) -> bool:
    return _ANY_SIGN.search(_COMMENT.sub("", text)) is not None


def read_script(texts: Sequence[str], outside: Outside) -> Script | None:
    """The script that the texts form, or None if they are plain statements."""
    if not any(map(is_script, texts)):
        return None
    from flintcore.problem.scripts.reading import read

    source = Source("the text", "\n".join(texts))
    language = _language(source)
    evaluator = getattr(import_module(f"{__name__}.{language.lower()}"), language)
    return read(evaluator(source, outside.constants), outside.integrands)


def _language(source: Source) -> str:
    text = source.text
    if re.search(r"\bchebop\b", text):
        return "Chebfun"
    is_mathematica = re.search(_MATHEMATICA, text)
    for program, pattern in _OTHERS.items():
        if not (is_mathematica or "dsolve" in text) and (
            sign := re.search(pattern, text, re.MULTILINE)
        ):
            message = (
                f"this is {program}, which is not read; write the equations themselves, as in "
                "y'' + exp(y) = 0, y(0) = 0, y(1) = 0"
            ) + ", or call flintcore.solve_bvp from Python" * (sign[0] == "solve_bvp")
            raise source.error(message, *sign.span(), kind=Unsupported)
    if is_mathematica or not re.search(_MAPLE, text):
        return "Mathematica"
    if ":=" in text:
        return "Maple"
    is_python = re.search(_PYTHON, text) and not re.search(r"\bsyms\b", text)
    return "Python" if is_python else "Matlab" if re.search(_MATLAB, text) else "Maple"
