"""Compare models by their evidence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from bergm_jax.errors import BergmError, listing, warn
from bergm_jax.results.comparison import Comparison, comparison_table
from bergm_jax.results.evidence import Evidence
from bergm_jax.results.fitted import fitted_of
from bergm_jax.results.table import framed, warning_lines


def compare(
    models: Mapping[Any, Evidence] | Sequence[Evidence], prior_probabilities: Any = None
) -> Comparison:
    """Log Bayes factors and posterior model probabilities, with their Monte Carlo errors.

    Args:
        models: Results of `evidence` for one network under the same constraints, by name. In a list,
            each is named by its formula.
        prior_probabilities: The models' prior weights, in order or by name. By default they are equal.

    Returns:
        A DataFrame with a row for each model, in the order given. Bayes factors are against the model
        of highest evidence. Its `plot()` draws them.
    """
    named = _named(models)
    (first_name, first), *others = named.items()
    for name, other in others:
        _require_same_space(first_name, fitted_of(first).model, name, fitted_of(other).model)
    log_evidence, se = np.array([(each.log_evidence, each.se) for each in named.values()], float).T
    table = comparison_table(list(named), log_evidence, se, _prior(list(named), prior_probabilities))
    doubts = [
        f"{name}: {doubt}"
        for name, each in named.items()
        for doubt in dict.fromkeys((*each.warnings, *each.fit.warnings))
    ]
    if doubted := [name for name, each in named.items() if each.warnings or each.fit.warnings]:
        warn(f"The evidence of {listing(doubted)} came with warnings, which are printed under the table.")
    return framed(table, [f"Comparison of {len(named)} models"], warning_lines(doubts))


def _named(models: Any) -> dict[Any, Evidence]:
    if not isinstance(models, Mapping | list | tuple) or len(models) < 2:
        raise BergmError('compare takes two or more results of evidence(), as in {"m1": ev1, "m2": ev2}.')
    named = dict(models) if isinstance(models, Mapping) else dict(enumerate(models, 1))
    for name, each in named.items():
        if not isinstance(each, Evidence):
            raise BergmError(
                f"Model {name!r} is a {type(each).__name__}, which has no evidence. "
                "Compute it with evidence(network, formula)."
            )
        if not np.isfinite([each.log_evidence, each.se]).all():
            raise BergmError(
                f"Model {name!r} has no finite estimate and error of its evidence. Let its run finish."
            )
    if isinstance(models, Mapping):
        return named
    by_formula = {each.fit.formula: each for each in models}
    if len(by_formula) == len(named):
        return by_formula
    return {f"{number}: {each.fit.formula}": each for number, each in named.items()}


def _require_same_space(first_name: Any, first: Any, name: Any, other: Any) -> None:
    if first.space_digest == other.space_digest:
        return
    a, b = first.network, other.network
    same_ties = np.array_equal(a.edges, b.edges) and np.array_equal(a.missing, b.missing)
    if same_ties and (a.n_nodes, a.directed) == (b.n_nodes, b.directed):
        cause, mend = "allow different networks", "Give both the same constraints"
    else:
        cause, mend = "were fitted to different data", "Fit both to one network, with its nodes in one order"
    raise BergmError(f"Models {first_name!r} and {name!r} {cause}, so they have no Bayes factor. {mend}.")


def _prior(names: list[Any], given: Any) -> Float[np.ndarray, " model"]:
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    if isinstance(given, Mapping):
        if set(given) != set(names):
            raise BergmError(f"prior_probabilities names {listing(given)}. It must name {listing(names)}.")
        given = [given[name] for name in names]
    try:
        weights = np.ones(len(names)) if given is None else np.array(given, float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (len(names),) or not (weights >= 0).all() or not 0 < weights.sum() < np.inf:
        raise BergmError(
            f"prior_probabilities must be {len(names)} finite numbers, none negative and not all 0, for "
            f"{listing(names)}. It is {given!r:.80}."
        )
    return weights / weights.sum()
