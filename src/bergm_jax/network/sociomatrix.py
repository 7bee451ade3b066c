"""What a table of answers leaves unsaid: blanks beside ticks, and nodes without a row or a column."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bergm_jax.errors import counted, listing
from bergm_jax.network import answers, ids
from bergm_jax.network.account import ask
from bergm_jax.network.draft import Coding, Draft

Cells = Float[np.ndarray, "rows columns"]
Mask = Bool[np.ndarray, "rows columns"]
_FEWEST_SHARED = 3  # labels; two modes may share fewer by chance


def own_cells(shape: tuple[int, ...], rows: pd.Index | None, columns: pd.Index | None) -> Mask:
    """Where a node meets itself: by the labels if they tell, else on the diagonal of a square."""
    if rows is not None and columns is not None and columns.is_unique:
        places = ids.locate(rows, columns)
        if (places >= 0).sum() == min(shape):
            return np.asarray(places[:, None] == np.arange(shape[1]))
    return np.eye(shape[0], shape[1], dtype=bool) & (shape[0] == shape[1])


def is_triangle(is_blank: Mask) -> bool:
    lower = np.tri(len(is_blank), k=-1, dtype=bool)
    return len(is_blank) > 2 and (np.array_equal(is_blank, lower) or np.array_equal(is_blank, lower.T))


def are_unanswered_rows(values: Cells, is_blank: Mask, is_own: Mask) -> bool:
    """Whether ratings are given of everyone, but by some of no one."""
    is_whole = is_blank.any(axis=1) == (is_blank | is_own).all(axis=1)
    return bool(is_whole.all() and (np.nan_to_num(values[~is_own], nan=1) != 1).any())


def are_ticks(values: Cells, is_blank: Mask, is_own: Mask) -> bool:
    """Whether only the ties are filled in, so that a blank can hardly be missing: no pair would be untied."""
    filled = values[~np.isnan(values) & ~is_own]
    if not (len(filled) and filled.all() and is_blank.any()) or is_triangle(is_blank):
        return False
    is_plain = (filled == 1).all() and not (values == 0).any()
    return bool(
        is_plain or (is_blank.sum() > len(filled) and not are_unanswered_rows(values, is_blank, is_own))
    )


def no_tie_warning(n_blank: int) -> str:
    return (
        f"The matrix has {counted(n_blank, 'empty cell')} and no 0, so empty means no tie. If it means "
        "missing, pass missing=''."
    )


def completed(
    draft: Draft,
    values: Cells,
    rows: pd.Index | None,
    columns: pd.Index | None,
    coding: Coding,
    bipartite: str | bool | None,
) -> tuple[Cells, pd.Index | None, pd.Index | None]:
    """The cells and labels of a table, with a row and a column for every node of a one-mode network."""
    is_own = own_cells(values.shape, rows, columns) & (bipartite is not True)
    is_blank = np.isnan(values) & ~is_own
    if "" not in coding.codes and are_ticks(values, is_blank, is_own):
        draft.warnings.append(no_tie_warning(int(is_blank.sum())))
        values = np.where(np.isnan(values), 0, values)
    if rows is None or columns is None or len(rows) == len(columns) or not is_own.any():
        return values, rows, columns
    is_hollow = not np.nan_to_num(values[is_own]).any()
    if bipartite is not False:
        if bipartite is not None or not is_hollow or is_own.sum() < _FEWEST_SHARED:
            return values, rows, columns
        if ids.only_count(rows) and ids.only_count(columns):
            if _FEWEST_SHARED < len(rows) < len(columns) <= 1.5 * len(rows):
                raise ask(
                    f"The diagonal is empty, and no row is that of {listing(columns[len(rows) :])}.",
                    "bipartite=False if they are nodes that did not answer",
                    "bipartite=True if the columns are a second mode",
                )
            return values, rows, columns
    everyone = max(rows, columns, key=len)
    square = np.full((len(everyone), len(everyone)), np.nan)
    square[np.ix_(ids.locate(rows, everyone), ids.locate(columns, everyone))] = values
    if len(rows) > len(columns):
        lacking = listing(rows[~is_own.any(axis=1)], most=5)
        draft.warnings.append(f"No column is that of {lacking}, so the ties to them are missing.")
    elif not answers.are_unanswered(draft, columns[~is_own.any(axis=0)], "no row", coding):
        square[~is_own.any(axis=0)] = 0
    return square, everyone, everyone
