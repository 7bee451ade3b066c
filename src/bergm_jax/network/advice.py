"""A set's members are built by other calls, whose advice may name arguments that the set does not take."""

import functools
import inspect
import re
from collections.abc import Callable, Collection
from typing import ParamSpec, TypeVar

from bergm_jax.errors import BergmError, held_warnings, warn

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_OWNERS = {
    "bj.Network(...), so make each network with that first": (
        "bipartite",
        "nodes",
        "threshold",
        "tie",
        "missing",
    ),
    "bj.Network.from_edges(...)": ("weight", "nobody"),
    "bj.NetLayers(...)": ("thresholds",),
    "bj.read_network(...)": ("id_column", "format", "absent", "ends", "network"),
}
_MENTION = re.compile(r"""(?<!\w)'[^']*'|"[^"]*"|\b(\w+)=""")  # quoted text is the user's own


def with_owners(message: str, taken: Collection[str]) -> str:
    named = set(_MENTION.findall(message)) - set(taken)
    for owner, arguments in _OWNERS.items():
        if foreign := [f"{name}=" for name in arguments if name in named]:
            verb = "belong" if foreign[1:] else "belongs"
            message += f" Here {', '.join(foreign)} {verb} to {owner}."
    return message


def names_other_calls(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The same call. An error or warning that names an argument which it lacks says which call takes it."""
    taken = list(inspect.signature(call).parameters)

    @functools.wraps(call)
    def advised(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            with held_warnings() as held:
                result = call(*args, **kwargs)
        except BergmError as error:
            error.args = (with_owners(str(error), taken),)
            raise
        for message in held:
            warn(with_owners(message, taken))
        return result

    return advised
