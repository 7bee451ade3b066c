"""statnet's `network` objects."""

from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io.r.dynamic import at_time
from bergm_jax.io.r.language import Call, formula_text
from bergm_jax.io.r.objects import Array, Factor, RList
from bergm_jax.io.unpack import require_size
from bergm_jax.network import ids
from bergm_jax.network.cells import whole_if_all
from bergm_jax.network.draft import Coding, Draft, as_pairs
from bergm_jax.network.graphs import attribute_table
from bergm_jax.network.network import from_settled, parts_of
from bergm_jax.network.parts import Matrix, spread
from bergm_jax.network.settle import settle
from bergm_jax.network.tie_values import apply_values

_OF_OLDER_ERGM = {"constraints", "obs.constraints"}  # newer objects have these within "ergm"
_SETTINGS = {"n", "mnext", "directed", "hyper", "loops", "multiple", "bipartite", "ergm", *_OF_OLDER_ERGM}


def is_statnet(value: object) -> TypeGuard[RList]:
    return isinstance(value, dict) and {"mel", "gal", "val"} <= value.keys()


def _scalar(value: object) -> Any:
    """An R vector of length one as a Python value, with NaN for NA."""
    value = value.values if isinstance(value, Array) else None if isinstance(value, Call) else value
    if not isinstance(value, np.ndarray):
        return np.nan if value is None else value
    items = [np.nan if item is None else item for item in value.ravel().tolist()]
    return items[0] if len(items) == 1 else tuple(items) or np.nan


def _attributes(records: list[Any]) -> pd.DataFrame:
    rows = ({name: _scalar(value) for name, value in (record or {}).items()} for record in records)
    table = attribute_table(rows, pd.RangeIndex(len(records)))
    for name in table.columns[table.dtypes == np.float64]:
        table[name] = whole_if_all(table[name])  # R keeps most integers as doubles
    return table[sorted(table, key=str.lower)]


def _keep_factors(draft: Draft, records: list[dict[str, object] | None]) -> None:
    """ergm counts a factor by its codes, so that its levels are in their own order and not sorted."""
    for name in draft.nodes:
        cells = [(record or {}).get(name) for record in records]
        orders = {cell.levels if isinstance(cell, Factor) else () for cell in cells if cell is not None}
        if len(orders) == 1 and (levels := orders.pop()):
            draft.nodes[name] = pd.Categorical(draft.nodes[name], levels, ordered=True)
            draft.notes.append(f"{name!r} is a factor. Its levels keep their order, and ergm numbers them.")


def statnet_draft(network: RList, coding: Coding) -> Draft:
    network, coding, snapshot = at_time(network, coding)
    settings = network["gal"]
    n_nodes = int(_scalar(settings["n"]))
    ids.require_node_count(n_nodes)
    if _scalar(settings.get("hyper")) is True:
        raise BergmError("The R network is a hypergraph. Turn it into a two-mode network in R.")
    edges = [edge for edge in network["mel"] if edge]  # a deleted edge leaves NULL behind
    ties = as_pairs([(_scalar(edge["outl"]), _scalar(edge["inl"])) for edge in edges]) - 1
    if len(network["val"]) != n_nodes or ((ties < 0) | (ties >= n_nodes)).any():
        raise BergmError(f"The R network is damaged: it does not fit its own {n_nodes} nodes. Save it again.")

    nodes = _attributes(network["val"])
    draft = Draft(nodes, ties, ties[:0], "graph", directed=bool(_scalar(settings["directed"])))
    if "na" in nodes and nodes.pop("na").isin([True]).any():
        draft.warnings.append(
            "Some nodes are flagged as missing in R. They were kept, with the ties they have."
        )
    _name_nodes(draft)
    _keep_factors(draft, network["val"])
    n_first = _scalar(settings.get("bipartite"))
    n_first = int(n_first) if 0 < n_first < n_nodes else 0
    if n_first:
        draft.set_modes(np.arange(n_nodes) >= n_first)
    apply_values(draft, _attributes([edge.get("atl") for edge in edges]), coding)
    snapshot.mark(draft)
    _ergm_settings(draft, settings)
    for name in sorted(settings.keys() - _SETTINGS):
        matrix, values = _matrices(settings[name])
        if matrix is not None and matrix.shape in ((n_nodes, n_nodes), (n_first, n_nodes - n_first)):
            draft.covariates[name] = matrix
            if values is not None:
                draft.covariate_values[name] = values
        else:
            draft.notes.append(f"The network attribute {name!r} is no matrix of dyads, and was set aside.")
    return draft


def network_attributes(network: RList) -> dict[str, object]:
    """Those of the whole network that are one number, word or truth value."""
    own = {name: _scalar(value) for name, value in network["gal"].items() if name not in _SETTINGS}
    return {name: value for name, value in own.items() if isinstance(value, str | int | float)}


def _ergm_settings(draft: Draft, settings: RList) -> None:
    """What `%ergmlhs%` stored."""
    stored = {name: settings[name] for name in _OF_OLDER_ERGM & settings.keys()}
    stored |= settings["ergm"] if isinstance(settings.get("ergm"), dict) else {}
    for name, value in stored.items():
        text = formula_text(value) or _scalar(value)
        if name == "constraints" and isinstance(text, str):
            draft.constraints = None if text == "." else text
        else:
            draft.warnings.append(
                f"The network's {name!r} for ergm was set aside, and no model here uses it."
            )


def _name_nodes(draft: Draft) -> None:
    nodes = draft.nodes
    names = ids.from_text(nodes["vertex.names"].map(ids.spelling)) if "vertex.names" in nodes else None
    if names is not None and (not names.is_unique or nodes["vertex.names"].hasnans):
        draft.notes.append("The vertex names have gaps or repeats, so the nodes are numbered instead.")
        names = None
    elif names is not None:
        del nodes["vertex.names"]
    # V1, V2, ... are what R calls the columns of a table that had no names.
    draft.labelled = names is not None and not (ids.only_count(names) and names.dtype.kind != "i")
    nodes.index = names if draft.labelled else ids.numbered(len(nodes))


def _matrices(value: object) -> tuple[Matrix | None, dict[str, Matrix] | None]:
    """A numeric matrix; or a network's adjacency matrix, and one for each attribute of its ties."""
    if is_statnet(value):
        inner = statnet_draft(value, Coding(weight=False, time=False))
        require_size(8 * len(inner.nodes) ** 2 * (1 + len(inner.tie_values)))
        settle(inner, None, None, False)
        parts = parts_of(from_settled(inner))
        return spread(parts, 1.0), {name: spread(parts, values) for name, values in parts.tie_values.items()}
    if not isinstance(value, Array) or value.values.ndim != 2 or value.values.dtype == object:
        return None, None
    return np.array(np.ma.filled(value.values.astype(float), np.nan), dtype=float), None
