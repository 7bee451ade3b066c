"""R's formulas as text."""

import json
import re
from typing import Any, NamedTuple

import numpy as np

_OPERATOR = re.compile(r"[-+*/^:~!$<>&|]|[<>=!]=|&&|\|\||::|%[^%]*%")
_NAME = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*")
_CLOSING = {"[": "]", "[[": "]]"}
_UNKNOWN = "`an R object`"  # no formula takes this name, so the error for it shows where the object stood


class Symbol(str):
    pass


class Call(NamedTuple):
    """The function and its arguments, each with its name or "". Any other pairlist has this form too."""

    items: list[tuple[str, Any]]


def formula_text(value: object) -> str | None:
    """The right-hand side of a formula, or None for any other value."""
    return _text(value.items[-1][1]) if isinstance(value, Call) and value.items[0][1] == "~" else None


def _text(value: object) -> str:
    """A parsed formula keeps its parentheses as calls, so none need be added."""
    if isinstance(value, str):
        return value if _NAME.fullmatch(value) or not value else f"`{value}`"
    if isinstance(value, Call):
        return _call(value)
    if not isinstance(value, np.ndarray):
        return "NULL" if value is None else _UNKNOWN
    items = list(map(_constant, value.tolist()))
    return items[0] if len(items) == 1 else f"c({', '.join(items)})"


def _constant(value: object) -> str:
    if value is None or value != value:
        return "NA"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return (
        str(value).upper() if isinstance(value, bool) else str(value).removesuffix(".0").replace("inf", "Inf")
    )


def _call(call: Call) -> str:
    (_, function), *cells = call.items
    name = _text(function).strip("`")
    arguments = [f"{_text(tag)} = {_text(item)}" if tag else _text(item) for tag, item in cells]
    if _OPERATOR.fullmatch(name):
        between = name if name in (":", "$", "::") else f" {name} "
        return name + arguments[0] if len(arguments) == 1 else between.join(arguments)
    if name in _CLOSING:
        return f"{arguments[0]}{name}{', '.join(arguments[1:])}{_CLOSING[name]}"
    return f"{'' if name == '(' else name}({', '.join(arguments)})"
