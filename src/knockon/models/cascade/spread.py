"""The cascade, event by event.

Each firm has an exponential clock for the year, and defaults on the first day by which its daily
hazards add up to it. That is the day-by-day process exactly. Only three kinds of firm are looked
at: candidates, whose clock is short enough to matter alone; dependants of a firm that fell; and a
few that are always watched. Only firms that others depend on enter the queue. Most dependants
clearly outlast a single blow, which is then only noted in case a second one comes.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from knockon.compute.arrays import Floats, Ints
from knockon.compute.cdf import hazard
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.streams import Key, draw, driven_binomial, exponential, uniform
from knockon.compute.vectors import prefetch
from knockon.models.cascade.rates import DAYS
from knockon.models.parts.candidates import CandidateList
from knockon.scenarios.events import FULL, emit, pack

NEVER = DAYS + 1
_CACHED = 20_000  # firms; the records of more than these must be fetched ahead of their use,
_AHEAD = 8  # this many at a time
CAUSE, GENERATION = range(2)  # an event's origin: the partner to blame, or -1, and how far removed

# What the kernel needs of a firm lies in two cache lines: reading it costs more than the sums do.
# Thresholds, pushes and loadings are all divided by the weight of the firm's own noise.
PROFILE = np.dtype(
    [
        ("threshold", "f8"),  # in year 1
        ("screened", "f8"),  # the threshold at which candidates were found
        ("loading", "f8"),  # the first one, on
        ("factor", "u8"),
        ("next_term", "u4"),  # any further loadings
        ("end_term", "u4"),
        ("first_link", "u8"),  # the links on which others depend on the firm
        ("end_link", "u8"),
        ("count", "i8"),
    ]
)
STATE = np.dtype(
    [
        ("threshold", "f8"),
        ("rate", "f8"),  # hazard per day
        ("clock", "f8"),  # what is left of it; for a pool, the share of members still alive
        ("risked", "f8"),  # a pool's share of members lost this year
        ("seen", "i4"),  # the last cell (scenario and year) that the firm was woken in
        ("since", "i4"),  # the day of its last change
        ("due", "i4"),  # the day of its default as things stand
        ("blame", "i4"),
        ("steps", "i4"),
        ("down_in", "i4"),  # the last scenario that it defaulted in
        ("alive", "i4"),  # a pool's members at the year's start
        ("blamed", "i4"),  # for those of them lost this year; for a firm, the link of a noted blow
    ]
)
Records: TypeAlias = NDArray[Any]


class CascadeGraph(NamedTuple):
    """Firms and links, as the kernels read them."""

    profile: Records  # (firms,)
    threshold: Floats  # (years, firms)
    factor: Ints  # (terms,)
    loading: Floats
    dependant: Ints  # (links,)
    push: Floats  # (years, links)
    # Looked at in every scenario: the named firms, which are down from day 0; those whose shock is
    # a driver; then pools, and firms whose threshold is above the screened one.
    always: Ints
    named: int  # how many are of the first kind
    drawn: int  # and of the first two
    periods: float
    epsilon_row: Ints  # (firms,) read for pools only: the row of their shock, or -1


class Work(NamedTuple):
    state: Records  # (firms,)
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
def spread(
    graph: CascadeGraph,
    systematic: Floats,
    epsilon: Floats,
    candidates: CandidateList,
    key: Key,
    work: Work,
    events: Ints,
    origins: Ints,
) -> int:
    """Write events and return their count. `systematic` is (scenarios, years, factors)."""
    first = candidates.first
    scenarios, years, count = systematic.shape[0], systematic.shape[1], 0
    for firm in range(len(work.state)):
        work.state[firm].seen = work.state[firm].down_in = -1
    for scenario in range(scenarios):
        work.sizes[FALLEN] = 0
        for year in range(years):
            cell, factors = scenario * years + year, systematic[scenario, year]
            now = Moment(scenario, year, cell, draw(key, cell))
            work.sizes[TOUCHED] = work.sizes[QUEUED] = 0
            listed = first[cell + 1] - first[cell]
            # One loop for all who start the year awake keeps the compiled code small.
            for at in range(graph.always.size + listed):
                late = at - graph.drawn - listed
                if at < graph.drawn:
                    firm, named = graph.always[at], at < graph.named
                    clock = hazard(epsilon[at - graph.named, year, scenario]) if not named else -2.0
                elif late < 0:
                    row = np.uint64(first[cell] + at - graph.drawn)
                    firm, clock = candidates.firm[row], candidates.clock[row]
                    _fetch(graph, work, candidates.firm, int64(row) + _AHEAD)
                else:
                    firm, clock = graph.always[graph.drawn + late], -1.0
                _wake(graph, work, now, factors, firm, clock)

            earlier, replayed = work.sizes[FALLEN], 0
            while replayed < earlier or work.sizes[QUEUED]:
                if replayed < earlier:
                    day, firm, replayed = 0, work.fallen[replayed], replayed + 1
                else:
                    entry = _pop(work)
                    day, firm = entry >> 32, entry & 0xFFFFFFFF
                    if len(work.state) > _CACHED:
                        _fetch_queued(graph, work, year)
                    state = work.state[np.uint64(firm)]
                    if state.due != day or state.down_in == scenario:
                        continue
                    state.down_in, work.fallen[work.sizes[FALLEN]] = scenario, firm
                    work.sizes[FALLEN] += 1
                _fall(graph, work, now, factors, firm, day)

            if count + work.sizes[TOUCHED] > len(events):
                return FULL
            count = _close_year(graph, work, now, epsilon, events, origins, count)
    return count


@helper
def systematic_shift(graph: CascadeGraph, profile: Any, factors: Floats) -> float:
    """β·Z / v."""
    shift = profile.loading * factors[profile.factor]
    for term in range(profile.next_term, profile.end_term):
        shift += graph.loading[term] * factors[graph.factor[term]]
    return float(shift)


@helper
def _fetch(graph: CascadeGraph, work: Work, firms: Ints, at: int) -> None:
    if len(work.state) > _CACHED:
        firm = firms[np.uint64(min(at, firms.size - 1))]
        prefetch(graph.profile, firm)
        prefetch(work.state, firm)


@helper
def _fetch_queued(graph: CascadeGraph, work: Work, year: int) -> None:
    """The dependants of the next firm to fall, and the links of the two that may follow it."""
    for place in range(min(work.sizes[QUEUED], 3)):
        firm = work.queue[place] & 0xFFFFFFFF
        profile = graph.profile[firm]
        first, end = int64(profile.first_link), int64(profile.end_link)
        prefetch(work.state, firm)
        prefetch(graph.dependant, first)
        prefetch(graph.push[year], first)
        if len(work.excess):
            prefetch(work.excess[year], first)
        for link in range(first, first if place else min(end, first + _AHEAD)):
            _fetch(graph, work, graph.dependant, link)


@helper
def _wake(
    graph: CascadeGraph, work: Work, now: Moment, factors: Floats, firm: int, clock: float
) -> None:
    """Start a live firm's year, once. A clock of -1 is still to be drawn; -2 has run out."""
    profile, state = graph.profile[np.uint64(firm)], work.state[np.uint64(firm)]
    if state.seen == now.cell or state.down_in == now.scenario:
        return
    shift = systematic_shift(graph, profile, factors)
    threshold = graph.threshold[now.year, firm] if now.year else profile.threshold
    own = hazard(threshold - shift)
    if clock == -1:  # it was no candidate, and an exponential clock has no memory
        outlasted = own if threshold == profile.screened else hazard(profile.screened - shift)
        clock = graph.periods * outlasted + exponential(now.key, firm)
    state.threshold, state.rate = threshold - shift, graph.periods / DAYS * own
    state.seen, state.since, state.blame, state.steps = now.cell, 0, -1, 0
    work.touched[np.uint64(work.sizes[TOUCHED])] = firm
    work.sizes[TOUCHED] += 1
    if profile.count > 1:
        state.clock, state.risked, state.due, state.blamed = 1.0, 0.0, NEVER, -1
        if now.year == 0:
            state.alive = profile.count
        return
    state.clock, state.due = clock, 0 if clock == -2 else due_day(clock, state.rate, 0)
    if (state.due < NEVER) & (profile.end_link > profile.first_link):
        _push(work, int64(state.due) << 32 | firm)


