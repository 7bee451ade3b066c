"""A model on the device: what a toggle does to the statistics and to the log probability."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from bergm_jax.errors import BergmError, listing
from bergm_jax.graph.base import Flag, StoredGraph
from bergm_jax.graph.ops import Index, as_int, at, padded_size, padded_to, put, repeat
from bergm_jax.model.block import Block
from bergm_jax.model.count_block import CountBlock
from bergm_jax.model.model import Model
from bergm_jax.model.node_classes import refine, table_size
from bergm_jax.terms.base import Term
from bergm_jax.terms.evaluate import change_of

_ROUNDING = 1e-5
_WIDEST = 1e33  # for a change statistic: its sums and its coefficient must have room in 32 bits too
_MOST_ERROR = 0.05  # of a log odds
# Tables take few shapes, so that other dyad-independent terms seldom alter the program.
_ROW_COUNTS, _LEAST_COLUMNS = (64**2, 256**2), 16


class Coefficients(NamedTuple):
    log_odds: Float[Array, " row"]  # under the tabulated terms; NaN where a dyad may not vary
    of_table: Float[Array, " q"]
    of_terms: Float[Array, " rest"]
    of_degrees: Float[Array, "side n"] | None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Energy:
    node_class: Int[Array, " n"]
    rows: Int[Array, "class class"]  # pairs of classes share rows, which keeps the design in the cache
    design: Float[Array, "row q"]  # its first columns are `spare_columns`
    n_rows: Int[Array, ""]  # in use
    is_free: Bool[Array, " row"]
    terms: tuple[Term, ...]
    barrier: Float[Array, " rest"] | None  # the sign of each infinite coefficient
    bounds: Int[Array, "row 2"] | None  # the least and most neighbours in each row of the graph
    most_ties: Int[Array, ""]
    taper: Float[Array, " tapered"] | None  # the weight of each column but the last, which is the penalty
    degree_columns: tuple[int, int] | None = field(
        metadata={"static": True}
    )  # sides and nodes, if they have effects

    def coefficients(self, eta: Float[Array, " stat"], is_straight: bool) -> Coefficients:
        """If it `is_straight`, no loop's length depends on data. Else it skips the rows of padding."""
        q = self.design.shape[1]

        def of_row(row: Index) -> Float[Array, ""]:
            return jnp.where(at(self.is_free, row), (at(self.design, row) * eta[:q]).sum(), np.nan)

        if is_straight:
            log_odds = jnp.where(self.is_free, (self.design * eta[:q]).sum(axis=1), np.nan)
        else:
            empty = jnp.zeros(len(self.design), jnp.float32)
            log_odds = repeat(self.n_rows, lambda row, table: put(table, row, of_row(row)), empty)
        if self.degree_columns is None:
            return Coefficients(log_odds, eta[:q], eta[q:], None)
        first = len(eta) - int(np.prod(self.degree_columns))
        return Coefficients(log_odds, eta[:q], eta[q:first], eta[first:].reshape(self.degree_columns))

    def row(self, i: Index, j: Index) -> Int[Array, ""]:
        return as_int(at(at(self.rows, at(self.node_class, i)), at(self.node_class, j)))

    def change(
        self, graph: StoredGraph, i: Index, j: Index, tie: Flag, gap: Float[Array, " tapered"] | None
    ) -> Float[Array, " rest"]:
        """`gap` is how far the network's columns are from the centre of a taper."""
        change = change_of(self.terms, graph.without(i, j, tie), i, j, jnp.float32)
        if gap is None:
            return change
        sign = jnp.where(tie, np.float32(-1), np.float32(1))
        step = sign * jnp.concatenate([at(self.design, self.row(i, j)), change])
        return jnp.append(change, sign * self.penalty(gap, step))

    def penalty(self, gap: Float[Array, " tapered"], step: Float[Array, " tapered"]) -> Float[Array, ""]:
        """What a step of the columns adds to the taper's."""
        assert self.taper is not None
        return (step * (2 * gap + step) * self.taper).sum()

    def past_barrier(self, log_ratio: Float[Array, ""], step: Float[Array, " rest"]) -> Float[Array, ""]:
        """The log ratio with the infinite coefficients counted in. NaN rejects."""
        if self.barrier is None:
            return log_ratio
        pull = self.barrier * step
        return log_ratio + jnp.where(pull > _ROUNDING, np.inf, jnp.where(pull < -_ROUNDING, -np.inf, 0)).sum()

    def excess(self, graph: StoredGraph, i: Index, j: Index, step: Index) -> Int[Array, ""]:
        """How much further outside their bounds the degrees of a dyad's ends move, if both gain `step`."""
        growth = as_int(0)
        if self.bounds is not None:
            for node, incoming in ((i, False), (j, True)):
                least, most = at(self.bounds, graph.row_of(node, incoming))
                degree = graph.stored_degree(node, incoming)
                for sign, value in ((1, degree + step), (-1, degree)):
                    growth += sign * (jnp.maximum(value - most, 0) + jnp.maximum(least - value, 0))
        return growth


