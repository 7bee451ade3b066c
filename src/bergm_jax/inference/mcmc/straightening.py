"""Coordinates that straighten the ridge of a curved term, where the coefficient falls as the decay rises.

Along it the coefficient times a power of the decay is about constant, so that product takes its place.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.numerics.gaussian import AnyArray, Gaussian


class Straightening(NamedTuple):
    powers: Float[np.ndarray, " p"]  # for each coefficient, of the decay whose log is the next coordinate
    centre: Float[np.ndarray, " p"]

    @classmethod
    def around(cls, frame: Gaussian, decays: tuple[int, ...]) -> tuple["Straightening", Gaussian]:
        """With the frame in the new coordinates. A coefficient that may well be 0 gets little power."""
        mean = frame.mean
        covariance = frame.covariance
        powers = np.zeros(len(frame.mean))
        for k in (decay - 1 for decay in decays if decay):
            slope = covariance[k, k + 1] / covariance[k + 1, k + 1]
            powers[k] = -slope * mean[k] / (mean[k] ** 2 + covariance[k, k] - slope * covariance[k, k + 1])
        root = frame.scale + (powers * mean)[:, None] * np.roll(frame.scale, -1, axis=0)
        return cls(powers, mean), Gaussian.from_root(mean, root)

    def logs(self, points: AnyArray, xp: ModuleType = np) -> AnyArray:
        """Of the factors that bend straight points back. Their sum is that of the Jacobian."""
        return -self.powers * xp.roll(points - self.centre, -1, axis=-1)
