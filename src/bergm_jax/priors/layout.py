"""Read `prior_mean`, `prior_sd` and `prior_cov` against the model's parameters, by position or name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bergm_jax.errors import BergmError, listing
from bergm_jax.priors.density import IGNORED
from bergm_jax.runtime.numbers import as_numbers, named_entries, named_square, places_of

DEFAULT_SD = 10.0
_WIDEST = 1e100  # so that a variance and its inverse stay finite
_ROUNDING = 1e-13  # a smaller eigenvalue of a correlation matrix cannot be told from 0


@dataclass
class Layout:
    """The model's parameters, against which the user's vectors and names are read."""

    names: list[str]
    is_decay: np.ndarray
    is_offset: np.ndarray

    @property
    def free_names(self) -> list[str]:
        return [name for name, is_offset in zip(self.names, self.is_offset, strict=True) if not is_offset]

    @property
    def slots(self) -> np.ndarray:
        return np.where(self.is_offset, IGNORED, np.cumsum(~self.is_offset) - 1)

    @property
    def coefficients(self) -> np.ndarray:
        return ~self.is_decay & ~self.is_offset

    def in_order(self) -> str:
        names = [name for name, wanted in zip(self.names, self.coefficients, strict=True) if wanted]
        text = f"The {len(names)} parameters that it covers are, in order: {listing(names, most=60)}."
        if (self.is_decay & ~self.is_offset).any():
            text += " A decay takes no entry: name it in prior= to change its prior."
        return text

    def slots_by_length(self, argument: str, length: int, with_decays: bool = False) -> np.ndarray:
        covers = [self.coefficients, ~self.is_decay, ~self.is_decay | self.is_offset]
        for cover in covers + ([~self.is_offset, np.ones_like(self.is_offset)] if with_decays else []):
            if cover.sum() == length:
                return self.slots[cover]
        raise BergmError(f"{argument} has {length} entries, which does not fit the model. {self.in_order()}")

    def slots_by_name(self, argument: str, labels: Sequence[str], with_decays: bool = False) -> np.ndarray:
        places = places_of(argument, labels, self.names)
        for place in places:
            if not with_decays and self.is_decay[place] and not self.is_offset[place]:
                raise BergmError(
                    f"{argument} does not cover the decay {self.names[place]!r}. "
                    f"Give it a distribution, as in prior={{{self.names[place]!r}: LogNormal(0, 1)}}."
                )
        return self.slots[places]

    def vector(self, argument: str, given: object, default: float) -> np.ndarray:
        """One number for each free parameter, from a scalar, a vector or values by name."""
        entries = named_entries(given, self.names)
        values = given if entries is None else [entry for _, entry in entries]
        values = _numbers(argument, default if given is None else values)
        if values.ndim > 1:
            raise BergmError(f"{argument} must be a number or a vector, not a matrix. {self.in_order()}")
        if entries is not None:
            slots = self.slots_by_name(argument, [label for label, _ in entries])
        elif values.size == 1:
            slots = self.slots[self.coefficients]
        else:
            slots = self.slots_by_length(argument, len(values))
        result = np.full(len(self.free_names), default)
        result[slots[slots != IGNORED]] = np.broadcast_to(values, slots.shape)[slots != IGNORED]
        if not np.isfinite(result).all():
            name = self.free_names[np.argmin(np.isfinite(result))]
            raise BergmError(f"{argument} is missing or infinite for {name!r}. Give a finite number.")
        return result


def _numbers(argument: str, given: object) -> np.ndarray:
    return as_numbers(argument, given, "A distribution goes in prior=.")


def read_covariance(layout: Layout, prior_sd: object, prior_cov: object) -> np.ndarray:
    if prior_cov is None or isinstance(prior_cov, Mapping) or _numbers("prior_cov", prior_cov).ndim < 2:
        argument, given, power = (
            ("prior_sd", prior_sd, 2) if prior_cov is None else ("prior_cov", prior_cov, 1)
        )
        spread = layout.vector(argument, given, DEFAULT_SD ** (2 / power))
        is_usable = (spread > 1 / _WIDEST) & (spread < _WIDEST)
        if not is_usable.all():
            at = np.argmin(is_usable)
            raise BergmError(
                f"{argument} must be positive, between 1e-100 and 1e100, and is {spread[at]:g} for "
                f"{layout.free_names[at]!r}. To fix a coefficient, use offset(). {layout.in_order()}"
            )
        return np.diag(spread**power)
    labels, matrix = named_square("prior_cov", prior_cov)
    if matrix.shape != (len(matrix), len(matrix)):
        raise BergmError(f"prior_cov must be square, and has shape {matrix.shape}. {layout.in_order()}")
    if labels:
        slots = layout.slots_by_name("prior_cov", labels)
    else:
        slots = layout.slots_by_length("prior_cov", len(matrix))
    used = slots != IGNORED
    covariance = np.eye(len(layout.free_names)) * DEFAULT_SD**2
    covariance[np.ix_(slots[used], slots[used])] = matrix[np.ix_(used, used)]
    if not is_covariance(covariance):
        raise BergmError(f"prior_cov must be finite, symmetric and positive definite. {layout.in_order()}")
    return (covariance + covariance.T) / 2


def is_covariance(matrix: np.ndarray) -> bool:
    if not (np.isfinite(matrix).all() and (np.diag(matrix) > 0).all()):
        return False
    sd = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(sd, sd)
    is_symmetric = np.allclose(correlation, correlation.T, atol=1e-6)
    return is_symmetric and bool((np.linalg.eigvalsh(correlation + correlation.T) > _ROUNDING).all())
