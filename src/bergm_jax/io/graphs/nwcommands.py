"""Networks as Stata's nwcommands save them: sizes, labels, ties and attributes side by side in one table."""

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io.choose import choose
from bergm_jax.io.graphs import tokens
from bergm_jax.io.request import Request
from bergm_jax.io.tables.stata_spss import Dataset
from bergm_jax.network.cells import whole_if_all
from bergm_jax.network.draft import Draft, as_pairs
from bergm_jax.network.matrix import split_cells


def is_nwcommands(dataset: Dataset) -> bool:
    return {"_format", "_name", "_size", "_directed"} <= set(dataset.codes)


def nwcommands_draft(dataset: Dataset, request: Request) -> Draft:
    table = dataset.codes
    names = [name for name in table["_name"].astype(str).str.strip() if name]
    number = choose(names, request.network)
    try:
        n_nodes = int(table["_size"].iloc[number])
        if not 0 < n_nodes <= len(table):
            raise ValueError(f"it declares {n_nodes} nodes")
        pairs, values = _cells(table, names[number], number, n_nodes)
    except (LookupError, TypeError, ValueError) as error:
        raise BergmError(
            f"The Stata file is laid out as nwsave does, but cannot be read ({error}). In Stata, turn the "
            "network into a list of ties with nwtoedge, and save that."
        ) from None
    labels = dict(enumerate(_own_column(table, number, "_nodelab", "_label")[:n_nodes]))
    nodes, labelled = tokens.labelled_nodes({k: text for k, text in labels.items() if text}, n_nodes, request)
    for name, column in dataset.as_nodes().iloc[:n_nodes].infer_objects().items():
        if not name.startswith("_") and name not in _own_column(table, number, "_nodevar", "_var"):
            nodes[name] = whole_if_all(column).set_axis(nodes.index)
    directed = str(table["_directed"].iloc[number]).strip() != "false"
    draft = Draft(
        nodes, pairs[values != 0], as_pairs([]), "graph", directed, labelled, notes=request.coding.notes()
    )
    split_cells(draft, values[values != 0], request.coding)
    return draft


def _own_column(table: pd.DataFrame, number: int, *stems: str) -> list[str]:
    """Versions differ in what they call it."""
    found = [name for stem in stems if (name := f"{stem}{number + 1}") in table]
    return table[found[0]].astype(str).str.strip().tolist() if found else []


def _cells(table: pd.DataFrame, name: str, number: int, n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    if str(table["_format"].iloc[0]).strip() == "edgelist":
        rows = table[["_fromid", "_toid", f"_{name}"]].dropna().to_numpy(float)
        rows = rows[
            ((rows[:, :2] >= 1) & (rows[:, :2] <= n_nodes)).all(axis=1)
        ]  # others are of larger networks
        return as_pairs(rows[:, :2]) - 1, rows[:, 2]
    columns = _own_column(table, number, "_nodevar", "_var")[:n_nodes]
    values = table[columns].iloc[:n_nodes].to_numpy(float).reshape(n_nodes, n_nodes)
    return np.argwhere(values), values[values != 0]
