"""The tuning of Hamiltonian Monte Carlo that the tempering estimators share. Coordinates are white."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

_ACCEPTANCE = 0.8
_MOST_LEAPS = 12
_SHORT_SHARE = 0.1  # of the steps are shortened by up to several powers of ten


def first_step_size(p: int) -> float:
    return 1.2 / (p + 1) ** 0.25


def retuned(step_size: float, acceptance: float) -> float:
    """The step size to use next, given the mean acceptance rate of many chains at this one."""
    return float(np.clip(step_size * math.exp(acceptance - _ACCEPTANCE), 1e-3, 1.5))


def leaps_for(step_size: float) -> np.int32:
    """Enough for about a quarter turn, after which a normal target has forgotten the start."""
    return np.int32(min(math.ceil(1.6 / step_size), _MOST_LEAPS))


def step(
    key: PRNGKeyArray, state: Any, log_density: Callable[[Array], Array], step_size: Array, leaps: Array
) -> tuple[Any, Any]:
    """One transition. The step size is random, so that a chain can also leave a steep wall."""
    from blackjax.mcmc import hmc

    size_key, move_key = jax.random.split(key)
    share = jax.random.uniform(size_key)
    size = step_size * 1.4 * jnp.sqrt(share) * jnp.minimum(share / _SHORT_SHARE, 1) ** 2
    return hmc.build_kernel()(move_key, state, log_density, size, jnp.ones(len(state.position)), leaps)
