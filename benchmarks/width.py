"""Default fits with the 256 vectorized chains that an accelerator would run, on whatever device is here.

On a CPU this is slow. It shows that the rules of the inference hold at that width, not how fast it is.
"""

import sys

import numpy as np
from analyses import FOLDER, cpu_timed, helpers, judged
from common import REFERENCE, run

import bergm_jax as bj
from bergm_jax.sampler import placement

sys.path.insert(0, str(REFERENCE.parent))
from support import reference_case

WIDTH = 256


def wide_fit(network, **arguments):
    placement.default_width = lambda *_: WIDTH
    fit, seconds = cpu_timed(lambda: bj.bergm(network, **arguments, chain_method="vectorized", seed=1))
    print(
        f"{fit.method}, ESS {fit.summary()['ess'].min():,.0f}, {fit.settings['proposals'] / 1e6:.0f} M "
        f"proposals, {seconds:.0f} CPU s; warnings: {fit.warnings}"
    )
    return fit


def against_reference(name):
    case, network, model = reference_case(name)
    summary = wide_fit(network, **model).summary()
    shifts, spreads = (summary["mean"] - case["mean"]) / case["sd"], summary["sd"] / case["sd"] - 1
    print(f"means within {np.abs(shifts).max():.2f} SD, SDs within {np.abs(spreads).max():.0%}")


def lazega():
    """Lazega"""
    against_reference("lazega")


def missing():
    """Lazega with missing ties"""
    against_reference("lazega_missing")


def kapferer():
    """kapferer"""
    case, network, model, prior = helpers()["load"]("kapferer")
    print(judged(FOLDER, "kapferer", wide_fit(network, formula=case["formula"], **model, **prior), 200))


if __name__ == "__main__":
    run(lazega, missing, kapferer)
