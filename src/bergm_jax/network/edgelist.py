"""A draft from a list of ties: which columns hold the ends, and which nodes those name."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing
from bergm_jax.network import answers, cells, ids
from bergm_jax.network.account import Role
from bergm_jax.network.answers import Ends, find_blanks, numbered_columns
from bergm_jax.network.draft import Coding, Draft, Pairs
from bergm_jax.network.ends import find_ends, named_ends
from bergm_jax.network.tie_values import apply_values

_LEAST_DISTINCT = 0.8  # of the rows of a list: a few loops and repeats are usual


def looks_like_ties(rows: np.ndarray) -> bool:
    """Whether two or three columns of numbers start with pairs of ids, which a matrix's cells hardly do."""
    if rows.shape[1] not in (2, 3) or rows.dtype.kind not in "iuf" or not np.isfinite(rows[:, :2]).all():
        return False
    ends = rows[:, :2]
    are_ids = (ends % 1 == 0).all() and ends.min() >= 0 and len(np.unique(ends)) > 2
    n_sound = len(np.unique(ends[ends[:, 0] != ends[:, 1]], axis=0))
    return bool(are_ids and n_sound >= _LEAST_DISTINCT * len(ends))


def edge_table(edges: object) -> pd.DataFrame:
    if isinstance(edges, pd.DataFrame):
        table = edges
    elif isinstance(edges, str | bytes | dict) or not hasattr(edges, "__iter__"):
        raise BergmError(
            f"edges must be a DataFrame or pairs of node ids, not a {type(edges).__name__}. "
            "For a file use read_network."
        )
    elif hasattr(edges, "shape") and len(edges.shape) == 2:
        table = pd.DataFrame(np.asarray(edges))
    else:
        rows = list(edges)
        for row in rows:
            if isinstance(row, str | bytes | dict) or not hasattr(row, "__len__"):
                raise BergmError(f"edges must be pairs of node ids, but it holds {row!r}.")
        table = pd.DataFrame([tuple(row) for row in rows])
    if len(table) == 0 and table.shape[1] < 2:
        return pd.DataFrame(np.empty((0, 2), dtype=np.int64))
    if table.shape[1] < 2 or (not isinstance(edges, pd.DataFrame) and table.shape[1] > 3):
        raise BergmError(
            f"edges must have a row for each tie and a column for each end, but its shape is {table.shape}. "
            "For an adjacency matrix use Network(matrix)."
        )
    return table


def list_draft(
    table: pd.DataFrame,
    coding: Coding,
    bipartite: str | bool | None,
    nodes: pd.DataFrame | None,
    stated: Sequence[str | int] | None = None,
) -> Draft:
    def values(place: int) -> set[str]:
        return set(table.iloc[:, place].dropna().map(ids.spelling))

    names = [name if isinstance(name, str) else f"column {place + 1}" for place, name in enumerate(table)]
    two_mode = bipartite is True
    choices = [] if stated else _choice_columns(table, names, coding, two_mode)
    first, *seconds = [0, *choices] if choices else find_ends(names, values, stated, bipartite)
    columns = [table.iloc[:, first]] * len(seconds) + [table.iloc[:, place] for place in seconds]
    try:
        codes, labels = pd.factorize(pd.concat(columns, ignore_index=True))
    except TypeError:
        raise BergmError("The ends of ties must be node ids, such as numbers or names.") from None
    pairs = codes.reshape(2, -1).T
    if (lacks_end := (pairs[:, :1] if choices else pairs) < 0).any():
        raise BergmError(
            f"Tie {int(lacks_end.any(axis=1).argmax()) % len(table) + 1} of the edge list lacks one end. "
            "Fill it in or remove it; a node without ties belongs in the node table."
        )
    others = [place for place in range(len(names)) if place not in (first, *seconds)]
    extras = table.iloc[:, others].set_axis([names[place] for place in others], axis=1)
    texts = [*map(ids.spelling, labels.tolist()), ""]
    listed = None if nodes is None else nodes.index
    ends = find_blanks(pairs % len(texts), texts, coding_of_ends(coding, extras), listed, bool(choices))
    is_node = np.bincount(ends.pairs.ravel() + 1, minlength=len(texts))[1 : len(texts)] > 0
    ends = ends._replace(pairs=np.append(np.cumsum(is_node) - 1, -1)[ends.pairs])
    if not choices:
        draft = pairs_draft(ends, labels[is_node], extras, coding, two_mode)
        draft.account(Role.SOURCES, [names[first]])
        draft.account(Role.TARGETS, [names[seconds[0]]])
        return draft
    draft = pairs_draft(ends, labels[is_node], pd.DataFrame(index=range(len(pairs))), coding, two_mode)
    draft.account(Role.RESPONDENTS, names[:1])
    draft.account(Role.CHOICES, [names[place] for place in choices])
    draft.account(Role.SET_ASIDE, extras)
    if others:
        draft.warnings.append(f"The columns {listing(extras)} were set aside. Attributes belong in nodes=.")
    is_blank = table.iloc[:, 1:].isna().all(axis=1) & bool(others)
    respondents = ids.as_index(table.iloc[:, 0])
    answers.mark_unanswered(draft, respondents[is_blank], "a blank row", coding)
    if not two_mode:
        answers.mark_unanswered(draft, draft.nodes.index.difference(respondents), "no row", coding, False)
    return draft


