"""Read a network from a file, whatever its format."""

import codecs
import contextlib
import dataclasses
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bergm_jax.errors import BergmError, suggestion
from bergm_jax.io import unpack
from bergm_jax.io.graphs.gexf import gexf_draft
from bergm_jax.io.graphs.gml import gml_draft
from bergm_jax.io.graphs.graphml import graphml_draft
from bergm_jax.io.graphs.pajek import pajek_draft
from bergm_jax.io.graphs.ucinet_dl import dl_draft
from bergm_jax.io.markup import parse_xml
from bergm_jax.io.r.statnet import statnet_draft
from bergm_jax.io.recognise import FORMATS, binary_format, text_format
from bergm_jax.io.request import Request
from bergm_jax.io.tables.delimited import text_grid
from bergm_jax.io.tables.edges import column_place
from bergm_jax.io.tables.nodes import doubt_strays, grid_node_table
from bergm_jax.io.tables.shapes import table_draft
from bergm_jax.io.tables.workbook import Workbook
from bergm_jax.io.text import decode, without_fence
from bergm_jax.network.draft import Coding, Draft
from bergm_jax.network.network import Network, from_draft
from bergm_jax.network.nodes import node_table
from bergm_jax.network.settle import check_arguments

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_network(
    path: str | os.PathLike[str],
    nodes: str | os.PathLike[str] | pd.DataFrame | None = None,
    directed: bool | None = None,
    bipartite: str | bool | None = None,
    id_column: str | int | None = None,
    *,
    network: str | int | None = None,
    nodes_sheet: str | int | None = None,
    threshold: float | None = None,
    missing: Any = None,
    weight: str | bool | None = None,
    ends: Sequence[str | int] | None = None,
    format: str | None = None,
    header: bool | None = None,
    row_names: bool | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Network:
    """A network from a file. Where the file could mean two things, an error names the argument that decides.

    Args:
        path: A list of ties or a matrix, as delimited text or xlsx; a Pajek, UCINET DL, GraphML, GML or
            GEXF file; or a statnet network in an R file. It may be packed with gzip, bzip2, xz or zip.
        nodes: A node table, as a file or a DataFrame. Its order is the node order.
        directed: Needed for a list of ties. A square matrix is directed if it is not symmetric.
        bipartite: The attribute that holds the two modes, or True if rows and columns, or the two ends of
            ties, are the modes.
        id_column: The node table's column of ids. By default one called id, name or label, else the first.
        network: Which of several networks, relations or sheets, by name or by number from 1.
        nodes_sheet: The sheet with the node table, in `nodes` if that is given and else in `path`.
        threshold: The least value that is a tie. A matrix with values other than 0 and 1 needs it.
        missing: The code of a missing tie, such as 9, or a list of codes.
        weight: The column or attribute with the values of ties, or False to take every one listed as a tie.
        ends: The two columns that hold the ends of ties, by name or by number from 1.
        format: "edges", "matrix", "pajek", "dl", "graphml", "gml", "gexf" or "r". By default the content
            tells, whatever the file is called.
        header: Whether the first row of the network's table holds names.
        row_names: Whether its first column holds row names or row numbers.
        encoding: That of files which are not in UTF-8 and have no byte-order mark.
        delimiter: The character between cells; " " stands for any run of spaces and tabs.
        decimal: "." or ",".

    Example:
        >>> read_network("ties.csv", nodes="people.csv", directed=True)  # doctest: +SKIP
    """
    check_arguments(directed, bipartite)
    request = Request(
        coding=Coding(threshold, missing, weight),
        directed=directed,
        bipartite=bipartite,
        network=network,
        format=format,
        header=header,
        row_names=row_names,
        ends=_checked_ends(ends),
        encoding=encoding,
        delimiter=_DELIMITER_NAMES.get(str(delimiter), delimiter),
        decimal=decimal,
    )
    _check(request)
    of_nodes = dataclasses.replace(request, notes=[], doubts=[])
    file = _as_path(path)
    with _naming(file):
        source = _open(file)
    table, taken_sheet = None, None
    if isinstance(nodes, str | os.PathLike):
        with _naming(Path(nodes)):
            table = _node_file(_open(_as_path(nodes)), nodes_sheet, id_column, of_nodes)
    elif nodes is None and isinstance(source, Workbook) and (nodes_sheet is not None or source.node_sheet()):
        with _naming(file):
            taken_sheet = source.pick(nodes_sheet or source.node_sheet(), "nodes_sheet")
            table = _node_file(source, taken_sheet, id_column, of_nodes)
    elif nodes_sheet is not None:
        raise BergmError("nodes_sheet= applies to xlsx workbooks only. Leave it out.")
    elif nodes is not None:
        table = _node_frame(nodes, id_column)
    elif id_column is not None:
        raise BergmError("id_column= names a column of the node table. Give that table in nodes=.")
    with _naming(file):
        draft = _draft(source, request, table, taken_sheet)
    del source
    draft.notes = [*request.notes, *draft.notes, *(f"Node table: {note}" for note in of_nodes.notes)]
    draft.doubts = [*request.doubts, *draft.doubts, *(f"Node table: {doubt}" for doubt in of_nodes.doubts)]
    if table is not None and not isinstance(nodes, pd.DataFrame):
        doubt_strays(table, draft)
    return from_draft(draft, directed, table, bipartite)


def _checked_ends(ends: Any) -> tuple[str | int, str | int] | None:
    if ends is not None and not (isinstance(ends, list | tuple) and len(ends) == 2):
        raise BergmError(f"ends= takes two columns, such as ('from', 'to'), not {ends!r}.")
    return None if ends is None else (ends[0], ends[1])


def _check(request: Request) -> None:
    if request.format not in (None, *FORMATS):
        raise BergmError(f"format={request.format!r} is unknown. {suggestion(request.format, FORMATS)}")
    for name in ("header", "row_names"):
        if not isinstance(getattr(request, name), bool | None):
            raise BergmError(f"{name}= must be True, False or None, not {getattr(request, name)!r}.")
    if request.decimal not in (None, ".", ","):
        raise BergmError(f"decimal= must be '.' or ',', not {request.decimal!r}.")
    mark = request.delimiter
    if mark is not None and not (isinstance(mark, str) and re.fullmatch(r'[^"\r\n]', mark)):
        raise BergmError(f"delimiter= must be one character, 'tab' or 'space', not {mark!r}.")
    try:
        codecs.lookup("utf-8" if request.encoding is None else request.encoding)
    except (LookupError, TypeError):
        raise BergmError(f"encoding={request.encoding!r} is unknown. Give a name like 'cp1252'.") from None


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise BergmError(
            f"read_network takes the path of a file, not a {type(path).__name__}. For data in memory use "
            "Network(matrix) or Network.from_edges(ties)."
        )
    if re.match(r"(https?|ftp)://", str(path)):
        raise BergmError(f"{path} is a web address. Download the file, and give its path.")
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except BergmError as error:
        raise BergmError(f"{file}: {error}") from error.__cause__


def _open(file: Path) -> bytes | Workbook:
    data = unpack.read_bytes(file)
    return Workbook(data) if binary_format(data) == "xlsx" else data


def _node_file(
    source: bytes | Workbook, sheet: str | int | None, id_column: str | int | None, request: Request
) -> pd.DataFrame:
    if isinstance(source, Workbook):
        name = source.pick(source.node_sheet() if sheet is None else sheet, "nodes_sheet")
        return grid_node_table(source.grid(name, request), id_column, request)
    if sheet is not None:
        raise BergmError("nodes_sheet= applies to xlsx workbooks only. Leave it out.")
    text = "" if binary_format(source) else without_fence(decode(source, request))
    if binary_format(source) or text_format(text):
        raise BergmError("This file is no table. Give the node table as delimited text or xlsx.")
    return grid_node_table(text_grid(text, request, may_be_one_column=True), id_column, request)


def _node_frame(nodes: Any, id_column: str | int | None) -> pd.DataFrame:
    if id_column is None or not isinstance(nodes, pd.DataFrame):
        return node_table(nodes)
    name = nodes.columns[column_place([str(name) for name in nodes.columns], id_column, "id_column")]
    return node_table(nodes, str(name))


def _draft(
    source: bytes | Workbook, request: Request, table: pd.DataFrame | None, taken: str | None
) -> Draft:
    if isinstance(source, Workbook):
        if request.format not in (None, "edges", "matrix"):
            raise BergmError(f"The file is a workbook, not format={request.format!r}. Leave that out.")
        return table_draft(
            source.grid(source.pick(request.network, "network", taken), request), request, table
        )
    if request.format == "r" or binary_format(source) == "r":
        _refuse_table_arguments(request, "r")
        return statnet_draft(source, request.network, request.coding)
    text = without_fence(decode(source, request))
    kind = request.format or text_format(text)
    if kind in (None, "edges", "matrix"):
        if request.network not in (None, 1, "1"):
            raise BergmError(
                f"The file is one table, so network={request.network!r} picks nothing. Leave it out."
            )
        return table_draft(text_grid(text, request), request, table)
    if kind in ("pajek", "dl", "gml"):
        _refuse_table_arguments(request, kind)
        return {"pajek": pajek_draft, "dl": dl_draft, "gml": gml_draft}[kind](text, request)
    root = parse_xml(text)
    if root.tag not in ("graphml", "gexf"):
        raise BergmError(
            f"The file is XML or HTML of <{root.tag}>, not GraphML or GEXF. Export one of those."
        )
    _refuse_table_arguments(request, root.tag)
    return (graphml_draft if root.tag == "graphml" else gexf_draft)(root, request)


def _refuse_table_arguments(request: Request, kind: str) -> None:
    for name in ("ends", "header", "row_names"):
        if getattr(request, name) is not None:
            raise BergmError(f"{name}= applies to tables only, and this is {FORMATS[kind]}. Leave it out.")
    request.notes.append(f"The file is {FORMATS[kind]}.")
