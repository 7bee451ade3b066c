"""Random effects of nodes: a start under the pseudo-likelihood, and the test of their SDs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag

from bergm_jax.inference.latent.learning import learn_nodal
from bergm_jax.inference.latent.node_prior import NodePrior
from bergm_jax.inference.latent.tasks import LatentTask
from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.nodal import Nodal
from bergm_jax.inference.likelihood.pseudo import Pseudo, information
from bergm_jax.inference.likelihood.runs import Runs, moments_of
from bergm_jax.inference.likelihood.surrogate import Surrogate, Task, learned
from bergm_jax.inference.likelihood.validation import Errors, Misfit, errors_of
from bergm_jax.inference.numerics.coordinates import constrain, with_decays
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.weights import WeightedDraws
from bergm_jax.priors.density import Prior, assemble

_ITERATIONS = 15
_HELD = 1e8  # the precision of the spreads, which the search leaves where they are
_NUDGE = 1e-6


def pseudo_with_nodes(
    loglik: Nodal, plain: Pseudo, of_coefficients: Prior, latent: NodePrior
) -> tuple[Pseudo, Prior]:
    """And a normal stand-in for the prior, with the SDs of the effects at their estimate.

    Each turn is a step of Fisher scoring, and an EM step for the SDs under the Laplace approximation.
    """
    natural = loglik.natural
    p, k, v = len(of_coefficients.mean), len(latent.spreads.mean), len(latent.population.places)
    spreads = constrain(latent.spreads, latent.spreads.mean)
    point = np.concatenate([plain.mode(of_coefficients).mean, spreads, np.zeros(latent.slopes.size)])
    is_used = natural.linear[:, p + k :].any(axis=0).reshape(-1, v)
    n = len(is_used)
    for _ in range(_ITERATIONS):
        mean = np.concatenate([of_coefficients.mean, spreads, np.zeros(latent.slopes.size)])
        own = block_diag(of_coefficients.precision, _HELD * np.eye(k), np.diag(np.tile(spreads[:v] ** -2, n)))
        theta = with_decays(natural, point)
        precision = information(loglik, theta) + own
        covariance = np.linalg.inv(precision)
        step = covariance @ (loglik.slopes(theta[None])[0] - own @ (point - mean))
        point = point + step / max(
            np.sqrt(np.abs(step[:p] @ plain.gram @ step[:p])), np.abs(step[p + k :]).max(), 1
        )
        squares = (point**2 + np.diag(covariance))[p + k :].reshape(n, v)
        spreads[:v] = np.sqrt((squares * is_used).sum(axis=0) / is_used.sum(axis=0))
    point[p : p + k] = mean[p : p + k] = spreads
    stand_in = assemble(mean, np.linalg.inv(own), list(of_coefficients.logged), [])
    gram = block_diag(plain.gram, np.zeros((k, k)), np.eye(latent.slopes.size))
    modes = {stand_in: Gaussian.from_precision(point, precision)}
    return plain._replace(loglik=loglik, gram=gram, modes=modes), stand_in  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class NodeTask(LatentTask):
    run_length = 12  # short runs understate the curvature by some percent, which the SDs would feel
    speed = 1.0

    @property
    def forms(self) -> Sequence[Callable[[Task], Surrogate]]:
        return [learned]

    @property
    def names(self) -> list[str]:
        model = self.problem.model
        assert model.node_effects is not None
        return [*model.names, *model.node_effects.names]

    def learn(self, runs: Runs) -> Form:
        pseudo = self.problem.pseudo
        assert isinstance(pseudo.loglik, Nodal)
        pivot = pseudo.loglik.natural.on_host(constrain(self.prior, pseudo.mode(self.prior).mean))
        return learn_nodal(pseudo.loglik, pivot, self.sound(runs))

    def has_memory(self, now: Surrogate, runs: Runs) -> bool:
        """Its runs are long already, and among hundreds of effects some would seem slow by chance."""
        return False

    def tested(self, now: Surrogate) -> tuple[Form, str | None]:
        """No user holds this likelihood, so it needs no region."""
        return now.loglik, None

    def errors(self, loglik: Form, posterior: WeightedDraws) -> Errors:
        errors = errors_of(loglik, posterior)
        return errors._replace(means=errors.means[: len(self.names)])

    def misfit(self, now: Surrogate, fresh: Runs) -> Misfit:
        """Where the effects are standard normal. An SD scales them all, so its slope sums theirs."""
        prior = self.chains.prior
        assert isinstance(prior, NodePrior)
        natural = now.loglik.natural
        p, k = len(self.problem.model.names), len(self.names)
        fresh = fresh.part(~fresh.has_exploded | fresh.has_exploded.all())
        residuals = moments_of(natural, fresh).slopes - now.loglik.slopes(fresh.thetas)

        root = prior.population.root

        def by_node(rows: Float[np.ndarray, "draw p"]) -> Float[np.ndarray, "draw n v"]:
            return rows[:, k:].reshape(len(rows), *prior.slopes.shape)

        def whitened(thetas: Float[np.ndarray, "draw p"]) -> Float[np.ndarray, "draw p"]:
            white = by_node(thetas) @ np.linalg.inv(root(thetas[:, p:k])).swapaxes(1, 2)
            return np.hstack([thetas[:, :k], white.reshape(len(thetas), -1)])

        points = whitened(fresh.thetas)
        spreads = points[:, p:k]
        by_spread = (root(spreads[:, None] + _NUDGE * np.eye(k - p)) - root(spreads)[:, None]) / _NUDGE
        of_spreads = np.einsum(
            "rnv,rkvw,rnw->rk", by_node(residuals), by_spread, by_node(points), optimize=True
        )
        of_white = (by_node(residuals) @ root(spreads)).reshape(len(points), -1)
        posterior = now.posterior._replace(thetas=whitened(now.posterior.thetas))
        misfit = Misfit.of(natural, posterior, points, np.hstack([residuals[:, :p], of_spreads, of_white]))
        return Misfit(misfit.sizes[:, :k], misfit.errors[:, :k])
