"""Nomination lists: a row for each respondent, with those they named across it or in one cell."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bergm_jax.errors import BergmError, listing
from bergm_jax.io.request import Request
from bergm_jax.io.tables.edges import ends_draft, is_plain_header
from bergm_jax.io.tables.grid import SAMPLE_ROWS, Grid
from bergm_jax.io.tables.matrix import TOTALS
from bergm_jax.io.tables.respondents import Layout, add_respondents, chosen_columns, id_places
from bergm_jax.network import answers, cells, ids
from bergm_jax.network.cells import Kind, plain_name
from bergm_jax.network.draft import Draft, Pairs
from bergm_jax.network.ends import column_place, is_role, named_ends
from bergm_jax.network.tie_values import WEIGHT_NAMES

_LEAST_DISTINCT = 0.9  # of the respondents: a few may have answered twice
_LEAST_KNOWN = 0.5  # of those named, the share that have a row: some are absent on the day
_LEAST_SPREAD = 0.4  # choices made at random would reach 0.63 or more
_LEAST_LONE_SPREAD = 0.5  # of a single column, which reaches more by chance
_MOST_ODD_ROWS = 0.25  # rows that name someone twice, or after a blank: in a matrix nearly all do
_MOST_WORDING_ROWS = 2  # a question and its items
_MOST_WORDS = 4  # of a name: a question has more
_FEWEST_CHOSEN = 4  # a column with fewer distinct numbers is a code, such as sex
_SEPARATORS = (re.compile(r"[;|\n]|,(?! )"), re.compile(","))  # a comma and a space may stand within a name
_JOINERS = re.compile(r"\s*[/&+]\s*|(?:^|\s+)and\s+")  # these stand within names too


class _Cells:
    """The body of a table, with 7.0 and 7 as one code, and 0 for whatever names nobody."""

    def __init__(self, grid: Grid, has_header: bool, request: Request, nodes: pd.DataFrame | None) -> None:
        self.grid = _with_whole_numbers(grid.below(int(has_header)))
        self.texts = self.grid.texts
        listed = () if nodes is None else map(ids.spelling, nodes.index)
        self._is_listed = pd.Index(self.texts).isin(listed)
        self._codes = answers.spellings([*request.coding.codes, *request.coding.nobody_codes, 0])

    def named(self, places: list[int], respondents: int) -> tuple[np.ndarray, Bool[np.ndarray, "rows k"]]:
        """The first rows of these columns, and which of their cells are known nodes."""
        codes = self.grid.codes[:SAMPLE_ROWS, places]
        used = np.unique(codes)
        is_known = np.zeros(len(self.texts), bool)
        is_known[self.grid.codes[:, respondents]] = True
        if self._is_listed[self.grid.codes[:1, respondents]].all():
            is_known |= self._is_listed
        is_known[0] = False
        blanks = [
            code
            for code in used[~is_known[used]]
            if self.texts[code] in self._codes
            or answers.blank(self.texts[code])
            or answers.is_code(self.texts[code])
        ]
        return np.where(np.isin(codes, blanks), 0, codes), is_known[codes]

    def share_known(self, places: list[int], respondents: int) -> float:
        codes, is_known = self.named(places, respondents)
        return float(is_known.sum() / max(np.count_nonzero(codes), 1))

    def are_choices(self, places: list[int], respondents: int, may_skip: bool = False) -> bool:
        """Whether the rows fill from one side, and seldom name anyone twice or name the respondent."""
        codes, _ = self.named(places, respondents)
        if (self.grid.kinds[codes] <= Kind.BINARY).all():
            return False
        ordered = np.sort(np.column_stack([codes, self.grid.codes[:SAMPLE_ROWS, respondents]]), axis=1)
        repeats = ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] != 0)).any(axis=1)
        steps = np.diff((codes != 0).astype(int), axis=1)
        skips = min((steps > 0).any(axis=1), (steps < 0).any(axis=1), key=np.sum)
        return bool((repeats | (skips & (not may_skip))).mean() < _MOST_ODD_ROWS)

    def spread(self, places: list[int], respondents: int) -> float:
        """How many of the nodes these columns name, of as many as they could. Scores reach only a few."""
        codes, is_known = self.named(places, respondents)
        n_nodes = int(np.count_nonzero(np.bincount(self.grid.codes[:, respondents])))
        return len(np.unique(codes[is_known])) / max(min(n_nodes, int(np.count_nonzero(codes))), 1)

    def may_be_scores(self, places: list[int], respondents: int) -> bool:
        """Whether the ids in these columns are numbers below 100."""
        codes, is_known = self.named(places, respondents)
        return all(text.isdigit() and len(text) < 3 for text in self.texts[np.unique(codes[is_known])])

    def is_lone_choice(self, place: int, name: str, respondents: int) -> bool:
        """Whether a column beside the numbered ones names nodes too, as one for the best friend does."""
        if self.share_known([place], respondents) < _LEAST_KNOWN or not self.are_choices(
            [place], respondents
        ):
            return False
        codes, is_known = self.named([place], respondents)
        who = self.grid.codes[:SAMPLE_ROWS, respondents]
        if answers.OF_CHOICES.search(name.lower()) or not self.may_be_scores([place], respondents):
            return True
        # Small numbers may be ages or scores. Those reach few ids, and are now and then a row's own.
        is_varied = len(np.unique(codes[is_known])) >= _FEWEST_CHOSEN and (codes[:, 0] != who).all()
        return bool(
            is_varied
            and is_known[codes != 0].all()
            and self.spread([place], respondents) > _LEAST_LONE_SPREAD
        )

    def is_packed(self, place: int, respondents: int) -> bool:
        """Whether some cells of a column each name several nodes."""
        codes, is_known = self.named([place], respondents)
        strangers = self.texts[np.unique(codes[~is_known & (codes != 0)])]
        is_decimal = place > respondents + 1 and all(re.fullmatch(r"\d+,\d+", text) for text in strangers)
        if is_decimal or not any(re.search(r"[,;|/&+\s\[]", text) for text in strangers):
            return False
        known = set(self.texts[self.grid.codes[:, respondents]])
        parts = [part for text in strangers for part in _unpacked(text, known)]
        are_known = [part in known for part in parts] + [True] * int(is_known.sum())
        return bool(known & set(parts) and len(parts) > len(strangers) and np.mean(are_known) > _LEAST_KNOWN)


def _with_whole_numbers(grid: Grid) -> Grid:
    """pandas writes 7.0 in a column that has gaps."""
    suffixes = (".0",) if "0" in grid.texts[grid.codes[:, 0]] else (".0", ",0")  # or 3,0 may be two ids
    if not any(text.endswith(suffixes) for text in grid.texts):
        return grid
    tidy = [
        text[:-2] if text.endswith(suffixes) and text[:-2].lstrip("-").isdigit() else text
        for text in grid.texts
    ]
    return grid.with_texts(np.array(tidy, object)[grid.codes])


def _unpacked(text: str, known: set[str]) -> list[str]:
    """The names in a cell like `Ann; Bob`, `3 5 8` or `['Ann', 'Bob']`."""
    if text in known:
        return [text]
    parts = [text.strip("[]{}")]
    for separators in _SEPARATORS:
        parts = [
            piece.strip("'\" ")
            for part in parts
            for piece in ([part] if part in known else separators.split(part))
        ]
    parts = [name for part in parts for name in _parted(part, known)]
    if len(parts) == 1 and parts[0] not in known and any(word in known for word in parts[0].split()):
        parts = parts[0].split()
    return parts


def _parted(text: str, known: set[str]) -> list[str]:
    parts = [text] if text in known else [part for part in _JOINERS.split(text) if part]
    return parts if any(part in known for part in parts) else [text]


def find_layout(grid: Grid, request: Request, nodes: pd.DataFrame | None) -> Layout | None:
    """None for a table that is no nomination list, unless the user has said that it is one."""
    is_stated = request.format == "nominations"
    if grid.width < 2 or len(grid) < 2:
        return Layout(bool(request.header), 0, {"": list(range(1, grid.width))}) if is_stated else None
    has_header = _has_header(grid) if request.header is None else request.header
    names = grid.row(0) if has_header else [""] * grid.width
    first = int(bool(request.row_names))
    if request.ends:
        return _as_stated(grid, request, nodes)
    places = [first] if request.row_names is False or not has_header else id_places(grid, first)
    groups = _choice_columns(grid, names)
    if not (is_stated or groups or any(_has_row_each(grid, place) for place in places)):
        return None  # the quick way out for a list of ties, whose ends repeat
    table = _Cells(grid, has_header, request, nodes)
    found = _by_names(table, names, groups, places, request)
    if found is None and (
        is_stated or (named_ends(names) is None and not grid.is_survey and _has_row_each(table.grid, first))
    ):
        found = _by_content(table, names, first, is_stated)
    return found and found._replace(
        has_header=has_header, is_sure=found.is_sure or is_stated or grid.is_survey
    )


def _as_stated(grid: Grid, request: Request, nodes: pd.DataFrame | None) -> Layout | None:
    """ends= gives the respondents and a question, unless they are just the two ends of a list of ties."""
    who, question = request.ends or ()
    names = grid.row(0)
    columns = [] if question in names else answers.numbered_columns(names).get(str(question).casefold())
    is_sure = columns or request.format or grid.is_survey
    if not (is_sure or is_plain_header(names, request)):
        return None
    place = column_place(names, who, "ends")
    columns = columns or [column_place(names, question, "ends")]
    if not is_sure and _has_row_each(grid, place):
        has_blank_row = not named_ends(names) and ((grid.kinds[grid.codes] > Kind.GAP).sum(axis=1) == 1).any()
        is_sure = has_blank_row or _Cells(grid, True, request, nodes).is_packed(columns[0], place)
    return Layout(True, place, {"": columns}) if is_sure else None


def _has_row_each(grid: Grid, place: int) -> bool:
    counts = np.bincount(grid.codes[:, place])[1:]
    return bool(np.count_nonzero(counts) >= _LEAST_DISTINCT * counts.sum() > len(grid) / 2)


def _choice_columns(grid: Grid, names: list[str]) -> dict[str, list[int]]:
    """The numbered columns, but for a pair like node1 and node2, and for others beside from and to."""
    ends = named_ends(names)
    groups = {}
    for stem, group in answers.numbered_columns(names).items():
        if len(group) == 2 and (set(group) == set(ends or ()) or not any(names[: group[0]])):
            has_gaps = (grid.kinds[grid.codes[:, group]] <= Kind.GAP).any()
            follows_people = is_role(names[0]) and plain_name(names[0]) != "id"
            is_kept = any(names[: group[0]]) and bool(has_gaps or follows_people)
        else:
            is_kept = ends is None or ends[1] in group
        # Qualtrics numbers its questions, and gives the parts of one an underscore.
        if is_kept and not (grid.is_survey and re.fullmatch(r"Q(ID)?[\d.]+", names[group[0]])):
            groups[stem] = group
    return groups


def _has_header(grid: Grid) -> bool:
    top = grid.codes[0][grid.codes[0] != 0]
    is_words = (grid.kinds[top] == Kind.WORD).any()
    if is_words and grid.kinds[grid.codes[0, 0]] in (Kind.EMPTY, Kind.WORD) and _has_numeric_ids(grid):
        return True
    return bool(is_words and len(top) > 1 and not np.isin(grid.codes[1:], top, kind="table").any())


def _has_numeric_ids(grid: Grid, place: int = 0) -> bool:
    return bool((grid.kinds[grid.codes[1:SAMPLE_ROWS, place]] != Kind.WORD).all())


def _by_names(
    table: _Cells, names: list[str], groups: dict[str, list[int]], places: list[int], request: Request
) -> Layout | None:
    """Numbered columns, and columns with several names to a cell. The respondents are those who are named."""
    grouped = {place for group in groups.values() for place in group}
    places = [place for place in places if place not in grouped]
    ends = named_ends(names)
    singles = [k for k in (ends[1:] if ends else range(min(len(names), SAMPLE_ROWS))) if k not in grouped]
    best = None
    most = (False, 0.0)
    is_stated = request.format == "nominations"
    for place in places:
        shares = {stem: table.share_known(group, place) for stem, group in groups.items()}
        relations = {
            stem: groups[stem]
            for stem, share in shares.items()
            if share >= _LEAST_KNOWN
            and table.are_choices(
                groups[stem],
                place,
                bool(answers.OF_CHOICES.search(stem)) or not table.may_be_scores(groups[stem], place),
            )
        }
        if not is_stated and place + 1 in singles and table.share_known([place + 1], place) >= _LEAST_KNOWN:
            rival = table.spread([place + 1], place)  # the other end of a tie, with numbered values after it
            relations = {
                stem: group
                for stem, group in relations.items()
                if table.spread(group, place) >= rival or not table.may_be_scores(group, place)
            }
        if has_row_each := _has_row_each(table.grid, place):
            packed = (k for k in singles if k != place and table.is_packed(k, place))
            relations |= {names[k] or f"column {k + 1}": [k] for k in packed}
        if has_row_each and (relations or table.grid.is_survey):
            lone = (
                k for k in singles if k != place and names[k] and table.is_lone_choice(k, names[k], place)
            )
            relations |= {names[k]: [k] for k in lone}
        merit = has_row_each, max((shares.get(stem, _LEAST_KNOWN) for stem in relations), default=0.0)
        if relations and merit > most:
            ambiguous_groups = [
                group for stem, group in relations.items() if not answers.OF_CHOICES.search(stem)
            ]
            is_pair = len(relations) == 1 and _may_be_two_ends(table.grid, place, ambiguous_groups)
            is_sure = has_row_each and not is_pair
            best = Layout(True, place, relations, is_sure)
            most = merit
    if best is None and places and not ends and not table.grid.is_survey:
        # Those named have no rows of their own: they are of another mode, or were not asked.
        after = {
            stem: group
            for stem, group in groups.items()
            if is_stated or (group[0] == places[0] + 1 and table.are_choices(group, places[0]))
        }
        is_sure = request.bipartite is True and _has_row_each(table.grid, places[0])
        best = Layout(True, places[0], after, is_sure) if after else None
    return best


def _may_be_two_ends(body: Grid, place: int, groups: list[list[int]]) -> bool:
    """Whether the table is also a list of ties, with row numbers and columns like firm1 and firm2."""
    is_pair = (
        len(groups) == 1 and len(groups[0]) == 2 and (body.kinds[body.codes[:, groups[0]]] > Kind.GAP).all()
    )
    return bool(is_pair and ids.only_count(cells.as_ids(body.texts[body.codes[:, place]])))


def _by_content(table: _Cells, names: list[str], first: int, is_stated: bool) -> Layout | None:
    """Columns whose names say nothing, or that have none."""
    places = list(range(first + 1, len(names)))
    if any(names) and len(places) <= SAMPLE_ROWS:
        known = [place for place in places if table.share_known([place], first) >= _LEAST_KNOWN]
        # The last choices may hold little but a word for nobody.
        groups = [group for group in answers.numbered_columns(names).values() if set(group) & set(known)]
        places = sorted(set(known).union(*groups) - {first}) or places * is_stated
    if is_stated:
        return Layout(True, first, {"": places})
    if len(places) < 2 or any(plain_name(names[place]) in WEIGHT_NAMES for place in places):
        return None
    codes, _ = table.named(places, first)
    n_lengths = len(np.unique(np.count_nonzero(codes, axis=1)))
    is_known = table.share_known(places[1:], first) >= _LEAST_KNOWN
    if not codes[:, 1].any() or not (is_known or n_lengths > 2) or not table.are_choices(places, first):
        return None
    if table.spread(places[1:], first) < _LEAST_SPREAD and n_lengths < 3:
        return None
    # Numbers could be weights as well as ids, unless the rows differ in length as no list of ties does.
    is_sure = not _has_numeric_ids(table.grid) or (n_lengths > 2 and not any(names))
    return Layout(True, first, {"": places}, is_sure and is_known)


def nominations_draft(grid: Grid, layout: Layout, request: Request, nodes: pd.DataFrame | None) -> Draft:
    names = [cells.unguarded(name) for name in grid.row(0)] if layout.has_header else [""] * grid.width
    body = _with_whole_numbers(grid.below(int(layout.has_header)))
    places = chosen_columns(layout, request.network)
    body = _without_strays(body, layout.respondents, places, request) if layout.has_header else body
    who = body.codes[:, layout.respondents]
    if not who.all():
        raise BergmError(f"{body.line(int(who.argmin()))} has no respondent. Fill it in or remove the row.")
    if not layout.has_header and grid.numbers[0] > 1 and any("title" in note for note in request.notes):
        request.warnings.append("The rows skipped as a title may be respondents who named nobody. Are they?")
    pairs, texts = _pairs(body, who, places, any([place] in layout.relations.values() for place in places))
    listed = None if nodes is None else nodes.index
    ends = answers.find_blanks(pairs, texts, request.coding, listed, True)
    twice = np.bincount(who[np.diff(body.numbers, prepend=0) > 0]) > 1  # long rows may be folded
    if len(repeated := body.texts[np.flatnonzero(twice)]):
        ends.warnings.append(f"{listing(repeated, most=3)} answered in several rows, and all of them count.")
    is_one_mode = request.bipartite in (None, False)
    # A list may have rows only for those who have ties; but not if it has attributes, or rows without ties.
    has_all = (
        body.width > len(places) + 1 or (body.kinds[body.codes[:, places]] <= Kind.GAP).all(axis=1).any()
    )
    is_survey = grid.is_survey or answers.NO_RESPONSE in request.coding.codes
    were_asked = is_one_mode and (is_survey or (layout.has_header and has_all))
    extras = pd.DataFrame(index=pd.RangeIndex(len(pairs)))
    draft = ends_draft(
        ends, texts, extras, request.coded(missing=None), nodes, listed if were_asked else None
    )
    respondents = add_respondents(draft, body, names, layout, places, request)
    if were_asked or (is_one_mode and request.directed is not False):
        answers.mark_unanswered(
            draft, draft.nodes.index.delete(respondents), "no row", request.coding, were_asked
        )
    # Programs write undirected graphs as such lists too, but without a header.
    draft.directed = True if layout.has_header and is_one_mode else None
    return draft


def _without_strays(body: Grid, respondents: int, places: list[int], request: Request) -> Grid:
    """Survey programs put the wording of the questions below the header, and people add totals."""
    is_stray = np.zeros(len(body), bool)
    counts = np.bincount(body.codes.ravel())
    is_stray[-1] = body.texts[body.codes[-1, respondents]].lower().rstrip(":") in TOTALS
    for place in range(min(_MOST_WORDING_ROWS, len(body) - 2) if request.bipartite is not True else 0):
        row = body.codes[place, [respondents, *places]]
        is_own = counts[row] == np.bincount(body.codes[place])[row]
        last = body.texts[row[-1]]
        below = set(body.texts[body.codes[place + 1 :, respondents]])
        is_prose = len(last.split()) > _MOST_WORDS and below.isdisjoint(_unpacked(last, below))
        is_odd = is_prose or _has_numeric_ids(body.below(1), respondents)
        if not ((body.kinds[row] == Kind.WORD).all() and is_own.all() and is_odd):
            break
        is_stray[place] = True
    for place in np.flatnonzero(is_stray).tolist():
        request.warnings.append(f"{body.line(place)} was skipped, since it is no respondent's.")
    return body.with_rows(~is_stray) if is_stray.any() else body


def _pairs(body: Grid, who: np.ndarray, places: list[int], is_packed: bool) -> tuple[Pairs, list[str]]:
    """Each respondent with each of their cells. A respondent who named nobody keeps an empty one."""
    if is_packed:
        known = set(body.texts[who])
        code_of = {"": 0}
        found = [
            [code_of.setdefault(text, len(code_of)) for text in (sender, part)]
            for sender, row in zip(body.texts[who], body.texts[body.codes[:, places]], strict=True)
            for cell in row
            for part in _unpacked(cell, known)
        ]
        return np.array(found, np.int32).reshape(-1, 2), list(code_of)
    named = body.codes[:, places] if places else np.zeros((len(body), 1), np.int32)
    is_kept = named != 0
    is_kept[:, 0] |= ~is_kept.any(axis=1)
    return np.stack([np.repeat(who, is_kept.sum(axis=1)), named[is_kept]], axis=1), list(body.texts)
