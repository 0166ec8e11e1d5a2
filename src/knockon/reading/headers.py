"""Headers: which row they are in, which of our columns each one is, and the unit that it states."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from knockon.reading.labels import fold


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
    widths = Counter(width for _, plain, width in merits if plain and width)
    usual = widths.most_common(1)[0][0] if widths else 0
    enough = max(usual - 1, min(usual, 2))
    return next((at for at, m in enumerate(merits) if m[1] and m[2] >= enough), 0), 0
