"""Contrastive divergence (Hinton 2002; Krivitsky 2017): match the data with short runs that start at them."""

import numpy as np
from jaxtyping import Float

from bergm_jax.errors import BergmError
from bergm_jax.inference.likelihood.mode import newton_step
from bergm_jax.inference.likelihood.pseudo import information
from bergm_jax.inference.likelihood.runs import Problem, Replicas, Runs
from bergm_jax.inference.numerics.coordinates import constrain
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.priors.prior import Prior
from bergm_jax.sampler.chains import Chains
from bergm_jax.sampler.mixing import settle

_SWEEPS = 4
_ITERATIONS, _AVERAGED = 14, 8
_RESTARTS = 8


def divergence_steps(problem: Problem) -> int:
    return _SWEEPS * (len(problem.model.ties) + problem.model.network.n_nodes)


def contrastive_divergence(
    problem: Problem, prior: Prior, steps: int | None = None
) -> Float[np.ndarray, " p"]:
    model, now = problem.model, problem.pseudo.mode(prior)
    if len(model.free_missing):
        raise BergmError(
            "Contrastive divergence starts from the observed network, and this one has missing ties. "
            "Use estimate='mle', which allows for them."
        )
    theta = constrain(prior, now.mean)
    pseudo_information, sampler = information(problem.pseudo.loglik, theta), problem.sampler(theta)
    chains, visited = Chains(sampler, problem.stream.child("divergence"), sampler.width(16)), []
    problem.job.stage("Contrastive divergence", _ITERATIONS)
    for iteration in range(_ITERATIONS):
        theta, ends = constrain(prior, now.mean), []
        for _ in range(_RESTARTS):
            chains.restart(np.ones(len(chains), bool))
            ends.append(chains.advance(model.natural.on_host(theta), 1, steps or divergence_steps(problem)))
        runs = Runs(np.tile(theta, (len(chains), 1)), np.concatenate(ends, axis=1)[:, None], chains.escaped)
        laplace, distance = newton_step(problem, prior, now, runs, pseudo_information)
        length = min(1.0, (2 + np.sqrt(len(theta))) / max(distance, 1e-9))
        now = laplace._replace(mean=now.mean + length * (laplace.mean - now.mean))
        visited.append(now.mean)
        problem.job.reached(iteration + 1)
    return constrain(prior, np.mean(visited[-_AVERAGED:], axis=0))


def spread_at(problem: Problem, prior: Prior, estimate: Gaussian) -> tuple[Gaussian, str | None]:
    """The estimate with the inverse Fisher information there as its covariance, and a doubt about that."""
    theta = constrain(prior, estimate.mean)
    replicas = Replicas.start(problem, theta, 8)
    mixing = settle(replicas.pools[0], problem.model.natural.on_host(theta[None]))
    replicas.times[0] = int(mixing.steps[0])
    if replicas.has_exploded().any() or not mixing.has_mixed[0]:
        return estimate, "Long simulations at the estimate did not settle, so its errors are the MPLE's."
    laplace, _ = newton_step(
        problem, prior, estimate, replicas.run(theta, 128), information(problem.pseudo.loglik, theta)
    )
    return estimate._replace(scale=laplace.scale), None
