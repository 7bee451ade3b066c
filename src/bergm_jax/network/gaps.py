"""Members of a set that were not observed."""

import numpy as np
import pandas as pd

from bergm_jax.errors import listing, warn
from bergm_jax.network.sets import Networks, set_of, set_parts


def with_gaps(observed: Networks, table: pd.DataFrame) -> Networks:
    places = pd.Index(observed.names).get_indexer(table.index)
    networks = []
    for k, place in enumerate(places):
        if place >= 0:
            networks.append(observed[int(place)])
        else:
            like = observed[int(max(places[:k].max(initial=0), 0))]
            networks.append(like.with_ties([], np.argwhere(~np.eye(like.n_nodes, dtype=bool))))
            warn(f"The network {listing(table.index[k : k + 1])} was not observed: its ties are missing.")
    return set_of(Networks, set_parts(observed)._replace(networks=tuple(networks), table=table))
