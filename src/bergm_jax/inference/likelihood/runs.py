"""Runs of persistent chains at given parameter values, and the moments that they give.

Methods simulate through `Replicas` alone, and see only statistics less the observed ones.
"""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.pseudo import Pseudo
from bergm_jax.inference.likelihood.space import Space
from bergm_jax.inference.numerics.coordinates import by_parameters
from bergm_jax.model.model import Model
from bergm_jax.model.natural import NaturalMap
from bergm_jax.runtime.job import Job
from bergm_jax.sampler import stack
from bergm_jax.sampler.chains import STEPS_PER_CALL, Chains
from bergm_jax.sampler.mixing import slowest_time
from bergm_jax.sampler.seeds import Stream

SHORTEST_SPACING = 128  # proposals that cost less than recording a draw
_FORGETTING = 0.2  # the most of a run that comes before its draws
_GAP_SHARE = 1.1 / 4  # a quarter if the halves of a run were independent; they are slightly alike


@dataclass(frozen=True)
class Problem:
    """What every method that simulates starts from."""

    space: Space
    job: Job
    stream: Stream
    enumerated: Form | None = None

    @property
    def model(self) -> Model:
        return self.space.model

    @property
    def pseudo(self) -> Pseudo:
        return self.space.pseudo

    @property
    def exact(self) -> Form | None:
        """The likelihood, if it needs no simulation."""
        return self.pseudo.loglik if self.pseudo.loglik.provenance.is_exact else self.enumerated


class Runs(NamedTuple):
    """The first pool holds networks of the model. With missing ties, a second holds imputations."""

    thetas: Float[np.ndarray, "run p"]  # of several groups, one's after another
    stats: Float[np.ndarray, "run pool draw *group stat"]  # less the observed
    has_exploded: Bool[np.ndarray, "run *group"]

    @classmethod
    def joined(cls, parts: "list[Runs]") -> "Runs":
        """Parts with more draws than others are thinned."""
        draws = min(part.stats.shape[2] for part in parts)
        return cls(*map(np.concatenate, zip(*(part.thinned(draws) for part in parts), strict=True)))

    def thinned(self, draws: int) -> "Runs":
        if draws == self.stats.shape[2]:
            return self
        places = np.linspace(0, self.stats.shape[2] - 1, draws).round().astype(int)
        return self._replace(stats=self.stats[:, :, places])

    def part(self, which: slice | np.ndarray) -> "Runs":
        return Runs(*(values[which] for values in self))


def count_runs(rounds: list[Runs]) -> int:
    return sum(len(runs.thetas) for runs in rounds)


class Moments:
    """Estimates of the log-likelihood's slope and curvature from each run of some scores.

    In an exponential family, with E' and Cov' over imputations (or the data, if nothing is missing):

        slope = E'[scores] - E[scores],   information = Cov[scores] - Cov'[scores].
    """

    def __init__(self, scores: Float[np.ndarray, "run pool draw p"]) -> None:
        draws = scores.shape[2]
        is_late = np.arange(draws) >= (draws + 1) // 2
        parts = np.array([~is_late, is_late, is_late | True])
        means = parts / parts.sum(axis=1, keepdims=True) @ scores  # far quicker than means over a middle axis
        halves = means[:, :, :2]
        self.halves: Float[np.ndarray, "run 2 p"] = halves[:, 1:].sum(axis=1) - halves[:, 0]
        self.slopes: Float[np.ndarray, "run p"] = self.halves.mean(axis=1)
        centred = (scores - means[:, :, 2:]) / np.sqrt(draws)
        # The variance of a run's mean, which centring hides, shows in the gap between its halves.
        gap = (halves[:, :, :1] - halves[:, :, 1:]) * np.sqrt(_GAP_SHARE)
        self._roots = np.concatenate([centred, gap], axis=2).swapaxes(0, 1)

    @property
    def information(self) -> Float[np.ndarray, "run p p"]:
        whole, *imputed = self._roots.swapaxes(2, 3) @ self._roots
        return whole - sum(imputed)

    @property
    def mean_covariances(self) -> Float[np.ndarray, "pool p p"]:
        flat = self._roots.reshape(len(self._roots), -1, self._roots.shape[-1])
        return flat.swapaxes(1, 2) @ flat / len(self.slopes)

    @property
    def mean_information(self) -> Float[np.ndarray, "p p"]:
        whole, *imputed = self.mean_covariances
        return whole - sum(imputed)

    @property
    def variances(self) -> Float[np.ndarray, "run p"]:
        """Of one draw's slope."""
        return np.einsum("prdk,prdk->rk", self._roots, self._roots)

    @property
    def of_means(self) -> Float[np.ndarray, " p"]:
        """The part of the mean variance that is taken from the gaps."""
        return (self._roots[:, :, -1] ** 2).sum(axis=0).mean(axis=0)

    @property
    def effective_draws(self) -> float:
        """In one run, for the slowest statistic."""
        variance = self.variances.mean(axis=0)
        spread = np.mean((self.halves[:, 0] - self.halves[:, 1]) ** 2, axis=0) / 4
        varies = spread > 1e-12 * variance
        draws = variance[varies] / spread[varies]
        return float(draws.min(initial=1e6))


