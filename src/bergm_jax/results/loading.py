"""Reading a saved result."""

import dataclasses
import os
from typing import Any

from bergm_jax.errors import BergmError
from bergm_jax.model.binding import Formula
from bergm_jax.priors.records import prior_from_json
from bergm_jax.results.evidence import Evidence
from bergm_jax.results.fit import Fit
from bergm_jax.results.likelihood import likelihood_from_record
from bergm_jax.results.model_record import (
    Arrays,
    SavedModel,
    rebuilt,
    saved_model,
    under,
    varying_from_arrays,
)
from bergm_jax.results.saving import EVIDENCE_FIELDS, OPTIONAL_ARRAYS, PLAIN_FIELDS
from bergm_jax.runtime.container import FilePath, damaged, read_record


def load(path: FilePath, formula: Formula | None = None) -> Any:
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
        remedy = "Repeat the call that wrote it, to resume." if "checkpoint" in kind else "Upgrade bergm-jax."
        raise BergmError(f"{os.fspath(path)} holds a {kind!r:.40} record, not a saved result. {remedy}")
    try:
        if kind == "likelihood":
            return likelihood_from_record(record, arrays)
        saved = saved_model(record["model"], under("model", arrays))
        fit = _fit_from_record(saved, record, arrays)
        estimate = {name: record["evidence"][name] for name in EVIDENCE_FIELDS} if kind == "evidence" else {}
    except BergmError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise damaged(path) from error
    fit = dataclasses.replace(fit, _model=rebuilt(saved, formula))
    return Evidence(fit=fit, warnings=tuple(estimate.pop("warnings")), **estimate) if estimate else fit


def _fit_from_record(model: SavedModel, record: dict[str, Any], arrays: Arrays) -> Fit:
    fields: dict[str, Any] = {name: record[name] for name in PLAIN_FIELDS}
    fields["warnings"] = tuple(fields["warnings"])
    fields |= {f"_{name}": arrays.get(name) for name in OPTIONAL_ARRAYS}
    return Fit(
        _model=model,
        _prior=None if record["prior"] is None else prior_from_json(record["prior"]),
        draws=arrays["draws"],
        sample_stats=under("sample_stats", arrays),
        imputed=[model.data_with(ties) for ties in under("imputed", arrays).values()],
        _varying=varying_from_arrays(arrays),
        **fields,
    )
