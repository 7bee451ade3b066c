"""What the names of waves say of their order in time."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bergm_jax.network import ids

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_SEASONS = {"spring": 1, "summer": 2, "autumn": 3, "fall": 3, "winter": 4}
_STAGES = (
    "before during after",
    "pre mid post followup",
    "pretest posttest followup",
    "baseline mid post followup",
    "baseline midline endline",
    "start middle end",
    "early middle late",
    "first second third fourth fifth sixth seventh eighth ninth tenth",
    "one two three four five six seven eight nine ten",
    "i ii iii iv v vi vii viii ix x",
)
# Of words and numbers, joined by spaces. A month that was named is M1 to M12.
_DATES = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%Y M%m %d", "%d M%m %Y", "M%m %d %Y", "%d M%m %y", "M%m %Y", "%Y M%m"),
)
_COMPACT_DATES = ("%Y%m%d", "%d%m%Y", "%m%d%Y")
_YEARLESS_DATES = ("M%m", "%d M%m", "M%m %d", "%d %m", "%m %d")
_CLOCKS = ("", " %H %M", " %H %M %S", " %I %M %p", " %I %M %S %p")
_COUNTDOWN = re.compile(r"ago\b|\b(before|prior|bce?|lag|minus)\b|\bt-\d")
_DAY = pd.Timedelta(days=1)


class Reading(NamedTuple):
    """One way to place the names in time. Only differences of `times` have a meaning."""

    times: Float[np.ndarray, " wave"]
    unit: Literal["year", "day", "number", "rank", "guessed rank"]
    period: float | None = None  # of names that come round again, such as months

    @property
    def order(self) -> Int[np.ndarray, " wave"]:
        return np.argsort(self.times)


def readings(names: pd.Index) -> list[Reading]:
    """All that tell the names apart. Words that say nothing of time have none."""
    return [each for each in _readings(names.tolist()) if len(set(each.times)) == len(names)]


def _readings(labels: list) -> list[Reading]:
    labels = [each.start_time if isinstance(each, pd.Period) else each for each in labels]
    if all(isinstance(each, datetime.date | np.datetime64) for each in labels):
        return [_in_days(labels)]
    if all(isinstance(each, datetime.timedelta) for each in labels):
        return [Reading(np.array([each / _DAY for each in labels]), "day")]
    texts = [ids.spelling(each).casefold() for each in labels]
    if all(_COUNTDOWN.search(text) for text in texts):
        return []
    words = _words(texts)
    if all(len(each) == 1 and re.fullmatch(r"\d{8}", each[0]) for each in words) and (
        dates := list(_dates(words, _COMPACT_DATES))
    ):
        return dates
    if (numbers := _one_number_each(texts)) is not None:
        is_dotted = isinstance(labels[0], str) and all(re.search(r"\d\.\d", text) for text in texts)
        # As text, 1.10 may also follow 1.9.
        return [_counted(numbers), *(_by_columns(words) if is_dotted and numbers.min() >= 0 else ())]
    if dates := list(_dates(words, [day + clock for day in _DATES for clock in _CLOCKS])):
        return dates
    is_dated = all(re.search(r"\d[/-]\d|^\d\d?\.\d\d?\.$", text) for text in texts) or "M" in str(words)
    in_leap_year = [[*each, "2000"] for each in words]
    if is_dated and (dates := list(_dates(in_leap_year, [f"{day} %Y" for day in _YEARLESS_DATES]))):
        # Jan 20 is a day, or a month of 2020. Spreadsheets write the latter as Jan-20.
        by_year = [each for each in _dates(words, ["M%m %y"]) if np.ptp(each.times) < 366 * len(words)]
        if by_year and all(re.search(r"[-'’]\d\d$", text) for text in texts):
            return by_year
        return [*(each._replace(period=366) for each in dates), *by_year]
    return list(_by_columns(words))


def _one_number_each(texts: Sequence[str]) -> Float[np.ndarray, " wave"] | None:
    """Of names that differ in one number alone. A hyphen after a word that all have is no minus."""
    found = [re.fullmatch(r"(\D*?)([-+]?\d+(?:\.\d+)?)(\D*)", text) for text in texts]
    if not all(found) or len({(each[1], each[3]) for each in found if each}) > 1:
        return None
    numbers = np.array([float(each[2]) for each in found if each])
    is_hyphen = all(re.search(r"\w-\d", text) for text in texts)
    return None if _is_month(texts[0]) else np.abs(numbers) if is_hyphen else numbers


def _is_month(text: str) -> bool:
    return any(_place(word, _MONTHS) for word in re.findall(r"[a-z]+", text))


def _place(word: str, calendar: str) -> int | None:
    """From 1, of a month or a weekday, which may be cut short."""
    return next(
        (k for k, name in enumerate(calendar.split(), 1) if len(word) > 2 and name.startswith(word)), None
    )


def _words(texts: Sequence[str]) -> list[list[str]]:
    """The numbers and words of each name, without the words that all have, such as "wave"."""
    joined = [re.sub(r"(?<=\d)(st|nd|rd|th)\b|(?<=follow)[ _-](?=up)", "", text) for text in texts]
    found = [re.findall(r"\d+|[^\W\d_]+", text) for text in joined]
    found = [[f"M{month}" if (month := _place(word, _MONTHS)) else word for word in each] for each in found]
    shared = {word for word in set(found[0]).intersection(*found) if word.isalpha()} - {"am", "pm"}
    return [[word for word in each if word not in shared] for each in found]


def _in_days(dates: Sequence) -> Reading:
    stamps = [pd.Timestamp(each).tz_localize(None) for each in dates]
    return Reading(np.array([(each - stamps[0]) / _DAY for each in stamps]), "day")


def _dates(words: Sequence[Sequence[str]], formats: Sequence[str]) -> Iterator[Reading]:
    for format in formats:
        with contextlib.suppress(ValueError):
            dates = [datetime.datetime.strptime(" ".join(each), format) for each in words]
            if _are_years([each.year for each in dates]):
                yield _in_days(dates)


def _are_years(numbers: Sequence[float] | np.ndarray) -> bool:
    return all(1000 <= each < 2200 for each in numbers)


def _counted(numbers: Float[np.ndarray, " wave"]) -> Reading:
    return Reading(numbers, "year" if _are_years(numbers) else "number")


def _scales(words: Sequence[str]) -> Iterator[Reading]:
    """The readings of one word of each name."""
    if all(word.isdecimal() for word in words):
        yield _counted(np.array([float(word) for word in words]))
    if all(word in _SEASONS for word in words):
        places = np.array([_SEASONS[word] for word in words], float)
        yield from (Reading(each, "rank", 4) for each in (places, places % 4))  # winter ends or starts a year
    if all(days := [_place(word, _WEEKDAYS) for word in words]):
        yield Reading(np.array(days, float), "rank", 7)
    for stages in map(str.split, _STAGES):
        if set(words) <= set(stages):
            yield Reading(np.array([stages.index(word) for word in words], float), "rank")


def _by_columns(words: Sequence[Sequence[str]]) -> Iterator[Reading]:
    """As in "w2", "spring 2020" or "followup 2": a year counts most, and the rest from left to right."""
    columns = [each for each in itertools.zip_longest(*words, fillvalue="0") if len(set(each)) > 1]
    has_year = any(word.isdecimal() and _are_years([float(word)]) for word in words[0])
    for parts in itertools.product(*map(_scales, columns)) if columns else ():
        if len(parts) == 1:
            yield parts[0]._replace(period=None) if has_year else parts[0]
        elif has_year or not parts[0].period:
            keys = [each.times for each in sorted(parts, key=lambda each: each.unit != "year")]
            ranks = np.unique(np.transpose(keys), axis=0, return_inverse=True)[1]
            yield Reading(ranks.ravel().astype(float), "rank" if has_year else "guessed rank")
