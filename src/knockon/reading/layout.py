"""Take away what is not data: empty rows and columns, comments, repeated headers and totals."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow.compute as pc

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.notices import Notice
from knockon.problems import counted
from knockon.reading.block import Block
from knockon.reading.headers import bare_key, key, rank_of
from knockon.reading.labels import flags
from knockon.reading.log import FileReading, quoted
from knockon.reading.numbers import parse_numbers

_WORDS = (
    r"(?:(?:grand|sub|overall|portfolio)[- ]?)?(?:totals?|totaal|totale|totalt|sum|suma|summa|"
    r"(?:gesamt|zwischen)?summe|gesamt|insgesamt|gesamtergebnis|somme|razem|celkem|toplam|итого|"
    r"всего|合计|合計|总计|總計|総計|小计|小計|합계|총계|소계|σ)"
)
_TOTAL = re.compile(
    rf"\W*{_WORDS}(?: g[eé]n[eé]ral| exposures?| portfolio| ead)?\W*", re.IGNORECASE
)
_MAYBE_TOTAL = rf"^[-*=#( ]*{_WORDS}(?:$|[-:*=().,/ ])| (?:sub-?)?(?:total|summe|ergebnis):?$"
_FOOTNOTE = re.compile(
    r"[*©†]|(?:sources?|notes?|quelle|stand)\b ?[:\d]|(?:generated|exported|printed|created) "
    r"(?:on|at|by|from|\d)|end of (?:report|file|data|list)|\(?\d+ (?:rows?|records?)\b|page \d",
    re.IGNORECASE,
)
_NUMBER_LIKE = re.compile(
    r"[^\w]*(?:[a-z]{3} ?)?\d[\d.,'’ ]*(?:e[-+]?\d+)?[^\w]*(?:[a-z]{2,3})?", re.I
)


def data_rows(
    grid: Block, reading: FileReading, decimal: str | None, summed: Mapping[str, int]
) -> Block:
    """What is left out is recorded in `reading`, and in the grid's notices if it held anything."""
    if titles := sum(map(bool, grid.titles)):
        reading.left_out.append(f"{counted(titles, 'row')} above the header")
    filled = np.zeros(len(grid.rows), np.int32)
    for cells in grid.columns:
        filled += cells.filled
    keep = filled > 0
    if not keep.all():
        reading.left_out.append(counted(np.count_nonzero(~keep), "empty row"))
    used = [at for at, cells in enumerate(grid.columns) if grid.header[at] or cells.filled.any()]
    if len(used) < len(grid.columns):
        reading.left_out.append(counted(len(grid.columns) - len(used), "empty column"))
    header, columns = [grid.header[at] for at in used], [grid.columns[at] for at in used]
    grid = replace(grid, header=header, columns=columns, places=[grid.places[at] for at in used])
    if keep.any():
        _merge_units(grid, keep)

    def leave_out(rows: list[int] | Ints, what: str) -> None:
        if len(rows):
            first = next(cells[rows[0]] for cells in grid.columns if cells.filled[rows[0]])
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            text = f"row {grid.rows[rows[0]]} ({quoted(first)}){more}"
            reading.left_out.append(f"{text}: {what}")
            grid.notices.append(Notice(f"{text} left out as {what}.", "repair"))
            keep[rows] = False

    if len(used) > 1 and keep.any():
        leave_out(_rules(grid, keep), "a ruled line")
        leave_out(_repeated_headers(grid, keep), "a repeat of the header")
        leave_out(_remarks(grid, keep, filled), "a comment")
        amounts = [at for at, name in enumerate(header) if rank_of(name, summed) is not None]
        sound, unsound = _totals(grid, keep, decimal, amounts)
        leave_out(sound, "a total")
        leave_out(unsound, "a total, though the other rows do not add up to it")
    if not keep.all():
        rows = np.flatnonzero(keep)
        grid.columns, grid.rows = [cells.take(rows) for cells in grid.columns], grid.rows[rows]
    return grid


def _row(grid: Block, row: int) -> list[str]:
    return [cells[row] for cells in grid.columns]


def _merge_units(grid: Block, keep: Flags) -> None:
    """A row of nothing but units, such as EUR and %, belongs to the header above it."""
    first = int(keep.argmax())
    units = [cell.strip("()[]") for cell in _row(grid, first)]
    stated = [unit for unit in units if unit.strip("-–=_:")]
    only_units = all(bare_key(f"x {unit}") == "x" and not unit[0].isdigit() for unit in stated)
    if only_units and any(len(unit) > 1 or unit in "%€$£" for unit in stated):
        pairs = zip(grid.header, units, strict=True)
        grid.header[:] = [f"{name} ({unit})" if unit in stated else name for name, unit in pairs]
        text = f"row {grid.rows[first]} was read as the columns' units."
        grid.notices.append(Notice(text, "repair"))
        keep[first] = False


def _rules(grid: Block, keep: Flags) -> list[int]:
    """Rows of nothing but dashes, below the header or above a total."""
    rows = np.flatnonzero(keep)
    ends = dict.fromkeys([*rows[:2].tolist(), *rows[-4:].tolist()])
    return [row for row in ends if not "".join(_row(grid, row)).strip("-–=_: ")]


