"""A product of independent ERGMs as one model. Its blocks have the same columns, so their statistics add.

Its `network` holds the blocks side by side. Nothing in it is quadratic in their number.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from bergm_jax.model.classes import Classes
from bergm_jax.model.family import Family, side_by_side, with_joined_ties
from bergm_jax.model.model import Model, Ties, digest
from bergm_jax.network.network import Network
from bergm_jax.network.sets import Networks, NetworkSet

_MOST_NODES_TO_REMEMBER = 5  # so small a block comes back to the same ties again and again


@dataclass(frozen=True)
class JointClasses(Classes):
    """The blocks' tables end to end, as one row. Its last cell is that of all pairs across blocks."""

    parts: tuple[Classes, ...]
    block_of: Int[np.ndarray, " n"]

    @classmethod
    def of(cls, parts: Sequence[Classes]) -> "JointClasses":
        free, can_join = (
            np.concatenate([*(getattr(part, name).ravel() for part in parts), [False]])[None]
            for name in ("free", "can_join")
        )
        of_node = np.concatenate([part.of_node for part in parts])
        first = parts[0]
        block_of = np.repeat(np.arange(len(parts)), [len(part.of_node) for part in parts])
        return cls(of_node, free, can_join, first.directed, first.terms, first.width, tuple(parts), block_of)

    @functools.cached_property
    def _counts(self) -> Int[np.ndarray, " block"]:
        return np.array([len(part.free) for part in self.parts])

    @functools.cached_property
    def design(self) -> Float[np.ndarray, "1 cell q"]:
        tables = [part.design.reshape(-1, self.width) for part in self.parts]
        return np.concatenate([*tables, np.zeros((1, self.width))])[None]

    @functools.cached_property
    def n_free(self) -> Float[np.ndarray, "1 cell"]:
        return np.concatenate([*(part.n_free.ravel() for part in self.parts), [0]])[None]

    def pairs(self, dyads: Ties) -> tuple[np.ndarray, np.ndarray]:
        tails, heads = self.of_node[dyads].T
        block, other = self.block_of[dyads].T
        counts = self._counts
        cells = (np.cumsum(counts**2) - counts**2)[block] + tails * counts[block] + heads
        return 0 * cells, np.where(block == other, cells, self.free.size - 1)

    def tally(self, dyads: Ties) -> Float[np.ndarray, "1 cell"]:
        ways = (dyads, dyads[:, ::-1])[: 2 - self.directed]
        return np.mean([np.bincount(self.pairs(way)[1], minlength=self.free.size) for way in ways], axis=0)[
            None
        ]

    def dyads(self, wanted: Bool[np.ndarray, "1 cell"]) -> Ties:
        tables = np.split(wanted[0], np.cumsum(self._counts**2))
        starts = np.searchsorted(self.block_of, range(len(self.parts)))
        rows = zip(self.parts, tables, starts, strict=False)
        return np.concatenate(
            [part.dyads(table.reshape(part.free.shape)) + start for part, table, start in rows]
        )


