"""R's expression syntax, as far as ergm's formulas use it, parsed into a tree. Nothing is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from bergm_jax.errors import BergmError
from bergm_jax.runtime.limits import MAX_FORMULA_LENGTH, MAX_FORMULA_NESTING

_TOKEN = re.compile(
    r"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>(?:[^\W\d]|\.)[\w.]*(?:\$[\w.]+|\[\[[\w."']+\]\])*|`[^`]+`)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<sign>%[\w*/>]*%|\|>|[=!<>]=|\*\*|[-+*/^:~=<>!&|(),\[\]])""",
    re.VERBOSE | re.DOTALL,
)
# R's order of operators, loosest first.
_ORDER = ("~", "|", "&", "!", "== != < > <= >=", "+ -", "* /", "%in% %% %/% %*% %>% |>", ":", "sign", "^ **")
_RANK = {sign: rank for rank, signs in enumerate(_ORDER) for sign in signs.split()}
_PREFIX_RANK = {"~": _RANK["~"], "!": _RANK["!"], "-": _RANK["sign"], "+": _RANK["sign"]}


@dataclass(frozen=True)
class Node:
    text: str  # as the user wrote it

    @property
    def brief(self) -> str:
        return shortened(self.text)


@dataclass(frozen=True)
class Literal(Node):
    value: float | str


@dataclass(frozen=True)
class Name(Node):
    name: str


@dataclass(frozen=True)
class Call(Node):
    """A function call. Parentheses are a call of "(", an index one of "[", and a Python list one of "c"."""

    name: str
    arguments: tuple[tuple[str | None, Node], ...]


@dataclass(frozen=True)
class Prefix(Node):
    sign: str
    operand: Node


@dataclass(frozen=True)
class Chain(Node):
    """Operands joined by operators of one rank. It is flat, so that a long sum is not a deep tree."""

    operands: tuple[Node, ...]
    signs: tuple[str, ...]


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def shortened(text: str, most: int = 80) -> str:
    line = " ".join(text.split())
    return line if len(line) <= most else line[: most - 3] + "..."


def _tokens(text: str) -> Iterator[_Token]:
    position = 0
    while position < len(text):
        found = _TOKEN.match(text, position)
        if found is None:
            yield _Token("stray", text[position], position)
            break
        if found.lastgroup != "space":
            yield _Token(str(found.lastgroup), found.group(), position)
        position = found.end()
    yield _Token("end", "", len(text))


