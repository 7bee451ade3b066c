"""What a network holds, and what was assumed in reading it."""

import numpy as np
import pandas as pd

from bergm_jax.errors import counted, listing
from bergm_jax.network.network import Network, notes_of


def describe(network: Network) -> str:
    """Plain text: sizes, ids, attributes, and every assumption and loss in making the network."""
    table = network.nodes
    n_isolates = network.n_nodes - len(np.unique(network.edges))
    facts = {
        "Kind": _kind(network),
        "Nodes": f"{network.n_nodes:,}, of which {n_isolates:,} without ties",
        "Ids": listing(table.index[:5]) + (", ..." if network.n_nodes > 5 else ""),
        "Ties": f"{network.n_edges:,}{_density(network)}",
        "Missing ties": f"{network.n_missing:,}",
    }
    if network.covariates:
        facts["Matrices"] = listing(network.covariates, most=30)
    lines = [f"{name:<14}{fact}" for name, fact in facts.items()]
    sections = {
        "Node attributes": [f"{name!r}: {_attribute(table[name])}" for name in table],
        "How it was read": notes_of(network),
    }
    for title, items in sections.items():
        if items:
            lines += ["", title, *(f"  {item}" for item in items)]
    return "\n".join(lines)


def _kind(network: Network) -> str:
    if network.modes is None:
        return "directed" if network.directed else "undirected"
    first, second = np.bincount(network.modes)[1:]
    return f"two-mode by {network.bipartite!r}, with {first:,} and {second:,} nodes"


def _density(network: Network) -> str:
    n_nodes = network.n_nodes
    if network.modes is None:
        n_dyads = n_nodes * (n_nodes - 1) // (1 if network.directed else 2)
    else:
        n_dyads = int((network.modes == 1).sum()) * int((network.modes == 2).sum())
    n_observed = n_dyads - network.n_missing
    return f", a density of {network.n_edges / n_observed:.3g}" if n_observed else ""


def _attribute(column: pd.Series) -> str:
    known = column.dropna()
    if known.empty:
        return "empty"
    gaps = f"; empty for {counted(len(column) - len(known), 'node')}" if column.hasnans else ""
    if column.dtype.kind in "iuf":
        levels = counted(known.nunique(), "value")
        return f"numbers from {known.min():.10g} to {known.max():.10g}, {levels}{gaps}"
    texts = known.astype(str).unique()
    kind = {"b": "yes or no", "M": "dates"}.get(column.dtype.kind, "text")
    return f"{kind}, {counted(len(texts), 'value')}: {listing(sorted(texts), most=6)}{gaps}"
