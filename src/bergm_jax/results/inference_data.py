"""A fit as ArviZ's groups of labelled arrays."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bergm_jax.errors import issue, warn
from bergm_jax.network.sets import NetworkSet, noun_of
from bergm_jax.network.states import state_of
from bergm_jax.results import predictive
from bergm_jax.results.fitted import Fitted
from bergm_jax.results.model_record import SavedModel, with_terms
from bergm_jax.sampler.seeds import Seed, resolve_seed
from bergm_jax.text import one_line


def recorded_groups(fit: Fitted) -> dict[str, xr.Dataset]:
    """The groups that need no simulation. With missing ties, the observed statistics do."""
    chains, length, _ = fit.draws.shape
    grid = {"chain": np.arange(chains), "draw": np.arange(length)}
    about = {
        "inference_library": "bergm-jax",
        "formula": one_line(fit.model.formula_text),
        "method": fit.method,
    }
    about |= {"seed": json.dumps(fit.seed), "complete": json.dumps(bool(fit.complete))}
    coef = (("chain", "draw", "parameter"), fit.draws.copy())
    groups = {"posterior": xr.Dataset({"coef": coef}, {**grid, "parameter": _labels(fit.names)}, about)}
    if fit.varying is not None and isinstance(data := fit.model.data, NetworkSet):
        axes: dict[str, list] = {
            noun_of(data): data.names[fit.model.first_block :],
            "varying": [fit.names[k] for k in fit.varying.places],
        }
        deviations = xr.DataArray(
            fit.varying.deviations, grid | {k: _labels(list(map(str, each))) for k, each in axes.items()}
        )
        groups["posterior"]["deviation"] = deviations.copy()
    if fit.node_effects is not None and (effects := fit.model.node_effects):
        axes = {"node": _labels(list(map(str, fit.network.ids))), "effect": list(effects.kinds)}
        groups["posterior"]["node_effect"] = xr.DataArray(fit.node_effects.copy(), grid | axes)
    for name, draws in fit.latent.items():
        label = re.sub(r"[/\0]", "_", name)  # which netCDF cannot hold in a name
        label = (
            f"latent_{label}" if label in groups["posterior"].variables or not label[:1].isalpha() else label
        )
        own = [f"{label}_dim_{k}" for k in range(draws.ndim - 2)]
        groups["posterior"][label] = ("chain", "draw", *own), draws.copy()
    by_draw = {
        name: (("chain", "draw"), np.array(values))
        for name, values in fit.sample_stats.items()
        if np.shape(values) == (chains, length)
    }
    if by_draw:
        groups["sample_stats"] = xr.Dataset(by_draw, grid)
    if not (fit.network.n_missing or fit.fillings):
        groups["observed_data"] = _observed(fit, fit.model.statistics(state_of(fit.network)))
    return groups


def to_arviz(fit: Fitted, sample_size: int, seed: Seed, progress: bool | None) -> Any:
    import arviz

    groups: dict[str, Any] = recorded_groups(fit)
    if sample_size and fit.draws.size:
        if isinstance(fit.model, SavedModel):
            warn("posterior_predictive is left out, as it needs your term objects. Give load the formula.")
        else:
            groups |= _simulated_groups(fit, predictive.sample_count(sample_size, fit.model), seed, progress)
    if int(arviz.__version__.split(".")[0]) >= 1:
        return xr.DataTree.from_dict(groups)
    return arviz.InferenceData(**groups)


def _simulated_groups(
    fit: Fitted, sample_size: int, seed: Seed, progress: bool | None
) -> dict[str, xr.Dataset]:
    model = with_terms(fit.model)
    stream, record = resolve_seed(seed)
    chains, length, _ = fit.draws.shape
    kept = np.linspace(0, length - 1, min(-(-sample_size // chains), length)).round().astype(int)
    thetas = fit.thetas((length * np.arange(chains)[:, None] + kept).ravel())

    def statistics(draws: predictive.Draws) -> np.ndarray:
        rows = np.array([row for row, _ in draws])
        issue(draws.warnings)
        return rows

    simulated = statistics(predictive.networks(stream, model, thetas, progress=progress))
    dataset = xr.Dataset(
        {"statistics": (("chain", "draw", "statistic"), simulated.reshape(chains, len(kept), -1))},
        {"chain": np.arange(chains), "draw": kept, "statistic": _labels(fit.model.stat_names)},
        {"seed": json.dumps(record)},
    )
    groups = {"posterior_predictive": dataset}
    if fit.network.n_missing:
        imputed = statistics(predictive.imputations(stream, model, thetas, progress=progress))
        groups["observed_data"] = _observed(fit, imputed.mean(axis=0))
        groups["observed_data"].attrs["note"] = "The mean over networks with the missing ties imputed."
    elif fit.fillings is not None:
        observed = [own.statistics(own.ties) for own, _ in map(model.given, thetas)]
        groups["observed_data"] = _observed(fit, np.mean(observed, axis=0))
        groups["observed_data"].attrs["note"] = "The mean over the imputed attributes."
    return groups


def _observed(fit: Fitted, values: np.ndarray) -> xr.Dataset:
    labels = _labels(fit.model.stat_names)
    return xr.Dataset({"statistics": ("statistic", np.array(values))}, {"statistic": labels})


def _labels(names: Sequence[str]) -> list[str]:
    """netCDF text cannot hold a null character."""
    return [name.replace("\0", " ") for name in names]
