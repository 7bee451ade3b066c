"""UCINET's DL files."""

import itertools
import re
from dataclasses import dataclass, field

import numpy as np

from bergm_jax.errors import BergmError, counted, suggestion
from bergm_jax.io.choose import choose
from bergm_jax.io.graphs import tokens
from bergm_jax.io.request import Request, quoted
from bergm_jax.io.text import lines_of
from bergm_jax.network import ids
from bergm_jax.network.account import ask
from bergm_jax.network.cells import cleaned
from bergm_jax.network.draft import Draft, among, as_pairs
from bergm_jax.network.matrix import split_cells
from bergm_jax.network.tie_values import apply_values

_KEYWORD = re.compile(
    r'"[^"]*"|\b(?:(data)\s*+:|(?:(row|col|matrix|level)(?:umn)?[ \t]++)?'
    r"(labels)(?:(\s*+[:=]?\s*+embedded\b:?)|\s*+:))",
    re.IGNORECASE,
)
_FORMATS = {
    "fullmatrix": "fm",
    "upperhalf": "uh",
    "lowerhalf": "lh",
    "edgelist1": "el1",
    "edgelist2": "el2",
    "nodelist1": "nl1",
    "nodelist2": "nl2",
}
MISSING_FROM = 1e37  # UCINET writes a missing value as 1E38


@dataclass
class _Side:
    """The nodes of the rows or of the columns. Of one mode, both are the same object."""

    count: int
    places: dict[str, int] = field(default_factory=dict)
    labels: dict[int, str] = field(default_factory=dict)

    def declare(self, text: str) -> None:
        labels = _label_list(text, self.count)
        if self.labels and labels != list(self.labels.values()):
            raise BergmError(
                "The row and column labels differ. For two modes, give NR= and NC= in place of N=."
            )
        self.labels = dict(enumerate(labels))
        self.places = {label: place for place, label in self.labels.items()}
        self.places = {label.casefold(): place for label, place in self.places.items()} | self.places

    def place(self, word: str, is_label: bool) -> int:
        if not is_label:
            number = tokens.whole(word)
            if number and number <= self.count:
                return number - 1
            raise BergmError(
                f"The data have {quoted(word)} where a node number from 1 to {self.count:,} belongs. "
                "If it is a label, add LABELS EMBEDDED before DATA:."
            )
        place = self.places.get(word, self.places.get(word.casefold()))
        if place is None:
            if len(self.labels) == self.count:
                raise BergmError(
                    f"The label {quoted(word)} is one more than the {self.count:,} declared. Mend it."
                )
            place = self.places[word] = len(self.labels)
            self.labels[place] = word
        return place


@dataclass
class _Header:
    format: str
    has_diagonal: bool
    rows: _Side
    columns: _Side
    n_matrices: int
    names: list[str] = field(default_factory=list)
    embeds_rows: bool = False
    embeds_columns: bool = False


def dl_draft(text: str, request: Request) -> Draft:
    header, data = _split(text)
    is_list = header.format.endswith(("1", "2"))
    found = _lists(header, data, request) if is_list else _matrices(header, data, request)
    chosen = choose(header.names or [str(number + 1) for number in range(len(found))], request.network)
    pairs, values = found[chosen]
    values = np.where(values >= MISSING_FROM, np.nan, values)
    draft = _nodes(header, request)
    draft.ties = pairs + (0, header.rows.count if draft.bipartite else 0)
    if header.format in ("upperhalf", "lowerhalf"):
        across = draft.ties[:, 0] != draft.ties[:, 1]
        draft.ties = np.concatenate([draft.ties, draft.ties[across, ::-1]])
        values = np.concatenate([values, values[across]])
    if not is_list:
        draft.notes += request.coding.notes()
        split_cells(draft, values, request.coding)
        return draft
    if not values.all():
        draft.notes.append(f"A value of 0 is no tie, in {counted(int((values == 0).sum()), 'line')}.")
    draft.kind, draft.ties, values = "graph", draft.ties[values != 0], values[values != 0]
    apply_values(draft, tokens.tie_table(values), request.coding)
    draft.directed = request.directed
    if request.directed is None and not draft.bipartite:
        n_nodes = len(draft.nodes)
        draft.directed = not all(among(p[:, ::-1], p, n_nodes).all() for p in (draft.ties, draft.missing))
        draft.notes.append(
            f"The ties are {'not symmetric, so ' if draft.directed else 'symmetric, so un'}directed."
        )
    return draft


