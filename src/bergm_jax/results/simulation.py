"""Networks drawn from a model, and their statistics."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from bergm_jax.compat.spellings import index_of
from bergm_jax.errors import BergmError, counted
from bergm_jax.results.fitted import Fitted, Settings
from bergm_jax.results.summary import describe_draws
from bergm_jax.results.table import PrintsAsSummary, Table, framed, warning_lines
from bergm_jax.runtime.advice import public_methods


class Drawn(list[Any]):
    """Simulated networks. Its class tells `bergm_many` that each is a data set, and not part of a set."""


class Batch(list[Drawn]):
    """Those of each set of coefficients."""


@public_methods
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Simulation(PrintsAsSummary):
    """What `simulate` and `Fit.simulate` return.

    Attributes:
        stats: Statistics by chain and draw, with a leading axis if the coefficients were a batch.
        names: The names of the statistics.
        networks: The networks, chain by chain in one list, or None if they were not kept. For a batch,
            a list of such lists.
        seed: The seed that repeats the run.
        settings: What was given or chosen.
        warnings: What was warned of in the draws.
    """

    stats: Float[np.ndarray, "*batch chain draw statistic"]
    names: list[str]
    networks: list[Any] | None = None
    seed: int | list[int] | None = None
    settings: Settings = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    _fitted: Fitted | None = dataclasses.field(default=None, kw_only=True)  # the model and its coefficients

    def __post_init__(self) -> None:
        if self.networks is not None:
            marked = Batch(map(Drawn, self.networks)) if self.stats.ndim > 3 else Drawn(self.networks)
            object.__setattr__(self, "networks", marked)

    def summary(self) -> Table:
        """Mean, SD and quantiles of each statistic, for each set of coefficients in a batch."""
        *batch, chains, draws, _ = self.stats.shape
        pooled = np.moveaxis(self.stats, (-3, -2), (0, 1)).reshape(chains * draws, -1)
        index = index_of(self.names)
        title = f"Simulated networks: {counted(chains, 'chain')} of {counted(draws, 'draw')}"
        if batch:
            index = pd.MultiIndex.from_product([range(batch[0]), index], names=["batch", "statistic"])
            title += f", for each of {counted(batch[0], 'set')} of coefficients"
        table = Table(describe_draws(pooled.astype(float)), index=index)
        return framed(table, [title], warning_lines(self.warnings))

    def __fitted__(self) -> Fitted:
        if self._fitted is None:
            raise BergmError(
                "These networks were simulated for nodes alone, or for other nodes or covariates, so no "
                "observed network belongs with them. Simulate from the observed one, without those."
            )
        return self._fitted
