"""Use the runs of one fit for another, of the same model with other ties missing.

Networks of the model do not depend on the data, so only the imputations are simulated again.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood.runs import Replicas, Runs

_MOST_RUNS = 96  # the first test asks for a third as many fresh ones
_LENGTH = 5  # effective draws of a run of imputations


def carried_over(replicas: Replicas, runs: Runs, observed: Float[np.ndarray, " stat"]) -> Runs:
    """The latest `runs`, made for data with the statistics `observed`, as runs for those of `replicas`."""
    problem = replicas.problem
    runs = runs.part(slice(-_MOST_RUNS, None))
    imputations = replace(replicas, name="carried over", pools=replicas.pools[1:], times=replicas.times[1:])
    count, p = runs.thetas.shape
    width = len(imputations)
    batches = np.resize(runs.thetas, (-(-count // width), width, p))
    imputed = Runs.joined(
        [
            imputations.run(f"carried over {k}", each, runs.stats.shape[2], _LENGTH)
            for k, each in enumerate(batches)
        ]
    )
    simulated = runs.stats[:, :1] + observed - problem.model.observed
    return runs._replace(stats=np.concatenate([simulated, imputed.stats[:count]], axis=1))
