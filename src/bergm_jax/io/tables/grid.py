"""The cells of a table, from a text file or a sheet, before anything is known of their meaning."""

import array
import collections
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Int

from bergm_jax.errors import BergmError
from bergm_jax.io.request import Record, Request, quoted
from bergm_jax.io.unpack import require_size
from bergm_jax.network import cells
from bergm_jax.network.cells import cleaned

MAX_TITLE_ROWS = 30
SAMPLE_ROWS = 2000  # enough to tell a table's shape, at a cost that does not grow with it


@dataclasses.dataclass(frozen=True)
class Grid(Record):
    """Each cell is a code into `texts`, so that a spelling is examined once however often it occurs."""

    codes: Int[np.ndarray, "rows columns"]  # 0 is an empty cell
    texts: np.ndarray
    kinds: np.ndarray  # the `cells.Kind` of each text
    numbers: Int[np.ndarray, " rows"]  # of the rows in the file, from 1
    lengths: Int[np.ndarray, " rows"]  # cells in each row, as written
    delimiter: str | None  # None for a sheet
    n_bare_rows: int  # rows of delimiters alone, which were dropped
    has_header: bool = False  # known to have one, as a data frame is
    is_survey: bool = False  # known to have a row for each respondent
    levels: Mapping[str, list[str]] | None = None  # by the name of a column, where their order is declared

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def width(self) -> int:
        return int(self.codes.shape[1])

    def row(self, place: int) -> list[str]:
        return list(self.texts[self.codes[place]])

    def values(self, place: int) -> set[str]:
        """The distinct texts of a column."""
        return set(self.texts[pd.unique(self.codes[:, place])]) - {""}

    def line(self, place: int) -> str:
        """A row, for a message."""
        return f"Row {self.numbers[place]} ({quoted(', '.join(filter(None, self.row(place))))})"

    def below(self, n_rows: int) -> "Grid":
        return self.with_rows(slice(n_rows, None)).but(has_header=self.has_header and not n_rows)

    def with_rows(self, rows: np.ndarray | slice) -> "Grid":
        return self.but(codes=self.codes[rows], numbers=self.numbers[rows], lengths=self.lengths[rows])

    def with_columns(self, columns: slice | Sequence[int] | np.ndarray) -> "Grid":
        return self.but(codes=self.codes[:, columns])

    def with_texts(self, rows: np.ndarray) -> "Grid":
        """The same rows, with other cells."""
        codes, texts = _factorize(["", *rows.ravel()])
        return self.but(codes=codes[1:].reshape(rows.shape), texts=texts, kinds=_kinds(texts))

    def with_gaps(self, is_gap: Callable[[str], bool]) -> "Grid":
        """Such words count as gaps, so that they may stand among numbers."""
        kinds = self.kinds.copy()
        words = np.flatnonzero(self.kinds == cells.Kind.WORD)
        kinds[words[np.fromiter(map(is_gap, self.texts[words]), bool)]] = cells.Kind.GAP
        return self.but(kinds=kinds)

    def find_row(self, is_it: Callable[[list[str]], bool]) -> int | None:
        """The first such row, among those that a title may push a header down to."""
        return next((k for k in range(min(len(self), MAX_TITLE_ROWS + 1)) if is_it(self.row(k))), None)

    def without_empty_columns(self) -> "Grid":
        if self.codes[:1].any(axis=0).all():
            return self
        used = np.asarray(self.codes.any(axis=0))
        return self if used.all() else self.with_columns(used)

    def has_short_header(self) -> bool:
        """Whether the first row lacks one cell, as R's write.table leaves out the one above row names."""
        return len(self) > 1 and not self.codes[0, -1] and (self.lengths[1:] == self.lengths[0] + 1).all()

    def is_from_r(self) -> bool:
        return self.delimiter in (" ", "\t") and self.has_short_header()

    def with_corner(self) -> "Grid":
        codes, lengths = self.codes.copy(), self.lengths.copy()
        codes[0], lengths[0] = np.roll(codes[0], 1), lengths[0] + 1
        return self.but(codes=codes, lengths=lengths)

    def require_header_covers(self, remedy: str = "") -> None:
        beyond = (self.lengths > self.lengths[0]) & (self.codes[:, -1] != 0) & (self.codes[0, -1] == 0)
        if beyond.any():
            raise BergmError(
                f"{self.line(int(beyond.argmax()))} has more cells than the header. Name every column, and "
                f"put quotes round text that holds the delimiter{remedy}."
            )


