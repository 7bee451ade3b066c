"""The one small model of these tests, and ways to break into a run."""

import contextlib
import functools
import os
import subprocess
import sys
import warnings

import numpy as np
from support import ROOT, reference_network

import bergm_jax as bj
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.rendezvous import take_turns

FORMULA = 'edges + nodematch("team") + gwesp(0.5, fixed=TRUE)'
QUICK = {"prior_sd": 2, "target_ess": 100}
EXCHANGE = {"method": "exchange", "chains": 3, "burn_in": 40, "main_iters": 400}


def network(without=0, missing=False):
    """und7, less its first few ties."""
    whole = reference_network("und7")[0]
    return whole.with_ties(whole.edges[without + 2 * missing :], whole.edges[: 2 * missing])


def networks(count):
    return [network(k) for k in range(count)]


@contextlib.contextmanager
def quietly():
    """Runs this short may doubt their own convergence, which is beside the point here."""
    with warnings.catch_warnings(action="ignore", category=bj.BergmWarning):
        yield


def fit(net=None, formula=FORMULA, **arguments):
    with quietly():
        return bj.bergm(network() if net is None else net, formula, **QUICK | {"seed": 1} | arguments)


def many(nets, formula=FORMULA, **arguments):
    with quietly():
        return bj.bergm_many(nets, formula, **QUICK | {"seed": 1} | arguments)


@functools.cache
def three_fits():
    return many(networks(3))


def in_company(function, arguments):
    """The result or the error of each call, made as the fits of a batch are."""
    left, results = list(enumerate(arguments))[::-1], [None] * len(arguments)

    def work():
        while left:
            number, argument = left.pop()
            try:
                results[number] = function(argument)
            except Exception as error:
                results[number] = error

    take_turns(work, len(arguments))
    return results


def vectorized_stats():
    lengths = {"draws": 20, "chains": 8, "warmup_steps": 200, "thin_steps": 50}
    with quietly():
        return bj.simulate(
            network(), FORMULA, [-1, 0, 0.3], **lengths, chain_method="vectorized", seed=1
        ).stats


def assert_same(first, second):
    assert isinstance(first, bj.Fit), first
    np.testing.assert_array_equal(first.draws, second.draws)
    np.testing.assert_equal(first.sample_stats, second.sample_stats)
    for name in ("method", "reason", "seed", "settings", "warnings", "complete", "names"):
        assert getattr(first, name) == getattr(second, name), name
    assert [each.edges.tolist() for each in first.imputed] == [each.edges.tolist() for each in second.imputed]


@contextlib.contextmanager
def watching_steps(after=lambda count: None):
    """Lists the job of each turn that moves chains. `after` runs before the turn is saved."""
    done, loop = [], Job.loop

    def watched(job, name, count, advance, *rest, **named):
        def counted(*given):
            result = advance(*given)
            done.append(job)
            after(len(done))
            return result

        return loop(job, name, count, counted if name else advance, *rest, **named)

    Job.loop = watched
    try:
        yield done
    finally:
        Job.loop = loop


def ctrl_c_at(number):
    def press(count):
        if count == number:
            raise KeyboardInterrupt

    return watching_steps(press)


@contextlib.contextmanager
def child(*arguments, **environment):
    """A process that runs a function of children.py."""
    command = [sys.executable, "-m", "children", *map(str, arguments)]
    paths = os.pathsep.join(filter(None, [str(ROOT / "tests"), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": paths} | environment
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    errors = process.communicate(timeout=900)[1]
    assert process.returncode == 0, errors[-4000:]
