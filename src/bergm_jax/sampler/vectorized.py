"""The loop of accelerators: all chains under vmap, each at its own pace through all the draws of a call."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from bergm_jax.graph.base import Flag, Writes
from bergm_jax.graph.ops import ZERO, Index, as_int, repeat
from bergm_jax.sampler.compound import compound_step, is_compound
from bergm_jax.sampler.schedule import Schedule
from bergm_jax.sampler.swaps import Chain, Seating
from bergm_jax.sampler.toggle import Target, degree_columns, record, written
from bergm_jax.sampler.turns import outcome, seat_writes
from bergm_jax.sampler.window import Window, closed, opened, wide_step

CHAIN_AXIS, NETWORK_AXIS = "chain", "network"
# Steps between two tests of whether all chains are done, at each of which an accelerator waits for the host.
_WIDE_STEPS, _SINGLE_STEPS = 3, 64


class _SoFar(NamedTuple):
    chain: Chain
    window: Window | None  # if there is one, it holds the graph
    time: Int[Array, ""]
    gains: Float[Array, "draw stat"]
    degrees: Float[Array, " column"]  # at the last draw
    rounds: Int[Array, ""]


def _single(target: Target, schedule: Schedule, so_far: _SoFar, left: Index) -> tuple[_SoFar, Index]:
    (state, seating), turn, is_on = so_far.chain, schedule.at(so_far.time), as_int(left) > 0
    if is_compound(target.moves.kinds):
        state = compound_step(turn.key, target, state, turn.step, is_on, branching=False)
        return so_far._replace(chain=Chain(state, seating)), as_int(is_on)
    graph = target.layout.holding(state.cells).after(state.pending)
    turn = turn._replace(is_toggle=turn.is_toggle & is_on, is_swap=turn.is_swap & is_on)
    move, gains = outcome(target, graph, seating, state.totals, turn, schedule.swaps is not None)
    if seating is not None and move.swap is not None:
        places, values = (each.reshape(2, 2) for each in seat_writes(move.swap, 0))
        writes = zip(seating, places, values, strict=True)
        seating = Seating(*(array.at[place].set(value, mode="drop") for array, place, value in writes))
    return so_far._replace(chain=Chain(record(state, graph.contents, gains), seating)), as_int(is_on)


def _wide(target: Target, schedule: Schedule, so_far: _SoFar, left: Index) -> tuple[_SoFar, Index]:
    state, seating = so_far.chain
    assert so_far.window is not None
    window, gains, used = wide_step(target, schedule, so_far.window, seating, state.totals, so_far.time, left)
    return so_far._replace(chain=Chain(record(state, state.cells, gains), seating), window=window), used


def all_draws(
    lanes: int,
    axes: tuple[str, ...],
    target: Target,
    schedule: Schedule,
    chain: Chain,
    gains: Float[Array, "draw stat"],
    draws: Index,
) -> tuple[Chain, Float[Array, "draw stat"], Index]:
    """Also gives the number of steps. A chain that has all the ties that its guard allows stands still."""
    span, end = schedule.span, draws * schedule.span * (schedule.steps > 0)
    step, steps_per_round, rounds = (_wide, 1, _WIDE_STEPS) if lanes > 1 else (_single, _SINGLE_STEPS, 1)

    def now(so_far: _SoFar) -> Chain:
        state, seating = so_far.chain
        if so_far.window is None:
            return so_far.chain
        cells, seating = closed(target, so_far.window, seating)
        return Chain(state._replace(cells=cells), seating)

    def is_running(so_far: _SoFar) -> Flag:
        state = so_far.chain.state
        return (so_far.time < end) & ~state.is_full & (state.totals.n_ties < most_ties)

    def one_round(_: Index, so_far: _SoFar) -> _SoFar:
        """Some steps within one draw, and then what that has gained so far is written down."""
        draw = jnp.where(is_running(so_far), lax.div(so_far.time, span), len(gains))

        def one_step(_: Index, so_far: _SoFar) -> _SoFar:
            left = jnp.where(is_running(so_far), (draw + 1) * span - so_far.time, ZERO)
            so_far, used = step(target, schedule, so_far, left)
            return so_far._replace(time=so_far.time + used, rounds=so_far.rounds + as_int(left > 0))

        so_far = repeat(steps_per_round, one_step, so_far)
        state, seating = so_far.chain
        degrees = degree_columns(target, written(target, now(so_far).state))
        gained = jnp.concatenate([state.tabulated, state.computed, degrees - so_far.degrees])
        is_drawn = so_far.time == (draw + 1) * span
        state = state._replace(
            tabulated=jnp.where(is_drawn, 0, state.tabulated), computed=jnp.where(is_drawn, 0, state.computed)
        )
        return so_far._replace(
            chain=Chain(state, seating),
            gains=so_far.gains.at[draw].set(gained, mode="drop"),
            degrees=jnp.where(is_drawn, degrees, so_far.degrees),
        )

    most_ties, window = target.energy.most_ties, None
    degrees = degree_columns(target, written(target, chain.state))
    if lanes > 1:
        window = opened(lanes, schedule.swaps is not None, target, *chain)
        chain = chain._replace(state=chain.state._replace(pending=Writes((), ())))
    # A condition shared by all chains spares vmap from selecting among whole graphs in every step.
    done = lax.while_loop(
        lambda so_far: lax.pmax(as_int(is_running(so_far)), axes) > 0,
        partial(repeat, rounds, one_round),
        _SoFar(chain, window, ZERO, gains, degrees, ZERO),
    )
    return now(done), done.gains, done.rounds
