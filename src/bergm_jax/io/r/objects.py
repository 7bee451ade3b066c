"""The objects of an R file as Python values.

rdata parses the file. Its own conversion is not used: it fails on a workspace that holds a function, and
loses the classes of lists, the shape of text matrices and the named arguments of formulas.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import rdata
from rdata.parser import RObject, RObjectType

from bergm_jax.errors import BergmError
from bergm_jax.io.r.language import formula_text, pairlist
from bergm_jax.io.unpack import require_size

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
RList = dict[str, Any]  # a named list, which may hold anything


class Array(NamedTuple):
    """A vector with a `dim`."""

    values: np.ndarray
    names: list[np.ndarray | None]  # along each axis


class Factor(np.ndarray):
    """The labels of a factor."""

    levels: tuple[str, ...] = ()


class Instance(NamedTuple):
    """An igraph graph with its list, or an S4 object with its slots."""

    kind: str
    content: Any


@contextlib.contextmanager
def as_bergm_error() -> Iterator[None]:
    try:
        yield
    except BergmError:
        raise
    except Exception as error:  # a damaged stream can run into anything
        raise BergmError(
            f"The R file is damaged, or holds what cannot be read here ({type(error).__name__}: {error}). "
            "In R, save the network alone with saveRDS()."
        ) from error


def r_objects(data: bytes) -> dict[str, object]:
    """By name. Lists are lists or dicts, vectors arrays, and formulas text; what is no data is None."""

    def within_limit(expand: Callable[[RObject], tuple]) -> Callable[[RObject], tuple]:
        def checked(state: RObject) -> tuple:
            require_size(8 * int(state.value[0]))  # R stores 1:n as its length alone
            return expand(state)

        return checked

    expanders = {
        name: within_limit(expand) if name.startswith(b"compact_") else expand
        for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings(action="ignore"):  # of a file name that it was not given
        root = rdata.parser.parse_data(data, altrep_constructor_dict=expanders).object
    return _named(root) if data[:2] == b"RD" else {"x": _value(root)}


def _named(node: RObject | None) -> RList:
    cells = () if node is None else pairlist(node)
    return {str(_string((tag.referenced_object or tag).value)): _value(item) for tag, item in cells if tag}


def _string(node: RObject) -> str | None:
    if node.value is None:
        return None
    is_latin = node.info.gp & rdata.parser.CharFlags.LATIN1
    try:
        return str(node.value.decode("cp1252" if is_latin else "utf-8"))
    except UnicodeError:
        return str(node.value.decode("latin-1"))


def _value(node: RObject) -> object:
    kind = node.info.type
    if kind is RObjectType.LANG:
        return formula_text(node)
    if kind not in (*_VECTORS, RObjectType.VEC, RObjectType.S4):
        return None
    attributes = _named(node.attributes)
    classes = list(attributes.get("class", ()))
    if kind is RObjectType.S4:
        return Instance(classes[0], attributes) if classes else None
    if kind is not RObjectType.VEC:
        return _vector(node, attributes, classes)
    items = [_value(item) for item in node.value]
    if "igraph" in classes:
        return Instance("igraph", items)
    if "data.frame" in classes:
        return _data_frame(items, attributes)
    names = list(attributes.get("names", ()))
    return dict(zip(names, items, strict=True)) if names and len(set(names)) == len(names) else items


def _vector(node: RObject, attributes: RList, classes: list[str]) -> np.ndarray | Array:
    """NA is None among text, and masked or NaN among numbers."""
    is_text = node.info.type is RObjectType.STR
    values = np.array([_string(item) for item in node.value], object) if is_text else node.value
    if "factor" in classes:
        values = np.array([None, *attributes["levels"]], object)[np.ma.filled(values, 0)].view(Factor)
        values.levels = tuple(attributes["levels"])
    if not isinstance(attributes.get("dim"), np.ndarray):
        return values
    values, names = values.reshape(attributes["dim"], order="F"), attributes.get("dimnames")
    return Array(values, list(names.values()) if isinstance(names, dict) else names or [None] * values.ndim)


def as_column(values: np.ndarray) -> pd.Series:
    """R keeps most integers as doubles."""
    if np.ma.is_masked(values):
        return pd.Series(values.tolist(), dtype="boolean" if values.dtype.kind == "b" else float)
    column = pd.Series(np.asarray(values).tolist())
    is_whole = column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 2**53)).all()
    return column.astype(np.int64) if is_whole else column


def _data_frame(items: list[object], attributes: RList) -> pd.DataFrame:
    """Columns that are themselves lists or matrices are left out."""
    pairs = zip(attributes.get("names", ()), items, strict=False)
    columns = [as_column(item).rename(name) for name, item in pairs if isinstance(item, np.ndarray)]
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    rows = attributes.get("row.names")
    return frame.set_axis(rows) if columns and rows is not None and rows.dtype == object else frame
