"""Qualtrics exports: under the header a row of the questions' wording, and often one of import ids."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, counted, listing
from bergm_jax.io.request import Request
from bergm_jax.io.tables.grid import Grid
from bergm_jax.network import answers, cells
from bergm_jax.network.account import ask
from bergm_jax.network.cells import plain_name
from bergm_jax.network.ends import named_ends

_SIGNS = {"startdate", "responseid", "recordeddate", "distributionchannel", "durationinseconds"}
# What Qualtrics records of every response, beside those and the recipient's name.
_RECORDS = {"enddate", "status", "ipaddress", "progress", "finished", "responseset", "responsetype"}
_RECORDS |= {"locationlatitude", "locationlongitude", "locationaccuracy", "userlanguage"}
_NO_RESPONSES = ("Survey Preview", "Survey Test", "Spam", "1", "2", "8")  # statuses, as text and as numbers
_UNANSWERED = "-99"  # on request, for a question that was seen and passed over
_NO_NAME = re.compile(r"(none of|others?\b|no ?one|nobody).*", re.IGNORECASE)


def is_export(names: Iterable[object]) -> bool:
    return "responseid" in (plain := set(map(plain_name, names))) and len(plain & (_SIGNS | _RECORDS)) > 2


def with_wording(frame: pd.DataFrame, wording: Sequence[str]) -> pd.DataFrame:
    """An export to SPSS has the wording in the labels of its variables."""
    row = [text or name for text, name in zip(wording, frame.columns, strict=True)]
    return pd.DataFrame([row, *frame.astype(object).to_numpy().tolist()], columns=frame.columns, dtype=object)


def of_names(labels: Mapping[str, set[str]], wording: Sequence[str]) -> set[str]:
    """The columns whose value labels are the names on a roster."""
    items = {(text or "").rpartition(" - ")[2] for text in wording}
    return {name for name, own in labels.items() if 2 * len(own & items) > len(own)}


def require_ends(grid: Grid, request: Request) -> None:
    """Of a table in which no roster and no nominations were found."""
    if grid.is_survey and not (request.format or request.ends or named_ends(grid.row(0))):
        raise ask(
            f"No question of this Qualtrics export names the respondents of another: {listing(grid.row(0))}. "
            "Export it with choice text, if it has numbers in place of names.",
            "ends= with the column of the respondents and the question in which they name others",
        )


def _count_header_rows(grid: Grid) -> int:
    """0 for any other table."""
    top = [grid.row(place) for place in range(min(len(grid), 3))]
    for place, row in enumerate(top):
        if place and 2 * sum(text.startswith('{"ImportId"') for text in row) > len(row):
            return place + 1
    return 2 * (len(top) > 2 and is_export(top[1])) or int(is_export(top[0]))


def plain_table(grid: Grid, request: Request) -> Grid:
    """With one header row, and without previews and tests."""
    if not (n_rows := _count_header_rows(grid)):
        return grid
    if len(grid) <= n_rows:
        raise BergmError("The Qualtrics export has no responses. Export it again once there are some.")
    request.notes.append(f"The table is a Qualtrics export, with {counted(n_rows, 'header row')}.")
    is_kept = np.arange(len(grid)) >= n_rows
    is_test = is_kept & np.isin(_column(grid, "status"), _NO_RESPONSES)
    _note_rows(request, "Previews, tests and spam were set aside", grid.numbers[is_test])
    is_kept[0] = True
    return grid.with_rows(is_kept & ~is_test).but(has_header=True, is_survey=True)


def _note_rows(request: Request, what: str, numbers: np.ndarray) -> None:
    if len(numbers):
        request.notes.append(f"{what}: {'rows' if len(numbers) > 1 else 'row'} {listing(numbers)}.")


def _column(grid: Grid, name: str) -> np.ndarray:
    """Older exports have its name in the second row."""
    places = [
        k
        for k, names in enumerate(zip(grid.row(0), grid.row(1), strict=True))
        if name in map(plain_name, names)
    ]
    return grid.texts[grid.codes[:, places[0]] if places else np.zeros(len(grid), int)]


def survey_table(grid: Grid, request: Request) -> Grid:
    """The answers alone. A roster's columns are called like `Q1 [Ann]`, and an unticked box is 0."""
    if not (n_rows := _count_header_rows(grid)):
        return grid
    wording = np.array(grid.row(int(n_rows > 1)), object)
    whole = grid.but(has_header=True)
    grid = plain_table(whole, request)
    rows = np.isin(whole.numbers, grid.numbers)
    first, last, finished, progress = (
        _column(whole, name)[rows]
        for name in ("recipientfirstname", "recipientlastname", "finished", "progress")
    )
    is_unfinished = np.isin(finished, ("False", "FALSE", "0")) | (
        (finished == "") & ~np.isin(progress, ("", "100"))
    )
    texts = grid.texts[grid.codes]
    texts[np.isin(texts, (_UNANSWERED, "NA"))] = ""
    is_record = np.array(
        [
            bool({*map(plain_name, names)} & (_SIGNS | _RECORDS))
            for names in zip(texts[0], wording, strict=True)
        ]
    )
    is_record |= ~(texts[1:] != "").any(axis=0) & [
        name.casefold().startswith(("recipient", "external")) for name in texts[0]
    ]
    request.notes.append(
        f"Its records of each response were set aside: {listing(texts[0, is_record], most=20)}."
    )
    texts = texts[:, ~is_record]
    wording = wording[~is_record]
    if (first != "")[1:].any() and (last != "")[1:].any():
        texts = np.column_stack([texts, np.where(np.isin(first, ("", "NA")), "", first + " " + last)])
        texts[0, -1], wording = "Recipient", np.append(wording, "")
    is_unfinished[0] = False
    # Many leave after the consent form, before they say who they are.
    is_used = (texts[:, _first_of_ids(texts[~is_unfinished][1:]) :] != "").any(axis=1)
    is_used |= ~is_unfinished & (texts != "").any(axis=1)
    _note_rows(request, "Responses that end before their name were set aside", grid.numbers[~is_used])
    _note_rows(
        request, "What unfinished responses left blank is missing", grid.numbers[is_used & is_unfinished]
    )
    _recode(texts, wording, is_unfinished)
    return grid.with_texts(texts).but(lengths=np.full(len(texts), texts.shape[1])).with_rows(is_used)