def moments_of(natural: NaturalMap, runs: Runs) -> Moments:
    """By the parameters, with decays on the log scale."""
    return Moments(by_parameters(natural, runs.thetas, runs.stats))


def speed_of_parameters(natural: NaturalMap, runs: Runs, lags: int) -> float:
    """How many times sooner than the slowest statistic every parameter's error fades, in runs at one value.

    That error follows the statistics times their inverse covariance, in which the slow sums count least.
    """
    scores = by_parameters(natural, runs.thetas, runs.stats[:, 0])
    scores = scores - scores.mean(axis=(0, 1))
    sds = scores.std(axis=(0, 1))
    scores = scores[..., sds > 0] / sds[sds > 0]
    flat = scores.reshape(scores.shape[0] * scores.shape[1], -1)
    errors = scores @ np.linalg.pinv(flat.T @ flat, 1e-9)
    return max(slowest_time(scores, lags) / slowest_time(errors, lags), 1)


@dataclass
class Replicas:
    """Chains of the model, each paired with a chain of imputations if ties are missing.

    Where blocks have coefficients of their own, each is a group, and the arrays have an axis for them. Else
    the model is the one group, and they have none.
    """

    problem: Problem
    name: str  # in checkpoints, and of their random streams
    pools: list[Chains]
    times: Int[np.ndarray, "pool *group"]  # the proposals for one effective draw
    groups: Sequence[Problem]
    is_moving: Bool[np.ndarray, " group"]
    # The least and most statistics of the data's phase, if there is another. Chains beyond have exploded.
    phase: Float[np.ndarray, "2 stat"] | None = None

    @classmethod
    def start(
        cls,
        problem: Problem,
        name: str,
        theta: Float[np.ndarray, "*group p"],
        count: int,
        groups: Sequence[Problem] = (),
    ) -> "Replicas":
        space = problem.space
        samplers = [space.sampler(theta, problem.job)]
        samplers += [space.sampler(theta, problem.job, conditional=True)] if space.n_missing else []
        groups = groups or [problem]
        pools = [each.chains(problem.stream.child(name, k), count) for k, each in enumerate(samplers)]
        times = 10 * np.array([each.sweeps for each in samplers])
        return cls(problem, name, pools, times, groups, np.ones(len(groups), bool))

    @classmethod
    @contextlib.contextmanager
    def stacked(cls, members: "Sequence[Replicas]", size: int) -> "Iterator[Replicas]":
        """Those of fits with one `likeness`, each as a group, in calls for `size` networks."""
        pools = [stack.Stack(own, size) for own in zip(*(each.pools for each in members), strict=True)]
        yield replace(
            members[0],
            pools=list(pools),
            times=np.stack([each.times for each in members], axis=-1),
            groups=[each.problem for each in members],
            is_moving=np.concatenate([each.is_moving for each in members]),
        )
        for pool in pools:
            pool.part()

    @property
    def likeness(self) -> Hashable | None:
        """Equal for those that can be stacked, or None."""
        of_pools = tuple(map(stack.likeness, self.pools))
        if None in of_pools or self.phase is not None:
            return None
        natural = self.problem.model.natural
        return of_pools, natural.curves, *(np.asarray(each).tobytes() for each in jax.tree.leaves(natural))

    def __len__(self) -> int:
        return len(self.pools[0])

    @property
    def named(self) -> dict[str, Chains]:
        return {f"chains {self.name} {k}": pool for k, pool in enumerate(self.pools)}

    @property
    def sweeps(self) -> Int[np.ndarray, "pool *group"]:
        return np.array([pool.sampler.sweeps for pool in self.pools])

    def slopes(self) -> Float[np.ndarray, "chain *group stat"]:
        """Each chain's estimate of the log-likelihood's slope by the coefficients, from where it stands."""
        return sum(pool.stats for pool in self.pools[1:]) - self.pools[0].stats

    def fork(self, name: str, count: int, is_exact: bool = False) -> "Replicas":
        """Unless the count `is_exact`, an accelerator gets more."""
        count = count if is_exact else self.pools[0].sampler.width(count)
        stream = self.problem.stream
        pools = [pool.fork(stream.child(name, k), count) for k, pool in enumerate(self.pools)]
        return replace(self, name=name, pools=pools)

    def only(self, is_moving: Bool[np.ndarray, " group"]) -> "Replicas":
        """The same chains, of which the other groups stand still."""
        return replace(self, is_moving=is_moving)

    def of_group(self, runs: Runs, number: int) -> Runs:
        n_runs, n_groups = len(runs.thetas), len(self.groups)
        n_pools = 2 if self.groups[number].space.n_missing else 1
        stats = runs.stats.reshape(*runs.stats.shape[:3], n_groups, -1)[:, :n_pools, :, number]
        thetas = runs.thetas.reshape(n_runs, n_groups, -1)[:, number]
        return Runs(thetas, stats, runs.has_exploded.reshape(n_runs, n_groups)[:, number])

    def restart(self, which: Bool[np.ndarray, "chain *group"]) -> None:
        if which.any():
            for pool in self.pools:
                pool.restart(which)

    def has_exploded(self) -> Bool[np.ndarray, "chain *group"]:
        chains = self.pools[0]
        stats = chains.stats.reshape(len(chains), len(self.groups), -1)
        has_run_away = [each.space.has_run_away(stats[:, k]) for k, each in enumerate(self.groups)]
        has_exploded = chains.escaped | np.transpose(has_run_away).reshape(chains.escaped.shape)
        if self.phase is None:
            return has_exploded
        return has_exploded | ((chains.stats < self.phase[0]) | (chains.stats > self.phase[1])).any(axis=-1)

    def advance(
        self, thetas: Float[np.ndarray, "#chain *group p"], draws: int, steps: Int[np.ndarray, "pool *group"]
    ) -> Float[np.ndarray, "chain pool draw *group stat"]:
        """A chain that has exploded has shown all that it can, and stands still."""
        etas = self.problem.model.natural.on_host(thetas.reshape(len(thetas), *steps.shape[1:], -1))
        is_moving = self.is_moving & ~self.has_exploded()
        paths = [
            pool.advance(etas, draws, own * is_moving) for pool, own in zip(self.pools, steps, strict=True)
        ]
        return np.stack(paths, axis=1)

    def spacing(self, draws: int, length: float) -> Int[np.ndarray, "pool *group"]:
        return np.maximum(self.times * length / draws, SHORTEST_SPACING).astype(int)

    def run(self, name: str, thetas: Float[np.ndarray, "#chain p"], draws: int, length: float) -> Runs:
        """Each chain forgets its last parameter value for up to an effective draw, and runs `length` more."""
        spacing = self.spacing(draws, length)
        total = draws + int(np.ceil(np.max(self.times / spacing) * min(length * _FORGETTING, 1)))
        per_turn = int(
            np.clip(STEPS_PER_CALL // spacing.reshape(len(spacing), -1).sum(axis=1).max(), 1, total)
        )

        def turn(number: int, runs: Runs) -> Runs:
            self.restart(self.has_exploded() & (number == 0))
            path = self.advance(runs.thetas, min(per_turn, total - number * per_turn), spacing)
            stats = np.concatenate([runs.stats, path], axis=2) if number else path
            return Runs(runs.thetas, stats[:, :, -draws:], self.has_exploded())

        start = Runs(np.broadcast_to(thetas, (len(self), thetas.shape[-1])), *np.zeros((2, 0)))
        return self.problem.job.loop(name, -(-total // per_turn), turn, start, self.named)
