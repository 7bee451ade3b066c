"""A draft from cells that list ties."""

import re

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, listing
from bergm_jax.io.request import Request
from bergm_jax.io.tables.grid import SAMPLE_ROWS, Grid, overlap
from bergm_jax.io.tables.values import frame_of
from bergm_jax.network import answers, cells, ids
from bergm_jax.network.account import Question, Role, ask
from bergm_jax.network.cells import Kind, plain_name
from bergm_jax.network.draft import Draft
from bergm_jax.network.edgelist import coding_of_ends, pairs_draft
from bergm_jax.network.ends import find_ends, is_role, named_ends
from bergm_jax.network.tie_values import WEIGHT_NAMES

_MAX_COLUMNS = 1_000
_ROW_NUMBER_NAMES = ("", "Unnamed: 0", "...1")


def is_plain_header(row: list[str], request: Request) -> bool:
    """Whether a row names the ends in words that are no ids, as `node1` and `i` might be."""
    if request.ends and all(isinstance(end, str) and not end.isdigit() for end in request.ends):
        return {str(end).casefold() for end in request.ends} <= {name.casefold() for name in row}
    ends = named_ends(row)
    return ends is not None and not re.fullmatch(
        r".|.*\d" + "|start" * (ends[0] < 2), plain_name(row[ends[0]])
    )


def edges_draft(
    grid: Grid, request: Request, nodes: pd.DataFrame | None, all_ids: pd.Index | None = None
) -> Draft:
    """`all_ids` are the nodes that the file declares, with or without ties."""
    if grid.width < 2:
        raise BergmError(
            f"{grid.line(0)} and the rows below have one cell each, but a tie has two ends. "
            "Pass delimiter= with the mark between them."
        )
    if grid.width > _MAX_COLUMNS:
        raise BergmError(
            f"The list of ties has {grid.width:,} columns, and the limit is {_MAX_COLUMNS:,}. "
            "Remove those that are not needed, or pass format='matrix'."
        )
    is_r_table = request.row_names is None and grid.delimiter in (" ", "\t") and _counts_rows(grid.below(1))
    if grid.has_short_header() and request.header is not False and (request.row_names or is_r_table):
        grid = grid.with_corner()
    has_header = _has_header(grid, request, nodes) if request.header is None else request.header
    names = [f"column {place + 1}" for place in range(grid.width)]
    body = grid.below(int(has_header))
    header = grid.row(0) if has_header else [""] * grid.width
    if has_header:
        if request.row_names is not False:
            grid.require_header_covers(
                ", or say whether rows start with row names: row_names=True or row_names=False"
            )
        names = [
            cells.unguarded(name) if name and header.count(name) == 1 else f"{name} {default}".strip()
            for name, default in zip(header, names, strict=True)
        ]
    else:
        request.notes.append("There is no header: the first row is a tie.")
    first = int(_has_row_names(body, header if has_header else None, request))
    ends = find_ends(names, body.values, request.ends, request.bipartite, first)
    _require_ends(grid, ends, has_header, request)

    others = [place for place in range(first, grid.width) if place not in ends]
    body = body.with_gaps(answers.is_unanswered) if others else body
    values = frame_of(body, others, names, request)
    directed = _stated_direction(values, request)
    texts = list(body.texts)
    listed = None if nodes is None else nodes.index
    found = answers.find_blanks(body.codes[:, ends], texts, coding_of_ends(request.coding, values), listed)
    draft = ends_draft(found, texts, values, request, nodes, all_ids)
    draft.directed = directed
    draft.account(Role.SET_ASIDE, [name for name in names if name not in draft.roles])
    draft.roles |= {names[ends[0]]: Role.SOURCES, names[ends[1]]: Role.TARGETS}
    return draft


def _has_header(grid: Grid, request: Request, nodes: pd.DataFrame | None) -> bool:
    row = grid.row(0)
    top = grid.codes[0]
    below = grid.codes[1:]
    if is_plain_header(row, request) or (row[0] in _ROW_NUMBER_NAMES and grid.width > 2):
        return True
    kinds, kinds_below = grid.kinds[top], grid.kinds[below[:SAMPLE_ROWS]]
    is_numeric = (kinds_below != Kind.WORD).all(axis=0) & (kinds_below > Kind.GAP).any(axis=0)
    ends = slice(1, 3) if request.row_names else slice(0, 2)
    if (is_numeric & (kinds == Kind.WORD)).any() and (kinds[ends] == Kind.WORD).any():
        # One word among numeric ids, or in a weight, does not make a header.
        return (kinds != Kind.WORD).sum() == 0 or _undecided(grid)
    if overlap(top[ends], below[:, ends]) or (kinds[2:] >= Kind.BINARY)[is_numeric[2:]].any():
        return False
    if row == list(map(str, range(grid.width))) and not is_numeric[:2].any() and len(below):
        return True  # pandas numbers columns that have no names
    if (kinds[ends] != Kind.WORD).any():
        return False
    if nodes is not None and (ids.locate(cells.as_ids(row[ends]), nodes.index) >= 0).any():
        return False
    patterns = {cells.id_pattern(text) for text in grid.texts[below[:200, ends].ravel()]}
    if len(below) == 0 or all(cells.id_pattern(name) in patterns - {"word"} for name in row[ends]):
        return False
    is_known = nodes is not None or named_ends(row) is not None or all(map(is_role, row[ends]))
    return is_known or _undecided(grid)


