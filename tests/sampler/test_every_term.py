"""Every reference term in the sampler: natively, and under vmap."""

import re

import numpy as np
import pytest
from support import reference, reference_network

import bergm_jax as bj
from bergm_jax.graph import native

pytestmark = pytest.mark.usefixtures("unoptimised")

# One for each kind of code that only more-terms.jsonl reaches. All of that file would compile for a minute.
FURTHER = {
    "und20": """degcor + nodecovrange("age") + nodefactordistinct("team") + S(~kstar(2), ~grade > 8)
        + F(~gwesp(0.5, TRUE), ~absdiff("age") > 5) + Sum(c(2, -1) ~ edges + isolates, "sum")""",
    "dir20": """dyadcov(dist + t(dist)) + threetrail(1) + Symmetrize(~triangle)
        + Symmetrize(~kstar(2), "strong") + S(~b2star(2), (grade > 9) ~ (grade < 10))""",
    "bip27": 'b1starmix(2, "team") + b2twostar("team") + b1nodematch("team", byb2attr="team")',
}


@pytest.mark.parametrize("is_further", [False, True])
@pytest.mark.parametrize("name", ["und20", "dir20", "bip27"])
def test_both_loops_keep_count_of_every_term(name, is_further, monkeypatch):
    """The running statistics must equal a recount, and no term may leave the native loop."""
    network, covariates = reference_network(name)
    cases = [case for case in reference("terms.jsonl") if case["network"] == name]
    formula = " + ".join({re.match(r"\w+", case["term"])[0]: case["term"] for case in cases}.values())
    formula = FURTHER[name] if is_further else formula
    verdicts, is_inline = [], native._is_inline
    monkeypatch.setattr(native, "_is_inline", lambda jaxpr: verdicts.append(is_inline(jaxpr)) or verdicts[-1])
    observed = bj.statistics(network, formula, covariates=covariates)

    def simulated(**options):
        coef = -0.05 / (1 + observed.abs())
        return bj.simulate(
            network, formula, coef, 1, 1, 0, 200, covariates=covariates, seed=1, **options
        ).stats[0, 0]

    recounted = simulated(keep_networks=True)
    assert np.mean(recounted != observed) > 0.5
    for chain_method in ("parallel", "vectorized"):
        np.testing.assert_allclose(simulated(chain_method=chain_method), recounted, rtol=1e-4, atol=1e-2)
    assert verdicts and all(verdicts)
