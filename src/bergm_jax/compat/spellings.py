"""Names that an earlier release spelt otherwise. The earlier spelling still serves as a key."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Self, TypeVar

import numpy as np
import pandas as pd

_Key = TypeVar("_Key")


class Respelt(str):
    earlier: str

    def __new__(cls, name: str, earlier: str = "") -> Self:
        respelt = super().__new__(cls, name)
        respelt.earlier = earlier
        return respelt


def earlier_spelling(name: str) -> str:
    return name.earlier if isinstance(name, Respelt) else name


def spelt(name: str, earlier: str) -> str:
    return name if name == earlier else Respelt(name, earlier)


def composed(compose: Callable[..., str], *names: str) -> str:
    """A name made of others, in both of their spellings."""
    return spelt(compose(*map(str, names)), compose(*map(earlier_spelling, names)))


def present_spelling(key: _Key, names: Iterable[str]) -> _Key | str:
    """The name that `key` stands for, or else `key` itself."""
    names = list(names)
    if not isinstance(key, str) or key in names:
        return key
    return next((name for name in names if isinstance(name, Respelt) and name.earlier == key), key)


class _IndexOfNames(pd.Index):
    """pandas finds every label through these methods."""

    def __contains__(self, key: Hashable) -> bool:
        return super().__contains__(present_spelling(key, self))

    def get_loc(self, key: Hashable) -> int | slice | np.ndarray:
        return super().get_loc(present_spelling(key, self))

    def get_indexer(self, target: Iterable[Hashable], *args: object, **kwargs: object) -> np.ndarray:
        return super().get_indexer([present_spelling(key, self) for key in target], *args, **kwargs)


def index_of(names: Sequence[str]) -> pd.Index:
    if not any(isinstance(name, Respelt) for name in names):
        return pd.Index(names)
    index = pd.Index(np.array(names, object), dtype=object)
    index.__class__ = _IndexOfNames  # pandas has no public constructor for a subclass
    return index
