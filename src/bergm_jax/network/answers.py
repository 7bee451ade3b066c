"""The words and codes by which a survey says yes, no, "nobody" and "did not answer"."""

import enum
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bergm_jax.errors import counted, listing
from bergm_jax.network import cells, ids
from bergm_jax.network.account import ask
from bergm_jax.network.draft import Coding, Draft, Pairs


class Blank(enum.Enum):
    """Why a cell names no node."""

    NOBODY = enum.auto()
    UNANSWERED = enum.auto()
    GAP = enum.auto()  # NA, which programs write for either


def _words(text: str) -> list[str]:
    return text.split(", ")


_YES = _words("yes, y, true, t, x, ✓, ✔, checked, selected, ja, oui, si, sí, sì, sim")
_NO = _words(
    "no, n, false, f, none, never, not at all, no tie, unchecked, not selected, nein, nee, nej, non, não"
)
_TRUTHS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
_NOBODY = _words(
    "nobody, no one, no-one, noone, no body, none, no friends, no friend, niemand, keiner, keine, nadie, "
    "ninguno, personne, aucun, nessuno, ninguém, geen, -, --, ---, –, —"
)
_UNANSWERED = _words(
    "missing, refused, refusal, declined, absent, no answer, not answered, no response, nonresponse, "
    "non-response, don't know, don’t know, dont know, do not know, unknown, prefer not to say, skipped"
)
_BLANKS = (
    dict.fromkeys([*cells.GAPS, "", "??", "blank", "not applicable"], Blank.GAP)
    | dict.fromkeys(_NOBODY, Blank.NOBODY)
    | dict.fromkeys(_UNANSWERED, Blank.UNANSWERED)
)
NO_RESPONSE = "no response"  # in missing= or nobody=, it also stands for a row that is blank or absent
OF_CHOICES = re.compile("friend|nomin|^noms?$|choice|pick|alter")
_NAMES = ("Na", "Nan")  # people are called so, and no program spells a gap so
# What codebooks use for a blank: -1, -9, 99, 998, 88888 and the like.
_CODE = re.compile(r"-\d+|9+[6-9]|88+|77+")


def truth(text: str) -> float | None:
    """1 for a word for yes, 0 for one for no."""
    return _TRUTHS.get(text.strip().casefold())


def blank(text: str) -> Blank | None:
    if text.endswith(cells.DECLARED):
        return Blank.UNANSWERED
    return None if text in _NAMES else _BLANKS.get(text.casefold().strip("()[] "))


def is_unanswered(text: str) -> bool:
    return blank(text) is Blank.UNANSWERED


def meanings(texts: Sequence[str], coding: Coding) -> list[float | None]:
    """Of the answers to one question: 1 for yes and the words in tie=, and NaN for no answer.

    Another word is 0 if tie= is given, and else None.
    """
    ties, codes = ({text.casefold() for text in spellings(of)} for of in (coding.tie_codes, coding.codes))
    words = [text.casefold() for text in texts]
    stated = {"present": float(not ties), "absent": 0.0} if "present" in words else {}
    stated |= dict.fromkeys(codes, np.nan) | dict.fromkeys(ties, 1.0)

    def of(text: str) -> float | None:
        number = cells.number(text) if truth(text) is None else truth(text)
        if number is None and blank(text):
            return 0.0 if blank(text) is Blank.NOBODY else np.nan
        return 0.0 if ties else number

    return [stated[word] if word in stated else of(text) for word, text in zip(words, texts, strict=True)]


def is_code(text: str) -> bool:
    return bool(_CODE.fullmatch(text))


class Ends(NamedTuple):
    """The two ends of each row of a list, once blanks are told from nodes."""

    pairs: Pairs  # places among the distinct spellings, or -1 for a blank
    is_unanswered: Bool[np.ndarray, " m"]  # whether the first end gave no answer at all
    notes: list[str]
    warnings: list[str]


