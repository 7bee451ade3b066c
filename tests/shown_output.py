"""The output and figures that the manual shows, against what its examples give.

A `text` block that follows a `python` block is its output. To write a page's outputs and figures anew, run
`python tests/shown_output.py docs/results.md`.
"""

import contextlib
import io
import itertools
import re
import shutil
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"
EXAMPLE = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?", re.M | re.S)
FIGURE = re.compile(r"!\[[^\]]*\]\(figures/([^)]+)\)")
# A number that stands alone, and so is not part of a name such as gwesp.fixed.0.2 or 97.5%.
_DECIMAL = re.compile(r"(?<![\w.])-?\d+\.\d+(?:e[-+]\d+)?(?![\w%]|\.\d)")
_COUNTS = re.compile(r"(?<![\w.])(?:-?\d[\d,]*(?![\w%]|\.\d)|\.\.\.)|-{3,}")
_METHOD = re.compile(r"^Method: .*", re.M)  # which one passes its check is a matter of the draws
# Other draws move a row's numbers by a small part of the largest, or by some units of their last digit.
_SHARE, _LAST_DIGITS, _MOST = 0.15, 30, 3.0


def run_page(page):
    """Run the examples in the present folder. Gives each one's match, with what it printed."""
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    if "(survey/" in text:
        shutil.copytree(DOCS / "survey", ".", dirs_exist_ok=True)
    for example in EXAMPLE.finditer(text):
        # Blank lines in front, so that a traceback gives the line of the page.
        source = "\n" * text.count("\n", 0, example.start("code")) + example["code"]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(source, str(page), "exec"), namespace)
        yield example, "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())


def difference(shown, printed):
    """The first lines that other draws cannot explain, or None.

    Words must be equal, and numbers with decimals close. Whole numbers count draws or cases, and are free.
    """
    unwrapped = (
        _METHOD.sub("Method", re.sub(r"\n  (?=\S)", " ", text)).splitlines() for text in (shown, printed)
    )
    for lines in itertools.zip_longest(*unwrapped, fillvalue="(the end)"):
        words = [_COUNTS.sub("", _DECIMAL.sub("#", line)).split() for line in lines]
        if words[0] != words[1]:
            return lines
        old, new = (_DECIMAL.findall(line) for line in lines)
        largest = max((abs(float(number)) for number in old), default=0)
        for before, now in zip(old, new, strict=True):
            last_digit = 10.0 ** -len(before.partition(".")[2])
            if abs(float(before) - float(now)) > min(max(_SHARE * largest, _LAST_DIGITS * last_digit), _MOST):
                return lines
    return None


def refresh(page):
    import matplotlib

    matplotlib.use("agg")
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example, printed in reversed(list(run_page(page))):
            if example["shown"] is not None:
                text = text[: example.start("shown")] + printed + text[example.end("shown") :]
        for name in FIGURE.findall(text):
            shutil.copyfile(name, DOCS / "figures" / name)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
