"""Columns of the book that are not used, but look as if they change what its rows mean."""

from __future__ import annotations

import difflib
import re

import numpy as np

from knockon.compute.arrays import Flags, Floats
from knockon.problems import counted, some_of
from knockon.reading.dates import date_readings
from knockon.reading.headers import is_figure, key, rank_of, unit_of, words_of
from knockon.reading.labels import Labels, first_of_each, look_up
from knockon.reading.log import quoted
from knockon.reading.selection import REPEATED, names_rows, repeats
from knockon.reading.table import Table
from knockon.reading.vocabulary import ID

_SNAPSHOT = (
    r"\b(?:as ?(?:of|at)|snapshot|stichtag|scenario|cob|cut ?off|(?:month|quarter|period) ?end|"
    r"(?:report(?:ing)?|reference|ref|position|business|data|extract(?:ion)?|run) "
    r"(?:date|dt|period|month|quarter))\b|^(?:reporting|report|reference)date$"
)
_PERIOD = r"date|datum|\b(?:dt|period|year|yr|month|quarter|qtr|version|run|time)\b"
_LIFE_EVENT = (
    r"orig|start|issu|open|sign|approv|disburs|draw|vintage|matur|expir|\bdue\b|birth|found|"
    r"rating|review|financial|statement|payment|default|collateral|closing"
)
_FACILITY = (
    r"(?:loan|facility|contract|account|acct|deal|trade|transaction|exposure|credit|position|"
    r"konto|vertrags?|darlehens?|kredit)(?:id|no|nr|num|number|nummer|ref|reference|code|key)|"
    r"loan|facility|contract"
)
_GONE = r"closed|repaid|fullypaid|paid(?:off|infull)?|cancell?ed|matured|settled|terminated|sold"
_FIRMS = r"(?:obligor|borrower|firm|client|customer|counterpart(?:y|ie)|name|compan(?:y|ie))s?"
_NAMED_ALIKE = {
    "pd": r"\bpd\b|default prob|prob\w* (?:of )?default",
    "lgd": r"\blgd\b|loss given default",
    "recovery": r"\brecovery\b",
    "count": rf"^(?:number|no|num|nr|n|count) (?:of )?{_FIRMS}$|^{_FIRMS} count$",
}
_MOST_SNAPSHOTS = 400


def doubt_left_out(table: Table, ids: Labels, exposure: Floats) -> None:
    if not _doubt_snapshots(table, ids):
        _doubt_repeats(table, ids, exposure)
    _doubt_closed(table, exposure)
    _doubt_better_exposure(table)
    _doubt_unused_figures(table)
    _doubt_sectors_shown_once(table)
    _doubt_better_id(table, ids)
    _note_misspelt(table)


def _doubt_snapshots(table: Table, ids: Labels) -> bool:
    """Several copies of the book, one below the other: by the header, or as the firms recur."""
    for header in table.others:
        words = words_of(header)
        named = bool(re.search(_SNAPSHOT, words))
        dated = re.search(_PERIOD, words) or all(
            date_readings(cell.lower(), None) for cell in table.sample(header)[:5]
        )
        if re.search(_LIFE_EVENT, words) or not (named or dated):
            continue
        if not named and len(ids.distinct) == len(table) and table.has("id"):
            continue
        dates = table.labels(header)
        if len(dates.distinct) < 2 or not (named or _recur(ids, dates)):
            continue
        if len(dates.distinct) > _MOST_SNAPSHOTS:
            continue
        names = dates.names.tolist()
        table.doubt(
            "snapshots",
            f"{quoted(header)} holds {some_of(names)}, and the rows of all were added up. To "
            f"read one, pass {table.selecting(header, _latest(names))}; if they belong together, "
            "--accept snapshots.",
        )
        return True
    return False


