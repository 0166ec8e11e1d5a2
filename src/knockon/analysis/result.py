"""What a run found."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import pandas as pd

from knockon.analysis.attribution import Attribution
from knockon.analysis.network import Network
from knockon.analysis.origin import Origin
from knockon.analysis.presented import Presented
from knockon.analysis.provenance import Provenance
from knockon.problems import refusal
from knockon.risk.comparison import Estimate, Measure, difference, uplift
from knockon.risk.distribution import LossDistribution, law_of

if TYPE_CHECKING:
    from rich.console import Group


class _Year(NamedTuple):
    year: int
    loss: LossDistribution
    baseline: LossDistribution | None


class Year(_Year):
    """The loss accumulated by the end of a year. It unpacks as `year, loss, baseline`."""

    cycle_only: LossDistribution | None = None

    def __new__(
        cls,
        year: int,
        loss: LossDistribution,
        baseline: LossDistribution | None,
        cycle_only: LossDistribution | None = None,
    ) -> Year:
        made = super().__new__(cls, year, loss, baseline)
        made.cycle_only = cycle_only
        return made


class Split(NamedTuple):
    """What links add to a figure, in money. Each part has a `value` and its `se`."""

    amplified_cycle: Estimate  # from the baseline to `cycle_only`
    shared_names: Estimate  # from there to the full model


class Tables(Mapping[str, pd.DataFrame]):
    """Tables by name. Those that take time are worked out when first asked for."""

    def __init__(self, tables: Mapping[str, pd.DataFrame | Callable[[], pd.DataFrame]]) -> None:
        self._tables = dict(tables)

    def __getitem__(self, name: str) -> pd.DataFrame:
        table = self._tables[name]
        if not isinstance(table, pd.DataFrame):
            table = self._tables[name] = table()
        return table

    def __contains__(self, name: object) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"<Tables: {', '.join(self) or 'none'}>"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Presented):
    """The outcome of `knockon.run`.

    Attributes:
        years: the loss and its baseline at the end of each year.
        expected_loss: the exact mean, or None where only the simulation knows it.
        facts: further figures by name, such as `stress`, `unstressed`, `tranches` or `collapse`.
        tables: further tables by name, such as `hardest_hit`, `grades` or `chains`.
    """

    command: ClassVar[str] = "run"

    years: tuple[Year, ...]
    expected_loss: float | None
    facts: Mapping[str, Any]
    tables: Tables
    _provenance: Provenance
    _attribute: Callable[[], Attribution]
    _find_network: Callable[[], Network | None]
    _given_origin: Origin | None = None

    @property
    def loss(self) -> LossDistribution:
        """The loss accumulated by the last year."""
        return self.years[-1].loss

    @property
    def baseline(self) -> LossDistribution | None:
        """The same without contagion; None after `baseline=False`."""
        return self.years[-1].baseline

    @property
    def cycle_only(self) -> LossDistribution | None:
        """The `factor` model at the total loadings, which include those that partners hand on.

        It comes with the baseline in `asset`, and is None in other models and with `lagged`.
        """
        return self.years[-1].cycle_only

    @property
    def model(self) -> str:
        return self._provenance.model

    @property
    def scenarios(self) -> int:
        """0 if the result is exact."""
        return self._provenance.scenarios

    @property
    def options(self) -> Mapping[str, Any]:
        return self._provenance.options

    def uplift(
        self, level: float | None = None, *, measure: Measure = "es", year: int | None = None
    ) -> Estimate:
        """figure / baseline − 1, and its standard error. By default of ES at the top level.

        Both are NaN unless the baseline's figure is above 0.
        """
        _, loss, baseline = self._year(year)
        if baseline is None:
            raise refusal(
                "This run has no baseline to compare with.", "Run it without --no-baseline."
            )
        level = self.options["levels"][-1] if level is None else level
        return uplift(law_of(loss), law_of(baseline), measure, level)

    def split(
        self, level: float | None = None, *, measure: Measure = "es", year: int | None = None
    ) -> Split:
        """figure − baseline, as `amplified_cycle` plus `shared_names`. Arguments as in `uplift`."""
        found = self._year(year)
        if found.baseline is None or found.cycle_only is None:
            raise refusal(
                "This run has no cycle_only result to split the contagion by.",
                "Use --model asset, without --lagged and --no-baseline.",
            )
        level = self.options["levels"][-1] if level is None else level
        plain, cycle, full = map(law_of, (found.baseline, found.cycle_only, found.loss))
        return Split(
            difference(cycle, plain, measure, level), difference(full, cycle, measure, level)
        )

    def contributions(self, by: str = "id") -> pd.DataFrame:
        """Each firm's or segment's part in the mean, deviation, VaR and ES at the top level.

        The first call goes through the run's scenarios again.
        """
        if self._attribution.model is None:
            raise refusal(
                f"With these options the {self.model} model gives the book's loss only, not that "
                "of each firm.",
                "Use its default --method, or another model.",
            )
        return self._attribution.by(by)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        from knockon.report.document import run_document

        return run_document(self)

    def __repr__(self) -> str:
        return f"<Result: {self.model}, {self.scenarios:,} scenarios, {self.loss!r}>"

    def _year(self, year: int | None) -> Year:
        if year is not None and not 1 <= year <= len(self.years):
            raise refusal(f"This result covers years 1 to {len(self.years)}, not year {year}.")
        return self.years[(year or 0) - 1]

    @cached_property
    def _attribution(self) -> Attribution:
        return self._attribute()

    @cached_property
    def _network(self) -> Network | None:
        return self._find_network()

    def _view(self) -> Group:
        from knockon.report.terminal import run_view

        return run_view(self.to_dict())

    def _charts(self) -> Mapping[str, Callable[[], Any]]:
        from knockon.report.run_charts import run_charts

        return run_charts(self)
