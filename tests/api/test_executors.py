import multiprocessing
import os
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import numpy as np
import pytest
from run_support import assert_same, many, network, networks

import bergm_jax as bj


def formula_with_object():
    """A class that no worker can import, as in a notebook."""

    class Gap(bj.Term):
        values: np.ndarray
        dyad_independent = True

        def change(self, graph, i, j):
            return abs(self.values[i] - self.values[j])

    return ["edges", Gap(np.arange(7.0) % 3)]


def assert_all_same(fits, expected):
    for each, other in zip(fits, expected, strict=True):
        assert_same(each, other)


def test_spawned_processes_take_term_objects_and_return_errors():
    formula, nets = formula_with_object(), [*networks(2), network().to_numpy()]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        fits = many(nets, formula, executor=executor)
    assert_all_same(fits[:2], many(nets[:2], formula))
    assert fits[0].names == ["edges", "Gap"] and fits[0].network is nets[0]
    assert isinstance(fits[2], bj.BergmError)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_forked_processes_are_refused():
    executor = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with executor, pytest.raises(bj.BergmError, match="spawn"):
        many(networks(2), executor=executor)


def test_a_lost_task_fails_alone_and_is_tried_again_on_resuming(tmp_path):
    class LosesFirst(Executor):
        n_tasks = 0

        def submit(self, function, *arguments):
            self.n_tasks, future = self.n_tasks + 1, Future()
            if self.n_tasks == 1:
                future.set_exception(ConnectionError("worker lost"))
            else:
                future.set_result(function(*arguments))
            return future

    arguments = {"nets": networks(3), "formula": "edges", "checkpoint": tmp_path / "study.nc"}
    arguments["executor"] = LosesFirst()
    assert list(many(**arguments).errors) == [0]
    assert_all_same(many(**arguments), many(networks(3), "edges"))
    assert arguments["executor"].n_tasks == 4


def test_a_dask_cluster_outlives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    mark, formula = tmp_path / "killed", formula_with_object()

    def kill_in_the_first_fit():
        import psutil

        from bergm_jax.runtime.job import Job

        def die(*_):
            mark.write_text(str(os.getpid()))
            psutil.Process().kill()

        Job.__enter__ = die

    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.run(kill_in_the_first_fit)
        fits = many(networks(3), formula, executor=client.get_executor())
        assert int(mark.read_text()) not in client.run(os.getpid).values()
    assert_all_same(fits, many(networks(3), formula))
