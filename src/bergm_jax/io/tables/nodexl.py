"""NodeXL's workbooks: sheets of edges and vertices, each with a row of group titles above its header."""

import itertools

import numpy as np
import pandas as pd

from bergm_jax.errors import counted
from bergm_jax.io.request import Request
from bergm_jax.io.tables.edges import edges_draft
from bergm_jax.io.tables.grid import MAX_TITLE_ROWS, Grid
from bergm_jax.io.tables.nodes import grid_node_table
from bergm_jax.io.tables.workbook import Workbook
from bergm_jax.network import cells, ids
from bergm_jax.network.cells import plain_name
from bergm_jax.network.draft import Draft

# The columns of the template that only draw an edge or keep NodeXL's own books.
_OF_DRAWING = (
    *("color", "width", "style", "opacity", "visibility", "label", "labeltextcolor", "labelfontsize"),
    *("reciprocated", "id", "dynamicfilter", "addyourowncolumnshere"),
)
_OF_DIRECTION = {"Misc": "Graph Directedness", "Overall Metrics": "Graph Type"}


def is_nodexl(book: Workbook) -> bool:
    top = (
        itertools.islice(book.rows("Edges"), MAX_TITLE_ROWS)
        if {"Edges", "Vertices"} <= set(book.names)
        else ()
    )
    return any({"vertex1", "vertex2"} <= set(map(plain_name, row)) for row in top)


def nodexl_nodes(book: Workbook, request: Request) -> pd.DataFrame | None:
    """The vertices that are not marked Skip, and then those that only the edges name."""
    grid = _from_header(book.grid("Vertices", request), "vertex")
    if len(grid) < 2:
        return None
    shown = grid.with_rows(~_is_skipped(grid))
    has_values = shown.codes[1:].any(axis=0) & np.array([plain_name(name) != "id" for name in shown.row(0)])
    table = grid_node_table(
        shown.with_columns(has_values), request.but(id_column=request.id_column or "Vertex")
    ).table
    edges = _edges(book, Request())
    named = cells.as_ids(edges.texts[pd.unique(edges.codes[1:, :2].ravel())])
    unlisted = named[(ids.locate(named, table.index) < 0) & (named != "")]
    return table.reindex(ids.as_index([*table.index, *unlisted])) if len(unlisted) else table


def nodexl_draft(book: Workbook, request: Request, nodes: pd.DataFrame | None) -> Draft:
    request.notes.append("The workbook is NodeXL's.")
    grid = _edges(book, request)
    asked = {plain_name(name) for name in (request.coding.weight, *(request.ends or ()))}
    kept = [name not in _OF_DRAWING or name in asked for name in map(plain_name, grid.row(0))]
    of_edges = request.but(header=True, row_names=False)
    draft = edges_draft(grid.with_columns(np.array(kept)), of_edges, nodes)
    draft.directed = _direction(book)
    return draft


def _from_header(grid: Grid, *leading: str) -> Grid:
    """From the row that has these names, whose columns come first."""
    grid = grid.below(grid.find_row(lambda row: set(leading) <= set(map(plain_name, row))) or 0)
    ranks = [[*leading, name].index(name) for name in map(plain_name, grid.row(0))]
    return grid.with_columns(np.argsort(ranks, kind="stable")).but(has_header=True)


def _is_skipped(grid: Grid) -> np.ndarray:
    """NodeXL leaves rows marked Skip out of the graph. Those marked Hide are only not drawn."""
    if "Visibility" not in grid.row(0):
        return np.zeros(len(grid), bool)
    marks = grid.texts[grid.codes[:, grid.row(0).index("Visibility")]]
    return np.array([mark.lower().startswith("skip") or mark == "0" for mark in marks], bool)


def _edges(book: Workbook, request: Request) -> Grid:
    grid = _from_header(book.grid("Edges", request), "vertex1", "vertex2")
    vertices = _from_header(book.grid("Vertices", Request()), "vertex")
    skipped = vertices.texts[vertices.codes[_is_skipped(vertices), 0]]
    is_skipped = _is_skipped(grid) | pd.Index(grid.texts).isin(skipped)[grid.codes[:, :2]].any(axis=1)
    if is_skipped.any() or len(skipped):
        request.notes.append(
            f"What is marked Skip was left out: {counted(len(skipped), 'node')} and "
            f"{counted(int(is_skipped.sum()), 'tie')}."
        )
    return grid.with_rows(~is_skipped & grid.codes[:, :2].any(axis=1))


def _direction(book: Workbook) -> bool | None:
    for sheet, setting in _OF_DIRECTION.items():
        for row in itertools.islice(book.rows(sheet), 50) if sheet in book.names else ():
            if setting in row[:-1] and row[row.index(setting) + 1] in ("Directed", "Undirected"):
                return row[row.index(setting) + 1] == "Directed"
    return None
