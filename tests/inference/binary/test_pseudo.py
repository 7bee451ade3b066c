import numpy as np
import pandas as pd
import pytest
from support import dataset, reference

import bergm_jax as bj
from bergm_jax.inference.binary import design
from bergm_jax.model.assembly import bind


@pytest.mark.parametrize("name", ["lazega", "dixon1", "dixon2", "mesa", "magnolia"])
def test_statistics_and_mple_equal_ergm(name):
    case = reference("models.json")[name]
    network = dataset(case["network"])
    statistics = bj.statistics(network, case["formula"])
    assert list(statistics.index) == case["names"]
    np.testing.assert_allclose(statistics, case["observed"], rtol=1e-8)
    np.testing.assert_allclose(bj.mple(network, case["formula"]).coef, case["mple"], atol=2e-4)


@pytest.mark.quick
def test_the_mple_of_edges_and_its_error_are_the_binomial_ones():
    estimate, share = bj.mple(bj.datasets.load("karate"), "edges"), 78 / 561
    assert estimate.coef["edges"] == pytest.approx(np.log(share / (1 - share)), abs=1e-6)
    assert estimate.se["edges"] == pytest.approx(1 / np.sqrt(561 * share * (1 - share)), abs=1e-6)


def clustered(directed, n=300):
    rng = np.random.default_rng(0)
    tails = rng.integers(n, size=2 * n)
    pairs = np.column_stack([tails, (tails + rng.choice([-3, -2, -1, 1, 2, 3, 50], size=2 * n)) % n])
    pairs = np.unique(pairs if directed else np.sort(pairs, axis=1), axis=0)
    nodes = pd.DataFrame({"group": np.arange(n) // 60})
    network = bj.Network.from_edges(pairs, directed, nodes)
    return network.with_ties(network.edges[5:], np.concatenate([network.edges[:5], [[0, 150], [7, 200]]]))


@pytest.mark.parametrize(
    ("directed", "terms", "constraints", "is_exact"),
    [
        (False, "gwesp(0.5, fixed=TRUE)", None, True),
        (False, "gwesp(0.5, fixed=TRUE) + gwdegree(0.5, fixed=TRUE)", "bd(maxout=8)", True),
        (True, "mutual + gwidegree(0.5, fixed=TRUE) + gwesp(0.5, fixed=TRUE)", None, True),
        (False, "gwdsp(0.5, fixed=TRUE)", None, False),
    ],
)
def test_counting_distant_dyads_by_stratum_gives_the_design_of_listing_them(
    directed, terms, constraints, is_exact, monkeypatch
):
    model = bind(clustered(directed), f'edges + nodematch("group") + {terms}', constraints=constraints)
    listed = design.pseudo_design(model)
    monkeypatch.setattr(design, "MOST_DYADS_TO_LIST", 0)
    counted = design.pseudo_design(model)
    eta = model.natural.on_host(np.array([-5, 1.0, *[0.1] * (len(model.names) - 2)]))
    assert counted.is_exact == is_exact
    assert (counted.ones.sum(), counted.zeros.sum()) == pytest.approx((listed.ones.sum(), listed.zeros.sum()))
    # A sample of a million dyads, whose terms vary by about their own size, is good to 0.1%.
    np.testing.assert_allclose(
        counted.information(eta), listed.information(eta), rtol=1e-9 if is_exact else 0.01, atol=1e-9
    )


@pytest.mark.parametrize("directed", [False, True])
def test_products_over_all_dyads_give_the_design_of_visiting_each(directed, monkeypatch):
    kinds = ["OTP", "ITP", "RTP", "OSP", "ISP"] if directed else ["OTP"]
    terms = [f'esp(1:2, type="{kind}")' for kind in kinds] + ["isolates"]
    terms += [f'gwnsp(0.5, fixed=TRUE, type="{kind}")' for kind in kinds[::2]]
    model = bind(clustered(directed, 220), " + ".join(["edges", *terms]))
    visited = design.pseudo_design(model)
    monkeypatch.setattr(design, "_LEAST_VISITS_FOR_PRODUCTS", 0)
    assert design._wants_products(model, 1000)
    multiplied, eta = design.pseudo_design(model), np.linspace(-0.3, 0.2, len(model.barrier))
    assert multiplied.value(eta) == pytest.approx(visited.value(eta), rel=1e-10)
    np.testing.assert_allclose(multiplied.information(eta), visited.information(eta), rtol=1e-9, atol=1e-9)


def test_rows_merge_just_when_they_differ_by_rounding():
    grid = np.stack(np.meshgrid(*[np.arange(-8.0, 9)] * 4), axis=-1).reshape(-1, 4)
    rows = np.concatenate([grid, -grid, grid * (1 + 2e-16), grid[:5] * (1 + 1e-9)])
    found = design.merged([design.Design(rows, np.ones(len(rows)), np.zeros(len(rows)))])
    np.testing.assert_array_equal(found.rows[:-5], grid)
    assert found.ones.tolist() == [3] * len(grid) + [1] * 5


def test_under_a_fixed_number_of_ties_the_intercept_is_profiled_out():
    karate, terms = bj.datasets.load("karate"), 'nodematch("club") + gwesp(0.2, fixed=TRUE)'
    free, fixed = bj.mple(karate, f"edges + {terms}"), bj.mple(karate, terms, constraints="edges")
    np.testing.assert_allclose(fixed.coef, free.coef.iloc[1:], atol=1e-4)
    np.testing.assert_allclose(fixed.se, free.se.iloc[1:], rtol=1e-3)
