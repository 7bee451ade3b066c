"""The manual's examples run, and what it lists agrees with the code."""

import doctest
import importlib
import json
import re

import matplotlib
import numpy as np
import pytest
from support import ROOT, shared

import bergm_jax as bj
from bergm_jax.runtime import limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
SOURCES = [path for path in sorted((ROOT / "src").rglob("*.py")) if ">>>" in path.read_text("utf-8")]

pytestmark = pytest.mark.filterwarnings("default::bergm_jax.errors.BergmWarning")


def text_of(name):
    return (ROOT / name).read_text("utf-8")


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    from matplotlib import pyplot

    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda p: p.stem
)
def test_examples_of_a_page_run(page, empty_folder, monkeypatch):
    text, namespace = text_of(page), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    if any(re.search(r'datasets\.load\((?!"karate")', block[1]) for block in blocks):
        monkeypatch.setenv("BERGM_JAX_DATA", str(shared("data", "r")))
    for block in blocks:
        # Blank lines in front, so that a traceback gives the line of the page.
        source = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(source, str(page), "exec"), namespace)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.stem)
def test_docstring_examples_give_what_they_show(path, empty_folder):
    module = importlib.import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
    public = {name: getattr(bj, name) for name in bj.__all__}
    assert doctest.testmod(module, globs=public | {"bj": bj, "np": np}, verbose=False).failed == 0


@pytest.mark.quick
def test_every_public_name_is_in_the_api_page():
    paths = re.findall(r"^::: (\S+)", text_of("docs/api.md"), re.MULTILINE)
    assert set(bj.__all__) <= {part for path in paths for part in path.split(".")}


@pytest.mark.quick
def test_the_readme_links_to_every_page_and_notebook_and_to_nothing_absent():
    linked = {ROOT / target for target in re.findall(r"\]\((?!http)([^)#]+)", text_of("README.md"))}
    wanted = {*PAGES[1:], *ROOT.glob("notebooks/*.ipynb")} - {ROOT / "docs" / "index.md"}
    assert wanted - linked == set()
    assert [path for path in linked if not path.exists()] == []


@pytest.mark.quick
def test_the_stated_limits_are_the_real_ones():
    stated = dict(re.findall(r"^\| (.+) \| (.+) \|$", text_of("docs/limits.md"), re.MULTILINE))
    real = {
        "characters in a formula": f"{limits.MAX_FORMULA_LENGTH:,}",
        "nesting in a formula": f"{limits.MAX_FORMULA_NESTING:,}",
        "parameters": f"{limits.MAX_PARAMETERS:,}",
        "nodes": f"{limits.MAX_NODES:,}",
        "a data file, unpacked": f"{limits.MAX_UNPACKED_BYTES / 2**30:g} GiB",
    }
    assert {name: stated[name] for name in real} == real


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_whole_and_without_local_paths(path):
    cells = [cell for cell in json.loads(text_of(path))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    printed = "".join("".join(output.get("text", "")) for cell in cells for output in cell["outputs"])
    assert re.findall(r"\S*(?:site-packages|ipykernel_|\.py:\d)\S*", printed) == []
