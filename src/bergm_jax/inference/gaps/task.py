"""A likelihood in which the gaps are summed out, learnt from runs that each have their own filling.

With x the filling and g(x) the observed statistics less their mean under x, over the posterior of x:

    slope = E[g(x)],   information = E[Cov(statistics | x)] - Cov[g(x)].

So a run gives the slope as it is. Two runs at the same coefficients give the last term by their difference.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bergm_jax.inference.gaps.bends import bent
from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.runs import Moments, Problem, Runs, count_runs
from bergm_jax.inference.likelihood.surrogate import Surrogate, Task, learned
from bergm_jax.inference.numerics.coordinates import by_parameters, with_log_decays
from bergm_jax.inference.numerics.weights import WeightedDraws
from bergm_jax.model.fillings import columns_in, refilled, remembering
from bergm_jax.model.model import Model, Ties
from bergm_jax.runtime.job import Job
from bergm_jax.runtime.lazy import lazy
from bergm_jax.sampler import placement
from bergm_jax.sampler.chains import Sampler
from bergm_jax.sampler.gap_chains import GapChains, persistence
from bergm_jax.sampler.joint import sampler_of
from bergm_jax.sampler.seeds import Stream

CHAINS = 16
_TUNING_SWEEPS = 4
_FORGOTTEN = 0.15  # the correlation that a filling may keep with the last
_LEAST_SWEEPS, _SAFE_SWEEPS, _MOST_SWEEPS = 2, 10, 40
_CHEAP = 20_000  # tries of dyads, which cost less than the rest of a run
_HALVES_ALIKE = 1.2  # by which the gap between a run's halves understates the noise of its mean


class Unsettled(Problem):
    """Even under independent dyads, the sum over fillings has no closed form."""

    @property
    def exact(self) -> Form | None:
        return None


class _Run(NamedTuple):
    stats: Float[np.ndarray, "pool draw stat"]
    has_escaped: bool
    ties: list[Ties]
    proposals: int


@dataclass(frozen=True)
class GapTask(Task):
    """Its problem is under one likely filling, which serves the search and gives the likelihood a shape."""

    chains: GapChains = field(kw_only=True)
    persistences: list[float] = field(default_factory=list)

    @property
    def forms(self) -> Sequence[Callable[[Task], Surrogate]]:
        return [learned]

    @property
    def sweeps(self) -> int:
        """Of the gaps, between two runs. In a small network gaps hold each other, and sweeps are cheap."""
        needed = math.log(_FORGOTTEN) / math.log(np.clip(self.persistences[-1], 0.01, 0.999))
        least = np.clip(_CHEAP // max(self.chains.cost, 1), _LEAST_SWEEPS, _SAFE_SWEEPS)
        return int(np.clip(math.ceil(needed), least, _MOST_SWEEPS))

    @property
    def simulated_share(self) -> float:
        """In a tiny network few runs would do, and their scatter would be a poor guide to their error."""
        return 2 if _SAFE_SWEEPS * self.chains.cost <= _CHEAP else super().simulated_share

    @property
    def warnings(self) -> list[str]:
        if not self.persistences or self.persistences[-1] ** _MOST_SWEEPS < 0.5:
            return []
        return [
            "The imputed attributes changed slowly, so the posterior may be too narrow. Pass tables that "
            "were completed elsewhere, as impute=[table1, table2, ...]."
        ]

    @lazy
    def _draws(self) -> int:
        return self.draws_of(self.run_length) // 4 * 4

    @lazy
    def _filled(self) -> Callable[[tuple[int, ...]], Model]:
        model, gaps = self.problem.model, self.chains.gaps
        return remembering(model, lambda filling: refilled(model, gaps.filled(np.array(filling))))

    def learn(self, runs: Runs) -> Form:
        form: Any = super().learn(runs)
        return (
            bent(form, self.sound(runs)) if self.rounds and self.sound(runs) is not self.mode.runs else form
        )

    def has_memory(self, now: Surrogate, runs: Runs) -> bool:
        """A chain's fillings are alike from run to run, which is measured by itself."""
        return False

    def tuned(self, name: str, thetas: Float[np.ndarray, "#chain p"]) -> None:
        def turn(_: int, __: np.ndarray) -> np.ndarray:
            return np.array(
                persistence(
                    self.chains.advance(self.problem.stream.child(name), thetas, _TUNING_SWEEPS, True)
                )
            )

        self.persistences.append(
            float(self.problem.job.loop(name, 1, turn, np.zeros(()), {"gaps": self.chains}))
        )

    def first_runs(self, now: Surrogate, length: float) -> tuple[Surrogate, int]:
        """The search's networks become the auxiliary ones, on which the chains of the gaps are tuned."""
        for pool, chains in enumerate(self.replicas.pools):
            for number, ties in enumerate(chains.ties(range(CHAINS))):
                self.chains.put(pool, number, ties)
        self.tuned("gaps tuning 0", self.mode.theta)
        self.tuned("gaps tuning 1", self.mode.theta)
        return super().first_runs(now, length)

    def _run(
        self, stream: Stream, chain: int, theta: np.ndarray, spacing: Int[np.ndarray, " pool"], lead: int
    ) -> _Run:
        model = self.problem.model
        own: Model = self._filled(tuple(self.chains.fillings[chain].tolist()))
        eta, job = own.natural.on_host(theta), Job()
        paths, ties, has_escaped = [], [], False
        for pool, steps in enumerate(spacing):
            sampler: Sampler = sampler_of(own, eta, job, conditional=bool(pool))
            chains = sampler.chains(stream.child(pool), 1)
            chains.restart(np.ones(1, bool), self.chains.ties(pool, chain))
            paths.append(chains.advance(eta, lead + self._draws, steps)[0, lead:, columns_in(model, own)].T)
            ties += chains.ties()
            has_escaped |= bool(chains.escaped[0])
        return _Run(np.array(paths), has_escaped, ties, job.proposals)

    def _round(self, name: str, thetas: Float[np.ndarray, "chain p"], length: float) -> Runs:
        replicas, problem = self.replicas, self.problem
        stream, spacing = problem.stream.child(name), replicas.spacing(self._draws, length)
        lead = math.ceil(np.max(replicas.times / spacing))

        def turn(_: int, runs: Runs) -> Runs:
            self.chains.advance(stream.child("gaps"), thetas, self.sweeps)
            # These threads only wait for those that run the chains.
            threads = ThreadPoolExecutor(placement.n_cores())
            try:
                done = list(
                    threads.map(
                        lambda k: self._run(stream.child(k), k, thetas[k], spacing, lead), range(CHAINS)
                    )
                )
            finally:
                threads.shutdown(cancel_futures=True)
            stats = np.array([run.stats for run in done])
            ends = stats[:, 0, -1]
            has_exploded = np.array([run.has_escaped for run in done]) | problem.space.has_run_away(ends)
            if replicas.phase is not None:
                has_exploded |= ((ends < replicas.phase[0]) | (ends > replicas.phase[1])).any(axis=1)
            for chain, run in enumerate(done):
                problem.job.proposed(run.proposals)
                for pool, ties in enumerate(run.ties):
                    self.chains.put(pool, chain, problem.model.ties if has_exploded[chain] else ties)
            return Runs(thetas, stats, has_exploded)

        return problem.job.loop(name, 1, turn, Runs(thetas, *np.zeros((2, 0))), {"gaps": self.chains})

    def simulate(self, posterior: WeightedDraws, count: float, length: float) -> Runs:
        first, rounds = len(self.rounds), math.ceil(count / CHAINS)
        values = self.values(posterior, rounds * CHAINS // 2)
        plain = []
        for thetas in np.split(np.repeat(values, 2, axis=0), rounds):
            plain.append(self._round(f"filled runs {len(self.rounds)}", thetas, length))
            self.rounds.append(with_lost_information(plain[-1]))
            self.problem.job.reached(count_runs(self.rounds))
        self.remeasure(Runs.joined(plain), self._draws, length)
        return Runs.joined(self.rounds[first:])

    def shares(self, draws: Float[np.ndarray, "draw p"]) -> Float[np.ndarray, " p"]:
        """Of each posterior variance, what the gaps cause: with none, the precision would gain Cov[g(x)]."""
        if not self.rounds:
            return np.full(draws.shape[1], np.nan)
        natural, runs = self.problem.model.natural, self.sound(Runs.joined(self.rounds))
        scores = by_parameters(natural, runs.thetas, runs.stats)
        halves = Moments(scores).halves
        noise = np.cov((halves[:, 0] - halves[:, 1]).T / 2) * _HALVES_ALIKE
        lost = np.atleast_2d(scores[:, -1, 0].T @ scores[:, -1, 0] / len(scores) - noise)
        spread = np.atleast_2d(np.cov(with_log_decays(natural, draws).T))
        complete = np.linalg.solve(np.eye(len(spread)) + spread @ lost, spread)
        return np.clip(1 - np.diag(complete) / np.diag(spread), 0, 1)


def with_lost_information(runs: Runs) -> Runs:
    """Runs come in pairs. They get one more pool, whose mean is 0 and whose covariance is subtracted.

    That pool holds the difference of the pair's slopes, with alternating signs. It has the runs' own noise
    too, so as much is added to the first pool.
    """
    moments = Moments(runs.stats)
    signs = (-1.0) ** np.arange(runs.stats.shape[2])[:, None]
    partners = np.arange(len(runs.thetas)) ^ 1
    difference = (moments.slopes - moments.slopes[partners]) / math.sqrt(2)
    noise = (moments.halves[:, 0] - moments.halves[:, 1]) / 2 * math.sqrt(_HALVES_ALIKE)
    stats = np.concatenate([runs.stats, (signs * difference[:, None])[:, None]], axis=1)
    stats[:, 0] += signs * noise[:, None]
    return Runs(runs.thetas, stats, runs.has_exploded | runs.has_exploded[partners])
