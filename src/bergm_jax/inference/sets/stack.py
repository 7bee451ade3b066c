"""The likelihoods of all blocks as one program, each evaluated at several deviations of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from bergm_jax.graph.ops import padded_size
from bergm_jax.inference.likelihood.design import Design, merged
from bergm_jax.inference.likelihood.forms import NO_WEIGHT, Learned, Provenance, Reweighted
from bergm_jax.inference.likelihood.space import Table
from bergm_jax.inference.sets.exact import Chunks, chunked, log_sums
from bergm_jax.model.model import Model
from bergm_jax.model.natural import NaturalMap

BlockForm = Learned | Reweighted
_WIDTH = 16
_SIMULATED_BITS = 12  # of a statistic's range; the last few of a 32-bit sum are noise


def of_design(
    natural: NaturalMap, design: Design, offsets: Float[np.ndarray, " stat"], is_exact: bool
) -> Learned:
    """The pseudo-likelihood, with `offsets` added to the coefficients."""
    rows = design.rows
    counts = design.ones + design.zeros
    centre = np.zeros(rows.shape[1])
    provenance = Provenance(is_exact=is_exact)
    return Learned(natural, provenance, centre, rows, rows @ offsets, counts, design.ones @ rows)


def of_tables(block: Model, tables: Sequence[Table]) -> Reweighted:
    """Reweighting all networks is exact."""
    spare = [(0, len(tables[0].stats) - len(each.stats)) for each in tables]
    stats = [np.pad(each.stats - block.observed, (n, (0, 0))) for each, n in zip(tables, spare, strict=True)]
    logs = [
        np.pad(each.log_counts, n, constant_values=NO_WEIGHT) for each, n in zip(tables, spare, strict=True)
    ]
    centre = np.zeros(len(block.barrier))
    return Reweighted(block.natural, Provenance("exact", True), centre, np.array(stats), np.array(logs))


class _Regressions(NamedTuple):
    rows: Float[np.ndarray, "chunk width stat"]
    intercepts: Float[np.ndarray, "chunk width"]
    counts: Float[np.ndarray, "chunk width"]
    blocks: Int[np.ndarray, " chunk"]


class _Tables(NamedTuple):
    chunks: Chunks  # the rows of a group have the same statistics for the coefficients that vary
    powers: Float[np.ndarray, " table"]
    blocks: Int[np.ndarray, " table"]


class Stack(NamedTuple):
    slopes: Float[np.ndarray, "block stat"]
    constants: Float[np.ndarray, " block"]
    regressions: _Regressions | None
    tables: _Tables | None

    def values(
        self,
        eta: Float[Array, " stat"],
        directions: Float[Array, "v stat"],
        deviations: Float[Array, "block node v"],
    ) -> Float[Array, "block node"]:
        """At `eta + deviations @ directions`."""

        def shifts(
            rows: Float[np.ndarray, "chunk row stat"], own: Float[Array, "chunk node v"]
        ) -> Float[Array, "chunk node row"]:
            # One term for each coefficient fuses into the loop that follows, as a matrix product would not.
            return sum(own[..., k, None] * (rows @ each)[:, None] for k, each in enumerate(directions))  # type: ignore[return-value]

        total = (self.slopes @ eta + self.constants)[:, None] + shifts(self.slopes[:, None], deviations)[
            ..., 0
        ]
        if self.regressions is not None:
            rows, intercepts, counts, blocks = self.regressions
            odds = (rows @ eta + intercepts)[:, None] + shifts(rows, deviations[blocks.astype(int)])
            total = total.at[blocks.astype(int)].add(-(jax.nn.softplus(odds) * counts[:, None]).sum(axis=2))
        if self.tables is not None:
            chunks, powers, blocks = self.tables
            own = deviations[blocks.astype(int)[chunks.owners.astype(int)]]
            constants = log_sums(chunks, len(powers), eta, shifts(chunks.stats[:, :, 0], own))
            total = total.at[blocks.astype(int)].add(powers[:, None] * constants)
        return total


def _regressions(forms: dict[int, Learned], rooms: Sequence[int]) -> _Regressions:
    parts, blocks = [], []
    for number, form in forms.items():
        part = np.column_stack([form.rows, form.intercepts - form.rows @ form.centre, form.counts])
        part = part[form.counts > 0]
        length = -(-max(len(part), rooms[number]) // _WIDTH)
        parts.append(np.pad(part, ((0, length * _WIDTH - len(part)), (0, 0))))
        blocks += [number] * length
    spare = padded_size(len(blocks), 8) - len(blocks)
    table = np.concatenate(parts)
    table = np.pad(table.reshape(len(blocks), _WIDTH, table.shape[1]), ((0, spare), (0, 0), (0, 0)))
    return _Regressions(table[..., :-2], table[..., -2], table[..., -1], np.array(blocks + [0] * spare))


def _tables(forms: dict[int, Reweighted], columns: Sequence[int]) -> _Tables:
    tables, powers, blocks = [], [], []
    for number, form in forms.items():
        for stats, logs, power in zip(form.stats, form.log_weights, (-1.0, 1.0), strict=False):
            stats = stats[logs > NO_WEIGHT / 2]
            logs = logs[logs > NO_WEIGHT / 2]
            if not form.provenance.is_exact:  # a small block is often simulated in the same state
                steps = 2.0 ** (np.frexp(np.abs(stats).max(axis=0))[1] - _SIMULATED_BITS)
                stats, weights, *_ = merged([Design(np.rint(stats / steps) * steps, np.exp(logs), 0 * logs)])
                logs = np.log(weights + 1e-300)
            tables.append(Table(stats, logs - stats @ form.centre))
            powers.append(power)
            blocks.append(number)
    return _Tables(chunked(tables, columns), np.array(powers), np.array(blocks))


def stacked(forms: Sequence[BlockForm], rooms: Sequence[int], columns: Sequence[int]) -> Stack:
    """A regression gets `rooms` rows or more, so that the next fits the same program. `columns` vary."""
    learned = {number: form for number, form in enumerate(forms) if isinstance(form, Learned)}
    reweighted = {number: form for number, form in enumerate(forms) if isinstance(form, Reweighted)}
    slopes, constants = np.zeros((len(forms), len(forms[0].centre))), np.zeros(len(forms))
    for number, form in learned.items():
        slopes[number], constants[number] = form.slope, -form.slope @ form.centre
    return Stack(
        slopes,
        constants,
        _regressions(learned, rooms) if learned else None,
        _tables(reweighted, columns) if reweighted else None,
    )
