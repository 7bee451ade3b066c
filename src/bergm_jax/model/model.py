"""A formula, its offsets and its constraints, bound to one network."""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import gammaln

from bergm_jax.graph.storage import Storage, choose_storage, pack
from bergm_jax.model.binding import BoundFormula
from bergm_jax.model.classes import Classes
from bergm_jax.model.constraints import Constraints
from bergm_jax.model.natural import NaturalMap
from bergm_jax.network.network import Network
from bergm_jax.network.sets import Data
from bergm_jax.runtime.limits import MAX_PARAMETERS
from bergm_jax.terms.base import Curve, Term
from bergm_jax.terms.evaluate import changes, curve_counts, gain_over_empty
from bergm_jax.terms.paths import Asymmetric, Mutual

Ties = Int[np.ndarray, "tie 2"]
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Model:
    """The statistics come in two orders. Users see `stat_names`. The samplers use columns: the
    tabulated statistics, the number of ties, then those of `terms`, all counted from the empty network.
    """

    network: Network
    formula: BoundFormula
    constraints: Constraints
    offsets: tuple[np.ndarray | None, ...]  # for each term of the formula, its coefficients if they are fixed
    classes: Classes
    terms: tuple[Term, ...]  # those that the table does not hold
    columns: tuple[slice, ...]  # of each term of the formula
    natural: NaturalMap
    barrier: Float[np.ndarray, " stat"]  # -1 where no toggle may raise a statistic of `terms`
    ties: Ties  # the observed ones, and missing ones that an offset forces

    @property
    def blocks(self) -> tuple["Model", ...]:
        """The independent factors of the likelihood. One network is one block."""
        return (self,)

    @property
    def starts(self) -> Int[np.ndarray, " block+1"]:
        """The position of each block's first node."""
        return np.array([0, self.network.n_nodes])

    def split(self, dyads: Ties) -> list[Ties]:
        """Each block's dyads, in its own positions."""
        return [dyads]

    def joined(self, parts: Sequence[Ties]) -> Ties:
        return np.concatenate(
            [part + start for part, start in zip(parts, self.starts, strict=False)], dtype=np.int32
        )

    @property
    def data(self) -> Data:
        """What the user gave."""
        return self.network

    def data_with(self, ties: Ties) -> Data:
        return self.network.with_ties(ties)

    def hiding(self, dyads: Ties) -> "Model":
        """The model with these free dyads missing too."""
        network = self.network
        keys = self.keys(dyads)
        seen, ties = (each[~np.isin(self.keys(each), keys)] for each in (network.edges, self.ties))
        return replace(
            self, network=network.with_ties(seen, np.concatenate([network.missing, dyads])), ties=ties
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
        if self.constraints.text:
            notes.append(f"Constraints: {self.constraints.text}")
        return notes

    @property
    def has_curves(self) -> bool:
        return any(term.curve for term in self.formula.terms)

    @property
    def stat_names(self) -> list[str]:
        names: list[str] = []
        for term in self.formula.terms:
            curve = term.curve
            stem, mark, rest = curve.count_name.rpartition("#") if curve else ("", "", "")
            names += [f"{stem}{mark}{k + 1}{rest}" for k in range(_listed(curve))] if curve else term.names
        return names

    @property
    def ties_column(self) -> int:
        return self.classes.width - 1

    @property
    def storage(self) -> Storage:
        return choose_storage(self.network.n_nodes, len(self.ties), self.network.directed)

    @functools.cached_property
    def stated_bounds(self) -> Int[np.ndarray, "side n 2"] | None:
        """The least and most ties of each node under `bd`."""
        given = self.constraints
        n = self.network.n_nodes
        sides = [(given.min_out, given.max_out), (given.min_in, given.max_in)][: 1 + self.network.directed]
        if all(bound is None for side in sides for bound in side):
            return None
        filled = [
            [np.zeros(n, int) if low is None else low, np.full(n, n) if high is None else high]
            for low, high in sides
        ]
        return np.moveaxis(np.array(filled), 1, 2)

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

    @functools.cached_property
    def is_constant(self) -> Bool[np.ndarray, " stat"]:
        """The columns that the fixed degrees settle."""
        constant = np.zeros(len(self.barrier), bool)
        for term, columns in zip(self.formula.terms, self.columns, strict=True):
            constant[columns] = term.of_degrees is not None and self.constraints.fixes(term.of_degrees)
        return constant

    @property
    def log_n_networks(self) -> float | None:
        """Under a fixed number of ties, the log of the number of allowed networks, if a formula gives it."""
        given, classes = self.constraints, self.classes
        is_tangled = given.fixes_all_degrees or self.stated_bounds is not None or self.barrier.any()
        if not given.fixed_edges or is_tangled:
            return None
        free_ties = self.ties[self.is_free(self.ties)]
        dyads = classes.n_free.sum()
        ties = np.array(len(free_ties))
        if given.fixed_degrees:
            # Each node of fixed degree chooses its partners by itself.
            sides = (classes.free, classes.free.T)[: len(self.has_fixed_degree)]
            partners = np.array([(free @ classes.sizes - free.diagonal())[classes.of_node] for free in sides])
            dyads = partners[self.has_fixed_degree]
            ties = self.degrees(free_ties)[self.has_fixed_degree]
        return float(np.sum(gammaln(dyads + 1) - gammaln(ties + 1) - gammaln(dyads - ties + 1)))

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
        return not self.is_constrained and all(term.dyad_independent for term in self.terms)

    @property
    def has_independent_pairs(self) -> bool:
        """Whether a tie depends on no other but its reverse. Such a model cannot be degenerate."""
        return all(term.dyad_independent or isinstance(term, Mutual | Asymmetric) for term in self.terms)

    def is_free(self, dyads: Ties) -> Bool[np.ndarray, " dyad"]:
        return self.classes.free[self.classes.pairs(dyads)]

    @functools.cached_property
    def free_missing(self) -> Ties:
        return self.network.missing[self.is_free(self.network.missing)]

    def degrees(self, ties: Ties) -> Int[np.ndarray, "side n"]:
        ends = ties.T if self.network.directed else [ties.ravel()]
        return np.array([np.bincount(end, minlength=self.network.n_nodes) for end in ends])

    def changes(self, dyads: Ties, ties: Ties | None = None) -> Float[np.ndarray, "dyad stat"]:
        """What each dyad's tie adds to the columns, given the other ties; nothing to the constant ones."""
        tabulated = self.classes.design[self.classes.pairs(dyads)]
        if not self.terms:
            return tabulated * ~self.is_constant
        graph = pack(
            self.ties if ties is None else ties, self.network.n_nodes, self.network.directed, self.storage
        )
        return np.hstack([tabulated, changes(self.terms, graph, dyads)]) * ~self.is_constant

    def count(self, ties: Ties) -> Float[np.ndarray, " stat"]:
        """The columns of a network."""
        tabulated = np.tensordot(self.classes.tally(ties), self.classes.design)
        return np.concatenate([tabulated, self._gain(self.terms, ties)]) if self.terms else tabulated

    def _gain(self, terms: Sequence[Term], ties: Ties) -> Float[np.ndarray, " stat"]:
        return gain_over_empty(terms, ties, self.network.n_nodes, self.network.directed, self.storage)

    @functools.cached_property
    def observed(self) -> Float[np.ndarray, " stat"]:
        return self.count(self.ties)

    @functools.cached_property
    def units(self) -> Float[np.ndarray, " stat"]:
        """About the most that one tie adds to each column. Far smaller variation is rounding."""
        largest = np.abs(self.changes(self.ties[:: 1 + len(self.ties) // 2000])).max(axis=0, initial=0)
        largest[: self.ties_column + 1] = np.abs(self.classes.design).max(axis=(0, 1))
        return np.where(largest > 0, largest, 1.0)

    def reported(self, counted: Float[np.ndarray, "... stat"]) -> Float[np.ndarray, "... name"]:
        """From columns to the order of `stat_names`, in a model without curved terms."""
        parts = zip(self.formula.terms, self.columns, strict=True)
        return np.concatenate([counted[..., columns] + term.empty for term, columns in parts], axis=-1)

    def statistics(self, ties: Ties) -> Float[np.ndarray, " name"]:
        ties = np.asarray(ties).reshape(-1, 2)
        counted = self.count(ties)
        parts = []
        for term, columns in zip(self.formula.terms, self.columns, strict=True):
            parts.append(self._counts(term.curve, ties) if term.curve else counted[columns] + term.empty)
        return np.concatenate(parts)

    def _counts(self, curve: Curve, ties: Ties) -> Float[np.ndarray, " count"]:
        counts = curve_counts(curve, ties, self.network.n_nodes, self.network.directed, self.storage)
        return np.pad(counts, (0, _listed(curve) - len(counts)))

    def can_toggle(self, dyads: Ties, is_tie: np.ndarray, rows: np.ndarray, ties: Ties) -> np.ndarray:
        """Whether the other ties leave both states of each dyad open. `rows` are the dyads' changes.

        A fixed number of ties or fixed degrees would leave none open, and are passed over. So there is still
        a pseudo-likelihood, as in ergm.
        """
        allowed = self.is_free(dyads) & (np.abs(rows[:, self.barrier != 0]) < ROUNDING).all(axis=1)
        if self.stated_bounds is not None:
            degrees = self.degrees(ties)
            for end in (0, 1):
                place = (end * self.network.directed, dyads[:, end])
                least, most = self.stated_bounds[place].T
                allowed &= np.where(is_tie, degrees[place] > least, degrees[place] < most)
        return allowed

    def keys(self, dyads: Ties) -> Int[np.ndarray, " dyad"]:
        """One number for each dyad, whichever end comes first in an undirected one."""
        ends = np.asarray(dyads if self.network.directed else np.sort(dyads, axis=1), np.int64)
        return ends[:, 0] * self.network.n_nodes + ends[:, 1]

    def log_odds(
        self, thetas: Float[np.ndarray, "draw p"], dyads: Ties, ties: Ties | None = None
    ) -> Float[np.ndarray, "draw dyad"]:
        """The log odds of a tie given the rest of the network; infinite where that settles the dyad."""
        ties = self.ties if ties is None else ties
        dyads = np.asarray(dyads).reshape(-1, 2)
        rows = self.changes(dyads, ties)
        is_tie = np.isin(self.keys(dyads), self.keys(ties))
        is_open = self.can_toggle(dyads, is_tie, rows, ties) & (not self.constraints.fixed_edges)
        return np.where(is_open, self.natural.on_host(thetas) @ rows.T, np.where(is_tie, np.inf, -np.inf))

    @functools.cached_property
    def space_digest(self) -> str:
        """Equal for two models just when their data and constraints are, however those were written.

        Stored files hold it, so it may not change.
        """
        network, given = self.network, self.constraints
        parts: list[object] = [
            network.n_nodes,
            network.directed,
            network.edges,
            network.missing,
            network.modes,
        ]
        parts += [given.fixed_edges, self.degree_bounds, given.same_group, given.groups, given.free]
        return digest(parts)


def _listed(curve: Curve) -> int:
    return min(curve.most, MAX_PARAMETERS)


def digest(parts: Sequence[object]) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(repr(part.shape).encode() + np.ascontiguousarray(part, float).tobytes())
        else:
            hasher.update(repr(part).encode())
    return hasher.hexdigest()
