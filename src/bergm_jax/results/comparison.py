"""Models against each other: by their evidence, or by their held-out scores."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from bergm_jax.errors import BergmError, listing
from bergm_jax.plots.intervals import Measure, plot_comparison
from bergm_jax.plots.style import Panels
from bergm_jax.results.cross_validation import CrossValidation, error_of_sum
from bergm_jax.results.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_EVIDENCE = {
    "log_bayes_factor": "Log Bayes factor against the best",
    "probability": "Posterior probability",
}
_OF_SCORES = {"difference": "Held-out log score against the best"}


class Comparison(Table):
    """The DataFrame that `compare` returns, with a row for each model."""

    @property
    def _constructor(self) -> type["Comparison"]:
        return Comparison

    def plot(self, *, axes: Panels = None) -> "Figure":  # type: ignore[override]
        """Log Bayes factors and model probabilities, or held-out scores, with bars of two standard errors.

        Args:
            axes: Matplotlib axes to draw on: two for evidences, one for scores. By default, new ones.
        """
        titles = _OF_SCORES if "difference" in self.columns else _OF_EVIDENCE
        lacking = [name for key in titles for name in (key, f"{key}_se") if name not in self.columns]
        if lacking:
            raise BergmError(f"The plot needs the columns {listing(lacking)}. Plot the whole comparison.")
        measures = [
            Measure(title, self[key].to_numpy(), self[f"{key}_se"].to_numpy(), key == "probability")
            for key, title in titles.items()
        ]
        return plot_comparison(list(self.index), measures, axes)


def comparison_table(
    names: Sequence[Hashable],
    log_evidence: Float[np.ndarray, " model"],
    covariance: Float[np.ndarray, "model model"],
    prior: Float[np.ndarray, " model"],
) -> Comparison:
    """Bayes factors are against the model of highest evidence. `covariance` is that of the errors."""
    from scipy.special import ndtri, softmax
    from scipy.stats import qmc

    best = int(np.argmax(log_evidence))
    variance = np.diag(covariance)
    values, vectors = np.linalg.eigh(covariance)
    with np.errstate(divide="ignore"):
        log_weight = log_evidence - log_evidence[best] + np.log(prior)
    # A linear approximation fails once an error nears one nat, so integrate over the errors instead.
    noise = ndtri(qmc.Sobol(len(names), seed=0).random(2**13).clip(1e-12))
    columns = {
        "log_evidence": log_evidence,
        "se": np.sqrt(variance),
        "log_bayes_factor": log_evidence - log_evidence[best],
        "log_bayes_factor_se": np.sqrt((variance + variance[best] - 2 * covariance[best]).clip(0)),
        "prior_probability": prior,
        "probability": softmax(log_weight),
        "probability_se": softmax(log_weight + noise * np.sqrt(values.clip(0)) @ vectors.T, axis=1).std(
            axis=0
        ),
    }
    return Comparison(columns, index=pd.Index(names, tupleize_cols=False))


def score_table(models: Mapping[Hashable, CrossValidation]) -> Comparison:
    """Differences are taken dyad by dyad. One that a model holds fixed is sure there, and scores 0."""
    scores = pd.concat([each.predictions["log_score"] for each in models.values()], axis=1, ignore_index=True)
    scores = scores.fillna(0)
    differences = scores.sub(scores[scores.sum().idxmax()], axis=0)
    columns = {
        "log_score": [each.log_score for each in models.values()],
        "se": [each.se for each in models.values()],
        "difference": differences.sum().to_numpy(),
        "difference_se": differences.apply(error_of_sum).to_numpy(),
        "auc": [each.auc for each in models.values()],
    }
    return Comparison(columns, index=pd.Index(list(models), tupleize_cols=False))
