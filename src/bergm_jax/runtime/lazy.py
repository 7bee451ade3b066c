"""An attribute that is computed on first use."""

from collections.abc import Callable
from typing import Generic, TypeVar

Owner = TypeVar("Owner")
Value = TypeVar("Value")


class lazy(Generic[Owner, Value]):
    """As `functools.cached_property`, which before Python 3.12 holds one lock for all instances.

    Fits on several threads would take turns at it, and deadlock where they wait for each other's chains.
    """

    def __init__(self, compute: Callable[[Owner], Value]) -> None:
        self._compute = compute

    def __get__(self, instance: Owner, owner: type | None = None) -> Value:
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value
