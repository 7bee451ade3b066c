"""Priors that are numpyro models, and random effects of nodes: are they right, and what do they cost?

The horseshoe's posterior is read from ../shared/reference. Times are CPU seconds.
"""

import runpy
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from common import fresh, peak_gb, run
from numpyro.infer import MCMC, NUTS

import bergm_jax as bj

HORSESHOE = Path(__file__).resolve().parents[2] / "shared" / "reference" / "horseshoe.py"
P1_MODEL = str(Path(__file__).resolve().parents[1] / "tests" / "p1_model.py")
CLOSURE, MEANS, SDS, SCALE = "edges + gwesp(0.25, fixed=TRUE)", [-3.2, 0.4], [0.3, 0.2], 0.5


def worst_mean(coef, posterior):
    return max(abs(coef[name] - mean) / sd for name, (mean, sd) in posterior.items())


def own_draws(loglik, prior, seed):
    def model():
        numpyro.factor("ties", loglik(numpyro.deterministic("theta", prior())))

    mcmc = MCMC(NUTS(model, max_tree_depth=7), num_warmup=400, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(seed))
    return mcmc.get_samples()["theta"]


def horseshoe():
    """The worst mean against the reference, in SDs"""
    case, network = runpy.run_path(str(HORSESHOE)), bj.datasets.load("karate")
    start = time.process_time()
    fit = bj.bergm(network, case["FORMULA"], prior=case["prior"], seed=1)
    print(
        f"prior=: {worst_mean(fit.coef, case['POSTERIOR']):.2f}, {time.process_time() - start:.0f} s",
        *fit.warnings,
    )
    for build in ("WIDE", "NARROW"):
        with warnings.catch_warnings(action="ignore"):
            loglik = bj.likelihood(
                network, case["FORMULA"], "auto", prior_sd=case[build], target_se=1, seed=1
            )
        for turn in range(6):
            draws = own_draws(loglik, case["prior"], turn)
            check = loglik.check(draws, seed=turn)
            coef = dict(zip(loglik.names, np.mean(draws, axis=0), strict=True))
            print(
                f"{build}, refined {turn} times: {worst_mean(coef, case['POSTERIOR']):.2f}; {check.reason}",
                flush=True,
            )
            if check.passed:
                break
            loglik = loglik.refined(draws, seed=turn)


def gaps(ours, theirs):
    ours = ours.reshape(-1, theirs.shape[1])
    shifts = np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)
    ratios = np.abs(ours.std(axis=0) / theirs.std(axis=0) - 1)
    return f"means to {shifts.max():.2f} SD, SDs to {ratios.max():.0%}; first four {shifts[:4].round(2)}"


def sparse_senders():
    base = numpyro.sample("base", dist.Normal(0, 5).expand([2]).to_event(1))
    overall = numpyro.sample("overall", dist.HalfCauchy(0.2))
    with numpyro.plate("senders", 29):
        effects = (
            overall * numpyro.sample("local", dist.HalfCauchy(1)) * numpyro.sample("unit", dist.Normal())
        )
    return jnp.concatenate([base, effects])


def closed_form():
    """edges + mutual on 30 nodes, against NUTS on the closed form"""
    p1 = runpy.run_path(P1_MODEL)
    network = p1["p2_network"](30)

    def model():
        theta = numpyro.deterministic("theta", sparse_senders())
        numpyro.factor("ties", p1["loglik"](network, *theta[:2], jnp.append(0, theta[2:]), jnp.zeros(30)))

    fit = bj.bergm(network, "edges + mutual + sender", prior=sparse_senders, seed=1)
    print("horseshoe:", gaps(fit.draws, p1["by_nuts"](model, 20_000)["theta"]), flush=True)
    for correlated in (False, True):
        fit = bj.bergm(
            network, "edges + mutual", random=["sender", "receiver"], correlated=correlated, seed=1
        )
        print(
            f"{correlated=}:",
            gaps(p1["with_effects"](fit), p1["p2_posterior"](network, correlated, 20_000)),
            flush=True,
        )


