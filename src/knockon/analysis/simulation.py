"""From cases to loss distributions: prepare, find the tail, and simulate until sharp enough."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

from knockon.analysis.options import FEWEST_SCENARIOS, Request
from knockon.analysis.rare_check import RareCheck
from knockon.compute.arrays import Floats
from knockon.engine import progress
from knockon.engine.checkpoint import Checkpoint
from knockon.engine.proposal import Proposal
from knockon.engine.sampler import Block, Sampler
from knockon.engine.simulation import (
    BlockJob,
    Observer,
    Schedule,
    Tallies,
    count_drivers,
    largest_block,
    model_statistics,
)
from knockon.engine.tally import REPLICATES, Sums, standard_error
from knockon.engine.tuning import tune
from knockon.engine.workers import Workers, cluster, threads
from knockon.formats import percent
from knockon.models.base import Case, Expected, Prepared, Setting
from knockon.notices import Notice, SelfCheck
from knockon.risk.distribution import DiscreteLaw, LossDistribution

FEWEST_IN_TAIL = 20  # scenarios; with fewer, a level's errors cannot be trusted
_SLOW = 20_000  # nanoseconds a scenario; beyond it, a run to a precision thins out `cycle_only`
_REPLAYED_IN_TAIL = 2000  # plain scenarios in the tail that a second look should be worth


@dataclass(eq=False)
class Simulation:
    """The cases of a run, computed. Lists follow the order of the cases."""

    request: Request
    prepared: Sequence[Prepared]
    years: list[list[DiscreteLaw]] = field(default_factory=list)
    sums: list[Sums] = field(default_factory=list)
    proposal: Proposal | None = None  # None if nothing was simulated
    schedule: Schedule = field(default_factory=lambda: Schedule(0))
    seconds: dict[str, float] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    checks: list[SelfCheck] = field(default_factory=list)  # one that failed has a notice too

    def last(self, case: int) -> DiscreteLaw:
        return self.years[case][-1]

    @property
    def heaviest(self) -> float:
        """The most probability that one scenario stands for; 0 if none was simulated."""
        if self.proposal is None:
            return 0.0
        return float(1 / self.proposal.shares[0] / self.schedule.scenarios)

    def sampler(self, case: int) -> Sampler:
        return self.prepared[case].sampler

    def observe(self, observers: dict[int, Sequence[Observer]], replicates: int) -> list[Sums]:
        """Go through the run's scenarios again. After an exact run, draw some."""
        samplers = [self.sampler(case) for case in observers]
        with open_workers(self.request) as workers:
            proposal, schedule = self.proposal, self.schedule
            if proposal is None:
                proposal = _proposal(samplers, self.request, workers)
                schedule = Schedule(self.request.engine.seed)
                scenarios = self.request.engine.scenarios or 8 * FEWEST_SCENARIOS
                schedule.extend(scenarios, largest_block(samplers))
            again = BlockJob(samplers, proposal, list(observers.values()), keep_losses=False)
            return Tallies(replicates).catch_up(again, schedule, workers, "Attributing").sums

    def observe_more(
        self, case: int, observers: Sequence[Observer], sums: Sums, multiple: float
    ) -> None:
        """Add to `sums` that multiple of the run's scenarios, drawn as if it had gone on."""
        assert self.proposal is not None
        sampler, longer = self.sampler(case), replace(self.schedule, rounds=[*self.schedule.rounds])
        tallies = Tallies(sums.replicates, [[]], [sums], sum(1 for _ in longer.blocks()))
        tallies.scenarios = longer.scenarios
        more = math.ceil(multiple * longer.scenarios / REPLICATES) * REPLICATES
        longer.extend(more, largest_block([sampler]))
        further = BlockJob([sampler], self.proposal, [observers], keep_losses=False)
        with open_workers(self.request) as workers:
            tallies.catch_up(further, longer, workers, "Attributing")

    def replay(self, look: Callable[[Any, Floats], Any]) -> list[Any]:
        """Look at the first case's outcome again, in as many blocks as its tail needs."""
        if self.proposal is None:
            return []
        law, blocks = self.last(0), list(self.schedule.blocks())
        at = law.position(1 - self.request.top_level)
        tail, error = (
            law.probabilities[at:].sum(),
            standard_error(law.tail_deviations(at - 1)),
        )
        share = max(_REPLAYED_IN_TAIL * (error / tail) ** 2, 8192 / self.schedule.scenarios)
        again = partial(_look_again, BlockJob([self.sampler(0)], self.proposal), look)
        with open_workers(self.request) as workers:
            return list(workers.map(again, blocks[: max(math.ceil(share * len(blocks)), 8)]))