def _split(text: str) -> tuple[_Header, str]:
    keywords = []
    for keyword in _KEYWORD.finditer(text):
        if keyword[1] or keyword[3]:
            keywords.append(keyword)
        if keyword[1]:
            break
    else:
        raise BergmError("The DL file has no line DATA:. Put one before the matrix or the ties.")
    settings = text[: keywords[0].start()]
    blocks = []
    for keyword, following in itertools.pairwise(keywords):
        content = text[keyword.end() : following.start()]
        blocks.append(((keyword[2] or "").lower(), None if keyword[4] else content))
        settings += " " + content if keyword[4] else ""
    header = _header(settings)
    for side, labels in blocks:
        if labels is None:
            header.embeds_rows |= side in ("", "row")
            header.embeds_columns |= side in ("", "col")
        elif side in ("matrix", "level"):
            header.names = _label_list(labels, header.n_matrices)
        elif side or header.rows is header.columns:
            (header.columns if side == "col" else header.rows).declare(labels)
        else:
            raise BergmError("A two-mode DL file needs ROW LABELS: and COLUMN LABELS: in place of LABELS:.")
    return header, text[keywords[-1].end() :]


def _header(text: str) -> _Header:
    words = re.findall(r"[^\s,=:]+", re.sub(r"(full|upper|lower) (?=matrix|half)", r"\1", text.lower()))
    if words[:1] != ["dl"] or len(words) % 2 == 0:
        raise BergmError(f"The header {quoted(text.strip())} must be DL and settings like N=5. Mend it.")
    settings = dict(zip(words[1::2], words[2::2], strict=True))
    spelt, diagonal = settings.pop("format", "fullmatrix"), settings.pop("diagonal", "present")
    name = next((name for name, short in _FORMATS.items() if spelt in (name, short, name.rstrip("1"))), None)
    if name is None:
        raise BergmError(f"The DL format {quoted(spelt)} cannot be read. {suggestion(spelt, _FORMATS)}")
    if diagonal not in ("present", "absent", "yes", "no"):
        raise BergmError(f"DIAGONAL must be PRESENT or ABSENT, not {quoted(diagonal)}.")
    counts = {key: tokens.whole(word) or 0 for key, word in settings.items()}
    for key, count in counts.items():
        if key not in ("n", "nr", "nc", "nm") or not count:
            raise BergmError(
                f"The header has {quoted(f'{key}={settings[key]}')}. It takes N, NR, NC and NM, each a count "
                "above 0, FORMAT and DIAGONAL."
            )
    is_two_mode = name.endswith("2") or (name == "fullmatrix" and "n" not in counts)
    n_rows, n_columns = (counts.get(key, counts.get("n", 0)) for key in ("nr", "nc"))
    if not n_rows or not n_columns or (n_rows != n_columns and not is_two_mode):
        raise BergmError(f"The header must give N=, or NR= and NC= for two modes, to suit {name.upper()}.")
    ids.require_node_count(n_rows + n_columns * is_two_mode)
    rows = _Side(n_rows)
    columns = _Side(n_columns) if is_two_mode else rows
    return _Header(name, diagonal in ("present", "yes"), rows, columns, counts.get("nm", 1))


def _label_list(text: str, count: int) -> list[str]:
    labels = tokens.words(text, commas=True)
    for parts in (lines_of(text), re.split(r"[,\r\n]", text)):  # labels with spaces but no quotes
        if len(labels) != count:
            whole = [part.strip().strip('"') for part in parts if part.strip()]
            labels = whole if len(whole) == count else labels
    if len(labels) != count:
        raise BergmError(
            f"The header lists {counted(len(labels), 'label')} where it declares {count:,}. Mend it."
        )
    return list(map(cleaned, labels))


