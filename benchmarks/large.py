"""Large sparse networks: a fit of 10,000 nodes, and how simulation grows with the nodes."""

import os

import numpy as np
import pandas as pd
from common import for_ergmx, fresh, peak_gb, run, timed

import bergm_jax as bj

FORMULA = 'edges + nodematch("group") + gwesp(0.25, fixed=TRUE)'
PEER_PROPOSALS = 100_000_000  # a tenth of the yardstick, whose time is scaled up
SWEEP_PROPOSALS = 8_000_000


def coefficients(n):
    """-9.5, 4.8 and 1 at 10,000 nodes. Groups have 100 nodes, and the mean degree is the same at any size."""
    shift = np.log((n - 100) / 9900)
    return [-9.5 - shift, 4.8 + shift, 1.0]


def drawn(n):
    empty = bj.Network.from_edges(np.zeros((0, 2), int), False, pd.DataFrame({"group": np.arange(n) // 100}))
    return bj.simulate(empty, FORMULA, coefficients(n), 1, 1, 300 * n, 1, True, seed=1).networks[0]


def our_fit():
    network = drawn(10_000)
    fit, seconds = timed(lambda: bj.bergm(network, FORMULA, target_ess=200, seed=1))
    summary = fit.summary()
    errors = (summary["mean"] - coefficients(10_000)) / summary["sd"]
    return summary["mean"].round(3).tolist(), errors.round(1).tolist(), len(fit.warnings), seconds, peak_gb()


def their_proposals():
    import ergmx

    options = {"output": "stats", "interval": PEER_PROPOSALS, "burnin": 0, "seed": 1}
    return timed(ergmx.simulate, for_ergmx(drawn(10_000)), FORMULA, coefficients(10_000), 1, **options)[1]


def fit():
    """The default fit of 10,000 nodes with target_ess=200, against 1,000 M proposals of ergmx"""
    means, errors, n_warnings, seconds, peak = fresh(our_fit)
    print(f"means {means}, which are {errors} posterior SDs from the truth; {n_warnings} warnings")
    yardstick = fresh(their_proposals) * 1e9 / PEER_PROPOSALS
    print(f"{seconds:.0f} s and {peak:.2f} GB; ergmx {yardstick:.0f} s; ratio {seconds / yardstick:.2f}")


def sweeps(n):
    """The ties, each library's median seconds for a proposal, and our peak memory."""
    network, coef = drawn(n), coefficients(n)

    def ours(steps):
        return timed(bj.simulate, network, FORMULA, coef, 1, 1, 0, steps, seed=1)[1]

    ours(SWEEP_PROPOSALS)
    peak = peak_gb()
    import ergmx

    graph = for_ergmx(network)

    def theirs(steps):
        return timed(
            ergmx.simulate, graph, FORMULA, coef, 1, output="stats", interval=steps, burnin=0, seed=1
        )[1]

    # In turns, since other work on the host takes cache from both.
    rounds = [[(f(SWEEP_PROPOSALS) - f(1)) / SWEEP_PROPOSALS for f in (ours, theirs)] for _ in range(5)]
    return network.n_edges, *np.median(rounds, axis=0), peak


def growth():
    """As many proposals as there are ties, one chain"""
    for n in (1000, 10_000, 100_000):
        ties, ours, theirs, peak = fresh(sweeps, n)
        print(
            f"{n:,} nodes, {ties:,} ties: {1e3 * ours * ties:.2f} ms, {1e9 * ours:.0f} ns a tie (ergmx "
            f"{1e9 * theirs:.0f}), peak {peak:.2f} GB"
        )


def proposal_seconds(n):
    network, coef = drawn(n), coefficients(n)
    seconds = [
        timed(bj.simulate, network, FORMULA, coef, 1, 1, 0, steps, seed=1)[1]
        for steps in (SWEEP_PROPOSALS, 1) * 4
    ]
    return np.median(np.subtract(seconds[2::2], seconds[3::2])) / SWEEP_PROPOSALS, peak_gb()


def earlier():
    """100,000 nodes, in turns with the release whose Python is named by EARLIER_PYTHON"""
    for name, python in (("this", None), ("earlier", os.environ.get("EARLIER_PYTHON"))) * 2:
        if name == "this" or python:
            seconds, peak = fresh(proposal_seconds, 100_000, cores=1, python=python)
            print(f"{name}: {1e9 * seconds:.0f} ns a proposal, peak {peak:.2f} GB")


if __name__ == "__main__":
    run(fit, growth, earlier)
