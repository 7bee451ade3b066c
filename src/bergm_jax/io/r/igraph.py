"""igraph's graphs as R saves them: the size, the direction, both ends, four indices and the attributes."""

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io.graphs.records import name_nodes
from bergm_jax.io.r.objects import RList, as_column
from bergm_jax.network import ids
from bergm_jax.network.draft import Coding, Draft, as_pairs
from bergm_jax.network.graphs import conventional_modes
from bergm_jax.network.tie_values import apply_values


def igraph_draft(items: list, coding: Coding) -> Draft:
    n_nodes = int(items[0][0])
    directed = bool(items[1][0])
    ties = as_pairs(np.stack([[] if ends is None else ends for ends in items[2:4]], axis=1))
    if ((ties < 0) | (ties >= n_nodes)).any():
        raise BergmError(f"The R network is damaged: it does not fit its own {n_nodes} nodes. Save it again.")
    _, _, of_nodes, of_ties = items[8]
    nodes = _table(of_nodes, n_nodes).set_axis(ids.numbered(n_nodes).astype(str))
    draft = Draft(nodes, ties, ties[:0], "graph", directed)
    name_nodes(draft, ("name",))
    draft.labelled = "name" in (of_nodes or ()) and "name" not in draft.nodes
    apply_values(draft, _table(of_ties, len(ties)), coding)
    draft.bipartite = conventional_modes(draft)
    return draft


def _table(attributes: RList | None, length: int) -> pd.DataFrame:
    found = dict(attributes or {}).items()
    columns = {
        name: as_column(each) for name, each in found if isinstance(each, np.ndarray) and len(each) == length
    }
    return pd.DataFrame(columns, range(length))
