"""The true parameters of each network of a study, from the forms in which users give them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bergm_jax.compat.spellings import present_spelling
from bergm_jax.errors import BergmError, counted, listing
from bergm_jax.runtime.numbers import as_numbers, named_entries, places_of

Key = tuple[Hashable, ...]
_FORMS = "Give one vector, values by name, or one of those for each network or cell, in a dict or in rows."


def _owners(rows: Mapping[Any, object], keys: Sequence[Key]) -> list[object] | None:
    """Each network's row, by its key or the longest start of it that has one. None if some have none."""
    known = {label if isinstance(label, tuple) else (label,): row for label, row in rows.items()}
    known |= {(label,): row for label, row in rows.items()}
    starts = [next((key[:n] for n in range(len(key), 0, -1) if key[:n] in known), None) for key in keys]
    return None if None in starts else [known[start] for start in starts if start is not None]


def _by_label(rows: Mapping[Any, object], keys: Sequence[Key]) -> list[object]:
    if (found := _owners(rows, keys)) is None:
        lacking = next(key for key in keys if _owners(rows, [key]) is None)
        raise BergmError(
            f"truth has no entry for the network {lacking if len(lacking) > 1 else lacking[0]!r}, only for "
            f"{listing(rows)}. Key it by the networks' names, or by the first parts of those."
        )
    return found


def _by_position(rows: Sequence[object], keys: Sequence[Key]) -> list[object]:
    """A row for each network, or for each cell in order of appearance."""
    if len(rows) == len(keys):
        return list(rows)
    cells = list(dict.fromkeys(key[:-1] for key in keys))
    if len(rows) != len(cells):
        within = f" in {counted(len(cells), 'cell')}" * (len(cells) > 1)
        raise BergmError(
            f"truth has {counted(len(rows), 'row')} for {counted(len(keys), 'network')}{within}. {_FORMS}"
        )
    of_cell = dict(zip(cells, rows, strict=True))
    return [of_cell[key[:-1]] for key in keys]


def _is_one_value(entry: object) -> bool:
    return not isinstance(entry, Mapping | list | tuple) and np.ndim(entry) == 0  # type: ignore[arg-type]


def _of_each(truth: Any, keys: Sequence[Key], names: Sequence[str]) -> list[object]:
    if isinstance(truth, pd.DataFrame):
        has_names = any(isinstance(column, str) for column in truth.columns)
        rows = truth.to_dict("records") if has_names else list(truth.to_numpy())
        labelled = dict(zip(truth.index, rows, strict=True))
        if len(labelled) < len(rows):
            raise BergmError("truth has several rows of one label. Give each its own, or pass an array.")
        if not truth.index.equals(pd.RangeIndex(len(rows))):
            return _by_label(labelled, keys)
        # Row numbers may be whole labels, but never the first parts of some.
        return (_owners(labelled, keys) if len(keys[0]) == 1 else None) or _by_position(rows, keys)
    if isinstance(truth, Mapping | pd.Series):
        entries = dict(truth.items())
        is_named = any(present_spelling(label, names) in names for label in entries)
        if all(map(_is_one_value, entries.values())):
            is_labelled = len(names) == 1 and not is_named and _owners(entries, keys)
            return _by_label(entries, keys) if is_labelled else [truth] * len(keys)
        if not is_named:
            return _by_label(entries, keys)
        columns = [
            [each] * len(keys) if _is_one_value(each) else _by_position(list(each), keys)
            for each in entries.values()
        ]
        return [dict(zip(entries, row, strict=True)) for row in zip(*columns, strict=True)]
    if _is_one_value(truth) or all(map(_is_one_value, truth)):
        return [truth] * len(keys)
    return _by_position(list(truth), keys)


def true_values(
    truth: object, keys: Sequence[Key], names: Sequence[Sequence[str] | None]
) -> list[dict[str, float]]:
    """By name, for each network that has `names`. Values by name may leave some parameters out."""
    every = list(dict.fromkeys(name for own in names for name in own or ()))
    found = list[dict[str, float]]()
    for row, own in zip(_of_each(truth, keys, every), names, strict=True):
        if own is None:
            found.append({})
            continue
        if entries := named_entries(row, every):
            named = [every[place] for place in places_of("truth", [label for label, _ in entries], every)]
            values = as_numbers("truth", [value for _, value in entries], _FORMS)
        else:
            named, values = list(own), np.atleast_1d(as_numbers("truth", row, _FORMS))
        if values.shape != (len(named),):
            raise BergmError(
                f"truth needs {counted(len(named), 'value')} for a network, for {listing(named, most=60)}, "
                f"and has shape {values.shape}. {_FORMS}"
            )
        if not np.isfinite(values).all():
            raise BergmError("truth must be finite. To leave a parameter out, give the others by name.")
        found.append({name: value for name, value in zip(named, values.tolist(), strict=True) if name in own})
    return found
