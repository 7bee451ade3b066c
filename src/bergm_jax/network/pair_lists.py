"""A dyadic covariate given with a row for each pair."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from bergm_jax.errors import BergmError, counted, listing, suggestion, warn
from bergm_jax.network import ids
from bergm_jax.network.draft import among, distinct, values_at
from bergm_jax.network.ends import named_ends
from bergm_jax.network.parts import Parts, count_dyads
from bergm_jax.runtime.limits import require_memory


def as_pair_list(network: Parts, name: str, value: object) -> pd.DataFrame | None:
    """A table with the two ends first, or None for what is no list of pairs."""
    if isinstance(value, Mapping) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in value):
        return pd.DataFrame([(*pair, worth) for pair, worth in value.items()], columns=[0, 1, name])
    if isinstance(value, pd.Series | pd.DataFrame) and value.index.nlevels == 2:
        table = value.to_frame(value.name or name) if isinstance(value, pd.Series) else value
        return table.rename_axis([0, 1]).reset_index(allow_duplicates=True)
    if not isinstance(value, pd.DataFrame) or value.shape[1] < 2:
        return None
    labels = network.table.index
    headings = ids.as_index(value.columns)
    across = labels if network.modes is None else labels[network.modes == 2]
    if headings.is_unique and (ids.locate(across, headings) >= 0).all():
        return None
    ends = named_ends(list(value.columns))
    if ends is None:
        known = [ids.locate(ids.as_index(value.iloc[:, end].unique()), labels) >= 0 for end in (0, 1)]
        is_square = value.shape == (len(labels),) * 2 and len(labels) > 3
        if is_square or not all(2 * found.sum() > len(found) for found in known):
            return None
        ends = (0, 1)
    return value.iloc[:, [*ends, *(place for place in range(value.shape[1]) if place not in ends)]]


def pair_matrix(
    network: Parts, name: str, table: pd.DataFrame, attribute: str | None
) -> Float[np.ndarray, "n n"]:
    """Pairs that the list leaves out get 0. A list without values gives 1 to those that it has."""
    labels = network.table.index
    directed = network.directed
    n_nodes = len(labels)
    n_dyads = count_dyads(network)
    require_memory(8.0 * n_nodes**2, f"The covariate {name!r}", "Use node attributes.")
    ends = np.stack([_positions(table.iloc[:, end], labels) for end in (0, 1)], axis=1)
    values = _values(name, table.iloc[:, 2:], attribute)
    kinds = ends if network.modes is None else network.modes[ends]
    is_dyad = (ends >= 0).all(axis=1) & (kinds[:, 0] != kinds[:, 1])
    pairs = distinct(ends[is_dyad], n_nodes, directed)
    once_each = directed and 2 * len(pairs) == n_dyads and not among(pairs[:, ::-1], pairs, n_nodes).any()
    if len(pairs) < n_dyads and not once_each and (ends < 0).any():
        strangers = pd.unique(table.iloc[:, :2].to_numpy()[ends < 0])
        raise BergmError(
            f"The covariate {name!r} lists pairs with {listing(strangers, most=3)}, which are no nodes; the "
            f"ids are {listing(labels, most=3)}. Mend the spelling, or remove those rows."
        )
    matrix = np.zeros((n_nodes, n_nodes))
    listed = (
        np.ones(len(pairs))
        if values is None
        else values_at(pairs, ends[is_dyad], values[is_dyad], n_nodes, directed)
    )
    if np.isnan(listed).any():
        raise BergmError(
            f"The covariate {name!r} gives the pair {listing(labels[pairs[np.isnan(listed)][0]])} no value, "
            f"or several{'' if directed else ', in one order or the other'}. Give every pair one."
        )
    matrix[pairs[:, 0], pairs[:, 1]] = listed
    if values is not None and once_each:
        warn(
            f"The covariate {name!r} lists each pair one way only, so its value was used both ways. "
            "List both ways to say otherwise."
        )
    elif values is not None and len(pairs) < n_dyads:
        warn(
            f"The covariate {name!r} lists {len(pairs):,} of the {counted(n_dyads, 'pair')}, and the others "
            "were given 0. If that is meant, list them with a 0, or give a matrix."
        )
    return matrix if directed and not (once_each and values is not None) else matrix + matrix.T


def _positions(column: pd.Series, labels: pd.Index) -> np.ndarray:
    codes, found = pd.factorize(column)
    return np.append(ids.locate(ids.as_index(found), labels), -1)[codes]


def _values(name: str, columns: pd.DataFrame, attribute: str | None) -> Float[np.ndarray, " m"] | None:
    names = [str(column) for column in columns]
    if attribute is not None and attribute not in names:
        raise BergmError(
            f"The covariate {name!r} has no column {attribute!r}. {suggestion(attribute, names)}"
        )
    if not names:
        return None
    numeric = [each for each, kind in zip(names, columns.dtypes, strict=True) if kind.kind in "biuf"] or names
    if attribute is None and name not in names and len(numeric) > 1:
        raise BergmError(
            f"The covariate {name!r} is a list of pairs with the columns {listing(numeric)}. "
            f'Say which, as in edgecov({name}, "{numeric[0]}").'
        )
    chosen = attribute or (name if name in names else numeric[0])
    try:
        return np.asarray(columns.iloc[:, names.index(chosen)].astype(float))
    except (TypeError, ValueError) as error:
        raise BergmError(
            f"The column {chosen!r} of the covariate {name!r} must hold numbers: {error}."
        ) from None
