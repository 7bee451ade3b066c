"""Parameters on the host. Curvature is matched in *straight* coordinates, which log each decay."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import Prior
from bergm_jax.terms.evaluate import double_precision

Points = Float[np.ndarray, "... p"]


def _decays(natural: NaturalMap) -> np.ndarray:
    return np.isin(np.arange(natural.linear.shape[1]), [parameter + 1 for _, parameter in natural.curves])


def straight(natural: NaturalMap, theta: Any, xp: Any = np) -> Any:
    decays = _decays(natural)
    return xp.where(decays, xp.log(xp.where(decays, theta, 1)), theta) if natural.curves else theta


def bent(natural: NaturalMap, point: Any, xp: Any = np) -> Any:
    """The inverse of `straight`."""
    decays = _decays(natural)
    return xp.where(decays, xp.exp(xp.where(decays, point, 0)), point) if natural.curves else point


def jacobian(natural: NaturalMap, theta: Float[np.ndarray, " p"]) -> Float[np.ndarray, "stat p"]:
    """Of the columns' coefficients by the straight coordinates."""
    return natural.jacobian(theta) * np.where(_decays(natural), theta, 1)


@jax.jit
def _constrained(prior: Prior, points: Array) -> Array:
    return jax.vmap(prior.constrain)(points)


@jax.jit
def _unconstrained(prior: Prior, points: Array) -> Array:
    return jax.vmap(prior.unconstrain)(points)


def _mapped(function: Any, on_logged: Any, prior: Prior, points: Points) -> Points:
    points = np.array(points, float)
    if prior.is_gaussian or prior.is_identity:
        points[..., list(prior.logged)] = on_logged(points[..., list(prior.logged)])
        return points
    flat = points.reshape(-1, points.shape[-1])
    padded = np.pad(flat, ((0, -len(flat) % 256), (0, 0)), constant_values=0.5).reshape(
        -1, 256, flat.shape[1]
    )
    with double_precision():
        parts = np.array([function(prior, part) for part in padded])
    return parts.reshape(-1, flat.shape[1])[: len(flat)].reshape(points.shape)


def constrain(prior: Prior, points: Points) -> Points:
    return _mapped(_constrained, np.exp, prior, points)


def unconstrain(prior: Prior, thetas: Points) -> Points:
    with np.errstate(divide="ignore", invalid="ignore"):
        return _mapped(_unconstrained, np.log, prior, thetas)
