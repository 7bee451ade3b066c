"""Many proposals in one sequential step, for accelerators.

A step uses up only those proposals whose decision is what it would have been one at a time, and says
how many those were. So the chain is the very one that single steps make.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from bergm_jax.graph.base import StoredGraph
from bergm_jax.graph.bits import BitGraph
from bergm_jax.graph.ops import Index, total, window
from bergm_jax.sampler.generator import Key
from bergm_jax.sampler.moves import Draw, draw_step
from bergm_jax.sampler.toggle import Decision, Effects, Target, ToggleState, effects, judge, record

_MOST_NODES_TO_GUESS = 64  # each lane gets a copy of the graph


def _is_stale(
    graph: StoredGraph, draws: Draw, decisions: Decision, keeps_distant: bool
) -> Bool[Array, " lane"]:
    """Whether an accepted toggle earlier in the batch may have changed a lane's decision."""
    lanes = np.arange(len(draws.kind))
    follows = (lanes[:, None] > lanes) & decisions.is_accepted

    def reads(anchor: Index, i: Index, j: Index, k: Index) -> Array:
        is_near = (k == anchor) | (k == i) | (k == j) | graph.has(i, k) | graph.has(j, k)
        return is_near | graph.has(k, i) | graph.has(k, j) if graph.directed else is_near

    if keeps_distant:
        ends = jnp.concatenate([decisions.i, decisions.j])
        is_read = jax.vmap(jax.vmap(reads, (None, None, None, 0)), (0, 0, 0, None))(
            draws.first, decisions.i, decisions.j, ends
        )
        follows &= is_read.reshape(len(lanes), 2, -1).any(axis=1)
    return jnp.any(follows, axis=1)


def batch_step(
    count: int, keeps_distant: bool, key: Key, target: Target, state: ToggleState, start: Index, left: Index
) -> tuple[ToggleState, Index]:
    """Score many proposals against one state, and use up those before the first that is stale."""
    lanes = np.arange(count, dtype=np.int32)
    graph = target.layout.holding(state.cells).after(state.pending)
    draws = jax.vmap(partial(draw_step, key, target.moves))(start + lanes)
    decisions = jax.vmap(lambda draw: judge(target, graph, state.totals, draw, branching=False))(draws)
    is_stale = _is_stale(graph, draws, decisions, keeps_distant)
    if keeps_distant:
        # Near the cap on ties, every toggle can affect every other.
        is_stale |= (lanes > 0) & (state.totals.n_ties >= target.energy.most_ties - count)
    used = jnp.minimum(jnp.min(jnp.where(is_stale, lanes, count)), left)
    kept = decisions._replace(is_accepted=decisions.is_accepted & (lanes < used))
    writes, tabulated, computed, ties, degree, is_full = jax.vmap(partial(effects, target, graph))(kept)
    gains = Effects(
        writes, tabulated.sum(axis=0), computed.sum(axis=0), total(ties), degree.max(), is_full.any()
    )
    return record(state, graph, gains), used


def can_guess(target: Target) -> bool:
    layout = target.layout
    return (
        target.moves.kinds == ("sweep",)
        and isinstance(layout, BitGraph)
        and layout.size <= _MOST_NODES_TO_GUESS
    )


def guessing_step(
    key: Key, target: Target, state: ToggleState, start: Index, left: Index
) -> tuple[ToggleState, Index]:
    """In a small network every toggle is near every other, but seldom alters its decision.

    So each lane is scored on the graph that the last step's decisions on the earlier lanes would leave.
    The decisions hold up to and including the first that differs from its guess.
    """
    layout = target.layout
    guesses = state.guesses
    assert isinstance(layout, BitGraph) and guesses is not None
    lanes = np.arange(len(guesses), dtype=np.int32)
    draws = jax.vmap(partial(draw_step, key, target.moves))(start + lanes)
    flips = jax.vmap(layout.holding(state.cells).flips)(draws.first, draws.second)
    guessed = jnp.where(guesses[:, None], flips, 0)
    graphs = state.cells ^ lax.associative_scan(jnp.bitwise_xor, guessed) ^ guessed

    def score(cells: Array, draw: Draw) -> Decision:
        return judge(target, layout.holding(cells), state.totals, draw, branching=False)

    decisions = jax.vmap(score)(graphs, draws)
    used = jnp.minimum(jnp.min(jnp.where(decisions.is_accepted != guesses, lanes + 1, len(lanes))), left)
    kept = decisions._replace(is_accepted=decisions.is_accepted & (lanes < used))
    _, tabulated, computed, ties, _, _ = jax.vmap(partial(effects, target, layout.holding(state.cells)))(kept)
    flipped = lax.reduce(jnp.where(kept.is_accepted[:, None], flips, 0), np.int32(0), lax.bitwise_xor, (0,))
    return state._replace(
        cells=state.cells ^ flipped,
        tabulated=state.tabulated + tabulated.sum(axis=0),
        computed=state.computed + computed.sum(axis=0),
        totals=state.totals._replace(n_ties=state.totals.n_ties + total(ties)),
        guesses=window(jnp.pad(decisions.is_accepted, (0, len(lanes))), used, len(lanes)),
    ), used
