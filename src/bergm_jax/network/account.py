"""The account that a reader gives: what became of each column, and a question where it cannot tell."""

import enum

from bergm_jax.errors import BergmError


class Role(enum.StrEnum):
    """What a column of a table became."""

    SOURCES = "the first ends of ties"
    TARGETS = "the second ends of ties"
    RESPONDENTS = "the respondents"
    CHOICES = "the ties of each respondent"
    VALUES = "the values of ties"
    MISSING = "the marks of missing ties"
    TIMES = "the times of ties"
    ATTRIBUTES = "attributes of nodes"
    SET_ASIDE = "set aside"


class Question(BergmError):
    """The input has two readings, and an argument says which is meant."""


def ask(warning: str, *answers: str) -> Question:
    """Each answer starts with an argument as it is to be written, and may go on with its reading."""
    between = ", or " if any(" " in answer for answer in answers) else " or "
    return Question(f"{warning} Pass {between.join(answers)}.")
