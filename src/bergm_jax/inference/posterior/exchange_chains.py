"""A posterior by the exchange algorithm: self-tuning, or by adaptive direction sampling as in Bergm."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from bergm_jax.inference.likelihood.runs import Replicas
from bergm_jax.inference.likelihood.surrogate import Surrogate, Task
from bergm_jax.inference.likelihood.validation import Misfit
from bergm_jax.inference.numerics import diagnostics
from bergm_jax.inference.numerics.coordinates import constrain, unconstrain
from bergm_jax.inference.numerics.options import Settings
from bergm_jax.inference.numerics.weights import WeightedDraws
from bergm_jax.inference.posterior.exchange import Lengths, Updates, update
from bergm_jax.inference.posterior.posterior import Posterior
from bergm_jax.inference.posterior.proposals import (
    DEFAULT_GAMMA,
    DEFAULT_V_PROPOSAL,
    AdaptiveDirection,
    Positions,
    SurrogateTransition,
)
from bergm_jax.sampler.chains import STEPS_PER_CALL

# In effective draws of the sampler. What an auxiliary network remembers of the observed one fades
# further along a bridge, so a bridged run may start it sooner.
_PLAIN_RUN, _BRIDGED_RUN = 3, 2
_LEAST_RUN = 600  # small networks are cheap, and mix far more slowly in parts of their wide posteriors
_MOST_DOUBLINGS = 3
# What the second half of the auxiliary runs may do to a mean, in SDs, and to an SD, as a share. If they
# forget the data exponentially, what is left after that is a seventh of it.
_TOLERATED_DRIFT = (0.05, 0.1)
_MOST_DRIFT = 4  # SDs that one run counts for: those that fill with ties are rejected, however far they go
_TARGET_ACCEPTANCE = 0.3
_MOST_ITERATIONS_PER_ESS = 30  # and for each parameter
_BATCH_ITERATIONS = 128
_DEGENERATE_BUDGET, _DEGENERATE_SWEEPS = 100_000_000, 60  # in all, and for an effective draw


@dataclass
class _Chains:
    task: Task
    replicas: Replicas
    proposal: SurrogateTransition | AdaptiveDirection
    positions: Positions
    lengths: Lengths
    most_proposals: float
    stride: float = 1.0
    n_batches: int = 0
    batches: list[Updates] = field(default_factory=list)

    @property
    def kept(self) -> Updates:
        self.batches = [Updates(*(np.concatenate(part, axis=1) for part in zip(*self.batches, strict=True)))]
        return self.batches[0]

    @property
    def is_spent(self) -> bool:
        return self.task.problem.job.proposals > self.most_proposals

    def _iterate(self, rng: np.random.Generator, positions: Positions) -> Updates:
        prior = self.task.prior
        replicas = self.replicas
        everyone = np.arange(len(positions))
        for pool in replicas.pools[1:]:
            pool.advance(
                replicas.problem.model.natural.on_host(constrain(prior, positions)),
                1,
                self.lengths.imputation,
            )
        # Each half of a population moves along directions from the other, so its chains run at once.
        positions = positions.copy()
        parts = []
        for which in np.array_split(everyone, 2 if isinstance(self.proposal, AdaptiveDirection) else 1):
            if isinstance(self.proposal, AdaptiveDirection):
                proposed, log_ratios = self.proposal(
                    rng, positions[which], np.delete(positions, which, axis=0)
                )
            else:
                proposed, log_ratios = self.proposal(rng, positions, self.stride)
            pairs = np.array([proposed, positions[which]])
            parts.append(update(rng, replicas, which, prior, pairs, log_ratios, self.lengths))
            positions[which] = parts[-1].positions
        return Updates(*map(np.concatenate, zip(*parts, strict=True)))

    def advance(self, iterations: int, progress: float = 0) -> None:
        """`progress` is what each kept iteration adds to the bar."""
        problem = self.task.problem
        per_batch = int(np.clip(STEPS_PER_CALL // sum(self.lengths), 1, _BATCH_ITERATIONS))

        def batch(_: int, last: Updates) -> Updates:
            rng = problem.stream.child("exchange", self.n_batches).numpy()
            rows = list[Updates]()
            for _ in range(min(per_batch, iterations)):
                rows.append(self._iterate(rng, rows[-1].positions if rows else self.positions))
            return Updates(*(np.stack(part, axis=1) for part in zip(*rows, strict=True)))

        while iterations > 0:
            name = f"draws {self.n_batches}"
            self.batches.append(
                problem.job.loop(name, 1, batch, Updates(*np.zeros((5, 0))), self.replicas.named)
            )
            self.positions, self.n_batches = self.batches[-1].positions[:, -1], self.n_batches + 1
            iterations -= self.batches[-1].positions.shape[1]
            problem.job.reached(progress * sum(each.positions.shape[1] for each in self.batches))

    def memory(self) -> str | None:
        """What the second halves of the auxiliary runs still changed, if that is much."""
        model = self.task.problem.model
        kept = self.kept
        p = self.positions.shape[1]
        posterior = WeightedDraws.of_chains(kept.proposed)
        misfit = Misfit.of(
            model.natural, posterior, kept.proposed.reshape(-1, p), kept.drift.reshape(-1, p), _MOST_DRIFT
        )
        return misfit.beyond(model.names, *_TOLERATED_DRIFT)


def _warm_up(chains: _Chains, burn_in: int) -> None:
    """In four windows, after each of which the stride is tuned to the acceptance rate."""
    chains.task.problem.job.stage("Warming up")
    try:
        for length in filter(None, np.diff(np.linspace(0, burn_in, 5).astype(int))):
            chains.batches = []
            chains.advance(length)
            rate = np.clip(chains.kept.acceptance_rate.mean(), 0.01, 0.9)
            chains.stride = min(1.0, chains.stride * (ndtri(_TARGET_ACCEPTANCE / 2) / ndtri(rate / 2)) ** 2)
    finally:  # a stop must not pass these off as draws
        chains.batches = []


def _sample(chains: _Chains, main_iters: int | None, may_lengthen: bool) -> bool:
    """To `main_iters`, or else until the ESS and R-hat are met. False if auxiliary runs must be longer."""
    options = chains.task.options
    count, p = chains.positions.shape
    chains.task.problem.job.stage("Sampling", main_iters or int(options.target_ess))
    most = _MOST_ITERATIONS_PER_ESS * (p + 2) * max(options.target_ess, 400) / count
    done = 0
    wanted = max(math.ceil(options.target_ess / count / 2), 32) * options.thin
    progress = float(bool(main_iters))
    while True:
        chains.advance((main_iters or wanted) - done, progress)
        draws = chains.kept.positions[:, options.thin - 1 :: options.thin]
        done = main_iters or wanted
        if may_lengthen and not chains.is_spent and chains.memory():
            return False
        if main_iters or done >= most or chains.is_spent:
            return True
        if (measures := diagnostics.Convergence(draws)).meets(options.target_ess):
            return True
        reached = measures.ess.min()
        wanted = math.ceil(done * np.clip(1.02 * options.target_ess / reached, 1.08, 2))
        progress = reached / done


def _direction_sampling(task: Task, surrogate: Surrogate, settings: Settings) -> AdaptiveDirection:
    noise = task.options.v_proposal
    sd = surrogate.frame.sd
    if noise is None:
        # Bergm's default would stall on a coefficient known far more finely, as of a covariate in millions.
        noise = np.diag(np.where(sd < 0.01, sd**2 / 16, DEFAULT_V_PROPOSAL))
    is_scalar = np.array_equal(noise, noise[0, 0] * np.eye(len(noise)))
    settings["gamma"] = gamma = DEFAULT_GAMMA if task.options.gamma is None else task.options.gamma
    settings["v_proposal"] = float(noise[0, 0]) if is_scalar else noise.tolist()
    return AdaptiveDirection(task.prior, gamma, np.linalg.cholesky(noise))


def _warnings(chains: _Chains, is_ads: bool) -> list[str]:
    options, (time, *of_imputation), warnings = chains.task.options, chains.replicas.times.tolist(), []
    if options.aux_iters is not None and options.aux_iters < (1.2 if is_ads else 0.7) * time:
        warnings.append(
            f"aux_iters={options.aux_iters:,} is too short: one effective draw of this network takes about "
            f"{time:,} proposals. Auxiliary networks still resemble the observed one, so the posterior comes "
            f"out too wide and off centre. Use {_PLAIN_RUN * time:,} or more, or leave aux_iters out."
        )
    elif chains.task.degeneracy is None and (memory := chains.memory()):
        warnings.append(
            f"After {chains.lengths.auxiliary:,} proposals the auxiliary networks may still remember the "
            f"observed one: runs half as long would put {memory}. See if a larger aux_iters moves the result."
        )
    if options.missing_update is not None and of_imputation and options.missing_update < of_imputation[0] / 4:
        warnings.append(
            f"missing_update={options.missing_update:,} changes the imputed ties slowly: one effective "
            f"imputation takes about {of_imputation[0]:,} proposals. Leave missing_update out."
        )
    return warnings


def _start(task: Task, surrogate: Surrogate, is_ads: bool, budget: float, settings: Settings) -> _Chains:
    options = task.options
    prior = task.prior
    p = len(task.prior.mean)
    rng = task.problem.stream.child("starts").numpy()
    sampler = task.replicas.pools[0].sampler
    time = int(task.replicas.times[0])
    is_degenerate = bool(task.degeneracy)
    few = 8 if options.target_ess >= 1000 else 4  # R-hat needs about a hundred effective draws from each
    count = options.chains or (max(2 * p, 4) if is_ads else sampler.width(few))
    starts = unconstrain(prior, rng.choice(surrogate.posterior.thetas, count, p=surrogate.posterior.weights))
    if options.start is not None:
        starts = unconstrain(prior, options.start) + (starts - surrogate.frame.mean) * is_ads / 4
    replicas = task.replicas.fork("exchange", count, is_exact=True)
    replicas.pools[0].restart(np.ones(count, bool))
    time = min(time, _DEGENERATE_SWEEPS * sampler.sweep) if is_degenerate else time
    auxiliary = options.aux_iters or max((_PLAIN_RUN if is_ads else _BRIDGED_RUN) * time, _LEAST_RUN)
    # The noise of a full stride grows with the parameters, and falls with the length of the bridge.
    bridge = 0 if is_ads else int(auxiliary * max(1, p / 10))
    imputation = sum(
        options.missing_update or max(2 * own, _LEAST_RUN // 4) for own in replicas.times[1:].tolist()
    )
    proposal: SurrogateTransition | AdaptiveDirection
    if is_ads:
        proposal = _direction_sampling(task, surrogate, settings)
    else:
        proposal = SurrogateTransition.of(rng, surrogate.loglik, prior, surrogate.frame)
    budget = task.problem.job.proposals + (_DEGENERATE_BUDGET if is_degenerate else budget)
    return _Chains(task, replicas, proposal, starts, Lengths(auxiliary, bridge, imputation), budget)


def by_exchange(task: Task, surrogate: Surrogate, is_ads: bool, budget: float = math.inf) -> Posterior:
    """`surrogate` only guides the proposals, and `budget` caps the toggles."""
    options = task.options
    settings = Settings()
    chains = _start(task, surrogate, is_ads, budget, settings)
    burn_in = (100 if is_ads else 40) if options.burn_in is None else options.burn_in
    may_lengthen = options.aux_iters is None and task.degeneracy is None
    task.problem.job.so_far.posterior = lambda: (
        chains.batches and _posterior(chains, burn_in, is_ads, settings)
    )
    for left in range(_MOST_DOUBLINGS, -1, -1):
        _warm_up(chains, burn_in)
        if _sample(chains, options.main_iters or (1000 if is_ads else None), may_lengthen and left > 0):
            break
        chains.lengths = chains.lengths._replace(auxiliary=2 * chains.lengths.auxiliary)
    return _posterior(chains, burn_in, is_ads, settings)


def _posterior(chains: _Chains, burn_in: int, is_ads: bool, settings: Settings) -> Posterior:
    options = chains.task.options
    done = chains.kept.positions.shape[1]
    lengths = chains.lengths
    kept = Updates(*(part[:, min(options.thin, done) - 1 :: options.thin] for part in chains.kept))
    settings |= {
        "chains": len(chains.positions),
        "burn_in": burn_in,
        "main_iters": done,
        "thin": options.thin,
    }
    settings |= {"aux_iters": lengths.auxiliary} | ({} if is_ads else {"bridge_steps": lengths.bridge})
    settings |= {"missing_update": lengths.imputation} if lengths.imputation else {}
    return Posterior(
        constrain(chains.task.prior, kept.positions),
        "ads" if is_ads else "exchange",
        "Bergm's population sampler" if is_ads else "exact up to the length of its auxiliary runs",
        settings,
        {"accepted": kept.is_accepted, "acceptance_rate": kept.acceptance_rate},
        _warnings(chains, is_ads),
    )
