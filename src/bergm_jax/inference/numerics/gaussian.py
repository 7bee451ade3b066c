"""Gaussian approximations, and the Student-t proposals built on them. All in NumPy's float64.

Every factorisation is of a correlation matrix, so coordinates may differ in size by any factor.
"""

import math
from types import ModuleType
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float

AnyArray = TypeVar("AnyArray", np.ndarray, Array)
_LEAST_EIGENVALUE = 1e-14


class Gaussian(NamedTuple):
    """A normal distribution with covariance `scale @ scale.T`. The constructors give a lower triangle."""

    mean: Float[np.ndarray, " p"]
    scale: Float[np.ndarray, "p p"]

    @classmethod
    def from_precision(cls, mean: Float[np.ndarray, " p"], precision: Float[np.ndarray, "p p"]) -> "Gaussian":
        """The Gaussian with this inverse covariance. A direction with no curvature becomes very wide."""
        sizes, values, vectors = _spectrum(precision)
        return cls(np.asarray(mean, float), _lower(vectors / np.sqrt(values)) / sizes[:, None])

    @classmethod
    def from_root(cls, mean: Float[np.ndarray, " p"], root: Float[np.ndarray, "p p"]) -> "Gaussian":
        """The Gaussian with covariance `root @ root.T`."""
        return cls(np.asarray(mean, float), _lower(root))

    @classmethod
    def from_draws(cls, draws: Float[np.ndarray, "... p"]) -> "Gaussian":
        """The Gaussian with the draws' mean and covariance. A direction with no spread is very narrow."""
        points = np.asarray(draws, float).reshape(-1, np.shape(draws)[-1])
        mean = points.mean(axis=0)
        return cls.from_covariance(mean, (points - mean).T @ (points - mean) / max(len(points) - 1, 1))

    @classmethod
    def from_covariance(
        cls, mean: Float[np.ndarray, " p"], covariance: Float[np.ndarray, "p p"]
    ) -> "Gaussian":
        sizes, values, vectors = _spectrum(covariance)
        return cls(mean, sizes[:, None] * _lower(vectors * np.sqrt(values)))

    @property
    def covariance(self) -> Float[np.ndarray, "p p"]:
        return self.scale @ self.scale.T

    @property
    def sd(self) -> Float[np.ndarray, " p"]:
        return np.sqrt((self.scale**2).sum(axis=1))

    @property
    def log_volume(self) -> float:
        """The log of the absolute determinant of `scale`."""
        sd = self.sd
        return float(np.linalg.slogdet(self.scale / sd[:, None])[1] + np.log(sd).sum())

    def whiten(self, points: Float[np.ndarray, "... p"]) -> Float[np.ndarray, "... p"]:
        """Coordinates in which this Gaussian is standard normal."""
        sd = self.sd
        return (points - self.mean) @ (np.linalg.inv(self.scale / sd[:, None]) / sd).T

    def unwhiten(self, white: AnyArray) -> AnyArray:
        """The inverse of `whiten`."""
        return white @ self.scale.T + self.mean


