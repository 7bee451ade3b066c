"""List the change statistics of the ties and non-ties, as the design of the pseudo-likelihood."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy import sparse

from bergm_jax.graph.ops import padded_to
from bergm_jax.graph.storage import pack
from bergm_jax.inference.binary.strata import Weighted, non_ties_by_stratum
from bergm_jax.inference.likelihood.design import Design, merged
from bergm_jax.inference.likelihood.forms import Provenance
from bergm_jax.inference.likelihood.nodal import Nodal
from bergm_jax.model.block import Block
from bergm_jax.model.model import Model, Ties
from bergm_jax.runtime import limits
from bergm_jax.terms.evaluate import changes, width_of
from bergm_jax.terms.partners import SharedPartners

MOST_DYADS_TO_LIST = 2_500_000
_FEW_DYADS = 2000  # whose design is too small to ask the system about
_CELLS_PER_BLOCK = 4_000_000
_COPIES = 6  # of the design that merging and fitting it hold at once
_BYTES_PER_EXACT_ROW = 600  # to score a batch of points on it, as an exact design is never thinned
_LEAST_VISITS_FOR_PRODUCTS = 10_000_000  # fewer neighbours are visited before one more program compiles
_MOST_CELLS_FOR_PRODUCTS = 30_000_000  # a quarter of a gigabyte
_SQUARES_AT_ONCE = 5  # arrays of nodes by nodes that a product keeps


def _gathered(model: Model, parts: Iterable[Design]) -> Design:
    """As `merged`. Only the rows tell how many of them differ, so memory is checked as they come."""
    kept = []
    n_rows = 0
    in_use = limits.in_use() if model.n_free > _FEW_DYADS else 0
    each = 8.0 * _COPIES * (len(model.barrier) + 2) + _BYTES_PER_EXACT_ROW * model.is_dyad_independent
    for part in parts:
        kept.append(part)
        n_rows += len(part.rows)
        limits.require_memory(
            in_use + n_rows * each,
            f"The pseudo-likelihood's design, of {n_rows:,} rows or more,",
            "Round the continuous attributes and covariates, or use fewer terms or levels.",
        )
    return kept[0] if len(kept) == 1 else merged(kept)


def _tabulated(block: Block, among_missing: bool = False) -> Iterator[Design]:
    classes = block.classes
    ones, unknown = (classes.tally(dyads) * classes.free for dyads in (block.ties, block.free_missing))
    ones, zeros = (0 * unknown, unknown) if among_missing else (ones, classes.n_free - unknown - ones)
    used = np.argwhere(ones + zeros > 0)
    for part in np.array_split(used, len(used) * len(block.barrier) // _CELLS_PER_BLOCK + 1):
        at = tuple(part.T)
        yield merged(
            [Design(padded_to(classes.design[at], len(part), len(block.barrier)), ones[at], zeros[at])]
        )


def table_design(model: Model, among_missing: bool = False) -> Design:
    """The design of the tabulated statistics alone, which visits no dyad. Other columns are 0."""
    return _gathered(model, (part for block in model.blocks for part in _tabulated(block, among_missing)))


def _wants_products(model: Block, n_dyads: int) -> bool:
    n = model.network.n_nodes
    width = sum(t.tie_weights.shape[1] for t in model.terms if isinstance(t, SharedPartners))
    is_long = n_dyads * width * len(model.ties) / n > _LEAST_VISITS_FOR_PRODUCTS
    return (
        is_long
        and not model.taper
        and max(n**2 * _SQUARES_AT_ONCE, n_dyads * width) <= _MOST_CELLS_FOR_PRODUCTS
    )


def _changes_by_products(model: Block, dyads: Ties) -> Callable[[slice], Float[np.ndarray, "dyad stat"]]:
    """`model.changes` of a part of these non-ties, whose shared partners are counted all at once."""
    n, directed = model.network.n_nodes, model.network.directed
    ends = model.ties if directed else np.concatenate([model.ties, model.ties[:, ::-1]])
    adjacency = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(n, n))
    graph = pack(model.ties, n, directed, model.storage)
    bulk = [
        t.of_non_ties(adjacency, directed, dyads) if isinstance(t, SharedPartners) else None
        for t in model.terms
    ]
    others = [term for term, rows in zip(model.terms, bulk, strict=True) if rows is None]
    edges = np.cumsum([width_of(term, graph) for term in others], dtype=int)

    def of_part(part: slice) -> Float[np.ndarray, "dyad stat"]:
        visited = iter(np.split(changes(others, graph, dyads[part]), edges, axis=1) if others else ())
        columns = [next(visited) if rows is None else rows[part] for rows in bulk]
        return np.hstack([model.classes.design[model.classes.pairs(dyads[part])], *columns])

    return of_part


def _visited(model: Block, dyads: Ties, weights: np.ndarray, is_tie: bool) -> Iterator[Design]:
    size = max(_CELLS_PER_BLOCK // len(model.barrier), 1)
    in_bulk = (
        _changes_by_products(model, dyads) if not is_tie and _wants_products(model, len(dyads)) else None
    )
    for first in range(0, max(len(dyads), 1), size):
        part = slice(first, first + size)
        rows = model.changes(dyads[part]) if in_bulk is None else in_bulk(part)
        kept = model.can_toggle(dyads[part], np.full(len(rows), is_tie), rows, model.ties)
        counts = weights[part][kept]
        yield merged([Design(rows if kept.all() else rows[kept], counts * is_tie, counts * (not is_tie))])


def non_ties(model: Block) -> Iterator[Weighted]:
    if model.n_free > MOST_DYADS_TO_LIST:
        yield from non_ties_by_stratum(model)
        return
    dyads = model.classes.dyads(model.classes.free)
    dyads = dyads[~model.among(dyads, np.concatenate([model.ties[:, :2], model.free_missing]))]
    yield Weighted(dyads, np.ones(len(dyads)), True)


def _parts(model: Block) -> Iterator[Design]:
    yield from _visited(model, model.ties, np.ones(len(model.ties)), is_tie=True)
    for dyads, weights, is_exact in non_ties(model):
        yield from (
            part._replace(is_exact=is_exact) for part in _visited(model, dyads, weights, is_tie=False)
        )


def nodal_pseudo(block: Block) -> Nodal:
    """The pseudo-likelihood with effects of nodes, under which no two dyads have the same row."""
    n, width = block.network.n_nodes, len(block.natural.fixed)
    dyads = block.classes.dyads(block.classes.free)
    dyads = dyads[~block.among(dyads, block.free_missing)]
    changes = block.changes(dyads)
    is_tie = block.among(dyads, block.ties)
    is_open = block.can_toggle(dyads, is_tie, changes, block.ties)
    rows, (ones, zeros, odds) = np.zeros((len(block.barrier), n, n)), np.zeros((3, n, n))
    rows[:, *dyads.T], ones[*dyads.T], zeros[*dyads.T] = changes.T, is_open & is_tie, is_open & ~is_tie
    provenance = Provenance(is_exact=block.is_dyad_independent)
    form = Nodal(
        block.natural, provenance, rows, ones, zeros, odds, np.zeros(width), np.eye(width), np.zeros(width)
    )
    design = form.design
    return replace(form, slope=design.ones @ design.rows)


def pseudo_design(model: Model) -> Design:
    """Dyads that are missing, or that the constraints hold in their state, are left out."""
    if model.node_effects:
        return nodal_pseudo(model.blocks[0]).design
    if not model.terms and model.is_dyad_independent:
        return table_design(model)
    return _gathered(model, (part for block in model.blocks for part in _parts(block)))
