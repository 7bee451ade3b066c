"""R's vectors and its operators on them. Text has dtype object; NA is NaN, or None in text."""

import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing, warn
from bergm_jax.runtime.limits import MAX_NODES
from bergm_jax.terms.arguments import AsIs, NamedColumns, Value, label
from bergm_jax.terms.levels import collation_key

_Operation = Callable[[np.ndarray, np.ndarray], np.ndarray]
_ARITHMETIC: dict[str, _Operation] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide},
    **{"%%": np.mod, "%/%": np.floor_divide, "^": np.power, "**": np.power},
}
COMPARISONS: dict[str, _Operation] = {
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt},
    **{">": operator.gt, "<=": operator.le, ">=": operator.ge},
}
_LARGEST_MATRIX = 10_000**2
_COST_OF_TEXT = 100  # making a piece of text takes as long as this many numbers do


@dataclass
class Budget:
    """The elements that one formula may still compute, so that no input takes long."""

    largest: float = MAX_NODES
    spent: float = 0

    @classmethod
    def for_nodes(cls, n_nodes: int) -> "Budget":
        return cls(max(MAX_NODES, min(n_nodes**2, _LARGEST_MATRIX)))

    def spend(self, size: float, cost: float = 1) -> None:
        self.spent += size * cost
        if not size <= self.largest or self.spent > 10 * self.largest:
            raise BergmError("This makes too many numbers. Use a shorter range.")


def vector(value: Value) -> np.ndarray:
    """A factor gives its labels."""
    if isinstance(value, AsIs | NamedColumns):
        return value.values
    if isinstance(value, pd.Categorical):
        return np.array([*value.categories, None], object)[value.codes]
    if not isinstance(value, np.ndarray) or not value.size:
        raise BergmError("An operation needs a value, but got NULL, an empty vector or a formula.")
    return value


def numbers(value: Value) -> np.ndarray:
    """Text serves if all of it reads as numbers."""
    values = vector(value)
    if values.dtype != object:
        return values.astype(float)
    read = pd.to_numeric(pd.Series(values.ravel()), errors="coerce").to_numpy(float, na_value=np.nan)
    if (is_text := np.isnan(read) & ~pd.isna(values.ravel())).any():
        raise BergmError(
            f"Arithmetic needs numbers, but got the text {listing(values.ravel()[is_text][:3])}."
        )
    return read.reshape(values.shape)


def number(value: Value) -> float:
    values = numbers(value)
    if values.size != 1 or not np.isfinite(values).all():
        raise BergmError(f"One finite number is needed, but got {listing(values.ravel()[:4])}.")
    return float(values.item())


def length(budget: Budget, value: float) -> int:
    if value < 1 or value % 1:
        raise BergmError(f"A length must be a whole number from 1 up, not {label(value)}.")
    budget.spend(value)
    return int(value)


def text(budget: Budget, value: Value) -> np.ndarray:
    values = vector(value)
    if values.dtype == object:
        return values
    distinct, places = np.unique(values, return_inverse=True)
    budget.spend(distinct.size, _COST_OF_TEXT)
    return np.array([None if item != item else label(item) for item in distinct], object)[places]


def of_one_type(budget: Budget, parts: list[np.ndarray]) -> list[np.ndarray]:
    return [text(budget, part) for part in parts] if any(part.dtype == object for part in parts) else parts


def truths(is_true: np.ndarray, is_unknown: np.ndarray) -> np.ndarray:
    """With an NA among them, truth values are held as numbers."""
    return np.where(is_unknown, np.nan, is_true) if is_unknown.any() else is_true


def aligned(what: str, *parts: np.ndarray) -> list[np.ndarray]:
    """One value serves for all, and a vector for each column of a matrix."""
    shape = max(parts, key=lambda part: (part.size, part.ndim)).shape
    for part in parts:
        if part.size != 1 and part.shape not in (shape, shape[:1]):
            raise BergmError(f"{what} needs vectors of one length, not {np.prod(shape)} and {part.size}.")
    return [
        np.broadcast_to(part.T.reshape(part.T.shape if part.size > 1 else ()), shape[::-1]).T
        for part in parts
    ]


def sequence(budget: Budget, first: float, last: float, step: float | None = None) -> np.ndarray:
    step = (1.0 if last >= first else -1.0) if step is None else step
    if step == 0 or (last - first) / step < 0:
        raise BergmError(f"Steps of {label(step)} never get from {label(first)} to {label(last)}.")
    budget.spend((last - first) / step + 1)
    return first + step * np.arange(int((last - first) / step + 1e-10) + 1)


def _compared(budget: Budget, sign: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    is_ordering = sign not in ("==", "!=")
    if is_ordering and (left.dtype == object) != (right.dtype == object):
        warn(f'{sign!r} compares a number with text, so as in R, "10" < "9". Wrap the text in as.numeric().')
    left, right = aligned(repr(sign), *of_one_type(budget, [left, right]))
    is_unknown = pd.isna(left) | pd.isna(right)
    if is_ordering and left.dtype == object:
        distinct = sorted({*left.ravel(), *right.ravel()} - {None}, key=collation_key)
        budget.spend(len(distinct), _COST_OF_TEXT)
        left, right = (
            pd.Index(distinct).get_indexer(side.ravel()).reshape(side.shape) for side in (left, right)
        )
    return truths(COMPARISONS[sign](left, right), is_unknown)


def combined(budget: Budget, sign: str, first: Value, second: Value) -> np.ndarray:
    left, right = vector(first), vector(second)
    if sign == ":":
        return sequence(budget, number(left), number(right))
    budget.spend(max(left.size, right.size))
    if sign == "%in%":
        budget.spend(right.size, 10)
        left, right = of_one_type(budget, [left, right])
        return pd.Index(left.ravel(order="F") + 0.0 if left.dtype == bool else left.ravel(order="F")).isin(
            right.ravel() + 0.0 if right.dtype == bool else right.ravel()
        )
    if sign in COMPARISONS:
        return _compared(budget, sign, left, right)
    if isinstance(first, pd.Categorical) or isinstance(second, pd.Categorical):
        raise BergmError(f"{sign!r} has no meaning for a factor. Leave factor() out.")
    if sign == "%*%":
        if left.ndim != 2 or left.shape[1] != len(right):
            raise BergmError(f"%*% cannot multiply the shapes {left.shape} and {right.shape}.")
        budget.spend(len(left) * right.size / len(right), len(right) / 1000)
        return numbers(left) @ numbers(right)
    left, right = aligned(repr(sign), numbers(left), numbers(right))
    if sign in ("&", "|"):
        is_settled = (left == 0) | (right == 0) if sign == "&" else (np.abs(left) > 0) | (np.abs(right) > 0)
        return truths(is_settled ^ (sign == "&"), ~is_settled & (np.isnan(left) | np.isnan(right)))
    if sign not in _ARITHMETIC:
        raise BergmError("A formula can have one '~' only.")
    return _ARITHMETIC[sign](left, right)
