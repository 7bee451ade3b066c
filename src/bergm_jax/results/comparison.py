"""Bayes factors and posterior model probabilities."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from bergm_jax.errors import BergmError, listing
from bergm_jax.plots.style import BLUE, GREY, NORMAL, label_rows, panels, row_labels
from bergm_jax.results.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED = {"log_bayes_factor": "Log Bayes factor against the best", "probability": "Posterior probability"}


class Comparison(Table):
    """The DataFrame that `compare` returns, with a row for each model."""

    @property
    def _constructor(self) -> type["Comparison"]:
        return Comparison

    def plot(self, *, axes: Any = None) -> "Figure":  # type: ignore[override]
        """Log Bayes factors and model probabilities, with bars of two standard errors.

        Args:
            axes: Two matplotlib axes to draw on. By default a new figure is made.
        """
        lacking = [name for key in _PLOTTED for name in (key, f"{key}_se") if name not in self.columns]
        if lacking:
            raise BergmError(f"The plot needs the columns {listing(lacking)}. Plot the whole comparison.")
        labels, rows, height = row_labels(list(self.index))
        figure, (factors, chances) = panels(2, 2, (3.8, height), axes, extra_height=0.9)
        for ax, (key, title) in zip((factors, chances), _PLOTTED.items(), strict=True):
            values, reach = self[key].to_numpy(), 2 * self[f"{key}_se"].to_numpy()
            bars = np.minimum(reach, [values, 1 - values]) if ax is chances else reach
            ax.errorbar(values, rows, xerr=bars, fmt="o", color=BLUE, markersize=4, capsize=3)
            label_rows(ax, labels if ax is factors else [""] * len(self), rows, height)
            ax.set_xlabel(f"{title}\n(± 2 standard errors)", fontsize=NORMAL)
        factors.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
        chances.set_xlim(-0.04, 1.04)
        return figure


def comparison_table(
    names: Sequence[Any],
    log_evidence: Float[np.ndarray, " model"],
    se: Float[np.ndarray, " model"],
    prior: Float[np.ndarray, " model"],
) -> Comparison:
    """Compare independent estimates. Bayes factors are against the model of highest evidence."""
    from scipy.special import ndtri, softmax
    from scipy.stats import qmc

    best = int(np.argmax(log_evidence))
    with np.errstate(divide="ignore"):
        log_weight = log_evidence - log_evidence[best] + np.log(prior)
    # A linear approximation fails once an error nears one nat, so integrate over the errors instead.
    noise = ndtri(qmc.Sobol(len(names), seed=0).random(2**13).clip(1e-12))
    columns = {
        "log_evidence": log_evidence,
        "se": se,
        "log_bayes_factor": log_evidence - log_evidence[best],
        "log_bayes_factor_se": np.where(np.arange(len(names)) == best, 0.0, np.hypot(se, se[best])),
        "prior_probability": prior,
        "probability": softmax(log_weight),
        "probability_se": softmax(log_weight + se * noise, axis=1).std(axis=0),
    }
    return Comparison(columns, index=pd.Index(names, tupleize_cols=False))
