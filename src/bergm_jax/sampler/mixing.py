"""Measure how many proposals one effective draw takes, and burn chains in by that measure."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bergm_jax.model.model import Model
from bergm_jax.sampler.chains import Chains

_ROUNDING = 1e-2  # of a statistic's unit: less variation than this is the drift of 32-bit sums
_COLLINEAR = 1e-4
_TIMES_PER_RUN = 10  # a run must span this many autocorrelation times for its measure to be believed
_MOST_STEPS, _MOST_SWEEPS = 20_000_000, 15_000  # a chain that has not mixed after both is taken never to


def _directions(series: Float[np.ndarray, "chain draw stat"]) -> Float[np.ndarray, "chain draw direction"]:
    """The statistics that vary, and their principal components, where a slow contrast may hide."""
    centred = series - series.mean(axis=(0, 1))
    sd = centred.std(axis=(0, 1))
    scaled = centred[..., sd > _ROUNDING] / sd[sd > _ROUNDING]
    flat = scaled.reshape(series.shape[0] * series.shape[1], -1)
    values, vectors = np.linalg.eigh(flat.T @ flat / len(flat))
    return np.concatenate([scaled, scaled @ vectors[:, values > _COLLINEAR]], axis=2)


def watched(model: Model, stats: Float[np.ndarray, "... stat"]) -> Float[np.ndarray, "... watched"]:
    """Columns in their units. Of a curved term's many, two stand for all: the smoothest in the count."""
    is_watched = np.ones(len(model.units), bool)
    if model.node_effects:  # among hundreds of degrees, some sum looks slow by chance
        is_watched[len(model.barrier) :] = False
    for first, _ in model.natural.curves:
        is_watched[first + 2 : first + model.natural.basis.shape[1]] = False
    return (stats / model.units)[..., is_watched]


def autocorrelation_time(series: Float[np.ndarray, "chain draw stat"]) -> float:
    """Draws for each effective draw, in the slowest direction. Chains or halves that disagree raise it."""
    from numpyro.diagnostics import effective_sample_size

    half = series.shape[1] // 2
    halves = _directions(np.concatenate([series[:, :half], series[:, -half:]]))
    if not halves.shape[2]:
        return 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        times = len(halves) * half / effective_sample_size(halves)
    return float(np.nanmax(times, initial=1.0))


def relaxation_time(series: Float[np.ndarray, "chain draw stat"], lags: int) -> float:
    """The same from runs too short for that."""
    return slowest_time(_directions(series), lags)


def slowest_time(values: Float[np.ndarray, "chain draw k"], lags: int) -> float:
    """Of some centred series: the first few lags, with a geometric tail.

    With rho the autocorrelations, it is 2 * (the trapezoid sum of rho_0 to rho_lags) / (1 - rho_lags).
    """
    draws = values.shape[1]
    series = values.transpose(2, 1, 0).copy()  # so that each sum runs along memory
    products = [
        np.einsum("kdc,kdc->k", series[:, lag:], series[:, : draws - lag]) / (draws - lag)
        for lag in range(lags + 1)
    ]
    correlations = np.array(products) / products[0]
    times = 2 * np.trapezoid(correlations, axis=0) / (1 - np.clip(correlations[-1], 0, 0.99))
    return float(np.max(times, initial=1.0))


class Mixing(NamedTuple):
    steps: Int[np.ndarray, "batch *group"]  # proposals for one effective draw
    spent: Int[np.ndarray, "batch *group"]  # proposals that each chain made
    has_mixed: Bool[np.ndarray, "batch *group"]


def settle(
    chains: Chains, etas: Float[np.ndarray, "batch *group stat"], most_sweeps: int | None = None
) -> Mixing:
    """Run ever longer until a run shows no trend and spans many autocorrelation times.

    The chains fall into equal batches, one after another, each with its own coefficients.
    """
    sampler = chains.sampler
    shape = etas.shape[:-1]
    size = len(chains) // len(etas)
    draws = max(48, 192 // size)
    longest = (most_sweeps or np.maximum(_MOST_STEPS // sampler.sweeps, _MOST_SWEEPS)) * sampler.sweeps
    thin = np.full(shape, np.maximum(sampler.sweeps // 2, 4))
    steps, spent = np.zeros((2, *shape), int)
    has_mixed = np.zeros(shape, bool)
    is_running = ~has_mixed
    while is_running.any():
        stats = chains.advance(etas.repeat(size, axis=0), draws, (thin * is_running).repeat(size, axis=0))
        series = watched(sampler.model, stats)
        series = np.moveaxis(series.reshape(len(etas), size, *series.shape[1:]), (1, 2), (-3, -2))
        for at in map(tuple, np.argwhere(is_running)):
            time = autocorrelation_time(series[at])
            steps[at] = np.ceil(time * thin[at])
            spent[at] += draws * thin[at]
            has_mixed[at] = time <= draws / _TIMES_PER_RUN
            thin[at] *= np.clip(1.5 * _TIMES_PER_RUN * time / draws, 2, 5)
        is_running &= ~has_mixed & (draws * thin <= longest)
    return Mixing(steps, spent, has_mixed)
