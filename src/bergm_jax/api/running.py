"""What every public function that simulates does first and last."""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from bergm_jax.api.arguments import positive
from bergm_jax.graph.ops import padded_size
from bergm_jax.inference.likelihood.runs import Problem
from bergm_jax.inference.numerics.options import Options, Settings
from bergm_jax.inference.posterior.imputation import impute
from bergm_jax.inference.posterior.posterior import Posterior
from bergm_jax.inference.sets.exact import exact_likelihood
from bergm_jax.inference.sets.hierarchy import Hierarchy
from bergm_jax.inference.spaces import space_of
from bergm_jax.model.family import joined_ties
from bergm_jax.model.fillings import with_fillings
from bergm_jax.model.identity import column_labels, model_digest
from bergm_jax.model.model import Model, digest
from bergm_jax.network.gaps import Gaps
from bergm_jax.network.sets import NetworkSet
from bergm_jax.priors.prior import Prior, prior_to_json
from bergm_jax.results.fillings import arrays_of, with_arrays
from bergm_jax.results.fit import Fit
from bergm_jax.results.fitted import fitted_of
from bergm_jax.results.model_record import prefixed, under, varying_from_arrays, varying_to_arrays
from bergm_jax.runtime.checkpoint import MODEL, Arrays, Checkpoint, Layout, SeedRecord, Upgrade
from bergm_jax.runtime.container import FilePath, plain
from bergm_jax.runtime.job import Job
from bergm_jax.sampler import placement
from bergm_jax.sampler.seeds import Seed, Stream, resolve_seed

RESULT = "result"  # the record of a checkpoint that holds a finished fit
_PLAIN_FIELDS = ("method", "reason", "seed", "settings", "warnings")
_OF_THE_RUN = ("chain_method", "progress")  # settings that leave the posterior as it is
_STOPPED = "The run was stopped by"


def open_stream(seed: Seed) -> tuple[Stream, SeedRecord]:
    """A seed that is drawn here is drawn once for all processes."""
    if seed is None:
        seed = int(placement.from_first_process(np.array([resolve_seed(None)[1]], np.int32))[0])
    return resolve_seed(seed)


class Execution(NamedTuple):
    """How a computation is run, which does not alter what it estimates."""

    job: Job
    stream: Stream
    seed: SeedRecord
    chain_method: str
    checkpoint: Checkpoint | None

    def problem(self, model: Model, proposal: str = "auto", enumerates: bool = False) -> Problem:
        self.job.stage("Fitting the pseudo-likelihood")
        space = space_of(model, self.chain_method, proposal)
        # One network is always simulated, since programs may read the settings of that simulation.
        enumerates &= isinstance(model.data, NetworkSet) and not space.pseudo.loglik.provenance.is_exact
        exact = space.closed_form or (exact_likelihood(space) if enumerates else None)
        return Problem(space, self.job, self.stream, exact)

    @property
    def finished(self) -> Arrays | None:
        return None if self.checkpoint is None else self.checkpoint.records.get(RESULT)

    @property
    def warnings(self) -> list[str]:
        if self.checkpoint is None or self.checkpoint.written_by is None:
            return []
        kept = "its seed and its simulations at posterior draws" if self.checkpoint.records else "its seed"
        return [
            f"The checkpoint was written by {self.checkpoint.written_by}. The run went on from {kept}, and "
            "did the rest anew. That does not harm the result."
        ]


def stated(function: Callable[..., object], settings: Mapping[str, object]) -> dict[str, object]:
    """The settings that a result depends on, less those at their default, so a new option alters no file."""
    defaults = asdict(Options()) | {"proposal": "auto"}
    parameters = inspect.signature(function).parameters
    defaults |= {name: each.default for name, each in parameters.items() if each.default is not None}
    return {
        name: value
        for name, value in settings.items()
        if name not in _OF_THE_RUN
        and value is not None
        and not (np.isscalar(value) and value == defaults.get(name))
    }


class Resumable(NamedTuple):
    """A call that has a checkpoint."""

    path: FilePath
    model: Model
    prior: Prior
    settings: Mapping[str, object]  # as `stated` gives them
    upgrade: Upgrade

    def opened(self, seed: SeedRecord | None, chain_method: str) -> Checkpoint:
        model = self.model
        identity = {MODEL: model_digest(model), "prior": digest([prior_to_json(self.prior)])}
        identity |= {name: digest([value]) for name, value in self.settings.items()}
        padding = sum(padded_size(block.network.n_nodes) for block in model.blocks)
        layout = Layout(column_labels(model), padding, chain_method)
        return Checkpoint(self.path, identity, seed, placement.is_first_process(), layout, self.upgrade)


