"""Estimates for an A100 that is not here, beside one core of this machine. It needs the extra `bench-gpu`.

    python benchmarks/accelerator.py [JOB ...]     # magnolia lhds 10000 100000 batch many
    python benchmarks/accelerator.py budget        # fails if a step's estimate is past its budget

The real programs are compiled for the A100, and each kernel is priced (sampler/pricing.py). The wide step is
slow on a CPU. So a job runs as it would there, with its widths, layouts and calls, but by the CPU's loop,
which makes the same chains. Each call's steps are then foretold from wide runs of a few chains.
The estimate is the price of all calls, those that reweight many fits too, plus the host's own seconds. It
leaves out copies to and from the device. Compiling is left out of both times, and printed.
"""

import os

os.environ["JAX_PLATFORMS"] = "cpu"  # no device is opened
os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # without a device, a cached program cannot be read

import contextlib
import functools
import json
import sys
import time
from typing import NamedTuple

import jax
import large
import many
import numpy as np
import pandas as pd
from analyses import FOLDER, loaded
from common import fresh, run
from jax.experimental import topologies
from jax.sharding import SingleDeviceSharding

import bergm_jax as bj
from bergm_jax.api.benchmark import call_text, workloads
from bergm_jax.graph.bits import BitGraph
from bergm_jax.graph.blocks import BlockGraph
from bergm_jax.model.assembly import bind
from bergm_jax.runtime.job import Job
from bergm_jax.sampler import placement
from bergm_jax.sampler.chains import Chains, Order, Sampler, run_order
from bergm_jax.sampler.kernel import Loop
from bergm_jax.sampler.prefetch import LEAST_NODES_TO_PREFETCH
from bergm_jax.sampler.pricing import WAIT_SECONDS, launches_of, price_of, seconds_of
from bergm_jax.sampler.seeds import Stream

JOBS = ("magnolia", "lhds", "10000", "100000", "batch", "many")
BATCH, BATCH_STEPS, NETWORKS = 30_000, 50_000, 1000
BATCH_SHARE = 0.1  # that is run, and scaled up
COUNTED_CHAINS = 3
# Microseconds for a step of the workloads of `bergm-jax benchmark`, by their chains: a fifth above today's.
BUDGETS = {("34 nodes", 32): 100, ("34 nodes", 30_000): 85, ("1,500 nodes", 32): 320}
A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048 core_count: 108
  fpus_per_core: 64 shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 block_dim_limit_x: 2147483647 block_dim_limit_y: 65535
  block_dim_limit_z: 65535 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  memory_bandwidth: 2039000000000 l2_cache_size: 41943040 device_memory_size: 85000000000
  clock_rate_ghz: 1.41 cuda_compute_capability { major: 8 }
}
platform_name: "CUDA" dnn_version_info { major: 9 } device_description_str: "A100"
"""


@functools.cache
def a100():
    return topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1").devices[0]


def priced(sampler, count):
    return price_of(call_text(sampler, count, a100()))


class Program(NamedTuple):
    compiled: jax.stages.Wrapped
    structure: jax.tree_util.PyTreeDef  # of its arguments
    leaves: tuple
    loop: Loop | None  # or it is arithmetic

    @classmethod
    def of(cls, compiled, arguments, loop=None):
        return cls(compiled, *placement.shapes_of(arguments), loop)

    def text(self):
        leaves = (jax.ShapeDtypeStruct(*each, sharding=SingleDeviceSharding(a100())) for each in self.leaves)
        return self.compiled.lower(*self.structure.unflatten(leaves)).compile().as_text()


class Call(NamedTuple):
    program: Program
    draws: np.ndarray = 0  # of each chain
    steps: np.ndarray = 0  # of each of its draws


class Clock:
    """CPU seconds, less those of tracing and compiling. JAX times those by the wall, so use an idle core."""

    def __init__(self):
        self._spans, self._paused = [], 0
        jax.monitoring.register_event_time_span_listener(
            lambda event, start, end, **_: "/compile/" in event and self._spans.append((start, end))
        )

    @contextlib.contextmanager
    def paused(self):
        start, count = time.process_time(), len(self._spans)
        yield
        self._paused += time.process_time() - start
        del self._spans[count:]

    def timed(self, job):
        """Its seconds, and those of compiling."""
        self._spans, self._paused, start = [], 0, time.process_time()
        job()
        compiling = last = 0
        for begin, end in sorted(self._spans):  # which may be nested
            compiling, last = compiling + max(end - max(begin, last), 0), max(end, last)
        return time.process_time() - start - self._paused - compiling, compiling


@functools.partial(jax.jit, static_argnums=0)
def natively(loop, kernel, orders):
    """The chains of a network, or of a batch of them, one after another."""
    if orders.steps.ndim == 2:
        return jax.lax.map(lambda own: natively(loop, *own), (kernel, orders))
    return jax.lax.map(functools.partial(run_order, loop, kernel), orders)


@contextlib.contextmanager
def on_the_cpu(calls, paused=contextlib.nullcontext, share=1):
    """Calls of the accelerator are noted. The CPU's loop runs their chains, for a `share` of the steps."""
    real = {name: getattr(placement, name) for name in ("vectorized", "over_networks", "over_fits")}

    def of_chains(name, function, static, *split):
        def program(kernel, orders):
            with paused():
                own = Program.of(real[name](function, static, *split), (kernel, orders), *static)
                calls.append(Call(own, np.asarray(orders.draws), steps := np.asarray(orders.steps)))
                layout = kernel.layout
                fields = layout.cells, None, layout.size, layout.directed
                plain = BlockGraph(*fields, layout.start) if hasattr(layout, "widest") else BitGraph(*fields)
                loop = Loop(prefetches=layout.size >= LEAST_NODES_TO_PREFETCH, most_draws=own.loop.most_draws)
                shorter = orders._replace(steps=(steps * share).astype(np.int32))
                return jax.block_until_ready(natively(loop, kernel._replace(layout=plain), shorter))

        return program

    def of_arithmetic(function):
        def program(*arrays):
            with paused():
                calls.append(Call(Program.of(real["over_fits"](function), arrays)))
                return jax.block_until_ready(real["over_fits"](function)(*arrays))

        return program

    placement.vectorized = functools.partial(of_chains, "vectorized")
    placement.over_networks = functools.partial(of_chains, "over_networks")
    placement.over_fits = of_arithmetic
    try:
        yield
    finally:
        vars(placement).update(real)


