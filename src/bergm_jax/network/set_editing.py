"""A set with other node attributes, or with fewer nodes: one value for all networks, or one for each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_list_like

from bergm_jax.errors import BergmError, counted, listing
from bergm_jax.network import ids
from bergm_jax.network.long_tables import split_rows
from bergm_jax.network.members import for_each
from bergm_jax.network.network import Network
from bergm_jax.network.nodes import has_default_index


class Members(NamedTuple):
    names: pd.Index  # whose own name says what a member is
    networks: Sequence[Network]

    @property
    def noun(self) -> str:
        return str(self.names.name)

    def has_id(self, labels: pd.Index) -> np.ndarray:
        """For each network, whether it has each label as an id."""
        return np.array([ids.locate(labels, each.ids) >= 0 for each in self.networks])


def with_attributes(members: Members, table: Any, columns: Mapping[str, object]) -> list[Network]:
    if isinstance(table, Mapping) and "id" in table:
        table = pd.DataFrame(table)
    elif isinstance(table, Mapping) and not any(isinstance(each, pd.DataFrame) for each in table.values()):
        columns = {**table, **columns}
        table = None
    tables = _long_table(members, table) or _for_each_member(members, "The table", table)
    own = {str(name): _for_each_member(members, repr(name), values) for name, values in columns.items()}

    def edited(place: int) -> Network:
        values = {name: each[place] for name, each in own.items()}
        return members.networks[place].with_attributes(tables[place]).with_attributes(None, **values)

    return for_each(members.noun, members.names, edited)


def subgraph(members: Members, chosen: Iterable[object]) -> list[Network]:
    if is_list_like(chosen) and not hasattr(chosen, "__len__"):
        chosen = list(chosen)
    if _are_ids(chosen):
        wanted = ids.as_index(np.asarray(chosen) if hasattr(chosen, "device") else chosen)
        has_id = members.has_id(wanted)
        if not has_id.any(axis=0).all():
            raise BergmError(
                f"No {members.noun} has the nodes {listing(wanted[~has_id.any(axis=0)])}. The ids of the "
                f"first are {listing(members.networks[0].ids, most=3)}."
            )
        choices: list[Any] = [wanted[own] for own in has_id]
    else:
        choices = _for_each_member(members, "The choice of nodes", chosen)
    parts = for_each(members.noun, members.names, lambda k: members.networks[k].subgraph(choices[k]))
    if members.noun == "layer" and not all(each.ids.equals(parts[0].ids) for each in parts):
        raise BergmError("The layers must all have the same nodes. Give one choice of nodes for all.")
    return parts


def _are_ids(chosen: Any) -> bool:
    if not is_list_like(chosen) or isinstance(chosen, Mapping | pd.DataFrame) or _is_nested(chosen):
        return False
    return infer_dtype(np.asarray(chosen) if hasattr(chosen, "device") else list(chosen)) != "boolean"


def _is_nested(values: Iterable[object]) -> bool:
    """A tuple may be one node's id."""
    return any(is_list_like(each) and not isinstance(each, tuple) for each in values)


def _long_table(members: Members, table: Any) -> list[pd.DataFrame] | None:
    """The rows of each network, if a column or a level of the index holds their names."""
    if isinstance(table, pd.Series) and table.name is not None:
        table = table.to_frame()
    if not isinstance(table, pd.DataFrame):
        return None
    if table.index.nlevels == 2:
        table = table.rename_axis([members.noun, "id"]).reset_index()
    found = [name for name in (members.noun, "network") if name in table]
    if not found and not table.get("id", table.index).is_unique:
        spelt = set(map(ids.spelling, members.names))
        found = [name for name in table if name != "id" and set(table[name].map(ids.spelling)) == spelt]
        if len(found) != 1:
            raise BergmError(
                f"The table has several rows for a node. Say which {members.noun} each is of, in a column "
                f"called {members.noun!r}."
            )
    if not found:
        return None
    is_known = ids.locate(ids.as_index(table[found[0]]), members.names) >= 0
    tables = split_rows(table[is_known], found[0], members.names)
    if lacking := [name for name, rows in zip(members.names, tables, strict=True) if not len(rows)]:
        raise BergmError(f"The table's {found[0]!r} has no rows for the {members.noun} {listing(lacking)}.")
    return [each.reset_index(drop=True) for each in tables] if has_default_index(table) else tables


def _for_each_member(members: Members, title: str, value: Any) -> list[Any]:
    names = members.names
    noun = members.noun
    first = members.networks[0]
    if isinstance(value, Mapping | pd.Series) and _is_by_name(members, value):
        keys = ids.as_index(list(value.keys()))
        items = [item for _, item in value.items()]
        if len(keys) != len(names) or (ids.locate(names, keys) < 0).any():
            raise BergmError(
                f"{title} has entries for {listing(keys)}, but the {noun}s are {listing(names)}."
            )
        return [items[place] for place in ids.locate(names, keys)]
    is_table = isinstance(value, pd.Series | pd.DataFrame)
    if not is_list_like(value) or isinstance(value, Mapping):
        return [value] * len(names)
    if not is_table and _is_nested(value := list(value)):
        if len(value) != len(names):
            raise BergmError(f"{title} is a list of {len(value)}, for {counted(len(names), noun)}.")
        return value
    has_ids = is_table and (
        not has_default_index(value) or "id" in [str(name).lower() for name in getattr(value, "columns", ())]
    )
    if not has_ids and noun == "wave" and not all(each.ids.equals(first.ids) for each in members.networks):
        raise BergmError(
            f"{title} has no ids, and the waves differ in their nodes or in the order of those. Give it by "
            "id, or give a list with one for each wave."
        )
    return [value] * len(names)


def _is_by_name(members: Members, value: Mapping | pd.Series) -> bool:
    """Whether the keys are the networks' names. Single values go by id where they can, as for one network."""
    if _is_nested(item for _, item in value.items()):
        return True
    keys = ids.as_index(list(value.keys()))
    if not keys.is_unique or len(keys) != len(members.names) or (ids.locate(keys, members.names) < 0).any():
        return False
    return bool((members.has_id(keys).sum(axis=1) < [each.n_nodes for each in members.networks]).any())