def _matrices(header: _Header, data: str, request: Request) -> list[tuple[np.ndarray, np.ndarray]]:
    words = [word for word in tokens.words(data, commas=True) if word != "!"]
    n_rows, n_columns = header.rows.count, header.columns.count
    n_cells = n_rows * n_columns if header.format == "fullmatrix" else n_rows * (n_rows + 1) // 2
    n_cells -= 0 if header.has_diagonal else min(n_rows, n_columns)
    size = n_cells + n_rows * header.embeds_rows + n_columns * header.embeds_columns
    if len(words) != size * header.n_matrices or size == 0:
        raise BergmError(
            f"The data have {len(words):,} entries, but the header calls for {size * header.n_matrices:,}. "
            "Check N, NM, FORMAT, DIAGONAL and LABELS EMBEDDED."
        )
    is_written = np.ones((n_rows, n_columns), dtype=bool)
    if header.format != "fullmatrix":
        is_written = np.triu(is_written) if header.format == "upperhalf" else np.tril(is_written)
    if not header.has_diagonal:
        np.fill_diagonal(is_written, False)
    return [_matrix(header, words[at : at + size], is_written, request) for at in range(0, len(words), size)]


def _matrix(
    header: _Header, words: list[str], is_written: np.ndarray, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = np.arange(header.rows.count), np.arange(header.columns.count)
    if header.embeds_columns:
        columns = np.array([header.columns.place(word, True) for word in words[: len(columns)]])
        words = words[len(columns) :]
    if header.embeds_rows:
        lengths = is_written.sum(axis=1) + 1
        starts = (np.cumsum(lengths) - lengths).tolist()
        rows = np.array([header.rows.place(words[start], True) for start in starts])
        words = [word for at, n in zip(starts, lengths, strict=True) for word in words[at + 1 : at + n]]
    if header.rows is header.columns and header.embeds_rows != header.embeds_columns:
        rows = columns = rows if header.embeds_rows else columns
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise BergmError("A label is repeated among the rows or the columns. Give every node its own.")
    values = tokens.values(words, "The matrix", request)
    cells = np.argwhere(is_written)
    return np.stack([rows[cells[:, 0]], columns[cells[:, 1]]], axis=1)[values != 0], values[values != 0]


def _lists(header: _Header, data: str, request: Request) -> list[tuple[np.ndarray, np.ndarray]]:
    parts: list[tuple[list[int], list[str]]] = [([], [])]
    for line in map(cleaned, lines_of(data)):
        words = tokens.words(line, commas=True)
        if line in ("!", "|"):
            parts.append(([], []))
        elif words:
            is_edge = header.format.startswith("edge")
            if is_edge and len(words) > 3:
                raise BergmError(f"The line {quoted(line)} must hold two nodes and at most a value. Mend it.")
            source = header.rows.place(words[0], header.embeds_rows)
            for word in words[1:2] if is_edge else words[1:]:
                parts[-1][0].extend((source, header.columns.place(word, header.embeds_columns)))
                parts[-1][1].append(words[2] if is_edge and len(words) == 3 else "1")
    if len(parts) == header.n_matrices + 1 and not parts[-1][0]:
        parts.pop()
    if len(parts) != header.n_matrices:
        raise BergmError(
            f"The data have {counted(len(parts), 'list')} of ties, but NM is {header.n_matrices:,}. "
            "Put a line with ! between lists."
        )
    return [(as_pairs(pairs), tokens.values(values, "The list of ties", request)) for pairs, values in parts]


def _nodes(header: _Header, request: Request) -> Draft:
    rows, columns = header.rows, header.columns
    labels, n_nodes = rows.labels, rows.count
    if rows is not columns and not _is_one_mode(header, request):
        labels = labels | {n_nodes + place: label for place, label in columns.labels.items()}
        n_nodes += columns.count
    nodes, labelled = tokens.labelled_nodes(labels, n_nodes, request)
    draft = Draft(nodes, as_pairs([]), as_pairs([]), "matrix", labelled=labelled)
    if n_nodes > rows.count:
        draft.set_modes(np.arange(n_nodes) >= rows.count)
    return draft


def _is_one_mode(header: _Header, request: Request) -> bool:
    """UCINET also writes NR= and NC= for a square matrix, whose labels then tell."""
    rows, columns = header.rows, header.columns
    if header.format != "fullmatrix" or rows.count != columns.count or request.bipartite is True:
        return False
    if not rows.labels and not columns.labels and request.bipartite is None:
        warning = "NR equals NC, so rows and columns may be the same nodes or two modes."
        raise ask(warning, "bipartite=False", "bipartite=True")
    return rows.labels == columns.labels
