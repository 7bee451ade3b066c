"""Effective sample size, R-hat and Monte Carlo error (Vehtari et al. 2021), as ArviZ defines them.

The estimators are numpyro's, which are plain NumPy and load several times as fast as ArviZ's. This
module adds the splitting of chains and the rank normalisation.

Draws that tell nothing about mixing, because they are constant or fewer than four a chain, have an
ESS of 1 and an infinite R-hat: a stuck sampler must never look converged.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

Draws = Float[np.ndarray, "chain draw p"]


def ess(draws: Draws) -> Float[np.ndarray, " p"]:
    """The bulk effective sample size of each parameter."""
    return _of_varying(lambda halves: _plain_ess(_normal_scores(halves)), draws, otherwise=1.0)


def rhat(draws: Draws) -> Float[np.ndarray, " p"]:
    """The rank-normalised split R-hat of each parameter: the larger of those for centre and for spread."""
    from numpyro.diagnostics import gelman_rubin

    def larger(halves: Draws) -> np.ndarray:
        folded = np.abs(halves - np.median(halves, axis=(0, 1)))
        return np.fmax(gelman_rubin(_normal_scores(halves)), gelman_rubin(_normal_scores(folded)))

    return _of_varying(larger, draws, otherwise=np.inf)


def worst_of(draws: Float[np.ndarray, "chain draw ..."]) -> tuple[float, float]:
    """The least ESS and the greatest R-hat among the entries of a site. A constant one has neither."""
    flat = draws.reshape(*draws.shape[:2], -1)
    flat = flat[..., (flat != flat[0, 0]).any(axis=(0, 1))]
    return (float(ess(flat).min()), float(rhat(flat).max())) if flat.size else (np.nan, np.nan)


def mcse(draws: Draws) -> Float[np.ndarray, " p"]:
    """The Monte Carlo standard error of each parameter's mean."""
    pooled = np.asarray(draws, float).reshape(-1, draws.shape[-1])
    if len(pooled) < 2:
        return np.full(draws.shape[-1], np.inf)
    return (pooled - pooled[0]).std(axis=0, ddof=1) / np.sqrt(_of_varying(_plain_ess, draws, otherwise=1.0))


def _of_varying(measure: Callable[[Draws], np.ndarray], draws: Draws, otherwise: float) -> np.ndarray:
    """A measure of the split chains, for the parameters whose draws can support it."""
    draws = np.asarray(draws, float)
    half = draws.shape[1] // 2
    result = np.full(draws.shape[2], otherwise)
    if half >= 2:
        halves = np.concatenate([draws[:, :half], draws[:, -half:]])
        varying = (halves != halves[0, 0]).any(axis=(0, 1))
        if varying.any():
            result[varying] = measure(halves[..., varying])
    return result


def _plain_ess(halves: Draws) -> np.ndarray:
    from numpyro.diagnostics import effective_sample_size

    total = halves.shape[0] * halves.shape[1]
    with np.errstate(divide="ignore"):
        autocorrelation_time = total / effective_sample_size(halves)
    # Antithetic chains can give a time near or below zero. Stan and ArviZ bound it in the same way.
    return total / np.maximum(autocorrelation_time, 1 / np.log10(total))


def _normal_scores(draws: Draws) -> Draws:
    """Each draw's normal quantile by rank. Ties, which every rejection makes, share their mean rank."""
    from scipy.special import ndtri

    columns = draws.reshape(-1, draws.shape[-1]).T
    scores = np.empty(columns.shape)
    for column, score in zip(columns, scores, strict=True):
        _, group, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks = np.cumsum(counts) - (counts - 1) / 2
        score[:] = ndtri((ranks - 3 / 8) / (len(column) + 1 / 4))[group]
    return scores.T.reshape(draws.shape)