def _look_again(job: BlockJob, look: Callable[[Any, Floats], Any], block: Block) -> Any:
    return look(*next(job.outcomes(block, job.proposal.draw(block))))


def open_workers(request: Request) -> AbstractContextManager[Workers]:
    if request.client is None and request.engine.cluster is None:
        return threads(request.engine.threads)
    return cluster(request.client or request.engine.cluster)


def setting_of(request: Request, workers: Workers) -> Setting:
    run, engine = request.run, request.engine
    keep_pds, importance = run.pd_basis == "total", engine.sampling == "importance"
    return Setting(
        run.years, keep_pds, importance, engine.seed, workers, request.precision, request.memo
    )


def simulate(
    request: Request,
    cases: Sequence[Case],
    observers: Sequence[Observer] = (),
    checkpoint: Checkpoint | None = None,
) -> Simulation:
    """`observers` see every case. The precision applies to those with all their contagion."""
    saved = checkpoint.load() if checkpoint and request.engine.resume else None
    with open_workers(request) as workers:
        started = time.perf_counter()
        progress.tell("Preparing")
        prepared = request.model.prepare(cases, setting_of(request, workers))
        simulation = Simulation(request, prepared, seconds={"prepare": 0.0, "simulate": 0.0})
        simulation.notices = [note for each in prepared for note in each.notices]
        simulated = [
            case
            for case, each in enumerate(prepared)
            if each.exact is None and (cases[case].figures or each.expected is None)
        ]
        tallies = Tallies()
        if simulated:
            samplers = [simulation.sampler(case) for case in simulated]
            checks = (RareCheck.of(cases[case], prepared[case]) for case in simulated)
            checked = dict(islice(((at, each) for at, each in enumerate(checks) if each), 1))
            watch = [[model_statistics, *observers] for _ in samplers]
            for at, check in checked.items():
                watch[at].append(check)
            job = BlockJob(samplers, Proposal.plain(count_drivers(samplers)), watch)
            job(Block(0, "loading the kernels", 0, 2))
            simulation.seconds["prepare"], started = (
                time.perf_counter() - started,
                time.perf_counter(),
            )
            apart = [simulation.sampler(case) for case in simulated if cases[case].is_piloted]
            simulation.proposal = _proposal(apart, request, workers, samplers)
            rounds, tallies = saved or ([], tallies)
            simulation.schedule = Schedule(request.engine.seed, rounds=rounds)
            slow = [at for at, each in enumerate(samplers) if each.cost > _SLOW]
            thinned = [
                at for at in slow if cases[simulated[at]].cycle and not request.engine.scenarios
            ]
            job = replace(job, proposal=simulation.proposal, thinned=thinned)
            judged = {
                at: prepared[case]
                for at, case in enumerate(simulated)
                if at == 0 or cases[case].is_whole
            }
            _simulate(simulation, job, tallies, workers, checkpoint, judged, checked)
            if request.engine.resume and saved is None:
                simulation.notices.append(
                    Notice(
                        "There was no saved progress to resume, so the run started afresh.",
                        "progress",
                    )
                )
    results = dict(zip(simulated, zip(tallies.losses, tallies.sums, strict=True), strict=True))
    for case, each in enumerate(prepared):
        years, sums = results.get(case, ([], Sums()))
        simulation.years.append(
            list(each.exact or [DiscreteLaw.of(year, each.noise) for year in years])
        )
        simulation.sums.append(sums)
    simulation.seconds["simulate" if simulated else "prepare"] = time.perf_counter() - started
    return simulation


