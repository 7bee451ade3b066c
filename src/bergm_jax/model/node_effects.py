"""Random effects of nodes. Each multiplies its node's degree, so a dyad's log odds gain two of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import block_diag

from bergm_jax.errors import BergmError, listing
from bergm_jax.model.natural import NaturalMap
from bergm_jax.model.population import Varying
from bergm_jax.network.network import Network
from bergm_jax.runtime.limits import require_memory
from bergm_jax.terms.registry import TermContext

_BYTES_PER_PAIR, _BYTES_PER_COLUMN = 900, 80  # of ordered pairs of nodes, in a whole fit


class NodeEffects(NamedTuple):
    """A model with these has more parameters and more columns than it has names.

    A row of parameters has the formula's, then the SDs and any correlation, then each node's effects.
    The columns end with each node's degree, or with all out-degrees and then all in-degrees.
    """

    kinds: tuple[str, ...]
    is_correlated: bool

    @property
    def population(self) -> Varying:
        return Varying(tuple(range(len(self.kinds))), self.is_correlated)

    @property
    def names(self) -> list[str]:
        """Of the SDs and the correlation."""
        return self.population.names(self.kinds)

    def members(self, network: Network) -> Bool[np.ndarray, "n kind"]:
        """Which nodes have which effect."""
        modes = np.zeros(network.n_nodes) if network.modes is None else network.modes
        return np.column_stack(
            [modes == int(kind[1]) if kind[0] == "b" else modes >= 0 for kind in self.kinds]
        )

    def extended(self, natural: NaturalMap, network: Network) -> NaturalMap:
        n = network.n_nodes
        require_memory(
            float(n) ** 2 * (_BYTES_PER_PAIR + _BYTES_PER_COLUMN * len(natural.fixed)),
            f"Random effects for {n:,} nodes",
            "Use a smaller network, or gwdegree in their place.",
        )
        on_side = np.eye(1 + network.directed)[[int(kind == "receiver") for kind in self.kinds]]
        linear = np.einsum("ks,ik,ij->sijk", on_side, self.members(network), np.eye(n)).reshape(
            -1, n * len(self.kinds)
        )
        linear = block_diag(np.pad(natural.linear, ((0, 0), (0, len(self.names)))), linear)
        fixed: Float[np.ndarray, " stat"] = np.pad(natural.fixed, (0, len(linear) - len(natural.fixed)))
        return NaturalMap(fixed, linear, natural.basis, natural.curves)  # type: ignore[arg-type]


def node_effects_of(network: Network, given: object, correlated: bool) -> NodeEffects:
    offered = ["sender", "receiver"] if network.directed else ["sociality"]
    offered += ["b1sociality", "b2sociality"] * (network.modes is not None)
    names = given if isinstance(given, Sequence | set) and not isinstance(given, str) else [given]
    if unknown := [name for name in names if not isinstance(name, str) or name not in offered]:
        kind = TermContext.of(network).kind
        raise BergmError(
            f"random= names {listing(unknown)}. For this {kind} network, choose from {listing(offered)}."
        )
    kinds = tuple(name for name in offered if name in names)
    if "sociality" in kinds and len(kinds) > 1:
        raise BergmError(
            "sociality covers both modes. Give it alone, or b1sociality and b2sociality for two SDs."
        )
    if correlated and kinds != ("sender", "receiver"):
        raise BergmError(
            "correlated=True relates two effects of one node. It needs random=['sender', 'receiver']."
        )
    return NodeEffects(kinds, correlated)
