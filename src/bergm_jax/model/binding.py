"""Turn a formula into terms that are bound to one network."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bergm_jax.errors import BergmError
from bergm_jax.formula.syntax import Call, Chain, Name, Node, parse, summands
from bergm_jax.formula.values import Budget, arguments_of
from bergm_jax.model.own_terms import bind_own_term
from bergm_jax.network.network import Network
from bergm_jax.runtime.limits import MAX_FORMULA_NESTING
from bergm_jax.terms.arguments import require_few
from bergm_jax.terms.base import NamedTerm, Term
from bergm_jax.terms.catalogue import build_term, require_term
from bergm_jax.terms.dyadic import Product
from bergm_jax.terms.registry import Site

Formula = str | Term | Sequence[str | Term]


@dataclass(frozen=True)
class BoundFormula:
    terms: tuple[NamedTerm, ...]
    is_offset: tuple[bool, ...]
    text: str  # a term object appears by the name of its class
    covariates: dict[str, np.ndarray]  # those in use, in node order
    has_objects: bool


class _Part(NamedTuple):
    named: NamedTerm
    is_offset: bool = False
    n_factors: int = 1


@contextmanager
def blaming(node: Node) -> Iterator[None]:
    """Begin the message of an error with the part of the formula that caused it."""
    try:
        yield
    except BergmError as error:
        raise BergmError(f"{node.brief}: {error}") from None


def _width(parts: Sequence[_Part]) -> int:
    return sum(len(part.named.names) for part in parts)


def _collected(groups: Iterator[list[_Part]]) -> list[_Part]:
    """Join lists of terms, and stop as soon as they are too many."""
    parts, width = [], 0
    for group in groups:
        parts += group
        width += _width(group)
        require_few(width)
    return parts


def _product(first: _Part, second: _Part) -> _Part:
    terms = []
    for part in (first, second):
        if part.is_offset:
            raise BergmError("An offset cannot be part of an interaction. Write offset(a:b).")
        if part.named.term is None or not part.named.term.dyad_independent:
            raise BergmError(
                f"Only dyad-independent terms can interact, and {part.named.names[0]} is not one."
            )
        terms.append(part.named.term)
    n_factors = first.n_factors + second.n_factors
    if n_factors > MAX_FORMULA_NESTING:
        raise BergmError(f"An interaction can have {MAX_FORMULA_NESTING} terms at most.")
    names = tuple(f"{a}:{b}" for b in second.named.names for a in first.named.names)
    return _Part(NamedTerm(Product(*terms), names), n_factors=n_factors)


def _interaction(site: Site, node: Chain, budget: Budget) -> list[_Part]:
    parts = _sum(site, node.operands[0], budget)
    for sign, operand in zip(node.signs, node.operands[1:], strict=True):
        others = _sum(site, operand, budget)
        with blaming(node):
            require_few(_width(parts) * _width(others))
            products = [_product(first, second) for second in others for first in parts]
        parts = parts + others + products if sign == "*" else products
    return parts


def _summand(site: Site, node: Node, budget: Budget) -> list[_Part]:
    if isinstance(node, Chain) and set(node.signs) <= {":", "*"}:
        return _interaction(site, node, budget)
    if not isinstance(node, Name | Call):
        raise BergmError(
            f"`{node.brief}` is not a term. Join terms with '+', as in 'edges + nodematch(\"club\")'."
        )
    if node.name == "offset":
        if isinstance(node, Name) or len(node.arguments) != 1:
            raise BergmError(f"{node.brief}: offset takes one term. Give its value in offset_coef=.")
        return [part._replace(is_offset=True) for part in _sum(site, node.arguments[0][1], budget)]
    with blaming(node):
        require_term(site, node.name)
        return [_Part(build_term(site, node.name, arguments_of(node, budget)))]


def _sum(site: Site, node: Node, budget: Budget) -> list[_Part]:
    return _collected(_summand(site, summand, budget) for summand in summands(node))


def _with_final_names(parts: Sequence[_Part]) -> Iterator[NamedTerm]:
    """Offsets are marked, and a name that comes again gets a number: edges, edges.1."""
    taken: Counter[str] = Counter()

    def unique(name: str) -> str:
        free = name
        while free in taken:
            free = f"{name}.{taken[name]}"
            taken[name] += 1
        taken[free] += 1
        return free

    for named, is_offset, _ in parts:
        yield replace(
            named, names=tuple(unique(f"offset({name})" if is_offset else name) for name in named.names)
        )


def _items(formula: Any) -> list[str | Term]:
    items = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not items:
        raise BergmError("The formula is empty. Give at least one term, such as 'edges'.")
    for item in items:
        if isinstance(item, type) and issubclass(item, Term):
            raise BergmError(f"The formula holds the class {item.__name__}. Call it: {item.__name__}(...).")
        if not isinstance(item, str | Term):
            raise BergmError(
                "A formula is text such as 'edges + triangle', a bj.Term, or a list of these, "
                f"not {type(item).__name__}."
            )
    return items


def bind_formula(
    network: Network,
    formula: Formula,
    covariates: Mapping[str, Any] | None = None,
    levels_from: Network | None = None,
) -> BoundFormula:
    if covariates is not None and not isinstance(covariates, Mapping):
        raise BergmError('covariates must be a dict of matrices by name, such as {"dist": matrix}.')
    site, budget = Site(network, covariates=covariates or {}, levels_from=levels_from), Budget()
    items = [parse(item) if isinstance(item, str) else item for item in _items(formula)]
    parts = _collected(
        _sum(site, item, budget) if isinstance(item, Node) else [_Part(bind_own_term(item, network))]
        for item in items
    )
    texts = [
        text
        for item in items
        for text in (
            [node.text for node in summands(item)] if isinstance(item, Node) else [type(item).__name__]
        )
    ]
    return BoundFormula(
        terms=tuple(_with_final_names(parts)),
        is_offset=tuple(part.is_offset for part in parts),
        text=" + ".join(texts),
        covariates=site.used,
        has_objects=any(isinstance(item, Term) for item in items),
    )
