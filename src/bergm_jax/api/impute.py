"""`impute=`: which gaps a model has, and the mixture of fits to tables that were completed elsewhere."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Int

from bergm_jax.api.arguments import ModelArguments
from bergm_jax.errors import BergmError, held_warnings, issue, listing, suggestion
from bergm_jax.inference.numerics import diagnostics
from bergm_jax.model.filled_terms import BY_TABLES
from bergm_jax.model.fillings import Fillings, refilled, with_fillings
from bergm_jax.model.model import Model
from bergm_jax.network import ids
from bergm_jax.network.convert import as_network
from bergm_jax.network.gaps import (
    GapError,
    Gaps,
    columns_of,
    gaps_filled_by,
    gaps_in,
    networks_of,
    require_same_observed,
)
from bergm_jax.network.network import Network
from bergm_jax.network.nodes import has_default_index, node_table
from bergm_jax.network.sets import Data, NetworkSet
from bergm_jax.results.fit import Fit
from bergm_jax.results.fitted import fitted_of
from bergm_jax.sampler.seeds import resolve_seed

Impute: TypeAlias = bool | str | Sequence[str] | Sequence[pd.DataFrame] | None
_LEAST_ESS = 100  # of one table's fit


class Imputed(NamedTuple):
    """The model under the first of `fillings`. There is one of those unless they come from tables."""

    model: Model
    gaps: Gaps | None = None
    fillings: Int[np.ndarray, "table gap"] = np.zeros((0, 0), int)
    has_tables: bool = False


def _attributes(data: Data) -> list[str]:
    return list(dict.fromkeys(name for each in networks_of(data) for name in columns_of(each)))


def _at_random(data: Data, names: Sequence[str]) -> tuple[Gaps, np.ndarray, Data]:
    """The same at every call, so that a checkpoint knows its model."""
    gaps = gaps_in(data, names)
    filling = gaps.at_random(np.random.default_rng(0))
    return gaps, filling, gaps.filled(filling)


def _lacking(given: ModelArguments, data: Data) -> str | None:
    """The first attribute whose gaps keep the model from being made. A formula may deal with some itself."""
    try:
        with held_warnings():
            given.bound_to(data)
    except BergmError as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, GapError):  # others add the term and the network
            cause = cause.__context__
        return None if cause is None else cause.attribute
    return None


def _needed(given: ModelArguments, filled: Callable[[list[str]], Data], allowed: Sequence[str]) -> list[str]:
    names: list[str] = []
    while (name := _lacking(given, filled(names))) in allowed and name not in names:
        names.append(str(name))
    return names


def imputed(given: ModelArguments, network: object, impute: Impute) -> Imputed:
    if impute is None or impute is False:
        return Imputed(given.bound_to(network))
    data = network if isinstance(network, NetworkSet) else as_network(network)
    listed: Any = [impute] if isinstance(impute, str) else impute
    if (
        isinstance(listed, list | tuple)
        and listed
        and all(isinstance(each, pd.DataFrame | Mapping | list) for each in listed)
    ):
        return _of_tables(given, data, listed)
    if impute is not True and not (
        isinstance(listed, list | tuple) and all(isinstance(each, str) for each in listed)
    ):
        raise BergmError(
            "impute= takes True, a list of attributes, or a list of completed node tables, not "
            f"{impute!r:.80}."
        )
    known = _attributes(data)
    for name in () if impute is True else set(listed) - set(known):
        raise BergmError(f"impute= names {name!r}, which is no node attribute. {suggestion(name, known)}")
    names = _needed(given, lambda names: _at_random(data, names)[2], known if impute is True else listed)
    if not names:
        return Imputed(given.bound_to(data))
    gaps, filling, filled = _at_random(data, names)
    model = given.bound_to(filled)
    plain = ModelArguments("edges", given.covariates, None, given.constraints)
    if model.constraints.text and _lacking(plain, data):
        raise BergmError(
            f"The constraints {model.constraints.text} read an attribute with gaps, so the possible networks "
            f"are not known. Fill those gaps. {BY_TABLES}"
        )
    return Imputed(model, gaps, filling[None]) if gaps.is_open.any() else Imputed(model)


def _completed(data: Data, table: Any, title: str) -> Data:
    if (
        isinstance(data, Network)
        and isinstance(table, pd.DataFrame)
        and not has_default_index(rows := node_table(table))
    ):
        for own, other, fault in (
            (data.ids, rows.index, "lacks"),
            (rows.index, data.ids, "has, unlike the network,"),
        ):
            if (is_odd := ids.locate(own, other) < 0).any():
                raise BergmError(
                    f"{title} {fault} the nodes {listing(own[is_odd])}. Give it a row for each node, by id."
                )
    try:
        with held_warnings():
            return data.with_attributes(table)
    except BergmError as error:
        raise BergmError(f"{title}: {error}") from None


def _of_tables(given: ModelArguments, data: Data, tables: Sequence[object]) -> Imputed:
    completed = [_completed(data, table, f"Table {k} of impute=") for k, table in enumerate(tables, 1)]
    require_same_observed(data, completed)

    def by_the_first(names: list[str]) -> Data:
        gaps, fillings = gaps_filled_by(data, completed, names)
        return gaps.filled(fillings[0])

    gaps, fillings = gaps_filled_by(data, completed, _needed(given, by_the_first, _attributes(data)))
    if not len(gaps):
        return Imputed(given.bound_to(data))
    return Imputed(given.bound_to(gaps.filled(fillings[0])), gaps, fillings, has_tables=True)


def pooled(fit_one: Callable[..., Fit], found: Imputed, arguments: dict[str, Any]) -> Fit:
    """The equal mixture of the tables' posteriors. `arguments` are those of `bergm`."""
    model, gaps, codes, _ = found
    assert gaps is not None
    count, (stream, seed) = len(codes), resolve_seed(arguments["seed"])
    models = [refilled(model, gaps.filled(filling)) for filling in codes]
    checkpoint, max_seconds = arguments["checkpoint"], arguments["max_seconds"]
    own = {
        "target_ess": max(arguments["target_ess"] / count, _LEAST_ESS),
        "max_seconds": max_seconds and max_seconds / count,
    }
    fits: list[Fit] = []
    for number, each in enumerate(models, 1):
        own["seed"] = None if arguments["seed"] is None and checkpoint else stream.child(number).key()
        own["checkpoint"] = checkpoint and f"{os.fspath(checkpoint)}.{number}"
        own["max_seconds"] = (
            1e-3 if any("Ctrl-C" in text for fit in fits for text in fit.warnings) else own["max_seconds"]
        )
        with held_warnings():
            fits.append(fit_one(**arguments | own | {"network": each, "impute": None}))
    fit = _mixture(fits, model, gaps, codes)
    fit = dataclasses.replace(fit, seed=seed, settings=fit.settings | {"target_ess": arguments["target_ess"]})
    issue(fit.warnings)
    return fit


