"""An expression as R prints it, which is what the names of statistics are made of."""

import json
import re
from collections.abc import Iterator

from bergm_jax.formula.syntax import Call, Chain, Literal, Name, Node, Prefix
from bergm_jax.terms.arguments import label

_UNSPACED = ("^", ":", "/", "%%", "%/%")
_PLAIN_NAME = re.compile(r"(?:[^\W\d_]|\.)[\w.]*")


def printed(node: Node) -> str:
    if isinstance(node, Literal):
        if isinstance(node.value, str):
            return json.dumps(node.value, ensure_ascii=False)
        return label(node.value) + "L" * node.text.endswith("L")
    if isinstance(node, Name):
        return node.name if node.text and _PLAIN_NAME.fullmatch(node.name) else node.text
    if isinstance(node, Prefix):
        return node.sign + printed(node.operand)
    if isinstance(node, Call) and node.name == "[":
        whole, *indices = (printed(value) for _, value in node.arguments)
        return f"{whole}[{', '.join(indices)}]"
    if isinstance(node, Call):
        arguments = (f"{name} = " * bool(name) + printed(value) for name, value in node.arguments)
        return f"{node.name.strip('(')}({', '.join(arguments)})"
    assert isinstance(node, Chain)
    signs = ["^" if sign == "**" else sign for sign in node.signs]
    spaced = ["", *(sign if sign in _UNSPACED else f" {sign} " for sign in signs)]
    return "".join(sign + printed(operand) for sign, operand in zip(spaced, node.operands, strict=True))


def compact(text: str) -> str:
    return re.sub(r"\s", "", text)


def words_in(node: Node) -> Iterator[str]:
    """The bare names in an expression."""
    if isinstance(node, Name):
        yield node.name
    elif isinstance(node, Prefix):
        yield from words_in(node.operand)
    elif isinstance(node, Call | Chain):
        for part in node.operands if isinstance(node, Chain) else (value for _, value in node.arguments):
            yield from words_in(part)
