"""Find roughly where each block's coefficients lie: first by the pseudo-likelihood, then by steered chains.

Both take Newton steps in all blocks at once. The blocks are joined through the population alone, so a step
takes time in proportion to their number. `likelihood/mode.py` says why chains are steered.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood import mode
from bergm_jax.inference.likelihood.degeneracy import departures
from bergm_jax.inference.likelihood.pseudo import information
from bergm_jax.inference.likelihood.runs import SHORTEST_SPACING, Problem, Runs
from bergm_jax.inference.numerics.coordinates import (
    constrain,
    jacobian,
    unconstrain,
    with_decays,
    with_log_decays,
)
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.sets.block_runs import BlockReplicas
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.sampler.mixing import relaxation_time, watched

_ITERATIONS = 25
_MOST_RELEASES = 4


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

    @property
    def _widen(self) -> Float[np.ndarray, "v p"]:
        return np.eye(len(self.shared))[self.places]

    @property
    def blocks(self) -> Float[np.ndarray, "block p"]:
        return self.shared + self.deviations @ self._widen

    @property
    def thetas(self) -> Float[np.ndarray, "block p"]:
        return with_decays(self.natural, self.blocks)

    def curvature(self) -> "_Curvature":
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
        (shared, own, _), (p, v) = self.curvature(), self._widen.T.shape
        # Each block tells as much of a log SD as a normal draw does, times the square of its reliability.
        told = 2 * ((1 - np.diagonal(own, axis1=1, axis2=2) / self.sds**2) ** 2).sum(axis=0)
        rows = np.tile(constrain(prior, prior.mean), (1 + p, 1))
        rows[:, :p] = with_decays(self.natural, shared.colour(1e-3 * np.eye(p + 1, p, -1)))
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


def _informed(point: Point, problems: Sequence[Problem], damping: float = 0) -> Point:
    pairs = zip((each.pseudo for each in problems), point.thetas, strict=True)
    return replace(
        point, information=np.array([information(own.loglik, at) + damping * own.gram for own, at in pairs])
    )


def pseudo_mode(
    problem: Problem, problems: Sequence[Problem], of_shared: Prior, prior: Prior, places: list[int]
) -> Point:
    """From the mode under shared coefficients, with an EM step for the SDs at each turn."""
    natural, p, v = problem.model.natural, len(of_shared.mean), len(places)
    low, middle, high = with_log_decays(
        natural,
        constrain(of_shared, of_shared.mean + np.outer([-1, 0, 1], np.linalg.norm(of_shared.scale, axis=1))),
    )
    start = with_log_decays(natural, constrain(of_shared, problem.pseudo.mode(of_shared).mean))
    usual, count = constrain(prior, prior.mean)[p : p + v], len(problems)
    stand_in = Gaussian(middle, np.diag((high - low) / 2))
    point = Point(natural, places, stand_in, start, np.zeros((count, v)), usual, np.zeros((count, p, p)))
    logliks, sizes = [each.pseudo.loglik for each in problems], np.sqrt(np.diag(problem.pseudo.gram))
    for _ in range(_ITERATIONS):
        curvature = (point := _informed(point, problems)).curvature()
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
    return _informed(point, problems)


def _steer(name: str, replicas: BlockReplicas, point: Point) -> tuple[Point, Runs]:
    """The point that the chains settle at, and the statistics of the last rounds."""
    natural, steps = point.natural, np.maximum(2 * replicas.sweeps, SHORTEST_SPACING)
    widen = np.eye(len(point.shared))[point.places]
    longest = mode.longest_pull(len(point.shared), [len(each.model.ties) for each in replicas.problems])

    def window(_: int, state: Arrays) -> Arrays:
        now = _informed(
            replace(point, shared=state["shared"], deviations=state["deviations"]),
            replicas.problems,
            mode.DAMPING,
        )
        curvature, to_scores = now.curvature(), np.array([jacobian(natural, each) for each in now.thetas])
        visited, paths = [], []
        for _ in range(mode.ROUNDS_PER_WINDOW):
            gaps, is_pulled = mode.gaps_and_pulled(replicas)
            shared, own = now.step(curvature, np.einsum("cbs,bsp->cbp", -gaps, to_scores))
            moves = shared[:, None] + own @ widen
            lengths = np.sqrt(
                np.einsum("cbp,bpq,cbq->cb", moves, now.information, moves, optimize=True).clip(0)
            )
            kept = longest / np.maximum(lengths, longest)
            shared, own = shared * kept.min(axis=1, keepdims=True), own * kept[..., None]
            pulled = now.blocks + mode.PULL * (shared[:, None] + own @ widen) * is_pulled
            paths.append(replicas.advance(with_decays(natural, pulled), 1, steps))
            shared, own = shared.mean(axis=0), own.mean(axis=0)
            visited.append(now.moved(mode.PULL * shared, mode.PULL * own))
            now = now.moved(mode.RATE * shared, mode.RATE * own)
        means = {
            key: np.mean([getattr(each, key) for each in visited], axis=0) for key in ("shared", "deviations")
        }
        return {
            "shared": now.shared,
            "deviations": now.deviations,
            "stats": np.concatenate(paths, axis=2),
        } | {f"mean {key}": value for key, value in means.items()}

    begun = {"shared": point.shared, "deviations": point.deviations}
    state = replicas.problem.job.loop(name, mode.windows(replicas, steps), window, begun, replicas.named)
    point = _informed(
        replace(point, shared=state["mean shared"], deviations=state["mean deviations"]), replicas.problems
    )
    thetas, shape = np.tile(point.thetas.ravel(), (len(replicas), 1)), (len(replicas), len(replicas.problems))
    return point, Runs(thetas, state["stats"], np.zeros(shape, bool))


class Found(NamedTuple):
    point: Point
    runs: dict[int, Runs]  # of each block that moves; by steered chains, if plain ones would not stay
    degeneracy: dict[int, str]  # what plain chains then did


def find_blocks(replicas: BlockReplicas, point: Point) -> Found:
    """Steer all blocks. Then release those that move, for longer each time, until each has mixed."""
    replicas.problem.job.stage("Finding each network's coefficients")
    is_open, runs, seen, sweeps = (
        replicas.is_moving.copy(),
        dict[int, Runs](),
        dict[int, str](),
        replicas.sweeps,
    )
    for release in range(_MOST_RELEASES):
        if not release or seen:
            point, steered = _steer(f"blocks steering {release}", replicas.only(np.ones_like(is_open)), point)
        spacing = replicas.spacing(mode.DRAWS, mode.LENGTH)
        plain = replicas.only(is_open).run(
            f"blocks release {release}", point.thetas.ravel(), mode.DRAWS, mode.LENGTH
        )
        for number in np.flatnonzero(is_open).tolist():
            problem, own = replicas.problems[number], replicas.of_block(plain, number)
            runs[number], pools = replicas.of_block(steered, number), slice(own.stats.shape[1])
            if departure := departures(problem, own, runs[number]):
                seen[number], times = departure, mode.GROWTH * replicas.times[pools, number]
            else:
                seen.pop(number, None)
                runs[number] = own = own.part(~own.has_exploded)
                series = (watched(problem.model, pool) for pool in own.stats.swapaxes(0, 1))
                lags = np.array([relaxation_time(each, mode.DRAWS // mode.LENGTH) for each in series])
                is_open[number] = lags.max() > 2 * mode.DRAWS / mode.LENGTH
                times = spacing[pools, number] * np.minimum(lags, mode.GROWTH * mode.DRAWS / mode.LENGTH)
            replicas.times[pools, number] = np.minimum(times, mode.PATIENCE * sweeps[pools, number])
        if not is_open.any():
            break
    return Found(point, runs, seen)
