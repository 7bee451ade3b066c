"""The functions of R that a formula may call. Each takes the budget, and then R's arguments in R's order."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing
from bergm_jax.formula import factors
from bergm_jax.formula.factors import as_numeric
from bergm_jax.formula.vectors import (
    Budget,
    aligned,
    combined,
    length,
    number,
    numbers,
    of_one_type,
    sequence,
    text,
    truths,
    vector,
)
from bergm_jax.terms.arguments import UNSET, AsIs, Collapsed, Extreme, NamedColumns, Value
from bergm_jax.terms.levels import by_position

_HIGHEST_DEGREE = 20  # of poly(), past which powers lose all precision


def _joined(budget: Budget, *values: Value) -> Value:
    parts = [vector(value).ravel(order="F") for value in values if value is not None]
    budget.spend(sum(part.size for part in parts))
    return np.concatenate(of_one_type(budget, parts)) if parts else None


def _seq(
    budget: Budget,
    from_: float,
    to: float | None = None,
    by: float | None = None,
    length_out: float | None = None,
) -> Value:
    if length_out is not None:
        if to is not None and by is not None:
            raise BergmError("It takes two of to, by and length.out, not all three.")
        budget.spend(count := length(budget, length_out))
        steps = np.arange(count) * (1.0 if by is None else by)
        return from_ + steps if to is None else np.linspace(from_, to, count)
    return sequence(budget, 1, from_, by) if to is None else sequence(budget, from_, to, by)


def _rep(budget: Budget, x: Value, times: Value = None, each: float = 1.0) -> Value:
    data = vector(x).ravel(order="F")
    counts = np.ones(1) if times is None else numbers(times).ravel()
    budget.spend(data.size * length(budget, each))
    data = np.repeat(data, int(each))
    budget.spend(counts.size, 10)
    repeats = [length(budget, count) for count in counts]
    if len(repeats) not in (1, data.size):
        raise BergmError("rep() needs one number for times, or one for each value.")
    budget.spend(data.size * np.mean(repeats))
    return np.tile(data, repeats[0]) if len(repeats) == 1 else np.repeat(data, repeats)


def _matrix(
    budget: Budget, data: Value, nrow: float | None = None, ncol: float | None = None, byrow: bool = False
) -> Value:
    cells = vector(data).ravel(order="F")
    columns = None if ncol is None else length(budget, ncol)
    rows = -(-cells.size // (columns or 1)) if nrow is None else length(budget, nrow)
    columns = columns or -(-cells.size // rows)
    budget.spend(rows * columns)
    return np.resize(cells, rows * columns).reshape((rows, columns), order="C" if byrow else "F")


def _diag(budget: Budget, x: Value, nrow: float | None = None) -> Value:
    data = vector(x)
    if data.ndim == 2 and nrow is None:
        return np.diag(data)
    if data.size == 1 and nrow is None:
        data, nrow = np.ones(1), number(data)
    size = data.size if nrow is None else length(budget, nrow)
    budget.spend(size**2)
    return np.diag(np.resize(data if data.dtype == bool else numbers(data), size))


def _as_columns(value: Value) -> np.ndarray:
    values = vector(value)
    return values.reshape(len(values), -1)


def _bound(is_by_row: bool, budget: Budget, *values: Value) -> Value:
    parts = [
        as_numeric(budget, value) if isinstance(value, pd.Categorical) else vector(value) for value in values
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
    values = numbers(x).ravel()
    highest = length(budget, degree)
    if highest > _HIGHEST_DEGREE or not (raw or (np.isfinite(values).all() and highest < len(set(values)))):
        raise BergmError("poly() needs finite values, and a degree below their number. Lower the degree.")
    budget.spend(values.size * highest)
    if raw:
        return values[:, None] ** np.arange(1, highest + 1)
    spread = (values - values.mean()) / np.ptp(values)
    basis, triangle = np.linalg.qr(spread[:, None] ** np.arange(highest + 1))
    return (basis * np.sign(np.diag(triangle)))[:, 1:]


def _rank(budget: Budget, x: Value) -> Value:
    from scipy.stats import rankdata  # a slow import

    return rankdata(numbers(x).ravel())


def _ifelse(budget: Budget, test: Value, yes: Value, no: Value) -> Value:
    picks = numbers(test)
    options = [
        as_numeric(budget, each) if isinstance(each, pd.Categorical) else vector(each) for each in (yes, no)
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


def _as_logical(budget: Budget, x: Value) -> Value:
    if vector(x).dtype == object:
        raise BergmError('It needs numbers. Compare text instead, as in x == "yes".')
    return truths(numbers(x) != 0, np.isnan(numbers(x))).ravel(order="F")


def _xor(budget: Budget, x: Value, y: Value) -> Value:
    first, second = aligned("xor()", numbers(x), numbers(y))
    return truths((first != 0) ^ (second != 0), np.isnan(first) | np.isnan(second))


def _signif(budget: Budget, x: Value, digits: float = 6.0) -> Value:
    values = numbers(x)
    kept = int(np.clip(digits, 1, 17))
    budget.spend(values.size, 10)
    return np.reshape([float(f"{value:.{kept}g}") for value in values.ravel()], values.shape)


def _find_interval(budget: Budget, x: Value, vec: Value) -> Value:
    values, ends = numbers(x).ravel(), numbers(vec).ravel()
    if not np.all(np.diff(ends) >= 0) or np.isnan(ends).any():
        raise BergmError("vec must rise, and hold no NA.")
    return np.where(np.isnan(values), np.nan, np.searchsorted(ends, values, "right"))


def _places(index: Value, size: int) -> np.ndarray:
    wanted = as_numeric(Budget(), index) if isinstance(index, pd.Categorical) else vector(index)
    if wanted.dtype == object or not np.all(np.abs(wanted.astype(float)) <= size):
        raise BergmError(f"An index must hold truth values, or positions from 1 to {size:,}.")
    return by_position("An index", wanted, range(size))


def _indexed(budget: Budget, x: Value, i: Value, j: Value = UNSET) -> Value:
    """A single row or column is a vector, as in R."""
    values = vector(x)
    values = _as_columns(values) if j is not UNSET else values  # scale() gives a matrix of one column
    if isinstance(x, pd.Categorical) or (values.ndim == 2) != (j is not UNSET):
        raise BergmError("A vector takes one index and a matrix two. Index first, and then make a factor.")
    places = [_places(index, size) for index, size in zip((i, j), values.shape, strict=False)]
    budget.spend(math.prod(map(len, places)))
    picked = vector(values[np.ix_(*places)])
    return picked.ravel() if 1 in picked.shape else picked


def _setdiff(budget: Budget, x: Value, y: Value) -> Value:
    items, dropped = (pd.Index(part.ravel(order="F")) for part in of_one_type(budget, [vector(x), vector(y)]))
    return vector(items[~items.isin(dropped)].unique().to_numpy(vector(x).dtype))


def _extreme(is_largest: bool, budget: Budget, n: float) -> Value:
    return Extreme(is_largest, length(budget, n))


def _collapsed(budget: Budget, object_: Value, n: float, into: Value) -> Value:
    if vector(into).size != 1 or pd.isna(vector(into)).any():
        raise BergmError("into must be one value, the new level.")
    return Collapsed(object_, length(budget, n), vector(into).item())


def _plain(f: Callable[[Budget, Value], Value], budget: Budget, x: Value) -> Value:
    return f(budget, x)


_ELEMENTWISE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{"log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp, "sqrt": np.sqrt},
    **{"abs": np.abs, "floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc, "sign": np.sign},
    **{"sin": np.sin, "cos": np.cos, "tanh": np.tanh, "asinh": np.arcsinh},
}
_OF_ONE: dict[str, Callable[[Budget, Value], Value]] = {
    "I": lambda budget, x: AsIs(vector(x)),
    "as.numeric": as_numeric,
    "as.double": as_numeric,
    "as.vector": lambda budget, x: vector(x).ravel(order="F"),
    "seq_len": lambda budget, x: sequence(budget, 1, number(x), 1),
    "as.integer": lambda budget, x: np.trunc(as_numeric(budget, x)),
    "as.character": lambda budget, x: text(budget, x).ravel(order="F"),
    "as.logical": _as_logical,
    "which": lambda budget, x: np.flatnonzero(numbers(x).ravel(order="F") == 1) + 1.0,
    "nrow": lambda budget, x: np.array([float(len(vector(x)))]),
    "ncol": lambda budget, x: np.array([float(_as_columns(x).shape[1])]),
    "rev": lambda budget, x: vector(x).ravel(order="F")[::-1],
    "cumsum": lambda budget, x: np.cumsum(numbers(x).ravel(order="F")),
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
    **{"[": _indexed, "ifelse": _ifelse, "xor": _xor, "findInterval": _find_interval, "signif": _signif},
    **factors.FUNCTIONS,
    **{name: partial(_elementwise, f) for name, f in _ELEMENTWISE.items()},
    **{
        "log": _log,
        "round": _round,
        "pmin": partial(_parallel, np.minimum),
        "pmax": partial(_parallel, np.maximum),
    },
    **{"mean": partial(_summary, np.mean), "median": partial(_summary, np.median)},
    **{"var": partial(_summary, _variance), "sd": partial(_summary, lambda x: np.sqrt(_variance(x)))},
    **{name: partial(_summary_of_all, getattr(np, name)) for name in ("min", "max", "sum")},
    **{"quantile": _quantile, "scale": _scale, "poly": _poly, "rank": _rank, "setdiff": _setdiff},
    **{
        "LARGEST": partial(_extreme, True),
        "SMALLEST": partial(_extreme, False),
        "COLLAPSE_SMALLEST": _collapsed,
    },
}
