"""The Dixon comparison: the evidence, its time beside ergmx's, and the cost of goodness of fit."""

import tracemalloc

import bethe
import numpy as np
from analyses import by_slopes, cpu_timed
from common import ergmx_prior, for_ergmx, fresh, peak_gb, reference_model, run, timed

import bergm_jax as bj

STEPS, POINTS = 270_000, 100  # for an effective network, and of the slope test


def ours(name):
    case, network, model = reference_model(name)
    result, seconds = cpu_timed(lambda: bj.evidence(network, **model, seed=1))
    summary = result.fit.summary()
    shifts, spreads = (summary["mean"] - case["mode"]) / case["sd"], summary["sd"] / case["sd"] - 1
    posterior = f"means within {shifts.abs().max():.2f} SD of the mode ({shifts.abs().idxmax()})"
    posterior += f", SDs within {spreads.abs().max():.0%}"
    line = f"{result.log_evidence:.2f} (se {result.se:.2f}; reference {case['log_evidence']}); {posterior}"
    line += f"; {len(result.warnings)} warnings; {seconds:.0f} CPU s, {peak_gb():.2f} GB"
    line += f", {result.settings['proposals'] / 1e6:.0f} M proposals"
    return f"{name}: {line}", seconds, summary["mean"].tolist(), summary["sd"].tolist()


def theirs():
    import ergmx

    case, network, _ = reference_model("dixon2")
    result, seconds = cpu_timed(
        lambda: ergmx.evidence(for_ergmx(network), case["formula"], **ergmx_prior(case), seed=1)
    )
    return result.log_evidence, seconds


def against_propagation(our_means, our_sds):
    """The reference has modes only, and the posterior is skewed, so the means need another yardstick."""
    case = reference_model("dixon2")[0]
    mode, means, sds, log_evidence, effective = bethe.posterior()
    mode_gaps, shifts = (np.abs(values - case["mode"]) / case["sd"] for values in (mode, means))
    print(
        f"belief propagation: {log_evidence:.2f} from {effective:,.0f} effective draws; its mode is within "
        f"{mode_gaps.max():.2f} SD of the reference, and its means within {shifts.max():.2f} "
        f"({case['names'][shifts.argmax()]})"
    )
    print(
        f"  our means are within {np.abs((our_means - means) / sds).max():.2f} SD of its means, and our SDs "
        f"within {np.abs(our_sds / sds - 1).max():.0%}"
    )


def m2():
    """Evidence of Dixon M2, first call"""
    line, seconds, means, sds = fresh(ours, "dixon2")
    print(line)
    against_propagation(np.array(means), np.array(sds))
    log_evidence, peer_seconds = fresh(theirs)
    print(
        f"ergmx: {log_evidence:.2f} in {peer_seconds:.0f} CPU s, so ours is "
        f"{peer_seconds / seconds:.1f} times as fast"
    )


def m1():
    """Evidence of Dixon M1, first call"""
    print(fresh(ours, "dixon1")[0])


def fit_of_m1():
    """The default fit of Dixon M1 and its slope test; goodness of fit, and the memory of more networks"""
    _, network, model = reference_model("dixon1")
    fit, fitting = timed(bj.bergm, network, **model, seed=1)
    print(f"{fit.settings['proposals'] / 1e6:.0f} M proposals, ESS {fit.summary()['ess'].min():,.0f}")
    prior = {name: model[name] for name in ("prior_mean", "prior_cov")}
    print(by_slopes(fit, network, model["formula"], {}, prior, STEPS, POINTS))
    result, seconds = timed(bj.bgof, fit, sample_size=100, seed=1)
    print(
        f"fit {fitting:.0f} s; 100 networks {seconds:.0f} s, {seconds / fitting:.2f} of it; warnings: "
        f"{fit.warnings + result.warnings}"
    )
    for sample_size in (50, 500):
        tracemalloc.start()
        bj.bgof(fit, sample_size=sample_size, aux_iters=1000, seed=1)
        print(
            f"{sample_size} networks: host allocations peak at "
            f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"
        )
        tracemalloc.stop()


if __name__ == "__main__":
    run(m2, m1, fit_of_m1)
