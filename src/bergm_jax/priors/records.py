"""A prior as text for a summary, and as JSON for a saved result."""

import inspect
import math
import re
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bergm_jax.errors import BergmError
from bergm_jax.priors.density import Factor, Prior, assemble
from bergm_jax.priors.factors import checked
from bergm_jax.priors.program import Program
from bergm_jax.runtime.container import Record
from bergm_jax.terms.evaluate import double_precision


def describe_prior(prior: Prior, names: Sequence[str]) -> list[str]:
    """One line for each free parameter, whose `names` are given: "edges ~ Normal(0, 10)"."""
    lines = []
    owners = {place: (factor, at) for factor in prior.factors for at, place in enumerate(factor.slots)}
    for place, (name, mean, row) in enumerate(zip(names, prior.mean, prior.scale, strict=True)):
        if place in owners:
            factor, at = owners[place]
            text = _describe(factor.distribution, None if factor.distribution.event_shape else at)
        else:
            family = "LogNormal" if place in prior.logged else "Normal"
            is_linked = np.count_nonzero(prior.precision[place]) > 1
            text = f"{family}({mean:.4g}, {np.linalg.norm(row):.4g})" + ", correlated" * bool(is_linked)
        lines.append(f"{name} ~ {text}")
    return lines


def _describe(value: Any, entry: int | None) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(_describe(item, entry) for item in value)}]"
    if isinstance(value, int | float | np.ndarray | np.generic | jax.Array):
        numbers = np.asarray(value, float)
        if numbers.size == 1 or (numbers.ndim == 1 and entry is not None):
            return f"{numbers.flat[(entry or 0) if numbers.size > 1 else 0]:.4g}"
        return _describe(numbers.tolist(), None) if numbers.size <= 6 else "..."
    name = type(value).__name__
    if name == "ExpandedDistribution":
        return _describe(value.base_dist, entry)
    if _numpyro_class(name) is not type(value):
        return name
    # A mixture's vectors run over its components, not over the parameters.
    entry = None if "Mixture" in name else entry
    shown = {key: part for key, part in _arguments(value).items() if key not in ("domain", "support")}
    return f"{name}({', '.join(f'{key}={_describe(part, entry)}' for key, part in shown.items())})"


def prior_to_json(prior: Prior | Program) -> Record:
    """A record for `prior_from_json`. Of a distribution that is not numpyro's own, it keeps only a repr."""
    if isinstance(prior, Program):
        return {"program": prior.record()}
    record = {
        "mean": prior.mean.tolist(),
        "covariance": (prior.scale @ prior.scale.T).tolist(),
        "logged": list(prior.logged),
        "factors": [],
    }
    for factor in prior.factors:
        try:
            entry = {"distribution": _encode(factor.distribution)}
            with double_precision():
                copy = Factor(_decode(entry["distribution"]), factor.slots)
                point = jnp.asarray(prior.mean + 0.7 * np.diag(prior.scale))
                if not np.isclose(copy.log_density(point), factor.log_density(point), atol=1e-5):
                    raise ValueError("its constructor's arguments do not rebuild it")
        except (TypeError, ValueError, AssertionError):
            # Without the address, and with the values, the record is the same just when the prior is.
            leaves = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(factor.distribution)]
            text = re.sub(r" at 0x[0-9a-fA-F]+", "", repr(factor.distribution))
            entry = {"repr": text, "values": sorted(map(str, leaves))}
        record["factors"].append(entry | {"slots": list(factor.slots)})
    return record


def prior_from_json(data: Record) -> Prior | None:
    """The prior that `prior_to_json` recorded, or None if it held a user's own class or model."""
    try:
        if "program" in data or any("repr" in entry for entry in data["factors"]):
            return None
        with double_precision():
            factors = [
                Factor(checked("prior", _decode(entry["distribution"]), math.inf), tuple(entry["slots"]))
                for entry in data["factors"]
            ]
        mean = np.array(data["mean"], float)
        covariance = np.array(data["covariance"], float).reshape(len(mean), len(mean))
        return assemble(mean, covariance, data["logged"], factors)
    except (KeyError, TypeError, ValueError, AttributeError, AssertionError, RecursionError) as error:
        raise BergmError(f"The stored prior is damaged ({error!r:.200}). Fit the model again.") from error


def _numpyro_class(name: str) -> type | None:
    """The distribution, transform or constraint class of that name. Nothing else is ever looked up."""
    import numpyro.distributions as dist

    for module, base in (
        (dist, dist.Distribution),
        (dist.transforms, dist.transforms.Transform),
        (dist.constraints, dist.constraints.Constraint),
    ):
        found = vars(module).get(name)
        if isinstance(found, type) and issubclass(found, base):
            return found
    return None


def _arguments(value: Any) -> dict[str, object]:
    """What rebuilds a numpyro object. Constructors outlast private attributes from version to version."""
    names = [name for name in inspect.signature(type(value).__init__).parameters if name != "validate_args"]
    if "scale_tril" in names:
        names = [name for name in names if name not in ("covariance_matrix", "precision_matrix")]
    found = {name: getattr(value, name.replace("base_distribution", "base_dist"), None) for name in names}
    return {name: part for name, part in found.items() if part is not None}


def _encode(value: Any) -> Any:
    if isinstance(value, bool | int):
        return value
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, float | np.ndarray | np.generic | jax.Array):
        # As text, because JSON has no infinity.
        return {"numbers": np.asarray(value, float).astype(str).tolist()}
    if _numpyro_class(type(value).__name__) is not type(value):
        raise TypeError("it is not one of numpyro's classes")
    return {"class": type(value).__name__, "arguments": {k: _encode(v) for k, v in _arguments(value).items()}}


def _decode(data: Any) -> Any:
    if isinstance(data, int):
        return data
    if isinstance(data, list):
        items = [_decode(item) for item in data]
        return tuple(items) if all(isinstance(item, int) for item in items) else items
    if "numbers" in data:
        return np.array(data["numbers"], float)
    found = _numpyro_class(data["class"])
    if found is None:
        raise ValueError(f"numpyro has no distribution {data['class']!r}")
    return found(**{name: _decode(part) for name, part in data["arguments"].items()})
