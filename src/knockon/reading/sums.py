"""The rows that are sums of those before them, and which of these are totals."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.reading.clues import CERTAIN, LIKELY, SURE, Clues

ROUNDING = 1e-3  # of a sum whose rows were rounded
_LONGEST_REPORT, _MOST_STRAYS = 100_000, 1_000  # rows


class RowMarks(NamedTuple):
    """Each has an entry for every row of the table."""

    suspect: Flags  # it says Total, or has no id
    is_data: Flags  # by --keep-rows
    breaks: Ints  # it rises at each empty row or heading, where a new group starts


class Sum(NamedTuple):
    at: int  # in the rows that are scanned
    start: int
    terms: int
    points: int
    named: bool  # it says Total, or has no id


@dataclass(eq=False)
class Scan:
    """One pass over the rows in order, which takes each sum that it finds out of later sums."""

    clues: Clues
    rows: Ints
    column: int
    marks: RowMarks

    @cached_property
    def values(self) -> Floats:
        values = self.clues.numbers(self.column)[self.rows]
        return np.where(np.abs(values) < 1e99, values, 0.0)

    def sums(self, least: int) -> Iterator[Sum]:
        rows, values = self.rows, self.values
        self.running = np.append(0, np.cumsum(values))
        self.is_total = np.zeros(len(rows), bool)
        opens = np.append(False, np.diff(self.marks.breaks[rows]) != 0)
        suspect = self.marks.suspect[rows]
        opens[1:] |= suspect[:-1]
        stray = self._stray_sums()
        stops = [*np.flatnonzero(suspect | stray | opens[: len(rows)]).tolist(), len(rows) - 1]
        starts, reached = [0], [0.0]  # where a group begins, and the sum of the data up to there
        taken, at, since_total = 0.0, 1, 0
        while at < len(rows):
            if at > since_total:
                at = self._next_sum({starts[-1], since_total}, at, stops[bisect_left(stops, at)])
            wanted = self.running[at] - taken - values[at]
            slack = ROUNDING * abs(values[at]) + 1e-12 * abs(self.running[at])
            near = bisect_left(reached, wanted)
            options = [
                (abs(reached[n] - wanted), starts[n])
                for n in (near - 1, near, -1, 0)
                if n < len(starts) and starts[n] < at
            ]
            if (suspect[at] or stray[at]) and at > since_total:  # not every group has a total
                since = self.running[at] - self.running[max(since_total, at - _LONGEST_REPORT) : at]
                misses = np.abs(since - values[at])
                best = int(misses.argmin())
                options.append((float(misses[best]) + slack / 1e6, at - len(misses) + best))
            miss, start = min(options)
            found = None
            if miss <= slack and (values[at] or suspect[at]) and not self.marks.is_data[rows[at]]:
                found = self._weighed(at, start, exact=miss <= slack / 1e3)
            anywhere = not suspect[at] and starts[bisect_left(starts, start + 1) - 1] != start
            if found and found.points >= max(least, found.terms < 2, LIKELY * anywhere):
                yield found
                self.is_total[at], taken = True, taken + values[at]
                starts.append(since_total := at + 1)
                reached.append(self.running[at + 1] - taken)
            elif opens[at] and at > starts[-1]:
                starts.append(at)
                reached.append(self.running[at] - taken)
            at += 1

    def _stray_sums(self) -> Flags:
        """Sums of the last few rows, wherever those begin, that lack a cell or show their mean."""
        clues, rows, values = self.clues, self.rows, self.values
        stray = np.zeros(len(rows), bool)
        if clues.amounts is None or len(rows) > _LONGEST_REPORT:
            return stray
        wanted = self.running[:-1] - values
        start = np.searchsorted(self.running, wanted - 1e-9 * self.running[1:])
        start = start.clip(max=len(rows))
        exact = np.abs(self.running[start] - wanted) <= 1e-9 * self.running[1:]
        at = np.flatnonzero(exact & (start < np.arange(len(rows)) - 1) & (values > 0))
        filled = [cells.filled[rows] for cells in clues.block.columns]
        stray[at] = np.any([cells[at - 1] & cells[at - 2] & ~cells[at] for cells in filled], axis=0)
        for rates in (np.nan_to_num(clues.numbers(column)[rows]) for column in clues.rates):
            weighted = np.append(0, np.cumsum(values * rates.clip(-1e9, 1e9)))
            mean = (weighted[at] - weighted[start[at]]) / values[at]
            stray[at] |= np.isclose(mean, rates[at], 0.05, 0) & (rates[at] != rates[at - 1])
        return stray if stray.sum() <= _MOST_STRAYS else stray & False  # so many are mere chance

    def _next_sum(self, starts: set[int], at: int, stop: int) -> int:
        """The first row from `at` that is the sum of those since one of `starts`; else `stop`."""
        size = 64
        while at < stop and self.clues.amounts is not None:
            values = self.values[at : min(at + size, stop)]
            since = self.running[at : at + len(values)] - self.running[list(starts), None]
            if (equal := (np.abs(since - values) < ROUNDING * np.abs(values)).any(axis=0)).any():
                return at + int(equal.argmax())
            at, size = at + size, 8 * size
        return stop

    def _weighed(self, at: int, start: int, exact: bool) -> Sum | None:
        data = ~self.is_total[start:at]
        counted = data & (self.values[start:at] != 0) if self.values[at] else data
        members = self.rows[start:at][counted]
        if not len(members):
            return None
        last = start == 0 and at == len(self.rows) - 1
        points, named = self.clues.weigh(int(self.rows[at]), members, self.column, exact, last)
        return (
            Sum(at, start, len(members), points, named)
            if named or self.clues.amounts is not None
            else None
        )


def judged(sums: list[Sum], rows: int) -> tuple[int, list[int], list[int]]:
    """How many sums are beyond doubt, which rows are totals, and which may be."""
    enough = LIKELY if sum(each.points >= LIKELY for each in sums) > 1 else CERTAIN
    certain = [each for each in sums if each.points >= (SURE if each.named else enough)]
    # A certain total adds up only without the sums within it. That proves them, if they fill it.
    within, ends = np.zeros((2, rows + 1), int), {each.at + 1 for each in sums}
    for each in certain:
        within[int(each.at in ends), [each.start, each.at]] += [1, -1]
    hinted, proven = np.cumsum(within, axis=1) > 0
    covers = bool(sums) and sums[-1].at == rows - 1  # every row lies under some sum
    alike = [each for each in sums if each.points]
    several = len(alike) > 1 and any(each.terms > 1 for each in alike)
    regular = covers and not certain and sum(each.terms - 1 for each in sums) > 1
    sure, doubtful = [], []
    for each in sums:
        plain = each.named or (covers and (several or each.terms > 1))
        if (
            each.points >= (SURE - several if plain else enough)
            or proven[each.at]
            or (hinted[each.at] and each.points)
        ):
            sure.append(each.at)
        elif regular or hinted[each.at] or (each.points and (each.named or each.terms > 1)):
            doubtful.append(each.at)
    return len(certain), sure, doubtful