def closed_form_large():
    """The same for random effects on 150 nodes, where small SDs rest on many weak effects"""
    p1 = runpy.run_path(P1_MODEL)
    network = p1["p2_network"](150, -3.2, (0.3, 0.15))
    fit = bj.bergm(network, "edges + mutual", random=["sender", "receiver"], seed=1)
    print(gaps(p1["with_effects"](fit), p1["p2_posterior"](network, False, 6000)))


def sound_checks():
    """How many of 100 sound likelihoods pass. Each seed builds its own, of one of two models"""
    network, passed = bj.datasets.load("karate"), 0
    formulas = [
        'edges + nodematch("club") + gwesp(0.2, fixed=TRUE)',
        'edges + nodemix("club") + gwesp(0.2, fixed=TRUE) + gwdegree(0.5, fixed=TRUE) + degree(2:3)',
    ]
    for seed in range(100):
        loglik = bj.likelihood(network, formulas[seed % 2], "auto", prior_sd=2, seed=seed)
        with warnings.catch_warnings(action="ignore"):
            fit = bj.bergm(network, formulas[seed % 2], prior_sd=2, likelihood=loglik, seed=seed)
        passed += loglik.check(fit.draws, seed=seed).passed
    print(passed)


def generated(number, n=40):
    """A network and its true parameters, drawn from the prior. It is chosen by the network alone."""
    rng = np.random.default_rng([22, number])
    empty = bj.Network(np.zeros((n, n)), directed=False)
    while True:
        coef, sd = rng.normal(MEANS, SDS), abs(rng.normal(0, SCALE))
        lengths = {
            "draws": 1,
            "chains": 1,
            "warmup_steps": 500 * n * n,
            "thin_steps": 1,
            "keep_networks": True,
        }
        theta, seed = [*coef, *rng.normal(0, sd, n)], int(rng.integers(2**31))
        network = bj.simulate(
            empty, f"{CLOSURE} + sociality(nodes=TRUE)", theta, **lengths, seed=seed
        ).networks[0]
        if n / 2 <= network.n_edges <= n * n / 6:
            return network, np.append(coef, sd)


def coverage(cases=range(100)):
    """90% intervals on generated networks with closure and random sociality"""
    covered, widths, warned = [], [], []
    for number in cases:
        network, truth = generated(number)
        with warnings.catch_warnings(action="ignore"):
            fit = bj.bergm(
                network,
                CLOSURE,
                MEANS,
                SDS,
                random="sociality",
                varying_sd=SCALE,
                target_ess=400,
                seed=number,
            )
        low, high = np.quantile(fit.draws, [0.05, 0.95], axis=(0, 1))
        covered.append((low < truth) & (truth < high))
        widths.append(high - low)
        warned += [(number, fit.warnings[0][:70])] if fit.warnings else []
    of_prior = np.append(3.29 * np.array(SDS), 1.897 * SCALE)
    print(
        f"covered {np.mean(covered):.1%}: "
        f"{dict(zip(fit.names, np.mean(covered, axis=0).tolist(), strict=True))}"
    )
    print(
        f"mean widths {np.mean(widths, axis=0).round(2)}, and the prior's {of_prior.round(2)}; warnings: "
        f"{warned}"
    )


def dixon_fit(formula, random):
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = bj.bergm(bj.datasets.load("dixon"), formula, random=random, seed=1)
    seconds = time.process_time() - start
    return f"{seconds:.0f} s, peak {peak_gb():.2f} GB; {fit.reason}; {[each[:160] for each in fit.warnings]}"


def dixon():
    """With and without random senders and receivers, each in a new process"""
    plain = "edges + mutual + gwesp(0.1, fixed=TRUE)"
    for formula in (plain, f'{plain} + nodematch("grade") + absdiff("grade") + nodematch("race")'):
        for random in (None, ["sender", "receiver"]):
            print(f"{formula}, random={random}: {fresh(dixon_fit, formula, random)}", flush=True)


if __name__ == "__main__":
    run(closed_form, closed_form_large, horseshoe, sound_checks, coverage, dixon)
