"""The one shared-partner term, behind esp, dsp, nsp and their geometrically weighted forms."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bergm_jax.graph.base import Graph, Side, Sides, StoredGraph
from bergm_jax.graph.ops import Index, as_int, at
from bergm_jax.terms.base import BuiltInTerm, Term
from bergm_jax.terms.weights import gains

# The sides of a and of b on which a partner of the pair (a, b) lies.
PARTNER_SIDES: dict[str, Sides] = {
    "OTP": ("out", "in"),
    "ITP": ("in", "out"),
    "RTP": ("both", "both"),
    "OSP": ("out", "out"),
    "ISP": ("in", "in"),
}
_OPPOSITE: dict[Side, Side] = {"out": "in", "in": "out", "both": "both"}
Table = Float[Array, "count p"]


class SharedPartners(BuiltInTerm):
    """The sum of `tie_weights[k]` over ties and of `dyad_weights[k]` over dyads, where k counts partners.

    In a directed network both sums run over ordered pairs.
    """

    tie_weights: Table
    tie_gains: Table
    dyad_gains: Table | None
    kind: str
    local: ClassVar[bool] = True

    @classmethod
    def of(
        cls, kind: str, ties: np.ndarray | None = None, dyads: np.ndarray | None = None
    ) -> "SharedPartners":
        """From tables of weights, with a row for each count and a column for each statistic."""
        weights: Any = np.zeros_like(dyads, float) if ties is None else np.asarray(ties, float)
        return cls(weights, gains(weights), None if dyads is None else gains(dyads), kind)  # type: ignore[arg-type]

    def change(self, graph: Graph, i: Index, j: Index) -> Float[Array, " p"]:
        sides = PARTNER_SIDES[self.kind]
        if not graph.directed and self.dyad_gains is None:
            # A tie between i and j adds exactly one partner to each leg, so it need not be masked.
            stored, tie = graph.unhidden() if isinstance(graph, StoredGraph) else (graph, 0)

            def both_legs(k: Index) -> Array:
                legs = at(self.tie_gains, stored.count_common(i, k) - tie)
                legs += at(self.tie_gains, stored.count_common(j, k) - tie)
                return jnp.append(legs, jnp.ones(1, legs.dtype))  # the partners are counted in the same pass

            sums = stored.sum_common(i, j, both_legs)
            return at(self.tie_weights, as_int(sums[-1])) + sums[:-1]
        own = at(self.tie_weights, graph.count_common(i, j, sides))
        if not graph.directed:
            return own + self._as_leg(graph, i, j, 0) + self._as_leg(graph, j, i, 0)
        if self.kind == "RTP":
            legs = sum(self._as_leg(graph, a, b, end) for a, b in ((i, j), (j, i)) for end in (0, 1))
            return own + jnp.where(graph.has(j, i), legs, 0)
        for end, side in enumerate(sides):
            own += self._as_leg(graph, i, j, end) if side == "out" else self._as_leg(graph, j, i, end)
        return own

    def _as_leg(self, graph: Graph, node: Index, partner: Index, end: int) -> Float[Array, " p"]:
        """The gain of the pairs with `node` at that end, to which the new tie gives `partner`."""
        sides = PARTNER_SIDES[self.kind]
        far_side = _OPPOSITE[sides[1 - end]]

        def pair(k: Index) -> tuple[Index, Index]:
            return (k, node) if end else (node, k)

        def of_tie(k: Index) -> Array:
            return at(self.tie_gains, graph.count_common(*pair(k), sides))

        def of_dyad(k: Index) -> Array:
            assert self.dyad_gains is not None
            count = graph.count_common(*pair(k), sides)
            gain = at(self.dyad_gains, count) + jnp.where(graph.has(*pair(k)), at(self.tie_gains, count), 0)
            return jnp.where(k == node, 0, gain)

        if self.dyad_gains is None:
            return graph.sum_common(node, partner, of_tie, ("in" if end else "out", far_side))
        return graph.sum_neighbours(partner, of_dyad, far_side)

    def merged(self, other: Term) -> Term | None:
        if not isinstance(other, SharedPartners) or other.kind != self.kind:
            return None
        both = (self, other)
        dyads = [np.zeros_like(t.tie_gains) if t.dyad_gains is None else t.dyad_gains for t in both]
        tables: Any = (
            np.hstack([t.tie_weights for t in both]),
            np.hstack([t.tie_gains for t in both]),
            None if all(t.dyad_gains is None for t in both) else np.hstack(dyads),
        )
        return SharedPartners(tables[0], tables[1], tables[2], self.kind)