def _spectrum(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The roots of the diagonal, and the positive eigenvalues and vectors of the matrix scaled by them."""
    matrix = np.asarray(matrix, float)
    sizes = np.sqrt(np.abs(matrix.diagonal(0, -2, -1)))
    sizes = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh((matrix + matrix.mT) / 2 / (sizes[..., None] * sizes[..., None, :]))
    return sizes, np.maximum(np.abs(values), _LEAST_EIGENVALUE), vectors


def inverse(precision: Float[np.ndarray, "... p p"]) -> Float[np.ndarray, "... p p"]:
    """The covariance of `Gaussian.from_precision`."""
    sizes, values, vectors = _spectrum(precision)
    root = vectors / np.sqrt(values)[..., None, :] / sizes[..., None]
    return root @ root.mT


def _lower(root: np.ndarray) -> np.ndarray:
    """The Cholesky factor of `root @ root.T`, without squaring its condition number."""
    upper = np.asarray(np.linalg.qr(root.T, mode="r"))
    return upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0)


def positive_part(matrix: Float[np.ndarray, "p p"]) -> Float[np.ndarray, "p p"]:
    sizes = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    return (vectors * np.maximum(values, 0)) @ vectors.T * np.outer(sizes, sizes)


def transport(old: Float[np.ndarray, "p p"], new: Float[np.ndarray, "p p"]) -> Float[np.ndarray, "p p"]:
    """The Q with `Q.T @ old @ Q == new` that turns directions least."""
    root = upper_root(old)
    white = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(white.T @ new @ white)
    return white @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ root


def upper_root(precision: Float[np.ndarray, "p p"]) -> Float[np.ndarray, "p p"]:
    """Upper triangular, with `root.T @ root == precision`."""
    sizes = np.sqrt(np.diag(precision))
    return np.linalg.cholesky(precision / np.outer(sizes, sizes) + 1e-13 * np.eye(len(sizes))).T * sizes


def refit(
    old: Gaussian, points: Float[np.ndarray, "draw p"], weights: Float[np.ndarray, " draw"], effective: float
) -> Gaussian:
    """Move a Gaussian towards weighted points, as far as their effective number supports.

    The changes of mean, spread and correlation are each shrunk as by James and Stein. With many
    parameters, the noise of plain moments would spoil an approximation that was already good.
    """
    p = len(old.mean)
    white = old.whiten(points)
    weights = weights / weights.sum()
    shift = weights @ white
    covariance = ((white - shift).T * weights) @ (white - shift)
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-8))
    links = covariance / np.outer(sd, sd) * (1 - np.eye(p))

    def shrunk(change: np.ndarray, noise: float) -> np.ndarray:
        return change * (1 - noise / effective / max(np.sum(change**2), noise / effective, 1e-300))

    correlation = np.eye(p) + shrunk(links, p * (p - 1)) * effective / (effective + 1)
    spread = np.exp(shrunk(np.log(sd), p / 2))
    scale = old.scale @ (spread[:, None] * np.linalg.cholesky(correlation))
    return Gaussian(old.unwhiten(sd * shrunk(shift / sd, p)), scale)


def degrees_of_freedom(p: int) -> int:
    # A fixed number would put ever fewer draws at the target's radius as p grows.
    return 4 + p


def student_draws(rng: np.random.Generator, around: Gaussian, count: int) -> Float[np.ndarray, "draw p"]:
    """Draws of a Student-t with the Gaussian's centre and scale, whose tails cover a skewed target."""
    p = len(around.mean)
    df = degrees_of_freedom(p)
    return around.unwhiten(rng.standard_normal((count, p)) * np.sqrt(df / rng.chisquare(df, (count, 1))))


def student_log_density(around: Gaussian, points: Float[np.ndarray, "... p"]) -> Float[np.ndarray, "..."]:
    """The normalised log density of `student_draws`."""
    return white_student_density(around.whiten(points)) - around.log_volume


def white_student_density(white: AnyArray, xp: ModuleType = np) -> AnyArray:
    """The same around the standard normal. `xp` is NumPy or JAX's NumPy."""
    p = white.shape[-1]
    df = degrees_of_freedom(p)
    constant = math.lgamma((df + p) / 2) - math.lgamma(df / 2) - p / 2 * math.log(df * math.pi)
    return constant - (df + p) / 2 * xp.log1p((white**2).sum(axis=-1) / df)


def small_product(left: AnyArray, right: AnyArray) -> AnyArray:
    """Of many small matrices, for which a matrix product is slow."""
    return (left[..., None] * right[..., None, :, :]).sum(axis=-2)


def inverse_root(matrices: AnyArray, xp: ModuleType) -> AnyArray:
    """Upper triangular, with `root @ root.T` the inverse: the axes, made conjugate by Gram-Schmidt."""
    v = matrices.shape[-1]
    root = xp.broadcast_to(xp.eye(v), matrices.shape)
    for k in range(v):
        axis = root[..., k, None]
        overlaps = (small_product(matrices, axis) * root).sum(axis=-2, keepdims=True)
        size = overlaps[..., k, None]
        root = xp.where(
            np.arange(v) == k, axis / xp.sqrt(size), root - axis * overlaps / size * (np.arange(v) > k)
        )
    return root
