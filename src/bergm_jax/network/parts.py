"""What a network consists of: the inner record behind the public `Network`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int8, Int32


class Parts(NamedTuple):
    """Pickles hold these by position, so a new one goes last and has a default."""

    table: pd.DataFrame
    edges: Int32[np.ndarray, "m 2"]
    missing: Int32[np.ndarray, "k 2"]
    directed: bool
    bipartite: str | None
    modes: Int8[np.ndarray, " n"] | None
    covariates: dict[str, Float[np.ndarray, "rows columns"]]
    notes: tuple[str, ...]  # what was assumed and dropped in making the network
