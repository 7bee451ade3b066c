"""Choose a storage and fill it."""

from typing import Literal

import numpy as np
from jaxtyping import Int

from bergm_jax.graph.base import StoredGraph
from bergm_jax.graph.bits import BitGraph
from bergm_jax.graph.blocks import BlockGraph
from bergm_jax.graph.ops import padded_size

Storage = Literal["bits", "blocks"]


def choose_storage(n_nodes: int, n_ties: int, directed: bool) -> Storage:
    """Comparing two rows costs n / 32 words in bits, and about the squared degree in blocks."""
    mean_degree = n_ties * (1 if directed else 2) / max(n_nodes, 1)
    return "bits" if n_nodes <= 384 or n_nodes / 32 <= mean_degree**2 / 4 else "blocks"


def pack(ties: Int[np.ndarray, "tie 2"], n_nodes: int, directed: bool, storage: Storage) -> StoredGraph:
    """A graph with these ties, given as node positions; undirected ones once."""
    size = padded_size(n_nodes)
    ties = np.asarray(ties, np.int64).reshape(-1, 2)
    entries = np.concatenate([ties, ties[:, ::-1] + [size * directed, 0]])
    return (
        BitGraph.pack(entries, size, directed)
        if storage == "bits"
        else BlockGraph.pack(entries, size, directed)
    )