def single_precision(tree: PyTree) -> PyTree:
    """Host arrays in the 32-bit types of the device loop."""

    def narrow(leaf: ArrayLike) -> np.ndarray:
        leaf = np.asarray(leaf)
        return leaf.astype({"f": np.float32, "i": np.int32}.get(leaf.dtype.kind, leaf.dtype))

    return jax.tree.map(narrow, tree)


def _require_in_range(model: Block) -> None:
    for named, own in zip(model.formula.terms, model.columns, strict=True):
        if own.start < model.ties_column:
            cells = model.classes.design[..., own][model.classes.free]
            sizes = np.abs(cells).max(axis=0, initial=0)
            # Less variation is the rounding of a constant, and among very few values it is chance.
            spreads = np.ptp(cells, axis=0) if len(cells) > 6 else 0
            if ((spreads > 1e-13 * sizes) & (spreads < 1e-6 * sizes)).any():
                raise BergmError(
                    f"{listing(named.names)} lies so far from zero that its variation vanishes in the 32 "
                    "bits of the sampler. Centre its covariate: subtract a typical value."
                )
        else:
            leaves = [np.asarray(leaf, float) for leaf in jax.tree.leaves(named.term)]
            sizes = np.array([np.abs(leaf[np.isfinite(leaf)]).max(initial=0) for leaf in leaves])
            if (np.abs(np.log10(sizes[sizes > 0])) > 10).any():  # their product may leave the range
                sizes = np.append(sizes, model.units[own])
        if len(wrong := sizes[(sizes > _WIDEST) | ((sizes > 0) & (sizes < 1 / _WIDEST))]):
            raise BergmError(
                f"{listing(named.names)} has values of the size {wrong[0]:.3g}, which "
                f"{'overflow' if wrong[0] > 1 else 'vanish'} in the 32 bits of the sampler. Rescale them."
            )


def require_digits(model: Model, thetas: Float[np.ndarray, "batch p"]) -> None:
    """A huge intercept that cancels a covariate far from zero leaves only rounding in the log odds."""
    sizes = np.abs(thetas).max(axis=1, initial=0)
    epsilon = float(np.finfo(np.float32).eps)
    if 2 * epsilon * sizes.max() < _MOST_ERROR:
        return
    theta = thetas[sizes.argmax()]
    nodes = np.arange(min(model.network.n_nodes, 1000), dtype=np.int32)
    dyads = np.concatenate([model.ties[:1000, :2], np.column_stack([nodes[:-1], nodes[1:]])])
    parts = model.changes(dyads[model.is_free(dyads)]) * model.natural.on_host(theta)[: len(model.barrier)]
    errors = epsilon * np.abs(parts).sum(axis=1)
    if ((errors > _MOST_ERROR) & (np.abs(parts.sum(axis=1)) < 20 + errors)).any():
        raise BergmError(
            f"The coefficient of {model.names[np.abs(theta).argmax()]!r} is {sizes.max():.3g} in size and "
            "others cancel it, so the log odds vanish in the 32 bits of the sampler. Centre any covariate "
            "that lies far from zero."
        )


def spare_columns(model: Model) -> int:
    """The columns of zeros that come first on the device, in the coefficients and in the statistics."""
    return padded_size(model.ties_column + 1, _LEAST_COLUMNS) - model.ties_column - 1


def energy_of(model: Block, most_ties: int) -> Energy:
    _require_in_range(model)
    classes = model.classes
    n = model.network.n_nodes
    n_nodes, n_classes = padded_size(n), table_size(len(classes.design), n)
    design = classes.design.reshape(-1, classes.design.shape[2])
    is_free = classes.free.ravel()
    # Of counts a pair of classes has two rows, and is known by the second.
    tables = [model.per_tie, model.per_unit] if isinstance(model, CountBlock) else [design]
    cells = np.stack([table.reshape(design.shape) for table in tables], axis=1)
    rows = refine(is_free.astype(int), cells)
    first = np.unique(rows, return_index=True)[1]
    rows, n_rows = (rows + 1) * len(tables) - 1, len(first) * len(tables)
    size = min(
        next((size for size in _ROW_COUNTS if n_rows <= size), padded_size(n_rows)),
        len(tables) * padded_size(n) ** 2,
    )
    first = padded_to(first, size // len(tables))
    barrier = model.barrier[design.shape[1] :]
    bounds = model.degree_bounds
    fields: PyTree = (
        padded_to(classes.of_node, n_nodes),
        padded_to(rows.reshape(classes.free.shape), n_classes, n_classes).astype(
            np.min_scalar_type(size - 1)
        ),
        np.pad(cells[first].reshape(size, -1), ((0, 0), (spare_columns(model), 0))),
        n_rows,
        np.repeat(is_free[first], len(tables)),
        model.terms,
        barrier if barrier.any() else None,
        None if bounds is None else padded_to(bounds, len(bounds), n_nodes).reshape(-1, 2),
        min(most_ties, 2**31 - 1),
        model.taper and np.pad(model.taper.weights, (spare_columns(model), 0)),
        (1 + model.network.directed, n) if model.node_effects else None,
    )
    return single_precision(Energy(*fields))
