"""Data frames, from R, Stata and SPSS, as cells: so they may have any shape that a text table may."""

import dataclasses

import numpy as np
import pandas as pd

from bergm_jax.io.tables.grid import Grid, Split, grid_of
from bergm_jax.network import cells, ids


def frame_grid(frame: pd.DataFrame) -> Grid:
    """An index that does more than count the rows becomes a first column without a name."""
    names, columns = [str(name) for name in frame.columns], [column for _, column in frame.items()]
    if not (frame.index.dtype.kind == "i" and frame.index.is_monotonic_increasing):
        names, columns = ["", *names], [frame.index.to_series(), *columns]
    spellings, codes = list(names), np.empty((len(frame) + 1, len(names)), np.int32)
    codes[0] = np.arange(len(names))
    for place, column in enumerate(columns):
        places, values = pd.factorize(column)
        codes[1:, place] = len(spellings) + 1 + places
        spellings += ["NA", *map(_text, values)]
    grid = grid_of(Split(spellings, codes.ravel(), np.full(len(codes), len(names))), None)
    return dataclasses.replace(grid, numbers=grid.numbers - 1, has_header=True)


def _text(value: object) -> str:
    if isinstance(value, str):
        return cells.guarded(value, True) if value == "NA" or cells.is_guarded(value) else value
    if isinstance(value, pd.Timestamp):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return ids.spelling(value)
