"""The two promises: released calls keep working, and the files that they wrote keep opening.

A release is a folder here with its interface.json, and one in ../shared/released with its files.
"""

import functools
import json
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from released.interface import interface
from support import shared

import bergm_jax as bj

HERE = Path(__file__).parent
pytestmark = pytest.mark.parametrize("commit", [path.parent.name for path in HERE.glob("*/interface.json")])
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
today = functools.cache(interface)


def pinned(commit, part):
    return json.loads((HERE / commit / "interface.json").read_text())[part]


@functools.cache
def release(commit):
    """The folder of its files, the calls that wrote them, and what those gave."""
    folder = shared("released", commit)
    return (
        folder,
        runpy.run_path(str(folder / "calls.py")),
        json.loads((folder / "expected.json").read_text()),
    )


def breaks(old, new):
    """The parameters by which a call that suits `old` would fail, or mean something else, under `new`."""
    found = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        now_place, now_kind, now_default = found.pop(name, (None, None, None))
        has_moved = kind in _POSITIONAL and (now_place, now_kind) != (place, kind)
        if now_kind is None or has_moved or default not in (None, now_default):
            yield name
    yield from (name for name, (_, kind, default) in found.items() if default is None and "VAR" not in kind)


def test_every_signature_still_takes_its_calls(commit):
    now = today()["signatures"]
    for name, parameters in pinned(commit, "signatures").items():
        assert name in now
        assert parameters is None or not list(breaks(parameters, now[name])), name


def test_the_pinned_interface_covers_the_surface_that_the_release_recorded(commit):
    pins = pinned(commit, "signatures")
    for name, parameters in release(commit)[2].get("surface", {}).items():
        assert name in pins and (pins[name] or []) == parameters, name


def test_every_table_keeps_its_columns_in_order(commit):
    for name, columns in pinned(commit, "columns").items():
        assert today()["columns"][name][: len(columns)] == columns, name


def test_every_flag_keeps_its_meaning(commit):
    for command, flags in pinned(commit, "flags").items():
        now = today()["flags"][command]
        for flag, (count, default, is_required, choices) in flags.items():
            assert now[flag][0] == count or (count, now[flag][0]) == (None, "+"), flag  # one is "one or more"
            assert now[flag][1] == default and now[flag][2] <= is_required, flag
            assert not now[flag][3] or set(choices) <= set(now[flag][3]), flag
        assert not [flag for flag in now if flag not in flags and now[flag][2]]


def test_saved_results_open_and_serve(commit):
    folder, calls, expected = release(commit)
    for name in calls["SAVED"]:
        result = bj.load(folder / f"{name}.nc")
        if isinstance(result, bj.Likelihood):
            assert float(result(np.array([-4.0, 1.6, 0.9]))) == pytest.approx(expected[name], abs=1e-3)
            fit = bj.bergm(calls["karate"], calls["FORMULA"], likelihood=result, **calls["small"])
            assert fit.complete
            continue
        fit = getattr(result, "fit", result)
        assert fit.summary()["mean"].to_dict() == pytest.approx(expected[name])
        assert len(fit.simulate(2, seed=1).networks) == 2
        assert fit.complete


@pytest.mark.parametrize(("state", "most_sds"), [("finished", 0.02), ("halfway", 0.35), ("unfinished", 0.35)])
def test_checkpoints_give_their_posterior(commit, state, most_sds, tmp_path):
    folder, calls, expected = release(commit)
    files = {path.stem.removeprefix(f"{state}-"): path for path in folder.glob(f"{state}-*.nc")}
    if not files:
        pytest.skip(f"{commit} left no {state} checkpoint")
    for name, file in files.items():
        path, call = shutil.copyfile(file, tmp_path / f"{name}.nc"), calls["RESUMABLE"][name]
        with warnings.catch_warnings(action="ignore", category=bj.BergmWarning):
            fit = call(checkpoint=path)
        right = expected[f"finished-{name}"]
        assert fit.complete
        assert np.abs((fit.draws.mean(axis=(0, 1)) - right["mean"]) / right["sd"]).max() < most_sds, name
