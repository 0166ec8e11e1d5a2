"""How each replicate's loss distribution differs from the pooled one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.engine.histogram import LANES, MOMENT, WEIGHT, bin_of
from knockon.engine.tally import REPLICATE_BITS, LossTally


@dataclass(frozen=True, eq=False)
class Replicates:
    """Coarse histograms, one per replicate, in units of the run's total weight."""

    cell: Ints  # (points,) the cell that holds each point of the distribution
    weight: Floats  # (replicates, cells)
    excess: Floats  # (replicates, cells): weight times (loss - the cell's pooled mean loss)

    @classmethod
    def of(cls, tally: LossTally, values: Floats) -> Replicates:
        coarse = tally.coarse
        bins, lanes = np.divmod(coarse.keys[: coarse.used], LANES)
        cells, cell = np.unique(bins, return_inverse=True)
        weight, moment = np.zeros((2, lanes.max() + 1, len(cells)))
        weight[lanes, cell] = coarse.column(WEIGHT) / tally.moments[0]
        moment[lanes, cell] = coarse.column(MOMENT) / tally.moments[0]
        excess = moment - weight * moment.sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300)
        holder = np.searchsorted(cells, bin_of(values - tally.centre, REPLICATE_BITS))
        return cls(np.minimum(holder, len(cells) - 1), weight, excess)

    def deviations(self, probabilities: Floats, height: Floats, slope: Floats) -> Floats:
        """Each replicate's part in the error of E g(L), from g and its slope at every point."""
        cells = self.weight.shape[1]
        mass = sum_by(self.cell, probabilities, cells)
        # A cell with no point of its own lies inside a neighbour's bin.
        filled = np.flatnonzero(mass > 0)
        nearest = filled[np.minimum(np.searchsorted(filled, np.arange(cells)), len(filled) - 1)]
        level, tilt = (
            sum_by(self.cell, probabilities * values, cells)[nearest] / mass[nearest]
            for values in (height, slope)
        )
        level -= self.weight.sum(axis=0) @ level
        return np.asarray(self.weight @ level + self.excess @ tilt)
