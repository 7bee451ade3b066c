"""The design of the pseudo-likelihood: each distinct row of change statistics, with its ties and non-ties."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, UInt64
from scipy import sparse
from scipy.special import expit

_NOISY_BITS = 12  # of a float's 52, which leaves 12 digits


class Design(NamedTuple):
    """A row is the gain in the statistics from one value of a dyad to a higher one.

    `ones` counts the dyads that were seen at the higher of the two, and `zeros` those at the lower. With
    effects of nodes, `rows` is a sparse array.
    """

    rows: Float[np.ndarray, "row stat"]
    ones: Float[np.ndarray, " row"]
    zeros: Float[np.ndarray, " row"]
    is_exact: bool = True  # or some non-ties were sampled

    def without_padding(self) -> "Design":
        """Less the rows at its end that count no dyad."""
        end = 1 + np.flatnonzero(np.logical_or(self.ones, self.zeros)).max(initial=0)
        if end >= len(self.ones) or sparse.issparse(self.rows):
            return self
        return Design(self.rows[:end], self.ones[:end], self.zeros[:end], self.is_exact)

    def value(self, eta: Float[np.ndarray, " stat"]) -> float:
        odds = self.rows @ eta
        return -float(self.ones @ np.logaddexp(0, -odds) + self.zeros @ np.logaddexp(0, odds))

    def slope(self, eta: Float[np.ndarray, " stat"]) -> Float[np.ndarray, " stat"]:
        odds = self.rows @ eta
        return (self.ones * expit(-odds) - self.zeros * expit(odds)) @ self.rows

    def variances(self, eta: Float[np.ndarray, " stat"]) -> Float[np.ndarray, " row"]:
        odds = self.rows @ eta
        return (self.ones + self.zeros) * expit(odds) * expit(-odds)

    def information(self, eta: Float[np.ndarray, " stat"]) -> Float[np.ndarray, "stat stat"]:
        product = (self.rows.T * self.variances(eta)) @ self.rows
        return product.toarray() if sparse.issparse(product) else product


def fingerprints(rows: Float[np.ndarray, "row stat"]) -> UInt64[np.ndarray, " row"]:
    """Equal for rows that differ in their last bits only, as sums of equal weights in another order do."""
    bits = np.add(rows, 0.0, order="C").view(np.uint64)  # which turns -0 into 0
    bits += np.uint64(1 << (_NOISY_BITS - 1))
    bits >>= np.uint64(_NOISY_BITS)
    bits ^= bits >> np.uint64(32)  # whole numbers differ in their high bits only, which a product would lose
    return bits @ _multipliers(rows.shape[1])


@functools.cache
def _multipliers(count: int) -> UInt64[np.ndarray, " stat"]:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)


def merged(parts: Iterable[Design]) -> Design:
    rows, ones, zeros, is_exact = zip(*parts, strict=True)
    every = np.concatenate(rows)
    codes = pd.factorize(fingerprints(every))[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    counts = [np.bincount(codes, np.concatenate(part), len(first)) for part in (ones, zeros)]
    return Design(every[first], counts[0], counts[1], all(is_exact))
