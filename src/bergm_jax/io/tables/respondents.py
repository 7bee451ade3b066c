"""Tables with a row for each respondent: the account of all their columns, and of rows that are blank."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from bergm_jax.io.choose import Unchosen, choose
from bergm_jax.io.request import Choice, Request
from bergm_jax.io.tables.grid import Grid
from bergm_jax.io.tables.values import frame_of
from bergm_jax.network import answers, cells, ids
from bergm_jax.network.account import Role
from bergm_jax.network.draft import Draft
from bergm_jax.network.ends import is_role

_ID_PLACES = 4  # the respondent may come after row numbers, a time stamp or a class
_EVERY_QUESTION = "all"


class Layout(NamedTuple):
    has_header: bool
    respondents: int  # the place of their column
    relations: dict[str, list[int]]  # the columns of each question; one alone holds several names to a cell
    is_sure: bool = True


def id_places(grid: Grid, first: int = 0) -> list[int]:
    """The columns that may hold the respondents. One without a name may only number the rows."""
    names = grid.row(0)
    places = (k for k in range(first, grid.width) if k < _ID_PLACES or grid.is_survey or is_role(names[k]))
    return sorted(places, key=lambda place: not names[place])


def chosen_columns(layout: Layout, choice: Choice) -> list[int]:
    questions = list(layout.relations.values())
    if choice == _EVERY_QUESTION and choice not in layout.relations:
        return [place for question in questions for place in question]
    try:
        return questions[choose(list(layout.relations), choice, noun="question")]
    except Unchosen as error:
        raise Unchosen(f"{error} For the ties of every one, pass network={_EVERY_QUESTION!r}.") from None


def add_respondents(
    draft: Draft, body: Grid, header: list[str], layout: Layout, chosen: list[int], request: Request
) -> Int[np.ndarray, " rows"]:
    """Columns of no question become attributes. Gives the node of each row."""
    names = [cells.unguarded(name) or f"column {place + 1}" for place, name in enumerate(header)]
    labels = cells.as_ids(body.texts[body.codes[:, layout.respondents]])
    if "row " + ids.spelling(labels[0]) in draft.nodes.index:
        labels = "row " + labels.astype(str)
    positions = pd.Index(ids.locate(labels, draft.nodes.index))
    taken = {layout.respondents}.union(*layout.relations.values())
    attributes = [
        k
        for k, name in enumerate(names)
        if header[k] and k not in taken and name not in (*draft.nodes, *names[:k])
    ]
    table = frame_of(body, attributes, names, request).set_axis(positions)[~positions.duplicated()]
    draft.nodes = draft.nodes.join(table.reindex(range(len(draft.nodes))).set_axis(draft.nodes.index))
    draft.account(Role.SET_ASIDE, names)
    draft.account(Role.ATTRIBUTES, [names[place] for place in attributes])
    draft.account(Role.CHOICES, [names[place] for place in chosen])
    draft.account(Role.RESPONDENTS, [names[layout.respondents]])
    # One who left out even what most others answered did not take part.
    is_filled = body.kinds[body.codes] > cells.Kind.GAP
    if (is_filled[:, attributes].mean(axis=0) > 0.5).any():
        is_blank = ~is_filled[:, [*attributes, *(taken - {layout.respondents})]].any(axis=1)
        answers.mark_unanswered(draft, labels[is_blank], "a blank row", request.coding)
    return positions[positions >= 0].to_numpy()
