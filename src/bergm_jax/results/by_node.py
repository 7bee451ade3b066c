"""The random effects of a fit, node by node."""

import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.results.by_network import Coefficients
from bergm_jax.results.fitted import Fitted
from bergm_jax.results.summary import describe_draws, interval_of
from bergm_jax.results.table import framed, warning_lines


def node_table(fitted: Fitted, prob: float) -> Coefficients:
    effects = fitted.model.node_effects
    if effects is None or fitted.node_effects is None:
        raise BergmError(
            "by_node() is for a fit with random effects. Ask for them, as by random='sociality'."
        )
    draws = fitted.node_effects.reshape(len(fitted.pooled()), -1)
    index = pd.MultiIndex.from_product([fitted.network.ids, effects.kinds], names=["node", "parameter"])
    table = Coefficients(describe_draws(draws, interval_of(prob)), index=index)
    table = table[effects.members(fitted.network).ravel()]
    return framed(table, ["The random effects of each node"], warning_lines(fitted.warnings))
