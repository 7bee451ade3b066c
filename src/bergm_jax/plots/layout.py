"""Where to draw each node."""

import numpy as np
from jaxtyping import Float

from bergm_jax.errors import BergmError
from bergm_jax.network.network import Network

MOST_NODES = 5_000
_MOST_FOR_STRESS = 300  # Kamada and Kawai's layout is the clearer, but holds all distances


def node_positions(network: Network) -> Float[np.ndarray, "n 2"]:
    """Each component is laid out alone, then they are packed in rows, so isolates squeeze nothing."""
    import networkx as nx

    if network.n_nodes > MOST_NODES:
        raise BergmError(
            f"A layout is computed for up to {MOST_NODES:,} nodes, and the network has "
            f"{network.n_nodes:,}. Pass positions in layout=, or draw a part of it."
        )
    graph = nx.empty_graph(network.n_nodes)
    graph.add_edges_from(network.edges.tolist())
    parts = sorted((sorted(part) for part in nx.connected_components(graph)), key=len, reverse=True)
    shapes = [_component(graph, part) for part in parts]
    boxes = [np.ptp(shape, axis=0) + 1 for shape in shapes]
    row_width = max(max(box[0] for box in boxes), 1.1 * np.sqrt(sum(box.prod() for box in boxes)))
    points = np.zeros((network.n_nodes, 2))
    x = top = row_height = 0.0
    for k in sorted(range(len(parts)), key=lambda k: -boxes[k][1]):
        width, height = boxes[k]
        if x + width > row_width:
            x = 0.0
            top = top - row_height
            row_height = 0.0
        points[parts[k]] = shapes[k] - shapes[k].min(axis=0) + [x, top - height]
        x = x + width
        row_height = max(row_height, height)
    return points


def _component(graph: object, nodes: list[int]) -> Float[np.ndarray, "k 2"]:
    """Positions with the long side level, and an area that grows with the number of nodes."""
    import networkx as nx

    if len(nodes) <= 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[: len(nodes)]
    part = nx.Graph(nx.subgraph(graph, nodes))
    found = nx.kamada_kawai_layout(part) if len(nodes) <= _MOST_FOR_STRESS else nx.spring_layout(part, seed=0)
    points = np.array([found[node] for node in nodes])
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    return points / np.ptp(points[:, 0]) * 1.5 * (np.sqrt(len(nodes)) - 0.7)
