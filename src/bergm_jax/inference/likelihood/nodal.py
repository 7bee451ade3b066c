"""A likelihood over hundreds of nodes' effects, whose design holds two of them in a dyad's row.

loglik(shift) = slope . shift - sum_ij counts_ij log(1 + exp(odds_ij + (rows_ij . x + x_i + x_j))),
x = mapping @ shift

A learnt slope may be one that no dyads can balance, and the SD of the effects would follow it without end.
So beyond `reach`, where no run has been, half the square of each coefficient's excess is subtracted.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import sparse
from scipy.special import expit

from bergm_jax.inference.likelihood.design import Design
from bergm_jax.inference.likelihood.forms import Form, Thetas
from bergm_jax.inference.numerics.coordinates import by_parameters

Square = Float[np.ndarray, "stat stat"]
_CERTAIN = 30.0  # log odds


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Nodal(Form):
    """With no shift and no mapping, it is the pseudo-likelihood. Undirected dyads fill the upper triangle."""

    rows: Float[np.ndarray, "q n n"]
    ones: Float[np.ndarray, "n n"]
    zeros: Float[np.ndarray, "n n"]
    odds: Float[np.ndarray, "n n"]
    centre: Float[np.ndarray, " stat"]
    mapping: Square
    slope: Float[np.ndarray, " stat"]
    units: Float[np.ndarray, " stat"] | float = 0.0  # log odds for 1 of a coefficient
    reach: Float[np.ndarray, " stat"] | float = 0.0  # in log odds

    @property
    def design(self) -> Design:
        """Of the dyads that were observed, with sparse rows."""
        q, n, _ = self.rows.shape
        tails, heads = np.nonzero(self.ones + self.zeros)
        values = np.column_stack([self.rows[:, tails, heads].T, np.ones((len(tails), 2))])
        columns = np.column_stack(
            [np.tile(np.arange(q), (len(tails), 1)), q + tails, len(self.centre) - n + heads]
        )
        starts = np.arange(0, values.size + 1, q + 2)
        rows = sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(tails), len(self.centre)))
        return Design(rows, self.ones[tails, heads], self.zeros[tails, heads])

    def __call__(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        # The dyads take most of the time, and are several times as fast in 32 bits.
        rows, odds, counts, mapping = (
            jnp.asarray(each, jnp.float32)
            for each in (self.rows, self.odds, self.ones + self.zeros, self.mapping)
        )
        q, n, _ = rows.shape
        shift = self.natural.of_many(theta) - self.centre
        x = jnp.matmul(mapping, shift.astype(jnp.float32), precision="highest")
        odds = odds + sum(x[k] * rows[k] for k in range(q)) + x[q : q + n, None] + x[-n:]
        # `softplus` takes three times as long, for digits that the sum would lose.
        constants = jnp.log(1 + jnp.exp(jnp.minimum(odds, _CERTAIN))) + jnp.maximum(odds - _CERTAIN, 0)
        excess = jnp.maximum(jnp.abs(shift) * self.units - self.reach, 0)
        total = (counts * constants).sum(axis=1).astype(theta.dtype).sum()
        return shift @ self.slope - total - excess @ excess / 2

    def expected(self, etas: Float[np.ndarray, "run stat"]) -> Float[np.ndarray, "run stat"]:
        """The slope of the sum over the dyads."""
        rows, ones, zeros, _ = self.design
        odds = self.odds[self.ones + self.zeros > 0]
        shifts = (etas - self.centre) @ self.mapping.T
        return np.array([(expit(odds + rows @ x) * (ones + zeros)) @ rows for x in shifts]) @ self.mapping

    def information(self, theta: Float[np.ndarray, " p"]) -> Float[np.ndarray, "p p"]:
        """By the parameters as they are, with no decay on the log scale."""
        rows, ones, zeros, _ = self.design
        odds = self.odds[self.ones + self.zeros > 0] + rows @ (
            self.mapping @ (self.natural.on_host(theta) - self.centre)
        )
        slopes = self.mapping @ self.natural.jacobian(theta)
        return slopes.T @ ((rows.T * (expit(odds) * expit(-odds) * (ones + zeros))) @ rows).toarray() @ slopes

    def slopes(self, thetas: Thetas) -> Thetas:
        etas = self.natural.on_host(thetas)
        shifts = (etas - self.centre) * self.units
        pull = (shifts - np.clip(shifts, -self.reach, self.reach)) * self.units
        return by_parameters(self.natural, thetas, self.slope - self.expected(etas) - pull)

    def influence(self, thetas: Thetas) -> Float[np.ndarray, "draw run"]:
        """Through each run's share in the mean slope, and in the variance of each degree."""
        arrays = self.provenance.arrays
        shifts = self.natural.on_host(thetas) - self.centre
        return shifts @ arrays["on_slope"].T - shifts**2 @ arrays["on_variances"].T / 2
