"""Find where a vague prior decides a coefficient, only because of a covariate's units or origin.

The default prior lets a count of ties move the log odds by 10. A covariate in tiny units, or one far from
zero together with its intercept, gives a direction in which it can move them by far less. The prior is
widened along that direction, and if the posterior then changes, the prior had decided it.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Float

from bergm_jax.errors import listing
from bergm_jax.priors.density import Prior, assemble
from bergm_jax.priors.layout import DEFAULT_SD

Vector = Float[np.ndarray, " p"]
Rows = Float[np.ndarray, "dyad p"]

_LEAST_VAGUE_SD = 2.0  # a narrower prior is taken to be meant
_LEAST_REACH = 2.0  # log odds, at one prior SD
_MOST_SHIFT = 1.0  # posterior SDs
_MOST_WIDENING = 1.5  # of a posterior SD; beyond it, the prior gave over half of the precision
_EXACTLY_COLLINEAR = 1e-12
_MOST_STRETCH = 1e5  # so that the widened correlations stay below 1
_WEIGHTED = ("gw", "dgw", "altkstar")  # their change statistics are small by design
_OF_LINEAR_MODEL = re.compile(r"(?<![(,]1)\)~")  # as in Form(.Time)~mutual


def _directions(rows: Rows, is_vague: Bool[np.ndarray, " p"]) -> Iterator[Vector]:
    """Each coefficient alone, then the principal axes of the columns once those are of one size."""
    sizes = np.abs(rows).max(axis=0)
    used = np.flatnonzero(is_vague & (sizes > 0))
    axes = np.eye(len(sizes))[used] / sizes[used, None]
    yield from axes
    if len(used) > 1:
        _, values, vectors = np.linalg.svd(np.linalg.qr(rows[:, used] / sizes[used], mode="r"))
        yield from vectors[: np.sum(values > _EXACTLY_COLLINEAR * values[0])] @ axes


def _cause(names: Sequence[str], structural: Collection[str], rows: Rows, direction: Vector) -> str | None:
    """The covariate behind a direction, and its remedy."""
    sizes = np.abs(rows).max(axis=0)
    shares = np.abs(direction) * sizes
    involved = np.flatnonzero(shares > 0.1 * shares.max()).tolist()
    covariates = [k for k in involved if not np.isin(rows[:, k], (-1, 0, 1, 2)).all()]
    if len(involved) > 1:  # stars may follow from the ties in a dense network, but have no origin to move
        covariates = [
            k for k in covariates if names[k] not in structural or _OF_LINEAR_MODEL.search(names[k])
        ]
    place = max(covariates, key=lambda k: sizes[k], default=None)
    if place is None or names[place].rpartition("(1)~")[2].startswith(_WEIGHTED):
        return None
    if len(involved) == 1:
        return (
            f"a tie changes {names[place]!r} by at most {sizes[place]:.2g}. Rescale its covariate, as by "
            f"multiplying it by {10 ** -np.floor(np.log10(sizes[place])):g}"
        )
    return (
        f"{names[place]!r} nearly follows from {listing(names[k] for k in involved if k != place)}, as when "
        "a covariate lies far from zero. Centre that covariate: subtract a typical value, as in "
        "I(year - 2000)"
    )


def decided_by_prior(
    names: Sequence[str],
    structural: Collection[str],
    rows: Rows,
    prior: Prior,
    moments: Callable[[Prior], tuple[Vector, Vector]],
) -> list[str]:
    """A warning, or none.

    `rows` are the dyads' change statistics, and `structural` names those that depend on other ties.
    `moments` gives the means and SDs of the posterior under a prior.
    """
    sd = np.linalg.norm(prior.scale, axis=1)
    is_vague = (sd >= _LEAST_VAGUE_SD) & (np.abs(prior.mean) <= sd)
    is_vague[[*prior.logged, *(place for factor in prior.factors for place in factor.places)]] = False
    # Whatever is narrower than the default is the user's choice, so only what remains under that counts.
    root = prior.scale * np.where(is_vague, np.maximum(DEFAULT_SD / sd, 1), 1)[:, None]

    def prior_of(root: Float[np.ndarray, "p k"]) -> Prior:
        return assemble(prior.mean, root @ root.T, list(prior.logged), list(prior.factors))

    wider = root
    whitener = prior_of(root).whitener
    causes = list[str]()
    for direction in _directions(rows, is_vague) if len(rows) else ():
        step = direction / np.abs(direction).max()
        step /= np.linalg.norm(whitener @ step)
        reach = np.abs(rows @ step).max()
        if reach < _LEAST_REACH and (cause := _cause(names, structural, rows, direction)):
            stretch = min(DEFAULT_SD / reach, _MOST_STRETCH if np.count_nonzero(step) > 1 else 1e100)
            wider = np.column_stack([wider, stretch * step])
            whitener = prior_of(wider).whitener
            causes.append(cause)
    if not causes:
        return []
    (mean, sd), (free_mean, free_sd) = moments(prior_of(root)), moments(prior_of(wider))
    is_decided = is_vague & ((np.abs(free_mean - mean) > _MOST_SHIFT * sd) | (free_sd > _MOST_WIDENING * sd))
    if not is_decided.any():
        return []
    return [
        f"The prior decides {listing(np.array(names)[is_decided])}, and not the data alone: "
        f"{'. Also, '.join(list(dict.fromkeys(causes))[:3])}. Or give a far larger prior_sd."
    ]
