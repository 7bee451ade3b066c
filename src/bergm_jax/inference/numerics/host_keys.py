"""Random numbers on the host, and the keys that it hands to compiled programs."""

from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray, UInt32


def host_generator(key: PRNGKeyArray) -> np.random.Generator:
    """A NumPy generator seeded by the key. JAX would compile anew for every shape of draws."""
    return np.random.default_rng(np.asarray(jax.random.key_data(key)).ravel())


def key_words(rng: np.random.Generator) -> UInt32[np.ndarray, "2"]:
    """The words of a fresh key, which `as_key` wraps inside a compiled function."""
    return rng.integers(2**32, size=2, dtype=np.uint32)


def as_key(words: Any) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")
