"""Random choices that never change.

NumPy may alter its methods from one version to the next. Python promises that `random()` gives the
same sequence for a seed, so everything here is made from that alone.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from statistics import NormalDist
from typing import TypeVar

Item = TypeVar("Item")


class Draws:
    def __init__(self, seed: int) -> None:
        self._next = random.Random(seed).random

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * self._next()

    def chance(self, probability: float) -> bool:
        return self._next() < probability

    def normal(self, mean: float, deviation: float) -> float:
        """Cut off at about 2.6 deviations."""
        return mean + deviation * NormalDist().inv_cdf(self.uniform(0.005, 0.995))

    def lognormal(self, median: float, deviation: float) -> float:
        return median * math.exp(self.normal(0, deviation))

    def pick(self, items: Sequence[Item]) -> Item:
        return items[int(self._next() * len(items))]

    def weighted(self, weights: Mapping[Item, int]) -> Item:
        return self.pick([item for item, weight in weights.items() for _ in range(weight)])

    def shuffled(self, items: Iterable[Item]) -> list[Item]:
        return sorted(items, key=lambda _: self._next())