def grid_of(rows: Iterable[Sequence[str]], delimiter: str | None, may_fold: bool = False) -> Grid:
    """Rows of very unequal length `may_fold` into pairs of the first cell and each other one."""
    code_of = _counter()
    flat = array.array("i")
    counts = array.array("i")
    rows = iter(rows)
    while block := list(itertools.islice(rows, 128)):
        counts.extend(map(len, block))
        flat.extend(map(code_of.__getitem__, itertools.chain.from_iterable(block)))
        require_size(len(flat))
    merged, texts = _factorize(["", *map(cleaned, code_of)])
    lengths = np.asarray(counts)
    found = merged[1:][np.asarray(flat)]
    if not found.any():
        raise BergmError("The file is empty. Export the network again.")
    is_written = lengths > 0
    numbers = np.flatnonzero(is_written) + 1
    lengths = lengths[is_written]
    width = int(lengths.max())
    is_ragged = len(lengths) * width > 20 * len(found) + 10**6  # the empty cells would fill the memory
    if is_ragged and may_fold:
        starts = np.cumsum(lengths) - lengths
        firsts = np.repeat(found[starts], lengths)
        found[starts] = 0
        found = np.stack([firsts, found], axis=1).ravel()
        numbers = np.repeat(numbers, lengths)
        lengths = np.full(len(numbers), 2)
        width = 2
    elif is_ragged:
        raise BergmError(
            f"Row {numbers[lengths.argmax()]} has {width:,} cells, far more than the others. "
            "Give a list of ties with one tie in each row, or a full matrix. If each row is a node and those "
            "it names, pass format='nominations'."
        )
    if len(found) == len(lengths) * width:
        codes = found.reshape(-1, width)
    else:
        codes = np.zeros((len(lengths), width), dtype=np.int32)
        codes[np.arange(width) < lengths[:, None]] = found
    used = np.ones(len(codes), bool) if codes.all() else codes.any(axis=1)
    n_bare = int((~used & (lengths > 1)).sum())
    if delimiter is None:
        lengths = np.full_like(lengths, width)
    if not used.all():
        codes = codes[used]
        numbers = numbers[used]
        lengths = lengths[used]
    return Grid(codes, texts, _kinds(texts), numbers, lengths, delimiter, n_bare).without_empty_columns()


def _kinds(texts: np.ndarray) -> np.ndarray:
    return np.fromiter(map(cells.kind_of, texts), np.int8, len(texts))


def _counter() -> dict[str, int]:
    """Numbers each new text. A dict, since pandas takes a NUL for the end of a string."""
    return collections.defaultdict(itertools.count().__next__)


def _factorize(spellings: list[str]) -> tuple[np.ndarray, np.ndarray]:
    code_of = _counter()
    codes = np.fromiter(map(code_of.__getitem__, spellings), np.int32, len(spellings))
    return codes, np.array(list(code_of), dtype=object)


def overlap(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sets of cells have a text in common."""
    return bool(pd.Series(second.ravel()).isin(first[first != 0]).any())


def without_title(grid: Grid, request: Request, n_rows: int | None = None) -> Grid:
    """Drop what stands above the table: `n_rows` rows, or those that cannot be part of it."""
    n_header_rows, n_rows = (0, _count_title_rows(grid)) if n_rows is None else (1, n_rows)
    if n_rows == 0:
        return grid
    more = f" and the {n_rows - 1} after it" if n_rows > 1 else ""
    may_be_data = overlap(grid.codes[:n_rows, :2], grid.codes[n_rows + n_header_rows :, :2])
    (request.warnings if may_be_data else request.notes).append(f"{grid.line(0)}{more}: skipped as a title.")
    return grid.below(n_rows).without_empty_columns()


def _holds_nodes(grid: Grid, place: int) -> bool:
    """Whether a short or long row of a nomination list is like the rows below, and so is no title."""
    row = grid.codes[place][grid.codes[place] != 0]
    below = grid.codes[place + 1 :]
    first, second = (cells.id_pattern(text) for text in grid.texts[grid.codes[place : place + 2, 0]])
    return bool((first == second and "#" in first) or np.isin(row, below, kind="table").mean() > 0.5)


def _count_title_rows(grid: Grid) -> int:
    top = grid.codes[: MAX_TITLE_ROWS + 1]
    filled = (top != 0).sum(axis=1)
    has_word = (grid.kinds[top] == cells.Kind.WORD).any(axis=1)
    width = grid.lengths[-1]
    count = 0
    for place in range(len(top) - 1):
        if not has_word[place]:
            break
        is_alone = filled[place] == 1 and grid.width > 1 and (top[place, 0] or grid.width > 2)
        is_prose = (
            grid.delimiter == " "
            and filled[place] > width + 1
            and (grid.lengths[place + 1 :][-5:] == width).all()
        )
        if count == place and (is_alone or is_prose or grid.texts[top[place, 0]].endswith(":")):
            if _holds_nodes(grid, place):
                break
            count += 1
        is_apart = grid.numbers[place + 1] > grid.numbers[place] + 1
        is_narrow = filled[: place + 1].max() < filled[place + 1] - 1
        if is_apart and is_narrow and not overlap(top[: place + 1, :2], grid.codes[place + 1 :, :2]):
            count = place + 1
    return count
