"""The cells of a column as numbers, truth values or text."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing
from bergm_jax.io.request import Request, quoted
from bergm_jax.io.tables.grid import Grid
from bergm_jax.network import cells
from bergm_jax.network.account import ask
from bergm_jax.network.cells import Kind

# Digits that a number would not keep: leading zeros, or more than a float holds.
_CODE = re.compile(r"0[0-9]+|-?[0-9]{16,}")


def frame_of(body: Grid, places: Sequence[int], names: Sequence[str], request: Request) -> pd.DataFrame:
    """These columns, each as numbers, truth values or text."""
    kept = pd.Index([names[place] for place in places])
    if not kept.is_unique:
        raise BergmError(f"More than one column is called {listing(kept[kept.duplicated()])}. Rename them.")
    columns = {names[place]: column_values(body, place, names[place], request) for place in places}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(body)))


def column_values(grid: Grid, place: int, name: str, request: Request) -> pd.Series:
    used, inverse = np.unique(grid.codes[:, place], return_inverse=True)
    texts = grid.texts[used]
    kinds = grid.kinds[used]
    known = kinds > Kind.GAP
    is_typed = known.any() and (kinds != Kind.WORD).all()
    if is_typed and all(text.lower() in cells.TRUTHS for text in texts[known]):
        values = pd.Series([cells.TRUTHS.get(text.lower()) for text in texts], dtype="boolean")
        values = values.astype(bool) if known.all() else values
        is_gap = ~known
    elif is_typed and not any(_CODE.fullmatch(text) for text in texts[known]):
        numbers = as_numbers(grid, used, repr(name), request)
        values = cells.whole_if_all(pd.Series(numbers))
        is_gap = ~known
    else:
        is_gap = np.fromiter(map(cells.is_text_gap, texts), bool)
        values = pd.Series([cells.unguarded(text) for text in texts]).mask(is_gap)
        _warn_of_stray_words(grid, place, name, request)
        values = ordered(values, (grid.levels or {}).get(name, []))
        if len(texts) < len(grid) and (twins := cells.look_alikes(texts)):
            request.warnings.append(f"In {name!r}, {listing(twins)} look alike, but are separate values.")
    marks = [text for text in texts[is_gap] if text]
    if marks:
        request.notes.append(f"In {name!r}, {' and '.join(map(quoted, marks))} was read as an empty cell.")
    return values.take(inverse).reset_index(drop=True)


def ordered(column: pd.Series, levels: list[str]) -> pd.Series:
    """A categorical, where the declared order of the levels is not that of the alphabet."""
    found = set(column.dropna())
    used = [level for level in dict.fromkeys(map(cells.cleaned, levels)) if level in found]
    is_plain = len(used) < len(found) or (used == sorted(used, key=str.lower) and all(map(str.isalpha, used)))
    return column if is_plain else column.astype(pd.CategoricalDtype(used, ordered=True))


def _warn_of_stray_words(grid: Grid, place: int, name: str, request: Request) -> None:
    kinds = grid.kinds[grid.codes[:, place]]
    words = np.flatnonzero(kinds == Kind.WORD)
    if 0 < 2 * len(words) < np.isin(kinds, (Kind.BINARY, Kind.NUMBER)).sum():
        word = grid.texts[grid.codes[words[0], place]]
        request.warnings.append(
            f"{name!r} is mostly numbers, but was read as text because row {grid.numbers[words[0]]} has "
            f"{quoted(word)}. Mend or empty such cells to get numbers."
        )


def as_numbers(grid: Grid, used: np.ndarray, where: str, request: Request) -> np.ndarray:
    """The value of each text in `used`, NaN if it is no number. One decimal mark must fit them all."""
    is_number = np.isin(grid.kinds[used], (Kind.BINARY, Kind.NUMBER))
    texts = grid.texts[used[is_number]]
    marked = [text for text in texts if "." in text or "," in text]
    mark = _decimal_mark(grid, marked, where, request) if marked else "."
    values = np.full(len(used), np.nan)
    values[is_number] = [cells.TRUTHS.get(text.lower(), cells.number(text, mark)) for text in texts]
    return values


def _decimal_mark(grid: Grid, texts: list[str], where: str, request: Request) -> str:
    misfits = {mark: next((t for t in texts if cells.number(t, mark) is None), None) for mark in ".,"}
    fitting = [mark for mark, misfit in misfits.items() if misfit is None]
    if request.decimal and request.decimal not in fitting:
        misfit = quoted(str(misfits[request.decimal]))
        raise BergmError(f"{where} has {misfit}, which does not fit decimal={request.decimal!r}. Mend it.")
    if not fitting:
        raise BergmError(
            f"{where} mixes decimal marks, as in {' and '.join(quoted(str(t)) for t in misfits.values())}. "
            "Use one of them throughout."
        )
    if request.decimal:
        return request.decimal
    mark = fitting[0] if len(fitting) == 1 else _mark_of_file(grid, texts[0], where)
    if mark == ",":
        # Between commas, 1,5 may also be two answers to one question.
        told = request.warnings if grid.delimiter == "," else request.notes
        told.append(f"{where} was read with a decimal comma, as in {quoted(texts[0])}.")
    return mark


def _mark_of_file(grid: Grid, example: str, where: str) -> str:
    """For numbers like 1,234 and 1.234, which are valid with either mark."""
    if "." in example and grid.delimiter in (",", None):
        return "."
    numbers = [text for text in grid.texts[grid.kinds == Kind.NUMBER] if "." in text or "," in text]
    fitting = [mark for mark in ".," if all(cells.number(text, mark) is not None for text in numbers)]
    if len(fitting) == 1:
        return fitting[0]
    usual = "," if grid.delimiter == ";" else "."
    if usual in example and fitting:
        return usual
    warning = f"In {where}, {quoted(example)} may have a decimal mark or a thousands mark."
    raise ask(warning, "decimal='.'", "decimal=','")
