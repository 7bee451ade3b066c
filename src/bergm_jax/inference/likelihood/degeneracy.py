"""The evidence that a model is degenerate: what plain chains do, from the data and from far away."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood.design import pseudo_design
from bergm_jax.inference.likelihood.runs import Problem, Replicas, Runs
from bergm_jax.model.model import Model, Ties
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.sampler.chains import Chains

_NEAR = 4  # SDs within which a statistic is near its usual value
_LEAST_TIME_NEAR = 0.1  # a sound model's statistic spends more, even if its SD is five times the supposed one
_SHARE_THAT_LEAVES = 0.25
_PROBES = 4  # from each start
_MOST_LOOKS = 24
_MOST_NODES_FOR_COMPLETE = 128
_CLIQUE = 40
# What to try in place of a term whose change statistic can grow without bound, by the start of its name.
_MENDS = {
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
    mends = [
        mend.format(", ".join(names))
        for starts, mend in _MENDS.items()
        if (names := [name for name in model.names if name.startswith(starts) and not name.endswith("decay")])
    ]
    advice = "; ".join([*mends, "terms for the groups in the network", "or fewer terms of dependence"])
    return [
        f"{seen} The model is degenerate or nearly so, and its estimates should not be trusted. Try {advice}."
    ]


def _labelled(model: Model) -> dict[int, tuple[str, float]]:
    """The name and the observed value of each column that users know."""
    labels = {model.ties_column: ("the number of ties", float(len(model.ties)))}
    for term, own in zip(model.formula.terms, model.columns, strict=True):
        if not term.curve:
            values = model.observed[own] + term.empty
            labels |= {own.start + k: (repr(name), values[k]) for k, name in enumerate(term.names)}
    return labels


def departures(problem: Problem, runs: Runs, usual: Runs) -> str | None:
    """What plain chains did, if many exploded or spent their time far from the `usual` statistics."""
    model = problem.model
    pseudo = problem.pseudo.loglik
    if model.has_independent_pairs:
        return None
    variances = np.diag(pseudo.design.information(pseudo.natural.on_host(runs.thetas[0])))
    late = runs.stats[:, 0, runs.stats.shape[2] // 2 :]
    # An SD is at least that without dependence. Typical steps may show more, and ignore drift and leaps.
    steps = 2 * np.median(np.abs(np.diff(late, axis=1)), axis=1, keepdims=True)
    sds = np.abs(late - np.median(usual.stats[:, 0], axis=(0, 1)))
    sds /= np.maximum(np.sqrt(variances + model.units**2), steps)
    has_left = runs.has_exploded | ((sds < _NEAR).mean(axis=1) < _LEAST_TIME_NEAR).any(axis=1)
    if has_left.mean() < _SHARE_THAT_LEAVES:
        return None
    labels = _labelled(model)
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


def _dense_start(model: Model, rng: np.random.Generator) -> Ties:
    """The complete network if that is small, else the observed one with a clique added."""
    n = model.network.n_nodes
    members = (
        np.arange(n) if n <= _MOST_NODES_FOR_COMPLETE else np.sort(rng.choice(n, _CLIQUE, replace=False))
    )
    is_pair = (
        ~np.eye(len(members), dtype=bool)
        if model.network.directed
        else np.tri(len(members), k=-1, dtype=bool).T
    )
    clique = members[np.argwhere(is_pair)]
    clique = clique[model.is_free(clique) & ~np.isin(model.keys(clique), model.keys(model.ties))]
    return np.concatenate([model.ties, clique])


def _place(
    chains: Chains, etas: np.ndarray, is_dense: np.ndarray, time: int, rng: np.random.Generator
) -> None:
    model = chains.sampler.model
    if not model.is_constrained:
        chains.restart(~is_dense, model.ties[~model.is_free(model.ties)])
        chains.restart(is_dense, _dense_start(model, rng))
        return
    # The sampler itself finds extreme networks that keep the constraints.
    pushed = etas * np.where(is_dense, 3, 0)[:, None]
    pushed[:, model.ties_column] = np.where(is_dense, 5, -20)
    chains.advance(pushed, 1, 2 * time)
    chains.restart(chains.escaped)


def _log_weight(model: Model, eta: Float[np.ndarray, " stat"], ties: Ties) -> float:
    """Of the networks like this one. The pseudo-likelihood stands for the chance of one among them."""
    return float(eta @ model.count(ties)) - pseudo_design(replace(model, ties=ties)).value(eta)


def other_phase(replicas: Replicas, theta: Float[np.ndarray, " p"], usual: Runs) -> str | None:
    """What was seen, if chains from an empty or a dense start stay among networks that outweigh `usual` ones.

    Chains from the data can take for ever to find such a phase. One of less weight is no fault of the model.
    """
    problem = replicas.problem
    time = int(replicas.times[0])
    model = problem.model
    stream = problem.stream.child("probe")
    if model.has_independent_pairs:
        return None
    problem.job.stage("Probing for degeneracy")
    eta = model.natural.on_host(theta)
    is_dense = np.repeat([False, True], _PROBES)
    chains = Chains(replicas.pools[0].sampler, stream, len(is_dense))
    # Under a fixed number of ties, the model's other statistics must show it.
    columns = slice(None) if model.constraints.fixed_edges else slice(model.ties_column, None)
    stats = usual.stats[:, 0].reshape(-1, len(eta))
    centre = stats.mean(axis=0)[columns]
    reach = (_NEAR * stats.std(axis=0) + 10 * model.units)[columns]

    def look(number: int, state: Arrays) -> Arrays:
        is_away = state["is_away"]
        if not is_away.any():
            return state
        if not number:
            _place(chains, np.tile(eta, (len(chains), 1)), is_dense, time, stream.numpy())
        path = chains.advance(eta, 8, is_away * max(time // 8, 200))
        is_away = is_away & (np.abs(path[..., columns] - centre) > reach).any(axis=2).all(axis=1)
        is_away &= np.repeat(is_away.reshape(2, -1).mean(axis=1) > 1 / 2, _PROBES)
        if number < _MOST_LOOKS - 1 or not is_away.any():
            return state | {"is_away": is_away}
        firsts = [
            int(np.argmax(is_away & start)) for start in (~is_dense, is_dense) if (is_away & start).any()
        ]
        weights = [_log_weight(model, eta, ties) for ties in chains.ties(firsts)]
        own = _log_weight(model, eta, model.ties)
        is_away &= (is_dense == is_dense[firsts[np.argmax(weights)]]) & (max(weights) > own)
        return {"is_away": is_away, "ties": len(model.ties) + chains.stats[:, model.ties_column]}

    end = problem.job.loop("probe", _MOST_LOOKS, look, {"is_away": is_dense | True}, {"chains probe": chains})
    if not (is_away := end["is_away"]).any():
        return None
    return (
        f"At the estimate, {is_away.sum()} of {_PROBES} simulations from "
        f"{'a dense' if is_dense[is_away][0] else 'an empty'} network never came to resemble the observed "
        f"one: they ended with about {np.median(end['ties'][is_away]):,.0f} ties, against "
        f"{len(model.ties):,}, and the model gives such networks more of its probability."
    )
