"""Give the pseudo-likelihood the slope and curvature that simulated networks show.

At one point this is the adjustment of Bouranis, Friel and Maire (2018). With runs spread over the
posterior, it matches the averages there, which also corrects the posterior mean for skewness.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood.likelihoods import AdjustedLikelihood
from bergm_jax.inference.likelihood.mode import pooled_information
from bergm_jax.inference.likelihood.pseudo import information
from bergm_jax.inference.likelihood.runs import Runs, moments_of
from bergm_jax.inference.numerics.coordinates import straight
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.priors.prior import Prior

Matrix = Float[np.ndarray, "p p"]
_RIDGE = 0.01  # of the prior's precision: where neither has curvature, the map is the identity


def _root(precision: Matrix) -> Matrix:
    """Upper triangular, with `root.T @ root == precision`."""
    sizes = np.sqrt(np.diag(precision))
    return np.linalg.cholesky(precision / np.outer(sizes, sizes) + 1e-13 * np.eye(len(sizes))).T * sizes


def _map_between(pseudo: Matrix, true: Matrix, triangular: bool) -> Matrix:
    """Q with `Q.T @ pseudo @ Q == true`: upper triangular, or else the one that turns directions least."""
    root = _root(pseudo)
    if triangular:
        return np.triu(np.linalg.solve(root, _root(true)))
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse.T @ true @ inverse)
    return inverse @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ root


def _mean_information(loglik: AdjustedLikelihood, thetas: Float[np.ndarray, "run p"]) -> Matrix:
    natural, design, mapped = loglik._natural, loglik._design, np.unique(loglik._mapped(thetas), axis=0)
    if natural.curves:
        return np.mean([information(loglik, theta) for theta in mapped], axis=0)
    rows = design.rows @ natural.linear
    return (rows.T * np.mean([design.variances(eta) for eta in natural.on_host(mapped)], axis=0)) @ rows


def adjust(
    pseudo: AdjustedLikelihood,
    prior: Prior,
    pivot: Float[np.ndarray, " p"],
    anchor: Float[np.ndarray, " p"],
    runs: Runs,
    *,
    triangular: bool = False,
    is_peak: bool = False,
) -> AdjustedLikelihood:
    """Map `anchor` to `pivot`. With `is_peak`, these are the two modes, and no linear term is needed."""
    natural, moments, count = pseudo._natural, moments_of(pseudo._natural, runs), len(runs.thetas)
    loglik, ridge = replace(pseudo, mple=pivot, mle=anchor), _RIDGE * prior.precision
    fisher = pooled_information(moments, information(pseudo, pivot))
    for _ in range(3):
        own = information(pseudo, pivot) if is_peak else _mean_information(loglik, runs.thetas)
        loglik = replace(loglik, curvature=_map_between(own + ridge, fisher + ridge, triangular))
    residuals = moments.slopes - loglik._gradients(runs.thetas)
    points = straight(natural, runs.thetas)
    region = Gaussian.from_precision(points.mean(axis=0), fisher + prior.precision)
    scale = np.sqrt(count * (count - 1))
    arrays = {
        "centre": points.mean(axis=0),
        "on_slope": (residuals - residuals.mean(axis=0)) / scale,
        "on_information": (moments.information - moments.information.mean(axis=0)) / scale,
        "middle": region.mean,
        "whitener": np.linalg.inv(region.scale),
    }
    slope = np.zeros(len(pivot)) if is_peak else residuals.mean(axis=0)
    return replace(loglik, slope=slope)._with(method="adjusted", arrays=arrays)
