"""The models by name. A new model is added here, and is then part of every command."""

from __future__ import annotations

from knockon.models.asset import Asset
from knockon.models.base import Model
from knockon.models.cascade import Cascade
from knockon.models.factor import Factor
from knockon.models.infection import Infection
from knockon.models.voter import Voter

MODELS: dict[str, type[Model]] = {
    model.name: model for model in (Factor, Asset, Cascade, Infection, Voter)
}
