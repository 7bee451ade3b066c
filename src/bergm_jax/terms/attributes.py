"""Node attributes as numbers or as levels, chosen by ergm's rules."""

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.graph.ops import padded_size
from bergm_jax.terms.arguments import (
    UNSET,
    AsIs,
    AttributeFormula,
    Symbol,
    described,
    label,
    require_moderate,
)
from bergm_jax.terms.base import End
from bergm_jax.terms.registry import Site

ALL_BUT_FIRST = np.array([-1.0])


@dataclass(frozen=True)
class Factor:
    """The chosen levels of an attribute."""

    name: str
    levels: tuple[str, ...]
    codes: Int[np.ndarray, " n"]  # each node's place among the chosen levels, or -1
    left_out: tuple[str, ...] = ()

    def names(self, prefix: str) -> tuple[str, ...]:
        return tuple(f"{prefix}.{self.name}.{level}" for level in self.levels)


def padded(values: np.ndarray) -> np.ndarray:
    """A value or a row for each node, at a length that networks of similar size share."""
    return np.pad(values, [(0, padded_size(len(values)) - len(values))] + [(0, 0)] * (values.ndim - 1))


def baseline_note(term: str, left_out: tuple[str, ...] | list[str]) -> str | None:
    return f"{term} leaves out {listing(left_out)} as the baseline." if left_out else None


def _nodes_where(site: Site, end: End, mask: np.ndarray) -> str:
    ids = np.asarray(site.network.ids, object)[site.nodes_at(end)][mask]
    return f"node{'s' * (len(ids) > 1)} {listing(ids, most=5)}"


def _column(site: Site, name: str, end: End) -> pd.Series:
    table = site.network.nodes
    columns = {str(column): column for column in table.columns}
    if name in columns:
        column = table[columns[name]]
    elif name in ("vertex.names", "id"):
        column = pd.Series(list(site.network.ids))
    else:
        mend = suggestion(name, columns) if columns else "It has no attributes: give it some with nodes=."
        raise BergmError(f"The network has no node attribute {name!r}. {mend}")
    column = column[site.nodes_at(end)]
    if column.dtype == object:
        if not all(pd.api.types.is_scalar(value) for value in column):
            raise BergmError(f"The attribute {name!r} holds lists or objects. Give each node one value.")
        column = column.infer_objects()
    empty = column.isna().to_numpy()
    if not pd.api.types.is_numeric_dtype(column):
        empty = empty | (column.astype(str).str.strip() == "").to_numpy(bool)
    if empty.any():
        raise BergmError(
            f"The attribute {name!r} is empty for {_nodes_where(site, end, empty)}. "
            "Fill the gaps, give them a level of their own, or remove those nodes."
        )
    return column


def _as_numbers(column: pd.Series) -> Float[np.ndarray, " node"]:
    """NaN where a value is no number."""
    if not pd.api.types.is_numeric_dtype(column):
        column = pd.to_numeric(column.astype(str), errors="coerce")
    return column.to_numpy(float, na_value=np.nan)


