"""Effective sample size, R-hat and Monte Carlo error (Vehtari et al. 2021), as ArviZ defines them.

The estimators are numpyro's, which are plain NumPy and load several times as fast as ArviZ's. This
module adds the splitting of chains and the rank normalisation.

Draws that tell nothing about mixing, because they are constant, NaN or fewer than four a chain, have an
ESS of 1 and an infinite R-hat: a stuck sampler must never look converged.
"""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from bergm_jax.runtime.lazy import lazy

Draws = Float[np.ndarray, "chain draw p"]


class Convergence:
    """The measures of some draws. Each is worked out when it is first asked for, and they share the ranks."""

    def __init__(self, draws: Draws) -> None:
        self.draws = np.asarray(draws, float)
        half = self.draws.shape[1] // 2
        # Each parameter's draws lie together in memory, which makes sums over them several times as fast.
        by_parameter = self.draws.transpose(2, 0, 1)
        halves = np.concatenate(
            [by_parameter[..., :half], by_parameter[..., self.draws.shape[1] - half :]], 1
        )
        self._varies = (halves != halves[:, :1, :1]).any(axis=(1, 2)) & (half >= 2)
        self._varies &= ~np.isnan(halves).any(axis=(1, 2))
        self._halves = np.ascontiguousarray(halves[self._varies]).transpose(1, 2, 0)

    def _of_varying(self, measure: Callable[[], np.ndarray], otherwise: float) -> Float[np.ndarray, " p"]:
        result = np.full(len(self._varies), otherwise)
        if self._varies.any():
            result[self._varies] = measure()
        return result

    @lazy
    def _scores(self) -> Draws:
        return _normal_scores(self._halves)

    @lazy
    def ess(self) -> Float[np.ndarray, " p"]:
        """The bulk effective sample size of each parameter."""
        return self._of_varying(lambda: _plain_ess(self._scores), otherwise=1.0)

    @lazy
    def rhat(self) -> Float[np.ndarray, " p"]:
        """The rank-normalised split R-hat of each parameter: the larger of those for centre and spread."""
        from numpyro.diagnostics import gelman_rubin

        def larger() -> np.ndarray:
            folded = np.abs(self._halves - np.median(self._halves, axis=(0, 1)))
            return np.fmax(gelman_rubin(self._scores), gelman_rubin(_normal_scores(folded)))

        return self._of_varying(larger, otherwise=np.inf)

    @lazy
    def mcse(self) -> Float[np.ndarray, " p"]:
        """The Monte Carlo standard error of each parameter's mean."""
        pooled = self.draws.reshape(-1, self.draws.shape[-1])
        if len(pooled) < 2:
            return np.full(self.draws.shape[-1], np.inf)
        effective = self._of_varying(lambda: _plain_ess(self._halves), otherwise=1.0)
        return (pooled - pooled[0]).std(axis=0, ddof=1) / np.sqrt(effective)

    def meets(self, target_ess: float) -> bool:
        return bool(self.ess.min() >= target_ess and self.rhat.max() < 1.01)


def ess(draws: Draws) -> Float[np.ndarray, " p"]:
    return Convergence(draws).ess


def rhat(draws: Draws) -> Float[np.ndarray, " p"]:
    return Convergence(draws).rhat


def mcse(draws: Draws) -> Float[np.ndarray, " p"]:
    return Convergence(draws).mcse


def worst_of(draws: Float[np.ndarray, "chain draw ..."]) -> tuple[float, float]:
    """The least ESS and the greatest R-hat among the entries of a site. A constant one has neither."""
    flat = draws.reshape(*draws.shape[:2], -1)
    flat = flat[..., (flat != flat[0, 0]).any(axis=(0, 1))]
    if not flat.size:
        return np.nan, np.nan
    measures = Convergence(flat)
    return float(measures.ess.min()), float(measures.rhat.max())


def _plain_ess(halves: Draws) -> np.ndarray:
    from numpyro.diagnostics import effective_sample_size

    total = halves.shape[0] * halves.shape[1]
    with np.errstate(divide="ignore"):
        autocorrelation_time = total / effective_sample_size(halves)
    # Antithetic chains can give a time near or below zero. Stan and ArviZ bound it in the same way.
    return total / np.maximum(autocorrelation_time, 1 / np.log10(total))


@functools.lru_cache(maxsize=2)
def _scores_of_ranks(count: int) -> Float[np.ndarray, " rank"]:
    """Of the ranks 1, 1.5, ..., count."""
    return ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _normal_scores(draws: Draws) -> Draws:
    """Each draw's normal quantile by rank. Ties, which every rejection makes, share their mean rank."""
    by_parameter = draws.transpose(2, 0, 1)
    columns = by_parameter.reshape(len(by_parameter), -1)
    scores = np.empty(columns.shape)
    for column, score in zip(columns, scores, strict=True):
        order = column.argsort()
        ordered = column[order]
        edges = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]).nonzero()[0]
        firsts, ends = edges[:-1], edges[1:]
        score[order] = _scores_of_ranks(len(column))[firsts + ends - 1].repeat(ends - firsts)
    return scores.reshape(by_parameter.shape).transpose(1, 2, 0)
