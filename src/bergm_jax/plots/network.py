"""A drawing of a network."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.network.network import Network
from bergm_jax.plots.layout import node_positions
from bergm_jax.plots.style import BLUE, GREY, NORMAL, PALETTE, SMALL, Look, panels, wrapped
from bergm_jax.terms.variables import in_node_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_MARKERS = "os^D"
_UNKNOWN = "#DDDDDD"
_MOST_ARROWS = 400
_MOST_MISSING = 2_000


def plot_network(
    network: object,
    color: str | None = None,
    size: str | None = None,
    *,
    labels: bool | str = False,
    layout: ArrayLike | Mapping[Hashable, ArrayLike] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw a network. Missing ties are dotted, and mode 2 is square.

    Args:
        network: A Network, or a networkx or igraph graph.
        color: The attribute that colours the nodes. Text, and up to eight whole numbers, get a legend;
            other numbers a colour bar.
        size: The numeric attribute that sets the nodes' area, or "degree".
        labels: True writes the ids, and the name of an attribute writes its values.
        layout: Positions: two columns in node order, or a dict by id. By default they are computed, the
            same at every call.
        ax: The matplotlib axis to draw on. By default a new figure is made.
    """
    network = network if isinstance(network, Network) else Network(network)
    points = node_positions(network) if layout is None else _given_positions(network, layout)
    largest = float(np.clip(7000 / max(network.n_nodes, 1), 12, 170))
    areas, size_key = _areas(network, size, largest)
    values = None if color is None else _attribute(network, color, "color")
    texts = (
        _attribute(network, labels, "labels") if isinstance(labels, str) else network.ids if labels else []
    )
    figure, (panel,) = panels(1, 1, (6.6 if color or size or network.modes is not None else 5.5, 5.2), ax)
    _draw_ties(panel, network, points, areas)
    keys = _draw_nodes(panel, network, points, areas, values) + size_key
    for text, point, area in zip(texts, points, areas, strict=False):
        place: Look = {"xytext": (0, area**0.5 / 2 + 1), "textcoords": "offset points"}
        if not (pd.api.types.is_scalar(text) and pd.isna(text)):
            panel.annotate(wrapped(text, 20), point, ha="center", va="bottom", fontsize=SMALL - 1, **place)
    if network.modes is not None:
        keys += [(_key(marker=_MARKERS[k], color=GREY), f"Mode {k + 1}") for k in range(2)]
    if 0 < network.n_missing <= _MOST_MISSING:
        keys += [(_key(linestyle=":", color=GREY, linewidth=0.8), "Missing tie")]
    if keys:
        handles, names = zip(*keys, strict=True)
        beside: Look = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        # Before 3.10, matplotlib drops a label that starts with an underscore.
        legend = panel.legend(handles, ["label"] * len(names), fontsize=SMALL, **beside)
        for handle, name, entry in zip(handles, names, legend.get_texts(), strict=True):
            entry.set_text(name)
            if (handle.get_marker(), handle.get_linestyle()) == ("None", "None"):
                entry.set_fontweight("bold")  # a heading
    panel.set_aspect("equal", adjustable="datalim")
    panel.set_axis_off()
    return figure


def _attribute(network: Network, name: object, argument: str) -> pd.Series:
    table = network.nodes
    if isinstance(name, str) and name in table:
        return table[name]
    if isinstance(name, str) and name == "degree":
        return pd.Series(np.bincount(network.edges.ravel(), minlength=network.n_nodes), name=name)
    choices = suggestion(name, [*table, "degree"])
    raise BergmError(f"{argument}= takes the name of a node attribute, and {name!r:.60} is none. {choices}")