def _proposal(
    samplers: Sequence[Sampler],
    request: Request,
    workers: Workers,
    everyone: Sequence[Sampler] = (),
) -> Proposal:
    if request.engine.sampling == "plain":
        return Proposal.plain(count_drivers(samplers))
    beside, engine = [each for each in everyone if each not in samplers], request.engine
    return tune(samplers, request.run.levels, engine.seed, workers, engine.scenarios, beside)


def _simulate(
    simulation: Simulation,
    job: BlockJob,
    tallies: Tallies,
    workers: Workers,
    checkpoint: Checkpoint | None,
    judged: Mapping[int, Prepared],
    checked: Mapping[int, RareCheck],
) -> None:
    """Each round's size follows from the tallies alone, so any number of threads stops alike."""
    request, schedule, largest = (
        simulation.request,
        simulation.schedule,
        largest_block(job.samplers),
    )
    cap, level = request.engine.max_scenarios, request.top_level
    if not schedule.rounds:
        schedule.extend(request.engine.scenarios or min(_floor(job), cap), largest)

    def save() -> None:
        if checkpoint is not None:
            checkpoint.save_if_due(schedule, tallies)

    # More scenarios cannot remove the noise of the model's calibration.
    noise = max(each.noise for each in judged.values())
    target = math.sqrt(max(request.precision**2 - noise**2, request.precision**2 / 2))
    while True:
        tallies.catch_up(job, schedule, workers, after_block=save)
        if request.engine.scenarios:
            break
        last = {at: DiscreteLaw.of(tallies.losses[at][-1]) for at in {*judged, *checked}}
        missed = sum(c.missed(tallies.sums[at], last[at], level) for at, c in checked.items())
        error = max(
            _relative_error(last[at], level, each.expected, missed) for at, each in judged.items()
        )
        if error <= target or tallies.scenarios >= cap:
            if math.hypot(error, noise) > request.precision:
                simulation.notices.append(_shortfall(request, error, target, noise))
            break
        growth = min(max(1.15 * (error / target) ** 2 - 1, 0.25), 15)
        more = math.ceil(growth * tallies.scenarios / REPLICATES) * REPLICATES
        schedule.extend(min(more, cap - tallies.scenarios), largest)
    for at, check in checked.items():
        record, alarms = check.verdict(
            tallies.sums[at], DiscreteLaw.of(tallies.losses[at][-1]), level
        )
        simulation.checks.append(record)
        simulation.notices += alarms
    if checkpoint is not None:
        simulation.notices += [Notice(checkpoint.failure, "progress")] if checkpoint.failure else []
        checkpoint.discard()


def _floor(job: BlockJob) -> int:
    """Where scenarios are cheap, run more than the top level needs: the lower levels gain."""
    cost = sum(sampler.cost for sampler in job.samplers) + 20 * count_drivers(job.samplers)
    return FEWEST_SCENARIOS * int(min(max(5e8 / cost / FEWEST_SCENARIOS, 1), 8))


def _relative_error(
    law: DiscreteLaw, level: float, expected: Expected | None, missed: float
) -> float:
    """Of ES, with what it is known to miss; infinite while too few scenarios are in the tail."""
    es = LossDistribution(law).es(level)
    can_lose = expected is not None and bool((expected.loss > 0).any())
    if law.tail_scenarios(level) < FEWEST_IN_TAIL or (es == 0 and can_lose):
        return math.inf
    return math.hypot(standard_error(law.es_deviations(level)), missed) / abs(es) if es else 0.0


def _shortfall(request: Request, error: float, target: float, noise: float) -> Notice:
    if error <= target:
        return Notice(
            f"The precision of {percent(request.precision)} was not reached: the solved bare PDs "
            f"alone carry an error of {percent(noise, 2)}, which the errors shown include.",
            "precision",
        )
    reached = (
        f"ES has an error of {percent(error, 2)}"
        if error < math.inf
        else "the tail is all but empty"
    )
    return Notice(
        f"The run stopped at the cap of {request.engine.max_scenarios:,} scenarios, short of the "
        f"precision of {percent(request.precision)}: {reached}. Raise --max-scenarios.",
        "precision",
        "grave",
    )
