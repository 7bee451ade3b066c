"""The arguments that let coefficients vary between networks, and the prior that they extend."""

from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from bergm_jax.api.arguments import PriorArguments, Values
from bergm_jax.errors import BergmError, listing
from bergm_jax.model.model import Model
from bergm_jax.model.varying import Varying, place_of, places_as_written, varying_of
from bergm_jax.priors.population import with_population
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.numbers import FLOAT32_MAX, by_parameter, named_entries

Which = bool | str | Sequence[str] | None


class FullPrior(NamedTuple):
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


def _scales(model: Model, which: Which, given: Values) -> dict[str, float]:
    """By the name of the SD, in the order of the model. A list follows the order of `which`."""
    places = places_as_written(model, which)
    names = [model.names[place] for place in places]

    def varying_name(label: object) -> str:
        bare = label[3:-1] if isinstance(label, str) and label.startswith("sd(") else label
        if (name := model.names[place_of(model, bare, "varying_sd")]) not in names:
            raise BergmError(f"varying_sd names {name!r}, which does not vary. Add it to varying=.")
        return name

    values = by_parameter("varying_sd", given, names, 1.0, varying_name)
    if values.ndim and values.size != len(names):
        raise BergmError(f"varying_sd must be one number, or one for each of {listing(names)}.")
    if isinstance(which, Set) and np.ptp(values) and named_entries(given, names) is None:
        raise BergmError("varying is a set, which has no order for varying_sd to follow. Make it a list.")
    if not ((values > 1 / FLOAT32_MAX) & (values < FLOAT32_MAX)).all():
        raise BergmError(f"varying_sd must be a positive number from 1e-38 to 1e38, not {given!r:.80}.")
    scales = dict(zip(places, np.broadcast_to(values.ravel(), len(names)).tolist(), strict=True))
    return {f"sd({model.names[place]})": scales[place] for place in sorted(places)}


def full_prior(
    model: Model, stated: PriorArguments, which: Which, varying_sd: Values, correlated: bool
) -> FullPrior:
    if (varying := varying_of(model, which, correlated)) is None:
        if not (isinstance(varying_sd, int | float) and varying_sd == 1):
            raise BergmError("varying_sd is the prior of coefficients that vary. Name them in varying=.")
        return FullPrior(stated.of(model), None)
    names = varying.names(model.names)
    v = len(varying.places)
    given = dict[str, object]()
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
        entries = named_entries(getattr(stated, argument), names) or []
        if named := [label for label, _ in entries if label in names]:
            raise BergmError(
                f"{argument} does not cover {listing(named)}. Use varying_sd, or give a "
                "distribution in prior=."
            )
    of_model = stated.of(model)
    scales = _scales(model, which, varying_sd)
    return FullPrior(with_population(of_model, scales, given, varying.is_correlated), varying)
