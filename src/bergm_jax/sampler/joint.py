"""The sampler of a set: each block has its own storage, tables and moves, and one call advances all."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from bergm_jax.graph.ops import ZERO, Index, as_int, at, padded_size, put, repeat, window
from bergm_jax.model.block import Block
from bergm_jax.model.model import Model, Ties
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.chains import Sampler, SamplerOptions
from bergm_jax.sampler.generator import threefry
from bergm_jax.sampler.kernel import Kernel, Loop, Trajectory, run

_PASSES_PER_SWEEP = 4  # of a node's moves over the ties, which mix about as well as one visit to every dyad


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Group:
    """Blocks whose kernels have one shape, and so share a program."""

    kernels: Kernel
    blocks: Int[Array | np.ndarray, " member"]
    starts: Int[Array | np.ndarray, " member"]  # of their cells
    shares: Float[Array | np.ndarray, " member"]  # of the proposals
    length: int = field(metadata={"static": True})  # of each one's cells

    def orders(self, eta: Array, steps: Index) -> tuple[Float[Array, "member stat"], Int[Array, " member"]]:
        """Each member's coefficients and proposals."""
        if eta.ndim == 2:
            return eta[self.blocks], jnp.asarray(steps)[self.blocks]
        own_steps = as_int(jnp.ceil(self.shares * as_int(steps).astype(jnp.float32)))
        return jnp.broadcast_to(eta, (len(self.blocks), len(eta))), own_steps


def _in_turn(
    loop: Loop, key: Array, group: _Group, eta: Array, so_far: Trajectory, draws: Index, steps: Index
) -> Trajectory:
    members = (group.kernels, group.starts, group.blocks * (eta.ndim == 2), *group.orders(eta, steps))

    def add(member: Index, so_far: Trajectory) -> Trajectory:
        kernel, start, slot, own_eta, own_steps = jax.tree.map(lambda leaf: at(leaf, member), members)
        own_key, cells = (
            jnp.stack(threefry((key[0], key[1]), start, 5)),
            window(so_far.cells, start, group.length),
        )
        own = run(loop, so_far.gains.shape[1], own_key, kernel, own_eta, cells, draws, own_steps)
        return Trajectory(
            lax.dynamic_update_slice_in_dim(so_far.cells, own.cells, start, 0),
            put(so_far.gains, slot, at(so_far.gains, slot) + own.gains),
            put(so_far.is_full, slot, at(so_far.is_full, slot) | own.is_full),
            so_far.rounds + own.rounds,
        )

    return repeat(len(group.starts), add, so_far)


def _at_once(
    loop: Loop, key: Array, group: _Group, eta: Array, so_far: Trajectory, draws: Index, steps: Index
) -> Trajectory:
    places = group.starts[:, None] + np.arange(group.length, dtype=np.int32)
    slots = group.blocks * (eta.ndim == 2)

    def one_block(
        draw: Index, kernel: Kernel, start: Index, cells: Array, eta: Array, steps: Array
    ) -> Trajectory:
        own_key = threefry(threefry((key[0], key[1]), start, 5), draw, 6)
        return run(loop, 1, jnp.stack(own_key), kernel, eta, cells, 1, steps)

    def add(draw: Index, so_far: Trajectory) -> Trajectory:
        own = jax.vmap(partial(one_block, draw))(
            group.kernels, jnp.asarray(group.starts), so_far.cells, *group.orders(eta, steps)
        )
        gains = so_far.gains.at[slots, draw].add(own.gains[:, 0])
        is_full = so_far.is_full.at[slots].max(own.is_full)
        return Trajectory(own.cells, gains, is_full, so_far.rounds + own.rounds.max())

    done = repeat(loop.shared(draws), add, so_far._replace(cells=so_far.cells[places]))
    return done._replace(cells=so_far.cells.at[places].set(done.cells))


class JointKernel(NamedTuple):
    groups: tuple[_Group, ...]

    def run(
        self,
        loop: Loop,
        capacity: int,
        key: UInt32[Array, " 2"],
        eta: Float[Array, "*block stat"],
        cells: Int[Array, " cell"],
        draws: Index,
        steps: Index,
    ) -> Trajectory:
        """As `Kernel.run`. The blocks share the proposals between two draws, and their gains are added.

        If `eta` and `steps` have a row for each block, then so have the gains and `is_full`.
        """
        slots = len(eta) if eta.ndim == 2 else 1
        gains = jnp.zeros((slots, capacity, eta.shape[-1]), jnp.float32)
        so_far = Trajectory(cells, gains, jnp.zeros(slots, bool), ZERO)
        for group in self.groups:
            so_far = (_at_once if loop.lanes else _in_turn)(loop, key, group, eta, so_far, draws, steps)
        return so_far if eta.ndim == 2 else so_far._replace(gains=so_far.gains[0], is_full=so_far.is_full[0])


def _with_lengths(kernel: Kernel, n_rows: int, n_dyads: int) -> Kernel:
    """One network pads its tables to share a program with any other. A set's need only suit each other."""

    def resized(table: Array, length: int) -> Array:
        return np.resize(table[:length], (length, *table.shape[1:]))  # type: ignore[return-value]

    energy, moves = kernel.energy, kernel.moves
    return kernel._replace(
        energy=replace(
            energy, design=resized(energy.design, n_rows), is_free=resized(energy.is_free, n_rows)
        ),
        moves=moves if moves.dyads is None else replace(moves, dyads=resized(moves.dyads, n_dyads)),
    )


