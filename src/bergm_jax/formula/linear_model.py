"""The design matrix of a linear model, with the columns and names that R's model.matrix gives it."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bergm_jax.errors import BergmError, listing
from bergm_jax.formula.spelling import printed
from bergm_jax.formula.syntax import Call, Chain, Literal, Node, Prefix
from bergm_jax.terms.arguments import AsIs, NamedColumns, Value, described, require_few, require_moderate
from bergm_jax.terms.levels import sorted_levels

Effect = frozenset[str]  # the variables that interact; none is the intercept
Columns = list[tuple[str, np.ndarray]]
_INTERCEPT: Effect = frozenset()
_COLLINEAR = 1e-9  # the share of a column that earlier ones must leave unexplained


class LinearModel(NamedTuple):
    names: tuple[str, ...]
    matrix: Float[np.ndarray, "row column"]  # 0 outside the subset
    offset: Float[np.ndarray, " row"] | None


def _crossed(firsts: Sequence[Effect], seconds: Sequence[Effect]) -> list[Effect]:
    require_few(len(firsts) * len(seconds))
    return [first | second for first in firsts for second in seconds]


class _Expansion:
    """R's rules for the signs of a formula."""

    def __init__(self) -> None:
        self.variables: dict[str, Node] = {}
        self.offsets: list[Node] = []
        self.has_intercept = True

    def effects(self, node: Node, is_removed: bool = False) -> list[Effect]:
        if isinstance(node, Literal):
            if node.value not in (0, 1):
                raise BergmError(f"A linear model takes 0 or 1 for its intercept, not {node.brief}.")
            self.has_intercept = bool(node.value) != is_removed
            return []
        if isinstance(node, Prefix) and node.sign in "+-":
            found = self.effects(node.operand, is_removed != (node.sign == "-"))
            return [] if node.sign == "-" else found
        if isinstance(node, Call) and node.name == "(":
            return self.effects(node.arguments[0][1], is_removed)
        if isinstance(node, Call) and node.name == "offset" and len(node.arguments) == 1:
            self.offsets.append(node.arguments[0][1])
            return []
        if not isinstance(node, Chain) or not set(node.signs) <= {*"+-*/:^"}:
            self.variables.setdefault(name := printed(node), node)
            return [frozenset([name])]
        found = self.effects(node.operands[0], is_removed)
        for sign, operand in zip(node.signs, node.operands[1:], strict=True):
            found = list(dict.fromkeys(self._joined(found, sign, operand, is_removed)))
        return found

    def _joined(self, found: list[Effect], sign: str, operand: Node, is_removed: bool) -> list[Effect]:
        if sign == "^":
            if not isinstance(operand, Literal) or operand.value not in range(1, 10):
                raise BergmError(
                    "In a linear model, ^ takes the order of interactions. For a power, use I(x^2)."
                )
            crossed = found
            for _ in range(int(operand.value) - 1):
                crossed = list(dict.fromkeys(_crossed(crossed, found)))
            return crossed
        others = self.effects(operand, is_removed != (sign == "-"))
        if sign == "-":
            return [effect for effect in found if effect not in others]
        if sign == "/":
            return found + _crossed([_INTERCEPT.union(*found)], others)
        return (found + others) * (sign != ":") + (_crossed(found, others) if sign != "+" else [])


class _Variable(NamedTuple):
    columns: Columns  # of a factor, one for each level
    is_factor: bool


