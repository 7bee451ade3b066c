"""ergm's constraint formula, bound to a network and checked against it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.formula.syntax import Call, Name, parse, summands
from bergm_jax.formula.values import Budget, arguments_of
from bergm_jax.model.binding import blaming
from bergm_jax.network.network import Network
from bergm_jax.runtime.limits import require_memory
from bergm_jax.terms.arguments import UNSUPPORTED, described, matched
from bergm_jax.terms.attributes import factor, numeric
from bergm_jax.terms.base import End
from bergm_jax.terms.mixing import mixing_cells
from bergm_jax.terms.registry import NETWORKS_OF, Site

PerNode = Int[np.ndarray, " n"] | None
_ONLY_IN_ERGM = """
    degreedist dyadnoise Dyads egocentric fixallbut fixedas hamming idegreedist observed odegreedist sparse
    strat triadic
"""


@dataclass(frozen=True)
class Constraints:
    """Which networks are allowed. An undirected network has `out` bounds only."""

    fixed_edges: bool = False  # which any fixed degrees imply
    fixed_degrees: frozenset[End] = frozenset()  # of "o", "i", "b1" and "b2"; undirected ones are "o" and "i"
    max_out: PerNode = None
    max_in: PerNode = None
    min_out: PerNode = None
    min_in: PerNode = None
    same_group: PerNode = None  # blockdiag: only dyads within a group may have a tie
    groups: PerNode = None  # blocks: only dyads whose groups are `free` may differ from the observed
    free: Bool[np.ndarray, "group group"] | None = None
    text: str | None = None

    @property
    def fixes_all_degrees(self) -> bool:
        return len(self.fixed_degrees) == 2

    def fixes(self, end: End) -> bool:
        """Whether the degrees at that end of the ties are fixed; "" is both ends."""
        return self.fixes_all_degrees or end in self.fixed_degrees


def _ids(network: Network, positions: Any) -> str:
    return listing([network.ids[position] for position in positions])


def _crossed(first: PerNode, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of groups that occur, and each node's place among them."""
    both = np.column_stack([np.zeros_like(second) if first is None else first, second])
    pairs, codes = np.unique(both, axis=0, return_inverse=True)
    return pairs, codes.ravel().astype(np.int32)


def _edges(state: tuple[Site, Constraints]) -> Constraints:
    site, so_far = state
    if len(site.network.missing):
        raise BergmError(
            "The number of ties cannot be fixed, as it is unknown while ties are missing. "
            "Remove the constraint, and add the term edges."
        )
    return replace(so_far, fixed_edges=True)


def _degrees(end: End, state: tuple[Site, Constraints]) -> Constraints:
    site, so_far = state
    if end and site.kind not in NETWORKS_OF[end]:
        fitting = {"two-mode": "b1degrees, b2degrees or degrees", "directed": "odegrees, idegrees or degrees"}
        raise BergmError(
            f"It is for {NETWORKS_OF[end][0]} networks, and this one is {site.kind}. "
            f"Use {fitting.get(site.kind, 'degrees')}."
        )
    if len(site.network.missing):
        raise BergmError(
            "The degrees cannot be fixed, as they are unknown while ties are missing. "
            "Bound them with bd(), or remove the nodes whose ties are missing."
        )
    both: set[End] = {"b1", "b2"} if site.kind == "two-mode" else {"o", "i"}
    return replace(so_far, fixed_edges=True, fixed_degrees=so_far.fixed_degrees | ({end} if end else both))


def _bound(site: Site, name: str, value: Any) -> Int[np.ndarray, " n"]:
    if not isinstance(value, np.ndarray) or value.dtype == object:
        value = numeric(site, value)[1]
    if value.size not in (1, site.n) or len(value) != value.size:
        given = " by ".join(map(str, value.shape))
        raise BergmError(f"{name} needs one number, or one for each of the {site.n} nodes, not {given}.")
    bound = np.where(np.isnan(value), site.n if name.startswith("max") else 0, value).ravel()
    if value.dtype == bool or np.any((bound < 0) | (bound != np.floor(bound))):
        raise BergmError(f"{name} must hold whole numbers from 0 up, or NA for none, not {described(value)}.")
    return np.broadcast_to(np.minimum(bound, site.n), site.n).astype(np.int32)


def _require_within(network: Network, name: str, bound: np.ndarray) -> None:
    is_maximum = name.startswith("max")
    ties = network.edges if is_maximum else np.concatenate([network.edges, network.missing])
    ends = ties[:, int(name.endswith("in"))] if network.directed else ties.ravel()
    degrees = np.bincount(ends, minlength=network.n_nodes)
    broken = np.flatnonzero(degrees > bound if is_maximum else degrees < bound)
    if len(broken):
        degree = f"{name[3:]}-degree" if network.directed else "degree"
        at_most = " at most" * (not is_maximum and len(network.missing) > 0)
        others = f" So do the nodes {_ids(network, broken[1:])}." * (len(broken) > 1)
        raise BergmError(
            f"Node {_ids(network, broken[:1])} has {degree} {degrees[broken[0]]}{at_most}, which breaks "
            f"{name}={bound[broken[0]]}.{others} Loosen the bound, or give one for each node."
        )


