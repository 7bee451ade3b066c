"""Values by name for networks that differ in their coefficients, as when one lacks a level."""

from collections.abc import Collection, Mapping

import pandas as pd

from bergm_jax.api.workers import Task
from bergm_jax.model.assembly import bind

# The arguments that take values by name, each with what stands for none.
_DEFAULTS = dict.fromkeys(["prior_sd", "prior_cov", "prior", "offset_coef", "start"]) | {
    "prior_mean": 0,
    "varying_sd": 1,
}


def _given(task: Task) -> dict[str, object]:
    return {name: value for name, value in task.arguments.items() if name in _DEFAULTS}


def _is_named(value: object) -> bool:
    labels = value.keys() if isinstance(value, Mapping | pd.Series | pd.DataFrame) else ()
    return any(isinstance(label, str) for label in labels)


def in_order(tasks: list[Task]) -> list[str]:
    """The arguments that give several values by position."""
    return [
        name
        for name, value in (_given(tasks[0]) if tasks else {}).items()
        if not _is_named(value)
        and (len(value) > 1 if isinstance(value, list | tuple) else getattr(value, "size", 1) > 1)
    ]


def _names(task: Task) -> set[str]:
    try:
        model = bind(task.network, task.model.formula, task.model.covariates, needs_offsets=False)
    except Exception:  # its fit will meet the same error, and report it in its place
        return set()
    return {*model.all_names, *(f"sd({name})" for name in model.all_names)}


def _without(task: Task, lacking: Collection[str]) -> Task:
    changed: dict[str, object] = {}
    for name, value in _given(task).items():
        if isinstance(value, Mapping) and any(key in lacking for key in value):
            changed[name] = {key: each for key, each in value.items() if key not in lacking} or _DEFAULTS[
                name
            ]
        elif isinstance(value, pd.Series | pd.DataFrame) and value.index.isin(lacking).any():
            rest = value.drop(index=list(lacking), columns=list(lacking), errors="ignore")
            changed[name] = rest if len(rest) else _DEFAULTS[name]
    return task.with_arguments(changed)


def with_own_values(tasks: list[Task]) -> list[Task]:
    """Each task without the values for coefficients that only others have. A name that none has stays."""
    if not tasks or not any(map(_is_named, _given(tasks[0]).values())):
        return tasks
    names = list(map(_names, tasks))
    known = set().union(*names)
    return [_without(task, known - own) if own else task for task, own in zip(tasks, names, strict=True)]
