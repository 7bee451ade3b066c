"""The host's side of the network sampler: a model on the device, and chains that advance call by call."""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from bergm_jax.graph.base import StoredGraph
from bergm_jax.graph.storage import Storage, choose_storage, pack
from bergm_jax.graph.straight import straightened
from bergm_jax.model.block import Block
from bergm_jax.model.energy import energy_of, spare_columns
from bergm_jax.model.model import Model, Ties
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.runtime.job import Job
from bergm_jax.runtime.limits import require_memory
from bergm_jax.sampler import placement
from bergm_jax.sampler.kernel import Kernel, Loop, Trajectory
from bergm_jax.sampler.layout import Layout
from bergm_jax.sampler.prefetch import LEAST_NODES_TO_PREFETCH
from bergm_jax.sampler.rendezvous import has_company
from bergm_jax.sampler.schedule import CHUNK
from bergm_jax.sampler.seeds import Stream
from bergm_jax.sampler.tables import moves_of
from bergm_jax.sampler.window import lanes_of
from bergm_jax.terms.lookups import choose_tabling

STEPS_PER_CALL = 1 << 20  # of one chain in one call, which bounds the wait for a checkpoint
_FEW_DYADS, _FEW_DRAWS = 20_000, 64
_MOST_GUARDED_GROWTH = 5  # times the first room, past which there is no further growth


class Order(NamedTuple):
    """One chain's part of a call."""

    key: UInt32[Array, " 2"]
    eta: Float[Array, " stat"]
    cells: Int[Array, " cell"]
    draws: Int[Array, ""]
    steps: Int[Array, ""]


def run_order(loop: Loop, kernel: Kernel, order: Order) -> Trajectory:
    return kernel.run(loop, loop.most_draws, order.key, order.eta, order.cells, order.draws, order.steps)


def _storage(model: Block, eta: Float[np.ndarray, " stat"]) -> Storage:
    """By the observed ties, or by those that the coefficients lead one to expect from an emptier start."""
    classes, network = model.classes, model.network
    chances = np.exp(-np.logaddexp(0, -classes.design @ eta[: classes.design.shape[2]]))
    # Other terms may hold the ties far below that, and bit rows for many nodes take much memory.
    is_uncertain = model.is_constrained or (
        bool(model.terms) and network.n_nodes > (1000 if model.reference else 5000)
    )
    expected = 0 if is_uncertain else int((classes.n_free * chances).sum())
    return choose_storage(
        network.n_nodes, max(len(model.ties), expected), network.directed, bool(model.reference)
    )


class SamplerOptions(TypedDict, total=False):
    chain_method: str | None
    proposal: str
    conditional: bool
    is_guarded: bool


