"""The goodness of fit of a study: each fit's own check, joined as those of a set's networks are."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, counted, held_warnings, issue, listing
from bergm_jax.gof.sets import Tables
from bergm_jax.results.fits import Fits
from bergm_jax.results.fitted import fitted_of
from bergm_jax.results.gof import GoodnessOfFit, fields_of, tables_of
from bergm_jax.results.labels import index_of_keys, keys_of
from bergm_jax.runtime.progress import bar
from bergm_jax.sampler.seeds import Seed, resolve_seed

_TIES = "the ties of a network of a study"  # a function that every check is given, for `by_network`


def _summed(parts: Sequence[Tables]) -> Tables:
    """Columns are matched by label, since networks differ in their sizes and coefficients."""
    total = Tables({}, {})
    for key in dict.fromkeys(key for part in parts for key in part.rows if key != _TIES):
        having = sorted((part for part in parts if key in part.rows), key=lambda part: -len(part.labels[key]))
        labels = list(dict.fromkeys(label for part in having for label in part.labels[key]))
        places = {label: place for place, label in enumerate(labels)}
        rows = np.zeros((len(having[0].rows[key]), len(labels)), having[0].rows[key].dtype)
        for part in having:
            rows[:, [places[label] for label in part.labels[key]]] += part.rows[key]
        total.rows[key], total.labels[key] = rows, labels
    return total


def of_each(
    check: Callable[..., GoodnessOfFit], fits: Fits, functions: Any, seed: Seed, progress: bool | None
) -> GoodnessOfFit:
    """`check` is `bgof`, with its other arguments."""
    if len(fits.errors) == len(fits):
        raise BergmError("There is no fit to check. If networks failed, .errors says why.")
    stream, record = resolve_seed(seed)
    if functions is None or isinstance(functions, Mapping):
        functions = {**(functions or {}), _TIES: lambda network: network.n_edges}
    checks = {}
    with held_warnings(), bar(progress, len(fits), "Checking networks") as meter:
        for position, (label, fit) in enumerate(zip(fits.labels, fits, strict=True)):
            if not isinstance(fit, Exception):
                own_seed = stream.child(position).key()
                checks[label] = check(fit, functions=functions, seed=own_seed, progress=False)
            meter.update(1)

    warnings = []
    if fits.errors:
        warnings.append(f"The check leaves out the networks that have no fit: {listing(fits.errors)}.")
    if warned_of := {label: each.warnings[0] for label, each in checks.items() if each.warnings}:
        warnings.append(
            f"The checks of {len(warned_of):,} of {counted(len(checks), 'network')} gave warnings: "
            f"{listing(warned_of)}. The first: {next(iter(warned_of.values()))}"
        )
    issue(warnings)

    settings = dict(next(iter(checks.values())).settings)
    settings["aux_iters"] = max(each.settings["aux_iters"] for each in checks.values())
    is_imputed = any(fitted_of(fit).network.n_missing for fit in fits if not isinstance(fit, Exception))
    n_observed = settings["sample_size"] if is_imputed else 1
    parts = [tables_of(each, n_observed) for each in checks.values()]
    total = _summed(parts)
    for part in parts:
        part.rows["ties"], part.labels["ties"] = part.rows.pop(_TIES), ["ties"]
    notes = [f"Counts are summed over the {counted(len(parts), 'network')}, each under its own fit."]
    notes += ["Observed values are means over imputations of the missing ties."] * is_imputed
    keys = dict(zip(fits.labels, keys_of(fits.labels, fits.levels), strict=True))
    return GoodnessOfFit(
        **fields_of(total, n_observed, is_imputed),
        seed=record,
        settings=settings,
        warnings=tuple(warnings),
        _source="prior" if settings["prior"] else "posterior",
        _notes=tuple(notes),
        _blocks=pd.Series(parts, index_of_keys([keys[label] for label in checks], fits.levels)),
    )
