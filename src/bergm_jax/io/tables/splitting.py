"""Split delimited text with NumPy, making one string for each spelling instead of one for each cell.

It gives what the csv module would, or declines: above all where quotes hold a delimiter or a line end.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Int, UInt8, UInt64

from bergm_jax.io.tables.grid import Split

_BLOCK = 1 << 15  # cells at a time, so that the arrays in between stay in the cache
_FEW_CELLS = 100_000
_LONGEST_CELL = 512  # bytes
_LINE_END = ord("\n")
_MASKS = np.array([(1 << 8 * length) - 1 for length in range(9)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_IN_QUOTES = re.compile(r' *"((?:[^"]|"")*)"')
# Between spaces, a line may be a comment, end with networkx's dict, or be padded with other white space.
_NEEDS_ITS_LINE = re.compile(r"^[#%]$|\}$|[^\S\n]", re.MULTILINE)

_Places = Int[np.ndarray, " cell"]


def split_at_once(text: str, delimiter: str) -> Split | None:
    """None for text that must be read row by row."""
    if not delimiter.isascii() or "\0" in text:
        return None
    data = _as_bytes(text, delimiter)
    if len(data) >= 2**31:
        return None
    bounds = _bounds(data, ord(delimiter))
    if len(bounds) > max(len(data) // 4, _FEW_CELLS):
        return None  # short cells, as in a matrix, have few spellings: rows are as fast, and take less memory
    sizes = np.diff(bounds) - 1
    if sizes.max() > _LONGEST_CELL or (found := _distinct_cells(data, bounds[:-1], sizes)) is None:
        return None
    codes, spellings = found
    if delimiter == " " and _NEEDS_ITS_LINE.search("\n".join(spellings)):
        return None
    if '"' in text and not _unquote(spellings):
        return None
    is_last = data[bounds[1:] - 1] == _LINE_END
    # A blank line has no cell, and a run of spaces is one delimiter.
    is_cell = sizes > 0 if delimiter == " " else (sizes > 0) | ~is_last | ~np.r_[True, is_last[:-1]]
    lengths = np.diff(np.cumsum(is_cell, dtype=np.int32)[is_last], prepend=np.int32(0))
    return Split(spellings, codes[is_cell], lengths)


def _as_bytes(text: str, delimiter: str) -> UInt8[np.ndarray, " byte"]:
    """With one kind of line end, also after the last line, and room to read a word from any cell."""
    data = text.encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if delimiter == " ":
        data = data.replace(b"\t", b" ")
    return np.frombuffer(data + (b"\n" * (not data.endswith(b"\n")) + b"?" * 8), np.uint8)


def _bounds(data: UInt8[np.ndarray, " byte"], delimiter: int) -> Int[np.ndarray, " cell+1"]:
    """Where each cell starts, and where one more would."""
    parts, data = [np.zeros(1, np.int32)], data[:-8]
    for first in range(0, len(data), 8 * _BLOCK):
        part = data[first : first + 8 * _BLOCK]
        parts.append(np.flatnonzero((part == delimiter) | (part == _LINE_END)).astype(np.int32) + (first + 1))
    return np.concatenate(parts)


def _distinct_cells(
    data: UInt8[np.ndarray, " byte"], starts: _Places, sizes: _Places
) -> tuple[_Places, list[str]] | None:
    """Each cell's code, and the spellings in order of appearance. None if two of them share a hash."""
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(starts), _BLOCK)]
    hashes = np.zeros(len(starts), np.uint64)
    for block in blocks:
        part = hashes[block]
        for cells, words in _words(data, starts[block], sizes[block]):
            mixed = (part[cells] ^ words) * _MIXER
            part[cells] = mixed ^ (mixed >> np.uint64(32))
    # A table that grows with the spellings is far smaller than one made ready for every cell.
    codes, distinct = pd.factorize(hashes, size_hint=1024)
    del hashes, part
    codes = codes.astype(np.int32)
    example = np.empty(len(distinct), np.intp)
    for block in blocks:
        example[codes[block]] = np.arange(*block.indices(len(codes)))
    joined, own_sizes = _joined(data, starts[example], sizes[example]), sizes[example]
    if sizes.max() > 8:  # the hash of a single word is one to one
        own_starts = np.cumsum(own_sizes + 1) - own_sizes - 1
        for block in blocks:
            if (own_sizes[codes[block]] != sizes[block]).any():
                return None
            own = _words(joined, own_starts[codes[block]], sizes[block])
            for (_, first), (_, second) in zip(_words(data, starts[block], sizes[block]), own, strict=True):
                if (first != second).any():
                    return None
    return codes, joined.tobytes().decode().split("\n")[:-1]


def _words(
    data: UInt8[np.ndarray, " byte"], starts: _Places, sizes: _Places
) -> Iterator[tuple[slice | _Places, UInt64[np.ndarray, " cell"]]]:
    """Eight bytes at a time: the cells that reach so far, and their bytes as numbers."""
    at_each_byte = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    yield slice(None), at_each_byte[starts] & _MASKS.take(sizes, mode="clip")
    cells, offset = np.flatnonzero(sizes > 8), 8
    while len(cells):
        left = sizes[cells] - offset
        yield cells, at_each_byte[starts[cells] + offset] & _MASKS.take(left, mode="clip")
        cells, offset = cells[left > 8], offset + 8


def _joined(data: UInt8[np.ndarray, " byte"], starts: _Places, sizes: _Places) -> UInt8[np.ndarray, " some"]:
    """These cells as lines, and room to read a word from the last."""
    ends = np.cumsum(sizes + 1, dtype=np.int32)
    places = np.repeat(starts - (ends - sizes - 1), sizes + 1)
    places += np.arange(len(places), dtype=np.int32)
    joined = np.concatenate([data[places], data[-8:]])
    joined[ends - 1] = _LINE_END
    return joined


def _unquote(spellings: list[str]) -> bool:
    """In place. False if a quotation goes on beyond its cell, or ends before it."""
    for place, spelling in enumerate(spellings):
        if spelling.lstrip(" ").startswith('"'):
            if not (found := _IN_QUOTES.fullmatch(spelling)):
                return False
            spellings[place] = found[1].replace('""', '"')
    return True
