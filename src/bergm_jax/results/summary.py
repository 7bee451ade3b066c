"""Tables that describe draws."""

import numbers
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from bergm_jax.compat.spellings import index_of
from bergm_jax.errors import BergmError
from bergm_jax.inference.numerics import diagnostics
from bergm_jax.results.table import Table

QUANTILES = {"2.5%": 0.025, "25%": 0.25, "50%": 0.5, "75%": 0.75, "97.5%": 0.975}
BAND = {name: QUANTILES[name] for name in ("2.5%", "50%", "97.5%")}


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def interval_of(prob: object) -> dict[str, float]:
    """The levels of the two ends of a central interval, by the names of their columns."""
    if not isinstance(prob, numbers.Real) or not 0 < float(prob) < 1:
        raise BergmError(f"prob must lie between 0 and 1, such as 0.9 for a 90% interval, not {prob!r:.80}.")
    levels = (round((1 + side * float(prob)) / 2, 14) for side in (-1, 1))
    return {percent(level): level for level in levels}


def describe_draws(
    draws: Float[np.ndarray, "draw p"], quantiles: Mapping[str, float] = BAND
) -> dict[str, Float[np.ndarray, " p"]]:
    """Mean, SD and quantiles, and NaN for those that there are too few draws for."""
    unknown = np.full(draws.shape[1], np.nan)
    if len(draws) == 0:
        return dict.fromkeys(["mean", "sd", *quantiles], unknown)
    values = np.quantile(draws, list(quantiles.values()), axis=0)
    sd = draws.std(axis=0, ddof=1) if len(draws) > 1 else unknown
    return {"mean": draws.mean(axis=0), "sd": sd, **dict(zip(quantiles, values, strict=True))}


def posterior_table(
    draws: Float[np.ndarray, "chain draw p"],
    names: Sequence[str],
    likelihood_error: Float[np.ndarray, " p"] | None,
    prob: float = 0.95,
) -> Table:
    """The columns of `Fit.summary`. The error of a simulated likelihood adds to that of the chains."""
    pooled = draws.reshape(-1, len(names))
    levels = {name: QUANTILES[name] for name in ("25%", "50%", "75%")} | interval_of(prob)
    columns = describe_draws(pooled, dict(sorted(levels.items(), key=lambda pair: pair[1])))
    mean, sd = columns.pop("mean"), columns.pop("sd")
    unknown = np.full(len(names), np.nan)
    error = np.zeros(len(names)) if likelihood_error is None else likelihood_error
    with np.errstate(divide="ignore", invalid="ignore"):
        measures = diagnostics.Convergence(draws)
        ess, mcse, r_hat = (
            (measures.ess, measures.mcse, measures.rhat) if draws.shape[1] >= 4 else [unknown] * 3
        )
        table = {
            "mean": mean,
            "sd": sd,
            "naive_se": sd / np.sqrt(len(pooled)),
            "time_series_se": np.hypot(mcse, error),
            **columns,
            "ess": np.where(error > 0, 1 / (1 / ess + (error / sd) ** 2), ess),
            "r_hat": r_hat,
            "p_positive": (pooled > 0).sum(axis=0) / len(pooled),
        }
    return Table(table, index=index_of(names))


def latent_lines(sites: Mapping[str, np.ndarray], sample_stats: Mapping[str, np.ndarray]) -> list[str]:
    """How well the sites of a numpyro model have mixed."""
    if not sites:
        return []
    diverging = np.asarray(sample_stats["diverging"])
    worst = {name: diagnostics.worst_of(draws) for name, draws in sites.items()}
    listed = "; ".join(f"{name} {ess:,.0f} and {rhat:.3f}" for name, (ess, rhat) in worst.items() if ess > 0)
    return [
        f"Prior: a numpyro model. The least ESS and greatest R-hat of its sites: {listed}. "
        f"{diverging.sum():,} of {diverging.size:,} trajectories diverged."
    ]
