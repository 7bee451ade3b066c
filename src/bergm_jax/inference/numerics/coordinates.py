"""Parameters on the host. Curvature is matched with each decay on the log scale."""

from collections.abc import Callable
from types import ModuleType

import jax
import numpy as np
from jaxtyping import Array, Float

from bergm_jax.inference.numerics.gaussian import AnyArray
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import Prior
from bergm_jax.terms.evaluate import double_precision

Points = Float[np.ndarray, "... p"]


def _decays(natural: NaturalMap) -> np.ndarray:
    decays = np.zeros(natural.linear.shape[1], bool)
    for _, parameter in natural.curves:
        decays[parameter + 1] = True
    return decays


def with_log_decays(natural: NaturalMap, theta: AnyArray, xp: ModuleType = np) -> AnyArray:
    decays = _decays(natural)
    return xp.where(decays, xp.log(xp.where(decays, theta, 1)), theta) if natural.curves else theta


def with_decays(natural: NaturalMap, point: AnyArray, xp: ModuleType = np) -> AnyArray:
    """The inverse of `with_log_decays`."""
    decays = _decays(natural)
    return xp.where(decays, xp.exp(xp.where(decays, point, 0)), point) if natural.curves else point


def jacobian(natural: NaturalMap, theta: Float[np.ndarray, " p"]) -> Float[np.ndarray, "stat p"]:
    """Of the columns' coefficients by the parameters, with decays on the log scale."""
    return natural.jacobian(theta) * np.where(_decays(natural), theta, 1)


def by_parameters(
    natural: NaturalMap, thetas: Float[np.ndarray, "run p"], slopes: Float[np.ndarray, "run ... stat"]
) -> Float[np.ndarray, "run ... p"]:
    """Slopes by the columns' coefficients, as slopes by the parameters."""
    if not natural.curves:
        return slopes @ natural.linear
    return np.array([own @ jacobian(natural, theta) for own, theta in zip(slopes, thetas, strict=True)])


@jax.jit
def _constrained(prior: Prior, points: Array) -> Array:
    return jax.vmap(prior.constrain)(points)


@jax.jit
def _unconstrained(prior: Prior, points: Array) -> Array:
    return jax.vmap(prior.unconstrain)(points)


@jax.jit
def _log_prior(prior: Prior, points: Array) -> Array:
    return jax.vmap(prior.log_density)(points)


def _compiled(function: Callable[[Prior, np.ndarray], Array], prior: Prior, points: Points) -> np.ndarray:
    """By one program for any number of points."""
    flat = points.reshape(-1, points.shape[-1])
    padded = np.pad(flat, ((0, -len(flat) % 256), (0, 0)), constant_values=0.5)
    with double_precision():
        rows = np.concatenate([function(prior, part) for part in np.split(padded, len(padded) // 256)])
    return rows[: len(flat)].reshape(*points.shape[:-1], *rows.shape[1:])


def _mapped(
    function: Callable[[Prior, np.ndarray], Array], on_logged: np.ufunc, prior: Prior, points: Points
) -> Points:
    points = np.array(points, float)
    if not (prior.is_gaussian or prior.is_identity):
        return _compiled(function, prior, points)
    for place in prior.logged:
        points[..., place] = on_logged(points[..., place])
    return points


def log_prior(prior: Prior, points: Points) -> Float[np.ndarray, "..."]:
    if not prior.is_gaussian:
        return _compiled(_log_prior, prior, points)
    white = (points - prior.mean) @ np.asarray(prior.whitener).T
    constant = np.log(np.diag(prior.whitener) / np.sqrt(2 * np.pi)).sum()
    return constant - np.einsum("...p,...p->...", white, white) / 2


def constrain(prior: Prior, points: Points) -> Points:
    return _mapped(_constrained, np.exp, prior, points)


def unconstrain(prior: Prior, thetas: Points) -> Points:
    with np.errstate(divide="ignore", invalid="ignore"):
        return _mapped(_unconstrained, np.log, prior, thetas)
