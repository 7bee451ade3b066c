"""The values that a formula passes to a term, and their match to a Python signature by R's rules.

A value is None, an array (R has no scalars; text has dtype object), or one of the classes here.
A parameter's annotation says what it is converted to.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NewType, get_args

import numpy as np

from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.runtime.limits import MAX_PARAMETERS

Counts = NewType("Counts", np.ndarray)  # whole numbers from 0 up, as floats
Bounds = NewType("Bounds", np.ndarray)  # the same, or infinity
UNSUPPORTED: Any = object()  # the default of an argument that ergm has and this package lacks
UNSET: Any = object()  # the default of an argument for which NULL has a meaning of its own
_LARGEST = 1e30
_OLD_NAMES = {"attrname": "attr", "alpha": "decay"}


@dataclass(frozen=True)
class AsIs:
    """`I(...)`: levels given by value."""

    values: np.ndarray


@dataclass(frozen=True)
class Symbol:
    """A bare name, which in R would be a variable."""

    name: str

    def unknown(self) -> BergmError:
        return BergmError(
            f"{self.name} is a variable, and a formula cannot look variables up. "
            f'Write its value, or "{self.name}" in quotes if it is a name.'
        )


@dataclass(frozen=True)
class AttributeFormula:
    """`~log(age)`: `compute` takes a function that gives a node attribute by name."""

    name: str
    compute: Callable[[Callable[[str], np.ndarray]], np.ndarray]
    is_plain: bool
    left: "AttributeFormula | None" = None


def label(value: Any) -> str:
    """A value as R writes it in the name of a statistic."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if not isinstance(value, float | np.floating):
        return str(value)
    if not np.isfinite(value):
        return "NA" if np.isnan(value) else "Inf" if value > 0 else "-Inf"
    rounded = float(f"{value:.15g}") + 0.0
    fixed = np.format_float_positional(rounded, trim="-")
    return min(fixed, np.format_float_scientific(rounded, trim="-", exp_digits=2), key=len)


def described(value: Any) -> str:
    if isinstance(value, np.ndarray):
        shown = [repr(item) if isinstance(item, str) else label(item) for item in value.ravel()[:5]]
        return shown[0] if value.size == 1 else f"c({', '.join(shown)}{', ...' * (value.size > 5)})"
    if isinstance(value, Symbol):
        return value.name
    return "NULL" if value is None else "I(...)" if isinstance(value, AsIs) else "a formula"


def require_few(count: float) -> None:
    if count > MAX_PARAMETERS:
        raise BergmError(
            f"This makes {count:,} statistics, and a model can have {MAX_PARAMETERS:,}. Choose fewer "
            "levels or counts, or use nodecov or absdiff for a continuous attribute."
        )


def require_moderate(values: Any, what: str) -> None:
    """The samplers add in 32 bits, which end at 3e38."""
    if not np.abs(np.asarray(values, float)).max(initial=0) <= _LARGEST:
        raise BergmError(f"{what} would pass {_LARGEST:g}, and overflow. Use smaller units or powers.")


def one_of(name: str, value: str, choices: Sequence[str]) -> str:
    for choice in choices:
        if choice.lower() == value.lower():
            return choice
    raise BergmError(f"{name}={value!r} is not known. Choose from {listing(choices, most=20)}.")


def _converted(name: str, value: Any, annotation: Any) -> Any:
    kinds = get_args(annotation) or (annotation,)
    if annotation is Any or (value is None and type(None) in kinds):
        return value
    if isinstance(value, Symbol):
        raise value.unknown()
    value = value.values if isinstance(value, AsIs) else value
    is_vector = isinstance(value, np.ndarray)
    is_numeric = is_vector and value.dtype.kind == "f"
    if bool in kinds:
        if is_vector and value.size == 1 and value.item() in (0, 1):
            return bool(value.item())
        wanted = "TRUE or FALSE"
    elif str in kinds:
        if is_vector and value.size == 1 and isinstance(value.item(), str):
            return value.item()
        wanted = "text in quotes"
    elif float in kinds:
        if is_numeric and value.size == 1 and np.isfinite(value).all():
            return float(value.item())
        wanted = "one finite number"
    else:
        if is_numeric and np.all(
            (value >= 0) & (value == np.floor(value)) & (value < np.inf) | _open(value, kinds)
        ):
            require_few(value.size)
            return value.ravel()
        wanted = "whole numbers from 0 up, such as 2 or 0:3"
    raise BergmError(f"{name} must be {wanted}, not {described(value)}.")


def _open(value: np.ndarray, kinds: tuple[Any, ...]) -> np.ndarray:
    return (value == np.inf) & (Bounds in kinds)


def parameters_of(build: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters after the first, by their names in R."""
    parameters = list(inspect.signature(build).parameters.values())[1:]
    return {parameter.name.rstrip("_").replace("_", "."): parameter for parameter in parameters}


def _full_name(given: str, names: Sequence[str]) -> str:
    name = given.replace("_", ".")
    if name in names:
        return name
    # R completes a name that only one argument begins with.
    completions = [full for full in names if full.startswith(name) or full == _OLD_NAMES.get(name)]
    if len(completions) == 1:
        return completions[0]
    mend = suggestion(name, names) if names else "It takes none."
    raise BergmError(f"It has no argument called {given!r}. {mend}")


def matched(build: Callable[..., Any], arguments: Sequence[tuple[str | None, Any]]) -> dict[str, Any]:
    """Keyword arguments for `build`. As in R, unnamed values fill what the named ones leave."""
    parameters = parameters_of(build)
    values: dict[str, Any] = {}
    for given, value in arguments:
        if given:
            name = _full_name(given, list(parameters))
            if name in values:
                raise BergmError(f"The argument {name} is given twice. Remove one.")
            values[name] = value
    unnamed = [value for given, value in arguments if not given]
    left = [name for name in parameters if name not in values]
    if len(unnamed) > len(left):
        takes = ", ".join(parameters) or "none"
        raise BergmError(f"It has too many arguments; it takes {takes}. Write several values as c(1, 2).")
    values.update(zip(left, unnamed, strict=False))
    keywords = {}
    for name, parameter in parameters.items():
        if name not in values:
            if parameter.default is parameter.empty:
                raise BergmError(f"It needs the argument {name}.")
        elif parameter.default is not UNSUPPORTED:
            keywords[parameter.name] = _converted(name, values[name], parameter.annotation)
        elif values[name] is not None:
            raise BergmError(f"ergm's argument {name} is not supported. Leave it out.")
    return keywords
