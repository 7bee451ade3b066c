"""The one door for users' numbers: what counts as a number, and how labels are matched to parameters."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from bergm_jax.compat.spellings import present_spelling
from bergm_jax.errors import BergmError, listing, suggestion

FLOAT32_MAX = float(np.finfo(np.float32).max)
REMEDY_FOR_TIMES = (
    "Count them in a unit of your choice, as by (dates - dates.min()) / np.timedelta64(1, 'D')."
)
_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)

Alias = Callable[[Any], object]  # from a label to the name that it stands for


def holds_times(values: np.ndarray | pd.Series) -> bool:
    """Whether there are dates or durations, which NumPy would count in whatever unit stores them."""
    cells = np.asarray(values)
    if cells.dtype != object:
        return cells.dtype.kind in "mM"
    return any(issubclass(kind, _TIMES) for kind in set(map(type, cells[~pd.isna(cells)])))


def as_numbers(what: str, given: object, remedy: str = "") -> Float[np.ndarray, "..."]:
    """A float64 copy. Every kind of gap becomes NaN: None, NA, NaT and masked cells."""
    try:
        masked: np.ma.MaskedArray = np.ma.asarray(given)
        cells = np.asarray(masked.data)
        if cells.dtype.kind == "c":
            raise TypeError
        if not holds_times(cells):
            cells = np.where(pd.isna(cells), np.nan, cells) if cells.dtype == object else cells
            return np.where(np.ma.getmask(masked), np.nan, cells.astype(float))
    except (TypeError, ValueError, OverflowError):
        shown = " ".join(repr(given).split())
        raise BergmError(f"{what} must hold numbers only, not {shown:.80}. {remedy}".strip()) from None
    raise BergmError(f"{what} holds dates or durations. {REMEDY_FOR_TIMES}")


def _are_names(labels: Any) -> bool:
    """Row numbers are not names."""
    return any(isinstance(label, str) for label in labels)


def named_entries(given: Any, names: Sequence[str]) -> list[tuple[Any, Any]] | None:
    """The labels and entries of a dict, a Series, a table or a DataArray. None if there are no labels."""
    if isinstance(given, pd.DataFrame) and not given.columns.isin(names).any():
        given = given.T if given.index.isin(names).any() or not _are_names(given.columns) else given
        if not _are_names(given.columns):
            return None
    if isinstance(given, Mapping) or (isinstance(given, pd.Series) and _are_names(given.index)):
        return list(given.items())
    if isinstance(given, pd.DataFrame):
        return list(given.items())
    if hasattr(given, "isel"):  # xarray
        axes = [dim for dim in given.dims if _are_names(given.indexes.get(dim, ()))]
        axes.sort(key=lambda dim: bool(given.indexes[dim].isin(names).any()))
        labels = given.indexes[axes[-1]] if axes else ()
        return [(label, given.isel({axes[-1]: k}).to_numpy()) for k, label in enumerate(labels)] or None
    columns = getattr(given, "column_names", None) or getattr(given, "columns", None)  # Arrow, polars
    return [(label, np.asarray(given[label])) for label in columns] if columns else None


def places_of(
    argument: str, labels: Sequence[object], names: Sequence[str], alias: Alias | None = None
) -> list[int]:
    """The place of each label among `names`. One that is unknown or repeated is an error."""
    known = {name: place for place, name in enumerate(names)}
    places = list[int]()
    for label in labels:
        name: Any = label if label in known else present_spelling(alias(label) if alias else label, names)
        if name not in known:
            raise BergmError(
                f"{argument} names {label!r}, which is no parameter that it covers. "
                + suggestion(label, names)
            )
        if known[name] in places:
            raise BergmError(f"{argument} names {name!r} twice. Give each parameter once.")
        places.append(known[name])
    return places


def in_order(
    argument: str, given: object, names: Sequence[str], default: object = None, alias: Alias | None = None
) -> list[Any] | None:
    """The entry for each of `names`, or None without labels. All are needed, unless there is a `default`."""
    if (entries := named_entries(given, names)) is None:
        return None
    places = places_of(argument, [label for label, _ in entries], names, alias)
    by_place = dict(zip(places, (entry for _, entry in entries), strict=True))
    if default is None and (lacking := [name for place, name in enumerate(names) if place not in by_place]):
        raise BergmError(f"{argument} has no value for {listing(lacking)}. Give one for each name.")
    return [by_place.get(place, default) for place in range(len(names))]


def by_parameter(
    argument: str, given: object, names: Sequence[str], default: object = None, alias: Alias | None = None
) -> Float[np.ndarray, "..."]:
    """Numbers whose last axis follows `names` if they have labels. Otherwise they keep their shape."""
    if isinstance(given, list | tuple) and any(named_entries(row, names) for row in given):
        return as_numbers(argument, [by_parameter(argument, row, names, default, alias) for row in given])
    if not (entries := in_order(argument, given, names, default, alias)):
        return as_numbers(argument, given if entries is None else [])
    columns = [as_numbers(argument, entry) for entry in entries]
    try:
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
    except ValueError:
        shapes = listing(dict.fromkeys(column.shape for column in columns))
        raise BergmError(f"{argument} has entries of the shapes {shapes}. Give all the same.") from None


def as_pandas(given: Any) -> Any:
    """A DataArray with labels on every axis, as a Series or a DataFrame. Anything else stays as it is."""
    is_labelled = hasattr(given, "isel") and len(given.dims) == len(given.indexes) in (1, 2)
    return given.to_pandas() if is_labelled else given


def named_square(argument: str, given: object) -> tuple[list[Any] | None, Float[np.ndarray, "k k"]]:
    """The names of a square matrix, if it has any, and the matrix with its columns in their order."""
    matrix = as_numbers(argument, given)
    table = as_pandas(given)
    axes = [list(axis) for axis in table.axes if _are_names(axis)] if isinstance(table, pd.DataFrame) else []
    if len(axes) == 2:
        if sorted(map(str, axes[0])) != sorted(map(str, axes[1])):
            raise BergmError(f"{argument} has other names on its rows than on its columns. Make them agree.")
        matrix = matrix[:, [axes[1].index(label) for label in axes[0]]]
    return axes[0] if axes else None, matrix


def require_float32(what: str, values: Float[np.ndarray, "..."], remedy: str) -> None:
    """Finite values must stay so in the 32 bits of the samplers."""
    if (largest := np.abs(values[np.isfinite(values)]).max(initial=0)) > FLOAT32_MAX:
        raise BergmError(f"{what} reaches {largest:.3g}, which overflows in 32 bits. {remedy}")


def positive(name: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise BergmError(f"{name} must be a positive number, not {value!r:.80}.")
    return float(value)
