"""Coefficients that vary between the networks of a set: which the user means."""

from collections.abc import Collection, Mapping

import numpy as np

from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.model.model import Model
from bergm_jax.model.population import Varying
from bergm_jax.network.network import Network


def place_of(model: Model, name: object, argument: str = "varying") -> int:
    """A parameter by its name; or by that of its term, if there is no doubt."""
    names = model.names
    plain = [each.rpartition("(1)~")[2] for each in names]
    for fitting in (
        [place for place, each in enumerate(names) if each == name],
        [place for place, each in enumerate(plain) if each == name],
        [
            place
            for place, each in enumerate(plain)
            if each.startswith(f"{name}.") and not model.is_decay[place]
        ],
    ):
        if len(fitting) == 1 and not model.is_decay[fitting[0]]:
            return fitting[0]
        if fitting:
            cause = "a decay, which all networks share" if len(fitting) == 1 else "ambiguous"
            raise BergmError(
                f"In {argument}, {name!r} is {cause}. Name coefficients, from {listing(names, most=30)}."
            )
    raise BergmError(f"{argument} names {name!r:.80}, which is no free parameter. {suggestion(name, names)}")


def places_as_written(model: Model, given: object) -> list[int]:
    if given is True:
        return np.flatnonzero(~model.is_decay).tolist()
    names = given if isinstance(given, Collection) and not isinstance(given, str | Mapping) else [given]
    return list(dict.fromkeys(place_of(model, name) for name in names))


def varying_of(model: Model, given: object, correlated: object) -> Varying | None:
    if not isinstance(correlated, bool | np.bool_):
        raise BergmError(f"correlated must be True or False, not {correlated!r:.80}.")
    if given is None or given is False or (isinstance(given, list | tuple) and not given):
        if correlated:
            raise BergmError("correlated=True relates coefficients that vary. Name two or more in varying=.")
        return None
    if isinstance(model.data, Network):
        raise BergmError(
            "varying= lets coefficients differ between networks. Give several, as bj.Networks([...])."
        )
    places = sorted(places_as_written(model, given))
    if correlated and len(places) < 2:
        raise BergmError(
            "correlated=True needs two varying coefficients or more. Leave it out, or name another."
        )
    return Varying(tuple(places), bool(correlated))
