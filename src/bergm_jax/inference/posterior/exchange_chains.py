"""Chains of the exchange algorithm on the host, and the two ways of driving them."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from bergm_jax.inference.likelihood.runs import Replicas
from bergm_jax.inference.numerics import diagnostics
from bergm_jax.inference.numerics.gaussian import Gaussian, refit
from bergm_jax.inference.numerics.options import Options
from bergm_jax.inference.posterior.exchange import (
    BLOCK_ITERATIONS,
    BRIDGE_LEVELS,
    AdaptiveDirection,
    Autoregressive,
    Block,
    Lengths,
    Order,
    Target,
    run_block,
)
from bergm_jax.model.energy import single_precision
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.sampler import placement
from bergm_jax.sampler.chains import BLOCK_STEPS
from bergm_jax.sampler.seeds import Stream

DEFAULT_GAMMA, DEFAULT_V_PROPOSAL = 0.5, 0.0025
_TARGET_ACCEPTANCE = 0.3
_MOST_WINDOWS = 7
_MOST_ITERATIONS_PER_ESS = 100  # and for each parameter


class ExchangeChains:
    """`trace` holds each kept iteration: the position, then whether and how likely it was accepted, and
    the ties that the auxiliary network gained.
    """

    def __init__(
        self, stream: Stream, replicas: Replicas, prior: Prior, starts: np.ndarray, lengths: Lengths
    ) -> None:
        # The last pool has the imputations, or without missing ties, is put back at the observed network.
        self._networks = replicas.pools[-1].fork(stream.child("networks"), len(starts))
        self.sampler, self._imputer = replicas.pools[0].sampler, self._networks.sampler
        if not self._imputer.conditional:
            self._networks.restart(np.ones(len(starts), bool))
        self._stream, self._blocks, self._prior = stream, itertools.count(), prior
        self.positions, self.lengths = starts.astype(np.float32), lengths
        self._target: tuple[int, Target] | None = None
        self._traces = [np.zeros((len(starts), 0, starts.shape[1] + 3))]
        self.cost = int(lengths.auxiliary + BRIDGE_LEVELS * lengths.bridge_level + lengths.imputation)
        self.steps = 0

    @property
    def trace(self) -> Float[np.ndarray, "chain iteration p+3"]:
        self._traces = [np.concatenate(self._traces, axis=1)]
        return self._traces[0]

    def forget(self) -> None:
        self._traces = [self.trace[:, :0]]

    def _placed_target(self) -> Target:
        """Both kinds of move work on the layout of the chains that hold the networks."""
        holder = self._imputer
        if self._target is None or self._target[0] != holder.growths:
            kernel = holder.kernel()._replace(moves=self.sampler.kernel().moves)
            rest = placement.place(single_precision((holder.model.natural, self._prior)), holder.chain_method)
            self._target = (
                holder.growths,
                Target(kernel, holder.kernel().moves if holder.conditional else None, *rest),
            )
        return self._target[1]

    def _run(
        self, key: Stream, which: np.ndarray, positions: np.ndarray, proposal: Any, iterations: int
    ) -> np.ndarray:
        def attempt() -> Block:
            shared = single_precision((proposal, self.lengths, iterations))
            each = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(which), *leaf.shape)), shared)
            orders: Any = (key.words(len(which)), positions[which], self._networks.cells[which], *each)
            static, method = (self.sampler.form,), self.sampler.chain_method
            return placement.run_chains(
                run_block, static, method, self._placed_target(), Order(*orders), iterations * self.cost
            )

        block = self._networks.with_room(attempt)
        if self._imputer.conditional:
            cells = self._networks.cells.copy()
            cells[which] = block.cells
            self._networks.cells = cells
        return block.trace[:, :iterations].copy()

    def _advance(self, iterations: int, per_block: int, compute: Callable[[Stream, int], Arrays]) -> None:
        for first in range(0, iterations, per_block):
            key, count = self._stream.child(next(self._blocks)), min(per_block, iterations - first)
            trace = self.sampler.job.step(lambda key=key, count=count: compute(key, count))["trace"]  # type: ignore[misc]
            self._traces.append(trace)
            self.positions = trace[:, -1, :-3]
            self.steps += count * self.cost * len(trace)
            self.sampler.job.proposed(count * self.cost * len(trace))

    @property
    def per_block(self) -> int:
        return int(np.clip(BLOCK_STEPS // self.cost, 1, BLOCK_ITERATIONS))

    def advance(self, proposal: Autoregressive, iterations: int) -> None:
        def compute(key: Stream, count: int) -> Arrays:
            return {"trace": self._run(key, np.arange(len(self.positions)), self.positions, proposal, count)}

        self._advance(iterations, self.per_block, compute)

    def advance_by_halves(self, proposal: AdaptiveDirection, iterations: int) -> None:
        """Each half of the population moves along directions from the other, so its chains run at once."""
        halves = np.array_split(np.arange(len(self.positions)), 2)

        def compute(key: Stream, count: int) -> Arrays:
            positions, rows = self.positions.copy(), []
            for number, (side, which) in itertools.product(range(count), enumerate(halves)):
                towards = replace(proposal, others=positions[halves[1 - side]])  # type: ignore[arg-type]
                rows.append(self._run(key.child(number, side), which, positions, towards, 1)[:, 0])
                positions[which] = rows[-1][:, :-3]
            return {"trace": np.concatenate(rows).reshape(count, len(positions), -1).swapaxes(0, 1)}

        self._advance(iterations, self.per_block, compute)


def _autoregressive(frame: Gaussian, stride: float) -> Autoregressive:
    whitener = np.linalg.inv(frame.scale / frame.sd[:, None]) / frame.sd
    fields: Any = (frame.mean, frame.scale, whitener, 1 - stride)
    return Autoregressive(*fields)


def warm_up(
    chains: ExchangeChains, frame: Gaussian, burn_in: int | None, most_steps: float
) -> tuple[Autoregressive, int]:
    """Tune the stride to the acceptance rate, and refit the frame in longer windows while it moves."""
    p, done = len(frame.mean), 0
    stride, length = min(1.0, 6 / p), max(8 * math.ceil(math.sqrt(p)), 16)
    windows = (
        None
        if burn_in is None
        else [part for part in np.diff(np.linspace(0, burn_in, 5).astype(int)) if part]
    )
    chains.sampler.job.stage("Warming up")
    for window in range(_MOST_WINDOWS if windows is None else len(windows)):
        length = length if windows is None else int(windows[window])
        chains.forget()
        chains.advance(_autoregressive(frame, stride), length)
        positions, done = chains.trace[..., :p], done + length
        rate = np.clip(chains.trace[..., p + 1].mean(), 0.01, 0.9)
        stride = min(1.0, stride * (ndtri(_TARGET_ACCEPTANCE / 2) / ndtri(rate / 2)) ** 2)
        flat, old = positions.reshape(-1, p), frame
        # Half the measured size, so that a frame that was good is left alone.
        effective = min(np.median(diagnostics.ess(positions)), rate * len(flat)) / 2
        frame = refit(old, flat, np.ones(len(flat)), effective) if effective > 4 else old
        change = np.mean(old.whiten(frame.mean) ** 2 + 2 * np.log(frame.sd / old.sd) ** 2)
        is_tuned = window > 0 and change < 0.03 and rate > _TARGET_ACCEPTANCE / 2
        if windows is None and (is_tuned or chains.steps > most_steps / 3):
            break
        length *= 2
    chains.forget()
    return _autoregressive(frame, stride), done


def sample_to_target(
    chains: ExchangeChains, proposal: Autoregressive, options: Options, most_steps: float
) -> None:
    """Run `main_iters`, or else until the ESS and R-hat are met or the budget is spent."""
    job, count, p = chains.sampler.job, *chains.positions.shape
    if options.main_iters is not None:
        job.stage("Sampling", options.main_iters)
        for first in range(0, options.main_iters, chains.per_block):
            chains.advance(proposal, min(chains.per_block, options.main_iters - first))
            job.reached(chains.trace.shape[1])
        return
    job.stage("Effective draws", int(options.target_ess))
    most = _MOST_ITERATIONS_PER_ESS * (p + 2) * max(options.target_ess, 400) / count
    wanted, rate = max(math.ceil(options.target_ess / count), 32) * options.thin, 0.0
    while True:
        while (done := chains.trace.shape[1]) < wanted and (chains.steps < most_steps or done < 8):
            chains.advance(proposal, min(chains.per_block, wanted - done))
            job.reached(rate * done)
        draws = chains.trace[:, options.thin - 1 :: options.thin, :p]
        reached = diagnostics.ess(draws).min()
        is_met = reached >= options.target_ess and diagnostics.rhat(draws).max() < 1.01
        if is_met or done >= most or chains.steps >= most_steps:
            return
        wanted, rate = math.ceil(done * np.clip(1.02 * options.target_ess / reached, 1.08, 2)), reached / done


def sample_population(
    chains: ExchangeChains, proposal: AdaptiveDirection, burn_in: int, main_iters: int
) -> None:
    job = chains.sampler.job
    job.stage("Warming up")
    try:
        chains.advance_by_halves(proposal, burn_in)
    finally:  # a stop must not pass these off as draws
        chains.forget()
    job.stage("Sampling", main_iters)
    for first in range(0, main_iters, chains.per_block):
        chains.advance_by_halves(proposal, min(chains.per_block, main_iters - first))
        job.reached(chains.trace.shape[1])
