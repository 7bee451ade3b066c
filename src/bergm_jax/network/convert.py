"""Take whatever a user passes as a network."""

import os

from bergm_jax.errors import BergmError
from bergm_jax.network.graphs import library_of
from bergm_jax.network.network import Network
from bergm_jax.network.sets import NetworkSet


def as_network(obj: object) -> Network:
    """A Network as it is, or one made from a networkx or igraph graph."""
    if isinstance(obj, Network):
        return obj
    if library_of(obj):
        return Network(obj)
    if isinstance(obj, NetworkSet):
        raise BergmError(f"This takes one network, not a {type(obj).__name__}. Pick one, as in data[0].")
    members = list(obj.values()) if isinstance(obj, dict) else obj if isinstance(obj, list | tuple) else []
    if any(
        isinstance(each, Network) or library_of(each) or getattr(each, "ndim", 0) == 2 for each in members
    ):
        remedy = (
            "For one model of them all, wrap it in bj.Networks, or in bj.NetSeries if they are waves. For a "
            "fit of each, use bj.bergm_many."
        )
    elif isinstance(obj, str | os.PathLike):
        remedy = "Read a file with bj.read_network(path), or a data set with bj.datasets.load(name)."
    else:
        remedy = (
            "Wrap a matrix in bj.Network(matrix), or a list of ties in bj.Network.from_edges(ties, directed)."
        )
    raise BergmError(f"Expected a Network or a networkx or igraph graph, not {type(obj).__name__}. {remedy}")
