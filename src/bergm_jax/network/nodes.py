"""The user's node table: its ids, its modes, and joining it to a draft."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Int

from bergm_jax.errors import BergmError, counted, listing, suggestion
from bergm_jax.network import ids
from bergm_jax.network.draft import MODE, Draft
from bergm_jax.network.parts import each_matrix


def node_table(nodes: object, id_column: str | None = None) -> pd.DataFrame:
    """A copy indexed by id: `id_column`, else the `id` column, else the index."""
    if isinstance(nodes, Mapping | pd.Series):
        try:
            nodes = pd.DataFrame(nodes)
        except ValueError as error:
            raise BergmError(f"nodes= must have one value for each node in every column: {error}.") from None
    if not isinstance(nodes, pd.DataFrame):
        raise BergmError(
            f"nodes= must be a DataFrame with a row for each node, not a {type(nodes).__name__}. "
            'For ids alone, pass pd.DataFrame({"id": ids}); for a file, use read_network.'
        )
    table = nodes.copy().set_axis([str(name) for name in nodes.columns], axis=1)
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()]
        raise BergmError(f"The node table has more than one column called {listing(repeated)}. Rename them.")
    id_names = [name for name in table if name.lower() == "id"]
    if id_column is not None:
        table.index = ids.as_index(table.pop(id_column))
    elif "id" in table or (id_names and has_default_index(table)):
        table.index = ids.as_index(table.pop("id" if "id" in table else id_names[0]))
    elif not has_default_index(table):
        table.index = ids.as_index(table.index)
    ids.require_node_count(len(table))
    ids.require_distinct(table.index, "the node table")
    return table


def has_default_index(table: pd.DataFrame) -> bool:
    return table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))


def modes_of(table: pd.DataFrame, name: str) -> Int[np.ndarray, " n"]:
    """1 for the value of the attribute that sorts first, 2 for the other."""
    if name not in table:
        raise BergmError(f"bipartite={name!r} names no node attribute. {suggestion(name, table.columns)}")
    codes, levels = pd.factorize(table[name], sort=True)
    if (codes < 0).any():
        raise BergmError(
            f"The mode {name!r} is empty for nodes {listing(table.index[codes < 0])}. Fill it in."
        )
    if len(levels) != 2:
        raise BergmError(
            f"The modes in {name!r} must have two values, but they are {listing(levels)}. "
            "Name another attribute in bipartite=, or pass bipartite=False for a one-mode network."
        )
    return (codes + 1).astype(np.int8)


def join(draft: Draft, table: pd.DataFrame, mode_name: str | None) -> Int[np.ndarray, " n"]:
    """Give the draft the table's attributes and its order. Returns the new position of each node."""
    places, by_id = _places(draft, table, mode_name)
    n_added = len(table) - len(places)
    if n_added and draft.kind != "list":
        added = table.index.delete(places)
        draft.warnings.append(
            f"The node table has {counted(n_added, 'node')} that the {draft.kind} lacks, kept without ties: "
            f"{listing(added)}."
        )
    if n_added and draft.bipartite and not (mode_name or draft.bipartite in table):
        raise BergmError(
            f"The mode of nodes {listing(table.index.delete(places))} is unknown, since only the node table "
            "has them. Add a column of modes to it, and name that in bipartite=."
        )
    own = draft.nodes.set_axis(places).reindex(range(len(table)))
    joined = table.set_axis(own.index)
    for name in own:
        if name == draft.bipartite and mode_name not in (None, name):
            continue
        if name not in joined:
            joined[name] = own[name]
        elif name == draft.bipartite:
            _require_same_modes(own[name], joined[name])
        elif own[name].map(ids.spelling).tolist() != joined[name].map(ids.spelling).tolist():
            draft.warnings.append(f"The node table's {name!r} replaces the network's own.")
    if not by_id and draft.labelled and has_default_index(table):
        joined.index = draft.nodes.index[np.argsort(places)]
    else:
        joined.index = ids.as_index(table.index)
    reorder = partial(_reordered, places=places, n_nodes=len(table))
    draft.covariates = each_matrix(reorder, draft.covariates)
    draft.covariate_values = {name: each_matrix(reorder, of) for name, of in draft.covariate_values.items()}
    draft.nodes, draft.ties, draft.missing = joined, places[draft.ties], places[draft.missing]
    draft.notes.append(f"The node table was matched by {'id' if by_id else 'position'}.")
    return places


