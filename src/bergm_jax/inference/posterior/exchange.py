"""The exchange algorithm (Murray, Ghahramani and MacKay 2006), as `init` and a pure `step`.

With a bridge, the auxiliary network is led back from the proposed parameters to the present ones, and
its statistics are averaged on the way. That takes most of the noise out of the acceptance ratio.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from bergm_jax.graph.ops import Index, as_int, at, repeat
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import Prior
from bergm_jax.sampler.generator import Key, below, log_uniform, threefry, word
from bergm_jax.sampler.kernel import Form, Kernel, run
from bergm_jax.sampler.moves import Moves

BRIDGE_LEVELS = 6
BLOCK_ITERATIONS = 128
_TAIL_FREEDOM = 8


class Target(NamedTuple):
    kernel: Kernel
    imputing: Moves | None  # the moves of the missing dyads
    natural: NaturalMap
    prior: Prior


class Lengths(NamedTuple):
    """In toggle proposals."""

    auxiliary: Int[Array, ""]
    bridge_level: Int[Array, ""]  # 0 for no bridge
    imputation: Int[Array, ""]


class ExchangeState(NamedTuple):
    position: Float[Array, " p"]  # in the prior's unconstrained coordinates
    log_prior: Float[Array, ""]
    eta: Float[Array, " stat"]
    cells: Int[Array, " cell"]  # the observed network, with this chain's imputation


class ExchangeInfo(NamedTuple):
    is_accepted: Bool[Array, ""]
    acceptance_rate: Float[Array, ""]
    gained_ties: Float[Array, ""]  # by the auxiliary network
    is_full: Bool[Array, ""]


def _normals(key: Key, count: int) -> Float[Array, " count"]:
    radius, angle = threefry(key, np.arange(count, dtype=np.uint32), 0)
    return jnp.sqrt(-2 * log_uniform(radius)) * jnp.cos(
        as_int(angle).astype(jnp.float32) * np.float32(np.pi / 2**31)
    )


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(axis=1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Autoregressive:
    """Reversible under a Student-t fitted to the posterior. With a memory of 0 it is independent."""

    mean: Float[Array, " p"]
    scale: Float[Array, "p p"]
    whitener: Float[Array, "p p"]
    memory: Float[Array, ""]

    def __call__(self, key: Key, position: Float[Array, " p"]) -> tuple[Array, Array]:
        """The proposed position, and the log of the Hastings ratio."""
        p, freedom = len(position), len(position) + _TAIL_FREEDOM
        noise, white = _normals(key, 2 * p + freedom), _times(self.whitener, position - self.mean)
        spread = jnp.sqrt((1 - self.memory**2) * (freedom + (white**2).sum()) / (noise[p:] ** 2).sum())
        moved = self.memory * white + spread * noise[:p]
        log_ratio = (freedom + p) / 2 * jnp.log((freedom + (moved**2).sum()) / (freedom + (white**2).sum()))
        return self.mean + _times(self.scale, moved), log_ratio


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AdaptiveDirection:
    """A step along the difference of two chains that stand still meanwhile (Caimo and Friel 2011)."""

    others: Float[Array, "chain p"]
    gamma: Float[Array, ""]
    noise_scale: Float[Array, "p p"]

    def __call__(self, key: Key, position: Float[Array, " p"]) -> tuple[Array, Array]:
        count = np.int32(len(self.others))
        first, second = below(word(key, 0, 1), count), below(word(key, 1, 1), count - 1)
        direction = at(self.others, first) - at(self.others, second + as_int(second >= first))
        step = self.gamma * direction + _times(self.noise_scale, _normals(key, len(position)))
        return position + step, jnp.zeros((), jnp.float32)


def init(position: Float[Array, " p"], cells: Int[Array, " cell"], target: Target) -> ExchangeState:
    eta = target.natural(target.prior.constrain(position))
    return ExchangeState(position, target.prior.log_density(position), eta, cells)


def step(
    key: Key, state: ExchangeState, target: Target, proposal: Any, lengths: Lengths, form: Form
) -> tuple[ExchangeState, ExchangeInfo]:
    def subkey(purpose: int, number: Index = 0) -> Array:
        return jnp.stack(threefry(key, number, purpose))

    is_full = jnp.zeros((), bool)
    if target.imputing is not None:
        kernel = target.kernel._replace(moves=target.imputing)
        imputed = run(
            form,
            1,
            subkey(0),
            kernel,
            state.eta,
            state.cells,
            1,
            lengths.imputation,
        )
        state, is_full = state._replace(cells=imputed.cells), imputed.is_full
    position, log_hastings = proposal(threefry(key, 0, 1), state.position)
    proposed = init(position, state.cells, target)
    levels = form.shared(jnp.where(lengths.bridge_level > 0, np.int32(BRIDGE_LEVELS + 1), np.int32(1)))

    def visit(level: Any, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        cells, gained, total, is_full = carry
        eta = proposed.eta + level.astype(jnp.float32) / jnp.float32(levels) * (state.eta - proposed.eta)
        steps = jnp.where(level == 0, lengths.auxiliary, lengths.bridge_level)
        result = run(form, 1, subkey(2, level), target.kernel, eta, cells, 1, steps)
        gained += result.gains[0]
        return result.cells, gained, total + gained, is_full | result.is_full

    nothing = jnp.zeros_like(state.eta)
    _, _, total, is_full = repeat(levels, visit, (state.cells, nothing, nothing, is_full))
    gains = total / jnp.float32(levels)
    log_ratio = (
        ((state.eta - proposed.eta) * gains).sum() + proposed.log_prior - state.log_prior + log_hastings
    )
    log_ratio = jnp.where(jnp.isnan(log_ratio) | is_full, np.float32(-np.inf), log_ratio)
    is_accepted = log_uniform(word(key, 0, 3)) < log_ratio
    chosen = (jnp.where(is_accepted, new, old) for new, old in zip(proposed[:3], state[:3], strict=True))
    gained_ties = gains[target.kernel.energy.design.shape[1] - 1]
    info = ExchangeInfo(is_accepted, jnp.exp(jnp.minimum(log_ratio, 0)), gained_ties, is_full)
    return ExchangeState(*chosen, state.cells), info  # type: ignore[call-arg]


class Order(NamedTuple):
    """One chain's part of a block."""

    key: UInt32[Array, " 2"]
    position: Float[Array, " p"]
    cells: Int[Array, " cell"]
    proposal: Any
    lengths: Lengths
    iterations: Int[Array, ""]


class Block(NamedTuple):
    cells: Int[Array, " cell"]
    trace: Float[Array, "iteration p+3"]  # the position, then the first three of `ExchangeInfo`
    is_full: Bool[Array, ""]


def run_block(form: Form, target: Target, order: Order) -> Block:
    """Up to `BLOCK_ITERATIONS` steps of one chain."""

    def iterate(
        number: Index, carry: tuple[ExchangeState, Array, Array]
    ) -> tuple[ExchangeState, Array, Array]:
        state, trace, is_full = carry
        key = threefry((order.key[0], order.key[1]), number, 0)
        state, info = step(key, state, target, order.proposal, order.lengths, form)
        row = jnp.concatenate([state.position, jnp.stack([value.astype(jnp.float32) for value in info[:3]])])
        return state, lax.dynamic_update_index_in_dim(trace, row, number, 0), is_full | info.is_full

    trace = jnp.zeros((BLOCK_ITERATIONS, len(order.position) + 3), jnp.float32)
    start = (init(order.position, order.cells, target), trace, jnp.zeros((), bool))
    state, trace, is_full = repeat(form.shared(order.iterations), iterate, start)
    return Block(state.cells, trace, is_full)
