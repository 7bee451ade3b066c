"""The probability that a pair is tied in a new network from the posterior.

Where ties depend on each other, it is estimated at each of some draws from a few simulated networks. Their
noise would widen the interval, so it is measured between the networks of one draw, and taken out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bergm_jax.errors import counted, issue
from bergm_jax.inference.likelihood.space import Enumerate
from bergm_jax.inference.spaces import dyads_of, means_of
from bergm_jax.model.model import Model, Ties
from bergm_jax.model.node_classes import refine
from bergm_jax.network.states import unstacked
from bergm_jax.results import predictive
from bergm_jax.results.fitted import Fitted
from bergm_jax.results.interpret.pairs import Pairs, as_stored, chosen_pairs, pair_index
from bergm_jax.results.interpret.symmetry import exchangeable_groups
from bergm_jax.results.interpret.words import mean_of_a_dyad
from bergm_jax.results.summary import interval_of
from bergm_jax.results.table import Table, framed, warning_lines
from bergm_jax.runtime.counts import optional_count
from bergm_jax.runtime.limits import in_blocks, require_memory
from bergm_jax.runtime.progress import bar
from bergm_jax.sampler.seeds import Seed, resolve_seed

_MOST_PAIRS = 2_500_000  # when none are named
_DRAWS = 400  # the ends of a 95% interval then err by 0.13 posterior SD
_LEAST_ROUNDS = 3  # networks at each draw, to measure their noise
_MOST_ROUNDS = 25
_WORK = 200_000_000  # proposals or visits to dyads, after which no further round starts unasked
_TOLERATED_NOISE = 1.0  # as a share of the posterior variance; taking out more costs accuracy
_MOST_ENUMERATED, _CELLS = 15, 1 << 22  # the dyads of a block of a set; its states times the draws
_MOST_COSTLY_MEANS = 20_000  # change statistics for each simulated network of counts
_MOST_LISTED = 32  # a kind with more dyads is as well estimated by counting its ties


class _Kinds:
    """Kinds of pair, each with all the dyads of the network that are exchangeable with it."""

    def __init__(self, model: Model, groups: Int[np.ndarray, " n"], dyads: Ties) -> None:
        self._model, self._groups = model, groups
        self._space = dyads_of(model)
        self._keys, first, self.of_pair = np.unique(self._key(dyads), return_index=True, return_inverse=True)
        self.examples = dyads[first]
        tails, heads = groups[self.examples].T
        members = np.bincount(groups)
        is_within = tails == heads
        self._sizes = members[tails] * (members[heads] - is_within)
        self._sizes //= 1 + (is_within & (not model.network.directed))
        # A dyad's chance given the rest is less noisy than its state, unless the constraints settle it.
        self._is_listed = (self._sizes <= _MOST_LISTED) & (not model.constraints.fixed_edges)
        cost = self._space.cost_of_a_mean
        self._is_listed &= cost == 1 or cost * self._sizes[self._is_listed].sum() <= _MOST_COSTLY_MEANS
        self.listed = self._members(tails[self._is_listed], heads[self._is_listed])
        self._of_listed = np.searchsorted(self._keys, self._key(self.listed))

    def _key(self, dyads: Ties) -> Int[np.ndarray, " dyad"]:
        return self._model.keys(self._groups[dyads])

    def _members(self, tails: Int[np.ndarray, " kind"], heads: Int[np.ndarray, " kind"]) -> Ties:
        order = np.argsort(self._groups, kind="stable")
        members = np.bincount(self._groups)
        starts = np.cumsum(members) - members
        cells = members[tails] * members[heads]
        tails, heads = np.repeat(tails, cells), np.repeat(heads, cells)
        i, j = np.divmod(np.arange(cells.sum()) - np.repeat(np.cumsum(cells) - cells, cells), members[heads])
        is_dyad = (tails != heads) | (i != j if self._model.network.directed else i < j)
        dyads = np.column_stack([order[starts[tails] + i], order[starts[heads] + j]])
        return as_stored(self._model.network, dyads[is_dyad])

    def chances(self, theta: Float[np.ndarray, " p"], ties: Ties) -> Float[np.ndarray, " kind"]:
        """An unbiased estimate of each kind's probability, from one network simulated at `theta`."""
        filled, values = self._space.filled(ties)
        keys = self._key(filled)
        count = len(self._keys)
        places = np.searchsorted(self._keys, keys).clip(max=count - 1)
        totals = np.bincount(places, values * (self._keys[places] == keys), count) * ~self._is_listed
        if len(self.listed):
            given_the_rest = means_of(self._model, theta[None], self.listed, ties)[0]
            totals = totals + np.bincount(self._of_listed, given_the_rest, count)
        return totals / self._sizes


class _Estimate(NamedTuple):
    values: Float[np.ndarray, "3 kind"]  # the mean, and the ends of the interval
    notes: list[str]
    warnings: list[str]


