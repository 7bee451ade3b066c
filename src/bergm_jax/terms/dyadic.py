"""Terms that ignore the rest of the network: tie counts, node effects and dyadic covariates."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Float, Shaped

from bergm_jax.graph.base import Graph
from bergm_jax.graph.ops import Index, at
from bergm_jax.terms.arguments import UNSET, UNSUPPORTED, require_few
from bergm_jax.terms.attributes import (
    Factor,
    baseline_note,
    factor,
    factor_of,
    numeric_columns,
    padded,
    without_base,
)
from bergm_jax.terms.base import BuiltInTerm, End, NamedTerm, Term, node_values_of
from bergm_jax.terms.covariates import covariate
from bergm_jax.terms.registry import ANY, DIRECTED, NETWORKS_OF, SYMMETRIC, UNDIRECTED, Site, register

_MOST_PADDED_ROWS = 1024  # past this, padding a matrix costs more than compiling does


def one_hot(code: Any, width: int) -> Shaped[Array, " width"]:
    return jnp.asarray(code == np.arange(width, dtype=np.int32), jnp.int32)


class DyadTerm(BuiltInTerm):
    dyad_independent: ClassVar[bool] = True
    local: ClassVar[bool] = True


class Trimmed(DyadTerm):
    """A term whose arrays are padded, with the number of real nodes."""

    term: Term
    n_nodes: float

    def change(self, graph: Graph, i: Index, j: Index) -> Shaped[Array, "..."]:
        return self.term.change(graph, i, j)

    def node_values(self) -> np.ndarray | None:
        values = node_values_of(self.term)
        return None if values is None else values[: int(self.n_nodes)]


class Constant(DyadTerm):
    worth: float
    n_nodes: float

    def change(self, graph: Graph, i: Index, j: Index) -> Float[Array, ""]:
        return jnp.asarray(self.worth)

    def node_values(self) -> np.ndarray:
        return np.zeros((int(self.n_nodes), 1))


class NodeEffect(DyadTerm):
    """The sum over ties of what their ends hold: numbers, or with `width`, the codes of levels."""

    values: Any
    end: str
    width: int | None = None

    def change(self, graph: Graph, i: Index, j: Index) -> Shaped[Array, " p"]:
        def held(k: Index) -> Array:
            return at(self.values, k) if self.width is None else one_hot(at(self.values, k), self.width)

        return held(i) if self.end == "o" else held(j) if self.end == "i" else held(i) + held(j)

    def node_values(self) -> np.ndarray:
        return np.reshape(self.values, (len(self.values), -1))


class DyadCovariate(DyadTerm):
    matrix: Any
    places: Any = None  # in a two-mode network, each node's row or column

    def change(self, graph: Graph, i: Index, j: Index) -> Float[Array, ""]:
        if self.places is not None:
            i, j = at(self.places, i), at(self.places, j)
        return lax.dynamic_slice(self.matrix, (i, j), (1, 1), allow_negative_indices=False).reshape(())


class Oriented(DyadTerm):
    """A term that tells the ends apart, on undirected ties: the end of lower rank comes first."""

    term: Term
    ranks: Any

    def change(self, graph: Graph, i: Index, j: Index) -> Shaped[Array, "..."]:
        swap = at(self.ranks, i) > at(self.ranks, j)
        return self.term.change(graph, jnp.where(swap, j, i), jnp.where(swap, i, j))

    def node_values(self) -> np.ndarray | None:
        values = node_values_of(self.term)
        return None if values is None else np.column_stack([values, self.ranks])


class Product(DyadTerm):
    """Every statistic of one term times every statistic of another. The first varies fastest."""

    first: Term
    second: Term

    def change(self, graph: Graph, i: Index, j: Index) -> Shaped[Array, " p"]:
        first, second = (jnp.asarray(term.change(graph, i, j)) for term in (self.first, self.second))
        return jnp.outer(second, first).ravel()

    def node_values(self) -> np.ndarray | None:
        first, second = node_values_of(self.first), node_values_of(self.second)
        return None if first is None or second is None else np.hstack([first, second])


def mode_1_first(site: Site, term: Term) -> Term:
    return (
        Oriented(term, padded(np.asarray(site.network.modes, np.int32))) if site.kind == "two-mode" else term
    )


def tie_count(site: Site) -> NamedTerm:
    worth = {
        "edges": 1.0,
        "density": 1 / max(site.n_dyads, 1),
        "meandeg": (1 if site.network.directed else 2) / max(site.n, 1),
    }
    return NamedTerm(Constant(worth[site.name], float(site.n)), (site.name,))


def node_covariate(end: End, site: Site, attr: Any) -> NamedTerm:
    names, values = numeric_columns(site, attr, end)
    return NamedTerm(
        NodeEffect(padded(values), end), tuple(f"{site.name}.{name}" for name in names), of_degrees=end
    )


def _level_counts(end: End, levels: Factor, names: tuple[str, ...], term: str) -> NamedTerm:
    return NamedTerm(
        NodeEffect(padded(levels.codes), end, len(names)),
        names,
        note=baseline_note(term, levels.left_out),
        of_degrees=end,
    )


def node_factor(end: End, site: Site, attr: Any, base: Any = UNSET, levels: Any = UNSET) -> NamedTerm:
    chosen = factor(site, attr, without_base(base, levels), end)
    require_few(len(chosen.levels))
    return _level_counts(end, chosen, chosen.names(site.name), f"{site.name}.{chosen.name}")


def each_node(end: End, site: Site, base: Any = UNSET, nodes: Any = UNSET) -> NamedTerm:
    positions = pd.Series(np.flatnonzero(site.nodes_at(end)) + 1)
    chosen = factor_of(site, "the node positions", positions, without_base(base, nodes), end, "nodes")
    require_few(len(chosen.levels))
    return _level_counts(end, chosen, tuple(site.name + level for level in chosen.levels), site.name)


def sociality(
    site: Site, attr: Any = UNSUPPORTED, base: Any = UNSET, levels: Any = UNSUPPORTED, nodes: Any = UNSET
) -> NamedTerm:
    return each_node("", site, base, nodes)


def mode_sociality(end: End, site: Site, nodes: Any = UNSET) -> NamedTerm:
    return each_node(end, site, UNSET, nodes)


def dyad_covariate(site: Site, x: Any, attrname: Any = UNSUPPORTED) -> NamedTerm:
    name, matrix = covariate(site, x)
    places = None
    if site.kind == "two-mode":
        is_row = site.nodes_at("b1")
        places = padded((np.where(is_row, np.cumsum(is_row), np.cumsum(~is_row)) - 1).astype(np.int32))
    if max(matrix.shape) <= _MOST_PADDED_ROWS:
        matrix = padded(padded(matrix.T).T)
    return NamedTerm(mode_1_first(site, DyadCovariate(matrix, places)), (f"{site.name}.{name}",))


register("edges", ANY, "The number of ties.", tie_count)
register("density", ANY, "Ties divided by dyads.", tie_count)
register("meandeg", ANY, "The mean degree.", tie_count)
register("edgecov", ANY, "The sum over ties of a matrix from `covariates=`.", dyad_covariate)
register("dyadcov", SYMMETRIC, "The same as `edgecov`.", dyad_covariate)

_ENDS: dict[End, tuple[str, str]] = {
    "": ("node", "both ends"),
    "o": ("nodeo", "the sender"),
    "i": ("nodei", "the receiver"),
    "b1": ("b1", "the mode 1 end"),
    "b2": ("b2", "the mode 2 end"),
}
for _end, (_prefix, _who) in _ENDS.items():
    _networks = NETWORKS_OF.get(_end, ANY)
    _about = f"The sum over ties of a numeric attribute of {_who}."
    register(f"{_prefix}cov", _networks, _about, node_covariate, _end, aliases=("nodemain",) * (not _end))
    _about = f"For each level but the first, how often it occurs at {_who} of a tie."
    register(f"{_prefix}factor", _networks, _about, node_factor, _end)

register("sociality", UNDIRECTED, "The degree of each node but the first.", sociality)
register("sender", DIRECTED, "The out-degree of each node but the first.", each_node, "o")
register("receiver", DIRECTED, "The in-degree of each node but the first.", each_node, "i")
for _end in ("b1", "b2"):
    _about = f"The degree of each node of mode {_end[1]} but the first."
    register(f"{_end}sociality", NETWORKS_OF[_end], _about, mode_sociality, _end)
