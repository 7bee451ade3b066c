"""Read a network from a file, whatever its format."""

import codecs
import contextlib
import dataclasses
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import pandas as pd

from bergm_jax.errors import BergmError, counted, held_warnings, suggestion, warn
from bergm_jax.io.choose import Unchosen
from bergm_jax.io.recognise import FORMATS
from bergm_jax.io.request import Request
from bergm_jax.io.sets import long_table, without_absent
from bergm_jax.io.sources import Choice, Source, open_source, refuse_sheet
from bergm_jax.io.tables.edges import column_place
from bergm_jax.io.tables.nodes import ID_NAMES, NodeTable, doubt_strays, grid_node_table, matched
from bergm_jax.network import ids
from bergm_jax.network.draft import Codes, Coding, Draft
from bergm_jax.network.members import alike, attribute_table
from bergm_jax.network.network import Network, from_draft, parts_of
from bergm_jax.network.nodes import node_table
from bergm_jax.network.sets import (
    Data,
    NetLayers,
    Networks,
    NetworkSet,
    SetParts,
    layers_of,
    noun_of,
    set_of,
    set_parts,
)
from bergm_jax.network.settle import LISTED_NODES, check_arguments, settle

FilePath: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = FilePath | pd.DataFrame
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_network(
    path: FilePath | Sequence[FilePath] | Mapping[str, FilePath],
    nodes: Table | Sequence[Table] | None = None,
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
    by: str | None = None,
    attributes: Table | None = None,
    absent: Codes = None,
    thresholds: Sequence[float] | None = None,
) -> Any:
    """A network from a file. Where the file could mean two things, an error names the argument that decides.

    Several files, a list in an R file, or `by=` give `Networks`, and `thresholds=` gives `NetLayers`.

    Args:
        path: A list of ties, a nomination list or a matrix, as delimited text or in an xlsx, R, Stata or
            SPSS file; a Pajek, UCINET, NodeXL, GraphML, GML, GEXF, Matrix Market or KONECT file; or a statnet
            or igraph network in an R file. It may be packed with gzip, bzip2, xz or zip. Or a list of
            such files, or a dict of them by name.
        nodes: A node table, as a file or a DataFrame. Its order is the node order. With several files, one
            for all or a list with one for each.
        directed: Needed for a list of ties. A square matrix is directed if it is not symmetric.
        bipartite: The attribute that holds the two modes, or True if rows and columns, or the two ends of
            ties, are the modes.
        id_column: The node table's column of ids. By default one called id, name or label, else the first.
            False says that it has none, and that its rows are in node order.
        network: Which of several networks, relations, questions or sheets, by name or by number from 1.
            "all" joins the questions of a nomination list.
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
        by: The column that says which network a row belongs to, as for `Networks.from_edges`.
        attributes: A table with a row for each of several networks, as a file or a DataFrame.
        absent: The code that fills the row and column of a node that is not in the network, such as 10.
        thresholds: The least weight of each layer, rising.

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
    reader = _Reader(request, id_column, nodes_sheet, absent)
    is_several = isinstance(path, list | tuple | Mapping)
    if (thresholds is not None) + (by is not None) + is_several > 1:
        raise BergmError("Several files, by= and thresholds= each make a set of networks. Use one of them.")
    data: Data
    if by is not None:
        data = reader.long_tables(as_path(path), nodes, by)
    elif is_several:
        data = reader.several(cast(Iterable[object], path), nodes)
    elif thresholds is not None:
        data = reader.layers(reader.opened(as_path(path)), nodes, thresholds)
    else:
        data = reader.whatever(reader.opened(as_path(path)), nodes)
    if attributes is None:
        return data
    if not isinstance(data, NetworkSet):
        raise BergmError(
            "attributes= describes each of several networks, and this is one. Use nodes=, or by=."
        )
    parts, table = set_parts(data), reader.table(attributes, None, by or "network")
    table = attribute_table(noun_of(data), parts.table.index, table, by)
    return set_of(
        type(data),
        parts._replace(table=table.join(parts.table[parts.table.columns.difference(table.columns)])),
    )


class _File(NamedTuple):
    path: Path
    source: Source


@dataclasses.dataclass(frozen=True)
class _Reader:
    """The arguments that hold for every network that is read."""

    request: Request
    id_column: Choice
    nodes_sheet: Choice
    absent: Codes

    def opened(self, path: Path) -> _File:
        with naming(path):
            return _File(path, open_source(path, self.request.format))

    def asking(self, **changes: Any) -> Request:
        return dataclasses.replace(self.request, notes=[], doubts=[], **changes)

    def one(self, file: _File, nodes: object, request: Request) -> Network:
        if self.absent is None:
            return _network(file, nodes, self, request)
        coding = request.coding
        codes, known = (cast(list[float | str], each.codes) for each in (Coding(missing=self.absent), coding))
        unknown = dataclasses.replace(coding, missing=known + codes)
        network = _network(file, nodes, self, dataclasses.replace(request, coding=unknown))
        marks = dataclasses.replace(coding, threshold=None, tie=codes)
        with held_warnings():
            again = dataclasses.replace(request, coding=marks, directed=network.directed, notes=[], doubts=[])
            return without_absent(network, _network(file, nodes, self, again))

    def whatever(self, file: _File, nodes: object) -> Data:
        """One network, or all those of a list in an R file."""
        members = file.source.members(self.request.network)
        if members is None:
            return self.one(file, nodes, self.asking())
        names, objects = ids.as_index(members.table.index), members.objects

        def make(place: int, directed: bool | None) -> Network:
            return self.one(file, nodes, self.asking(network=objects[place], directed=directed))

        try:
            networks = alike("network", names, make, self.request.directed)
        except BergmError as error:
            raise BergmError(f"{error} To read one alone, name it as in network={objects[0]!r}.") from None
        return set_of(Networks, SetParts(tuple(networks), members.table.set_axis(names)))

    def several(self, paths: Iterable[object], nodes: object) -> Networks:
        files = [as_path(each) for each in (paths.values() if isinstance(paths, Mapping) else paths)]
        stems = [file.name.partition(".")[0] for file in files]
        names = ids.as_index(list(paths) if isinstance(paths, Mapping) else stems)
        names = names if names.is_unique else ids.numbered(len(files))
        tables = list(nodes) if isinstance(nodes, list | tuple) else [nodes] * len(files)
        if not files or len(tables) != len(files):
            raise BergmError(
                f"There are {counted(len(files), 'file')} of ties, and {len(tables)} in nodes=. Give at "
                "least one file, and one node table for all or one for each."
            )

        def make(place: int, directed: bool | None) -> Network:
            return self.one(self.opened(files[place]), tables[place], self.asking(directed=directed))

        networks = alike("network", names, make, self.request.directed)
        lacks_isolates = all(LISTED_NODES in parts_of(each).notes for each in networks)
        return set_of(Networks, SetParts(tuple(networks), pd.DataFrame(index=names), (), (), lacks_isolates))

    def layers(self, file: _File, nodes: object, thresholds: Sequence[float]) -> NetLayers:
        if self.request.coding.picks_ties:
            raise BergmError("thresholds= makes a layer of each, so leave threshold= and tie= out.")

        def layer(threshold: float, directed: bool | None) -> Network:
            coding = dataclasses.replace(self.request.coding, threshold=threshold)
            return self.one(file, nodes, self.asking(coding=coding, directed=directed))

        return layers_of(layer, thresholds, self.request.directed)

    def table(self, given: object, sheet: Choice, by: str, of_nodes: bool = True) -> Any:
        if not isinstance(given, str | os.PathLike):
            return given
        with naming(file := as_path(given)):
            table = long_table(file, sheet, request := self.asking(), by, of_nodes)
        for doubt in request.doubts:
            warn(f"{file}: {doubt}")
        return table

    def long_tables(self, file: Path, nodes: object, by: str) -> Networks:
        request, coding = self.request, self.request.coding
        is_of_ties = request.format in (None, "edges", "nominations") and request.header is not False
        if not isinstance(by, str) or not is_of_ties or self.absent is not None:
            raise BergmError(
                "by= takes the name of a column in a list of ties that has a header. A node is absent from a "
                "network if the node table has no row for it there. Give matrices in a file each."
            )
        ties = self.table(file, request.network, by, of_nodes=False)
        if request.ends:
            ends = [ties.columns[column_place(list(ties.columns), end, "ends")] for end in request.ends]
            rest = ties.drop(columns=[*ends, *({"source", "target"} & set(ties.columns))])
            ties = pd.concat([ties[ends].set_axis(["source", "target"], axis=1), rest], axis=1)
        table = self.table(
            file if nodes is None and self.nodes_sheet is not None else nodes, self.nodes_sheet, by
        )
        if isinstance(table, pd.DataFrame) and (
            self.id_column is not None or not isinstance(nodes, pd.DataFrame)
        ):
            table = _with_ids(table, self.id_column, by)
        with naming(file):
            return Networks.from_edges(
                ties, by, request.directed, table, None, request.bipartite, **dataclasses.asdict(coding)
            )


def _with_ids(table: pd.DataFrame, id_column: Choice, by: str) -> pd.DataFrame:
    """A long node table whose ids are in a column called id."""
    names = [str(name) for name in table.columns]
    if id_column is None:
        others = [name for name in names if name != by] or names
        id_column = next((name for known in ID_NAMES for name in others if name.lower() == known), others[0])
    name = table.columns[column_place(names, id_column, "id_column")]
    return table if name == "id" else table.rename(columns={"id": "id_", name: "id"})


def _network(file: _File, nodes: object, reader: _Reader, request: Request) -> Network:
    (path, source), id_column, nodes_sheet = file, reader.id_column, reader.nodes_sheet
    of_nodes = dataclasses.replace(request, notes=[], doubts=[])
    with naming(path):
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
    with naming(path):
        draft = _draft(source, request, table)
    draft.notes = [*request.notes, *draft.notes, *(f"Node table: {note}" for note in of_nodes.notes)]
    draft.doubts = [*request.doubts, *draft.doubts, *(f"Node table: {doubt}" for doubt in of_nodes.doubts)]
    if found is not None and (id_column is False or not isinstance(nodes, pd.DataFrame)):
        table = matched(found, draft, is_by_position=id_column is False)
        doubt_strays(table, draft)
    return from_draft(draft, request.directed, table, request.bipartite)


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
