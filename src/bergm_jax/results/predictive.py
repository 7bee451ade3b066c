"""Coefficients drawn from a fit, and networks simulated at them."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from bergm_jax.errors import BergmError
from bergm_jax.inference.posterior.predictive import predictive_draws
from bergm_jax.results.fitted import Fitted
from bergm_jax.results.model_record import with_terms
from bergm_jax.runtime import limits
from bergm_jax.runtime.counts import optional_count, whole_number
from bergm_jax.sampler.seeds import Stream

Thetas = Float[np.ndarray, "draw p"]


def sample_count(sample_size: Any, fit: Fitted, keep_networks: bool = False) -> int:
    """A checked `sample_size`, whose results fit in memory."""
    count = whole_number("sample_size", sample_size, most=2**62)  # memory is the limit
    each = 8 * (len(fit.names) + len(fit.model.stat_names) + 100 + keep_networks * fit.network.n_edges)
    limits.require_memory(count * each, f"{count:,} simulated networks", "Lower sample_size.")
    return count


def posterior_sample(stream: Stream, fit: Fitted, count: int) -> Thetas:
    """Draws picked at random, none twice while there are enough."""
    pooled = fit.pooled()
    return pooled[np.resize(stream.numpy().permutation(len(pooled)), count)]


def prior_sample(stream: Stream, fit: Fitted, count: int) -> Thetas:
    if fit.prior is None:
        raise BergmError(
            "This fit's prior was a distribution of your own, which a file cannot hold. "
            "Use the fit as bergm returned it."
        )
    return np.asarray(jax.vmap(fit.prior.constrain)(fit.prior.sample(stream.key(), count)), float)


def networks(
    stream: Stream,
    fit: Fitted,
    thetas: Thetas,
    aux_iters: int | None = None,
    chain_method: str | None = None,
    progress: bool | None = None,
    far_apart: bool = False,
) -> Any:
    """The statistics and ties of one simulated network for each row of `thetas`, as an iterable."""
    steps = optional_count("aux_iters", aux_iters)
    model, stream = with_terms(fit.model), stream.child("networks")
    return predictive_draws(
        stream, model, thetas, steps=steps, far_apart=far_apart, chain_method=chain_method, progress=progress
    )


def imputations(
    stream: Stream, fit: Fitted, thetas: Thetas, chain_method: str | None = None, progress: bool | None = None
) -> Any:
    """As `networks`, but only the missing ties vary."""
    model, stream = with_terms(fit.model), stream.child("imputations")
    return predictive_draws(
        stream, model, thetas, conditional=True, chain_method=chain_method, progress=progress
    )
