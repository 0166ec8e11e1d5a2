"""What a build says of its names and its outside firms."""

from __future__ import annotations

import pandas as pd
import pyarrow.compute as pc

from knockon.formats import money, percent
from knockon.linking.match_table import PROPOSED
from knockon.linking.matching import How
from knockon.problems import counted, some_of
from knockon.reading.book import BookRows
from knockon.reading.labels import Strings
from knockon.reading.log import ReadingLog, quoted
from knockon.reading.overrules import typed

_LOOSE = [each.words for each in (How.ID, How.NAME, How.LEGAL_FORM)]


def note_outside_firms(outside: pd.DataFrame, log: ReadingLog) -> None:
    if len(outside):
        log.note(
            f"{counted(len(outside), 'outside firm')} added, with no exposure: "
            f"{some_of(outside['id'].tolist())}. The PD of {percent(outside['pd'].max())} is an "
            "assumption, and the sector is that of the largest dependant. Put better ones in the "
            "new book.",
            "assumption",
        )


def note_matches(matches: pd.DataFrame, log: ReadingLog) -> None:
    how = matches["how"]
    if len(rows := matches[how.isin(_LOOSE) & (matches["name"] != matches["book_name"])]):
        log.note(
            f"{counted(len(rows), 'name')} matched a firm apart from case, accents, punctuation or "
            f"legal form, such as {_example(rows, 'for')}. matches.csv lists them.",
            "repair",
        )
    if len(rows := matches[how == How.OTHER_LEGAL_FORM.words]):
        log.doubt(
            "legal-form",
            f"{counted(len(rows), 'name')} matched a firm of another legal form, such as "
            f"{_example(rows, 'for')}. That may be its parent or sister. In matches.csv, set "
            "accept to yes or no.",
        )
    if len(rows := matches[how == How.AMBIGUOUS.words]):
        log.doubt(
            "ambiguous-names",
            f"{counted(len(rows), 'name')} with {money(rows['amount'].sum())} of payments could "
            f"be several clients, and counted as none: {_example(rows, 'could be')}. In "
            "matches.csv, give the id.",
        )
    if len(rows := matches[how == PROPOSED]):
        log.doubt(
            "near-miss",
            f"{counted(len(rows), 'name')} may be a known firm under another spelling, and stayed "
            f"unmatched: {_example(rows, 'looks like')}. In matches.csv, set accept to yes or no, "
            "and run this again.",
        )


def _example(rows: pd.DataFrame, words: str) -> str:
    first = rows.iloc[0]
    return f"{quoted(first['name'])} {words} {quoted(first['book_name'] or first['id'])}"


def doubt_no_match(file: str, column: str, names: Strings, book: BookRows, log: ReadingLog) -> None:
    """No firm in this column is the book's, perhaps since the records go by another column."""
    names = names.filter(pc.not_equal(names, ""))
    hits = {h: pc.is_in(cells.text, value_set=names).true_count for h, cells in book.others.items()}
    advice = "Use the book's ids or names, or say in matches.csv which firm each name is."
    if any(hits.values()):
        header = max(hits, key=hits.__getitem__)
        option = typed("column", f"name={header}")
        advice = f"The book's column {quoted(header)} has them. To match on it, pass {option}."
    log.doubt(
        "no-match",
        f"{file}: no {column} is a firm of the book, so it makes no link. It has "
        f"{some_of(names[:3].to_pylist()) or 'none'}, and the book has "
        f"{some_of(book.id.names[:3])}. {advice}",
    )
