"""Names such as `kr` and `f3`, which may be products or powers that have lost their signs."""

import re
from collections.abc import Collection, Iterator, Sequence

from flintcore.errors import FlintcoreError, LimitReached, UnknownSymbol
from flintcore.problem.names.uses import Use
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.tokens import tokenize
from flintcore.problem.parsing.vocabulary import ALWAYS, NAMED_NUMBERS, is_short
from flintcore.support.latex import GREEK
from flintcore.support.limits import MAX_NAMES

_LONGEST_PRODUCT = 10  # letters in a name that is tried as a product of names
_LATEX = re.compile(r"\\[A-Za-z]{2}|[\^_]\{")
# Papers print these dimensionless numbers as two letters side by side, just as they do products.
_DIMENSIONLESS = "B[ir]|D[aefu]|Ec|[FG]r|Ha|K[nr]|Le|Ma|N[brtu]|P[er]|R[adei]|S[chrt]|We"


def check_run_together(
    expressions: Sequence[Use],
    conditions: Sequence[Use],
    variable: str,
    functions: Collection[str],
    constants: Collection[str],
) -> None:
    """Refuse a name such as `kr`, which may be a product that lacks its sign."""
    names = {use.name for use in (*expressions, *conditions)}
    if len(names) > 2 * MAX_NAMES:
        raise LimitReached(f"{len(names)} names are past the limit of {2 * MAX_NAMES}")
    known = {*names, *constants, *ALWAYS, "pi", variable}
    settled = {*constants, *GREEK, *NAMED_NUMBERS, variable} | {
        u.name for u in conditions if u.name in functions
    }
    variables = {variable} if variable in names else {variable, "x", "r", "t"}
    doubts = [(use, {*functions, *variables}) for use in expressions]
    doubts += [(use, variables) for use in conditions if use.clause.may_vary]
    explained = {*functions, *(use.name for use in conditions)}
    for use, suspects in doubts:
        name = use.name
        if name in settled or len(name) > _LONGEST_PRODUCT:
            continue
        settled.add(name)
        meant, factors = None if name in explained else _with_lost_signs(name, suspects), None
        for pieces in _splittings(name, known, suspects, strangers=name not in functions):
            # Pr is a plain name unless P or r occurs. An x is suspected even if none does.
            is_unseen = names.isdisjoint(pieces) and not {*constants, "x"} & {*pieces}
            is_product = known.issuperset(pieces) or suspects.intersection(pieces)
            if len(pieces) > 1 and is_product and (use.clause.may_vary or not is_unseen):
                if re.fullmatch("d[0-9]?", pieces[0]) and pieces[0] not in constants:
                    meant = meant or "write a derivative as df/dx, d^2f/dx^2 or d(f^2)/dx"
                    meant += f" and a product as {'*'.join(pieces)}"
                is_sure = known.issuperset(pieces) or not re.search(_DIMENSIONLESS, name)
                factors = pieces if is_sure and not meant else None
                meant = meant or f"for a product write {'*'.join(pieces)}{_primes_of(use)}"
                break
        if meant:
            message = f"'{name}' is ambiguous; {meant}, or else give it a value or another name"
            error = use.clause.source.error(message, use.node.start, use.node.end)
            vars(error)["factors"] = factors
            raise error


def _primes_of(use: Use) -> str:
    after = use.clause.source.text[use.node.end :]
    return after[: len(after) - len(after.lstrip("'"))]


def _with_lost_signs(name: str, varying: Collection[str]) -> str | None:
    """How to write f3 or sin2f, which is what a PDF leaves of a power."""
    if name[-1] in "23456789" and name[:-1] in varying:
        return f"for a power write {name[:-1]}^{name[-1]}"
    if not name.startswith(tuple(ALWAYS)):
        return None
    match = re.fullmatch(rf"({'|'.join(ALWAYS)})([0-9]*)({'|'.join(varying)})", name)
    if match is None:
        return None
    function, digits, argument = match.groups()
    argument = argument or "x"
    also = f" or {function}({argument})^{digits}" if digits else ""
    return f"write {function}({digits}{argument}){also}"


def _splittings(
    name: str, known: set[str], suspects: set[str], strangers: int
) -> Iterator[list[str]]:
    """The ways to cut a name into familiar names and at most so many other short ones."""
    if not name:
        yield []
    for cut in range(len(name), 0, -1):
        piece = name[:cut]
        if cut < len(name) and re.search("_[A-Za-z]*$", piece) and piece not in known:
            continue  # the x of k_x belongs to the index
        is_strange = piece not in known and piece not in suspects
        if not is_strange or (strangers and piece[0].isalpha() and is_short(piece)):
            for rest in _splittings(name[cut:], known, suspects, strangers - is_strange):
                yield [piece, *rest]


def is_latex(texts: Sequence[str]) -> bool:
    return any(_LATEX.search(text) for text in texts)


def product_in(
    error: FlintcoreError, texts: Sequence[str], constants: Collection[str]
) -> list[str] | None:
    """The factors of a name that LaTeX would mean as a product, if one may have caused the error.

    It is one that `check_run_together` refused, or the V_0e that leaves the constant V_0 unused.
    """
    if "factors" in vars(error):
        factors: list[str] | None = vars(error)["factors"]
        return factors
    if not isinstance(error, UnknownSymbol):
        return None
    names = dict.fromkeys(token.text for text in texts for token in tokenize(Source("", text)))
    for name in names:
        is_lost = name[:-1] in constants and name[:-1] not in names
        if is_lost and name[-1].isalpha() and name not in constants:
            return [name[:-1], name[-1]]
    return None


def with_spaces(text: str, factors: Sequence[str]) -> str:
    """The text with a space between these factors, wherever they stand as one name."""
    name, tail = "".join(factors), "".join(factors[1:])
    for token in reversed(tokenize(Source("", text))):
        if token.text == name and text.endswith(tail, token.start, token.end):
            text = " ".join([text[: token.end - len(tail)], *factors[1:]]) + text[token.end :]
    return text
