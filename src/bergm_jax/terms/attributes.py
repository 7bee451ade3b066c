"""Node attributes as numbers or as levels, chosen by ergm's rules."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bergm_jax.compat.spellings import earlier_spelling, spelt
from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.graph.ops import padded_size, padded_to
from bergm_jax.network.gaps import GapError, is_empty
from bergm_jax.runtime.numbers import REMEDY_FOR_TIMES, holds_times
from bergm_jax.terms.arguments import (
    AsIs,
    AttributeFormula,
    Collapsed,
    Extreme,
    NamedColumns,
    Value,
    described,
    label,
    require_moderate,
    warn_of_difference,
)
from bergm_jax.terms.base import End
from bergm_jax.terms.covariates import CovariateError
from bergm_jax.terms.levels import Levels, by_position, by_size, choose, node_levels, sorted_levels
from bergm_jax.terms.registry import TermContext, rule
from bergm_jax.terms.variables import has_variable, variable

_ID_NAMES = ("vertex.names", "id")


@dataclass(frozen=True)
class Factor:
    """The chosen levels of an attribute."""

    name: str
    levels: tuple[str, ...]
    codes: Int[np.ndarray, " n"]  # each node's place among the chosen levels, or -1
    left_out: tuple[str, ...] = ()
    is_collated: bool = False

    def names(self, prefix: str) -> tuple[str, ...]:
        return tuple(f"{prefix}.{self.name}.{level}" for level in self.levels)


class Column(NamedTuple):
    name: str
    values: pd.Series  # over the nodes at one end
    labels: tuple[str, ...] = ()  # of a factor, whose values are its codes from 1
    whole: str | None = None  # the name of the matrix that it is a column of


@rule
def pooled(context: TermContext, groups: Factor) -> Factor:
    """With the levels that were not chosen as one more group, as some of ergm's terms have it."""
    return replace(groups, codes=np.where(groups.codes < 0, np.int32(len(groups.levels)), groups.codes))


def padded(values: np.ndarray) -> np.ndarray:
    """A value or a row for each node, at a length that networks of similar size share."""
    return padded_to(values, padded_size(len(values)))


def baseline_note(term: str, left_out: tuple[str, ...] | list[str]) -> str | None:
    return f"{term} leaves out {listing(left_out)} as the baseline." if left_out else None


def _nodes_where(context: TermContext, end: End, mask: np.ndarray) -> str:
    ids = np.asarray(context.ids, object)[context.nodes_at(end)][mask]
    return f"node{'s' * (len(ids) > 1)} {listing(ids, most=5)}"


def _is_attribute(context: TermContext, name: str) -> bool:
    return name in _ID_NAMES or name in map(str, context.nodes.columns)


def _stored(context: TermContext, name: str, among: Bool[np.ndarray, " n"]) -> pd.Series:
    columns = {str(column): column for column in context.nodes.columns}
    if not _is_attribute(context, name):
        remedy = suggestion(name, columns) if columns else "It has no attributes: give it some with nodes=."
        raise BergmError(f"The network has no node attribute {name!r}. {remedy}")
    context.attributes.add(name)
    column = (context.nodes[columns[name]] if name in columns else pd.Series(list(context.ids)))[among]
    if column.dtype != object:
        return column
    if not all(pd.api.types.is_scalar(value) for value in column):
        raise BergmError(f"The attribute {name!r} holds lists or objects. Give each node one value.")
    return column.infer_objects()


def _complete(context: TermContext, name: str, end: End) -> pd.Series:
    column = _stored(context, name, context.nodes_at(end))
    if (empty := is_empty(column)).any():
        error = GapError(
            f"The attribute {name!r} is empty for {_nodes_where(context, end, empty)}. Fit the gaps too, by "
            "bergm(..., impute=True). Or fill them, give them a level of their own, or remove those nodes."
        )
        error.attribute = name
        raise error
    return column


def as_numbers(column: pd.Series) -> Float[np.ndarray, " node"]:
    """NaN where a value is no number."""
    if not pd.api.types.is_numeric_dtype(column):
        column = pd.to_numeric(column.astype(str), errors="coerce")
    return column.to_numpy(float, na_value=np.nan)


