"""A dyadic covariate from a file: a matrix, or a list of pairs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing, warn
from bergm_jax.io.formats import naming, open_source
from bergm_jax.io.r.workspace import Workspace
from bergm_jax.io.request import FilePath, Request
from bergm_jax.io.tables.grid import Grid, without_title
from bergm_jax.io.tables.values import as_numbers, frame_of
from bergm_jax.network.cells import Kind, as_ids
from bergm_jax.network.edgelist import looks_like_ties
from bergm_jax.network.ends import named_ends

_WIDEST_PAIR_LIST = 10  # a wider table is a matrix, even if two of its nodes are called i and j


def with_files_read(covariates: Any) -> Any:
    """In a dict of covariates, a path stands for what its file holds."""
    if not isinstance(covariates, Mapping):
        return covariates
    return {
        name: read_covariate(each, name) if isinstance(each, FilePath) else each
        for name, each in covariates.items()
    }


def read_covariate(path: object, name: str = "") -> Any:
    """Bare numbers in node order, node ids around a corner that is no number, or a row for each pair.

    Of an R file it is the object of that `name`, which may be a list of them.
    """
    request = Request()
    source = open_source(path)
    with naming(path):
        found = source.covariate(name) if isinstance(source, Workspace) else source.grid(None, request, False)
        if not isinstance(found, Grid):
            return found
        grid = without_title(found, request)
        grid = grid.with_corner() if grid.has_short_header() else grid
        pairs = _pair_list(grid, request)
        table = _matrix(grid, request) if pairs is None else pairs
    for warning in request.warnings:
        warn(f"{path}: {warning}")
    return table


def _pair_list(grid: Grid, request: Request) -> pd.DataFrame | None:
    if grid.width < 2 or len(grid) < 2 or set(grid.codes[0, 1:]) == set(grid.codes[1:, 0]):
        return None
    top = grid.row(0)
    kinds = grid.kinds[grid.codes]
    has_header = bool(
        (kinds[0, 1:] == Kind.WORD).all() and not np.isin(grid.codes[1:], grid.codes[0, 1]).any()
    )
    body = grid.below(int(has_header))
    ends = (
        named_ends(top)
        if has_header and top[0].lower() not in ("v1", "x1") and grid.width < _WIDEST_PAIR_LIST
        else None
    )
    if ends is None:
        # The rows of a matrix have distinct labels, or none; the first ends of pairs repeat.
        repeats = len(np.unique(body.codes[:, 0])) < len(body)
        is_labelled = has_header or (kinds[:, :2] == Kind.WORD).all()
        if not repeats or not (is_labelled or _starts_with_pairs(grid, request)):
            return None
        ends = (0, 1)
    names = top if has_header else [f"column {place + 1}" for place in range(grid.width)]
    table = frame_of(body, [k for k in range(grid.width) if k not in ends and names[k]], names, request)
    first, second = (as_ids(body.texts[body.codes[:, end]]) for end in ends)
    return pd.concat([pd.DataFrame({"from": first, "to": second}), table], axis=1)


def _starts_with_pairs(grid: Grid, request: Request) -> bool:
    if len(grid) == grid.width or (grid.kinds[grid.codes] == Kind.WORD).any():
        return False
    return looks_like_ties(np.asarray(_matrix(grid, request)))


def _matrix(grid: Grid, request: Request) -> np.ndarray | pd.DataFrame:
    is_labelled = grid.kinds[grid.codes[0, 0]] in (Kind.EMPTY, Kind.WORD)
    body = grid.codes[1:, 1:] if is_labelled else grid.codes
    used, places = np.unique(body, return_inverse=True)
    if words := list(grid.texts[used[grid.kinds[used] == Kind.WORD]]):
        raise BergmError(
            "A covariate must be a matrix of numbers, or a list of pairs under a header like from, to and "
            f"km. This holds {listing(words, 3)}."
        )
    values = as_numbers(grid, used, "The covariate", request)[places].reshape(body.shape)
    if not is_labelled:
        return values
    return pd.DataFrame(values, as_ids(grid.texts[grid.codes[1:, 0]]), as_ids(grid.texts[grid.codes[0, 1:]]))
