"""Find where each group's coefficients lie by stochastic approximation, and measure the mixing there.

A group is a part of the data that has coefficients of its own: the whole of it, unless they vary.

Plain chains explode or stall at parameters that are only a little off. So the search steers them: each runs
at the shared estimate plus a pull back towards the observed statistics, and the estimate absorbs the mean
pull. Steering hides degeneracy, so the chains are then released, and what they do is the evidence.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from jaxtyping import Float, Int

from bergm_jax.inference.likelihood.degeneracy import departures
from bergm_jax.inference.likelihood.pseudo import information
from bergm_jax.inference.likelihood.runs import SHORTEST_SPACING, Replicas, Runs
from bergm_jax.inference.numerics.coordinates import jacobian
from bergm_jax.sampler import stack
from bergm_jax.sampler.mixing import relaxation_time, watched
from bergm_jax.sampler.rendezvous import has_company, together

# Both are shares of the Newton step under the pseudo-likelihood, which is how a short run answers a change.
_PULL, _GAIN = 0.3, 0.05
_ROUNDS_PER_WINDOW = 20
_DAMPING = 0.1  # of one dyad's information: a statistic that seldom varies must not fling its coefficient
DRAWS = 48  # of a released chain
LENGTH = 8  # the effective draws that they should span
LAGS = DRAWS // LENGTH
_GROWTH = 4  # the most by which a release is longer than the last
PATIENCE = 250  # sweeps for an effective draw. Sound models take up to about that, so a verdict waits for it
_SLOWEST = 2000  # sweeps for an effective draw, past which a chain is taken never to mix. Groups share them
_MOST_RELEASES = 10

Position = Float[np.ndarray, " k"]
# From a position and each chain's slopes of the groups' log-likelihoods, each chain's step.
NewtonStep = Callable[[Position, Float[np.ndarray, "chain group p"]], Float[np.ndarray, "chain k"]]


class Estimate(Protocol):
    """Unknowns that give each group its parameters. Slopes and information have decays on the log scale."""

    @property
    def position(self) -> Position: ...

    @property
    def likeness(self) -> Hashable | None:
        """Of fits that are equal in this, one can steer all, with their positions end to end."""

    def at(self, position: Position) -> Self: ...

    def thetas_at(self, positions: Float[np.ndarray, "... k"]) -> Float[np.ndarray, "... group p"]: ...

    def newton(
        self, information: Float[np.ndarray, "group p p"], longest: Float[np.ndarray, " group"]
    ) -> NewtonStep:
        """Up the posterior, by at most `longest` SDs of each group."""

    def corrected(self, runs: Mapping[int, Runs], noise: float) -> tuple[Self, bool]:
        """By the runs of plain chains; and whether it was near enough, if their means have that variance."""


Unknowns = TypeVar("Unknowns", bound=Estimate)


class Found(NamedTuple, Generic[Unknowns]):
    estimate: Unknowns
    runs: dict[int, Runs]  # of each group that moves; by steered chains, if plain ones would not stay
    degeneracy: dict[int, str]  # what plain chains then did
    released: Runs  # the last plain runs


class _Steering(NamedTuple):
    position: Position
    means: Float[np.ndarray, "window k"]  # of the positions at which the chains ran
    stats: Float[np.ndarray, "chain pool round *group stat"]  # of the last window


def _response(
    replicas: Replicas, thetas: Float[np.ndarray, "group p"], jumps: Float[np.ndarray, "jump group p"]
) -> Float[np.ndarray, "group p p"]:
    """How a short run's slope answers a change in the parameters.

    The pseudo-likelihood omits missing dyads. How they answer shows in the `jumps` of their imputations.
    """
    pseudos = zip((each.pseudo for each in replicas.groups), thetas, strict=True)
    observed = [information(pseudo.loglik, theta) + _DAMPING * pseudo.gram for pseudo, theta in pseudos]
    return observed + np.einsum("jgp,jgq->gpq", jumps, jumps) / max(2 * len(jumps), 1)


def _by_parameters(
    gaps: Float[np.ndarray, "... stat"], jacobians: Float[np.ndarray, "group stat p"]
) -> Float[np.ndarray, "row group p"]:
    return np.einsum("rgs,gsp->rgp", gaps.reshape(-1, *jacobians.shape[:2]), jacobians)


class _Window(NamedTuple):
    """Some rounds of steering, under one response."""

    replicas: Replicas
    estimate: Estimate
    steps: Int[np.ndarray, "pool *group"]
    jacobians: Float[np.ndarray, "group stat p"]
    response: Float[np.ndarray, "group p p"]
    longest: Float[np.ndarray, " group"]

    def run(self) -> _Steering:
        """With x the position, H the response and s_c the observed statistics less chain c's, a round is

            d_c = (H + prior precision)^-1 (s_c + the slope of the log prior at x), of bounded length;
            chain c runs for two sweeps at x + PULL d_c;
            x <- x + GAIN mean(d_c).

        It is the iteration of Robbins and Monro (1951), with a constant gain.
        """
        replicas, estimate = self.replicas, self.estimate
        position = estimate.position
        newton_step = estimate.newton(self.response, self.longest)
        visited, paths = [], []
        for _ in range(_ROUNDS_PER_WINDOW):
            step = newton_step(position, _by_parameters(replicas.slopes(), self.jacobians))
            replicas.restart(replicas.has_exploded())
            pulled = position + _PULL * step
            paths.append(replicas.advance(estimate.thetas_at(pulled), 1, self.steps))
            visited.append(pulled.mean(axis=0))
            position = position + _GAIN * step.mean(axis=0)
        return _Steering(position, np.mean(visited, axis=0)[None], np.concatenate(paths, axis=2))


def _run_windows(windows: list[_Window], size: int) -> list[_Steering]:
    """Of many fits, as the groups of one."""
    if size == 1:
        return [windows[0].run()]
    members, estimates, steps, *of_groups = zip(*windows, strict=True)
    estimate = estimates[0].at(np.concatenate([each.position for each in estimates]))
    with Replicas.stacked(members, size) as replicas:
        end = _Window(replicas, estimate, np.stack(steps, axis=-1), *map(np.concatenate, of_groups)).run()
    positions, means = (each.reshape(len(windows), -1) for each in end[:2])
    return list(map(_Steering, positions, means[:, None], np.moveaxis(end.stats, 3, 0)))


def _steer(name: str, replicas: Replicas, estimate: Unknowns) -> tuple[Unknowns, Runs]:
    """The mean of where the chains ran in the later half of the windows, and the statistics of the last."""
    natural = replicas.problem.model.natural
    n_groups = len(replicas.groups)
    n_stats, p = natural.linear.shape
    steps = np.maximum(2 * replicas.sweeps, SHORTEST_SPACING * max(4 // n_groups, 1))
    longest = 5 * np.sqrt(p) + 0.5 * np.sqrt([each.space.size for each in replicas.groups])
    # For two effective draws of plain chains, since what is peculiar to the data fades no faster.
    n_windows = max(3, int(np.max(2 * replicas.times[0] // (steps[0] * _ROUNDS_PER_WINDOW))))
    likeness = (estimate.likeness, replicas.likeness) if has_company() else (None,)
    sizes = () if None in likeness else stack.sizes_of(replicas.pools[0])

    def window(_: int, state: _Steering) -> _Steering:
        thetas = estimate.thetas_at(state.position)
        jacobians = np.array([jacobian(natural, theta) for theta in thetas])
        response = _response(replicas, thetas, _by_parameters(np.diff(state.stats[:, 1:], axis=2), jacobians))
        own = _Window(replicas, estimate.at(state.position), steps, jacobians, response, longest)
        end = together(_run_windows, likeness, own, sizes) if sizes else own.run()
        return end._replace(means=np.vstack([state.means, end.means]))

    start = _Steering(estimate.position, np.zeros((0, len(estimate.position))), np.zeros((0, 1, 1, n_stats)))
    end = replicas.problem.job.loop(name, n_windows, window, start, replicas.named)
    estimate = estimate.at(end.means[-(n_windows // 2) :].mean(axis=0))
    # Steering shrinks the variance of the first pool alone, so that less the second's would be no curvature.
    stats = end.stats.copy()
    stats[:, 1:] = stats[:, 1:].mean(axis=2, keepdims=True)
    thetas = np.tile(estimate.thetas_at(estimate.position).ravel(), (len(stats), 1))
    return estimate, Runs(thetas, stats, np.zeros((len(stats), n_groups), bool))


def autocorrelation_times(replicas: Replicas, group: int, runs: Runs) -> Float[np.ndarray, " pool"]:
    """In draws of a release."""
    series = (watched(replicas.groups[group].model, pool) for pool in runs.stats.swapaxes(0, 1))
    return np.array([relaxation_time(each, LAGS) for each in series])


def search(name: str, replicas: Replicas, estimate: Unknowns) -> Found[Unknowns]:
    """To within about an SD. Each release of a group is longer, until its chains mix or a verdict is due.

    It sets `replicas.times`. Groups that do not move are steered too, since they bear on the others.
    """
    is_open = replicas.is_moving.copy()
    has_mixed = np.zeros_like(is_open)
    found: dict[int, Runs] = {}
    degeneracy: dict[int, str] = {}
    slowest = max(_SLOWEST // len(is_open), PATIENCE)
    for release in range(_MOST_RELEASES):
        # Steering matches the commonest statistics, and only plain chains give their mean.
        if not has_mixed.any() or is_open[list(degeneracy)].any():
            estimate, steered = _steer(f"{name} steering {release}", replicas.only(is_open | True), estimate)
        thetas = estimate.thetas_at(estimate.position).ravel()
        released = replicas.only(is_open).run(f"{name} release {release}", thetas, DRAWS, LENGTH)
        spacing = replicas.spacing(DRAWS, LENGTH)
        sound: dict[int, Runs] = {}
        noise = 0.0
        for group in np.flatnonzero(is_open).tolist():
            runs, found[group] = replicas.of_group(released, group), replicas.of_group(steered, group)
            times, sweeps, spacings = (
                _of_group(each, group, runs) for each in (replicas.times, replicas.sweeps, spacing)
            )
            if departure := departures(replicas.groups[group], runs, found[group]):
                degeneracy[group] = departure
                is_open[group] = has_mixed[group] or times[0] < PATIENCE * sweeps[0]
                has_mixed[group] = False
                if is_open[group]:
                    times[:] = np.minimum(_GROWTH * times, PATIENCE * sweeps)
                continue
            degeneracy.pop(group, None)
            found[group] = sound[group] = runs.part(~runs.has_exploded)
            lags = autocorrelation_times(replicas, group, sound[group])
            measured = np.minimum(spacings * np.minimum(lags, _GROWTH * DRAWS / LENGTH), slowest * sweeps)
            times[:] = measured
            has_mixed[group] = (measured < 2 * spacings * DRAWS / LENGTH).all()
            noise = max(noise, lags.max() / (len(sound[group].thetas) * DRAWS))
        job = replicas.problem.job
        job.outlook.foresee(job.proposals, float(replicas.times.sum()))
        if sound:
            estimate, is_near = estimate.corrected(sound, noise)
            is_open &= ~(has_mixed & is_near)
        if not is_open.any():
            break
    return Found(estimate, found, degeneracy, released)


def _of_group(values: Int[np.ndarray, "pool *group"], group: int, runs: Runs) -> Int[np.ndarray, " pool"]:
    """A view, of the pools that the group's runs have."""
    return values.reshape(len(values), -1)[: runs.stats.shape[1], group]