def find_blanks(
    pairs: Pairs, texts: Sequence[str], coding: Coding, listed: pd.Index | None, is_padded: bool = False
) -> Ends:
    """`pairs` are places among `texts`. Whatever is `listed` in the node table is a node.

    The rows `is_padded` if they come from a nomination list, where unused choices are blank as a rule.
    """
    ends = Ends(pairs, np.zeros(len(pairs), bool), [], [])
    if listed is None and not is_padded:
        _refuse_several_names(pairs, texts)
    blanks = _blanks(ends, texts, coding, listed, is_padded)
    if not blanks:
        return ends
    is_blank = np.zeros(len(texts), bool)
    is_blank[list(blanks)] = True
    has_sender, has_receiver = ~is_blank[pairs].T
    names_some = np.bincount(pairs[has_sender & has_receiver, 0], minlength=len(texts)) > 0
    if (~has_sender & has_receiver).any():
        found = np.unique(pairs[~has_sender & has_receiver, 0])
        ends.warnings.append(
            f"{listing(texts[place] for place in found)} stands where a tie starts, and is no node, so those "
            "ties were dropped. If it is a node, list it in nodes=."
        )
    for place, meaning in blanks.items():
        rows = has_sender & (pairs[:, 1] == place)
        alone = rows & ~names_some[pairs[:, 0]]
        n_alone = len(np.unique(pairs[alone, 0]))
        text = texts[place]
        is_stated = text in spellings(coding.codes) or text in spellings(coding.nobody_codes)
        if meaning is Blank.UNANSWERED and n_alone:
            ends.is_unanswered[alone] = True
            if text == cells.NO_ANSWER:  # the reader's own mark, so there is no other meaning
                continue
            (ends.notes if is_stated else ends.warnings).append(
                f"{counted(n_alone, 'node')} answered only {text!r}, so their ties are missing. If it means "
                f"that they named nobody, pass nobody={text.removesuffix(cells.DECLARED)!r}."
            )
        elif rows.any() and (text or not is_padded) and not text.endswith(cells.DECLARED):
            pads = is_padded and (rows & ~alone).any() and not is_code(text)
            (ends.notes if is_stated or pads or meaning is Blank.NOBODY else ends.warnings).append(
                f"{repr(text) if text else 'An empty cell'} names nobody, "
                f"{counted(int(rows.sum()), 'time')}. If it marks those who gave no answer, pass "
                f"missing={text!r}" + ("; if it is a node, list it in nodes=." if text else ".")
            )
    return ends._replace(pairs=np.where(is_blank[pairs], -1, pairs))


def _refuse_several_names(pairs: Pairs, texts: Sequence[str]) -> None:
    n_sent, n_received = (np.bincount(end, minlength=len(texts)) for end in pairs.T)
    named = (texts[place] for place in np.flatnonzero((n_received > 0) & (n_sent == 0)).tolist())
    if packed := [text for text in named if "," in text or ";" in text]:
        senders = {texts[place] for place in np.flatnonzero(n_sent).tolist()}
        for text in packed:
            if sum(part.strip() in senders for part in re.split("[,;]", text)) > 1:
                raise ask(
                    f"The cell {text!r} seems to name several nodes.",
                    "format='nominations' if it does",
                    "nodes= with every node if it is one",
                )


def are_unanswered(draft: Draft, names: pd.Index, how: str, coding: Coding, by_default: bool = True) -> bool:
    """Whether the ties of those whose row is blank or absent are missing. The draft says so."""
    said = [NO_RESPONSE in codes for codes in (coding.codes, coding.nobody_codes)]
    is_missing = said[0] or (by_default and not said[1])
    if len(names):
        meaning = "so their ties are missing" if is_missing else "so they named nobody"
        other = "they named nobody, pass nobody" if is_missing else "their ties are unknown, pass missing"
        (draft.notes if any(said) else draft.warnings).append(
            f"{counted(len(names), 'node')} had {how}, {meaning}: "
            + f"{listing(map(ids.spelling, names), most=5)}."
            + f" If {other}={NO_RESPONSE!r}." * (not any(said))
            + " If they are codes, list them in nobody=." * (not by_default and not any(said))
        )
    return is_missing


def mark_unanswered(draft: Draft, names: pd.Index, how: str, coding: Coding, by_default: bool = True) -> None:
    """Of a draft whose first ends are respondents. Those already known to have given no answer stay so."""
    places = ids.locate(names, draft.nodes.index)
    places = np.setdiff1d(places, [-1, *draft.unanswered, *draft.missing[:, 0], *draft.ties[:, 0]])
    if are_unanswered(draft, draft.nodes.index[places], how, coding, by_default):
        draft.unanswered += places.tolist()


