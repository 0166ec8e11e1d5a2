"""Running totals over blocks, in memory that does not grow with the number of scenarios.

Block n also counts toward replicate n mod 64. Replicates are independent, so their scatter gives
honest errors whatever happens inside a block: weights, strata, or numbers shared between models.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats
from knockon.engine.histogram import COUNT, EXACT_BITS, LANES, VALUE, WEIGHT, Histogram

REPLICATES = LANES
MOST_EXACT_VALUES = 60_000  # with more distinct losses than this, they are binned
BINNED_BITS = 14  # bins 6e-5 of their value wide
REPLICATE_BITS = 7


class Atoms(NamedTuple):
    """One block's distinct losses."""

    values: Floats
    weights: Floats
    counts: Floats

    @classmethod
    def of(cls, losses: Floats, weights: Floats) -> Atoms:
        distinct = Histogram(EXACT_BITS)
        distinct.reserve(min(len(losses), 8192))
        distinct.add(losses, weights, np.ones(len(losses)))
        return cls(distinct.column(VALUE), distinct.column(WEIGHT), distinct.column(COUNT))


@dataclass(eq=False)
class LossTally:
    """One loss distribution: fine bins for the figures, coarse ones per replicate for errors."""

    fine: Histogram = field(default_factory=lambda: Histogram(EXACT_BITS))
    coarse: Histogram = field(default_factory=lambda: Histogram(REPLICATE_BITS))  # of L - centre
    centre: float = 0.0
    moments: Floats = field(default_factory=lambda: np.zeros(3))  # of L - centre, powers 0 to 2

    def add(self, atoms: Atoms, block: int) -> None:
        if not self.fine.used:
            self.centre = float(atoms.values[np.argsort(atoms.values)[len(atoms.values) // 2]])
        self.fine.add(*atoms)
        if self.fine.bits == EXACT_BITS and self.fine.used > MOST_EXACT_VALUES:
            self.fine = self.fine.coarsened(BINNED_BITS)
        apart = atoms.values - self.centre
        self.coarse.add(apart, atoms.weights, atoms.counts, block % REPLICATES)
        first = atoms.weights * apart
        self.moments += (atoms.weights.sum(), first.sum(), (first * apart).sum())


@dataclass(eq=False)
class Sums:
    """Named weighted sums, kept per replicate. "weight" holds the weights' own sum."""

    replicates: int = REPLICATES
    totals: dict[str, Floats] = field(default_factory=dict)

    def add(self, sums: Mapping[str, Floats], block: int) -> None:
        for name, values in {**sums, "blocks": np.ones(())}.items():
            if name not in self.totals:
                self.totals[name] = np.zeros((self.replicates, *np.shape(values)))
            self.totals[name][block % self.replicates] += values

    def __contains__(self, name: str) -> bool:
        return name in self.totals

    def mean(self, name: str) -> Floats:
        return np.asarray(self.totals[name].sum(axis=0) / self.totals["weight"].sum())

    def deviations(self, name: str) -> Floats:
        """(replicates in use, ...): each replicate's part in the error of the mean."""
        weight = self.totals["weight"]
        expected = np.multiply.outer(weight, self.mean(name))
        in_use = self.totals["blocks"] > 0  # even with no weight, so that cases can be paired
        return np.asarray((self.totals[name] - expected)[in_use] / weight.sum())

    def error(self, name: str) -> Floats:
        return standard_error(self.deviations(name))


def standard_error(deviations: Floats) -> Floats:
    """From the replicates' parts in an estimate's error, along the first axis."""
    count = len(deviations)
    return np.asarray(np.sqrt(np.square(deviations).sum(axis=0) * count / max(count - 1, 1)))
