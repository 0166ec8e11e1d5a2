"""The `infection` model: contagion inside sectors, without a list of links."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Literal

from knockon.models.base import Case, FailureCosts, Model, Prepared, Setting
from knockon.options import option

if TYPE_CHECKING:
    from knockon.compute.arrays import Flags
    from knockon.portfolio import Portfolio

Method = Literal["exact", "poisson", "poisson-upper"]


@dataclass(frozen=True, kw_only=True)
class Infection(Model):
    """Each spontaneous default infects each other firm of its sector with a given probability.

    After Davis and Lo (2001) and Hammarlid (2003). The result is exact wherever that can be done.
    """

    name: ClassVar[str] = "infection"
    tables: ClassVar[frozenset[str]] = frozenset({"correlation", "migration"})
    default_is_news: ClassVar[bool] = False
    uses_infection: ClassVar[bool] = True

    method: Method = option(  # noqa: RUF009
        "exact", "infection: exact, or outbreaks as a Poisson stream that keeps the mean or bounds."
    )
    unit: float | None = option(
        None, "infection: the step of the grid for money. By default it is chosen.", above=0
    )

    def prepare(self, cases: Sequence[Case], setting: Setting) -> list[Prepared]:
        from knockon.models.infection.prepare import prepare_cases

        return prepare_cases(cases, setting, self.method, self.unit)

    def failure_costs(self, portfolio: Portfolio, setting: Setting) -> FailureCosts:
        from knockon.models.infection.case import failure_costs

        return failure_costs(portfolio, setting)

    def downstream(self, portfolio: Portfolio, firms: Sequence[int]) -> Flags:
        import numpy as np

        return np.isin(portfolio.firms.sector, portfolio.firms.sector[list(firms)])

    def scaled(self, portfolio: Portfolio, strength: float) -> Portfolio:
        from knockon.models.infection.case import infection_rates

        return replace(portfolio, infection=(infection_rates(portfolio) * strength).clip(max=1))
