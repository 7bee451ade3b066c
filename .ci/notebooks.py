"""Execute the notebooks. With --write, keep their output, less what belongs to one machine."""

import argparse
import itertools
import re
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent.parent / "notebooks"
PLACE_OF_WARNING = re.compile(r"^\S+\.py:\d+: (?=\w*Warning)", re.MULTILINE)


def tidy(notebook):
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                # A progress bar redraws its line after a carriage return.
                lines = [line.rpartition("\r")[2] for line in output.text.split("\n")]
                output.text = PLACE_OF_WARNING.sub("", "\n".join(lines))
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("text", "figure").strip()]


def execute(path, write):
    notebook, start = nbformat.read(path, as_version=4), time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        # A notebook may read the manual's example files, as it would in a checkout.
        shutil.copytree(FOLDER.parent / "docs" / "survey", Path(folder, "docs", "survey"))
        (place := Path(folder, "notebooks")).mkdir()
        client = NotebookClient(notebook, timeout=1800, record_timing=False, coalesce_streams=True)
        client.execute(cwd=place)
    print(f"{path.name}: {time.monotonic() - start:.0f} s", flush=True)
    if write:
        tidy(notebook)
        nbformat.write(notebook, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    # Two at a time, since importing and compiling use one core.
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(execute, arguments.paths, itertools.repeat(arguments.write)))


if __name__ == "__main__":
    main()
