"""The pseudo-likelihood, its modes, and what it shows about parameters that the data cannot settle."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from bergm_jax.errors import listing
from bergm_jax.inference.likelihood.design import Design
from bergm_jax.inference.likelihood.forms import Adjusted
from bergm_jax.inference.likelihood.nodal import Nodal
from bergm_jax.inference.numerics.coordinates import constrain, jacobian, unconstrain
from bergm_jax.inference.numerics.gaussian import Gaussian, inverse
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.model.model import Model
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import Prior, make_prior

FLATNESS = 1e-7  # the precision of the flat prior, for log odds that are typically 1
_COLLINEAR = 1e-11
MOST_ROWS_FOR_A_SHAPE = 16_000


class Concave(Protocol):
    """A log-likelihood of the columns' coefficients, as a `Design` has."""

    def value(self, eta: Float[np.ndarray, " stat"]) -> float: ...

    def slope(self, eta: Float[np.ndarray, " stat"]) -> Float[np.ndarray, " stat"]: ...

    def information(self, eta: Float[np.ndarray, " stat"]) -> Float[np.ndarray, "stat stat"]: ...


class Pseudo(NamedTuple):
    loglik: Adjusted  # or with effects of nodes, a `Nodal`
    flat_prior: Prior  # too wide to move a finite mode, but keeps the others finite
    mple: Gaussian  # in the flat prior's coordinates
    is_regular: bool  # the MPLE is finite and unique
    warnings: tuple[str, ...]
    gram: Float[np.ndarray, "p p"]  # the mean square of a dyad's change statistics
    has_sampled_dyads: bool
    modes: dict[Prior, Gaussian]  # those found so far
    of_weak_data: tuple[str, ...]  # the warnings that a prior can settle

    @property
    def theta(self) -> Float[np.ndarray, " p"]:
        return constrain(self.flat_prior, self.mple.mean)

    def mode(self, prior: Prior) -> Gaussian:
        """The Laplace approximation of the pseudo-posterior."""
        if prior not in self.modes:
            self.modes[prior] = _mode(self.loglik, prior, self._guess(prior))
        return self.modes[prior]

    def _guess(self, prior: Prior) -> Gaussian:
        start = unconstrain(prior, self.theta) if self.is_regular else prior.mean
        start = np.where(np.isfinite(start), start, prior.mean)
        return Gaussian.from_precision(start, information(self.loglik, self.theta) + prior.precision)


def information(loglik: Adjusted | Nodal, theta: Float[np.ndarray, " p"]) -> Float[np.ndarray, "p p"]:
    """The Fisher information of the unadjusted pseudo-likelihood, with decays on the log scale."""
    slopes = jacobian(loglik.natural, theta)
    return slopes.T @ loglik.design.information(loglik.natural.on_host(theta)) @ slopes


def _regression(
    design: Concave, natural: NaturalMap, mean: np.ndarray, precision: np.ndarray, start: np.ndarray
) -> Gaussian:
    """The Laplace approximation of a regression under a normal prior, by Newton's method."""

    def merit(theta: np.ndarray) -> float:
        return design.value(natural.on_host(theta)) - (theta - mean) @ precision @ (theta - mean) / 2

    design = design.without_padding() if isinstance(design, Design) else design
    # The first steps need no more than a sample.
    if isinstance(design, Design) and len(design.ones) > 8 * MOST_ROWS_FOR_A_SHAPE:
        sample = thinned(design, natural.on_host(start), MOST_ROWS_FOR_A_SHAPE)
        start = max(start, _regression(sample, natural, mean, precision, start).mean, key=merit)
    theta, current, linear = start, merit(start), np.asarray(natural.linear)
    ridge = 1 + 1e-10 * np.eye(len(start))
    for _ in range(200):
        eta = natural.on_host(theta)
        slope = design.slope(eta) @ linear - precision @ (theta - mean)
        curvature = linear.T @ design.information(eta) @ linear + precision
        # The ridge keeps rounding errors from driving the search along a flat direction.
        step = inverse(curvature * ridge) @ slope
        if step @ slope < 1e-10:
            break
        while (reached := merit(theta + step)) < current - 1e-13 * abs(current):
            step /= 2
        theta = theta + step
        current = reached
    return Gaussian.from_precision(theta + step * (step @ slope < 1e-10), curvature)


def _mode(loglik: Adjusted, prior: Prior, guess: Gaussian) -> Gaussian:
    if prior.is_gaussian and not prior.logged and not loglik.natural.curves:
        return _regression(loglik.design, loglik.natural, prior.mean, prior.precision, guess.mean)
    return maximise(loglik, prior, guess)


def fit_columns(
    design: Concave, start: Float[np.ndarray, " stat"], precision: np.ndarray
) -> Float[np.ndarray, " stat"]:
    """A ridge regression around `start`, of the columns whose precision is finite."""
    used = np.isfinite(precision)
    natural, zero = NaturalMap(start, np.eye(len(used))[:, used], np.zeros((0, 0)), ()), np.zeros(used.sum())  # type: ignore[arg-type]
    return natural.on_host(_regression(design, natural, zero, np.diag(precision[used]), zero).mean)