@helper
def due_day(clock: float, rate: float, today: int) -> int:
    """The first day by which this daily hazard uses up the clock; NEVER if not in this year."""
    if not clock < rate * (DAYS - today):
        return NEVER
    return min(today + 1 + int(clock / rate), DAYS)


@helper
def added_chance(old_rate: float, new_rate: float, today: int) -> float:
    """What a change of rate adds to the chance of defaulting in the rest of the year."""
    return math.expm1(-old_rate * (DAYS - today)) - math.expm1(-new_rate * (DAYS - today))


@helper
def _fall(
    graph: CascadeGraph, work: Work, now: Moment, factors: Floats, partner: int, day: int
) -> None:
    """A partner defaults: add each link's coupling to its dependant's threshold."""
    fallen, steps = graph.profile[np.uint64(partner)], work.state[np.uint64(partner)].steps + 1
    pushes, by_link = graph.push[now.year], draw(now.key, -1)
    for link in range(fallen.first_link, fallen.end_link):
        firm = graph.dependant[link]
        _fetch(graph, work, graph.dependant[: fallen.end_link], int64(link) + _AHEAD)
        profile, state = graph.profile[np.uint64(firm)], work.state[np.uint64(firm)]
        if state.down_in == now.scenario:
            continue
        if state.seen != now.cell:
            noted = state.seen == -2 - now.cell
            if not noted and _outlasts(graph, work, now, factors, link, day):
                state.seen, state.since, state.blamed = -2 - now.cell, day, link
                state.blame = partner
                continue
            since, blame = state.since, state.blame
            _wake(graph, work, now, factors, firm, -1.0)
            if noted:
                state.clock -= state.rate * since
                state.threshold += pushes[state.blamed]
                new = graph.periods / DAYS * hazard(state.threshold)
                if uniform(by_link, state.blamed) * new > state.rate:
                    state.blame, state.steps = blame, work.state[blame].steps + 1
                state.rate, state.since = new, since
        if state.due <= day:
            continue
        old, alive = state.rate, 1.0
        state.threshold += pushes[link]
        new = graph.periods / DAYS * hazard(state.threshold)
        if profile.count > 1:
            _age_pool(state, day, uniform(draw(by_link, link), 0))
            alive = state.clock * state.alive / profile.count
        else:
            state.clock = max(state.clock - old * (day - state.since), 0.0)
            due = due_day(state.clock, new, day)
            if (due != state.due) & (due < NEVER) & (profile.end_link > profile.first_link):
                _push(work, int64(due) << 32 | firm)
            state.due = due
        state.rate, state.since = new, day
        # A later default is put down to each cause in proportion to the hazard that it added.
        to_blame = uniform(by_link, link) * new > old
        state.blame = partner if to_blame else state.blame
        state.steps = steps if to_blame else state.steps
        if len(work.excess):
            added = alive * added_chance(old, new, day)
            work.excess[now.year, link] += work.weights[now.scenario] * added


