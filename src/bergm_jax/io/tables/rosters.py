"""Rosters: a row for each respondent, and a column such as `Friends [Ann]` or `Q3_1` for each of them."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bergm_jax.io.choose import choose
from bergm_jax.io.request import Request
from bergm_jax.io.tables.grid import Grid
from bergm_jax.network import answers, cells, ids
from bergm_jax.network.cells import Kind

_ID_PLACES = 4  # the respondent may come after row numbers, a time stamp or a class
_FEWEST_NODES = 3


class Roster(NamedTuple):
    matrix: Grid  # of one question, with the ids across and down
    respondents: int  # the place of their column
    others: list[int]  # the columns of no question


def find_roster(grid: Grid, request: Request) -> Roster | None:
    """None for any other table, and for a matrix that has nothing but its labels around it."""
    is_refused = False in (request.header, request.row_names) or request.bipartite is True or request.ends
    if is_refused or request.format not in (None, "matrix") or not _FEWEST_NODES < len(grid) <= grid.width:
        return None
    header = grid.row(0)
    for place in sorted(range(_ID_PLACES), key=lambda place: not header[place]):
        labels = list(grid.texts[grid.codes[1:, place]])
        if len(set(labels) - {""}) < len(labels) or not (questions := _questions(grid, place, labels)):
            continue
        # Beside R's row numbers, the names of the columns are the ids.
        is_numbered = not header[place] and ids.only_count(cells.as_ids(labels))
        if grid.width == len(grid) and ("" in questions or is_numbered):
            return None
        stems = list(questions)
        columns = questions[stems[choose(stems, request.network, noun="question")]]
        matrix = grid.with_columns([place, *columns])
        matrix.codes[0, 1:], matrix.codes[0, 0] = matrix.codes[1:, 0], 0
        taken = {place, *(column for each in questions.values() for column in each)}
        request.notes.append(f"Each respondent has a column, such as {header[columns[0]]!r}.")
        others = [other for other in range(grid.width) if other not in taken]
        return Roster(dataclasses.replace(matrix, lengths=np.full(len(grid), len(grid))), place, others)
    return None


def _questions(grid: Grid, respondents: int, labels: list[str]) -> dict[str, list[int]]:
    """For each wording that the header has with every label and with nothing else, those columns."""
    place_of = {name: place for place, name in enumerate(grid.row(0)) if place != respondents}
    longest, found = max(labels, key=len), {}
    for name in place_of:
        before, label, after = name.rpartition(longest)
        columns = [place_of.get(before + each + after, -1) for each in labels] if label else [-1]
        if min(columns) < 0 or not _is_hollow(grid, columns, labels):
            continue
        rest = list(place_of.keys() - {before + each + after for each in labels})
        if before + after:
            rest = [name[len(before) :] for name in rest if name.startswith(before) and name.endswith(after)]
        # One more such column is a node without a row, or one of a second mode.
        if not any(name[:1].isdigit() or before + after for name in rest):
            found[(before + after).strip(" _.:-[]()")] = columns
    return found


def _is_hollow(grid: Grid, columns: list[int], labels: list[str]) -> bool:
    """Whether nobody rates themselves, or all alike: in a nomination list, those cells hold ids."""
    own = np.unique(grid.codes[np.arange(1, len(grid)), columns])
    rated = [text for text in grid.texts[own[grid.kinds[own] > Kind.GAP]] if not answers.blank(text)]
    return len(rated) < 2 and not set(rated) & set(labels) - {"0", "1"}
