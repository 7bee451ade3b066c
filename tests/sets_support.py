"""The sets and series in reference/sets."""

import functools
from pathlib import Path

import pandas as pd

import bergm_jax as bj

FOLDER = Path(__file__).parent / "reference" / "sets"


def table(name, part):
    return pd.read_csv(FOLDER / f"{name}.{part}.csv")


@functools.cache
def reference_set(name):
    edges, nodes, directed = table(name, "edges"), table(name, "nodes"), name in ("rooms", "waves5")
    if name == "weighted7":
        one = bj.Network.from_edges(edges.drop(columns="network"), False, nodes, threshold=1)
        return bj.NetLayers(one, [1, 2, 3])
    if name.startswith("waves"):
        return bj.NetSeries.from_edges(edges, "network", directed, nodes)
    return bj.Networks.from_edges(edges, "network", directed, nodes, table(name, "networks"))
