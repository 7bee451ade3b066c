"""Choose the moves for a model, and build the tables that they look things up in."""

import itertools
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from bergm_jax.graph.ops import padded_size, padded_to
from bergm_jax.model.block import Block
from bergm_jax.model.count_block import CountBlock
from bergm_jax.model.energy import single_precision
from bergm_jax.model.node_classes import refine, table_size
from bergm_jax.network.states import split_relations
from bergm_jax.sampler.compound import is_compound
from bergm_jax.sampler.count_moves import count_moves_of
from bergm_jax.sampler.moves import SLOTS, Births, Moves
from bergm_jax.sampler.swap_pairs import swaps_of
from bergm_jax.terms.base import node_values_of
from bergm_jax.terms.lookups import visits_neighbours

MOST_NODES_TO_SWEEP = 64
_MOST_NODES_TO_SHUFFLE = 20_000
_DENSE = 0.3
_COINCIDING = 3  # pairs that have both relations, for each that has one
_UNIFORM_BIRTHS = 0.15  # so that no free dyad is out of reach, whatever the odds


def _apportion(weights: Float[np.ndarray, "... option"], total: int) -> Int[np.ndarray, "... option"]:
    """Whole shares of `total`, at least one wherever the weight is positive."""
    least = (weights > 0).astype(int)
    running = np.cumsum(weights, axis=-1)
    spare = total - least.sum(axis=-1, keepdims=True)
    return least + np.diff(np.round(running / running[..., -1:] * spare).astype(int), axis=-1, prepend=0)


