"""The likelihood of the population's parameters, with each block's deviation integrated out.

The integrals are by adaptive quadrature (Pinheiro and Bates 1995), as in mixed models. What is left has few
parameters and no funnel, so it is sampled and integrated like the likelihood of one network.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import logsumexp

from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.numerics.coordinates import with_decays, with_log_decays
from bergm_jax.inference.numerics.gaussian import (
    AnyArray,
    Gaussian,
    inverse_root,
    small_product,
    student_draws,
    white_student_density,
)
from bergm_jax.inference.numerics.scoring import BATCH
from bergm_jax.inference.sets.quadrature import Rule
from bergm_jax.inference.sets.stack import BlockForm, Stack
from bergm_jax.model.natural import NaturalMap
from bergm_jax.model.population import Varying
from bergm_jax.runtime.job import Job
from bergm_jax.terms.evaluate import double_precision

Rows = Float[np.ndarray, "draw k"]  # the model's parameters, then the spreads as `Varying.root` takes them
_NODES_AT_ONCE = 8
_BURN_IN = 3
_MOST_BATCHES_AFTER_A_STOP = 32


class Quadratics(NamedTuple):
    """Each block's log-likelihood near its posterior, by the varying coefficients. It places the nodes."""

    centres: Float[np.ndarray, "block p"]  # with decays on the log scale
    slopes: Float[np.ndarray, "block v"]
    curvatures: Float[np.ndarray, "block v p"]


def quadratics(forms: Sequence[BlockForm], posteriors: Sequence[Gaussian], places: list[int]) -> Quadratics:
    """From the slopes one SD to either side of each posterior, so that a wall within reach counts."""
    slopes, curvatures = [], []
    for form, (centre, scale) in zip(forms, posteriors, strict=True):
        points = with_decays(form.natural, centre + np.vstack([scale.T, -scale.T]))
        above, below = np.split(form.slopes(points), 2)
        white = (below - above) @ scale / 2
        values, axes = np.linalg.eigh((white + white.T) / 2)
        root = np.linalg.solve(scale.T, axes * np.sqrt(values.clip(0)))
        slopes.append((above + below).mean(axis=0)[places] / 2)
        curvatures.append(root[places] @ root.T)
    return Quadratics(np.array([each.mean for each in posteriors]), np.array(slopes), np.array(curvatures))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Conditionals:
    """The density of each block's deviation given the population's parameters, times its likelihood."""

    natural: NaturalMap
    stack: Stack
    quadratics: Quadratics
    varying: Varying = field(metadata={"static": True})

    def _white(self, row: AnyArray, xp: ModuleType) -> tuple[AnyArray, AnyArray, AnyArray]:
        """The population's root; and in the coordinates that it whitens, each block's mean and root."""
        centres, slopes, curvatures = self.quadratics
        places = np.array(self.varying.places)
        theta = row[: centres.shape[1]]
        spread = self.varying.root(row[centres.shape[1] :], xp)
        slopes = slopes - (curvatures * (with_log_decays(self.natural, theta, xp) - centres)[:, None]).sum(
            axis=2
        )
        own = small_product(spread.T, small_product(xp.asarray(curvatures)[:, :, places], spread))
        roots = inverse_root(own + xp.eye(len(places)), xp)
        pulls = small_product(small_product(slopes[:, None], spread), roots)
        return spread, (roots * pulls).sum(axis=2), roots

    def normal(self, row: Float[np.ndarray, " k"]) -> tuple[Float[np.ndarray, "block v"], np.ndarray]:
        """The mean and the root of a normal approximation to each deviation."""
        spread, means, roots = self._white(row, np)
        return means @ spread.T, spread @ roots

    def at(
        self, row: Float[Array, " k"], nodes: Float[Array, "block node v"]
    ) -> tuple[Float[Array, "block node v"], Float[Array, "block node"]]:
        """The deviations at some nodes, which that approximation whitens, and the nodes' log densities."""
        spread, means, roots = self._white(row, jnp)
        white = means[:, None] + small_product(nodes, roots.swapaxes(1, 2))
        deviations = small_product(white, spread.T)
        theta = row[: self.quadratics.centres.shape[1]]
        # A curved term too is linear in its coefficient.
        eta = self.natural(theta)
        steps = np.eye(len(theta))[list(self.varying.places)]
        values = self.stack.values(eta, self.natural(theta + steps) - eta, deviations)
        volumes = jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        return deviations, values - (white**2).sum(axis=2) / 2 + volumes


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Marginal(Form):
    conditionals: Conditionals
    rule: Rule

    def value(self, theta: Float[Array, " k"]) -> Float[Array, ""]:
        values = self.conditionals.at(theta, jnp.asarray(self.rule.nodes))[1]
        return jax.nn.logsumexp(values + self.rule.log_weights, axis=1).sum()


