import csv
import os

import pandas as pd
import pytest

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.io.read import read_network
from bergm_jax.network import export
from bergm_jax.network.network import Network
from bergm_jax.runtime.atomic import atomic_path


def with_texts(texts, name="note"):
    return Network.from_edges([texts[:2]], True, pd.DataFrame({"id": texts, name: texts}))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.quick
def test_text_never_becomes_a_formula(tmp_path):
    network = with_texts(["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "\r=1", "'=1"], name="=B2")
    network.write(tmp_path / "ties.csv", nodes=tmp_path / "people.csv")
    for file in tmp_path.iterdir():
        with file.open(newline="") as rows:
            assert not any(cell[0] in "=+-@\t\r" for row in csv.reader(rows) for cell in row)
    assert read_network(tmp_path / "ties.csv", tmp_path / "people.csv", directed=True) == network


def test_other_programs_get_plain_values(tmp_path):
    nodes = pd.DataFrame({"id": [-1, 2], "debt": [-1.5, None], "city": ["Cork", "Graz"]})
    Network.from_edges([(2, -1)], True, nodes).write(tmp_path / "x.edges.csv")
    assert pd.read_csv(tmp_path / "x.nodes.csv").equals(nodes)
    assert pd.read_csv(tmp_path / "x.edges.csv").to_dict("list") == {"source": [2], "target": [-1]}


def test_text_that_reading_would_tidy(tmp_path):
    with pytest.warns(BergmWarning, match="'a ' will not read back exactly"):
        with_texts(["a ", "b"]).write(tmp_path / "x.csv")
    with pytest.warns(BergmWarning), pytest.raises(BergmError, match="empty or repeated"):
        with_texts(["a ", "a"]).write(tmp_path / "x.csv")


def test_a_full_disk_leaves_both_old_files(tmp_path, monkeypatch):
    with_texts(["a", "b"]).write(tmp_path / "x.csv")
    before, write_rows = contents(tmp_path), export._write_rows

    def fail_on_nodes(file, header, rows):
        write_rows(file, header, rows)
        if header[0] == "id":
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(export, "_write_rows", fail_on_nodes)
    with pytest.raises(BergmError, match="No space left"):
        with_texts(["c", "d"]).write(tmp_path / "x.csv")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "nodes", "message"),
    [
        ("x.graphml", None, "control character"),
        ("x.net", None, r"\.csv or \.graphml"),
        ("absent/x.csv", None, "Could not write"),
        ("x.csv", "x.csv", "two files"),
        ("taken.csv", None, "Could not write"),
    ],
)
def test_a_refused_write_leaves_nothing(tmp_path, name, nodes, message):
    (tmp_path / "taken.csv").mkdir()
    with pytest.raises(BergmError, match=message):
        with_texts(["a\1b", "c"]).write(tmp_path / name, nodes and tmp_path / nodes)
    assert os.listdir(tmp_path) == ["taken.csv"]


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    (tmp_path / "x").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "x") as temporary:
        temporary.write_text("ne")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"x": b"old"}


@pytest.mark.skipif(os.name != "posix", reason="needs links and file modes")
def test_a_write_goes_through_a_link_and_keeps_the_mode(tmp_path):
    (tmp_path / "x").touch(0o600)
    (tmp_path / "link").symlink_to("x")
    with atomic_path(tmp_path / "link") as temporary:
        temporary.write_text("new")
    assert ((tmp_path / "x").read_text(), (tmp_path / "x").stat().st_mode & 0o777) == ("new", 0o600)
