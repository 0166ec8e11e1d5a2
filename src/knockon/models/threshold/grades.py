"""How many firms are in each grade, by year."""

from __future__ import annotations

import numpy as np
import pandas as pd

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import lean_kernel
from knockon.engine.tally import Sums
from knockon.models.parts.events import MOVE, NUMBER, SCENARIO, unpack


def grade_changes(events: Ints, years: int, scenarios: int, grades: int) -> Ints:
    """(years, scenarios, grades): the change since today in each grade's number of firms."""
    change = np.zeros((years, scenarios, grades), np.int64)
    _count(events, change)
    return np.cumsum(change, axis=0)


def grade_sums(change: Ints, weights: Floats) -> dict[str, Floats]:
    since = change.astype(np.float64)
    return {"grade change": weights @ since, "grade change squared": weights @ since**2}


def grade_table(sums: Sums, names: tuple[str, ...], today: Floats) -> pd.DataFrame:
    change = sums.mean("grade change")
    variance = np.maximum(sums.mean("grade change squared") - change**2, 0)
    return pd.DataFrame(
        {
            "year": np.repeat(np.arange(1, len(change) + 1), len(names)),
            "rating": list(names) * len(change),
            "mean": (today + change).ravel(),
            "mean_se": sums.error("grade change").ravel(),
            "sd": np.sqrt(variance).ravel(),
        }
    )


@lean_kernel
def _count(events: Ints, change: Ints) -> None:
    for row in range(len(events)):
        year, old, new = unpack(events[row, MOVE])
        counts = change[np.uint32(year), np.uint32(events[row, SCENARIO])]
        counts[np.uint32(old)] -= events[row, NUMBER]
        counts[np.uint32(new)] += events[row, NUMBER]
