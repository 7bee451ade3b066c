"""Words, counts and values, as Pajek and UCINET write them."""

import math
import re

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io.request import Request, quoted
from bergm_jax.network import cells, ids

_WORD = {
    False: re.compile(r'"[^"]*"|\S+'),
    True: re.compile(r""""[^"]*"|'[^'\r\n]{0,200}'(?![^\s,])|[^\s,]+"""),
}
_MOST_DIGITS = 18  # that always fit 64 bits


def words(line: str, commas: bool = False) -> list[str]:
    """Split at spaces, and in DL at `commas`, but not within quotes."""
    if '"' not in line and not commas:
        return line.split()
    if line.count('"') % 2:
        raise BergmError(f"A quotation mark is unclosed in {quoted(line.strip())}. Close it.")
    found = _WORD[commas].findall(line)
    return [word[1:-1] if len(word) > 1 and word[0] == word[-1] in "\"'" else word for word in found]


def whole(word: str) -> int | None:
    return int(word) if word.isascii() and word.isdigit() and len(word) <= _MOST_DIGITS else None


def value(word: str, request: Request) -> float | None:
    """NaN for a gap or a word that the user gave as the code of one, and None for any other word."""
    kind = cells.kind_of(word)
    if kind == cells.Kind.WORD or word.lower() in cells.TRUTHS:
        return math.nan if word in request.coding.codes else None
    if kind <= cells.Kind.GAP:
        return math.nan
    # These formats group no thousands, so a comma can only be a decimal mark.
    return cells.number(word.replace(",", "."))


def values(found: list[str], where: str, request: Request) -> np.ndarray:
    value_of = {word: value(word, request) for word in dict.fromkeys(found)}
    for word, number in value_of.items():
        if number is None:
            raise BergmError(f"{where} has {quoted(word)} where a number belongs. Mend it.")
    return np.array([value_of[word] for word in found], dtype=float)


def tie_table(values: np.ndarray) -> pd.DataFrame:
    """A gap among the values of listed ties is a missing tie."""
    return pd.DataFrame({"weight": np.nan_to_num(values, nan=1), "missing": np.isnan(values)})


def labelled_nodes(labels: dict[int, str], n_nodes: int, request: Request) -> tuple[pd.DataFrame, bool]:
    """Nodes named by their labels, given by position, if those tell them apart; and whether they do."""
    nodes = pd.DataFrame(index=ids.numbered(n_nodes))
    if len(set(labels.values())) == n_nodes > 0:
        return nodes.set_axis(ids.from_text(labels[place] for place in range(n_nodes))), True
    if labels:
        nodes["label"] = pd.Series({place + 1: label for place, label in labels.items()})
        request.warnings.append(
            "Labels are lacking or repeated, so the nodes are numbered, with an attribute 'label'."
        )
    return nodes, False
