"""What several networks, the waves of a series and the layers of weighted ties have in common."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import ClassVar, Literal, NamedTuple, Self, TypeVar, overload

import numpy as np
import pandas as pd
from jaxtyping import Int

from bergm_jax.errors import BergmError, counted, suggestion
from bergm_jax.network import ids, set_editing
from bergm_jax.network.describe import PlainText
from bergm_jax.network.export import write_networks
from bergm_jax.network.long_tables import own_columns
from bergm_jax.network.network import Network, parts_of
from bergm_jax.runtime.advice import public_methods


class SetParts(NamedTuple):
    """Pickles hold these by position, so a new one goes last and has a default."""

    networks: tuple[Network, ...]
    table: pd.DataFrame  # their attributes, indexed by name
    scale: tuple[float, ...] = ()  # the times of waves, or the thresholds of layers
    na_impute: tuple[str, ...] = ()
    lacks_isolates: bool = False  # the nodes are only those that lists of ties name
    # Where the order is from: a list or dict; the rows of a long table; or a choice that overrules the names.
    order: Literal["written", "rows", "stated"] = "written"
    has_default_times: bool = False


@public_methods
class NetworkSet(Sequence[Network]):
    """What the three kinds share. An integer picks a network by its position from 0, and text by its name."""

    __slots__ = ("_parts",)
    _parts: SetParts
    _noun: ClassVar[str] = "network"

    @property
    def names(self) -> list[object]:
        """The names of the networks, in order. Those of a list count from 1."""
        return self._parts.table.index.tolist()

    @property
    def attributes(self) -> pd.DataFrame:
        """A copy of the networks' own attributes, indexed by name."""
        return self._parts.table.copy()

    @property
    def directed(self) -> bool:
        return self[0].directed

    def describe(self) -> str:
        """The size and attributes of each network, as text. Each has a fuller `describe()` of its own."""
        sizes = {"nodes": "n_nodes", "ties": "n_edges", "missing": "n_missing"}
        table = pd.DataFrame({title: [getattr(each, name) for each in self] for title, name in sizes.items()})
        table = pd.concat([table.set_axis(self._parts.table.index), self._parts.table], axis=1)
        return PlainText(f"{repr(self).strip('<>')}\n\n{table.to_string(max_rows=40, min_rows=20)}")

    def with_attributes(
        self, table: pd.DataFrame | pd.Series | Mapping[str, object] | None = None, /, **columns: object
    ) -> Self:
        """The set with more node attributes, or with other values for some.

        Args:
            table: As for `Network.with_attributes`, to serve every network. Or a long table, with a column
                that holds the networks' names; or a list, or a dict by name, of a table for each.
            **columns: Each as for one network, or a list, or a dict by name, with such a value for each.

        Example:
            >>> Networks([[[0, 1], [1, 0]]] * 2).with_attributes(age=[[31, 45], [8, 9]])[1].nodes.age.tolist()
            [8, 9]
        """
        return with_networks(self, set_editing.with_attributes(self._members(), table, columns))

    def subgraph(self, ids: Iterable[object]) -> Self:
        """The set among some nodes. Each network keeps those of the ids that it has.

        Args:
            ids: As for `Network.subgraph`; or a list, or a dict by name, with such a choice for each network.
        """
        return with_networks(self, set_editing.subgraph(self._members(), ids))

    def write(self, path: str | os.PathLike[str], nodes: str | os.PathLike[str] | None = None) -> None:
        """Write a .csv file of ties and one of nodes, as `Network.write` does: both or neither.

        Both have a column `network`, or for a series `wave`, to give `read_network` as `by=`. The nodes' file
        also holds the networks' order, attributes and times. `NetSeries(result)` makes them waves again.
        """
        parts = self._parts
        times = () if parts.has_default_times else parts.scale
        write_networks(
            list(map(parts_of, self)), own_columns(parts.table, times, parts.na_impute), path, nodes
        )

    def _members(self) -> set_editing.Members:
        return set_editing.Members(self._parts.table.index, self._parts.networks)

    def __len__(self) -> int:
        return len(self._parts.networks)

    def __iter__(self) -> Iterator[Network]:
        return iter(self._parts.networks)

    @overload
    def __getitem__(self, key: int | str) -> Network: ...

    @overload
    def __getitem__(self, key: slice | Iterable[bool] | Iterable[int]) -> Self: ...

    def __getitem__(self, key: object) -> Network | Self:
        parts = self._parts
        if isinstance(key, int | np.integer):
            return parts.networks[key]
        if isinstance(key, str):
            if (place := ids.locate(pd.Index([key]), parts.table.index)[0]) < 0:
                raise BergmError(f"There is no {self._noun} called {key!r}. {suggestion(key, self.names)}")
            return parts.networks[place]
        places = np.arange(len(self))[key if isinstance(key, slice) else np.asarray(key)]
        if not len(places) or len(set(places)) < len(places):
            raise BergmError(f"Choose at least one {self._noun}, and none twice.")
        order = parts.order if (np.diff(places) > 0).all() else "stated"
        return set_of(type(self), chosen_parts(parts, places)._replace(order=order))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NetworkSet) or type(other) is not type(self):
            return NotImplemented
        mine = self._parts
        theirs = set_parts(other)
        return (
            mine.networks == theirs.networks
            and (self._noun == "network" or (mine.scale, mine.na_impute) == (theirs.scale, theirs.na_impute))
            and self.names == other.names
            and mine.table.astype(str).to_dict("list") == theirs.table.astype(str).to_dict("list")
        )

    def __hash__(self) -> int:
        return hash(self._parts.networks)

    def __repr__(self) -> str:
        kind = "two-mode" if self[0].bipartite else "directed" if self.directed else "undirected"
        least, most = (extreme(each.n_nodes for each in self) for extreme in (min, max))
        nodes = f"{least:,} to " * (least < most) + counted(most, "node")
        n_missing = sum(each.n_missing for each in self)
        names = self._parts.table.columns
        ties = counted(sum(each.n_edges for each in self), "tie") + f", {n_missing:,} missing" * bool(
            n_missing
        )
        attributes = f"; attributes {', '.join(names)}" * bool(len(names))
        members = counted(len(self), f"{kind} {self._noun}")
        return f"<{type(self).__name__}: {members} of {nodes}, {ties}{attributes}>"

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} is immutable. Make a new one.")

    def __getstate__(self) -> SetParts:
        return self._parts

    def __setstate__(self, parts: SetParts) -> None:
        object.__setattr__(self, "_parts", parts._replace(table=parts.table.rename_axis(self._noun)))


Kind = TypeVar("Kind", bound=NetworkSet)


def set_parts(data: NetworkSet) -> SetParts:
    return data.__getstate__()


def noun_of(data: NetworkSet) -> str:
    return str(set_parts(data).table.index.name)


def set_of(kind: type[Kind], parts: SetParts) -> Kind:
    data = object.__new__(kind)
    data.__setstate__(parts)
    return data


def with_networks(data: Kind, networks: Iterable[Network]) -> Kind:
    return set_of(type(data), set_parts(data)._replace(networks=tuple(networks)))


def chosen_parts(parts: SetParts, places: Int[np.ndarray, " member"]) -> SetParts:
    return parts._replace(
        networks=tuple(parts.networks[place] for place in places),
        table=parts.table.iloc[places],
        scale=tuple(parts.scale[place] for place in places) if parts.scale else (),
    )
