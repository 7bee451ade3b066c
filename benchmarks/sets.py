"""Sets of networks: accuracy, coverage of intervals, and speed. Times are CPU seconds.

monks, classes, households and brains are read from the folder that BERGM_JAX_SETS names, as long tables
NAME.edges.csv and NAME.nodes.csv, with R's estimates in mle.json.
"""

import json
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import REFERENCE, for_ergmx, fresh, least_ess, peak_gb, run

import bergm_jax as bj

DATA = Path(os.environ.get("BERGM_JAX_SETS", REFERENCE.parents[2] / "shared" / "data" / "sets"))
SETS, CLOSURE = 100, "edges + gwesp(0.3, fixed=TRUE)"
BRAINS = 'edges + nodematch("hemisphere") + nodematch("homotopy") + gwesp(0, fixed=TRUE)'
# Of ergmx: the proposals for each auxiliary network, and the iterations of each chain.
PEER = {"monks": (3000, 3000), "classes": (25_000, 650)}


def load(name):
    folder = REFERENCE / "sets" if (REFERENCE / "sets" / f"{name}.edges.csv").exists() else DATA
    edges, nodes = (pd.read_csv(folder / f"{name}.{part}.csv") for part in ("edges", "nodes"))
    if name == "weighted7":
        return bj.NetLayers(
            bj.Network.from_edges(edges.drop(columns="network"), False, nodes, threshold=1), [1, 2, 3]
        )
    about = pd.read_csv(path) if (path := folder / f"{name}.networks.csv").exists() else None
    kind = bj.NetSeries if name in ("monks", "waves5") else bj.Networks
    return kind.from_edges(edges, "network", name in ("monks", "waves5", "classes"), nodes, about)


