"""The posterior that the blocks' present likelihoods give, and how far it can be trusted."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bergm_jax.inference.likelihood.forms import Provenance
from bergm_jax.inference.likelihood.runs import Runs, moments_of
from bergm_jax.inference.likelihood.surrogate import Task
from bergm_jax.inference.likelihood.validation import Errors, Misfit
from bergm_jax.inference.mcmc.independence import adapt_proposal
from bergm_jax.inference.numerics.coordinates import constrain, jacobian, unconstrain, with_log_decays
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.weights import WeightedDraws, normalised
from bergm_jax.inference.sets import quadrature
from bergm_jax.inference.sets.blocks import BlockLikelihood
from bergm_jax.inference.sets.deviations import Point
from bergm_jax.inference.sets.marginal import (
    Conditionals,
    Marginal,
    Rows,
    by_rule,
    draw_deviations,
    quadratics,
)
from bergm_jax.inference.sets.stack import BlockForm, stacked
from bergm_jax.model.population import Varying

_DRAWS = 256
_AIMED_ERROR = 0.05  # of the quadrature: its SD over the posterior, which bounds its effect on a mean in SDs
_MEMORY = 0.05  # the share of a block's last covariance that is kept, in case few of the draws differ
_NUDGE = 1e-4


class Start(NamedTuple):
    """Where to look for the posterior. See `Approximation`."""

    frame: Gaussian
    of_blocks: list[Gaussian]
    rows: Rows
    level: int


class BlockSimulations(NamedTuple):
    """What a fit leaves for an evidence of the same model and prior."""

    forms: list[BlockForm]
    start: Start
    times: Int[np.ndarray, "pool block"]  # the proposals for one effective draw
    source: str
    warnings: list[str]


@dataclass(frozen=True)
class Approximation:
    task: Task
    varying: Varying
    marginal: Marginal
    level: int  # of the quadrature
    quadrature_error: float
    frame: Gaussian  # fitted to the population's posterior, in the prior's coordinates
    of_blocks: list[Gaussian]  # to each block's, with decays on the log scale
    posterior: WeightedDraws
    # Unweighted draws, in random order.
    rows: Rows
    deviations: Float[np.ndarray, "draw block v"]

    @property
    def start(self) -> Start:
        return Start(self.frame, self.of_blocks, self.rows, self.level)

    @property
    def thetas(self) -> Float[np.ndarray, "draw block p"]:
        return self.varying.thetas(self.rows, self.deviations)

    def errors(self, blocks: Sequence[BlockLikelihood], among: Container[int] | None = None) -> Errors:
        """A run's influence on the marginal likelihood is its mean influence over the block's deviation.

        An evidence feels none of it, as its constants are found on average over the posterior.
        """
        v = len(self.varying.places)
        rows = self.rows
        means, roots = map(np.array, zip(*map(self.marginal.conditionals.normal, rows), strict=True))
        nodes = np.sqrt(v) * np.vstack([np.eye(v), -np.eye(v)])
        places = (rows - rows.mean(axis=0)) / self.posterior.sd
        variances = np.zeros(rows.shape[1])
        for number, block in enumerate(blocks):
            if block.form.provenance.arrays and (among is None or number in among):
                deviations = means[:, number, None] + nodes @ roots[:, number].swapaxes(1, 2)
                influence = block.form.influence(np.concatenate(self.varying.thetas(rows, deviations)))
                influence = influence.reshape(len(rows), len(nodes), -1).mean(axis=1)
                variances += ((places.T @ influence / len(rows)) ** 2).sum(axis=1)
        return Errors(np.sqrt(variances), 0.0)

    def misfits(
        self, blocks: Sequence[BlockLikelihood], fresh: Mapping[int, Runs], places: np.ndarray
    ) -> tuple[Misfit, dict[int, Misfit]]:
        """Of the population's posterior, and of each block's. The runs were made at the draws in `places`."""
        natural = self.marginal.natural
        thetas = self.thetas
        own = {}
        residuals = np.zeros(thetas[places].shape)
        for number, runs in fresh.items():
            gaps = moments_of(natural, runs).slopes - blocks[number].form.slopes(runs.thetas)
            residuals[:, number] = gaps * ~runs.has_exploded[:, None]
            posterior = WeightedDraws.of_chains(thetas[:, number])
            own[number] = Misfit.of(natural, posterior, runs.thetas, residuals[:, number])
        # The chain rule, with each deviation held at its place in its conditional distribution.
        prior = self.task.prior
        normal = self.marginal.conditionals.normal
        slopes = []
        points = unconstrain(prior, self.rows[places])
        steps = _NUDGE * self.frame.sd
        nudged = constrain(prior, points[:, None] + np.diag(steps))
        for place, others, residual in zip(places, nudged, residuals, strict=True):
            mean, root = normal(self.rows[place])
            white = np.linalg.solve(root, (self.deviations[place] - mean)[..., None])
            moved = self.varying.thetas(
                others, np.array([m + (r @ white)[..., 0] for m, r in map(normal, others)])
            )
            shifts = with_log_decays(natural, moved) - with_log_decays(natural, thetas[place])
            slopes.append(np.tensordot(shifts, residual) / steps)
        posterior = self.posterior._replace(thetas=unconstrain(prior, self.posterior.thetas))
        return Misfit.of(replace(natural, curves=()), posterior, points, np.array(slopes)), own


def _conditionals(
    blocks: Sequence[BlockLikelihood], of_blocks: list[Gaussian], varying: Varying
) -> Conditionals:
    model = blocks[0].problem.model
    places = list(varying.places)
    forms = [each.form for each in blocks]
    columns = np.flatnonzero(
        jacobian(model.natural, np.ones(len(model.names)))[:, places].any(axis=1)
    ).tolist()
    stack = stacked(forms, [each.room for each in blocks], columns)
    return Conditionals(model.natural, stack, quadratics(forms, of_blocks, places), varying)


def _refitted(
    conditionals: Conditionals, old: list[Gaussian], rows: Rows, deviations: Float[np.ndarray, "draw block v"]
) -> list[Gaussian]:
    thetas = with_log_decays(conditionals.natural, conditionals.varying.thetas(rows, deviations))
    new = map(Gaussian.from_draws, thetas.swapaxes(0, 1))
    return [
        Gaussian.from_covariance(each.mean, (1 - _MEMORY) * each.covariance + _MEMORY * last.covariance)
        for each, last in zip(new, old, strict=True)
    ]


def _coarsest_rule(conditionals: Conditionals, rows: Rows, least: int) -> tuple[int, float]:
    """The first level that the next confirms, or else the last; and the gap between the last two tried."""
    n_blocks, v = conditionals.quadratics.slopes.shape
    last = quadrature.n_levels(v) - 1
    values = by_rule(conditionals, quadrature.rule(v, min(least, last - 1), n_blocks), rows)
    for level in range(min(least, last - 1), last):
        coarse = values
        values = by_rule(conditionals, quadrature.rule(v, level + 1, n_blocks), rows)
        if (error := float(np.std(values - coarse))) < _AIMED_ERROR:
            return max(level, least), error
    return last, error


def approximate(
    task: Task, varying: Varying, blocks: Sequence[BlockLikelihood], start: Start, number: int
) -> Approximation:
    frame, of_blocks, rows, level = start
    rng = task.problem.stream.child("approximation", number).numpy()
    conditionals = _conditionals(blocks, of_blocks, varying)
    # The first rows are a guess, whose outliers would call for a finer rule than the posterior does.
    level, error = _coarsest_rule(conditionals, rows, level) if number else (level, math.nan)
    provenance = Provenance("hierarchical", all(each.is_exact for each in blocks))
    rule = quadrature.rule(len(varying.places), level, len(blocks))
    marginal = Marginal(conditionals.natural, provenance, conditionals, rule)
    frame, points, log_weights = adapt_proposal(rng, marginal, task.prior, frame)
    posterior = WeightedDraws(constrain(task.prior, points), normalised(log_weights))
    shares = (rng.random() + rng.permutation(_DRAWS)) / _DRAWS
    rows = posterior.thetas[np.searchsorted(np.cumsum(posterior.weights)[:-1], shares)]
    deviations = draw_deviations(rng, conditionals, rows, 2)
    of_blocks = _refitted(conditionals, of_blocks, rows, deviations)
    return Approximation(task, varying, marginal, level, error, frame, of_blocks, posterior, rows, deviations)


def start_at(task: Task, varying: Varying, blocks: Sequence[BlockLikelihood], point: Point) -> Start:
    rng = task.problem.stream.child("start").numpy()
    frame = point.frame(task.prior)
    of_blocks = point.posteriors()
    rows = constrain(task.prior, frame.unwhiten(rng.normal(size=(_DRAWS // 4, len(frame.mean)))))
    for _ in range(2):  # poor nodes would call for a finer rule than is needed
        conditionals = _conditionals(blocks, of_blocks, varying)
        of_blocks = _refitted(conditionals, of_blocks, rows, draw_deviations(rng, conditionals, rows, 1))
    return Start(frame, of_blocks, rows, 0)
