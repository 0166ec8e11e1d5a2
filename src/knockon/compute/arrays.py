"""Array types, and small helpers for compressed rows."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.object_]


def row_starts(rows: Ints, size: int) -> Ints:
    """Where each of `size` rows starts once entries are sorted by row; the total comes last."""
    starts = np.zeros(size + 1, np.int64)
    np.cumsum(np.bincount(rows, minlength=size), out=starts[1:])
    return starts


def sum_by(rows: Ints, values: Floats, size: int) -> Floats:
    """The sum of `values` for each of `size` rows."""
    return np.bincount(rows, values, size).astype(np.float64, copy=False)
