"""Data frames, from memory, R, Stata and SPSS, as cells: so they may have any shape that a text table may."""

from collections.abc import Iterable

import pandas as pd

from bergm_jax.io.tables.grid import Grid, grid_of
from bergm_jax.network import cells, ids
from bergm_jax.network.nodes import has_default_index


def frame_grid(frame: pd.DataFrame) -> Grid:
    """An index that does more than count the rows becomes a first column."""
    names = [str(name) for name in frame.columns]
    columns = [column for _, column in frame.items()]
    index = frame.index
    is_of_nodes = not has_default_index(frame) and set(map(str, index)) <= set(names)
    if (
        index.name is not None
        or is_of_nodes
        or not (index.dtype.kind == "i" and index.is_monotonic_increasing)
    ):
        names = [str(index.name or ""), *names]
        columns = [index.to_series(), *columns]
    grid = grid_of([names, *zip(*map(_texts, columns), strict=True)], None)
    # A row of gaps alone is empty, unless it is that of a matrix without labels.
    is_used = grid.kinds[grid.codes].max(axis=1) > cells.Kind.GAP if len(frame) != len(names) else slice(None)
    levels = {
        name: list(map(str, column.cat.categories))
        for name, column in zip(names, columns, strict=True)
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    return grid.but(numbers=grid.numbers - 1, has_header=True, levels=levels).with_rows(is_used)


def _texts(column: pd.Series) -> Iterable[str]:
    return map(_text, column.astype(object).where(column.notna(), None))


def _text(value: object) -> str:
    if isinstance(value, str):
        return cells.guarded(value, True) if value == "NA" or cells.is_guarded(value) else value
    if isinstance(value, list | tuple | set):
        return "; ".join(map(str, value))
    return "NA" if value is None else ids.spelling(value).removesuffix(" 00:00:00")