@rule
def holds_numbers(context: TermContext, known: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(known)


def _as_vector(context: TermContext, column: pd.Series) -> np.ndarray:
    empty = is_empty(column)
    known = pd.Series(column[~empty].tolist())
    if pd.api.types.is_bool_dtype(known) and not empty.any():
        return known.to_numpy(bool)
    is_numeric = holds_numbers(context, known)
    vector = np.full(len(column), np.nan if is_numeric else None)
    vector[~empty] = as_numbers(known) if is_numeric else known.astype(str).to_numpy(object)
    return vector


def _evaluated(context: TermContext, attr: AttributeFormula, seen: Bool[np.ndarray, " n"]) -> Value:
    def look_up(name: str) -> np.ndarray:
        if _is_attribute(context, name):
            column = _stored(context, name, seen)
            if column.dtype.kind == "m" and {"<", ">"} & set(attr.name) and not attr.handles_gaps:
                raise BergmError(f"{name!r} holds durations, which would compare as text. {REMEDY_FOR_TIMES}")
            return _as_vector(context, column)
        if not has_variable(context, name):
            raise CovariateError.of(
                name,
                f"The network has no node attribute {name!r}. {suggestion(name, context.nodes.columns)} "
                f"If it is a variable, pass it as covariates={{{name!r}: value}}.",
            )
        value = variable(context, name)
        return value[context.members][seen] if value.shape == (context.network.n_nodes,) else value

    return attr.compute(look_up)


@rule
def in_sight(context: TermContext) -> Bool[np.ndarray, " n"]:
    """The nodes that a formula sees, beside those at its own end."""
    return np.ones(context.n, bool)


@rule
def name_of(context: TermContext, attr: AttributeFormula) -> str:
    return attr.name


def _computed(context: TermContext, attr: AttributeFormula, end: End) -> list[Column]:
    """As in ergm, a formula sees both modes, so a mean is over both; but not the other's empty values."""
    own = context.nodes_at(end)
    used = [name for name in attr.free_names if _is_attribute(context, name)]
    seen = in_sight(context)
    for name in used:
        if not attr.handles_gaps:
            _complete(context, name, end)
        seen &= ~is_empty(_stored(context, name, np.ones(context.n, bool)))
    try:
        value = _evaluated(context, attr, seen := seen | own)
    except BergmError:  # the other mode may hold text where this one has numbers
        value = _evaluated(context, attr, seen := own)
    if isinstance(value, AttributeFormula | Collapsed):
        return _columns(context, value, end)
    return _of_nodes(context, name_of(context, attr), value, seen, end)


def _of_nodes(
    context: TermContext, name: str, value: Value, seen: Bool[np.ndarray, " n"], end: End
) -> list[Column]:
    """The columns of a value that is given for the nodes `seen`."""
    names: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    if isinstance(value, pd.Categorical):
        labels = tuple(value.categories)
        value = np.where(value.codes < 0, np.nan, value.codes + 1.0)
        key = ", ".join(f"{code} is {text!r}" for code, text in enumerate(labels[:30], 1))
        context.notes.append(f"As in ergm, the levels of {name} go by their numbers: {key}.")
    elif isinstance(value, NamedColumns | AsIs):
        names = value.names if isinstance(value, NamedColumns) else ()
        value = value.values
    if not isinstance(value, np.ndarray) or value.ndim > 2 or len(value) not in (1, seen.sum()):
        given = value.size if isinstance(value, np.ndarray) else described(value)
        raise BergmError(f"~{name} must give one value for each node, but gives {given}.")
    table = np.broadcast_to(value.reshape(len(value), -1), (seen.sum(), value[0:1].size))
    table = table[context.nodes_at(end)[seen]]
    if (undefined := pd.isna(table).any(axis=1)).any():
        raise BergmError(f"~{name} is undefined for {_nodes_where(context, end, undefined)}.")
    if not names:
        names = (name,) if table.shape[1] == 1 else tuple(f"{name}.{k + 1}" for k in range(table.shape[1]))
    return [
        Column(each, pd.Series(values), labels, name) for each, values in zip(names, table.T, strict=True)
    ]


def _collapsed(context: TermContext, attr: Collapsed, end: End) -> Column:
    name, values, *_ = _crossed(context, _columns(context, attr.attribute, end))
    levels, codes = sorted_levels(values)
    is_small = np.isin(codes, by_size(context, Extreme(False, attr.count), np.bincount(codes)))
    assert levels.values is not None
    is_text = levels.values.dtype == object or isinstance(attr.into, str)
    old, new = (np.array(levels.labels, object), label(attr.into)) if is_text else (levels.values, attr.into)
    return Column(name, pd.Series(np.where(is_small, new, old[codes])))


def _columns(context: TermContext, attr: Value, end: End) -> list[Column]:
    """The attributes that `attr` names or computes, over the nodes at that end."""
    if isinstance(attr, Collapsed):
        return [_collapsed(context, attr, end)]
    if isinstance(attr, AsIs):
        return _of_nodes(context, "", attr, np.ones(context.n, bool), end)
    if isinstance(attr, AttributeFormula) and attr.left is not None and attr.left.is_text:
        return [
            _crossed(context, _columns(context, replace(attr, left=None), end))._replace(name=attr.left.name)
        ]
    if isinstance(attr, AttributeFormula) and attr.left is None:
        if attr.word is None or not (attr.is_text or _is_attribute(context, attr.word)):
            return _computed(context, attr, end)
        if attr.is_text and context.name != "mm":
            ours = f"takes the attribute {attr.word!r}"
            theirs = "takes that text as every node's value"
            warn_of_difference(context.text, ours, theirs, "Write either the ~ or the quotes.")
        return [Column(name_of(context, attr), _complete(context, attr.word, end))]
    if isinstance(attr, np.ndarray) and attr.dtype == object:
        names = attr.ravel().tolist()
        if len(set(names)) < len(names):
            raise BergmError(f"{described(attr)} names an attribute twice. Name each once.")
        return [Column(name, _complete(context, name, end)) for name in names]
    raise BergmError(f'It needs the name of a node attribute, such as "age" or ~age, not {described(attr)}.')


def numeric_columns(
    context: TermContext, attr: Value, end: End = ""
) -> tuple[list[str], Float[np.ndarray, "n q"]]:
    """The names and values of numeric attributes; 0 at the nodes of the other mode."""
    columns = _columns(context, attr, end)
    values = np.zeros((context.n, len(columns)))
    for place, (name, column, *_) in enumerate(columns):
        if holds_times(column):
            raise BergmError(f"It needs numbers, but {name!r} holds dates or durations. {REMEDY_FOR_TIMES}")
        numbers = as_numbers(column)
        bad = ~np.isfinite(numbers)
        if bad.any():
            raise BergmError(
                f"It needs finite numbers, but {name!r} is {listing(column[bad][:1])} for "
                f"{_nodes_where(context, end, bad & (column == column[bad].iloc[0]).to_numpy(bool))}. "
                "Mend the values, or use nodefactor or nodematch for categories."
            )
        require_moderate(numbers, f"The values of {name!r}")
        values[context.nodes_at(end), place] = numbers
    return [column.name for column in columns], values


def numeric(context: TermContext, attr: Value, end: End = "") -> tuple[str, Float[np.ndarray, " n"]]:
    names, values = numeric_columns(context, attr, end)
    if len(names) > 1:
        raise BergmError(f"It takes one attribute, not {listing(names)}. Write a term for each.")
    return names[0], values[:, 0]


@rule
def in_one_type(context: TermContext, parts: list[pd.Series]) -> list[pd.Series]:
    """Beside numbers, R makes numbers of truth values."""
    kinds = {part.dtype.kind for part in parts}
    if kinds < set("biuf") and kinds != {"b"}:
        return [part.astype(int) if part.dtype.kind == "b" else part for part in parts]
    return parts


def _crossed(context: TermContext, columns: list[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    parts = in_one_type(context, [column.values for column in columns])
    rows = [tuple(map(label, row)) for row in zip(*parts, strict=True)]
    values = pd.Series([".".join(row) for row in rows])
    distinct = values[~pd.Series(rows).duplicated()]
    if distinct.duplicated().any():
        clash = listing(distinct[distinct.duplicated()], most=1)
        raise BergmError(f"Two combinations of these attributes both read {clash}. Rename a level.")
    return Column(columns[0].whole or ".".join(column.name for column in columns), values)


def _levels_of(context: TermContext, column: Column) -> tuple[Levels, Int[np.ndarray, " node"]]:
    levels, codes = node_levels(context, column.values)
    if column.labels:
        levels = levels._replace(labels=[spelt(code, column.labels[int(code) - 1]) for code in levels.labels])
    return levels, codes


def factor_of(
    context: TermContext, column: Column, wanted: Value, end: End, argument: str, fitted: Column | None = None
) -> Factor:
    levels, codes = _levels_of(context, column)
    if fitted is not None:  # new levels follow the fitted ones
        known = _levels_of(context, fitted)[0]
        keys, own = (pd.Index(map(earlier_spelling, each.labels)) for each in (known, levels))
        is_new = ~own.isin(keys)
        codes = keys.append(own[is_new]).get_indexer(own)[codes]
        assert known.values is not None and levels.values is not None and known.sizes is not None
        levels = Levels(
            [*known.labels, *own[is_new]],
            np.pad(known.sizes, (0, is_new.sum())),
            np.concatenate([known.values, levels.values[is_new]]),
        )
    chosen = choose(context, argument, wanted, levels)
    labels = levels.labels
    if not len(chosen):
        raise BergmError(
            f"No level of {column.name!r} is left out of {listing(labels)}. Choose some with {argument}=, "
            f"keep them all with {argument}=TRUE, or remove the term."
        )
    places = np.full(len(labels), -1)
    places[chosen] = np.arange(len(chosen))
    everywhere = np.full(context.n, -1, np.int32)
    everywhere[context.nodes_at(end)] = places[codes]
    left_out = tuple(labels[place] for place in np.flatnonzero(places < 0).tolist())
    picked = tuple(labels[place] for place in chosen)
    return Factor(column.name, picked, everywhere, left_out, levels.is_collated)


def factor(
    context: TermContext, attr: Value, levels: Value = None, end: End = "", argument: str = "levels"
) -> Factor:
    """An attribute as categories. Several attributes are crossed."""
    fitted = (
        None if context.levels_from is None else _crossed(context, _columns(context.levels_from, attr, end))
    )
    return factor_of(context, _crossed(context, _columns(context, attr, end)), levels, end, argument, fitted)


def chosen_nodes(context: TermContext, attr: AttributeFormula, end: End) -> Int[np.ndarray, " member"]:
    """The positions of the nodes at that end which a formula picks, by truth values or by position."""
    value = _evaluated(context, attr, np.ones(context.n, bool))
    for name in attr.free_names if isinstance(value, np.ndarray) and pd.isna(value).any() else ():
        if _is_attribute(context, name):
            _complete(context, name, end)
    is_index = isinstance(value, np.ndarray) and (value.dtype == bool or (value.dtype == float and not end))
    if not isinstance(value, np.ndarray) or not is_index or np.isnan(value).any():
        raise BergmError(
            f'{attr.name} must be TRUE or FALSE for every node, as in ~team == "red"; or on a one-mode '
            f"network, give positions. It is {described(value)}."
        )
    # Given positions in another order, ergm parts the nodes from their attributes.
    if value.dtype != bool and (
        np.abs(value).max(initial=0) > context.n or np.any(np.diff(value[value > 0]) <= 0)
    ):
        raise BergmError(f"{attr.name} must give rising positions from 1 to {context.n}.")
    picked = by_position(attr.name, value, range(context.n))
    return picked[context.nodes_at(end)[picked]]
