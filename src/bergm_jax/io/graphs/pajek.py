"""Pajek networks (.net) and projects (.paj)."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io.choose import choose
from bergm_jax.io.graphs import tokens
from bergm_jax.io.graphs.records import both_ways
from bergm_jax.io.request import Request, quoted
from bergm_jax.io.text import lines_of
from bergm_jax.network import ids
from bergm_jax.network.cells import cleaned, whole_if_all
from bergm_jax.network.draft import Draft, as_pairs
from bergm_jax.network.matrix import split_cells
from bergm_jax.network.tie_values import apply_values

_TIES = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_ATTRIBUTES = ("partition", "vector")
_OTHERS = ("permutation", "cluster", "hierarchy", "description")
_RELATION = re.compile(r":\s*(\d{1,9})\s*(.*)")
_INTERVALS = re.compile(r"\s\[\d[-\d,* ]*\][ \t]*[\r\n]")
_RELATION_PREFIX = re.compile(r"(\d{1,9}):\s*")

Line = tuple[int, str]  # its number and its text


@dataclass
class _Section:
    kind: str
    title: str
    lines: list[Line] = field(default_factory=list)


@dataclass
class _Network:
    name: str
    vertices: _Section
    # For each relation's number, its lines under each kind of heading.
    relations: dict[int, list[_Section]] = field(default_factory=dict)
    relation_names: dict[int, str] = field(default_factory=dict)


def pajek_draft(text: str, request: Request) -> Draft:
    networks, attributes = _contents(_sections(text, request), request)
    choices = [(network, number) for network in networks for number in _relations(network)]
    names = [
        network.relation_names.get(number)
        or (f"{network.name} :{number}".strip() if number else network.name)
        for network, number in choices
    ]
    if _INTERVALS.search(text):
        request.warnings.append(
            "The network changes over time. Every node and tie that it ever has was kept."
        )
    network, number = choices[
        choose([name or str(place) for place, name in enumerate(names, 1)], request.network)
    ]
    n_nodes, n_first = _sizes(network.vertices)
    nodes, labelled = tokens.labelled_nodes(_labels(network.vertices, n_nodes, request), n_nodes, request)
    _add_attributes(nodes, attributes, request)
    draft = Draft(nodes, as_pairs([]), as_pairs([]), "graph", labelled=labelled)
    if n_first:
        draft.set_modes(np.arange(n_nodes) >= n_first)
    _add_ties(draft, network.relations.get(number, []), n_first, request)
    return draft


def _sections(text: str, request: Request) -> list[_Section]:
    sections: list[_Section] = []
    for number, line in enumerate(map(cleaned, lines_of(text)), 1):
        if not line or line.startswith(("%", "#", "/*")):
            continue
        heading = re.match(r"\*\s*([A-Za-z]*)\s*(.*)", line)
        if heading is None and sections:
            sections[-1].lines.append((number, line))
        elif heading and heading[1].lower() in ("network", "vertices", *_TIES, *_ATTRIBUTES, *_OTHERS):
            sections.append(_Section(heading[1].lower(), heading[2]))
        else:
            raise BergmError(
                f"Line {number} ({quoted(line)}) is no Pajek heading, such as *Vertices, *Arcs or *Edges. "
                "Remove it, or start it with % to make it a comment."
            )
    return sections


def _contents(sections: list[_Section], request: Request) -> tuple[list[_Network], list[_Section]]:
    networks: list[_Network] = []
    attributes: list[_Section] = []
    previous = _Section("", "")
    for section in sections:
        if section.kind == "vertices" and previous.kind in _ATTRIBUTES:
            attributes.append(_Section(previous.kind, previous.title.strip('"'), section.lines))
        elif section.kind == "vertices" and previous.kind not in _OTHERS[:3]:
            networks.append(
                _Network(previous.title.strip('"') if previous.kind == "network" else "", section)
            )
        elif section.kind in _TIES:
            if not networks:
                raise BergmError(
                    "The ties come before any *Vertices line. Start with *Vertices and their count."
                )
            _file_ties(networks[-1], section)
        elif section.kind in _OTHERS:
            request.notes.append(f"The {section.kind} {quoted(section.title)} was set aside.")
        elif section.kind != "vertices" and section.lines:
            raise BergmError(f"Line {section.lines[0][0]} stands where *Vertices belongs. Mend it.")
        previous = section
    if not networks:
        raise BergmError(
            "The Pajek file has no *Vertices line of a network. Start with one, and their count."
        )
    return networks, attributes


def _file_ties(network: _Network, section: _Section) -> None:
    heading = _RELATION.match(section.title)
    number = int(heading[1]) if heading else 0
    if heading and heading[2]:
        network.relation_names[number] = heading[2].strip('"')
    parts = {number: _Section(section.kind, "")}
    for line_number, line in section.lines:
        prefix = _RELATION_PREFIX.match(line)
        part = parts.setdefault(int(prefix[1]), _Section(section.kind, "")) if prefix else parts[number]
        part.lines.append((line_number, line[prefix.end() :] if prefix else line))
    for relation, part in parts.items():
        network.relations.setdefault(relation, []).append(part)


def _relations(network: _Network) -> list[int]:
    """Pajek writes a bare *Arcs even where all ties are in numbered relations."""
    used = [n for n, parts in network.relations.items() if n or any(part.lines for part in parts)]
    return sorted(used) or [0]


def _sizes(vertices: _Section) -> tuple[int, int]:
    counts = [tokens.whole(word) for word in vertices.title.partition("%")[0].split()]
    n_nodes, n_first = [*counts, 0, 0][:2]
    if not n_nodes or n_first is None or n_first >= n_nodes or len(counts) > 2:
        raise BergmError(
            f"*Vertices is followed by {quoted(vertices.title)}. Give the number of nodes there, and for two "
            "modes also the number in the first."
        )
    ids.require_node_count(n_nodes)
    return n_nodes, n_first


def _vertex(word: str, n_nodes: int, line: Line) -> int:
    number = tokens.whole(word)
    if not number or number > n_nodes:
        raise BergmError(
            f"Line {line[0]} has {quoted(word)} where a vertex number from 1 to {n_nodes:,} belongs. Mend it."
        )
    return number - 1


def _labels(vertices: _Section, n_nodes: int, request: Request) -> dict[int, str]:
    found: dict[int, list[str]] = {}
    for line in vertices.lines:
        first, *rest = tokens.words(line[1]) or [""]
        place = _vertex(first, n_nodes, line)
        if place in found:
            raise BergmError(
                f"Line {line[0]} lists vertex {first} again. Is an *Arcs or *Edges line lacking?"
            )
        found[place] = rest
    if any(len(rest) > 1 for rest in found.values()):
        request.notes.append("What follows the labels of vertices, such as coordinates, was set aside.")
    return {place: cleaned(rest[0]) for place, rest in found.items() if rest and cleaned(rest[0])}


def _add_attributes(nodes: pd.DataFrame, attributes: list[_Section], request: Request) -> None:
    for section in attributes:
        name = re.sub(r"\.(clu|vec)$", "", section.title) or section.kind
        found = [word for _, line in section.lines for word in line.split()]
        if len(found) != len(nodes) or name in nodes:
            why = "its name is taken" if name in nodes else f"it has {len(found):,} values"
            request.warnings.append(f"The {section.kind} {quoted(name)} was set aside, since {why}.")
            continue
        values = tokens.values(found, f"The {section.kind} {quoted(name)}", request)
        values[np.isin(values, (9999997, 9999998, 999999997, 999999998))] = np.nan  # Pajek's gaps
        nodes[name] = whole_if_all(pd.Series(values, nodes.index))


def _add_ties(draft: Draft, parts: list[_Section], n_first: int, request: Request) -> None:
    used = [part for part in parts if part.lines or part.kind == "matrix"] or parts[-1:]
    found = [
        _matrix(part, len(draft.nodes), n_first, request)
        if part.kind == "matrix"
        else _listed(part, len(draft.nodes), request)
        for part in used
    ]
    draft.ties = np.concatenate([as_pairs([]), *(pairs for pairs, _ in found)])
    values = np.concatenate([[], *(values for _, values in found)])
    if used and all(part.kind == "matrix" for part in used):
        draft.kind = "matrix"
        draft.notes += request.coding.notes()
        split_cells(draft, values, request.coding)
        return
    is_undirected = (
        np.repeat([part.kind.startswith("edges") for part in used], [len(v) for _, v in found]) > 0
    )
    draft.directed = any(not part.kind.startswith("edges") for part in used)
    apply_values(draft, both_ways(draft, tokens.tie_table(values), is_undirected, request), request.coding)


def _listed(part: _Section, n_nodes: int, request: Request) -> tuple[np.ndarray, np.ndarray]:
    pairs: list[int] = []
    weights: list[str] = []
    for line in part.lines:
        first, *rest = line[1].split() or [""]
        source = _vertex(first, n_nodes, line)
        if part.kind.endswith("list"):
            for word in rest:
                pairs += (source, _vertex(word, n_nodes, line))
            weights += ["1"] * len(rest)
        else:
            pairs += (source, _vertex(rest[0] if rest else "", n_nodes, line))
            # Drawing options, such as `c Blue`, may stand in place of the value.
            is_option = len(rest) > 2 and rest[1].isalnum() and tokens.value(rest[1], request) is None
            weights.append(rest[1] if len(rest) > 1 and not is_option else "1")
    return as_pairs(pairs), tokens.values(weights, f"*{part.kind.title()}", request)


def _matrix(part: _Section, n_nodes: int, n_first: int, request: Request) -> tuple[np.ndarray, np.ndarray]:
    found = [word for _, line in part.lines for word in line.split()]
    shape = (n_first, n_nodes - n_first) if n_first and len(found) != n_nodes**2 else (n_nodes, n_nodes)
    if len(found) != shape[0] * shape[1]:
        raise BergmError(
            f"*Matrix has {len(found):,} cells, but {shape[0]:,} by {shape[1]:,} are needed. Mend it."
        )
    values = tokens.values(found, "*Matrix", request).reshape(shape)
    cells = np.argwhere(values)
    return cells + (0, n_nodes - shape[1]), values[tuple(cells.T)]
