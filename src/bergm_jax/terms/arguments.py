"""The values that a formula passes to a term, and their match to a Python signature by R's rules.

A value is None, an array (R has no scalars; text has dtype object), or one of the classes here.
A parameter's annotation says what it is converted to.
"""

import enum
import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NewType, TypeAlias, TypeVar, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bergm_jax.errors import BergmError, listing, suggestion, warn
from bergm_jax.runtime.limits import MAX_PARAMETERS

Counts = NewType("Counts", np.ndarray)  # whole numbers from 0 up, as floats
Bounds = NewType("Bounds", np.ndarray)  # the same, or infinity
_Result = TypeVar("_Result")
_LARGEST = 1e30
_OLD_NAMES = {"attrname": "attr", "alpha": "decay"}


class Default(enum.Enum):
    UNSUPPORTED = "of an argument that ergm has and this package lacks"
    UNSET = "of an argument for which NULL has a meaning of its own"


UNSUPPORTED, UNSET = Default.UNSUPPORTED, Default.UNSET


@dataclass(frozen=True)
class AsIs:
    """`I(...)`: levels, or an attribute, given by value."""

    values: np.ndarray


@dataclass(frozen=True)
class NamedColumns:
    names: tuple[str, ...]
    values: np.ndarray


@dataclass(frozen=True)
class Extreme:
    """`LARGEST(n)` or `SMALLEST(n)`; after a minus sign, all other levels."""

    is_largest: bool
    count: int = 1
    is_dropped: bool = False


@dataclass(frozen=True)
class Collapsed:
    """`COLLAPSE_SMALLEST(attribute, count, into)`."""

    attribute: "Value"
    count: int
    into: float | str


@dataclass(frozen=True)
class AttributeFormula:
    """`~log(age)`: `compute` takes a function that gives the value of a name."""

    name: str
    text: str  # as it was written
    compute: Callable[[Callable[[str], np.ndarray]], "Value"]
    free_names: tuple[str, ...]
    word: str | None  # if it is one name or, with `is_text`, one text
    is_text: bool
    left: "AttributeFormula | None" = None

    @property
    def handles_gaps(self) -> bool:
        return "is.na(" in self.name or "na.rm=" in self.name


Value: TypeAlias = (
    np.ndarray
    | pd.Categorical
    | AsIs
    | NamedColumns
    | Extreme
    | Collapsed
    | AttributeFormula
    | Default
    | None
)


@dataclass(frozen=True)
class Promise:
    """An argument before it is evaluated. A parameter of this type gets it so, as when its text is a name."""

    text: str
    evaluate: Callable[[], Value]


def label(value: object) -> str:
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


def described(value: Value) -> str:
    if isinstance(value, np.ndarray):
        shown = [repr(item) if isinstance(item, str) else label(item) for item in value.ravel()[:5]]
        return shown[0] if value.size == 1 else f"c({', '.join(shown)}{', ...' * (value.size > 5)})"
    kinds = {
        AsIs: "I(...)",
        Extreme: "LARGEST or SMALLEST",
        NamedColumns: "a matrix",
        pd.Categorical: "a factor",
    }
    return "NULL" if value is None else kinds.get(type(value), "a formula")


def require_few(count: float) -> None:
    if count > MAX_PARAMETERS:
        raise BergmError(
            f"This makes {count:,} statistics, and a model can have {MAX_PARAMETERS:,}. Choose fewer "
            "levels or counts, or use nodecov or absdiff for a continuous attribute."
        )


def require_moderate(values: ArrayLike, what: str) -> None:
    """The samplers add in 32 bits, which end at 3e38."""
    if not np.abs(np.asarray(values, float)).max(initial=0) <= _LARGEST:
        raise BergmError(f"{what} would pass {_LARGEST:g}, and overflow. Use smaller units or powers.")


def warn_of_difference(call: str, ours: str, theirs: str, remedy: str) -> None:
    """For the few calls where ergm 4.12 does not count what its manual says, or what can be meant."""
    warn(f"{call} {ours}, whereas ergm 4.12 {theirs}. {remedy}")


