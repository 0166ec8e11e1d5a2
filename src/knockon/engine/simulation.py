"""Several samplers on the same random numbers, block after block, into tallies."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats
from knockon.engine.sampler import Block, Outcome, Proposal, Sampler
from knockon.engine.tally import REPLICATES, Atoms, LossTally, Sums
from knockon.engine.workers import Workers
from knockon.system import progress

Observer = Callable[[Outcome, Floats], Mapping[str, Floats]]  # outcome, weights -> weighted sums
BLOCK_NANOSECONDS = 4e7  # short enough for Ctrl-C, long enough to hide Python
THINNING = 4


class BlockTally(NamedTuple):
    """All that comes back from one sampler on one block."""

    years: list[Atoms]
    sums: Mapping[str, Floats]


def model_statistics(outcome: Outcome, weights: Floats) -> Mapping[str, Floats]:
    return outcome.statistics(weights)


@dataclass(frozen=True, eq=False)
class BlockJob:
    """The job done on each block. `observers` holds those of each sampler."""

    samplers: Sequence[Sampler]
    proposal: Proposal
    observers: Sequence[Sequence[Observer]] = ()
    keep_losses: bool = True
    thinned: Sequence[int] = ()  # the samplers that get only one scenario in THINNING

    def outcomes(
        self, block: Block, drawn: tuple[Floats, Floats]
    ) -> Iterator[tuple[Outcome, Floats]]:
        block = replace(block, shared={}) if len(self.samplers) > 1 else block
        for which, sampler in enumerate(self.samplers):
            own, (drivers, weights) = block, drawn
            if which in self.thinned and block.size >= THINNING:
                # Evenly from a random start, as the scenarios are in the order of their strata.
                kept = slice(block.generator("thinning").integers(THINNING), None, THINNING)
                drivers, weights = np.ascontiguousarray(drivers[:, kept]), THINNING * weights[kept]
                own = replace(block, size=len(weights), shared=None)
            outcome = sampler.sample(own, drivers[: sampler.initial_shifts.drivers])
            yield outcome, weights * outcome.weights

    def __call__(self, block: Block) -> list[BlockTally]:
        tallies = []
        for which, (outcome, weights) in enumerate(self.outcomes(block, self.proposal.draw(block))):
            sums = {"weight": np.asarray(weights.sum())}
            for observer in self.observers[which] if self.observers else ():
                sums.update(observer(outcome, weights))
            years = [Atoms.of(year, weights) for year in outcome.losses if self.keep_losses]
            tallies.append(BlockTally(years, sums))
        return tallies


def count_drivers(samplers: Sequence[Sampler]) -> int:
    return max(sampler.initial_shifts.drivers for sampler in samplers)


def largest_block(samplers: Sequence[Sampler]) -> int:
    cost = max(sampler.cost for sampler in samplers) + 10 * count_drivers(samplers) + 50
    return 1 << int(np.clip(np.log2(BLOCK_NANOSECONDS / cost), 6, 15))


@dataclass(eq=False)
class Schedule:
    """The blocks of a run, as rounds of (scenarios, block size). It grows round by round."""

    seed: int
    phase: str = "main"
    rounds: list[tuple[int, int]] = field(default_factory=list)

    def extend(self, scenarios: int, largest: int) -> None:
        """Add a round, in blocks small enough that every replicate gets one."""
        self.rounds.append((scenarios, min(max(scenarios // REPLICATES, 1), largest)))

    @property
    def scenarios(self) -> int:
        return sum(scenarios for scenarios, _ in self.rounds)

    def blocks(self, skip: int = 0) -> Iterator[Block]:
        number = 0
        for scenarios, size in self.rounds:
            for first in range(0, scenarios, size):
                if number >= skip:
                    yield Block(self.seed, self.phase, number, min(size, scenarios - first))
                number += 1

    def total(
        self,
        job: Callable[[Block], Mapping[str, Floats]],
        workers: Workers,
        replicates: int,
        step: str,
    ) -> Sums:
        """Run a job that returns weighted sums on every block. `step` names it in the progress."""
        sums = Sums(replicates)
        for number, found in enumerate(workers.map(job, self.blocks())):
            sums.add(found, number)
            progress.tell(step, number * self.rounds[0][1], self.scenarios)
        return sums


@dataclass(eq=False)
class Tallies:
    """Everything gathered so far, per sampler. Blocks merge in order, so bits never vary."""

    replicates: int = REPLICATES  # of the sums
    losses: list[list[LossTally]] = field(default_factory=list)  # per sampler and year
    sums: list[Sums] = field(default_factory=list)
    blocks: int = 0
    scenarios: int = 0

    def add(self, block: Block, results: Sequence[BlockTally]) -> None:
        if not self.blocks:
            self.losses = [[LossTally() for _ in result.years] for result in results]
            self.sums = [Sums(self.replicates) for _ in results]
        for result, years, sums in zip(results, self.losses, self.sums, strict=True):
            sums.add(result.sums, block.number)
            for tally, atoms in zip(years, result.years, strict=True):
                tally.add(atoms, block.number)
        self.blocks += 1
        self.scenarios += block.size

    def catch_up(
        self,
        simulation: BlockJob,
        schedule: Schedule,
        workers: Workers,
        step: str = "Simulating",
        after_block: Callable[[], None] = lambda: None,
    ) -> Tallies:
        """Run the blocks of the schedule that are not in yet."""
        results = workers.map(simulation, schedule.blocks(self.blocks))
        for block, result in zip(schedule.blocks(self.blocks), results, strict=True):
            self.add(block, result)
            progress.tell(step, self.scenarios, schedule.scenarios)
            after_block()
        return self
