"""Reverse logistic regression (Geyer 1994; MBAR): normalising constants from runs at many values.

With s_n the statistics of network n, and as many networks from each of the coefficients eta_k, they solve

    c_j = sum_n weight_n exp(eta_j . s_n),   1 / weight_n = draws * sum_k exp(eta_k . s_n) / c_k

The same weights give the constant at any other coefficients.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from bergm_jax.graph.ops import padded_size, padded_to, repeat
from bergm_jax.inference.likelihood.forms import NO_WEIGHT, Provenance, Reweighted
from bergm_jax.inference.likelihood.runs import Runs
from bergm_jax.model.natural import NaturalMap
from bergm_jax.sampler.placement import computed

State = TypeVar("State")
_MOST_ROUNDS, _STEPS = 7, 25
_DRAWS, _LEAST_DRAWS, _MOST_NETWORKS = 32, 16, 6144  # that are kept of a run, and of all
# A run that overlaps no other has a constant of no certain value, and an influence that is far from linear.
_RIDGE, _MOST_INFLUENCE = 0.01, 1.5


def _iterated(
    xp: ModuleType, count: int, step: Callable[[State], State], state: State, is_done: Callable[[State], bool]
) -> State:
    """An accelerator takes all the steps, since each test would wait for the host."""
    if xp is not np:
        return repeat(count, lambda _, state: step(state), state)
    for _ in range(count):
        if is_done(state):
            break
        state = step(state)
    return state


class _Mixture(NamedTuple):
    log_constants: Float[Any, " run"]
    shares: Float[Any, "network run"]  # each run's, in each network's mixture density
    log_weights: Float[Any, " network"]


def _solve(
    xp: ModuleType,
    shifts: Float[Any, "run stat"],
    stats: Float[Any, "run draw stat"],
    start: Float[Any, " run"],
) -> tuple[Float[Any, " network"], Float[Any, "network run"]]:
    """Each network's log weight at a shift of 0, and the influence of each run on that weight."""
    count, draws, _ = stats.shape
    energies = stats.reshape(count * draws, -1) @ shifts.T

    def mixture(log_constants: Float[Any, " run"]) -> _Mixture:
        logs = energies - log_constants
        top = logs.max(axis=1)
        shares = xp.exp(xp.maximum(logs - top[:, None], -40))
        total = shares.sum(axis=1)
        return _Mixture(log_constants, shares / total[:, None], -top - xp.log(total))

    def rescaled(old: _Mixture) -> _Mixture:
        """By Sinkhorn's scaling, which never overshoots as Newton's method does."""
        factors = _iterated(
            xp,
            _STEPS,
            lambda each: draws / (1 / (old.shares @ each) @ old.shares),
            xp.ones(count),
            lambda _: False,
        )
        return mixture(old.log_constants - xp.log(factors))

    def is_balanced(now: _Mixture) -> bool:
        return np.abs(now.shares.sum(axis=0) / draws - 1).max() < 1e-3

    _, shares, log_weights = _iterated(xp, _MOST_ROUNDS, rescaled, mixture(start), is_balanced)
    # The effect of giving one run a little more weight, through the equations that were just solved.
    shares, identity = shares.astype(np.float32), xp.eye(count, dtype=np.float32)
    overlap = shares.T @ shares / draws
    direct = shares.reshape(count, draws, count).mean(axis=1).T - overlap
    on_constants = xp.linalg.solve((1 + _RIDGE) * xp.eye(count) - overlap + 1 / count, direct)
    influence = shares @ (on_constants - identity).astype(np.float32) + xp.repeat(identity, draws, axis=0)
    influence /= 1 - xp.minimum(xp.diag(overlap), 0.9)
    return log_weights, xp.clip(influence, -_MOST_INFLUENCE, _MOST_INFLUENCE)


def _solved(
    shifts: Float[np.ndarray, "run stat"], stats: Float[np.ndarray, "run draw stat"]
) -> tuple[Float[np.ndarray, " network"], Float[np.ndarray, "network run"]]:
    # From below, so that a run in another phase counts against its own parameter value and no nearer one.
    arrays = shifts, stats, shifts @ np.median(stats.mean(axis=1), axis=0)
    return computed(lambda: _solve(np, *arrays), _solve, *arrays)


def reweight(natural: NaturalMap, runs: Runs) -> Reweighted:
    """Only some draws of a run are kept as networks, and those are shifted to the mean of all.

    That loses nothing in the posterior means, which to first order depend on the mean statistics alone.
    """
    etas = natural.on_host(runs.thetas)
    centre = etas.mean(axis=0)
    n_runs, _, draws, _ = runs.stats.shape
    kept = min(draws, _DRAWS, max(_MOST_NETWORKS // n_runs, _LEAST_DRAWS))
    pools = runs.stats[:, :, (np.arange(kept) * 2 + 1) * draws // (2 * kept)].swapaxes(0, 1)
    gaps = runs.stats.mean(axis=2).swapaxes(0, 1) - pools.mean(axis=2)
    pools = pools + gaps.mean(axis=1)[:, None, None]
    on_slope = (gaps[1:].sum(axis=0) - gaps[0]) / n_runs
    logs, on_weights = zip(*(_solved(etas - centre, pool) for pool in pools), strict=True)
    log_weights = np.array(logs, float)
    count = log_weights.shape[1]
    shape = len(pools), padded_size(count, 1024)
    stats = padded_to(pools.reshape(len(pools), count, -1), *shape)
    log_weights -= log_weights.max(axis=1, keepdims=True)
    log_weights -= np.log(np.exp(log_weights).sum(axis=1, keepdims=True))
    log_weights = padded_to(log_weights, *shape, fill=NO_WEIGHT)
    arrays = {
        "on_weights": np.array(on_weights),
        "on_slope": on_slope - on_slope.mean(axis=0),
    }
    provenance = Provenance("reweighted", arrays=arrays)
    return Reweighted(natural, provenance, centre, stats, log_weights)
