"""Small array operations, in the forms that compile to lean 32-bit code."""

from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array, ArrayLike, Bool, Int, PyTree, Shaped, UInt32

Index = Int[Array, ""] | int | np.integer
Carry = TypeVar("Carry")
ZERO = cast(Array, np.int32(0))  # made on the host, so that importing touches no device


def _unsigned(index: Index) -> UInt32[Array, ""]:
    """XLA clamps every index, and an unsigned one from above only, which halves the work of a read."""
    return lax.convert_element_type(index, np.uint32)


def at(array: Shaped[Array, "n ..."] | np.ndarray, index: Index) -> Shaped[Array, "..."]:
    """`array[index]` for an index known not to be negative. One past the end is clamped.

    A function of the index may stand for the array.
    """
    if callable(array):
        return array(index)
    return lax.dynamic_index_in_dim(array, _unsigned(index), keepdims=False, allow_negative_indices=False)


@custom_vmap
def take(array: Shaped[Array, " n"], indices: Int[Array, "*index"]) -> Shaped[Array, "*index"]:
    """As `at`, for an accelerator's arrays that differ by chain or lane. An index past the end gives garbage.

    Under vmap those lie end to end. XLA would else write out each index with its chain's and lane's numbers.
    """
    return array.at[_unsigned(indices)].get(mode="promise_in_bounds")


@take.def_vmap
def _take_from_each(size: int, varies: list[bool], array: Array, indices: Array) -> tuple[Array, bool]:
    if not varies[0]:
        return take(array, indices), True
    starts = jnp.arange(size, dtype=np.uint32).reshape(-1, *[1] * (indices.ndim - varies[1])) * array.shape[1]
    return take(array.ravel(), starts + _unsigned(indices)), True


def row_at(table: Shaped[Array, "n m"], row: Index) -> Shaped[Array, " m"]:
    return take(table.ravel(), row * table.shape[1] + np.arange(table.shape[1], dtype=np.int32))


def cell_at(table: Shaped[Array, "n m"], row: Index, column: Index | np.ndarray) -> Shaped[Array, "..."]:
    return take(table.ravel(), as_int(row * table.shape[1] + column))


def put(array: Shaped[Array, "n ..."], index: Index, value: Shaped[Array, "..."]) -> Shaped[Array, "n ..."]:
    """`array` with `value` at an index known not to be negative."""
    return lax.dynamic_update_index_in_dim(array, value, _unsigned(index), 0, allow_negative_indices=False)


def window(array: Shaped[Array, " n"], start: Index, size: int) -> Shaped[Array, " size"]:
    return lax.dynamic_slice_in_dim(array, _unsigned(start), size, allow_negative_indices=False)


def as_int(value: ArrayLike) -> Int[Array, "..."]:
    return jnp.asarray(value).astype(jnp.int32)


def as_real(value: ArrayLike) -> Array:
    """In the sampler's 32 bits, or in the host's 64."""
    return jnp.asarray(value).astype(jnp.result_type(float))


def total(values: Shaped[Array, "..."]) -> Int[Array, ""]:
    return jnp.sum(as_int(values), dtype=jnp.int32)


def running_total(values: Int[Array, " n"]) -> Int[Array, " n"]:
    return lax.associative_scan(jnp.add, values)


def repeat(count: Index, body: Callable[[Array, Carry], Carry], start: PyTree) -> Carry:
    """`fori_loop` from 0 with a 32-bit counter, whether or not x64 is on."""
    return lax.fori_loop(ZERO, as_int(count), body, start)  # type: ignore[arg-type]


def as_number(value: ArrayLike) -> Array:
    """Truth values count as integers."""
    value = jnp.asarray(value)
    return as_int(value) if value.dtype == jnp.bool_ else value


def masked(value: Shaped[Array, "..."], is_kept: Bool[ArrayLike, ""]) -> Shaped[Array, "..."]:
    """`value` or 0. By its bits, since a CPU chooses between floats by a branch, which it often misses."""
    if not jnp.issubdtype(value.dtype, jnp.floating):
        return jnp.where(is_kept, value, jnp.zeros_like(value))
    bits = lax.bitcast_convert_type(value, np.dtype(f"int{8 * value.dtype.itemsize}"))
    return lax.bitcast_convert_type(bits * jnp.asarray(is_kept).astype(bits.dtype), value.dtype)


def lazily(is_needed: Bool[ArrayLike, ""], f: Callable[[], ArrayLike], branching: bool) -> Array:
    """`f()` or 0. On a CPU a branch saves the work, and under vmap it would copy the graph for every lane."""
    if not branching:
        return masked(as_number(f()), is_needed)
    of_index, zero = summable(lambda _: f())
    return lax.cond(is_needed, lambda: of_index(ZERO), lambda: zero)


def summable(f: Callable[[Index], ArrayLike]) -> tuple[Callable[[Index], Array], Array]:
    """`f` with truth values counted as integers, and the zero of its result.

    It is traced once, however often it is called, or each level of nested sums would double the tracing.
    """
    traced = jax.make_jaxpr(lambda k: as_number(f(k)))(ZERO)
    (shape,) = traced.out_avals
    return lambda k: jaxpr_as_fun(traced)(as_int(k))[0], jnp.zeros(shape.shape, shape.dtype)


def padded_size(size: int, smallest: int = 32) -> int:
    """The next size of the form 2^k or 3 * 2^k, so that data of similar size share a program."""
    power = smallest
    while power < size:
        if power > smallest and power * 3 // 2 >= size:
            return power * 3 // 2
        power *= 2
    return power


def padded_to(array: np.ndarray, *lengths: int, fill: float = 0) -> np.ndarray:
    """With its first axes so long. `np.pad` takes ten times as long on a small array."""
    larger = np.full((*lengths, *array.shape[len(lengths) :]), fill, array.dtype)
    larger[tuple(map(slice, array.shape[: len(lengths)]))] = array
    return larger


def choose(index: Index, options: Sequence[Callable[[], Carry]], branching: bool) -> Carry:
    """The result of one of several functions. Under vmap a branch would copy the graph for every lane."""
    if len(options) == 1:
        return options[0]()
    if branching:
        return lax.switch(index, options)
    return jax.tree.map(lambda *values: lax.select_n(index, *values), *(option() for option in options))
