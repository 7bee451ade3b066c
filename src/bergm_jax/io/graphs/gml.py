"""GML, parsed by networkx once the spellings that it misreads or refuses are evened out."""

import re

from bergm_jax.errors import BergmError, listing
from bergm_jax.io.choose import choose
from bergm_jax.io.graphs.records import Records, name_nodes, records_draft
from bergm_jax.io.request import Request
from bergm_jax.network.draft import Draft

_TOKEN = re.compile(r'"[^"]*"|#[^\r\n]*|[\[\]]|[^\s\[\]"#]+|"')
_NUMBER_WORDS = {"nan": "NAN", "inf": "INF", "+inf": "INF", "-inf": "-INF"}


def gml_draft(text: str, request: Request) -> Draft:
    import networkx as nx

    graphs = _graphs(text)
    tokens = graphs[choose([str(number + 1) for number in range(len(graphs))], request.network)]
    try:
        graph = nx.parse_gml(["graph [ multigraph 1", *tokens], label=None)
    except (nx.NetworkXError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        cause = re.sub(r" at \(\d+, \d+\)", "", str(error))[:200]
        raise BergmError(f"The GML is damaged: {cause}. Mend it or export it again.") from None
    nested: dict[str, None] = {}

    def flat(data: dict[str, object]) -> dict[str, object]:
        nested.update(dict.fromkeys(name for name, value in data.items() if isinstance(value, dict | list)))
        return {name: value for name, value in data.items() if name not in nested and value != ""}

    records = Records(graph.is_directed())
    records.nodes = [(str(node), flat(data)) for node, data in graph.nodes(data=True)]
    records.edges = [(str(i), str(j), None, flat(data)) for i, j, data in graph.edges(data=True)]
    if nested:
        told = request.notes if set(nested) <= {"graphics", "LabelGraphics"} else request.warnings
        told.append(f"The nested or repeated {listing(nested)} was set aside.")
    draft = records_draft(records, request)
    name_nodes(draft, ("name", "label"))
    return draft


def _graphs(text: str) -> list[list[str]]:
    """The tokens of each graph, after its opening bracket."""
    graphs: list[list[str]] = []
    depth = 0
    previous = ""
    current = []
    is_value = False
    for token in _TOKEN.findall(text):
        if token[0] == "#":
            continue
        if token == '"' or (token == "]" and depth == 0):
            raise BergmError(
                f"The GML has a stray {token} after {previous[:40]!r}. Mend it or export it again."
            )
        if depth:
            current.append(_even(token) if is_value else token)
        elif token == "[":
            current = []
            if previous.lower() == "graph":
                graphs.append(current)
        depth += (token == "[") - (token == "]")
        previous = token
        is_value = not is_value and token not in "[]"
    if depth or not graphs:
        raise BergmError("The GML holds no complete graph [ ... ]. It may be cut short: export it again.")
    return graphs


def _even(value: str) -> str:
    if value[0] == '"':
        return re.sub(r"[^ -~]", lambda found: f"&#{ord(found[0])};", value)
    # networkx takes 1e-05 for 1, and a key e of value -5.
    return _NUMBER_WORDS.get(value.lower()) or re.sub(r"^([-+]?\d+)(?=[eE])", r"\1.0", value)
