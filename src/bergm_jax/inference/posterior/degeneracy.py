"""Probe for degeneracy. Chains that start at the observed network can hide it, so these start elsewhere."""

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood.mode import Mode
from bergm_jax.inference.likelihood.runs import Replicas, Runs
from bergm_jax.model.model import Model, Ties
from bergm_jax.sampler.chains import Chains, Sampler
from bergm_jax.sampler.seeds import Stream

_PROBES = 4  # from each start
_MOST_LOOKS = 12
_TIMES_PER_LOOK = 3
_MOST_NODES_FOR_COMPLETE = 128
_CLIQUE = 40

ADVICE = (
    "The model is degenerate or nearly so, and its estimates should not be trusted. Try gwesp(0.5, "
    "fixed=TRUE) in place of triangle, gwdegree in place of kstar, a smaller decay, or terms for the groups "
    "in the network."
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


def probe(
    stream: Stream,
    sampler: Sampler,
    draws: Float[np.ndarray, "draw p"],
    time: int,
    usual: Float[np.ndarray, "run stat"],
) -> str | None:
    """What was seen, if networks from an empty or a dense start stay unlike `usual` ones."""
    model, rng = sampler.model, stream.numpy()
    sampler.job.stage("Probing for degeneracy")
    thetas = draws[rng.choice(len(draws), _PROBES)]
    etas, is_dense = np.tile(model.natural.on_host(thetas), (2, 1)), np.repeat([False, True], _PROBES)
    chains = Chains(sampler, stream.child("chains"), 2 * _PROBES)
    _place(chains, etas, is_dense, time, rng)
    # Under a fixed number of ties, the models' other statistics must show it.
    columns = slice(None) if model.constraints.fixed_edges else slice(model.ties_column, None)
    centre, reach = usual.mean(axis=0)[columns], (5 * usual.std(axis=0) + 10 * model.units)[columns]
    is_away = np.ones(len(chains), bool)
    for _ in range(_MOST_LOOKS):
        path = chains.advance(etas, 8, is_away * max(_TIMES_PER_LOOK * time // 8, 200))
        is_away &= (np.abs(path[..., columns] - centre) > reach).any(axis=2).all(axis=1)
        stuck = is_away.reshape(2, -1).sum(axis=1)
        if stuck.max() <= _PROBES // 2:
            return None
    start = int(stuck[1] > _PROBES // 2)
    ties = len(model.ties) + np.median(chains.stats[is_away & (is_dense == start), model.ties_column])
    return (
        f"At {stuck[start]} of {_PROBES} posterior draws, a simulation from {('an empty', 'a dense')[start]} "
        f"network never came to resemble the observed one: it ended with about {ties:,.0f} ties, against "
        f"{len(model.ties):,}."
    )


def explosions(runs: Runs | None) -> str | None:
    """What was seen, if more than a stray few of the runs filled with ties."""
    if runs is None or runs.has_exploded.sum() <= max(1, 0.02 * len(runs.thetas)):
        return None
    return (
        f"At {runs.has_exploded.sum()} of {len(runs.thetas)} parameter values from the posterior, the "
        "simulated network gained more than twice the observed ties."
    )


def doubt(
    stream: Stream, mode: Mode, replicas: Replicas, runs: Runs | None, draws: Float[np.ndarray, "draw p"]
) -> str | None:
    """The warning, if the search for the mode, the runs or a probe at posterior draws show degeneracy."""
    seen = mode.doubt or explosions(runs)
    if seen is None and runs is not None:
        usual = runs.part(~runs.has_exploded).stats[:, 0]
        sampler, time = replicas.pools[0].sampler, replicas.times[0]
        seen = probe(stream.child("probe"), sampler, draws, time, usual.reshape(-1, usual.shape[2]))
    return None if seen is None else f"{seen} {ADVICE}"
