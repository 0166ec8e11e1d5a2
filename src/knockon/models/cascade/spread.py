"""The cascade, event by event.

Each firm has an exponential clock for the year, and defaults on the first day by which its daily
hazards add up to it. That is the day-by-day process exactly. Only three kinds of firm are looked at:
candidates, whose clock is short enough to matter alone; dependants of a firm that fell; and a few
that are always watched. Only firms that others depend on enter the queue.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, lean_kernel
from knockon.compute.streams import Key, draw, exponential, uniform
from knockon.compute.tables import hazard
from knockon.compute.variates import binomial
from knockon.models.cascade.rates import DAYS
from knockon.models.parts.events import FIRM, FULL, MOVE, SCENARIO, emit, pack

NEVER = DAYS + 1
CAUSE, GENERATION = range(2)  # an event's origin: the partner to blame, or -1, and how far removed

# A firm's state. SEEN is the last cell (scenario and year) that it was looked at in.
LEVEL, RATE, CLOCK, RISKED = range(4)
SEEN, SINCE, DUE, BLAME, STEPS, DOWN_IN, ALIVE, BLAMED = range(8)


class Network(NamedTuple):
    """Thresholds, pushes and loadings are all divided by the weight of the firm's own noise."""

    level: Floats  # (years, firms)
    screened: Floats  # (firms,) the level at which candidates were found
    count: Ints  # (firms,)
    first_term: Ints  # (firms + 1,)
    factor: Ints
    loading: Floats
    first_link: Ints  # (firms + 1,) the links on which others depend on the firm
    dependant: Ints  # (links,)
    push: Floats  # (years, links)
    # Looked at in every scenario: the named firms, which are down from day 0; those whose luck is a
    # driver; then pools, and firms whose level is above the screened one.
    always: Ints
    named: int  # how many are of the first kind
    drawn: int  # and of the first two
    periods: float


class Work(NamedTuple):
    real: Floats  # (firms, 4)
    whole: Ints  # (firms, 8)
    touched: Ints  # (firms,)
    fallen: Ints  # (firms,) those with dependants, in this scenario
    queue: Ints  # (firms + links,) a binary heap of day << 32 | firm
    sizes: Ints  # of the last three
    weights: Floats  # (scenarios,), and
    excess: Floats  # (years, links): the default probability that each link adds, if wanted


class Moment(NamedTuple):
    scenario: int
    year: int
    cell: int
    key: Key


TOUCHED, FALLEN, QUEUED = range(3)


@lean_kernel
def sort_candidates(found: Ints, years: int, first: Ints, order: Ints) -> None:
    """Counting sort by cell. `first` starts as zeros, two longer than the number of cells."""
    for row in range(len(found)):
        first[found[row, SCENARIO] * years + (found[row, MOVE] >> 16) + 2] += 1
    for cell in range(1, first.size):
        first[cell] += first[cell - 1]
    for row in range(len(found)):
        cell = found[row, SCENARIO] * years + (found[row, MOVE] >> 16) + 1
        order[first[cell]] = row
        first[cell] += 1


@lean_kernel
def spread(
    network: Network,
    economy: Floats,
    luck: Floats,
    candidates: tuple[Ints, Floats, Ints, Ints],
    key: Key,
    work: Work,
    events: Ints,
    origins: Ints,
) -> int:
    """Write events and return their count. `economy` is (scenarios, years, factors)."""
    found, clocks, first, order = candidates
    scenarios, years, count = economy.shape[0], economy.shape[1], 0
    for firm in range(len(work.whole)):
        work.whole[firm, SEEN] = work.whole[firm, DOWN_IN] = -1
    for scenario in range(scenarios):
        work.sizes[FALLEN] = 0
        for year in range(years):
            cell, factors = scenario * years + year, economy[scenario, year]
            now = Moment(scenario, year, cell, draw(key, cell))
            work.sizes[TOUCHED] = work.sizes[QUEUED] = 0
            listed = first[cell + 1] - first[cell]
            # One loop for all who start the year awake keeps the compiled code small.
            for at in range(network.always.size + listed):
                late = at - network.drawn - listed
                if at < network.drawn:
                    firm, named = network.always[at], at < network.named
                    clock = hazard(luck[at - network.named, year, scenario]) if not named else -2.0
                elif late < 0:
                    row = order[first[cell] + at - network.drawn]
                    firm, clock = np.int64(found[row, FIRM]), clocks[row]
                else:
                    firm, clock = network.always[network.drawn + late], -1.0
                _wake(network, work, now, factors, firm, clock)

            earlier, replayed = work.sizes[FALLEN], 0
            while replayed < earlier or work.sizes[QUEUED]:
                if replayed < earlier:
                    day, firm, replayed = 0, work.fallen[replayed], replayed + 1
                else:
                    entry = _pop(work)
                    day, firm = entry >> 32, entry & 0xFFFFFFFF
                    if work.whole[firm, DUE] != day or work.whole[firm, DOWN_IN] == scenario:
                        continue
                    work.whole[firm, DOWN_IN], work.fallen[work.sizes[FALLEN]] = scenario, firm
                    work.sizes[FALLEN] += 1
                _fall(network, work, now, factors, firm, day)

            if count + work.sizes[TOUCHED] > len(events):
                return FULL
            count = _close_year(network, work, now, events, origins, count)
    return count


