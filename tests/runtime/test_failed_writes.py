"""Each kind of write fails part of the way, at the system's limit on a file's size. Nothing is lost."""

import contextlib
import gzip
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from run_support import QUICK, assert_same, many, network, networks, quietly
from support import REFERENCE

import bergm_jax as bj
from bergm_jax import cli
from bergm_jax.results.table import Table

resource = pytest.importorskip("resource")


@contextlib.contextmanager
def room_for(n_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(n_bytes), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def model_table(fit):
    with quietly():
        return bj.table(fit)


FORMATS = {"to_csv": "csv", "to_excel": "xlsx", "to_latex": "tex", "to_markdown": "md", "to_html": "html"}
WRITES = {
    "fit.nc": lambda fit: fit.save,
    "evidence.nc": lambda fit: bj.evidence(network(), "edges", **QUICK, seed=1).save,
    "likelihood.nc": lambda fit: bj.likelihood(network(), "edges").save,
    "ties.csv": lambda fit: fit.network.write,
    "ties.graphml": lambda fit: fit.network.write,
    "summary.json": lambda fit: fit.summary().to_json,
    "summary.txt": lambda fit: fit.summary().to_string,
    "options.tex": lambda fit: lambda path: fit.summary().to_latex(buf=path, bold_rows=True),
    "appended.csv": lambda fit: lambda path: fit.summary().to_csv(path_or_buf=str(path), mode="a"),
    **{
        f"summary.{end}": lambda fit, name=name: getattr(fit.summary(), name) for name, end in FORMATS.items()
    },
    **{
        f"models.{end}": lambda fit, name=name: getattr(model_table(fit), name)
        for name, end in FORMATS.items()
    },
}


# openpyxl leaves its files open when a write fails.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("name", WRITES)
def test_a_write_that_fails_leaves_the_earlier_file(name, fit, tmp_path):
    write, path = WRITES[name](fit), tmp_path / name
    write(path)
    before = contents(tmp_path)
    for share in np.random.default_rng(0).uniform(0, 0.9, 2):
        with pytest.raises(bj.BergmError, match="Could not write"), room_for(share * len(before[path])):
            write(path)
        assert contents(tmp_path) == before


def test_tables_still_take_what_pandas_takes(fit, tmp_path):
    table = fit.summary()
    text = table.to_csv()
    for name in ("a.csv.gz", "a.csv.zip", "a.csv"):
        table.to_csv(tmp_path / name)
    assert gzip.decompress((tmp_path / "a.csv.gz").read_bytes()).decode() == text
    with zipfile.ZipFile(tmp_path / "a.csv.zip") as archive:
        assert archive.namelist() == ["a.csv"]
    table.to_csv(tmp_path / "a.csv", mode="a")
    with pytest.raises(FileExistsError):
        table.to_csv(tmp_path / "a.csv", mode="x")
    assert (tmp_path / "a.csv").read_bytes().decode() == 2 * text
    with pytest.raises(OSError, match="Could not write"):
        table.to_csv(tmp_path / "nowhere" / "a.csv")
    table.to_csv(os.devnull)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_workbook_holds_any_label(tmp_path):
    labels = [f"a{chr(code)}b" for code in (0, 7, 11, 12, 27, 0xFFFE, 0xFFFF)] + ["\x01=1+1", "#N/A"]
    table = Table({"x\x0by": labels}, index=pd.Index(labels, name="n\x1f")).rename_axis(columns="\x02")
    table.to_excel(tmp_path / "a.xlsx")
    head, *rows = openpyxl.load_workbook(tmp_path / "a.xlsx").active.iter_rows()
    assert [cell.value for cell in head] == ["n ", "x y"]
    for column in zip(*rows, strict=True):
        assert [cell.value for cell in column] == ["a b"] * 7 + ["' =1+1", "'#N/A"]
        assert {cell.data_type for cell in column} == {"s"}


def test_fits_stay_in_the_folder_until_the_study_holds_them(tmp_path):
    nets, path = networks(4) * 3, tmp_path / "study.nc"
    expected = many(nets, "edges", checkpoint=tmp_path / "whole.nc")
    with quietly():
        bj.bergm(nets[0], "edges", **QUICK, seed=1, checkpoint=tmp_path / "one.nc")
    room = 1.5 * (tmp_path / "one.nc").stat().st_size
    assert room < (tmp_path / "whole.nc").stat().st_size
    with pytest.warns(bj.BergmWarning) as issued, room_for(room):
        bj.bergm_many(nets, "edges", **QUICK, seed=1, checkpoint=path)
    assert sum("could not be written" in str(each.message) for each in issued) == 1
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr("bergm_jax.inference.posterior.methods.fit")  # nothing may be fitted again
        resumed = many(nets, "edges", checkpoint=path)
    for each, other in zip(resumed, expected, strict=True):
        assert_same(each, other)
    assert not Path(f"{path}.partial").exists()


@pytest.mark.parametrize("number", [0, 1, 4])
def test_the_command_keeps_both_runs_whichever_write_fails(number, fit, tmp_path, monkeypatch, capsys):
    earlier = {"fit.nc": b"an earlier fit", "report.html": b"an earlier report"}
    for name, content in earlier.items():
        (tmp_path / name).write_bytes(content)
    write, count = Path.write_bytes, iter(range(100))

    def write_bytes(path, content):
        with room_for(10) if next(count) == number else contextlib.nullcontext():
            return write(path, content)

    monkeypatch.setattr("bergm_jax.api.fit.bergm", lambda *_, **__: fit)
    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    data = [str(REFERENCE / "networks/und20.edges.csv"), "--undirected"]
    assert cli.main(["fit", *data, "--formula", "edges", "--no-cache", "--out", str(tmp_path)]) == 1
    assert "nodematch.team" in capsys.readouterr().out
    home = tmp_path / "earlier-1" if number else tmp_path
    assert {name: (home / name).read_bytes() for name in earlier} == earlier
    assert not list(tmp_path.glob(".*"))
    if number:
        np.testing.assert_array_equal(bj.load(tmp_path / "fit.nc").draws, fit.draws)
