"""A draft from cells that hold an adjacency or two-mode matrix."""

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, counted
from bergm_jax.io.request import Request, quoted
from bergm_jax.io.tables.grid import MAX_TITLE_ROWS, Grid, without_title
from bergm_jax.io.tables.values import as_numbers
from bergm_jax.network import answers, cells, ids, sociomatrix
from bergm_jax.network.account import Question, ask
from bergm_jax.network.cells import Kind
from bergm_jax.network.draft import Draft
from bergm_jax.network.matrix import matrix_draft

TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")


def grid_matrix_draft(grid: Grid, request: Request, nodes: pd.DataFrame | None) -> Draft:
    grid = without_title(grid, request, _rows_above_labels(grid))
    has_names = len(np.unique(grid.codes[1:, 0])) == len(grid) - 1
    if grid.has_short_header() and has_names and False not in (request.header, request.row_names):
        grid = grid.with_corner()
    header = _has_labels(grid.codes, grid, request) if request.header is None else request.header
    row_names = _has_labels(grid.codes.T, grid, request) if request.row_names is None else request.row_names
    request.notes.append(
        f"It has {'a' if header else 'no'} header and {'' if row_names else 'no '}row names."
    )
    body = grid.below(int(header)).with_columns(slice(int(row_names), None))
    if 0 in body.codes.shape:
        raise BergmError("The matrix has labels but no cells. Check header= and row_names=.")
    rows = _labels(grid, grid.codes[int(header) :, 0], "row", request) if row_names else None
    columns = _labels(grid, grid.codes[0, int(row_names) :], "column", request) if header else None
    is_square = len(body) == body.width and request.bipartite is not True
    is_own = sociomatrix.own_cells(body.codes.shape, rows, columns) & (request.bipartite is not True)
    values = _values(body.with_gaps(answers.is_unanswered), is_own, request)
    if not is_square and request.bipartite is None and not (header and row_names):
        _warn_of_two_modes(body, values, bool(row_names), request)
    matrix = pd.DataFrame(values, index=rows, columns=columns, copy=False)
    return matrix_draft(matrix, request.coding, request.bipartite, nodes, first_id=1)


def _rows_above_labels(grid: Grid) -> int:
    """Rows of words above a fuller row of words, such as names of groups above the header."""
    words = (grid.kinds[grid.codes[: MAX_TITLE_ROWS + 1, 1:]] == Kind.WORD).sum(axis=1)
    place = int(words.argmax()) if grid.width > 1 else 0
    return place if words[place] == grid.width - 1 > 1 and (words[:place] > 0).all() else 0


def _has_labels(codes: np.ndarray, grid: Grid, request: Request) -> bool:
    """Whether the first row of `codes`, which may be transposed, holds labels."""
    line, across = codes[0, 1:], codes[1:, 0]
    corner, kinds, core = grid.kinds[codes[0, 0]], grid.kinds[line], grid.kinds[codes[1:, 1:]]
    if len(line) == 0:
        return bool(corner == Kind.WORD)
    is_distinct = len(np.unique(line)) == len(line) and line.all()
    n_words = (kinds == Kind.WORD).sum()
    if n_words:
        return bool(2 * n_words > len(line) or (is_distinct and (corner != Kind.BINARY)))
    if not is_distinct:
        return False
    counts = len(line) > 1 and ids.only_count(cells.as_ids(grid.texts[line]))
    is_binary, core_is_binary = (kinds <= Kind.BINARY).all(), (core <= Kind.BINARY).all()
    is_mirrored = set(line) == set(across)
    if corner in (Kind.BINARY, Kind.NUMBER):
        if len(codes) == codes.shape[1]:
            return bool(counts and is_mirrored and core_is_binary and not is_binary)
        labels = cells.as_ids(grid.texts[codes[0]])
        is_surplus = len(codes) == codes.shape[1] + 1
        return labels.is_unique and not is_binary and (is_surplus or core_is_binary or ids.only_count(labels))
    has_hollow_diagonal = len(line) == len(across) and (core.diagonal() == corner).all()
    if has_hollow_diagonal and is_binary:
        return False
    if has_hollow_diagonal and not (counts or core_is_binary):
        raise ask(
            "The first row and column of the matrix may be labels or values.",
            "header=True and row_names=True",
            "header=False and row_names=False",
        )
    if corner == Kind.WORD and (grid.kinds[across] == Kind.WORD).all():
        return bool(not is_binary and (core_is_binary or (counts and len(line) > 2)))
    return bool(is_mirrored or corner != Kind.GAP or not is_binary)


