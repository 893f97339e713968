"""Text to statements: the tokens, their rewriting into few forms, and the grammar."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache

from flintcore.problem.parsing import latex_macros, typeset
from flintcore.problem.parsing.derivatives import with_plain_derivatives
from flintcore.problem.parsing.grammar import Node, trees
from flintcore.problem.parsing.integral_signs import with_integrals
from flintcore.problem.parsing.operators import with_operators_applied
from flintcore.problem.parsing.separators import separated, with_both_signs
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.tokens import tokenize
from flintcore.problem.parsing.words import Lexicon, with_built_in_words, without_prose

__all__ = ["Clause", "Node", "parse", "parse_all", "parse_one"]


class Clause:
    """One equation, condition or expression."""

    def __init__(self, source: Source, tree: Node) -> None:
        self.source, self.tree = source, tree

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """All of its tree, in the order of the text."""
        return tuple(self.tree.walk())

    @cached_property
    def words(self) -> frozenset[str]:
        """The text of each of its tokens."""
        return frozenset(node.text for node in self.nodes if not node.parts)

    @property
    def text(self) -> str:
        return self.source.text[self.tree.start : self.tree.end]

    @property
    def may_vary(self) -> bool:
        """Whether it gives leading behaviour, the one kind of condition with the variable in it."""
        return not self.words.isdisjoint(("~", "O", "..."))

    @property
    def is_inequality(self) -> bool:
        return self.tree.is_inequality


@lru_cache(maxsize=32)
def parse(source: Source, lexicon: Lexicon) -> tuple[Clause, ...]:
    """The statements in the text. A list in braces counts as its members."""
    tokens = latex_macros.without_ties(tokenize(source), source)
    tokens = latex_macros.with_places_last(latex_macros.with_leibniz_fractions(tokens))
    tokens = latex_macros.without_idle_braces(tokens)
    tokens = typeset.with_inequalities(without_prose(tokens, lexicon))
    tokens = with_built_in_words(typeset.without_bars(tokens), source, lexicon)
    tokens = with_both_signs(separated(tokens, source))
    tokens = with_integrals(typeset.with_fractions(typeset.with_late_indices(tokens)), source)
    tokens = with_plain_derivatives(tokens, source, lexicon)
    if not tokens:
        raise source.error("the text is empty", 0)
    members = [member for tree in trees(tokens, source) for member in _members(tree)]
    if any(token.kind == "DERIVE" for token in tokens):
        members = [with_operators_applied(member, source) for member in members]
    return tuple(Clause(source, member) for member in members)


def parse_all(label: str, texts: Sequence[str], lexicon: Lexicon) -> list[Clause]:
    labels: Iterable[str] = (f"{label} {n + 1}" for n in range(len(texts)))
    labels = labels if len(texts) != 1 else [f"the {label}"]
    sources = (Source(*pair) for pair in zip(labels, texts, strict=True))
    return [clause for source in sources for clause in parse(source, lexicon)]


def parse_one(label: str, text: str, lexicon: Lexicon) -> Clause:
    first, *others = parse(Source(label, text), lexicon)
    if others:
        raise first.source.error("expected one expression, not a list", others[0].tree.start)
    return first


def _members(tree: Node) -> Iterator[Node]:
    inner = tree.parts if tree.kind == "run" else ()
    if len(inner) == 1 and inner[0].kind == "group":
        for part in inner[0].parts:
            yield from _members(part)
    elif len(inner) == 2 and inner[0].text == "Eq" and len(inner[1].parts) == 2:
        left, right = inner[1].parts
        equals = Node("RELATION", "=", (), left.end, right.start)
        yield tree._replace(kind="relation", parts=(left, equals, right))
    elif tree.kind == "qualified" and tree.parts[2].is_inequality:
        yield from tree.parts[::2]
    else:
        yield tree
