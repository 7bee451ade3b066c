"""The default fit's loop under a prior with unknowns of its own. Only the drawing from a surrogate differs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import jax
import numpy as np
from jaxtyping import Array, Float

from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.runs import Runs, count_runs
from bergm_jax.inference.likelihood.surrogate import SOME_PARAMETERS, Surrogate, Task, learned, reweighted
from bergm_jax.inference.mcmc.nuts import FIRST_WINDOWS, Nuts
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.scoring import score
from bergm_jax.inference.numerics.weights import WeightedDraws, efficiency, normalised
from bergm_jax.priors.density import Density
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.terms.evaluate import double_precision

_LATER_WINDOWS = ((2, True), (2, False))
_TOLERATED_DIVERGING = 0.005  # heavy tails always leave a few, and each halving doubles the cost
_BATCHES = 8  # of each chain, to stand for a posterior
_LEAST_EFFICIENCY = 0.5  # of the last draws, weighted for a new likelihood
_MOST_MOVES, _RUNS_FOR_A_MOVE = 6, 64
_SETTLED = 0.75  # SDs by which a mean may still move


@jax.jit
def _at_points(prior: Density, points: Float[Array, "point d"]) -> tuple[Array, dict[str, Array]]:
    return jax.vmap(lambda u: (prior.constrain(u), prior.sites(u)))(points)


@dataclass
class LatentChains:
    """NUTS chains that go on from one likelihood to the next."""

    prior: Density
    start: Callable[[Form], Nuts]
    nuts: Nuts | None = None

    def batches(self, loglik: Form, is_final: bool = False) -> Iterator[Arrays]:
        """`draws` are the model's parameters, `u` the unknowns, and `site name` a site."""
        with double_precision():
            if self.nuts is None:
                nuts = self.start(loglik)
                nuts.warm_up(loglik, FIRST_WINDOWS)
                self.nuts = nuts
            else:
                self.nuts.warm_up(loglik, _LATER_WINDOWS)
            if is_final:
                self.nuts.shorten(loglik, _TOLERATED_DIVERGING)
        while True:
            with double_precision():
                batch = self.nuts.batch(loglik)
                points = batch["draws"]
                thetas, sites = jax.tree.map(
                    lambda each, lead=points.shape[:2]: np.asarray(each).reshape(*lead, *each.shape[1:]),
                    _at_points(self.prior, np.concatenate(points)),
                )
            yield (
                batch
                | {"draws": thetas, "u": points}
                | {f"site {name}": each for name, each in sites.items()}
            )


@dataclass(frozen=True, kw_only=True)
class LatentTask(Task):
    """Its `prior` is a normal stand-in, which only tells the search where to look."""

    chains: LatentChains
    last: Arrays = field(default_factory=dict)  # the latest draws, and the log-likelihood that they came from

    @property
    def forms(self) -> Sequence[Callable[[Task], Surrogate]]:
        """NUTS is the slower on a reweighted likelihood."""
        return [learned, reweighted][: 1 + (len(self.prior.mean) <= SOME_PARAMETERS)]

    def surrogate(self, loglik: Form, guess: Gaussian) -> Surrogate:
        """By reweighting the last draws, if the likelihood has changed little."""
        last = self.last

        def values() -> Float[np.ndarray, " draw"]:
            return score(loglik, self.chains.prior, last["u"], self.problem.job)[0]

        log_weights = values() - last["values"] if last else None
        if log_weights is None or not efficiency(log_weights) >= _LEAST_EFFICIENCY:
            batches = [batch for _, batch in zip(range(_BATCHES), self.chains.batches(loglik), strict=False)]
            last.update(
                {name: np.vstack([row for each in batches for row in each[name]]) for name in ("u", "draws")}
            )
            last["values"] = values()
            log_weights = np.zeros(len(last["u"]))
        posterior = WeightedDraws(last["draws"], normalised(log_weights))
        return Surrogate(loglik.noting(reference=self.mode.theta), guess, posterior)

    def first_runs(self, now: Surrogate, length: float) -> tuple[Surrogate, int]:
        """The stand-in may be far off. So runs are dropped until the posterior that they give stays put."""
        first = 0
        for _ in range(_MOST_MOVES):
            first = count_runs(self.rounds)
            fresh: Runs = self.simulate(now.posterior, _RUNS_FOR_A_MOVE, length)
            moved = self.surrogate(self.learn(fresh), now.frame)
            shifts = (moved.posterior.mean - now.posterior.mean) / moved.posterior.sd
            now = self.problem.job.so_far.surrogate = moved
            if np.abs(shifts[: len(self.names)]).max() < _SETTLED:
                break
        return now, first