@jax.jit
def _at_each(conditionals: Conditionals, rows: Array, nodes: Array) -> tuple[Array, Array]:
    return jax.vmap(conditionals.at)(rows, nodes)


@jax.jit
def _deviations_at_each(conditionals: Conditionals, rows: Array, nodes: Array) -> Array:
    """Without their densities, which are the cost."""
    return jax.vmap(conditionals.at)(rows, nodes)[0]


def _evaluated(conditionals: Conditionals, rows: Rows, nodes: np.ndarray) -> list[np.ndarray]:
    """`at` for a batch of rows and any number of nodes, by one program."""
    count = nodes.shape[2]
    nodes = np.pad(nodes, ((0, 0), (0, 0), (0, -count % _NODES_AT_ONCE), (0, 0)))
    with double_precision():
        parts = [
            jax.device_get(_at_each(conditionals, rows, part))
            for part in np.split(nodes, nodes.shape[2] // _NODES_AT_ONCE, axis=2)
        ]
    return [np.concatenate(each, axis=2)[:, :, :count] for each in zip(*parts, strict=True)]


def by_rule(conditionals: Conditionals, rule: Rule, rows: Rows) -> Float[np.ndarray, " batch"]:
    """The log-likelihood at the first few rows, with no program of its own for the rule."""
    rows = np.resize(rows, (BATCH, rows.shape[1]))
    total = []
    for part in np.split(
        np.arange(len(rule.log_weights)), range(_NODES_AT_ONCE, len(rule.log_weights), _NODES_AT_ONCE)
    ):
        nodes = np.broadcast_to(rule.nodes[:, part], (BATCH, *rule.nodes[:, part].shape))
        total.append(logsumexp(_evaluated(conditionals, rows, nodes)[1] + rule.log_weights[part], axis=2))
    return logsumexp(total, axis=0).sum(axis=1)


def draw_deviations(
    rng: np.random.Generator,
    conditionals: Conditionals,
    rows: Rows,
    effort: int,
    job: Job | None = None,
    drawn: list[Float[np.ndarray, "batch block v"]] | None = None,
) -> Float[np.ndarray, "draw block v"]:
    """By iterated importance resampling (Andrieu, Doucet and Holenstein 2010), among `effort` sets of nodes.

    The whitened deviations hardly depend on the row, so each batch goes on from those of the one before.
    `drawn` keeps the batches for a call after a stop. If many are left then, they take the normal
    approximation.
    """
    n_blocks, v = conditionals.quadratics.slopes.shape
    batches = np.resize(rows, (-(-len(rows) // BATCH), BATCH, rows.shape[1]))
    standard = Gaussian(np.zeros(v), np.eye(v))
    shape = (BATCH, n_blocks, effort * _NODES_AT_ONCE)
    kept = np.zeros((BATCH, n_blocks, 1, v))
    drawn = [] if drawn is None else drawn
    job = job or Job()
    left = [*batches[:1].repeat(_BURN_IN, axis=0), *batches][len(drawn) :]
    for batch in left:
        job.look()
        if job.stopped_by and len(left) > _MOST_BATCHES_AFTER_A_STOP:
            with double_precision():
                normal = _deviations_at_each(conditionals, batch, rng.normal(size=kept.shape))
            drawn.append(np.asarray(normal)[:, :, 0])
            continue
        nodes = student_draws(rng, standard, int(np.prod(shape))).reshape(*shape, v)
        nodes[:, :, :1] = kept
        deviations, values = _evaluated(conditionals, batch, nodes)
        chosen = np.argmax(values - white_student_density(nodes) + rng.gumbel(size=shape), axis=2)
        kept, own = (
            np.take_along_axis(each, chosen[..., None, None], axis=2) for each in (nodes, deviations)
        )
        drawn.append(own[:, :, 0])
    return np.concatenate(drawn[_BURN_IN:])[: len(rows)]