def _repeated_headers(grid: Block, keep: Flags) -> Ints:
    same = keep.copy()
    for name, cells in zip(grid.header, grid.columns, strict=True):
        if cells.written is None or not same.any():
            return np.zeros(0, int)
        same &= flags(pc.equal(cells.written, name))
    return np.flatnonzero(same)


def _remarks(grid: Block, keep: Flags, filled: Ints) -> list[int]:
    """Rows that start with # and hold no number, and lines of prose below the table."""
    remarks = []
    if grid.columns[0].written is not None:
        hashed = np.flatnonzero(flags(pc.starts_with(grid.columns[0].written, "#")) & keep)
        for row in hashed[np.argsort(filled[hashed], kind="stable")][:2_000].tolist():
            first, *rest = _row(grid, row)
            prose = not re.match(r"#(\d+$|[A-Z/0]+[!?]?$)", first)  # not #12 or #REF!
            if prose and not any(map(_NUMBER_LIKE.fullmatch, rest)):
                remarks.append(row)
    wordy: list[int] = []
    for row in np.flatnonzero(keep)[:0:-1][:30].tolist():
        cells = [cell for cell in _row(grid, row) if cell]
        if row in remarks:
            continue
        if any(map(_NUMBER_LIKE.fullmatch, cells[1:])) or _NUMBER_LIKE.fullmatch(cells[0]):
            break
        wordy.append(row)
        # A firm whose figures are missing must not pass for a footnote.
        set_apart = not filled[row - 1] and len(cells) == 1 and cells[0].count(" ") > 2
        if set_apart or _FOOTNOTE.match(cells[0]) or not key(cells[0]):
            remarks += wordy
            wordy = []
    return sorted(remarks)


def _labelled_as_totals(grid: Block, keep: Flags) -> Flags:
    """Subtotals have their label on the left; a grand total may have it anywhere."""
    labelled, last = np.zeros(len(keep), bool), np.flatnonzero(keep)[-3:]
    for at, cells in enumerate(grid.columns):
        if cells.written is not None:
            where, text = (last, cells.written.take(last)) if at > 1 else (..., cells.written)
            labelled[where] |= flags(pc.match_substring_regex(text, _MAYBE_TOTAL, ignore_case=True))
    return labelled & keep


def _totals(
    grid: Block, keep: Flags, decimal: str | None, amounts: list[int]
) -> tuple[list[int], list[int]]:
    """Totals that add up, and those that do not. A firm may be called Total, and is kept.

    `amounts` are the columns that must add up; if there are none, any column will do.
    """
    if not keep.any():
        return [], []
    labelled = _labelled_as_totals(grid, keep)
    candidates = sorted(
        {*np.flatnonzero(labelled)[-5_000:].tolist(), int(np.flatnonzero(keep)[-1])}
    )
    others = keep.copy()
    others[candidates] = False
    always = [cells.filled[others].all() and others.any() for cells in grid.columns]
    sound: list[int] = []
    unsound: list[int] = []
    doubtful: list[str] = []

    @cache
    def running(column: int) -> Floats:
        """(rows + 1, 2) the sum of the cells above each row, and how many are not zero."""
        parsed = parse_numbers(grid.columns[column], decimal, lambda mark: "point").values
        values = np.append(0, np.where(keep, np.nan_to_num(parsed), 0).clip(-1e99, 1e99))
        return np.column_stack([np.cumsum(values), np.cumsum(values != 0)])

    def adds_up(row: int, column: int, fewest: int) -> bool:
        sums, dropped = running(column), np.array(sound + unsound, int)
        value = sums[row + 1, 0] - sums[row, 0]
        above = sums[row] - (sums[dropped + 1] - sums[dropped]).sum(axis=0)
        since, below = sums[row] - sums[dropped.max(initial=-1) + 1], sums[-1] - sums[row + 1]
        slack = (1e-3 if labelled[row] else 1e-6) * abs(value)  # the rows may have been rounded
        return any(abs(value - total) < slack and n >= fewest for total, n in (above, since, below))

    for row in candidates:
        texts = _row(grid, row)
        figures = [at for at, cell in enumerate(texts) if _NUMBER_LIKE.fullmatch(cell)]
        words = [cell for at, cell in enumerate(texts) if at not in figures and key(cell)]
        words = [word for word in words if key(word) not in ("all", "alle", "na")]
        gaps = any(usual and not key(cell) for usual, cell in zip(always, texts, strict=True))
        says_total = bool(words) and all(map(_TOTAL.fullmatch, words))
        # The less a row looks like a total, the more rows it must be the sum of.
        if labelled[row]:
            fewest = 1 if gaps else 2 if says_total else 0
        elif gaps and not words and not texts[0]:
            fewest = 1
        else:
            fewest = 3 if gaps and amounts and len(words) < 2 else 0
        if fewest and any(adds_up(row, column, fewest) for column in amounts or figures):
            sound.append(row)
        elif says_total and gaps:
            unsound.append(row)
        elif labelled[row] and amounts and (says_total or adds_up(row, amounts[0], 2)):
            doubtful.append(f"row {grid.rows[row]} ({quoted(words[0] if words else '')})")
    if doubtful:
        text = f"{doubtful[0]} was kept as data; remove it, and any like it, if it is a total."
        grid.notices.append(Notice(text, "caveat"))
    return sound, unsound
