"""networkDynamic objects: statnet networks whose nodes, ties and attributes hold during spells."""

import dataclasses
import numbers
from typing import Any, NamedTuple

import numpy as np

from bergm_jax.errors import BergmError
from bergm_jax.io.r.objects import Array, RList, as_list
from bergm_jax.network.draft import Coding, Draft
from bergm_jax.network.spells import ask_times, is_active

_PERIOD = "net.obs.period"


class Snapshot(NamedTuple):
    absent: list[int]  # the nodes that are not active
    is_observed: bool = True

    def mark(self, draft: Draft) -> None:
        draft.absent = self.absent
        if not self.is_observed:
            draft.unanswered = list(range(len(draft.nodes)))
            draft.warnings.append("The network was not observed at this time, so all its ties are missing.")


def _spells(value: Any) -> np.ndarray | None:
    """Of an element, or of an attribute, which is a list of its values and their spells."""
    value = value[-1] if isinstance(value, list) and value else value
    return value.values if isinstance(value, Array) and value.values.shape[1:] == (2,) else None


def _changing(record: RList | None) -> dict[str, np.ndarray]:
    names = (name for name in record or {} if name.rpartition(".")[2] == "active")
    return {name: spells for name in names if (spells := _spells((record or {})[name])) is not None}


def _at(record: RList | None, time: Any) -> tuple[RList, bool]:
    """An element's attributes at that time, and whether it is active then. Without spells it always is."""
    found = dict(record or {})
    is_there = True
    for name, spells in _changing(record).items():
        values = found.pop(name)
        if time is not False:
            holding = np.flatnonzero(is_active(spells[:, 0], spells[:, 1], time))
            if name == "active":
                is_there = len(holding) > 0
            elif len(holding):
                found[name.removesuffix(".active")] = as_list(values[0])[holding[0]]
    return found, is_there


def at_time(network: RList, coding: Coding) -> tuple[RList, Coding, Snapshot]:
    """The network as R's network.extract gives it. One without spells stays as it is."""
    edges = list(filter(None, network["mel"]))
    settings = network["gal"]
    time = coding.time
    records = [*network["val"], *(edge.get("atl") for edge in edges)]
    spells = [each.ravel() for record in records for each in _changing(record).values()]
    if not spells:
        return network, coding, Snapshot([])
    periods = as_list(settings.get(_PERIOD, {}).get("observations"))
    if time is None:
        known = np.concatenate(periods or spells)
        known = known[np.isfinite(known)] if np.isfinite(known).any() else known
        raise ask_times("The networkDynamic object has spells", f"{known.min():g}", f"{known.max():g}")
    if not isinstance(time, numbers.Real):
        raise BergmError(f"The spells of a networkDynamic object are numbers, but times= has {time!r}.")
    is_observed = time is False or not periods or any(is_active(start, end, time) for start, end in periods)
    nodes = [_at(record, time) for record in network["val"]]
    absent = [place for place, (_, is_there) in enumerate(nodes) if is_observed and not is_there]
    ties = ((edge, *_at(edge.get("atl"), time)) for edge in edges if is_observed)
    static = {
        "val": [record for record, _ in nodes],
        "mel": [edge | {"atl": record} for edge, record, is_there in ties if is_there],
        "gal": {name: value for name, value in _at(settings, time)[0].items() if name != _PERIOD},
    }
    return static, dataclasses.replace(coding, time=False), Snapshot(absent, is_observed)
