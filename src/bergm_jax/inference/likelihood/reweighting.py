"""Reverse logistic regression (Geyer 1994; MBAR): normalising constants from runs at many values."""

import numpy as np
from jaxtyping import Float

from bergm_jax.graph.ops import padded_size
from bergm_jax.inference.likelihood.forms import NO_WEIGHT, Provenance, Reweighted
from bergm_jax.inference.likelihood.runs import Runs
from bergm_jax.model.natural import NaturalMap


def _shares(energies: np.ndarray, log_constants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each run's share in each network's mixture density, and the log of that density."""
    shares = energies - log_constants
    top = shares.max(axis=1)
    np.exp(np.maximum(shares - top[:, None], -80), out=shares)
    total = shares.sum(axis=1)
    return shares / total[:, None], top + np.log(total)


def _solve(
    shifts: Float[np.ndarray, "run stat"], stats: Float[np.ndarray, "run draw stat"]
) -> tuple[Float[np.ndarray, " network"], Float[np.ndarray, "network run"]]:
    """Each network's log weight at a shift of 0, and the influence of each run on that weight."""
    count, draws, _ = stats.shape
    energies, means = stats.reshape(count * draws, -1) @ shifts.T, stats.mean(axis=1)
    log_constants = (shifts * (means + np.median(means, axis=0))).sum(axis=1) / 2  # the trapezoid rule
    shares, log_density = _shares(energies, log_constants)
    for _ in range(25):
        slope, overlap = draws - shares.sum(axis=0), shares.T @ shares
        # Adding a constant to all changes nothing, and runs without overlap leave more such directions.
        step = -np.linalg.solve(np.diag(draws - slope + 1e-6) - overlap + draws / count, slope)
        if -step @ slope < 1e-3:
            break
        loss = log_density.sum() + draws * log_constants.sum()
        for _ in range(12):
            shares, log_density = _shares(energies, log_constants + step)
            if log_density.sum() + draws * (log_constants + step).sum() <= loss:
                break
            step /= 2
        log_constants += step
    # The effect of giving one run a little more weight, through the equations that were just solved.
    direct = np.repeat(np.eye(count), draws, axis=0) - shares
    on_constants = np.linalg.solve(
        (1 + 1e-6) * np.eye(count) - overlap / draws + 1 / count, shares.T @ direct / draws
    )
    leverage = np.minimum(np.diag(overlap) / draws, 0.9)
    return -log_density, (direct + shares @ on_constants) / (1 - leverage)


def reweight(natural: NaturalMap, runs: Runs) -> Reweighted:
    etas = natural.on_host(runs.thetas)
    centre, pools = etas.mean(axis=0), runs.stats.swapaxes(0, 1)
    log_weights, on_weights = (
        np.array(part) for part in zip(*(_solve(etas - centre, pool) for pool in pools), strict=True)
    )
    count = log_weights.shape[1]
    spare = padded_size(count, 1024) - count
    stats = np.pad(pools.reshape(len(pools), count, -1), ((0, 0), (0, spare), (0, 0)))
    log_weights -= np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
    log_weights = np.pad(log_weights, ((0, 0), (0, spare)), constant_values=NO_WEIGHT)
    provenance = Provenance("reweighted", arrays={"on_weights": on_weights.astype(np.float32)})
    return Reweighted(natural, provenance, centre, stats, log_weights)
