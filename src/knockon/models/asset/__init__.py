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

MOST_DISTINCT_FIRMS = 6_000  # the time for bad news grows with the square of their number
MOST_PAIRS = 1_000_000  # of a firm and one downstream of it; the knock-on alone grows with these


@dataclass(frozen=True, kw_only=True)
class Asset(Factor):
    """A firm's return blends its partners' returns with its own shock, keeping every PD.

        Aᵢ = aᵢ βᵢ·Z + bᵢ vᵢ (Σⱼ ξᵢⱼ Aⱼ + ηᵢ εᵢ)

    bᵢ gives the bracket unit variance, and aᵢ gives it to Aᵢ. From shares that total sᵢ,
    ξᵢⱼ = shareᵢⱼ / √sᵢ and ηᵢ = √(1 − sᵢ). Defaults and grades follow from Aᵢ as in `Factor`.

    Parameters
    ----------
    copula : {"gaussian", "t"}, default "gaussian"
        With "t", all returns are divided by one shared √(χ² / dof), which fattens the joint tail.
    dof : float, optional
        The degrees of freedom of the t copula, which needs them.
    rate : float, optional
        The risk-free rate for valuing by spreads, as a fraction. Without it, 0.
    order : int, optional
        Follow links this many steps only. Without it, the limit, which has all feedback.
    lagged : bool, default False
        The bracket takes last year's returns. PDs are then kept only roughly.
    loading_basis : {"bare", "total"}, default "bare"
        "bare" lets partners' loadings add to the stated ones. "total" keeps the stated ones.
    residual : float, optional
        Read shares as weights beside this much of the firm's own shock. 0.5 is advised.

    References
    ----------
    Egloff, Leippold and Vanini (2004).

    Examples
    --------
    >>> import pandas as pd
    >>> book = pd.DataFrame({"id": ["A", "B"], "exposure": 100, "pd": 0.02, "lgd": 0.5})
    >>> links = pd.DataFrame({"firm": ["B"], "depends_on": ["A"], "share": [0.6]})
    >>> study = knockon.Study(book, links=links)
    >>> result = knockon.run(study, knockon.Asset(loading_basis="total"), scenarios=2000)
    >>> round(result.expected_loss, 2)
    2.0
    """

    name: ClassVar[str] = "asset"
    story: ClassVar[str] = (
        "A firm's fortunes follow its partners', so it suffers well before they default."
    )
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

    def caused_costs(self, portfolio: Portfolio, setting: Setting) -> FailureCosts | None:
        from knockon.models.threshold.failure import failure_costs, pairs_at_most

        most = MOST_PAIRS // (1 if self.dof is None else 5)
        if (self.order or 0) > 1 or pairs_at_most(portfolio, self.order or 40) > most:
            return None
        (returns,) = self._returns([Case(portfolio)], setting)
        return failure_costs(portfolio, setting.losses(portfolio), returns, self.dof, None)

    def _returns(self, cases: Sequence[Case], setting: Setting) -> list[Returns]:
        from knockon.models.asset.solve import solve_cases

        return solve_cases(cases, self, setting.years, setting.persistence)

    def check_rankable(self) -> None:
        if self.lagged:
            raise refusal(
                "With --lagged a failure reaches partners only after the year that rank covers.",
                "Drop --lagged, or use run --fail ID --years 2.",
            )