def predict(
    fitted: Fitted,
    model: Model,
    pairs: Pairs,
    prob: float,
    sample_size: int | None,
    seed: Seed,
    progress: bool | None,
    enumerator: Enumerate | None = None,
) -> Table:
    """`model` is the fit's own, or the same for other data."""
    ends = interval_of(prob)
    network = model.network
    sample_size = optional_count("sample_size", sample_size, 20 * _LEAST_ROUNDS)
    dyads = chosen_pairs(network, pairs, _MOST_PAIRS)
    stream, record = resolve_seed(seed)
    levels = list(ends.values())
    groups = exchangeable_groups(model.blocks[0], stream.child("swaps").numpy())
    if model.under_filling is not None and fitted.fillings is not None:  # alike under every filling
        others = map(model.under_filling, range(len(fitted.fillings.codes)))
        for own in others:
            groups = refine(
                groups, exchangeable_groups(own.blocks[0], stream.child("swaps").numpy())[:, None]
            )
    kinds = _Kinds(model, groups, as_stored(network, dyads))
    if model.is_dyad_independent:
        thetas = predictive.enough_draws(predictive.own_stream(fitted), fitted)
        blocks = in_blocks(kinds.examples, len(thetas))
        values = np.hstack([_described(means_of(model, thetas, block), levels) for block in blocks])
        estimate = _Estimate(values, [], [])
    elif (
        enumerator is not None
        and not (model.taper or model.reference or model.under_filling)
        and (n_dyads := model.n_free) <= _MOST_ENUMERATED
    ):
        thetas = predictive.enough_draws(
            predictive.own_stream(fitted), fitted, max(_DRAWS, _CELLS >> int(n_dyads))
        )
        chances = enumerator(model.blocks[0], model.natural.on_host(thetas), kinds.examples)
        estimate = _Estimate(_described(chances, levels), [], [])
    else:
        count = _DRAWS if sample_size is None else min(_DRAWS, sample_size // _LEAST_ROUNDS)
        require_memory(24.0 * count * len(kinds.examples), "Predicting every pair", "Name some in pairs=.")
        thetas = predictive.posterior_sample(stream.child("coefficients"), fitted, count)
        with bar(progress, None, "Simulating networks") as meter:
            meter.unit = " networks"
            draws = predictive.networks(
                stream, model, thetas, is_guarded=model is fitted.model, progress=False
            )
            estimate = _simulated(kinds, draws, thetas, levels, sample_size, record, meter.update)
    issue(estimate.warnings)
    notes = list(estimate.notes)
    if network.n_nodes != fitted.network.n_nodes:
        notes.append(
            f"The coefficients are those of {counted(unstacked(fitted.network).n_nodes, 'node')}, and are "
            f"not adjusted to {unstacked(network).n_nodes:,}. In most data, a larger network is less dense."
        )
    table = Table(estimate.values.T[kinds.of_pair], pair_index(network, dyads), ["mean", *ends])
    footer = [*notes, *warning_lines([*fitted.warnings, *estimate.warnings])]
    return framed(table, [f"{mean_of_a_dyad(network).capitalize()} in a new network"], footer)


def _described(chances: Float[np.ndarray, "draw kind"], levels: list[float]) -> Float[np.ndarray, "3 kind"]:
    return np.vstack([chances.mean(axis=0), np.quantile(chances, levels, axis=0)])


def _simulated(
    kinds: _Kinds,
    draws: predictive.Draws,
    thetas: predictive.Thetas,
    levels: list[float],
    sample_size: int | None,
    seed: int | list[int],
    count_network: Callable[[], object],
) -> _Estimate:
    """Rounds of one network at each draw, until the noise is small or the networks are used up."""
    count = len(thetas)
    affordable = np.clip(_WORK // (count * (draws.steps + len(kinds.listed))), _LEAST_ROUNDS, _MOST_ROUNDS)
    means, squares = np.zeros((count, len(kinds.examples))), np.zeros(len(kinds.examples))
    for rounds in range(1, 1 + (affordable if sample_size is None else sample_size // count)):
        for k, ties in enumerate(draws.ties()):
            surprise = kinds.chances(thetas[k], ties) - means[k]  # Welford's update
            means[k] += surprise / rounds
            squares += surprise**2 * (rounds - 1) / rounds
            count_network()
        if rounds >= _LEAST_ROUNDS:
            total = means.var(axis=0, ddof=1)
            noise = squares / (count * (rounds - 1) * rounds)
            if sample_size is None and np.all(noise <= _TOLERATED_NOISE * (total - noise)):
                break
    # Where the posterior's variance is lost in the noise, take the least that could have been seen.
    visible = noise * np.sqrt(2 / count * rounds / (rounds - 1))
    variance = np.maximum(total - noise, visible)
    values = _described(means, levels)
    shrinkage = np.sqrt(np.divide(variance, total, out=np.zeros_like(total), where=total > 0).clip(max=1))
    values[1:] = values[0] + shrinkage * (values[1:] - values[0])
    notes = [
        f"From {rounds * count:,} simulated networks, seed {seed}. "
        f"The Monte Carlo error of a mean is at most {np.sqrt(total.max() / count):.1g}."
    ]
    if n_rough := int((variance < 3 * visible)[kinds.of_pair].sum()):
        notes.append(
            f"The intervals of {counted(n_rough, 'pair')} are rough. A larger sample_size sharpens them."
        )
    return _Estimate(values, notes, draws.warnings)
