"""A log-likelihood as users hold it."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from bergm_jax.errors import BergmError, listing, warn
from bergm_jax.inference.likelihood.design import Design
from bergm_jax.inference.likelihood.forms import Adjusted, Form, Learned, Provenance, Reweighted
from bergm_jax.inference.likelihood.ladder import LogProbability
from bergm_jax.inference.likelihood.validation import LEAST_COVERED, coverage_warning, covers
from bergm_jax.inference.numerics.options import Settings
from bergm_jax.inference.numerics.weights import WeightedDraws
from bergm_jax.inference.sets.exact import Enumerated
from bergm_jax.model.natural import NaturalMap
from bergm_jax.runtime.advice import public_methods
from bergm_jax.runtime.checkpoint import Arrays, SeedRecord
from bergm_jax.runtime.container import Record, write_record
from bergm_jax.runtime.numbers import by_parameter, in_order, require_float32

Parameters = ArrayLike | Mapping[str, ArrayLike]  # in the order of the names, or by name
_LEAST_SAMPLE = 20  # fewer points are not taken for a posterior
_FORMS: dict[str, type[Form]] = {
    "adjusted": Adjusted,
    "reweighted": Reweighted,
    "learned": Learned,
    "enumerated": Enumerated,
}


@dataclasses.dataclass(eq=False)
class Built:
    """A form with its labels. It equals only itself, or a cached JAX program would answer for another."""

    form: Form
    names: tuple[str, ...]
    method: str
    digest: str  # of the model
    # It takes a ladder of simulations, which no posterior needs, so it may be left until it is asked for.
    constant: LogProbability | Callable[[], LogProbability]
    seed: SeedRecord | None = None
    settings: Settings = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def known_constant(self) -> LogProbability:
        if callable(self.constant):
            # On a thread of its own, since the caller may be in the middle of tracing a JAX function.
            with ThreadPoolExecutor(1) as thread:
                self.constant = thread.submit(self.constant).result()
            self.settings, self.warnings = (
                self.settings | self.constant.settings,
                self.warnings + self.constant.warnings,
            )
            for warning in self.constant.warnings:
                warn(warning)
        return self.constant

    def __getstate__(self) -> dict[str, object]:
        self.known_constant()
        return vars(self)


class _Settings(Settings):
    """Those of the ladder are there once it has been climbed, and asking for one climbs it."""

    def __init__(self, built: Built) -> None:
        super().__init__(built.settings)
        self._built = built

    def __missing__(self, name: str) -> object:
        self._built.known_constant()
        return self._built.settings[name]


@public_methods
class Likelihood:
    """A log-likelihood, as `likelihood` returns it. Call it with the free parameters, in order or by name.

    It is a pytree, and works under `jit`, `grad` and `vmap`. Bergm's adjusted form is
    `log_constant + log PL(mple + curvature @ (theta - mle)) + slope @ (theta - mle)`, with each decay on the
    log scale. It alone, and the pseudo-likelihood, have those four attributes.
    """

    def __init__(self, built: Built, leaves: tuple[Form, ArrayLike] | None = None) -> None:
        self._built, self._leaves = built, leaves

    @classmethod
    def unadjusted(cls, natural: NaturalMap, design: Design, about: Built) -> "Likelihood":
        """The pseudo-likelihood of a design, with the labels of `about`."""
        return cls(dataclasses.replace(about, form=Adjusted.unadjusted(natural, design), method="pseudo"))

    def __built__(self) -> Built:
        if self._leaves is None:
            return self._built
        constant = self._built.known_constant()._replace(value=float(np.asarray(self._leaves[1])))
        return dataclasses.replace(self._built, form=self._leaves[0], constant=constant)

    def _parts(self) -> tuple[Form, ArrayLike]:
        return self._leaves or (self._built.form, np.asarray(self._built.known_constant().value))

    @property
    def log_constant(self) -> ArrayLike:
        """The magnitude correction, which makes the values log probabilities. Simulated on first use."""
        return self._parts()[1]

    @property
    def se(self) -> float:
        """The standard error of `log_constant`: 0 if the likelihood is exact, NaN if it has no constant."""
        return self._built.known_constant().se

    @property
    def names(self) -> list[str]:
        """The free parameters, in the order of the vector."""
        return list(self._built.names)

    @property
    def method(self) -> str:
        return self._built.method

    @property
    def seed(self) -> SeedRecord | None:
        return self._built.seed

    @property
    def settings(self) -> Settings:
        """What was given or chosen."""
        return _Settings(self._built)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._built.warnings

    def _adjusted(self) -> Adjusted:
        form = (self._leaves or [self._built.form])[0]
        if not isinstance(form, Adjusted):
            raise AttributeError("Only a likelihood of method='adjusted' or 'pseudo' has this attribute.")
        return form

    @property
    def mle(self) -> Float[np.ndarray, " p"]:
        """The mode correction moves this point, the likelihood's mode or else the posterior's, to `mple`."""
        return self._adjusted().mle

    @property
    def mple(self) -> Float[np.ndarray, " p"]:
        """The like mode under the pseudo-likelihood."""
        return self._adjusted().mple

    @property
    def curvature(self) -> Float[np.ndarray, "p p"]:
        """The curvature correction."""
        return self._adjusted().curvature

    @property
    def slope(self) -> Float[np.ndarray, " p"]:
        """0 where `mle` is the likelihood's own mode."""
        return self._adjusted().slope

    def __call__(self, theta: Parameters) -> Float[Array, ""]:
        names = self._built.names
        dtype = jnp.result_type(float)
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(theta)):  # they may be traced
            vector = jnp.asarray(in_order("theta", theta, names) or theta)
        else:
            values = by_parameter("theta", theta, names)
            if dtype == np.float32:
                require_float32("theta", values, "Rescale its covariate, or turn on jax_enable_x64.")
            vector = jnp.asarray(values)
        self._require_fit(vector.shape, "a vector of", vector.ndim == 1)
        form, constant = self._parts()
        vector = vector.astype(dtype)
        return form(vector) + jnp.asarray(constant, vector.dtype)

    def _draws(self, given: Parameters) -> Float[np.ndarray, "... p"]:
        draws = by_parameter("draws", given, self._built.names)
        self._require_fit(draws.shape, "a last axis of", draws.ndim > 0)
        return draws

    def covers(self, draws: Parameters) -> Bool[np.ndarray, "..."]:
        """Whether each draw lies in the region for which the likelihood was built.

        Twenty draws or more are also tested together, as `bergm` tests the posterior of a given likelihood.
        What the returned values cannot show comes as a warning.

        Args:
            draws: An array whose last axis follows `names`, or a table or dict by name.
        """
        draws = self._draws(draws)
        form = self._built.form
        points = draws.reshape(-1, draws.shape[-1])
        is_covered = covers(form, points)
        if len(points) >= _LEAST_SAMPLE and is_covered.mean() >= LEAST_COVERED:
            posterior = WeightedDraws.of_chains(points[np.isfinite(points).all(axis=1)])
            if warning := coverage_warning(form, posterior):
                warn(
                    f"The likelihood may not serve these draws: {warning}. Build it again with a prior "
                    "nearer to yours."
                )
            for warning in () if form.provenance.is_exact else self.warnings:
                warn(warning)
        return is_covered.reshape(draws.shape[:-1])

    def effective_size(self, draws: Parameters) -> Float[np.ndarray, "..."]:
        """Of a reweighted likelihood, Kish's effective number of the simulated networks at each draw."""
        draws = self._draws(draws)
        form = self._built.form
        if not isinstance(form, Reweighted):
            raise BergmError("Only a likelihood of method='reweighted' has an effective size. Use covers().")
        return form.effective_size(draws.reshape(-1, draws.shape[-1])).reshape(draws.shape[:-1])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the likelihood to one netCDF file, which `load` restores."""
        built = self._built
        form = self._built.form
        constant = self._built.known_constant()
        about = {
            name: getattr(built, name)
            for name in ("names", "method", "digest", "seed", "settings", "warnings")
        }
        about |= {"is_exact": form.provenance.is_exact, "se": constant.se}
        arrays = {f"about.{name}": array for name, array in form.provenance.arrays.items()}
        arrays |= {f"natural.{name}": getattr(form.natural, name) for name in ("fixed", "linear", "basis")}
        arrays |= {name: getattr(form, name) for name in _array_names(type(form))}
        kind = next(name for name, each in _FORMS.items() if isinstance(form, each))
        record = {"form": kind, "about": about, "curves": form.natural.curves}
        write_record(path, "likelihood", record, arrays | {"log_constant": np.asarray(constant.value)})

    def __repr__(self) -> str:
        return f"<Likelihood: {self.method}, of {listing(self.names)}>"

    def _require_fit(self, shape: tuple[int, ...], what: str, has_rank: bool) -> None:
        p = len(self._built.names)
        if not has_rank or shape[-1] != p:
            raise BergmError(
                f"The likelihood needs {what} {p} values, for {listing(self.names, most=30)}, and got shape "
                f"{shape}. For many vectors, use jax.vmap."
            )

    def __flattened__(self) -> tuple[tuple[Form, ArrayLike], Built]:
        return self._parts(), self._built


jax.tree_util.register_pytree_node(Likelihood, Likelihood.__flattened__, Likelihood)


def _array_names(form: type[Form]) -> list[str]:
    return [field.name for field in dataclasses.fields(form)][len(dataclasses.fields(Form)) :]


def likelihood_from_record(record: Record, arrays: Arrays, formula: object = None) -> Likelihood:
    """The inverse of `Likelihood.save`."""
    kind = _FORMS[record["form"]]
    about = record["about"]
    parts = (arrays[f"natural.{name}"] for name in ("fixed", "linear", "basis"))
    natural = NaturalMap(*parts, curves=tuple(map(tuple, record["curves"])))  # type: ignore[misc, arg-type]
    noted = {
        name.removeprefix("about."): array for name, array in arrays.items() if name.startswith("about.")
    }
    form = kind(
        natural,
        Provenance(about["method"], about["is_exact"], noted),
        *(arrays[name] for name in _array_names(kind)),
    )
    constant = LogProbability(float(arrays["log_constant"]), about["se"], {})
    labels = tuple(about["names"]), about["method"], about["digest"]
    return Likelihood(
        Built(form, *labels, constant, about["seed"], about["settings"], tuple(about["warnings"]))
    )
