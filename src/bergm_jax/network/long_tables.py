"""Networks from long tables, in which a column says which network each row belongs to."""

import re

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.network import ids
from bergm_jax.network.draft import Coding
from bergm_jax.network.edgelist import edge_table, list_draft, named_ends
from bergm_jax.network.members import for_each
from bergm_jax.network.network import Network, from_draft
from bergm_jax.network.nodes import node_table
from bergm_jax.network.settle import check_arguments


def _labels(table: pd.DataFrame, by: str, title: str) -> pd.Series:
    if table[by].hasnans:
        row = int(table[by].isna().to_numpy().argmax()) + 1
        raise BergmError(f"Row {row} of the table of {title} has no {by!r}. Fill it in, or remove the row.")
    return table[by]


def _in_order(columns: list[pd.Series]) -> pd.Index:
    """Sorted, unless they are words: "before" and "after" stay in the order in which they come."""
    found = ids.as_index(pd.concat([column.drop_duplicates().astype(object) for column in columns]))
    found = ids.as_index(found[~found.map(ids.spelling).duplicated()].tolist())
    for column in columns:
        if isinstance(column.dtype, pd.CategoricalDtype):
            places = ids.locate(found, ids.as_index(column.cat.categories))
            return found[np.argsort(places % (len(column.cat.categories) + 1), kind="stable")]
    if found.dtype.kind in "biufM":
        return found.sort_values()
    pieces = [re.split(r"(\d+)", str(label)) for label in found]
    if len({tuple(each[::2]) for each in pieces}) > 1:
        return found
    return found[sorted(range(len(found)), key=lambda place: list(map(int, pieces[place][1::2])))]


def _split(table: pd.DataFrame, by: str, names: pd.Index) -> list[pd.DataFrame]:
    codes, labels = pd.factorize(table[by])
    places = ids.locate(ids.as_index(labels), names)[codes]
    order, rest = np.argsort(places, kind="stable"), table.drop(columns=by)
    parts = np.split(order, np.cumsum(np.bincount(places, minlength=len(names)))[:-1])
    return [rest.iloc[part] for part in parts]


def _by_senders(ties: pd.DataFrame, nodes: pd.DataFrame, by: str) -> pd.Series:
    """The network of each tie, where only the node table has the column."""
    senders = ids.as_index(ties.iloc[:, (named_ends(ties.columns) or (0, 1))[0]])
    try:
        table = node_table(nodes)
    except BergmError as error:
        raise BergmError(
            f"The table of ties has no column {by!r}, and the ids cannot tell: {error}"
        ) from None
    if ((places := ids.locate(senders, table.index)) < 0).any():
        raise BergmError(f"The node table lacks {listing(senders[places < 0].unique())}. Add them.")
    return table[by].iloc[places].set_axis(ties.index)


def split_networks(
    noun: str,
    edges: object,
    by: str,
    directed: bool | None,
    nodes: object,
    bipartite: str | bool | None,
    coding: Coding,
) -> tuple[pd.Index, list[Network]]:
    """A node table without the column `by` serves every network."""
    check_arguments(directed, bipartite)
    if not isinstance(edges, pd.DataFrame):
        raise BergmError(f"edges must be a DataFrame with a column {by!r}, not a {type(edges).__name__}.")
    if isinstance(nodes, pd.DataFrame) and by in nodes.index.names:
        nodes = nodes.reset_index(by)
    own_nodes = nodes if isinstance(nodes, pd.DataFrame) and by in nodes else None
    columns = [] if own_nodes is None else [_labels(own_nodes, by, "nodes")]
    if by not in edges and own_nodes is None:
        raise BergmError(f"by={by!r} names no column of the ties. {suggestion(by, edges.columns)}")
    if by not in edges and own_nodes is not None:
        edges = edges.assign(**{by: _by_senders(edges, own_nodes, by)})
    names = _in_order([*columns, _labels(edges, by, "ties")])
    if not len(names):
        raise BergmError(f"The tables have no rows, so there is no {noun}.")
    ties, shared = _split(edges, by, names), None if nodes is None or columns else node_table(nodes)
    tables = None if own_nodes is None else _split(own_nodes, by, names)

    def make(place: int) -> Network:
        if tables is not None and not len(tables[place]):
            raise BergmError(f"It has ties, but the node table has no row with that {by!r}. Add its nodes.")
        table = shared if tables is None else node_table(tables[place])
        rows, own = edge_table(ties[place]), coding
        if not len(rows):
            rows, own = edge_table([]), Coding()
        return from_draft(list_draft(rows, own, bipartite is True, table), directed, table, bipartite)

    return names, for_each(noun, names, make)
