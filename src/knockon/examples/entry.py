"""What an example is, and what examples are built from: tables, and draws that never change."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from statistics import NormalDist
from typing import TypeVar

import pandas as pd

Item = TypeVar("Item")


@dataclass(frozen=True)
class Example:
    """Something that `knockon example NAME DIR` writes.

    `build` gives its contents. A key without a dot, such as "book", is a table of a study, to be
    written as CSV or as a sheet. A key with one, such as "history.csv" or "case.toml", is a file.
    `about` goes into ABOUT.md, with credit where due. `commands` are things to try, in which
    `{dir}` stands for the folder. Further `studies` become a workbook each, with these `settings`.
    """

    name: str
    description: str
    build: Callable[[], Mapping[str, pd.DataFrame | str]]
    _: KW_ONLY
    about: str = ""
    commands: tuple[str, ...] = ()
    studies: Callable[[], Mapping[str, Mapping[str, pd.DataFrame]]] = dict
    settings: str = ""


def table(header: str, *rows: Sequence[object]) -> pd.DataFrame:
    """`header` holds the columns' names, separated by spaces."""
    return pd.DataFrame(list(rows), columns=header.split())


class Draws:
    """Random choices made from `random()` alone.

    Python promises that it gives the same sequence for a seed. NumPy makes no such promise.
    """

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
