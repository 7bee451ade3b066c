"""A model whose columns hold the counts behind its curved terms, for a caller that cannot recount ties."""

from dataclasses import replace

import numpy as np
from jaxtyping import Int

from bergm_jax.model.assembly import assemble
from bergm_jax.model.block import Block
from bergm_jax.model.joint import JointModel
from bergm_jax.model.model import Model, n_listed
from bergm_jax.terms.base import Curve, NamedTerm
from bergm_jax.terms.weights import count_range


def _counter(curve: Curve, largest: int) -> NamedTerm:
    width = n_listed(curve)
    table = np.eye(len(count_range(largest)), width, k=-1)
    return NamedTerm(curve.with_weights(table), tuple(f"{curve.count_name}{k + 1}" for k in range(width)))


def _with_counters(block: Block, largest: int) -> Block:
    bound = block.formula
    counters = [_counter(term.curve, largest) for term in bound.terms if term.curve]
    zeros = [np.zeros(len(term.names)) for term in counters]
    longer = replace(
        bound,
        terms=(*bound.terms, *counters),
        is_offset=(*bound.is_offset, *[True] * len(counters)),
        stated=(*bound.stated, *zeros),
    )
    in_loop = [own.start > block.ties_column for own in block.columns] + [True] * len(counters)
    return assemble(longer, block.constraints, [*block.offsets, *zeros], False, in_loop, largest)


def with_every_statistic(model: Model) -> tuple[Model, Int[np.ndarray, " name"]]:
    """The same distribution, and its column for each of `stat_names`. The counts are offsets of 0."""
    terms, wider = model.formula.terms, model
    if model.has_curves:
        largest = max(block.network.n_nodes for block in model.blocks)
        blocks = tuple(_with_counters(block, largest) for block in model.blocks)
        wider = blocks[0]
        if isinstance(model, JointModel):
            shared = ("formula", "offsets", "terms", "columns", "natural", "barrier")
            wider = replace(model, parts=blocks, **{name: getattr(wider, name) for name in shared})
    of_counters = iter(wider.columns[len(terms) :])
    own = (
        next(of_counters) if term.curve else each for term, each in zip(terms, wider.columns, strict=False)
    )
    return wider, np.concatenate([np.arange(each.start, each.stop, dtype=np.int32) for each in own])
