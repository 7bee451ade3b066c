"""The arguments that let coefficients vary between networks, and the prior that they extend."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bergm_jax.api.arguments import PriorArguments, Values, positive
from bergm_jax.errors import BergmError, listing
from bergm_jax.model.model import Model
from bergm_jax.model.varying import Varying, place_of, varying_of
from bergm_jax.priors.population import with_population
from bergm_jax.priors.prior import Prior

Which = bool | str | Sequence[str] | None


class Belief(NamedTuple):
    prior: Prior
    varying: Varying | None

    @property
    def identity(self) -> dict[str, object]:
        """What a checkpoint must know beside the prior."""
        return {} if self.varying is None else {"varying": self.varying.places}

    def refuse(self, **arguments: object) -> None:
        """Those that a fit with varying coefficients cannot take, each None if it was not given."""
        if self.varying is not None and (
            given := [name for name, each in arguments.items() if each is not None]
        ):
            raise BergmError(
                f"Varying coefficients have a method of their own, so {' and '.join(given)} would go unused. "
                "Leave that out, or varying=."
            )


def _scales(model: Model, varying: Varying, given: Values) -> list[float]:
    places = varying.places
    if isinstance(given, Mapping):
        by_place = {place_of(model, name, "varying_sd"): value for name, value in given.items()}
        if fixed := [model.names[place] for place in by_place if place not in places]:
            raise BergmError(f"varying_sd names {listing(fixed)}, which does not vary. Add it to varying=.")
        values = [by_place.get(place, 1.0) for place in places]
    else:
        values = np.ravel(given).tolist() if np.ndim(given) else [given] * len(places)  # type: ignore[list-item]
    if len(values) != len(places):
        raise BergmError(
            f"varying_sd must be one number, or one for each of {listing(model.names[k] for k in places)}."
        )
    return [positive("varying_sd", value) or 1.0 for value in values]


def belief_of(
    model: Model, stated: PriorArguments, which: Which, varying_sd: Values, correlated: bool
) -> Belief:
    if (varying := varying_of(model, which, correlated)) is None:
        if not (isinstance(varying_sd, int | float) and varying_sd == 1):
            raise BergmError("varying_sd is the prior of coefficients that vary. Name them in varying=.")
        return Belief(stated.of(model), None)
    names, v, given = varying.names(model.names), len(varying.places), dict[str, object]()
    if isinstance(stated.prior, Mapping):
        given = {name: each for name, each in stated.prior.items() if name in names}
        stated = stated._replace(
            prior={k: each for k, each in stated.prior.items() if k not in names} or None
        )
    if named := [name for name in given if name in names[v:]]:
        raise BergmError(
            f"prior names {listing(named)}, but the correlations share an LKJ(2) prior. Leave it out."
        )
    for argument in ("prior_mean", "prior_sd", "prior_cov"):
        if isinstance(values := getattr(stated, argument), Mapping) and set(values) & set(names):
            raise BergmError(
                f"{argument} does not cover {listing(set(values) & set(names))}. Use varying_sd, or give a "
                "distribution in prior=."
            )
    of_model, scales = stated.of(model), dict(zip(names, _scales(model, varying, varying_sd), strict=False))
    return Belief(with_population(of_model, scales, given, varying.is_correlated), varying)
