"""How well a study's posteriors recover the true parameters.

Over n networks, with e the posterior mean less the truth, and s a share:

    bias = mean(e), with the error sd(e) / sqrt(n);
    rmse = sqrt(mean(e^2)), with the error sd(e^2) / (2 rmse sqrt(n)), by the delta method;
    a share has the error sqrt(s (1 - s) / n).
"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from bergm_jax.errors import BergmError, counted
from bergm_jax.plots.recovery import MEASURES, plot_recovery
from bergm_jax.plots.style import Panels
from bergm_jax.results.fit import Fit
from bergm_jax.results.fitted import fitted_of
from bergm_jax.results.labels import index_of_keys
from bergm_jax.results.summary import interval_of, percent
from bergm_jax.results.table import Table, framed, warning_lines
from bergm_jax.results.truth import Key, true_values
from bergm_jax.runtime.advice import public_methods
from bergm_jax.runtime.choices import Names, choose_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@public_methods
class Recovery(Table):
    """The DataFrame that `Fits.recovery` returns, with a row for each group of networks and parameter."""

    @property
    def _constructor(self) -> type["Recovery"]:
        return Recovery

    def plot(  # type: ignore[override]
        self, parameters: Names = None, measures: Names = None, *, x: str | None = None, axes: Panels = None
    ) -> "Figure":
        """Each measure across the groups, with the 95% interval of its Monte Carlo error.

        Args:
            parameters: The names to draw, a row of panels each. By default all.
            measures: Some of "bias", "rmse", "coverage" and "power", a column each. By default all.
            x: The level on the horizontal axis, by default the last; or "truth" to put the true values in
                its place. The other levels get a line each.
            axes: Matplotlib axes to draw on, one for each panel. By default a new figure is made.
        """
        offered = [name for name in MEASURES if {name, f"{name}_se"} <= set(self.columns)]
        *levels, last = self.index.names
        if last != "parameter" or not offered or "networks" not in self.columns or self.empty:
            raise BergmError(
                "The plot needs the level 'parameter', the column 'networks', and a measure with its error. "
                "Draw the whole table, and choose with the arguments of plot."
            )
        names = choose_names(parameters, list(self.index.unique("parameter")), "parameter")
        table = pd.DataFrame(self)[self.index.get_level_values("parameter").isin(names)].reset_index()
        across = [*levels, *["truth"] * ("truth" in table)] if levels else ["parameter"]
        (x,) = choose_names(x or (levels or across)[-1], across, "level")
        lines = levels[:-1] if x == "truth" else [level for level in levels if level != x]
        rows = {name: table[table["parameter"] == name] for name in names} if levels else {"": table}
        chosen = choose_names(measures, offered, "measure")
        return plot_recovery(rows, chosen, x, lines, self.attrs.get("prob"), axes)


def _measures(rows: Float[np.ndarray, "network 5"]) -> dict[str, float]:
    truth, mean, lower, upper, has_sign = rows.T
    n, errors = len(rows), mean - truth

    def error_of_mean(values: Float[np.ndarray, " network"]) -> float:
        return float(values.std(ddof=1) / np.sqrt(n)) if n > 1 else np.nan

    rmse = float(np.sqrt(np.mean(errors**2)))
    found = {"networks": n, "truth": truth[0] if np.ptp(truth) == 0 else truth.mean()}
    found |= {"bias": errors.mean(), "bias_se": error_of_mean(errors)}
    found |= {"rmse": rmse, "rmse_se": error_of_mean(errors**2) / (2 * rmse or 1)}
    shares = {
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "power": np.mean((lower > 0) | (upper < 0)) if has_sign.all() else np.nan,
    }
    for name, share in shares.items():
        found |= {name: share, f"{name}_se": np.sqrt(share * (1 - share) / n) if n > 1 else np.nan}
    return found | {"width": np.mean(upper - lower)}


def _places(by: object, levels: Sequence[str]) -> list[int]:
    if by is None:
        return list(range(len(levels) - 1))
    given: list = list(by) if isinstance(by, list | tuple) else [by]
    named = [levels[each] if each in range(-len(levels), len(levels)) else each for each in given]
    return [levels.index(name) for name in choose_names(named, list(levels), "level")] if named else []


def recovery(
    fits: Sequence[Fit | None],
    keys: Sequence[Key],
    levels: Sequence[str],
    truth: object,
    prob: float,
    by: object,
    warnings: Sequence[str],
) -> Recovery:
    ends, places = list(interval_of(prob).values()), _places(by, levels)
    values = true_values(truth, keys, [None if fit is None else fit.names for fit in fits])
    groups = dict[tuple[Hashable, ...], dict[str, list[list[float]]]]()
    for fit, key, own in zip(fits, keys, values, strict=True):
        if fit is None:
            continue
        fitted = fitted_of(fit)
        decays = {name for name, flag in zip(fitted.model.names, fitted.model.is_decay, strict=True) if flag}
        group = groups.setdefault(tuple(key[place] for place in places), {})
        for name, draws in zip(fitted.names, fitted.pooled().T, strict=True):
            if name in own:
                has_sign = name not in decays and not name.startswith("sd(")
                row = [own[name], draws.mean(), *np.quantile(draws, ends), has_sign]
                group.setdefault(name, []).append(row)
    rows = {
        (*key, name): _measures(np.array(own)) for key, group in groups.items() for name, own in group.items()
    }
    if not rows:
        raise BergmError("truth gives no parameter a value. Name some of those of the fits.")
    table = Recovery(list(rows.values()))
    names = [*(levels[place] for place in places), "parameter"]
    if clashes := set(names) & set(table.columns):
        raise BergmError(
            f"A level is called {clashes.pop()!r}, as a column of this table is. Rename the level."
        )
    table.index = index_of_keys(list(rows), names)
    table.attrs["prob"] = float(prob)
    count = counted(sum(fit is not None for fit in fits), "network")
    title = f"Recovery of the truth in {count}, by posterior means and {percent(prob)} intervals"
    note = "Power is the share of intervals that exclude 0. Columns that end in _se are Monte Carlo errors."
    return framed(table, [title], [note, *warning_lines(warnings)])
