"""A draft from the node and edge records of GraphML, GEXF and GML."""

import math
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, counted, listing
from bergm_jax.io.choose import choose
from bergm_jax.io.request import Request, quoted
from bergm_jax.network import ids
from bergm_jax.network.account import ask
from bergm_jax.network.cells import cleaned
from bergm_jax.network.draft import Draft, Pairs, as_pairs
from bergm_jax.network.graphs import attribute_table, conventional_modes
from bergm_jax.network.tie_values import apply_values

_TRUTHS = {"true": True, "1": True, "false": False, "0": False}


@dataclass
class Records:
    directed: bool | None  # of edges that do not say
    nodes: list[tuple[str | None, dict[str, object]]] = field(default_factory=list)
    edges: list[tuple[str | None, str | None, bool | None, dict[str, object]]] = field(default_factory=list)
    missing: list[tuple[str, str]] = field(default_factory=list)


def chosen_graph(root: Element, name: str, request: Request) -> Element:
    """`name` is the attribute by which the graphs of this XML go."""
    graphs = root.findall("graph")
    if not graphs:
        raise BergmError("The file holds no graph. Export it again.")
    graph = graphs[choose([each.get(name) or str(k) for k, each in enumerate(graphs, 1)], request.network)]
    if graph.find(".//node//node") is not None:
        request.warnings.append("The graph has nested groups. Groups and their members all became nodes.")
    return graph


def typed(text: str | None, kind: str, name: str) -> object:
    """The value of an XML attribute whose declared type is `kind`."""
    word, kind = (text or "").strip().lower(), kind.lower()
    if kind not in ("boolean", "int", "integer", "long", "short", "float", "double"):
        return text or math.nan
    if word in ("", "na", "nan"):
        return math.nan
    try:
        if kind == "boolean":
            return _TRUTHS[word]
        return int(word) if kind not in ("float", "double") and word.lstrip("-").isdigit() else float(word)
    except (KeyError, ValueError):
        raise BergmError(f"{name!r} is declared as {kind}, but holds {quoted(word)}. Mend it.") from None


def records_draft(records: Records, request: Request) -> Draft:
    """The ids are the file's own, as text."""
    labels = pd.Index([label for label, _ in records.nodes], dtype=object, name="id")
    ids.require_node_count(len(labels))
    ids.require_distinct(labels, "the file")
    position = {label: place for place, label in enumerate(labels)}
    ends = [edge[:2] for edge in records.edges]
    unknown = dict.fromkeys(end for pair in (*ends, *records.missing) for end in pair if end not in position)
    if unknown:
        raise BergmError(f"Edges name nodes that the file does not declare: {listing(unknown)}. Add them.")
    ties, missing = (as_pairs([(position[i], position[j]) for i, j in p]) for p in (ends, records.missing))
    extras = attribute_table((edge[3] for edge in records.edges), pd.RangeIndex(len(ties)))
    stated = [records.directed if edge[2] is None else edge[2] for edge in records.edges] or [
        records.directed
    ]
    draft = Draft(
        attribute_table((data for _, data in records.nodes), ids.as_index(labels)), ties, missing, "graph"
    )
    if None not in stated:
        draft.directed = any(stated)
        extras = both_ways(draft, extras, ~np.array(stated[: len(ties)], dtype=bool), request)
    elif request.directed is None:
        raise ask(
            "The file does not say whether its ties have a direction.", "directed=True", "directed=False"
        )
    else:
        draft.directed = request.directed
    apply_values(draft, extras, request.coding)
    draft.bipartite = conventional_modes(draft)
    return draft


def both_ways(
    draft: Draft, extras: pd.DataFrame, is_undirected: np.ndarray, request: Request
) -> pd.DataFrame:
    """In a directed draft, turn each undirected edge into two ties. Returns `extras` to match."""
    mirrored = np.flatnonzero(is_undirected & (draft.ties[:, 0] != draft.ties[:, 1]))
    if not draft.directed or len(mirrored) == 0:
        return extras
    reversed_ties: Pairs = draft.ties[mirrored, ::-1]
    draft.ties = np.concatenate([draft.ties, reversed_ties])
    (request.warnings if request.directed is None else request.notes).append(
        f"The file mixes directed edges with {counted(len(mirrored), 'undirected one')}, which go both ways."
    )
    return pd.concat([extras, extras.iloc[mirrored]], ignore_index=True)


def name_nodes(draft: Draft, names: tuple[str, ...] = ()) -> None:
    """Tidy the text, and take ids from the first of the attributes `names` that tells all nodes apart."""
    nodes = draft.nodes
    for name in nodes:
        if pd.api.types.infer_dtype(nodes[name]) == "string":
            nodes[name] = nodes[name].map(cleaned, na_action="ignore")
    tidy_ids = nodes.index.map(cleaned)
    nodes.index = tidy_ids if tidy_ids.is_unique else nodes.index
    for name in names:
        spelt = nodes[name].map(ids.spelling) if name in nodes and not nodes[name].hasnans else None
        if spelt is not None and spelt.is_unique:
            del nodes[name]
            nodes.index = ids.from_text(spelt)
            draft.notes.append(f"The ids are in the attribute {name!r}.")
            return
    if "label" in nodes and nodes["label"].tolist() == nodes.index.tolist():
        del nodes["label"]
    nodes.index = ids.from_text(map(ids.spelling, nodes.index))