def _labels(grid: Grid, codes: np.ndarray, side: str, request: Request) -> pd.Index:
    if not codes.all():
        raise BergmError(
            f"The matrix has no label for its {side} {int(codes.argmin()) + 1}. Label every {side}, and "
            "remove notes and totals around the matrix."
        )
    last = grid.texts[codes[-1]]
    if last.lower() in TOTALS:
        request.warnings.append(f"The last {side}, {last!r}, became a node. Remove it if it is a summary.")
    return cells.as_ids(grid.texts[codes])


def _values(body: Grid, is_own: sociomatrix.Mask, request: Request) -> sociomatrix.Cells:
    kinds = body.kinds[body.codes]
    is_word = kinds == Kind.WORD
    is_empty = (kinds == Kind.EMPTY) & ~is_own
    if is_word[is_own].all():  # people put anything on the diagonal
        is_word &= ~is_own
    if is_word.any():
        row, column = np.argwhere(is_word)[0]
        raise Question(
            f"Row {body.numbers[row]} of the matrix has {quoted(body.texts[body.codes[row, column]])}, which "
            "is no number. Mend it, or pass it in missing= if it marks a missing tie. If the answers are "
            "words, list those that are a tie in tie=."
        )
    used = np.flatnonzero(np.bincount(body.codes.ravel()))
    value_of = np.zeros(len(body.texts))
    value_of[used] = as_numbers(body, used, "The matrix", request)
    values = value_of[body.codes]
    gaps = [
        code
        for code in np.unique(body.codes[(kinds == Kind.GAP) & ~is_own])
        if body.texts[code] not in request.coding.codes and cells.DECLARED not in body.texts[code]
    ]
    # Programs write NA for an empty cell, and a table must read alike whichever wrote it.
    is_gap = np.isin(body.codes, gaps) & ~is_own
    if not is_empty.any() and sociomatrix.are_ticks(values, is_gap, is_own):
        is_empty = is_gap
        gaps = []
    if is_empty.any() and not sociomatrix.is_triangle(is_empty):
        _settle_empty_cells(body, values, is_empty, is_own, request)
    for mark in body.texts[gaps]:
        told = request.notes if mark.lower() in ("na", "nan", "n/a") else request.warnings
        told.append(f"Cells of {mark!r} are missing ties. If they mean no tie, replace them with 0.")
    return values


def _settle_empty_cells(
    body: Grid, values: np.ndarray, is_empty: np.ndarray, is_own: np.ndarray, request: Request
) -> None:
    has_zeros = (values[~is_own] == 0).any()
    is_short = (body.lengths < body.lengths.max()) & is_empty.any(axis=1)
    if is_short.any() and (has_zeros or body.delimiter == " "):
        raise BergmError(
            f"The rows of the matrix differ in length: row {body.numbers[is_short.argmax()]} has "
            f"{counted(body.lengths[is_short.argmax()], 'cell')} and row "
            f"{body.numbers[body.lengths.argmax()]} has {body.lengths.max():,}. Make them equal."
        )
    if "" in request.coding.codes:
        return
    if has_zeros or sociomatrix.are_unanswered_rows(values, is_empty, is_own):
        n_empty = counted(is_empty.sum(), "empty cell")
        request.warnings.append(f"The matrix has {n_empty}, read as missing ties. For no tie, fill in 0.")
    else:
        values[is_empty] = 0
        request.warnings.append(sociomatrix.no_tie_warning(is_empty.sum()))


def _warn_of_two_modes(body: Grid, values: np.ndarray, has_row_names: bool, request: Request) -> None:
    """Without labels, a square matrix that lost a row looks just like a two-mode one."""
    shape = f"{counted(len(body), 'row')} and {counted(body.width, 'column')}"
    lost_rows = not has_row_names and len(body) < body.width <= len(body) + body.n_bare_rows
    if lost_rows or not body.codes.all():
        raise BergmError(
            f"The matrix has {shape}, but empty rows or columns may be nodes too. Fill its empty cells with "
            "0 or NA, or pass bipartite=True if it is two-mode."
        )
    is_hollow = min(values.shape) > 3 and not np.nan_to_num(values.diagonal()).any()
    if is_hollow or (min(values.shape) > 5 and abs(len(body) - body.width) == 1):
        request.warnings.append(
            f"The matrix has {shape}, so it was read as two-mode, but it looks like a square one that lost "
            "or gained some. Pass bipartite=True if it is two-mode."
        )
