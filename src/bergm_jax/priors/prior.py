"""Build the prior from the user's arguments. Other packages import all they need of priors from here."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from bergm_jax.errors import BergmError
from bergm_jax.priors.density import Prior, assemble
from bergm_jax.priors.factors import moments, read_factors
from bergm_jax.priors.layout import Layout, read_covariance
from bergm_jax.priors.records import describe_prior, prior_from_json, prior_to_json
from bergm_jax.runtime.numbers import require_float32
from bergm_jax.terms.evaluate import double_precision

__all__ = ["Prior", "describe_prior", "make_prior", "prior_from_json", "prior_to_json"]

DECAY_MEDIAN, DECAY_LOG_SD = 0.5, 0.75


def make_prior(
    names: Sequence[str],
    is_decay: Sequence[bool],
    is_offset: Sequence[bool],
    prior_mean: object = 0,
    prior_sd: object = None,
    prior_cov: object = None,
    prior: object = None,
) -> Prior:
    """The prior of the free parameters. The three sequences cover all parameters, offsets too."""
    layout = Layout(list(names), np.array(is_decay, bool), np.array(is_offset, bool))
    if prior_sd is not None and prior_cov is not None:
        raise BergmError("Give the prior's spread as prior_sd or as prior_cov, not both.")
    decays = layout.is_decay[~layout.is_offset]
    mean = np.where(decays, math.log(DECAY_MEDIAN), layout.vector("prior_mean", prior_mean, 0.0))
    require_float32("prior_mean", mean, "To fix a coefficient at infinity, use offset().")
    covariance = read_covariance(layout, prior_sd, prior_cov)
    covariance[decays, decays] = DECAY_LOG_SD**2
    if prior is None:
        return assemble(mean, covariance, np.flatnonzero(decays), [])
    has_spread = prior_sd is not None or prior_cov is not None
    if not isinstance(prior, Mapping) and (has_spread or mean[~decays].any()):
        raise BergmError(
            "prior= covers every coefficient, so prior_mean, prior_sd and prior_cov would go unused. "
            "Leave them out, or give prior= as a dict that names only some parameters."
        )
    logged = decays.copy()
    factors = []
    with double_precision():
        for factor in read_factors(layout, prior):
            centre, spread, is_log = moments(factor, layout)
            places = factor.places
            mean[places], logged[places] = centre, bool(is_log)
            covariance[places, :] = covariance[:, places] = 0
            covariance[np.ix_(places, places)] = spread
            factors += [factor] if is_log is None else []
        return assemble(mean, covariance, np.flatnonzero(logged), factors)
