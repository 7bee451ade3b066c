"""The fits of a study as the record of one file, and back."""

import builtins
import contextlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from bergm_jax.errors import BergmError, listing, warn
from bergm_jax.network import columns
from bergm_jax.results.fit import Fit
from bergm_jax.results.fitted import fitted_of
from bergm_jax.results.model_record import Arrays, prefixed
from bergm_jax.results.saving import fit_fields, fit_to_record
from bergm_jax.runtime.container import Record


class Unfinished(BergmError):
    """Stands in the place of a network that a stopped run did not get to finish."""


def _error_to_record(error: Exception) -> Record:
    is_ours = isinstance(error, BergmError) and not isinstance(error, Unfinished)
    return {"error": "BergmError" if is_ours else type(error).__name__, "message": str(error)}


def _error_from_record(record: Record) -> Exception:
    """Ours and Python's own keep their class. Any other becomes a BergmError that names it."""
    name, message = record["error"], record["message"]
    kind = (vars(builtins) | {"BergmError": BergmError, "Unfinished": Unfinished}).get(name)
    if isinstance(kind, type) and issubclass(kind, Exception):
        with contextlib.suppress(TypeError):
            if str(error := kind(message)) == message:
                return error
    return BergmError(f"{name}: {message}")


def outcomes_to_record(
    outcomes: Sequence[Fit | Exception], labels: Sequence[Hashable]
) -> tuple[Record, Arrays]:
    arrays: Arrays = {}
    foreign = set[str]()
    records = []
    for position, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            records.append(_error_to_record(outcome))
        else:
            record, own = fit_to_record(fitted_of(outcome))
            records.append({"fit": record})
            arrays |= prefixed(str(position), own)
    names = columns.encode(pd.Series(list(labels), dtype=object), "labels", arrays, foreign)
    if foreign:
        warn(f"Networks' names of type {listing(sorted(foreign))} are saved as their text.")
    return {"outcomes": records, "labels": names}, arrays


def outcomes_from_record(record: Record, arrays: Arrays) -> tuple[list[Fit | Exception], list[Any]]:
    """With their labels. The fits' models are still `SavedModel`s."""
    of_fits = defaultdict[str, Arrays](dict)
    for name, array in arrays.items():  # in one pass, as there may be thousands of fits
        position, _, own = name.partition("/")
        of_fits[position][own] = array
    outcomes = [
        Fit(**fit_fields(each["fit"], of_fits[str(position)])) if "fit" in each else _error_from_record(each)
        for position, each in enumerate(record["outcomes"])
    ]
    return outcomes, columns.decode(record["labels"], "labels", arrays).tolist()