def cpu(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def cases():
    return {case["data"]: case for case in json.loads((DATA / "mle.json").read_text())}


def exact():
    """Against enumeration: the worst mean in SDs, the worst SD, and the log evidence's error"""
    for case in json.loads((REFERENCE / "sets" / "exact.json").read_text()):
        options = {"prior_cov": case["prior_cov"], "varying": case.get("varying"), "seed": 1}
        found, seconds = cpu(bj.evidence, load(case["data"]), case["formula"], **options)
        table = found.fit.summary()
        mean, sd = np.abs((table["mean"] - case["mean"]) / case["sd"]), np.abs(table["sd"] / case["sd"] - 1)
        print(
            f"{case['name']:20} {found.fit.method:13} {mean.max():.2f} {sd.max():4.0%} "
            f"{found.log_evidence - case['log_evidence']:+.3f} (se {found.se:.3f}) {seconds:.1f} s"
        )


def mle():
    """The MLE against ergm.multi and tergm: the worst coefficient, in standard errors"""
    for name, case in cases().items():
        found, seconds = cpu(bj.mle, load(name), case["formula"], seed=1)
        print(f"{name:11} {np.abs((found.coef - case['mle']) / case['se']).max():.2f} {seconds:.1f} s")


def simulated_set(rng, count, sizes=(10, 12, 14, 16)):
    """From the prior of `coverage`: the set, the population's parameters, and each network's coefficients."""
    means, sds = rng.normal([-2, 0.2], [0.4, 0.15]), np.abs(rng.normal(0, [0.5, 0.15]))
    own, networks = rng.normal(means, sds, (count, 2)), []
    for n, part in zip(sizes, np.split(own, len(sizes)), strict=True):
        options = {"draws": 1, "warmup_steps": 20_000, "thin_steps": 1, "keep_networks": True}
        drawn = bj.simulate(
            bj.Network(np.zeros((n, n))), CLOSURE, part, seed=int(rng.integers(2**31)), **options
        )
        networks += [each[0] for each in drawn.networks]
    return bj.Networks(networks), np.append(means, sds), own


def coverage():
    """90% intervals in sets of 12 networks of 10 to 16 nodes, drawn from the prior, both terms varying"""
    options = {"prior_mean": [-2, 0.2], "prior_sd": [0.4, 0.15], "varying": True, "varying_sd": [0.5, 0.15]}
    of_population, of_networks, warned = [], [], 0
    for seed in range(SETS):
        data, population, own = simulated_set(np.random.default_rng(seed), 12)
        fit = bj.bergm(data, CLOSURE, target_ess=200, seed=seed, **options)
        for table, truth, hits in (
            (fit.summary(0.9), population, of_population),
            (fit.by_network(0.9), own, of_networks),
        ):
            hits.append(
                ((table["5%"] < truth.ravel()) & (truth.ravel() < table["95%"]))
                .to_numpy()
                .reshape(truth.shape)
            )
        warned += bool(fit.warnings)
        if (seed + 1) % 20 == 0:
            shares = [*np.mean(of_population, axis=0), *np.mean(of_networks, axis=(0, 1))]
            names = [*fit.names, *(f"own {name}" for name in fit.names[:2])]
            print(
                f"{seed + 1} sets, {warned} warned:",
                ", ".join(f"{a} {b:.0%}" for a, b in zip(names, shares, strict=True)),
            )


def peer_draws(name):
    import ergmx

    graphs, (aux_iters, main_iters) = list(map(for_ergmx, load(name))), PEER[name]
    data = (ergmx.NetSeries if name == "monks" else ergmx.Networks)(graphs)
    options = {"aux_iters": aux_iters, "main_iters": main_iters, "nchains": 12, "seed": 1}
    if name == "classes":  # from its own start, and with its own steps, it is far off after minutes
        options |= {"start": cases()[name]["mle"], "v_proposal": 0.0002}
    fit, seconds = cpu(ergmx.bergm, data, cases()[name]["formula"], **options)
    draws = np.asarray(fit.draws).reshape(12, main_iters, -1)
    return least_ess(draws), seconds, draws.mean(axis=(0, 1)).tolist(), draws.std(axis=(0, 1)).tolist()


def own_draws(name):
    data, rows = load(name), []
    for seed in range(4):
        fit, seconds = cpu(bj.bergm, data, cases()[name]["formula"], seed=seed)
        rows.append([(table := fit.summary())["ess"].min(), seconds])
    return rows, table["mean"].tolist(), table["sd"].tolist()


def speed():
    """Effective draws a CPU second, beside ergmx's exchange algorithm"""
    for name in PEER:
        (ess, seconds, means, sds), (rows, mean, sd) = fresh(peer_draws, name), fresh(own_draws, name)
        peer, first, later = ess / seconds, rows[0][0] / rows[0][1], np.divide(*np.sum(rows[1:], axis=0))
        print(
            f"{name}: ergmx {ess:.0f} in {seconds:.0f} s; its means are up to "
            f"{np.abs(np.subtract(means, mean) / sd).max():.2f} SD from ours, and its SDs "
            f"{np.mean(np.divide(sds, sd)):.2f} times ours"
        )
        print(
            f"  first call {rows[0][1]:.1f} s, {first / peer:.0f} times ergmx; "
            f"later {later:.0f} a second, {later / peer:.0f} times"
        )


def scaling():
    """The time of 120 networks over that of 12, after a first call of each has compiled"""
    many = simulated_set(np.random.default_rng(1), 120)[0]
    for varying in (None, "edges"):
        few, all_of_them = (
            [cpu(bj.bergm, data, CLOSURE, varying=varying, seed=seed)[1] for seed in (1, 2)][1]
            for data in (many[::10], many)
        )
        print(f"varying={varying}: {few:.1f} s and {all_of_them:.1f} s, {all_of_them / few:.1f} times")


def brains_together():
    fit, seconds = cpu(
        bj.bergm, load("brains"), BRAINS, varying=["edges", "nodematch.homotopy", "gwesp"], seed=1
    )
    return seconds, peak_gb(), repr(fit)


def brains_apart():
    fits, seconds = cpu(bj.bergm_many, list(load("brains")), BRAINS, seed=1)
    return seconds, sum(bool(fit.warnings) for fit in fits)


def brains():
    """200 brains with three varying terms, beside bergm_many"""
    seconds, peak, text = fresh(brains_together)
    print(f"{text}\n{seconds:.0f} s, peak {peak:.2f} GB")
    apart, warned = fresh(brains_apart)
    print(f"bergm_many {apart:.0f} s, with warnings for {warned}; the ratio is {seconds / apart:.2f}")


if __name__ == "__main__":
    run(exact, mle, coverage, speed, scaling, brains)
