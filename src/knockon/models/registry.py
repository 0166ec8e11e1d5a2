"""The models by name."""

from __future__ import annotations

from importlib import import_module

from knockon.models.base import Model

MODELS: dict[str, type[Model]] = {}
for _name in ("factor", "asset", "cascade", "infection", "voter"):
    try:
        MODELS[_name] = getattr(import_module(f"knockon.models.{_name}"), _name.title())
    except (ImportError, AttributeError):
        continue
