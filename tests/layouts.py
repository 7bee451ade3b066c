"""Models of many kinds, and other layouts on the device than the package's own."""

import sys

import numpy as np
import pandas as pd
from support import reference_network

import bergm_jax as bj
from bergm_jax.graph import ops
from bergm_jax.model import assembly, classes
from bergm_jax.model.assembly import bind


def reorder(patch):
    """No attribute is tabulated, no terms are merged, and those in the loop come in reverse order."""
    patch.setattr(classes, "MOST_CLASSES", 1)
    patch.setattr(assembly, "_merge", lambda terms, places: ([terms[k] for k in places[::-1]], places[::-1]))


def widen(patch):
    """Every array is padded to 64 at least."""
    usual = ops.padded_size
    for name, module in list(sys.modules.items()):
        if name.startswith("bergm_jax") and vars(module).get("padded_size") is usual:
            patch.setattr(module, "padded_size", lambda *given: max(usual(*given), 64))


def ring(n, directed=False, step=2):
    nodes = pd.DataFrame({"team": np.arange(n) % 3, "age": np.arange(n) / 8})
    ties = [(k, (k + gap) % n) for k in range(n) for gap in (1, step) if (k + gap) % 5]
    return bj.Network.from_edges(ties, directed=directed, nodes=nodes)


def _merged():
    network, covariates = reference_network("und20")
    formula = (
        'degree(1) + gwesp(0, fixed=TRUE) + edges + kstar(2) + nodematch("team") + edgecov(dist) + esp(1)'
    )
    return bind(network, formula, covariates)


MODELS = {
    "merged": _merged,
    "offsets": lambda: bind(
        ring(9, directed=True),
        'mutual + offset(edges) + offset(nodematch("team")) + odegree(1) + nodeicov("age")',
        offset_coef=[-1, -np.inf],
        constraints="odegrees",
    ),
    "set": lambda: bind(bj.Networks([ring(8), ring(520)]), 'nodecov("age") + edges + nodematch("team")'),
    "waves": lambda: bind(
        bj.NetSeries([ring(9, True, step) for step in (2, 3, 4)]), "Form(~mutual + edges) + Persist(~edges)"
    ),
}
