"""Node ids: making an index of them, and finding them however they are spelt."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Int

from bergm_jax.errors import BergmError, listing
from bergm_jax.runtime import limits

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def require_node_count(n_nodes: int) -> None:
    if n_nodes > limits.MAX_NODES:
        raise BergmError(
            f"The network has {n_nodes:,} nodes, and the limit is {limits.MAX_NODES:,}. "
            "Check the count, or take a part of the network."
        )


def as_index(labels: Iterable[object]) -> pd.Index:
    """A flat index, even of tuples. Whole floats, as a column with gaps holds, become integers."""
    flat = isinstance(labels, np.ndarray | pd.Series | pd.Index) and not isinstance(labels, pd.MultiIndex)
    index = pd.Index(labels if flat else list(labels), tupleize_cols=False)
    if isinstance(index.dtype, pd.CategoricalDtype) or index.dtype == object:
        index = pd.Index(index.tolist(), tupleize_cols=False)
    if index.dtype.kind in "if" and not index.hasnans:
        values = index.to_numpy()
        if index.dtype.kind == "i" or ((np.abs(values) < 2**53) & (values == np.round(values))).all():
            index = index.astype(np.int64)
    return index.rename("id")


def from_text(labels: Iterable[str]) -> pd.Index:
    """Ids as a file spells them: integers if every one is written as such, so that 007 stays 007."""
    texts = list(labels)
    if all(map(_PLAIN_INTEGER.fullmatch, texts)):
        return as_index(np.array(list(map(int, texts)), dtype=np.int64))
    return as_index(texts)


def numbered(n_nodes: int, first: int = 1) -> pd.Index:
    require_node_count(n_nodes)
    return as_index(np.arange(first, first + n_nodes))


def spelling(label: object) -> str:
    """The text by which 7, 7.0 and "7" are one id."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def locate(labels: pd.Index, among: pd.Index) -> Int[np.ndarray, " k"]:
    """The position of each label among distinct ids, or -1."""
    positions = among.get_indexer(labels)
    lost = np.flatnonzero(positions < 0)
    if len(lost):
        by_spelling = {spelling(label): position for position, label in enumerate(among)}
        positions[lost] = [by_spelling.get(spelling(label), -1) for label in labels[lost]]
    return positions


def only_count(labels: pd.Index) -> bool:
    """Whether labels merely number their places, as 1, 2, 3 and R's V1, V2, V3 do."""
    start = re.fullmatch(r"(|V|X|\.\.\.)([01])", spelling(labels[0])) if len(labels) else None
    return start is not None and all(
        spelling(label) == f"{start[1]}{number}" for number, label in enumerate(labels, int(start[2]))
    )


def require_distinct(labels: pd.Index, where: str) -> None:
    if labels.hasnans:
        place = int(np.flatnonzero(labels.isna())[0]) + 1
        raise BergmError(f"Node {place} in {where} has no id. Give every node one.")
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise BergmError(f"Ids are repeated in {where}: {listing(repeated)}. Give every node its own id.")
