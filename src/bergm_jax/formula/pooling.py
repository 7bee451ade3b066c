"""Expressions in node attributes, such as `~age - mean(age)`, whose values depend on which nodes they see."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError, held_warnings, warn
from bergm_jax.formula.syntax import Call, Chain, Node, Prefix, parse
from bergm_jax.formula.values import value_of
from bergm_jax.formula.vectors import Budget
from bergm_jax.terms.arguments import AttributeFormula
from bergm_jax.terms.registry import TermContext
from bergm_jax.terms.variables import variable


def warn_of_unpooled(
    text: str, contexts: Sequence[TermContext], noun: str, operators: Collection[str]
) -> None:
    """Outside `operators`, ergm.multi and tergm evaluate them on the nodes of all networks together."""
    for node in _formulas(parse(text), operators):
        if "(" in node.text and _depends_on_nodes(node, contexts):
            operator = "Cross" if noun == "wave" else "N"
            warn(
                f"{node.brief} is computed within each {noun}, as inside {operator}(), whereas ergm.multi "
                f"computes a plain term's from the nodes of all the {noun}s. Put the term in {operator}() if "
                "that is meant. Else compute the values beforehand, and add them with with_attributes."
            )


def _formulas(node: Node, operators: Collection[str]) -> Iterator[Prefix]:
    if isinstance(node, Prefix):
        yield from [node] if node.sign == "~" else []
        yield from _formulas(node.operand, operators)
    elif isinstance(node, Chain):
        for operand in node.operands:
            yield from _formulas(operand, operators)
    elif isinstance(node, Call) and node.name not in operators:
        for _, argument in node.arguments:
            yield from _formulas(argument, operators)


def _values(node: Prefix, context: TermContext, nodes: pd.DataFrame) -> np.ndarray:
    def look_up(name: str) -> np.ndarray:
        if name not in nodes:
            return variable(replace(context, used={}), name)
        if pd.api.types.is_numeric_dtype(column := nodes[name].infer_objects()):
            return column.to_numpy(float, na_value=np.nan)
        return np.where(column.isna(), np.array(None), column.astype(str).to_numpy(object))

    formula = value_of(context, node, Budget.for_nodes(len(nodes)))
    assert isinstance(formula, AttributeFormula)
    value = formula.compute(look_up)
    return np.asarray(value if isinstance(value, pd.Categorical) else getattr(value, "values", value))


def _depends_on_nodes(node: Prefix, contexts: Sequence[TermContext]) -> bool:
    nodes = pd.concat([context.nodes for context in contexts])
    try:
        with held_warnings():
            pooled = _values(node, contexts[0], nodes)
            if pooled.shape[:1] != (len(nodes),):
                return False
            own = np.concatenate([_values(node, context, context.nodes) for context in contexts])
    except (BergmError, ValueError):  # a formula of terms or of levels
        return False
    if pooled.shape != own.shape or object in (pooled.dtype, own.dtype):
        return not np.array_equal(pooled, own)
    return not np.allclose(pooled, own, equal_nan=True)