def _require_shallow(depth: int) -> None:
    if depth > MAX_FORMULA_NESTING:
        raise BergmError(f"The formula is nested more than {MAX_FORMULA_NESTING} deep. Write it flatter.")


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_tokens(text))
        self.position = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def since(self, start: int) -> str:
        last = self.tokens[self.position - 1]
        return self.text[start : last.start + len(last.text)]

    def unexpected(self, wanted: str) -> BergmError:
        kind, text, start = self.next
        before = shortened(self.text[max(start - 40, 0) : start])
        place = f"after `{before}`" if before else "at its start"
        if kind == "stray" and text in "\"'`":
            return BergmError(
                f"The formula opens a quote {place} and never closes it. Add the closing {text}."
            )
        if kind == "stray" and text in "“”‘’":
            return BergmError(f'The formula has a curly quote {place}. Type a straight one: ".')
        if kind == "sign" and text in ("%v%", "%n%", "%e%"):
            return BergmError(
                f"A formula is never run, so it cannot use {text} {place}. Write only the name in quotes, "
                'as in nodecov("age") or edgecov("dist").'
            )
        found = "ends" if kind == "end" else f"has {shortened(text)!r}"
        return BergmError(f"The formula {found} {place}, where it needs {wanted}.")

    def expression(self, loosest: int, depth: int) -> Node:
        _require_shallow(depth)
        start = self.next.start
        node = self.operand(depth)
        while self.next.text == "[":
            self.take()
            _require_shallow(depth := depth + 1)
            arguments = ((None, node), *self.indices(depth))
            node = Call(self.since(start), "[", arguments)
        while (rank := self.next_rank()) >= loosest:
            operands = [node]
            signs = []
            while self.next_rank() == rank:
                signs.append(self.take().text)
                # Powers group from the right, and all else from the left.
                operands.append(self.expression(min(rank + 1, _RANK["^"]), depth + 1))
            node = Chain(self.since(start), tuple(operands), tuple(signs))
        return node

    def next_rank(self) -> int:
        is_infix = self.next.kind == "sign" and self.next.text != "!"
        return _RANK.get(self.next.text, -1) if is_infix else -1

    def operand(self, depth: int) -> Node:
        kind, text, start = self.next
        if kind not in ("number", "text", "name") and text not in ("(", "[", *_PREFIX_RANK):
            raise self.unexpected("a term or a value")
        self.take()
        if kind == "number":
            return Literal(text, float(text.rstrip("L")))
        if kind == "text":
            return Literal(text, re.sub(r"\\(.)", r"\1", text[1:-1]))
        if kind == "name" and self.next.text != "(":
            return Name(text, text.strip("`"))
        if text in _PREFIX_RANK:
            operand = self.expression(_PREFIX_RANK[text] + 1, depth + 1)
            return Prefix(self.since(start), text, operand)
        if kind == "name":
            self.take()
        arguments = self.arguments("]" if text == "[" else ")", depth)
        is_vector = text == "[" or (text == "(" and len(arguments) != 1)
        return Call(self.since(start), "c" if is_vector else text.strip("`"), arguments)

    def indices(self, depth: int) -> Iterator[tuple[None, Node]]:
        """An index that is left empty keeps everything, as TRUE does."""
        for closing in (",", "]"):
            is_empty = self.next.text in (closing, "]")
            yield None, Name("", "TRUE") if is_empty else self.expression(0, depth + 1)
            if self.next.text not in (closing, "]"):
                raise self.unexpected("a closing ']'")
            if self.take().text == "]":
                return

    def arguments(self, closing: str, depth: int) -> tuple[tuple[str | None, Node], ...]:
        found = []
        while self.next.text != closing:
            name = None
            if self.next.kind in ("name", "text") and self.tokens[self.position + 1].text == "=":
                name = self.take().text.strip("`\"'")
                self.take()
            found.append((name, self.expression(0, depth + 1)))
            if self.next.text == ",":
                self.take()
            elif self.next.text != closing:
                raise self.unexpected(f"a comma or a closing {closing!r}")
        self.take()
        return tuple(found)


def parse(text: str, names_network: bool = True) -> Node:
    """The right-hand side of a formula. The network's name before `~`, or an assignment, is passed over."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise BergmError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_FORMULA_LENGTH:,}. "
            "Use ranges such as 1:10, and pass matrices in covariates=."
        )
    parser = _Parser(text)
    if parser.next.kind == "end":
        raise BergmError("The formula is empty. Give at least one term, such as 'edges'.")
    if parser.next.kind == "name" and parser.tokens[1].text == "=" and "~" in text:
        parser.position = 2
    node = parser.expression(0, 0)
    if parser.next.kind != "end":
        raise parser.unexpected("a '+' before the next term, or nothing more")
    if isinstance(node, Prefix) and node.sign == "~":
        return node.operand
    if not isinstance(node, Chain) or node.signs != ("~",):
        return node
    left, right = node.operands
    if left.text != "." and (not names_network or len(list(summands(left))) > 1):
        raise BergmError(f"`{left.brief}` stands before '~', where it would be lost. Put it after.")
    return right


def summands(node: Node) -> Iterator[Node]:
    """The parts of a sum, without the parentheses around them."""
    if isinstance(node, Chain) and set(node.signs) == {"+"}:
        for operand in node.operands:
            yield from summands(operand)
    elif isinstance(node, Prefix) and node.sign == "+":
        yield from summands(node.operand)
    elif isinstance(node, Call) and node.name == "(":
        yield from summands(node.arguments[0][1])
    else:
        yield node