def _first_of_ids(finished: np.ndarray) -> int:
    """The first column that tells nearly all finished responses apart, or else 0."""
    return int(np.argmax([len(set(column) - {""}) > 0.8 * len(column) for column in finished.T] or [True]))


def _recode(texts: np.ndarray, wording: np.ndarray, is_unfinished: np.ndarray) -> None:
    questions: dict[str, list[int]] = {}
    for place, tag in enumerate(texts[0]):
        questions.setdefault(re.sub(r"^\d+_|_\d+$", "", tag, count=1), []).append(place)
    given = {text.casefold() for text in texts[1:].ravel()}
    for tag, places in questions.items():
        names = _items(wording[places])
        is_name = np.array([not (_NO_NAME.fullmatch(name) or answers.blank(name)) for name in names])
        cells_of = texts[1:, places]
        is_unseen = is_unfinished[1:] & (cells_of == "").all(axis=1)
        is_ticked = (cells_of == "1") | ((cells_of == names) & (names != ""))
        if len(places) > 2 and (is_ticked | (cells_of == "")).all():
            cells_of = np.where(is_ticked, "1", "0").astype(object)
        cells_of[is_unseen] = cells.NO_ANSWER
        texts[1:, places] = cells_of
        if sum(name.casefold() in given for name in names[is_name]) > 2:
            texts[0, np.array(places)[is_name]] = f"{tag} [" + names[is_name] + "]"


def _items(wording: np.ndarray) -> np.ndarray:
    """What differs between the columns of a question, such as Ann in "Who is a friend? - Ann"."""
    parts = [re.split(r"(\s*-\s*)", text) for text in wording]
    for end in (0, -1):
        while all(len(each) > 2 and each[end] == parts[0][end] for each in parts):
            parts = [each[2:] if end == 0 else each[:-2] for each in parts]
    return np.array(["".join(each) for each in parts], object)
