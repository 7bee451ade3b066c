"""A node table from cells."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing
from bergm_jax.io.request import Choice, Request, quoted
from bergm_jax.io.tables.grid import MAX_TITLE_ROWS, Grid, without_title
from bergm_jax.io.tables.matrix import TOTALS
from bergm_jax.io.tables.qualtrics import plain_table
from bergm_jax.io.tables.values import frame_of
from bergm_jax.network import cells, ids
from bergm_jax.network.cells import Kind
from bergm_jax.network.draft import Draft
from bergm_jax.network.ends import column_place, is_role
from bergm_jax.network.nodes import has_default_index

ID_NAMES = ("id", "name", "label")
_OF_IDS = re.compile(
    r"(?i:(?:^|[\W_])(?:[a-z]?id|no|nr|num|number|code|key|index|ego|who)(?:$|[\W_]))|[a-z]I[Dd]$"
)
_LEAST_DISTINCT = 0.8


class NodeTable(NamedTuple):
    table: pd.DataFrame  # indexed by id, or by position if no column holds ids
    # The first column, if it gave the ids only for being distinct numbers: it may as well be an attribute.
    guessed: pd.Series | None = None


def grid_node_table(grid: Grid, request: Request) -> NodeTable:
    grid = plain_table(grid, request)
    id_column = request.id_column
    n_above = 0 if grid.has_header else _rows_above_header(grid, id_column)
    # A header of one name is no title.
    grid = without_title(grid, request, 0 if n_above is None and grid.is_from_r() else n_above)
    grid = grid.with_corner() if grid.is_from_r() else grid
    has_header = grid.has_header or _has_header(grid, id_column, request)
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
    index = pd.RangeIndex(len(body)) if id_place is None else _ids(body, id_place, names[id_place], request)
    table = frame_of(body, kept, names, request).set_axis(index)
    if (
        id_place == 0
        and id_column is None
        and index.dtype.kind == "i"
        and not _sounds_like_ids(header[0], has_header)
    ):
        return NodeTable(table, pd.Series(index, name=names[0]))
    return NodeTable(table)


def _sounds_like_ids(name: str, has_header: bool = True) -> bool:
    return has_header and (name in ("", "Unnamed: 0") or is_role(name) or bool(_OF_IDS.search(name)))


def matched(nodes: NodeTable, draft: Draft, is_by_position: bool) -> pd.DataFrame:
    """The node table, with the ids of the network's nodes if its rows just follow their order."""
    table = nodes.table
    labels = draft.nodes.index
    n_found = int((ids.locate(labels, table.index) >= 0).sum())
    is_numbered = labels.dtype.kind == "i" and len(labels) and 0 <= labels.min() <= labels.max() <= len(table)
    if nodes.guessed is not None:
        if draft.labelled and labels.dtype.kind == "i" and not is_numbered:
            return table
        counts = ids.only_count(table.index.sort_values())
        if draft.labelled and ((counts and is_numbered) or 2 * n_found > len(labels)):
            return table
        table = table.copy()
        table.insert(0, nodes.guessed.name, nodes.guessed.to_numpy())
        if counts:
            return table
        table = table.reset_index(drop=True)
        draft.notes = [
            note for note in draft.notes if "The ids are in" not in note or "Node table" not in note
        ]
    if not has_default_index(table):
        return table
    if draft.kind != "list":
        return (
            table.set_axis(labels)
            if is_by_position and draft.labelled and len(table) == len(labels)
            else table
        )
    if not is_numbered:
        return table
    first = int(labels.min() > 0)
    is_sure = is_by_position or (nodes.guessed is None and (first == 0 or labels.max() == len(table)))
    (draft.notes if is_sure else draft.warnings).append(
        f"The node table has no ids, so its rows are the nodes {first} to {len(table) - 1 + first:,}."
        + " If they are, pass id_column=False; if not, give it a column called id." * (not is_sure)
    )
    return table.set_axis(ids.numbered(len(table), first))


def _names_ids(row: list[str], id_column: Choice) -> bool:
    wanted = (id_column.strip().casefold(),) if isinstance(id_column, str) else ID_NAMES
    return any(name.casefold() in wanted for name in row)


def _rows_above_header(grid: Grid, id_column: Choice) -> int | None:
    filled = (grid.codes[: MAX_TITLE_ROWS + 1] != 0).sum(axis=1)
    for place in range(len(filled)):
        is_apart = place > 0 and grid.numbers[place] > grid.numbers[place - 1] + 1
        is_widest = (filled[:place] < filled[place]).all() and filled[place] >= filled.max() - 1
        is_words = not np.isin(grid.kinds[grid.codes[place]], (Kind.BINARY, Kind.NUMBER)).any()
        if (is_widest or (is_apart and is_words)) and _names_ids(grid.row(place), id_column):
            return place if place == 0 or is_words else None
    return None


def _has_header(grid: Grid, id_column: Choice, request: Request) -> bool:
    row = grid.row(0)
    kinds = grid.kinds[grid.codes[0]]
    below = grid.kinds[grid.codes[1:]]
    is_numeric = (below != Kind.WORD).all(axis=0) & (below > Kind.GAP).any(axis=0)
    if _names_ids(row, id_column) or not row[0] or is_role(row[0]) or (kinds[is_numeric] == Kind.WORD).any():
        return True
    if kinds[0] != Kind.WORD or is_numeric.any() or (grid.codes[0] == grid.codes[1:]).any():
        request.notes.append("There is no header: the first row is a node.")
        return False
    request.warnings.append(f"{grid.line(0)} was taken as the header. To be sure, head the ids with 'id'.")
    return True


def _id_place(body: Grid, names: list[str], id_column: Choice) -> int | None:
    if id_column is False:
        return None
    if id_column is not None:
        return column_place(names, id_column, "id_column")
    for wanted in ID_NAMES:
        if wanted in (name.casefold() for name in names):
            return column_place(names, wanted, "id_column")
    first = body.codes[:, 0]
    is_measure = any(
        cells.number(text) is not None and "." in text.rstrip("0")[:-1] for text in body.texts[first]
    )
    is_numeric = (body.kinds[first] != Kind.WORD).all()
    # A few repeats are a mistake in ids; many make an attribute. Among plain numbers, one repeat or gap does.
    least = 1.0 if is_numeric and not _sounds_like_ids(names[0]) else _LEAST_DISTINCT
    is_measure = is_measure or (least == 1 and bool((body.kinds[first] <= Kind.GAP).any()))
    return None if is_measure or len(np.unique(first)) < least * len(first) else 0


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
            "one row, or name another column of ids in id_column=. If the rows are in node order and have no "
            "ids, pass id_column=False."
        )
    request.notes.append(f"The ids are in {name!r}.")
    return labels


def warn_of_strays(table: pd.DataFrame, draft: Draft) -> None:
    """A row of totals or units has an id too, and would pass for a node without ties."""
    for place in {0, len(table) - 1} if len(table) > 2 else ():
        label = table.index[place]
        if not isinstance(label, str) or label in draft.nodes.index:
            continue
        is_among_numbers = not label.isdigit() and all(
            str(other).isdigit() for other in table.index.delete(place)
        )
        if label.lower().rstrip(":") in TOTALS or not any(map(str.isalnum, label)) or is_among_numbers:
            draft.warnings.append(
                f"The row {quoted(label)} of the node table became a node without ties. Is it one?"
            )
