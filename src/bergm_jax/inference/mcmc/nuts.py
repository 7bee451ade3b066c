"""NUTS on a likelihood that can be evaluated, for posteriors that no Student-t fits."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from bergm_jax.inference.mcmc.straightening import Straightening
from bergm_jax.inference.numerics.gaussian import Gaussian, refit
from bergm_jax.inference.numerics.host_keys import key_words
from bergm_jax.inference.numerics.scoring import LogLikelihood, log_terms
from bergm_jax.priors.light_keys import light_key
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.runtime.job import Job

_BATCH = 25
_MOST_HALVINGS = 2


def _step_size_adaptation() -> tuple[Callable, Callable, Callable]:
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    # Above the usual 0.8, since only awkward posteriors come this far.
    return dual_averaging_adaptation(target=0.9)


@jax.jit
def _nuts_batch(
    words: Array,
    loglik: LogLikelihood,
    prior: Prior,
    straightening: Straightening,
    frame: Gaussian,
    white: Array,
    tuning: Any,
    adapt: Array,
) -> tuple[Any, dict[str, Array]]:
    """One batch of one chain, in the straightened coordinates that `frame` whitens."""
    from blackjax.mcmc import nuts

    kernel = nuts.build_kernel()
    _, update, _ = _step_size_adaptation()

    def log_density(white: Array) -> Array:
        logs = straightening.logs(point := frame.unwhiten(white), jnp)
        return jnp.add(*log_terms(loglik, prior, point * jnp.exp(logs))) + logs.sum()

    def step(carry: Any, key: Array) -> tuple[Any, dict[str, Array]]:
        state, tuning = carry
        size = jnp.exp(jnp.where(adapt, tuning.log_step_size, tuning.log_step_size_avg))
        state, info = kernel(key, state, log_density, size, jnp.ones(len(white)), max_num_doublings=8)
        updated = update(tuning, info.acceptance_rate)
        tuning = jax.tree.map(lambda new, old: jnp.where(adapt, new, old), updated, tuning)
        return (state, tuning), {
            "draws": state.position,
            "lp": state.logdensity,
            "acceptance_rate": info.acceptance_rate,
            "diverging": info.is_divergent,
            "n_steps": info.num_integration_steps,
            "step_size": size,
        }

    keys = jax.random.split(light_key(words), _BATCH)
    (_, tuning), batch = lax.scan(step, (nuts.init(white, log_density), tuning), keys)
    return tuning, batch


def nuts_batches(
    rng: np.random.Generator,
    loglik: LogLikelihood,
    prior: Prior,
    frame: Gaussian,
    starts: Float[np.ndarray, "chain p"],
    job: Job,
) -> Iterator[Arrays]:
    """Batches of NUTS, after a warm-up whose windows pool the chains to fit a dense metric."""
    straightening, frame = Straightening.around(frame, prior.logged)
    positions = list(starts / np.exp(straightening.logs(starts)))
    tunings: list[Any] = []

    def run(words: np.ndarray, white: np.ndarray, tuning: Any, adapt: bool) -> Arrays:
        tuning, part = jax.device_get(
            _nuts_batch(words, loglik, prior, straightening, frame, white, tuning, np.bool_(adapt))
        )
        return part | {f"tuning {name}": value for name, value in tuning._asdict().items()}

    def advance(adapt: bool) -> Arrays:
        parts = []
        for chain, position in enumerate(positions):
            words, tuning = key_words(rng), tunings[chain]
            part = job.once(
                functools.partial(run, words, frame.whiten(position), tuning, adapt), mark=words[0]
            )
            tunings[chain] = tuning._make(part.pop(f"tuning {name}") for name in tuning._fields)
            parts.append(part | {"draws": frame.unwhiten(part["draws"])})
            positions[chain] = parts[-1]["draws"][-1]
        return {name: np.stack([part[name] for part in parts]) for name in parts[0]}

    untuned = jax.tree.map(np.asarray, _step_size_adaptation()[0](0.2))
    for batches, refits in ((2, True), (2, True), (4, True), (6, True), (4, False)):
        tunings[:] = [untuned] * len(positions)
        window = np.concatenate([advance(adapt=True)["draws"] for _ in range(batches)], axis=1)
        if refits:
            points = window[:, _BATCH:].reshape(-1, window.shape[-1])
            frame = refit(frame, points, np.ones(len(points)), len(points) / 2)
    # A step that suits the bulk can be too long for the narrow end of a funnel.
    for _ in range(_MOST_HALVINGS):
        if not any(advance(adapt=False)["diverging"].any() for _ in range(4)):
            break
        tunings[:] = [each._replace(log_step_size_avg=each.log_step_size_avg - np.log(2)) for each in tunings]
    while True:
        batch = advance(adapt=False)
        logs = straightening.logs(batch["draws"])
        yield batch | {"draws": batch["draws"] * np.exp(logs), "lp": batch["lp"] - logs.sum(axis=-1)}
