"""JAX keys backed by SplitMix64 (Steele, Lea and Flood 2014), for blackjax and numpyro under float64.

XLA:CPU compiles a loop of its own for every use of a Threefry key, and their samplers make many.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import define_prng_impl
from jaxtyping import Array, PRNGKeyArray, UInt32, UInt64

_GAMMA = np.uint64(0x9E3779B97F4A7C15)


def _outputs(words: UInt32[Array, "2"], places: UInt64[np.ndarray, "..."]) -> UInt64[Array, "..."]:
    """The generator's outputs at these places of the stream that the words seed."""
    z = jax.lax.bitcast_convert_type(words, jnp.uint64) + _GAMMA * (jnp.asarray(places, jnp.uint64) + 1)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _places(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(math.prod(shape), dtype=np.uint64).reshape(shape)


def _words(values: Array) -> Array:
    return jax.lax.bitcast_convert_type(values.astype(jnp.uint64), jnp.uint32)


# Bits, splits and folds read parts of the stream that are far apart.
_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=_words,
    random_bits=lambda words, width, shape: _outputs(words, _places(shape)).astype(f"uint{width}"),
    split=lambda words, shape: _words(_outputs(words, _places(shape) + np.uint64(1 << 62))),
    fold_in=lambda words, data: _words(_outputs(words, jnp.uint64(data) + np.uint64(1 << 63))),
    name="splitmix64",
    tag="splitmix",
)


def light_key(words: UInt32[Array, "2"]) -> PRNGKeyArray:
    """A key to use within `double_precision`."""
    return jax.random.wrap_key_data(words, impl=_SPLITMIX)
