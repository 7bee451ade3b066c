"""Bayesian goodness of fit."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bergm_jax.api.gof_many import of_each
from bergm_jax.errors import BergmError, issue
from bergm_jax.gof.measures import Measures
from bergm_jax.gof.sets import SetMeasures, Tables
from bergm_jax.inference.spaces import dyads_of
from bergm_jax.model.family import joined_ties
from bergm_jax.model.fillings import under_each_filling
from bergm_jax.network.draft import among
from bergm_jax.network.network import Network
from bergm_jax.network.sets import Data, NetLayers, NetworkSet
from bergm_jax.network.states import stacked, state_of
from bergm_jax.results import predictive
from bergm_jax.results.estimate import PointEstimate
from bergm_jax.results.evidence import Evidence
from bergm_jax.results.fit import Fit
from bergm_jax.results.fits import Fits
from bergm_jax.results.fitted import fitted_of
from bergm_jax.results.gof import GoodnessOfFit, fields_of
from bergm_jax.results.interpret.forecast import new_waves
from bergm_jax.results.interpret.held_out import last_block, with_held_out
from bergm_jax.results.model_record import with_terms
from bergm_jax.results.simulation import Simulation
from bergm_jax.runtime.choices import Names
from bergm_jax.runtime.counts import whole_number
from bergm_jax.sampler.seeds import Seed, resolve_seed


class _Unset(int):
    """A default that can be told from the same number, given."""


_USUAL_SIZE = _Unset(100)
_SOURCES: dict[type, str] = {PointEstimate: "point estimate", Simulation: "simulation"}


def bgof(
    fit: Fit | Fits | Evidence | PointEstimate | Simulation,
    sample_size: int = _USUAL_SIZE,
    aux_iters: int | None = None,
    *,
    n_deg: int | None = None,
    n_ideg: int | None = None,
    n_odeg: int | None = None,
    n_dist: int | None = None,
    n_esp: int | None = None,
    keys: Names = None,
    functions: Mapping[str, Callable[[Network], object]] | None = None,
    prior: bool = False,
    against: object = None,
    covariates: Mapping[str, object] | None = None,
    chain_method: str | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> GoodnessOfFit:
    """Compare the observed network with networks simulated at draws of the posterior.

    Offsets and constraints hold in every simulated network. Missing ties are imputed afresh for each.
    The counts of a set are summed over its networks. Each wave is simulated given the observed one before it,
    and layers as whole stacks.

    Args:
        fit: A result of `bergm` or `evidence`; of `mle` or `mple`, to simulate at that one point; or of
            `simulate`, whose networks are used if it kept them, and else its coefficients. Of `bergm_many`,
            each network is checked under its own fit, and the result is like that of a set.
        sample_size: How many networks to simulate. Of networks that were kept, all are used by default.
        aux_iters: Toggle proposals for each network. By default, set from measured mixing.
        n_deg: Keep degrees 0 to `n_deg` - 1, of every kind. All ranges default to what the networks fill.
        n_ideg: The same for in-degrees.
        n_odeg: The same for out-degrees.
        n_dist: Keep distances 1 to `n_dist` - 1, and the unreachable pairs.
        n_esp: Keep 0 to `n_esp` - 1 edgewise shared partners.
        keys: The distributions to count. By default all that suit the network: "degree" (or "idegree" and
            "odegree", or "b1degree" and "b2degree"), "distance", "esp", "dsp" (or "b1dsp" and "b2dsp"),
            "triadcensus" and "model", the model's own statistics. A series has "change" too, and layers
            have "weight" and "strength". Counts add "value", "dispersion" and "strength" (or "istrength" and
            "ostrength"). Several relations have "overlap", and each its own, such as "advice.esp".
        functions: Your own checks by name. Each takes a Network, and returns a number, a vector or a dict.
        prior: True simulates at draws of the prior instead: a prior predictive check.
        against: For the fit of a series, the next wave, which was held out. It is compared with forecasts
            from the last one, on its own nodes and observed pairs. To give its time and attributes too,
            pass the series with that wave at its end.
        covariates: With `against`, matrices for that wave, by name. By default those of the last.
        chain_method: "parallel" or "vectorized".
        seed: An int or a JAX key. By default one is drawn and recorded.
        progress: Whether to show a progress bar.
    """
    ranges = {"n_deg": n_deg, "n_ideg": n_ideg, "n_odeg": n_odeg, "n_dist": n_dist, "n_esp": n_esp}
    if isinstance(fit, Fits):
        if against is not None or covariates is not None:
            raise BergmError("A held-out wave belongs to one series. Check its own fit, as in bgof(fits[0]).")
        given: dict[str, Any] = {"sample_size": sample_size, "aux_iters": aux_iters, "keys": keys, **ranges}
        check = functools.partial(bgof, **given, prior=prior, chain_method=chain_method)
        return of_each(check, fit, functions, seed, progress)
    if not isinstance(fit, Fit | Evidence | PointEstimate | Simulation):
        raise BergmError(
            "bgof takes a result of bergm(), bergm_many(), evidence(), mle(), mple() or simulate(), "
            f"not a {type(fit).__name__}."
        )
    if not isinstance(prior, bool):
        raise BergmError("prior= is True or False here. True checks the prior that the fit was made with.")
    if prior and not isinstance(fit, Fit | Evidence):
        raise BergmError(f"A {type(fit).__name__} has no prior to check. Give a result of bergm().")
    if against is None and covariates is not None:
        raise BergmError("covariates= are those of a held-out wave. Give it in against=, or leave them out.")
    if against is not None and prior:
        raise BergmError("against= checks a forecast from the posterior. Leave out prior=True.")
    fitted = fitted_of(fit)
    kept = _kept_networks(fit, sample_size, aux_iters) if against is None else []
    model = with_terms(fitted.model)
    network = fitted.network
    if against is not None:
        imputed = [] if fitted.fillings is None else fitted.fillings.gaps.names
        network = stacked(with_held_out(model, against, covariates, imputed)[1])
        longer = under_each_filling(model, lambda own: with_held_out(own, against, covariates, imputed)[0])
        model = last_block(longer)
    sample_size = len(kept) or predictive.sample_count(sample_size, model)
    stream, record = resolve_seed(seed)
    measures = (SetMeasures if isinstance(model.data, NetworkSet) else Measures)(
        stream.child("sources"), model, keys, functions, ranges
    )

    sample = predictive.prior_sample if prior else predictive.posterior_sample
    thetas = sample(stream.child("coefficients"), fitted, sample_size)
    warnings = (
        [] if fitted.complete or prior else ["The fit is incomplete, so its draws may not be the posterior."]
    )
    notes = list(measures.notes)
    is_imputed = bool(network.n_missing or fitted.fillings) and against is None
    if is_imputed and not network.n_missing:
        state = state_of(network)
        observed = [measures.of(own.statistics(state), state, own) for own, _ in map(model.given, thetas)]
        notes.append("The model's observed statistics are means over the imputed attributes.")
    elif is_imputed:
        # What the data say of the missing ties does not depend on which distribution is checked.
        at = predictive.posterior_sample(stream.child("coefficients"), fitted, sample_size)
        imputations = predictive.imputations(stream, model, at, chain_method, progress)
        observed = measures.of_each(imputations)
        warnings += imputations.warnings
        notes.append(f"Observed values are means over {sample_size:,} imputations of the missing ties.")
    else:
        observed = [measures.of(model.statistics(state_of(network)), state_of(network))]
    if against is not None:
        forecasts = new_waves(stream, fitted, longer, sample_size, aux_iters, progress, chain_method)
        drawn = (longer.split(ties)[-1] for ties in forecasts.ties())
        seen = (ties[~among(ties, network.missing, network.n_nodes)] for ties in drawn)
        with_models = ((ties, last_block(forecasts.model)) for ties in seen)  # type: ignore[arg-type]
        simulated = [measures.of(own.statistics(ties), ties, own) for ties, own in with_models]
        steps = int(forecasts.steps)
        warnings += forecasts.warnings
        notes[0] = f"Of the held-out wave {model.data.names[-1]}, at the time {model.data.times[-1]:g}."
        notes += ["Its missing pairs count as no tie in the forecasts too."] * bool(network.n_missing)
    elif kept:
        joined = (joined_ties(each, model.first_block) for each in kept)
        simulated = [measures.of(model.statistics(ties), ties) for ties in joined]
        steps = None
        warnings += fit.warnings
    else:
        is_batch = isinstance(fit, Simulation) and fit.stats.ndim > 3
        draws = predictive.networks(
            stream,
            model,
            thetas,
            aux_iters,
            chain_method,
            progress,
            far_apart=prior or is_batch,
            in_turn=isinstance(model.data, NetLayers),
            time=predictive.measured_time(fitted, model),
        )
        simulated = measures.of_each(draws)
        steps = int(draws.steps)
        warnings += draws.warnings
    warnings = list(dict.fromkeys(warnings))
    issue(warnings)

    source = _SOURCES.get(type(fit), "posterior") if against is None else "forecast"
    fields = fields_of(Tables(*measures.stacked(observed + simulated)), len(observed), is_imputed)
    notes += [] if prior else dyads_of(model).remarks(fields["observed"], fields["simulated"])
    return GoodnessOfFit(
        **fields,
        seed=record,
        settings={"sample_size": sample_size, "aux_iters": steps, "prior": prior},
        warnings=tuple(warnings),
        _source="prior" if prior else source,
        _notes=tuple(notes),
        _blocks=measures.by_block() if isinstance(measures, SetMeasures) else None,
    )


def _kept_networks(result: object, sample_size: int, aux_iters: int | None) -> list[Data]:
    """Those that a simulation holds, or `sample_size` of them, evenly spaced."""
    if not isinstance(result, Simulation) or not result.networks:
        return []
    if aux_iters is not None:
        raise BergmError("aux_iters would go unused, as the simulation has its networks. Leave it out.")
    kept = result.networks if result.stats.ndim == 3 else [each for part in result.networks for each in part]
    count = len(kept) if isinstance(sample_size, _Unset) else whole_number("sample_size", sample_size)
    return [kept[k] for k in np.linspace(0, len(kept) - 1, min(count, len(kept))).round().astype(int)]
