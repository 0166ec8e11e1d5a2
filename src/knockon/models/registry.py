"""The models by name. A new model is added here, and is then part of every command."""

from __future__ import annotations

from typing import TYPE_CHECKING

from knockon.models.asset import Asset
from knockon.models.base import Model
from knockon.models.cascade import Cascade
from knockon.models.factor import Factor
from knockon.models.infection import Infection
from knockon.models.voter import Voter

if TYPE_CHECKING:
    from knockon.portfolio import Portfolio

MODELS: dict[str, type[Model]] = {
    model.name: model for model in (Factor, Asset, Cascade, Infection, Voter)
}
# What `compare` says when it has run both models of a pair.
CONTRASTS = {
    (Asset.name, Cascade.name): (
        "From the same shares, cascade usually shows much less uplift than asset, where a partner "
        "hurts well before it defaults. That is a difference between the models, and no error."
    )
}


def default_model(portfolio: Portfolio) -> type[Model]:
    """The model that the study's tables call for."""
    from knockon.portfolio import LinkKind

    kinds = portfolio.links.kind
    if LinkKind.CONDITIONAL_PD in kinds or LinkKind.PD_RATIO in kinds:
        return Cascade
    if len(kinds):
        return Asset
    return Factor if portfolio.infection is None else Infection