def gram_of(model: Model, design: Design, origin: np.ndarray | float = 0) -> Float[np.ndarray, "p p"]:
    """The mean square of the distinct rows, a scale for each direction that needs no fit."""
    rows = design.rows - origin
    rows = rows @ jacobian(model.natural, np.where(model.is_decay, model.origin, 1.0))
    rows[np.abs(rows) < 1e-10 * np.abs(design.rows).max(axis=0, initial=0) @ np.abs(model.natural.linear)] = 0
    return rows.T @ rows / max(len(rows), 1)


def _flat_prior(model: Model, gram: np.ndarray) -> Prior:
    used = ~model.is_decay
    sizes = np.where(np.diag(gram) > 0, np.diag(gram), 1.0)[used]
    precision = FLATNESS * (gram[np.ix_(used, used)] + 1e-8 * np.diag(sizes))
    decays = None
    if model.is_decay.any():
        from numpyro.distributions import LogNormal

        decays = {
            name: LogNormal(0.0, 100.0)
            for name, flag in zip(model.names, model.is_decay, strict=True)
            if flag
        }
    covariance = inverse(precision)
    return make_prior(
        model.names, list(model.is_decay), [False] * len(used), prior_cov=covariance, prior=decays
    )


def _involved(model: Model, directions: Float[np.ndarray, "p direction"]) -> str:
    shares = np.linalg.norm(directions / np.linalg.norm(directions, axis=0), axis=1)
    return listing(np.array(model.names)[~model.is_decay][shares > 0.03], most=20)


def _warnings(model: Model, gram: np.ndarray, fisher: np.ndarray) -> list[str]:
    """Name the coefficients that the data bound on one side only, or not at all."""
    gram, fisher = (matrix[np.ix_(~model.is_decay, ~model.is_decay)] for matrix in (gram, fisher))
    sizes = np.sqrt(np.diag(gram))
    warnings = []
    if not sizes.all():
        warnings.append(
            f"No toggle of one dyad can change {_involved(model, np.eye(len(sizes))[:, sizes == 0])}. If a "
            "statistic cannot vary at all, its coefficient keeps its prior: drop the term. If several "
            "toggles can change it, the prior alone bounds the coefficient on one side."
        )
    scale = np.outer(np.where(sizes > 0, sizes, 1), np.where(sizes > 0, sizes, 1))
    values, vectors = np.linalg.eigh(gram / scale + np.diag(sizes == 0))
    if values[0] < _COLLINEAR:
        warnings.append(
            f"The statistics {_involved(model, vectors[:, values < _COLLINEAR])} are collinear in every "
            "toggle of the observed network, so the prior does most or all of telling their coefficients "
            "apart. Drop one of them."
        )
    whitener = vectors[:, values >= _COLLINEAR] / np.sqrt(values[values >= _COLLINEAR])
    values, vectors = np.linalg.eigh(whitener.T @ (fisher / scale + np.diag(sizes == 0)) @ whitener)
    if len(values) and values[0] < 1000 * FLATNESS:
        warnings.append(
            "There is no finite MPLE for "
            f"{_involved(model, whitener @ vectors[:, values < 1000 * FLATNESS])}, as when a group has all "
            "of its possible ties or none. Then there is seldom a finite MLE, and on one side the prior "
            "alone bounds the coefficient. Choose that prior with care, or merge or drop the term."
        )
    return warnings


def thinned(design: Design, eta: np.ndarray, count: int) -> Design:
    """A weighted sample of the rows, with chances that follow their leverage."""
    variances = design.variances(eta)
    root = Gaussian.from_precision(eta, design.information(eta)).scale
    scores = [variances * ((design.rows @ root) ** 2).sum(axis=1), design.ones, np.ones(len(variances))]
    shares = sum(score / max(score.sum(), 1e-300) for score in scores) / len(scores)
    chances = np.minimum(shares * count, 1)
    kept = np.random.default_rng(0).random(len(chances)) < chances
    return Design(design.rows[kept], (design.ones / chances)[kept], (design.zeros / chances)[kept], False)


def fit_design(
    model: Model,
    loglik: Adjusted,
    gram: Float[np.ndarray, "p p"],
    size: int,
    profile: Callable[[Adjusted, np.ndarray], Adjusted] | None = None,
    start: Float[np.ndarray, " p"] | None = None,
) -> Pseudo:
    """`size` dyads are not empty. `profile` refits a nuisance parameter, in turns with the others."""
    flat = _flat_prior(model, gram)
    mple = Gaussian.from_precision(
        unconstrain(flat, model.origin if start is None else start), gram * max(size, 1) + flat.precision
    )
    for _ in range(8 if profile else 1):
        loglik = profile(loglik, constrain(flat, mple.mean)) if profile else loglik
        mple = _mode(loglik, flat, mple)
    warnings = _warnings(model, gram, information(loglik, constrain(flat, mple.mean)))
    # A decay that runs off to 0 or infinity is no fault of the data: its prior is there to hold it.
    is_regular = not warnings and bool((np.abs(mple.mean[model.is_decay]) < 4).all())
    return Pseudo(loglik, flat, mple, is_regular, tuple(warnings), gram, False, {flat: mple}, tuple(warnings))
