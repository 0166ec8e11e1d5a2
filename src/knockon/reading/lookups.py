"""The small tables that give a figure per sector or per rating."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from knockon.compute.arrays import Floats
from knockon.reading.book import read_loading
from knockon.reading.cells import unreadable
from knockon.reading.labels import Labels, first_of_each
from knockon.reading.log import quoted
from knockon.reading.pds import read_pds
from knockon.reading.table import Table


@dataclass(frozen=True, eq=False)
class SectorTable:
    file: str
    labels: Labels
    loading: Floats | None  # per distinct label; NaN for an empty cell
    infection: Floats | None


@dataclass(frozen=True, eq=False)
class RatingTable:
    file: str
    ratings: list[str]
    figure: Floats


def read_sectors(table: Table) -> SectorTable:
    labels = _keys(table, "sector")
    has_loading = table.has("loading") or table.has("asset_correlation")
    if not has_loading and not table.has("infection"):
        raise unreadable(
            table.file,
            'there is no column "loading", "asset_correlation" or "infection".',
            "Rename the right one, or name it as in --column loading=HEADER.",
        )
    loading = _per_label(table, labels, "sector", read_loading(table))
    infection = _per_label(table, labels, "sector", table.rate("infection", required=True))
    return SectorTable(
        table.file,
        labels,
        loading if has_loading else None,
        infection if table.has("infection") else None,
    )


def read_by_rating(table: Table, column: str, **checks: Any) -> RatingTable:
    """A table of each rating's `pd` or `spread`. The `checks` are those of `Table.rate`."""
    labels = _keys(table, "rating")
    table.require(column)
    rates = read_pds(table, **checks) if column == "pd" else table.rate(column, **checks)
    figures = _per_label(table, labels, "rating", rates)
    return RatingTable(table.file, labels.names.tolist(), figures)


def adopt_first_column(table: Table, column: str) -> None:
    """A first column without a header, such as a frame's index, holds the table's keys."""
    if not table.has(column) and table.others and not table.header(table.others[0]):
        table.adopt(column, table.others[0])
    table.require(column)


def _keys(table: Table, column: str) -> Labels:
    adopt_first_column(table, column)
    return table.labels(column, required=True).merged()


def _per_label(table: Table, labels: Labels, column: str, figures: Floats) -> Floats:
    first = first_of_each(labels.codes, len(labels.distinct))
    if len(first):
        earlier = first[labels.codes]
        same = (figures == figures[earlier]) | (np.isnan(figures) & np.isnan(figures[earlier]))
        table.reject(
            ~same & ~table.places.faulty,
            column,
            lambda i: (
                f"{quoted(labels[i])} is in row {table.rows[earlier[i]]} with another figure."
            ),
            "Keep one of the rows.",
        )
    return figures[first]