def steps_of_calls(sampler, loop, eta):
    """The slowest chain's steps for a call, for each of its draws, and for each toggle, by wide runs."""
    if (lanes := loop.lanes) == 1:
        return 0, 0, 1
    chains = Chains(sampler, Stream((1,)), COUNTED_CHAINS)
    with on_the_cpu([]):
        chains.advance(eta, 1, 30 * sampler.sweep)
    shapes, counts = np.array([(1, 2 * lanes), (1, 12 * lanes), (6, 2 * lanes)]), []
    for number, (draws, steps) in enumerate(shapes):
        each = (np.tile(value, (COUNTED_CHAINS, 1)) for value in (sampler.to_device(eta), [draws, steps]))
        etas, lengths = each
        orders = Order(Stream((number,)).words(COUNTED_CHAINS), etas, chains.cells, *np.int32(lengths.T))
        result = placement.run_chains(run_order, (loop,), "vectorized", sampler.kernel(), orders)
        counts.append(result.rounds.max())
    of_call, of_draw, of_toggle = np.linalg.solve([[1, d, d * steps] for d, steps in shapes], counts)
    return max(of_call, 0), max(of_draw, 0), of_toggle


def figures(sampler, price, chains, toggles_per_step):
    proposals = toggles_per_step * sampler.proposals(1024) / 1024
    steps = 1000 * price.steps_per_test
    return {
        "chains": chains,
        "kernels": len(price.step),
        "operations": sum(each.operations for each in price.step),
        "bytes": sum(each.n_bytes for each in price.step),
        "proposals_per_step": proposals,
        "proposals_per_second": chains * proposals * steps / price.seconds(steps),
    }


def estimated(model, coef, job, shown, share=1):
    """`job(chain_method, share)` is run for the CPU, and as for the A100. The rate is for `shown` chains."""
    clock, calls = Clock(), []
    bj.bergm(bj.datasets.load("karate"), "edges + triangle", target_ess=100, seed=1)  # for the imports
    cpu_seconds, cpu_compiling = clock.timed(lambda: job("parallel", share))
    with on_the_cpu(calls, clock.paused, share):
        host_seconds, _ = clock.timed(lambda: job("vectorized", 1))
    start = time.time()
    texts = {program: program.text() for program in dict.fromkeys(call.program for call in calls)}
    compiling = time.time() - start
    eta = model.natural.on_host(np.asarray(coef() if callable(coef) else coef))
    sampler = Sampler(model, eta, Job(), chain_method="vectorized", is_guarded=False)
    # A row's room alters no chain, so one count serves all.
    counted = functools.cache(lambda loop: steps_of_calls(sampler, loop, eta))
    price = functools.cache(lambda program: (price_of if program.loop else launches_of)(texts[program]))
    of_chains = of_arithmetic = steps = 0
    for call in calls:
        if call.program.loop is None:
            of_arithmetic += seconds_of(price(call.program)) + WAIT_SECONDS
            continue
        of_call, of_draw, of_toggle = counted(call.program.loop)
        own = of_call + np.max(call.draws * (of_draw + call.steps * of_toggle))
        of_chains, steps = of_chains + price(call.program).seconds(own), steps + own
    return figures(sampler, priced(sampler, shown), shown, 1 / counted(sampler.loop_for(shown))[2]) | {
        "estimated_seconds": of_chains + of_arithmetic + host_seconds,
        "cpu_seconds": cpu_seconds / share,
        "host_seconds": host_seconds,
        "arithmetic_seconds": of_arithmetic,
        "steps_in_sequence": round(steps),
        "calls": len(calls),
        "programs": len(texts),
        "compiling_seconds": compiling,
        "cpu_compiling_seconds": cpu_compiling,
    }


