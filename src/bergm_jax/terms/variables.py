"""What a formula's bare names stand for: the entries of `covariates=`, as R's vectors and matrices."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy.sparse
from jaxtyping import Int

from bergm_jax.errors import BergmError, listing, suggestion, warn
from bergm_jax.network import ids
from bergm_jax.network.graphs import library_of
from bergm_jax.network.network import Network
from bergm_jax.runtime.numbers import REMEDY_FOR_TIMES, as_numbers, as_pandas, holds_times
from bergm_jax.terms.arguments import Promise, described
from bergm_jax.terms.covariates import CovariateError, about_covariate, given_matrix
from bergm_jax.terms.registry import TermContext


def has_variable(context: TermContext, name: str) -> bool:
    return name in context.covariates or name in context.network.covariates


def _is_dyadic(value: object) -> bool:
    is_labelled = isinstance(value, pd.Series) and value.index.nlevels == 2
    is_graph = isinstance(value, Network) or bool(library_of(value)) or scipy.sparse.issparse(value)
    return is_labelled or is_graph or isinstance(as_pandas(value), pd.DataFrame | Mapping)


def in_node_order(network: Network, what: str, labels: pd.Index) -> Int[np.ndarray, " k"] | slice:
    """The entries in node order, if their labels are the ids of all nodes or of one mode. Else all as is."""
    is_numbered = labels.equals(pd.RangeIndex(len(labels)))
    if labels.nlevels > 1 or (is_numbered and isinstance(labels, pd.RangeIndex) and labels.name is None):
        return slice(None)
    given = ids.as_index(labels)
    modes = () if network.modes is None else (1, 2)
    groups = [network.ids, *(network.ids[network.modes == mode] for mode in modes)]
    for group in groups if given.is_unique else ():
        places = ids.locate(group, given)
        if (places >= 0).all() and (group is groups[0] or len(group) == len(given)):
            return places
    if len(given) == network.n_nodes and not is_numbered:
        lacking = network.ids[ids.locate(network.ids, given.unique()) < 0]
        said = f"{what} has labels, but none for the nodes {listing(lacking, most=3)}."
        remedy = "Label it with the node ids, or pass .to_numpy() if it is in node order."
        if len(lacking) < len(given) and not pd.api.types.is_numeric_dtype(given):
            raise BergmError(f"{said} {remedy}")
        warn(f"{said} So it is read by position. {remedy}")  # they may be the row numbers of a table
    return slice(None)


def _as_vector(context: TermContext, name: str, value: object) -> np.ndarray:
    what = f"The variable {name!r}"
    if isinstance(value, pd.Series):
        value = value.iloc[in_node_order(context.network, what, value.index)]
    if np.ma.is_masked(value):
        value = as_numbers(what, value)
    try:
        array = np.atleast_1d(np.asarray(value))
        array = np.array(array.tolist()) if array.dtype == object else array
    except ValueError:
        array = np.array([None])
    if holds_times(array):
        raise BergmError(f"{what} holds dates or durations. {REMEDY_FOR_TIMES}")
    if array.dtype.kind not in "biufU" or array.ndim > 2 or not array.size:
        raise BergmError(
            f"{what} must hold numbers, truth values or text: one, a list or a matrix. It is {value!r:.80}."
        )
    return array.astype(float) if array.dtype.kind in "iuf" else array.copy()


def variable(context: TermContext, name: str) -> np.ndarray:
    """The value is kept in `site.used`, in a form that a file can hold and that reads the same again."""
    if not has_variable(context, name):
        near = suggestion(name, context.covariates) if context.covariates else ""
        raise CovariateError.of(
            name,
            f"{name} is a variable, and a formula cannot see yours. Pass it as "
            f"covariates={{{name!r}: value}}, "
            f'or write "{name}" in quotes if it is a name. {near}'.strip(),
        )
    if name not in context.covariates or _is_dyadic(context.covariates[name]):
        return given_matrix(context, name)
    with about_covariate(name):
        array = context.used[name] = _as_vector(context, name, as_pandas(context.covariates[name]))
    return array.astype(object) if array.dtype.kind == "U" else array


def _positions(
    context: TermContext, name: str, pairs: np.ndarray, are_ids: bool
) -> Int[np.ndarray, "dyad 2"]:
    """A list of pairs from Python holds ids, and one that is written in the formula holds R's positions."""
    labels = context.network.ids
    ends = pd.Series(pairs.ravel().tolist())
    places = np.full(len(ends), -1)
    if are_ids or not pd.api.types.is_numeric_dtype(ends):
        places = ids.locate(ids.as_index(ends), labels)
    can_be_positions = not (are_ids and pd.api.types.is_numeric_dtype(labels))
    if (places < 0).all() and can_be_positions and pd.api.types.is_numeric_dtype(ends):
        places = np.where(
            ends.isin(range(1, context.n + 1)), ends.fillna(0).clip(0, context.n) - 1, -1
        ).astype(int)
    if (places < 0).any():
        raise BergmError(
            f"{name} lists pairs with {listing(ends[places < 0].unique(), most=3)}, which are no nodes; "
            + (
                f"the ids are {listing(labels, most=3)}."
                if are_ids
                else f"positions run from 1 to {context.n}."
            )
        )
    return places.reshape(-1, 2)


def listed_dyads(context: TermContext, given: Promise) -> Int[np.ndarray, "dyad 2"]:
    """The dyads of a two-column list of pairs, or the ties of a network or a matrix."""
    name = given.text
    key = f"{given.text}$positions"
    if name not in context.covariates and key in context.covariates:  # as a saved model gives it back
        context.used[key] = np.asarray(context.covariates[key])
        return context.used[key]
    rows, columns = (np.flatnonzero(context.nodes_at(end)) for end in context.ends)
    value = context.covariates.get(name)
    if isinstance(value, set | list | tuple):
        is_pairs = all(isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2 for pair in value)
        value = np.array(list(value), object).reshape(-1, 2) if is_pairs else value
    if isinstance(value, np.ndarray | pd.DataFrame) and value.shape[1:] == (2,):
        table = np.asarray(value, object)
        are_ids = True
    elif isinstance(found := given.evaluate(), np.ndarray) and found.ndim == 2:
        table = found
        are_ids = False
    else:
        raise BergmError(
            f"{name} must be pairs in two columns, a network or a matrix, not {described(found)}."
        )
    is_matrix = table.shape in ((len(rows), len(columns)), (context.n, context.n))
    if is_matrix and all(cell in (0, 1) for cell in set(table.ravel().tolist())):
        dyads = np.argwhere(table == 1)
        is_square = table.shape == (context.n, context.n)
        dyads = dyads if is_square else np.column_stack([rows[dyads[:, 0]], columns[dyads[:, 1]]])
        return dyads[dyads[:, 0] != dyads[:, 1]]
    if table.shape[1] != 2:
        raise BergmError(
            f"{name} has shape {table.shape}. It must be pairs in two columns, or a matrix of 0 and 1 with "
            f"shape {(len(rows), len(columns))}."
        )
    dyads = _positions(context, name, table, are_ids)
    if are_ids:
        context.used[key] = dyads
    return dyads
