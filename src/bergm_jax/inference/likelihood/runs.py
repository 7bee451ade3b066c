"""Runs of persistent chains at given parameter values, and the moments that they give."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bergm_jax.inference.likelihood.pseudo import Pseudo
from bergm_jax.inference.numerics.coordinates import jacobian
from bergm_jax.model.model import Model
from bergm_jax.model.natural import NaturalMap
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.chains import Chains, Sampler
from bergm_jax.sampler.mixing import settle
from bergm_jax.sampler.seeds import Stream

SHORTEST_SPACING = 128  # proposals that cost less than recording a draw

_GAP_SHARE = 1.1 / 4  # a quarter if the halves of a run were independent; they are slightly alike


class Problem(NamedTuple):
    """What every method that simulates starts from."""

    model: Model
    pseudo: Pseudo
    job: Job
    stream: Stream
    chain_method: str | None = None
    proposal: str = "auto"

    def sampler(self, theta: Float[np.ndarray, " p"], conditional: bool = False) -> Sampler:
        eta = self.pseudo.loglik._natural.on_host(theta)
        return Sampler(
            self.model,
            eta,
            self.job,
            chain_method=self.chain_method,
            proposal=self.proposal,
            conditional=conditional,
        )


class Runs(NamedTuple):
    """The first pool holds networks of the model. With missing ties, a second holds imputations."""

    thetas: Float[np.ndarray, "run p"]
    stats: Float[np.ndarray, "run pool draw stat"]  # less the observed
    has_exploded: Bool[np.ndarray, " run"]

    def __add__(self, other: "Runs") -> "Runs":  # type: ignore[override]
        return Runs(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def part(self, which: slice | np.ndarray) -> "Runs":
        return Runs(*(values[which] for values in self))


class Moments(NamedTuple):
    """Estimates of the log-likelihood's slope and curvature from each run, in straight coordinates."""

    halves: Float[np.ndarray, "run 2 p"]  # the slope, from each half of the run
    information: Float[np.ndarray, "run p p"]
    variance: Float[np.ndarray, "p p"]  # of one draw's slope

    @property
    def slopes(self) -> Float[np.ndarray, "run p"]:
        return self.halves.mean(axis=1)

    @property
    def effective_draws(self) -> float:
        """In one run, for the slower statistics. The very slowest of many would be so mostly by chance."""
        spread = np.mean((self.halves[:, 0] - self.halves[:, 1]) ** 2, axis=0) / 4
        varies = spread > 1e-12 * np.diag(self.variance)
        draws = np.diag(self.variance)[varies] / spread[varies]
        return float(np.quantile(draws, 0.19, method="lower")) if len(draws) else 1e6


def moments_of(natural: NaturalMap, runs: Runs) -> Moments:
    scores = runs.stats @ np.array([jacobian(natural, theta) for theta in runs.thetas])[:, None]
    halves = np.stack([half.mean(axis=2) for half in np.array_split(scores, 2, axis=2)], axis=2)
    centred, gap = scores - scores.mean(axis=2, keepdims=True), halves[:, :, :1] - halves[:, :, 1:]
    # The variance of a run's mean, which centring hides, shows in the gap between its halves.
    variances = centred.swapaxes(2, 3) @ centred / scores.shape[2] + gap.swapaxes(2, 3) @ gap * _GAP_SHARE
    return Moments(
        halves[:, 1:].sum(axis=1) - halves[:, 0],
        variances[:, 0] - variances[:, 1:].sum(axis=1),
        variances.sum(axis=1).mean(axis=0),
    )


class Replicas:
    """Chains of the model, each paired with a chain of imputations if ties are missing."""

    def __init__(self, pools: list[Chains], times: list[int]) -> None:
        self.pools, self.times = pools, times  # `times` are the proposals for one effective draw
        self.model = pools[0].sampler.model

    @classmethod
    def start(cls, problem: Problem, theta: Float[np.ndarray, " p"], on_cpu: int) -> "Replicas":
        model, sampler = problem.model, problem.sampler(theta)
        pools, times = (
            [Chains(sampler, problem.stream.child("model"), sampler.width(on_cpu))],
            [6 * sampler.sweep],
        )
        if len(model.free_missing):
            pools.append(Chains(problem.sampler(theta, True), problem.stream.child("missing"), len(pools[0])))
            times.append(2 * int(settle(pools[1], model.natural.on_host(theta[None])).steps[0]))
        return cls(pools, times)

    def __len__(self) -> int:
        return len(self.pools[0])

    @property
    def steps(self) -> int:
        return sum(pool.steps for pool in self.pools)

    def fork(self, stream: Stream, on_cpu: int) -> "Replicas":
        count = self.pools[0].sampler.width(on_cpu)
        return Replicas(
            [pool.fork(stream.child(k), count) for k, pool in enumerate(self.pools)], list(self.times)
        )

    def restart(self, which: Bool[np.ndarray, " chain"]) -> None:
        if which.any():
            for pool in self.pools:
                pool.restart(which)

    def n_ties(self) -> Float[np.ndarray, "pool chain"]:
        """Of the chains, and of the data as imputed."""
        counts = [pool.stats[:, self.model.ties_column] for pool in self.pools]
        return len(self.model.ties) + np.array([counts[0], sum(counts[1:], 0 * counts[0])])

    def has_exploded(self) -> Bool[np.ndarray, " chain"]:
        simulated, observed = self.n_ties()
        return self.pools[0].escaped | (simulated > 2 * observed + 6 * np.sqrt(observed) + 30)

    def relax(self, thetas: Float[np.ndarray, "#chain p"], effective_draws: float) -> None:
        for pool, time in zip(self.pools, self.times, strict=True):
            pool.advance(
                self.model.natural.on_host(thetas), 1, max(int(effective_draws * time), 4 * SHORTEST_SPACING)
            )

    def spacing(self, pool: int = 0) -> int:
        return max(self.times[pool] // 2, SHORTEST_SPACING)

    def run(self, thetas: Float[np.ndarray, "#chain p"], draws: int) -> Runs:
        """Two draws for each effective one."""
        etas = self.model.natural.on_host(thetas)
        stats = [pool.advance(etas, draws, self.spacing(k)) for k, pool in enumerate(self.pools)]
        thetas = np.broadcast_to(thetas, (len(self), thetas.shape[-1]))
        return Runs(thetas, np.stack(stats, axis=1), self.has_exploded())
