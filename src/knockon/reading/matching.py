"""Decide which of a table's headers is which of our columns."""

from __future__ import annotations

from collections.abc import Mapping

from knockon.notices import Notice
from knockon.problems import did_you_mean, some_of
from knockon.reading.cells import Grid, unreadable
from knockon.reading.headers import Column, bare_key, key, rank_of, unit_of
from knockon.reading.labels import fold
from knockon.reading.log import FileReading, ReadingLog, quoted
from knockon.reading.options import TableOptions


def match_columns(
    grid: Grid,
    columns: Mapping[str, Column],
    options: TableOptions,
    reading: FileReading,
    log: ReadingLog,
) -> dict[str, int]:
    """The position of each column: under our name, or else under its own header."""
    header = grid.header
    named = _named_by_user(header, columns, options, reading.table, log)
    position = {ours: at for ours, at in named.items() if at >= 0}
    for ours, column in columns.items():
        if ours not in named:
            free = [at for at in range(len(header)) if at not in position.values()]
            found = _best_header(grid, free, ours, column, reading.file)
            if found is not None:
                position[ours] = found
    reading.columns.update({ours: header[at] for ours, at in position.items()})
    renamed = [
        f"{quoted(theirs)} as {ours}"
        for ours, theirs in reading.columns.items()
        if ours not in named and not _is_our_name(theirs, ours)
    ]
    if renamed:
        grid.notices.append(Notice(f"read {', '.join(renamed)}.", "repair"))
    taken = set(position.values())
    for at, name in enumerate(header):
        if at not in taken:
            name = name or f"column {at + 1}"
            while name in position or name in columns:
                name += f" (column {at + 1})"
            position[name] = at
            reading.other_columns.append(name)
    return position


def _is_our_name(header: str, ours: str) -> bool:
    return key(header) == key(ours) or (bare_key(header) == key(ours) and bool(unit_of(header)))


def _named_by_user(
    header: list[str],
    columns: Mapping[str, Column],
    options: TableOptions,
    table: str,
    log: ReadingLog,
) -> dict[str, int]:
    """The position of each column that --column names; -1 for `none`."""
    position = {}
    for given, theirs in options.column.items():
        scope, _, ours = given.strip().rpartition(".")
        factor = ours.startswith("loading_") and table == "book"
        found = [at for at, name in enumerate(header) if name == theirs]
        found = found or [at for at, name in enumerate(header) if fold(name) == fold(theirs)]
        found = found or ([-1] if theirs.lower() == "none" and not factor else [])
        if scope.lower() in ("", table) and (factor or ours.lower() in columns) and len(found) == 1:
            log.used_options.add(("column", given))
            if factor:
                header[found[0]] = ours
            else:
                position[ours.lower()] = found[0]
    return position


def _best_header(grid: Grid, free: list[int], ours: str, column: Column, file: str) -> int | None:
    header, ranks = grid.header, column.ranks(ours)
    found = {at: rank for at in free if (rank := rank_of(header[at], ranks)) is not None}
    if not found:
        return None
    rivals = Column(column.rivals).ranks("")
    best = min(found, key=lambda at: (found[at], key(header[at]) not in ranks))
    if column.text and key(header[best]) in ranks:  # "Rating" beats "Rating (Moody's)"
        found = {at: rank for at, rank in found.items() if key(header[at]) in ranks}
    tied = [
        at
        for at, rank in found.items()
        if at != best
        and (rank == found[best] or rank_of(header[at], rivals))
        and not grid.columns[at].text.equals(grid.columns[best].text)
    ]
    if tied and column.optional and found[best]:
        return None
    if tied:
        names = " and ".join(quoted(header[at]) for at in sorted([best, *tied]))
        raise unreadable(
            file,
            f"the columns {names} could each be the {ours}.",
            "Rename or drop one of them."
            if header[best] == header[tied[0]]
            else f'Say which, as in --column "{ours}={header[best]}".',
        )
    if column.rivals and len(found) > 1:
        passed = some_of(header[at] for at in found if at != best)
        grid.notices.append(
            Notice(f"the {ours} is {quoted(header[best])}, not {passed}.", "repair")
        )
    return best


def check_options_used(options: TableOptions, log: ReadingLog) -> None:
    """Refuse a --column or --scale that applied to none of the tables read."""
    headers = [h for read in log.readings for h in (*read.columns.values(), *read.other_columns)]
    for ours, theirs in options.column.items():
        if ("column", ours) not in log.used_options:
            there = fold(theirs) in map(fold, headers)
            log.refuse(
                f'--column {ours}={theirs}: the table with that header has no use for "{ours}".'
                if there
                else f'--column {ours}={theirs}: no table has the header "{theirs}".'
                + did_you_mean(theirs, headers),
                "Our name comes first and your header second, as in --column exposure=Saldo.",
            )
    for column in options.scale:
        if ("scale", column) not in log.used_options:
            log.refuse(
                f'--scale: "{column}" is not a column of rates in any table.',
                "Name it as in --scale pd=percent, or --scale ratings.pd=percent for one table.",
            )
