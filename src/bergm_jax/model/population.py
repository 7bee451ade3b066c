"""Normal deviations from a population: their SDs and correlations, and draws of them."""

import itertools
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float

Values = TypeVar("Values", np.ndarray, Array)


class Varying(NamedTuple):
    """A row of parameters has the model's, then the SDs of those at `places`, then their correlations.

    Samplers and priors have partial correlations in their place, each moved to lie from 0 to 1.
    """

    places: tuple[int, ...]
    is_correlated: bool
    deviations: Float[np.ndarray, "chain draw block v"] | None = None  # once it is fitted

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(self.places)), 2)) * self.is_correlated

    def names(self, of_model: Sequence[str]) -> list[str]:
        own = [of_model[place] for place in self.places]
        return [*(f"sd({name})" for name in own), *(f"cor({own[a]}, {own[b]})" for a, b in self.pairs)]

    def thetas(
        self, rows: Float[np.ndarray, "... k"], deviations: Float[np.ndarray, "... block v"] | None = None
    ) -> Float[np.ndarray, "... block p"]:
        """Each block's own parameters, by default with the fitted deviations."""
        deviations = np.asarray(self.deviations if deviations is None else deviations)
        shared = rows[..., None, : rows.shape[-1] - len(self.places) - len(self.pairs)]
        thetas = np.repeat(shared, deviations.shape[-2], axis=-2)
        thetas[..., list(self.places)] += deviations
        return thetas

    def root(self, sampled: Values, xp: ModuleType = np) -> Values:
        """The Cholesky factor of the deviations' covariance, from the last entries of a sampler's rows."""
        v = len(self.places)
        if not self.is_correlated:
            return sampled[..., :, None] * np.eye(v)
        where = np.zeros((v, v), int)
        where.T[np.triu_indices(v, 1)] = v + np.arange(len(self.pairs))
        partials = (2 * sampled[..., where] - 1) * np.tri(v, k=-1)
        taken = xp.log1p(-(partials**2)) / 2
        return sampled[..., :v, None] * (partials + np.eye(v)) * xp.exp(xp.cumsum(taken, axis=-1) - taken)

    def reported(self, sampled: Float[np.ndarray, "... k"]) -> Float[np.ndarray, "... k"]:
        if not self.is_correlated:
            return sampled
        v, count = len(self.places), len(self.pairs)
        root = self.root(np.concatenate([np.ones((*sampled.shape[:-1], v)), sampled[..., -count:]], axis=-1))
        correlations = (root @ root.swapaxes(-1, -2))[..., *np.triu_indices(v, 1)]
        return np.concatenate([sampled[..., :-count], correlations], axis=-1)

    def sampled(self, rows: Float[np.ndarray, "draw k"]) -> Float[np.ndarray, "draw k"]:
        """The inverse of `reported`."""
        if not self.is_correlated:
            return rows
        root = self._of_correlations(rows)
        left = np.cumsum(root[..., ::-1] ** 2, axis=-1)[..., ::-1]
        first, second = np.array(self.pairs).T
        partials = root[:, second, first] / np.sqrt(left[:, second, first])
        return np.hstack([rows[:, : -len(first)], (partials + 1) / 2])

    def _of_correlations(self, rows: Float[np.ndarray, "draw k"]) -> Float[np.ndarray, "draw v v"]:
        correlations = np.tile(np.eye(len(self.places)), (len(rows), 1, 1))
        for column, (a, b) in enumerate(self.pairs, -len(self.pairs)):
            correlations[:, a, b] = correlations[:, b, a] = rows[:, column]
        return np.linalg.cholesky(correlations)

    def of_new_blocks(
        self, rng: np.random.Generator, rows: Float[np.ndarray, "draw k"], count: int
    ) -> Float[np.ndarray, "draw block v"]:
        """The deviations of so many more blocks from the same population."""
        v = len(self.places)
        white = rng.normal(size=(len(rows), count, v)) @ self._of_correlations(rows).swapaxes(1, 2)
        return white * rows[:, None, -v - len(self.pairs) :][..., :v]
