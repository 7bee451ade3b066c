"""What effects, predictions and held-out scores cost beside a fit, and checks too slow for the tests.

Costs are CPU seconds. Each part first fits once, so that nothing that is timed compiles the sampler.
"""

import time

import numpy as np
from common import reference_model, run

import bergm_jax as bj


def cpu(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - start


def fitted(name):
    _, network, model = reference_model(name)
    bj.bergm(network, **model, target_ess=20, max_seconds=20, seed=0)
    return network, model, *cpu(bj.bergm, network, **model, seed=1)


def costs(name, with_folds, with_evidence=False):
    network, model, fit, seconds = fitted(name)
    print(f"{name}: fit {seconds:.1f} s")
    steps = {"marginal_effects": fit.marginal_effects, "prior_sensitivity": fit.prior_sensitivity}
    if with_folds:
        steps["predict"] = lambda: fit.predict(seed=1)
        steps["five folds"] = lambda: bj.cross_validate(network, **model, seed=1)
    for label, step in steps.items():
        spent = cpu(step)[1]
        print(f"  {label}: {spent:.2f} s, {spent / seconds:.3f} fits")
    if with_evidence:
        bj.evidence(fit, seed=0)
        built, first = cpu(bj.evidence, fit, seed=1)
        fresh, second = cpu(bj.evidence, network, **model, seed=1)
        for label, found, spent in (("evidence(fit)", built, first), ("a fresh evidence", fresh, second)):
            print(f"  {label}: {spent:.1f} s, {found.log_evidence:.2f} (standard error {found.se:.2f})")


def lazega():
    """Lazega: costs"""
    costs("lazega", with_folds=True, with_evidence=True)


def dixon():
    """Dixon M2: costs"""
    costs("dixon2", with_folds=True)


def magnolia():
    """Magnolia: costs"""
    costs("magnolia", with_folds=False)


def sensitivity():
    """Prior sensitivity against fitting again: gaps between the means, in SDs of the second fit"""
    _, network, model = reference_model("lazega")
    cases = {
        "Lazega": (network, model["formula"], model["prior_mean"], 2.0),
        "Lazega, tight prior": (network, model["formula"], model["prior_mean"], 0.5),
        "infinite MLE": (network, model["formula"] + " + degree(20)", 0, 5.0),
    }
    for label, (data, formula, mean, sd) in cases.items():
        table = bj.bergm(data, formula, mean, sd, seed=1).prior_sensitivity()
        print(f"{label}: the prior alone bounds {list(table.index[table['prior_bound']])}")
        for side, factor in (("narrower", 0.5), ("wider", 2)):
            again = bj.bergm(data, formula, mean, sd * factor, seed=2).summary()
            gaps = (table[f"mean_{side}"] - again["mean"]) / again["sd"]
            moves = (again["mean"] - table["mean"]) / again["sd"]
            print(f"  {side}: moved by {moves.round(2).tolist()}, gaps {gaps.round(2).tolist()}")


def closure():
    """Networks of 40 nodes simulated with closure: the held-out score of gwesp less that of edges alone"""
    formula = "edges + gwesp(0.2, fixed=TRUE)"
    empty = bj.Network(np.zeros((40, 40)), directed=False)
    for network in bj.simulate(empty, formula, [-3.2, 0.9], 1, 5, keep_networks=True, seed=1).networks:
        table = bj.compare([bj.cross_validate(network, each, seed=1) for each in (formula, "edges")])
        gain, se = -table["difference"].diff().iloc[1], table["difference_se"].max()
        print(f"{network.n_edges} ties: {gain:.1f} (standard error {se:.1f}), AUC {table['auc'].iloc[0]:.2f}")


if __name__ == "__main__":
    run(lazega, dixon, magnolia, sensitivity, closure)
