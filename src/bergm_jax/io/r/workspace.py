"""Find the networks and tables in an .rda, .RData or .rds file."""

from typing import Any

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing, warn
from bergm_jax.io.choose import Members, choose
from bergm_jax.io.r.igraph import igraph_draft
from bergm_jax.io.r.language import Call
from bergm_jax.io.r.objects import Array, Instance, as_column, as_list
from bergm_jax.io.r.statnet import is_statnet, network_attributes, statnet_draft
from bergm_jax.io.r.stream import r_objects
from bergm_jax.io.request import Choice, Request, as_damage, refuse_table_arguments
from bergm_jax.io.source import Source
from bergm_jax.io.tables.edges import is_plain_header
from bergm_jax.io.tables.frames import frame_grid
from bergm_jax.io.tables.grid import Grid
from bergm_jax.io.tables.shapes import table_draft
from bergm_jax.network import ids
from bergm_jax.network.account import Question
from bergm_jax.network.draft import Draft
from bergm_jax.network.edgelist import looks_like_ties
from bergm_jax.network.graphs import attribute_table
from bergm_jax.network.matrix import matrix_draft
from bergm_jax.network.network import from_draft

_SPARSE = tuple(f"{values}{form}{order}Matrix" for values in "dln" for form in "gs" for order in "CT")
_LIST_DEPTH = 2
_STATNET, _IGRAPH, _TABLE, _IN_MODEL = range(4)  # the order in which objects are offered


class Workspace(Source):
    def __init__(self, data: bytes) -> None:
        self._found: dict[str, Any] = {}  # by the name that R has for each, such as waves[[2]]
        self._ranks: dict[str, int] = {}
        # For each list, the full name of each item by its own; None for an NA or a NULL.
        self._lists: dict[str, dict[str, str | None]] = {}
        with as_damage("R file"):
            objects = r_objects(data)
        self._objects = list(objects)
        for name, value in objects.items():
            self._gather(value, name)
        if not self._found:
            raise BergmError(
                f"None of the R objects {listing(objects)} is a statnet or igraph network, a matrix or a "
                "data frame. Save one of those."
            )
        self._names = sorted(self._found, key=self._ranks.__getitem__)

    def _gather(self, value: Any, name: str, depth: int = 0, is_in_model: bool = False) -> None:
        if (rank := _rank(value)) is not None:
            self._found[name], self._ranks[name] = value, _IN_MODEL if is_in_model else rank
            return
        if isinstance(value, Array) and value.values.ndim == 3:  # such as RSiena's waves
            labels = as_list(value.names[2]) or range(1, value.values.shape[2] + 1)
            layers = (Array(layer, value.names[:2]) for layer in np.moveaxis(value.values, 2, 0))
            items = dict(zip(labels, layers, strict=True))
            form = "{}[,,{}]"
        elif isinstance(value, dict | list) and depth < _LIST_DEPTH:
            items = value if isinstance(value, dict) else dict(enumerate(value, 1))
            form = "{}${}" if items is value else "{}[[{}]]"
            # A fitted model holds its formula, and copies of the network.
            is_in_model |= any(isinstance(item, Call) for item in items.values()) and items is value
        else:
            return
        for label, item in items.items():
            self._gather(item, form.format(name, label), depth + 1, is_in_model)
        if not is_in_model:
            self._lists[name] = {
                str(label): None if _is_gap(item) else form.format(name, label)
                for label, item in items.items()
            }

    def _best(self, names: list[str]) -> list[str]:
        least = min(map(self._ranks.__getitem__, names), default=None)
        return [name for name in names if self._ranks[name] == least]

    def grid(self, sheet: Choice, request: Request, of_nodes: bool = True) -> Grid:
        names = [name for name in self._names if isinstance(self._found[name], pd.DataFrame | Array)]
        if not names:
            raise BergmError("The R file holds no data frame. Give the node table as one, or as CSV.")
        if sheet is None:
            names = self._best(
                [name for name in names if isinstance(self._found[name], pd.DataFrame)] or names
            )
        self._taken = names[choose(names, sheet, "nodes_sheet" if of_nodes else "network", "table")]
        return frame_grid(_frame(self._found[self._taken]))

    def members(self, choice: Choice) -> Members | None:
        networks = [name for name in self._names if not isinstance(self._found[name], pd.DataFrame)]
        if choice is None and len(best := self._best(networks)) > 1:
            holders = (
                name
                for name, own in self._lists.items()
                if [n for n in own.values() if n in networks] == best
            )
            choice = next(holders, None)
        items = self._lists.get(str(choice), {})
        own = {label: name for label, name in items.items() if name is None or name in networks}
        if not any(own.values()):
            return None
        if others := [name for label, name in items.items() if label not in own]:
            warn(f"The items {listing(others)} of the R list are no networks, and were set aside.")
        values = (self._found.get(str(name)) for name in own.values())
        rows = (network_attributes(value) if is_statnet(value) else {} for value in values)
        return Members(list(own.values()), attribute_table(rows, ids.from_text(own)))

    def covariate(self, name: str) -> object:
        if name not in (*self._found, *self._lists) and len(self._objects) == 1:
            name = self._objects[0]
        if members := self._lists.get(name):
            return [each and self.covariate(each) for each in members.values()]
        if name not in self._found:
            raise BergmError(
                f"The R file has no covariate {name!r}. It holds {listing(self._names, most=30)}."
            )
        value = self._found[name]
        if isinstance(value, Array) and value.values.dtype != object:
            return (
                _matrix(value) if any(each is not None for each in value.names) else _matrix(value).to_numpy()
            )
        if isinstance(value, Array | pd.DataFrame):
            return frame_grid(_frame(value))
        return from_draft(self.draft(Request(network=name).coded(weight=False), None))

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        """Unless one is named, a file's only graph is taken before the matrices and tables beside it."""
        names = self._names
        if request.network is None:
            names = [name for name in names if name != self._taken] or names
            outside = [name for name in names if self._ranks[name] != _IN_MODEL] or names[:1]
            best = self._best(outside)
            names = best if len(best) == 1 and self._ranks[best[0]] < _TABLE else outside
        name = names[choose(names, request.network)]
        request.notes.append(f"The file is an R file, and the object is {name!r}.")
        value = self._found[name]
        request = request.but(network=None, format=None if request.format == "r" else request.format)
        if isinstance(value, pd.DataFrame) or (isinstance(value, Array) and _is_list(value, request)):
            return table_draft(frame_grid(_frame(value)), request, nodes)
        refuse_table_arguments(request, "an R matrix or network")
        if isinstance(value, Array):
            try:
                return matrix_draft(_matrix(value), request.coding, request.bipartite, nodes, first_id=1)
            except Question as question:
                raise Question(
                    f"{question} If it is a covariate, give the fit this file: bergm(..., covariates="
                    f"{{{name!r}: path}})."
                ) from None
        with as_damage("R network"):
            if isinstance(value, dict):
                return statnet_draft(value, request.coding)
            if value.kind == "igraph":
                return igraph_draft(value.content, request.coding)
            return _sparse_draft(value, request, nodes)


