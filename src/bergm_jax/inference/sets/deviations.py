"""The estimate of blocks that each deviate from a population, and its start under the pseudo-likelihood.

The blocks are joined through the population alone, so a Newton step takes time in proportion to their number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood.pseudo import information
from bergm_jax.inference.likelihood.runs import Problem, Runs
from bergm_jax.inference.likelihood.search import NewtonStep, Position
from bergm_jax.inference.numerics.coordinates import (
    constrain,
    unconstrain,
    with_decays,
    with_log_decays,
)
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import Prior

_ITERATIONS = 25


@dataclass(frozen=True)
class Point:
    """The population's parameters and each block's deviation, with decays on the log scale."""

    natural: NaturalMap
    places: list[int]
    prior: Gaussian  # stands in for that of `shared`
    shared: Float[np.ndarray, " p"]
    deviations: Float[np.ndarray, "block v"]
    sds: Float[np.ndarray, " v"]
    information: Float[np.ndarray, "block p p"]
    likeness = None

    @property
    def _widen(self) -> Float[np.ndarray, "v p"]:
        return np.eye(len(self.shared))[self.places]

    @property
    def blocks(self) -> Float[np.ndarray, "block p"]:
        return self.shared + self.deviations @ self._widen

    @property
    def thetas(self) -> Float[np.ndarray, "block p"]:
        return with_decays(self.natural, self.blocks)

    @property
    def position(self) -> Position:
        return np.concatenate([self.shared, self.deviations.ravel()])

    def _split(self, positions: Float[np.ndarray, "... k"]) -> tuple[np.ndarray, np.ndarray]:
        shared, deviations = np.split(positions, [len(self.shared)], axis=-1)
        return shared, deviations.reshape(*shared.shape[:-1], *self.deviations.shape)

    def at(self, position: Position) -> "Point":
        shared, deviations = self._split(position)
        return replace(self, shared=shared, deviations=deviations)

    def thetas_at(self, positions: Float[np.ndarray, "... k"]) -> Float[np.ndarray, "... block p"]:
        shared, deviations = self._split(positions)
        return with_decays(self.natural, shared[..., None, :] + deviations @ self._widen)

    def newton(
        self, information: Float[np.ndarray, "block p p"], longest: Float[np.ndarray, " block"]
    ) -> NewtonStep:
        curvature = replace(self, information=information).curvature()

        def step(
            position: Position, slopes: Float[np.ndarray, "chain block p"]
        ) -> Float[np.ndarray, "chain k"]:
            shared, own = self.at(position).step(curvature, slopes)
            moves = shared[:, None] + own @ self._widen
            lengths = np.sqrt(np.einsum("cbp,bpq,cbq->cb", moves, information, moves, optimize=True).clip(0))
            kept = longest / np.maximum(lengths, longest)
            return np.hstack(
                [shared * kept.min(axis=1, keepdims=True), (own * kept[..., None]).reshape(len(own), -1)]
            )

        return step

    def corrected(self, runs: Mapping[int, Runs], noise: float) -> tuple["Point", bool]:
        """Each block's likelihood is fitted to these runs next, which corrects it better."""
        return self, True

    def informed(self, problems: Sequence[Problem]) -> "Point":
        """With the information of the blocks' pseudo-likelihoods here."""
        pairs = zip(problems, self.thetas, strict=True)
        return replace(self, information=np.array([information(own.pseudo.loglik, at) for own, at in pairs]))

    def curvature(self) -> "_Curvature":
        """By the Schur complement. With I_b a block's information, V its rows that vary and S the SDs:

        own_b = (I_b[V, V] + S^-2)^-1,  answers_b = own_b I_b[V],
        the precision of the population = sum(I_b - I_b[V]' answers_b) + that of its prior.
        """
        rows = self.information[:, self.places]
        own = np.linalg.inv(rows[..., self.places] + np.diag(self.sds**-2))
        answers = own @ rows
        whole = (self.information - rows.swapaxes(1, 2) @ answers).sum(axis=0)
        return _Curvature(
            Gaussian.from_precision(self.shared, whole + np.diag(self.prior.sd**-2)), own, answers
        )

    def step(
        self, curvature: "_Curvature", slopes: Float[np.ndarray, "... block p"]
    ) -> tuple[Float[np.ndarray, "... p"], Float[np.ndarray, "... block v"]]:
        """Newton's, given the slopes of the blocks' log-likelihoods."""
        pulls = slopes[..., self.places] - self.deviations / self.sds**2
        whole = (slopes - np.einsum("...bv,bvp->...bp", pulls, curvature.answers)).sum(axis=-2)
        shared = (whole - (self.shared - self.prior.mean) / self.prior.sd**2) @ curvature.shared.covariance
        own = np.einsum("bvw,...bw->...bv", curvature.own, pulls)
        return shared, own - np.einsum("bvp,...p->...bv", curvature.answers, shared)

    def moved(self, shared: Float[np.ndarray, " p"], deviations: Float[np.ndarray, "block v"]) -> "Point":
        return replace(self, shared=self.shared + shared, deviations=self.deviations + deviations)

    def posteriors(self) -> list[Gaussian]:
        """Of each block's parameters."""
        shared, own, answers = self.curvature()
        carried = (np.eye(len(self.shared)) - self._widen.T @ answers) @ shared.scale
        covariances = carried @ carried.swapaxes(1, 2) + self._widen.T @ own @ self._widen
        return [Gaussian.from_covariance(*each) for each in zip(self.blocks, covariances, strict=True)]

    def frame(self, prior: Prior) -> Gaussian:
        """Of the population's parameters and spreads, in the coordinates of their `prior`."""
        shared, own, _ = self.curvature()
        p, v = self._widen.T.shape
        # Each block tells as much of a log SD as a normal draw does, times the square of its reliability.
        told = 2 * ((1 - np.diagonal(own, axis1=1, axis2=2) / self.sds**2) ** 2).sum(axis=0)
        rows = np.tile(constrain(prior, prior.mean), (1 + p, 1))
        rows[:, :p] = with_decays(self.natural, shared.unwhiten(1e-3 * np.eye(p + 1, p, -1)))
        rows[:, p : p + v] = self.sds
        mean, *nudged = unconstrain(prior, rows)
        precision = np.diag(prior.precision)[p:] + np.pad(
            told, (0, len(mean) - p - v), constant_values=told.min() / 8
        )
        scale = np.diag(np.concatenate([np.zeros(p), precision**-0.5]))
        scale[:p, :p] = (np.array(nudged) - mean)[:, :p].T / 1e-3
        if np.isfinite(scale).all() and np.isfinite(mean).all():
            return Gaussian(mean, scale)
        return Gaussian(
            np.where(np.isfinite(mean), mean, prior.mean), prior.scale
        )  # a bounded prior was overstepped