def _stacked(kernels: Sequence[Kernel], lengths: Sequence[int], weights: np.ndarray) -> JointKernel:
    starts = np.cumsum([0, *lengths], dtype=np.int32)
    alike = dict[tuple, list[int]]()
    for block in np.flatnonzero(weights).tolist():
        leaves, structure = jax.tree.flatten(_with_lengths(kernels[block], 1, 1))
        shapes = tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)
        alike.setdefault((lengths[block], structure, shapes), []).append(block)
    groups = []
    for (length, *_), blocks in alike.items():
        n_rows = padded_size(max(int(kernels[block].energy.rows.max()) + 1 for block in blocks))
        n_dyads = padded_size(max(int(kernels[block].moves.n_dyads) for block in blocks))
        members = (_with_lengths(kernels[block], n_rows, n_dyads) for block in blocks)
        shares = (weights[blocks] / weights.sum()).astype(np.float32)
        places = np.array(blocks, np.int32)
        groups.append(
            _Group(
                jax.tree.map(lambda *each: np.stack(each), *members), places, starts[blocks], shares, length
            )
        )
    return JointKernel(tuple(groups))


class _Layout:
    """The blocks' cells, end to end."""

    def __init__(self, model: Model, parts: Sequence[Sampler]) -> None:
        self._model, self.growths = model, [part.growths for part in parts]
        self.blocks = [part.layouts[-1] for part in parts]
        self.cells = np.concatenate([block.cells for block in self.blocks])

    def split(self, cells: Int[np.ndarray, "... cell"]) -> list[np.ndarray]:
        return np.split(cells, np.cumsum([len(block.cells) for block in self.blocks])[:-1], axis=-1)

    def ties_in(self, cells: Int[np.ndarray, " cell"]) -> Ties:
        pairs = zip(self.blocks, self.split(cells), strict=True)
        return self._model.joined([block.ties_in(own) for block, own in pairs])


class JointSampler(Sampler):
    layouts: list[_Layout]  # type: ignore[assignment]

    def __init__(
        self, model: Model, eta: Float[np.ndarray, "*block stat"], job: Job, **options: Unpack[SamplerOptions]
    ) -> None:
        """Given a row of coefficients for each block, each is a group."""
        pairs = zip(model.blocks, np.broadcast_to(eta, (len(model.blocks), eta.shape[-1])), strict=True)
        self.model, self.job, self.group_shape = model, job, eta.shape[:-1]
        self.join([Sampler(block, own, job, **options) for block, own in pairs])

    def join(self, parts: list[Sampler]) -> None:
        self.parts, self.is_batched = parts, parts[0].is_batched
        largest = max(self.parts, key=lambda part: part.model.network.n_nodes)
        self.chain_method, self.moves, self.conditional = (
            largest.chain_method,
            largest.moves,
            largest.conditional,
        )
        self.loop = largest.loop._replace(has_swaps=any(part.loop.has_swaps for part in self.parts))
        self.most_ties = min(sum(part.most_ties for part in self.parts), 2**31 - 1)
        self.layouts, self._kernels = [_Layout(self.model, self.parts)], {}

    @property
    def can_grow(self) -> bool:
        return any(part.can_grow for part in self.parts)

    @property
    def chain_bytes(self) -> int:
        return sum(part.chain_bytes for part in self.parts)

    def with_room_for(self, ties: Ties) -> "JointSampler":
        twin, pairs = copy.copy(self), zip(self.parts, self.model.split(ties), strict=True)
        twin.join([part.with_room_for(own) for part, own in pairs])
        return twin

    @property
    def groups(self) -> Sequence[Sampler]:
        return self.parts if self.group_shape else [self]

    def host_kernel(self, moving_as: Sampler | None = None) -> JointKernel:  # type: ignore[override]
        movers = moving_as.parts if isinstance(moving_as, JointSampler) else self.parts
        kernels = [part.host_kernel(mover) for part, mover in zip(self.parts, movers, strict=True)]
        weights = []
        for mover, kernel in zip(movers, kernels, strict=True):
            n_free = len(mover.model.free_missing) if mover.conditional else mover.model.n_free
            weights.append(
                n_free if kernel.moves.dyads is not None else min(n_free, _PASSES_PER_SWEEP * mover.sweep)
            )
        return _stacked(
            kernels, [len(block.cells) for block in self.layouts[-1].blocks], np.array(weights, float)
        )

    def grow(self) -> bool:
        grown = [part.grow() for part in self.parts if part.can_grow]
        if any(grown):
            self.layouts.append(_Layout(self.model, self.parts))
        return any(grown)

    def adopt(self, cells: Int[np.ndarray, "chain old"], growths: int) -> Int[np.ndarray, "chain cell"]:
        if growths == self.growths:
            return cells
        old = self.layouts[growths]
        rows = zip(self.parts, old.split(cells), old.growths, strict=True)
        return np.hstack([part.adopt(own, count) for part, own, count in rows])

    def cells_of(self, ties: Ties) -> Int[np.ndarray, " cell"] | None:
        if ties is self.model.ties:
            return self.adopt(self.layouts[0].cells[None], 0)[0]
        pairs = list(zip(self.parts, self.model.split(ties), strict=True))
        while not all(part.has_room(own) for part, own in pairs):
            if not self.grow():
                return None
        return np.concatenate([np.asarray(part.cells_of(own)) for part, own in pairs])


def sampler_of(
    model: Model, eta: Float[np.ndarray, "*block stat"], job: Job, **options: Unpack[SamplerOptions]
) -> Sampler:
    """A lone block is spared the loop over blocks."""
    return (
        Sampler(model, eta, job, **options)
        if isinstance(model, Block)
        else JointSampler(model, eta, job, **options)
    )
