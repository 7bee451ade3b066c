"""Where the search and the chains start under a latent prior, and the metric that NUTS starts with."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.priors.density import Density, Prior, assemble
from bergm_jax.priors.layout import DEFAULT_SD
from bergm_jax.priors.light_keys import light_key
from bergm_jax.priors.program import Program
from bergm_jax.terms.evaluate import double_precision

_DRAWS = 1024
_STEPS, _LONGEST_STEP = 60, 0.5  # in the prior's SDs, for any one unknown


class StandIns(NamedTuple):
    """Normal distributions with about the quantiles of a prior."""

    of_parameters: Prior  # with decays on the log scale
    of_unknowns: Gaussian


@jax.jit
def _forward(prior: Prior | Program) -> tuple[Array, Array]:
    points = prior.sample(light_key(np.zeros(2, np.uint32)), _DRAWS)  # type: ignore[arg-type]
    return points, jax.vmap(prior.constrain)(points)


def _by_quantiles(draws: Float[np.ndarray, "draw k"]) -> Gaussian:
    """From the central 95%, so that a heavy tail counts."""
    low, middle, high = np.quantile(np.nan_to_num(draws), [0.025, 0.5, 0.975], axis=0, method="nearest")
    return Gaussian(middle, np.diag(np.clip((high - low) / 4, 1e-8, 1e8)))


def stand_ins(prior: Prior | Program, is_decay: np.ndarray) -> StandIns:
    if isinstance(prior, Prior) and prior.is_gaussian:
        return StandIns(prior, Gaussian(prior.mean, prior.scale))
    decays = np.flatnonzero(is_decay)
    try:
        with double_precision():
            points, thetas = map(np.array, _forward(prior))
    except NotImplementedError:  # an improper distribution has no draws
        assert isinstance(prior, Program)
        covariance = np.diag(np.where(is_decay, 1, DEFAULT_SD**2))
        wide = Gaussian(np.zeros(prior.size), DEFAULT_SD * np.eye(prior.size))
        return StandIns(assemble(np.zeros(len(is_decay)), covariance, decays, []), wide)
    thetas[:, decays] = np.log(np.maximum(thetas[:, decays], 1e-8))
    normal = _by_quantiles(thetas)
    return StandIns(assemble(normal.mean, normal.covariance, decays, []), _by_quantiles(points))


@jax.jit
def linearised(prior: Density, u: Float[Array, " d"]) -> tuple[Array, Array]:
    return prior.constrain(u), jax.jacfwd(prior.constrain)(u)


def frame_near(
    prior: Density,
    unknowns: Gaussian,
    theta: Float[np.ndarray, " p"],
    information: Float[np.ndarray, "p p"],
) -> Gaussian:
    """A guess at the posterior of the unknowns, given that the likelihood holds the parameters near `theta`.

    With J the Jacobian of `constrain` and P the precision of the `unknowns`, its precision is J' information
    J + P. Its mean is found by Gauss-Newton steps. The density's own mode could be the neck of a funnel.
    """
    u = unknowns.mean
    own = np.linalg.inv(unknowns.covariance)
    for _ in range(_STEPS):
        with double_precision():
            reached, slopes = map(np.nan_to_num, linearised(prior, u))
        frame = Gaussian.from_precision(u, slopes.T @ information @ slopes + own)
        step = frame.covariance @ (slopes.T @ information @ (theta - reached) - own @ (u - unknowns.mean))
        if np.linalg.norm(frame.whiten(u + step)) < 0.1:
            break
        u = u + step / max(np.abs(step / np.minimum(unknowns.sd, 2)).max() / _LONGEST_STEP, 1.5)
    return frame
