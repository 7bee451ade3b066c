"""The check of arguments that pick some names from a list."""

from collections.abc import Iterable

from bergm_jax.compat.spellings import present_spelling
from bergm_jax.errors import BergmError, suggestion

Names = str | Iterable[str] | None


def choose_names(given: Names, choices: list[str], noun: str) -> list[str]:
    """The names that a user picked, or all of them."""
    if given is None:
        return choices
    chosen = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    chosen = [present_spelling(name, choices) for name in chosen]
    for name in chosen:
        if not isinstance(name, str) or name not in choices:
            raise BergmError(f"There is no {noun} {name!r} here. {suggestion(name, choices)}")
    if not chosen:
        raise BergmError(f"No {noun} was chosen. Name at least one, or pass None for all.")
    return list(dict.fromkeys(chosen))
