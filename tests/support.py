"""Paths and reference data that many tests share."""

import contextlib
import functools
import json
import os
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
SHARED = ROOT.parent / "shared"


def shared(*parts):
    """A path under ../shared. Skips the test where that is absent, but never in CI."""
    path = SHARED.joinpath(*parts)
    if not path.exists():
        reason = f"needs the public data in ../shared/{'/'.join(parts)}, which may not be redistributed"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return path


def dataset(name):
    from bergm_jax.io import datasets

    os.environ["BERGM_JAX_DATA"] = str(shared("data", "r"))
    return datasets.load(name)


def reference(name):
    text = (REFERENCE / name).read_text("utf-8")
    return [json.loads(line) for line in text.splitlines()] if name.endswith("l") else json.loads(text)


@functools.cache
def reference_network(name):
    """A network of tests/reference/networks, and the covariates that its formulas name."""
    import pandas as pd

    from bergm_jax.network.network import Network

    folder = REFERENCE / "networks"
    network = Network.from_edges(
        pd.read_csv(folder / f"{name}.edges.csv"),
        directed=name.startswith("d"),
        nodes=pd.read_csv(folder / f"{name}.nodes.csv"),
        bipartite="mode" if name.startswith("bip") else None,
    )
    return network, {"dist": np.loadtxt(folder / f"{name}.dist.csv", delimiter=",")}


def reference_case(name):
    """A case of exact.json or models.json: its record, its network, and the arguments of its model."""
    from bergm_jax.network.network import Network

    exact = {case["name"]: case for case in reference("exact.json")}
    case = exact[name] if name in exact else reference("models.json")[name]
    network = reference_network(case["network"])[0] if name in exact else dataset(case["network"])
    others = range(1, network.n_nodes + 1)
    missing = case.get("missing", [(i, j) for i in case.get("missing_nodes", []) for j in others if i != j])
    if missing:
        matrix, (tails, heads) = network.to_numpy(), np.array(missing).T - 1
        matrix[tails, heads] = np.nan
        if not network.directed:
            matrix[heads, tails] = np.nan
        network = Network(matrix, directed=network.directed, nodes=network.nodes)
    names = ("formula", "prior_mean", "prior_cov", "offset_coef", "constraints")
    return case, network, {name: case[name] for name in names if name in case}


@contextlib.contextmanager
def counting_compiles():
    """Yields a list that gains an entry for each program that JAX lowers."""
    import jax

    lowered = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            lowered.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield lowered
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
