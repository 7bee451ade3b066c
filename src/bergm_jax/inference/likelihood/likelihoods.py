"""Log-likelihoods that are ordinary JAX functions of the free parameters."""

import dataclasses
import os
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.special import chdtri

from bergm_jax.errors import BergmError, listing
from bergm_jax.graph.ops import padded_size
from bergm_jax.inference.likelihood.design import Design
from bergm_jax.inference.numerics.coordinates import bent, jacobian, straight
from bergm_jax.model.natural import NaturalMap
from bergm_jax.runtime.container import write_record
from bergm_jax.terms.evaluate import double_precision

Thetas = Float[np.ndarray, "draw p"]
LEAST_EFFECTIVE_NETWORKS = 10
NO_WEIGHT = -1e30  # the log weight of padding
_CELLS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class About:
    """What stays on the host. All instances are equal, so that no label causes a compile."""

    names: tuple[str, ...] = ()
    method: str = "pseudo"
    digest: str = ""  # of the model
    is_exact: bool = False
    se: float = np.nan
    seed: Any = None
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # for errors and for `covers`

    def __eq__(self, other: object) -> bool:
        return isinstance(other, About)

    def __hash__(self) -> int:
        return 0


def _times(matrix: Any, vector: Any) -> Array:
    # TPUs and GPUs multiply matrices with few digits unless told otherwise.
    return jnp.matmul(jnp.asarray(matrix, vector.dtype), vector, precision="highest")


