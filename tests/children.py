"""What the tests' own processes run: `python -m children FUNCTION ARGUMENTS`."""

import functools
import importlib
import multiprocessing
import os
import signal
import sys
from pathlib import Path


def killed(path, *moments_and_counts):
    """One run after another, each killed. They fork to share the imports, before JAX has started."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    for module in ("bergm_jax.api.fit", "run_support", "h5netcdf", "numpyro", "optax"):
        importlib.import_module(module)
    for moment, count in zip(moments_and_counts[::2], moments_and_counts[1::2], strict=True):
        run = multiprocessing.get_context("fork").Process(
            target=_run_until_killed, args=(path, moment, count)
        )
        run.start()
        run.join()
        assert run.exitcode == -signal.SIGKILL


def _run_until_killed(path, moment, count):
    """Die in the given step: before its save, half way through the write, or just before the rename."""
    from run_support import EXCHANGE, fit, watching_steps

    from bergm_jax.runtime import job

    def die(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    def after(done):
        if done < int(count):
            return
        if moment == "write":
            Path.write_bytes = lambda file, data: die(write(file, data[: len(data) // 2]))
        elif moment == "rename":
            os.replace = die
        else:
            die()

    write, job.SECONDS_BETWEEN_SAVES = Path.write_bytes, 0
    with watching_steps(after):
        fit(checkpoint=path, progress=True, **EXCHANGE)


def on_devices(path):
    import jax
    import numpy as np
    from run_support import vectorized_stats

    from bergm_jax.sampler import placement

    jax.config.update("jax_num_cpu_devices", 3)
    vectorized, shares = placement.vectorized, set()

    def watched(*which):
        def run(*arguments):
            result = vectorized(*which)(*arguments)
            shares.add((len(result.cells), *(len(part.data) for part in result.cells.addressable_shards)))
            return result

        return run

    placement.vectorized = watched
    stats = vectorized_stats()
    calls = placement.stacked([(np.int32(k), np.arange(2)) for k in range(4)], 4)
    batch = placement.run_networks(jax.numpy.multiply, (), *calls)
    np.savez(path, stats=stats, shares=sorted(shares), batch=batch)


def on_host(folder, port, rank):
    import jax
    import numpy as np
    from jaxlib import _jax

    # Gloo would listen on the address of the machine's name.
    _jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, 2, int(rank), cluster_detection_method="deactivate", coordinator_bind_address=address
    )
    import pytest
    from run_support import fit, many, networks, vectorized_stats, watching_steps

    from bergm_jax import BergmError

    shared, own = Path(folder, "shared.nc"), Path(folder, "shared.nc" if rank == "0" else "elsewhere.nc")
    # One clock runs out, and both processes must stop at the same step.
    stopped = fit(checkpoint=shared, max_seconds=1e-6 if rank == "1" else 1e6)
    with pytest.raises(BergmError, match="all hosts share"):
        fit(checkpoint=own)
    with watching_steps() as done:
        resumed = fit(checkpoint=shared)
    np.savez(
        Path(folder, f"{rank}.npz"),
        complete=[stopped.complete, resumed.complete],
        n_steps=len(done),
        resumed=resumed.draws,
        vectorized=vectorized_stats(),
        of_many=many(networks(1))[0].draws,
        drawn_seed=many([], seed=None).seed,
    )


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
