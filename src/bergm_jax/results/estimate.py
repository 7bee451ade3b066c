"""A point estimate of a model's coefficients."""

import dataclasses

import pandas as pd

from bergm_jax.model.model import Model
from bergm_jax.results.fitted import Fitted, Settings
from bergm_jax.results.summary import interval_of
from bergm_jax.results.table import PrintsAsSummary, Table, framed, warning_lines
from bergm_jax.runtime.advice import public_methods

TITLES = {
    "mple": "Maximum pseudo-likelihood estimate",
    "mle": "Maximum likelihood estimate",
    "map": "Maximum a posteriori estimate",
    "cd": "Contrastive divergence estimate",
}


@public_methods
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
        warnings: What was warned of in the estimate.
    """

    coef: pd.Series
    se: pd.Series
    cov: pd.DataFrame
    method: str
    seed: int | list[int] | None = None
    settings: Settings = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    _model: Model = dataclasses.field(kw_only=True)

    def summary(self, prob: float = 0.95) -> Table:
        """Each estimate with its standard error, Wald interval, z value and two-sided p-value."""
        from scipy.special import ndtr, ndtri

        z = self.coef / self.se
        ends = {name: self.coef + ndtri(level) * self.se for name, level in interval_of(prob).items()}
        columns = {"coef": self.coef, "se": self.se, **ends}
        table = Table({**columns, "z": z, "p_value": 2 * ndtr(-z.abs())})
        title = TITLES.get(self.method, f"Estimate by {self.method}")
        return framed(table, [title], warning_lines(self.warnings))

    def __fitted__(self) -> Fitted:
        draws = self.coef.to_numpy(float)[None, None]
        seed = self.seed or 0
        return Fitted(
            model=self._model,
            prior=None,
            draws=draws,
            method=self.method,
            seed=seed,
            settings=self.settings,
            warnings=self.warnings,
        )
