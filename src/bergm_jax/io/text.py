"""Bytes to text: the one place where an encoding is chosen."""

import codecs
import re

from bergm_jax.errors import BergmError
from bergm_jax.io.request import Request, quoted

# UTF-32 comes first, since one of its marks starts with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]+)""")
_EXAMPLES = "such as cp1252 (Western), cp1250 (Central European), cp1251 (Cyrillic), gbk, cp932 or mac_roman"
_MOST_CONTROL_CODES = 30  # in 1,000 characters: random bytes have 35, and text has none


def decode(data: bytes, request: Request) -> str:
    """A byte-order mark decides, then valid UTF-8, then `encoding`, then an XML declaration."""
    encoding = _marked_encoding(data)
    if encoding is None:
        try:
            return _not_binary(data.decode("utf-8"))
        except UnicodeDecodeError as error:
            declared = _DECLARED.match(data)
            encoding = request.encoding or (declared[1].decode() if declared else None)
            if encoding is None:
                return _as_western(data, error.start, request)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise BergmError(f"The encoding {encoding!r} is unknown. Pass encoding=, {_EXAMPLES}.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise BergmError(
            f"Line {line} is not in the encoding {encoding}. Save the file as UTF-8, or pass encoding=."
        ) from None
    if encoding != "utf-8-sig":
        request.notes.append(f"The text is in {encoding}.")
    return _not_binary(text)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _not_binary(text: str) -> str:
    if len(re.findall("[\0-\x08]", text[:1000])) > _MOST_CONTROL_CODES:
        raise BergmError("The file is neither text nor a known format. Export it as CSV or GraphML.")
    return text


def _as_western(data: bytes, first_bad: int, request: Request) -> str:
    """Western text has an accent here and there; other scripts have runs of high bytes."""
    text = _not_binary(data.decode("cp1252", errors="replace"))
    has_utf8 = not data.decode("utf-8", errors="ignore").isascii()
    if has_utf8 or "\ufffd" in text or re.search(rb"[\x80-\xff]{4}", data):
        line = data.count(b"\n", 0, first_bad) + 1
        raise BergmError(
            f"Line {line} is not UTF-8, and its encoding cannot be told. Save the file as UTF-8, or pass "
            f"encoding=, {_EXAMPLES}."
        )
    before = re.split(r"[\s,;\"]", text[max(first_bad - 20, 0) : first_bad])[-1]
    after = re.split(r"[\s,;\"]", text[first_bad : first_bad + 20])[0]
    request.warnings.append(
        f"The text is not UTF-8 and was read as cp1252, which spells {quoted(before + after)}. "
        "If that is wrong, pass encoding=."
    )
    return text


def lines_of(text: str) -> list[str]:
    return re.split(r"\r\n?|\n", text)


def without_fence(text: str) -> str:
    """Text pasted from Markdown, with blank lines in place of its code fence."""
    fence = re.match(r"\s*```\w*(?=[\r\n])", text)
    return text[fence.end() :].rstrip().removesuffix("```") if fence else text
