"""A draft from a networkx or igraph graph."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bergm_jax.network import ids
from bergm_jax.network.draft import Coding, Draft, as_pairs
from bergm_jax.network.tie_values import apply_values

if TYPE_CHECKING:
    import igraph
    import networkx

# Keys of `Graph.graph` under which to_networkx keeps what a graph has no place for.
MISSING_KEY = "missing_ties"
MODES_KEY = "mode_attribute"
IDS_KEY = "id_type"  # set by `Network.write`, so that ids and attributes come back as they were


def library_of(graph: object) -> str | None:
    """Which library a graph comes from, found without importing either."""
    for ancestor in type(graph).__mro__:
        library = ancestor.__module__.partition(".")[0]
        if ancestor.__name__ == "Graph" and library in ("networkx", "igraph"):
            return library
    return None


def graph_draft(graph: object, coding: Coding) -> Draft:
    draft, extras = _from_networkx(graph) if library_of(graph) == "networkx" else _from_igraph(graph)
    apply_values(draft, extras, coding)
    draft.bipartite = draft.bipartite or conventional_modes(draft)
    return draft


def attribute_table(records: Iterable[Mapping[str, object]], index: pd.Index) -> pd.DataFrame:
    rows = list(records)
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {str(name): pd.Series([row.get(name, np.nan) for row in rows]) for name in names}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(rows))).set_axis(index)


def _from_networkx(graph: "networkx.Graph") -> tuple[Draft, pd.DataFrame]:
    position = {node: place for place, node in enumerate(graph)}
    nodes = attribute_table(graph.nodes.values(), ids.as_index(position))
    edges = list(graph.edges(data=True))
    ties = as_pairs([(position[source], position[target]) for source, target, _ in edges])
    unknown = graph.graph.get(MISSING_KEY)
    missing = [
        (position[source], position[target])
        for source, target in (unknown if isinstance(unknown, list) else [])
        if source in position and target in position and not graph.has_edge(source, target)
    ]
    draft = Draft(nodes, ties, as_pairs(missing), "graph", directed=graph.is_directed())
    modes = graph.graph.get(MODES_KEY)
    draft.bipartite = modes if isinstance(modes, str) and modes in nodes else None
    return draft, attribute_table((data for _, _, data in edges), pd.RangeIndex(len(edges)))


def _from_igraph(graph: "igraph.Graph") -> tuple[Draft, pd.DataFrame]:
    nodes = _igraph_attributes(graph.vs)
    id_name = next((name for name in ("name", "_nx_name") if name in nodes), None)
    nodes.index = ids.as_index(nodes.pop(id_name)) if id_name else ids.numbered(graph.vcount(), 0)
    ids.require_distinct(nodes.index, "the vertex names of the graph")
    ties = as_pairs(graph.get_edgelist())
    draft = Draft(nodes, ties, ties[:0], "graph", directed=graph.is_directed(), labelled=bool(id_name))
    return draft, _igraph_attributes(graph.es)


def _igraph_attributes(sequence: "igraph.VertexSeq | igraph.EdgeSeq") -> pd.DataFrame:
    columns = {name: pd.Series(sequence[name]) for name in sequence.attribute_names()}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(sequence)))


def conventional_modes(draft: Draft) -> str | None:
    """networkx marks modes by an attribute `bipartite`, igraph by a logical `type`."""
    if "bipartite" in draft.nodes and draft.nodes["bipartite"].astype(str).nunique() > 1:
        return "bipartite"
    if "type" in draft.nodes and draft.nodes["type"].dtype == bool and draft.nodes["type"].nunique() == 2:
        ends = draft.nodes["type"].to_numpy()[draft.ties]
        return "type" if (ends[:, 0] != ends[:, 1]).all() else None
    return None
