"""The posterior of the missing ties, given draws of the parameters."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from bergm_jax.inference.posterior.predictive import predictive_draws
from bergm_jax.model.model import Model
from bergm_jax.network.sets import Data
from bergm_jax.sampler.seeds import Stream

_MOST_DRAWS = 600
_DYAD_VISITS = 10_000_000


class Imputation(NamedTuple):
    networks: list[Data]
    probabilities: Float[np.ndarray, " missing"]


def impute(
    stream: Stream,
    model: Model,
    draws: Float[np.ndarray, "chain draw p"],
    n_imp: int,
    chain_method: str | None,
    is_hurried: bool,
) -> Imputation:
    """Averages each tie's chance given the rest of an imputed network, which is less noisy than counting."""
    missing, in_time = model.network.missing, draws.swapaxes(0, 1).reshape(-1, draws.shape[2])
    count = max(
        n_imp,
        int(np.clip(_DYAD_VISITS // (len(missing) + len(model.ties)), 32, 32 if is_hurried else _MOST_DRAWS)),
    )
    thetas = in_time[np.linspace(0, len(in_time) - 1, count).astype(int)]
    kept = set(np.linspace(0, count - 1, n_imp).round().astype(int))
    imputations = predictive_draws(
        stream, model, thetas, conditional=True, chain_method=chain_method, progress=False
    )
    networks, total = [], np.zeros(len(missing))
    for number, ties in enumerate(imputations.ties()):
        total += expit(model.log_odds(thetas[number, None], missing, ties)[0])
        if number in kept:
            networks.append(model.data_with(ties))
    return Imputation(networks, total / count)
