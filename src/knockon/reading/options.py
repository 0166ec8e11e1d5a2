"""The options that say where a study's tables are and how to read them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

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
    macro: str | None = option(None, "How to read a scenario's macro variables.", metavar="FILE")
    limits: str | None = option(None, "The limits that capital checks.", metavar="FILE")


TABLES = tuple(TableFiles.names())
# A file of such a name may hold anything, so its faults stop only a command that needs it.
SELDOM_NEEDED = ("macro", "limits")


@dataclass(frozen=True, kw_only=True)
class LinkOptions(Options):
    """The records from which `knockon links` builds."""

    payments: str | None = option(
        None, "The ledger: payer, payee, amount and perhaps date.", metavar="FILE"
    )
    owners: str | None = option(None, "The owners: firm, owner and stake.", metavar="FILE")
    min_share: float = option(
        0.05, "Smaller shares of revenue make no link.", at_least=0, at_most=1
    )
    months: float | None = option(
        None, "The time that the ledger covers; by default, the months of its dates.", above=0
    )
    matches: str | None = option(
        None, "Which firm each name is, beside the matches.csv in --out.", metavar="FILE"
    )
    edits: str | None = option(
        None, "Also keep the edits made in this earlier --out folder.", metavar="DIR"
    )


# What a Python caller may give for a repeatable option: "book=3", 3, a list, or {"book": 3}.
Entries: TypeAlias = str | int | Sequence[str | int] | Mapping[str, Any]

Unit: TypeAlias = Literal[
    "fraction", "percent", "bp",
    "ones", "thousands", "millions", "billions",
    "years", "months", "days",
]  # fmt: skip

# Options that are about one table. Without TABLE= they are for the main table.
PER_TABLE = ("sheet", "header_row", "range", "skip_rows", "keep_rows", "pd_period")


@dataclass(frozen=True, kw_only=True)
class TableOptions(Options):
    """How to read any table, where the file itself does not say."""

    percent: bool = option(False, "Plain rates and PDs are in percent: 2 means 2 %.")
    scale: Mapping[str, Unit] = option(
        {},
        "The unit of one column: fraction, percent or bp; ones, thousands, millions or billions; "
        "years, months or days. As in lgd=percent or maturity=months.",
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
    sheet: tuple[str, ...] = option(
        (), "The sheet that holds a table, as in book=2030.", metavar="TABLE=NAME"
    )
    header_row: tuple[str, ...] = option(
        (), "The header's row, as in 4, or links=2 for another table; or none.", metavar="ROW"
    )
    range: tuple[str, ...] = option(
        (), "The cells of the table with its header, as in A3:F90 or links=H3:J.", metavar="CELLS"
    )
    where: tuple[str, ...] = option(
        (),
        "Read only the rows with this value; != leaves them out. As in date=2030-12-31.",
        metavar="COLUMN=VALUE",
    )
    skip_rows: tuple[str, ...] = option(
        (), "Rows to leave out, as in 4,9-12; or those that are hidden or repeated.", metavar="ROWS"
    )
    keep_rows: tuple[str, ...] = option(
        (), "Rows that are data, whatever they look like; named likewise.", metavar="ROWS"
    )
    strict: bool = option(False, "Refuse the input if any doubt about it could move a figure.")
    accept: tuple[str, ...] = option(
        (), "A doubt that you have checked, so that --strict lets it pass.", metavar="DOUBT"
    )

    def __post_init__(self) -> None:
        marks = {".": "point", "dot": "point", ",": "comma"}
        object.__setattr__(self, "decimal", marks.get(str(self.decimal), self.decimal))
        for name in (*PER_TABLE, "where"):
            if isinstance(given := getattr(self, name, None), Mapping):
                entries = [
                    f"{key}={value}"
                    for key, values in given.items()
                    for value in (values if isinstance(values, list | tuple) else [values])
                ]
                object.__setattr__(self, name, entries)
        super().__post_init__()

    @property
    def accepted(self) -> set[str]:
        """The names of the doubts in `accept`."""
        return {name.strip().lower() for entry in self.accept for name in entry.split(",")}


@dataclass(frozen=True, kw_only=True)
class ReadOptions(TableOptions):
    """How to read a study."""

    repair: bool = option(
        False, "Allow large repairs of matrices, of links and of negative balances."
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
    outside_pd: float | None = option(
        None,
        "Add linked firms that are not in the book, with no exposure and this PD.",
        metavar="PD",
        at_least=0,
        at_most=1,
    )
    pd_period: tuple[str, ...] = option(
        (),
        "The time that PDs cover, as in 5y or 1m; or migration=5y for that table.",
        metavar="TERM",
    )
    convert: Mapping[str, float] = option(
        {},
        "Multiply the exposures in this currency, unit or side, as in USD=0.92.",
        metavar="MARK=FACTOR",
        at_least=0,
    )
    pool_exposure: Literal["each", "total"] | None = option(
        None, "Whether the exposure of a row with a count is each firm's or the pool's total."
    )
