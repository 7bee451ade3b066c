"""The design of the pseudo-likelihood: each distinct row of change statistics, with its ties and non-ties."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import expit

from bergm_jax.inference.likelihood.strata import Weighted, non_ties_by_stratum
from bergm_jax.model.model import Model, Ties

MOST_DYADS_TO_LIST = 2_500_000
_CELLS_PER_BLOCK = 4_000_000


class Design(NamedTuple):
    rows: Float[np.ndarray, "row stat"]
    ones: Float[np.ndarray, " row"]
    zeros: Float[np.ndarray, " row"]
    is_exact: bool = True  # or some non-ties were sampled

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
        return (self.rows.T * self.variances(eta)) @ self.rows


def merged(parts: Iterable[Design]) -> Design:
    rows, ones, zeros, is_exact = zip(*parts, strict=True)
    every = np.concatenate(rows)
    # Sums of equal weights in another order differ in their last bits.
    fractions, exponents = np.frexp(every)
    rounded = pd.DataFrame(np.ldexp(np.round(fractions, 12), exponents) + 0.0)
    codes = pd.factorize(pd.util.hash_pandas_object(rounded, index=False))[0]
    first = np.unique(codes, return_index=True)[1]
    counts = [np.bincount(codes, np.concatenate(part), len(first)) for part in (ones, zeros)]
    return Design(every[first], counts[0], counts[1], all(is_exact))


def table_design(model: Model, among_missing: bool = False) -> Design:
    """The design of the tabulated statistics alone, which visits no dyad. Other columns are 0."""
    classes = model.classes
    ones, unknown = (classes.tally(dyads) * classes.free for dyads in (model.ties, model.free_missing))
    ones, zeros = (0 * unknown, unknown) if among_missing else (ones, classes.n_free - unknown - ones)
    used = ones + zeros > 0
    rows = np.pad(classes.design[used], ((0, 0), (0, len(model.barrier) - classes.design.shape[2])))
    return merged([Design(rows, ones[used], zeros[used])])


def _visited(model: Model, dyads: Ties, weights: np.ndarray, is_tie: bool) -> Iterator[Design]:
    size = max(_CELLS_PER_BLOCK // len(model.barrier), 1)
    for first in range(0, max(len(dyads), 1), size):
        part = dyads[first : first + size]
        rows = model.changes(part)
        kept = model.can_toggle(part, np.full(len(part), is_tie), rows, model.ties)
        counts = weights[first : first + size][kept]
        yield merged([Design(rows[kept], counts * is_tie, counts * (not is_tie))])


def _non_ties(model: Model) -> Iterator[Weighted]:
    if model.classes.n_free.sum() > MOST_DYADS_TO_LIST:
        yield from non_ties_by_stratum(model)
        return
    dyads = model.classes.dyads(model.classes.free)
    dyads = dyads[~np.isin(model.keys(dyads), model.keys(np.concatenate([model.ties, model.free_missing])))]
    yield Weighted(dyads, np.ones(len(dyads)), True)


def pseudo_design(model: Model) -> Design:
    """Dyads that are missing, or that the constraints hold in their state, are left out."""
    if not model.terms and not model.is_constrained:
        return table_design(model)
    parts = list(_visited(model, model.ties, np.ones(len(model.ties)), is_tie=True))
    for dyads, weights, is_exact in _non_ties(model):
        parts += [part._replace(is_exact=is_exact) for part in _visited(model, dyads, weights, is_tie=False)]
    return merged(parts)
