"""The chains of many like fits as the groups of one `Chains`, so that they share the host's work."""

from collections.abc import Hashable, Sequence

import numpy as np
from jaxtyping import Bool, Int

from bergm_jax.model.model import Ties
from bergm_jax.sampler import placement
from bergm_jax.sampler.chains import Chains, Order, run_order
from bergm_jax.sampler.kernel import Trajectory


def _shapes(chains: Chains) -> placement.Shapes:
    return placement.shapes_of((chains.sampler.kernel(), chains.cells))


def likeness(chains: Chains) -> Hashable | None:
    """Equal for those that can be stacked. Rows that may grow cannot, as each fit's grow by themselves."""
    sampler = chains.sampler
    if sampler.can_grow or sampler.group_shape:
        return None
    return chains.loop_of_call(1), sampler.model.ties_column, _shapes(chains)


def sizes_of(chains: Chains) -> tuple[int, ...]:
    return placement.batch_sizes(_shapes(chains), chains.result_bytes(chains.loop_of_call(1)))


class Stack(Chains):
    """Each member makes the chains that it would alone. None is altered until `part()` hands them back."""

    def __init__(self, members: Sequence[Chains], size: int) -> None:
        self._members, self._size, self.sampler = members, size, members[0].sampler
        self.stats = np.stack([each.stats for each in members], axis=1)
        self.escaped = np.stack([each.escaped for each in members], axis=1)
        self.room = [each.room[0] for each in members]
        self._kernels = placement.stacked([each.sampler.kernel() for each in members], size)
        self._cells = placement.stacked([each.cells for each in members], size)
        self.n_calls = 0
        self._steps, self._rounds = np.zeros((2, len(members)), int)

    def restart(self, which: Bool[np.ndarray, "chain member"], ties: Ties | None = None) -> None:
        self._cells, self.stats = np.array(self._cells), self.stats.copy()
        for number in np.flatnonzero(which.any(axis=0)).tolist():
            sampler, chains = self._members[number].sampler, which[:, number]
            self._cells[number, chains] = sampler.layouts[-1].cells
            self.stats[chains, number] = sampler.model.gap
        self.escaped = self.escaped & ~which

    def _call(self, etas: np.ndarray, draws: int, steps: np.ndarray) -> Trajectory:
        count = len(self._members)
        own = np.arange(self._size) % count  # the padding repeats some
        orders = Order._make(
            (
                np.array([each.keys(self.n_calls) for each in self._members])[own],
                self.sampler.to_device(etas).swapaxes(0, 1)[own],
                self._cells,
                np.full((self._size, len(self)), draws, np.int32),
                steps.T[own],
            )
        )
        self.n_calls += 1
        static = (self.loop_of_call(draws),)
        self._cells, gains, *rest = placement.run_networks(run_order, static, self._kernels, orders)
        gains, is_full, rounds = (
            np.asarray(each)[:count].swapaxes(0, 1) for each in (gains[:, :, :draws], *rest)
        )
        return Trajectory._make((self._cells, gains, is_full, rounds))

    def tally(self, steps: Int[np.ndarray, "chain member"], rounds: Int[np.ndarray, "chain member"]) -> None:
        self._steps += steps.sum(axis=0)
        self._rounds += rounds.sum(axis=0)

    def part(self) -> None:
        cells = np.asarray(self._cells)
        for k, member in enumerate(self._members):
            member.cells, member.stats, member.escaped = cells[k], self.stats[:, k], self.escaped[:, k]
            member.n_calls += self.n_calls
            member.tally(self._steps[k], self._rounds[k])
