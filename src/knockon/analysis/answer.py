"""What rank, whatif, sweep and compare return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from knockon.analysis.provenance import Provenance


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """The outcome of `knockon.rank`, `whatif`, `sweep` or `compare`.

    Attributes:
        command: which of them it was.
        tables: its tables by name. The first is also `table`.
        facts: its other figures by name.
    """

    command: str
    tables: Mapping[str, pd.DataFrame]
    facts: Mapping[str, Any]
    _provenance: Provenance

    @property
    def table(self) -> pd.DataFrame:
        return next(iter(self.tables.values()))

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._provenance.warnings

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints. Where a fact and a table share a name, the fact."""
        return self._provenance.framing({"command": self.command, **self.tables, **self.facts})

    def __str__(self) -> str:
        from knockon.report.decision_views import decision_view
        from knockon.report.terminal import as_text

        return as_text(decision_view(self.to_dict()))

    def __repr__(self) -> str:
        return f"<Answer of {self.command}: tables {', '.join(self.tables)}>"
