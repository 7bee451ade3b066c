"""Find the networks and tables in an .rda, .RData or .rds file."""

import dataclasses
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing
from bergm_jax.io.choose import Members, choose
from bergm_jax.io.r.igraph import igraph_draft
from bergm_jax.io.r.objects import Array, Instance, as_bergm_error, as_column, r_objects
from bergm_jax.io.r.statnet import is_statnet, network_attributes, statnet_draft
from bergm_jax.io.request import Request, refuse_table_arguments
from bergm_jax.io.tables.frames import frame_grid
from bergm_jax.io.tables.grid import Grid
from bergm_jax.io.tables.shapes import table_draft
from bergm_jax.network import ids
from bergm_jax.network.draft import Draft
from bergm_jax.network.edgelist import looks_like_ties
from bergm_jax.network.graphs import attribute_table
from bergm_jax.network.matrix import Labels, matrix_draft

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_SPARSE = tuple(f"{values}{form}{order}Matrix" for values in "dln" for form in "gs" for order in "CT")
_LIST_DEPTH = 2
_IN_LIST = re.compile(r"(.*)(?:\$([^$\[]+)|\[\[(\d+)\]\]|\[,,(.+)\])")  # as `_data_in` names its members


class Workspace:
    def __init__(self, data: bytes) -> None:
        with as_bergm_error():
            objects = r_objects(data)
            found = [pair for name, value in objects.items() for pair in _data_in(value, name)]
        if not found:
            raise BergmError(
                f"None of the R objects {listing(objects)} is a statnet or igraph network, a matrix or a "
                "data frame. Save one of those."
            )
        self._found = dict(sorted(found, key=lambda pair: _rank(pair[1])))

    def pick_table(self, choice: str | int | None) -> str:
        names = [name for name, value in self._found.items() if isinstance(value, pd.DataFrame | Array)]
        frames = [name for name in names if isinstance(self._found[name], pd.DataFrame)]
        if not names:
            raise BergmError("The R file holds no data frame. Give the node table as one, or as CSV.")
        names = frames if choice is None and frames else names
        return names[choose(names, choice, "nodes_sheet", "table")]

    def grid(self, name: str) -> Grid:
        value = self._found[name]
        return frame_grid(_frame(value) if isinstance(value, Array) else value)

    def members(self, choice: str | int | None) -> Members | None:
        lists: dict[str, dict[str, str]] = {}
        networks = {name: value for name, value in self._found.items() if not isinstance(value, pd.DataFrame)}
        for name in networks:
            if found := _IN_LIST.fullmatch(name):
                lists.setdefault(found[1], {})[name] = found[2] or found[3] or found[4]
        if choice is None:
            best = min(map(_rank, networks.values()), default=0)
            first = [name for name, value in networks.items() if _rank(value) == best]
            choice = next((name for name, own in lists.items() if len(own) > 1 and list(own) == first), None)
        if choice not in lists or choice in self._found:
            return None
        own = lists[str(choice)]
        rows = (network_attributes(networks[name]) if is_statnet(networks[name]) else {} for name in own)
        return Members(list(own), attribute_table(rows, ids.from_text(own.values())))

    def draft(self, request: Request, nodes: pd.DataFrame | None, but: str | None = None) -> Draft:
        """Unless one is named, a file's only graph is taken before the matrices and tables beside it."""
        names = list(self._found)
        if request.network is None:
            names = [name for name in names if name != but] or names
            first = [name for name in names if _rank(self._found[name]) == _rank(self._found[names[0]]) < 2]
            names = first if len(first) == 1 else names
        name = names[choose(names, request.network)]
        request.notes.append(f"The R object is {name!r}.")
        value, shape = self._found[name], None if request.format == "r" else request.format
        request = dataclasses.replace(request, network=None, format=shape)
        if isinstance(value, pd.DataFrame) or (isinstance(value, Array) and _is_list(value, request)):
            return table_draft(self.grid(name), request, nodes)
        refuse_table_arguments(request, "an R matrix or network")
        with as_bergm_error():
            if isinstance(value, dict):
                return statnet_draft(value, request.coding)
            if isinstance(value, Array):
                matrix = pd.DataFrame(np.ma.filled(value.values.astype(float), np.nan), *_labels(value.names))
                return matrix_draft(matrix, request.coding, request.bipartite, nodes, first_id=1)
            if value.kind == "igraph":
                return igraph_draft(value.content, request.coding)
            return _sparse_draft(value, request, nodes)


def _rank(value: object) -> int:
    return (
        0 if isinstance(value, dict) else 1 if isinstance(value, Instance) and value.kind == "igraph" else 2
    )


def _data_in(value: object, name: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Array):
        if value.values.ndim == 2 and value.values.size:
            yield name, value
        elif value.values.ndim == 3:  # such as RSiena's waves
            for place in range(value.values.shape[2]):
                label = place + 1 if value.names[2] is None else value.names[2][place]
                yield f"{name}[,,{label}]", Array(value.values[..., place], value.names[:2])
    elif isinstance(value, Instance):
        yield from [(name, value)] if value.kind in ("igraph", *_SPARSE) else []
    elif is_statnet(value) or (isinstance(value, pd.DataFrame) and not value.empty):
        yield name, value
    elif isinstance(value, dict) and depth < _LIST_DEPTH:
        for key, item in value.items():
            yield from _data_in(item, f"{name}${key}", depth + 1)
    elif isinstance(value, list) and depth < _LIST_DEPTH:
        for number, item in enumerate(value, 1):
            yield from _data_in(item, f"{name}[[{number}]]", depth + 1)


def _is_list(matrix: Array, request: Request) -> bool:
    """R keeps lists of ties in matrices too."""
    values = matrix.values
    if request.format or request.ends or values.dtype == object:
        return request.format != "matrix" or values.dtype == object
    return (
        values.shape[0] != values.shape[1] and matrix.names[0] is None and looks_like_ties(np.asarray(values))
    )


def _frame(matrix: Array) -> pd.DataFrame:
    rows, columns = matrix.names
    frame = pd.concat([as_column(column) for column in matrix.values.T], axis=1)
    frame.columns = [f"V{place + 1}" for place in range(frame.shape[1])] if columns is None else columns
    return frame if rows is None else frame.set_axis(rows)


def _labels(names: list[np.ndarray | None]) -> tuple[Labels, Labels]:
    rows, columns = (None if each is None else ids.from_text(map(str, each)) for each in names)
    return rows, columns


def _sparse(slots: dict[str, np.ndarray], kind: str) -> "coo_array":
    from scipy.sparse import coo_array

    rows = slots["i"]
    if kind[2] == "C" and slots["p"][-1] != len(rows):
        raise ValueError("a sparse matrix does not fit its own size")
    columns = slots["j"] if kind[2] == "T" else np.repeat(np.arange(len(slots["p"]) - 1), np.diff(slots["p"]))
    values = np.ma.filled(slots["x"].astype(float), np.nan) if "x" in slots else np.ones(len(rows))
    if kind[1] == "s":  # a symmetric matrix stores one triangle
        across = rows != columns
        rows, columns = np.append(rows, columns[across]), np.append(columns, rows[across])
        values = np.append(values, values[across])
    return coo_array((values, (rows, columns)), tuple(slots["Dim"]))


def _sparse_draft(matrix: Instance, request: Request, nodes: pd.DataFrame | None) -> Draft:
    """One of the Matrix package."""
    names = matrix.content["Dimnames"]
    names = list(names.values()) if isinstance(names, dict) else names
    values = _sparse(matrix.content, matrix.kind)
    return matrix_draft(values, request.coding, request.bipartite, nodes, 1, _labels(names))
