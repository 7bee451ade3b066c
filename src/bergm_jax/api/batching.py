"""Where the fits of `bergm_many` run, and how many an accelerator serves at once."""

import contextlib
from concurrent.futures import Executor

import jax

from bergm_jax.api.workers import Task, runs_here
from bergm_jax.inference.likelihood.surrogate import FEW_PARAMETERS
from bergm_jax.model.model import Model
from bergm_jax.network.network import Network
from bergm_jax.priors.prior import Prior
from bergm_jax.priors.program import Program
from bergm_jax.sampler import placement
from bergm_jax.sampler.choice import Work, accelerator, choose_chain_method, fits_at_once


def _n_nodes(network: object, otherwise: int) -> int:
    """Of a network, a matrix or another library's graph, if that shows without building it."""
    if isinstance(network, Network):
        return network.n_nodes
    for name in ("number_of_nodes", "vcount"):
        if hasattr(network, name):
            return getattr(network, name)()
    return max(getattr(network, "shape", ()), default=otherwise)


def _shares_work(model: Model, prior: Prior | Program, method: str) -> bool:
    """Fits in a batch take turns on one core, so only those with little to do there gain by it."""
    is_plain = isinstance(prior, Prior) and prior.is_gaussian and len(prior.mean) == len(model.names)
    return is_plain and method == "auto" and not model.is_dyad_independent and len(model.blocks) == 1


def placed(tasks: list[Task], executor: Executor | None, chain_method: str | None) -> tuple[str, int]:
    """The chain method, and how many fits an accelerator serves at once.

    All models are taken to be like the first. The devices of other processes are not known.
    """
    may_choose = chain_method is None and accelerator() and (executor is None or runs_here(executor))
    batch = placement.BATCH_SIZES[1]
    if tasks and (may_choose or chain_method == "vectorized"):
        with contextlib.suppress(Exception):  # its fit will meet the same error, and report it in its place
            (model, prior), options = tasks[0].bound(), tasks[0].others
            n_nodes = [_n_nodes(task.network, model.network.n_nodes) for task in tasks]
            batch = fits_at_once(max(n_nodes))
            work = Work.of_fits(model, options["target_ess"], len(tasks))
            if (
                executor is None
                and jax.process_count() == 1
                and _shares_work(model, prior, options["method"])
            ):
                work = Work.in_batches(
                    model, options["target_ess"], n_nodes, len(model.names) <= FEW_PARAMETERS
                )
            chain_method = choose_chain_method(chain_method, model, work)
    return chain_method or "parallel", batch if chain_method == "vectorized" else 0
