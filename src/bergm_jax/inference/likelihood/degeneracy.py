"""The evidence that a model is degenerate: what plain chains do, from the data and from far away."""

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood.runs import Problem, Replicas, Runs
from bergm_jax.model.model import Model

NEAR = 4  # SDs within which a statistic is near its usual value
_LEAST_TIME_NEAR = 0.1  # a sound model's statistic spends more, even if its SD is five times the supposed one
_SHARE_THAT_LEAVES = 0.25
# What to try in place of a term whose change statistic can grow without bound, by the start of its name.
_REMEDIES = {
    ("triangle", "ttriple", "ctriple", "transitive", "cycle"): "gwesp(0.5, fixed=TRUE) in place of {}",
    ("kstar", "istar", "ostar", "b1star", "b2star", "degree1.5", "idegree1.5", "odegree1.5"): (
        "geometrically weighted degrees in place of {}"
    ),
    ("twopath", "threetrail", "threepath", "m2star"): "gwdsp(0.5, fixed=TRUE) in place of {}",
    ("gw", "dgw"): "a smaller decay in {}",
}


def warnings(model: Model, seen: str | None) -> list[str]:
    """Of degeneracy, if anything was `seen`."""
    if seen is None:
        return []
    remedies = [
        remedy.format(", ".join(names))
        for starts, remedy in _REMEDIES.items()
        if (names := [name for name in model.names if name.startswith(starts) and not name.endswith("decay")])
    ]
    advice = "; ".join([*remedies, "terms for the groups in the network", "or fewer terms of dependence"])
    return [
        f"{seen} The model is degenerate or nearly so, and its estimates should not be trusted. Try {advice}."
    ]


def departures(problem: Problem, runs: Runs, usual: Runs) -> str | None:
    """What plain chains did, if many exploded or spent their time far from the `usual` statistics."""
    model = problem.model
    pseudo = problem.pseudo.loglik
    if not problem.space.can_degenerate:
        return None
    variances = np.diag(pseudo.design.information(pseudo.natural.on_host(runs.thetas[0])))
    late = runs.stats[:, 0, runs.stats.shape[2] // 2 :]
    # An SD is at least that without dependence. Typical steps may show more, and ignore drift and leaps.
    steps = 2 * np.median(np.abs(np.diff(late, axis=1)), axis=1, keepdims=True)
    sds = np.abs(late - np.median(usual.stats[:, 0], axis=(0, 1)))
    sds /= np.maximum(np.sqrt(variances + model.units**2), steps)
    has_left = runs.has_exploded | ((sds < NEAR).mean(axis=1) < _LEAST_TIME_NEAR).any(axis=1)
    if has_left.mean() < _SHARE_THAT_LEAVES:
        return None
    labels = problem.space.labels
    distances = np.median(sds[has_left], axis=(0, 1))
    column = max(labels, key=lambda column: distances[column])
    (name, observed), ends = labels[column], late[has_left, -1, column]
    reached = " or ".join(
        f"{round(observed + np.median(side)):,}" for side in (ends[ends < 0], ends[ends >= 0]) if len(side)
    )
    filled = f", and {runs.has_exploded.sum()} filled with ties" * bool(runs.has_exploded.any())
    return (
        f"At the estimate, {has_left.sum()} of {len(has_left)} simulations left the observed network and "
        f"stayed away{filled}: {name} went from {observed:,.0f} to about {reached}."
    )


def other_phase(replicas: Replicas, theta: Float[np.ndarray, " p"], usual: Runs) -> str | None:
    """What was seen, if chains from far away stay among networks that outweigh `usual` ones.

    Chains from the data can take for ever to find such a phase. One of less weight is no fault of the model.
    """
    problem = replicas.problem
    if not problem.space.can_degenerate:
        return None
    problem.job.stage("Probing for degeneracy")
    eta = problem.model.natural.on_host(theta)
    stream = problem.stream.child("probe")
    stats = usual.stats[:, 0].reshape(-1, len(eta))
    return problem.space.other_phase(replicas.pools[0].sampler, stream, int(replicas.times[0]), eta, stats)
