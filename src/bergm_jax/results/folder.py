"""The folder of tables, figures and report that the command line writes."""

import contextlib
import io
import itertools
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.network.sets import NetworkSet
from bergm_jax.plots.layout import MOST_NODES
from bergm_jax.plots.network import plot_network
from bergm_jax.results.fit import Fit
from bergm_jax.results.fitted import fitted_of
from bergm_jax.results.gof import GoodnessOfFit
from bergm_jax.results.report import report_html
from bergm_jax.results.table import Table
from bergm_jax.runtime.atomic import atomic_path
from bergm_jax.runtime.container import write_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = ("forest", "effects", "posterior", "prior", "gof", "network", "by_network")
FILES = (
    *("fit.nc", "summary.txt", "summary.csv", "summary.md", "summary.tex", "draws.csv"),
    *("missing_ties.csv", "effects.csv", "gof.csv", "by_network.csv", "gof_by_network.csv", "report.html"),
    *(f"{name}.{suffix}" for name in _FIGURES for suffix in ("png", "pdf")),
)
_NEW_FIT = "fit.new.nc"
_MOST_PANELS = 40  # parameters in the figures that give each a panel
_ON_A_PAGE = ["mean", "sd", "2.5%", "97.5%", "ess", "r_hat"]  # all twelve columns run off the paper


def prepare(folder: Path, inputs: Iterable[str]) -> None:
    """Make the folder, so that a run never ends with nowhere to write."""
    outputs = {os.path.realpath(folder / name) for name in (*FILES, _NEW_FIT)}
    for path in inputs:
        if os.path.realpath(os.path.expanduser(path)) in outputs:
            raise BergmError(f"--out would write over {path}, which this run uses. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise BergmError(f"Cannot write to the folder {folder}: {cause}. Choose another --out.") from error


def _set_aside(folder: Path) -> Path | None:
    """Move an earlier run's files to a new subfolder, so that none is lost or taken for this run's."""
    found = [name for name in FILES if os.path.lexists(folder / name)]
    if not found:
        return None
    earlier = next(path for k in itertools.count(1) if not os.path.lexists(path := folder / f"earlier-{k}"))
    try:
        earlier.mkdir()
        for name in found:
            (folder / name).rename(earlier / name)
    except OSError as error:
        raise write_error(earlier, error) from error
    return earlier


def save_fit(folder: Path, fit: Fit) -> Path | None:
    """An earlier run's files make way only once the new fit is on disk. Gives their new folder."""
    new = folder / _NEW_FIT
    fit.save(new)
    earlier = _set_aside(folder)
    try:
        new.rename(folder / "fit.nc")
    except OSError as error:
        raise write_error(folder / "fit.nc", error) from error
    return earlier


def write_tables(folder: Path, fit: Fit) -> None:
    summary = fit.summary()
    _write(folder / "summary.txt", f"{summary!r}\n")
    _write(folder / "summary.csv", _csv(summary, index_label="parameter"))
    _write(folder / "summary.md", str(summary.to_markdown()))
    _write(folder / "summary.tex", str(summary[_ON_A_PAGE].to_latex()))
    chains, length, p = fit.draws.shape
    index = pd.MultiIndex.from_product([range(chains), range(length)], names=["chain", "draw"])
    _write(folder / "draws.csv", _csv(Table(fit.draws.reshape(-1, p), index=index, columns=fit.names)))
    if fitted_of(fit).network.n_missing and fit.complete:
        _write(folder / "missing_ties.csv", _csv(fit.tie_probabilities()))


def write_report(folder: Path, fit: Fit, gof: GoodnessOfFit | None) -> None:
    """The figures, and the page that holds everything."""
    from matplotlib import pyplot

    plots: dict[str, Callable[[], "Figure"]] = {}
    if fit.draws.size:
        first = fit.names[:_MOST_PANELS]
        plots["forest"] = fit.plot_forest
        plots["posterior"] = lambda: fit.plot(parameters=first)
        plots["prior"] = lambda: fit.plot_prior_posterior(parameters=first)
    effects = None
    if fit.draws.size:
        with contextlib.suppress(BergmError):  # under some constraints there are none
            effects = fit.marginal_effects()
    if effects is not None:
        _write(folder / "effects.csv", _csv(effects, index_label="parameter"))
        plots["effects"] = effects.plot
    if gof is not None:
        _write(folder / "gof.csv", _csv(gof.summary()))
        plots["gof"] = gof.plot
    if isinstance(fit.network, NetworkSet):
        if fit.draws.size and (table := fit.by_network()).groupby(level=1)["mean"].nunique().max() > 1:
            _write(folder / "by_network.csv", _csv(table))
            plots["by_network"] = table.plot
        if gof is not None:
            _write(folder / "gof_by_network.csv", _csv(gof.by_network()))
    elif fit.network.n_nodes <= MOST_NODES:
        plots["network"] = lambda: plot_network(fit.network, color=_first_attribute(fit))
    images = {}
    for name, plot in plots.items():
        figure = plot()
        for suffix in ("pdf", "png"):
            image = io.BytesIO()
            figure.savefig(image, format=suffix, dpi=min(200, 20_000 / figure.get_figheight()))
            figure.set_layout_engine("none")  # the layout takes longer than the drawing, so do it once
            _write(folder / f"{name}.{suffix}", image.getvalue())
        images[name] = (image.getvalue(), figure.get_figwidth())
        pyplot.close(figure)
    _write(folder / "report.html", report_html(fit, gof, effects, images))


def _first_attribute(fit: Fit) -> str | None:
    """The node attribute that the formula names first."""
    places = {
        name: fit.formula.find(f"{quote}{name}{quote}")
        for name in fit.network.nodes
        for quote in "'\""
        if f"{quote}{name}{quote}" in fit.formula
    }
    return min(places, key=places.__getitem__, default=None)


def _csv(table: Table, index_label: str | None = None) -> str:
    return str(table.to_csv(lineterminator="\n", index_label=index_label))


def _write(path: Path, content: str | bytes) -> None:
    try:
        with atomic_path(path) as temporary:
            temporary.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
    except OSError as error:
        raise write_error(path, error) from error
