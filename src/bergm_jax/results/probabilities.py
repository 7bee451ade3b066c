"""What a posterior says of single ties."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from bergm_jax.errors import BergmError, listing, warn
from bergm_jax.network.ids import as_index, locate
from bergm_jax.network.network import Network
from bergm_jax.results import predictive
from bergm_jax.results.fitted import Fitted
from bergm_jax.results.model_record import with_terms
from bergm_jax.results.summary import describe_draws
from bergm_jax.results.table import Table, framed, warning_lines
from bergm_jax.sampler.seeds import Stream, resolve_seed

Pairs = Int[np.ndarray, "k 2"]

_MOST_DRAWS = 4_000
_IMPUTATIONS = 1_000
_MOST_PAIRS = 250_000  # when none are named
_BLOCK = 2**22  # probabilities held at once


def of_missing_ties(fit: Fitted) -> Table:
    network, chances = fit.network, fit.missing_probabilities
    if not network.n_missing:
        note = "No tie is missing. conditional_probabilities() covers the observed pairs."
        return framed(Table({"probability": np.zeros(0)}, index=_index(network, network.missing)), [], [note])
    doubts: list[str] = []
    if chances is None:
        _, states, doubts = _imputed(fit)
        chances = states.mean(axis=0)
    table = Table({"probability": chances}, index=_index(network, network.missing))
    return framed(table, [], warning_lines(doubts))


def given_the_rest(fit: Fitted, pairs: Any) -> Table:
    from scipy.special import expit

    model, network = with_terms(fit.model), fit.network
    dyads = _all_pairs(network) if pairs is None else _positions(network, pairs)
    ordered = dyads if network.directed else np.sort(dyads, axis=1)
    doubts: list[str] = []
    if network.n_missing:
        thetas, states, doubts = _imputed(fit)
    else:
        thetas = predictive.posterior_sample(_stream(fit), fit, min(len(fit.pooled()), _MOST_DRAWS))

    def log_odds(block: Pairs) -> np.ndarray:
        if not network.n_missing:
            return model.log_odds(thetas, block)
        completed = (np.concatenate([network.edges, network.missing[state]]) for state in states)
        return np.concatenate(
            [model.log_odds(theta[None], block, ties) for theta, ties in zip(thetas, completed, strict=True)]
        )

    blocks = np.array_split(ordered, -(-len(ordered) * len(thetas) // _BLOCK))
    table = pd.concat(pd.DataFrame(describe_draws(expit(log_odds(block)))) for block in blocks)
    is_missing, is_tie = (_among(ordered, known, network) for known in (network.missing, network.edges))
    table.insert(0, "observed", pd.Series(is_tie, dtype="Int8").mask(is_missing).array)
    return framed(Table(table.set_axis(_index(network, dyads))), [], warning_lines(doubts))


def _stream(fit: Fitted) -> Stream:
    """From the fit's own seed, so that the tables are the same at every call."""
    return Stream.of(resolve_seed(fit.seed)[0]).child("probabilities")


def _imputed(fit: Fitted) -> tuple[predictive.Thetas, Bool[np.ndarray, "draw missing"], list[str]]:
    """Joint posterior draws of the coefficients and the missing ties, and any doubts about them."""
    network, stream = fit.network, _stream(fit)
    thetas = predictive.posterior_sample(stream, fit, _IMPUTATIONS)
    draws = predictive.imputations(stream, fit, thetas)
    states = np.array([_among(network.missing, ties, network) for ties in draws.ties()])
    for doubt in draws.warnings:
        warn(doubt)
    return thetas, states, list(draws.warnings)


def _among(pairs: Pairs, ties: Pairs, network: Network) -> Bool[np.ndarray, " k"]:
    def codes(rows: Pairs) -> np.ndarray:
        rows = np.asarray(rows if network.directed else np.sort(rows, axis=1), np.int64)
        return rows[:, 0] * network.n_nodes + rows[:, 1]

    return np.isin(codes(pairs), codes(ties))


def _index(network: Network, pairs: Pairs) -> pd.MultiIndex:
    ids = network.ids
    return pd.MultiIndex([ids, ids], [pairs[:, 0], pairs[:, 1]], names=["source", "target"])


def _all_pairs(network: Network) -> Pairs:
    n, modes = network.n_nodes, network.modes
    rows, columns = (np.arange(n),) * 2 if modes is None else (np.flatnonzero(modes == k) for k in (1, 2))
    count = len(rows) * len(columns) if modes is not None else n * (n - 1) // (1 if network.directed else 2)
    if count > _MOST_PAIRS:
        raise BergmError(f"The network has {count:,} pairs of nodes. Name those that you want in pairs=.")
    i, j = (grid.ravel() for grid in np.meshgrid(rows, columns, indexing="ij"))
    return np.column_stack([i, j])[i != j if network.directed or modes is not None else i < j]


def _positions(network: Network, pairs: Any) -> Pairs:
    if isinstance(pairs, pd.DataFrame):
        pairs = pairs[["source", "target"]] if {"source", "target"} <= set(pairs) else pairs.iloc[:, :2]
        pairs = pairs.itertuples(index=False, name=None)
    try:
        rows = [() if isinstance(pair, str) else tuple(pair) for pair in pairs]
        ends = as_index([end.item() if hasattr(end, "item") else end for row in rows for end in row])
        places = locate(ends, network.ids)
    except (TypeError, ValueError):
        rows = []
    if not rows or any(len(row) != 2 for row in rows):
        example = [tuple(network.ids[:2].tolist())]
        raise BergmError(f"pairs must be a list of pairs of node ids, such as {example}, not {pairs!r:.80}.")
    if (places < 0).any():
        raise BergmError(
            f"pairs names {listing(ends[places < 0].unique())}, which the network lacks. "
            f"Its ids are {listing(network.ids[:20])}."
        )
    dyads = places.reshape(-1, 2)
    sides = dyads if network.modes is None else network.modes[dyads]
    if (impossible := sides[:, 0] == sides[:, 1]).any():
        raise BergmError(
            f"The pair {rows[int(np.argmax(impossible))]} cannot have a tie. "
            f"Each pair must join two different {'nodes' if network.modes is None else 'modes'}."
        )
    return dyads
