"""Estimates with their intervals, a row each."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from bergm_jax.plots.style import BLUE, GREY, NORMAL, Panels, label_rows, panels, row_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_intervals(
    labels: Sequence[object],
    values: Float[np.ndarray, " row"],
    ends: Float[np.ndarray, "2 row"],
    title: str,
    ax: "Axes | None",
) -> "Figure":
    texts, rows, height = row_labels(labels)
    figure, (panel,) = panels(1, 1, (6.0, min(height, 200)), ax, extra_height=0.9)
    label_rows(panel, texts, rows, height)
    panel.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    panel.hlines(rows, ends[0], ends[1], color=BLUE, linewidth=1.5)
    panel.plot(values, rows, "o", color=BLUE, markersize=4.5)
    panel.set_xlabel(title, fontsize=NORMAL)
    return figure


class Measure(NamedTuple):
    title: str
    values: Float[np.ndarray, " model"]
    se: Float[np.ndarray, " model"]
    is_probability: bool


def plot_comparison(models: Sequence[object], measures: Sequence[Measure], axes: Panels) -> "Figure":
    labels, rows, height = row_labels(models)
    size = (3.8 if len(measures) > 1 else 5.0, height)
    figure, grid = panels(len(measures), len(measures), size, axes, extra_height=0.9)
    for ax, (title, values, se, is_probability) in zip(grid, measures, strict=True):
        bars = np.minimum(2 * se, [values, 1 - values]) if is_probability else 2 * se
        ax.errorbar(values, rows, xerr=bars, fmt="o", color=BLUE, markersize=4, capsize=3)
        label_rows(ax, labels if ax is grid[0] else [""] * len(labels), rows, height)
        ax.set_xlabel(f"{title}\n(± 2 standard errors)", fontsize=NORMAL)
        if is_probability:
            ax.set_xlim(-0.04, 1.04)
        else:
            ax.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    return figure
