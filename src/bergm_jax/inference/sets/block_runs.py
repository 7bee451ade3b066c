"""Runs in which each block has coefficients of its own. One call moves all the blocks."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from bergm_jax.inference.likelihood.runs import Problem, Replicas, Runs
from bergm_jax.sampler.joint import BlockChains, JointSampler


@dataclass
class BlockReplicas(Replicas):
    """Each array of `Replicas` gains an axis of blocks. A row of `thetas` has one block's after another."""

    problems: list[Problem]  # of each block
    is_moving: Bool[np.ndarray, " block"]

    @classmethod
    def of(cls, problem: Problem, problems: list[Problem], theta: Float[np.ndarray, " p"]) -> "BlockReplicas":
        samplers = [problem.sampler(theta)]
        samplers += [problem.sampler(theta, conditional=True)] if len(problem.model.free_missing) else []
        pools, sweeps, count = [], [], samplers[0].width(8)
        for k, sampler in enumerate(samplers):
            assert isinstance(sampler, JointSampler)
            pools.append(BlockChains(sampler, problem.stream.child("blocks", k), count))
            sweeps.append([part.sweep for part in sampler.parts])
        return cls(problem, "blocks", [*pools], 10 * np.array(sweeps), problems, np.ones(len(problems), bool))

    @property
    def sweeps(self) -> Int[np.ndarray, "pool block"]:
        return np.array([[part.sweep for part in pool.sampler.parts] for pool in self.pools])  # type: ignore[attr-defined]

    def fork(self, name: str, count: int, is_exact: bool = False) -> "BlockReplicas":
        return replace(self, name=name, pools=super().fork(name, count, is_exact).pools)

    def only(self, is_moving: Bool[np.ndarray, " block"]) -> "BlockReplicas":
        """The same chains, of which the other blocks stand still."""
        return replace(self, is_moving=is_moving)

    def has_exploded(self) -> Bool[np.ndarray, "chain block"]:
        room = [each.most_ties - len(each.model.ties) for each in self.problems]
        return self.pools[0].escaped | (self.pools[0].stats[..., self.problem.model.ties_column] > room)

    def advance(
        self, thetas: Float[np.ndarray, "chain row"], draws: int, steps: Int[np.ndarray, "pool block"]
    ) -> Float[np.ndarray, "chain pool draw block stat"]:
        return super().advance(
            thetas.reshape(len(self), len(self.problems), -1), draws, steps * self.is_moving
        )

    def of_block(self, runs: Runs, number: int) -> Runs:
        thetas = runs.thetas.reshape(len(runs.thetas), len(self.problems), -1)
        pools = 1 + bool(len(self.problems[number].model.free_missing))
        return Runs(thetas[:, number], runs.stats[:, :pools, :, number], runs.has_exploded[:, number])
