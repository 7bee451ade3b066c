import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from run_support import (
    EXCHANGE,
    FORMULA,
    QUICK,
    assert_same,
    fit,
    many,
    network,
    networks,
    three_fits,
    watching_steps,
)
from support import reference

import bergm_jax as bj
from bergm_jax.api import many as many_module
from bergm_jax.api import workers
from bergm_jax.api.partials import Partials
from bergm_jax.runtime import job


def without_attributes():
    return bj.Network(network().to_numpy())


@pytest.mark.quick
def test_each_fit_is_that_of_bergm_with_its_seed():
    fits = three_fits()
    assert len(fits) == 3 and fits.complete and not fits.errors and fits.seed == 1
    assert len({each.seed for each in fits}) == 3
    for net, each in zip(networks(3), fits, strict=True):
        assert each.network.n_edges == net.n_edges
        assert_same(each, fit(net, seed=each.seed))


def test_posterior_is_the_enumerated_one():
    (exact,) = (case for case in reference("exact.json") if case["name"] == "gwesp")
    table = three_fits().summary().loc[0]
    assert three_fits()[0].settings["proposals"] > 0
    assert (np.abs(table["mean"] - exact["mean"]) < 4 * table["time_series_se"]).all()


def test_a_failure_stays_in_its_place_and_moves_no_seed():
    with pytest.warns(bj.BergmWarning, match="2 of 3 networks failed.*'bare', 'file'") as issued:
        fits = bj.bergm_many(
            {"bare": without_attributes(), "good": network(1), "file": "ties.csv"}, FORMULA, **QUICK, seed=1
        )
    assert len(issued) == 1 and issued[0].filename == __file__
    assert_same(fits["good"], three_fits()[1])
    assert fits[1] is fits["good"] is fits[-2] is fits[1:][0] and fits.complete
    assert isinstance(fits[0], bj.BergmError) and "team" in str(fits[0])
    assert list(fits.errors) == ["bare", "file"]
    assert set(fits.summary().index.get_level_values("network")) == {"good"}
    assert "'bare', 'file'" in repr(fits.summary()) and "1 of 3 networks" in repr(fits)


def test_a_fault_in_the_middle_of_a_fit_stops_no_other():
    def fail(count):
        if count == 3:
            raise MemoryError("no room")

    with watching_steps(fail):
        fits = many(networks(3))
    ((position, error),) = fits.errors.items()
    assert isinstance(error, MemoryError) and "MemoryError: no room" in fits.warnings[0]
    for other in {0, 1, 2} - {position}:
        assert_same(fits[other], three_fits()[other])


def test_summary_stacks_those_of_the_fits():
    fits = three_fits()
    table = fits.summary()
    assert table.index.names == ["network", "parameter"] and len(table) == 9
    for position, each in enumerate(fits):
        own = each.summary()
        np.testing.assert_array_equal(table.loc[position][own.columns], own)
        assert set(table.loc[position]["method"]) == {each.method}
    assert table.to_csv().startswith("network,parameter,mean,sd,")


def test_warnings_stay_on_the_fits_and_are_issued_once():
    nets = {2001: network(), 2002: network(9), 1: network(9)}
    with pytest.warns(bj.BergmWarning, match="2 of 3 networks gave warnings.*2002, 1") as issued:
        fits = bj.bergm_many(nets, "edges", **QUICK, seed=1)
    assert len(issued) == 1
    assert [bool(each.warnings) for each in fits] == [False, True, True]
    assert fits[1] is list(fits)[2]
    assert fits.summary()["warnings"].astype(bool).tolist() == [False, True, True]
    with pytest.raises(KeyError, match="2001"):
        fits[0]