def _as_vector(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_bool_dtype(column):
        return column.to_numpy(bool)
    numbers = _as_numbers(column)
    return column.astype(str).to_numpy(object) if np.isnan(numbers).any() else numbers


def _columns(site: Site, attr: Any, end: End) -> list[tuple[str, pd.Series]]:
    """The attributes that `attr` names or computes, over the nodes at that end."""
    if isinstance(attr, Symbol):
        raise attr.unknown()
    if isinstance(attr, AttributeFormula) and attr.left is None:
        if attr.is_plain:
            return [(attr.name, _column(site, attr.name, end))]
        values = attr.compute(lambda name: _as_vector(_column(site, name, end)))
        if values.shape != (site.count(end),):
            raise BergmError(f"~{attr.name} must give one value for each node, but gives {values.size}.")
        if pd.isna(values).any():
            raise BergmError(f"~{attr.name} is undefined for {_nodes_where(site, end, pd.isna(values))}.")
        return [(attr.name, pd.Series(values))]
    if isinstance(attr, np.ndarray) and attr.dtype == object:
        names = attr.ravel().tolist()
        if len(set(names)) < len(names):
            raise BergmError(f"{described(attr)} names an attribute twice. Name each once.")
        return [(name, _column(site, name, end)) for name in names]
    raise BergmError(f'It needs the name of a node attribute, such as "age" or ~age, not {described(attr)}.')


def numeric_columns(site: Site, attr: Any, end: End = "") -> tuple[list[str], Float[np.ndarray, "n q"]]:
    """The names and values of numeric attributes; 0 at the nodes of the other mode."""
    columns = _columns(site, attr, end)
    values = np.zeros((site.n, len(columns)))
    for place, (name, column) in enumerate(columns):
        numbers = _as_numbers(column)
        bad = ~np.isfinite(numbers)
        if bad.any():
            raise BergmError(
                f"It needs finite numbers, but {name!r} is {listing(column[bad][:1])} for "
                f"{_nodes_where(site, end, bad & (column == column[bad].iloc[0]).to_numpy(bool))}. "
                "Mend the values, or use nodefactor or nodematch for categories."
            )
        require_moderate(numbers, f"The values of {name!r}")
        values[site.nodes_at(end), place] = numbers
    return [name for name, _ in columns], values


def numeric(site: Site, attr: Any) -> tuple[str, Float[np.ndarray, " n"]]:
    names, values = numeric_columns(site, attr)
    if len(names) > 1:
        raise BergmError(f"It takes one attribute, not {listing(names)}. Write a term for each.")
    return names[0], values[:, 0]


def _collation_key(text: str) -> tuple[str, str]:
    """R's order in an English locale: letters first, and accents and case only to break ties."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return plain.casefold(), text.swapcase()


def _sorted_levels(column: pd.Series) -> tuple[list[str], Int[np.ndarray, " node"]]:
    dtype = column.dtype
    has_own_order = isinstance(dtype, pd.CategoricalDtype) and (
        dtype.ordered or not dtype.categories.is_monotonic_increasing
    )
    codes, distinct = pd.factorize(column, sort=bool(has_own_order))
    labels = [label(value) for value in distinct]
    if has_own_order:
        return labels, codes
    levels = sorted(set(labels), key=_collation_key)
    numbers = _as_numbers(pd.Series(levels))
    if not np.isnan(numbers).any():
        levels = [levels[place] for place in np.argsort(numbers, kind="stable")]
    return levels, pd.Index(levels).get_indexer(labels)[codes]


def _by_value(name: str, wanted: np.ndarray, levels: list[str]) -> list[int]:
    places = {level: place for place, level in enumerate(levels)}
    chosen = []
    for value in wanted.ravel()[: len(levels) + 1]:
        spellings = [label(value)] + (
            [f"{value:.0f}"] if isinstance(value, float) and value.is_integer() else []
        )
        found = [places[spelling] for spelling in spellings if spelling in places]
        if not found:
            raise BergmError(
                f"{name} asks for {label(value)!r}, which no node has. {suggestion(value, levels)}"
            )
        chosen.append(found[0])
    return chosen


def _by_position(name: str, wanted: np.ndarray, levels: list[str]) -> Int[np.ndarray, " chosen"]:
    wanted = wanted[wanted != 0]
    outside = wanted[~np.isin(np.abs(wanted), np.arange(1, len(levels) + 1))]
    if outside.size:
        raise BergmError(
            f"{name} counts positions among the {len(levels):,} sorted levels ({listing(levels)}), and "
            f"{label(outside[0])} is out of range. To choose by value, write I({described(wanted)})."
        )
    if np.all(wanted > 0):
        return wanted.astype(int) - 1
    if np.any(wanted > 0):
        raise BergmError(f"{name} mixes positive and negative positions. Either keep levels or drop them.")
    return np.setdiff1d(np.arange(len(levels)), -wanted.astype(int) - 1)


def choose(name: str, wanted: Any, levels: list[str], sizes: Any = None) -> Int[np.ndarray, " chosen"]:
    """The places of the levels that an argument such as `levels=` picks, in the order given."""
    every = np.arange(len(levels))
    if wanted is None:
        return every
    if isinstance(wanted, Symbol):
        if sizes is None or wanted.name.removeprefix("-") not in ("LARGEST", "SMALLEST"):
            raise wanted.unknown()
        place = np.argmax(sizes) if wanted.name.endswith("LARGEST") else np.argmin(sizes)
        return every[(every == place) ^ wanted.name.startswith("-")]
    if isinstance(wanted, AttributeFormula):
        raise BergmError(f"A formula for {name} is not supported. Give positions, or values in I(...).")
    if isinstance(wanted, AsIs) or wanted.dtype == object:
        chosen = np.array(_by_value(name, getattr(wanted, "values", wanted), levels), int)
    elif wanted.dtype == bool:
        if wanted.size > len(levels):
            raise BergmError(f"{name} has {wanted.size} truth values for {len(levels)} levels.")
        chosen = every[np.resize(wanted, len(levels))]
    else:
        chosen = _by_position(name, wanted.ravel(), levels)
    if len(np.unique(chosen)) < len(chosen):
        raise BergmError(f"{name} picks a level twice. Name each once.")
    return chosen


def without_base(base: Any, levels: Any, default: Any = ALL_BUT_FIRST) -> Any:
    """`levels`, from ergm's older `base`, which gives the positions to leave out."""
    if base is UNSET:
        return default if levels is UNSET else levels
    if levels is not UNSET:
        raise BergmError("Both base and its newer form are given. Leave base out.")
    if base is not None and not (isinstance(base, np.ndarray) and base.dtype == float and np.all(base >= 0)):
        raise BergmError(f"base must give positions, or 0 for none, not {described(base)}.")
    return None if base is None or not base.any() else -base


def kept(keep: Any, levels: Any) -> Any:
    """`levels`, from ergm's older `keep`."""
    if keep is not None and levels is not None:
        raise BergmError("Both keep and levels are given. Leave keep out.")
    return levels if keep is None else keep


def factor_of(
    site: Site,
    name: str,
    column: pd.Series,
    wanted: Any,
    end: End,
    argument: str,
    earlier: pd.Series | None = None,
) -> Factor:
    own, codes = _sorted_levels(column)
    known, known_codes = (own, codes) if earlier is None else _sorted_levels(earlier)
    levels = list(dict.fromkeys([*known, *own]))
    codes = pd.Index(levels).get_indexer(own)[codes]
    chosen = choose(argument, wanted, levels, np.bincount(known_codes, minlength=len(levels)))
    if not len(chosen):
        raise BergmError(
            f"No level of {name!r} is left out of {listing(levels)}. Choose some with {argument}=, "
            f"keep them all with {argument}=TRUE, or remove the term."
        )
    places = np.full(len(levels), -1)
    places[chosen] = np.arange(len(chosen))
    everywhere = np.full(site.n, -1, np.int32)
    everywhere[site.nodes_at(end)] = places[codes]
    left_out = tuple(levels[place] for place in np.flatnonzero(places < 0))
    return Factor(name, tuple(levels[place] for place in chosen), everywhere, left_out)


def factor(site: Site, attr: Any, levels: Any = None, end: End = "", argument: str = "levels") -> Factor:
    """An attribute as categories. Several attributes are crossed."""
    earlier = site.levels_from and _crossed(Site(site.levels_from), attr, end)[1]
    return factor_of(site, *_crossed(site, attr, end), levels, end, argument, earlier)


def _crossed(site: Site, attr: object, end: End) -> tuple[str, pd.Series]:
    columns = _columns(site, attr, end)
    column = columns[0][1]
    if len(columns) > 1:
        rows = [tuple(map(label, row)) for row in zip(*(values for _, values in columns), strict=True)]
        column = pd.Series([".".join(row) for row in rows])
        distinct = column[~pd.Series(rows).duplicated()]
        if distinct.duplicated().any():
            clash = listing(distinct[distinct.duplicated()], most=1)
            raise BergmError(f"Two combinations of these attributes both read {clash}. Rename a level.")
    return ".".join(name for name, _ in columns), column
