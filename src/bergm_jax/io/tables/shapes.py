"""Tell which shape a table has: a list of ties, a matrix or a nomination list."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing
from bergm_jax.io.choose import Unchosen
from bergm_jax.io.recognise import FORMATS
from bergm_jax.io.request import Request
from bergm_jax.io.tables.edges import edges_draft, is_plain_header
from bergm_jax.io.tables.grid import SAMPLE_ROWS, Grid, overlap, without_title
from bergm_jax.io.tables.matrix import grid_matrix_draft
from bergm_jax.io.tables.nominations import Layout, find_layout, nominations_draft
from bergm_jax.io.tables.qualtrics import require_ends, survey_table
from bergm_jax.io.tables.respondents import add_respondents
from bergm_jax.io.tables.rosters import find_roster
from bergm_jax.io.tables.sizes import without_sizes
from bergm_jax.network import answers, cells, ids
from bergm_jax.network.account import ask
from bergm_jax.network.cells import Kind
from bergm_jax.network.draft import Draft
from bergm_jax.network.ends import is_role

_USUAL_LIST_WIDTH = 4  # row numbers, two ends and a weight
_WIDEST_SQUARE_LIST = 5  # a longer list is hardly as wide as it is long
_MOSTLY_BINARY = 0.6  # of the cells: a list of ties with one yes/no column beside its ends has a half


def table_draft(grid: Grid, request: Request, nodes: pd.DataFrame | None) -> Draft:
    grid = survey_table(grid, request).with_gaps(request.coding.codes.__contains__)
    if not grid.has_header:
        grid = without_title(grid, request, _rows_above_header(grid, request))
    above = grid
    grid, all_ids = without_sizes(grid, request)
    if grid is not above:
        request = request.but(header=False)
    elif grid.has_header and request.header is None:
        request = request.but(header=True)
    whole = grid.with_corner() if grid.has_short_header() else grid
    if roster := find_roster(whole, request, nodes):
        draft = _sociomatrix_draft(roster.matrix, request.but(header=True, row_names=True), nodes)
        add_respondents(draft, whole.below(1), whole.row(0), roster.layout, roster.chosen, request)
        return draft
    # R's write.table leaves out the cell above its row names.
    is_r_table = grid.is_from_r() and request.header is not False
    aligned = grid.with_corner() if is_r_table and answers.numbered_columns(grid.row(0)[:-1]) else grid
    nominations = _nominations(aligned, request, nodes)
    if nominations is None:
        require_ends(grid, request)
        if request.network not in (None, 1, "1"):
            raise BergmError(
                f"The file is one table, so network={request.network!r} picks nothing. Leave it out. To pick "
                "the column of a relation, use weight=."
            )
    with _with_word_on_direction(request):
        shape = "nominations" if nominations else request.format or _layout(grid, request)
        if nominations and not nominations.is_sure:
            raise _ambiguous(grid, "edges", "nominations")
        request.notes.append(f"The table is {FORMATS[shape]}.")
        if nominations:
            return nominations_draft(aligned, nominations, request, nodes)
        if shape == "edges":
            return edges_draft(grid, request, nodes, all_ids if nodes is None else None)
    return (_sociomatrix_draft if _names_nodes_twice(grid) else grid_matrix_draft)(grid, request, nodes)


def _sociomatrix_draft(grid: Grid, request: Request, nodes: pd.DataFrame | None) -> Draft:
    """A matrix with the same names across and down may hold yes and no, ticks, or the words in tie=."""
    words = {text.casefold() for text in map(str, request.coding.tie_codes) if cells.number(text) is None}
    body = grid.codes[1:, 1:]
    is_own = grid.codes[1:, :1] == grid.codes[0, 1:]
    used = np.unique(body[~is_own & (grid.kinds[body] > Kind.GAP)])
    said = list(grid.texts[used])
    if absent := sorted(words - {text.casefold() for text in said}):
        raise BergmError(f"tie= gives {listing(absent)}, but the matrix holds {listing(said)}.")
    values = answers.meanings(said, request.coding)
    is_in_words = words or all(cells.number(text) is None for text in said)
    if is_in_words and set(values) & {0, 1} and None not in values:
        spelt = grid.texts.copy()
        rows = grid.texts[grid.codes]
        spelt[used] = [ids.spelling(value) if value in (0, 1) else cells.NO_ANSWER for value in values]
        rows[1:, 1:] = np.where(is_own, "", spelt[body])
        grid = grid.with_texts(rows)
    return grid_matrix_draft(grid, request.coded(tie=1) if words else request, nodes)


@contextlib.contextmanager
def _with_word_on_direction(request: Request) -> Iterator[None]:
    """So that one error teaches every argument that a list needs."""
    try:
        yield
    except Unchosen:
        raise
    except BergmError as error:
        if request.directed is not None or request.bipartite:
            raise
        raise type(error)(f"{error} A list of one mode also needs directed=True or directed=False.") from None


def _nominations(grid: Grid, request: Request, nodes: pd.DataFrame | None) -> Layout | None:
    coding = request.coding
    has_values = coding.picks_ties or isinstance(coding.weight, str)
    if request.format == "nominations" and has_values:
        raise BergmError(
            "A nomination list has no values of ties. Leave out threshold=, tie= and weight=. Pick one of "
            "its questions with network=."
        )
    if request.format != "nominations" and (request.format or has_values or _names_nodes_twice(grid)):
        return None
    found = find_layout(grid, request, nodes)
    return None if found and not found.is_sure and coding.weight is False else found


def _ambiguous(grid: Grid, *shapes: str) -> BergmError:
    signs = {
        "edges": "if each row is one tie (with ends= unless its ends come first)",
        "matrix": "if each row and each column is a node",
        "nominations": "if each row is a node and those it named",
    }
    return ask(
        f"The table of {len(grid):,} rows and {grid.width:,} columns may be "
        f"{' or '.join(FORMATS[shape] for shape in shapes)}.",
        *(f"format={shape!r} {signs[shape]}" for shape in shapes),
    )


def _rows_above_header(grid: Grid, request: Request) -> int | None:
    if request.header is False or request.format == "matrix":
        return None
    place = grid.find_row(lambda row: is_plain_header(row, request))
    if place is None:
        return 1 if len(grid) > 3 and _names_choices(grid, 1) and not _names_choices(grid, 0) else None
    is_full = (grid.codes[:place] != 0).sum(axis=1) >= np.count_nonzero(grid.codes[place])
    if is_full.any() and grid.numbers[place] == grid.numbers[place - 1] + 1:
        request.warnings.append(f"{grid.line(place)} is the header, so the rows above it hold no ties.")
    return place


def _names_choices(grid: Grid, place: int) -> bool:
    """Whether a row is the header of a nomination list, which may have a row of group titles above it."""
    is_words = (grid.kinds[grid.codes[place]] == Kind.WORD).all()
    if not is_words or not any(
        0 not in group for group in answers.numbered_columns(grid.row(place)).values()
    ):
        return False
    return not overlap(grid.codes[: place + 1], grid.codes[place + 1 :])


def _layout(grid: Grid, request: Request) -> str:
    if request.ends or isinstance(request.coding.weight, str):
        return "edges"
    if _names_nodes_twice(grid):
        return "matrix"
    if is_plain_header(grid.row(0), request) and not _is_wide_and_binary(grid):
        return "edges"
    kinds = grid.kinds[grid.codes[:SAMPLE_ROWS]]
    is_headed = grid.width > 3 or all(is_role(name.removesuffix("s")) for name in grid.row(0))
    if len(grid) == 1 and is_headed and request.header is not False and (kinds == Kind.WORD).all():
        raise BergmError(
            f"{grid.line(0)} looks like a header, and no rows follow it. Export the network again, or pass "
            "header=False if it is the only tie."
        )
    layout = _layout_of_narrow(kinds) if grid.width <= 2 or len(grid) == 1 else _layout_of_wide(grid, kinds)
    if layout is None:
        raise _ambiguous(grid, "edges", "matrix", "nominations")
    return layout


def _names_nodes_twice(grid: Grid) -> bool:
    """Whether the first row and the first column hold the same labels."""
    top, side = grid.codes[0, 1:], grid.codes[1:, 0]
    is_corner = grid.kinds[grid.codes[0, 0]] not in (Kind.BINARY, Kind.NUMBER)
    if not is_corner or len(top) != len(side) or len(top) < 2:
        return False
    if len(set(top)) < len(top) or set(top) != set(side):
        return False
    core = grid.codes[1:, 1:]
    is_word = grid.kinds[core] == Kind.WORD
    np.fill_diagonal(is_word, False)
    # A nomination list has the nodes within it too.
    return not np.isin(core[is_word], grid.codes[:, 0]).any()


def _is_wide_and_binary(grid: Grid) -> bool:
    return (
        grid.width > _USUAL_LIST_WIDTH
        and len(grid) > 2
        and (grid.kinds[grid.codes[1:SAMPLE_ROWS, 1:]] <= Kind.BINARY).all()
    )


def _layout_of_narrow(kinds: np.ndarray) -> str | None:
    body = kinds[1:] if (kinds[0] == Kind.WORD).any() else kinds
    if len(body) < 2 or (body > Kind.BINARY).any():
        return None if kinds.shape[1] > 2 and (kinds <= Kind.BINARY).all() else "edges"
    return "matrix"


def _is_mostly_words(kinds: np.ndarray) -> bool:
    return bool(2 * (kinds == Kind.WORD).sum() >= len(kinds))


def _layout_of_wide(grid: Grid, kinds: np.ndarray) -> str | None:
    """Judged without the first row and column, which may be labels."""
    core, side = kinds[1:, 1:], kinds[1:, 0]
    has_header = kinds[0, 0] == Kind.EMPTY or (kinds[0, 1:] == Kind.WORD).any()
    if (core == Kind.WORD).any():
        is_mostly_binary = (core == Kind.BINARY).mean() > _MOSTLY_BINARY and not _is_mostly_words(core[:, 0])
        return "matrix" if is_mostly_binary and (core[:, 0] != Kind.NUMBER).all() else "edges"
    may_be_row_names = len(np.unique(grid.codes[1:, 0])) == len(grid) - 1
    if (core <= Kind.BINARY).all():
        if kinds[0, 0] == Kind.EMPTY:
            return "matrix"
        is_star = grid.width == 3 and (side == Kind.NUMBER).any() and not has_header
        if is_star or not (may_be_row_names or (side <= Kind.BINARY).all() or grid.width > _USUAL_LIST_WIDTH):
            return None
        return "matrix"
    n_zeros = np.isin(grid.codes[1:SAMPLE_ROWS, 1:], np.flatnonzero(grid.texts == "0")).sum()
    if len(grid) - has_header == grid.width or len(grid) == grid.width:
        square = grid.codes[-grid.width :]
        diagonal = {cells.number(text) or 0 for text in grid.texts[square.diagonal()[1:]]}
        if diagonal == {0} or grid.width > _WIDEST_SQUARE_LIST:
            return "matrix"
        if grid.width == len(grid) - has_header:
            return None
    if grid.width > _USUAL_LIST_WIDTH:
        is_sparse = 4 * n_zeros >= core.size and 4 * (core[:, 0] <= Kind.BINARY).sum() > len(core)
        is_labelled = may_be_row_names and kinds[0, 0] == Kind.EMPTY and (side == Kind.WORD).all()
        return "matrix" if (is_sparse and (may_be_row_names or not has_header)) or is_labelled else None
    counts_rows = may_be_row_names and ids.only_count(cells.as_ids(grid.texts[grid.codes[1:, 0]]))
    is_labelled = may_be_row_names and not counts_rows and (kinds[0, 0] == Kind.EMPTY or Kind.WORD in side)
    n_pairs = len(np.unique(grid.codes[1:SAMPLE_ROWS, :2], axis=0))
    is_repetitive = 3 * n_zeros >= core.size and n_pairs < len(core)
    return None if is_labelled or is_repetitive else "edges"
