"""NUTS chains on a prior's unknowns, which go on from one likelihood to the next."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import jax
import numpy as np
from jaxtyping import Array, Float

from bergm_jax.inference.latent.start import frame_near
from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.pseudo import Pseudo, information
from bergm_jax.inference.mcmc.nuts import FIRST_WINDOWS, Care, Nuts
from bergm_jax.inference.numerics.coordinates import with_log_decays
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.priors.density import Density
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.runtime.job import Job
from bergm_jax.terms.evaluate import double_precision

SITE = "site "  # how the name of a site begins in a batch
OF_PROGRAMS = Care(depth=10)
LATER_WINDOWS = ((2, True), (2, False))
_TOLERATED_DIVERGING = 0.005  # heavy tails always leave a few, and each halving of the step doubles the cost


@jax.jit
def _at_points(prior: Density, points: Float[Array, "chain draw d"]) -> tuple[Array, dict[str, Array]]:
    return jax.vmap(jax.vmap(lambda u: (prior.constrain(u), prior.sites(u))))(points)


@dataclass
class LatentChains:
    prior: Density
    unknowns: Gaussian  # stands in for the prior of those behind the formula's parameters
    pseudo: Pseudo  # of the formula alone
    count: int
    rng: np.random.Generator
    job: Job
    nuts: Nuts | None = field(default=None, init=False)

    def frame_of_formula(self, prior: Density, theta: Float[np.ndarray, " p"]) -> Gaussian:
        """The pseudo-likelihood's curvature serves until NUTS has its own."""
        by_decay = np.where(
            with_log_decays(self.pseudo.loglik.natural, theta) == theta, 1, 1 / theta.clip(1e-8)
        )
        return frame_near(
            prior, self.unknowns, theta, information(self.pseudo.loglik, theta) * np.outer(by_decay, by_decay)
        )

    def started(self, frame: Gaussian, care: Care) -> Nuts:
        starts = frame.unwhiten(self.rng.standard_normal((self.count, len(frame.mean))) / 2)
        return Nuts(self.rng, self.prior, frame, starts, self.job, care)

    def warmed(self, loglik: Form, theta: Float[np.ndarray, " p"]) -> Nuts:
        nuts = self.nuts or self.started(self.frame_of_formula(self.prior, theta), OF_PROGRAMS)
        nuts.warm_up(loglik, LATER_WINDOWS if self.nuts else FIRST_WINDOWS)
        return nuts

    def batches(
        self, loglik: Form, theta: Float[np.ndarray, " p"], is_final: bool = False
    ) -> Iterator[Arrays]:
        """Of a posterior that lies near `theta`. `draws` are the model's parameters, and `u` the unknowns."""
        with double_precision():
            nuts = self.nuts = self.warmed(loglik, theta)
            if is_final:
                nuts.shorten(loglik, _TOLERATED_DIVERGING)
        while True:
            with double_precision():
                batch = nuts.batch(loglik)
                thetas, sites = jax.device_get(_at_points(self.prior, batch["draws"]))
            yield (
                batch
                | {"draws": thetas, "u": batch["draws"]}
                | {SITE + name: each for name, each in sites.items()}
            )
