"""Read-only mappings that pickle, for the fields of problems and results."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from flintcore.errors import UnknownName
from flintcore.support.latex import latex_name
from flintcore.support.limits import brief

Key = TypeVar("Key")
Value = TypeVar("Value")


class FrozenMap(Mapping[Key, Value]):
    def __init__(self, items: Mapping[Key, Value] | Iterable[tuple[Key, Value]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Key) -> Value:
        if key not in self._items:
            known = ", ".join(map(brief, self._items)) or "none"
            raise UnknownName(f"there is no {brief(key)} here; the keys are {known}")
        return self._items[key]

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[Key]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)

    def _repr_latex_(self) -> str | None:
        """None makes a notebook fall back on the plain repr."""
        items: dict[Any, Any] = self._items
        if not items or not all(hasattr(value, "_repr_latex_") for value in items.values()):
            return None
        rows = r" \\ ".join(
            f"{latex_name(str(key))}: & {value._repr_latex_().strip('$')}"
            for key, value in items.items()
        )
        return rf"$\begin{{array}}{{rl}} {rows} \end{{array}}$"


class LazyIntegrals(Mapping[str, Value]):
    """The named integrals of a result. Each is computed when it is first read."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = tuple(names)
        self._values: dict[str, Value] = {}

    @abstractmethod
    def _compute(self, name: str) -> Value: ...

    def __getitem__(self, name: str) -> Value:
        if name not in self._names:
            known = ", ".join(self) or "none"
            raise UnknownName(f"the problem has no integral {brief(name)}; it has {known}")
        if name not in self._values:
            self._values[name] = self._compute(name)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<integrals: {', '.join(self) or 'none'}>"
