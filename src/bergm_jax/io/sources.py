"""Open a file, and hand it to the reader of its format."""

import abc
import dataclasses
import re
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io import unpack
from bergm_jax.io.choose import Members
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
from bergm_jax.io.recognise import FORMATS, KONECT, SHAPES, binary_format, text_format
from bergm_jax.io.request import Request, refuse_table_arguments
from bergm_jax.io.tables.delimited import text_grid
from bergm_jax.io.tables.frames import frame_grid
from bergm_jax.io.tables.grid import Grid
from bergm_jax.io.tables.nodes import NodeTable, grid_node_table
from bergm_jax.io.tables.nodexl import is_nodexl, nodexl_draft, nodexl_nodes
from bergm_jax.io.tables.shapes import table_draft
from bergm_jax.io.tables.stata_spss import read_dataset
from bergm_jax.io.tables.workbook import Workbook
from bergm_jax.io.text import decode, without_fence
from bergm_jax.network.draft import Draft

Choice: TypeAlias = str | int | None  # a name, or a number from 1


class Source(abc.ABC):
    """A file that may hold a network, a node table or both."""

    def grid(self, sheet: Choice, request: Request, of_nodes: bool = True) -> Grid:
        """The table of nodes, or of a covariate."""
        raise BergmError(
            "This file is no table. Give it as delimited text, or as an xlsx, R, Stata or SPSS file."
        )

    def own_nodes(self, sheet: Choice, id_column: Choice, request: Request) -> NodeTable | None:
        """The node table that lies beside the network, if there is one."""
        refuse_sheet(sheet)
        return None

    def members(self, choice: Choice) -> Members | None:
        """The list of networks that `choice` names, or without one, that is all the file holds."""
        return None

    @abc.abstractmethod
    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft: ...


def open_source(file: Path, format: str | None = None) -> Source:
    data = unpack.read_bytes(file)
    kind = "ucinet" if file.suffix.lower() in (".##h", ".##d") else binary_format(data)
    if kind in ("xlsx", "stata", "spss") and format not in (None, *SHAPES):
        what = {"xlsx": "a workbook", "stata": "from Stata", "spss": "from SPSS"}[kind]
        raise BergmError(f"The file is {what}, not format={format!r}. Leave that out.")
    if kind == "xlsx":
        return _Sheets(data)
    if kind == "r" or format == "r":
        return _RFile(data)
    if kind in ("stata", "spss"):
        return _Dataset(data, kind)
    return _Ucinet(file, data) if kind == "ucinet" else _Text(data)


def refuse_sheet(sheet: Choice) -> None:
    if sheet is not None:
        raise BergmError("nodes_sheet= applies to xlsx workbooks and R files only. Leave it out.")


class _Text(Source):
    def __init__(self, data: bytes) -> None:
        self._data = data

    def grid(self, sheet: Choice, request: Request, of_nodes: bool = True) -> Grid:
        refuse_sheet(sheet)
        text = without_fence(decode(self._data, request))
        return super().grid(sheet, request) if text_format(text) else text_grid(text, request, of_nodes)

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        text = without_fence(decode(self._data, request))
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
        self._taken: str | None = None  # the sheet of nodes

    def grid(self, sheet: Choice, request: Request, of_nodes: bool = True) -> Grid:
        self._taken = self._book.pick(self._book.node_sheet() if sheet is None else sheet, "nodes_sheet")
        return self._book.grid(self._taken, request)

    def own_nodes(self, sheet: Choice, id_column: Choice, request: Request) -> NodeTable | None:
        if self._is_nodexl and (sheet is None or self._book.pick(sheet, "nodes_sheet") == "Vertices"):
            table = nodexl_nodes(self._book, id_column, request)
            return None if table is None else NodeTable(table)
        if sheet is None and self._book.node_sheet() is None:
            return None
        return grid_node_table(self.grid(sheet, request), id_column, request)

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        if self._is_nodexl and self._book.pick(request.network or "Edges", "network") == "Edges":
            return nodexl_draft(self._book, request, nodes)
        sheets = self._book.candidates(self._taken)
        is_question = len(sheets) == 1 and not self._book.has_sheet(request.network)
        name = sheets[0] if is_question else self._book.pick(request.network, "network", self._taken)
        of_table = request if is_question else dataclasses.replace(request, network=None)
        return table_draft(self._book.grid(name, request), of_table, nodes)


class _RFile(Source):
    def __init__(self, data: bytes) -> None:
        from bergm_jax.io.r.workspace import Workspace  # rdata takes most of a second to import

        self._workspace = Workspace(data)
        self._taken: str | None = None  # the table of nodes

    def grid(self, sheet: Choice, request: Request, of_nodes: bool = True) -> Grid:
        self._taken = self._workspace.pick_table(sheet)
        return self._workspace.grid(self._taken)

    def own_nodes(self, sheet: Choice, id_column: Choice, request: Request) -> NodeTable | None:
        return None if sheet is None else grid_node_table(self.grid(sheet, request), id_column, request)

    def members(self, choice: Choice) -> Members | None:
        return self._workspace.members(choice)

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        request.notes.append("The file is an R file.")
        return self._workspace.draft(request, nodes, self._taken)


class _Dataset(Source):
    def __init__(self, data: bytes, kind: str) -> None:
        self._dataset = read_dataset(data, kind)

    def grid(self, sheet: Choice, request: Request, of_nodes: bool = True) -> Grid:
        refuse_sheet(sheet)
        return frame_grid(self._dataset.as_nodes() if of_nodes else self._dataset.as_ties())

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        if not is_nwcommands(self._dataset):
            return table_draft(self.grid(None, request, of_nodes=False), request, nodes)
        refuse_table_arguments(request, "a network of Stata's nwcommands")
        return nwcommands_draft(self._dataset, request)


class _Ucinet(Source):
    def __init__(self, file: Path, data: bytes) -> None:
        self._file, self._data = file, data

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        refuse_table_arguments(request, "a UCINET data set")
        return ucinet_draft(self._file, self._data, request, nodes)
