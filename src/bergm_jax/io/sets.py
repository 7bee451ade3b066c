"""What reading several networks needs beyond reading one: long tables, and nodes that are absent."""

from pathlib import Path

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io.request import Request
from bergm_jax.io.sources import Choice, open_source
from bergm_jax.io.tables.grid import MAX_TITLE_ROWS, Grid, without_title
from bergm_jax.io.tables.values import column_values
from bergm_jax.network import cells
from bergm_jax.network.draft import among
from bergm_jax.network.network import Network


def long_table(file: Path, sheet: Choice, request: Request, by: str, of_nodes: bool) -> pd.DataFrame:
    return frame_of(open_source(file).grid(sheet, request, of_nodes), request, by)


def frame_of(grid: Grid, request: Request, by: str) -> pd.DataFrame:
    """A table with a header, in which `by` is found whatever its letter case."""
    rows = [[text.casefold() for text in grid.row(place)] for place in range(min(len(grid), MAX_TITLE_ROWS))]
    grid = without_title(grid, request, next((k for k, row in enumerate(rows) if by.casefold() in row), None))
    grid = grid.with_corner() if grid.has_short_header() and grid.delimiter in (" ", "\t") else grid
    grid.require_header_covers()
    names, body = [cells.unguarded(name) for name in grid.row(0)], grid.below(1)
    names = names if by in names else [by if name.casefold() == by.casefold() else name for name in names]
    places = [place for place, name in enumerate(names) if place or name not in ("", "Unnamed: 0")]
    if repeated := [names[place] for place in places if names.count(names[place]) > 1]:
        raise BergmError(f"More than one column is called {repeated[0]!r}. Rename them.")
    columns = {names[place]: column_values(body, place, names[place], request) for place in places}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(body)))


def without_absent(network: Network, marked: Network) -> Network:
    """`marked` has the cells that hold a code of absence as its ties. In `network` they are missing."""
    n, modes = network.n_nodes, network.modes
    partners = (n - 1) * (1 + network.directed) if modes is None else n - np.bincount(modes)[modes]
    n_marked, n_unknown = (
        np.bincount(pairs.ravel(), minlength=n) for pairs in (marked.edges, network.missing)
    )
    # One who is present and gave no answer has such cells too, but only with those who are absent.
    is_absent = (n_unknown == partners) & (2 * n_marked > partners)
    strays = marked.edges[~is_absent[marked.edges].any(axis=1) & among(marked.edges, network.missing, n)]
    if len(strays):
        first, second = network.ids[strays[0]].tolist()
        raise BergmError(
            f"The pair ({first!r}, {second!r}) has the code of absent=, though neither node has it "
            "throughout its row and column. Mend that, or list the code in missing=."
        )
    return network.subgraph(~is_absent) if is_absent.any() else network
