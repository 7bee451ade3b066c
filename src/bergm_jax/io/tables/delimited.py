"""Split text into cells: CSV, TSV and columns between spaces."""

import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator

from bergm_jax.errors import BergmError
from bergm_jax.io.request import Request
from bergm_jax.io.tables.grid import Grid, grid_of
from bergm_jax.io.text import lines_of
from bergm_jax.network.account import ask
from bergm_jax.network.ends import named_ends

_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# networkx starts with the command that wrote the file, straight after a #, and then the time.
_TOP_COMMENTS = re.compile(
    r"(?:#[^\r\n]*+\r?\n(?=# GMT ))?(?:[ \t]*+(?:[#%]++(?: [^\r\n]*+)?)?(?:\r\n?|\n))*+"
)
_STATED = re.compile(r'\s*"?sep=(.)"?[,;]*(?=[\r\n])', re.IGNORECASE)
# Every line is like `Ann: Bob, Cy`.
_AFTER_COLONS = re.compile(r'(?:\s*+[^\s:,;"]++:(?:[ \t][^\r\n:"]*+)?(?![^\r\n]))++\s*')
_QUOTED = re.compile(r'"[^"]*"')
_SAMPLE_ROWS = 200


def text_grid(text: str, request: Request, may_be_one_column: bool = False) -> Grid:
    """A node table `may_be_one_column`. It takes the user's delimiter only where its own is in doubt."""
    stated = _STATED.match(text)
    text = _without_top_comments(text[stated.end() :] if stated else text, request)
    if _AFTER_COLONS.fullmatch(text) and not may_be_one_column and not request.delimiter:
        text = re.sub(r"[:,;]", " ", text)
    if request.delimiter and not may_be_one_column:
        delimiter = request.delimiter
    else:
        delimiter = stated[1] if stated and stated[1] != '"' else _sniff(text, request, may_be_one_column)
    request.notes.append(f"Cells are separated by {_NAMES.get(delimiter, repr(delimiter))}.")
    may_fold = request.format == "nominations" and not may_be_one_column
    try:
        return grid_of(_rows(text, delimiter), delimiter, may_fold)
    except _QuoteError:
        tidy = re.sub(rf'" +(?={re.escape(delimiter)}|[\r\n]|\Z)', '"', text)
        return grid_of(_rows(tidy, delimiter), delimiter, may_fold)


class _QuoteError(BergmError):
    pass


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    # As bytes, since StringIO takes four for every character.
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    if delimiter == " ":
        lines = map(_spaced, lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        yield from reader
    except csv.Error as error:
        raise _QuoteError(
            f"A quotation mark is stray or unclosed, at or before line {reader.line_num} ({error}). "
            "Close it, and double any quotation mark within quoted text."
        ) from None


def _spaced(line: str) -> str:
    line = line.replace("\t", " ").replace("\xa0", " ").strip()
    if line.endswith("}"):  # networkx's write_edgelist ends each line with a dict
        start, brace, rest = line.partition(" {")
        if brace:
            return start if rest == "}" else start + ' "{' + rest.replace('"', '""') + '"'
    return "" if line[:2] in ("# ", "% ", "#", "%") else line + "\n"


def _without_top_comments(text: str, request: Request) -> str:
    """Comments become blank lines, but for a header written as one, like `# source, target`."""
    end = _TOP_COMMENTS.match(text).end()  # type: ignore[union-attr]
    lines = lines_of(text[:end])[:-1]
    comments = [line for line in lines if line.strip()]
    if not comments:
        return text
    header = comments[-1].lstrip("#% \t")
    following = lines_of(text[end : end + 10_000])[0]
    names, below = (re.split(r" *[,;\t] *| +", line.strip().lower()) for line in (header, following))
    is_header = len(names) == len(below) and _is_header(names) and not _is_header(below)
    if len(comments) > is_header:
        request.notes.append("Lines at the top that start with # or % were skipped as comments.")
    return "\n" * (len(lines) - 1) + (header if is_header else "") + "\n" + text[end:]


def _is_header(names: list[str]) -> bool:
    return named_ends(names) is not None or "id" in names


def _sniff(text: str, request: Request, may_be_one_column: bool) -> str:
    size = 1 << 20
    lines = lines_of(_QUOTED.sub("q", text[:size]))
    complete = lines[:-1] if len(text) > size and len(lines) > 1 else lines
    sample = list(itertools.islice(filter(str.strip, complete), _SAMPLE_ROWS))
    sample = [re.sub(r" \{['}].*", " q", line) for line in sample]
    widths = [len(line.split()) for line in sample]
    counts = {mark: [line.count(mark) for line in sample] for mark in "\t;,|"}
    if not re.search(r"(?<![,;\t])\t", "\n".join(sample)) and any(counts[","] + counts[";"]):
        del counts["\t"]  # tabs that only pad another delimiter
    scores = {mark: _score(found) for mark, found in counts.items()}
    best = [mark for mark, score in scores.items() if score == max(scores.values()) > 0]
    if not best:
        is_table = len(set(widths)) == 1 or all(line.split()[0] == "q" for line in sample[:2])
        is_table = is_table or (
            len(set(widths[1:])) == 1 and all(line.split()[0].isdigit() for line in sample[1:])
        )
        return "," if may_be_one_column and (not is_table or set(widths) == {1}) else " "
    if best[0] == "\t":
        tabs = counts["\t"]
        return " " if 0 in tabs and set(widths) == {max(tabs) + 1} else "\t"
    only_decimal_commas = not re.search(r"(?<!\d),|,(?!\d)", "\n".join(sample))
    if best[:2] == [";", ","] and re.search(r"(?<!\d),(?! )|,(?![\d ])", "\n".join(sample)):
        return _chosen(request, ";", ",")
    if best == [","] and only_decimal_commas and len(set(widths)) == 1 and widths[0] > 2:
        return _chosen(request, " ", ",")
    return best[0]


def _score(counts: list[int]) -> int:
    """The rows that a mark splits alike, or 0 if it is just punctuation here and there."""
    split = [count for count in counts if count]
    if not split:
        return 0
    from_first = len(counts) - counts.index(split[0])
    if 2 * len(split) <= len(counts) and (len(split) < 2 or len(split) < from_first):
        return 0
    return len(split) + collections.Counter(split).most_common(1)[0][1]


def _chosen(request: Request, *marks: str) -> str:
    if request.delimiter:
        return request.delimiter
    warning = f"The cells may be separated by {' or by '.join(_NAMES[mark] for mark in marks)}."
    raise ask(warning, *(f"delimiter={mark!r}" for mark in marks))
