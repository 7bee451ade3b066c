"""GEXF, of any version. networkx's reader refuses mixed graphs and passes over defaults."""

from xml.etree.ElementTree import Element

from bergm_jax.io.graphs.records import Records, chosen_graph, name_nodes, records_draft, typed
from bergm_jax.io.request import Request
from bergm_jax.network.draft import Draft

_DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}
_TIMES = ("start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals")


class _Attributes:
    def __init__(self, graph: Element, scope: str) -> None:
        declared = graph.findall(f"attributes[@class='{scope}']/attribute")
        self._declared = {attribute.get("id"): attribute for attribute in declared}
        self._defaults = dict(
            self._pair(attribute.get("id"), default.text)
            for attribute in declared
            for default in attribute.findall("default")
        )

    def _pair(self, key: str | None, text: str | None) -> tuple[str, object]:
        attribute = self._declared.get(key, Element("attribute"))
        name = attribute.get("title", str(key))
        return name, typed(text, attribute.get("type", "string"), name)

    def values(self, element: Element, **own: str) -> dict[str, object]:
        """`own` gives the types of the values that stand on the element itself."""
        values = {
            name: typed(element.get(name), kind, name) for name, kind in own.items() if element.get(name)
        }
        given = element.findall("attvalues/attvalue")
        pairs = (self._pair(value.get("for", value.get("id")), value.get("value")) for value in given)
        return self._defaults | values | dict(pairs)


def gexf_draft(root: Element, request: Request) -> Draft:
    graph = chosen_graph(root, "name", request)
    if any(name in element.attrib for element in graph.iter() for name in _TIMES):
        request.warnings.append(
            "The graph changes over time. Every node and tie that it ever has was kept, and the last "
            "value listed of each attribute."
        )
    of_nodes, of_edges = _Attributes(graph, "node"), _Attributes(graph, "edge")
    records = Records(_DIRECTIONS.get(graph.get("defaultedgetype", "undirected").lower()))
    records.nodes = [(node.get("id"), of_nodes.values(node, label="string")) for node in graph.iter("node")]
    for edge in graph.iter("edge"):
        values = of_edges.values(edge, weight="double", label="string", kind="string")
        values.pop("networkx_key", None)
        directed = _DIRECTIONS.get(edge.get("type", "").lower())
        records.edges.append((edge.get("source"), edge.get("target"), directed, values))
    draft = records_draft(records, request)
    name_nodes(draft)
    return draft
