"""Read a network from a file, whatever its format."""

import codecs
import contextlib
import dataclasses
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from bergm_jax.errors import BergmError, suggestion
from bergm_jax.io.choose import Unchosen
from bergm_jax.io.recognise import FORMATS
from bergm_jax.io.request import Request
from bergm_jax.io.sources import Choice, Source, open_source, refuse_sheet
from bergm_jax.io.tables.edges import column_place
from bergm_jax.io.tables.nodes import NodeTable, doubt_strays, grid_node_table, matched
from bergm_jax.network.draft import Codes, Coding, Draft
from bergm_jax.network.network import Network, from_draft
from bergm_jax.network.nodes import node_table
from bergm_jax.network.settle import check_arguments, settle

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
    missing: Codes = None,
    weight: str | bool | None = None,
    tie: Codes = None,
    nobody: Codes = None,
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
        path: A list of ties, a nomination list or a matrix, as delimited text or in an xlsx, R, Stata or
            SPSS file; a Pajek, UCINET, NodeXL, GraphML, GML, GEXF, Matrix Market or KONECT file; or a statnet
            or igraph network in an R file. It may be packed with gzip, bzip2, xz or zip.
        nodes: A node table, as a file or a DataFrame. Its order is the node order.
        directed: Needed for a list of ties. A square matrix is directed if it is not symmetric.
        bipartite: The attribute that holds the two modes, or True if rows and columns, or the two ends of
            ties, are the modes.
        id_column: The node table's column of ids. By default one called id, name or label, else the first.
            False says that it has none, and that its rows are in node order.
        network: Which of several networks, relations, questions or sheets, by name or by number from 1.
        nodes_sheet: The sheet or R object with the node table, in `nodes` if given and else in `path`.
        threshold: The least value that is a tie. A matrix with values other than 0 and 1 needs it.
        missing: The code of a missing tie, such as 9, or a list of codes.
        weight: The column or attribute with the values of ties, or False to take every one listed as a tie.
        tie: In place of `threshold`, the value or word that is a tie, or a list of them.
        nobody: A code or word that stands where nobody was named, such as 0 or 99, or a list of them.
        ends: The two columns that hold the ends of ties, by name or by number from 1.
        format: "edges", "matrix", "nominations", "pajek", "dl", "graphml", "gml", "gexf", "r", "mtx" or
            "konect". By default the content tells, whatever the file is called.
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
        coding=Coding(threshold, missing, weight, tie, nobody),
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
    file = as_path(path)
    with naming(file):
        source = open_source(file, format)
        found = None if nodes is not None else source.own_nodes(nodes_sheet, id_column, of_nodes)
    if isinstance(nodes, str | os.PathLike):
        with naming(Path(nodes)):
            found = grid_node_table(
                open_source(as_path(nodes)).grid(nodes_sheet, of_nodes), id_column, of_nodes
            )
    elif nodes is not None:
        refuse_sheet(nodes_sheet)
        found = NodeTable(_node_frame(nodes, id_column))
    elif found is None and id_column is not None:
        raise BergmError("id_column= names a column of the node table. Give that table in nodes=.")
    table = None if found is None else found.table
    with naming(file):
        draft = _draft(source, request, table)
    del source
    draft.notes = [*request.notes, *draft.notes, *(f"Node table: {note}" for note in of_nodes.notes)]
    draft.doubts = [*request.doubts, *draft.doubts, *(f"Node table: {doubt}" for doubt in of_nodes.doubts)]
    if found is not None and (id_column is False or not isinstance(nodes, pd.DataFrame)):
        table = matched(found, draft, is_by_position=id_column is False)
        doubt_strays(table, draft)
    return from_draft(draft, directed, table, bipartite)


def _draft(source: Source, request: Request, table: pd.DataFrame | None) -> Draft:
    """Where a network must be picked, the error also tells what else the first one would need."""
    try:
        return source.draft(request, table)
    except Unchosen as unchosen:
        try:
            first = source.draft(dataclasses.replace(request, network=1), table)
            settle(
                first,
                request.directed,
                None,
                None if isinstance(request.bipartite, str) else request.bipartite,
            )
        except BergmError as error:
            if "=" in str(error) and not isinstance(error, Unchosen):
                raise BergmError(f"{unchosen} Of the first, note also: {error}") from None
        raise BergmError(str(unchosen)) from None


def _checked_ends(ends: object) -> tuple[str | int, str | int] | None:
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


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise BergmError(
            f"read_network takes the path of a file, not a {type(path).__name__}. For data in memory use "
            "Network(matrix) or Network.from_edges(ties)."
        )
    if re.match(r"(https?|ftp)://", str(path)):
        raise BergmError(f"{path} is a web address. Download the file, and give its path.")
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def naming(file: Path) -> Iterator[None]:
    try:
        yield
    except BergmError as error:
        raise BergmError(f"{file}: {error}") from error.__cause__


def _node_frame(nodes: object, id_column: Choice) -> pd.DataFrame:
    if id_column is False and isinstance(nodes, pd.DataFrame):
        return node_table(nodes.reset_index(drop=True))
    if id_column is None or not isinstance(nodes, pd.DataFrame):
        return node_table(nodes)
    name = nodes.columns[column_place([str(name) for name in nodes.columns], id_column, "id_column")]
    return node_table(nodes, str(name))
