"""R's formulas and calls as text, since rdata's own conversion drops the values of named arguments."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from rdata.parser import RObject, RObjectType

_OPERATOR = re.compile(r"[-+*/^:~!$<>&|]|[<>=!]=|&&|\|\||::|%[^%]*%")
_NAME = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*")
_CLOSING = {"[": "]", "[[": "]]"}
_UNKNOWN = "`an R object`"  # no formula takes this name, so the error for it shows where the object stood


def spell_formulas(root: RObject) -> None:
    """Replace each formula below `root` by a string: its right-hand side."""
    waiting, seen = [root], set()
    while waiting:
        node = waiting.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        if node.info.type is RObjectType.LANG and _text(node.value[0]) == "`~`":
            text = _text([item for _, item in _cells(node)][-1])
            char = replace(node.info, type=RObjectType.CHAR, object=False, attributes=False, tag=False, gp=8)
            node.value = [RObject(char, text.encode(), None)]  # gp 8 marks UTF-8
            node.info, node.attributes = replace(char, type=RObjectType.STR, gp=0), None
        elif node.info.type in (RObjectType.VEC, RObjectType.LIST):
            waiting.extend(node.value)


def _cells(node: RObject) -> Iterator[tuple[RObject | None, RObject]]:
    """The name and the value of each item of a call."""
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
    (_, function), *cells = _cells(node)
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
