"""From the user's seed to named, independent random streams."""

import secrets
import zlib
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, UInt32

from bergm_jax.errors import BergmError

Seed = int | Array | list[int] | None
_POOL_WORDS = 4


def resolve_seed(seed: Seed) -> tuple["Stream", int | list[int]]:
    """The root stream, and the record that gives the same one when passed as `seed` again."""
    if seed is None:
        seed = secrets.randbits(31)
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool) and 0 <= seed < 2**64:
        return Stream(divmod(int(seed), 2**32)), int(seed)
    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    words = np.asarray(seed)
    if words.shape not in ((2,), (4,)) or words.dtype.kind not in "iu" or np.any(words >> 32):
        raise BergmError(f"seed must be a whole number from 0, one JAX key or None, not {seed!r}.")
    return Stream(tuple(np.bitwise_xor.reduce(words.reshape(-1, 2)).tolist())), words.tolist()


@dataclass(frozen=True)
class Stream:
    """A place in a tree of random streams. Its numbers depend on its path alone, never on earlier use."""

    root: tuple[int, ...]
    path: tuple[int, ...] = ()

    def child(self, *names: str | int) -> "Stream":
        steps = (zlib.crc32(name.encode()) if isinstance(name, str) else int(name) for name in names)
        return Stream(self.root, (*self.path, *steps))

    def _sequence(self, *child: int) -> np.random.SeedSequence:
        """That of the root with the path as its spawn key. NumPy takes ready words twice as fast."""
        words = (*self.root, *[0] * (_POOL_WORDS - len(self.root)), *self.path, *child)
        return np.random.SeedSequence(np.array(words, np.uint32))

    def words(self, count: int, *child: int) -> UInt32[np.ndarray, "count 2"]:
        """The data of `count` keys, of this stream or of a child."""
        return self._sequence(*child).generate_state(2 * count).reshape(count, 2)

    def key(self) -> Array:
        data: Any = self.words(1)[0]
        return jax.random.wrap_key_data(data, impl="threefry2x32")

    def numpy(self) -> np.random.Generator:
        return np.random.default_rng(self._sequence())
