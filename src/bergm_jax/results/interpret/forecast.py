"""A series, continued past its last wave."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, held_warnings, issue, listing
from bergm_jax.model.assembly import bind
from bergm_jax.model.fillings import under_each_filling
from bergm_jax.model.joint import JointModel
from bergm_jax.model.tapering import require_untapered
from bergm_jax.network import ids
from bergm_jax.network.sets import NetSeries, set_of, set_parts
from bergm_jax.network.states import stacked, state_of, with_state
from bergm_jax.network.waves import later_names
from bergm_jax.results import predictive
from bergm_jax.results.by_network import of_block
from bergm_jax.results.fitted import Fitted
from bergm_jax.results.interpret.pairs import pair_index
from bergm_jax.results.model_record import with_terms
from bergm_jax.results.simulation import Simulation
from bergm_jax.results.summary import describe_draws, interval_of
from bergm_jax.results.table import Table, framed, warning_lines
from bergm_jax.runtime.advice import public_methods
from bergm_jax.runtime.counts import whole_number
from bergm_jax.sampler.filled import Draws, draws_of
from bergm_jax.sampler.seeds import Seed, Stream, resolve_seed
from bergm_jax.sampler.sequential import SequentialDraws


@public_methods
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Forecast(Simulation):
    """What `Fit.forecast` returns. Each of `networks` is the observed series, with new waves after it.

    `stats` are the statistics of the new waves, summed.
    """

    def _waves(self) -> dict[object, list]:
        series = self.networks or []
        first = len(series[0]) - self.settings["horizon"]
        return {name: [each[k] for each in series] for k, name in enumerate(series[0].names) if k >= first}

    def by_wave(self, prob: float = 0.95) -> Table:
        """The number of ties in each new wave: its mean, SD and interval."""
        waves = self._waves()
        counts = np.array([[each.n_edges for each in draws] for draws in waves.values()], float).T
        table = Table(describe_draws(counts, interval_of(prob)), index=pd.Index(list(waves), name="wave"))
        return framed(table, ["Ties in the waves to come"], warning_lines(self.warnings))

    def tie_probabilities(self) -> Table:
        """For each new wave, the share of draws in which a pair is tied. Pairs never tied are left out."""
        parts = {}
        for name, draws in self._waves().items():
            pairs, counts = np.unique(
                np.concatenate([stacked(each).edges for each in draws]), axis=0, return_counts=True
            )
            parts[name] = pd.DataFrame(
                {"probability": counts / len(draws)}, index=pair_index(stacked(draws[0]), pairs)
            )
        return framed(Table(pd.concat(parts, names=["wave"])), [], warning_lines(self.warnings))


def continued(waves: NetSeries, horizon: int) -> NetSeries:
    """With copies of the last wave, as far apart as the last two are."""
    parts = set_parts(waves)
    ahead = np.arange(1, horizon + 1)
    last = with_state(waves[-1], state_of(waves[-1]))
    names = parts.table.index
    table = parts.table.iloc[np.arange(len(waves) + horizon).clip(max=len(waves) - 1)]
    times = parts.scale[-1] + (parts.scale[-1] - parts.scale[-2]) * ahead
    return set_of(
        NetSeries,
        parts._replace(
            networks=(*parts.networks[:-1], *[last] * (horizon + 1)),
            table=table.set_axis(ids.as_index([*names, *later_names(names, horizon)])),
            scale=(*parts.scale, *times.tolist()),
        ),
    )


def extended(model: JointModel, longer_series: NetSeries, covariates: Mapping[str, object]) -> JointModel:
    """New waves have the covariates and term objects of the last, but for those that are given."""
    require_untapered(model, "a wave that it was not fitted to")
    horizon = len(longer_series) - len(model.data)
    own = [*model.family.covariates, *[{**model.family.covariates[-1], **covariates}] * horizon]
    if unknown := [name for name in covariates if name not in own[-1 - horizon]]:
        raise BergmError(f"The fit has no covariate {listing(unknown)}.")
    by_place = {f"{place}/{name}": value for place, each in enumerate(own) for name, value in each.items()}
    blocks = [*model.blocks, *model.blocks[-1:] * horizon]
    formula = [
        items[0] if isinstance(items[0], str) else [None] * model.first_block + list(items)
        for items in zip(*(block.formula.items for block in blocks), strict=True)
    ]
    remedy = "Use a trend such as ~.Time, whose values do not depend on which waves there are."
    with held_warnings():
        longer: JointModel = bind(  # type: ignore[assignment]
            longer_series,
            formula,  # type: ignore[arg-type]
            by_place,
            model.offset_coef or None,
            model.constraints.text,
            is_data=False,
        )
    if extra := [name for name in longer.all_names if name not in model.all_names]:
        raise BergmError(f"A new wave calls for {listing(extra)}, which the fit has no estimate of. {remedy}")
    for key, (design, _) in model.family.linear_models.items():
        if not np.allclose(design.matrix, longer.family.linear_models[key][0].matrix[: len(model.blocks)]):
            raise BergmError(
                f"The columns {listing(design.names)} of a linear model change with a new wave. {remedy}"
            )
    return longer


def new_waves(
    stream: Stream,
    fitted: Fitted,
    longer: JointModel,
    count: int,
    aux_iters: int | None,
    progress: bool | None,
    chain_method: str | None = None,
) -> Draws:
    """The blocks that `longer` adds to the fit's, drawn in turn, once for each of `count` posterior draws."""
    blocks = with_terms(fitted.model).blocks
    places = predictive.posterior_places(stream.child("coefficients"), fitted, count)
    rows, thetas = fitted.pooled()[places], fitted.thetas(places)
    if fitted.varying is not None:
        rng = stream.child("deviations").numpy()
        thetas = fitted.varying.thetas(rows, fitted.varying.of_new_blocks(rng, rows, len(longer.blocks)))
    last = None
    if blocks[-1].network.n_missing:
        own = of_block(fitted, len(blocks) - 1)
        last = list(
            predictive.imputations(stream, with_terms(own.model), own.thetas(places), chain_method).ties()
        )
    return draws_of(
        SequentialDraws,
        stream.child("waves"),
        longer,
        thetas,
        first=len(blocks),
        before_first=last,
        is_guarded=False,
        steps=None if aux_iters is None else whole_number("aux_iters", aux_iters),
        chain_method=chain_method,
        progress=progress,
    )


