"""Check the numpyro distributions of `prior=`, and find the Gaussian that stands in for each."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bergm_jax.errors import BergmError, listing
from bergm_jax.priors.density import Factor
from bergm_jax.priors.layout import Layout, is_covariance
from bergm_jax.priors.light_keys import light_key

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


def read_factors(layout: Layout, prior: object) -> list[Factor]:
    """The distributions of `prior=`, each with the parameters that it covers."""
    if isinstance(prior, Mapping):
        slots = layout.slots_by_name("prior", list(prior), with_decays=True)
        factors = [
            Factor(checked(f"prior[{name!r}]", prior[name], most=1), (int(slot),))
            for name, slot in zip(prior, slots, strict=True)
        ]
        return sorted((factor for factor in factors if len(factor.used)), key=lambda factor: factor.slots)
    distribution = checked("prior", prior, most=math.inf)
    if distribution.shape() == (1,) and not distribution.event_shape:
        distribution = distribution.expand((int(layout.coefficients.sum()),))
    if distribution.shape():
        slots = layout.slots_by_length("prior", distribution.shape()[0], with_decays=True)
    else:
        slots = layout.slots[layout.coefficients]
    factor = Factor(distribution, tuple(map(int, slots)))
    return [factor] if len(factor.used) else []


def checked(argument: str, given: Any, most: float) -> "Distribution":
    """A distribution that can serve as a prior, with float64 NumPy leaves."""
    import numpyro.distributions as dist

    if not isinstance(given, dist.Distribution):
        raise BergmError(
            f"{argument} must be a numpyro distribution, such as numpyro.distributions.StudentT(3, 0, 2.5), "
            f"not {given!r:.80}. For a normal prior, use prior_mean and prior_sd."
        )
    while isinstance(given, dist.Independent):
        given = given.base_dist
    if given.support.is_discrete or isinstance(given, dist.ImproperUniform | dist.Delta):
        raise BergmError(
            f"{argument} must be a proper continuous distribution, which {type(given).__name__} is not. "
            "Use a wide Normal for a vague prior, and offset() to fix a coefficient."
        )
    if len(given.shape()) > 1 or math.prod(given.shape()) > most:
        wanted = "one number" if most == 1 else "one number or one vector"
        raise BergmError(f"{argument} must be a distribution of {wanted}, and has shape {given.shape()}.")
    return jax.tree.map(_as_float64, given)


def _as_float64(leaf: object) -> object:
    return np.array(leaf, float) if np.asarray(leaf).dtype.kind in "fiu" else leaf


def moments(factor: Factor, layout: Layout) -> tuple[np.ndarray, np.ndarray, bool | None]:
    """A factor's mean and covariance in u, and whether it is log-normal, normal (False) or neither (None)."""
    import numpyro.distributions as dist

    given = factor.distribution
    size = len(factor.slots)
    used = factor.used
    while isinstance(given, dist.ExpandedDistribution):
        given = given.base_dist
    names = [layout.free_names[place] for place in factor.places]
    subject = f"The {type(given).__name__} prior of {listing(names)}"
    if given.event_shape and len(used) < size and type(given) is not dist.MultivariateNormal:
        raise BergmError(
            f"{subject} is a joint one, so it cannot have entries for offsets. {layout.in_order()}"
        )
    try:
        ends = np.array([factor.bijection(jnp.full(size, end)) for end in (-700.0, 700.0)]).reshape(2, size)
        if type(given) is dist.MultivariateNormal:
            mean, covariance, is_log = np.asarray(given.loc), np.asarray(given.covariance_matrix), False
        elif type(given) in (dist.Normal, dist.LogNormal):
            mean, sd = (np.broadcast_to(part, size) for part in (given.loc, given.scale))
            covariance, is_log = np.diag(sd * np.abs(sd)), type(given) is dist.LogNormal
        else:
            (mean, covariance), is_log = _stand_in(factor), None
    except (NotImplementedError, ValueError, TypeError) as error:
        raise BergmError(
            f"{subject} cannot be used: a prior needs `sample`, `log_prob` and a support with as many "
            f"dimensions as parameters ({error!r:.200})."
        ) from error
    for name, is_negative, place in zip(names, ends.min(axis=0)[used] < 0, factor.places, strict=True):
        if is_negative and layout.is_decay[~layout.is_offset][place]:
            raise BergmError(
                f"The prior of the decay {name!r} allows negative values. "
                "Use one with positive support, such as LogNormal, Gamma or HalfNormal."
            )
    mean = mean[used]
    covariance = covariance[np.ix_(used, used)]
    if not (np.isfinite(mean).all() and is_covariance(covariance)):
        raise BergmError(f"{subject} has invalid arguments. They must be finite, and scales positive.")
    return mean, covariance, is_log


@jax.jit
def _probe(factor: Factor) -> tuple[Array, Array]:
    draws = factor.sample(light_key(jnp.zeros(2, jnp.uint32)), 4096)
    middle = jnp.zeros(max(factor.slots) + 1).at[factor.places].set(jnp.median(draws, axis=0)[factor.used])
    return draws, factor.log_density(middle)


def _stand_in(factor: Factor) -> tuple[np.ndarray, np.ndarray]:
    """A mean and covariance from quantiles and ranks, which exist even where moments do not."""
    draws, log_density = jax.device_get(_probe(factor))
    low, middle, high = np.quantile(draws, [0.1587, 0.5, 0.8413], axis=0, method="nearest")
    correlation = np.eye(len(middle))
    if factor.distribution.event_shape:
        correlation = np.atleast_2d(np.corrcoef(draws.argsort(axis=0).argsort(axis=0).T))
    sd = np.nan * middle if np.isnan(log_density) else (high - low) / 2
    return middle, correlation * np.outer(sd, sd)