def test_no_networks_give_no_fits():
    fits = many(iter([]))
    assert list(fits) == [] and fits.summary().empty and "0 networks" in repr(fits.summary())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target_es": 5}, "Did you mean 'target_ess'"),
        ({"formula": "edges + gwsep(0.5)"}, "gwesp"),
        ({"formula": 'nodematch("tean")'}, "team"),
        ({"method": "exhange"}, "method must be"),
        ({"prior_mean": [0, 0]}, "prior_mean"),
        ({"chains": 0}, "chains must be"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"covariates": [{}]}, "1 entries for 2 networks"),
        ({"covariates": {"a": {}}}, "no network is so called"),
        ({"executor": 4}, "concurrent.futures"),
        ({"likelihood": 1}, "one network"),
        ({"nets": network()}, "For one network"),
    ],
)
def test_a_mistake_common_to_all_is_raised_before_any_fit(arguments, message):
    with watching_steps() as done, pytest.raises(bj.BergmError, match=message):
        many(**{"nets": networks(2)} | arguments)
    assert not done


def test_covariates_for_all_or_for_each():
    first, second = (np.abs(np.subtract.outer(x, x)) for x in (np.arange(7.0), np.arange(7.0) % 3))
    nets, formula = {"a": network(), "b": network()}, "edges + edgecov(d)"
    listed = many(nets, formula, covariates=[{"d": first}, {"d": second}])
    named = many(nets, formula, covariates={"b": {"d": second}, "a": {"d": first}})
    assert_same(listed["a"], many(nets, formula, covariates={"d": first})["a"])
    assert_same(listed["b"], many(nets, formula, covariates={"d": second})["b"])
    assert_same(listed["b"], named["b"])


def test_blas_has_one_thread_in_the_fits_and_is_put_back():
    blas, seen = threadpoolctl.ThreadpoolController().select(user_api="blas"), set()
    with blas.limit(limits=2):
        before = blas.info()
        with watching_steps(lambda _: seen.update(each["num_threads"] for each in blas.info())):
            many(networks(1))
        assert seen <= {1} and blas.info() == before


def test_a_thread_pool_gives_the_same_draws():
    with ThreadPoolExecutor(2) as executor:
        for each, expected in zip(many(networks(3), executor=executor), three_fits(), strict=True):
            assert_same(each, expected)


def test_networks_of_17_to_32_nodes_share_every_program():
    def random_network(n):
        rng = np.random.default_rng(n)
        upper = np.triu(rng.random((n, n)) < 0.2, 1)
        nodes = pd.DataFrame({"team": np.arange(n) % (2 + n % 4), "age": rng.normal(size=n)})
        return bj.Network(1 * (upper | upper.T), nodes=nodes)

    def listen(event, *_, **__):
        compiled.append(event.endswith("backend_compile_duration"))

    # A covariate of the nodes makes every dyad a row of the design, so that its length varies most.
    formula, compiled = 'edges + nodecov("age") + gwesp(0.5, fixed=TRUE)', []
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        many([random_network(17)], formula, prior_sd=0.3)
        jax.jit(lambda x: x + 1)(0)  # another test may have compiled all the rest
        assert any(compiled)
        compiled.clear()
        assert not many([random_network(n) for n in (18, 25, 32)], formula, prior_sd=0.3).errors
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not any(compiled)


def test_short_calls_finish_a_study_and_fit_nothing_twice(tmp_path):
    path = tmp_path / "study.nc"
    for call in range(100):
        fits = many(networks(3), checkpoint=path, max_seconds=1e-6, seed=None if call else 1)
        assert all("stopped by max_seconds" in str(error) for error in fits.errors.values())
        if fits.complete:
            break
    assert call > 0 and fits.complete and list(tmp_path.iterdir()) == [path]
    with watching_steps() as done:
        restored = many(networks(3), checkpoint=path, target_ess=100.0)
    assert not done
    for each, expected in zip(restored, three_fits(), strict=True):
        assert_same(each, expected)
    pd.testing.assert_frame_equal(restored.summary(), three_fits().summary())


def test_ctrl_c_keeps_what_is_done_and_ends_the_other_fits(tmp_path, monkeypatch):
    attempt, ends = workers.attempt, []

    def held_back(task, is_abandoned):
        if task.network.n_edges < network().n_edges:
            while not is_abandoned():
                time.sleep(0.01)
            ends.append(attempt(task, is_abandoned))
            return ends[-1]
        return attempt(task, is_abandoned)

    def press(study):
        monkeypatch.undo()
        raise KeyboardInterrupt

    save = many_module._Study._save
    monkeypatch.setattr(workers, "attempt", held_back)
    monkeypatch.setattr(many_module._Study, "_save", lambda study: (press if study.outcomes else save)(study))
    fits = many(networks(2), checkpoint=tmp_path / "study.nc")
    assert [each.outcome for each in ends] == [None] and not fits.complete and "Ctrl-C" in str(fits[1])
    with watching_steps() as done:
        resumed = many(networks(2), checkpoint=tmp_path / "study.nc")
    assert len(set(done)) == 1
    for each, expected in zip([fits[0], *resumed], [three_fits()[k] for k in (0, 0, 1)], strict=True):
        assert_same(each, expected)


