"""The random numbers of the toggle loop: Threefry-2x32 with 13 rounds.

Salmon, Moraes, Dror and Shaw (2011) show that 13 rounds pass BigCrush; JAX uses 20. A step's
numbers depend on the chain's key and the step's number alone, so a proposal is the same whether
it is scored alone, in a batch, or once more after a batch was cut short.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from bergm_jax.graph.ops import as_int

Key = tuple[UInt32[Array, ""], UInt32[Array, ""]]
Words = UInt32[Array, "..."]
_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


def threefry(key: Key, step: ArrayLike, purpose: ArrayLike, rounds: int = 13) -> tuple[Words, Words]:
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    x = jnp.asarray(step).astype(jnp.uint32) + schedule[0]
    y = jnp.asarray(purpose).astype(jnp.uint32) + schedule[1]
    for done in range(1, rounds + 1):
        turn = _ROTATIONS[(done - 1) % 8]
        x = x + y
        y = ((y << np.uint32(turn)) | (y >> np.uint32(32 - turn))) ^ x
        if done % 4 == 0:
            x = x + schedule[done // 4 % 3]
            y = y + schedule[(done // 4 + 1) % 3] + np.uint32(done // 4)
    return x, y


def word(key: Key, step: ArrayLike, purpose: ArrayLike) -> Words:
    return threefry(key, step, purpose)[1]


def below(words: Words, bound: ArrayLike) -> Int[Array, "..."]:
    """A whole number under `bound`, from the low 29 bits. The three above are left for coins."""
    return as_int(lax.rem(words & np.uint32(2**29 - 1), jnp.maximum(bound, 1).astype(jnp.uint32)))


def coin(words: Words, which: int) -> Bool[Array, "..."]:
    return words & np.uint32(1 << (31 - which)) != 0


def with_coin(words: Words, which: int, value: ArrayLike) -> Words:
    bit = np.uint32(1 << (31 - which))
    return jnp.where(value, words | bit, words & ~bit)


def log_uniform(words: Words) -> Float[Array, "..."]:
    return jnp.log((as_int(words >> np.uint32(1)).astype(jnp.float32) + 0.5) * np.float32(2.0**-31))
