"""R's serialization format, as "R Internals" describes it in section 1.8.

The library rdata is not used: it stops at the namespaces that a fitted model refers to, and takes seconds
over a network of some thousand ties.
"""

import codecs
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from bergm_jax.io.r.language import Call, Symbol
from bergm_jax.io.r.objects import RList, r_value
from bergm_jax.io.unpack import require_size
from bergm_jax.network import ids

SYMBOL, LANGUAGE, ENVIRONMENT, STRING, LOGICAL, DOUBLE, TEXT = 1, 6, 4, 9, 10, 14, 16
BYTE_CODE, POINTER, WEAK_POINTER, RAW, S4, COMPACT, REFERENCE = 21, 22, 23, 24, 25, 238, 255
PAIRS = (2, 3, 5, LANGUAGE, 17)  # a pairlist, a closure, a promise, a call and the dots
BUILT_IN, LISTS, NAMESPACES = (7, 8), (19, 20), (247, 248, 249)
NO_ARGUMENT = 251
CONSTANTS = (241, 242, 250, NO_ARGUMENT, 252, 253, 254)  # NULL, and the environments that R always has
NUMBERS = {LOGICAL: "i4", 13: "i4", DOUBLE: "f8", 15: "c16", RAW: "u1"}
CODE_REFERENCE, CODE_DEFINITION, CODE_WITH_ATTRIBUTES = 243, 244, (239, 240)
HAS_ATTRIBUTES, HAS_TAG, IS_LATIN = 1 << 9, 1 << 10, 1 << 14
NA = -(1 << 31)


def r_objects(data: bytes) -> RList:
    """By name. Lists are lists or dicts, and vectors arrays; what is no data is None."""
    is_workspace = data.startswith(b"RD")
    root = _Stream(data.partition(b"\n")[2] if is_workspace else data).item()
    return _named(root) if is_workspace else {"x": root}


def _named(pairs: object) -> RList:
    return dict(pairs.items) if isinstance(pairs, Call) else {}


class _Stream:
    def __init__(self, data: bytes) -> None:
        self._file = io.BytesIO(data)
        form = self._file.readline()[:1]
        self._is_ascii, self._is_big = form == b"A", form == b"X"
        self._seen: list[object] = []  # what a reference may point to
        version, _, _ = self._numbers("i4", 3)
        if version == 3:
            self._bytes(self._integer())  # the name of the encoding

    def _integer(self) -> int:
        if self._is_ascii:
            return int(self._file.readline().replace(b"NA", b"%d" % NA))
        return int.from_bytes(self._bytes(4), "big" if self._is_big else "little", signed=True)

    def _bytes(self, count: int) -> bytes:
        if self._is_ascii:
            return codecs.escape_decode(self._file.readline().strip().replace(rb"\?", b"?"))[0]
        if len(found := self._file.read(count)) != count:
            raise EOFError("it is cut short")
        return found

    def _numbers(self, dtype: str, count: int) -> np.ndarray:
        stored = np.dtype(dtype).newbyteorder(">" if self._is_big else "<")
        if not self._is_ascii:
            return np.frombuffer(self._bytes(count * stored.itemsize), stored).astype(dtype)
        if dtype == "i4":
            return np.array([self._integer() for _ in range(count)], dtype)
        words = (self._file.readline().decode() for _ in range(count * (1 + (dtype == "c16"))))
        is_hex = dtype == "u1"
        return np.array(
            [float.fromhex(w) if is_hex or "x" in w else float(w.replace("NA", "nan")) for w in words]
        )

    def item(self, flags: int | None = None) -> object:
        flags = self._integer() if flags is None else flags
        kind = flags & 0xFF
        if kind in CONSTANTS:
            return Symbol() if kind == NO_ARGUMENT else None
        if kind == REFERENCE:
            return self._seen[(flags >> 8 or self._integer()) - 1]
        if kind == SYMBOL:
            self._seen.append(Symbol(self.item()))
            return self._seen[-1]
        if kind in PAIRS:
            return Call(list(self._pairs(flags)))
        if kind == COMPACT:
            content = _expanded(self.item(), self.item())
            flags = HAS_ATTRIBUTES
        else:
            content = self._content(kind, flags)
        return r_value(content, _named(self.item())) if flags & HAS_ATTRIBUTES else content

    def _pairs(self, flags: int) -> Iterator[tuple[str, object]]:
        """In a loop, since a long list would be too deep to recurse on."""
        while True:
            if flags & HAS_ATTRIBUTES:
                self.item()
            yield str(self.item()) if flags & HAS_TAG else "", self.item()
            if (flags := self._integer()) & 0xFF not in PAIRS:
                self.item(flags)
                return

    def _content(self, kind: int, flags: int) -> object:
        if kind in (ENVIRONMENT, POINTER, WEAK_POINTER, *NAMESPACES):
            self._skip_shared(kind)
        elif kind == BYTE_CODE:
            self._integer()
            self._skip_code()
        elif kind != S4:
            return self._vector(kind, self._integer(), flags)
        return None

    def _vector(self, kind: int, count: int, flags: int) -> object:
        if kind == STRING or kind in BUILT_IN:
            return None if count < 0 else _decoded(self._bytes(count), flags)
        if kind in NUMBERS:
            values = self._numbers(NUMBERS[kind], count)
            is_na = values.dtype == "i4" and NA in values and values == NA
            values = values.astype(bool) if kind == LOGICAL else values
            return values if is_na is False else np.ma.array(values, mask=is_na)
        if kind != TEXT and kind not in LISTS:
            raise ValueError(f"{kind} is no type of R's")
        items = [self.item() for _ in range(count)]
        return np.array(items, object) if kind == TEXT else items

    def _skip_shared(self, kind: int) -> None:
        self._seen.append(None)
        count = 2 * (kind == POINTER)
        if kind not in (POINTER, WEAK_POINTER):
            self._integer()
            count = 4 if kind == ENVIRONMENT else self._integer()
        for _ in range(count):
            self.item()

    def _skip_code(self) -> None:
        self.item()
        for _ in range(self._integer()):
            self._skip_constant(self._integer())

    def _skip_constant(self, kind: int) -> None:
        """Of compiled code, whose calls have a format of their own."""
        while kind in (2, LANGUAGE, CODE_DEFINITION, *CODE_WITH_ATTRIBUTES):
            if kind == CODE_DEFINITION:
                _, kind = self._numbers("i4", 2)
            if kind in CODE_WITH_ATTRIBUTES:
                self.item()
            self.item()
            self._skip_constant(self._integer())
            kind = self._integer()
        {BYTE_CODE: self._skip_code, CODE_REFERENCE: self._integer}.get(kind, self.item)()


def _decoded(text: bytes, flags: int) -> str:
    try:
        return text.decode("cp1252" if flags & IS_LATIN else "utf-8")
    except UnicodeError:
        return text.decode("latin-1")


def _expanded(about: Any, state: Any) -> object:
    """R stores 1:n as its length alone, and puts off turning numbers into text."""
    name = about.items[0][1]
    if name.startswith("compact_"):
        count, start, step = np.asarray(state, int)
        require_size(8 * count)
        return start + step * np.arange(count)
    if name != "deferred_string" and not name.startswith("wrap_"):
        return None
    values = state[0] if isinstance(state, list) else state.items[0][1]
    if name != "deferred_string":
        return values
    return np.array([None if v is None or v != v else ids.spelling(v) for v in values.tolist()], object)
