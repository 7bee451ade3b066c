"""Directed networks whose pairs are independent, so that their likelihood has a closed form of any size."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from scipy.special import softmax

import bergm_jax as bj


def p2_network(n, edges=-1.5, sds=(0.7, 0.6)):
    """One in which every node sends a tie, or a horseshoe would leave its effect no finite variance."""
    rng, upper = np.random.default_rng(0), np.triu_indices(n, 1)
    while True:
        senders, receivers = (rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n) * sds).T
        odds = edges + senders[:, None] + receivers
        states = np.stack([0 * odds, odds, odds.T, odds + odds.T + 1.5], axis=-1)[upper]
        state = (softmax(states, axis=1).cumsum(axis=1) < rng.random((len(states), 1))).sum(axis=1)
        matrix = np.zeros((n, n))
        matrix[upper], matrix.T[upper] = state & 1, state >> 1
        if matrix.any(axis=1).all():
            return bj.Network(matrix, directed=True)


def loglik(network, edges, mutual, senders, receivers):
    ties, odds = network.to_numpy(), edges + senders[:, None] + receivers
    constants = jnp.log(1 + jnp.exp(odds) + jnp.exp(odds.T) + jnp.exp(odds + odds.T + mutual))
    return (ties * odds + (ties * ties.T * mutual - constants * (1 - np.eye(len(ties)))) / 2).sum()


def by_nuts(model, draws):
    mcmc = MCMC(
        NUTS(model, target_accept_prob=0.9, max_tree_depth=7),
        num_warmup=500,
        num_samples=draws,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(1))
    return {name: np.asarray(each, float) for name, each in mcmc.get_samples().items()}


def p2_posterior(network, correlated, draws):
    """What a fit reports, and the nodes' effects, under the default priors."""

    def model():
        coef = numpyro.sample("coef", dist.Normal(0, 10).expand([2]))
        sds = numpyro.sample("sds", dist.HalfNormal(1).expand([2]))
        root = numpyro.sample("root", dist.LKJCholesky(2, 2.0)) if correlated else jnp.eye(2)
        effects = numpyro.sample("unit", dist.Normal().expand([network.n_nodes, 2])) @ root.T * sds
        numpyro.deterministic(
            "all", jnp.concatenate([coef, sds, root[1, : int(correlated)], effects.ravel()])
        )
        numpyro.factor("ties", loglik(network, *coef, *effects.T))

    return by_nuts(model, draws)["all"]


def with_effects(fit):
    """The draws of a fit, in the order of `p2_posterior`."""
    effects = fit.to_arviz(0).posterior["node_effect"].to_numpy()
    return np.dstack([fit.draws, effects.reshape(*effects.shape[:2], -1)])
