"""The objects of an R file as Python values."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bergm_jax.network.cells import whole_if_all

RList = dict[str, Any]  # a named list, which may hold anything


class Array(NamedTuple):
    """A vector with a `dim`."""

    values: np.ndarray
    names: list[np.ndarray | None]  # along each axis


class Factor(np.ndarray):
    """The labels of a factor."""

    levels: tuple[str, ...] = ()


class Instance(NamedTuple):
    """An igraph graph with its list, or an S4 object with its slots."""

    kind: str
    content: Any


def r_value(content: Any, attributes: RList) -> object:
    """A list or vector as its attributes make it. NA is None among text, and masked or NaN among numbers."""
    classes, names = (as_list(attributes.get(name)) for name in ("class", "names"))
    if content is None or "igraph" in classes:
        return Instance("igraph" if content else classes[0], content or attributes) if classes else None
    if isinstance(content, list):
        if "data.frame" in classes:
            return _data_frame(zip(names, content, strict=False), attributes.get("row.names"))
        return dict(zip(names, content, strict=True)) if 0 < len(set(names)) == len(content) else content
    if "factor" in classes:
        levels = as_list(attributes.get("levels"))
        content = np.array([None, *levels], object)[np.ma.filled(content, 0)].view(Factor)
        content.levels = tuple(filter(None, levels))
    if not (shape := as_list(attributes.get("dim"))):
        return content
    return Array(
        content.reshape(shape, order="F"), as_list(attributes.get("dimnames")) or [None] * len(shape)
    )


def as_list(value: object) -> list[Any]:
    """The items of a list, with or without names, or of a vector."""
    value = value.values.ravel() if isinstance(value, Array) else value
    return list(
        value.values() if isinstance(value, dict) else value if isinstance(value, list | np.ndarray) else ()
    )


def as_column(values: np.ndarray) -> pd.Series:
    if isinstance(values, Factor):
        return pd.Series(pd.Categorical(values.tolist(), values.levels or None))
    if np.ma.is_masked(values):
        return pd.Series(values.tolist(), dtype="boolean" if values.dtype.kind == "b" else float)
    return whole_if_all(pd.Series(np.asarray(values).tolist()))  # R keeps most integers as doubles


def _data_frame(items: Iterable[tuple[str, object]], rows: Any) -> pd.DataFrame:
    """Columns that are themselves lists or matrices are left out."""
    columns = [as_column(item).rename(name) for name, item in items if isinstance(item, np.ndarray)]
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    return frame.set_axis(rows) if columns and rows is not None and rows.dtype == object else frame
