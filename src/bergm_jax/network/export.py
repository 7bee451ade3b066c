"""Write a network as CSV or GraphML, so that `read_network` gives it back."""

import csv
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import pandas as pd

from bergm_jax.errors import BergmError, listing, warn
from bergm_jax.network import cells, ids
from bergm_jax.network.cells import cleaned
from bergm_jax.network.graphs import IDS_KEY, MISSING_KEY, MODES_KEY
from bergm_jax.network.parts import Parts
from bergm_jax.runtime.atomic import atomic_path

_XML_TYPES = {"boolean": "boolean", "integer": "long", "floating": "double", "mixed-integer-float": "double"}
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_network(network: Parts, path: object, nodes: object) -> None:
    if not isinstance(path, str | os.PathLike) or not isinstance(nodes, str | os.PathLike | None):
        raise BergmError("write takes the paths of files, such as 'ties.csv' or 'network.graphml'.")
    file = Path(path)
    if file.suffix.lower() not in (".csv", ".graphml"):
        raise BergmError(f"Cannot tell a format from the name {file.name!r}. End it in .csv or .graphml.")
    if file.suffix.lower() == ".graphml" and nodes is not None:
        raise BergmError("GraphML holds the nodes itself. Leave out nodes=.")
    if network.covariates:
        warn(f"The network's matrices {listing(network.covariates)} are not written. Save them apart.")
    try:
        if file.suffix.lower() == ".csv":
            beside = file.with_name(f"{file.stem.removesuffix('.edges')}.nodes{file.suffix}")
            _write_csv(network, file, beside if nodes is None else Path(nodes))
        else:
            with atomic_path(file) as temporary, open(temporary, "w", encoding="utf-8", newline="") as out:
                out.writelines(f"{line}\n" for line in _graphml_lines(network))
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BergmError(f"Could not write {file}: {cause}. Check the folder, and the space left.") from error


def _values(column: pd.Series | pd.Index) -> tuple[list[Any], str]:
    """Python values, None for a gap, and their GraphML type. What is no number becomes text."""
    values = [
        None if is_gap else value for value, is_gap in zip(column.tolist(), pd.isna(column), strict=True)
    ]
    kind = _XML_TYPES.get(pd.api.types.infer_dtype(values, skipna=True), "string")
    plain = {"boolean": bool, "long": int, "double": float, "string": str}[kind]
    return [None if value is None else plain(value) for value in values], kind


def _id_values(network: Parts) -> list[Any]:
    labels = network.table.index
    return labels.tolist() if labels.dtype.kind == "i" else [ids.spelling(label) for label in labels]


def _require_distinct(texts: list[str]) -> None:
    index = pd.Index(texts, dtype=object)
    if not index.is_unique or "" in index:
        clashes = index[index.duplicated() | (index == "")]
        raise BergmError(
            f"As text, the ids {listing(clashes)} are empty or repeated. Give the nodes other ids."
        )


def _write_csv(network: Parts, edges_file: Path, nodes_file: Path) -> None:
    if os.path.realpath(edges_file.expanduser()) == os.path.realpath(nodes_file.expanduser()):
        raise BergmError("The ties and the nodes need two files. Give nodes= another path.")
    table, labels = network.table, _id_values(network)
    if isinstance(labels[0], str):
        labels = _cells(labels, "The ids", also_numbers=cells.as_ids(labels).dtype.kind == "i")
        _require_distinct([cleaned(label) for label in labels])
    columns = [labels]
    for name in table:
        values, kind = _values(table[name])
        columns.append(_cells(values, repr(name), also_numbers=True) if kind == "string" else values)
    header = ["id", *_cells(list(table.columns), "The attribute names", also_numbers=False)]
    marks = [[0], [1]] if len(network.missing) else [[], []]
    ties = (
        [labels[i], labels[j], *mark]
        for pairs, mark in zip((network.edges, network.missing), marks, strict=True)
        for i, j in pairs.tolist()
    )
    with ExitStack() as both:  # neither file moves into place before both are written
        for_edges, for_nodes = (both.enter_context(atomic_path(file)) for file in (edges_file, nodes_file))
        _write_rows(for_edges, ["source", "target", "missing"][: 2 + len(marks[0])], ties)
        _write_rows(for_nodes, header, zip(*columns, strict=True))


def _cells(texts: list[Any], what: str, also_numbers: bool) -> list[Any]:
    written = [None if text is None else cells.guarded(text, also_numbers) for text in texts]
    for text, cell in zip(texts, written, strict=True):
        if cell is not None and (not cell or cells.unguarded(cleaned(cell)) != text):
            warn(f"{what}: {text!r} will not read back exactly, since reading tidies spaces and accents.")
            break
    # Tidying must not lay bare a formula behind an invisible character.
    return [cell and (cell if cell[0] == "'" else cells.guarded(cleaned(cell), False)) for cell in written]


def _write_rows(file: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    with open(file, "w", encoding="utf-8", newline="") as out:
        # All text is quoted, or a spreadsheet that splits at semicolons could find a formula within it.
        writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def _xml(value: object, as_attribute: bool = False) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if _NOT_XML.search(text):
        raise BergmError(f"XML cannot hold the control character in {text!r}. Remove it, or write CSV.")
    return quoteattr(text) if as_attribute else escape(text, {"\r": "&#13;"})


def _graphml_lines(network: Parts) -> Iterator[str]:
    table, labels = network.table, _id_values(network)
    _require_distinct([str(label) for label in labels])
    columns = [_values(table[name]) for name in table]
    settings = {IDS_KEY: "text" if isinstance(labels[0], str) else "integer"}
    if network.bipartite:
        settings[MODES_KEY] = network.bipartite
    if len(network.missing):  # as edges, other programs would take them for ties
        settings[MISSING_KEY] = json.dumps([(labels[i], labels[j]) for i, j in network.missing.tolist()])
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    for name in settings:
        yield f'  <key id="{name}" for="graph" attr.name="{name}" attr.type="string"/>'
    for place, (name, (_, kind)) in enumerate(zip(table, columns, strict=True)):
        yield f'  <key id="d{place}" for="node" attr.name={_xml(name, True)} attr.type="{kind}"/>'
    yield f'  <graph edgedefault="{"directed" if network.directed else "undirected"}">'
    for name, value in settings.items():
        yield f'    <data key="{name}">{_xml(value)}</data>'
    spelt = [_xml(label, True) for label in labels]
    for node, label in enumerate(spelt):
        data = "".join(
            f'<data key="d{place}">{_xml(values[node])}</data>'
            for place, (values, _) in enumerate(columns)
            if values[node] is not None
        )
        yield f"    <node id={label}>{data}</node>"
    for i, j in network.edges.tolist():
        yield f"    <edge source={spelt[i]} target={spelt[j]}/>"
    yield "  </graph>"
    yield "</graphml>"