def _given_positions(network: Network, layout: object) -> Float[np.ndarray, "n 2"]:
    if isinstance(layout, pd.DataFrame):
        layout = layout.iloc[in_node_order(network, "layout", layout.index)]
    if isinstance(layout, Mapping):
        if lacking := [node for node in network.ids if node not in layout]:
            raise BergmError(f"layout has no position for the nodes {listing(lacking)}. Give each one.")
        layout = [layout[node] for node in network.ids]
    try:
        points = np.array(layout, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape != (network.n_nodes, 2) or not np.isfinite(points).all():
        raise BergmError(f"layout must hold two finite numbers for each of the {network.n_nodes} nodes.")
    return points


def _key(**style: Any) -> "Line2D":
    from matplotlib.lines import Line2D

    return Line2D([], [], **{"linestyle": "none", "markeredgewidth": 0, **style})


def _areas(
    network: Network, size: str | None, largest: float
) -> tuple[np.ndarray, list[tuple["Line2D", str]]]:
    """Each node's area in square points, and the entries of the legend."""
    if size is None:
        return np.full(network.n_nodes, 0.55 * largest), []
    column = _attribute(network, size, "size")
    if not pd.api.types.is_numeric_dtype(column):
        raise BergmError(f"size= needs numbers, and {size!r} holds text. Show it with color= instead.")
    values = column.to_numpy(float, na_value=np.nan)
    known = values[np.isfinite(values)]
    ends = np.unique([known.min(), known.max()]) if len(known) else np.zeros(1)
    reach = largest * np.array([0.2, 1.3] if len(ends) == 2 else [0.55])
    areas = np.where(np.isfinite(values), np.interp(values, ends, reach), 0.1 * largest)
    keys = [(_key(), wrapped(size, 22))]
    keys += [
        (
            _key(marker="o", color=GREY, markersize=area**0.5),
            f"{end:,.0f}" if abs(end) >= 1000 else f"{end:.3g}",
        )
        for end, area in zip(ends, reach, strict=True)
    ]
    return areas, keys


def _draw_ties(ax: "Axes", network: Network, points: np.ndarray, areas: np.ndarray) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.patches import FancyArrowPatch

    line: Look = {
        "color": "#999999",
        "linewidth": 0.7 if network.n_edges < 500 else 0.35,
        "zorder": 1,
    }
    if network.n_missing <= _MOST_MISSING:
        ax.add_collection(LineCollection(list(points[network.missing]), linestyle=":", **line))
    if network.directed and network.n_edges <= _MOST_ARROWS:
        radii = areas**0.5 / 2 + 0.5
        for i, j in network.edges:
            ends = {"shrinkA": radii[i], "shrinkB": radii[j], "arrowstyle": "-|>", "mutation_scale": 7}
            ax.add_artist(FancyArrowPatch(points[i], points[j], **ends, **line))
    else:
        ax.add_collection(LineCollection(list(points[network.edges]), **line))


def _draw_nodes(
    ax: "Axes", network: Network, points: np.ndarray, areas: np.ndarray, values: pd.Series | None
) -> list[tuple["Line2D", str]]:
    """Draw the nodes, and return the entries of the legend."""
    colours = np.full(network.n_nodes, BLUE, object)
    shapes = np.zeros(network.n_nodes, int) if network.modes is None else network.modes - 1
    keys: list[tuple["Line2D", str]] = []
    if values is not None and _is_continuous(values):
        colours = _draw_colour_bar(ax, values)
    elif values is not None:
        codes, levels = pd.factorize(
            values if pd.api.types.is_numeric_dtype(values) else _text(values), sort=True
        )
        # Past the eight colours, shapes tell the groups apart, unless they already show the modes.
        kinds = len(_MARKERS) if network.modes is None else 1
        colours = np.where(codes < 0, _UNKNOWN, np.array(PALETTE, object)[codes % len(PALETTE)])
        shapes = shapes + np.maximum(codes, 0) // len(PALETTE) % kinds
        keys = [(_key(), wrapped(values.name, 22))]
        if len(levels) > len(PALETTE) * kinds:
            keys += [(_key(), f"{len(levels):,} groups: colours repeat")]
        else:
            for k, level in enumerate(levels):
                marker = _key(marker=_MARKERS[k // len(PALETTE)], color=PALETTE[k % len(PALETTE)])
                keys += [(marker, wrapped(f"{level:.0f}" if isinstance(level, float) else level, 22))]
    if values is not None and values.isna().any():
        keys += [(_key(marker="o", color=_UNKNOWN), "Not known")]
    for shape in np.unique(shapes):
        rows = shapes == shape
        style = {"marker": _MARKERS[shape], "edgecolors": "white", "linewidths": 0.4, "zorder": 2}
        ax.scatter(points[rows, 0], points[rows, 1], s=areas[rows], c=list(colours[rows]), **style)  # type: ignore[arg-type]
    return keys


def _text(values: pd.Series) -> pd.Series:
    return values if isinstance(values.dtype, pd.CategoricalDtype) else values.map(str, na_action="ignore")


def _is_continuous(values: pd.Series) -> bool:
    if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
        return False
    return values.nunique() > len(PALETTE) or bool((values.dropna() % 1 != 0).any())


def _draw_colour_bar(ax: "Axes", values: pd.Series) -> np.ndarray:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable

    scale = ScalarMappable(cmap=colormaps["viridis"].with_extremes(bad=_UNKNOWN))
    colours = scale.to_rgba(np.ma.masked_invalid(values.to_numpy(float, na_value=np.nan)))
    bar = ax.figure.colorbar(scale, ax=ax, location="bottom", shrink=0.5, aspect=30, pad=0.01)
    bar.set_label(wrapped(values.name, 50), fontsize=NORMAL)
    bar.ax.tick_params(labelsize=SMALL)
    return np.asarray(colours)
