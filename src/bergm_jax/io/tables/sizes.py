"""A line above a table that gives the numbers of nodes and ties."""

import numpy as np
import pandas as pd

from bergm_jax.errors import counted
from bergm_jax.io.request import Request
from bergm_jax.io.tables.grid import Grid
from bergm_jax.network import cells, ids


def without_sizes(grid: Grid, request: Request) -> tuple[Grid, pd.Index | None]:
    """The table below such a line, if the counts bear it out, and the ids of all nodes if it tells them."""
    found = [cells.whole(text) for text in grid.row(0) if text]
    sizes = [size for size in found if size is not None and size > 1]
    if request.header is False or len(grid) < 3 or len(sizes) < len(found) or len(sizes) > 3:
        return grid, None
    body = grid.below(1).without_empty_columns()
    is_narrower = len(sizes) < np.count_nonzero(body.codes, axis=1).min()
    if is_narrower and sizes in ([len(body)], [len(body), body.width]) and body.width >= min(len(body), 4):
        request.notes.append(f"{grid.line(0)} gives the size of the matrix.")
        return body, None
    if body.width < 2 or not body.codes[:, :2].all() or (len(sizes) == 3 and sizes[0] != sizes[1]):
        return grid, None
    n_nodes, n_ties = (sizes[0], len(body)) if len(sizes) == 1 else sizes[-2:]
    counts_ties = (len(body), len(body) / 2)  # an undirected tie may be listed both ways
    if n_ties not in counts_ties and n_nodes in counts_ties:
        n_nodes, n_ties = n_ties, n_nodes
    is_used = np.bincount(body.codes[:, :2].ravel(), minlength=len(body.texts)) > 0
    may_be_tie = not is_narrower and len(sizes) <= body.width and is_used[grid.codes[0, :2]].all()
    if n_ties not in counts_ties or n_nodes < is_used.sum():
        if (
            n_nodes == is_used.sum()
            and n_ties > 2 * n_nodes
            and not is_used[grid.codes[0, 1]]
            and not request.header
        ):
            request.warnings.append(_may_be_sizes(grid))
        return grid, None
    labels = cells.as_ids(body.texts[is_used])
    first = 0 if 0 in labels else 1
    is_counted = labels.dtype.kind == "i" and labels.min() >= 0 and labels.max() < first + n_nodes
    is_likely = n_nodes == len(labels) or is_narrower or (is_counted and n_nodes <= 2 * len(labels))
    if not (is_likely or request.header) or (len(sizes) == 1 and not is_narrower):
        return grid, None
    if may_be_tie and not request.header:
        request.warnings.append(_may_be_sizes(grid))
        return grid, None
    if sizes == [len(body)] and n_nodes > len(labels):
        request.notes.append(f"{grid.line(0)} gives the number of ties.")
        return body, None
    # Where the line is as wide as a tie and the nodes do not add up, only the count of ties speaks for it.
    is_sure = (
        is_narrower
        or request.header
        or len(sizes) > body.width
        or (n_nodes == len(labels) and len(body) > n_nodes + 1)
    )
    told = f"{grid.line(0)} gives the sizes: {counted(n_nodes, 'node')} and {counted(n_ties, 'tie')}."
    (request.notes if is_sure else request.warnings).append(
        told if is_sure else f"{told} If it is a tie, pass header=False; if not, header=True."
    )
    if n_nodes > len(labels) and not is_counted:
        request.warnings.append(
            f"The ties name {len(labels):,} of the {n_nodes:,} nodes. Give the rest in nodes=."
        )
    return body, ids.numbered(n_nodes, first) if is_counted and n_nodes > len(labels) else None


def _may_be_sizes(grid: Grid) -> str:
    return (
        f"{grid.line(0)} was read as a tie, but may give the numbers of nodes and ties. If it does, pass "
        "header=True; if not, header=False."
    )
