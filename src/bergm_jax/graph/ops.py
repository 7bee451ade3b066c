"""Small array operations, in the forms that compile to lean 32-bit code."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Int, Shaped

Index = Int[Array, ""] | int | np.integer
ZERO = np.int32(0)


def at(array: Shaped[Array, "n ..."] | np.ndarray, index: Index) -> Shaped[Array, "..."]:
    """`array[index]` for an index known not to be negative. One past the end is clamped."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def window(array: Shaped[Array, " n"], start: Index, size: int) -> Shaped[Array, " size"]:
    return lax.dynamic_slice_in_dim(array, start, size, allow_negative_indices=False)


def as_int(value: ArrayLike) -> Int[Array, "..."]:
    return jnp.asarray(value).astype(jnp.int32)


def total(values: Shaped[Array, "..."]) -> Int[Array, ""]:
    return jnp.sum(as_int(values), dtype=jnp.int32)


def repeat(count: Index, body: Callable[[Any, Any], Any], start: Any) -> Any:
    """`fori_loop` from 0 with a 32-bit counter, whether or not x64 is on."""
    return lax.fori_loop(ZERO, as_int(count), body, start)  # type: ignore[arg-type]


def summable(f: Callable[[Any], Any]) -> tuple[Callable[[Any], Array], Array]:
    """`f` with truth values counted as integers, and the zero of its result."""

    def counted(k: Index) -> Array:
        value = jnp.asarray(f(k))
        return as_int(value) if value.dtype == jnp.bool_ else value

    shape = jax.eval_shape(counted, ZERO)
    return counted, jnp.zeros(shape.shape, shape.dtype)


def padded_size(size: int, smallest: int = 32) -> int:
    """The next size of the form 2^k or 3 * 2^k, so that data of similar size share a program."""
    power = smallest
    while power < size:
        if power > smallest and power * 3 // 2 >= size:
            return power * 3 // 2
        power *= 2
    return power
