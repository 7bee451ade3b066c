"""The levels of an attribute: their order in R, and ergm's ways to choose among them."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from bergm_jax.compat.spellings import earlier_spelling
from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.terms.arguments import UNSET, AsIs, AttributeFormula, Extreme, Value, described, label
from bergm_jax.terms.registry import TermContext, rule
from bergm_jax.terms.variables import variable

ALL_BUT_FIRST = np.array([-1.0])
# The orders of the Unicode Collation Algorithm, which R follows in an English locale.
_SIGNS = "\t\n _-–—,;:!¡?¿.'‘’\"“”«»()[]{}§@*/\\&#%`^°©®+±÷×<=>|~≤≥¢$£¥€"
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304"
_LIGATURES = str.maketrans(
    {
        "æ": "a\u036fe",
        "œ": "o\u036fe",
        "ß": "s\u036fs",
        "ø": "o\u0338",
        "ł": "l\u0335",
        "đ": "d\u0335",
        "ð": "d\u036f",
    }
)


def collation_key(text: str) -> tuple[list[tuple[int, int]], list[int], list[bool]]:
    """Signs come before digits, and digits before letters. Accents, and then case, only break ties."""
    letters, accents = [], []
    for character in unicodedata.normalize("NFKD", text.lower().translate(_LIGATURES)):
        if unicodedata.combining(character):
            accents.append(_ACCENTS.find(character) + 1 or ord(character))
            continue
        accents.append(0)
        if character == "ı":
            letters.append((2, 2 * ord("i") + 1))
        elif character in _SIGNS:
            letters.append((0, _SIGNS.index(character)))
        else:
            letters.append((1 + character.isalnum(), 2 * ord(character)))
    return letters, accents, [character.isupper() for character in text]


class Levels(NamedTuple):
    """What an argument such as `levels=` chooses from."""

    labels: Sequence[str]
    sizes: Int[np.ndarray, " level"] | None = None  # the nodes at each, if these are levels of nodes
    values: np.ndarray | None = None  # which a formula for the levels sees as `.`
    is_collated: bool = False  # their order is that of text, which differs between programs and locales


def sorted_levels(column: pd.Series, order: Sequence[str] = ()) -> tuple[Levels, Int[np.ndarray, " node"]]:
    """The levels, and each node's place among them. `order` stands in for R's, but not for a factor's."""
    dtype = column.dtype
    has_own_order = isinstance(dtype, pd.CategoricalDtype) and (
        dtype.ordered or not dtype.categories.is_monotonic_increasing
    )
    codes, distinct = pd.factorize(column, sort=bool(has_own_order))
    labels = [label(value) for value in distinct]
    is_text = any(isinstance(value, str) for value in distinct)
    if has_own_order:
        levels = labels
    elif order:
        levels = list(order)
    elif is_text:
        levels = sorted(set(labels), key=lambda text: (collation_key(text), text))
    else:
        levels = list(dict.fromkeys(labels[place] for place in np.argsort(np.asarray(distinct))))
    place_of = {level: place for place, level in enumerate(levels)}
    places = np.array([place_of.get(each, -1) for each in labels], int)
    is_numeric = pd.api.types.is_numeric_dtype(np.asarray(distinct))
    values = np.asarray(distinct, float)[np.unique(places, return_index=True)[1]] if is_numeric else None
    values = np.array(levels, object) if values is None else values
    return Levels(levels, np.bincount(places[codes]), values, is_text and not has_own_order), places[codes]


@rule
def node_levels(context: TermContext, column: pd.Series) -> tuple[Levels, Int[np.ndarray, " node"]]:
    return sorted_levels(column)


def _by_value(name: str, wanted: np.ndarray, levels: Sequence[str]) -> list[int]:
    places = {earlier_spelling(level): place for place, level in enumerate(levels)}
    places |= {level: place for place, level in enumerate(levels)}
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


def by_position(name: str, wanted: np.ndarray, levels: Sequence[object]) -> Int[np.ndarray, " chosen"]:
    """As R indexes: by positions from 1, by all but negative ones, or by truth values that repeat."""
    if wanted.dtype == bool:
        if wanted.size > len(levels):
            raise BergmError(f"{name} has {wanted.size} truth values for {len(levels)} levels.")
        return np.flatnonzero(np.resize(wanted.ravel(order="F"), len(levels)))
    wanted = wanted.ravel(order="F")[wanted.ravel(order="F") != 0]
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


@rule
def largest_first(context: TermContext, sizes: Int[np.ndarray, " level"]) -> Int[np.ndarray, " level"]:
    return np.argsort(sizes, kind="stable")[::-1]


def by_size(
    context: TermContext, wanted: Extreme, sizes: Int[np.ndarray, " level"]
) -> Int[np.ndarray, " chosen"]:
    """Of levels of equal size, a later one counts as larger."""
    order = largest_first(context, sizes) if wanted.is_largest else np.argsort(sizes, kind="stable")
    return np.flatnonzero(np.isin(np.arange(len(sizes)), order[: wanted.count]) ^ wanted.is_dropped)


def choose(context: TermContext, name: str, wanted: Value, levels: Levels) -> Int[np.ndarray, " chosen"]:
    """The places of the levels that the argument `name` picks, in the order given."""
    labels, values = levels.labels, levels.values
    if isinstance(wanted, AttributeFormula) and wanted.left is None and values is not None:
        wanted = wanted.compute(lambda word: values if word in (".", ".levels") else variable(context, word))
    if wanted is None:
        return np.arange(len(labels))
    if isinstance(wanted, Extreme) and levels.sizes is not None:
        return by_size(context, wanted, levels.sizes)
    if not isinstance(wanted, AsIs | np.ndarray):
        raise BergmError(f"{name} cannot be {described(wanted)} here. Give positions, or values in I(...).")
    if isinstance(wanted, AsIs) or wanted.dtype == object:
        chosen = np.array(_by_value(name, wanted.values if isinstance(wanted, AsIs) else wanted, labels))
    else:
        chosen = by_position(name, wanted, labels)
        if (
            levels.is_collated
            and wanted is not ALL_BUT_FIRST
            and not np.array_equal(chosen, range(len(labels)))
        ):
            picked = listing((labels[place] for place in chosen), most=30)
            context.notes.append(f"{context.text} picks {picked} by position among the sorted levels.")
    if len(np.unique(chosen)) < len(chosen):
        raise BergmError(f"{name} picks a level twice. Name each once.")
    return chosen


def without_base(base: Value, levels: Value, default: Value = ALL_BUT_FIRST) -> Value:
    """`levels`, or else from ergm's older `base`, which gives the positions to leave out."""
    if base is UNSET or levels is not UNSET:
        return default if levels is UNSET else levels
    if base is not None and not (isinstance(base, np.ndarray) and base.dtype == float):
        raise BergmError(f"base must give positions, or 0 for none, not {described(base)}.")
    return None if base is None or not base.any() else -base


@rule
def is_flag(context: TermContext, value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == bool and value.size == 1


def flag_or_levels(context: TermContext, flag: Value, levels: Value) -> tuple[bool, Value]:
    """Before `levels`, some terms have a flag that ergm's manual omits. What is no flag there is `levels`."""
    if is_flag(context, flag):
        return bool(flag), levels
    if flag is not None and levels is not None:
        raise BergmError(f"The argument before levels must be TRUE or FALSE, not {described(flag)}.")
    return False, kept(flag, levels)


def kept(keep: Value, levels: Value) -> Value:
    """`levels`, or else ergm's older `keep`."""
    return keep if levels is None else levels
