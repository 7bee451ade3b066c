"""Saved results come back whole, and files of every format version still load."""

import dataclasses
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import reference, reference_network

from bergm_jax.api.compare import compare
from bergm_jax.api.gof import bgof
from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.results.evidence import Evidence
from bergm_jax.results.loading import load
from bergm_jax.runtime.container import FORMAT_VERSION, write_record
from bergm_jax.terms.base import Term

SAVED = Path(__file__).parent / "saved"
VERSIONS = range(1, FORMAT_VERSION + 1)


class Scaled(Term):
    factor: float

    def change(self, graph, i, j):
        return jnp.asarray([self.factor * (i + j)])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def test_everything_comes_back(fit_of, holed, path):
    import numpyro.distributions as dist

    fit = fit_of(
        holed,
        'edges + offset(nodematch("team")) + edgecov(dist)',
        [-1, 0],
        0.1,
        model={
            "covariates": reference_network("und20")[1],
            "offset_coef": [0.5],
            "constraints": "bd(maxout=8)",
        },
        prior={"prior": {"edges": dist.StudentT(4, -2, 3)}},
        seed=[1, 2**32 - 1],
        reason="why",
        settings={"aux_iters": 10, "limit": np.inf, "nested": {"a": [1.5, None]}},
        sample_stats={"accepted": np.arange(100).reshape(2, 50) % 3 == 0},
        warnings=("é",),
        imputed=[holed.with_ties([*holed.edges, holed.missing[k]]) for k in range(12)],
        _likelihood_error=np.array([0.01, 0.02]),
        _missing_probabilities=np.linspace(0, 1, holed.n_missing),
    )
    fit.save(path)
    copy = load(path)
    for name in (
        "names",
        "network",
        "formula",
        "method",
        "seed",
        "settings",
        "warnings",
        "complete",
        "imputed",
    ):
        assert getattr(copy, name) == getattr(fit, name)
    np.testing.assert_array_equal(copy.draws, fit.draws, strict=True)
    assert repr(copy) == repr(fit) and "StudentT" in repr(copy)
    pd.testing.assert_frame_equal(copy.tie_probabilities(), fit.tie_probabilities())
    np.testing.assert_equal(bgof(copy, 4, seed=1).simulated, bgof(fit, 4, seed=1).simulated)


@pytest.mark.quick
def test_arviz_opens_the_file(hostile, path):
    import arviz

    hostile.save(path)
    data = arviz.from_netcdf(path)
    np.testing.assert_array_equal(data.posterior["coef"], hostile.draws)
    assert data.posterior["parameter"].values.tolist() == hostile.names
    assert data.observed_data["statistics"].sel(statistic="edges") == 24
    assert len(arviz.summary(data)) == len(hostile.names)
    dataclasses.replace(hostile, seed=2).save(path)  # while ArviZ still has it open
    assert load(path).seed == 2 and load(path).network == hostile.network


def test_a_fit_without_draws_saves(fit, path):
    empty = {"draws": fit.draws[:, :0], "sample_stats": {"accepted": np.zeros((4, 0), bool)}}
    dataclasses.replace(fit, complete=False, **empty).save(path)
    copy = load(path)
    assert copy.draws.shape == (4, 0, 3) and not copy.complete


def test_evidence_comes_back(fit, path):
    evidence = Evidence(-71.25, 0.125, fit, "pp", {"temps": [0, 1]})
    evidence.save(path)
    copy = load(path)
    assert (copy.log_evidence, copy.se, copy.method, copy.settings) == (
        -71.25,
        0.125,
        "pp",
        {"temps": [0, 1]},
    )
    assert repr(copy) == repr(evidence)
    with pytest.warns(BergmWarning, match="came with warnings"):
        assert compare([copy, evidence])["probability"].tolist() == [0.5, 0.5]


def test_term_objects_are_given_again(fit_of, path):
    fit = fit_of("und7", ["edges", Scaled(0.5)], [-1, 0.1], 0.1)
    fit.save(path)
    load(path).save(path)
    bare = load(path)
    assert repr(bare) == repr(fit) and bare.plot_forest()
    with pytest.warns(BergmWarning, match="posterior_predictive is left out"):
        assert bare.to_arviz().posterior["coef"].shape == (2, 50, 2)
    for use in (bgof, type(bare).simulate, type(bare).conditional_probabilities):
        with pytest.raises(BergmError, match=r"load\(path, formula="):
            use(bare)
    with pytest.raises(BergmError, match="The formula gives Scaled = "):
        load(path, ["edges", Scaled(0.6)])
    with pytest.raises(BergmError, match="the saved fit has 'edges', 'Scaled'"):
        load(path, "edges")
    whole = load(path, ["edges", Scaled(0.5)])
    np.testing.assert_array_equal(whole.simulate(4, seed=1).stats, fit.simulate(4, seed=1).stats)


@pytest.mark.parametrize(
    ("kind", "message"), [("fit", "damaged"), ("checkpoint", "to resume"), ("new", "Upgrade")]
)
def test_other_records_are_refused(path, kind, message):
    write_record(path, kind, {}, {})
    with pytest.raises(BergmError, match=message):
        load(path)


def exact(name):
    return next(case for case in reference("exact.json") if case["name"] == name)


@pytest.mark.parametrize("version", VERSIONS)
def test_kept_fit_loads(version):
    fit, case = load(SAVED / f"fit-{version}.nc"), exact("missing")
    table = fit.summary()
    assert fit.formula == case["formula"] and (fit.network.missing + 1).tolist() == case["missing"]
    assert (abs(table["mean"] - case["mean"]) < 4 * table["time_series_se"] + 0.01).all()
    assert len(fit.imputed) == 2 and len(fit.tie_probabilities()) == 6
    assert bgof(fit, 3, seed=1).simulated["degree"].sum() == 3 * 7


@pytest.mark.quick
@pytest.mark.parametrize("version", VERSIONS)
def test_kept_evidence_loads(version):
    evidence = load(SAVED / f"evidence-{version}.nc")
    assert evidence.fit.network == reference_network("und7")[0]
    assert evidence.log_evidence == pytest.approx(exact("gwesp")["log_evidence"], abs=4 * evidence.se + 0.01)


@pytest.mark.parametrize("version", VERSIONS)
def test_kept_likelihood_loads(version):
    """It is the pseudo-likelihood of edges + triangle on und7."""
    y, pairs, theta = reference_network("und7")[0].to_numpy(), np.triu_indices(7, 1), np.array([-0.5, 0.25])
    log_odds = theta[0] + theta[1] * (y @ y)[pairs]
    expected = (y[pairs] * log_odds - np.logaddexp(0, log_odds)).sum()
    assert load(SAVED / f"likelihood-{version}.nc")(theta) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("form", ["learned", "reweighted"])
def test_kept_simulated_likelihoods_load(form):
    """They are of edges + gwesp on und7, from a thousand effective networks."""
    loglik, theta = load(SAVED / f"likelihood-{form}-2.nc"), np.array([-0.5, 0.25])
    expected = -14.4289  # by enumeration of all 2 ** 21 networks
    assert loglik.covers(theta)
    assert loglik(theta) == pytest.approx(expected, abs=4 * np.hypot(loglik.se, 1 / np.sqrt(1000)))