def _require_same_modes(own: pd.Series, given: pd.Series) -> None:
    pairs = pd.DataFrame({"own": own, "given": given}).dropna().drop_duplicates()
    if not (pairs["own"].is_unique and pairs["given"].is_unique):
        raise BergmError(
            f"The node table's column {given.name!r} disagrees with the two modes of the network. "
            "Mend it, or rename it if it means something else."
        )


def _reordered(matrix: np.ndarray, places: np.ndarray, n_nodes: int) -> np.ndarray:
    if n_nodes != len(places):
        raise BergmError(
            "The node table has nodes that the network's own matrices lack. Remove them from the table."
        )
    if matrix.shape == (n_nodes, n_nodes):
        return matrix[np.ix_(np.argsort(places), np.argsort(places))]
    n_rows = len(matrix)  # a two-mode matrix of a statnet network, whose first mode comes first
    return matrix[np.ix_(np.argsort(places[:n_rows]), np.argsort(places[n_rows:]))]


def _places(draft: Draft, table: pd.DataFrame, mode_name: str | None) -> tuple[np.ndarray, bool]:
    """The row of the table for each node of the draft, and whether it was found by id."""
    labels = draft.nodes.index
    if draft.labelled:
        places = ids.locate(labels, table.index)
        if (places >= 0).all() and len(np.unique(places)) == len(places):
            return places, True
        just_numbers = draft.kind != "list" and ids.only_count(labels)
        if not (just_numbers and ((places < 0).all() or has_default_index(table))):
            raise _unknown_nodes(draft, table, places)
    if len(table) != len(labels):
        raise BergmError(
            f"The node table has {counted(len(table), 'row')}, but the {draft.kind} has "
            f"{counted(len(labels), 'node')} and no labels to match them by. Give one row for each node."
        )
    if draft.kind == "matrix" and draft.bipartite and (mode_name or MODE in table):
        return _two_mode_places(draft, table, mode_name or MODE), False
    # Unlabelled nodes have numbers too, which a table in another order may be using as ids.
    places = ids.locate(ids.numbered(len(labels)) if draft.labelled else labels, table.index)
    if (places >= 0).all() and (np.diff(places) < 0).any():
        if draft.kind == "graph" or draft.labelled:
            return places, True
        if labels[0] == 1:
            draft.warnings.append(
                "The matrix has no labels, so its rows were taken in the order of the node table, whose ids "
                "are not sorted. If row 1 is the node with id 1, sort the table by id."
            )
    return np.arange(len(table)), False


def _unknown_nodes(draft: Draft, table: pd.DataFrame, places: np.ndarray) -> BergmError:
    labels = draft.nodes.index
    remedy = "Add them to it, or mend the spelling."
    if draft.kind == "list":
        remedy += " List any that stand for nobody in nobody=."
    for name in table:
        column = table[name].map(ids.spelling)
        if column.is_unique and (ids.locate(labels, pd.Index(column)) >= 0).all():
            remedy = f"Its column {name!r} has them all: call that column id, or pass id_column={name!r}."
    if has_default_index(table) and remedy.startswith("Add"):
        remedy = "It has no column of ids: call one id, or name it in id_column=."
        remedy += "" if draft.kind == "list" else " If its rows are in node order, pass id_column=False."
    source = "edge list" if draft.kind == "list" else draft.kind
    return BergmError(
        f"The {source} names nodes that the node table lacks: {listing(labels[places < 0])}. "
        f"The table's ids are {listing(table.index, most=3)}. {remedy}"
    )


def _two_mode_places(draft: Draft, table: pd.DataFrame, name: str) -> np.ndarray:
    modes = modes_of(table, name)
    first, second = np.flatnonzero(modes == 1), np.flatnonzero(modes == 2)
    n_rows = int((draft.nodes[draft.bipartite] == 1).sum())
    if n_rows not in (len(first), len(second)):
        raise BergmError(
            f"The two-mode matrix is {n_rows} by {len(table) - n_rows}, but the modes in {name!r} have "
            f"{len(first)} and {len(second)} nodes. Give one row of the node table for each row and column."
        )
    if len(first) == len(second) and second[-1] < first[0]:
        raise BergmError(
            f"The rows of the matrix could be either mode of {name!r}: both have {n_rows} nodes, and the "
            "node table lists mode 2 first. Label the rows and columns with the node ids."
        )
    return np.concatenate([first, second] if n_rows == len(first) else [second, first])