def _recur(ids: Labels, dates: Labels) -> bool:
    """Whether most firms appear at most dates."""
    firms, periods = len(ids.distinct), len(dates.distinct)
    pairs = len(np.unique(ids.codes * (periods + 1) + dates.codes))
    return firms > 1 and pairs >= max(0.6 * firms * periods, 1.3 * firms)


def _latest(names: list[str]) -> str:
    for order in ("day-first", "month-first"):
        dates = [list(date_readings(name.lower(), order).values()) for name in names]
        if all(dates):
            return max(zip(dates, names, strict=True))[1]
    years = [re.findall(r"(?:19|20)\d\d", name) for name in names]
    digits = [list(map(int, re.findall(r"\d{1,9}", name))) for name in names]
    return max(zip(years, digits, names, strict=True))[2] if all(digits) else names[0]


def _again(labels: Labels) -> Flags:
    """Rows whose label an earlier row has."""
    first = look_up(first_of_each(labels.codes, len(labels.distinct)), labels.codes, -1)
    return np.asarray((labels.codes >= 0) & (first != np.arange(len(first))))


def _doubt_repeats(table: Table, ids: Labels, exposure: Floats) -> None:
    """A facility id that repeats; without one, a whole row."""
    if names_rows(table.overrules, "keep_rows", REPEATED):
        return
    candidates = [h for h in table.others if re.fullmatch(_FACILITY, key(h))]
    numbers = [(h, table.labels(h)) for h in candidates]
    numbers = [(h, labels) for h, labels in numbers if 2 * len(labels.distinct) >= len(table)]
    again = np.all([_again(labels) for _, labels in numbers], axis=0) if numbers else None
    if again is not None and not again.any():
        return
    copies = np.zeros(len(table), bool)
    if len(ids.distinct) < len(table) or again is not None:
        copies = repeats(table.block.columns, _has_twin(ids, exposure) | (again is not None))
    rows = (copies if again is None else again) & (exposure > 0)
    if not rows.any():
        return
    what = "the row equals an earlier one"
    if numbers:
        header, labels = numbers[0]
        what = f"{quoted(header)} repeats {quoted(labels[int(rows.argmax())])}"
    skip = table.overrules.typed("skip_rows", REPEATED)
    if (rows & ~copies).any():
        skip = table.row_list("skip_rows", rows)
    table.log.doubt(
        "repeated",
        f"{table.places.summary(rows)}: {what}, and {exposure[rows].sum():,.2f} may be counted "
        f"twice. To count it once, pass {skip}; if each row is a loan of its own, "
        f"{table.overrules.typed('keep_rows', REPEATED)}.",
    )


def _has_twin(ids: Labels, exposure: Floats) -> Flags:
    """Rows whose id and amount some other row has too, and by chance a few more."""
    mixed = exposure.view(np.int64) * 31 + ids.codes * 0x1E3779B97F4A7C15
    ordered = np.sort(mixed)
    return np.isin(mixed, ordered[1:][ordered[1:] == ordered[:-1]])


def _doubt_closed(table: Table, exposure: Floats) -> None:
    for header in table.others:
        if re.search(r"status|\bstate\b", words_of(header)):
            labels = table.labels(header)
            live = np.unique(labels.codes[(exposure > 0) & (labels.codes >= 0)])[:100]
            if gone := [name for name in labels.names[live] if re.fullmatch(_GONE, key(name))]:
                options = " ".join(table.selecting(header, name, wanted=False) for name in gone)
                table.doubt(
                    "closed",
                    f"rows with {some_of(gone)} in {quoted(header)} count as still owed. To leave "
                    f"them out, pass {options}.",
                )


def _holds_figures(table: Table, header: str) -> bool:
    cells = list(filter(None, table.sample(header)))
    return 2 * sum(map(is_figure, cells)) > len(cells)


def _merit(header: str) -> tuple[int, bool]:
    """How near a header comes to the exposure at default."""
    words = words_of(header)
    if re.search(r"\b(?:id|no|class|type|share|rank|limit|prior|previous|change|model)\b", words):
        return 0, False
    named = 2 if re.search(r"\bead\b|exposure at default", words) else int("exposure" in words)
    return named, bool(named and re.search(r"\b(?:post|after|incl\w*|final)\b", words))


