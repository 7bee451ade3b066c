"""Tables that give the worth of each count, and decays that are fixed or free."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from bergm_jax.errors import BergmError
from bergm_jax.graph.ops import padded_size
from bergm_jax.runtime.limits import require_memory
from bergm_jax.terms.arguments import label
from bergm_jax.terms.base import Curve, NamedTerm, Term
from bergm_jax.terms.registry import TermContext

_TYPICAL_DECAY = 0.5


def count_range(n_nodes: int) -> Int[np.ndarray, " count"]:
    """The counts that a table covers: all that can occur, padded so that similar sizes share a program."""
    return np.arange(padded_size(n_nodes) + 1)


def geometric_weights(decay: float, counts: Int[np.ndarray, " count"]) -> Float[np.ndarray, " count"]:
    """exp(decay) * (1 - (1 - exp(-decay))^k), summed term by term to stay exact at any decay."""
    return np.concatenate([[0.0], np.cumsum((-np.expm1(-decay)) ** counts[:-1])])


def gains(weights: Float[np.ndarray, "count p"]) -> Float[np.ndarray, "count p"]:
    """What one more is worth at each count. Differenced in float64, before the device rounds it."""
    return np.diff(np.asarray(weights, float), axis=0, append=weights[-1:])


def require_table(context: TermContext, width: int) -> None:
    require_memory(60.0 * context.n * width, "Its table of weights", "Ask for fewer counts or levels.")


def count_column(context: TermContext, width: int = 1) -> Float[np.ndarray, "count 1"]:
    """The counts from which to make a table of weights for that many statistics."""
    require_table(context, width)
    return count_range(context.n)[:, None].astype(float)


def noting_cutoff(named: NamedTerm, cutoff: float | None) -> NamedTerm:
    if cutoff is None:
        return named
    return replace(named, note=f"{named.names[0]} needs no cutoff={label(cutoff)}: every count is used.")


def fixed_weights(context: TermContext, decay: float | None) -> Float[np.ndarray, "count 1"]:
    if decay is None:
        raise BergmError(f"fixed=TRUE needs a decay, as in {context.name}(0.5, fixed=TRUE).")
    # Below -log(2) the weights alternate in sign and grow without bound.
    if decay < -np.log(2):
        raise BergmError(f"The decay {label(decay)} makes the weights explode. Use one from 0 up.")
    return geometric_weights(decay, count_range(context.n))[:, None]


def curved(
    name: str, count_name: str, decay: float | None, most: int, with_weights: Callable[[np.ndarray], Term]
) -> NamedTerm:
    if decay is not None and decay < 0:
        raise BergmError(
            f"An estimated decay is positive, so it cannot start at {label(decay)}. Leave it out."
        )
    curve = Curve(with_weights, max(most, 1), f"{count_name}#", decay or _TYPICAL_DECAY)
    return NamedTerm(None, (name, f"{name}.decay"), curve=curve)
