"""Native loops on the CPU: the one use of an XLA internal. Results are the same without it, only slower."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental import xla_metadata
from jax.extend.core import Jaxpr, jaxprs_in_params
from jaxtyping import Array

from bergm_jax.errors import BergmError

Result = TypeVar("Result")
_TAGS = {"xla_cpu_small_call": "true", "inlineable": "false"}


# What XLA can emit inside one function. The rest calls a library, and fails or aborts the process there.
_INLINE = """
    abs acos add and argmax argmin asin atan atan2 bitcast_convert_type broadcast_in_dim cbrt ceil clamp clz
    closed_call concatenate cond convert_element_type copy cos custom_jvp_call div dynamic_slice
    dynamic_update_slice eq erf exp exp2 expm1 floor gather ge gt integer_pow iota is_finite jit le lgamma log
    log1p logistic lt max min mul ne neg not or pad population_count pow reduce_and reduce_max reduce_min
    reduce_or reduce_prod reduce_sum rem reshape rev round rsqrt scan select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin slice split sqrt square squeeze stack sub tan tanh
    tile transpose unstack while xor
"""
_LONGEST_INLINE_SUM = 2048
_LONGEST_INLINE_PRODUCT = 256


def cpu_device() -> jax.Device:  # type: ignore[valid-type]
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError as error:
        platforms = jax.config.jax_platforms  # type: ignore[attr-defined]
        if not platforms or "cpu" in platforms.split(","):
            raise
        raise BergmError(
            f"bergm-jax counts statistics on the CPU, which JAX_PLATFORMS={platforms} hides. Set "
            f"JAX_PLATFORMS={platforms},cpu and start Python again. The chains will still run on {platforms}."
        ) from error


def _is_inline(jaxpr: Jaxpr) -> bool:
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        shapes: list[tuple[int, ...]] = [getattr(each.aval, "shape", ()) for each in equation.invars]
        if name == "dot_general":
            if any(len(shape) != 1 or shape[0] > _LONGEST_INLINE_PRODUCT for shape in shapes):
                return False
        elif name not in _INLINE.split() or (
            name.startswith("reduce") and math.prod(shapes[0]) > _LONGEST_INLINE_SUM
        ):
            return False
        if not all(_is_inline(inner) for inner in jaxprs_in_params(equation.params)):
            return False
    return True


def _using_every_argument(f: Callable[..., Result]) -> Callable[..., Result]:
    """XLA aborts the process if it optimises away the last use of a kernel's parameter.

    So each result is made to depend on each argument, by a test that never holds.
    """

    def corner(array: Array) -> tuple[int, ...]:
        return (0,) * jnp.ndim(array)

    def kernel(*args: object) -> Result:
        leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(args) if jnp.size(leaf)]
        never = sum((leaf[corner(leaf)] != 0).astype(jnp.int32) for leaf in leaves) < 0

        def tied(array: Array) -> Array:
            if not array.size:
                return array
            value = jnp.where(never, jnp.ones((), array.dtype), array[corner(array)])
            start = [np.int32(0)] * array.ndim
            return lax.dynamic_update_slice(array, value.reshape((1,) * array.ndim), start)

        return jax.tree.map(tied, f(*args))

    return kernel


def as_one_kernel(f: Callable[..., Result]) -> Callable[..., Result]:
    """Have XLA:CPU compile `f` and its loops into one native function, whatever their buffers' size.

    Otherwise it dispatches every operation of every step, which is more than ten times slower. So it
    does for an `f` that sorts, scatters or multiplies matrices, as a user's term might.
    """

    kernel = jax.jit(_using_every_argument(f))

    @functools.wraps(f)
    def tagged(*args: object) -> Result:
        if not _is_inline(jax.make_jaxpr(kernel)(*args).jaxpr):
            return kernel(*args)
        if hasattr(xla_metadata, "xla_metadata_call"):
            return xla_metadata.xla_metadata_call(kernel, **_TAGS)(*args)
        return xla_metadata.set_xla_metadata(kernel(*args), **_TAGS)

    return tagged