def _doubt_better_exposure(table: Table) -> None:
    own = table.header("exposure")
    rivals = [h for h in table.others if _merit(h) > _merit(own) and not unit_of(h)]
    amounts = table.cells("exposure").text
    rivals = [
        h for h in rivals if _holds_figures(table, h) and not table.cells(h).text.equals(amounts)
    ]
    if rivals and not table.was_named("exposure"):
        best = max(rivals, key=_merit)
        table.doubt(
            "column",
            f"the exposure is {quoted(own)}, and {quoted(best)} is not used. To use it, pass "
            f"{table.naming('exposure', best)}; if not, {table.naming('exposure', 'exposure')}.",
        )


def _doubt_unused_figures(table: Table) -> None:
    """A figure that we lack and would assume, in a column whose header says more than its name."""
    has_lgd = table.has("lgd") or table.has("recovery") or table.was_named("lgd")
    for ours, pattern in _NAMED_ALIKE.items():
        if table.has(ours) or table.was_named(ours) or (has_lgd and ours in ("lgd", "recovery")):
            continue
        found = [
            header
            for header in table.others
            if re.search(pattern, words := words_of(header))
            and not re.search(r"\b(?:sd|std\w*|vol\w*|amount|costs?|date|model|id|band)\b", words)
            and _holds_figures(table, header)
        ]
        if found:
            pooled = " --pool-exposure total" * (ours == "count")
            options = " or ".join(table.naming(ours, header) + pooled for header in found[:3])
            table.doubt(
                "unused-" + ours.replace("recovery", "lgd"),
                f"no column was read as the {ours}, so {some_of(found)} "
                f"{'are' if len(found) > 1 else 'is'} not used. To use "
                f"{'one' if len(found) > 1 else 'it'}, pass {options}; if not, "
                f"--column {ours}=none.",
            )


def _doubt_sectors_shown_once(table: Table) -> None:
    """A pivot table names each group in its first row only."""
    if not table.has("sector") or table.cells("sector").filled.all():
        return
    sectors = table.labels("sector")
    named = np.flatnonzero(sectors.codes >= 0)
    above_blanks = np.count_nonzero(np.diff(named, append=len(table)) > 1)
    if len(named) == len(sectors.distinct) and above_blanks > 1 and named[0] == 0:
        table.doubt(
            "empty-sectors",
            f"{quoted(table.header('sector'))} names each sector once, and the rows below it were "
            "read as having none. Fill them in; or if that is right, pass --accept empty-sectors.",
        )


def _doubt_better_id(table: Table, ids: Labels) -> None:
    if len(ids.distinct) < len(table) or not table.has("id") or table.was_named("id"):
        return
    ranks = ID.ranks("id")
    for header in table.others:
        if rank_of(header, ranks) is not None and (shared := _again(table.labels(header))).any():
            table.doubt(
                "id",
                f"each {quoted(table.header('id'))} is a firm of its own, though "
                f"{counted(int(shared.sum()), 'row')} repeat{'s' * int(shared.sum() == 1)} a "
                f"{quoted(header)}. To make those default together, pass "
                f"{table.naming('id', header)}; if not, {table.naming('id', 'id')}.",
            )


def _note_misspelt(table: Table) -> None:
    for ours in ("lgd_sd", "loading", "asset_correlation", "sector", "count"):
        close = [h for h in table.others if _is_misspelling(key(h), key(ours))]
        if close and not table.has(ours):
            table.note(
                f"{quoted(close[0])} is only kept to group by. If it is the {ours}, pass "
                f"{table.naming(ours, close[0])}.",
                "unused",
            )


def _is_misspelling(header: str, ours: str) -> bool:
    return header != "county" and difflib.SequenceMatcher(None, header, ours).ratio() > 0.85
