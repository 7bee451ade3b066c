"""The check of arguments that count something."""

import math
import numbers
from typing import cast

from bergm_jax.errors import BergmError

_UNBOUNDED = 2**40


def whole_number(name: str, value: object, least: int = 1, most: int = _UNBOUNDED) -> int:
    """Refuse anything but a whole number in the range. 1e4 is one."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = cast(float, value) if is_number else math.nan
    if not (least <= number <= most and number % 1 == 0):
        limit = f" to {most:,}" if most < _UNBOUNDED or number > most else ""
        raise BergmError(f"{name} must be a whole number from {least:,}{limit}, not {value!r:.80}.")
    return int(number)


def optional_count(name: str, value: object, least: int = 1, most: int = _UNBOUNDED) -> int | None:
    """As `whole_number`, for an argument that None leaves to be worked out."""
    return None if value is None else whole_number(name, value, least, most)
