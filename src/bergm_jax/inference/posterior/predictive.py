"""One network for each of many parameter values: replicates of the data, or imputations of it."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from bergm_jax.model.model import Model, Ties
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.chains import Chains, Sampler
from bergm_jax.sampler.joint import sampler_of
from bergm_jax.sampler.mixing import settle
from bergm_jax.sampler.seeds import Stream
from bergm_jax.sampler.simulation import unmixed_warning

_RELAXATION = 3  # effective draws that a chain takes to forget the last parameter value
_LEAST_STEPS = 1000


class PredictiveDraws:
    """Iterate for `(statistics, ties)` at each parameter value, and again for more. Read `warnings` after."""

    def __init__(
        self,
        stream: Stream,
        sampler: Sampler,
        thetas: Float[np.ndarray, "draw p"],
        steps: int | None,
        far_apart: bool,
        most_sweeps: int | None = None,
    ) -> None:
        self._sampler, self._thetas, self._far_apart = sampler, thetas, far_apart and steps is None
        self._chains = Chains(sampler, stream, sampler.width(8))
        self._of_burn_in: list[str] = []
        self._n_drawn = self._n_escaped = self._n_unmixed = 0
        self.steps = steps or 0
        if far_apart:
            return
        eta = sampler.model.natural.on_host(thetas.mean(axis=0, keepdims=True))
        with sampler.job:
            sampler.job.stage("Burning in")
            mixing = settle(self._chains, eta, most_sweeps and most_sweeps * sampler.sweep)
        needed = int(mixing.steps[0])
        self.steps = steps or max(_RELAXATION * needed, _LEAST_STEPS)
        if not mixing.has_mixed[0]:
            self._of_burn_in.append(unmixed_warning(int(mixing.spent.max())))
        elif self.steps < needed / 2:
            self._of_burn_in.append(
                f"{self.steps:,} proposals for each network are too few: one effective draw takes about "
                f"{needed:,}, so the networks resemble each other. Leave aux_iters out."
            )

    def ties(self) -> Iterator[Ties]:
        chains = self._chains
        job = self._sampler.job
        model = self._sampler.model
        with job:
            job.stage("Simulating networks", len(self._thetas))
            for first in range(0, len(self._thetas), len(chains)):
                thetas = self._thetas[first : first + len(chains)]
                etas = model.natural.on_host(thetas[np.arange(len(chains)) % len(thetas)])
                chains.restart(chains.escaped | self._far_apart)
                if self._far_apart:
                    mixing = settle(chains, etas)
                    self.steps = max(self.steps, int(mixing.spent.max()))
                    self._n_unmixed += np.sum(~mixing.has_mixed[: len(thetas)])
                else:
                    chains.advance(etas, 1, self.steps * (np.arange(len(chains)) < len(thetas)))
                self._n_escaped += chains.escaped[: len(thetas)].sum()
                self._n_drawn += len(thetas)
                yield from chains.ties(range(len(thetas)))
                job.reached(first + len(thetas))

    @property
    def warnings(self) -> list[str]:
        warnings = list(self._of_burn_in)
        if self._n_unmixed:
            warnings.append(unmixed_warning(self.steps, f" at {self._n_unmixed} of the parameter values"))
        if self._n_escaped:
            warnings.append(
                f"{self._n_escaped} of the {self._n_drawn} simulated networks were filling with ties, "
                "and were stopped at many times the observed number or degree. Their statistics are too low."
            )
        return warnings

    def __iter__(self) -> Iterator[tuple[Float[np.ndarray, " name"], Ties]]:
        return ((self._sampler.model.statistics(ties), ties) for ties in self.ties())


def predictive_draws(
    stream: Stream,
    model: Model,
    thetas: Float[np.ndarray, "draw p"],
    *,
    conditional: bool = False,
    far_apart: bool = False,
    is_guarded: bool = True,
    steps: int | None = None,
    most_sweeps: int | None = None,
    chain_method: str | None = None,
    progress: bool | None = None,
) -> PredictiveDraws:
    """With `conditional`, only the missing dyads vary.

    Values from a posterior share one run length, measured in a run of `most_sweeps` at most, and each
    chain carries on from its last network. Values that are `far_apart`, as a prior's are, each get a
    burn-in of their own.
    """
    thetas = np.asarray(thetas, float)
    eta = model.natural.on_host(np.median(thetas, axis=0))
    sampler = sampler_of(
        model, eta, Job(progress), chain_method=chain_method, conditional=conditional, is_guarded=is_guarded
    )
    return PredictiveDraws(stream, sampler, thetas, steps, far_apart, most_sweeps)
