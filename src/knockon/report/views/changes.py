"""What `--changes` did to the book, as every command shows it."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import PurePath

from knockon.formats import number
from knockon.problems import counted
from knockon.reading.changes import BookChange
from knockon.report.blocks import Brief, Column, Section, Table
from knockon.report.columns import columns_of
from knockon.report.sheets import changes_table
from knockon.results.provenance import Provenance

_EXPOSURES = ("exposure_before", "exposure_after")
_LOSSES = ("expected_loss_before", "expected_loss_after")
_CAPTION = (
    "Rows apply in order. Each shows the facilities that it reached, and their exposure × PD × LGD."
)


def changes_file(provenance: Provenance) -> str:
    return PurePath(provenance.options["changes"]).name


def changes_section(provenance: Provenance) -> Section | None:
    if not (rows := provenance.book_changes):
        return None
    table = changes_table(provenance).assign(
        part=[f"{row.by} {row.value}" if row.value else "the whole book" for row in rows],
        what=[", ".join(_in_words(row)) or "no change" for row in rows],
    )
    words = {"part": Column("For"), "what": Column("Change")}
    shown = words | columns_of(table, "firms", *_EXPOSURES, *_LOSSES)
    title = f"Changes from {changes_file(provenance)}"
    brief = Brief(title, without=_EXPOSURES, rows=10)
    return Section(title, [Table(table, shown, caption=_CAPTION, key="book-changes", brief=brief)])


def _in_words(row: BookChange) -> Iterator[str]:
    if row.notches:
        steps = counted(abs(row.notches), "notch", "notches")
        yield f"{steps} {'down' if row.notches > 0 else 'up'}"
    if row.pd_factor is not None:
        yield f"PD × {number(row.pd_factor, 6)}"
    if row.lgd_add:
        yield f"LGD {'+' if row.lgd_add > 0 else '−'}{number(100 * abs(row.lgd_add))} points"
    if row.exposure_factor is not None:
        yield f"exposure × {number(row.exposure_factor, 6)}"
