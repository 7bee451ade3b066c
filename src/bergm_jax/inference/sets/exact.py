"""The exact likelihood of a set whose blocks are all small, under coefficients that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bergm_jax.graph.ops import padded_size
from bergm_jax.inference.likelihood.forms import NO_WEIGHT, Form, Provenance
from bergm_jax.inference.likelihood.space import Space, Table
from bergm_jax.model.model import digest

# Past either of these, simulating is the faster.
_MOST_ROWS, _MOST_STATES = 1 << 17, 1 << 26
_WIDTHS = (32, 16, 8, 4, 2, 1)
_MOST_PADDING = 1.3


class Chunks(NamedTuple):
    """Tables of unequal lengths, cut into chunks of one shape so that a program needs no loop over them."""

    stats: Float[np.ndarray, "chunk group row stat"]
    log_counts: Float[np.ndarray, "chunk group row"]
    owners: Int[np.ndarray, " chunk"]


def _packed(keys: Float[np.ndarray, "item key"]) -> tuple[Int[np.ndarray, " item"], int]:
    """A place for each sorted item, and a width such that each run of so many places has one key."""
    firsts = np.flatnonzero(np.append(True, np.diff(keys, axis=0).any(axis=1)))
    sizes = np.diff(firsts, append=len(keys))
    width = next(each for each in _WIDTHS if (-(-sizes // each) * each).sum() <= _MOST_PADDING * len(keys))
    lengths = -(-sizes // width) * width
    return np.arange(len(keys)) + np.repeat(np.cumsum(lengths) - lengths - firsts, sizes), width


def chunked(tables: Sequence[Table], alike: Sequence[int] = ()) -> Chunks:
    """The rows of a group have the same values in the columns `alike`."""
    stats, log_counts = (np.concatenate(part) for part in zip(*tables, strict=True))
    owners = np.repeat(np.arange(len(tables)), [len(each.stats) for each in tables])
    scales = np.abs(stats[:, alike]).max(axis=0) + 1e-300
    keys = np.column_stack([owners, np.rint(stats[:, alike] / scales * 2**22)])
    order = np.lexsort(keys.T[::-1])
    places, n_rows = _packed(keys[order])
    groups, n_groups = _packed(owners[order][places % n_rows == 0, None])
    places = groups[places // n_rows] * n_rows + places % n_rows
    shape = (padded_size(groups[-1] // n_groups + 1, 4), n_groups, n_rows)
    laid = np.zeros((np.prod(shape), stats.shape[1]))
    logs = np.full(np.prod(shape), NO_WEIGHT)
    laid[places], logs[places] = stats[order], log_counts[order]
    of_chunk = np.full(shape[0], len(tables) - 1)
    of_chunk[places // (n_groups * n_rows)] = owners[order]
    return Chunks(laid.reshape(*shape, -1), logs.reshape(shape), of_chunk)


def log_sums(
    chunks: Chunks, count: int, eta: Float[Array, " stat"], shifts: Float[Array, "chunk node group"]
) -> Float[Array, "table node"]:
    """Each table's log normalising constant, with `shifts` added to the energies of its groups."""
    energies = jnp.matmul(chunks.stats, eta, precision="highest") + chunks.log_counts
    values = jax.nn.logsumexp(jax.nn.logsumexp(energies, axis=2)[:, None] + shifts, axis=2)
    owners = chunks.owners.astype(int)
    top = jax.ops.segment_max(jax.lax.stop_gradient(values), owners, count, indices_are_sorted=True)
    return top + jnp.log(jax.ops.segment_sum(jnp.exp(values - top[owners]), owners, count, True))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Enumerated(Form):
    """`observed @ eta`, and each distinct table's log normalising constant times its power."""

    observed: Float[np.ndarray, " stat"]  # of the blocks that have no missing ties
    stats: Float[np.ndarray, "chunk group row stat"]
    log_counts: Float[np.ndarray, "chunk group row"]
    owners: Int[np.ndarray, " chunk"]
    powers: Float[np.ndarray, " table"]

    def value(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        eta = self.natural(theta)
        chunks = Chunks(self.stats, self.log_counts, self.owners)
        constants = log_sums(chunks, len(self.powers), eta, jnp.zeros((1, 1, 1), theta.dtype))[:, 0]
        return (self.observed * eta).sum() + (self.powers * constants).sum()


def exact_likelihood(space: Space) -> Enumerated | None:
    """None unless enumerating the blocks takes less time than simulating them."""
    if space.n_states > _MOST_STATES:
        return None
    model = space.model
    observed = np.zeros(len(model.barrier))
    n_rows = 0
    tables, powers = dict[str, Table](), dict[str, float]()
    for number, own in space.tables(_MOST_ROWS):
        if n_rows > _MOST_ROWS or own is None:
            return None
        observed += model.blocks[number].observed * (len(own) == 1)
        for table, power in zip(own, (-1.0, 1.0), strict=False):
            key = digest([np.round(table.stats / model.units, 8) + 0.0, table.log_counts])
            n_rows += len(table.stats) * (key not in tables)
            tables[key], powers[key] = table, powers.get(key, 0) + power
    chunks = chunked(list(tables.values()))
    return Enumerated(
        model.natural, Provenance("exact", True), observed, *chunks, np.array([*powers.values()])
    )
