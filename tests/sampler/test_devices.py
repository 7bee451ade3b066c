import socket

import jax
import numpy as np
import pytest
from run_support import child, finish, fit, three_fits, vectorized_stats, watching_steps

import bergm_jax as bj


def test_chains_shard_over_devices_and_give_the_draws_of_one(tmp_path):
    with child("on_devices", tmp_path / "out.npz") as process:
        finish(process)
    with np.load(tmp_path / "out.npz") as found:
        np.testing.assert_array_equal(found["stats"], vectorized_stats())
        assert found["shares"].shape[1] == 4 and (3 * found["shares"][:, 1:] == found["shares"][:, :1]).all()
        assert found["batch"].tolist() == [[0, k] for k in range(4)]


def test_two_hosts_give_the_draws_of_one(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with watching_steps() as done:
        expected = fit()
    with (
        child("on_host", tmp_path, port, 0) as first,
        child("on_host", tmp_path, port, 1) as second,
    ):
        finish(first)
        finish(second)
    hosts = [dict(np.load(tmp_path / f"{rank}.npz")) for rank in (0, 1)]
    np.testing.assert_equal(*hosts)
    assert hosts[0]["complete"].tolist() == [False, True] and hosts[0]["n_steps"] == len(done) - 1
    np.testing.assert_array_equal(hosts[0]["resumed"], expected.draws)
    np.testing.assert_array_equal(hosts[0]["vectorized"], vectorized_stats())
    np.testing.assert_array_equal(hosts[0]["of_many"], three_fits()[0].draws)


def test_a_machine_without_the_cpu_back_end_is_told_what_to_set(monkeypatch):
    def only_a_gpu(backend=None):
        raise RuntimeError(f"Unknown backend {backend}. Available backends are ['cuda']")

    monkeypatch.setattr(jax, "local_devices", only_a_gpu)
    monkeypatch.setattr(type(jax.config), "jax_platforms", "cuda")
    with pytest.raises(bj.BergmError, match="Set JAX_PLATFORMS=cuda,cpu"):
        bj.bergm(bj.datasets.load("karate"), "edges + triangle")
