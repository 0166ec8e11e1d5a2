"""Rows that are totals of other rows.

A total is the sum of the rows just above or below it. Round amounts do that by chance, so each
sum is weighed by what else speaks for it: a word, missing cells, averages, its many digits.
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.reading.block import Block
from knockon.reading.headers import is_figure, key
from knockon.reading.labels import flags

_WORDS = (
    r"(?:(?:grand|sub|overall|portfolio|sous|sotto)[- ]?)?(?:totals?|totaal|totale|totalt|sum|"
    r"suma|summa|(?:gesamt|zwischen)?summe|gesamt|insgesamt|gesamtergebnis|somme|razem|celkem|"
    r"toplam|итого|всего|合计|合計|总计|總計|総計|小计|小計|합계|총계|소계|σ)"
)
_TOTAL = re.compile(rf"\W*{_WORDS}(?: g[eé]n[eé]ral| exposures?| portfolio| ead)?\W*", re.I)
_MAYBE_TOTAL = rf"^[-*=#( ]*{_WORDS}(?:$|[-:*=().,/ ])| (?:{_WORDS}|ergebnis):?$"
_STATISTIC = re.compile(
    r"\W*(?:(?:exposure|ead)?[- ]?weighted |wtd\.? |simple )?(?:average|avg|mean|median|"
    r"max(?:imum)?|min(?:imum)?|count|mittelwert|durchschnitt|anzahl|moyenne)\W*",
    re.I,
)
_ROUNDING = 1e-3  # of a sum whose rows were rounded
_SURE = 2  # points
_MOST_SUSPECTS = 300_000


def says_total(cell: str) -> bool:
    return bool(re.search(_MAYBE_TOTAL, cell, re.I))


@dataclass
class Totals:
    sound: list[int] = field(default_factory=list)
    unsound: list[int] = field(default_factory=list)  # totals to which the rows do not add up
    statistics: list[int] = field(default_factory=list)  # averages and counts
    doubtful: list[int] = field(default_factory=list)  # kept, though they may be totals


class _Sum(NamedTuple):
    at: int  # in the rows that are scanned
    start: int
    terms: int
    points: int
    named: bool  # it says Total, or has no id


@dataclass(eq=False)
class TotalFinder:
    block: Block
    amounts: int | None  # the column that must add up; without one, only a word makes a total
    ids: int | None
    numbers: Callable[[int], Floats]  # a column's, with NaN for all else

    def find(self, keep: Flags, is_data: Flags) -> Totals:
        found, keep, self._is_data = Totals(), keep.copy(), is_data
        self._breaks = np.cumsum(~keep)  # an empty row or a heading starts a new group
        self._suspect = self._suspects(keep) & ~is_data
        for column in self._columns_to_add():
            for step in (1, -1, 1):  # totals lie below their rows, or above; a grand total last
                sure, doubtful = self._explain(np.flatnonzero(keep)[::step], column)
                keep[sure] = False
                found.sound += sure
                found.doubtful += doubtful
                if step < 0 and not sure:
                    break
        self._judge_the_rest(keep, found)
        gone = {*found.sound, *found.unsound, *found.statistics}
        found.doubtful = sorted(set(found.doubtful) - gone) if self.amounts is not None else []
        found.sound.sort()
        return found

    def _suspects(self, keep: Flags) -> Flags:
        """Rows that say Total on the left, in their id or at the very end, and rows with no id."""
        suspect, rows = np.zeros(len(keep), bool), np.flatnonzero(keep)
        for at, cells in enumerate(self.block.columns):
            if cells.written is not None:
                whole = len(keep) < 20_000 or at == self.ids or (at < 2 and at != self.amounts)
                where, text = (
                    (..., cells.written) if whole else (rows[-3:], cells.written.take(rows[-3:]))
                )
                suspect[where] |= flags(
                    pc.match_substring_regex(text, _MAYBE_TOTAL, ignore_case=True)
                )
        if self.amounts is None:
            suspect[rows[-1:]] |= not self.block.columns[0].filled[rows[-1:]].any()
        elif self.ids is not None:
            suspect |= ~self.block.columns[self.ids].filled
        suspect &= keep
        suspect[np.flatnonzero(suspect)[:-_MOST_SUSPECTS]] = False
        return suspect

    def _columns_to_add(self) -> list[int]:
        if self.amounts is not None:
            return [self.amounts]
        rows = [self.block.row(row) for row in np.flatnonzero(self._suspect)[-2:].tolist()]
        return sorted({at for row in rows for at, cell in enumerate(row) if is_figure(cell)})[:6]

    def _explain(self, rows: Ints, column: int) -> tuple[list[int], list[int]]:
        """The sure totals and the doubtful ones, by the reading that explains most totals."""
        readings = []
        for least in (0, 1, _SURE) if self.amounts is not None else (_SURE,):
            sums = list(_Scan(self, rows, column).sums(least))
            readings.append(_judged(sums, len(rows)))
            if all(each.points >= _SURE for each in sums):
                break
        _, sure, doubtful = max(readings, key=lambda r: (r[0], len(r[1]), len(r[2])))
        return rows[sure].tolist(), rows[doubtful].tolist()

    def weigh(
        self, row: int, members: Ints, column: int, exact: bool, last: bool
    ) -> tuple[int, bool]:
        """The points for a row that is the sum of `members`, and whether it is named a total."""
        texts, block = self.block.row(row), self.block
        words = _words(texts)
        said = 2 if words and all(map(_TOTAL.fullmatch, words)) else any(map(says_total, words))
        ends = block.row(int(members[0])), block.row(int(members[-1]))
        gaps = [
            at
            for at, cell in enumerate(texts)
            if not key(cell)
            and all(key(end[at]) for end in ends)
            and block.columns[at].filled[members].all()
        ]
        if not said and any(
            w in words and not cells.filled[members].any()
            for w, cells in zip(texts, block.columns, strict=True)
        ):
            gaps = []  # it has other cells than they, and is just another kind of row
        ids = 0 if self.amounts is None else self.ids
        no_id = any(at == ids and not texts[at] for at in gaps)
        bare = len(words) < 2 and (len(gaps) > 1 or (last and len(members) > 2))
        points = said + bool(gaps) + (no_id or (bool(gaps) and bare))
        points -= not exact and not said and not no_id
        if any(map(_TOTAL.fullmatch, words)):
            points = max(points, _SURE if len(members) > 1 else 1)
        if points < _SURE and self.amounts is not None:
            points += _echo(texts, *ends)
        if points < _SURE and len(members) > 1 and self.amounts is not None:
            digits = _digits(self.numbers(column)[row]) * exact
            points += (digits > 4) + (digits > 6 and len(members) > 2)
            others = (at for at, cell in enumerate(texts) if at != column and is_figure(cell))
            points += max((self._summarises(row, members, at, column) for at in others), default=0)
        return min(points, 1) if len(members) < 2 and not gaps else points, bool(said) or no_id

    def _summarises(self, row: int, members: Ints, column: int, amounts: int) -> int:
        """Points if this figure is the mean of the members' own, or another sum of them."""
        value, values = self.numbers(column)[row], self.numbers(column)[members]
        weights = np.nan_to_num(self.numbers(amounts)[members])
        digits = _digits(value)
        if digits < 2 or not np.isfinite(values).all() or value in values or not weights.sum():
            return 0
        slack = 0.51 * 10 ** (np.floor(np.log10(abs(value))) - min(digits, 6) + 1)
        if abs(weights @ values / weights.sum() - value) <= slack:
            return 1 + (digits > 2)
        in_step = np.allclose(values * weights.sum(), weights * values.sum(), rtol=0.01)
        summed = abs(values.sum() - value) <= 1e-6 * abs(value) and not in_step
        return int(summed or abs(values.mean() - value) <= slack)

    def _judge_the_rest(self, keep: Flags, found: Totals) -> None:
        """Rows that look like totals, but are no sum of their neighbours."""
        block, ends = self.block, np.flatnonzero(keep & ~self._is_data)[-60:].tolist()
        data = keep & ~self._suspect
        data[ends[max(len(ends) // 2, 1) :]] = False
        always = [bool(data.any() and cells.filled[data].all()) for cells in block.columns]
        for row in sorted({*np.flatnonzero(self._suspect & keep)[-5_000:].tolist(), *ends}):
            texts = block.row(row)
            words = _words(texts)
            gaps = any(usual and not key(cell) for usual, cell in zip(always, texts, strict=True))
            pure = bool(words) and all(map(_TOTAL.fullmatch, words))
            said = any(map(says_total, words))
            if (said or gaps) and row in ends and self._sums_a_group(row, words, keep):
                found.sound.append(row)
            elif gaps and pure:
                found.unsound.append(row)
            elif self.amounts is not None and len(words) == 1 and _STATISTIC.fullmatch(words[0]):
                (found.statistics if gaps else found.doubtful).append(row)
            elif any(map(_TOTAL.fullmatch, words)) or (
                said and (gaps or _echo(texts, *[block.row(max(row - 1, 0))] * 2))
            ):
                found.doubtful.append(row)

    def _sums_a_group(self, row: int, words: list[str], keep: Flags) -> bool:
        """'Total Auto' below the table is the sum of the rows that say Auto, wherever they are."""
        if self.amounts is None or not words:
            return False
        amounts = np.nan_to_num(self.numbers(self.amounts))
        label = re.sub(_MAYBE_TOTAL, "", words[0], flags=re.I).strip(" :-") or words[-1]
        for at, cells in enumerate(self.block.columns):
            if cells.written is not None and at not in (self.amounts, self.ids):
                group = flags(pc.equal(cells.written, label)) & keep & ~self._suspect
                group[row] = False
                if (
                    group.any()
                    and abs(amounts[group].sum() - amounts[row]) < _ROUNDING * amounts[row]
                ):
                    return True
        return False


@dataclass(eq=False)
class _Scan:
    """One pass over the rows in order, which takes each sum that it finds out of later sums."""

    finder: TotalFinder
    rows: Ints
    column: int

    @cached_property
    def values(self) -> Floats:
        return np.nan_to_num(self.finder.numbers(self.column)[self.rows]).clip(-1e99, 1e99)

    def sums(self, least: int) -> Iterator[_Sum]:
        rows, values, finder = self.rows, self.values, self.finder
        self.running = np.append(0, np.cumsum(values))
        self.is_total = np.zeros(len(rows), bool)
        opens = np.append(False, np.diff(finder._breaks[rows]) != 0)
        suspect = finder._suspect[rows]
        stops = [*np.flatnonzero(suspect | opens[: len(rows)]).tolist(), len(rows) - 1]
        starts, reached = [0], [0.0]  # where a group begins, and the sum of the data up to there
        taken, at = 0.0, 1
        while at < len(rows):
            if at > starts[-1]:
                at = self._next_sum(starts[-1], at, stops[bisect_left(stops, at)])
            wanted = self.running[at] - taken - values[at]
            slack = _ROUNDING * abs(values[at]) + 1e-12 * abs(self.running[at])
            near = bisect_left(reached, wanted)
            options = [
                (abs(reached[n] - wanted), starts[n])
                for n in (near - 1, near, -1, 0)
                if n < len(starts) and starts[n] < at
            ]
            if suspect[at] and at > starts[-1]:  # the last group alone, where not all have a total
                misses = np.abs(
                    self.running[max(starts[-1], at - 100_000) : at] - self.running[at] + values[at]
                )
                options.append(
                    (float(misses.min()) + slack / 1e6, at - len(misses) + int(misses.argmin()))
                )
            miss, start = min(options)
            found = None
            if miss <= slack and (values[at] or suspect[at]) and not finder._is_data[rows[at]]:
                found = self._weighed(at, start, exact=miss <= slack / 1e3)
            if found and found.points >= max(least, found.terms < 2):
                yield found
                self.is_total[at], taken = True, taken + values[at]
                starts.append(at + 1)
                reached.append(self.running[at + 1] - taken)
            elif opens[at] and at > starts[-1]:
                starts.append(at)
                reached.append(self.running[at] - taken)
            at += 1

    def _next_sum(self, start: int, at: int, stop: int) -> int:
        """The first row from `at` that is the sum of those since `start`; else `stop`."""
        size = 64
        while at < stop and self.finder.amounts is not None:
            values = self.values[at : min(at + size, stop)]
            since = self.running[at : at + len(values)] - self.running[start]
            if (equal := np.abs(since - values) < _ROUNDING * np.abs(values)).any():
                return at + int(equal.argmax())
            at, size = at + size, 8 * size
        return stop

    def _weighed(self, at: int, start: int, exact: bool) -> _Sum | None:
        data = ~self.is_total[start:at]
        counted = data & (self.values[start:at] != 0) if self.values[at] else data
        members = self.rows[start:at][counted]
        if not len(members):
            return None
        last = start == 0 and at == len(self.rows) - 1
        points, named = self.finder.weigh(int(self.rows[at]), members, self.column, exact, last)
        return (
            _Sum(at, start, len(members), points, named)
            if named or self.finder.amounts is not None
            else None
        )


def _judged(sums: list[_Sum], rows: int) -> tuple[int, list[int], list[int]]:
    """How many sums are beyond doubt, which rows are totals, and which may be."""
    certain = [each for each in sums if each.named and each.points >= _SURE]
    proven = np.zeros(rows + 1, int)  # a certain total adds up only without the sums within it
    for each in certain:
        proven[[each.start, each.at + 1]] += [1, -1]
    proven = np.cumsum(proven)
    covers = bool(sums) and sums[-1].at == rows - 1  # every row lies under some sum
    alike = [each for each in sums if each.points]
    several = len(alike) > 1 and any(each.terms > 1 for each in alike)
    sure, doubtful = [], []
    for each in sums:
        if proven[each.at] or (
            (each.named or covers)
            and each.points >= _SURE - several
            and (each.named or several or each.terms > 1)
        ):
            sure.append(each.at)
        elif (each.points and (each.named or each.terms > 1)) or (
            covers and not certain and (len(sums) > 1 or each.terms > 2)
        ):
            doubtful.append(each.at)
    return len(certain), sure, doubtful


def _words(texts: list[str]) -> list[str]:
    words = [cell for cell in texts if key(cell) and not is_figure(cell)]
    return [word for word in words if key(word) not in ("all", "alle", "na")]


def _echo(texts: list[str], first: list[str], last: list[str]) -> int:
    """Points if a row repeats the label of the group, in a cell where its members do not."""
    labels = [key(a) for a, b in zip(first, last, strict=True) if a == b and not is_figure(a)]
    points = [
        1 + (key(cell) == label)
        for label in labels
        for cell, own in zip(texts, first, strict=True)
        if len(label) > 1 and label in key(cell) and label not in key(own)
    ]
    return max(points, default=0)


def _digits(value: float) -> int:
    """How many significant digits it has."""
    return len(f"{abs(value):.11e}"[:13].replace(".", "").rstrip("0")) if np.isfinite(value) else 0
