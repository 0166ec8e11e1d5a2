"""What rank, whatif, sweep and compare return."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from knockon.analysis.origin import Origin
from knockon.analysis.presented import Presented
from knockon.analysis.provenance import Provenance

if TYPE_CHECKING:
    from rich.console import Group


@dataclass(frozen=True, eq=False, repr=False)
class Answer(Presented):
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
    _given_origin: Origin | None = None

    @property
    def table(self) -> pd.DataFrame:
        return next(iter(self.tables.values()))

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints. Where a fact and a table share a name, the fact."""
        return self._provenance.framing({"command": self.command, **self.tables, **self.facts})

    def _view(self) -> Group:
        from knockon.report.decision_views import decision_view

        return decision_view(self.to_dict())

    def _charts(self) -> Mapping[str, Callable[[], Any]]:
        from knockon.report.decision_charts import decision_charts

        return decision_charts(self)

    def __repr__(self) -> str:
        return f"<Answer of {self.command}: tables {', '.join(self.tables)}>"
