"""Which two columns of a list hold the ends of its ties, in a file or a DataFrame."""

import functools
import itertools
import re
from collections.abc import Callable, Sequence

from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.network import cells, spells
from bergm_jax.network.account import ask
from bergm_jax.network.cells import plain_name
from bergm_jax.network.tie_values import WEIGHT_NAMES

_END_NAMES = [
    ("source", "target"),
    ("from", "to"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("ego", "alter"),
    ("tail", "head"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("source", "destination"),
    ("origin", "destination"),
    ("nominator", "nominee"),
    ("i", "j"),
    ("u", "v"),
    ("v1", "v2"),
    ("x1", "x2"),
    *(
        (noun + first, noun + second)
        for noun in ("node", "vertex", "actor", "person", "name", "id")
        for first, second in ("12", "ab")
    ),
    ("start", "end"),  # last, since they may be times
]
# Words that head a column of nodes, and are hardly the name of one.
_GROUPS = (
    "event|group|club|item|movie|film|paper|firm|company|board|committee|project|course|organi[sz]ation|team"
)
_AFFILIATIONS = re.compile(rf"({_GROUPS})(id|name)?")
_ROLES = re.compile(
    r"(id|ego|name|node|vertex|person|actor|respondent|student|pupil|user|member|employee|friend|partner|contact"
    rf"|advis[eo]r|follower|followee|author|coauthor|director|country|{_GROUPS})(id|name)?"
)
_MOST_COMPARED = 8  # columns


def is_role(name: str) -> bool:
    return bool(_ROLES.fullmatch(plain_name(name)))


def is_affiliation(name: str) -> bool:
    return bool(_AFFILIATIONS.fullmatch(plain_name(name)))


def named_ends(names: Sequence[object]) -> tuple[int, int] | None:
    """The places of the two columns whose names, such as From and To or source_id, mark them as ends."""
    plain = [plain_name(name) for name in names]
    for spelt in (plain, [re.sub(r"(node)?(id|name)?$", "", name, count=1) for name in plain]):
        for source, target in _END_NAMES:
            if source in spelt and target in spelt:
                return spelt.index(source), spelt.index(target)
    return None


def places_of(names: Sequence[object], wanted: str | int) -> list[int]:
    """Of those with that name, in any letter case; or else the one of that number from 1."""
    for spelt in (str, lambda name: str(name).strip().casefold()):
        if places := [place for place, name in enumerate(names) if spelt(name) == spelt(wanted)]:
            return places
    return [int(wanted) - 1] if str(wanted) in map(str, range(1, len(names) + 1)) else []


def column_place(names: Sequence[object], wanted: str | int, argument: str) -> int:
    if not (places := places_of(names, wanted)):
        raise BergmError(f"{argument}={wanted!r} names no column. {suggestion(wanted, names)}")
    return places[0]


def check_ends(ends: object) -> None:
    if ends is not None and not (isinstance(ends, list | tuple) and len(ends) == 2):
        raise BergmError(f"ends= takes two columns, such as ('from', 'to'), not {ends!r}.")


def find_ends(
    names: Sequence[str],
    values: Callable[[int], set[str]],
    stated: Sequence[str | int] | None,
    bipartite: str | bool | None,
    first: int = 0,
) -> tuple[int, int]:
    """Those `stated`, else those named as ends, else the two from `first` on, unless others rival them.

    `values(place)` gives the distinct texts of a column.
    """
    check_ends(stated)
    values = functools.cache(values)
    if stated:
        ends = column_place(names, stated[0], "ends"), column_place(names, stated[1], "ends")
        warning = f"ends= names {names[ends[0]]!r} twice." * (ends[0] == ends[1])
    elif named := named_ends(names[first:]):
        ends = first + named[0], first + named[1]
        warning = _rival_of_named(names, values, ends)
    else:
        ends = first, first + 1
        warning = _rival(names, values, first, bipartite is not None)
    if warning:
        raise ask(warning, "ends= with the two columns that hold the ends of ties")
    if bipartite is None:
        _require_one_mode(names, values, ends)
    return ends


def _require_one_mode(names: Sequence[str], values: Callable[[int], set[str]], ends: tuple[int, int]) -> None:
    """People and events that each count from 1 would pass for one set of nodes."""
    first, second = (names[end] for end in ends)
    is_mixed = is_role(first) and is_role(second) and is_affiliation(first) != is_affiliation(second)
    if is_mixed and _are_numbers(values(ends[0])) and values(ends[0]) & values(ends[1]):
        raise ask(
            f"{first!r} and {second!r} sound like two kinds of node, but share some ids.",
            "bipartite=True if each column counts its own nodes",
            "bipartite=False if the same id is the same node in both",
        )


def _are_numbers(texts: set[str]) -> bool:
    return all(cells.kind_of(text) != cells.Kind.WORD for text in texts)


def _rival_of_named(names: Sequence[str], values: Callable[[int], set[str]], ends: tuple[int, int]) -> str:
    if min(ends) < 2 or plain_name(names[ends[0]]) not in ("start", "from") or not values(0) & values(1):
        return ""
    starts = values(ends[0])
    may_be_times = spells.are_dates(starts) or (
        plain_name(names[ends[0]]) == "start" and _are_numbers(starts)
    )
    return f"{listing(names[end] for end in ends)} may be the times of ties, not their ends." * may_be_times


def _rival(names: Sequence[str], values: Callable[[int], set[str]], first: int, is_two_mode: bool) -> str:
    """Why the first two columns may not be the ends, if there is a reason."""
    second = first + 1
    is_weight = [len(name) > 1 and plain_name(name) in WEIGHT_NAMES for name in names]  # w may be an end
    for place in (first, second):
        if is_weight[place] and _are_numbers(values(place)):
            return f"The column {names[place]!r} seems to hold values of ties, not their ends."
    for place in range(second + 1, len(names) if is_role(names[first]) and not is_role(names[second]) else 0):
        if is_role(names[place]) and len(values(second)) < len(values(place) & values(first)):
            return f"{names[place]!r} holds more of the nodes than {names[second]!r} does."
    # What ccode1 and ccode2, or state_a and state_b, have in common.
    stems = [re.sub(r"[12]|[ab]$", "#", plain_name(name)) if "column" not in name else name for name in names]
    for one, other in itertools.combinations(range(first, min(len(names), _MOST_COMPARED)), 2):
        if (
            other == second
            or is_two_mode
            or spells.is_of_spell(names[other])
            or not values(one) & values(other)
        ):
            continue
        are_twins = stems[one] == stems[other] != stems[first] and len(values(one) | values(other)) > 2
        are_next = one == second and other == one + 1 and len(values(other)) > 2 and not is_weight[other]
        names_first = (
            one == first
            and not is_role(names[second])
            and 2 * len(values(one) & values(other)) > max(len(values(one)), 4)
        )
        is_rival = (
            are_twins or are_next or (names_first and not is_weight[other]) or not _are_numbers(values(one))
        )
        if (are_twins and one == second) or (is_rival and not values(first) & values(second)):
            return f"The ends of ties may be in {names[one]!r} and {names[other]!r}, or come first."
    return ""
