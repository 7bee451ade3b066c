"""Predicted probabilities against the share of pairs that turn out tied."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from bergm_jax.plots.style import BLUE, GREY, NORMAL, add_legend, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_GROUPS = 10
_TIES_PER_GROUP = 8
# A fold that hides more ties is fitted to fewer. Groups of nearly equal probability would show only that.
_LEAST_RATIO = 1.25


def plot_calibration(
    chances: Float[np.ndarray, " pair"], is_tie: Bool[np.ndarray, " pair"], ax: "Axes | None"
) -> "Figure":
    from scipy.stats import beta

    groups = _groups(chances, int(np.clip(is_tie.sum() // _TIES_PER_GROUP, 2, _MOST_GROUPS)))
    sizes, ties = np.bincount(groups), np.bincount(groups, is_tie)
    predicted = np.bincount(groups, chances) / sizes
    low, high = beta.ppf([[0.025], [0.975]], ties + 0.5, sizes - ties + 0.5)  # Jeffreys' interval
    figure, (panel,) = panels(1, 1, (4.2, 4.0), ax, extra_height=0.5)
    top = min(1.05 * max(predicted.max(), high.max()), 1.02)
    (line,) = panel.plot([0, top], [0, top], color=GREY, linewidth=0.8, linestyle="--")
    bars = panel.vlines(predicted, low, high, color=BLUE, linewidth=1.2)
    (points,) = panel.plot(predicted, ties / sizes, "o", color=BLUE, markersize=4.5, clip_on=False)
    panel.set(xlim=(0, top), ylim=(0, top))
    panel.set_xlabel("Predicted probability of a hidden tie", fontsize=NORMAL)
    panel.set_ylabel("Share of those pairs that are tied", fontsize=NORMAL)
    add_legend(
        [panel], [points, bars, line], ["Group of pairs", "95% interval", "Perfect calibration"], ax is None
    )
    return figure


def _groups(chances: Float[np.ndarray, " pair"], most: int) -> Int[np.ndarray, " pair"]:
    """Groups expect equally many ties: in a sparse network, groups of equal size would nearly all be at 0."""
    ranked = np.sort(chances)
    cuts = ranked[np.searchsorted(np.cumsum(ranked), np.arange(1, most) / most * ranked.sum())]
    groups = np.unique(np.searchsorted(cuts, chances), return_inverse=True)[1]
    means = np.bincount(groups, chances) / np.bincount(groups)
    firsts = [0]
    for k, mean in enumerate(means):
        if mean > _LEAST_RATIO * means[firsts[-1]]:
            firsts.append(k)
    return np.searchsorted(firsts, groups, side="right") - 1
