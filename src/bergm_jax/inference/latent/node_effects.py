"""Random effects of nodes: their prior, a start under the pseudo-likelihood, and the test of their SDs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import block_diag

from bergm_jax.inference.latent.learning import learn_nodal
from bergm_jax.inference.latent.tasks import LatentTask
from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.nodal import Nodal
from bergm_jax.inference.likelihood.pseudo import Pseudo, information
from bergm_jax.inference.likelihood.runs import Runs, moments_of
from bergm_jax.inference.likelihood.surrogate import Surrogate, Task, learned
from bergm_jax.inference.likelihood.validation import Errors, Misfit, errors_of
from bergm_jax.inference.numerics.coordinates import constrain, with_decays
from bergm_jax.inference.numerics.gaussian import AnyArray, Gaussian
from bergm_jax.inference.numerics.weights import WeightedDraws
from bergm_jax.model.population import Varying
from bergm_jax.priors.density import Prior, assemble
from bergm_jax.priors.program import Program

_ITERATIONS = 15
_NUDGE = 1e-6


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class NodePrior:
    """A `Density`. Its unknowns are those of the coefficients and the spreads, then standard normal effects."""

    coefficients: Prior | Program
    spreads: Prior
    population: Varying = field(metadata={"static": True})
    n_effects: int = field(metadata={"static": True})
    logged = ()

    def _split(self, u: Float[Array, " d"]) -> list[Array]:
        return jnp.split(u, len(u) - self.n_effects - np.array([len(self.spreads.mean), 0]))

    def log_density(self, u: Float[Array, " d"]) -> Float[Array, ""]:
        of_coefficients, of_spreads, white = self._split(u)
        return (
            self.coefficients.log_density(of_coefficients)
            + self.spreads.log_density(of_spreads)
            - white @ white / 2
        )

    def constrain(self, u: Float[Array, " d"]) -> Float[Array, " p"]:
        of_coefficients, of_spreads, white = self._split(u)
        spreads = self.spreads.constrain(of_spreads)
        effects = self.unwhitened(spreads, white, jnp)
        return jnp.concatenate([self.coefficients.constrain(of_coefficients), spreads, effects])

    def sites(self, u: Float[Array, " d"]) -> dict[str, Array]:
        return self.coefficients.sites(self._split(u)[0])

    def unwhitened(self, spreads: AnyArray, white: AnyArray, xp: ModuleType = np) -> AnyArray:
        root = self.population.root(spreads, xp)
        return (white.reshape(-1, len(root)) @ root.T).ravel()

    def whitened(self, spreads: np.ndarray, effects: np.ndarray) -> np.ndarray:
        root = self.population.root(spreads)
        return np.linalg.solve(root, effects.reshape(-1, len(root)).T).T.ravel()


def pseudo_with_nodes(
    loglik: Nodal, plain: Pseudo, of_coefficients: Prior, latent: NodePrior
) -> tuple[Pseudo, Prior]:
    """And a normal stand-in for the prior, with the SDs of the effects at their estimate.

    Each turn is a step of Fisher scoring, and an EM step for the SDs under the Laplace approximation.
    """
    natural = loglik.natural
    p, k, v = len(of_coefficients.mean), len(latent.spreads.mean), len(latent.population.places)
    spreads = constrain(latent.spreads, latent.spreads.mean)
    point = np.concatenate([plain.mode(of_coefficients).mean, spreads, np.zeros(latent.n_effects)])
    is_used = natural.linear[:, p + k :].any(axis=0).reshape(-1, v)
    n = len(is_used)
    for _ in range(_ITERATIONS):
        mean = np.concatenate([of_coefficients.mean, spreads, np.zeros(latent.n_effects)])
        own = block_diag(of_coefficients.precision, np.eye(k), np.diag(np.tile(spreads[:v] ** -2, n)))
        theta = with_decays(natural, point)
        precision = information(loglik, theta) + own
        covariance = np.linalg.inv(precision)
        step = covariance @ (loglik.slopes(theta[None])[0] - own @ (point - mean))
        point = point + step / max(
            np.sqrt(np.abs(step[:p] @ plain.gram @ step[:p])), np.abs(step[p + k :]).max(), 1
        )
        squares = (point**2 + np.diag(covariance))[p + k :].reshape(n, v)
        spreads[:v] = np.sqrt((squares * is_used).sum(axis=0) / is_used.sum(axis=0))
    point[p : p + k] = mean[p : p + k]
    stand_in = assemble(mean, np.linalg.inv(own), list(of_coefficients.logged), [])
    gram = block_diag(plain.gram, np.zeros((k, k)), np.eye(latent.n_effects))
    modes = {stand_in: Gaussian.from_precision(point, precision)}
    return plain._replace(loglik=loglik, gram=gram, modes=modes), stand_in  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class NodeTask(LatentTask):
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

    def tested(self, now: Surrogate) -> tuple[Form, str | None]:
        """No user holds this likelihood, so it needs no region."""
        return now.loglik, None

    def errors(self, loglik: Form, posterior: WeightedDraws) -> Errors:
        errors = errors_of(loglik, posterior)
        return errors._replace(means=errors.means[: len(self.names)])

    def misfit(self, now: Surrogate, fresh: Runs) -> Misfit:
        """Where the effects are standard normal. An SD then scales them all, so its slope is the sum of theirs."""
        prior = self.chains.prior
        assert isinstance(prior, NodePrior)
        natural = now.loglik.natural
        p, k = len(self.problem.model.names), len(self.names)
        fresh = fresh.part(~fresh.has_exploded | fresh.has_exploded.all())
        residuals = moments_of(natural, fresh).slopes - now.loglik.slopes(fresh.thetas)

        def whitened(thetas: np.ndarray) -> np.ndarray:
            return np.hstack([thetas[:, :k], [prior.whitened(row[p:k], row[k:]) for row in thetas]])

        points = whitened(fresh.thetas)
        for row, slope in zip(points, residuals, strict=True):
            spreads, white = row[p:k], row[k:]
            effects = prior.unwhitened(spreads, white)
            nudged = [prior.unwhitened(spreads + _NUDGE * axis, white) - effects for axis in np.eye(k - p)]
            slope[p:k] = np.array(nudged) @ slope[k:] / _NUDGE
            slope[k:] = (slope[k:].reshape(-1, len(root := prior.population.root(spreads))) @ root).ravel()
        misfit = Misfit.of(
            natural, now.posterior._replace(thetas=whitened(now.posterior.thetas)), points, residuals
        )
        return Misfit(misfit.sizes[:, :k], misfit.errors[:, :k])
