"""Contrastive divergence (Hinton 2002; Krivitsky 2017): match the data with short runs that start at them."""

import numpy as np
from jaxtyping import Float

from bergm_jax.errors import BergmError
from bergm_jax.inference.likelihood.mode import newton_step
from bergm_jax.inference.likelihood.runs import Problem, Replicas, Runs
from bergm_jax.inference.numerics.coordinates import constrain
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.priors.prior import Prior
from bergm_jax.sampler.mixing import settle

_SWEEPS = 4
_ITERATIONS, _AVERAGED = 14, 8
_RESTARTS = 8


def contrastive_divergence(
    problem: Problem, prior: Prior, steps: int | None = None
) -> tuple[Float[np.ndarray, " p"], int]:
    """The estimate, and the proposals of a run. It averages Newton steps on the statistics of such runs."""
    model = problem.model
    now = problem.pseudo.mode(prior)
    if problem.space.n_missing:
        raise BergmError(
            "Contrastive divergence starts from the observed network, and this one has missing ties. "
            "Use estimate='mle', which allows for them."
        )
    sampler = problem.space.sampler(constrain(prior, now.mean), problem.job)
    length = steps or _SWEEPS * sampler.sweep
    chains = sampler.chains(problem.stream.child("divergence"), sampler.width(16))
    problem.job.stage("Contrastive divergence", _ITERATIONS)

    def iterate(number: int, visited: Float[np.ndarray, "step p"]) -> Float[np.ndarray, "step+1 p"]:
        ends = []
        theta = constrain(prior, visited[-1])
        for _ in range(_RESTARTS):
            chains.restart(np.ones(len(chains), bool))
            ends.append(chains.advance(model.natural.on_host(theta), 1, length))
        runs = Runs(np.tile(theta, (len(chains), 1)), np.concatenate(ends, axis=1)[:, None], chains.escaped)
        problem.job.reached(number + 1)
        return np.vstack([visited, newton_step(problem, prior, now, runs)[0].mean])

    visited = problem.job.loop(
        "divergence", _ITERATIONS, iterate, now.mean[None], {"chains divergence": chains}
    )
    return constrain(prior, visited[-_AVERAGED:].mean(axis=0)), length


def spread_at(problem: Problem, prior: Prior, estimate: Gaussian) -> tuple[Gaussian, str | None]:
    """The estimate with the inverse Fisher information there as its covariance, and a warning about that."""
    theta = constrain(prior, estimate.mean)
    replicas = Replicas.start(problem, "spread", theta, 8)
    mixing = settle(replicas.pools[0], problem.model.natural.on_host(theta[None]))
    replicas.times = mixing.steps
    if replicas.has_exploded().any() or not mixing.has_mixed[0]:
        return estimate, "Long simulations at the estimate did not settle, so its errors are the MPLE's."
    laplace, _ = newton_step(problem, prior, estimate, replicas.run("spread", theta, 128, 64))
    return estimate._replace(scale=laplace.scale), None
