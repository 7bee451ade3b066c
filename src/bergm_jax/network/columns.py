"""One column of a table as JSON and numeric arrays, and back, without loss and without pickle."""

import datetime
import decimal
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bergm_jax.runtime.container import Record

Arrays = dict[str, np.ndarray]

_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)
_GAPS = {"NA": pd.NA, "NaT": pd.NaT}
_COLLECTIONS = {"tuple": tuple, "list": list, "set": set, "frozenset": frozenset}
# A subclass comes before its base.
_WRITTEN_AS_TEXT: dict[str, tuple[type, Callable[..., str], Callable[[str], object]]] = {
    "float": (float, repr, float),
    "complex": (complex, repr, complex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda span: pd.Timedelta(span).isoformat(), pd.Timedelta),
}


def encode(column: pd.Series | pd.Index, key: str, arrays: Arrays, foreign: set[str]) -> Record:
    """Numbers go in `arrays`, under `key`. Types that can be kept only as text are named in `foreign`."""
    dtype, values = column.dtype, column.array
    if isinstance(dtype, pd.CategoricalDtype):
        arrays[key] = np.asarray(values.codes, dtype=np.int64)
        levels = encode(dtype.categories, f"{key}_levels", arrays, foreign)
        return {"kind": "category", "levels": levels, "ordered": bool(dtype.ordered)}
    if isinstance(values, _MASKED):
        arrays[key] = _portable(values.to_numpy(dtype.numpy_dtype, na_value=0))
        arrays[f"{key}_gaps"] = values.isna().astype(np.int8)
        return {"kind": "masked", "dtype": dtype.name}
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        arrays[key] = _portable(column.to_numpy())
        return {"kind": "number", "dtype": dtype.name}
    if isinstance(values, pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray):
        zone = getattr(dtype, "tz", None)
        plain = np.asarray(values if zone is None else values.tz_convert(None))
        arrays[key] = plain.view(np.int64).copy()
        return {"kind": "time", "dtype": plain.dtype.name, "zone": zone and str(zone)}
    if isinstance(dtype, pd.IntervalDtype):
        left, right = (
            encode(getattr(values, side), f"{key}_{side}", arrays, foreign) for side in ("left", "right")
        )
        return {"kind": "interval", "left": left, "right": right, "closed": values.closed}
    if isinstance(dtype, pd.StringDtype):
        return {
            "kind": "text",
            "dtype": dtype.name,
            "values": values.to_numpy(object, na_value=None).tolist(),
        }
    return {"kind": "object", "values": [_to_json(value, foreign) for value in column]}


def decode(record: Record, key: str, arrays: Arrays) -> pd.Series:
    kind = record["kind"]
    if kind == "category":
        levels = decode(record["levels"], f"{key}_levels", arrays)
        categories = pd.Index(levels, dtype=levels.dtype, tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(arrays[key], categories, ordered=record["ordered"]))
    if kind in ("masked", "number"):
        column = pd.Series(arrays[key]).astype(record["dtype"])
        return column.mask(arrays[f"{key}_gaps"] != 0) if kind == "masked" else column
    if kind == "time":
        column = pd.Series(arrays[key].astype(np.int64, casting="safe").astype(record["dtype"]))
        return column.dt.tz_localize("UTC").dt.tz_convert(record["zone"]) if record["zone"] else column
    if kind == "interval":
        left, right = (decode(record[side], f"{key}_{side}", arrays) for side in ("left", "right"))
        return pd.Series(pd.arrays.IntervalArray.from_arrays(left, right, record["closed"]))
    if kind not in ("text", "object") or not isinstance(record["values"], list):
        raise ValueError(f"a column is of the unknown kind {kind!r}")
    column = pd.Series([_from_json(value) for value in record["values"]], dtype=object)
    # Before pandas 3, astype("str") turns a gap into the word None.
    return column.astype(record["dtype"]).mask(column.isna()) if kind == "text" else column


def _portable(values: np.ndarray) -> np.ndarray:
    """netCDF has neither booleans nor half floats."""
    return values.astype({"bool": np.int8, "float16": np.float32}.get(values.dtype.name, values.dtype))


def _to_json(value: object, foreign: set[str]) -> object:
    if isinstance(value, np.generic) and value.dtype.kind in "biufcUS":
        value = value.item()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    for name, gap in _GAPS.items():
        if value is gap:
            return ["gap", name]
    for name, (kind, write, _) in _WRITTEN_AS_TEXT.items():
        if isinstance(value, kind):
            return [name, write(value)]
    for name, kind in _COLLECTIONS.items():
        if isinstance(value, kind):
            items = [_to_json(item, foreign) for item in value]
            return [name, sorted(items, key=repr) if "set" in name else items]
    if isinstance(value, dict):
        return ["dict", [_to_json(pair, foreign) for pair in value.items()]]
    if isinstance(value, np.ndarray):
        return ["array", [_to_json(value.tolist(), foreign)]]
    foreign.add(type(value).__name__)
    return str(value)


def _from_json(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    name, content = value
    if name == "gap":
        return _GAPS[content]
    if name in _WRITTEN_AS_TEXT:
        return _WRITTEN_AS_TEXT[name][2](content)
    items = [_from_json(item) for item in content]
    if name == "array":
        return np.array(items[0])
    return dict(items) if name == "dict" else _COLLECTIONS[name](items)
