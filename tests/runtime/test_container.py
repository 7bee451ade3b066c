"""The file format: exact round trips, and clear refusals that lose nothing."""

import errno
from pathlib import Path

import h5py
import numpy as np
import pytest

from bergm_jax.errors import BergmError
from bergm_jax.runtime.container import FORMAT_VERSION, read_record, write_record

pytestmark = pytest.mark.quick

RECORD = {"text": "é\0/$", "limit": float("-inf"), "big": 2**64 - 1, "nested": [{"none": None}]}
ARRAYS = {
    "a/b": np.random.default_rng(0).normal(size=(30, 20)).T,
    "empty": np.zeros((0, 2), bool),
    "scalar": np.array(7, np.uint32),
    "nan": np.array([np.nan, np.inf], np.float32),
}


@pytest.fixture
def path(tmp_path):
    write_record(tmp_path / "file.nc", "fit", RECORD, ARRAYS)
    return tmp_path / "file.nc"


def assert_intact(path):
    kind, record, arrays = read_record(path)
    assert (kind, record, list(arrays)) == ("fit", RECORD, list(ARRAYS))
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(arrays[name], array, strict=True)


def test_round_trip(path):
    assert_intact(path)
    assert [file.name for file in path.parent.iterdir()] == ["file.nc"]


def test_a_cut_file_is_refused_and_left(path):
    content = path.read_bytes()
    for length in (0, 5, 100, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(BergmError, match="damaged"):
            read_record(path)
        assert path.read_bytes() == content[:length]


@pytest.mark.parametrize("part", [ARRAYS["a/b"][3, 3].tobytes(), b"-Infinity"])
def test_a_changed_bit_is_noticed(path, part):
    content = bytearray(path.read_bytes())
    content[content.index(part)] ^= 1
    path.write_bytes(content)
    with pytest.raises(BergmError, match="damaged"):
        read_record(path)


def test_reading_never_enters_the_heap(path):
    """HDF5 has no checksum there, and hangs on a wrong size."""
    content = path.read_bytes()
    heap = content.index(b"GCOL")
    path.write_bytes(content[:heap] + b"\xff" * 64 + content[heap + 64 :])
    assert_intact(path)


def test_newer_and_foreign_files(path):
    with h5py.File(path, "r+") as file:
        file.attrs["bergm_jax_format"] = FORMAT_VERSION + 1
    with pytest.raises(BergmError, match=rf"format version {FORMAT_VERSION + 1}.*Upgrade"):
        read_record(path)
    h5py.File(path, "w").close()
    with pytest.raises(BergmError, match="not a file that bergm-jax saved"):
        read_record(path)


def test_a_full_disk_keeps_the_old_file(path, monkeypatch):
    def write_half(self, content):
        with open(self, "wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(BergmError, match="No space left"):
        write_record(path, "fit", {}, {})
    test_round_trip(path)


def test_bad_paths(tmp_path):
    for bad in (tmp_path, tmp_path / "absent" / "file.nc", "", None):
        with pytest.raises(BergmError, match=r"Could not write|must name a file"):
            write_record(bad, "fit", {}, {})
        with pytest.raises(BergmError, match=r"Could not read|must name a file"):
            read_record(bad)
    assert not list(tmp_path.iterdir())


def test_objects_are_never_pickled(tmp_path):
    with pytest.raises(ValueError, match="pickle"):
        write_record(tmp_path / "file.nc", "fit", {}, {"x": np.array([{}], object)})
