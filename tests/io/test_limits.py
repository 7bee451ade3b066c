import bz2
import contextlib
import gzip
import io
import lzma
import tracemalloc
import zipfile

import pytest
import scipy.sparse

from bergm_jax.errors import BergmError
from bergm_jax.io.read import read_network
from bergm_jax.network.network import Network
from bergm_jax.runtime import limits

ENTITIES = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(9))
LAUGHS = f'<!DOCTYPE graphml [<!ENTITY e0 "ha">{ENTITIES}]><graphml>&e9;</graphml>'


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": lambda data: zipped({"ties.csv": data}),
    "xlsx": lambda data: zipped({"xl/workbook.xml": data}),
}


@contextlib.contextmanager
def memory_under(n_bytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < n_bytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", PACKERS)
def test_a_bomb_is_refused_without_being_held(read, monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 12_000_000)
    bomb = PACKERS[name](bytes(16_000_000))
    with memory_under(8_000_000), pytest.raises(BergmError, match="limit"):
        read(bomb)


def test_a_zip_that_understates_its_size(read):
    bomb = bytearray(zipped({"ties.csv": bytes(16_000_000)}))
    size_at = bomb.index(b"PK\1\2") + 24
    bomb[size_at : size_at + 4] = (100).to_bytes(4, "little")
    with memory_under(8_000_000), pytest.raises(BergmError, match="damaged"):
        read(bytes(bomb))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LAUGHS, "entities"),
        (LAUGHS.encode("utf-16"), "entities"),
        (zipped({"xl/workbook.xml": LAUGHS}), "entities"),
        ('<!DOCTYPE graphml [<!ENTITY x SYSTEM "nodes">]><graphml>&x;</graphml>', "entities"),
        (gzip.compress(gzip.compress(b"1 2")), "twice"),
        (gzip.compress(b"1 2\n" * 100)[:-9], "cut short"),
        (zipped({"a.csv": "1 2", "b.csv": "1 2"}), "'a.csv', 'b.csv'"),
        (zipped({"a.csv": "1 2"}, zipfile.ZIP_BZIP2), "unusual compression"),
        ("1,2\n" * 2000 + "1," * 2000, "far more"),
        ("a b\n" + "word " * 2000, "2,000 columns"),
    ],
    ids=range(10),
)
def test_refusals(read, content, message):
    with pytest.raises(BergmError, match=message):
        read(content, directed=True)


def test_one_file_in_a_zip(read):
    assert read(zipped({"d/ties.txt": "1 2\n2 3\n", "__MACOSX/._ties.txt": "x"}), directed=True).n_edges == 2


def test_a_file_too_large_for_the_machine(read, monkeypatch):
    monkeypatch.setattr(limits, "_memory", lambda: 100_000)
    with pytest.raises(BergmError, match="GB of memory"):
        read(gzip.compress(b"1 2\n" * 10_000), directed=True)


def test_the_node_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_NODES", 3)
    with pytest.raises(BergmError, match="4 nodes, and the limit is 3"):
        read("1 2\n3 4\n", directed=True)


def test_no_dense_matrix_is_built(read):
    n_nodes = 30_000  # even at one bit a dyad, 112 MB
    text = "".join(f"{node} {node + 1}\n" for node in range(1, n_nodes))
    with memory_under(30_000_000):
        assert read(text, directed=False).n_edges == n_nodes - 1
        assert Network(scipy.sparse.eye_array(n_nodes, k=1)).n_edges == n_nodes - 1


def test_paths_that_cannot_be_read(tmp_path):
    (tmp_path / "ties.csv").write_text("1,2\n")
    with pytest.raises(BergmError, match=r"Did you mean 'ties\.csv'"):
        read_network(tmp_path / "tie.csv")
    with pytest.raises(BergmError, match="cannot be opened"):
        read_network(tmp_path)
    with pytest.raises(BergmError, match="path of a file"):
        read_network([(1, 2)])
