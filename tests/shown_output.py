"""The output and figures that the manual shows, against what its examples give.

A `text` block that follows a `python` block is its output. To write a page's outputs and figures anew, run
`python tests/shown_output.py docs/results.md`. If its examples have changed, add `--errors`: that measures
the Monte Carlo error of each number, as its SD over other seeds.
"""

import contextlib
import io
import itertools
import json
import re
import shutil
import statistics
import sys
import tempfile
from decimal import Decimal
from pathlib import Path

import matplotlib

DOCS = Path(__file__).parent.parent / "docs"
EXAMPLE = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?", re.M | re.S)
FIGURE = re.compile(r"!\[[^\]]*\]\(figures/([^)]+)\)")
# A number that stands alone, and so is not part of a name such as gwesp.fixed.0.2 or 97.5%.
_DECIMAL = re.compile(r"(?<![\w.])-?\d+\.\d+(?:e[-+]\d+)?(?![\w%]|\.\d)")
_COUNTS = re.compile(r"(?<![\w.])(?:-?\d[\d,]*(?![\w%]|\.\d)|\.\.\.)|-{3,}")
_SEED = re.compile(r'(?:(?<=seed=)|(?<="seed": ))1\b')
_METHOD = re.compile(r"^Method: .*", re.M)  # which one passes its check is a matter of the draws
ERRORS = Path(__file__).parent / "reference" / "shown_errors.json"  # by page, shown output and number
_SEEDS, _STANDARD_ERRORS = 10, 6  # a Student-t of nine degrees of freedom passes 6 once in 5,000


def run_page(page, seed=1):
    """Run the examples in the present folder. Gives each one's match, with what it printed."""
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    if "(survey/" in text:
        shutil.copytree(DOCS / "survey", ".", dirs_exist_ok=True)
    for example in EXAMPLE.finditer(text):
        # Blank lines in front, so that a traceback gives the line of the page.
        source = "\n" * text.count("\n", 0, example.start("code")) + _SEED.sub(str(seed), example["code"])
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(source, str(page), "exec"), namespace)
        yield example, "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())


def _lines(text):
    return _METHOD.sub("Method", re.sub(r"\n  (?=\S)", " ", text)).splitlines()


def difference(shown, printed, errors):
    """The first lines that other draws cannot explain, or None.

    Words must be equal, and numbers with decimals within their Monte Carlo `errors` and their rounding. Whole
    numbers count draws or cases, and are free.
    """
    errors = iter(errors)
    for lines in itertools.zip_longest(_lines(shown), _lines(printed), fillvalue="(the end)"):
        words = [_COUNTS.sub("", _DECIMAL.sub("#", line)).split() for line in lines]
        if words[0] != words[1]:
            return lines
        for before, now in zip(*map(_DECIMAL.findall, lines), strict=True):
            last_digit = 10.0 ** Decimal(before).as_tuple().exponent
            if (
                abs(float(before) - float(now))
                > _STANDARD_ERRORS * 2**0.5 * next(errors, 0) + 1.5 * last_digit
            ):
                return lines
    return None


def errors_of(page):
    """For each shown output in turn. Those of a page that simulates nothing are all 0."""
    return itertools.chain(json.loads(ERRORS.read_text()).get(page.stem, []), itertools.repeat([]))


def measure_errors(page):
    def numbers(seed):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shown = [printed for example, printed in run_page(page, seed) if example["shown"] is not None]
        return [list(map(float, _DECIMAL.findall("\n".join(_lines(each))))) for each in shown]

    outputs = zip(*map(numbers, range(2, 2 + _SEEDS)), strict=True)
    sds = [[float(f"{statistics.stdev(each):.2g}") for each in zip(*runs, strict=True)] for runs in outputs]
    pages = sorted((json.loads(ERRORS.read_text()) | {page.stem: sds}).items())
    ERRORS.write_text("{\n" + ",\n".join(f'"{name}": {json.dumps(each)}' for name, each in pages) + "\n}\n")


def refresh(page):
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example, printed in reversed(list(run_page(page))):
            if example["shown"] is not None:
                text = text[: example.start("shown")] + printed + text[example.end("shown") :]
        for name in FIGURE.findall(text):
            shutil.copyfile(name, DOCS / "figures" / name)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    matplotlib.use("agg")
    matplotlib.rc("figure", max_open_warning=0)
    for name in sorted(set(sys.argv[1:]) - {"--errors"}):
        refresh(Path(name).resolve())
        if "--errors" in sys.argv:
            measure_errors(Path(name).resolve())
