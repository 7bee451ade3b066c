"""What every public function that simulates does first and last."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bergm_jax.api.arguments import positive
from bergm_jax.errors import warn
from bergm_jax.inference.numerics.options import Posterior
from bergm_jax.inference.posterior.imputation import impute
from bergm_jax.model.model import Model, digest
from bergm_jax.priors.prior import Prior, prior_to_json
from bergm_jax.results.fit import Fit
from bergm_jax.runtime.checkpoint import Checkpoint
from bergm_jax.runtime.job import Job
from bergm_jax.sampler import placement
from bergm_jax.sampler.seeds import Seed, Stream, resolve_seed

SeedRecord = int | list[int]


def open_stream(seed: Seed) -> tuple[Stream, SeedRecord]:
    """A seed that is drawn here is drawn once for all processes."""
    if seed is None:
        seed = int(placement.from_first_process(np.array([resolve_seed(None)[1]], np.int32))[0])
    key, record = resolve_seed(seed)
    return Stream.of(key), record


def open_job(
    seed: Seed,
    progress: bool | None,
    max_seconds: Any,
    checkpoint: Any,
    model: Model,
    prior: Prior,
    settings: dict[str, Any],
) -> tuple[Job, Stream, SeedRecord]:
    """Without a seed, a run that resumes takes that of its checkpoint."""
    max_seconds, (stream, record), stored = positive("max_seconds", max_seconds), open_stream(seed), None
    if checkpoint is not None:
        identity = {"network or model": model.digest, "prior": digest([prior_to_json(prior)])}
        identity |= {name: digest([value]) for name, value in settings.items()}
        stored = Checkpoint(
            checkpoint, identity, None if seed is None else record, placement.is_first_process()
        )
        stored.seed = record if stored.seed is None else stored.seed
        stream, record = open_stream(stored.seed)
    return Job(progress, max_seconds, stored, placement.agree), stream, record


def issue(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)


def fit_of(
    model: Model,
    prior: Prior,
    posterior: Posterior,
    job: Job,
    stream: Stream,
    seed: SeedRecord,
    settings: dict[str, Any],
) -> Fit:
    """Wrap a posterior, and impute the missing ties under it."""
    imputation, n_imp = None, settings.get("n_imp") or 0
    if model.network.n_missing:
        given = (stream.child("impute"), model, posterior.draws, n_imp, settings["chain_method"])
        try:
            imputation = impute(*given, is_hurried=job.stopped_by is not None)
        except KeyboardInterrupt as cause:
            job.stop(cause)
            posterior.warnings.append("Ctrl-C cut the imputation short, so tie probabilities are rough.")
            imputation = impute(*given, is_hurried=True)
    return Fit(
        _model=model,
        _prior=prior,
        draws=posterior.draws,
        method=posterior.method,
        reason=posterior.reason,
        seed=seed,
        settings=settings | posterior.settings,
        sample_stats=posterior.stats,
        warnings=tuple(posterior.warnings),
        complete=job.stopped_by is None,
        _likelihood_error=posterior.likelihood_error,
        imputed=[] if imputation is None else imputation.networks,
        _missing_probabilities=None if imputation is None else imputation.probabilities,
    )
