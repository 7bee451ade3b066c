"""Splitting with pandas against the csv module, which defines what a file reads as."""

import numpy as np
import pytest

from bergm_jax.io.tables.delimited import _rows
from bergm_jax.io.tables.splitting import split_at_once

CELLS = ["", "1", "2", " 7 ", "Zoë", "12345678", "123456789", "a-long-name-of-one", "a-long-name-of-two", "?"]
CELLS += ['"x"', ' "x"', '""', '"say""so"', '5"', "#1"]
AWKWARD = ['"', '"x" ', '"a,b"', '"a b"', '"a\nb"', "#", "%", "{}", "\xa0", "\x0c", "\0", "\t", "\x85"]


def rows_of(split):
    cells = iter(split.codes)
    return [[split.spellings[next(cells)].lstrip(" ") for _ in range(length)] for length in split.lengths]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", "?"])
def test_it_gives_the_rows_of_the_csv_module_or_declines(delimiter):
    rng, n_split = np.random.default_rng(1), 0
    pool = CELLS * 10 + AWKWARD
    for _ in range(500):
        width = rng.integers(2, 4)
        lines = [
            delimiter.join(
                pool[k]
                for k in rng.integers(len(pool), size=width if rng.random() < 0.9 else rng.integers(5))
            )
            + rng.choice(["\n", "\r\n", "\r"])
            for _ in range(rng.integers(1, 6))
        ]
        text = "".join(lines)[: rng.choice([None, -1])] or "\n"
        if (split := split_at_once(text, delimiter)) is not None:
            n_split += 1
            assert rows_of(split) == list(_rows(text, delimiter)), repr(text)
    assert 50 < n_split < 500
