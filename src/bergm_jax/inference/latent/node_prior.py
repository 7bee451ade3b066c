"""The prior of nodes' effects, in coordinates that leave their posterior no funnel, and chains in those."""

from dataclasses import dataclass, field, replace
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import block_diag

from bergm_jax.inference.latent.chains import OF_PROGRAMS, LatentChains
from bergm_jax.inference.latent.start import linearised
from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.nodal import Nodal
from bergm_jax.inference.mcmc.nuts import FIRST_WINDOWS, Care, Nuts
from bergm_jax.inference.numerics.coordinates import unconstrain
from bergm_jax.inference.numerics.gaussian import AnyArray, Gaussian, inverse_root, small_product
from bergm_jax.model.population import Varying
from bergm_jax.priors.density import Density, Prior

_NEAR_NORMAL = Care(acceptance=0.8), ((2, False),)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class NodePrior:
    """A `Density` of the unknowns behind the formula's parameters, then those of the spreads, then z.

    A node's effects are L e, with L the root of their covariance and e standard normal. If the log-likelihood
    is about slope . effects - effects' curvature effects / 2, then e given L has the precision P = I + L'
    curvature L. So

        e = P^-1 L' slope + P^-1/2 z

    leaves z about standard normal, whatever the SDs. Any slope and curvature give the same posterior.
    """

    coefficients: Density
    spreads: Prior
    slopes: Float[np.ndarray, "n v"]
    curvatures: Float[np.ndarray, "n v v"]
    population: Varying = field(metadata={"static": True})
    logged = ()

    def conditional(self, root: AnyArray, xp: ModuleType) -> tuple[AnyArray, AnyArray]:
        """The mean of each node's e, and the root of its covariance."""
        roots = inverse_root(
            small_product(root.T, small_product(xp.asarray(self.curvatures), root)) + xp.eye(len(root)), xp
        )
        return (roots * small_product((self.slopes @ root)[:, None], roots)).sum(axis=2), roots

    def _parts(self, u: Float[Array, " d"]) -> tuple[Array, Array, Array, Array]:
        """The unknowns of the formula and of the spreads, each node's e, and the log Jacobian of those."""
        of_formula, of_spreads, z = jnp.split(
            u, len(u) - self.slopes.size - np.array([len(self.spreads.mean), 0])
        )
        means, roots = self.conditional(self.population.root(self.spreads.constrain(of_spreads), jnp), jnp)
        white = means + (roots * z.reshape(len(means), 1, -1)).sum(axis=2)
        return of_formula, of_spreads, white, jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum()

    def log_density(self, u: Float[Array, " d"]) -> Float[Array, ""]:
        of_formula, of_spreads, white, volume = self._parts(u)
        densities = self.coefficients.log_density(of_formula) + self.spreads.log_density(of_spreads)
        return densities - (white**2).sum() / 2 + volume

    def constrain(self, u: Float[Array, " d"]) -> Float[Array, " p"]:
        of_formula, of_spreads, white, _ = self._parts(u)
        spreads = self.spreads.constrain(of_spreads)
        effects = white @ self.population.root(spreads, jnp).T
        return jnp.concatenate([self.coefficients.constrain(of_formula), spreads, effects.ravel()])

    def sites(self, u: Float[Array, " d"]) -> dict[str, Array]:
        return self.coefficients.sites(self._parts(u)[0])


class NodeChains(LatentChains):
    prior: NodePrior

    def warmed(self, loglik: Form, theta: Float[np.ndarray, " p"]) -> Nuts:
        """Anew for each likelihood, whose curvature is a better metric than draws in so many dimensions."""
        assert isinstance(loglik, Nodal)
        prior = self.prior
        n, v = prior.slopes.shape
        k = len(prior.spreads.mean)
        p = len(theta) - n * v - k
        information = loglik.information(theta)
        curvatures = np.einsum("ikil->ikl", information[p + k :, p + k :].reshape(n, v, n, v))
        slopes = loglik.slopes(theta[None])[0, p + k :].reshape(n, v)
        slopes += np.einsum("ikl,il->ik", curvatures, theta[p + k :].reshape(n, v))
        prior = self.prior = replace(prior, slopes=slopes, curvatures=curvatures)
        of_formula = self.frame_of_formula(prior.coefficients, theta[:p]).mean
        u = np.concatenate([of_formula, unconstrain(prior.spreads, theta[p : p + k]), np.zeros(n * v)])
        jacobian = np.array(linearised(prior, u)[1])
        jacobian[:, len(of_formula) : len(of_formula) + k] = 0
        roots = prior.conditional(prior.population.root(theta[p : p + k]), np)[1]
        # Each node tells as much of a log SD as a normal draw does, times the square of its reliability.
        told = 2 * ((1 - (roots**2).sum(axis=2)) ** 2).sum(axis=0)
        of_spreads = prior.spreads.precision + np.diag(
            np.pad(told, (0, k - v), constant_values=told.min() / 8)
        )
        own = block_diag(np.linalg.inv(self.unknowns.covariance), of_spreads, *(roots.swapaxes(1, 2) @ roots))
        frame = Gaussian.from_precision(u, jacobian.T @ information @ jacobian + own)
        care, windows = (
            _NEAR_NORMAL if isinstance(prior.coefficients, Prior) else (OF_PROGRAMS, FIRST_WINDOWS)
        )
        nuts = self.started(frame, care)
        nuts.warm_up(loglik, windows)
        return nuts
