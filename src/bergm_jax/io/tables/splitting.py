"""Split delimited text with pandas, which is twice as fast as the csv module on a long list of ties.

It gives what the csv module would, or declines: where rows differ in length, or quotes hold a delimiter.
"""

import csv
import io
import re

import numpy as np
import pandas as pd

from bergm_jax.io.tables.grid import Split

_MOST_COLUMNS = 50  # a matrix has few spellings, and is as fast row by row
_IN_QUOTES = re.compile(r' *"((?:[^"]|"")*)"')
# Between spaces, a line may be a comment, end with networkx's dict, or be padded with other white space.
_NEEDS_ITS_LINE = re.compile(r"^[#%]?$|\}$|[^\S\n]", re.MULTILINE)


def split_at_once(text: str, delimiter: str) -> Split | None:
    """None for text that must be read row by row."""
    body = text.lstrip("\n")
    width = body.partition("\n")[0].count(delimiter) + 1
    if not 1 < width < _MOST_COLUMNS or not delimiter.isascii() or "\0" in body or body[0] == "\ufeff":
        return None
    try:
        table = pd.read_csv(
            io.BytesIO(body.encode(errors="replace")),
            sep=delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
        )
    except ValueError:  # a row is longer than the first
        return None
    codes, found = pd.factorize(table.to_numpy().ravel())
    if table.size - len(table) != body.count(delimiter):  # pandas pads a shorter one
        return None
    if delimiter == " " and _NEEDS_ITS_LINE.search("\n".join(found)):
        return None
    for place, spelling in enumerate(found if '"' in body else ()):
        if spelling.lstrip(" ").startswith('"'):
            if not (quoted := _IN_QUOTES.fullmatch(spelling)):
                return None
            found[place] = quoted[1].replace('""', '"')
    return Split(list(found), codes, np.repeat([0, table.shape[1]], [len(text) - len(body), len(table)]))
