"""Rosters: a row for each respondent, and a column such as `Friends [Ann]` or `Q3_1` for each node."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bergm_jax.errors import listing
from bergm_jax.io.choose import choose
from bergm_jax.io.request import Request
from bergm_jax.io.tables.grid import Grid
from bergm_jax.io.tables.respondents import Layout, id_places
from bergm_jax.network import answers, cells, ids
from bergm_jax.network.account import ask
from bergm_jax.network.cells import Kind
from bergm_jax.network.ends import is_affiliation

Nodes = dict[int, str]  # by the places of their columns
_FEWEST_NODES = 3
_OF_SEX = re.compile("sex|gender|female|male|girl|boy", re.IGNORECASE)


class Roster(NamedTuple):
    matrix: Grid  # of one question, with the ids across and down
    layout: Layout
    chosen: list[int]  # the columns of that question


def find_roster(grid: Grid, request: Request, nodes: pd.DataFrame | None) -> Roster | None:
    """None for any other table, and for a matrix that has nothing but its labels around it."""
    is_refused = False in (request.header, request.row_names) or request.bipartite is True or request.ends
    if (
        is_refused
        or request.format not in (None, "matrix")
        or not _FEWEST_NODES < len(grid) <= 2 * grid.width
    ):
        return None
    for place in id_places(grid):
        if not (questions := _questions(grid, place, request, nodes)):
            continue
        # Beside R's row numbers, the names of the columns are the ids.
        is_numbered = not grid.codes[0, place] and ids.only_count(
            cells.as_ids(grid.texts[grid.codes[1:, place]])
        )
        if grid.width == len(grid) and (len(questions.get("", ())) == grid.width - 1 or is_numbered):
            return None
        columns = list(questions.values())[choose(list(questions), request.network, noun="question")]
        rows = grid.texts[grid.codes[:, [place, *columns]]]
        rows[0] = "", *columns.values()
        spelt = {label.casefold(): label for label in columns.values()}
        rows[1:, 0] = [
            label if label in rows[0] else spelt.get(label.casefold(), label) for label in rows[1:, 0]
        ]
        matrix = grid.with_texts(rows).but(lengths=np.full(len(grid), len(columns) + 1))
        return Roster(
            matrix, Layout(True, place, {stem: list(of) for stem, of in questions.items()}), list(columns)
        )
    return None


def _questions(
    grid: Grid, respondents: int, request: Request, nodes: pd.DataFrame | None
) -> dict[str, Nodes]:
    """For each wording that the header has around the respondents' ids, the node of each of its columns."""
    header = grid.row(0)
    labels = grid.values(respondents)
    labels = {label.casefold() for label in labels & set(grid.texts[grid.codes[1:, respondents]])}
    if 2 * len(labels) <= len(grid):
        return {}
    probes = sorted(labels, key=lambda label: (-len(label), label))[:3]
    found = (re.fullmatch(f"(.*){re.escape(p)}(.*)", name, re.IGNORECASE) for name in header for p in probes)
    are_numbers = all(map(str.isdigit, labels))
    questions = {}
    for before, after in dict.fromkeys(each.groups() for each in found if each):
        inner = {
            place: name.removeprefix(before).removesuffix(after)
            for place, name in enumerate(header)
            if place != respondents and name.startswith(before) and name.endswith(after)
        }
        known = {place: label for place, label in inner.items() if label.casefold() in labels}
        # Some may have typed their names amiss. Numbers are too easily there by chance.
        is_matched = len(known) >= len(labels) if are_numbers else 2 * len(known) > len(labels) + 1
        if not is_matched or not _is_hollow(grid, respondents, known):
            continue
        stem = (before + after).strip(" _.:-[]()")
        rowless = {place: label for place, label in inner.items() if place not in known and label}
        if are_numbers:
            rowless = {place: label for place, label in rowless.items() if label.isdigit()}
            is_bare = not stem and len(known) + len(rowless) == grid.width - 1  # a matrix, like any other
            if rowless and (is_bare or not _is_one_mode(stem, known, rowless, request)):
                continue
        elif not before + after:
            rowless = _nodes_among(grid, known, rowless, request, nodes)
        questions[stem] = dict(sorted((known | rowless).items()))
    return questions


def _is_hollow(grid: Grid, respondents: int, columns: Nodes) -> bool:
    """Whether nobody rates themselves, or all alike: in a nomination list, those cells hold ids."""
    labels = grid.texts[grid.codes[1:, respondents]]
    answered = grid.codes[1:, list(columns)]
    own = np.unique(answered[labels[:, None] == np.array(list(columns.values()), object)])
    rated = [text for text in grid.texts[own[grid.kinds[own] > Kind.GAP]] if not answers.blank(text)]
    named = {*rated, *(text for text in grid.texts[np.unique(answered)] if not text.isdigit())}
    return len(rated) < 2 and not named & set(labels) - {"0", "1", "", "x"}


def _is_one_mode(stem: str, known: Nodes, rowless: Nodes, request: Request) -> bool:
    """Whether numbered columns beyond the respondents are nodes without a row, or a second mode."""
    if request.bipartite is False or answers.NO_RESPONSE in request.coding.codes:
        return True
    if stem.lower() in ("v", "x") or is_affiliation(stem) or len(rowless) > len(known):
        return False
    if min(rowless) < max(known):
        return True
    raise ask(
        f"The numbered columns go on to {listing(rowless.values(), most=3)}, who have no row.",
        "bipartite=False if they are nodes that did not answer",
        "bipartite=True if the columns are a second mode",
    )


def _nodes_among(
    grid: Grid, known: Nodes, others: Nodes, request: Request, nodes: pd.DataFrame | None
) -> Nodes:
    """Which of a roster's other columns are nodes without a row. The rest are attributes."""
    answered = grid.codes[1:, list(known)]
    is_alike = np.isin(grid.codes[1:], [0, *np.unique(answered)]).mean(axis=0) > 0.75
    is_lower = any(label.islower() for label in known.values())
    patterns = {cells.id_pattern(label) for label in known.values()}
    found = {place: label for place, label in others.items() if min(known) < place < max(known)}
    doubtful = {}
    for step, place in ((-1, min(known) - 1), (1, max(known) + 1)):
        while (label := others.get(place)) and is_alike[place]:
            if nodes is not None:
                is_node = ids.locate(pd.Index([label]), nodes.index)[0] >= 0
            else:
                is_node = cells.id_pattern(label) in patterns and (is_lower or not label.islower())
            if not is_node or _OF_SEX.fullmatch(label):
                break
            doubtful[place], place = label, place + step
    is_settled = nodes is not None or not grid.codes[0, 0] or answers.NO_RESPONSE in request.coding.codes
    if doubtful and not is_settled:
        raise ask(
            f"No row is that of {listing(doubtful.values())}, which may be an attribute or a node that did "
            "not answer.",
            f"missing={answers.NO_RESPONSE!r} if it is a node",
            "nodes= with a table of the nodes if it is not",
        )
    return found | doubtful
