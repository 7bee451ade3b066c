"""Where the fits of `bergm_many` run, and how many an accelerator serves at once."""

import contextlib
from concurrent.futures import Executor

from bergm_jax.api.workers import Task, runs_here
from bergm_jax.graph.ops import padded_size
from bergm_jax.inference.likelihood.surrogate import FEW_PARAMETERS
from bergm_jax.model.model import Model
from bergm_jax.priors.prior import Prior
from bergm_jax.priors.program import Program
from bergm_jax.sampler import placement
from bergm_jax.sampler.choice import Work, accelerator, choose_chain_method, fits_at_once


def _work(tasks: list[Task], model: Model, prior: Prior | Program) -> Work:
    """Fits in a batch take turns on one core, so only those with little to do there count as one."""
    options, p = tasks[0].others, len(model.names)
    is_plain = isinstance(prior, Prior) and prior.is_gaussian and len(prior.mean) == p
    if not is_plain or options["method"] != "auto" or model.is_dyad_independent or len(model.blocks) > 1:
        return Work.of_fits(model, options["target_ess"], len(tasks))
    sizes = {padded_size(getattr(task.network, "n_nodes", 0)) for task in tasks}
    return Work.in_batches(model, options["target_ess"], len(tasks), len(sizes), p <= FEW_PARAMETERS)


def placed(tasks: list[Task], executor: Executor | None, chain_method: str | None) -> tuple[str, int]:
    """The chain method, and how many fits an accelerator serves at once. As if all were like the first.

    The devices of other processes are not known.
    """
    may_choose = chain_method is None and accelerator() and (executor is None or runs_here(executor))
    batch = placement.BATCH_SIZES[1]
    if tasks and (may_choose or chain_method == "vectorized"):
        with contextlib.suppress(Exception):  # its fit will meet the same error, and report it in its place
            model, prior = tasks[0].bound()
            batch = fits_at_once(model)
            chain_method = choose_chain_method(chain_method, model, _work(tasks, model, prior))
    return chain_method or "parallel", batch if chain_method == "vectorized" else 0
