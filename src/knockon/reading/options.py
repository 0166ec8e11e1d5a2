"""The options that say where a study's tables are and how to read them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from knockon.options import Options, option


@dataclass(frozen=True, kw_only=True)
class TableFiles(Options):
    """Files that replace tables of a study. The word `none` leaves a table out."""

    book: str | None = option(None, "The book: one row per exposure.", metavar="FILE")
    links: str | None = option(None, "Who depends on whom; none to leave out.", metavar="FILE")
    sectors: str | None = option(None, "Each sector's loading or infection.", metavar="FILE")
    correlation: str | None = option(None, "The factors' correlation matrix.", metavar="FILE")
    migration: str | None = option(None, "The one-year migration matrix.", metavar="FILE")
    ratings: str | None = option(None, "Each rating's PD.", metavar="FILE")
    values: str | None = option(None, "Each position's value in each grade.", metavar="FILE")
    spreads: str | None = option(None, "Each rating's yearly spread.", metavar="FILE")


TABLES = tuple(TableFiles.names())


@dataclass(frozen=True, kw_only=True)
class TableOptions(Options):
    """How to read any table, where the file itself does not say."""

    percent: bool = option(False, "Plain rates and PDs are in percent: 2 means 2 %.")
    scale: Mapping[str, Literal["fraction", "percent", "bp"]] = option(
        {},
        "The unit of one column of rates: fraction, percent or bp, as in lgd=percent.",
        metavar="COLUMN=UNIT",
    )
    column: Mapping[str, str] = option(
        {},
        "Your header for one of our columns, as in exposure=Saldo; none if you have none.",
        metavar="OURS=THEIRS",
    )
    decimal: Literal["point", "comma"] | None = option(
        None, "The decimal mark, where a number such as 1,234 leaves it open."
    )
    encoding: str | None = option(
        None, "The code page of text files that are not Unicode, such as cp1252.", metavar="NAME"
    )

    def __post_init__(self) -> None:
        marks = {".": "point", "dot": "point", ",": "comma"}
        object.__setattr__(self, "decimal", marks.get(str(self.decimal), self.decimal))
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class ReadOptions(TableOptions):
    """How to read a study."""

    repair: bool = option(
        False, "Allow large repairs of migration rows, correlations and shares above 1."
    )
    valuation_date: str | None = option(
        None, "Today, for maturities given as dates.", metavar="YYYY-MM-DD"
    )
    date_order: Literal["day-first", "month-first"] | None = option(
        None, "How to read a date such as 01/02/2030."
    )
    link_matrix: Literal["rows-depend", "columns-depend"] | None = option(
        None, "For links given as a matrix: whether its rows or its columns are the dependants."
    )
    exact_ids: bool = option(False, "Ids that differ in case or spacing are different firms.")