@helper
def _wake(
    network: Network, work: Work, now: Moment, factors: Floats, firm: int, clock: float
) -> None:
    """Start a live firm's year, once. A clock of -1 is still to be drawn; -2 has run out."""
    real, whole = work.real[np.uint64(firm)], work.whole[np.uint64(firm)]
    if whole[SEEN] == now.cell or whole[DOWN_IN] == now.scenario:
        return
    shift = 0.0
    for term in range(network.first_term[firm], network.first_term[firm + 1]):
        shift += network.loading[term] * factors[network.factor[term]]
    if clock == -1:  # it was no candidate, and an exponential clock has no memory
        outlasted = network.periods * hazard(network.screened[firm] - shift)
        clock = outlasted + exponential(draw(now.key, firm), 0)
    real[LEVEL] = network.level[now.year, firm] - shift
    real[RATE] = network.periods / DAYS * hazard(real[LEVEL])
    whole[SEEN], whole[SINCE], whole[BLAME], whole[STEPS] = now.cell, 0, -1, 0
    work.touched[work.sizes[TOUCHED]] = firm
    work.sizes[TOUCHED] += 1
    if network.count[firm] > 1:
        # A pool's CLOCK is the share of its members still alive, and BLAMED holds its origin.
        real[CLOCK], real[RISKED], whole[DUE], whole[BLAMED] = 1.0, 0.0, NEVER, -1
        if now.year == 0:
            whole[ALIVE] = network.count[firm]
        return
    real[CLOCK], whole[DUE] = clock, 0 if clock == -2 else due_day(clock, real[RATE], 0)
    if whole[DUE] < NEVER and network.first_link[firm + 1] > network.first_link[firm]:
        _push(work, np.int64(whole[DUE]) << 32 | firm)


@helper
def due_day(clock: float, rate: float, today: int) -> int:
    if not clock < rate * (DAYS - today):
        return NEVER
    return min(today + 1 + int(clock / rate), DAYS)


@helper
def added_chance(old_rate: float, new_rate: float, today: int) -> float:
    """What a change of rate adds to the chance of defaulting in the rest of the year."""
    return math.expm1(-old_rate * (DAYS - today)) - math.expm1(-new_rate * (DAYS - today))


@helper
def _fall(
    network: Network, work: Work, now: Moment, factors: Floats, partner: int, day: int
) -> None:
    for link in range(network.first_link[partner], network.first_link[partner + 1]):
        firm = network.dependant[link]
        real, whole = work.real[np.uint64(firm)], work.whole[np.uint64(firm)]
        if whole[SEEN] != now.cell:
            _wake(network, work, now, factors, firm, -1.0)
        if whole[DOWN_IN] == now.scenario or whole[DUE] <= day:
            continue
        stream, old, alive = draw(now.key, firm), real[RATE], 1.0
        real[LEVEL] += network.push[now.year, link]
        new = network.periods / DAYS * hazard(real[LEVEL])
        if network.count[firm] > 1:
            _age_pool(real, whole, day, uniform(stream, 1000 + 2 * link))
            alive = real[CLOCK] * whole[ALIVE] / network.count[firm]
        else:
            real[CLOCK] = max(real[CLOCK] - old * (day - whole[SINCE]), 0.0)
            due = due_day(real[CLOCK], new, day)
            has_dependants = network.first_link[firm + 1] > network.first_link[firm]
            if due != whole[DUE] and due < NEVER and has_dependants:
                _push(work, np.int64(due) << 32 | firm)
            whole[DUE] = due
        real[RATE], whole[SINCE] = new, day
        # A later default is put down to each cause in proportion to the hazard that it added.
        if uniform(stream, 1001 + 2 * link) * new > old:
            whole[BLAME], whole[STEPS] = partner, work.whole[partner, STEPS] + 1
        if len(work.excess):
            added = alive * added_chance(old, new, day)
            work.excess[now.year, link] += work.weights[now.scenario] * added


@helper
def _age_pool(real: Floats, whole: Ints, day: int, chance: float) -> None:
    lost = -real[CLOCK] * math.expm1(-real[RATE] * (day - whole[SINCE]))
    real[CLOCK], real[RISKED] = real[CLOCK] - lost, real[RISKED] + lost
    if chance * real[RISKED] < lost:
        whole[BLAMED] = whole[BLAME]


@helper
def _close_year(
    network: Network, work: Work, now: Moment, events: Ints, origins: Ints, count: int
) -> int:
    for at in range(work.sizes[TOUCHED]):
        firm = work.touched[at]
        real, whole = work.real[np.uint64(firm)], work.whole[np.uint64(firm)]
        number = np.int64(whole[DUE] < NEVER)
        if network.count[firm] > 1:
            stream = draw(now.key, firm)
            _age_pool(real, whole, DAYS, uniform(stream, 1))
            number = binomial(draw(stream, 2), np.int64(whole[ALIVE]), real[RISKED])
            whole[ALIVE] -= number
            whole[BLAME] = whole[BLAMED]
            whole[STEPS] = 0 if whole[BLAME] < 0 else work.whole[whole[BLAME], STEPS] + 1
        elif number:
            whole[DOWN_IN] = now.scenario
        emit(events, count, now.scenario, firm, pack(now.year, 0, 1), number)
        origins[count, CAUSE], origins[count, GENERATION] = whole[BLAME], whole[STEPS]
        count += number > 0
    return count


@helper
def _push(work: Work, entry: int) -> None:
    queue, at = work.queue, work.sizes[QUEUED]
    work.sizes[QUEUED] += 1
    while at and queue[(at - 1) >> 1] > entry:
        queue[at] = queue[(at - 1) >> 1]
        at = (at - 1) >> 1
    queue[at] = entry


@helper
def _pop(work: Work) -> int:
    work.sizes[QUEUED] -= 1
    queue, size = work.queue, work.sizes[QUEUED]
    earliest, last, at = queue[0], queue[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and queue[child + 1] < queue[child]
        if queue[child] >= last:
            break
        queue[at], at = queue[child], child
    queue[at] = last
    return int(earliest)