@helper
def _outlasts(
    graph: CascadeGraph, work: Work, now: Moment, factors: Floats, link: int, day: int
) -> bool:
    """Whether a firm that is no candidate surely survives this one blow: −log u exceeds 1 − u."""
    firm = np.uint64(graph.dependant[link])
    profile = graph.profile[firm]
    threshold = graph.threshold[now.year, firm] if now.year else profile.threshold
    threshold -= systematic_shift(graph, profile, factors)
    new = graph.periods / DAYS * hazard(threshold + graph.push[now.year, link])
    if not 1 - uniform(now.key, int64(firm)) > new * (DAYS - day):
        return False
    if len(work.excess):
        added = added_chance(graph.periods / DAYS * hazard(threshold), new, day)
        work.excess[now.year, link] += work.weights[now.scenario] * added
    return True


@helper
def _age_pool(state: Any, day: int, chance: float) -> None:
    """Bring a pool's surviving share up to this day."""
    lost = -state.clock * math.expm1(-state.rate * (day - state.since))
    state.clock, state.risked = state.clock - lost, state.risked + lost
    if chance * state.risked < lost:
        state.blamed = state.blame


@helper
def _close_year(
    graph: CascadeGraph,
    work: Work,
    now: Moment,
    epsilon: Floats,
    events: Ints,
    origins: Ints,
    count: int,
) -> int:
    """List the year's defaults. A pool's number of them is binomial."""
    for at in range(work.sizes[TOUCHED]):
        firm = work.touched[at]
        _fetch(graph, work, work.touched[: work.sizes[TOUCHED]], at + _AHEAD)
        state = work.state[np.uint64(firm)]
        number = int64(state.due < NEVER)
        state.down_in = now.scenario if number else state.down_in
        if graph.profile[np.uint64(firm)].count > 1:
            stream = draw(draw(now.key, -2), firm)
            _age_pool(state, DAYS, uniform(stream, 0))
            cell = graph.epsilon_row[firm], now.year, now.scenario
            alive = int64(state.alive)
            number = driven_binomial(epsilon, cell, draw(stream, 1), alive, state.risked)
            state.alive -= number
            state.blame = state.blamed
            state.steps = 0 if state.blame < 0 else work.state[state.blame].steps + 1
        emit(events, count, now.scenario, firm, pack(now.year, 0, 1), number)
        row = np.uint64(count)
        origins[row, CAUSE], origins[row, GENERATION] = state.blame, state.steps
        count += number > 0
    return count


@helper
def _push(work: Work, entry: int) -> None:
    queue, at, one = work.queue, np.uint64(work.sizes[QUEUED]), np.uint64(1)
    work.sizes[QUEUED] += 1
    while at and queue[(at - one) >> one] > entry:
        queue[at] = queue[(at - one) >> one]
        at = (at - one) >> one
    queue[at] = entry


@helper
def _pop(work: Work) -> int:
    work.sizes[QUEUED] -= 1
    queue, size, one = work.queue, np.uint64(work.sizes[QUEUED]), np.uint64(1)
    earliest, last, at, child = queue[0], queue[size], np.uint64(0), one
    while child < size:  # queue[size] still holds `last`, so a lone child needs no check
        child += np.uint64(queue[child + one] < queue[child])
        if queue[child] >= last:
            break
        queue[at], at, child = queue[child], child, (child << one) + one
    queue[at] = last
    return int(earliest)
