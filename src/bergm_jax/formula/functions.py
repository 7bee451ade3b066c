"""The functions of R that a formula may call. Each takes the budget, and then R's arguments in R's order."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy.stats

from bergm_jax.errors import BergmError, listing
from bergm_jax.formula.vectors import (
    Budget,
    aligned,
    combined,
    number,
    numbers,
    of_one_type,
    sequence,
    text,
    vector,
)
from bergm_jax.terms.arguments import AsIs, Collapsed, Extreme, NamedColumns, Value, label
from bergm_jax.terms.levels import sorted_levels

_HIGHEST_DEGREE = 20  # of poly(), past which powers lose all precision


def _count(budget: Budget, value: float) -> int:
    if value < 1 or value % 1:
        raise BergmError(f"A length must be a whole number from 1 up, not {label(value)}.")
    budget.spend(value)
    return int(value)


def _joined(budget: Budget, *values: Value) -> Value:
    parts = [vector(value).ravel(order="F") for value in values if value is not None]
    budget.spend(sum(part.size for part in parts))
    return np.concatenate(of_one_type(budget, parts)) if parts else None


def _seq(budget: Budget, from_: float, to: float | None = None, by: float | None = None) -> Value:
    return sequence(budget, 1, from_, by) if to is None else sequence(budget, from_, to, by)


def _rep(budget: Budget, x: Value, times: Value = None, each: float = 1.0) -> Value:
    data, counts = vector(x).ravel(order="F"), np.ones(1) if times is None else numbers(times).ravel()
    budget.spend(data.size * _count(budget, each))
    data = np.repeat(data, int(each))
    budget.spend(counts.size, 10)
    repeats = [_count(budget, count) for count in counts]
    if len(repeats) not in (1, data.size):
        raise BergmError("rep() needs one number for times, or one for each value.")
    budget.spend(data.size * np.mean(repeats))
    return np.tile(data, repeats[0]) if len(repeats) == 1 else np.repeat(data, repeats)


def _matrix(
    budget: Budget, data: Value, nrow: float | None = None, ncol: float | None = None, byrow: bool = False
) -> Value:
    cells = vector(data).ravel(order="F")
    columns = None if ncol is None else _count(budget, ncol)
    rows = -(-cells.size // (columns or 1)) if nrow is None else _count(budget, nrow)
    columns = columns or -(-cells.size // rows)
    budget.spend(rows * columns)
    return np.resize(cells, rows * columns).reshape((rows, columns), order="C" if byrow else "F")


def _diag(budget: Budget, x: Value, nrow: float | None = None) -> Value:
    data = vector(x)
    if data.ndim == 2 and nrow is None:
        return np.diag(data)
    if data.size == 1 and nrow is None:
        data, nrow = np.ones(1), number(data)
    size = data.size if nrow is None else _count(budget, nrow)
    budget.spend(size**2)
    return np.diag(np.resize(data if data.dtype == bool else numbers(data), size))


def _as_columns(value: Value) -> np.ndarray:
    values = vector(value)
    return values.reshape(len(values), -1)


def _bound(is_by_row: bool, budget: Budget, *values: Value) -> Value:
    parts = [
        _as_numeric(budget, value) if isinstance(value, pd.Categorical) else vector(value) for value in values
    ]
    parts = [_as_columns(part.T if is_by_row else part) for part in of_one_type(budget, parts)]
    lengths = {len(part) for part in parts}
    if len(lengths - {1}) > 1 or not parts:
        raise BergmError(f"The parts must be of one length, not {listing(sorted(lengths)) or 'none'}.")
    budget.spend(max(lengths) * sum(part.shape[1] for part in parts))
    table = np.hstack([np.broadcast_to(part, (max(lengths), part.shape[1])) for part in parts])
    return table.T if is_by_row else table


def _triangle(is_upper: bool, budget: Budget, x: Value, diag: bool = False) -> Value:
    rows, columns = np.indices(_as_columns(x).shape)
    return (rows < columns if is_upper else rows > columns) | (diag & (rows == columns))


def _outer(budget: Budget, X: Value, Y: Value, FUN: str = "*") -> Value:
    rows, columns = vector(X).ravel(), vector(Y).ravel()
    if FUN in (":", "%in%", "%*%"):
        raise BergmError(f'outer() cannot use "{FUN}". Use arithmetic or a comparison, such as "-" or "==".')
    budget.spend(rows.size * columns.size)
    return combined(budget, FUN, *np.meshgrid(rows, columns, indexing="ij"))


def _elementwise(f: Callable[[np.ndarray], np.ndarray], budget: Budget, x: Value) -> Value:
    return f(numbers(x))


def _log(budget: Budget, x: Value, base: float | None = None) -> Value:
    exact = {None: np.log, 2.0: np.log2, 10.0: np.log10}
    return exact[base](numbers(x)) if base in exact else np.log(numbers(x)) / np.log(base or 0)


def _round(budget: Budget, x: Value, digits: float = 0.0) -> Value:
    return np.round(numbers(x), int(np.clip(digits, -300, 300)))


def _known(x: Value, na_rm: bool) -> np.ndarray:
    values = numbers(x).ravel()
    return vector(values[~np.isnan(values)]) if na_rm else values


def _variance(x: np.ndarray) -> float:
    return np.sum((x - x.mean()) ** 2) / (x.size - 1)


def _summary(f: Callable[[np.ndarray], float], budget: Budget, x: Value, *, na_rm: bool = False) -> Value:
    return np.array([f(_known(x, na_rm))], float)


def _summary_of_all(
    f: Callable[[np.ndarray], float], budget: Budget, *values: Value, na_rm: bool = False
) -> Value:
    return _summary(f, budget, _joined(budget, *values), na_rm=na_rm)


def _quantile(budget: Budget, x: Value, probs: Value = None, na_rm: bool = False) -> Value:
    shares = np.linspace(0, 1, 5) if probs is None else numbers(probs)
    if not np.all((shares >= 0) & (shares <= 1)):
        raise BergmError("quantile() needs probs from 0 to 1.")
    return np.quantile(_known(x, na_rm), shares.ravel())


def _parallel(f: np.ufunc, budget: Budget, first: Value, *values: Value) -> Value:
    return reduce(f, aligned("pmin() or pmax()", *map(numbers, (first, *values))))


def _scale(budget: Budget, x: Value, center: bool = True, scale: bool = True) -> Value:
    values = numbers(x)
    count = np.sum(~np.isnan(values), axis=0)
    values = values - center * np.nansum(values, axis=0) / count
    return values / np.sqrt(np.nansum(values**2, axis=0) / np.maximum(count - 1, 1)) if scale else values


def _poly(budget: Budget, x: Value, degree: float = 1.0, *, raw: bool = False) -> Value:
    values, highest = numbers(x).ravel(), _count(budget, degree)
    if highest > _HIGHEST_DEGREE or not (raw or (np.isfinite(values).all() and highest < len(set(values)))):
        raise BergmError("poly() needs finite values, and a degree below their number. Lower the degree.")
    budget.spend(values.size * highest)
    if raw:
        return values[:, None] ** np.arange(1, highest + 1)
    spread = (values - values.mean()) / np.ptp(values)
    basis, triangle = np.linalg.qr(spread[:, None] ** np.arange(highest + 1))
    return (basis * np.sign(np.diag(triangle)))[:, 1:]


def _rank(budget: Budget, x: Value) -> Value:
    return scipy.stats.rankdata(numbers(x).ravel())


def _ifelse(budget: Budget, test: Value, yes: Value, no: Value) -> Value:
    picks = numbers(test)
    options = [
        _as_numeric(budget, each) if isinstance(each, pd.Categorical) else vector(each) for each in (yes, no)
    ]
    if max(option.size for option in options) > picks.size:
        raise BergmError(
            "ifelse() gives one value for each of its test, which is shorter than its other parts."
        )
    picks, if_so, if_not = aligned("ifelse()", picks, *of_one_type(budget, options))
    chosen = np.where(picks != 0, if_so, if_not)
    if not np.isnan(picks).any():
        return chosen
    return np.where(np.isnan(picks), np.array(None if chosen.dtype == object else np.nan), chosen)


def _as_numeric(budget: Budget, x: Value) -> np.ndarray:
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


def _relevel(budget: Budget, x: Value, ref: Value) -> Value:
    own, first = list(_factor(budget, x).categories), vector(ref).ravel()[0]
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
    values, ends = numbers(x).ravel(), np.unique(numbers(breaks))
    if len(ends) < 2 or len(ends) < vector(breaks).size or np.isnan(ends).any():
        raise BergmError("cut() needs distinct ends of its intervals, as in cut(age, c(0, 30, 50, Inf)).")
    codes = np.searchsorted(ends, values, "left" if right else "right") - 1
    if include_lowest:
        codes = np.where(values == ends[0 if right else -1], 0 if right else len(ends) - 2, codes)
    shown = text(budget, ends)
    own = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(shown)]
    is_unlabelled = isinstance(labels, np.ndarray) and labels.dtype == bool
    cut = _labelled(budget, np.where(codes < len(own), codes, -1), own, None if is_unlabelled else labels)
    return _as_numeric(budget, cut) if is_unlabelled else cut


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


def _extreme(is_largest: bool, budget: Budget, n: float) -> Value:
    return Extreme(is_largest, _count(budget, n))


def _collapsed(budget: Budget, object_: Value, n: float, into: Value) -> Value:
    if vector(into).size != 1 or pd.isna(vector(into)).any():
        raise BergmError("into must be one value, the new level.")
    return Collapsed(object_, _count(budget, n), vector(into).item())


def _plain(f: Callable[[Budget, Value], Value], budget: Budget, x: Value) -> Value:
    return f(budget, x)


_ELEMENTWISE = {name: getattr(np, name) for name in "log2 log10 log1p exp sqrt abs floor trunc sign".split()}  # noqa: SIM905
_OF_ONE: dict[str, Callable[[Budget, Value], Value]] = {
    "I": lambda budget, x: AsIs(vector(x)),
    "as.numeric": _as_numeric,
    "as.integer": lambda budget, x: np.trunc(_as_numeric(budget, x)),
    "as.character": lambda budget, x: text(budget, x).ravel(order="F"),
    "as.factor": _factor,
    "as.matrix": lambda budget, x: x if isinstance(x, NamedColumns) else _as_columns(x),
    "is.na": lambda budget, x: pd.isna(vector(x)),
    "length": lambda budget, x: np.array([float(vector(x).size)]),
    "t": lambda budget, x: _as_columns(x).T,
}
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{"c": _joined, "list": _joined, "seq": _seq, "rep": _rep, "matrix": _matrix, "diag": _diag},
    **{"cbind": partial(_bound, False), "rbind": partial(_bound, True), "outer": _outer},
    **{"upper.tri": partial(_triangle, True), "lower.tri": partial(_triangle, False)},
    **{name: partial(_plain, f) for name, f in _OF_ONE.items()},
    **{"factor": _factor, "relevel": _relevel, "cut": _cut, "ifelse": _ifelse},
    **{name: partial(_elementwise, f) for name, f in (_ELEMENTWISE | {"ceiling": np.ceil}).items()},
    **{
        "log": _log,
        "round": _round,
        "pmin": partial(_parallel, np.minimum),
        "pmax": partial(_parallel, np.maximum),
    },
    **{"mean": partial(_summary, np.mean), "median": partial(_summary, np.median)},
    **{"var": partial(_summary, _variance), "sd": partial(_summary, lambda x: np.sqrt(_variance(x)))},
    **{name: partial(_summary_of_all, getattr(np, name)) for name in ("min", "max", "sum")},
    **{"quantile": _quantile, "scale": _scale, "poly": _poly, "rank": _rank},
    **{"paste": _paste, "paste0": _paste0, "substr": _substr},
    **{"toupper": partial(_on_text, str.upper), "tolower": partial(_on_text, str.lower)},
    **{
        "LARGEST": partial(_extreme, True),
        "SMALLEST": partial(_extreme, False),
        "COLLAPSE_SMALLEST": _collapsed,
    },
}
