"""Dyadic covariates: checked, and aligned to the network's node order."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from jaxtyping import Float

from bergm_jax.errors import BergmError, listing, suggestion, warn
from bergm_jax.network.network import Network
from bergm_jax.runtime.limits import require_memory
from bergm_jax.terms.arguments import Symbol, described, label, require_moderate
from bergm_jax.terms.registry import Site


def _axes(site: Site) -> tuple[np.ndarray, np.ndarray]:
    """The ids of the rows and of the columns."""
    ids = np.asarray(site.network.ids, object)
    if site.kind == "two-mode":
        return ids[site.nodes_at("b1")], ids[site.nodes_at("b2")]
    return ids, ids


def _places(name: str, labels: pd.Index, ids: np.ndarray, axis: str) -> np.ndarray:
    # A file's header gives text where its first column gives numbers, so labels are compared as text.
    def texts(values: Any) -> pd.Index:
        return pd.Index([f"{v:.0f}" if isinstance(v, float) and v.is_integer() else str(v) for v in values])

    given = texts(labels)
    if given.has_duplicates:
        repeated = listing(given[given.duplicated()].unique())
        raise BergmError(f"The covariate {name!r} repeats the {axis} labels {repeated}. Give each node one.")
    places = given.get_indexer(texts(ids))
    if (places < 0).any():
        raise BergmError(
            f"The covariate {name!r} has no {axis} for the nodes {listing(ids[places < 0])}; its labels are "
            f"{listing(labels)}. Label it with the node ids, or pass .to_numpy() if it is in node order."
        )
    return places


def _as_matrix(site: Site, name: str, value: Any) -> np.ndarray:
    rows, columns = _axes(site)
    if hasattr(value, "is_directed"):
        value = Network(value)
    if isinstance(value, Network):
        ids = pd.Index(list(value.ids))
        matrix = np.zeros((value.n_nodes, value.n_nodes))
        for ties, worth in ((value.edges, 1.0), (value.missing, np.nan)):
            matrix[ties[:, 0], ties[:, 1]] = worth
        value = pd.DataFrame(matrix if value.directed else matrix + matrix.T, ids, ids)
    if isinstance(value, pd.DataFrame):
        value = value.iloc[
            _places(name, value.index, rows, "row"), _places(name, value.columns, columns, "column")
        ]
    if scipy.sparse.issparse(value):
        require_memory(
            8.0 * np.prod(value.shape, dtype=float), f"The covariate {name!r}", "Use node attributes."
        )
        value = value.toarray()
    try:
        if np.iscomplexobj(value):
            raise TypeError("it holds complex numbers")
        return np.array(np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else value, float)
    except (TypeError, ValueError) as error:
        raise BergmError(f"The covariate {name!r} must be a matrix of numbers: {error}.") from None


def _aligned(site: Site, name: str, value: Any) -> Float[np.ndarray, "row column"]:
    rows, columns = _axes(site)
    matrix = _as_matrix(site, name, value)
    if site.kind == "two-mode" and matrix.shape == (site.n, site.n):
        matrix = matrix[np.ix_(site.nodes_at("b1"), site.nodes_at("b2"))]
    if matrix.shape != (len(rows), len(columns)):
        layout = "a row for each node of mode 1 and a column for each of mode 2"
        layout = layout if site.kind == "two-mode" else "a row and a column for each node"
        raise BergmError(
            f"The covariate {name!r} has shape {matrix.shape}, but needs {(len(rows), len(columns))}: "
            f"{layout}."
        )
    if site.kind != "two-mode":
        np.fill_diagonal(matrix, 0)
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise BergmError(
            f"The covariate {name!r} is {label(matrix[i, j])} for the nodes "
            f"{listing([rows[i], columns[j]])}. Give every dyad a finite value."
        )
    require_moderate(matrix, f"The values of {name!r}")
    if site.kind == "undirected":
        if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=0):
            warn(
                f"The covariate {name!r} is not symmetric, but the network is undirected. As in ergm, only "
                "its upper triangle is used. Make it symmetric to use both."
            )
        matrix = np.triu(matrix) + np.triu(matrix).T
    return matrix


def covariate(site: Site, x: Any) -> tuple[str, Float[np.ndarray, "row column"]]:
    """The name and the matrix that `edgecov(x)` refers to."""
    if isinstance(x, Symbol):
        name = x.name
    elif isinstance(x, np.ndarray) and x.dtype == object and x.size == 1:
        name = x.item()
    else:
        raise BergmError(f"It needs the name of a matrix in covariates=, not {described(x)}.")
    if name not in site.used:
        known = {**site.network.covariates, **site.covariates}
        if name not in known:
            mend = f"Pass it as covariates={{{name!r}: matrix}}."
            raise BergmError(
                f"There is no covariate {name!r}. {mend} {suggestion(name, known) * bool(known)}".strip()
            )
        site.used[name] = _aligned(site, name, known[name])
    return name, site.used[name]
