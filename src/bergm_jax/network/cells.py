"""What the text of a cell stands for: a number, a gap, a truth value, an id or just text."""

import enum
import itertools
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bergm_jax.network import ids


class Kind(enum.IntEnum):
    EMPTY = 0
    GAP = 1
    BINARY = 2
    NUMBER = 3
    WORD = 4


# Among words only these are gaps; "none" or "-" may be an answer.
TEXT_GAPS = ("", "NA", "#N/A")
GAPS = {"na", "n/a", "n.a.", "<na>", "nan", "null", "none", ".", "-", "?"}
GAPS |= {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
DECLARED = " (missing)"  # follows a code that the file itself declares to be no answer
NO_ANSWER = f"no answer{DECLARED}"
TRUTHS = {"true": True, "false": False}

_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|inf(?:inity)?"
        rf"|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+(?:[{mark}]\d+)?)",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}
_AS_PYTHON = {
    mark: str.maketrans({"−": "-", mark: "."} | dict.fromkeys(group + " '’")) for mark, group in (".,", ",.")
}
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:\.0+)?")
# R writes 100000 as 1e+05. From E+11 on, Excel has already rounded digits away.
_EXPONENT = re.compile(r"[0-9](?:\.[0-9]+)?[eE]\+(?:0[0-9]|10)")
# A spreadsheet takes text that starts with one of these for a formula.
_FORMULA_START = re.compile(r"[-=+@\s＝＋－＠]")
_PADDING = " \t\r\n\f\v\0\x1a\u200b\ufeff"
_WIDE_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")


def cleaned(text: str) -> str:
    """Without stray spaces, and in one spelling where Unicode has two that look alike."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _WIDE_SPACES.sub(" ", text))
    return text.strip(_PADDING)


def plain_name(name: object) -> str:
    """The name of a column, without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).lower())


def number(text: str, decimal: str = ".") -> float | None:
    if text.isascii() and text.replace(decimal, "", 1).isdigit():  # most are, and the pattern is slow
        return float(text.replace(decimal, "."))
    text = text.replace("．", ".")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    try:
        return float(text.translate(_AS_PYTHON[decimal]))
    except ValueError:  # a dotless i matches the i of inf
        return None


def kind_of(text: str) -> Kind:
    if text.isdecimal() and text[0] > "1":
        return Kind.NUMBER
    if text.isdecimal() and text[0] == "1":
        return Kind.BINARY if text == "1" else Kind.NUMBER
    lower = text.lower()
    if not text or lower in GAPS or text.endswith(DECLARED):
        return Kind.GAP if text else Kind.EMPTY
    if lower in TRUTHS:
        return Kind.BINARY
    if text[0].isalpha() and not lower.startswith("inf"):
        return Kind.WORD
    value = number(text)
    value = number(text, ",") if value is None else value
    return Kind.WORD if value is None else Kind.BINARY if value in (0, 1) else Kind.NUMBER


def is_text_gap(text: str) -> bool:
    return text in TEXT_GAPS or text.endswith(DECLARED)


def is_guarded(text: str) -> bool:
    """Whether a leading apostrophe says "this is text", as in a spreadsheet, and is no part of it."""
    bare = text.lstrip("'")
    return bare != text and bool(bare) and (bool(_FORMULA_START.match(bare)) or kind_of(bare) != Kind.WORD)


def unguarded(text: str) -> str:
    return text[1:] if text[:1] == "'" and is_guarded(text) else text


def guarded(text: str, also_numbers: bool) -> str:
    """Text that no spreadsheet runs. With `also_numbers`, it is not read as a number or a gap either."""
    is_typed = also_numbers and text and kind_of(text) != Kind.WORD
    return "'" + text if is_typed or _FORMULA_START.match(text) or is_guarded(text) else text


def as_ids(texts: Iterable[str]) -> pd.Index:
    """Integers if all are, also as 7.0 or 1e+05. Else text, so that 007 and NA stay as they are."""
    spelt = list(texts)
    numbers = list(itertools.takewhile(lambda number: number is not None, map(whole, spelt)))
    if len(numbers) == len(spelt):
        return ids.as_index(np.array(numbers, dtype=np.int64))
    return ids.as_index(list(map(unguarded, spelt)))


def whole(text: str) -> int | None:
    if found := _WHOLE.fullmatch(text):
        return int(found[1])
    return int(float(text)) if _EXPONENT.fullmatch(text) and float(text).is_integer() else None


def whole_if_all(column: pd.Series) -> pd.Series:
    """Floats as integers, if that loses nothing."""
    values = column.to_numpy()
    is_whole = values.dtype.kind == "f" and (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    return column.astype(np.int64) if is_whole else column


def id_pattern(text: str) -> str:
    """What ids like s01 and s02, or a and b, have in common."""
    return "letter" if len(text) == 1 else re.sub(r"\d+", "#", text) if re.search(r"\d", text) else "word"


def look_alikes(texts: Iterable[str]) -> list[str]:
    """The first two texts that differ only in case, width, leading zeros or a final stop, if any do."""
    seen: dict[str, str] = {}
    for text in texts:
        bare = unicodedata.normalize("NFKC", text).casefold().rstrip(".").lstrip("0")
        if len(text) > 1 and bare and seen.setdefault(bare, text) != text:
            return [seen[bare], text]
    return []
