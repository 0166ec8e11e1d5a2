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
    """Defaults spread from day to day along the links.

    Z is fixed for the year. With nⱼ = 1 once firm j has defaulted, a live firm's PD per period is

        Pᵢ = Φ((θᵢ + Σⱼ wᵢⱼ nⱼ − βᵢ·Z) / vᵢ),    wᵢⱼ = Φ⁻¹(PD of i once j is down) − θᵢ

    A default acts from the next day on, and lasts. With `pd_basis="total"`, the default of a run,
    the θᵢ are solved for so that each firm keeps its stated PD.

    Parameters
    ----------
    period : {"year", "day"}, default "year"
        The period that PDs and loadings refer to. "day" is the paper's form.
    residual : float, optional
        Read shares as weights beside this much of the firm's own shock. 0.5 is advised.

    References
    ----------
    Neu and Kühn (2004).

    Examples
    --------
    >>> import pandas as pd
    >>> book = pd.DataFrame({"id": ["A", "B"], "exposure": 100, "pd": 0.02, "lgd": 0.5})
    >>> links = pd.DataFrame({"firm": ["B"], "depends_on": ["A"], "share": [0.6]})
    >>> study = knockon.Study(book, links=links)
    >>> result = knockon.run(study, knockon.Cascade(), scenarios=2000)
    >>> round(result.expected_loss, 2)
    2.0
    """

    name: ClassVar[str] = "cascade"
    story: ClassVar[str] = "Only a partner's default hurts: it raises a firm's PD from that day on."
    tables: ClassVar[frozenset[str]] = frozenset({"correlation", "links", "migration"})
    default_is_news: ClassVar[bool] = False
    reports_collapse: ClassVar[bool] = True

    period: Literal["year", "day"] = option(
        "year", "cascade: the period that PDs and loadings refer to. day is the paper's form."
    )
    residual: float | None = residual_option()

    @property
    def has_gaussian_baseline(self) -> bool:
        return self.period == "year"

    def prepare(self, cases: Sequence[Case], setting: Setting) -> list[Prepared]:
        from knockon.models.cascade.prepare import prepare_cases

        return prepare_cases(cases, setting, self)

    def failure_costs(self, portfolio: Portfolio, setting: Setting) -> FailureCosts:
        from knockon.models.cascade.failure import failure_costs

        return failure_costs(portfolio, setting, self)