def open_run(
    seed: Seed,
    progress: bool | None,
    chain_method: str,
    max_seconds: float | None = None,
    resumable: Resumable | None = None,
) -> Execution:
    """Without a seed, a run that resumes takes that of its checkpoint."""
    max_seconds = positive("max_seconds", max_seconds)
    stream, record = open_stream(seed)
    stored = None
    if resumable is not None:
        stored = resumable.opened(None if seed is None else record, chain_method)
        stored.seed = record if stored.seed is None else stored.seed
        stream, record = open_stream(stored.seed)
    return Execution(
        Job(progress, max_seconds, stored, placement.agree), stream, record, chain_method, stored
    )


def fit_of(
    model: Model, prior: Prior, posterior: Posterior, run: Execution, settings: Settings, n_imp: int = 0
) -> Fit:
    """Wrap a posterior, and impute the missing ties under it."""
    imputation = None
    job = run.job
    varying, left = (posterior.varying, posterior.left) if isinstance(posterior, Hierarchy) else (None, None)
    model = with_fillings(model, fillings := posterior.fillings)
    if model.network.n_missing:
        thetas = posterior.draws if varying is None else varying.thetas(posterior.draws)
        if fillings is not None:
            thetas = np.dstack([thetas, fillings.of_draw.reshape(thetas.shape[:2])])
        if posterior.node_effects is not None:
            thetas = np.dstack([thetas, posterior.node_effects.reshape(*thetas.shape[:2], -1)])
        imputation = impute(run.stream.child("impute"), model, thetas, n_imp, run.chain_method, job)
    warnings = list(posterior.warnings)
    if job.stopped_by and not any(each.startswith(_STOPPED) for each in warnings):
        rough = " Tie probabilities may be rough, and imputed networks few." * (imputation is not None)
        warnings.insert(0, f"{_STOPPED} {job.stopped_by}, after its posterior was drawn and checked.{rough}")
    return Fit(
        _model=model,
        _prior=prior,
        draws=posterior.draws,
        method=posterior.method,
        reason=posterior.reason,
        seed=run.seed,
        settings=settings
        | ({"n_imp": n_imp} if n_imp else {})
        | {"proposals": job.proposals}
        | posterior.settings,
        sample_stats=posterior.stats,
        warnings=tuple(warnings),
        complete=job.stopped_by is None,
        _likelihood_error=posterior.likelihood_error,
        _varying=varying,
        _fillings=fillings,
        latent=posterior.latent,
        _node_effects=posterior.node_effects,
        imputed=[] if imputation is None else imputation.networks,
        _missing_probabilities=None if imputation is None else imputation.probabilities,
        _simulations=left or posterior.simulations,
    )


def fit_to_record(fit: Fit, *labels: object) -> Arrays:
    """All of a finished fit but its model and prior, with some `labels` that JSON can hold."""
    own = fitted_of(fit)
    text = json.dumps([*labels, {name: getattr(fit, name) for name in _PLAIN_FIELDS}], default=plain)
    optional = {
        "_likelihood_error": own.likelihood_error,
        "_missing_probabilities": own.missing_probabilities,
        "_node_effects": own.node_effects,
    }
    arrays = {"draws": fit.draws} | {name: array for name, array in optional.items() if array is not None}
    arrays |= prefixed(
        "imputed", {str(k): joined_ties(each, own.model.first_block) for k, each in enumerate(fit.imputed)}
    )
    arrays |= varying_to_arrays(own.varying) | prefixed("latent", fit.latent) | arrays_of(own.fillings)
    return arrays | prefixed("stats", fit.sample_stats) | {"record": np.frombuffer(text.encode(), np.uint8)}


def labels_of(record: Arrays) -> list:
    return json.loads(record["record"].tobytes())[:-1]


def fit_from_record(model: Model, prior: Prior, record: Arrays, gaps: Gaps | None = None) -> Fit:
    fields, fillings = json.loads(record["record"].tobytes())[-1], with_arrays(gaps, record)
    return Fit(
        _model=with_fillings(model, fillings),
        _fillings=fillings,
        _prior=prior,
        draws=record["draws"],
        **fields | {"warnings": tuple(fields["warnings"])},
        sample_stats=under("stats", record),
        _likelihood_error=record.get("_likelihood_error"),
        _varying=varying_from_arrays(record),
        latent=under("latent", record),
        _node_effects=record.get("_node_effects"),
        imputed=[model.data_with(ties) for ties in under("imputed", record).values()],
        _missing_probabilities=record.get("_missing_probabilities"),
    )