def spellings(codes: Sequence[object]) -> set[str]:
    return {ids.spelling(code) for code in codes}


def _blanks(
    ends: Ends, texts: Sequence[str], coding: Coding, listed: pd.Index | None, is_padded: bool
) -> dict[int, Blank]:
    stated = dict.fromkeys(spellings(coding.codes), Blank.UNANSWERED)
    stated |= dict.fromkeys(spellings(coding.nobody_codes), Blank.NOBODY)
    n_sent, n_received = (np.bincount(end, minlength=len(texts)) for end in ends.pairs.T)
    suspects = [
        place
        for place in np.flatnonzero(n_sent + n_received).tolist()
        if (text := texts[place]) in stated or text == "0" or is_code(text) or blank(text)
    ]
    if suspects and listed is not None:
        is_node = ids.locate(pd.Index([texts[place] for place in suspects], dtype=object), listed) >= 0
        suspects = [place for place, known in zip(suspects, is_node, strict=True) if not known]
    # A number that starts a tie is an id, whatever it looks like.
    suspects = [place for place in suspects if not (n_sent[place] and cells.whole(texts[place]) is not None)]
    if not suspects:
        return {}
    is_other = n_sent > 0 if is_padded else n_sent + n_received > 0
    is_other[suspects] = False
    others = cells.as_ids(texts[place] for place in np.flatnonzero(is_other).tolist())
    blanks = {}
    for place in suspects:
        text = texts[place]
        if text in stated:
            blanks[place] = stated[text]
        elif text == "NA" and others.dtype.kind != "i" and _takes_part(place, ends.pairs):
            ends.warnings.append(
                "'NA' starts and ends ties, so it is a node. If it is none, pass nobody='NA'."
            )
        elif meaning := blank(text):
            blanks[place] = meaning
        elif is_padded and (text == "0" or _is_apart(text, others, 1)):
            blanks[place] = Blank.NOBODY if text == "0" else Blank.GAP
        elif text != "0" and n_received[place] > 1 and _is_apart(text, others, 2):
            ends.warnings.append(
                f"{text} became a node, but looks like a code. If it is one, pass nobody={text}; if not, "
                "list it in nodes=."
            )
    return blanks


def _takes_part(place: int, pairs: Pairs) -> bool:
    return bool((pairs[pairs[:, 0] != pairs[:, 1]] == place).any(axis=0).all())


def _is_apart(code: str, others: pd.Index, margin: int) -> bool:
    """Whether a number lies outside the range of the other ids, widened by a factor."""
    if others.dtype.kind != "i" or others.empty:
        return not others.empty and not any(str(other).isdigit() for other in others)
    return not min(others.min(), others.min() / margin) <= int(code) <= others.max() * margin


_ORDINALS = "first|second|third|fourth|fifth|sixth|seventh|eighth|ninth|tenth"
_RANK = re.compile(rf"(?:\d+(?:st|nd|rd|th)?|{_ORDINALS})(?!.*\d)|(?<=[_ .])[a-j]$")
_OF_VALUES = re.compile(r"(wave|time|year|round|week|day|score|rating|weight|t|w)s?")
_MADE_UP_NAMES = ("v", "x", "var", "col", "column", "unnamed")


def numbered_columns(names: Sequence[str]) -> dict[str, list[int]]:
    """The places of columns like friend1, friend2 or "First choice", "Second choice", by what they share.

    A column without a name belongs to the one before it.
    """
    groups: dict[str, list[int]] = {}
    stem = ""
    for place, name in enumerate(names):
        stem = re.sub(r"[\W_]+", " ", _RANK.sub("", name.casefold(), count=1)).strip() if name else stem
        groups.setdefault(stem, []).append(place)
    # V1, V2, ... say nothing, unless they follow a column that someone has named.
    is_named = (
        bool(names) and bool(names[0]) and not any(0 in groups.get(stem, ()) for stem in _MADE_UP_NAMES)
    )
    return {
        stem: places
        for stem, places in groups.items()
        if stem
        and len(places) > 1
        and not _OF_VALUES.fullmatch(stem)
        and (is_named or stem not in _MADE_UP_NAMES)
    }
