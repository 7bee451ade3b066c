"""Many networks, the waves of a series, and the layers of a network whose ties have weights."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple, Self, TypeAlias, TypeVar, overload

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from bergm_jax.errors import BergmError, counted, listing, suggestion
from bergm_jax.network import ids
from bergm_jax.network.describe import PlainText
from bergm_jax.network.draft import Codes, Coding
from bergm_jax.network.graphs import graph_draft, library_of
from bergm_jax.network.long_tables import split_networks
from bergm_jax.network.members import alike, attribute_table, gathered, moved
from bergm_jax.network.network import Network, from_draft, from_parts, parts_of
from bergm_jax.network.nodes import node_table
from bergm_jax.network.settle import check_arguments

Attributes: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | None
Rules: TypeAlias = str | int | Sequence[str | int] | None
IMPUTATION_RULES = ("previous", "next", "majority", "0", "1")
_MOST_LAYERS_UNASKED = 12  # more distinct weights than this are measurements, not grades


class SetParts(NamedTuple):
    """Pickles hold these by position, so a new one goes last and has a default."""

    networks: tuple[Network, ...]
    table: pd.DataFrame  # their attributes, indexed by name
    scale: tuple[float, ...] = ()  # the times of waves, or the thresholds of layers
    na_impute: tuple[str, ...] = ()
    lacks_isolates: bool = False  # the nodes are only those that lists of ties name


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
        scale = tuple(parts.scale[place] for place in places) if parts.scale else ()
        networks = tuple(parts.networks[place] for place in places)
        return set_of(
            type(self), parts._replace(networks=networks, table=parts.table.iloc[places], scale=scale)
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NetworkSet) or type(other) is not type(self):
            return NotImplemented
        mine, theirs = self._parts, set_parts(other)
        return (
            (mine.networks, mine.scale, mine.na_impute) == (theirs.networks, theirs.scale, theirs.na_impute)
            and self.names == other.names
            and mine.table.astype(str).to_dict("list") == theirs.table.astype(str).to_dict("list")
        )

    def __hash__(self) -> int:
        return hash(self._parts.networks)

    def __repr__(self) -> str:
        kind = "two-mode" if self[0].bipartite else "directed" if self.directed else "undirected"
        least, most = (extreme(each.n_nodes for each in self) for extreme in (min, max))
        nodes = f"{least:,} to " * (least < most) + counted(most, "node")
        n_missing, names = sum(each.n_missing for each in self), self._parts.table.columns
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


class Networks(NetworkSet):
    """Independent networks that one model describes, such as school classes. They may differ in size.

    Args:
        networks: A list, or a dict by name, of Networks, graphs or matrices.
        attributes: A table with a row for each network, for the linear models of `N()`. Its rows are matched
            by a column called `network`, or by an index of names, or else in order.
        directed: As for `Network`. By default, matrices are all directed if one is not symmetric.

    Example:
        >>> Networks({"a": [[0, 1], [1, 0]], "b": [[0, 1, 0], [1, 0, 1], [0, 1, 0]]}, {"site": ["n", "s"]})
        <Networks: 2 undirected networks of 2 to 3 nodes, 3 ties; attributes site>
    """

    __slots__ = ()

    def __init__(
        self, networks: Iterable[object], attributes: Attributes = None, *, directed: bool | None = None
    ) -> None:
        self.__setstate__(
            _parts_from(self._noun, networks, attributes, directed)._replace(scale=(), na_impute=())
        )

    @classmethod
    def from_edges(
        cls,
        edges: pd.DataFrame,
        by: str = "network",
        directed: bool | None = None,
        nodes: pd.DataFrame | None = None,
        attributes: Attributes = None,
        bipartite: str | bool | None = None,
        *,
        threshold: float | None = None,
        missing: Codes = None,
        weight: str | bool | None = None,
        tie: Codes = None,
        nobody: Codes = None,
    ) -> "Networks":
        """Networks from long tables, in which the column `by` says which network a row belongs to.

        A node table without that column serves every network. Without a node table, isolates and networks
        that have no tie are lost. The other arguments are as for `Network.from_edges`.
        """
        coding = Coding(threshold, missing, weight, tie, nobody)
        return set_of(cls, _from_tables(cls._noun, edges, by, directed, nodes, attributes, bipartite, coding))


class NetSeries(NetworkSet):
    """Waves of one network. Each but the first is modelled given those before it.

    Nodes are matched by id. One that joins had no ties before, and the ties of one that leaves are forgotten.

    Args:
        networks: The waves in order of time: a list, a dict by name, or a `Networks`.
        times: When each was observed, for `.Time` and `.TimeDelta`. By default 0, 1, and so on.
        attributes: A table with a row for each wave, as for `Networks`.
        na_impute: What a missing tie counts as where its wave is the past of another, as tergm's `NA.impute`:
            its state in the `"previous"` or `"next"` wave, the wave's `"majority"`, `"0"` or `"1"`. A list of
            rules is tried in turn. In the wave that is being explained, it is always integrated over.
        directed: As for `Networks`.

    Example:
        >>> NetSeries([[[0, 1], [0, 0]], [[0, 1], [1, 0]]])
        <NetSeries: 2 directed waves of 2 nodes, 3 ties>
    """

    __slots__ = ()
    _noun = "wave"

    def __init__(
        self,
        networks: Iterable[object],
        times: ArrayLike | None = None,
        *,
        attributes: Attributes = None,
        na_impute: Rules = None,
        directed: bool | None = None,
    ) -> None:
        parts = _parts_from(self._noun, networks, attributes, directed)
        is_series = isinstance(networks, NetSeries)
        if times is None:
            times = parts.scale if is_series else range(len(parts.networks))
        rules = parts.na_impute if na_impute is None else _rules(na_impute)
        waves = _with_all_nodes(parts.networks) if parts.lacks_isolates else parts.networks
        self.__setstate__(SetParts(waves, parts.table, _numbers("times", times), rules))

    @classmethod
    def from_edges(
        cls,
        edges: pd.DataFrame,
        by: str = "wave",
        directed: bool | None = None,
        nodes: pd.DataFrame | None = None,
        attributes: Attributes = None,
        bipartite: str | bool | None = None,
        *,
        times: ArrayLike | None = None,
        na_impute: Rules = None,
        threshold: float | None = None,
        missing: Codes = None,
        weight: str | bool | None = None,
        tie: Codes = None,
        nobody: Codes = None,
    ) -> "NetSeries":
        """Waves from long tables, as for `Networks.from_edges`.

        Numbered waves are sorted, and words stay in the order in which they come. Without a node table, every
        wave has all the nodes that any wave names.
        """
        coding = Coding(threshold, missing, weight, tie, nobody)
        parts = _from_tables(cls._noun, edges, by, directed, nodes, attributes, bipartite, coding)
        return cls(set_of(Networks, parts), times, na_impute=na_impute)

    @property
    def times(self) -> list[float]:
        return list(self._parts.scale)

    def __setstate__(self, parts: SetParts) -> None:
        waves, names = parts.networks, parts.table.index
        if len(waves) < 2:
            raise BergmError(
                f"A series needs two waves or more, and has only the wave {listing(names)}. Fit one wave as "
                "a Network."
            )
        if len(parts.scale) != len(waves):
            raise BergmError(f"times has {counted(len(parts.scale), 'value')} for {len(waves)} waves.")
        for place in range(1, len(waves)):
            pair = f"waves {listing(names[place - 1 : place])} and {listing(names[place : place + 1])}"
            if parts.scale[place] <= parts.scale[place - 1]:
                raise BergmError(f"times must rise, and do not between the {pair}. Put the waves in order.")
            _require_same_nodes(waves[place - 1], waves[place], pair)
        super().__setstate__(parts)


class NetLayers(NetworkSet):
    """A network whose ties have weights, as nested binary layers (Caimo and Gollini 2020).

    Layer k has the ties of weight `thresholds[k-1]` or more. Only the ties of the layer below are possible in
    it.

    Args:
        weights: A matrix, in which NaN is a missing tie; a networkx or igraph graph; or a Network or
            NetLayers that has the weights.
        thresholds: The least weight in each layer, rising. By default, every weight that occurs.
        directed: As for `Network`, and so are `nodes`, `bipartite` and `missing`.
        weight: The attribute of a graph's ties that holds the weights, if there is doubt.

    Example:
        >>> NetLayers([[0, 3, 1], [3, 0, 0], [1, 0, 0]], thresholds=[1, 2])
        <NetLayers: 2 undirected layers of 3 nodes, 3 ties>
    """

    __slots__ = ()
    _noun = "layer"

    def __init__(
        self,
        weights: object,
        thresholds: ArrayLike | None = None,
        directed: bool | None = None,
        nodes: pd.DataFrame | None = None,
        bipartite: str | bool | None = None,
        *,
        weight: str | None = None,
        missing: Codes = None,
    ) -> None:
        check_arguments(directed, bipartite)
        source, table = weights[0] if isinstance(weights, NetLayers) else weights, None
        if isinstance(source, Network):
            source, weight = _as_weighted_graph(source, weight), "weight"
        if library_of(source) and nodes is not None:
            table = node_table(nodes)

        def layer(threshold: float, directed: bool | None) -> Network:
            if not library_of(source):
                return Network(source, directed, nodes, bipartite, threshold=threshold, missing=missing)
            return from_draft(
                graph_draft(source, Coding(threshold, missing, weight)), directed, table, bipartite
            )

        if thresholds is None:
            thresholds = _every_weight(layer(np.finfo(float).tiny, directed), weight)
        self.__setstate__(set_parts(layers_of(layer, thresholds, directed)))

    @property
    def thresholds(self) -> list[float]:
        return list(self._parts.scale)

    def to_numpy(self) -> Float[np.ndarray, "rows columns"]:
        """For each pair, the highest threshold that its weight reaches: 0 if none, NaN if missing."""
        steps = np.diff(self._parts.scale, prepend=0)
        return np.sum([step * layer.to_numpy() for step, layer in zip(steps, self, strict=True)], axis=0)

    def __setstate__(self, parts: SetParts) -> None:
        _require_rising(parts.scale)
        super().__setstate__(parts)


Data: TypeAlias = Network | NetworkSet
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


def layers_of(
    layer: Callable[[float, bool | None], Network], thresholds: ArrayLike, directed: bool | None
) -> NetLayers:
    """`layer(threshold, directed)` reads the ties of that weight or more."""
    _require_rising(scale := _numbers("thresholds", thresholds))
    names = ids.numbered(len(scale))
    layers = alike("layer", names, lambda place, directed: layer(scale[place], directed), directed)
    return set_of(NetLayers, SetParts(tuple(layers), pd.DataFrame(index=names), scale))


def _parts_from(noun: str, networks: object, attributes: Attributes, directed: bool | None) -> SetParts:
    check_arguments(directed, None)
    if not isinstance(networks, NetworkSet):
        names, members = gathered(noun, networks, directed)
        return SetParts(tuple(members), attribute_table(noun, names, attributes))
    parts = set_parts(networks)
    names, members = gathered(noun, dict(zip(networks.names, networks, strict=True)), directed)
    table = parts.table if attributes is None else attribute_table(noun, names, attributes)
    return parts._replace(networks=tuple(members), table=table)


def _from_tables(
    noun: str,
    edges: object,
    by: str,
    directed: bool | None,
    nodes: object,
    attributes: Attributes,
    bipartite: str | bool | None,
    coding: Coding,
) -> SetParts:
    names, networks = split_networks(noun, edges, by, directed, nodes, bipartite, coding)
    return SetParts(
        tuple(networks), attribute_table(noun, names, attributes, by), lacks_isolates=nodes is None
    )


def _numbers(name: str, given: object) -> tuple[float, ...]:
    try:
        values = np.atleast_1d(np.array(given))
        values = values.astype(float) if values.dtype.kind in "iufO" else np.zeros(0)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim > 1 or not len(values) or not np.isfinite(values).all():
        raise BergmError(f"{name} must be a list of numbers, such as [1, 2, 3], not {given!r:.80}.")
    return tuple(values.tolist())


def _require_rising(thresholds: Sequence[float]) -> None:
    for place in range(1, len(thresholds)):
        if thresholds[place] <= thresholds[place - 1]:
            raise BergmError(
                f"thresholds must rise, but layer {place + 1} has {thresholds[place]:g} after "
                f"{thresholds[place - 1]:g}. Sort them, and give each once."
            )


def _rules(given: Rules) -> tuple[str, ...]:
    rules = tuple(map(str, given if isinstance(given, list | tuple) else [given]))
    for rule in rules:
        if rule not in IMPUTATION_RULES:
            raise BergmError(f"na_impute={rule!r} is no rule. Choose from {listing(IMPUTATION_RULES)}.")
    return rules


def _require_same_nodes(before: Network, after: Network, pair: str) -> None:
    places = ids.locate(after.ids, before.ids)
    if (places < 0).all():
        raise BergmError(
            f"The {pair} share no node: their ids are {listing(before.ids, most=3)} and "
            f"{listing(after.ids, most=3)}. Give each node the same id in every wave."
        )
    if before.modes is not None and (changed := (places >= 0) & (before.modes[places] != after.modes)).any():
        raise BergmError(f"The nodes {listing(after.ids[changed])} change their mode between the {pair}.")


def _with_all_nodes(waves: Sequence[Network]) -> tuple[Network, ...]:
    """A list of ties does not name a node that has none just then."""
    table = pd.concat([each.nodes for each in waves])
    table = table[~table.index.duplicated()]
    table = table if table.index.dtype == object else table.sort_index()
    first = parts_of(waves[0])
    modes = None if first.modes is None else table[first.bipartite].to_numpy(np.int8)
    everyone = from_parts(first._replace(table=table, modes=modes))
    return tuple(
        everyone.with_ties(*(moved(pairs, each, everyone) for pairs in (each.edges, each.missing)))
        for each in waves
    )


def _weights_of(network: Network, weight: str | None) -> Float[np.ndarray, " m"]:
    values = parts_of(network).tie_values
    if weight is None and len(values) < 2:
        return next(iter(values.values()), np.ones(network.n_edges))
    if (weight or "weight") not in values:
        raise BergmError(f"Name the weights of the ties in weight=. {suggestion(weight or '', values)}")
    return values[weight or "weight"]


def _as_weighted_graph(network: Network, weight: str | None) -> object:
    graph, labels = network.to_networkx(), network.ids.tolist()
    for (i, j), value in zip(network.edges.tolist(), _weights_of(network, weight).tolist(), strict=True):
        graph.edges[labels[i], labels[j]]["weight"] = value
    return graph


def _every_weight(network: Network, weight: str | None) -> Float[np.ndarray, " layer"]:
    weights = np.unique(np.nan_to_num(_weights_of(network, weight), nan=1))
    if not 0 < len(weights) <= _MOST_LAYERS_UNASKED:
        raise BergmError(
            f"The ties have {counted(len(weights), 'different weight')}. Give the least weight of each of a "
            "few layers, as in thresholds=[1, 3, 10]."
        )
    return weights
