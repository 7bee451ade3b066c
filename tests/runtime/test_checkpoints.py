import errno
import functools
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from run_support import (
    EXCHANGE,
    FORMULA,
    QUICK,
    assert_same,
    child,
    ctrl_c_at,
    finish,
    fit,
    network,
    quietly,
    watching_steps,
)

import bergm_jax as bj
from bergm_jax.compat import checkpoints
from bergm_jax.graph import blocks
from bergm_jax.runtime import checkpoint, job
from bergm_jax.runtime.checkpoint import Checkpoint
from bergm_jax.sampler import chains

CASES = {
    "auto": lambda: {},
    "exchange": lambda: EXCHANGE,
    "ads": lambda: {"method": "ads", "burn_in": 5, "main_iters": 140},
    "missing": lambda: EXCHANGE | {"net": network(missing=True), "n_imp": 2},
}


@functools.cache
def unbroken(case):
    """The fit, and its number of steps."""
    with watching_steps() as done:
        result = fit(**CASES[case]())
    return result, done.count(done[0])


def assert_resumes(path, expected, n_steps, stops, **arguments):
    """Ctrl-C in each of the steps `stops`, then run to the end."""
    saved = 0
    for stop in stops:
        with ctrl_c_at(stop - saved):
            partial = fit(checkpoint=path, **arguments)
        assert not partial.complete and any("Ctrl-C" in warning for warning in partial.warnings)
        saved = stop - 1
    with watching_steps() as done:
        assert_same(fit(checkpoint=path, **arguments), expected)
    assert done.count(done[0]) == n_steps - saved


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.nc"


@pytest.mark.parametrize("case", [pytest.param("auto", marks=pytest.mark.quick), *list(CASES)[1:]])
def test_a_broken_run_has_the_draws_of_an_unbroken_one(case, path):
    expected, n_steps = unbroken(case)
    assert_resumes(path, expected, n_steps, [3, n_steps - 3], **CASES[case]())


