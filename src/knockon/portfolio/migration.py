"""The one-year rating migration matrix."""

from __future__ import annotations

from dataclasses import dataclass

from knockon.compute.arrays import Floats


@dataclass(frozen=True, eq=False)
class Migration:
    """Grades run from best to worst. The last is default, and absorbs."""

    grades: tuple[str, ...]
    matrix: Floats  # (grades, grades); every row sums to 1
