"""The default fit's loop under a prior with unknowns of its own. Only the sampling differs."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.latent.chains import LatentChains
from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.runs import Runs, count_runs
from bergm_jax.inference.likelihood.surrogate import (
    COSTLY_TIME,
    SIMULATED_SHARE,
    SOME_PARAMETERS,
    Surrogate,
    Task,
    learned,
    reweighted,
)
from bergm_jax.inference.numerics.coordinates import constrain
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.scoring import score
from bergm_jax.inference.numerics.weights import WeightedDraws, efficiency, normalised
from bergm_jax.runtime.checkpoint import Arrays

_SIMULATED_SHARE = 1.7
_BATCHES = 8  # of each chain, to stand for a posterior
_LEAST_EFFICIENCY = 0.5  # of the last draws, weighted for a new likelihood
_MOST_MOVES, _DRAWS_FOR_A_MOVE = 6, 320  # effective ones
_SETTLED = 0.75  # SDs by which a mean may still move


@dataclass(frozen=True, kw_only=True)
class LatentTask(Task):
    """Its `prior` is a normal stand-in, which only tells the search where to look."""

    chains: LatentChains
    last: Arrays = field(default_factory=dict)  # the latest draws, and the log-likelihood that they came from

    @property
    def forms(self) -> Sequence[Callable[[Task], Surrogate]]:
        """NUTS is the slower on a reweighted likelihood."""
        return [learned, reweighted][: 1 + (len(self.prior.mean) <= SOME_PARAMETERS)]

    @property
    def simulated_share(self) -> float:
        """More than usual, since sampling is not the cheap part."""
        return _SIMULATED_SHARE if self.mode.replicas.times[0] < COSTLY_TIME else SIMULATED_SHARE

    def centre(self, loglik: Form) -> Float[np.ndarray, " p"]:
        """Where its posterior is thought to lie."""
        if self.last:
            return self.last["draws"].mean(axis=0)
        if loglik.provenance.is_exact or loglik.provenance.method == "pseudo":
            return constrain(self.prior, self.problem.pseudo.mode(self.prior).mean)
        return self.mode.theta

    def surrogate(self, loglik: Form, guess: Gaussian) -> Surrogate:
        """By reweighting the last draws, if the likelihood has changed little."""
        last = self.last

        def values() -> Float[np.ndarray, " draw"]:
            return score(loglik, self.chains.prior, last["u"], self.problem.job)[0]

        log_weights = values() - last["values"] if last else None
        if log_weights is None or not efficiency(log_weights) >= _LEAST_EFFICIENCY:
            batches = list(itertools.islice(self.chains.batches(loglik, self.centre(loglik)), _BATCHES))
            last.update(
                {name: np.vstack([row for each in batches for row in each[name]]) for name in ("u", "draws")}
            )
            last["values"] = values()
            log_weights = np.zeros(len(last["u"]))
        posterior = WeightedDraws(last["draws"], normalised(log_weights))
        return Surrogate(loglik.noting(reference=self.mode.theta), guess, posterior)

    def first_runs(self, now: Surrogate, length: float) -> tuple[Surrogate, int]:
        """The stand-in may be far off. So runs are dropped until the posterior that they give stays put."""
        k = len(self.names)
        first, last_move = 0, np.zeros(k)
        for _ in range(_MOST_MOVES):
            before, first = first, count_runs(self.rounds)
            fresh: Runs = self.simulate(now.posterior, _DRAWS_FOR_A_MOVE / length, length)
            moved = self.surrogate(self.learn(fresh), now.frame)
            move = ((moved.posterior.mean - now.posterior.mean) / moved.posterior.sd)[:k]
            is_settled = np.abs(move).max() < _SETTLED
            if move @ last_move < 0 and not is_settled:
                # The last move overshot, so the runs lie on both sides.
                both = Runs.joined(self.rounds).part(slice(before, None))
                moved = self.surrogate(self.learn(both), now.frame)
            now = self.problem.job.so_far.surrogate = moved
            last_move = move
            if is_settled:
                break
        return now, first
