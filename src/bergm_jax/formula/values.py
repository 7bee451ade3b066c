"""The values of a term's arguments: constants, and arithmetic from a fixed list of operations."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bergm_jax.errors import BergmError, listing
from bergm_jax.formula.syntax import Call, Chain, Literal, Name, Node, Prefix
from bergm_jax.runtime.limits import MAX_NODES
from bergm_jax.terms.arguments import AsIs, AttributeFormula, Symbol, label

_CONSTANTS = {
    **dict.fromkeys(("TRUE", "T", "True"), True),
    **dict.fromkeys(("FALSE", "F", "False"), False),
    **{"Inf": np.inf, "inf": np.inf, "NA": np.nan, "pi": np.pi},
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%%": np.mod}
_ARITHMETIC |= {"^": np.power, "**": np.power, "&": np.logical_and, "|": np.logical_or}  # type: ignore[dict-item]
_ARITHMETIC |= {"<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal}  # type: ignore[dict-item]
_MATH: dict[str, Callable[[np.ndarray], Any]] = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "floor")},
    **{name: getattr(np, name) for name in ("mean", "median", "min", "max")},
    "ceiling": np.ceil,
    "sd": lambda x: np.sqrt(np.sum((x - x.mean()) ** 2) / (x.size - 1)),
    "as.numeric": np.asarray,
}
# The arguments of the functions that build vectors, in R's order.
_BUILDERS = {
    "seq": ("from", "to", "by"),
    "rep": ("x", "times", "each"),
    "matrix": ("data", "nrow", "ncol", "byrow"),
    "diag": ("x", "nrow"),
}
_WRAPPERS = ("(", "I", "factor", "as.factor")


@dataclass
class Budget:
    """The elements that one formula may still compute, so that no input takes long."""

    left: float = 10 * MAX_NODES

    def spend(self, size: float) -> None:
        self.left -= size
        if not size <= MAX_NODES or self.left < 0:
            raise BergmError("This makes too many numbers. Use a shorter range.")


def _vector(value: Any) -> np.ndarray:
    if isinstance(value, Symbol):
        raise value.unknown()
    if isinstance(value, AsIs):
        return value.values
    if not isinstance(value, np.ndarray) or not value.size:
        raise BergmError("An operation needs a value, but got NULL, an empty vector or a formula.")
    return value


def _numbers(value: Any) -> np.ndarray:
    vector = _vector(value)
    if vector.dtype == object:
        raise BergmError(f"Arithmetic needs numbers, but got the text {listing(vector.ravel()[:3])}.")
    return vector.astype(float)


def _number(value: Any) -> float:
    vector = _numbers(value)
    if vector.size != 1 or not np.isfinite(vector).all():
        raise BergmError(f"One finite number is needed, but got {listing(vector.ravel()[:4])}.")
    return float(vector.item())


@dataclass(frozen=True)
class _Reader:
    budget: Budget
    attribute: Callable[[str], np.ndarray] | None = None  # inside `~`, names are node attributes

    def value(self, node: Node) -> Any:
        if isinstance(node, Literal):
            return np.array([node.value], object if isinstance(node.value, str) else float)
        if isinstance(node, Name):
            return self.named(node.name)
        if isinstance(node, Call):
            return self.called(node)
        if isinstance(node, Prefix):
            return self.formula(node.operand) if node.sign == "~" else self.signed(node)
        assert isinstance(node, Chain)
        if node.signs == ("~",):
            return self.formula(node.operands[1], left=self.formula(node.operands[0]))
        result = self.value(node.operands[0])
        for sign, operand in zip(node.signs, node.operands[1:], strict=True):
            result = self.combined(sign, _vector(result), _vector(self.value(operand)))
        return result

    def named(self, name: str) -> Any:
        if name in ("NULL", "None"):
            return None
        if name in _CONSTANTS:
            return np.array([_CONSTANTS[name]])
        return Symbol(name) if self.attribute is None else self.attribute(name)

    def formula(self, node: Node, left: AttributeFormula | None = None) -> AttributeFormula:
        def compute(attribute: Callable[[str], np.ndarray]) -> np.ndarray:
            with np.errstate(all="ignore"):
                return _vector(_Reader(self.budget, attribute).value(node))

        name = node.name if isinstance(node, Name) else re.sub(r"\s", "", node.text)
        return AttributeFormula(name, compute, isinstance(node, Name), left)

    def signed(self, node: Prefix) -> Any:
        value = self.value(node.operand)
        if isinstance(value, Symbol) and node.sign == "-":
            return Symbol("-" + value.name)
        numbers = _numbers(value)
        self.budget.spend(numbers.size)
        return numbers == 0 if node.sign == "!" else -numbers if node.sign == "-" else numbers

    def combined(self, sign: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if sign == ":":
            return self.sequence(_number(left), _number(right))
        if object in (left.dtype, right.dtype) and sign in ("==", "!=", "%in%"):
            left, right = self.as_text(left), self.as_text(right)
        self.budget.spend(max(left.size, right.size))
        if sign == "%in%":
            self.budget.spend(10 * right.size)
            members = set(right.ravel().tolist())
            return np.array([item in members for item in left.ravel().tolist()])
        if left.shape != right.shape and 1 not in (left.size, right.size):
            raise BergmError(f"{sign!r} needs vectors of one length, not {left.size} and {right.size}.")
        if sign in ("==", "!="):
            return (left == right) ^ (sign == "!=")
        if sign not in _ARITHMETIC:
            raise BergmError("A formula can have one '~' only.")
        return _ARITHMETIC[sign](_numbers(left), _numbers(right))

    def as_text(self, vector: np.ndarray) -> np.ndarray:
        if vector.dtype == object:
            return vector
        distinct, places = np.unique(vector, return_inverse=True)
        self.budget.spend(100 * distinct.size)
        return np.array([label(item) for item in distinct], object)[places]

    def sequence(self, first: float, last: float, step: float | None = None) -> np.ndarray:
        step = (1.0 if last >= first else -1.0) if step is None else step
        if step == 0 or (last - first) / step < 0:
            raise BergmError(f"Steps of {label(step)} never get from {label(first)} to {label(last)}.")
        self.budget.spend((last - first) / step + 1)
        return first + step * np.arange(int((last - first) / step + 1e-10) + 1)

    def called(self, node: Call) -> Any:
        known = ("c", "list", *_WRAPPERS[1:], *_BUILDERS, *_MATH)
        if node.name != "(" and node.name not in known:
            raise BergmError(
                f"A formula is never run, so it cannot call {node.name}(). Write the value itself, or add "
                f"it as a node attribute or in covariates=. It can use {', '.join(known)}."
            )
        values = [self.value(argument) for _, argument in node.arguments]
        if node.name in ("c", "list"):
            return self.joined([value for value in values if value is not None])
        if node.name in _BUILDERS:
            order = _BUILDERS[node.name]
            named = {name: value for (name, _), value in zip(node.arguments, values, strict=True) if name}
            unnamed = [value for (name, _), value in zip(node.arguments, values, strict=True) if not name]
            given = named | dict(zip([name for name in order if name not in named], unnamed, strict=False))
            if len(given) != len(values) or set(given) - set(order) or order[0] not in given:
                raise BergmError(f"{node.name}() takes the arguments {', '.join(order)}.")
            return self.built(node.name, given)
        if len(values) != 1:
            raise BergmError(f"{node.name}() takes one argument here, but got {len(values)}.")
        if node.name in _WRAPPERS:
            return AsIs(_vector(values[0])) if node.name == "I" else values[0]
        numbers = _numbers(values[0])
        self.budget.spend(numbers.size)
        return np.atleast_1d(_MATH[node.name](numbers))

    def joined(self, values: list[Any]) -> np.ndarray | None:
        parts = [_vector(value).ravel(order="F") for value in values]
        self.budget.spend(sum(part.size for part in parts))
        if any(part.dtype == object for part in parts):
            parts = [self.as_text(part) for part in parts]
        return np.concatenate(parts) if parts else None

    def count(self, value: Any) -> int:
        number = _number(value)
        if number < 1 or number % 1:
            raise BergmError(f"A length must be a whole number from 1 up, not {label(number)}.")
        self.budget.spend(number)
        return int(number)

    def built(self, name: str, given: dict[str, Any]) -> np.ndarray:
        if name == "seq":
            first, last = (given["from"], given["to"]) if "to" in given else (np.ones(1), given["from"])
            return self.sequence(
                _number(first), _number(last), _number(given["by"]) if "by" in given else None
            )
        data = _vector(given.pop(_BUILDERS[name][0])).ravel(order="F")
        by_row = "byrow" in given and _number(given.pop("byrow")) != 0
        counts = {key: self.count(value) for key, value in given.items()}
        if name == "rep":
            self.budget.spend(data.size * counts.get("times", 1) * counts.get("each", 1))
            return np.tile(np.repeat(data, counts.get("each", 1)), counts.get("times", 1))
        if name == "diag":
            if data.size == 1 and not counts:
                data, counts = np.ones(1), {"nrow": self.count(data)}
            size = counts.get("nrow", data.size)
            self.budget.spend(size**2)
            return np.diag(np.resize(data if data.dtype == bool else _numbers(data), size))
        rows = counts.get("nrow", -(-data.size // counts.get("ncol", 1)))
        columns = counts.get("ncol", -(-data.size // rows))
        self.budget.spend(rows * columns)
        return np.resize(data, rows * columns).reshape((rows, columns), order="C" if by_row else "F")


def arguments_of(node: Name | Call, budget: Budget) -> list[tuple[str | None, Any]]:
    """The name, if it has one, and the value of each argument of a term."""
    if isinstance(node, Name):
        return []
    with np.errstate(all="ignore"):
        return [(name, _Reader(budget).value(argument)) for name, argument in node.arguments]
