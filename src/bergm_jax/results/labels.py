"""The labels of a study's networks as the index of a table."""

from collections.abc import Hashable, Sequence

import pandas as pd


def depth_of(labels: Sequence[Hashable]) -> int:
    """The length of labels that are all tuples of one length, and else 0."""
    lengths = {len(label) if isinstance(label, tuple) else 0 for label in labels}
    return lengths.pop() if len(lengths) == 1 else 0


def unnamed_levels(labels: Sequence[Hashable]) -> list[str]:
    """As pandas would call them."""
    return [f"level_{k}" for k in range(depth_of(labels))] or ["network"]


def index_of_keys(keys: Sequence[tuple[Hashable, ...]], names: Sequence[str]) -> pd.Index:
    """A level for each part. Levels are in order of appearance, which keeps `.loc` fast and quiet."""
    parts = [pd.Index([key[k] for key in keys], tupleize_cols=False) for k in range(len(names))]
    if len(names) == 1:
        return parts[0].rename(names[0])
    codes, levels = zip(*(part.factorize() for part in parts), strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def keys_of(labels: Sequence[Hashable], levels: Sequence[str]) -> list[tuple[Hashable, ...]]:
    """Each label as a tuple with a part for each level."""
    is_split = depth_of(labels) == len(levels)
    return [label if is_split and isinstance(label, tuple) else (label,) for label in labels]
