"""Our warm-up of NUTS beside blackjax's `window_adaptation`, on posteriors that no Student-t fits.

    python benchmarks/warm_up.py

Both get four chains, as many iterations, and the same starts and first frame. Each runs in a new process, so
the seconds include compiling.
"""

import time

import jax
import numpy as np
from common import fresh, run

import bergm_jax as bj

CASES = {
    "a free decay": ("edges + gwesp", {}),
    "Cauchy priors": ('edges + nodematch("club") + sociality(nodes=-5)', {"prior": "cauchy"}),
    "no finite MLE": ('edges + nodemix("club") + degree(7)', {}),
}
WARM_UP, DRAWS = 450, 500


def theirs(rng, loglik, prior, frame, starts, job):
    import blackjax

    def log_density(white):
        u = frame.unwhiten(white)
        return loglik(prior.constrain(u)) + prior.log_density(u)

    @jax.jit
    def chain(key, white):
        warm_up = blackjax.window_adaptation(
            blackjax.nuts,
            log_density,
            is_mass_matrix_diagonal=False,
            target_acceptance_rate=0.9,
            max_num_doublings=8,
        )
        (state, tuning), _ = warm_up.run(key, white, WARM_UP)
        nuts = blackjax.nuts(log_density, **tuning)
        return blackjax.util.run_inference_algorithm(
            jax.random.fold_in(key, 1), nuts, DRAWS, initial_state=state
        )[1]

    chains = [chain(jax.random.key(rng.integers(2**31)), frame.whiten(start)) for start in starts]
    states, infos = jax.tree.map(lambda *each: np.stack(each), *chains)
    yield {
        "draws": frame.unwhiten(states.position),
        "n_steps": infos.num_integration_steps,
        "diverging": infos.is_divergent,
    }


def measured(name, is_ours):
    from numpyro.distributions import Cauchy

    from bergm_jax.api.arguments import ModelArguments, PriorArguments
    from bergm_jax.inference.mcmc.independence import adapt_proposal
    from bergm_jax.inference.mcmc.nuts import nuts_batches
    from bergm_jax.inference.numerics.diagnostics import ess
    from bergm_jax.inference.numerics.gaussian import Gaussian
    from bergm_jax.inference.numerics.optimise import maximise
    from bergm_jax.inference.numerics.weights import normalised
    from bergm_jax.runtime.job import Job

    formula, given = CASES[name]
    network = bj.datasets.load("karate")
    prior = PriorArguments(prior=given.get("prior") and Cauchy(0, 2.5)).of(
        ModelArguments(formula).bound_to(network)
    )
    loglik = bj.likelihood(network, formula, "pseudo").__built__().form
    rng, rows = np.random.default_rng(1), []
    with jax.enable_x64(True):
        guess = maximise(loglik, prior, Gaussian(prior.mean, prior.scale / 10))
        frame, points, log_weights = adapt_proposal(rng, loglik, prior, guess)
        for _ in range(3):
            start, batches = time.process_time(), []
            starts = rng.choice(points, 4, p=normalised(log_weights))
            for batch in (nuts_batches if is_ours else theirs)(rng, loglik, prior, frame, starts, Job()):
                batches.append(batch)
                if sum(each["n_steps"].shape[1] for each in batches) >= DRAWS:
                    break
            drawn = {key: np.concatenate([each[key] for each in batches], axis=1) for key in batch}
            rows.append(
                [
                    ess(drawn["draws"]).min(),
                    drawn["n_steps"].sum(),
                    drawn["diverging"].sum(),
                    time.process_time() - start,
                ]
            )
    effective, gradients, diverging, _ = np.sum(rows, axis=0)
    rate = f"{1000 * effective / gradients:.1f} effective draws for 1,000 gradients"
    return f"{rate}, {diverging:.0f} divergences, {rows[0][3]:.1f} CPU s"


def main():
    for name in CASES:
        for is_ours in (True, False):
            print(
                f"{name}, {'ours' if is_ours else 'blackjax'}: {fresh(measured, name, is_ours)}", flush=True
            )


if __name__ == "__main__":
    run(main=main)