def stopped_in_its_third_step(**arguments):
    """A study of one network, whose `max_seconds` end it in the middle of the fit."""

    def hold(count):
        while count == 3 and not job._is_abandoned.get()():
            time.sleep(0.01)

    with pytest.MonkeyPatch.context() as patch, watching_steps(hold) as done:
        advanced = Partials.have_advanced
        patch.setattr(Partials, "have_advanced", lambda partials: len(done) == 3 and advanced(partials))
        return many(networks(1), max_seconds=1e-6, **EXCHANGE, **arguments)


@pytest.mark.parametrize("has_pool", [False, True])
def test_a_fit_that_was_under_way_repeats_no_step(tmp_path, has_pool):
    path = tmp_path / "study.nc"
    with ThreadPoolExecutor(1) if has_pool else contextlib.nullcontext() as executor:
        arguments = {"checkpoint": path, "executor": executor, "seed": None}
        stopped = stopped_in_its_third_step(**arguments)
        with watching_steps() as rest:
            resumed = many(networks(1), **EXCHANGE, **arguments)
    with watching_steps() as whole:
        unbroken = many(networks(1), **EXCHANGE, seed=stopped.seed)
    assert not stopped.complete and len(rest) == len(whole) - 3
    assert_same(resumed[0], unbroken[0])
    assert list(tmp_path.iterdir()) == [path]


def test_a_network_that_was_changed_under_way_starts_afresh(tmp_path):
    path = tmp_path / "study.nc"
    stopped_in_its_third_step(checkpoint=path)
    assert len(list((tmp_path / "study.nc.partial").iterdir())) == 1
    assert_same(many([network(1)], checkpoint=path, **EXCHANGE)[0], many([network(1)], **EXCHANGE)[0])
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_in_the_place_of_the_folder_is_left_and_the_study_goes_on(tmp_path):
    other = tmp_path / "study.nc.partial"
    other.write_text("mine")
    with pytest.warns(bj.BergmWarning, match="Only finished fits will be saved"):
        fits = bj.bergm_many(networks(1), "edges", **QUICK, checkpoint=tmp_path / "study.nc", seed=1)
    assert not fits.errors and other.read_text() == "mine"


def test_a_checkpoint_keeps_imputations_and_lets_a_failed_network_be_mended(tmp_path):
    arguments = {"checkpoint": tmp_path / "study.nc", "n_imp": 2}
    first = many([network(missing=True), without_attributes()], **arguments)
    second = many([network(missing=True), network(1, missing=True)], **arguments)
    assert list(first.errors) == [1] and not second.errors and len(second[0].imputed) == 2
    assert_same(second[0], first[0])
    pd.testing.assert_frame_equal(second[0].tie_probabilities(), first[0].tie_probabilities())


def test_a_checkpoint_of_another_study_is_refused_and_left(tmp_path):
    path = tmp_path / "study.nc"
    same = {"nets": networks(2), "formula": "edges", "checkpoint": path}
    many(**same)
    content = path.read_bytes()
    for change, message in [
        ({"nets": networks(2)[::-1]}, "data, model or prior of network"),
        ({"nets": networks(1)}, "number of networks"),
        ({"formula": 'edges + nodematch("team")'}, "data, model or prior"),
        ({"prior_sd": 3}, "data, model or prior"),
        ({"target_ess": 200}, "target_ess"),
        ({"seed": 2}, "seed"),
    ]:
        with pytest.raises(bj.BergmError, match=message):
            many(**same | change)
    with pytest.raises(bj.BergmError, match="function"):
        fit(checkpoint=path)
    assert path.read_bytes() == content
