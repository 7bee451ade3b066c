"""The error for an argument that a function lacks, above all one under its name in R."""

import functools
import inspect
import re
from collections.abc import Callable, Collection
from typing import ParamSpec, TypeVar

from bergm_jax.errors import BergmError, suggestion

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Names in Bergm and ergm, in snake case, with what stands for each here. Any other differs only in case.
_OURS = {
    "nchains": ("chains",),
    "n_chains": ("chains",),
    "prior_sigma": ("prior_cov",),
    "start_vals": ("start",),
    "init": ("start",),
    "evidence_method": ("method",),
    "nsim": ("draws", "sample_size"),
    "mcmc_burnin": ("warmup_steps",),
    "mcmc_interval": ("thin_steps",),
    "mcmc_samplesize": ("draws", "target_ess"),
    "mcmc_effective_size": ("target_ess",),
    "burnin": ("burn_in", "warmup_steps"),
    "interval": ("thin_steps",),
    "newdata": ("nodes",),
    "gof": ("keys",),
    "verbose": ("progress",),
    "custom_coef_map": ("labels",),
    "custom_coef_names": ("labels",),
    "ci_level": ("prob",),
    "ci_force_level": ("prob",),
}
_REMARKS = {"prior_cov": " It is a variance, as in R; prior_sd takes its root."}


class UnknownArgument(BergmError, TypeError):
    """Python's own error for this is a TypeError, which a caller may rely on."""


def _our_names(given: str) -> tuple[str, ...]:
    snake = re.sub(r"(?<=[a-z])(?=[A-Z])|\.", "_", given).lower()
    return _OURS.get(snake, () if snake == given else (snake,))


def _check(function: str, given: str, names: Collection[str], takes_others: bool) -> None:
    ours = [name for name in _our_names(given) if name in names] or _our_names(given)[: int(takes_others)]
    if ours:
        raise UnknownArgument(
            f"{function} has no argument {given!r}. Here it is called {ours[0]!r}.{_REMARKS.get(ours[0], '')}"
        )
    if given == "control":
        raise UnknownArgument(
            f"{function} has no argument 'control'. Run lengths are measured here, so leave it out. "
            "Any setting is an argument of its own."
        )
    if not takes_others:
        raise UnknownArgument(f"{function} has no argument {given!r}. {suggestion(given, names)}")


def explains_r_names(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The same function, with its signature, which answers an unknown argument with the right name."""
    parameters = inspect.signature(function).parameters.values()
    names = [each.name for each in parameters if each.kind != each.VAR_KEYWORD and each.name != "self"]
    takes_others = any(each.kind == each.VAR_KEYWORD for each in parameters)

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for given in kwargs:
            if given not in names:
                _check(function.__name__, given, names, takes_others)
        return function(*args, **kwargs)

    return checked
