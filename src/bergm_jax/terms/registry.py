"""The built-in terms by name, each with what the docs and the error messages say of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
from jaxtyping import Bool

from bergm_jax.network.network import Network
from bergm_jax.terms.base import End, NamedTerm

Kind = Literal["undirected", "directed", "two-mode"]
UNDIRECTED: tuple[Kind, ...] = ("undirected",)
DIRECTED: tuple[Kind, ...] = ("directed",)
TWO_MODE: tuple[Kind, ...] = ("two-mode",)
ONE_MODE = UNDIRECTED + DIRECTED
SYMMETRIC = UNDIRECTED + TWO_MODE
ANY = ONE_MODE + TWO_MODE

NETWORKS_OF: dict[End, tuple[Kind, ...]] = {"o": DIRECTED, "i": DIRECTED, "b1": TWO_MODE, "b2": TWO_MODE}


@dataclass(frozen=True)
class Site:
    """What a term is built for."""

    network: Network
    name: str = ""
    covariates: Mapping[str, Any] = field(default_factory=dict)
    used: dict[str, np.ndarray] = field(default_factory=dict)  # the covariates read so far, aligned
    levels_from: Network | None = None  # a fitted network, whose levels keep their places and baselines

    @property
    def n(self) -> int:
        return self.network.n_nodes

    @property
    def kind(self) -> Kind:
        if self.network.modes is not None:
            return "two-mode"
        return "directed" if self.network.directed else "undirected"

    @property
    def n_dyads(self) -> int:
        if self.kind == "two-mode":
            return self.count("b1") * self.count("b2")
        return self.n * (self.n - 1) // (1 if self.network.directed else 2)

    def nodes_at(self, end: End) -> Bool[np.ndarray, " n"]:
        if end in ("b1", "b2"):
            return np.asarray(self.network.modes) == int(end[1])
        return np.ones(self.n, bool)

    def count(self, end: End) -> int:
        return int(self.nodes_at(end).sum())


@dataclass(frozen=True)
class Entry:
    build: Callable[..., NamedTerm]  # takes a Site, then ergm's arguments in ergm's order
    networks: tuple[Kind, ...]
    about: str
    family: str
    aliases: tuple[str, ...]


ENTRIES: dict[str, Entry] = {}


def register(
    name: str,
    networks: tuple[Kind, ...],
    about: str,
    build: Callable[..., NamedTerm],
    *bound: Any,
    aliases: tuple[str, ...] = (),
) -> None:
    """Add a term. `bound` are the arguments of `build` that come before the Site."""
    family = build.__module__.rpartition(".")[2]
    ENTRIES[name] = Entry(partial(build, *bound), networks, about, family, aliases)
