"""GraphML. networkx's reader passes over later graphs, defaults and undeclared nodes without a word."""

import json
from xml.etree.ElementTree import Element

from bergm_jax.errors import BergmError, listing
from bergm_jax.io.graphs.records import Records, chosen_graph, name_nodes, records_draft, typed
from bergm_jax.io.request import Request
from bergm_jax.network.draft import Draft
from bergm_jax.network.graphs import IDS_KEY, MISSING_KEY, MODES_KEY

_DIRECTIONS = {"directed": True, "true": True, "1": True, "undirected": False, "false": False, "0": False}


class _Keys:
    def __init__(self, root: Element) -> None:
        self._keys = {key.get("id"): key for key in root.findall("key")}
        self._defaults = {
            scope: dict(
                self._pair(name, default)
                for name, key in self._keys.items()
                for default in key.findall("default")
                if key.get("for", "all") in (scope, "all") and len(default) == 0
            )
            for scope in ("graph", "node", "edge")
        }

    def _pair(self, key_id: str | None, data: Element) -> tuple[str, object]:
        key = self._keys.get(key_id, Element("key"))
        name = key.get("attr.name", str(key_id))
        return name, typed(data.text, key.get("attr.type", "string"), name)

    def values(self, element: Element) -> dict[str, object]:
        values = dict(self._defaults[element.tag])
        for data in element.findall("data"):
            if len(data) == 0:
                values.update([self._pair(data.get("key"), data)])
            elif (label := data.findtext(".//NodeLabel")) and label.strip():  # within yEd's drawing
                values.setdefault("label", label.strip())
        return values


def graphml_draft(root: Element, request: Request) -> Draft:
    graph = chosen_graph(root, "id", request)
    keys = _Keys(root)
    if graph.find(".//hyperedge") is not None:
        raise BergmError("The graph has hyperedges. Turn them into the second mode of a two-mode network.")
    settings = keys.values(graph)
    records = Records(_DIRECTIONS.get(graph.get("edgedefault", "").lower()))
    records.nodes = [(node.get("id"), keys.values(node)) for node in graph.iter("node")]
    records.edges = [
        (edge.get("source"), edge.get("target"), _DIRECTIONS.get(edge.get("directed", "")), keys.values(edge))
        for edge in graph.iter("edge")
    ]
    records.missing = _missing_pairs(settings.pop(MISSING_KEY, "[]"))
    draft = records_draft(records, request)
    id_type, modes = settings.pop(IDS_KEY, None), settings.pop(MODES_KEY, None)
    if id_type is None:
        # igraph numbers its nodes n0, n1, ... and keeps their names in an attribute.
        is_counted = all(label == f"n{place}" for place, label in enumerate(draft.nodes.index))
        name_nodes(draft, ("name",) if is_counted else ())
    else:
        draft.bipartite = None
        draft.nodes = draft.nodes.reindex(
            columns=[key.get("attr.name") for key in root.findall("key[@for='node']")]
        )
        if id_type == "integer":
            draft.nodes.index = [typed(label, "long", "id") for label in draft.nodes.index]
            draft.nodes.index.name = "id"
    if isinstance(modes, str) and modes in draft.nodes:
        draft.bipartite = modes
    if settings:
        draft.notes.append(f"The graph's own {listing(settings)} was set aside.")
    return draft


def _missing_pairs(text: object) -> list[tuple[str, str]]:
    try:
        return [(str(source), str(target)) for source, target in json.loads(str(text))]
    except (TypeError, ValueError, RecursionError):
        raise BergmError(
            f"The graph's {MISSING_KEY!r} must be a JSON list of pairs of ids. Mend it."
        ) from None