def _mixture(fits: Sequence[Fit], model: Model, gaps: Gaps, codes: Int[np.ndarray, "table gap"]) -> Fit:
    """Each chain takes a draw of each table in turn."""
    count, first = len(fits), fits[0]
    chains, length = np.min([fit.draws.shape[:2] for fit in fits], axis=0)

    def thinned(draws: np.ndarray) -> np.ndarray:
        return draws[:chains, np.linspace(0, draws.shape[1] - 1, length).astype(int)]

    def mixed(parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack(list(map(thinned, parts)), axis=2).reshape(
            chains, length * count, *parts[0].shape[2:]
        )

    def common(name: str) -> dict[str, np.ndarray]:
        parts = [getattr(fit, name) for fit in fits]
        return {
            key: mixed([own[key] for own in parts])
            for key in parts[0]
            if all(np.ndim(own.get(key)) > 1 for own in parts)
        }

    draws, fitted = mixed([fit.draws for fit in fits]), list(map(fitted_of, fits))
    errors = [
        diagnostics.mcse(thinned(own.draws)) ** 2
        + (0 if own.likelihood_error is None else own.likelihood_error**2)
        for own in fitted
    ]
    # In turns, the draws hide their autocorrelation, so the error that they do not show is added.
    hidden = np.sqrt(np.maximum(np.sum(errors, axis=0) / count**2 - diagnostics.mcse(draws) ** 2, 0))
    shares = draws.reshape(-1, count, draws.shape[-1]).mean(axis=0).var(axis=0) / draws.var(axis=(0, 1))
    places = np.arange(chains * length * count)
    fillings = Fillings(gaps, codes, places % count, places, gaps.tally(codes) / count, shares)
    missing = [own.missing_probabilities for own in fitted if own.missing_probabilities is not None]
    holders: dict[str, list[int]] = {}
    for number, warning in ((k, text) for k, fit in enumerate(fits, 1) for text in fit.warnings):
        holders.setdefault(warning, []).append(number)
    return dataclasses.replace(
        first,
        _model=with_fillings(model, fillings),
        _fillings=fillings,
        draws=draws,
        reason=f"the equal mixture of the posteriors under {count} completed tables",
        settings=first.settings
        | {"proposals": sum(fit.settings["proposals"] for fit in fits), "tables": count},
        sample_stats=common("sample_stats"),
        latent=common("latent"),
        warnings=tuple(
            text if len(at) == count else f"Under table {listing(at)}: {text}" for text, at in holders.items()
        ),
        complete=all(fit.complete for fit in fits),
        imputed=[fits[k % count].imputed[k] for k in range(min(len(fit.imputed) for fit in fits))],
        _likelihood_error=hidden,
        _missing_probabilities=np.mean(missing, axis=0) if missing else None,
        _simulations=None,
    )
