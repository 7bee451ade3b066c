"""The function that `simulator` returns."""

import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bergm_jax.errors import BergmError, listing
from bergm_jax.results.table import paragraphs, warning_lines
from bergm_jax.runtime.numbers import in_order
from bergm_jax.sampler.traced import Traced, draw

_FOR_MANY = "For many at once, use jax.vmap(draw)(keys, thetas)."


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Simulator:
    """Call it as `draw(key, theta)`, with one JAX key and the free parameters, in order or by name.

    It gives the statistics of one simulated network. They are NaN if `theta` is not finite or has a negative
    decay, or if the network outgrows its room, as only one of over 384 nodes can. Their gradient is zero.

    Attributes:
        names: The names of the statistics, in order. A curved term gives its underlying counts.
        parameters: The names of the entries of `theta`, which leave out offsets.
        steps: The toggle proposals in each call.
        warnings: What was warned of when it was built.
    """

    names: list[str]
    parameters: list[str]
    steps: int
    warnings: tuple[str, ...] = ()
    _traced: Traced = dataclasses.field(kw_only=True)

    def __call__(self, key: Array, theta: ArrayLike | Mapping[str, ArrayLike]) -> Float[Array, " name"]:
        return draw(_one_key(key), self._traced, self._vector(theta), np.int32(self.steps))

    def _vector(self, theta: object) -> Float[Array, " p"]:
        entries = in_order("theta", theta, self.parameters)
        wanted = f"theta needs {len(self.parameters)} values, for {listing(self.parameters, most=60)}"
        try:
            vector = jnp.atleast_1d(jnp.asarray(theta if entries is None else entries, float))
        except (TypeError, ValueError):
            raise BergmError(f"{wanted}, and is {theta!r:.80}. Give one number for each.") from None
        if vector.shape != (len(self.parameters),):
            remedy = _FOR_MANY if vector.ndim > 1 else "Give one number for each."
            raise BergmError(f"{wanted}, and has shape {vector.shape}. {remedy}")
        return vector

    def __repr__(self) -> str:
        what = f"draw(key, theta) gives {listing(self.names)} after {self.steps:,} proposals."
        return paragraphs([f"Simulator: {what}", *warning_lines(self.warnings)])


def _one_key(key: object) -> Array:
    is_array = isinstance(key, jax.Array | np.ndarray)
    given = jnp.asarray(key) if is_array else None
    if given is not None and jax.dtypes.issubdtype(given.dtype, jax.dtypes.prng_key):
        if given.ndim == 0:
            return given
    elif given is None or given.dtype != np.uint32 or given.shape[-1:] not in ((2,), (4,)):
        raise BergmError(
            f"The first argument must be a JAX key, such as jax.random.key(1), not {key!r:.80}. The call is "
            "draw(key, theta)."
        )
    elif given.ndim == 1:
        return given
    raise BergmError(f"draw takes one key, and was given an array of them. {_FOR_MANY}")
