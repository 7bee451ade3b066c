"""The sample space of a network, or a set, whose dyads are 0 or 1."""

import functools

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from bergm_jax.inference.binary import probe, route
from bergm_jax.inference.binary.design import table_design
from bergm_jax.inference.likelihood.pseudo import Pseudo, fit_columns
from bergm_jax.inference.likelihood.space import Columns, Leg
from bergm_jax.model.energy import require_digits
from bergm_jax.model.model import Model
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.chains import Sampler
from bergm_jax.sampler.joint import sampler_of


class Binary:
    """A `Space`."""

    other_phase = staticmethod(probe.other_phase)

    def __init__(
        self, model: Model, pseudo: Pseudo, chain_method: str | None = None, proposal: str = "auto"
    ) -> None:
        self.model, self.pseudo = model, pseudo
        self.chain_method, self.proposal = chain_method, proposal
        self.size = len(model.ties)
        self.has_missing = len(model.free_missing) > 0
        self.can_degenerate = not model.has_independent_pairs

    @property
    def dependent_names(self) -> set[str]:
        terms = [each for each in self.model.formula.terms if not (each.term and each.term.dyad_independent)]
        return {name for each in terms for name in each.names}

    @property
    def labels(self) -> dict[int, tuple[str, float]]:
        model = self.model
        labels = {model.ties_column: ("the number of ties", float(len(model.ties)))}
        for term, own in zip(model.formula.terms, model.columns, strict=True):
            if not term.curve:
                values = model.observed[own] + term.empty
                labels |= {own.start + k: (repr(name), values[k]) for k, name in enumerate(term.names)}
        return labels

    @property
    def missing_end(self) -> str | None:
        return route.missing_end(self.model)

    @functools.cached_property
    def _most_ties(self) -> float:
        """A network with more has exploded: twice what the data, or the dyad-independent terms, lead to."""
        model = self.model
        design = table_design(model)
        is_tabulated = np.arange(len(model.units)) <= model.ties_column
        precision = np.where(is_tabulated & model.natural.linear.any(axis=1), model.units**2 / 100, np.inf)
        eta = fit_columns(design, np.where(is_tabulated, self.pseudo.loglik.natural.fixed, 0), precision)
        expected = (model.classes.n_free * expit(model.classes.design @ eta[is_tabulated])).sum()
        usual = max(len(model.ties), expected)
        return float(2 * usual + 6 * np.sqrt(usual) + 30)

    def has_run_away(self, stats: Float[np.ndarray, "chain stat"]) -> np.ndarray:
        return stats[:, self.model.ties_column] > self._most_ties - self.size

    def require_simulable(self, theta: Float[np.ndarray, " p"]) -> None:
        require_digits(self.model, theta[None])

    def sampler(self, theta: Float[np.ndarray, "*group p"], job: Job, conditional: bool = False) -> Sampler:
        return sampler_of(
            self.model,
            self.pseudo.loglik.natural.on_host(theta),
            job,
            chain_method=self.chain_method,
            proposal=self.proposal,
            conditional=conditional,
            # Without `edges` a sound model may have many times the observed ties.
            is_guarded=self._most_ties < 4 * (self.size + self.model.network.n_nodes + 30),
        )

    def route(
        self, eta: Columns, sample: Float[np.ndarray, "draw stat"], conditional: bool
    ) -> tuple[list[Leg], float]:
        return route.route(self.model, eta, sample, conditional)
