"""The `cascade` model: a default raises the default rates of those who depend on the firm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

from knockon.models.base import Case, FailureCosts, Model, Prepared, Setting, residual_option
from knockon.options import option

if TYPE_CHECKING:
    from knockon.portfolio import Portfolio


@dataclass(frozen=True, kw_only=True)
class Cascade(Model):
    """Defaults spread from day to day along the links. After Neu and Kühn (2004)."""

    name: ClassVar[str] = "cascade"
    tables: ClassVar[frozenset[str]] = frozenset({"correlation", "links", "migration"})
    default_is_news: ClassVar[bool] = False
    reports_collapse: ClassVar[bool] = True

    period: Literal["year", "day"] = option(
        "year", "cascade: the period that PDs and loadings refer to. day is the paper's form."
    )
    residual: float | None = residual_option()

    def prepare(self, cases: Sequence[Case], setting: Setting) -> list[Prepared]:
        from knockon.models.cascade.prepare import prepare_cases

        return prepare_cases(cases, setting, self)

    def failure_costs(self, portfolio: Portfolio, setting: Setting) -> FailureCosts:
        from knockon.models.cascade.failure import failure_costs

        return failure_costs(portfolio, setting, self)
