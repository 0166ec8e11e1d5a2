"""The `asset` model: partners' fortunes feed into each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

from knockon.models.base import Case, FailureCosts, Setting, residual_option
from knockon.models.factor import Factor
from knockon.options import option
from knockon.problems import refusal

if TYPE_CHECKING:
    from knockon.models.threshold.returns import Returns
    from knockon.portfolio import Portfolio

MOST_DISTINCT_FIRMS = 6_000  # the time for failure costs grows with the square of their number


@dataclass(frozen=True, kw_only=True)
class Asset(Factor):
    """A firm's return blends its partners' returns with its own noise, keeping every PD.

    After Egloff, Leippold and Vanini (2004).
    """

    name: ClassVar[str] = "asset"
    tables: ClassVar[frozenset[str]] = Factor.tables | {"links"}
    has_contagion: ClassVar[bool] = True

    order: int | None = option(
        None, "asset: follow links this many steps only, not to the end.", at_least=0
    )
    lagged: bool = option(False, "asset: partners' returns act a year later.")
    loading_basis: Literal["bare", "total"] = option(
        "bare", "asset: total keeps the stated loadings; bare lets partners' loadings add to them."
    )
    residual: float | None = residual_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lagged and self.order is not None:
            raise refusal(
                "--order does not apply with --lagged, where links act one step a year.",
                "Drop one of the two.",
            )

    @property
    def uses_previous_rating(self) -> bool:
        return self.lagged

    @property
    def has_total_loadings(self) -> bool:
        return not self.lagged

    @property
    def amplifies_cycle(self) -> bool:
        return not self.lagged and self.loading_basis == "bare"

    def ranks_quickly(self, portfolio: Portfolio) -> bool:
        import numpy as np

        firms, links = portfolio.firms, portfolio.links
        alone = np.ones(len(firms), bool)
        alone[links.firm] = alone[links.partner] = False
        marks = np.column_stack([firms.sector, firms.pd, portfolio.factors.systematic_variance])
        return int((~alone).sum()) + len(np.unique(marks[alone], axis=0)) <= MOST_DISTINCT_FIRMS

    def _returns(self, cases: Sequence[Case], years: int) -> list[Returns]:
        from knockon.models.asset.solve import solve_cases

        return solve_cases(cases, self, years)

    def failure_costs(self, portfolio: Portfolio, setting: Setting) -> FailureCosts:
        if self.lagged:
            raise refusal(
                "With --lagged a failure reaches partners only after the year that rank covers.",
                "Drop --lagged, or use run --fail ID --years 2.",
            )
        return super().failure_costs(portfolio, setting)
