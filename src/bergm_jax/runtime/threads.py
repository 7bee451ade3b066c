"""Keep our threads from corrupting Python's warning filters through pandas."""

import functools
import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_turn = threading.RLock()


def one_at_a_time(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For code that uses pandas on the threads of fits.

    pandas sets the process's filters aside and puts them back, even to convert a column. If two threads
    overlap in that, the filters of one stay for good.
    """

    @functools.wraps(function)
    def in_turn(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
        with _turn:
            return function(*given, **named)

    return in_turn
