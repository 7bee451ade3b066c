"""A formula, its offsets and its constraints, bound to data: a product of independent blocks."""

import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bergm_jax.graph.ops import padded_to
from bergm_jax.model.binding import BoundFormula
from bergm_jax.model.constraints import Constraints
from bergm_jax.model.natural import NaturalMap
from bergm_jax.model.node_effects import NodeEffects
from bergm_jax.model.taper import Taper
from bergm_jax.network.network import Network, parts_of
from bergm_jax.network.reference import Reference
from bergm_jax.network.sets import Data
from bergm_jax.network.states import multiplex_of, shifted
from bergm_jax.runtime.limits import MAX_PARAMETERS
from bergm_jax.terms.base import Curve, Term, is_within_pairs

if TYPE_CHECKING:
    from bergm_jax.model.block import Block

Ties = Int[np.ndarray, "tie column"]  # two ends; and in the state of a network of counts, the count
ROUNDING = 1e-9


class CountColumns(NamedTuple):
    """Those of the `Measure`, which is the last of a model's terms."""

    total: int
    runaways: int
    log_weight: int


@dataclass(frozen=True, eq=False)
class Model:
    """The statistics come in two orders. Users see `stat_names`. The samplers use columns: the
    tabulated statistics, the number of ties, those of `terms`, then any taper's penalty. The statistics are
    counted from the empty network.

    The blocks have the same columns, so their statistics add. `network` holds them side by side.
    """

    network: Network
    formula: BoundFormula
    constraints: Constraints
    offsets: tuple[np.ndarray | None, ...]  # for each term of the formula, its coefficients if they are fixed
    terms: tuple[Term, ...]  # those that the table does not hold
    columns: tuple[slice, ...]  # of each term of the formula
    ties_column: int
    natural: NaturalMap
    barrier: Float[np.ndarray, " stat"]  # -1 where no toggle may raise a statistic of `terms`
    ties: Ties  # the observed ones, and missing ones that an offset forces
    node_effects: NodeEffects | None = field(default=None, kw_only=True)
    taper: Taper | None = field(default=None, kw_only=True)  # of a set, that of its first block
    # The statistics that are the data, if `ties` only come near them.
    target: Float[np.ndarray, " p"] | None = field(default=None, kw_only=True)
    # If attributes were imputed, the model under each filling. A draw then ends with the number of its own.
    under_filling: "Callable[[int], Model] | None" = field(default=None, kw_only=True)

    @property
    def blocks(self) -> tuple["Block", ...]:
        """The independent factors of the likelihood. One network is one block."""
        raise NotImplementedError

    @property
    def data(self) -> Data:
        """What the user gave."""
        raise NotImplementedError

    @property
    def reference(self) -> Reference | None:
        return parts_of(self.network).reference

    @property
    def count_columns(self) -> CountColumns | None:
        end = len(self.barrier) - (self.taper is not None)
        return None if self.reference is None else CountColumns(*range(end - 3, end))

    @property
    def relations(self) -> list[str]:
        """Of a multiplex, whose `network` has a copy of the nodes for each."""
        multiplex = multiplex_of(self.blocks[0].network)
        return [] if multiplex is None else list(parts_of(multiplex).relations)

    def given(self, thetas: Float[np.ndarray, "... column"]) -> tuple["Model", Float[np.ndarray, "... p"]]:
        """The model and the parameters of draws that share a filling."""
        if self.under_filling is None:
            return self, thetas
        return self.under_filling(int(thetas[..., -1].flat[0])), thetas[..., :-1]

    def by_filling(
        self, thetas: np.ndarray
    ) -> Iterator[tuple[slice, "Model", Float[np.ndarray, "draw ... p"]]]:
        """`given`, for each stretch of draws that share one."""
        starts = (
            [0] if self.under_filling is None else np.flatnonzero(np.diff(thetas[:, -1], prepend=-1)).tolist()
        )
        for rows in map(slice, starts, [*starts[1:], len(thetas)]):
            yield rows, *self.given(thetas[rows])

    def data_with(self, ties: Ties) -> Data:
        raise NotImplementedError

    def hiding(self, dyads: Ties) -> "Model":
        """The model with these free dyads missing too."""
        raise NotImplementedError

    def block_given(self, number: int, networks: Sequence[Network]) -> "Block":
        """A block, were these the networks of the data."""
        return self.blocks[number]

    def with_node_effects(self, effects: NodeEffects | None) -> Self:
        """In place of any that it has."""
        if effects == self.node_effects:
            return self
        q, p = len(self.barrier), len(self.names)
        natural = replace(self.natural, fixed=self.natural.fixed[:q], linear=self.natural.linear[:q, :p])
        natural = natural if effects is None else effects.extended(natural, self.network)
        return replace(self, natural=natural, node_effects=effects)

    def with_taper(self, taper: Taper | None) -> Self:
        """In place of any that it has."""
        if taper is None or self.taper is not None:
            return replace(self, taper=taper or self.taper)
        fixed, linear = np.append(self.natural.fixed, -1), np.pad(self.natural.linear, ((0, 1), (0, 0)))
        natural = replace(self.natural, fixed=fixed, linear=linear)  # type: ignore[arg-type]
        return replace(self, natural=natural, barrier=np.append(self.barrier, 0), taper=taper)

    @property
    def labels(self) -> pd.Index:
        """Of the blocks. Its name says what they are."""
        return pd.Index([1], name="network")

    @functools.cached_property
    def starts(self) -> Int[np.ndarray, " block+1"]:
        """The position of each block's first node."""
        return np.array([0, self.network.n_nodes])

    def located(self, dyads: Ties) -> Iterator[tuple[Int[np.ndarray, " own"], Ties]]:
        """For each block, the places of its dyads among these, and those dyads in its own positions."""
        dyads = as_rows(dyads)
        of_tail, of_head = np.searchsorted(self.starts, dyads[:, :2].T, side="right") - 1
        within = np.flatnonzero(of_tail == of_head)
        ends = np.cumsum(np.bincount(of_tail[within], minlength=len(self.starts) - 1))
        groups = np.split(within[np.argsort(of_tail[within], kind="stable")], ends[:-1])
        for start, places in zip(self.starts, groups, strict=False):
            yield places, shifted(dyads[places], -start)

    def split(self, dyads: Ties) -> list[Ties]:
        """Each block's dyads, in its own positions."""
        return [own for _, own in self.located(dyads)]

    def joined(self, parts: Sequence[Ties]) -> Ties:
        return np.concatenate(
            [shifted(part, start) for part, start in zip(parts, self.starts, strict=False)], dtype=np.int32
        )

    @property
    def first_block(self) -> int:
        """The position in a set of the first network that is modelled."""
        return 0

    @property
    def is_sequential(self) -> bool:
        return False

    @property
    def all_names(self) -> list[str]:
        return [name for term in self.formula.terms for name in term.names]

    @property
    def is_offset(self) -> Bool[np.ndarray, " all"]:
        return np.repeat(self.formula.is_offset, [len(term.names) for term in self.formula.terms])

    @property
    def offset_coef(self) -> tuple[float, ...]:
        """Those that were given beside the formula, as opposed to within it."""
        pairs = zip(self.offsets, self.formula.stated, strict=True)
        return tuple(
            float(value) for own, stated in pairs if own is not None and stated is None for value in own
        )

    @property
    def all_offset_coef(self) -> tuple[float, ...]:
        return tuple(float(value) for own in self.offsets if own is not None for value in own)

    @property
    def all_is_decay(self) -> Bool[np.ndarray, " all"]:
        flags = ([False, True] if term.curve else [False] * len(term.names) for term in self.formula.terms)
        return np.array([flag for part in flags for flag in part])

    @property
    def names(self) -> list[str]:
        """The free parameters."""
        return [name for name, is_offset in zip(self.all_names, self.is_offset, strict=True) if not is_offset]

    @property
    def is_decay(self) -> Bool[np.ndarray, " p"]:
        return self.all_is_decay[~self.is_offset]

    @property
    def origin(self) -> Float[np.ndarray, " p"]:
        """Zero coefficients, and the decays at which the formula starts the search."""
        starts = (
            [0.0, term.curve.decay] if term.curve else [0.0] * len(term.names) for term in self.formula.terms
        )
        return np.array([start for part in starts for start in part])[~self.is_offset]

    @property
    def formula_text(self) -> str:
        return self.formula.text

    @property
    def has_term_objects(self) -> bool:
        return self.formula.has_objects

    @property
    def covariates(self) -> dict[str, np.ndarray]:
        return self.formula.context.used

    @property
    def notes(self) -> list[str]:
        notes = [*(term.note for term in self.formula.terms if term.note), *self.formula.context.notes]
        notes = list(dict.fromkeys(notes))
        offsets = zip(np.array(self.all_names)[self.is_offset], self.all_offset_coef, strict=True)
        if self.all_offset_coef:
            notes.append("Offsets: " + ", ".join(f"{name} = {value:g}" for name, value in offsets))
        if self.target is not None:
            targets = ", ".join(
                f"{name} = {value:g}" for name, value in zip(self.names, self.target, strict=True)
            )
            notes.append(
                f"The data are the target statistics {targets}. The fit's network only comes near them."
            )
        notes += [f"Reference: {self.reference}"] * (self.reference is not None)
        if self.constraints.text:
            notes.append(f"Constraints: {self.constraints.text}")
        return notes + ([self.taper.note] if self.taper else [])

    @property
    def has_curves(self) -> bool:
        return any(term.curve for term in self.formula.terms)

    @property
    def stat_names(self) -> list[str]:
        names: list[str] = []
        for term in self.formula.terms:
            curve = term.curve
            stem, mark, rest = curve.count_name.rpartition("#") if curve else ("", "", "")
            names += [f"{stem}{mark}{k + 1}{rest}" for k in range(n_listed(curve))] if curve else term.names
        return names

    @functools.cached_property
    def stated_bounds(self) -> Int[np.ndarray, "side n 2"] | None:
        """The least and most ties of each node under `bd`."""
        bounds = [block.stated_bounds for block in self.blocks if block.stated_bounds is not None]
        return np.concatenate(bounds, axis=1) if bounds else None

    @functools.cached_property
    def has_fixed_degree(self) -> Bool[np.ndarray, "side n"]:
        network = self.network
        fixes = self.constraints.fixes
        if network.modes is not None:
            return np.where(network.modes == 1, fixes("b1"), fixes("b2"))[None]
        return np.repeat([[fixes("o")], [fixes("i")]], network.n_nodes, axis=1)[: 1 + network.directed]

    @functools.cached_property
    def degree_bounds(self) -> Int[np.ndarray, "side n 2"] | None:
        """The least and most ties of each node under all constraints."""
        if not self.constraints.fixed_degrees:
            return self.stated_bounds
        others = np.array([0, self.network.n_nodes]) if self.stated_bounds is None else self.stated_bounds
        return np.where(self.has_fixed_degree[..., None], self.degrees(self.ties)[..., None], others)

    @property
    def has_degree_minima(self) -> bool:
        """Under maxima alone, single toggles join any two networks by way of the empty one."""
        return self.degree_bounds is not None and bool(self.degree_bounds[..., 0].any())

    @property
    def is_constrained(self) -> bool:
        """Whether the state of one dyad limits that of another."""
        return self.constraints.fixed_edges or self.degree_bounds is not None or bool(self.barrier.any())

    @property
    def is_dyad_independent(self) -> bool:
        return not (self.is_constrained or self.taper) and all(term.dyad_independent for term in self.terms)

    @property
    def has_independent_pairs(self) -> bool:
        """Whether a tie depends on none but those of its own pair. Such a model cannot be degenerate."""
        return all(map(is_within_pairs, self.terms))

    @functools.cached_property
    def n_free(self) -> float:
        """The dyads that may vary."""
        return sum(block.classes.n_free.sum() for block in self.blocks)

    def is_free(self, dyads: Ties) -> Bool[np.ndarray, " dyad"]:
        is_free = np.zeros(len(dyads), bool)
        for block, (places, own) in zip(self.blocks, self.located(dyads), strict=True):
            is_free[places] = block.is_free(own)
        return is_free

    @functools.cached_property
    def free_missing(self) -> Ties:
        return self.network.missing[self.is_free(self.network.missing)]

    def degrees(self, ties: Ties) -> Int[np.ndarray, "side n"]:
        ends = ties[:, :2].T if self.network.directed else [ties[:, :2].ravel()]
        return np.array([np.bincount(end, minlength=self.network.n_nodes) for end in ends])

    def changes(self, dyads: Ties) -> Float[np.ndarray, "dyad stat"]:
        """What each dyad's tie adds to the columns, given the other ties."""
        rows = np.zeros((len(dyads), len(self.barrier)))
        for block, (places, own) in zip(self.blocks, self.located(dyads), strict=True):
            if len(own):
                rows[places] = block.changes(own)
        return rows

    def count(self, ties: Ties) -> Float[np.ndarray, " stat"]:
        """The columns of a network."""
        return np.sum(
            [block.count(own) for block, own in zip(self.blocks, self.split(ties), strict=True)], axis=0
        )

    @functools.cached_property
    def observed(self) -> Float[np.ndarray, " stat"]:
        return self.count(self.ties) - self.gap

    @functools.cached_property
    def gap(self) -> Float[np.ndarray, " stat"]:
        """The columns of `ties` less those of the data."""
        if self.target is None:
            return np.zeros(len(self.natural.fixed))
        return self.natural.linear @ (self.statistics(self.ties)[~self.is_offset] - self.target)

    @functools.cached_property
    def units(self) -> Float[np.ndarray, " stat"]:
        """About the most that one tie adds to each column. Far smaller variation is rounding."""
        largest = np.abs(self.changes(self.ties[:: 1 + len(self.ties) // 2000])).max(axis=0, initial=0)
        largest[: self.ties_column + 1] = np.max(
            [np.abs(block.classes.design).max(axis=(0, 1)) for block in self.blocks], axis=0
        )
        largest = padded_to(largest, len(self.natural.fixed))
        return np.where(largest > 0, largest, 1.0)

    def reported(self, counted: Float[np.ndarray, "... stat"]) -> Float[np.ndarray, "... name"]:
        """From columns to the order of `stat_names`, in a model without curved terms."""
        parts = zip(self.formula.terms, self.columns, strict=True)
        return np.concatenate([counted[..., columns] + term.empty for term, columns in parts], axis=-1)

    def block_statistics(self, ties: Ties) -> Float[np.ndarray, "block name"]:
        return np.array(
            [block.statistics(own) for block, own in zip(self.blocks, self.split(ties), strict=True)]
        )

    def statistics(self, ties: Ties) -> Float[np.ndarray, " name"]:
        return self.block_statistics(ties).sum(axis=0)

    def keys(self, dyads: Ties) -> Int[np.ndarray, " dyad"]:
        """One number for each dyad, whichever end comes first in an undirected one."""
        ends = np.asarray(dyads if self.network.directed else np.sort(dyads[:, :2], axis=1), np.int64)
        return ends[:, 0] * self.network.n_nodes + ends[:, 1]

    def among(self, dyads: Ties, others: Ties) -> Bool[np.ndarray, " dyad"]:
        return np.isin(self.keys(dyads), self.keys(others))

    def values(self, dyads: Ties, ties: Ties | None = None) -> Int[np.ndarray, " dyad"]:
        """Their counts, in a state of counts."""
        ties = self.ties if ties is None else ties
        order, wanted = np.argsort(keys := self.keys(ties)), self.keys(dyads)
        places = np.searchsorted(keys[order], wanted)
        known, counts = np.append(keys[order], -1), np.append(ties[order, 2], 0)
        return np.where(known[places] == wanted, counts[places], 0)

    def log_odds(
        self, thetas: Float[np.ndarray, "draw *block p"], dyads: Ties, ties: Ties | None = None
    ) -> Float[np.ndarray, "draw dyad"]:
        """The log odds of a tie given the rest of the network; infinite where that settles the dyad."""
        odds = np.full((len(thetas), len(dyads)), -np.inf)
        states = self.split(self.ties if ties is None else ties)
        for number, (places, own) in enumerate(self.located(dyads)):
            if len(own):
                own_thetas = thetas if thetas.ndim == 2 else thetas[:, number]
                odds[:, places] = self.blocks[number].log_odds(own_thetas, own, states[number])
        return odds

    @functools.cached_property
    def space_digest(self) -> str:
        """Equal for two models just when their data and constraints are, however those were written.

        Stored files hold it, so it may not change.
        """
        own = [block.space_digest for block in self.blocks]
        return own[0] if len(own) == 1 else digest(own)


def as_rows(ties: Ties) -> Ties:
    ties = np.asarray(ties)
    return ties if ties.ndim == 2 else ties.reshape(-1, 2)


def n_listed(curve: Curve) -> int:
    return min(curve.most, MAX_PARAMETERS)


def digest(parts: Sequence[object]) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(repr(part.shape).encode() + np.ascontiguousarray(part, float).tobytes())
        else:
            hasher.update(repr(part).encode())
    return hasher.hexdigest()