def of_a_fit(name):
    if name.isdigit():
        network, formula, options = large.drawn(int(name)), large.FORMULA, {"target_ess": 200}
        model = bind(network, formula)
    else:
        case, network, arguments, prior = loaded(FOLDER, name)
        formula, options = case["formula"], arguments | prior
        model = bind(network, formula, **arguments)
    fits = []

    def job(chain_method, _):
        fits.append(bj.bergm(network, formula, **options, chain_method=chain_method, seed=1))

    found = estimated(model, lambda: fits[0].coef, job, placement.FIT_WIDTH)
    return found | {"proposals": [fit.settings["proposals"] for fit in fits]}


def of_small_networks(name):
    empty = bj.Network(np.zeros((24, 24)), nodes=pd.DataFrame({"group": np.arange(24) % 3}))
    model = bind(empty, many.FORMULA, is_data=False)
    thetas = np.random.default_rng(1).normal(many.MEAN, many.SD, (BATCH, 3))

    def batch(chain_method, share):
        rows = thetas[: round(share * BATCH)]
        bj.simulate(empty, many.FORMULA, rows, 1, 1, 0, BATCH_STEPS, chain_method=chain_method, seed=1)

    if name == "batch":
        return estimated(model, many.MEAN, batch, BATCH, share=BATCH_SHARE)
    drawn = bj.simulate(empty, many.FORMULA, thetas[:NETWORKS], 1, keep_networks=True, seed=1)

    fits = {}

    def study(chain_method, _):
        options = {"target_ess": many.TARGET, "chain_method": chain_method, "seed": len(fits)}
        fits[chain_method] = bj.bergm_many(drawn, many.FORMULA, many.MEAN, many.SD, **options)

    found = estimated(model, many.MEAN, study, placement.BATCH_SIZES[-1] * placement.FIT_WIDTH)
    (low, high), truths = many.intervals(fits["vectorized"]).swapaxes(0, 1), thetas[:NETWORKS]
    on_cpu, batched = (fits[each].summary() for each in ("parallel", "vectorized"))
    gaps = (batched["mean"] - on_cpu["mean"]) / np.hypot(batched["time_series_se"], on_cpu["time_series_se"])
    # They should be 0.9 and 1, if batched fits are right and their errors honest.
    return found | {"coverage": np.mean((low < truths) & (truths < high)), "gaps_in_errors": gaps.std()}


def budget():
    loads = {load.title: load for load in workloads()}
    is_kept = True
    for (title, chains), most in BUDGETS.items():
        model = bind(loads[title].network, loads[title].formula)
        eta = model.natural.on_host(np.array(loads[title].coef))
        step = priced(Sampler(model, eta, Job(), chain_method="vectorized"), chains).step
        found = 1e6 * seconds_of(step)
        print(f"{title}, {chains:,} chains: {len(step)} kernels, {found:.0f} of {most} microseconds")
        is_kept &= found <= most
    sys.exit(0 if is_kept else "A step's estimate is past its budget.")


def main():
    if sys.argv[1:] == ["budget"]:
        budget()
    results = {}
    for name in sys.argv[1:] or JOBS:
        row = results[name] = fresh(of_small_networks if name in JOBS[-2:] else of_a_fit, name, cores=1)
        print(
            f"{name}: a step of {row['chains']:,} chains is {row['kernels']} kernels, "
            f"{row['operations'] / 1e6:,.0f} M operations and {row['bytes'] / 1e6:,.0f} MB, and makes "
            f"{row['proposals_per_step']:,.0f} proposals of each: "
            f"{row['proposals_per_second'] / 1e6:,.1f} M a second.\n"
            f"  The job makes {row['steps_in_sequence']:,} steps in sequence, in {row['calls']:,} calls. "
            f"It is estimated at {row['estimated_seconds']:.1f} s, of which the host has "
            f"{row['host_seconds']:.1f}. One core takes {row['cpu_seconds']:.1f} s, which is "
            f"{row['cpu_seconds'] / row['estimated_seconds']:.1f} times as long.\n"
            f"  Compiling takes {row['compiling_seconds']:.0f} s for the A100's programs, and "
            f"{row['cpu_compiling_seconds']:.0f} s for all of the CPU's job."
        )
    print(json.dumps(results))


if __name__ == "__main__":
    run(main=main)
