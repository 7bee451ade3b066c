"""The public interface of whichever bergm-jax is installed.

To pin a release, run `python tests/released/interface.py > tests/released/COMMIT/interface.json` with it.
"""

import argparse
import dataclasses
import inspect
import json
import warnings
from unittest import mock

import numpy as np

import bergm_jax as bj
from bergm_jax.cli import main

FORMULA = 'edges + nodematch("club")'


def results():
    """One result of each class. The model is dyad-independent, so that they come quickly."""
    karate, small = bj.datasets.load("karate"), {"target_ess": 200, "seed": 1}
    gaps = karate.to_numpy().astype(float)
    gaps[0, 1] = gaps[1, 0] = np.nan
    fit = bj.bergm(bj.Network(gaps, nodes=karate.nodes), FORMULA, **small)
    evidences = [bj.evidence(karate, formula, **small) for formula in ("edges", FORMULA)]
    waves = bj.NetSeries([np.roll(karate.to_numpy(), (k, k), (0, 1)) for k in range(3)])
    series = bj.bergm(waves, "edges + memory", **small)
    return {
        "Network": karate,
        "Networks": bj.Networks(waves),
        "NetSeries": waves,
        "NetLayers": bj.NetLayers(karate),
        "Forecast": series.forecast(draws=2, seed=1),
        "CrossValidation": bj.cross_validate(karate, "edges", folds=2, seed=1),
        "ModelTable": bj.table({"a": fit}),
        "Fit": fit,
        "Evidence": evidences[1],
        "Comparison": bj.compare(evidences),
        "GoodnessOfFit": bj.bgof(evidences[1], 5, seed=1),
        "Simulation": fit.simulate(2, seed=1),
        "PointEstimate": bj.mple(karate, FORMULA),
        "Fits": bj.bergm_many([karate], FORMULA, **small),
        "Likelihood": bj.likelihood(karate, FORMULA),
        "Table": fit.summary(),
    }


def _parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def signatures(made):
    """The parameters of each public function and method. Any other public member has None."""
    named = {name: getattr(bj, name) for name in bj.__all__} | {"datasets.load": bj.datasets.load}
    found = {name: _parameters(each) if inspect.isfunction(each) else None for name, each in named.items()}
    found |= {name: _parameters(named[name]) for name in ("Network", "Networks", "NetSeries", "NetLayers")}
    for label, owner in ({name: type(each) for name, each in made.items()} | {"Term": bj.Term}).items():
        ours = [base for base in owner.__mro__ if base.__module__.startswith("bergm_jax")]
        fields = (
            [field.name for field in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
        )
        for name in [*fields, *(name for base in ours for name in vars(base))]:
            if not name.startswith("_"):
                member = getattr(owner, name, None)
                found[f"{label}.{name}"] = _parameters(member) if inspect.isroutine(member) else None
    return found


def columns(made):
    fit = made["Fit"]
    tables = {f"{name}.summary": each.summary() for name, each in made.items() if hasattr(each, "summary")}
    tables["compare"] = made["Comparison"]
    for name in ("odds_ratios", "tie_probabilities", "conditional_probabilities"):
        tables[f"Fit.{name}"] = getattr(fit, name)()
    return {name: list(map(str, table.columns)) for name, table in tables.items()}


def flags():
    """For each command, the count of values, the default and the choices of each flag."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=EOFError
    ) as call:
        try:
            main([])
        except EOFError:
            parser = call.call_args.args[0]
    commands = next(action.choices for action in parser._actions if isinstance(action.choices, dict))
    return {
        name: {
            flag: [action.nargs, repr(action.default), action.required, list(action.choices or [])]
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in commands.items()
    }


def interface():
    with warnings.catch_warnings(action="ignore", category=bj.BergmWarning):
        made = results()
        return {"signatures": signatures(made), "columns": columns(made), "flags": flags()}


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n' + ",\n".join(f'"{name}": {json.dumps(v)}' for name, v in entries.items()) + "\n}"
        for part, entries in interface().items()
    )
    print("{" + ",\n".join(parts) + "}")
