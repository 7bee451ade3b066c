"""Fit a likelihood to runs over the posterior: the pseudo-likelihood's design, mapped, and Poisson terms.

    loglik(shift) = slope . shift - sum_i counts_i log(1 + exp(odds_i + rows_i . mapping shift))
                    - sum_k exp(log_rates_k + jumps_k . shift)

The map matches the curvature on average over the runs, and a linear term the slope. Matching on average
makes the posterior mean right to first order, whatever the errors of the shape.
"""

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from bergm_jax.graph.ops import padded_size, padded_to
from bergm_jax.inference.likelihood.design import Design
from bergm_jax.inference.likelihood.forms import Learned, Provenance
from bergm_jax.inference.likelihood.runs import Moments, Runs
from bergm_jax.inference.likelihood.skewness import PoissonTerms, Regression, refitted
from bergm_jax.inference.numerics.gaussian import positive_part, transport, upper_root
from bergm_jax.model.natural import NaturalMap

_PASSES = 3
_RIDGE = 1e-4  # of one dyad's information: where nothing has curvature, the map is the identity
_DYADS_PER_TERM = 1e5  # so many unlikely ties make a Poisson count
# A run's load is the curvature of the Poisson terms there, where the posterior's mean curvature is 1.
_STEEP = 6  # the load at which a run's curvature is noisy enough to count a quarter
_BEYOND = 8  # past this load a run lies outside the posterior, in a wall that was not yet known


def _clipped(matrix: Float[np.ndarray, "q q"]) -> Float[np.ndarray, "q q"]:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _trust(
    curvatures: Float[np.ndarray, "run q q"], floor: Float[np.ndarray, "q q"]
) -> Float[np.ndarray, " run"]:
    """Weights that keep one run, in which a rare cluster formed, from setting the curvature of all.

    As in truncated importance sampling (Ionides 2008), the cap rises with the root of their number.
    """
    trust = np.ones(len(curvatures))
    for _ in range(4):
        white = np.linalg.inv(upper_root(positive_part(np.average(curvatures, 0, trust)) + floor))
        sizes = np.linalg.norm(white.T @ curvatures @ white, axis=(1, 2)) + 1e-9
        trust = np.minimum(np.median(sizes) * max(2, np.sqrt(len(sizes)) / 4) / sizes, 1)
    return trust


def learn(natural: NaturalMap, design: Design, pivot: Float[np.ndarray, " stat"], runs: Runs) -> Learned:
    """`pivot` holds the coefficients at which the `design` fits the data. It maps to the runs' centre."""
    is_free = natural.linear.any(axis=1)
    for first, _ in natural.curves:
        is_free[first : first + natural.basis.shape[1]] = True
    etas = natural.on_host(runs.thetas)
    moments = Moments(runs.stats[..., is_free])
    count, q = moments.slopes.shape
    rows = design.rows[:, is_free]
    counts = design.ones + design.zeros
    largest = np.abs(rows).max(axis=0, initial=0)
    ridge = _RIDGE * np.diag(np.where(largest > 0, largest, 1) ** 2)
    # A little of the pseudo-likelihood's curvature stands in for statistics that the runs never saw vary.
    unseen = min(q / count / moments.effective_draws, 1) / 2 * (rows.T * design.variances(pivot)) @ rows
    information = moments.information
    trust = _trust(information, unseen + ridge)
    root = upper_root(positive_part(np.average(information, 0, trust)) + unseen + ridge).T
    white = np.linalg.inv(root)
    ridge, unseen, curvatures = (white @ each @ white.T for each in (ridge, unseen, information))
    points = (etas - etas.mean(axis=0))[:, is_free] @ root
    expected = -moments.slopes @ white.T
    rows = rows @ white.T
    starts = np.vstack([white.T, root])  # each coefficient and each statistic
    starts /= np.linalg.norm(starts, axis=1, keepdims=True)
    terms = PoissonTerms(np.zeros((0, q)), np.zeros(0))
    mapping = np.eye(q)
    odds = design.rows @ pivot
    spread = points.T @ points / count
    most_terms = q + 4
    for left in range(_PASSES * (np.trace(spread) > 1e-9), -1, -1):
        loads = terms.rates(points) @ (terms.jumps @ spread * terms.jumps).sum(axis=1)
        weights = np.minimum((1 + loads / _STEEP) ** -2, trust)
        weights /= weights.sum()
        own = terms.curvatures(points)
        centre = weights @ points
        whole = np.tensordot(weights, curvatures, 1) + unseen
        taken = np.tensordot(weights, own, 1)
        rest = _clipped(whole - taken)
        for is_last in (False, False, True):
            chances = expit(odds + (points - centre) @ (rows @ mapping).T)
            if not is_last:
                variances = counts * (weights @ (chances - chances**2))
                mapping = transport((rows.T * variances) @ rows + ridge, rest + ridge)
        unexplained = expected - (chances * counts) @ rows @ mapping
        residuals = unexplained - terms.rates(points) @ terms.jumps
        if not left:
            break
        residuals -= weights @ residuals
        precisions = np.linalg.inv(own + rest + np.eye(q))
        precisions *= (
            count * q / (np.einsum("ri,ri", residuals, (precisions @ residuals[..., None])[..., 0]) + 1e-9)
        )
        room = np.linalg.inv(np.linalg.cholesky(_clipped(whole) + ridge + 0.02 * np.eye(q)))
        data = Regression(points - centre, unexplained - (points - centre) @ taken, precisions, weights, room)
        moved = terms._replace(log_rates=terms.log_rates + terms.jumps @ centre)
        terms = refitted(moved, data, residuals, starts, most_terms)
        terms = terms._replace(log_rates=terms.log_rates - terms.jumps @ centre)
        if not len(terms.jumps):
            residuals = unexplained
            break

    shares = np.maximum(1, loads / max(_BEYOND, 3 * np.median(loads))) ** -2.0
    shares /= shares.sum()
    # Each term was fitted to the residuals, mostly in its own direction, and hides some of their scatter.
    inflation = np.sqrt((count + q * bool(len(terms.jumps))) / max(count - 1, 1))
    to_white = np.eye(len(is_free))[:, is_free] @ root
    size = padded_size(len(rows) + most_terms, 512)
    arrays = {
        "to_white": to_white,
        "centre": etas.mean(axis=0) @ to_white + shares @ points,
        "on_slope": (shares @ residuals - residuals) * shares[:, None] * inflation,
        "on_information": (curvatures - own - (whole - unseen - taken)) * weights[:, None, None],
    }
    return Learned(
        natural,
        Provenance("learned", arrays=arrays),
        etas.mean(axis=0),
        padded_to(np.vstack([rows @ mapping, terms.jumps]) @ to_white.T, size),
        padded_to(np.append(odds - rows @ mapping @ centre, terms.log_rates - np.log(_DYADS_PER_TERM)), size),
        padded_to(np.append(counts, np.full(len(terms.jumps), _DYADS_PER_TERM)), size),
        -to_white @ (shares @ residuals),
    )
