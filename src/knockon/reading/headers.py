"""Headers: which row they are in, which of our columns each one is, and the unit that it states."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from knockon.notices import Notice
from knockon.problems import did_you_mean, some_of
from knockon.reading.block import Block
from knockon.reading.cells import unreadable
from knockon.reading.labels import fold
from knockon.reading.log import FileReading, ReadingLog, quoted
from knockon.reading.options import TableOptions


@dataclass(frozen=True)
class Column:
    """The other headers that one of our columns goes by, each list separated by commas.

    Our own name beats the `usual` ones, which beat the `fallback` ones. Two headers of the best
    rank present are an error, and so is one of the `rivals` beside any other.
    """

    usual: str = ""
    fallback: str = ""
    rivals: str = ""
    text: bool = False  # holds names, so it says nothing about the decimal mark
    summed: bool = False  # a row of totals is known by this column alone
    optional: bool = False  # so seldom needed that two candidates only mean that neither is used

    def ranks(self, ours: str) -> dict[str, int]:
        lists = ((self.fallback, 2), (self.usual, 1), (self.rivals, 1), (ours, 0))
        return {key(name): rank for names, rank in lists for name in names.split(",") if name}


_CURRENCIES = (
    "eur|usd|gbp|chf|jpy|cny|rmb|krw|inr|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|ron|try|rub|brl|mxn|"
    "zar|sgd|hkd|twd|thb|idr|myr|aed|sar|ils"
)
CURRENCY = rf"(?:{_CURRENCIES}|(?:us|[acrs]|hk|nz)?\$|[€£¥₩₹₽₺₪฿円元원]|s?fr\.?|kr\.?|zł|kč)"
_SIZE = r"(?:k|m|mm|mn|mio|bn|mrd|tsd|thousands?|millions?|billions?|'?000s?)"
_UNITS = {
    "percent": r"%|\b(?:percent|per cent|percentage|pct|prozent)\b",
    "permille": r"‰|\bper mille\b",
    "bp": r"\b(?:bps?|basis points?)\b",
    "fraction": r"\b(?:fraction|decimal)\b",
    "years": r"\b(?:years|yrs)\b|\(y\)",
    "months": r"\bmonths\b",
    "days": r"\bdays\b",
}
_MONEY = rf"(?<![a-z0-9])(?:(?:{_SIZE}|t) ?)?{CURRENCY}(?: ?{_SIZE})?(?![a-z])|(?<= ){_SIZE}$"


def _words(header: str) -> str:
    spaced = re.sub(r"(?<=[a-zD])(?=Pct|Percent|Bps?$)", " ", header[:200])
    return unicodedata.normalize("NFKC", spaced).casefold().replace("_", " ")


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """A header's letters and digits, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", header[:200].casefold())))


@lru_cache(maxsize=4096)
def bare_key(header: str) -> str:
    """The key of a header without its unit and brackets: 'PD (in %)' gives 'pd'."""
    words = re.sub(r"[(\[].*?[)\]]", " ", _words(header)).strip()
    for pattern in (*_UNITS.values(), _MONEY):
        words = re.sub(rf"(?:\bin )?(?:{pattern})", " ", words).strip()
    return key(re.sub(r"\b(?:p\.a\.?|in)$", "", words))


def unit_of(header: str) -> str:
    """'percent', 'permille', 'bp', 'fraction', 'years', 'months', 'days' or ''."""
    words = _words(header)
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, words)), "")


def money_size(header: str) -> float:
    """1000 for 'EAD (EUR k)', and so on; 1 if the header states no multiple."""
    words = re.sub(
        CURRENCY + r"(?![a-z]{4})", " ", re.sub(r"\bt(?=eur|chf|€)", "k", _words(header))
    )
    found = re.search(rf"(?<![a-z0-9]){_SIZE}(?![a-z0-9])", words)
    if not found:
        return 1.0
    size = found.group()
    return 1e9 if size[0] == "b" or size == "mrd" else 1e6 if size[0] == "m" else 1e3


def rank_of(header: str, ranks: Mapping[str, int]) -> int | None:
    return ranks.get(key(header), ranks.get(bare_key(header)))


def header_by_names(rows: Sequence[Sequence[str]], known: set[str]) -> tuple[int, int]:
    """The row with the most known names, and their number."""

    def merit(row: Sequence[str]) -> tuple[int, bool, int]:
        cells = [cell for cell in row if cell.strip()]
        worded = {cell for cell in cells if not cell[-1].isdigit() or key(cell) in known}
        named = sum(key(cell) in known or bare_key(cell) in known for cell in worded)
        return named, not is_comment(row), len(cells)

    merits: list[tuple[int, bool, int]] = []
    for row in rows:
        merits.append(merit(row))
        if len(merits) > 25 and merits[-26][0] > 1 and merits[-26][1]:
            break  # far enough below a likely header
    return _best(rows, merits)


def header_of_matrix(rows: Sequence[Sequence[str]]) -> tuple[int, int]:
    """The row that names the most labels of the rows below it, and their number."""
    cells = [[fold(cell) for cell in row if cell.strip()] for row in rows]
    merits = []
    for at, row in enumerate(cells[:50]):
        below = {later[0] for later in cells[at + 1 :] if later}
        named = len(below.intersection(row))
        merits.append((named if named > 1 else 0, not is_comment(rows[at]), len(row)))
    at, named = _best(rows, merits)
    if named and at and all(re.fullmatch(r"[-\d.,%]+", cell) for cell in rows[at]):
        # Rows with no labels: their first numbers only seem to be some.
        at = next((n for n in range(at) if len(cells[n]) == len(cells[at])), at)
    return at, named


def is_comment(row: Sequence[str]) -> bool:
    return next((cell for cell in row if cell.strip()), "").lstrip().startswith(("#", "//"))


def _best(rows: Sequence[Sequence[str]], merits: list[tuple[int, bool, int]]) -> tuple[int, int]:
    if merits and max(merits)[0]:
        return merits.index(max(merits)), max(merits)[0]
    # No name is known: take the first row that is about as full as most.
    widths = Counter(width for _, uncommented, width in merits if uncommented and width)
    usual = widths.most_common(1)[0][0] if widths else 0
    enough = max(usual - 1, min(usual, 2))
    return next((at for at, m in enumerate(merits) if m[1] and m[2] >= enough), 0), 0


def match_columns(
    grid: Block,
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


def _best_header(grid: Block, free: list[int], ours: str, column: Column, file: str) -> int | None:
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
        text = f"the {ours} is {quoted(header[best])}, not {passed}."
        grid.notices.append(Notice(text, "repair"))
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
