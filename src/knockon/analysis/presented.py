"""What results and answers have in common: they save, plot and show themselves."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from knockon.problems import did_you_mean, refusal

if TYPE_CHECKING:
    from rich.console import Group

    from knockon.analysis.answer import Answer
    from knockon.analysis.origin import Origin
    from knockon.analysis.provenance import Provenance
    from knockon.analysis.result import Result


class Presented(ABC):
    _provenance: Provenance
    _given_origin: Origin | None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._provenance.warnings

    @property
    def charts(self) -> tuple[str, ...]:
        """The names that `plot` takes."""
        return tuple(self._charts())

    def plot(self, chart: str | None = None) -> Any:
        """One of the report's charts as a Plotly figure: by default the first of `charts`."""
        known = self._charts()
        if chart is not None and chart not in known:
            raise refusal(
                f'There is no chart "{chart}" here.{did_you_mean(str(chart), known)}',
                f"Choose one of {', '.join(known)}.",
            )
        return known[chart or next(iter(known))]()

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the files of `--out`, and return their paths. `knockon.load` reopens them."""
        from knockon.analysis.saving import save

        return save(cast("Result | Answer", self), folder)

    def __str__(self) -> str:
        from knockon.report.terminal import as_text

        return as_text(self._view())

    def _repr_html_(self) -> str:
        from knockon.report.notebook import as_html

        return as_html(self._view(), self.warnings)

    @property
    def _origin(self) -> Origin:
        from knockon.analysis.origin import Origin

        command = cast("Result | Answer", self).command
        return self._given_origin or Origin.of(command, self._provenance)

    @abstractmethod
    def _view(self) -> Group:
        """What the terminal shows."""

    @abstractmethod
    def _charts(self) -> Mapping[str, Callable[[], Any]]:
        """How to draw each chart, by name."""
