"""Saving and loading results."""

import dataclasses
import os
from typing import Any

import numpy as np

from bergm_jax.errors import BergmError
from bergm_jax.priors.records import prior_from_json, prior_to_json
from bergm_jax.results.evidence import Evidence
from bergm_jax.results.fit import Fit
from bergm_jax.results.model_record import Arrays, model_to_record, prefixed, rebuilt, saved_model, under
from bergm_jax.runtime.container import FilePath, damaged, read_record, write_record

_PLAIN_FIELDS = ("method", "reason", "seed", "settings", "warnings", "complete")
_OPTIONAL_ARRAYS = ("likelihood_error", "missing_probabilities")
_EVIDENCE_FIELDS = ("log_evidence", "se", "method", "settings", "warnings")


def save_fit(fit: Fit, path: FilePath) -> None:
    from bergm_jax.results.inference_data import recorded_groups

    write_record(path, "fit", *_fit_to_record(fit), recorded_groups(fit))


def save_evidence(evidence: Evidence, path: FilePath) -> None:
    from bergm_jax.results.inference_data import recorded_groups

    record, arrays = _fit_to_record(evidence.fit)
    record["evidence"] = {name: getattr(evidence, name) for name in _EVIDENCE_FIELDS}
    groups = recorded_groups(evidence.fit)
    groups["posterior"].attrs.update(log_evidence=float(evidence.log_evidence), se=float(evidence.se))
    write_record(path, "evidence", record, arrays, groups)


def load(path: FilePath, formula: Any = None) -> Any:
    """Restore the fit, evidence or likelihood that `save` wrote. Nothing in the file is run.

    Args:
        path: The file.
        formula: For a model with term objects of your own, the same formula again. Without it such a
            fit has its draws, summary and plots, but cannot simulate.

    Returns:
        A Fit, an Evidence or a likelihood, as was saved.
    """
    kind, record, arrays = read_record(path)
    if kind not in ("fit", "evidence", "likelihood"):
        mend = "Repeat the call that wrote it, to resume." if "checkpoint" in kind else "Upgrade bergm-jax."
        raise BergmError(f"{os.fspath(path)} holds a {kind!r:.40} record, not a saved result. {mend}")
    try:
        if kind == "likelihood":
            from bergm_jax.inference.likelihood.likelihoods import likelihood_from_record

            return likelihood_from_record(record, arrays)
        fit = _fit_from_record(record, arrays)
        estimate = {name: record["evidence"][name] for name in _EVIDENCE_FIELDS} if kind == "evidence" else {}
    except BergmError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise damaged(path) from error
    fit = dataclasses.replace(fit, _model=rebuilt(fit._model, formula))
    return Evidence(fit=fit, warnings=tuple(estimate.pop("warnings")), **estimate) if estimate else fit


def _fit_to_record(fit: Fit) -> tuple[dict[str, Any], Arrays]:
    model_record, model_arrays = model_to_record(fit._model)
    record = {name: getattr(fit, name) for name in _PLAIN_FIELDS}
    record |= {"model": model_record, "prior": None if fit._prior is None else prior_to_json(fit._prior)}
    arrays = (
        {"draws": fit.draws} | prefixed("model", model_arrays) | prefixed("sample_stats", fit.sample_stats)
    )
    arrays |= prefixed("imputed", {str(k): network.edges for k, network in enumerate(fit.imputed)})
    optional = {name: getattr(fit, f"_{name}") for name in _OPTIONAL_ARRAYS}
    return record, arrays | {name: np.asarray(array) for name, array in optional.items() if array is not None}


def _fit_from_record(record: dict[str, Any], arrays: Arrays) -> Fit:
    model = saved_model(record["model"], under("model", arrays))
    fields: dict[str, Any] = {name: record[name] for name in _PLAIN_FIELDS}
    fields["warnings"] = tuple(fields["warnings"])
    fields |= {f"_{name}": arrays.get(name) for name in _OPTIONAL_ARRAYS}
    return Fit(
        _model=model,
        _prior=None if record["prior"] is None else prior_from_json(record["prior"]),
        draws=arrays["draws"],
        sample_stats=under("sample_stats", arrays),
        imputed=[model.network.with_ties(ties) for ties in under("imputed", arrays).values()],
        **fields,
    )
