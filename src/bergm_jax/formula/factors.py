"""R's functions of factors and of text. Each takes the budget, and then R's arguments in R's order."""

import math
import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise, product

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing
from bergm_jax.formula.vectors import (
    Budget,
    aligned,
    length,
    number,
    numbers,
    of_one_type,
    text,
    truths,
    vector,
)
from bergm_jax.terms.arguments import Value
from bergm_jax.terms.levels import sorted_levels

_PLAIN_PATTERN = re.compile(r"[^\\(){}\[\]*+?]*")  # without repeats, so that no search takes long


def as_numeric(budget: Budget, x: Value) -> np.ndarray:
    if isinstance(x, pd.Categorical):
        return np.where(x.codes < 0, np.nan, x.codes + 1.0)
    return numbers(x).ravel(order="F")


def _labelled(budget: Budget, codes: np.ndarray, own: list[str], labels: Value) -> pd.Categorical:
    names = own if labels is None else text(budget, labels).ravel().tolist()
    if len(names) != len(own) or len(set(names) - {None}) < len(names):
        raise BergmError(f"It needs distinct levels, and one distinct label for each of {listing(own)}.")
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object))


def _factor(budget: Budget, x: Value, levels: Value = None, labels: Value = None) -> pd.Categorical:
    values = text(budget, x).ravel(order="F")
    if levels is not None:
        own = text(budget, levels).ravel().tolist()
    elif isinstance(x, pd.Categorical):
        own = list(x.remove_unused_categories().categories)
    else:
        own = list(sorted_levels(pd.Series(vector(x).ravel()).dropna())[0].labels)
    places = {level: place for place, level in enumerate(own)}
    return _labelled(budget, np.array([places.get(value, -1) for value in values]), own, labels)


def _as_factor(budget: Budget, x: Value) -> pd.Categorical:
    return x if isinstance(x, pd.Categorical) else _factor(budget, x)


def _relevel(budget: Budget, x: Value, ref: Value) -> Value:
    own = list(_factor(budget, x).categories)
    first = vector(ref).ravel()[0]
    if not isinstance(first, str) and first in range(1, len(own) + 1):
        first = own[int(first) - 1]
    if first not in own:
        raise BergmError(f"ref must be one of the levels {listing(own)}, or its position.")
    return _factor(budget, x, np.array([first, *(level for level in own if level != first)], object))


def _cut(
    budget: Budget,
    x: Value,
    breaks: Value,
    labels: Value = None,
    include_lowest: bool = False,
    right: bool = True,
) -> Value:
    values = numbers(x).ravel()
    ends = np.unique(numbers(breaks))
    if vector(breaks).size == 1 and number(breaks) >= 2 and np.isfinite(values).all() and np.ptp(values):
        ends = np.linspace(values.min(), values.max(), length(budget, number(breaks)) + 1)
        ends[[0, -1]] += np.ptp(values) * np.array([-1e-3, 1e-3])
    elif len(ends) < 2 or len(ends) < vector(breaks).size or np.isnan(ends).any():
        raise BergmError("cut() needs distinct ends of its intervals, as in cut(age, c(0, 30, 50, Inf)).")
    codes = np.searchsorted(ends, values, "left" if right else "right") - 1
    if include_lowest:
        codes = np.where(values == ends[0 if right else -1], 0 if right else len(ends) - 2, codes)
    shown = text(budget, ends)
    own = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(shown)]
    is_unlabelled = isinstance(labels, np.ndarray) and labels.dtype == bool
    cut = _labelled(budget, np.where(codes < len(own), codes, -1), own, None if is_unlabelled else labels)
    return as_numeric(budget, cut) if is_unlabelled else cut


def _paste(budget: Budget, first: Value, *values: Value, sep: str = " ") -> Value:
    parts = aligned("paste()", *(text(budget, value).ravel() for value in (first, *values)))
    budget.spend(sum(len(item or "") + len(sep) + 1 for part in parts for item in part) / 10, 10)
    rows = zip(*parts, strict=True)
    return np.array([sep.join("NA" if item is None else item for item in row) for row in rows], object)


def _paste0(budget: Budget, first: Value, *values: Value) -> Value:
    return _paste(budget, first, *values, sep="")


def _on_text(f: Callable[[str], str], budget: Budget, x: Value) -> Value:
    return np.array([None if item is None else f(item) for item in text(budget, x).ravel()], object)


def _substr(budget: Budget, x: Value, start: float, stop: float) -> Value:
    return _on_text(lambda item: item[max(int(start) - 1, 0) : max(int(stop), 0)], budget, x)


def _nchar(budget: Budget, x: Value) -> Value:
    return np.array([np.nan if item is None else len(item) for item in text(budget, x).ravel()], float)


def _has_end(test: Callable[[str, str], bool], budget: Budget, x: Value, affix: str) -> Value:
    items = text(budget, x).ravel()
    return truths(np.array([test(item or "", affix) for item in items]), pd.isna(items))


def _grepl(
    budget: Budget, pattern: str, x: Value, ignore_case: bool = False, *, fixed: bool = False
) -> Value:
    if not fixed and not _PLAIN_PATTERN.fullmatch(pattern):
        raise BergmError("A pattern may hold plain text, '.', '|', '^' and '$'. Or add fixed=TRUE.")
    items = text(budget, x).ravel()
    budget.spend(sum(len(item or "") for item in items) / 100, len(pattern))
    wanted = re.compile(re.escape(pattern) if fixed else pattern, re.IGNORECASE * (ignore_case and not fixed))
    return np.array([item is not None and bool(wanted.search(item)) for item in items])


def _match(budget: Budget, x: Value, table: Value) -> Value:
    items, known = (
        part.ravel(order="F").tolist() for part in of_one_type(budget, [vector(x), vector(table)])
    )
    budget.spend(len(items) + len(known), 10)
    places = {item: place for place, item in reversed(list(enumerate(known, 1)))}
    return np.array([places.get(item, np.nan) for item in items], float)


def _interaction(budget: Budget, first: Value, *others: Value) -> pd.Categorical:
    """The first factor varies fastest."""
    factors = [
        each if isinstance(each, pd.Categorical) else _factor(budget, each) for each in (first, *others)
    ]
    factors.reverse()
    budget.spend(math.prod(len(each.categories) for each in factors), 100 * len(factors))
    codes = np.array(aligned("interaction()", *(each.codes for each in factors)))
    own = [".".join(reversed(levels)) for levels in product(*(each.categories for each in factors))]
    if not own:
        raise BergmError("Every value is NA.")
    places = np.ravel_multi_index(tuple(np.maximum(codes, 0)), [len(each.categories) for each in factors])
    return _labelled(budget, np.where((codes < 0).any(axis=0), -1, places), own, None)


def _ave(budget: Budget, x: Value, first: Value, *others: Value) -> Value:
    values, groups = aligned("ave()", numbers(x).ravel(), _interaction(budget, first, *others).codes + 1)
    return np.where(groups > 0, (np.bincount(groups, values) / np.bincount(groups))[groups], values)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{"factor": _factor, "as.factor": _as_factor, "relevel": _relevel, "cut": _cut},
    **{"interaction": _interaction, "ave": _ave, "match": _match},
    **{"paste": _paste, "paste0": _paste0, "substr": _substr, "nchar": _nchar, "grepl": _grepl},
    **{"toupper": partial(_on_text, str.upper), "tolower": partial(_on_text, str.lower)},
    **{"startsWith": partial(_has_end, str.startswith), "endsWith": partial(_has_end, str.endswith)},
}