def _choice_columns(table: pd.DataFrame, names: list[str], coding: Coding, two_mode: bool) -> list[int]:
    """The numbered columns of a nomination list, which has the respondents' ids first."""
    if named_ends(names) or coding.picks_ties or coding.weight is not None:
        return []
    groups = []
    for stem, places in numbered_columns([str(name) for name in table]).items():
        if places[0] == 0:
            return []  # the two ends, such as firm1 and firm2
        respondents = table.iloc[:, 0].map(ids.spelling)
        named = pd.Series(table.iloc[:, places].to_numpy(object).ravel()).dropna().map(ids.spelling)
        if places[0] == 1 and named.isin(["0", "1"]).all() and len(table) > 2:
            raise BergmError(
                "The table looks like a matrix with ids in its first column. Use Network(matrix)."
            )
        are_known = respondents.is_unique and named.isin(respondents).mean() > 0.5
        is_full_pair = len(named) == 2 * len(table) == len(places) * len(table)
        if is_full_pair and not (two_mode or answers.OF_CHOICES.search(stem)):
            are_known = are_known and not ids.only_count(ids.as_index(respondents))
            if not are_known:
                continue  # the two ends, after the id of their pair
        if places[0] == 1 or are_known:
            groups.append(places)
    if len(groups) > 1 or (groups and groups[0][0] > 1):
        raise BergmError(
            "The table looks like a nomination list with other columns besides. Pass its first column with "
            f"one set of choices, as from {listing(names[places[0]] for places in groups)}. If each row is "
            "one tie, pass weight=False."
        )
    return groups[0] if groups else []


def coding_of_ends(coding: Coding, extras: pd.DataFrame) -> Coding:
    """Where ties have values, the numbers in missing= are codes of those, and say nothing of ids."""
    if extras.shape[1] == 0 or not coding.codes:
        return coding
    words = [code for code in coding.codes if isinstance(code, str) and cells.number(code) is None]
    return dataclasses.replace(coding, missing=words)


def pairs_draft(ends: Ends, labels: pd.Index, extras: pd.DataFrame, coding: Coding, two_mode: bool) -> Draft:
    """From places among distinct labels, all of which become nodes, sorted by id.

    With `two_mode`, the first end of each tie is of mode 1.
    """
    ids.require_node_count(len(labels))
    pairs = ends.pairs
    labels = ids.as_index(labels)
    if labels.dtype == object:  # 7 in one column and "7" in the other are one node
        merged, _ = pd.factorize(labels.map(ids.spelling))
        pairs = _moved(pairs, merged)
        labels = ids.as_index(labels[np.unique(merged, return_index=True)[1]])
    order = _sorting(labels)
    pairs = _moved(pairs, np.argsort(order))
    labels = labels[order]
    if two_mode:
        pairs, labels, n_first = _by_mode(pairs, labels, ends.notes)
    is_tie = (pairs >= 0).all(axis=1)
    ties = pairs if is_tie.all() else pairs[is_tie]
    draft = Draft(
        pd.DataFrame(index=labels), ties, ties[:0], "list", notes=ends.notes, warnings=ends.warnings
    )
    draft.unanswered = np.unique(pairs[ends.is_unanswered, 0]).tolist()
    if two_mode:
        draft.set_modes(np.arange(len(labels)) >= n_first)
    if extras.shape[1] == 0 and (not is_tie.all() or answers.NO_RESPONSE in coding.codes):
        coding = dataclasses.replace(coding, missing=None)  # those codes stood among the ends
    apply_values(draft, extras if is_tie.all() else extras[is_tie], coding)
    return draft


def _moved(pairs: Pairs, places: np.ndarray) -> Pairs:
    """A blank end, which is -1, stays so."""
    return np.append(places, -1)[pairs]


def _by_mode(pairs: Pairs, labels: pd.Index, notes: list[str]) -> tuple[Pairs, pd.Index, int]:
    """The first ends' nodes, then the second ends'; and how many the first are."""
    is_first, is_second = (np.isin(np.arange(len(labels)), end) for end in pairs.T)
    is_first |= ~is_second
    first, second = labels[is_first], labels[is_second]
    if (is_first & is_second).any():
        if labels.dtype.kind != "i":
            raise BergmError(
                "With bipartite=True each column of the edge list is a mode, but "
                f"{listing(labels[is_first & is_second], most=3)} occur in both. Give the modes distinct "
                "ids, or name the node attribute of modes in bipartite=."
            )
        notes.append("Each end counts its own nodes, so ids that start with 'row' or 'column' were made.")
        first = "row " + first.astype(str)
        second = "column " + second.astype(str)
    places = np.cumsum(is_first) - 1, np.cumsum(is_second) - 1 + len(first)
    pairs = np.stack([_moved(end, place) for end, place in zip(pairs.T, places, strict=True)], axis=1)
    return pairs, ids.as_index(first.append(second)), len(first)


def _sorting(labels: pd.Index) -> np.ndarray:
    try:
        return np.asarray(labels.argsort())
    except TypeError:
        return np.argsort([ids.spelling(label) for label in labels])
