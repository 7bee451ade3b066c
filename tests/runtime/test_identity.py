"""What is stored depends on what a model means, and on no layout, default or `chain_method`."""

import dataclasses
import shutil

import jax.numpy as jnp
import numpy as np
import pytest
from layouts import MODELS, reorder, ring, widen
from run_support import FORMULA, assert_same, ctrl_c_at, fit, many, network, networks, watching_steps

import bergm_jax as bj
from bergm_jax.api import fit as fit_module
from bergm_jax.api import running
from bergm_jax.inference.numerics.options import Options
from bergm_jax.model.assembly import bind
from bergm_jax.model.identity import column_labels, model_digest
from bergm_jax.runtime.checkpoint import Checkpoint, Layout, _unpacked
from bergm_jax.runtime.container import read_record


@pytest.mark.parametrize(
    "make",
    [MODELS["merged"], lambda: bind(ring(12), 'gwesp + edges + nodecov("age")')],
    ids=["merged", "curved"],
)
def test_no_layout_alters_the_digest(make, monkeypatch):
    before = make()
    expected = model_digest(before)
    reorder(monkeypatch)
    widen(monkeypatch)
    after = make()
    assert column_labels(after) != column_labels(before) and model_digest(after) == expected


class Reach(bj.Term):
    weights: np.ndarray
    power: int = 1

    def change(self, graph, i, j):
        return jnp.asarray([self.weights[i, j] * (graph.degree(i) + graph.degree(j)) ** self.power])


def test_the_digest_follows_the_meaning():
    base, ones = ring(200), np.ones((200, 200))
    far, teams = ones.copy(), np.arange(200) // 2
    far[3, 103] = far[103, 3] = 2  # no probe has this dyad
    apart, joined = teams.copy(), teams.copy()
    apart[3], joined[3] = 1000, teams[103]

    def of(formula="edges", data=base, **arguments):
        return model_digest(bind(data, formula, **arguments))

    def dressed(**columns):
        return bj.Network(base.to_numpy(), nodes=base.nodes.assign(**columns))

    assert of('nodecov("age")') == of("nodecov( attr='age' )", dressed(unused=teams))
    digests = [
        of(),
        of(data=ring(200, step=3)),
        of(constraints="bd(maxout=9)"),
        *(of("edges + offset(triangle)", offset_coef=value) for value in (0.1, 0.2)),
        *(of("edgecov(x)", covariates={"x": matrix}) for matrix in (ones, far)),
        *(of('nodematch("team")', dressed(team=each)) for each in (apart, joined)),
        *(of(term) for term in (Reach(ones), Reach(far), Reach(ones, 2))),
    ]
    assert len(set(digests)) == len(digests)


@pytest.fixture(scope="module")
def halfway(tmp_path_factory):
    """A checkpoint that lacks only its last step, and the unbroken fit."""
    path = tmp_path_factory.mktemp("halfway") / "run.nc"
    with watching_steps() as done:
        expected = fit()
    with ctrl_c_at(len(done)):
        fit(checkpoint=path)
    return path, expected


def runs_by_label(path):
    _, header, arrays = read_record(path)
    stats = _unpacked(header["layouts"], arrays)[header["names"].index("runs 0")]["stats"]
    return dict(zip(header["columns"], np.moveaxis(stats, -1, 0), strict=True))


def assert_agrees(first, second):
    first, second = first.summary(), second.summary()
    errors = np.hypot(first["time_series_se"], second["time_series_se"])
    np.testing.assert_array_less(abs(first["mean"] - second["mean"]), 4 * errors)


def test_runs_and_likelihoods_outlive_their_layout(halfway, tmp_path, monkeypatch):
    path, expected = shutil.copy(halfway[0], tmp_path), halfway[1]
    before = runs_by_label(path)
    bj.likelihood(network(), FORMULA, "auto", prior_sd=2, target_ess=100, target_se=0.5, seed=1).save(
        tmp_path / "likelihood.nc"
    )
    reorder(monkeypatch)
    widen(monkeypatch)
    resumed, after = fit(checkpoint=path), runs_by_label(path)
    assert "its simulations at posterior draws" in resumed.warnings[-1] and list(after) != list(before)
    np.testing.assert_equal(after, before)
    assert_agrees(resumed, expected)
    assert_agrees(fit(likelihood=bj.load(tmp_path / "likelihood.nc")), expected)


def test_a_checkpoint_resumes_under_the_other_chain_method(halfway, tmp_path):
    path, expected = shutil.copy(halfway[0], tmp_path), halfway[1]
    before = runs_by_label(path)
    resumed = fit(checkpoint=path, chain_method="vectorized")
    assert "chain_method='parallel'" in resumed.warnings[-1] and "its simulations" in resumed.warnings[-1]
    np.testing.assert_equal(runs_by_label(path), before)
    assert_agrees(resumed, expected)
    assert_same(fit(checkpoint=path, chain_method="parallel"), resumed)


def test_runs_that_lack_a_column_are_dropped(tmp_path):
    path = tmp_path / "run.nc"
    written = Checkpoint(path, {}, 1, layout=Layout(["a", "b"]))
    written.records = {"runs 0": {"stats": np.array([[1, 2]])}, "result": {}}
    written.save()
    assert Checkpoint(path, {}, 1, layout=Layout(["b"])).records["runs 0"]["stats"].tolist() == [[2]]
    assert list(Checkpoint(path, {}, 1, layout=Layout(["b", "c"])).records) == ["result"]


def test_an_option_at_its_default_alters_no_identity(tmp_path, monkeypatch):
    path, study = tmp_path / "run.nc", tmp_path / "study.nc"
    expected, fits = fit(formula="edges", checkpoint=path), many(networks(1), "edges", checkpoint=study)
    more = dataclasses.make_dataclass("More", [("taper", float, 2.0)], bases=(Options,), frozen=True)
    for module in (fit_module, running):
        monkeypatch.setattr(module, "Options", more)
    assert_same(fit(formula="edges", checkpoint=path), expected)
    again = many(networks(1), "edges", checkpoint=study, correlated=False, chain_method="vectorized")
    assert_same(again[0], fits[0])
