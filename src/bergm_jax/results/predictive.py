"""Coefficients drawn from a fit, and networks simulated at them."""

import jax
import numpy as np
from jaxtyping import Float, Int, Shaped

from bergm_jax.errors import BergmError, warn
from bergm_jax.model.model import Model
from bergm_jax.priors.prior import Prior
from bergm_jax.results.fitted import Fitted
from bergm_jax.results.model_record import SavedModel, with_terms
from bergm_jax.results.simulation import Simulation
from bergm_jax.runtime import limits
from bergm_jax.runtime.counts import optional_count, whole_number
from bergm_jax.sampler.predictive import PredictiveDraws
from bergm_jax.sampler.seeds import Seed, Stream, resolve_seed
from bergm_jax.sampler.sequential import Draws, SequentialDraws

Thetas = Float[np.ndarray, "draw *block p"]  # with an axis of blocks where coefficients vary

_ENOUGH_DRAWS = 4_000  # several times the effective size of a usual fit
_CELLS_AT_ONCE = 2**22


def sample_count(
    sample_size: object, model: Model | SavedModel, keep_networks: bool = False, name: str = "sample_size"
) -> int:
    """A checked `sample_size`, whose results fit in memory."""
    count = whole_number(name, sample_size, most=2**62)  # memory is the limit
    each = 8 * (len(model.names) + len(model.stat_names) + 100 + keep_networks * model.network.n_edges)
    limits.require_memory(count * each, f"{count:,} simulated networks", f"Lower {name}.")
    return count


def own_stream(fitted: Fitted) -> Stream:
    """From the fit's own seed, so that a table is the same at every call."""
    return Stream.of(resolve_seed(fitted.seed)[0]).child("probabilities")


def posterior_places(stream: Stream, fitted: Fitted, count: int) -> Int[np.ndarray, " draw"]:
    """Draws picked at random, none twice while there are enough."""
    return np.resize(stream.numpy().permutation(len(fitted.pooled())), count)


def posterior_sample(stream: Stream, fitted: Fitted, count: int) -> Thetas:
    return fitted.thetas(posterior_places(stream, fitted, count))


def enough_draws(stream: Stream, fitted: Fitted, most: int = _ENOUGH_DRAWS) -> Thetas:
    return posterior_sample(stream, fitted, min(len(fitted.pooled()), most))


def in_blocks(rows: Shaped[np.ndarray, "row column"], width: int) -> list[Shaped[np.ndarray, "_ column"]]:
    """The rows in parts, so that a table of one part by `width` values stays small."""
    return np.array_split(rows, min(-(-len(rows) * width // _CELLS_AT_ONCE), len(rows)))


def prior_of(fitted: Fitted) -> Prior:
    if fitted.prior is None:
        raise BergmError(
            "This fit's prior was a distribution of your own, which a file cannot hold. "
            "Use the fit as bergm returned it."
        )
    return fitted.prior


def prior_draws(stream: Stream, fitted: Fitted, count: int) -> Float[np.ndarray, "draw k"]:
    """Of the fit's parameters."""
    prior = prior_of(fitted)
    rows = np.asarray(jax.vmap(prior.constrain)(prior.sample(stream.key(), count)), float)
    return rows if fitted.varying is None else fitted.varying.reported(rows)


def prior_sample(stream: Stream, fitted: Fitted, count: int) -> Thetas:
    rows = prior_draws(stream, fitted, count)
    varying = fitted.varying
    if varying is None:
        return rows
    rng = stream.child("deviations").numpy()
    n_blocks = len(with_terms(fitted.model).blocks)
    return varying.thetas(rows, varying.of_new_blocks(rng, rows, n_blocks))


def networks(
    stream: Stream,
    model: Model,
    thetas: Thetas,
    aux_iters: int | None = None,
    chain_method: str | None = None,
    progress: bool | None = None,
    far_apart: bool = False,
    is_guarded: bool = True,
    in_turn: bool = False,
) -> Draws:
    """The statistics and ties of one simulated network for each row of `thetas`, as an iterable.

    A wave or layer is given the observed one before it, or `in_turn`, the simulated one.
    """
    return (SequentialDraws if in_turn and model.is_sequential else PredictiveDraws)(
        stream.child("networks"),
        model,
        thetas,
        steps=optional_count("aux_iters", aux_iters),
        far_apart=far_apart,
        is_guarded=is_guarded,
        chain_method=chain_method,
        progress=progress,
    )


def imputations(
    stream: Stream,
    model: Model,
    thetas: Thetas,
    chain_method: str | None = None,
    progress: bool | None = None,
) -> Draws:
    """As `networks`, but only the missing ties vary."""
    return PredictiveDraws(
        stream.child("imputations"),
        model,
        thetas,
        conditional=True,
        chain_method=chain_method,
        progress=progress,
    )


def simulate(
    fitted: Fitted,
    model: Model,
    sample_size: int,
    keep_networks: bool,
    aux_iters: int | None,
    chain_method: str | None,
    seed: Seed,
    progress: bool | None,
) -> Simulation:
    """`model` is the fit's own, or the same for other data, where the observed size is no guide."""
    sample_size = sample_count(sample_size, model, keep_networks)
    is_own = model is fitted.model
    key, record = resolve_seed(seed)
    stream = Stream.of(key)
    thetas = posterior_sample(stream.child("coefficients"), fitted, sample_size)
    draws = networks(
        stream, model, thetas, aux_iters, chain_method, progress, is_guarded=is_own, in_turn=True
    )
    stats, kept = [], []
    for row, ties in draws:
        stats.append(row)
        if keep_networks:
            kept.append(model.data_with(ties))
    for warning in draws.warnings:
        warn(warning)
    return Simulation(
        stats=np.array(stats)[None],
        names=list(model.stat_names),
        networks=kept if keep_networks else None,
        seed=record,
        settings={"sample_size": sample_size, "aux_iters": int(draws.steps)},
        warnings=tuple(draws.warnings),
        _fitted=fitted if is_own else None,
    )
