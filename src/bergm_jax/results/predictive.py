"""Coefficients drawn from a fit, and networks simulated at them."""

import functools

import jax
import numpy as np
from jaxtyping import Float, Int

from bergm_jax.errors import BergmError, issue
from bergm_jax.model.ceilings import ceilings
from bergm_jax.model.model import Model
from bergm_jax.priors.prior import Prior
from bergm_jax.priors.program import Program
from bergm_jax.priors.truncated import truncated
from bergm_jax.results.fitted import Fitted
from bergm_jax.results.model_record import SavedModel, with_terms
from bergm_jax.results.simulation import Simulation
from bergm_jax.runtime import limits
from bergm_jax.runtime.counts import optional_count, whole_number
from bergm_jax.sampler.filled import Draws, draws_of
from bergm_jax.sampler.predictive import PredictiveDraws
from bergm_jax.sampler.seeds import Seed, Stream, resolve_seed
from bergm_jax.sampler.sequential import SequentialDraws

Thetas = Float[np.ndarray, "draw *block p"]  # with an axis of blocks where coefficients vary

_ENOUGH_DRAWS = 4_000  # several times the effective size of a usual fit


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
    return resolve_seed(fitted.seed)[0].child("probabilities")


def posterior_places(stream: Stream, fitted: Fitted, count: int) -> Int[np.ndarray, " draw"]:
    """Draws picked at random, none twice while there are enough."""
    places = stream.numpy().permutation(len(fitted.pooled()))
    if (fillings := fitted.fillings) is None:
        return np.resize(places, count)
    # Those that were made with their filling come first; and then each filling is bound just once.
    places = np.resize(places[np.argsort(~np.isin(places, fillings.places), kind="stable")], count)
    return places[np.argsort(fillings.of_draw[places], kind="stable")]


def posterior_sample(stream: Stream, fitted: Fitted, count: int) -> Thetas:
    return fitted.thetas(posterior_places(stream, fitted, count))


def enough_draws(stream: Stream, fitted: Fitted, most: int = _ENOUGH_DRAWS) -> Thetas:
    return posterior_sample(stream, fitted, min(len(fitted.pooled()), most))


def prior_of(fitted: Fitted) -> Prior:
    if isinstance(fitted.prior, Program):
        raise BergmError(
            "This fit's prior is a numpyro model, whose density of the coefficients has no closed form. To "
            "see how much it matters, fit again under another."
        )
    if fitted.prior is None:
        raise BergmError(
            "This fit does not know its prior: its draws are your own, or it was loaded, and a file cannot "
            "hold a numpyro model or a distribution of your own. Use a fit as bergm returned it."
        )
    return fitted.prior


def prior_draws(stream: Stream, fitted: Fitted, count: int) -> Float[np.ndarray, "draw k"]:
    """Of the fit's parameters."""
    prior = fitted.prior
    if not isinstance(prior, Program):
        prior = prior_of(fitted)
        if isinstance(fitted.model, Model) and fitted.population is None:
            prior = truncated(prior, ceilings(fitted.model), fitted.names)
    elif prior.observes_data or fitted.node_effects is not None:
        raise BergmError(
            f"The prior {prior.name}() observes data or has random effects beside it, so running it gives "
            "no draws of this fit's prior. Draw coefficients yourself, and check them by bj.simulate and "
            "bgof."
        )
    rows = np.asarray(jax.vmap(prior.constrain)(prior.sample(stream.key(), count)), float)
    return rows if fitted.population is None else fitted.population.reported(rows)


def prior_sample(stream: Stream, fitted: Fitted, count: int) -> Thetas:
    rows = prior_draws(stream, fitted, count)
    if fitted.fillings is not None:
        return np.column_stack([rows, posterior_sample(stream, fitted, count)[:, -1]])
    if (population := fitted.population) is None:
        return rows
    rng = stream.child("deviations").numpy()
    if fitted.varying is None:
        return np.hstack(
            [rows, population.of_new_blocks(rng, rows, fitted.network.n_nodes).reshape(count, -1)]
        )
    return population.thetas(rows, population.of_new_blocks(rng, rows, len(with_terms(fitted.model).blocks)))


def measured_time(fitted: Fitted, model: Model) -> int | None:
    """The proposals for an effective network, if a fit of this very model left no doubt of them."""
    time = fitted.settings.get("steps_per_effective_draw")
    is_sure = model is fitted.model and fitted.complete and not fitted.warnings and fitted.varying is None
    return time if is_sure and isinstance(time, int) else None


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
    time: int | None = None,
) -> Draws:
    """The statistics and ties of one simulated network for each row of `thetas`, as an iterable.

    A wave or layer is given the observed one before it, or `in_turn`, the simulated one.
    """
    return draws_of(
        SequentialDraws if in_turn and model.is_sequential else functools.partial(PredictiveDraws, time=time),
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
    return draws_of(
        PredictiveDraws,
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
    stream, record = resolve_seed(seed)
    thetas = posterior_sample(stream.child("coefficients"), fitted, sample_size)
    draws = networks(
        stream,
        model,
        thetas,
        aux_iters,
        chain_method,
        progress,
        is_guarded=is_own,
        in_turn=True,
        time=measured_time(fitted, model),
    )
    stats, kept = [], []
    for row, ties in draws:
        stats.append(row)
        if keep_networks:
            kept.append(draws.model.data_with(ties))
    issue(draws.warnings)
    return Simulation(
        stats=np.array(stats)[None],
        names=list(model.stat_names),
        networks=kept if keep_networks else None,
        seed=record,
        settings={"sample_size": sample_size, "aux_iters": int(draws.steps)},
        warnings=tuple(draws.warnings),
        _fitted=fitted if is_own else None,
    )
