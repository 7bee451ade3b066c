"""R's formulas as text."""

import json
import re
from collections.abc import Iterator

import numpy as np
from rdata.parser import RObject, RObjectType

_OPERATOR = re.compile(r"[-+*/^:~!$<>&|]|[<>=!]=|&&|\|\||::|%[^%]*%")
_NAME = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*")
_CLOSING = {"[": "]", "[[": "]]"}
_UNKNOWN = "`an R object`"  # no formula takes this name, so the error for it shows where the object stood


def formula_text(node: RObject) -> str | None:
    """The right-hand side of a formula, or None for any other call."""
    return _text([item for _, item in pairlist(node)][-1]) if _text(node.value[0]) == "`~`" else None


def pairlist(node: RObject) -> Iterator[tuple[RObject | None, RObject]]:
    """The name and the value of each item of a call, a workspace or a set of attributes."""
    while node.info.type in (RObjectType.LANG, RObjectType.LIST):
        yield node.tag, node.value[0]
        node = node.value[1]


def _characters(node: RObject) -> str:
    return str(node.value.decode(errors="replace"))


def _text(node: RObject) -> str:
    """A parsed formula keeps its parentheses as calls, so none need be added."""
    node = node.referenced_object or node
    kind = node.info.type
    if kind is RObjectType.SYM:
        name = _characters(node.value)
        return name if _NAME.fullmatch(name) else f"`{name}`"
    if kind is RObjectType.LANG:
        return _call(node)
    if kind in (RObjectType.NILVALUE, RObjectType.MISSINGARG):
        return "NULL" if kind is RObjectType.NILVALUE else ""
    if node.attributes is not None:
        return _UNKNOWN
    if kind is RObjectType.STR:
        items = [
            "NA" if s.value is None else json.dumps(_characters(s), ensure_ascii=False) for s in node.value
        ]
    elif kind in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL):
        items = [_constant(value) for value in np.ma.asarray(node.value).tolist()]
    else:
        return _UNKNOWN
    return items[0] if len(items) == 1 else f"c({', '.join(items)})"


def _constant(value: float | None) -> str:
    if value is None or value != value:
        return "NA"
    if isinstance(value, bool):
        return str(value).upper()
    return repr(value).removesuffix(".0").replace("inf", "Inf")


def _call(node: RObject) -> str:
    (_, function), *cells = pairlist(node)
    name = _text(function).strip("`")
    arguments = [_text(item) if tag is None else f"{_text(tag)} = {_text(item)}" for tag, item in cells]
    if _OPERATOR.fullmatch(name):
        return (
            name + arguments[0]
            if len(arguments) == 1
            else (name if name in (":", "$", "::") else f" {name} ").join(arguments)
        )
    if name in _CLOSING:
        return f"{arguments[0]}{name}{', '.join(arguments[1:])}{_CLOSING[name]}"
    return f"{'' if name == '(' else name}({', '.join(arguments)})"