def forecast(
    fitted: Fitted,
    horizon: int,
    draws: int,
    covariates: Mapping[str, object] | None,
    aux_iters: int | None,
    seed: Seed,
    progress: bool | None,
) -> Forecast:
    model = with_terms(fitted.model)
    if not isinstance(waves := model.data, NetSeries):
        raise BergmError(
            "forecast() continues a series. Fit the waves as bj.NetSeries([...]), or use simulate()."
        )
    horizon = whole_number("horizon", horizon, most=10_000)
    count = predictive.sample_count(draws, model, True, "draws")
    stream, record = resolve_seed(seed)
    n_old = len(model.blocks)
    longer = under_each_filling(
        model, lambda own: extended(own, continued(own.data, horizon), covariates or {})
    )
    drawn = new_waves(stream, fitted, longer, count, aux_iters, progress)
    stats = []
    series = []
    parts = set_parts(longer.data)
    for row, ties in drawn:
        waves = drawn.model.data[: len(waves)]  # type: ignore[index]
        new = [with_state(waves[-1], own) for own in longer.split(ties)[n_old:]]
        stats.append(row)
        series.append(set_of(NetSeries, parts._replace(networks=(*waves, *new))))
    issue(drawn.warnings)
    settings = {"horizon": horizon, "draws": count, "aux_iters": int(drawn.steps)}
    return Forecast(np.array(stats)[None], longer.stat_names, series, record, settings, tuple(drawn.warnings))
