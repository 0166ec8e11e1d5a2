"""Records as dictionaries, and back: the shape that `facts`, the JSON and saved files share."""

from __future__ import annotations

import dataclasses
import math
import typing
from collections.abc import Mapping
from typing import Any

from knockon.options import type_hints, without_none


def as_data(value: Any) -> Any:
    """Records as dicts by field name, tuples as lists, and keys such as levels as text."""
    if dataclasses.is_dataclass(value):
        return {f.name: as_data(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_data(item) for item in value]
    return value


def fields_from(kind: type, data: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `as_data`, by type hints, for those fields of `kind` that `data` has.

    A standard error that an earlier release did not write is NaN.
    """
    hints = type_hints(kind)
    names = [f.name for f in dataclasses.fields(kind) if f.name in data or f.name.endswith("_se")]
    return {name: _rebuilt(hints[name], data.get(name)) for name in names}


def _rebuilt(hint: Any, data: Any) -> Any:
    if data is None:
        return math.nan if hint is float else None
    kind = without_none(hint)
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return kind(**fields_from(kind, data))
    if origin is tuple:
        return tuple(_rebuilt(inner[0], item) for item in data)
    if origin is Mapping:
        return {inner[0](key): _rebuilt(inner[1], item) for key, item in data.items()}
    return data