@dataclass(frozen=True, eq=False, repr=False)
class Likelihood:
    """A log-likelihood, as `likelihood` returns it. Call it with a vector of the free parameters.

    It is a pytree, and works under `jit`, `grad` and `vmap`.

    Attributes:
        log_constant: The magnitude correction, which makes the values true log probabilities.
    """

    _natural: NaturalMap
    log_constant: Float[Any, ""]
    _about: About = field(metadata={"static": True})

    @property
    def names(self) -> list[str]:
        """The free parameters, in the order of the vector."""
        return list(self._about.names)

    @property
    def method(self) -> str:
        return self._about.method

    @property
    def se(self) -> float:
        """The standard error of `log_constant`: 0 if the likelihood is exact, NaN if it has no constant."""
        return self._about.se

    @property
    def seed(self) -> int | list[int] | None:
        return self._about.seed

    @property
    def settings(self) -> dict[str, Any]:
        """What was given or chosen."""
        return dict(self._about.settings)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._about.warnings

    def __call__(self, theta: Float[Any, " p"]) -> Float[Array, ""]:
        theta = jnp.asarray(theta.to_numpy() if hasattr(theta, "to_numpy") else theta)
        self._require_fit(theta.shape, "a vector of", theta.ndim == 1)
        theta = theta.astype(jnp.result_type(float))
        # Without a dtype, JAX may hand back the 32-bit copy that it made for an earlier trace.
        own = jax.tree.map(lambda leaf: jnp.asarray(leaf, theta.dtype), self)
        return own._shape(theta) + own.log_constant

    def covers(self, draws: Float[Any, "... p"]) -> Bool[np.ndarray, "..."]:
        """Whether each draw lies in the region for which the likelihood was built."""
        draws = np.asarray(draws, float)
        self._require_fit(draws.shape, "a last axis of", draws.ndim > 0)
        return self._covers(draws.reshape(-1, draws.shape[-1])).reshape(draws.shape[:-1])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the likelihood to one netCDF file, which `load` restores."""
        about = {item.name: getattr(self._about, item.name) for item in dataclasses.fields(About)}
        parts = {"": self, "natural.": self._natural}
        arrays = {f"about.{name}": array for name, array in about.pop("arrays").items()}
        for prefix, part in parts.items():
            arrays |= {prefix + name: np.asarray(value) for name, value in _arrays_of(part).items()}
        record = {"form": _FORMS[type(self)], "about": about, "curves": self._natural.curves}
        write_record(path, "likelihood", record, arrays)

    def __repr__(self) -> str:
        return f"<Likelihood: {self.method}, of {listing(self.names)}>"

    def _require_fit(self, shape: tuple[int, ...], what: str, has_rank: bool) -> None:
        p = self._natural.linear.shape[-1]
        if not has_rank or shape[-1] != p:
            raise BergmError(
                f"The likelihood needs {what} {p} values, for {listing(self.names, most=30)}, and got shape "
                f"{shape}. For many vectors, use jax.vmap."
            )

    def _with(self, **about: Any) -> Self:
        return replace(self, _about=replace(self._about, **about))

    def _at(self, theta: Float[np.ndarray, " p"]) -> float:
        with double_precision():
            return float(_value(self, theta))

    def _shape(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        raise NotImplementedError

    def _covers(self, thetas: Thetas) -> Bool[np.ndarray, " draw"]:
        raise NotImplementedError

    def _gradients(self, thetas: Thetas) -> Thetas:
        """By the straight coordinates, on the host."""
        raise NotImplementedError

    def _influence(self, thetas: Thetas) -> Float[np.ndarray, "draw run"]:
        """How much each simulated run moved the value. Their squares sum to its variance."""
        raise NotImplementedError


@jax.jit
def _value(loglik: Likelihood, theta: Array) -> Array:
    return loglik(theta)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class AdjustedLikelihood(Likelihood):
    """`log_constant + log PL(mple + curvature @ (theta - mle)) + slope @ (theta - mle)`.

    A decay enters the map by its logarithm. Unadjusted, this is the pseudo-likelihood.

    Attributes:
        mle: The mode correction moves this point, the likelihood's mode or else the posterior's...
        mple: ...to this one, the like mode under the pseudo-likelihood.
        curvature: The curvature correction.
        slope: 0 where `mle` is the likelihood's own mode.
    """

    _rows: Float[Any, "row stat"]
    _ones: Float[Any, " row"]
    _zeros: Float[Any, " row"]
    mple: Float[Any, " p"]
    mle: Float[Any, " p"]
    curvature: Float[Any, "p p"]
    slope: Float[Any, " p"]

    @classmethod
    def unadjusted(cls, natural: NaturalMap, design: Design, about: About) -> "AdjustedLikelihood":
        spare, p = padded_size(len(design.ones), 512) - len(design.ones), natural.linear.shape[1]
        rows, origin = np.pad(design.rows, ((0, spare), (0, 0))), bent(natural, np.zeros(p))
        ones, zeros = (np.pad(counts, (0, spare)) for counts in (design.ones, design.zeros))
        return cls(natural, np.zeros(()), about, rows, ones, zeros, origin, origin, np.eye(p), np.zeros(p))

    @property
    def _design(self) -> Design:
        return Design(np.asarray(self._rows), np.asarray(self._ones), np.asarray(self._zeros))

    def _shape(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        natural = self._natural
        step = straight(natural, theta, jnp) - straight(natural, self.mle, jnp)
        mapped = bent(natural, straight(natural, self.mple, jnp) + _times(self.curvature, step), jnp)
        odds = _times(self._rows, natural(mapped))
        ones, zeros = jnp.asarray(self._ones), jnp.asarray(self._zeros)
        # The two terms share their logarithm, and neither is a difference of large numbers.
        is_likely = odds > 0
        size = jnp.where(is_likely, odds, -odds)
        losses = (ones + zeros) * jnp.log1p(jnp.exp(-size)) + jnp.where(is_likely, zeros, ones) * size
        return (step * self.slope).sum() - losses.sum()

    def _steps(self, thetas: Thetas) -> Thetas:
        return straight(self._natural, thetas) - straight(self._natural, np.asarray(self.mle))

    def _mapped(self, thetas: Thetas) -> Thetas:
        pivot = straight(self._natural, np.asarray(self.mple))
        return bent(self._natural, pivot + self._steps(thetas) @ np.asarray(self.curvature).T)

    def _gradients(self, thetas: Thetas) -> Thetas:
        natural, design = self._natural, self._design
        slopes = [
            design.slope(natural.on_host(theta)) @ jacobian(natural, theta) for theta in self._mapped(thetas)
        ]
        return np.array(slopes) @ self.curvature + self.slope

    def _covers(self, thetas: Thetas) -> Bool[np.ndarray, " draw"]:
        arrays = self._about.arrays
        if "whitener" not in arrays:
            return np.full(len(thetas), self._about.is_exact)
        white = (straight(self._natural, thetas) - arrays["middle"]) @ arrays["whitener"].T
        return (white**2).sum(axis=1) < 1.5 * chdtri(thetas.shape[1], 0.001)

    def _influence(self, thetas: Thetas) -> Float[np.ndarray, "draw run"]:
        arrays = self._about.arrays
        if "on_slope" not in arrays:
            return np.zeros((len(thetas), 1))
        steps = straight(self._natural, thetas) - arrays["centre"]
        bends = np.array([((steps @ matrix) * steps).sum(axis=1) for matrix in arrays["on_information"]])
        return steps @ arrays["on_slope"].T - bends.T / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class ReweightedLikelihood(Likelihood):
    """A ratio of normalising constants, each estimated by reweighting simulated networks.

    The first pool holds networks of the model. A second holds imputations of the missing ties.
    """

    _centre: Float[Any, " stat"]
    _stats: Float[Any, "pool network stat"]  # less the observed
    _log_weights: Float[Any, "pool network"]  # at the centre

    def _shape(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        shift = self._natural(theta) - self._centre
        constants = jax.nn.logsumexp(_times(self._stats, shift) + self._log_weights, axis=1)
        return constants[1:].sum() - constants[0]

    def _weighted(self, thetas: Thetas, values: Any = None) -> np.ndarray:
        """For each pool and theta, the weighted mean of `values[pool]`, or the sum of squared weights."""
        shifts, results = self._natural.on_host(thetas) - self._centre, []
        for pool, (stats, logs) in enumerate(
            zip(np.asarray(self._stats), np.asarray(self._log_weights), strict=True)
        ):
            used = int(np.sum(logs > NO_WEIGHT / 2))
            columns, parts = np.vstack([stats[:used].T, logs[:used]]), []
            for part in np.array_split(shifts, 1 + len(shifts) * used // _CELLS_AT_ONCE):
                weights = np.column_stack([part, np.ones(len(part))]) @ columns
                # Single precision is plenty once the largest is taken off, and several times as fast.
                weights = (weights - weights.max(axis=1, keepdims=True)).astype(np.float32)
                np.exp(np.maximum(weights, -40, out=weights), out=weights)
                total = weights.sum(axis=1, keepdims=True)
                if values is None:
                    parts.append(np.einsum("ij,ij->i", weights, weights) / total[:, 0] ** 2)
                else:
                    parts.append(weights @ np.asarray(values[pool][:used], np.float32) / total)
            results.append(np.concatenate(parts))
        return np.array(results, float)

    def _gradients(self, thetas: Thetas) -> Thetas:
        means = self._weighted(thetas, self._stats)
        gaps = means[1:].sum(axis=0) - means[0]
        return np.array(
            [gap @ jacobian(self._natural, theta) for gap, theta in zip(gaps, thetas, strict=True)]
        )

    def effective_size(self, draws: Float[Any, "... p"]) -> Float[np.ndarray, "..."]:
        """Kish's effective number of the simulated networks at each draw."""
        draws = np.asarray(draws, float)
        sizes = 1 / self._weighted(draws.reshape(-1, draws.shape[-1]))
        return sizes.min(axis=0).reshape(draws.shape[:-1])

    def _covers(self, thetas: Thetas) -> Bool[np.ndarray, " draw"]:
        return self.effective_size(thetas) >= LEAST_EFFECTIVE_NETWORKS

    def _influence(self, thetas: Thetas) -> Float[np.ndarray, "draw run"]:
        moved = self._weighted(thetas, self._about.arrays["on_weights"])
        return moved[1:].sum(axis=0) - moved[0]


_FORMS: dict[type, str] = {AdjustedLikelihood: "adjusted", ReweightedLikelihood: "reweighted"}


def _arrays_of(part: Any) -> dict[str, Any]:
    names = [
        item.name for item in dataclasses.fields(part) if item.name not in ("_natural", "_about", "curves")
    ]
    return {name.lstrip("_"): getattr(part, name) for name in names}


def likelihood_from_record(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> Likelihood:
    """The inverse of `Likelihood.save`."""
    form = {name: form for form, name in _FORMS.items()}[record["form"]]
    parts: Any = [arrays[f"natural.{name}"] for name in ("fixed", "linear", "basis")]
    natural = NaturalMap(parts[0], parts[1], parts[2], tuple(map(tuple, record["curves"])))
    about = record["about"] | {name: tuple(record["about"][name]) for name in ("names", "warnings")}
    about["arrays"] = {name[6:]: array for name, array in arrays.items() if name.startswith("about.")}
    own = {
        item.name: arrays[key]
        for item in dataclasses.fields(form)
        if (key := item.name.lstrip("_")) in arrays
    }
    return form(_natural=natural, _about=About(**about), **own)
