"""The prior of coefficients that vary between networks: their SDs, and their correlations."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.special import polygamma

from bergm_jax.errors import BergmError
from bergm_jax.priors.density import Factor, Prior, assemble
from bergm_jax.priors.factors import checked
from bergm_jax.priors.prior import make_prior

LKJ_SHAPE = 2.0
_LOG_MEDIAN, _LOG_SPREAD = -0.394, 0.976  # of a standard half-normal, by its quantiles


def _joined(parts: Sequence[Prior]) -> Prior:
    starts = np.cumsum([0, *(len(part.mean) for part in parts)]).tolist()
    placed = list(zip(parts, starts, strict=False))
    return assemble(
        np.concatenate([part.mean for part in parts]),
        block_diag(*(part.scale @ part.scale.T for part in parts)),
        [start + place for part, start in placed for place in part.logged],
        [
            Factor(each.distribution, tuple(start + slot for slot in each.slots))
            for part, start in placed
            for each in part.factors
        ],
    )


def _of_sd(name: str, scale: float, given: Mapping[str, object]) -> Prior:
    from numpyro.distributions import HalfNormal

    if name not in given:
        factor = Factor(HalfNormal(np.array(scale)), (0,))
        return assemble(np.array([np.log(scale) + _LOG_MEDIAN]), np.array([[_LOG_SPREAD**2]]), [], [factor])
    if np.any(checked(f"prior[{name!r}]", given[name], most=1).support(np.array([-1e-9, -1.0]))):
        raise BergmError(
            f"The prior of {name!r} allows negative values. Use one with positive support, such as "
            "HalfNormal, Exponential or LogNormal."
        )
    return make_prior([name], [False], [False], prior={name: given[name]})


def with_population(
    prior: Prior | None, scales: Mapping[str, float], given: Mapping[str, object], is_correlated: bool
) -> Prior:
    """`prior`, then the SDs by name, then for each pair its partial correlation, moved to lie from 0 to 1.

    Under LKJ those are independent and Beta (Lewandowski, Kurowicka and Joe 2009).
    """
    from numpyro.distributions import Beta

    parts = [*filter(None, [prior]), *(_of_sd(name, scale, given) for name, scale in scales.items())]
    v = len(scales)
    if is_correlated:
        shapes = LKJ_SHAPE + (v - 2 - np.triu_indices(v, 1)[0]) / 2
        factor = Factor(Beta(shapes, shapes), tuple(range(len(shapes))))
        parts.append(assemble(0 * shapes, np.diag(2 * polygamma(1, shapes)), [], [factor]))
    return _joined(parts)


def without_population(prior: Prior, p: int) -> Prior:
    """That of the model's own `p` parameters."""
    factors = [each for each in prior.factors if max(each.slots) < p]
    covariance = (prior.scale @ prior.scale.T)[:p, :p]
    return assemble(prior.mean[:p], covariance, [place for place in prior.logged if place < p], factors)
