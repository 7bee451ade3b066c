"""The networks of a study in one row, each with its label."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from bergm_jax.errors import BergmError, counted, listing
from bergm_jax.network.graphs import library_of
from bergm_jax.network.network import Network
from bergm_jax.network.sets import NetworkSet
from bergm_jax.results.labels import depth_of, unnamed_levels
from bergm_jax.results.simulation import Batch, Drawn, Simulation


class Labelled(NamedTuple):
    labels: list[Hashable]
    networks: list[object]
    levels: list[str]  # the names of the labels' parts
    owners: list[int]  # for each network, the place of the entry that it came from
    entries: list[Hashable]  # their labels


def labelled(networks: object, levels: Sequence[str] | None) -> Labelled:
    """An entry that is a simulation stands for its networks, whose labels gain their batch and draw."""
    given = _kept(networks)
    entries, members = _entries(given)
    members = list(map(_kept, members))
    names = unnamed_levels(entries)
    if isinstance(given, pd.Series) and given.index.nlevels == len(names):
        names = [
            name if own is None else str(own) for name, own in zip(names, given.index.names, strict=True)
        ]
    labels, owners = list(entries), list(range(len(entries)))
    names = ["batch"] if isinstance(given, Batch) else names
    for kind, name in ((Batch, "batch"), (Drawn, "draw")):
        if not any(isinstance(each, kind) for each in members):
            continue
        if not all(isinstance(each, kind) for each in members):
            raise BergmError(
                "networks mixes simulations of a batch, other simulations or single networks. Give entries "
                "of one kind."
            )
        parts: list[list[object]] = members  # type: ignore[assignment]
        places = [(place, k) for place, part in enumerate(parts) for k in range(len(part))]
        members, owners = [parts[place][k] for place, k in places], [owners[place] for place, _ in places]
        if kind is Batch or len(places) > len(parts):  # one draw of each needs no number
            stems: list = labels if depth_of(labels) else [(label,) for label in labels]
            labels = [(*stems[place], k) for place, k in places]
            names = [*(["level_0"] if names == ["network"] else names), name]
    return Labelled(labels, members, _renamed(names, levels), owners, entries)


def _kept(entry: object) -> object:
    if not isinstance(entry, Simulation):
        return entry
    if entry.networks is None:
        raise BergmError(
            "The simulation kept only its statistics. Repeat it as simulate(..., keep_networks=True)."
        )
    return entry.networks


def _entries(networks: object) -> tuple[list[Hashable], list[object]]:
    is_one = isinstance(networks, Network | str | bytes) or library_of(networks)
    if is_one or not isinstance(networks, Iterable) or isinstance(networks, set | frozenset):
        raise BergmError(
            f"networks must be a list or a dict of networks, not a {type(networks).__name__}. "
            "For one network, use bergm."
        )
    # A set that was given no names counts from 1, and its fits go by position, as those of a list do.
    if isinstance(networks, NetworkSet) and networks.names != list(range(1, len(networks) + 1)):
        return list(networks.names), list(networks)
    pairs = list(networks.items() if hasattr(networks, "items") else enumerate(networks))
    labels = [label for label, _ in pairs]
    if len(set(labels)) < len(labels):
        raise BergmError("Some networks share a name. Give each its own, or pass a list.")
    return labels, [network for _, network in pairs]


def _renamed(names: list[str], levels: object) -> list[str]:
    if levels is None:
        return names
    given: list = list(levels) if isinstance(levels, list | tuple) else [levels]
    renamed = [*given, *names[len(given) :]]
    if len(given) > len(names):
        raise BergmError(
            f"levels has {counted(len(given), 'name')}, and the networks' keys have "
            f"{counted(len(names), 'part')}. Give tuples of one length as keys, and name each part."
        )
    if not all(isinstance(name, str) for name in given) or len({*renamed, "parameter"}) <= len(renamed):
        raise BergmError(
            f"The levels would be called {listing(renamed)}. Give distinct words, other than 'parameter'."
        )
    return renamed
