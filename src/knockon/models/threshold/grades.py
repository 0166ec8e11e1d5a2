"""How many firms are in each grade, by year."""

from __future__ import annotations

import numpy as np
import pandas as pd

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import lean_kernel
from knockon.engine.tally import Sums, standard_error
from knockon.models.parts.events import MOVE, NUMBER, SCENARIO, unpack


def grade_sums(moves: Ints, moments: Floats, weights: Floats) -> dict[str, Floats]:
    """Of the change since today in each grade's number of firms. `moments` (2, years, grades,
    scenarios) is its mean and variance among the firms whose moves are not listed."""
    listed = np.zeros(moments.shape[1:], np.int64)
    _count(moves, listed)
    change = np.cumsum(listed, axis=0) + moments[0]
    squared = change**2 + moments[1]
    return {"grade change": change @ weights, "grade change squared": squared @ weights}


def grade_table(sums: Sums, names: tuple[str, ...], today: Floats) -> pd.DataFrame:
    change = sums.mean("grade change")
    variance = np.maximum(sums.mean("grade change squared") - change**2, 0)
    sd = np.sqrt(variance)
    of_variance = sums.deviations("grade change squared") - 2 * change * sums.deviations(
        "grade change"
    )
    return pd.DataFrame(
        {
            "year": np.repeat(np.arange(1, len(change) + 1), len(names)),
            "rating": list(names) * len(change),
            "mean": (today + change).ravel(),
            "mean_se": sums.error("grade change").ravel(),
            "sd": sd.ravel(),
            "sd_se": (standard_error(of_variance) / np.where(sd > 0, 2 * sd, np.inf)).ravel(),
        }
    )


@lean_kernel
def _count(events: Ints, change: Ints) -> None:
    for row in range(len(events)):
        year, old, new = unpack(events[row, MOVE])
        counts, scenario = change[np.uint32(year)], np.uint32(events[row, SCENARIO])
        counts[np.uint32(old), scenario] -= events[row, NUMBER]
        counts[np.uint32(new), scenario] += events[row, NUMBER]
