"""Published analyses, fitted by the default call: is the answer right, and what does it cost?

    python benchmarks/analyses.py [NAME ...] [--seeds N] [--method exchange] [--peer 0] [--points 0]

The analyses are read from ../shared/analyses, or from --folder, as their data may not be redistributed.
Each is fitted in a new process with no compilation cache, and the first seed is the first call.
"""

import argparse
import json
import runpy
import subprocess
import time
from pathlib import Path

import numpy as np
from common import for_ergmx, fresh, in_python, run

import bergm_jax as bj

FOLDER = str(Path(__file__).resolve().parents[2] / "shared" / "analyses")
UNHEALTHY = ("kwl_post", "caviar", "montagna", "polblogs")
BY_SLOPES, BY_REFERENCE = (0.1, 0.07), (0.2, 0.12)  # a mean in SDs, and an SD as a share


def helpers(folder=FOLDER):
    return runpy.run_path(str(Path(folder, "analyses.py")))


def cpu_timed(function):
    start = time.process_time()
    result = function()
    return result, time.process_time() - start


def judged(folder, name, fit, points):
    """The worst mean and SD, each with its standard error, and whether all are within their limits."""
    case, network, model, prior = helpers(folder)["load"](name)
    draws = fit.draws.reshape(-1, len(fit.names))
    if "mean" in case:
        sizes = (draws.mean(axis=0) - case["mean"]) / case["sd"], draws.std(axis=0) / case["sd"] - 1
        return verdict([(size, np.zeros(len(size))) for size in sizes], BY_REFERENCE)
    if "steps" not in case or not points:
        return "not tested"
    return by_slopes(fit, network, case["formula"], model, prior, case["steps"], points, folder)


def by_slopes(fit, network, formula, model, prior, steps, points, folder=FOLDER):
    prior, test = {key: np.asarray(value) for key, value in prior.items()}, helpers(folder)["slope_test"]
    return verdict(test(fit, network, formula, model, prior, steps, points, fit.seed), BY_SLOPES)


def verdict(tests, limits):
    excesses = [np.abs(size) - 3 * error for size, error in tests]
    worst = [
        f"{size[each.argmax()]:+.2f} ({error[each.argmax()]:.2f})"
        for (size, error), each in zip(tests, excesses, strict=True)
    ]
    passes = all(each.max() <= limit for each, limit in zip(excesses, limits, strict=True))
    return f"{'pass' if passes else 'FAIL'}: mean {worst[0]}, SD {worst[1]}"


def ours(folder, name, method, seeds, points):
    case, network, model, prior = helpers(folder)["load"](name)
    rows = []
    for seed in seeds:
        fit, seconds = cpu_timed(
            lambda seed=seed: bj.bergm(network, case["formula"], **model, **prior, method=method, seed=seed)
        )
        doubts = [doubt for doubt in fit.warnings if "no finite MPLE" not in doubt]
        line = f"{fit.method}, ESS {fit.summary()['ess'].min():,.0f}"
        line += f", {fit.settings['proposals'] / 1e6:,.1f} M proposals"
        line += f", {seconds:.1f} CPU s; {judged(folder, name, fit, points)}" + "".join(
            f"\n      {each}" for each in doubts
        )
        rows.append(
            [seconds, line, fit.draws.mean(axis=(0, 1)).tolist(), fit.draws.std(axis=(0, 1)).tolist()]
        )
    return rows


def theirs(folder, name):
    """The CPU seconds of ergmx's bare MLE, or why there is none."""
    import ergmx

    case, network, model, _ = helpers(folder)["load"](name)
    graph = for_ergmx(network, model.pop("covariates"))
    formula = in_python(case["formula"])
    model = {key: in_python(value) if isinstance(value, str) else value for key, value in model.items()}
    model |= {} if network.modes is None else {"bipartite": True}
    try:
        fit, seconds = cpu_timed(lambda: ergmx.ergm(graph, formula, **model, eval_loglik=False, seed=1))
    except Exception as error:
        return f"{type(error).__name__}: {error}"[:70]
    return seconds if fit.converged else "not converged"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="by default all that have a healthy model")
    parser.add_argument("--folder", default=FOLDER)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--points", type=int, default=200, help="of the slope test; 0 for none")
    parser.add_argument("--peer", type=float, default=300, help="the seconds that ergmx may take; 0 for none")
    parser.add_argument("--moments", action="store_true", help="print each fit's means and SDs")
    given, ratios = parser.parse_args(), []
    every = json.loads(Path(given.folder, "analyses.json").read_text())
    for name in given.names or [name for name in every if name not in UNHEALTHY]:
        seeds = list(range(given.first_seed, given.first_seed + given.seeds))
        rows = fresh(ours, given.folder, name, given.method, seeds, given.points)
        for seed, (_, line, *moments) in zip(seeds, rows, strict=True):
            print(f"{name} {seed}: {line}", *np.round(moments, 3).tolist() * given.moments, flush=True)
        if given.peer:
            try:
                peer = fresh(theirs, given.folder, name, timeout=given.peer)
            except subprocess.TimeoutExpired:
                peer = f"none in {given.peer:.0f} s"
            if isinstance(peer, float):
                ratios.append(peer / np.mean([row[0] for row in rows[1:] or rows]))
                peer = f"{peer:.1f} CPU s, {ratios[-1]:.2f} times a later call"
            print(f"{name}, ergmx's MLE: {peer}", flush=True)
    if ratios:
        print(
            f"Geometric mean over {len(ratios)} analyses: {np.exp(np.mean(np.log(ratios))):.2f} times as fast"
        )


if __name__ == "__main__":
    run(main=main)
