"""How well a model predicts dyads that it was not fitted to."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bergm_jax.errors import counted
from bergm_jax.network.sets import Data
from bergm_jax.plots.calibration import plot_calibration
from bergm_jax.results.table import PrintsAsSummary, Table, framed, warning_lines
from bergm_jax.runtime.advice import public_methods

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@public_methods
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidation(PrintsAsSummary):
    """What `cross_validate` returns.

    Attributes:
        predictions: A row for each dyad that was hidden, indexed by the ids of its ends: its `fold`, whether
            a tie was `observed`, the `probability` of one, and the `log_score` of what was observed.
        coef: The posterior means, with a row for each fold.
        network: The whole network, or set.
        formula: The formula as text.
        seed: The seed that repeats the folds and their fits.
        settings: What was given or chosen.
        warnings: What was warned of in the fits or the scores.
    """

    predictions: Table
    coef: pd.DataFrame
    network: Data
    formula: str
    seed: int | list[int]
    settings: dict[str, object]
    warnings: tuple[str, ...] = ()

    @property
    def log_score(self) -> float:
        """The sum over dyads of the log probability given to what was observed. Higher is better."""
        return float(self.predictions["log_score"].sum())

    @property
    def se(self) -> float:
        """The standard error of `log_score`, from its spread over dyads, which it takes as independent."""
        return error_of_sum(self.predictions["log_score"])

    @property
    def auc(self) -> float:
        """The chance that a hidden tie was given a higher probability than a hidden non-tie."""
        is_tie = self.predictions["observed"] == 1
        ties, others = int(is_tie.sum()), int((~is_tie).sum())
        ranks = self.predictions["probability"].round(12).rank()  # rounding must not order equal ones
        return float((ranks[is_tie].mean() - (ties + 1) / 2) / others) if ties and others else np.nan

    def summary(self) -> Table:
        """One row, with the log score, its standard error and the AUC."""
        header = [
            f"Cross-validation of {self.formula}",
            f"{counted(len(self.predictions), 'dyad')} in {len(self.coef)} folds, seed {self.seed}",
        ]
        table = Table({"log_score": self.log_score, "se": self.se, "auc": self.auc}, index=["held out"])
        return framed(table, header, warning_lines(self.warnings))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Calibration: hidden pairs grouped by their probability, against the share of them that are tied."""
        table = self.predictions
        return plot_calibration(table["probability"].to_numpy(), table["observed"].to_numpy(bool), ax)


def error_of_sum(parts: pd.Series) -> float:
    return float(np.sqrt(len(parts) * parts.var()))