def one_of(name: str, value: str, choices: Sequence[str]) -> str:
    """As in R, the start of a choice serves if no other begins so."""
    found = [choice for choice in choices if choice.lower() == value.lower()]
    found = found or [choice for choice in choices if value and choice.startswith(value)]
    if len(found) == 1:
        return found[0]
    raise BergmError(f"{name}={value!r} is not known. Choose from {listing(choices, most=20)}.")


def _converted(name: str, given: Promise, annotation: object) -> object:
    if isinstance(annotation, type) and issubclass(annotation, Promise):
        return given
    value = given.evaluate()
    kinds = get_args(annotation) or (annotation,)
    if annotation == Value or (value is None and type(None) in kinds):
        return value
    value = value.values if isinstance(value, AsIs) else value
    items = value.ravel() if isinstance(value, np.ndarray) else np.array([None, None])
    is_numeric = items.dtype.kind == "f"
    if bool in kinds:
        if items.size == 1 and items.item() in (0, 1):
            return bool(items.item())
        wanted = "TRUE or FALSE"
    elif str in kinds:
        if items.size == 1 and isinstance(items.item(), str):
            return items.item()
        wanted = "text in quotes"
    elif float in kinds:
        if is_numeric and items.size == 1 and np.isfinite(items).all():
            return float(items.item())
        wanted = "one finite number"
    else:
        if is_numeric and np.all(
            (items >= 0) & (items == np.floor(items)) & (items < np.inf) | _open(items, kinds)
        ):
            require_few(items.size)
            return items
        wanted = "whole numbers from 0 up, such as 2 or 0:3"
    raise BergmError(f"{name} must be {wanted}, not {described(value)}.")


def _open(value: np.ndarray, kinds: tuple[object, ...]) -> np.ndarray:
    return (value == np.inf) & (Bounds in kinds)


_signature = functools.lru_cache(maxsize=1024)(inspect.signature)


def parameters_of(build: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """The parameters after the first, by their names in R."""
    parameters = list(_signature(build).parameters.values())[1:]
    return {parameter.name.rstrip("_").replace("_", "."): parameter for parameter in parameters}


def _full_name(given: str, names: Sequence[str]) -> str:
    name = given.replace("_", ".")
    if name in names:
        return name
    # R completes a name that only one argument begins with.
    completions = [full for full in names if full.startswith(name) or full == _OLD_NAMES.get(name)]
    if len(completions) == 1:
        return completions[0]
    remedy = suggestion(name, names) if names else "It takes none."
    raise BergmError(f"It has no argument called {given!r}. {remedy}")


def called(
    build: Callable[..., _Result], first: object, arguments: Sequence[tuple[str | None, Promise]]
) -> _Result:
    """`build(first, ...)`. As in R, unnamed values fill what the named ones leave."""
    parameters = parameters_of(build)
    rest = next((name for name, each in parameters.items() if each.kind is each.VAR_POSITIONAL), None)
    parameters.pop(rest or "", None)
    values: dict[str, Promise] = {}
    for given, value in arguments:
        if given:
            name = _full_name(given, list(parameters))
            if name in values:
                raise BergmError(f"The argument {name} is given twice. Remove one.")
            values[name] = value
    unnamed = [value for given, value in arguments if not given]
    by_position = [name for name, each in parameters.items() if each.kind is not each.KEYWORD_ONLY]
    left = [name for name in by_position if name not in values]
    if len(unnamed) > len(left) and rest is None:
        takes = ", ".join(parameters) or "none"
        raise BergmError(f"It has too many arguments; it takes {takes}. Write several values as c(1, 2).")
    values.update(zip(left, unnamed, strict=False))
    converted = {}
    for name, parameter in parameters.items():
        if name not in values and parameter.default is parameter.empty:
            raise BergmError(f"It needs the argument {name}.")
        if name in values and parameter.default is UNSUPPORTED and values[name].evaluate() is not None:
            raise BergmError(f"ergm's argument {name} is not supported. Leave it out.")
        is_given = name in values and parameter.default is not UNSUPPORTED
        converted[name] = (
            _converted(name, values[name], parameter.annotation) if is_given else parameter.default
        )
    leading = [converted.pop(name) for name in by_position]
    keywords = {parameters[name].name: value for name, value in converted.items()}
    return build(first, *leading, *(value.evaluate() for value in unnamed[len(left) :]), **keywords)