def _variable(name: str, value: Value, labels: pd.Index, is_kept: Bool[np.ndarray, " row"]) -> _Variable:
    titles = value.names if isinstance(value, NamedColumns) else ()
    values = value.values if isinstance(value, AsIs | NamedColumns) else value
    if not isinstance(values, np.ndarray | pd.Categorical) or len(values) not in (1, len(labels)):
        raise BergmError(f"{name} must give one value for each {labels.name}, and is {described(value)}.")
    values = values[np.arange(len(labels)) % len(values)][is_kept]
    table = np.asarray(values).reshape(len(values), -1)
    is_number = isinstance(values, np.ndarray) and table.dtype.kind == "f"
    if (is_empty := (~np.isfinite(table) if is_number else pd.isna(table)).any(axis=1)).any():
        raise BergmError(
            f"{name} is empty or infinite for the {labels.name} {listing(labels[is_kept][is_empty])}. Fill "
            "it in, or leave those out with subset=."
        )
    if is_number:
        require_moderate(table, f"The values of {name}")
        ends = titles or [str(k + 1) * (table.shape[1] > 1) for k in range(table.shape[1])]
        return _Variable([(name + end, column) for end, column in zip(ends, table.T, strict=True)], False)
    if isinstance(values, pd.Categorical):
        values = values.remove_unused_categories()
        levels = [str(level) for level in values.categories]
        codes = values.codes
    elif table.dtype == bool:
        levels = ["FALSE", "TRUE"]
        codes = table[:, 0]
    else:
        found, codes = sorted_levels(pd.Series(table[:, 0]))
        levels = list(found.labels)
    if len(levels) < 2:
        raise BergmError(
            f"{name} is {levels[0]!r} for every {labels.name}, so it explains nothing. Remove it."
        )
    return _Variable([(name + level, 1.0 * (codes == code)) for code, level in enumerate(levels)], True)


def _require_independent(columns: Columns, labels: pd.Index) -> None:
    matrix = np.column_stack([column for _, column in columns])
    lengths = np.linalg.norm(matrix, axis=0)
    left = np.abs(np.diag(np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), mode="r")))
    if len(wrong := np.flatnonzero(np.pad(left, (0, len(columns) - len(left))) < _COLLINEAR)):
        name, column = columns[wrong[0]]
        cause = f"follows from {listing(name for name, _ in columns[: wrong[0]])}"
        raise BergmError(
            f"The linear model is collinear: over the {labels.name}s {listing(labels, most=4)}, its column "
            f"{name!r} {cause if np.ptp(column) else f'is always {column[0]:g}'}. Remove a variable."
        )


def linear_model(
    node: Node, evaluate: Callable[[Node], Value], labels: pd.Index, is_kept: Bool[np.ndarray, " row"]
) -> LinearModel:
    """`node` is the right side. Factors have treatment contrasts. The name of `labels` says what a row is."""
    expansion = _Expansion()
    effects = sorted(expansion.effects(node), key=len)
    variables = {
        name: _variable(name, evaluate(each), labels, is_kept)
        for name, each in expansion.variables.items()
        if any(name in effect for effect in effects)
    }
    columns: Columns = [("1", np.ones(is_kept.sum()))] * expansion.has_intercept
    has_constant = expansion.has_intercept
    for place, effect in enumerate(effects):
        parts = []
        for name in (name for name in variables if name in effect):
            own, is_factor = variables[name]
            # A factor loses its first level where the effect without it is in the model already.
            rest = effect - {name}
            has_margin = any(rest <= earlier for earlier in effects[:place]) if rest else has_constant
            parts.append(own[is_factor and has_margin :])
            has_constant |= is_factor and not rest
        require_few(len(columns) + np.prod([float(len(part)) for part in parts]))
        for cell in itertools.product(*parts[::-1]):
            names, values = zip(*cell[::-1], strict=True)
            columns.append((":".join(names), np.prod(values, axis=0)))
    if not columns:
        raise BergmError("The linear model has no column. Keep its intercept, or add a variable.")
    _require_independent(columns, labels[is_kept])
    matrix, offset = np.zeros((len(labels), len(columns))), np.zeros(len(labels))
    matrix[is_kept] = np.column_stack([column for _, column in columns])
    for each in expansion.offsets:
        own, is_factor = _variable(printed(each), evaluate(each), labels, is_kept)
        if is_factor or len(own) > 1:
            raise BergmError(f"The offset {each.brief} must be one number for each {labels.name}.")
        offset[is_kept] += own[0][1]
    return LinearModel(tuple(name for name, _ in columns), matrix, offset if expansion.offsets else None)
