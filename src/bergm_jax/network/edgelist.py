"""A draft from a list of ties: which columns hold the ends, and what the others mean."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bergm_jax.errors import BergmError, counted, listing, suggestion
from bergm_jax.network import ids
from bergm_jax.network.draft import Coding, Draft, Pairs, siena_hint

_END_NAMES = [
    ("source", "target"),
    ("from", "to"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("ego", "alter"),
    ("tail", "head"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("source", "destination"),
    ("origin", "destination"),
    ("nominator", "nominee"),
    ("start", "end"),
    ("i", "j"),
    ("u", "v"),
    ("v1", "v2"),
    ("x1", "x2"),
    *(
        (noun + first, noun + second)
        for noun in ("node", "vertex", "actor", "person", "name", "id")
        for first, second in ("12", "ab")
    ),
]
WEIGHT_NAMES = ("weight", "weights", "value", "strength", "count", "frequency", "freq", "tie", "w", "n")
_MISSING_NAMES = ("missing", "na")


def plain_name(name: Any) -> str:
    return re.sub(r"[\W_]+", "", str(name).lower())


def named_ends(names: Sequence[Any]) -> tuple[int, int] | None:
    """The places of the two columns whose names, such as From and To or source_id, mark them as ends."""
    plain = [plain_name(name) for name in names]
    for spelt in (plain, [re.sub(r"(node)?(id|name)?$", "", name, count=1) for name in plain]):
        for source, target in _END_NAMES:
            if source in spelt and target in spelt:
                return spelt.index(source), spelt.index(target)
    return None


def edge_table(edges: Any) -> pd.DataFrame:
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


def list_draft(table: pd.DataFrame, coding: Coding, two_mode: bool = False) -> Draft:
    ends = named_ends(list(table.columns)) or (0, 1)
    both = pd.concat([table.iloc[:, ends[0]], table.iloc[:, ends[1]]], ignore_index=True)
    try:
        codes, labels = pd.factorize(both)
    except TypeError:
        raise BergmError("The ends of ties must be node ids, such as numbers or names.") from None
    if (codes < 0).any():
        row = int((np.flatnonzero(codes < 0) % len(table)).min()) + 1
        raise BergmError(
            f"Tie {row} of the edge list lacks one end. Fill it in or remove it; "
            "a node without ties belongs in the node table."
        )
    names = table.columns.tolist()
    others = [place for place in range(len(names)) if place not in ends]
    called = [name if isinstance(name, str) else f"column {place + 1}" for place, name in enumerate(names)]
    extras = table.iloc[:, others].set_axis([called[place] for place in others], axis=1)
    pairs = codes.reshape(2, -1).T
    return pairs_draft(pairs, labels, (names[ends[0]], names[ends[1]]), extras, coding, two_mode)


def pairs_draft(
    pairs: Pairs,
    labels: pd.Index,
    end_names: tuple[Any, Any],
    extras: pd.DataFrame,
    coding: Coding,
    two_mode: bool,
) -> Draft:
    """From places among distinct labels. The nodes come sorted by id.

    With `two_mode`, the first end of each tie is of mode 1.
    """
    ids.require_node_count(len(labels))
    labels = ids.as_index(labels)
    if labels.dtype == object:  # 7 in one column and "7" in the other are one node
        merged, _ = pd.factorize(labels.map(ids.spelling))
        pairs, labels = merged[pairs], ids.as_index(labels[np.unique(merged, return_index=True)[1]])
    is_second = np.isin(np.arange(len(labels)), pairs[:, 1]) if two_mode else np.zeros(len(labels), bool)
    if two_mode and is_second[pairs[:, 0]].any():
        shared = labels[np.unique(pairs[is_second[pairs[:, 0]], 0])]
        raise BergmError(
            f"With bipartite=True each column of the edge list is a mode, but {listing(shared, most=3)} "
            "occur in both. Give the modes distinct ids, or name the node attribute of modes in bipartite=."
        )
    order = _sorting(labels)
    order = order[np.argsort(is_second[order], kind="stable")]
    pairs = np.argsort(order)[pairs]
    draft = Draft(pd.DataFrame(index=labels[order]), pairs, pairs[:0], "list")
    if two_mode:
        draft.set_modes(is_second[order])
    if isinstance(end_names[0], str):
        draft.notes.append(f"The ends of each tie are in {end_names[0]!r} and {end_names[1]!r}.")
    apply_values(draft, extras, coding)
    return draft


def _sorting(labels: pd.Index) -> np.ndarray:
    try:
        return np.asarray(labels.argsort())
    except TypeError:
        return np.argsort([ids.spelling(label) for label in labels])


def apply_values(draft: Draft, extras: pd.DataFrame, coding: Coding) -> None:
    """Sort `draft.ties` into ties and missing ties by the other things that each row holds."""
    extras = extras.loc[:, ~extras.columns.duplicated() & extras.notna().any().to_numpy()]
    is_missing, extras = _missing_marks(extras)
    is_tie = ~is_missing
    if coding.threshold is not None or coding.codes:
        extras = _with_numeric_weights(extras, coding)
    weight = _weight_name(extras, coding)
    if weight is not None:
        values = extras[weight].to_numpy(dtype=float, na_value=np.nan)
        if draft.kind == "graph":
            values = np.where(np.isnan(values), 1.0, values)  # an edge without a weight has weight 1
        coded = coding.is_missing(values) & (bool(coding.codes) or coding.threshold is not None)
        is_missing, is_tie = is_missing | coded, is_tie & ~coded
        if coding.threshold is not None:
            is_tie &= coding.is_tie(values)
        else:
            _check_unused_weights(draft, weight, values[is_tie])
        if coding.notes():
            draft.notes += [f"The values of ties are in {weight!r}.", *coding.notes()]
    elif len(draft.ties) and (coding.threshold is not None or coding.codes):
        raise BergmError(
            "threshold= and missing= apply to the values of ties, and no column of values stands out. "
            f"Name one with weight=, or leave those out. {suggestion('', extras.columns)}"
        )
    unused = [name for name in extras if name != weight]
    if unused:
        may_be_weights = draft.kind == "list" or any(
            extras[name].dtype.kind in "iuf" or plain_name(name) in WEIGHT_NAMES for name in unused
        )
        told = draft.doubts if may_be_weights and coding.weight is None else draft.notes
        told.append(f"Ties are binary here, so their {listing(unused)} was set aside.")
    draft.missing = np.concatenate([draft.missing, draft.ties[is_missing]])
    draft.ties = draft.ties[is_tie]
    draft.tie_values = {
        str(name): extras[name].to_numpy(dtype=float, na_value=np.nan)[is_tie]
        for name in extras
        if extras[name].dtype.kind in "biuf"
    }


def _missing_marks(extras: pd.DataFrame) -> tuple[Bool[np.ndarray, " m"], pd.DataFrame]:
    """Rows flagged in a yes/no column called missing, or na as in statnet."""
    for name in extras:
        if plain_name(name) in _MISSING_NAMES and extras[name].dropna().isin([0, 1, True, False]).all():
            return extras[name].isin([1, True]).to_numpy(), extras.drop(columns=name)
    return np.zeros(len(extras), dtype=bool), extras


def _with_numeric_weights(extras: pd.DataFrame, coding: Coding) -> pd.DataFrame:
    """Weights stored as text must not be passed over for some other column of numbers."""
    named = [name for wanted in WEIGHT_NAMES for name in extras if plain_name(name) == wanted]
    name = coding.weight if isinstance(coding.weight, str) else next(iter(named), None)
    if coding.weight is False or name not in extras or extras[name].dtype.kind in "biuf":
        return extras
    texts = extras[name].astype(object).mask(extras[name].isin(coding.codes))
    numbers = pd.to_numeric(texts, errors="coerce")
    is_word = (numbers.isna() & texts.notna()).to_numpy()
    if is_word.any():
        raise BergmError(
            f"{name!r} has {listing(texts[is_word], most=1)} where a number belongs, first in tie "
            f"{int(is_word.argmax()) + 1}. Mend it, list it in missing=, or name other values in weight=."
        )
    extras = extras.copy()
    extras[name] = numbers.to_numpy(float)
    return extras


def _weight_name(extras: pd.DataFrame, coding: Coding) -> str | None:
    numeric = [name for name in extras if extras[name].dtype.kind in "biuf"]
    if isinstance(coding.weight, str):
        if coding.weight not in numeric:
            raise BergmError(
                f"weight={coding.weight!r} names no numeric value of the ties. "
                + suggestion(coding.weight, numeric)
            )
        return coding.weight
    if coding.weight is False:
        return None
    for wanted in WEIGHT_NAMES:
        for name in numeric:
            if plain_name(name) == wanted:
                return str(name)
    candidates = [name for name in numeric if plain_name(name) not in ("", "id")]
    return str(candidates[0]) if len(candidates) == 1 else None


def _check_unused_weights(draft: Draft, name: str, values: np.ndarray) -> None:
    not_positive = int((~(values > 0)).sum())
    if not_positive and draft.kind == "list":
        raise BergmError(
            f"{name!r} is 0, negative or empty in {counted(not_positive, 'row')} of the edge list, which may "
            "or may not be ties. Pass threshold= with the least value that is a tie (an empty value is then "
            "a missing tie), or weight=False to take every row as a tie."
        )
    if (values != 1).any():
        even = f", even the {not_positive:,} of weight 0 or less" if not_positive else ""
        draft.doubts.append(
            f"Ties are binary here, so the weights in {name!r} were set aside and all count as ties{even}"
            f"{siena_hint(values[values != 1])}. Pass threshold= to keep only the stronger ones, or missing= "
            "with the codes of a missing tie."
        )
