"""The manual's examples run, and what it lists agrees with the code."""

import ast
import doctest
import importlib
import json
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from shown_output import EXAMPLE, FIGURE, difference, errors_of, run_page
from support import ROOT, shared

import bergm_jax as bj
from bergm_jax.runtime import limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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
    "page", [page for page in PAGES if EXAMPLE.search(text_of(page))], ids=lambda p: p.stem
)
def test_examples_of_a_page_give_what_it_shows(page, empty_folder, monkeypatch):
    text = text_of(page)
    if any(re.search(r'datasets\.load\((?!"karate")', example["code"]) for example in EXAMPLE.finditer(text)):
        monkeypatch.setenv("BERGM_JAX_DATA", str(shared("data", "r")))
    errors = errors_of(page)
    for example, printed in run_page(page):
        if example["shown"] is not None:
            mend = f"Run python tests/shown_output.py {page.relative_to(ROOT)}, and read the text again."
            assert difference(example["shown"], printed, next(errors)) is None, mend
    for name in FIGURE.findall(text):
        assert Path(name).exists() and (ROOT / "docs" / "figures" / name).exists(), name


@pytest.mark.parametrize(
    ("printed", "is_current"),
    [
        ("8 chains\ngwesp.0.2  -3.41 0.52 1,310\n", True),
        ("4 chains\ngwesp.0.2  -3.30  0.50  990\n", False),
        ("4 chains\ngwesp.0.2  -3.50  0.60  990\n", False),
        ("4 chains\ngwesp.0.3  -3.50  0.50  990\n", False),
        ("4 runs\ngwesp.0.2  -3.50  0.50  990\n", False),
        ("4 chains\ngwesp.0.2  -3.50  0.50  990\nWarning: a doubt\n", False),
    ],
)
def test_shown_output_may_differ_only_as_other_draws_would(printed, is_current):
    assert (
        difference("4 chains\ngwesp.0.2  -3.50  0.50  990\n", printed, [0.015, 0.01]) is None
    ) == is_current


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


def test_the_page_of_warnings_quotes_real_ones():
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "src").rglob("*.py"))
    constants = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    texts = "\n".join(str(node.value) for node in constants)
    cells = re.findall(r'^\| (".*?") \|', text_of("docs/warnings.md"), re.MULTILINE)
    quotes = [quote for cell in cells for quote in re.findall('"(.*?)"', cell)]
    assert quotes and [quote for quote in quotes if quote not in texts] == []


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
