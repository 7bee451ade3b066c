"""Coefficients that vary between the networks of a set: which do, and draws of how far."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from types import ModuleType
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float

from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.model.model import Model
from bergm_jax.network.network import Network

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


def place_of(model: Model, name: object, argument: str = "varying") -> int:
    """A parameter by its name; or by that of its term, if there is no doubt."""
    names = model.names
    plain = [each.rpartition("(1)~")[2] for each in names]
    for fitting in (
        [place for place, each in enumerate(names) if each == name],
        [place for place, each in enumerate(plain) if each == name],
        [
            place
            for place, each in enumerate(plain)
            if each.startswith(f"{name}.") and not model.is_decay[place]
        ],
    ):
        if len(fitting) == 1 and not model.is_decay[fitting[0]]:
            return fitting[0]
        if fitting:
            cause = "a decay, which all networks share" if len(fitting) == 1 else "ambiguous"
            raise BergmError(
                f"In {argument}, {name!r} is {cause}. Name coefficients, from {listing(names, most=30)}."
            )
    raise BergmError(f"{argument} names {name!r:.80}, which is no free parameter. {suggestion(name, names)}")


def places_as_written(model: Model, given: object) -> list[int]:
    if given is True:
        return np.flatnonzero(~model.is_decay).tolist()
    names = given if isinstance(given, Collection) and not isinstance(given, str | Mapping) else [given]
    return list(dict.fromkeys(place_of(model, name) for name in names))


def varying_of(model: Model, given: object, correlated: object) -> Varying | None:
    if not isinstance(correlated, bool | np.bool_):
        raise BergmError(f"correlated must be True or False, not {correlated!r:.80}.")
    if given is None or given is False or (isinstance(given, list | tuple) and not given):
        if correlated:
            raise BergmError("correlated=True relates coefficients that vary. Name two or more in varying=.")
        return None
    if isinstance(model.data, Network):
        raise BergmError(
            "varying= lets coefficients differ between networks. Give several, as bj.Networks([...])."
        )
    places = sorted(places_as_written(model, given))
    if correlated and len(places) < 2:
        raise BergmError(
            "correlated=True needs two varying coefficients or more. Leave it out, or name another."
        )
    return Varying(tuple(places), bool(correlated))
