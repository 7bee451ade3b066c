"""Ties that last from an onset up to, but not at, a terminus; as in R's networkDynamic."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bergm_jax.errors import BergmError, counted, listing
from bergm_jax.network.account import Role, ask
from bergm_jax.network.cells import plain_name
from bergm_jax.network.draft import Coding, Draft

_UNITS = "time|date|year|month|week|day|wave|period|round"
_ONSET = re.compile(rf"({_UNITS}|valid|t)?(onset|start(ed)?|begin|began|since|from)(at|on|{_UNITS})?")
_TERMINUS = re.compile(rf"({_UNITS}|valid|t)?(terminus|end(ed)?|stop|finish|until|to)(at|on|{_UNITS})?")
_OF_TIME = re.compile(rf"t|({_UNITS})(s|no|id|stamp)?")
_OF_R = ("onsetcensored", "terminuscensored", "duration", "edgeid")  # beside the spells of a networkDynamic
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*")


def is_active(onset: Any, terminus: Any, time: Any) -> Any:
    """A spell of no length holds at its moment."""
    return (onset == time) | ((onset <= time) & (time < terminus))


def is_of_time(name: object) -> bool:
    return bool(_OF_TIME.fullmatch(plain_name(name)))


def is_of_spell(name: object) -> bool:
    return bool(
        _ONSET.fullmatch(plain := plain_name(name)) or _TERMINUS.fullmatch(plain) or plain == "duration"
    )


def are_dates(texts: Iterable[str]) -> bool:
    return all(map(_DATE.fullmatch, texts))


def as_times(times: Any) -> list[float]:
    """Dates count in days from the first."""
    if np.asarray(times).dtype.kind in "iuf":
        return list(times)
    dates = pd.to_datetime([str(each) for each in times], format="ISO8601")
    return list((dates - dates.min()) / pd.Timedelta(days=1))


def ask_times(what: str, first: object, last: object) -> BergmError:
    return ask(
        f"{what}, from {first} to {last}, so the network changes over time.",
        "times= with the time of each wave for a series",
        "times=False for one network of every tie that ever was",
    )


def _spell_names(columns: pd.Index) -> list[str]:
    onsets, ends = (
        [name for name in columns if each.fullmatch(plain_name(name))] for each in (_ONSET, _TERMINUS)
    )
    ends += [name for name in columns if plain_name(name) == "duration"]
    return [onsets[0], ends[0]] if onsets and ends else []


def at_time(draft: Draft, extras: pd.DataFrame, coding: Coding) -> pd.DataFrame:
    """Keep the ties that hold at `coding.time`, and give their other columns."""
    names = _spell_names(extras.columns) if draft.kind == "list" or coding.slices else []
    if not names and coding.slices:
        raise BergmError(
            "times= needs several waves, or ties with spells in columns such as onset and terminus. If a "
            "column says which wave a tie belongs to, name it in by=."
        )
    if not names or extras[names[0]].isna().all():
        return extras
    if coding.time is None:
        known = [extras[name].dropna().sort_values().tolist() or ["the end"] for name in names]
        question = ask_times(f"The ties have spells in {listing(names)}", known[0][0], known[1][-1])
        if coding.weight is None and not coding.picks_ties:
            raise question
        draft.warnings.append(f"All times were merged. {question}")
        return extras
    of_r = [name for name in extras if plain_name(name) in _OF_R and name != coding.weight]
    draft.account(Role.TIMES if coding.slices else Role.SET_ASIDE, [*names, *of_r])
    rest = extras.drop(columns=[*names, *of_r])
    is_kept = _holds(draft, extras[names], coding.time) if coding.slices else np.ones(len(rest), bool)
    if rest.shape[1] == 0:  # the spells of one tie are no repeats of it
        is_kept[is_kept] = ~pd.DataFrame(draft.ties[is_kept]).duplicated()
    draft.ties = draft.ties[is_kept]
    return rest[is_kept]


def _holds(draft: Draft, spells: pd.DataFrame, time: Any) -> Bool[np.ndarray, " m"]:
    """An empty onset is before all times, and an empty terminus after them."""
    first, second = spells.columns
    is_numeric = spells[first].dtype.kind in "iuf"
    try:
        if is_numeric:
            onset, terminus, time = spells[first].astype(float), spells[second].astype(float), float(time)
        else:
            onset, terminus, time = (
                pd.to_datetime(each, format="ISO8601") for each in (spells[first], spells[second], str(time))
            )
        terminus = onset + terminus if plain_name(second) == "duration" else terminus
        is_reversed = terminus < onset
    except (TypeError, ValueError):
        raise BergmError(
            f"times= and the spells in {listing(spells)} must all be numbers, or all be dates written as "
            f"2020-01-31. They hold {listing([time, *spells.iloc[0]])}."
        ) from None
    if is_reversed.any():
        raise BergmError(
            f"The spell of {draft.name_pair(draft.ties[is_reversed][0])} ends before it starts. Mend it."
        )
    n_ending = int(((terminus == time) & (onset < time)).sum())
    if n_ending and plain_name(second) not in ("terminus", "duration"):
        draft.warnings.append(
            f"{counted(n_ending, 'spell')} with this very time in {second!r} counted as over. If that is "
            "meant, call the column terminus; if they still hold then, move their end to just after it."
        )
    holds = is_active(onset, terminus, time) | (onset.isna() & ~(terminus <= time))
    return np.array(holds | (terminus.isna() & (onset <= time)))
