"""Importance weights, given as logs."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_MOST_POINTS = 1000  # enough for the size of an error


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def efficiency(log_weights: np.ndarray) -> float:
    """Kish's effective number of weighted points, as a share of their number."""
    return float(1 / np.sum(normalised(log_weights) ** 2) / log_weights.size)


def temper_for(log_ratios: np.ndarray, wanted: float, log_weights: np.ndarray | float = 0.0) -> float:
    """The highest power of the ratios, up to 1, that leaves weighted points a share of their efficiency."""
    log_ratios = log_ratios - log_ratios.max()
    least = wanted * efficiency(np.where(np.isfinite(log_ratios), log_weights, -np.inf))
    low, high = -300.0, 0.0  # logs of the power
    if efficiency(log_weights + log_ratios) >= least:
        return 1.0
    while high - low > 0.02:
        middle = (low + high) / 2
        is_enough = efficiency(log_weights + math.exp(middle) * log_ratios) >= least
        low, high = (middle, high) if is_enough else (low, middle)
    return math.exp(low)


class WeightedDraws(NamedTuple):
    """Weighted parameter values that stand for a posterior."""

    thetas: Float[np.ndarray, "point p"]
    weights: Float[np.ndarray, " point"]

    @classmethod
    def of_chains(cls, draws: Float[np.ndarray, "... p"]) -> "WeightedDraws":
        flat = draws.reshape(-1, draws.shape[-1])
        kept = flat[:: 1 + len(flat) // _MOST_POINTS]
        return cls(kept, np.full(len(kept), 1 / len(kept)))

    @property
    def mean(self) -> Float[np.ndarray, " p"]:
        return self.weights @ self.thetas

    @property
    def covariance(self) -> Float[np.ndarray, "p p"]:
        centred = self.thetas - self.mean
        return (centred.T * self.weights) @ centred

    @property
    def sd(self) -> Float[np.ndarray, " p"]:
        return np.sqrt(np.diag(self.covariance)) + 1e-300
