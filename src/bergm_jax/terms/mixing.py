"""Terms for who ties with whom, by the levels of an attribute."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Array, Int, Shaped

from bergm_jax.errors import BergmError
from bergm_jax.graph.base import Graph
from bergm_jax.graph.ops import Index, as_int, at
from bergm_jax.terms.arguments import UNSET, AttributeFormula, require_few
from bergm_jax.terms.attributes import (
    ALL_BUT_FIRST,
    Factor,
    baseline_note,
    choose,
    factor,
    kept,
    padded,
    without_base,
)
from bergm_jax.terms.base import End, NamedTerm
from bergm_jax.terms.dyadic import DyadTerm, Oriented, mode_1_first, one_hot
from bergm_jax.terms.registry import ANY, Site, register

_MOST_CELLS = 250_000


class Match(DyadTerm):
    """Ties whose ends share a level: in all, or with `width`, for each level."""

    codes: Any
    width: int | None

    def change(self, graph: Graph, i: Index, j: Index) -> Shaped[Array, "..."]:
        code = at(self.codes, i)
        same = as_int((code == at(self.codes, j)) & (code >= 0))
        return same if self.width is None else same * one_hot(code, self.width)

    def node_values(self) -> np.ndarray:
        return self.codes[:, None]


class Mixing(DyadTerm):
    """Ties in chosen cells of the table of the tail's level by the head's."""

    tail_codes: Any
    head_codes: Any
    rows: Any
    columns: Any
    both_ways: bool = False

    def change(self, graph: Graph, i: Index, j: Index) -> Shaped[Array, " p"]:
        def cells(tail: Index, head: Index) -> Array:
            return as_int(
                (at(self.tail_codes, tail) == self.rows) & (at(self.head_codes, head) == self.columns)
            )

        return cells(i, j) + cells(j, i) if self.both_ways else cells(i, j)

    def node_values(self) -> np.ndarray:
        return np.column_stack([self.tail_codes, self.head_codes])


@dataclass(frozen=True)
class Cells:
    """The chosen cells of a mixing table."""

    tails: Factor
    heads: Factor
    rows: Int[np.ndarray, " cell"]
    columns: Int[np.ndarray, " cell"]
    left_out: list[str]

    def pairs(self) -> list[tuple[str, str]]:
        require_few(len(self.rows))
        if not len(self.rows):
            raise BergmError("levels2 leaves no cell of the mixing table. Keep them all with levels2=TRUE.")
        return [
            (self.tails.levels[r], self.heads.levels[c]) for r, c in zip(self.rows, self.columns, strict=True)
        ]


def _cells(tails: Factor, heads: Factor, is_symmetric: bool, levels2: Any) -> Cells:
    """Cells count down the columns; those of a symmetric table cover its upper triangle."""
    shape = len(tails.levels), len(heads.levels)
    if shape[0] * shape[1] > _MOST_CELLS:
        raise BergmError(f"A mixing table of {shape[0]:,} by {shape[1]:,} is too large. Choose fewer levels.")
    columns, rows = np.divmod(np.arange(shape[0] * shape[1], dtype=np.int32), np.int32(shape[0]))
    if is_symmetric:
        rows, columns = rows[rows <= columns], columns[rows <= columns]
    if isinstance(levels2, np.ndarray) and levels2.ndim == 2:
        if levels2.shape != shape or levels2.dtype != bool:
            raise BergmError(f"A matrix for levels2 must hold TRUE and FALSE, and have shape {shape}.")
        levels2 = (levels2 | levels2.T if is_symmetric else levels2)[rows, columns]
    labels = [f"{tails.levels[r]}.{heads.levels[c]}" for r, c in zip(rows, columns, strict=True)]
    chosen = choose("levels2", levels2, labels)
    left_out = [labels[cell] for cell in np.setdiff1d(np.arange(len(labels)), chosen)]
    return Cells(tails, heads, rows[chosen], columns[chosen], left_out)


def mixing_cells(site: Site, attr: Any, levels: Any, levels2: Any, b1levels: Any, b2levels: Any) -> Cells:
    if site.kind != "two-mode":
        if b1levels is not None or b2levels is not None:
            raise BergmError("b1levels and b2levels are for two-mode networks. Use levels.")
        both = factor(site, attr, levels)
        return _cells(both, both, site.kind == "undirected", levels2)
    if levels is not None:
        raise BergmError("A two-mode network has levels for each mode. Use b1levels and b2levels.")
    tails, heads = (
        factor(site, attr, b1levels, "b1", "b1levels"),
        factor(site, attr, b2levels, "b2", "b2levels"),
    )
    return _cells(tails, heads, False, levels2)


def _counted(site: Site, cells: Cells, names: list[str], title: str) -> NamedTerm:
    is_symmetric = cells.tails is cells.heads
    both_ways = site.kind == "undirected" and not is_symmetric
    mixing = Mixing(
        padded(cells.tails.codes), padded(cells.heads.codes), cells.rows, cells.columns, both_ways
    )
    is_folded = site.kind == "undirected" and is_symmetric
    term = Oriented(mixing, mixing.tail_codes) if is_folded else mode_1_first(site, mixing)
    return NamedTerm(term, tuple(names), note=baseline_note(title, cells.left_out))


def nodematch(site: Site, attr: Any, diff: bool = False, keep: Any = None, levels: Any = None) -> NamedTerm:
    chosen = factor(site, attr, kept(keep, levels))
    names = chosen.names("nodematch") if diff else (f"nodematch.{chosen.name}",)
    return NamedTerm(Match(padded(chosen.codes), len(names) if diff else None), names)


def nodemix(
    site: Site,
    attr: Any,
    base: Any = UNSET,
    b1levels: Any = None,
    b2levels: Any = None,
    levels: Any = None,
    levels2: Any = UNSET,
) -> NamedTerm:
    cells = mixing_cells(site, attr, levels, without_base(base, levels2), b1levels, b2levels)
    title = f"mix.{cells.tails.name}"
    return _counted(site, cells, [f"{title}.{tail}.{head}" for tail, head in cells.pairs()], title)


def _margin(site: Site, attr: Any, levels: Any, end: End) -> Factor:
    """One side of `mm`. A dot stands for all nodes alike."""
    if isinstance(attr, AttributeFormula) and attr.name == ".":
        return Factor("", (".",), np.zeros(site.n, np.int32))
    return factor(site, attr, levels, end if site.kind == "two-mode" else "")


def mm(site: Site, attrs: Any, levels: Any = None, levels2: Any = UNSET) -> NamedTerm:
    left = right = attrs
    if isinstance(attrs, AttributeFormula) and attrs.left is not None:
        left, right = attrs.left, replace(attrs, left=None)
    tails, heads = _margin(site, left, levels, "b1"), _margin(site, right, levels, "b2")
    is_symmetric = site.kind == "undirected" and tails.name == heads.name
    levels2 = ALL_BUT_FIRST if levels2 is UNSET else levels2
    cells = _cells(tails, tails if is_symmetric else heads, is_symmetric, levels2)
    row, column = (f"{side.name}=" * bool(side.name) for side in (tails, heads))
    names = [f"mm[{row}{tail},{column}{head}]" for tail, head in cells.pairs()]
    return _counted(site, cells, names, f"mm[{tails.name or '.'},{heads.name or '.'}]")


register(
    "nodematch",
    ANY,
    "Ties whose ends share a level; with `diff=TRUE`, for each level.",
    nodematch,
    aliases=("match",),
)
register("nodemix", ANY, "Ties for each pair of levels but the first.", nodemix)
register("mm", ANY, "Cells of the mixing table of one attribute, or of two as in `mm(a ~ b)`.", mm)