def test_resuming_while_neighbour_blocks_grow(path, monkeypatch):
    """A small network outgrows its blocks if it starts with no spare room."""
    teams = pd.DataFrame({"team": np.arange(14) // 7})
    ring = bj.Network.from_edges([(k, (k + 1) % 14) for k in range(14)], directed=False, nodes=teams)
    pack, grow, grown_at = blocks.BlockGraph.pack, chains.Sampler.grow, []

    def tight(entries, size, directed):
        with monkeypatch.context() as patch:
            layout, degree = blocks._layout, np.bincount(entries[:, 0], minlength=1).max()
            patch.setattr(blocks, "_layout", lambda room: layout(np.full_like(room, max(degree, 1))))
            return pack(entries, size, directed)

    monkeypatch.setattr(chains, "_storage", lambda *_: "blocks")
    monkeypatch.setattr(blocks.BlockGraph, "pack", tight)
    with watching_steps() as done, monkeypatch.context() as patch:
        patch.setattr(chains.Sampler, "grow", lambda self: grown_at.append(len(done) + 1) or grow(self))
        expected = fit(ring)
    assert grown_at[0] < len(done)
    stops = [step for step in range(2, len(done) + 1) if step in grown_at or step - 1 in grown_at]
    assert_resumes(path, expected, len(done), stops, net=ring)


def test_evidence_resumes(path):
    def evidence(**arguments):
        with quietly():
            return bj.evidence(network(), FORMULA, **QUICK, seed=1, target_se=0.1, **arguments)

    with watching_steps() as done:
        expected = evidence()
    with ctrl_c_at(len(done) - 1):
        partial = evidence(checkpoint=path)
    assert np.isnan(partial.log_evidence) and not partial.fit.complete
    np.testing.assert_array_equal(partial.fit.draws, expected.fit.draws)
    with watching_steps() as done:
        resumed = evidence(checkpoint=path)
    assert len(done) == 2 and (resumed.log_evidence, resumed.se) == (expected.log_evidence, expected.se)
    assert_same(resumed.fit, expected.fit)


def test_a_stop_keeps_the_draws_so_far(path):
    expected, stage, begun_at = unbroken("exchange")[0], job.Job.stage, {}

    def noting(self, name, *total):
        begun_at[name] = len(done)
        stage(self, name, *total)

    with watching_steps() as done, pytest.MonkeyPatch.context() as patch:
        patch.setattr(job.Job, "stage", noting)
        fit(**EXCHANGE)
    with ctrl_c_at(begun_at["Sampling"] + 2):
        earlier = fit(checkpoint=path, **EXCHANGE)
    later = fit(checkpoint=path, max_seconds=1e-6, seed=None, **EXCHANGE)
    assert "max_seconds" in later.warnings[0] and "Incomplete" in repr(later)
    assert 0 < earlier.draws.shape[1] < later.draws.shape[1]
    for partial in (earlier, later):
        assert not partial.complete
        np.testing.assert_array_equal(partial.draws, expected.draws[:, : partial.draws.shape[1]])


def test_a_stop_keeps_the_draws_so_far_from_a_likelihood():
    arguments = {"main_iters": 600, "burn_in": 10, "thin": 2, "formula": "edges"}
    expected, partial = fit(**arguments), fit(max_seconds=1e-6, **arguments)
    assert not partial.complete and "max_seconds" in partial.warnings[0] and 0 < partial.draws.shape[1] < 300
    np.testing.assert_array_equal(partial.draws, expected.draws[:, : partial.draws.shape[1]])


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_killed_runs_lose_only_their_last_step(path):
    """The children also differ from this process in their cores and their progress bar."""
    expected, n_steps = unbroken("exchange")
    with child("killed", path, "rename", 2, "write", 3, "step", n_steps - 6) as process:
        finish(process)
    saved = 1 + 2 + n_steps - 7
    with watching_steps() as done:
        assert_same(fit(checkpoint=path, **EXCHANGE), expected)
    assert len(done) == n_steps - saved


def test_a_failed_write_leaves_the_last_checkpoint_and_the_run_goes_on(path, monkeypatch):
    expected = unbroken("auto")[0]
    with ctrl_c_at(4):
        fit(checkpoint=path)
    content, write = path.read_bytes(), Path.write_bytes

    def fill_disk(file, data):
        write(file, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(bj.BergmWarning, match="No space left") as issued:
        patch.setattr(Path, "write_bytes", fill_disk)
        patch.setattr(job, "SECONDS_BETWEEN_SAVES", 0)
        assert_same(bj.bergm(network(), FORMULA, **QUICK, seed=1, checkpoint=path), expected)
    assert len(issued) == 1 + len(expected.warnings)
    assert path.read_bytes() == content and list(path.parent.iterdir()) == [path]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run.nc"
    fit(checkpoint=path)
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"net": network(1)}, "network or model"),
        ({"formula": FORMULA.replace("0.5", "0.6")}, "network or model"),
        ({"prior_sd": 3}, "prior"),
        ({"method": "exchange"}, "method"),
        ({"seed": 2}, "seed"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused_and_left(finished, change, message):
    content = finished.read_bytes()
    with pytest.raises(bj.BergmError, match=f"differs in: {message}"):
        fit(checkpoint=finished, **change)
    assert finished.read_bytes() == content


def test_a_finished_checkpoint_gives_its_result_under_any_later_algorithms(finished, monkeypatch):
    monkeypatch.setattr(checkpoint, "ALGORITHM_VERSION", checkpoint.ALGORITHM_VERSION + 1)
    with watching_steps() as done:
        assert_same(fit(checkpoint=finished), unbroken("auto")[0])
    assert not done


def test_later_algorithms_go_on_from_the_simulations_and_say_so(path, monkeypatch):
    expected, n_steps = unbroken("auto")
    with ctrl_c_at(n_steps):
        fit(checkpoint=path)
    monkeypatch.setattr(checkpoint, "ALGORITHM_VERSION", checkpoint.ALGORITHM_VERSION + 1)
    with watching_steps() as done:
        resumed = fit(checkpoint=path)
    assert resumed.complete and "its simulations at posterior draws" in resumed.warnings[-1]
    assert len(done) < n_steps
    first, second = resumed.summary(), expected.summary()
    errors = np.hypot(first["time_series_se"], second["time_series_se"])
    np.testing.assert_array_less(abs(first["mean"] - second["mean"]), 4 * errors)


def test_a_damaged_or_foreign_file_is_refused_and_left(finished, path):
    whole = finished.read_bytes()
    middle = len(whole) * 3 // 4
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    unbroken("auto")[0].save(path)
    for content in (path.read_bytes(), whole[:middle], flipped, b"", b"source,target\n"):
        path.write_bytes(content)
        with pytest.raises(bj.BergmError, match="left as it is"):
            fit(checkpoint=path)
        assert path.read_bytes() == content


def test_a_path_that_cannot_serve_is_refused_at_once(tmp_path):
    for wrong in (tmp_path, tmp_path / "absent" / "run.nc", True, ""):
        with pytest.raises(bj.BergmError, match="checkpoint"):
            fit(checkpoint=wrong)


@pytest.mark.quick
def test_the_kept_files_of_each_format_open(path):
    steps = [{"gains": np.float32([[0.5, -2]]) * k, "is_full": np.array([k > 1])} for k in range(3)]
    identity = {"method": "auto"}

    def upgrade(header, groups, _):
        return checkpoints._translated(header, groups)

    first, second, third = (
        Checkpoint(
            shutil.copy(Path(__file__).with_name(f"checkpoint-{k}.nc"), path), identity, None, upgrade=upgrade
        )
        for k in (1, 2, 3)
    )
    journal = checkpoints.journal_of(first)
    assert first.seed == second.seed == third.seed == 7 and journal.steps[0]["gains"].dtype == np.float32
    np.testing.assert_equal(journal.steps, steps)
    for opened in (second, third):
        np.testing.assert_equal(opened.records, {f"runs {k}": step for k, step in enumerate(steps)})
