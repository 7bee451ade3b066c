"""What a release stored serves the model that it was made for, and no other, under any layout."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from layouts import MODELS, reorder
from released.test_released import release
from run_support import QUICK, ctrl_c_at, many, network, networks, quietly, watching_steps

import bergm_jax as bj
from bergm_jax.compat.layout import released
from bergm_jax.model.identity import model_digest
from bergm_jax.runtime.checkpoint import _unpacked
from bergm_jax.runtime.container import read_record

pytestmark = pytest.mark.usefixtures("unoptimised")

HERE = Path(__file__).parent
each_release = pytest.mark.parametrize("commit", ["7df94f3", "982e875"])


@pytest.fixture(autouse=True)
def _another_layout(monkeypatch):
    reorder(monkeypatch)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_has_the_digests_that_files_hold(name):
    """The earlier ones are those that 982e875 gave."""
    model, pinned = MODELS[name](), json.loads((HERE / "digests.json").read_text())[name]
    assert {"formats 1 and 2": released(model).digest, "format 3": model_digest(model)} == pinned


@each_release
def test_a_likelihood_serves_its_own_model_alone(commit):
    folder, calls, expected = release(commit)
    loglik, formula = bj.load(folder / "likelihood-adjusted.nc"), calls["FORMULA"]
    with quietly():
        fit = bj.bergm(calls["karate"], formula, likelihood=loglik, **calls["small"])
    right = expected["finished-auto"]
    assert np.abs((fit.draws.mean(axis=(0, 1)) - right["mean"]) / right["sd"]).max() < 0.5
    with pytest.raises(bj.BergmError, match="built for another"):
        bj.bergm(with_another_club(calls["karate"]), formula, likelihood=loglik)


def with_another_club(karate):
    return bj.Network(karate.to_numpy(), nodes=karate.nodes.assign(club=np.roll(karate.nodes["club"], 1)))


@each_release
def test_a_finished_checkpoint_serves_its_own_model_alone(commit, tmp_path):
    folder, calls, expected = release(commit)
    path = shutil.copyfile(folder / "finished-auto.nc", tmp_path / "run.nc")
    with pytest.raises(bj.BergmError, match=r"differs in: network or model\."):
        bj.bergm(with_another_club(calls["karate"]), calls["FORMULA"], checkpoint=path, **calls["small"])
    with pytest.raises(bj.BergmError, match=r"differs in: thin\."):
        calls["RESUMABLE"]["auto"](checkpoint=path, thin=2)
    with quietly(), watching_steps() as done:
        fit = calls["RESUMABLE"]["auto"](checkpoint=path, chain_method="vectorized")
    right = expected["finished-auto"]
    assert not done and np.abs((fit.draws.mean(axis=(0, 1)) - right["mean"]) / right["sd"]).max() < 0.02


def test_unlabelled_runs_move_to_their_columns(tmp_path):
    def runs_and_labels(path):
        _, header, arrays = read_record(path)
        return _unpacked(header["layouts"], arrays)[header["names"].index("runs 1")], header.get("columns")

    folder, calls, _ = release("982e875")
    path = shutil.copyfile(folder / "halfway-auto.nc", tmp_path / "run.nc")
    before = runs_and_labels(path)[0]["stats"]  # edges, nodematch, the ties, gwesp
    with quietly(), ctrl_c_at(2):
        calls["RESUMABLE"]["auto"](checkpoint=path)
    after, labels = runs_and_labels(path)
    assert labels == ["edges", "(ties)", "gwesp.fixed.0.2", "nodematch.club"]
    np.testing.assert_array_equal(after["stats"], before[..., [0, 2, 3, 1]])


@each_release
def test_a_study_keeps_its_finished_fit_and_goes_on_with_the_other(commit, tmp_path):
    path = shutil.copytree(HERE / commit, tmp_path / commit) / "study.nc"
    with pytest.raises(bj.BergmError, match="model or prior of network 0"):
        many(networks(2)[::-1], thin=1, checkpoint=path)
    _, header, arrays = read_record(path)
    finished, resumed = many(networks(2), thin=1, checkpoint=path)
    np.testing.assert_array_equal(finished.draws, _unpacked(header["layouts"], arrays)[0]["draws"])
    assert resumed.complete
    if commit == "982e875":  # of an unfinished fit, the first release kept only the seed, which the study has
        assert "another version" in resumed.warnings[-1]


@each_release
def test_a_checkpoint_knows_its_likelihood_and_the_arguments_of_its_estimator(commit, tmp_path):
    path = shutil.copyfile(HERE / commit / "with-given.nc", tmp_path / "run.nc")
    given = {"method": "cj", "num_samples": 500, "likelihood": bj.load(HERE / commit / "given.nc")}

    def evidence(**changes):
        with quietly():
            return bj.evidence(network(), "edges", **QUICK, **given | changes, seed=1, checkpoint=path)

    for change, message in [({"num_samples": 600}, "arguments of the"), ({"likelihood": None}, "likelihood")]:
        with pytest.raises(bj.BergmError, match=f"differs in: {message}"):
            evidence(**change)
    assert evidence().log_evidence == evidence().log_evidence
