"""What `knockon.check` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from knockon.notices import Notice
from knockon.reading.ledger import FileReading
from knockon.reading.summary import LinkSummary, Totals
from knockon.results.presentation import Printable
from knockon.version import VERSION


@dataclass(frozen=True, repr=False)
class Check(Printable):
    """How a study was read. Print it to see all of it.

    Attributes
    ----------
    tables : tuple
        For each table: its file, form, columns and units, and the rows that were left out.
    totals : record
        The numbers of rows and firms, the exposure, the expected loss, the mean PD and LGD.
    network : record or None
        The links by kind, the hubs and the loops.
    notices : tuple of Notice
        All that was assumed or repaired. `warnings` holds their texts.
    hashes : mapping
        SHA-256 by table.
    """

    command = "check"

    tables: tuple[FileReading, ...]
    totals: Totals
    network: LinkSummary | None
    notices: tuple[Notice, ...]
    hashes: Mapping[str, str]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of the `notices`."""
        return tuple(notice.text for notice in self.notices)

    def to_dict(self) -> dict[str, Any]:
        """The document that `check --json` prints."""
        return {
            "format": 1,
            "version": VERSION,
            "firms": self.totals.firms,
            "links": self.network.links if self.network else 0,
            "exposure": self.totals.exposure,
            "expected_loss": self.totals.expected_loss,
            "tables": [asdict(table) for table in self.tables],
            "totals": asdict(self.totals),
            "network": asdict(self.network) if self.network else None,
            "hashes": dict(self.hashes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return str(self)
