"""The likelihood's normalising constant, by thermodynamic integration from a model where it is known.

    log c(eta) - log c(base) = the integral of E[statistics] . d eta along the path (Gelman and Meng 1998)

Each chain walks down the ladder and up again. It lags behind the coefficients both ways, so the lags
cancel, and a gap between the two ways that is too wide shows a phase transition.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.runs import Replicas
from bergm_jax.inference.likelihood.space import Space
from bergm_jax.inference.numerics.scoring import value_at
from bergm_jax.sampler.chains import Chains

_CHEAP_STEPS = 60_000_000
_COARSE_SE = 0.6  # a costly model aims no lower than this, unless told
_MOST_COSTLY_DRAWS = 4000
_MOST_SWEEPS = 250_000
_DRAWS_AT_TOP = 5  # effective ones, of which the first two are discarded


class LadderOptions(NamedTuple):
    """Bergm's arguments. None is worked out."""

    ladder: int | None = None
    aux_iters: int | None = None
    n_aux_draws: int | None = None
    aux_thin: int | None = None
    target_se: float | None = None


class LogProbability(NamedTuple):
    """An estimate, with its standard error."""

    value: float
    se: float
    settings: dict[str, int]
    warnings: tuple[str, ...] = ()


class _Climb(NamedTuple):
    sums: Float[np.ndarray, "way chain"]
    escaped: Bool[np.ndarray, " chain"]


def _log_constant(
    name: str, space: Space, chains: Chains, eta: np.ndarray, time: int, options: LadderOptions, share: float
) -> LogProbability:
    """log of the sum of exp(eta @ (columns - observed)) over the networks that the chains can reach."""
    job = chains.sampler.job
    held = {f"chains {name}": chains}
    mark = float(eta @ eta)

    def at_top(_: int, drawn: Float[np.ndarray, "row stat"]) -> Float[np.ndarray, "more stat"]:
        return np.vstack([drawn, chains.advance(eta, 1, time)[:, 0]])

    sample = job.loop(f"{name} top", _DRAWS_AT_TOP, at_top, np.zeros((0, len(eta))), held, mark)[
        2 * len(chains) :
    ]
    legs, at_end = space.route(eta, sample, chains.sampler.conditional)
    length = sum(leg.length for leg in legs)
    effective = (length * 1.5 / (options.target_se or 0.025)) ** 2 / share
    if options.target_se is None:
        costly = min(
            (length / _COARSE_SE) ** 2 / share, _MOST_COSTLY_DRAWS, _MOST_SWEEPS * chains.sampler.sweep / time
        )
        effective = min(effective, max(_CHEAP_STEPS * share / time, costly))
    steps_per_pass = max(effective / 2 / len(chains), 8) * time
    rungs = []
    for leg in legs:
        places, weights = np.polynomial.legendre.leggauss(
            options.ladder or int(np.clip(2 * leg.length, 16, 200))
        )
        for place, weight in zip(places[::-1] / 2 + 0.5, weights / 2, strict=True):
            steps = steps_per_pass * weight * leg.length / length
            draws = options.n_aux_draws or int(
                np.clip(steps / (options.aux_thin or time / 4), 1, 256 if not options.aux_thin else 1e6)
            )
            rung_eta, slope = leg.rung(place)
            rungs.append(
                (rung_eta, weight * slope, leg.origin, draws, options.aux_thin or math.ceil(steps / draws))
            )

    job.stage("Climbing the ladder", 2 * len(rungs))

    def climb(number: int, state: _Climb) -> _Climb:
        way = number // len(rungs)
        rung_eta, slope, origin, draws, thin = rungs[-1 - number % len(rungs) if way else number]
        if burn_in := (options.aux_iters or 0) + 3 * time * (number == len(rungs)):
            chains.advance(rung_eta, 1, burn_in)
        sums = state.sums.copy()
        sums[way] += (chains.advance(rung_eta, draws, thin).mean(axis=1) - origin) @ slope
        job.reached(number + 1)
        return _Climb(sums, chains.escaped)

    start = _Climb(np.zeros((2, len(chains))), chains.escaped)
    sums, escaped = job.loop(name, 2 * len(rungs), climb, start, held, mark + length)
    se = float(sums.mean(axis=0).std(ddof=1) / np.sqrt(len(chains)))
    gap = abs(float(np.diff(sums.mean(axis=1))[0]))
    warnings = []
    # Near equilibrium the gap equals the variance of one pass.
    if escaped.any() or gap > 3 * sums.var(axis=1, ddof=1).mean() + 10 * se:
        se = math.hypot(se, gap / 2)
        warnings.append(
            f"The ladder gave log constants {gap:.3g} apart on its way down and up, so its chains did not "
            "keep pace; the standard error allows for that. Leave aux_iters, n_aux_draws and aux_thin out "
            "if you gave them; else the model is probably near degenerate."
        )
    middle = rungs[len(rungs) // len(legs) // 2]
    settings = {
        "ladder": len(rungs),
        "aux_iters": options.aux_iters or 0,
        "n_aux_draws": middle[3],
        "aux_thin": middle[4],
    }
    return LogProbability(at_end + float(sums.mean()), se, settings, tuple(warnings))


def log_constant(
    loglik: Form, replicas: Replicas, options: LadderOptions, share: float = 1
) -> LogProbability:
    """What makes a form's values true log probabilities. With missing ties it is a ratio of two constants.

    One of several ladders has a `share` of the variance that is wanted, and of the effort.
    """
    if (cause := replicas.problem.space.missing_end) is not None:
        warning = (
            f"With {cause} the likelihood is known up to a constant only. Posteriors do not depend on it."
        )
        return LogProbability(0.0, math.nan, {}, (warning,))
    theta = loglik.provenance.arrays["reference"]
    replicas = replicas.fork("ladder", 16)
    eta = replicas.problem.model.natural.on_host(theta)
    replicas.restart(replicas.has_exploded())
    whole, *imputed = (
        _log_constant(
            f"ladder {k}", replicas.problem.space, pool, eta, int(replicas.times[k]), options, share
        )
        for k, pool in enumerate(replicas.pools)
    )
    value = sum(part.value for part in imputed) - whole.value - value_at(loglik, theta)
    se = math.hypot(whole.se, *(part.se for part in imputed))
    return LogProbability(value, se, whole.settings, sum((part.warnings for part in imputed), whole.warnings))