class _Curvature(NamedTuple):
    shared: Gaussian
    own: Float[np.ndarray, "block v v"]  # the covariance of a deviation, given the population's parameters
    answers: Float[np.ndarray, "block v p"]  # how far it moves against a change in them


def pseudo_mode(
    problem: Problem, problems: Sequence[Problem], of_shared: Prior, prior: Prior, places: list[int]
) -> Point:
    """From the mode under shared coefficients, with an EM step for the SDs at each turn."""
    natural = problem.model.natural
    p = len(of_shared.mean)
    v = len(places)
    low, middle, high = with_log_decays(
        natural,
        constrain(of_shared, of_shared.mean + np.outer([-1, 0, 1], np.linalg.norm(of_shared.scale, axis=1))),
    )
    start = with_log_decays(natural, constrain(of_shared, problem.pseudo.mode(of_shared).mean))
    usual = constrain(prior, prior.mean)[p : p + v]
    count = len(problems)
    stand_in = Gaussian(middle, np.diag((high - low) / 2))
    point = Point(natural, places, stand_in, start, np.zeros((count, v)), usual, np.zeros((count, p, p)))
    logliks = [each.pseudo.loglik for each in problems]
    sizes = np.sqrt(np.diag(problem.pseudo.gram))
    for _ in range(_ITERATIONS):
        curvature = (point := point.informed(problems)).curvature()
        slopes = np.vstack([each.slopes(at[None]) for each, at in zip(logliks, point.thetas, strict=True)])
        shared, own = point.step(curvature, slopes)
        # By how much a typical dyad's log odds would change; far more than 1 overshoots.
        reach = np.linalg.norm(shared * sizes) + np.linalg.norm(own * sizes[places], axis=1).max()
        point = point.moved(shared / max(reach, 1), own / max(reach, 1))
        squares = (point.deviations**2 + np.diagonal(curvature.own, axis1=1, axis2=2)).sum(axis=0)
        if reach < 1:
            point = replace(
                point,
                sds=np.sqrt((squares + np.minimum(usual, 1 / (sizes[places] + 1e-300)) ** 2) / (count + 1)),
            )
    return point.informed(problems)