def _bd(
    state: tuple[Site, Constraints],
    attribs: Any = UNSUPPORTED,
    maxout: Any = None,
    maxin: Any = None,
    minout: Any = None,
    minin: Any = None,
) -> Constraints:
    site, so_far = state
    given = {"maxout": maxout, "maxin": maxin, "minout": minout, "minin": minin}
    if all(value is None for value in given.values()):
        raise BergmError("It needs a bound, as in bd(maxout=5).")
    for name, value in given.items():
        if value is not None:
            bound = _bound(site, name, value)
            _require_within(site.network, name, bound)
            field = f"{name[:3]}_{name[3:] if site.network.directed else 'out'}"
            if (earlier := getattr(so_far, field)) is not None:
                bound = np.minimum(earlier, bound) if name.startswith("max") else np.maximum(earlier, bound)
            so_far = replace(so_far, **{field: bound})  # type: ignore[arg-type]
    return so_far


def _blockdiag(state: tuple[Site, Constraints], attr: Any) -> Constraints:
    site, so_far = state
    groups, ties = factor(site, attr), site.network.edges
    across = ties[groups.codes[ties[:, 0]] != groups.codes[ties[:, 1]]]
    if len(across):
        raise BergmError(
            f"The nodes {_ids(site.network, across[0])} have a tie, but differ in {groups.name!r} "
            f"(such ties: {len(across):,}). Remove those ties, or hold them as observed with blocks()."
        )
    return replace(so_far, same_group=_crossed(so_far.same_group, groups.codes)[1])


def _blocks(
    state: tuple[Site, Constraints],
    attr: Any,
    levels: Any = None,
    levels2: Any = np.zeros(1, bool),  # noqa: B008
    b1levels: Any = None,
    b2levels: Any = None,
) -> Constraints:
    site, so_far = state
    cells = mixing_cells(site, attr, levels, levels2, b1levels, b2levels)
    codes, columns, size = cells.tails.codes, cells.columns, len(cells.tails.levels)
    if site.kind == "two-mode":
        codes = np.where(cells.heads.codes >= 0, cells.heads.codes + size, codes)
        columns, size = columns + size, size + len(cells.heads.levels)
    pairs, groups = _crossed(so_far.groups, codes)
    require_memory(3.0 * max(len(pairs), size) ** 2, "The table of blocks", "Use fewer levels.")
    # The last row and column are for the nodes outside the chosen levels, whose code is -1.
    free = np.ones((size + 1, size + 1), bool)
    free[cells.rows, columns] = False
    free = (free if site.network.directed else free & free.T)[np.ix_(pairs[:, 1], pairs[:, 1])]
    if so_far.free is not None:
        free &= so_far.free[np.ix_(pairs[:, 0], pairs[:, 0])]
    return replace(so_far, groups=groups, free=free)


_CONSTRAINTS: dict[str, Any] = {
    "edges": _edges,
    **{f"{end}degrees": partial(_degrees, end) for end in ("", *NETWORKS_OF)},
    "nodedegrees": partial(_degrees, ""),
    "bd": _bd,
    "blockdiag": _blockdiag,
    "blocks": _blocks,
}


def bind_constraints(network: Network, text: str | None, levels_from: Network | None = None) -> Constraints:
    if text is not None and not isinstance(text, str):
        raise BergmError(f"constraints must be text such as 'bd(maxout=5)', not {type(text).__name__}.")
    constraints, budget = Constraints(), Budget()
    if text is None or not text.strip():
        return constraints
    nodes = [node for node in summands(parse(text, names_network=False)) if node.text != "."]
    for node in nodes:
        with blaming(node):
            if not isinstance(node, Name | Call):
                raise BergmError(
                    "This is not a constraint. Join them with '+', as in 'edges + bd(maxout=5)'."
                )
            if node.name in _ONLY_IN_ERGM.split():
                raise BergmError(
                    f"This constraint of ergm is not supported. Choose from {listing(_CONSTRAINTS)}."
                )
            if node.name not in _CONSTRAINTS:
                raise BergmError(f"There is no such constraint. {suggestion(node.name, _CONSTRAINTS)}")
            add = _CONSTRAINTS[node.name]
            constraints = add(
                (Site(network, levels_from=levels_from), constraints),
                **matched(add, arguments_of(node, budget)),
            )
    return replace(constraints, text=" + ".join(node.text for node in nodes) or None)
