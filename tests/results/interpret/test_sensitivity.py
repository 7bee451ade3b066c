"""Prior sensitivity, against posteriors that are found again on a grid."""

import dataclasses

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import softmax
from scipy.stats import norm, t

import bergm_jax as bj

GRID = np.linspace(-120, 40, 160_001)
N_DRAWS = 4_000


def two_groups(ties_across):
    """Two teams of five, with 8 of the 20 possible ties within."""
    within = [(k + first, k + first + 1) for k in range(4) for first in (0, 5)]
    ties = [*within, *((k, k + 5) for k in range(ties_across))]
    return bj.Network.from_edges(ties, directed=False, nodes={"id": range(10), "team": [0] * 5 + [1] * 5})


def on_grid(ties, dyads, log_prior):
    return softmax(ties * GRID - dyads * np.logaddexp(0, GRID) + log_prior)


def exact_fit(fit_of, ties_across, prior, log_prior):
    """The log odds within and across teams have independent posteriors, which are drawn from directly."""
    network, rng = two_groups(ties_across), np.random.default_rng(0)
    formula = 'nodematch("team") + absdiff("team")'
    draws = [
        rng.choice(GRID, N_DRAWS, p=on_grid(*counts, log_prior)) for counts in ((8, 20), (ties_across, 25))
    ]
    return fit_of(network, formula, 0, prior=prior, draws=np.transpose(draws)[None])


def assert_agrees(row, side, weights):
    """The weights leave at least a fifth of the draws effective."""
    mean = weights @ GRID
    error = np.sqrt(weights @ (GRID - mean) ** 2 / (N_DRAWS / 5))
    assert row[f"mean_{side}"] == pytest.approx(mean, abs=4 * error)
    assert row[f"shift_{side}"] == pytest.approx((row[f"mean_{side}"] - row["mean"]) / row["sd"])


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ({"prior_mean": -1, "prior_sd": 1}, lambda scale: norm(-1, scale)),
        ({"prior": dist.StudentT(3, -1, 1)}, lambda scale: t(3, -1, scale)),
    ],
)
def test_reweighting_gives_the_posterior_under_the_other_prior(fit_of, prior, law):
    table = exact_fit(fit_of, 3, prior, law(1).logpdf(GRID)).prior_sensitivity()
    assert not table["prior_bound"].any() and "'absdiff.team' by over 0.25 SD" in repr(table)
    for side, scale in (("narrower", 0.5), ("wider", 2)):
        assert_agrees(table.loc["absdiff.team"], side, on_grid(3, 25, law(scale).logpdf(GRID)))


def test_an_infinite_mle_is_named_and_its_wider_prior_left_open(fit_of):
    table = exact_fit(fit_of, 0, {}, norm(0, 10).logpdf(GRID)).prior_sensitivity()
    assert table["prior_bound"].tolist() == table["mean_wider"].isna().tolist() == [False, True]
    assert_agrees(table.loc["absdiff.team"], "narrower", on_grid(0, 25, norm(0, 5).logpdf(GRID)))
    assert_agrees(table.loc["nodematch.team"], "wider", on_grid(8, 20, norm(0, 20).logpdf(GRID)))
    assert "prior alone bounds 'absdiff.team'" in repr(table) and "cannot tell how a wider" in repr(table)


def test_coefficients_that_recede_only_together_are_both_bound(fit_of):
    fit = fit_of(two_groups(0), 'edges + nodematch("team")', [-8, 8], 4)
    assert fit.prior_sensitivity()["prior_bound"].all()
    assert (
        not fit_of(two_groups(1), 'edges + nodematch("team")', 0, 4).prior_sensitivity()["prior_bound"].any()
    )


def test_a_prior_in_conflict_with_the_data_is_beyond_reweighting(fit_of):
    fit = exact_fit(fit_of, 3, {"prior_mean": 3, "prior_sd": 0.3}, norm(3, 0.3).logpdf(GRID))
    assert fit.prior_sensitivity()[["mean_narrower", "mean_wider"]].isna().all(axis=None)


def test_refusals(fit):
    with pytest.raises(bj.BergmError, match="above 1"):
        fit.prior_sensitivity(0.5)
    with pytest.raises(bj.BergmError, match="distribution of your own"):
        dataclasses.replace(fit, _prior=None).prior_sensitivity()


def test_a_half_normal_prior_has_its_scale_changed(fit_of):
    def law(scale):
        return on_grid(14, 20, np.where(GRID > 0, norm(0, scale).logpdf(GRID), -np.inf))

    network = bj.Network.from_edges([(0, k) for k in range(1, 5)], directed=False)
    draws = np.random.default_rng(0).choice(GRID, (1, N_DRAWS, 1), p=law(1))
    table = fit_of(network, "edges", 0, prior={"prior": dist.HalfNormal(1)}, draws=draws).prior_sensitivity()
    assert_agrees(table.loc["edges"], "narrower", law(0.5))
    assert "log scale" not in repr(table)
    other = fit_of(network, "edges", 0, prior={"prior": dist.LogNormal()}, draws=draws)
    assert "log scale" in " ".join(repr(other.prior_sensitivity()).split())
