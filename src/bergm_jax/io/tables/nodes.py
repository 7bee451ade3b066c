"""A node table from cells."""

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing
from bergm_jax.io.request import Request, quoted
from bergm_jax.io.tables.edges import column_place, is_role
from bergm_jax.io.tables.grid import MAX_TITLE_ROWS, Grid, without_title
from bergm_jax.io.tables.matrix import TOTALS
from bergm_jax.io.tables.values import column_values
from bergm_jax.network import cells, ids
from bergm_jax.network.cells import Kind
from bergm_jax.network.draft import Draft

_ID_NAMES = ("id", "name", "label")


def grid_node_table(grid: Grid, id_column: str | int | None, request: Request) -> pd.DataFrame:
    """Indexed by id, or by position if no column can hold ids."""
    n_above = _rows_above_header(grid, id_column)
    if n_above is None and grid.has_short_header() and grid.delimiter in (" ", "\t"):
        n_above = 0  # a header of one name is no title
    grid = without_title(grid, request, n_above)
    if grid.has_short_header() and grid.delimiter in (" ", "\t"):
        grid = grid.with_corner()
    has_header = _has_header(grid, id_column, request)
    header = [cells.unguarded(name) for name in grid.row(0)] if has_header else [""] * grid.width
    if has_header:
        grid.require_header_covers()
    body = grid.below(int(has_header))
    if len(body) == 0:
        raise BergmError("The node table has a header but no rows. Give one row for each node.")
    names = [name or f"column {place + 1}" for place, name in enumerate(header)]
    id_place = _id_place(body, names, id_column)
    kept = [place for place in range(grid.width) if place != id_place]
    if has_header and header[0] in ("", "Unnamed: 0") and 0 in kept and _numbers_rows(body):
        kept.remove(0)
        request.notes.append("The first column only numbers the rows.")
    repeated = pd.Index([names[place] for place in kept])
    if not repeated.is_unique:
        repeated = repeated[repeated.duplicated()]
        raise BergmError(f"More than one column is called {listing(repeated)}. Rename them.")
    index = pd.RangeIndex(len(body)) if id_place is None else _ids(body, id_place, names[id_place], request)
    columns = {names[place]: column_values(body, place, names[place], request) for place in kept}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(body))).set_axis(index)


def _names_ids(row: list[str], id_column: str | int | None) -> bool:
    wanted = (id_column.strip().casefold(),) if isinstance(id_column, str) else _ID_NAMES
    return any(name.casefold() in wanted for name in row)


def _rows_above_header(grid: Grid, id_column: str | int | None) -> int | None:
    filled = (grid.codes[: MAX_TITLE_ROWS + 1] != 0).sum(axis=1)
    for place in range(len(filled)):
        is_apart = place > 0 and grid.numbers[place] > grid.numbers[place - 1] + 1
        is_widest = (filled[:place] < filled[place]).all() and filled[place] >= filled.max() - 1
        is_words = not np.isin(grid.kinds[grid.codes[place]], (Kind.BINARY, Kind.NUMBER)).any()
        if (is_widest or (is_apart and is_words)) and _names_ids(grid.row(place), id_column):
            return place if place == 0 or is_words else None
    return None


def _has_header(grid: Grid, id_column: str | int | None, request: Request) -> bool:
    row, kinds, below = grid.row(0), grid.kinds[grid.codes[0]], grid.kinds[grid.codes[1:]]
    is_numeric = (below != Kind.WORD).all(axis=0) & (below > Kind.GAP).any(axis=0)
    if _names_ids(row, id_column) or not row[0] or is_role(row[0]) or (kinds[is_numeric] == Kind.WORD).any():
        return True
    if kinds[0] != Kind.WORD or is_numeric.any() or (grid.codes[0] == grid.codes[1:]).any():
        request.notes.append("There is no header: the first row is a node.")
        return False
    request.doubts.append(f"{grid.line(0)} was taken as the header. To be sure, head the ids with 'id'.")
    return True


def _id_place(body: Grid, names: list[str], id_column: str | int | None) -> int | None:
    if id_column is not None:
        return column_place(names, id_column, "id_column")
    for wanted in _ID_NAMES:
        if wanted in (name.casefold() for name in names):
            return column_place(names, wanted, "id_column")
    first = body.codes[:, 0]
    is_measure = any(
        cells.number(text) is not None and "." in text.rstrip("0")[:-1] for text in body.texts[first]
    )
    # A few repeats are a mistake in ids; many make an attribute.
    return None if is_measure or len(np.unique(first)) < 0.8 * len(first) else 0


def _numbers_rows(body: Grid) -> bool:
    labels = cells.as_ids(body.texts[body.codes[:, 0]])
    return labels.dtype.kind == "i" and labels.is_unique


def _ids(body: Grid, place: int, name: str, request: Request) -> pd.Index:
    codes = body.codes[:, place]
    if not codes.all():
        raise BergmError(
            f"{body.line(int(codes.argmin()))} has no id in {name!r}. Fill it in or remove the row."
        )
    labels = cells.as_ids(body.texts[codes])
    ids.require_node_count(len(labels))
    if not labels.is_unique:
        raise BergmError(
            f"Ids are repeated in {name!r}: {listing(labels[labels.duplicated()].unique())}. Give every node "
            "one row, or name another column of ids in id_column=."
        )
    request.notes.append(f"The ids are in {name!r}.")
    return labels


def doubt_strays(table: pd.DataFrame, draft: Draft) -> None:
    """A row of totals or units has an id too, and would pass for a node without ties."""
    for place in {0, len(table) - 1} if len(table) > 2 else ():
        label = table.index[place]
        if not isinstance(label, str) or label in draft.nodes.index:
            continue
        is_among_numbers = not label.isdigit() and all(
            str(other).isdigit() for other in table.index.delete(place)
        )
        if label.lower().rstrip(":") in TOTALS or not any(map(str.isalnum, label)) or is_among_numbers:
            draft.doubts.append(
                f"The row {quoted(label)} of the node table became a node without ties. Is it one?"
            )
