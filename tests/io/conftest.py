import contextlib
import warnings

import pytest

from bergm_jax.errors import BergmWarning
from bergm_jax.io.read import read_network


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """For property tests, which cannot take a fixture that is made anew for each test."""
    return tmp_path_factory.mktemp("files")


@pytest.fixture(scope="session")
def read(folder):
    """Read text or bytes as a file. `nodes` may be text or bytes too."""

    def saved(content, name):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    def read(content, nodes=None, quiet=False, **arguments):
        nodes = saved(nodes, "nodes") if isinstance(nodes, str | bytes) else nodes
        with warnings.catch_warnings() if quiet else contextlib.nullcontext():
            if quiet:
                warnings.simplefilter("ignore", BergmWarning)
            return read_network(saved(content, "network"), nodes, **arguments)

    return read
