"""Open a file, and hand it to the reader of its format."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io import unpack
from bergm_jax.io.graphs.gexf import gexf_draft
from bergm_jax.io.graphs.gml import gml_draft
from bergm_jax.io.graphs.graphml import graphml_draft
from bergm_jax.io.graphs.konect import konect_draft
from bergm_jax.io.graphs.matrix_market import matrix_market_draft
from bergm_jax.io.graphs.nwcommands import is_nwcommands, nwcommands_draft
from bergm_jax.io.graphs.pajek import pajek_draft
from bergm_jax.io.graphs.ucinet_binary import ucinet_draft
from bergm_jax.io.graphs.ucinet_dl import dl_draft
from bergm_jax.io.markup import parse_xml
from bergm_jax.io.r.workspace import Workspace
from bergm_jax.io.recognise import FORMATS, KONECT, SHAPES, binary_format, text_format
from bergm_jax.io.request import Choice, FilePath, Request, refuse_table_arguments
from bergm_jax.io.source import Source
from bergm_jax.io.tables.delimited import text_grid
from bergm_jax.io.tables.frames import frame_grid
from bergm_jax.io.tables.grid import Grid
from bergm_jax.io.tables.nodes import NodeTable
from bergm_jax.io.tables.nodexl import is_nodexl, nodexl_draft, nodexl_nodes
from bergm_jax.io.tables.shapes import table_draft
from bergm_jax.io.tables.stata_spss import Dataset, read_dataset
from bergm_jax.io.tables.workbook import Workbook
from bergm_jax.io.text import decode, without_fence
from bergm_jax.network.draft import Draft


def open_source(given: object, format: str | None = None) -> Source:
    """Of a path or a DataFrame."""
    if isinstance(given, pd.DataFrame):
        return _Frame(given)
    if not isinstance(given, FilePath):
        raise BergmError(
            f"read_network takes the path of a file or a DataFrame, not a {type(given).__name__}. For other "
            "data in memory use Network(matrix) or Network.from_edges(ties)."
        )
    if re.match(r"(https?|ftp)://", str(given)):
        raise BergmError(f"{given} is a web address. Download the file, and give its path.")
    file = Path(os.path.expanduser(given))
    with naming(file):
        source = _of_file(file, unpack.read_bytes(file), format)
    source.title = str(file)
    return source


@contextlib.contextmanager
def naming(title: object) -> Iterator[None]:
    try:
        yield
    except BergmError as error:
        raise type(error)(f"{title}: {error}") from error.__cause__


def _of_file(file: Path, data: bytes, format: str | None) -> Source:
    kind = "ucinet" if file.suffix.lower() in (".##h", ".##d") else binary_format(data)
    if kind in ("xlsx", "Stata", "SPSS") and format not in (None, *SHAPES):
        raise BergmError(
            f"The file is a table in the format of {kind}, not format={format!r}. Leave that out."
        )
    if kind == "xlsx":
        return _Sheets(data)
    if kind == "r" or format == "r":
        return Workspace(data)
    if kind in ("Stata", "SPSS"):
        return _Dataset(read_dataset(data, kind))
    return _Ucinet(file, data) if kind == "ucinet" else _Text(data)


@dataclass
class _Frame(Source):
    frame: pd.DataFrame
    title = "The DataFrame"

    def table(self, request: Request, of_nodes: bool) -> Grid:
        return frame_grid(self.frame)


@dataclass
class _Text(Source):
    data: bytes

    def table(self, request: Request, of_nodes: bool) -> Grid:
        text = without_fence(decode(self.data, request))
        return super().table(request, of_nodes) if text_format(text) else text_grid(text, request, of_nodes)

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        text = without_fence(decode(self.data, request))
        kind = request.format or text_format(text)
        if kind == "edges" and re.match(KONECT, text, re.IGNORECASE):
            kind = "konect"  # or its two modes would be merged
        if kind is None or kind in SHAPES:
            return table_draft(text_grid(text, request), request, nodes)
        root = parse_xml(text) if kind in ("graphml", "gexf") else None
        if root is not None and (kind := root.tag) not in ("graphml", "gexf"):
            raise BergmError(
                f"The file is XML or HTML of <{kind}>, not GraphML or GEXF. Export one of those."
            )
        request.notes.append(f"The file is {FORMATS[kind]}.")
        if kind == "konect":
            return konect_draft(text, request, nodes)
        refuse_table_arguments(request, FORMATS[kind])
        if root is not None:
            return (graphml_draft if kind == "graphml" else gexf_draft)(root, request)
        if kind == "mtx":
            return matrix_market_draft(text, request, nodes)
        return {"pajek": pajek_draft, "dl": dl_draft, "gml": gml_draft}[kind](text, request)


class _Sheets(Source):
    def __init__(self, data: bytes) -> None:
        self._book = Workbook(data)
        self._is_nodexl = is_nodexl(self._book)

    def grid(self, sheet: Choice, request: Request, of_nodes: bool = True) -> Grid:
        sheet = self._book.node_sheet() if sheet is None and of_nodes else sheet
        self._taken = self._book.pick(
            sheet, "nodes_sheet" if of_nodes else "network", None if of_nodes else self._book.node_sheet()
        )
        return self._book.grid(self._taken, request)

    def own_nodes(self, request: Request) -> NodeTable | None:
        sheet = request.nodes_sheet
        if self._is_nodexl and (sheet is None or self._book.pick(sheet, "nodes_sheet") == "Vertices"):
            table = nodexl_nodes(self._book, request)
            return None if table is None else NodeTable(table)
        return None if sheet is None and self._book.node_sheet() is None else self.nodes(request)

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        if self._is_nodexl and self._book.pick(request.network or "Edges", "network") == "Edges":
            return nodexl_draft(self._book, request, nodes)
        sheets = self._book.candidates(self._taken)
        is_question = len(sheets) == 1 and not self._book.has_sheet(request.network)
        name = sheets[0] if is_question else self._book.pick(request.network, "network", self._taken)
        return table_draft(
            self._book.grid(name, request), request if is_question else request.but(network=None), nodes
        )


@dataclass
class _Dataset(Source):
    dataset: Dataset

    def table(self, request: Request, of_nodes: bool) -> Grid:
        return frame_grid(self.dataset.as_nodes() if of_nodes else self.dataset.as_ties(request.coding))

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        if not is_nwcommands(self.dataset):
            return super().draft(request, nodes)
        refuse_table_arguments(request, "a network of Stata's nwcommands")
        return nwcommands_draft(self.dataset, request)


@dataclass
class _Ucinet(Source):
    file: Path
    data: bytes

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        refuse_table_arguments(request, "a UCINET data set")
        return ucinet_draft(self.file, self.data, request, nodes)
