"""A point estimate of a model's coefficients."""

import dataclasses
from typing import Any

import pandas as pd

from bergm_jax.results.table import PrintsAsSummary, Table, framed, warning_lines

_TITLES = {
    "mple": "Maximum pseudo-likelihood estimate",
    "mle": "Maximum likelihood estimate",
    "cd": "Contrastive divergence estimate",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PointEstimate(PrintsAsSummary):
    """Coefficients with their standard errors, as `mple` and `mle` return them.

    Attributes:
        coef: The estimates, by parameter name.
        se: Their standard errors.
        cov: Their covariance.
        method: The estimator that was used.
        seed: The seed that repeats the run, or None where nothing was random.
        settings: What was given or chosen.
        warnings: Doubts about the estimate.
    """

    coef: pd.Series
    se: pd.Series
    cov: pd.DataFrame
    method: str
    seed: int | list[int] | None = None
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def summary(self) -> Table:
        """Each estimate with its standard error, Wald 95% interval, z value and two-sided p-value."""
        from scipy.special import ndtr, ndtri

        z, reach = self.coef / self.se, ndtri(0.975) * self.se
        columns = {"coef": self.coef, "se": self.se, "2.5%": self.coef - reach, "97.5%": self.coef + reach}
        table = Table({**columns, "z": z, "p_value": 2 * ndtr(-z.abs())})
        title = _TITLES.get(self.method, f"Estimate by {self.method}")
        return framed(table, [title], warning_lines(self.warnings))