def _favoured_groups(
    model: Block, eta: Float[np.ndarray, " stat"]
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The groups of the dyad-independent term outside the table that favours ties within them most."""
    n = model.network.n_nodes
    best = 0.0
    groups = None
    for named, columns in zip(model.formula.terms, model.columns, strict=True):
        if columns.start > model.ties_column and named.term is not None and named.term.dyad_independent:
            labels = refine(np.zeros(n, int), node_values_of(named.term))
            if labels.max() < n / 2 and eta[columns].max() > best:
                best = eta[columns].max()
                groups = labels
    if groups is None:
        return None, None
    sizes = np.bincount(groups)
    spare = padded_size(n) - n
    span = np.column_stack([np.cumsum(sizes) - sizes, sizes])[groups]
    return np.pad(span, ((0, spare), (0, 0)), constant_values=1), np.pad(
        np.argsort(groups, kind="stable"), (0, spare)
    )


def _births(model: Block, eta: Float[np.ndarray, " stat"]) -> Births:
    classes = model.classes
    n = model.network.n_nodes
    sizes = classes.sizes
    size = table_size(len(classes.free), n)
    log_odds = np.clip(classes.design @ eta[: classes.design.shape[2]], -60, 0)
    n_slots = 1 << max(8, (2 * size - 1).bit_length())
    lookup = np.zeros((1 + classes.directed, size, n_slots), np.min_scalar_type(size - 1))
    log_chance = np.zeros((1 + classes.directed, size, size))
    for side, (odds, free) in enumerate(
        [(log_odds, classes.free), (log_odds.T, classes.free.T)][: len(lookup)]
    ):
        uniform = (free | ~free.any(axis=1, keepdims=True)) * sizes
        informed = uniform * np.exp(odds)
        chances = sum(
            share * weights / weights.sum(axis=1, keepdims=True)
            for share, weights in ((_UNIFORM_BIRTHS, uniform), (1 - _UNIFORM_BIRTHS, informed))
        )
        held = _apportion(np.asarray(chances), n_slots)
        lookup[side, : len(sizes)] = [np.repeat(np.arange(len(sizes)), row) for row in held]
        log_chance[side, : len(sizes), : len(sizes)] = np.log(np.maximum(held, 1) / n_slots / sizes)
    spare = (0, padded_size(n) - n)
    fields: Any = (
        np.pad(classes.of_node, spare),
        lookup.reshape(-1, n_slots),
        log_chance.reshape(-1, size),
        np.pad(np.column_stack([np.cumsum(sizes) - sizes, sizes]), ((0, size - len(sizes)), (0, 0))),
        np.pad(np.argsort(classes.of_node, kind="stable"), spare),
        np.log(np.maximum(np.arange(padded_size(n) + 2), 1)),
        *_favoured_groups(model, eta),
    )
    return Births(*fields)


def shares_of(model: Block, proposal: str, conditional: bool) -> dict[str, float]:
    network, bounds = model.network, model.degree_bounds
    if conditional:
        return {"sweep": 1, "pair": 1} if model.has_degree_minima else {"sweep": 1}
    if proposal == "tnt":
        return {"tnt": 1}
    exchanges = {"rewire": 3.0, "swap": 2.0} | ({"rotate": 1.0} if network.directed else {})
    if model.constraints.fixed_degrees:
        trades = {kind: share for kind, share in exchanges.items() if kind != "rewire"}
        if model.constraints.fixes_all_degrees:
            return trades
        end = "tail" if model.constraints.fixes("i") else "head"
        is_clustered = network.directed and not all(term.dyad_independent for term in model.terms)
        shares = {f"new {end}": 6.0} | ({f"close {end}": 4.0, f"reply {end}": 2.0} if is_clustered else {})
        return shares if model.stated_bounds is None else shares | trades
    if model.constraints.fixed_edges:
        return {"relocate": 6, "close": 4} | ({"rewire": 3.0} if bounds is None else exchanges)
    if model.has_degree_minima:
        return {"node": 6, "triad": 3} | exchanges
    if not model.relations:
        return _single_shares(model, network.n_nodes)
    shares = _single_shares(model, network.n_nodes // len(model.relations))
    if "node" in shares and not model.is_dyad_independent:
        shares["echo"] = sum(shares.values()) / 5
    return shares | ({"both": sum(shares.values()) / 2} if _nearly_coincide(model) else {})


def _nearly_coincide(model: Block) -> bool:
    """Whether two relations so seldom differ that a pair would wait long to gain or lose both in turn."""
    if model.is_dyad_independent:
        return False
    keys = [model.keys(ties) for ties in split_relations(model.data, model.ties).values()]
    return any(
        len(np.intersect1d(first, second)) > _COINCIDING * (len(np.setxor1d(first, second)) + 1)
        for first, second in itertools.combinations(keys, 2)
    )


def _single_shares(model: Block, n_nodes: int) -> dict[str, float]:
    network = model.network
    # Counts have much to change in the dyads that are not 0, which a sweep finds often enough.
    is_dense = model.reference is not None and len(model.ties) > _DENSE * model.n_free
    if n_nodes <= MOST_NODES_TO_SWEEP or is_dense:
        return {"sweep": 1}
    if network.modes is not None or all(term.dyad_independent for term in model.terms):
        return {"node": 1}
    if not visits_neighbours(model.terms, network.directed):
        return {"node": 13, "reply": 3} if network.directed else {"node": 1}
    return {"node": 9, "triad": 5, "reply": 2} if network.directed else {"node": 9, "triad": 7}


def _has_swaps(model: Block, proposal: str) -> bool:
    """Whatever its attributes, so that they alter no program. In a sweep, swaps cost more than they save."""
    shares = shares_of(model, proposal, False)
    is_plain = not (model.node_effects or model.reference or model.relations)
    return "node" in shares and not is_compound(shares) and is_plain


def _schedule(shares: dict[str, float]) -> Int[np.ndarray, "slot 3"]:
    """Each kind's slots, spread evenly over a turn."""
    counts = _apportion(np.array(list(shares.values()), float), SLOTS)
    slots = [
        ((rank + 0.5) / count, kind, count, rank)
        for kind, count in enumerate(counts)
        for rank in range(count)
    ]
    return np.array([slot[1:] for slot in sorted(slots)])


def moves_of(
    model: Block, eta: Float[np.ndarray, " stat"], proposal: str, conditional: bool, is_batched: bool
) -> Moves:
    """`eta` guides the births, and need only be rough. With `conditional`, only missing dyads move."""
    shares = shares_of(model, proposal, conditional)
    n = model.network.n_nodes
    # A fixed shuffle, so that neighbours in the order of visits are seldom neighbours in the network.
    shuffle = np.random.default_rng(0).permutation
    dyads, n_dyads = None, 1
    if "sweep" in shares:
        listed = model.free_missing if conditional else model.classes.dyads(model.classes.free)
        size = padded_size(n) ** 2 if n <= MOST_NODES_TO_SWEEP else padded_size(len(listed), 1024)
        dyads = padded_to(shuffle(listed), size)
        n_dyads = max(len(listed), 1)
    free = model.classes.free
    is_anchor = (free | free.T).any(axis=1)[model.classes.of_node]
    if model.constraints.fixed_degrees:
        is_anchor &= model.has_fixed_degree.any(axis=0)
    anchors = np.flatnonzero(is_anchor)
    # Past the cache, one step at a time does better in the order of memory.
    anchors = shuffle(anchors) if is_batched or n <= _MOST_NODES_TO_SHUFFLE else anchors
    fields: Any = (
        _schedule(shares),
        n,
        padded_to(anchors, padded_size(n)),
        max(len(anchors), 1),
        dyads,
        n_dyads,
        None if set(shares) <= {"sweep", "pair", "both", "tnt"} else _births(model, eta),
        swaps_of(model, eta, conditional) if _has_swaps(model, proposal) else None,
        count_moves_of(model, conditional) if isinstance(model, CountBlock) else None,
        n // len(model.relations) if model.relations else None,
    )
    return single_precision(Moves(*fields, kinds=tuple(shares)))  # type: ignore[misc]
