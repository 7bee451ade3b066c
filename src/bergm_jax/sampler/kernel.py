"""A model on the device, and a run of one chain by either loop. Both loops make the same chain."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from bergm_jax.graph.base import StoredGraph
from bergm_jax.graph.native import as_one_kernel
from bergm_jax.graph.ops import Index, as_int
from bergm_jax.graph.tabled import Tabling, with_table
from bergm_jax.model.energy import Energy
from bergm_jax.sampler import one_by_one, vectorized
from bergm_jax.sampler.compound import is_compound
from bergm_jax.sampler.moves import Moves
from bergm_jax.sampler.schedule import Schedule
from bergm_jax.sampler.swaps import Chain, Seating
from bergm_jax.sampler.toggle import Target, init, written
from bergm_jax.sampler.window import lanes_of

DRAWS_PER_CALL = 256
LANES_AT_ONCE = 1 << 16  # of all chains, which fill an accelerator
_FEWEST_LANES = 32  # with fewer, a wide step is slower than one of a single proposal


class Loop(NamedTuple):
    """How a chain's loop is laid out. It changes the speed, not the chain."""

    lanes: int = 0  # the most proposals that are scored at once under vmap; 0 is the native loop
    prefetches: bool = False  # the native loop reads ahead
    has_swaps: bool = True  # under vmap they cost time even if none is tried, so they can be left out
    most_draws: int = DRAWS_PER_CALL
    chains: int = 1  # under vmap
    axes: tuple[str, ...] = (vectorized.CHAIN_AXIS,)

    def among(self, chains: int) -> "Loop":
        """Many chains fill an accelerator by themselves."""
        room = LANES_AT_ONCE // chains
        # Where a step is more than its launches, half the lanes keep a larger share of them.
        lanes = self.lanes // 2 if _FEWEST_LANES < self.lanes > room // 2 else self.lanes
        lanes = min(lanes, room if room >= _FEWEST_LANES else 1)
        most_draws = min(self.most_draws, max(room, 1))
        return self._replace(lanes=lanes, most_draws=most_draws, chains=chains) if lanes else self

    def among_networks(self, count: int) -> "Loop":
        """For a batch of calls, which are already cut to their numbers of draws."""
        axes = (vectorized.CHAIN_AXIS, vectorized.NETWORK_AXIS)
        return self.among(self.chains * count)._replace(most_draws=self.most_draws, axes=axes)

    def shared(self, count: Index) -> Index:
        """A loop's bound, known to be the same for a network's chains, or vmap would mask every array."""
        return lax.pmax(as_int(count), vectorized.CHAIN_AXIS) if self.lanes else count


class Kernel(NamedTuple):
    layout: StoredGraph
    energy: Energy
    moves: Moves
    tabling: Tabling | None = None  # for the native loop of single toggles

    def run(
        self, loop: Loop, capacity: int, key: Array, eta: Array, cells: Array, draws: Index, steps: Index
    ) -> "Trajectory":
        return run(loop, capacity, key, self, eta, cells, draws, steps)


class Trajectory(NamedTuple):
    cells: Int[Array, " cell"]
    gains: Float[Array, "draw stat"]  # each draw's statistics less those of the one before
    is_full: Bool[Array, ""]
    rounds: Int[Array, ""]  # sequential steps taken


def parted(kernel: Kernel, cells: Int[Array, " cell"]) -> tuple[Array, Array | None, Seating | None]:
    """The graph's cells, and what `layout.py` puts after them."""
    seating = gap = None
    if kernel.moves.swaps is not None:
        size = kernel.layout.size
        cells, seating = cells[: -2 * size], Seating(cells[-2 * size : -size], cells[-size:])
    if kernel.energy.taper is not None:
        width = len(kernel.energy.taper)
        cells, gap = cells[:-width], lax.bitcast_convert_type(cells[-width:], np.float32)
    return cells, gap, seating


def run(
    loop: Loop,
    capacity: int,
    key: UInt32[Array, " 2"],
    kernel: Kernel,
    eta: Float[Array, " stat"],
    cells: Int[Array, " cell"],
    draws: Index,
    steps: Index,
) -> Trajectory:
    """Take `draws` draws of one chain, at most `capacity`, `steps` proposals apart.

    With lanes, call it under `vmap(..., axis_name=CHAIN_AXIS)`.
    """

    def all_draws(
        key: Array, kernel: Kernel, eta: Array, cells: Array, draws: Index, steps: Index
    ) -> Trajectory:
        layout, energy, moves, tabling = kernel
        cells, gap, seating = parted(kernel, cells)
        graph = with_table(
            layout.holding(cells).opened(), None if loop.lanes or is_compound(moves.kinds) else tabling
        )
        target = Target(graph, energy, moves, energy.coefficients(eta, is_straight=bool(loop.lanes)))
        swaps = moves.swaps.per_chunk if moves.swaps is not None and loop.has_swaps else None
        given = (
            target,
            Schedule.of((key[0], key[1]), steps, swaps),
            Chain(init(target, graph.contents, gap), seating),
            jnp.zeros((capacity, len(eta)), jnp.float32),
            draws,
        )
        (state, seating), gains, rounds = (
            vectorized.all_draws(min(loop.lanes, lanes_of(layout, moves.kinds)), loop.axes, *given)
            if loop.lanes
            else one_by_one.all_draws(loop.prefetches, *given)
        )
        carried = [] if state.totals.gap is None else [lax.bitcast_convert_type(state.totals.gap, np.int32)]
        cells = jnp.concatenate([written(target, state), *carried, *(seating or ())])
        return Trajectory(cells, gains, state.is_full, as_int(rounds))

    return (all_draws if loop.lanes else as_one_kernel(all_draws))(
        key, kernel, eta, cells, as_int(draws), as_int(steps)
    )
