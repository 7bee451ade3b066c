"""Whether a job will be sooner done on the CPU's cores or on the accelerator, compiling included.

It is judged from the job's size and the kind of accelerator alone, so that a seed repeats a run on one
machine. The figures are round ones from benchmarks/accelerator.py.
"""

from typing import NamedTuple

import jax

from bergm_jax.errors import BergmError
from bergm_jax.graph.ops import padded_size
from bergm_jax.graph.storage import pack
from bergm_jax.graph.straight import StraightBlocks, straightened
from bergm_jax.model.model import Model
from bergm_jax.sampler.kernel import Loop
from bergm_jax.sampler.placement import BATCH_SIZES, FIT_WIDTH
from bergm_jax.sampler.prefetch import LEAST_NODES_TO_PREFETCH
from bergm_jax.sampler.pricing import LAUNCH_SECONDS, OPERATIONS_PER_SECOND
from bergm_jax.sampler.tables import MOST_NODES_TO_SWEEP, shares_of
from bergm_jax.sampler.window import lanes_of

CHAIN_METHODS = ("parallel", "vectorized")
SWEEPS_PER_DRAW = 10  # for an effective one. Most models take more
_DRAWS_OF_A_SEARCH = 500
_MOST_NODES_OF_A_SMALL_FIT = 128
_SECONDS_OF_REWEIGHTING = 0.02  # of a fit, less what several cores would overlap
_CORES = 4  # as is usual beside one accelerator
_COMPILING_SECONDS = 20  # more than for the CPU
_WIDE_KERNELS, _SINGLE_KERNELS, _LANES_KEPT = 50, 10, 1 / 3
# Beside an A100, by a word in the device's name and roughly as its memory's bandwidth.
_SPEEDS = {"A100": 1.0, "H100": 1.5, "H200": 2.0, "B200": 3.0, "V100": 0.4, "L40": 0.4, "RTX": 0.3}
_OTHER_SPEED = 0.15


class Work(NamedTuple):
    chains: int  # that can run at once
    proposals: float  # of all
    sizes: int = 1  # of network, each of which is compiled and batched apart
    host_seconds: float = 0  # that an accelerator would spare

    @classmethod
    def of_fits(cls, model: Model, target_ess: float, count: int = 1) -> "Work":
        return cls(FIT_WIDTH, count * (target_ess + _DRAWS_OF_A_SEARCH) * steps_of_a_draw(model))

    @classmethod
    def in_batches(cls, model: Model, target_ess: float, n_nodes: list[int], is_reweighted: bool) -> "Work":
        """Of many fits that take turns on the host. A batch is reweighted on the accelerator too."""
        count, sizes = len(n_nodes), len(set(map(padded_size, n_nodes)))
        chains = FIT_WIDTH * min(-(-count // sizes), fits_at_once(max(n_nodes)))
        proposals = cls.of_fits(model, target_ess, count).proposals
        return cls(chains, proposals, sizes, count * _SECONDS_OF_REWEIGHTING * is_reweighted)


def fits_at_once(n_nodes: int) -> int:
    """On an accelerator. All of them are in memory, and a few large networks fill it."""
    return BATCH_SIZES[-1 if n_nodes <= _MOST_NODES_OF_A_SMALL_FIT else 1]


def steps_of_a_draw(model: Model) -> int:
    """A guess, for when nothing has been simulated yet."""
    return SWEEPS_PER_DRAW * (len(model.ties) + model.network.n_nodes)


def accelerator() -> str | None:
    """The kind of the default device, unless that is the CPU."""
    return None if jax.default_backend() == "cpu" else jax.local_devices()[0].device_kind


def checked_chain_method(chain_method: str | None) -> str | None:
    if chain_method is not None and chain_method not in CHAIN_METHODS:
        raise BergmError(f"chain_method must be 'parallel' or 'vectorized', not {chain_method!r}.")
    return chain_method


def _seconds_on_cores(model: Model, work: Work) -> float:
    n = max(block.network.n_nodes for block in model.blocks)
    rate = 25e6 if n <= MOST_NODES_TO_SWEEP else 5e6 if n < LEAST_NODES_TO_PREFETCH else 3e6
    return work.host_seconds + work.proposals / rate / min(work.chains, _CORES)


def _seconds_on_accelerator(model: Model, work: Work, proposal: str, kind: str) -> float:
    largest = max(model.blocks, key=lambda block: block.network.n_nodes)
    network = largest.network
    graph = straightened(pack(largest.ties, network.n_nodes, network.directed, largest.storage))
    if not graph.is_straight:  # every step would wait for the host
        return float("inf")
    chains = work.chains * len(model.blocks)
    lanes = Loop(lanes_of(graph, tuple(shares_of(largest, proposal, False)))).among(chains).lanes
    is_listed = isinstance(graph, StraightBlocks)
    sums = 4 * graph.widest**2 * graph.most_shared if is_listed else graph.size**2 // 3  # type: ignore[attr-defined]
    speed = next((speed for name, speed in _SPEEDS.items() if name in kind), _OTHER_SPEED)
    operations = (sums * (1 + network.directed) + (12_000 if lanes > 1 else 1000)) * lanes * chains
    step = (_WIDE_KERNELS if lanes > 1 else _SINGLE_KERNELS) * LAUNCH_SECONDS
    step += operations / OPERATIONS_PER_SECOND / speed
    return work.sizes * _COMPILING_SECONDS + step * work.proposals / chains / max(lanes * _LANES_KEPT, 1)


def choose_chain_method(chain_method: str | None, model: Model, work: Work, proposal: str = "auto") -> str:
    if checked_chain_method(chain_method) or (kind := accelerator()) is None:
        return chain_method or "parallel"
    is_sooner = _seconds_on_accelerator(model, work, proposal, kind) < _seconds_on_cores(model, work)
    return "vectorized" if is_sooner else "parallel"
