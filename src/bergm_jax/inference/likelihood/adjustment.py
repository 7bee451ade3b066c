"""Give the pseudo-likelihood the likelihood's mode and curvature (Bouranis, Friel and Maire 2018).

    adjusted(theta) = pseudo-likelihood(mple + curvature @ (theta - mle)),   curvature = N^-1 M

N and M are the upper Cholesky factors of the pseudo-likelihood's information and of the likelihood's.
"""

from dataclasses import replace

import numpy as np

from bergm_jax.inference.likelihood.forms import Adjusted
from bergm_jax.inference.likelihood.mode import Mode, pooled_information
from bergm_jax.inference.likelihood.pseudo import Pseudo, information
from bergm_jax.inference.likelihood.runs import moments_of
from bergm_jax.inference.numerics.coordinates import constrain, with_log_decays
from bergm_jax.inference.numerics.gaussian import upper_root
from bergm_jax.priors.prior import Prior

_RIDGE = 0.01  # of the prior's precision: where neither has curvature, the map is the identity


def adjust(pseudo: Pseudo, prior: Prior, mode: Mode, under: Prior) -> Adjusted:
    """`mode` is that `under` the flat prior; or where there is no MLE, under another, and a slope remains."""
    natural = pseudo.loglik.natural
    runs = mode.runs
    ridge = _RIDGE * prior.precision
    pivot = constrain(under, pseudo.mode(under).mean)
    moments = moments_of(natural, runs)
    count = len(runs.thetas)
    own = information(pseudo.loglik, pivot)
    curvature = np.linalg.solve(upper_root(own + ridge), upper_root(pooled_information(moments, own) + ridge))
    loglik = replace(pseudo.loglik, mple=pivot, mle=mode.theta, curvature=np.triu(curvature))
    residuals = moments.slopes - loglik.slopes(runs.thetas[:1])
    scale = np.sqrt(count * max(count - 1, 1))
    return replace(loglik, slope=residuals.mean(axis=0) * (under is not pseudo.flat_prior)).noting(
        "adjusted",
        centre=with_log_decays(natural, runs.thetas[0]),
        on_slope=(residuals - residuals.mean(axis=0)) / scale,
        on_information=(moments.information - moments.mean_information) / scale,
    )