def _undecided(grid: Grid) -> bool:
    raise ask(f"{grid.line(0)} may be a header or a tie.", "header=True", "header=False")


def _counts_rows(body: Grid) -> bool:
    if len(body) == 0 or body.texts[body.codes[0, 0]] not in ("0", "1"):
        return False
    first = int(body.texts[body.codes[0, 0]])
    return all(body.texts[code] == str(number) for number, code in enumerate(body.codes[:, 0], first))


def _has_row_names(body: Grid, header: list[str] | None, request: Request) -> bool:
    if request.row_names and body.width < 3:
        raise BergmError("With row_names=True a list of ties needs three columns, and this has two.")
    if request.row_names is not None or body.width < 3:
        return bool(request.row_names)
    if header and header[0] in _ROW_NUMBER_NAMES and header[1]:
        return len(np.unique(body.codes[:, 0])) == len(body)
    if request.ends or not _counts_rows(body):
        return False
    named = named_ends(header) if header else None
    if named or (header and plain_name(header[2]) in WEIGHT_NAMES):
        return named is not None and 0 not in named
    first, second, third = body.codes[:, :3].T
    if not overlap(second, third) or len(np.unique(third)) < 3:
        return False
    if not overlap(first, second):
        return True
    warning = "The first column counts the rows, so it may hold row numbers or the first end of each tie."
    raise ask(warning, "row_names=True", "row_names=False")


def _require_ends(grid: Grid, ends: tuple[int, int], has_header: bool, request: Request) -> None:
    source, target = (grid.codes[:, end] for end in ends)
    # A row with a first end alone says that it named nobody. With more in it, it may be a total.
    lacks_end = source == 0
    lacks_end[target == 0] |= np.count_nonzero(grid.codes[target == 0], axis=1) > 1
    lacks_end[0] &= not has_header
    if lacks_end.any():
        raise Question(
            f"{grid.line(int(lacks_end.argmax()))} lacks one end of a tie. Fill it in or remove the row. If "
            "each row is a respondent, who may name nobody, pass format='nominations'."
        )
    repeats = np.flatnonzero((source == source[0]) & (target == target[0]))[1:]
    if has_header and request.header is None and len(repeats):
        raise BergmError(
            f"{grid.line(repeats[0])} repeats the header. Remove it, or pass header=True if it is a tie."
        )


def _stated_direction(extras: pd.DataFrame, request: Request) -> bool | None:
    """Gephi's lists have a column Type that says Directed or Undirected."""
    for name, column in extras.items():
        found = {str(value).lower() for value in column.unique()} if plain_name(name) == "type" else set()
        if found == {"directed", "undirected"}:
            raise BergmError(
                f"{name!r} marks some ties as directed and some as undirected. List each undirected tie both "
                "ways, or remove that column."
            )
        if found in ({"directed"}, {"undirected"}):
            request.notes.append(f"{name!r} says that the ties are {min(found)}.")
            del extras[name]
            return found == {"directed"}
    return None


def ends_draft(
    ends: answers.Ends,
    texts: list[str],
    extras: pd.DataFrame,
    request: Request,
    nodes: pd.DataFrame | None,
    all_ids: pd.Index | None = None,
) -> Draft:
    """From ends that are places among the spellings of a table's cells."""
    is_used = np.zeros(len(texts) + 1, dtype=bool)  # the last stands for a blank end
    is_used[ends.pairs] = True
    is_used[-1] = False
    used = [texts[code] for code in np.flatnonzero(is_used).tolist()]
    spelt = cells.as_ids(used)
    if nodes is None and spelt.dtype.kind != "i":
        _warn_of_odd_ids(used, request)
    places, labels = pd.factorize(spelt if all_ids is None else spelt.append(all_ids))  # 7 and 7.0 are one id
    place_of = np.full(len(is_used), -1, dtype=np.int32)
    place_of[is_used] = places[: len(used)]
    ends = ends._replace(pairs=place_of[ends.pairs])
    return pairs_draft(ends, labels, extras, request.coding, request.bipartite is True)


def _warn_of_odd_ids(texts: list[str], request: Request) -> None:
    odd = [text for text in texts if not (text.isascii() and text.isdigit()) and cells.whole(text) is None]
    if 0 < 2 * len(odd) < len(texts) and not any(re.match("0[0-9]", text) for text in texts):
        request.warnings.append(
            f"Most ids are whole numbers, but {listing(odd, most=3)} also became nodes. "
            "If they stand for nobody, list them in nobody=; if not, list the nodes in nodes=."
        )
    if twins := cells.look_alikes(texts):
        request.warnings.append(f"The ids {listing(twins)} look alike, but are separate nodes. Are they one?")