def _rank(value: object) -> int | None:
    """None for what is neither a network nor a table."""
    if isinstance(value, Instance):
        return _IGRAPH if value.kind == "igraph" else _TABLE if value.kind in _SPARSE else None
    table = value.values if isinstance(value, Array) else value
    if isinstance(table, np.ndarray | pd.DataFrame):
        return _TABLE if table.ndim == 2 and table.size else None
    return _STATNET if is_statnet(value) else None


def _is_gap(item: object) -> bool:
    return item is None or (isinstance(item, np.ndarray) and len(item) == 1 and as_column(item).hasnans)


def _is_list(matrix: Array, request: Request) -> bool:
    """R keeps lists of ties in matrices too."""
    values = matrix.values
    if request.format or request.ends or request.coding.slices or values.dtype == object:
        return request.format != "matrix" or values.dtype == object
    names = list(map(str, as_list(matrix.names[1])))
    has_ends = is_plain_header(names, request) or looks_like_ties(np.asarray(values))
    return has_ends and len(values) != values.shape[1] and matrix.names[0] is None


def _frame(table: Array | pd.DataFrame) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    rows, columns = table.names
    names = as_list(columns) or [f"V{place + 1}" for place in range(table.values.shape[1])]
    return pd.DataFrame(table.values.tolist(), rows, names)


def _matrix(matrix: Array) -> pd.DataFrame:
    return pd.DataFrame(np.ma.filled(matrix.values.astype(float), np.nan), *_labels(matrix.names))


def _labels(names: object) -> Any:
    return tuple(None if each is None else ids.from_text(map(str, each)) for each in as_list(names))


def _sparse_draft(matrix: Instance, request: Request, nodes: pd.DataFrame | None) -> Draft:
    """One of the Matrix package."""
    from scipy.sparse import coo_array

    kind, slots = matrix
    rows = slots["i"]
    if kind[2] == "C" and slots["p"][-1] != len(rows):
        raise ValueError("a sparse matrix does not fit its own size")
    columns = slots["j"] if kind[2] == "T" else np.repeat(np.arange(len(slots["p"]) - 1), np.diff(slots["p"]))
    values = np.ma.filled(slots["x"].astype(float), np.nan) if "x" in slots else np.ones(len(rows))
    cells = coo_array((values, (rows, columns)), tuple(slots["Dim"]))
    if kind[1] == "s":  # a symmetric matrix stores one triangle
        cells += coo_array((np.where(rows == columns, 0, values), (columns, rows)), cells.shape)
    return matrix_draft(cells, request.coding, request.bipartite, nodes, 1, _labels(slots["Dimnames"]))
