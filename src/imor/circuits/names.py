"""Names that are spelled out only when someone asks for them."""

import difflib
import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from os.path import commonprefix
from typing import Protocol, overload

import numpy as np

from imor._types import Array

GROUND_NAMES = ("0", "gnd", "gnd!", "ground")
_CHUNK = 2**16
_MOST_COMPARED = 2000


class Naming(Protocol):
    """What a reader knows of the nodes, which it numbers from 0, and of the elements, which it labels."""

    @property
    def path(self) -> str:
        """The file."""

    def nodes(self, numbers: Array) -> list[str]:
        """The names of some nodes."""

    def elements(self, labels: Array) -> list[str]:
        """The names of some elements."""

    def where(self, label: int) -> str:
        """The file and line of an element."""

    def find_node(self, name: str) -> int | None:
        """The number of a node, which may be `GROUND`."""

    def find_element(self, name: str) -> int | None:
        """The label of an element."""


class Names(Sequence[str]):
    """A read-only list, whose entries `spell` makes from their positions."""

    def __init__(self, count: int, spell: Callable[[Array], list[str]]) -> None:
        self._count, self._spell = count, spell

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, key: int) -> str: ...
    @overload
    def __getitem__(self, key: slice) -> list[str]: ...
    def __getitem__(self, key: int | slice) -> str | list[str]:
        if isinstance(key, slice):
            return self._spell(np.arange(*key.indices(self._count)))
        return self._spell(np.array([range(self._count)[key]]))[0]

    def __iter__(self) -> Iterator[str]:
        for start in range(0, self._count, _CHUNK):
            yield from self[start : start + _CHUNK]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Names | list | tuple) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<{self._count} names: {listed(self)}>"

    def index(self, value: str, start: int = 0, stop: int | None = None) -> int:
        """The position of a name."""
        return start + self[start:stop].index(value)


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A clause that offers the known names nearest to a mistyped one, or nothing."""
    spellings = {word.lower(): word for word in known}
    near = difflib.get_close_matches(name.lower()[:200], spellings, n=3)
    return f"; did you mean {' or '.join(spellings[word] for word in near)}?" if near else ""


def near_names(name: str, known: Sequence[str]) -> str:
    """`suggestion`, from among the names that share most of the start and the end of this one."""
    wanted = name.lower()

    def shared(other: str) -> int:
        other = other.lower()
        return len(commonprefix([wanted, other])) + len(commonprefix([wanted[::-1], other[::-1]]))

    return suggestion(name, heapq.nlargest(_MOST_COMPARED, known, key=shared))