class Sampler:
    """A model's moves and tables on the device.

    A guarded sampler serves a fit, where a chain that heads for the complete network has shown all
    that it can: it stops at many times the observed ties or degrees, and reports that it escaped.
    """

    group_shape: tuple[int, ...] = ()  # an axis of groups, if there are several

    def __init__(
        self,
        model: Block,
        eta: Float[np.ndarray, " stat"],
        job: Job,
        *,
        chain_method: str | None = None,
        proposal: str = "auto",
        conditional: bool = False,
        is_guarded: bool = True,
        storage: Storage | None = None,
    ) -> None:
        network = model.network
        self.model: Model = model
        self.job, self.conditional, self.is_batched = job, conditional, has_company()
        self._is_guarded, self._storage = is_guarded, storage or _storage(model, eta)
        self.most_ties = 2**31 - 1
        if is_guarded and model.n_free > _FEW_DYADS:
            self.most_ties = 8 * (len(model.ties) + len(model.free_missing) // 8 + network.n_nodes)
        self._energy, self.moves = (
            energy_of(model, self.most_ties),
            moves_of(model, eta, proposal, conditional, chain_method == "vectorized"),
        )
        self.lay_out(self._packed(model.ties), chain_method or "parallel")

    def lay_out(self, graph: StoredGraph, chain_method: str) -> None:
        """From the observed network, packed."""
        self.chain_method, swaps = chain_method, self.moves.swaps
        self.loop = Loop(prefetches=self.model.network.n_nodes >= LEAST_NODES_TO_PREFETCH)
        if chain_method == "vectorized":
            graph = straightened(graph)
            self.loop = Loop(lanes_of(graph, self.moves.kinds), has_swaps=bool(swaps and swaps.per_chunk))
        self.layouts = [Layout(self.model.blocks[0], graph, swaps is not None)]
        self._kernels: dict[tuple[int, bool], Kernel] = {}

    def _packed(self, ties: Ties) -> StoredGraph:
        return pack(ties, self.model.network.n_nodes, self.model.network.directed, self._storage)

    @property
    def can_grow(self) -> bool:
        return self.layouts[-1].can_grow

    @property
    def chain_bytes(self) -> int:
        """Under vmap each chain has its own table of log odds too."""
        return self.layouts[-1].cells.nbytes + 4 * len(self._energy.design) * bool(self.loop.lanes)

    def with_room_for(self, ties: Ties) -> "Sampler":
        """Another sampler, for networks with these ties, which include the observed.

        It runs on the CPU, since a few long rows would slow all of an accelerator's.
        """
        twin, own = copy.copy(self), self.layouts[0]
        roomy = replace(own, graph=self._packed(ties))
        twin.lay_out(roomy.graph.holding(roomy.adopt(np.asarray(own.graph.cells), own.graph)), "parallel")
        return twin

    def proposals(self, steps: int) -> int:
        """Those of so many steps: a toggle for each, and the swaps between them."""
        return steps if self.moves.swaps is None else steps + steps * int(self.moves.swaps.per_chunk) // CHUNK

    @property
    def sweep(self) -> int:
        """About the proposals that it takes to try every tie, or every missing dyad, once."""
        model = self.model
        return (
            max(len(model.free_missing), 4) if self.conditional else len(model.ties) + model.network.n_nodes
        )

    @property
    def groups(self) -> Sequence["Sampler"]:
        """The samplers of the parts that have coefficients of their own."""
        return [self]

    @property
    def sweeps(self) -> Int[np.ndarray, "*group"]:
        return np.reshape([each.sweep for each in self.groups], self.group_shape)

    def to_device(self, etas: Float[np.ndarray, "... stat"]) -> Float[np.ndarray, "... column"]:
        spare = np.zeros((*etas.shape[:-1], spare_columns(self.model)))
        return np.concatenate([spare, etas], axis=-1, dtype=np.float32)

    def from_device(self, gains: Float[Any, "... column"]) -> Float[np.ndarray, "... stat"]:
        return np.asarray(gains)[..., spare_columns(self.model) :]

    @property
    def growths(self) -> int:
        return len(self.layouts) - 1

    def loop_for(self, count: int) -> Loop:
        """Of so many chains, each of which runs all blocks at once."""
        return self.loop.among(count * len(self.model.blocks))

    def width(self, on_cpu: int, most: int = placement.FIT_WIDTH) -> int:
        return placement.default_width(on_cpu, self.loop.lanes * len(self.model.blocks), most)

    def chains(self, stream: Stream, count: int) -> "Chains":
        return Chains(self, stream, count)

    def host_kernel(self, moving_as: "Sampler | None" = None) -> Kernel:
        layout = self.layouts[-1].graph
        mover = moving_as or self
        tabling = None if self.conditional or self.loop.lanes else choose_tabling(self.model.terms, layout)
        return Kernel(layout.holding(np.zeros(1, np.int32)), self._energy, mover.moves, tabling)

    def kernel(self, moving_as: "Sampler | None" = None) -> Kernel:
        """On the device. With another sampler of the model, it has that one's moves on this one's layout."""
        if (key := (self.growths, (moving_as or self).conditional)) not in self._kernels:
            self._kernels = {
                each: kernel for each, kernel in self._kernels.items() if each[0] == self.growths
            }
            self._kernels[key] = placement.place(self.host_kernel(moving_as), self.chain_method)
        return self._kernels[key]

    def grow(self) -> bool:
        """Enlarge the room of neighbour blocks. False if the guard says that there is enough."""
        layout = self.layouts[-1]
        if self._is_guarded and len(layout.cells) > _MOST_GUARDED_GROWTH * len(self.layouts[0].cells):
            return False
        remedy = "These coefficients fill the network with ties; lower them."
        require_memory(100.0 * layout.cells.nbytes, "A simulated network that keeps growing", remedy)
        self.layouts.append(layout.grown())
        return True

    def adopt(self, cells: Int[np.ndarray, "chain old"], growths: int) -> Int[np.ndarray, "chain cell"]:
        """Cells of an earlier layout in the present one."""
        if growths == self.growths:
            return cells
        return np.stack([self.layouts[-1].adopt(row, self.layouts[growths].graph) for row in cells])

    def has_room(self, ties: Ties) -> bool:
        return self.layouts[-1].fits(self._packed(ties))

    def cells_of(self, ties: Ties) -> Int[np.ndarray, " cell"] | None:
        """A network in the present layout, or None if the guard leaves no room for it."""
        if ties is self.model.ties:
            return self.layouts[-1].cells
        graph = self._packed(ties)
        while not self.layouts[-1].fits(graph):
            if not self.grow():
                return None
        return self.layouts[-1].completed(self.layouts[-1].adopt(np.asarray(graph.cells), graph), ties)


def _calls(
    draws: int, steps: Int[np.ndarray, "chain *group"], most_draws: int
) -> Iterator[tuple[int, np.ndarray, bool]]:
    """Each call's draws and steps, and whether its draws count or are only on the way to one."""
    longest = int(steps.max())
    if longest > STEPS_PER_CALL:
        parts = -(-longest // STEPS_PER_CALL)
        for _, part in itertools.product(range(draws), range(parts)):
            yield 1, (steps + part) // parts, part == parts - 1
        return
    most = min(most_draws, STEPS_PER_CALL // max(longest, 1))
    for first in range(0, draws, most):
        yield min(most, draws - first), steps, True


class Chains:
    """Persistent chains, which start at the observed network. `stats` are their columns less its own.

    Each of the sampler's groups has its own coefficients, steps, `stats` and `escaped`.
    """

    def __init__(self, sampler: Sampler, stream: Stream, count: int) -> None:
        size = sampler.layouts[-1].cells.nbytes
        require_memory(4.0 * count * size, f"Running {count:,} chains", "Use fewer chains.")
        self.sampler, self._stream, self.n_calls = sampler, stream, 0
        observed = sampler.layouts[0].cells
        self._cells, self._growths = np.broadcast_to(observed, (count, len(observed))), 0
        self.escaped: Bool[np.ndarray, "chain *group"] = np.zeros((count, *sampler.group_shape), bool)
        self.stats = np.tile(sampler.model.gap, (*self.escaped.shape, 1))
        self.room = [0.95 * each.most_ties - len(each.model.ties) for each in sampler.groups]
        self.steps = self.rounds = 0  # proposals and sequential steps, over all chains

    def __len__(self) -> int:
        return len(self.stats)

    @property
    def cells(self) -> Int[np.ndarray, "chain cell"]:
        self.cells = self.sampler.adopt(np.asarray(self._cells), self._growths)
        return self._cells

    @cells.setter
    def cells(self, cells: Int[np.ndarray, "chain cell"]) -> None:
        self._cells, self._growths = cells, self.sampler.growths

    def snapshot(self) -> Arrays:
        counts = np.array([self._growths, self.sampler.growths, self.n_calls])
        return {"cells": self._cells, "stats": self.stats, "escaped": self.escaped, "counts": counts}

    def restore(self, state: Arrays) -> None:
        self._cells, self.stats, self.escaped = state["cells"], state["stats"], state["escaped"]
        self._growths, growths, self.n_calls = state["counts"].tolist()
        while self.sampler.growths < growths and self.sampler.grow():
            pass

    def fork(self, stream: Stream, count: int) -> "Chains":
        """Other chains that start where these are, taking them in turn."""
        child = Chains(self.sampler, stream, count)
        parents = np.arange(count) % len(self)
        child.cells, child.stats, child.escaped = (
            self.cells[parents],
            self.stats[parents],
            self.escaped[parents],
        )
        return child

    def restart(self, which: Bool[np.ndarray, "chain *group"], ties: Ties | None = None) -> None:
        """Put some chains at the observed network, or at another one if there is room for it."""
        model = self.sampler.model
        cells = self.sampler.cells_of(model.ties if ties is None else ties)
        if cells is not None:
            lengths = [len(each.layouts[-1].cells) for each in self.sampler.groups]
            is_replaced = np.repeat(which.reshape(len(self), -1), lengths, axis=1)
            self.cells = np.where(is_replaced, cells, self.cells)
            gain = model.gap if ties is None else model.count(ties) - model.observed
            self.stats = np.where(which[..., None], gain, self.stats)
            self.escaped = self.escaped & ~which

    def ties(self, which: Sequence[int] | None = None) -> list[Ties]:
        layout = self.sampler.layouts[-1]
        cells = self.cells
        wanted = range(len(self)) if which is None else which
        return [layout.ties_in(cells[chain]).astype(np.int32) for chain in wanted]

    def recount(self) -> None:
        """Sums of 32-bit changes lose digits on a long way from the start."""
        model = self.sampler.model
        self.stats = np.array([model.count(ties) for ties in self.ties()]) - model.observed

    def with_room(self, attempt: Callable[[], Any]) -> Any:
        """The result of a call, repeated with the same random numbers until no row runs out of room."""
        while True:
            result = attempt()
            if not (result.is_full.any() and self.sampler.grow()):
                return result

    def loop_of_call(self, draws: int) -> Loop:
        """Room for draws costs one fit nothing, and a batch of many fits much memory."""
        loop = self.sampler.loop_for(len(self))
        is_short = self.sampler.is_batched and loop.lanes and draws <= _FEW_DRAWS < loop.most_draws
        return loop._replace(most_draws=_FEW_DRAWS) if is_short else loop

    def result_bytes(self, loop: Loop) -> int:
        return (
            4
            * self.escaped.size
            * loop.most_draws
            * (spare_columns(self.sampler.model) + self.stats.shape[-1])
        )

    def keys(self, ahead: int = 0) -> UInt32[np.ndarray, "chain 2"]:
        """Of the next call, or of one so many later."""
        return self._stream.words(len(self), self.n_calls + ahead)

    def tally(self, steps: Int[np.ndarray, "..."], rounds: Int[np.ndarray, "..."]) -> None:
        self.steps += (total := int(steps.sum()))
        self.rounds += int(rounds.sum())
        self.sampler.job.proposed(self.sampler.proposals(total))

    def _call(self, etas: np.ndarray, draws: int, steps: np.ndarray) -> Trajectory:
        sampler = self.sampler
        keys, loop = self.keys(), self.loop_of_call(draws)
        self.n_calls += 1

        def attempt() -> Trajectory:
            orders: Any = (
                keys,
                sampler.to_device(etas),
                self._cells if self._growths == sampler.growths else self.cells,  # they may be on a device
                np.full(len(self), draws, np.int32),
                steps,
            )
            return placement.run_chains(
                run_order,
                (loop,),
                sampler.chain_method,
                sampler.kernel(),
                Order(*orders),
                draws * int(steps.reshape(len(self), -1).sum(axis=1).max()),
                self.result_bytes(loop),
            )

        result = self.with_room(attempt)
        self.cells = result.cells
        return result

    def advance(
        self,
        etas: Float[np.ndarray, "#chain *group stat"],
        draws: int,
        steps: int | Int[np.ndarray, "#chain *group"],
    ) -> Float[np.ndarray, "chain draw *group stat"]:
        """`stats` after each of `draws` runs of `steps` proposals. A chain that has escaped stands still."""
        etas = np.broadcast_to(etas, self.stats.shape)
        steps = np.broadcast_to(steps, self.escaped.shape).astype(int)
        kept = [self.stats[:, None][:, :0]]
        for call_draws, call_steps, counts in _calls(
            int(draws), steps, self.sampler.loop_for(len(self)).most_draws
        ):
            own_steps = call_steps * ~self.escaped
            result = self._call(etas, call_draws, own_steps.astype(np.int32))
            gains = np.moveaxis(self.sampler.from_device(result.gains)[..., :call_draws, :], -2, 1)
            path = self.stats[:, None] + np.cumsum(gains, axis=1, dtype=float)
            is_filled = path[..., self.sampler.model.ties_column].max(axis=1) >= self.room
            if (of_counts := self.sampler.model.count_columns) is not None:
                is_filled |= path[..., of_counts.runaways].max(axis=1) > 0
            self.stats = path[:, -1]
            self.escaped = self.escaped | result.is_full | is_filled
            self.tally(call_draws * own_steps, np.asarray(result.rounds))
            kept += [path] if counts else []
        return np.concatenate(kept, axis=1)
