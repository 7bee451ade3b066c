"""A numpyro model that returns the coefficients, as a density over its own unconstrained sites."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray

from bergm_jax.errors import BergmError, listing
from bergm_jax.runtime.container import Record
from bergm_jax.runtime.numbers import in_order
from bergm_jax.terms.evaluate import double_precision

_RETURNED = "(coefficients)"  # the site that holds what the model returns
_PROBES = 8
# numpyro keeps one stack of handlers for all threads, so only one may run a model. Compiled code needs none.
_HANDLERS = threading.RLock()


def is_program(prior: object) -> bool:
    """A distribution can be called too."""
    return callable(prior) and not hasattr(prior, "log_prob")


@jax.tree_util.register_static
class Program:
    """Its methods are those of a `Prior`, but `u` has an entry for each number that the model samples."""

    logged = ()

    def __init__(self, function: Callable[[], Any], names: Sequence[str], is_decay: Sequence[bool]) -> None:
        from numpyro import handlers
        from numpyro.distributions import biject_to
        from numpyro.infer import init_to_feasible

        self._function, self._names = function, list(names)
        self.name = getattr(function, "__name__", type(function).__name__)
        with double_precision():
            try:
                feasible = handlers.substitute(handlers.seed(self._model, 0), substitute_fn=init_to_feasible)
                with _HANDLERS:
                    sites = handlers.trace(feasible).get_trace()
            except BergmError:
                raise
            except Exception as error:
                raise BergmError(
                    f"The prior {self.name}() failed with {type(error).__name__}: {error}. It must be a "
                    "numpyro model without arguments; give it any data by functools.partial."
                ) from error
            samples = {name: site for name, site in sites.items() if site["type"] == "sample"}
            supports = {name: site["fn"].support for name, site in samples.items() if not site["is_observed"]}
            self.observes_data = len(supports) < len(samples)
            if not supports:
                raise BergmError(
                    f"The prior {self.name}() samples nothing. Draw its values by numpyro.sample."
                )
            if discrete := [name for name, support in supports.items() if support.is_discrete]:
                raise BergmError(
                    f"The prior {self.name}() samples the discrete {listing(discrete)}, which NUTS cannot. "
                    "Sum those out, as numpyro's Mixture does, or use a continuous prior such as the "
                    "horseshoe."
                )
            free = {name: biject_to(each).inv(sites[name]["value"]) for name, each in supports.items()}
            self._shapes = {name: jnp.shape(each) for name, each in sorted(free.items())}
            self.size = len(ravel_pytree(free)[0])
            self._require_usable(np.array(is_decay, bool))

    def _model(self) -> None:
        import numpyro

        returned = self._function()
        entries: Any = (
            in_order(f"The dict that {self.name}() returns", returned, self._names)
            if isinstance(returned, Mapping)
            else returned
        )
        try:
            is_list = isinstance(entries, list | tuple)
            theta = jnp.stack([jnp.squeeze(each) for each in entries]) if is_list else jnp.atleast_1d(entries)
            found = f"has the shape {theta.shape}"
        except (TypeError, ValueError):
            theta, found = jnp.zeros(0), f"is {returned!r:.80}"
        if theta.shape != (len(self._names),):
            raise BergmError(
                f"The prior {self.name}() must return {len(self._names)} numbers, in order or as a dict by "
                f"name, for {listing(self._names, most=30)}. What it returns {found}."
            )
        numpyro.deterministic(_RETURNED, theta.astype(float))

    def _require_usable(self, is_decay: np.ndarray) -> None:
        densities, thetas = self._probed()
        if np.isnan(thetas).any(axis=1).all() or not np.isfinite(densities).any():
            odd = listing(np.array(self._names)[np.isnan(thetas).any(axis=0)])
            raise BergmError(
                f"The prior {self.name}() gives {f'NaN for {odd}' if odd else 'no finite density'} wherever "
                "it was tried. Check its distributions' arguments, and any data that it observes."
            )
        if negative := listing(np.array(self._names)[is_decay & (thetas < 0).any(axis=0)]):
            raise BergmError(
                f"The prior {self.name}() allows negative values of the decay {negative}. "
                "Use a distribution with positive support, such as LogNormal."
            )

    def _probed(self) -> tuple[Float[np.ndarray, " probe"], Float[np.ndarray, "probe p"]]:
        points = 3 * np.sin(np.arange(1, 1 + _PROBES * self.size) ** 2.0).reshape(_PROBES, -1)
        with double_precision():
            try:
                return jax.device_get(_at_points(self, points))
            except jax.errors.JAXTypeError as error:
                raise BergmError(
                    f"JAX cannot trace the prior {self.name}(), as NUTS must. Compute with jax.numpy, and "
                    "branch by jnp.where."
                ) from error

    def record(self) -> Record:
        """What a checkpoint knows it by: its sites, and its values at some points."""
        values = np.column_stack(self._probed())
        return {"sites": repr(self._shapes), "values": [f"{value:.8g}" for value in values.ravel()]}

    def _by_site(self, u: Float[Array, " d"]) -> dict[str, Array]:
        parts = jnp.split(u, np.cumsum([int(np.prod(shape)) for shape in self._shapes.values()])[:-1])
        return {
            name: part.reshape(shape) for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }

    def _values(self, u: Float[Array, " d"]) -> dict[str, Array]:
        from numpyro.infer.util import constrain_fn

        with _HANDLERS:
            return constrain_fn(self._model, (), {}, self._by_site(u), return_deterministic=True)

    def log_density(self, u: Float[Array, " d"]) -> Float[Array, ""]:
        from numpyro.infer.util import potential_energy

        with _HANDLERS:
            return -potential_energy(self._model, (), {}, self._by_site(u))

    def constrain(self, u: Float[Array, " d"]) -> Float[Array, " p"]:
        return self._values(u)[_RETURNED]

    def sites(self, u: Float[Array, " d"]) -> dict[str, Array]:
        """The model's own, sampled and deterministic."""
        return {name: value for name, value in self._values(u).items() if name != _RETURNED}

    def sample(self, key: PRNGKeyArray, count: int) -> Float[Array, "count d"]:
        """Draws of `u` that heed no observed site."""
        from numpyro import handlers
        from numpyro.distributions import biject_to

        def one(key: PRNGKeyArray) -> Array:
            with _HANDLERS:
                sites = handlers.trace(handlers.seed(self._model, key)).get_trace()
            free = (biject_to(sites[name]["fn"].support).inv(sites[name]["value"]) for name in self._shapes)
            return jnp.concatenate([jnp.ravel(each) for each in free])

        return jax.vmap(one)(jax.random.split(key, count))


@jax.jit
def _at_points(program: Program, points: Float[Array, "point d"]) -> tuple[Array, Array]:
    return jax.vmap(lambda u: (program.log_density(u), program.constrain(u)))(points)