@dataclass(frozen=True, eq=False)
class JointModel(Model):
    parts: tuple[Model, ...]
    family: Family
    given_those: Callable[[int, Sequence[Network]], Model]  # a block, were these the networks of the set
    _seen: dict[tuple[int, bytes], np.ndarray] = field(default_factory=dict)

    @functools.cached_property
    def starts(self) -> Int[np.ndarray, " block+1"]:  # type: ignore[override]
        return np.cumsum([0, *(part.network.n_nodes for part in self.parts)])

    def _grouped(self, dyads: Ties) -> Iterator[tuple[Int[np.ndarray, " own"], Ties]]:
        """For each block, the places of its dyads among these, and those dyads in its own positions."""
        dyads = np.asarray(dyads).reshape(-1, 2)
        block = np.searchsorted(self.starts, dyads[:, 0], side="right") - 1
        ends = np.cumsum(np.bincount(block, minlength=len(self.parts)))
        for start, places in zip(
            self.starts, np.split(np.argsort(block, kind="stable"), ends[:-1]), strict=False
        ):
            yield places, (dyads[places] - start).astype(np.int32)

    def split(self, dyads: Ties) -> list[Ties]:
        return [own for _, own in self._grouped(dyads)]

    @functools.cached_property
    def blocks(self) -> tuple[Model, ...]:  # type: ignore[override]
        """`parts`, unless `dataclasses.replace` has changed the ties, or filled the missing ones."""
        blocks = []
        for part, ties in zip(self.parts, self.split(self.ties), strict=True):
            if part.network.n_missing and not self.network.n_missing:
                part = replace(part, network=part.network.with_ties(ties))
            blocks.append(part if np.array_equal(ties, part.ties) else replace(part, ties=ties))
        return tuple(blocks)

    @property
    def data(self) -> NetworkSet:
        return self.family.data

    def data_with(self, ties: Ties) -> NetworkSet:
        return with_joined_ties(self.data, self.family.first, ties)

    def hiding(self, dyads: Ties) -> "JointModel":
        """Each block is still given the whole of the one before."""
        parts = tuple(block.hiding(own) for block, own in zip(self.blocks, self.split(dyads), strict=True))
        network = side_by_side([part.network for part in parts])
        ties = self.joined([part.ties for part in parts])
        return replace(self, network=network, ties=ties, parts=parts)

    @property
    def first_block(self) -> int:
        return self.family.first

    @property
    def is_sequential(self) -> bool:
        """Whether each block is given the one before, so that new data are drawn block by block."""
        return not isinstance(self.data, Networks)

    @property
    def covariates(self) -> dict[str, np.ndarray]:
        """Those that all blocks share by their names, and the others as `position/name`."""
        used = [part.covariates for part in self.parts]
        arrays = dict[str, np.ndarray]()
        for name in dict.fromkeys(name for each in used for name in each):
            own = {
                f"{self.family.first + k}/{name}": each[name] for k, each in enumerate(used) if name in each
            }
            first = next(iter(own.values()))
            is_shared = len(own) == len(used) and all(np.array_equal(each, first) for each in own.values())
            arrays |= {name: first} if is_shared else own
        return arrays

    @functools.cached_property
    def stated_bounds(self) -> Int[np.ndarray, "side n 2"] | None:
        bounds = [part.stated_bounds for part in self.parts if part.stated_bounds is not None]
        return np.concatenate(bounds, axis=1) if bounds else None

    @property
    def log_n_networks(self) -> float | None:
        counts = [count for block in self.blocks if (count := block.log_n_networks) is not None]
        return sum(counts) if len(counts) == len(self.blocks) else None

    def changes(self, dyads: Ties, ties: Ties | None = None) -> Float[np.ndarray, "dyad stat"]:
        rows = np.zeros((len(dyads), len(self.barrier)))
        states = self.split(self.ties if ties is None else ties)
        for part, (places, own), state in zip(self.parts, self._grouped(dyads), states, strict=True):
            if len(own):
                rows[places] = part.changes(own, state)
        return rows

    def count(self, ties: Ties) -> Float[np.ndarray, " stat"]:
        return np.sum(
            [part.count(own) for part, own in zip(self.parts, self.split(ties), strict=True)], axis=0
        )

    def block_statistics(self, ties: Ties) -> Float[np.ndarray, "block name"]:
        rows = []
        for number, (part, own) in enumerate(zip(self.parts, self.split(ties), strict=True)):
            if part.network.n_nodes > _MOST_NODES_TO_REMEMBER:
                rows.append(part.statistics(own))
                continue
            if (key := (number, np.sort(part.keys(own)).tobytes())) not in self._seen:
                self._seen[key] = part.statistics(own)
            rows.append(self._seen[key])
        return np.array(rows)

    def statistics(self, ties: Ties) -> Float[np.ndarray, " name"]:
        return self.block_statistics(ties).sum(axis=0)

    @functools.cached_property
    def space_digest(self) -> str:
        own = [block.space_digest for block in self.blocks]
        return own[0] if len(own) == 1 else digest(own)
