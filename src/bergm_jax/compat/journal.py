"""The posterior in a checkpoint of version 1.

That was a journal of results without their inputs: the traces of the exchange algorithm, or the posterior
density at points that were not stored. The points follow from the seed and one Student-t, and the
prior's density at them gives that away. Every constant here is what version 1 used.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood.validation import Errors
from bergm_jax.inference.mcmc.independence import choose
from bergm_jax.inference.numerics.coordinates import constrain
from bergm_jax.inference.numerics.diagnostics import Convergence, ess
from bergm_jax.inference.numerics.gaussian import Gaussian, white_student_density
from bergm_jax.inference.numerics.host_keys import host_generator
from bergm_jax.inference.numerics.options import Options
from bergm_jax.inference.posterior.posterior import Posterior
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.sampler.seeds import Stream
from bergm_jax.terms.evaluate import double_precision

Draws = Float[np.ndarray, "chain draw p"]
_REASON = "the draws of a finished run, from a checkpoint of an earlier version"
_DOUBT = (
    "These draws come from a checkpoint of an earlier version of bergm-jax, which did not store the run's "
    "warnings. Its methods were wrong on some real analyses, so it is safer to fit again without it."
)
_CALL, _BLOCK = 256, 128  # points scored at once, and iterations of independence Metropolis


class Journal(NamedTuple):
    """The result of each simulation, and of each later computation."""

    steps: list[Arrays]
    loops: list[Arrays]


def _meets(draws: Draws, target_ess: float) -> bool:
    return Convergence(draws).meets(target_ess)


def _of_exchange(traces: list[np.ndarray], options: Options, method: str) -> tuple[Draws, np.ndarray] | None:
    trace = np.concatenate(traces, axis=1).astype(float)
    ends = np.cumsum([each.shape[1] for each in traces])
    p = trace.shape[2] - 3
    burn_in = 100 if method == "ads" and options.burn_in is None else options.burn_in
    main_iters = options.main_iters or (1000 if method == "ads" else None)
    # A warm-up of its own length had two to seven windows, each twice the last.
    first = max(8 * math.ceil(math.sqrt(p)), 16)
    starts = [burn_in] if burn_in is not None else [first * (2**windows - 1) for windows in range(2, 8)]
    least = main_iters or max(math.ceil(options.target_ess / len(trace)), 32) * options.thin
    for start in reversed([start for start in starts if start in (0, *ends) and start + least in ends]):
        kept = trace[:, start:][:, min(options.thin, least) - 1 :: options.thin]
        if start + least == ends[-1] if main_iters else _meets(kept[..., :p], options.target_ess):
            return kept[..., :p], kept[..., p] > 0
    return None


def _student(prior: Prior, white: Float[np.ndarray, "point p"], log_priors: np.ndarray) -> Gaussian | None:
    """The centre and lower triangular scale, if any, under which a normal prior has these densities."""
    p = white.shape[1]
    rows, columns = np.triu_indices(white.shape[1])
    features = np.column_stack([white[:, rows] * white[:, columns], white, np.ones(len(white))])
    if len(white) <= features.shape[1] or not np.isfinite(log_priors).all():
        return None
    fitted = np.linalg.lstsq(features, -log_priors)[0]
    square = np.zeros((p, p))
    square[rows, columns] = fitted[: len(rows)]
    if np.abs(features @ fitted + log_priors).max() > 1e-6 or np.linalg.eigvalsh(square + square.T)[0] <= 0:
        return None
    root = np.linalg.cholesky((square + square.T)[::-1, ::-1])[::-1, ::-1].T
    return Gaussian(
        prior.mean + prior.scale @ np.linalg.solve(root.T, fitted[len(rows) : -1]), prior.scale @ root
    )


def _of_likelihood(
    scored: list[np.ndarray], stream: Stream, prior: Prior, options: Options, target_ess: float, rounds: int
) -> tuple[Draws, np.ndarray] | None:
    """If the proposal was adapted in so many `rounds`."""
    rng = host_generator(stream.child("posterior").key())
    p = len(prior.mean)
    chains = options.chains or 4

    def student(count: int) -> np.ndarray:
        return rng.standard_normal((count, p)) * np.sqrt((4 + p) / rng.chisquare(4 + p, (count, 1)))

    per_round = min(3 + p // 4, 16)
    per_block = math.ceil(chains * _BLOCK / _CALL)
    for _ in range(rounds):
        student(_CALL * per_round)
    rng.random(chains)
    rest = scored[rounds * per_round + math.ceil((4 * p + 1) / _CALL) + math.ceil(chains / _CALL) :]
    whites, words, terms = [], [], []
    for first in range(0, len(rest) - per_block + 1, per_block):
        whites.append(student(chains * _BLOCK).reshape(chains, _BLOCK, p))
        words.append(rng.integers(2**32, size=2, dtype=np.uint32))
        terms.append(
            np.hstack(rest[first : first + per_block])[:, : chains * _BLOCK].reshape(2, chains, _BLOCK)
        )
    needed = math.ceil((p + 3) ** 2 / 2 / (chains * _BLOCK))
    frame = _student(
        prior, np.reshape(whites[:needed], (-1, p)), np.ravel([each[1] for each in terms[:needed]])
    )
    if frame is None:
        return None
    # The starts were not stored, so each chain begins at its first proposal.
    path = [np.zeros((chains, 1, p))]
    weight = np.full((chains, 1), -1e100)
    accepted = []
    for white, key, (loglik, log_prior) in zip(whites, words, terms, strict=True):
        if not np.allclose(
            np.diff(log_prior),
            -np.diff((((frame.unwhiten(white) - prior.mean) @ prior.whitener.T) ** 2).sum(axis=2)) / 2,
            atol=1e-4,
        ):
            break  # what follows is of an evidence
        weights = np.hstack([weight, loglik + log_prior - white_student_density(white)])
        with double_precision():
            chosen = np.asarray(choose(key, weights))
        path.append(np.take_along_axis(np.hstack([path[-1][:, -1:], white]), chosen[..., None], axis=1))
        weight = np.take_along_axis(weights, chosen[:, -1:], axis=1)
        accepted.append(chosen == np.arange(1, _BLOCK + 1))
    white = np.hstack(path[1:])
    burn_in = options.burn_in or 0
    thin = options.thin
    length = (white.shape[1] - burn_in) // thin
    wanted = options.main_iters and max(options.main_iters // thin, 1)
    stride = thin * (1 if wanted else max(math.ceil(length / max(5 * max(target_ess, 400) / chains, 100)), 1))
    kept = slice(burn_in + stride - 1, burn_in + (wanted or length) * thin, stride)
    draws = frame.unwhiten(white[:, kept])
    # A margin, since the first draws differ.
    is_finished = length >= wanted if wanted else length > 4 and ess(draws).min() >= 0.95 * target_ess
    return (draws, np.hstack(accepted)[:, kept]) if is_finished else None


def finished_posterior(
    journal: Journal, stream: Stream, prior: Prior, options: Options, method: str
) -> Posterior | None:
    """None if the run had not finished, or sampled by NUTS or under a prior that is not normal."""
    traces = [step["trace"] for step in journal.steps if "trace" in step]
    found = None
    scored = [loop["terms"] for loop in journal.loops if "terms" in loop]
    target = options.target_ess * (5 if journal.steps else 1)
    error = None
    if traces:
        method = method if method == "ads" else "exchange"
        found = _of_exchange(traces, options, method)
    elif method != "calibrated" and prior.is_gaussian:
        found = next(
            filter(None, (_of_likelihood(scored, stream, prior, options, target, k) for k in range(1, 9))),
            None,
        )
        if method == "auto":
            method = "exact" if not journal.steps else "reweighted" if len(prior.mean) <= 6 else "learned"
    if found is None:
        return None
    draws = constrain(prior, found[0])
    if journal.steps and not traces:
        error = Errors(
            np.full(draws.shape[2], (1.25 * options.target_ess) ** -0.5), 0.0
        )  # what it had to reach
    settings = {"chains": len(draws), "main_iters": draws.shape[1] * options.thin, "thin": options.thin}
    return Posterior(
        draws, method, _REASON, settings, {"accepted": found[1]}, [_DOUBT] * bool(journal.steps), error
    )
