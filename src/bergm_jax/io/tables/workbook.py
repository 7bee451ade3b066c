"""The sheets of an xlsx workbook."""

import contextlib
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

from bergm_jax.errors import BergmError
from bergm_jax.io.choose import choose
from bergm_jax.io.markup import refuse_entities
from bergm_jax.io.request import Request
from bergm_jax.io.tables.grid import Grid, grid_of, split_of
from bergm_jax.io.unpack import unzip
from bergm_jax.network.cells import plain_name

if TYPE_CHECKING:
    import openpyxl
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

_MAX_ROWS = 1 << 20  # Excel's own limit
_PROSE_SHEETS = ("readme", "notes", "about", "info", "codebook", "instructions", "metadata")
_NODE_SHEETS = ("nodes", "node", "nodelist", "vertices", "attributes", "nodeattributes")


class Workbook:
    """Made from a zip archive whose unpacked size has been checked."""

    def __init__(self, data: bytes) -> None:
        with _as_bergm_error():
            has_formulas = False
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                for name in archive.namelist():
                    content = unzip(archive, name)
                    refuse_entities(content)
                    has_formulas = has_formulas or bool(re.search(rb"<(\w+:)?f[ >]", content))
            self._values = _load(data, data_only=True)
            self._formulas = _load(data, data_only=False) if has_formulas else None
            self.names = [sheet.title for sheet in self._values.worksheets if _has_cells(sheet)]
        if not self.names:
            raise BergmError("The workbook is empty. Export the network again.")

    def node_sheet(self) -> str | None:
        """The one sheet among several whose name says that it lists the nodes."""
        found = [name for name in self.names if plain_name(name) in _NODE_SHEETS]
        return found[0] if len(found) == 1 < len(self.names) else None

    def candidates(self, but: str | None = None) -> list[str]:
        """The sheets that may hold the data: not the hidden ones, or those of notes."""
        others = [name for name in self.names if name != but] or self.names
        shown = [name for name in others if self._values[name].sheet_state == "visible"]
        return [name for name in shown if plain_name(name) not in _PROSE_SHEETS] or shown

    def has_sheet(self, choice: str | int | None) -> bool:
        return str(choice).isdigit() or str(choice).strip().casefold() in (
            n.strip().casefold() for n in self.names
        )

    def pick(self, choice: str | int | None, argument: str, but: str | None = None) -> str:
        if choice is None and len(shown := self.candidates(but)) == 1:
            return shown[0]
        return self.names[choose(self.names, choice, argument, "sheet")]

    def top_rows(self, name: str, n_rows: int) -> list[list[str]]:
        with _as_bergm_error():
            return [list(map(_text, row)) for row in itertools.islice(_rows(self._values[name]), n_rows)]

    def grid(self, name: str, request: Request) -> Grid:
        if len(self.names) > 1:
            request.notes.append(f"The sheet is {name!r}, of {len(self.names)}.")
        with _as_bergm_error():
            if self._formulas is not None:
                _require_results(self._values[name], self._formulas[name])
            rows = (_trimmed(list(map(_text, row))) for row in _rows(self._values[name]))
            return grid_of(split_of(rows), None, request.format == "nominations")


@contextlib.contextmanager
def _as_bergm_error() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it skips
            yield
    except BergmError:
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part runs into
        raise BergmError(
            f"The workbook is damaged ({type(error).__name__}: {error}). Save it again, or as CSV."
        ) from error


def _load(data: bytes, data_only: bool) -> "openpyxl.Workbook":
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)


def _rows(sheet: "Worksheet") -> Iterator[tuple["Cell", ...]]:
    sheet.reset_dimensions()  # some programs record a size that leaves cells out
    rows = sheet.iter_rows()
    yield from itertools.islice(rows, _MAX_ROWS)
    if next(rows, None) is not None:
        raise BergmError(f"The sheet has more than {_MAX_ROWS:,} rows, the limit of xlsx. Save it as CSV.")


def _has_cells(sheet: "Worksheet") -> bool:
    return any(cell.value is not None for row in _rows(sheet) for cell in row)


def _require_results(values: "Worksheet", formulas: "Worksheet") -> None:
    for row, written in zip(_rows(values), _rows(formulas), strict=True):
        for cell, formula in zip(row, written, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise BergmError(
                    f"Cell {formula.coordinate} holds a formula that was never worked out. "
                    "Open the workbook in a spreadsheet program and save it."
                )


def _text(cell: "Cell") -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # 7 shown as 007
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _trimmed(row: list[str]) -> list[str]:
    """Formatting can reach thousands of columns past the data. Two cells still mark a bare row."""
    while len(row) > 2 and not row[-1]:
        row.pop()
    return row
