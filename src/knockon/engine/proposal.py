"""The law that drivers are drawn from, and the weights that make up for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from knockon.compute.arrays import Floats
from knockon.compute.streams import fill_normals
from knockon.engine.sampler import Block, RareShifts


def standard_normals(block: Block, purpose: str, rows: int) -> Floats:
    """(rows, scenarios) independent draws."""
    size = rows * block.size
    normals = np.empty(size + size % 2, np.float32)
    fill_normals(block.key(purpose), normals)
    return normals[:size].reshape(rows, block.size).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture of shifted standard normals. The first part is unshifted, which bounds weights.

    Each block is stratified: over the parts, and within a part along its shift. The `rare` ways
    count as one more part, the last.
    """

    shares: Floats  # (parts,)
    shifts: Floats  # (parts, drivers)
    rare: RareShifts | None = None

    @classmethod
    def plain(cls, drivers: int) -> Proposal:
        return cls(np.ones(1), np.zeros((1, drivers)))

    def draw(self, block: Block) -> tuple[Floats, Floats]:
        """Drivers (drivers, scenarios) and their weights."""
        drivers = standard_normals(block, "drivers", self.shifts.shape[1])
        if len(self.shares) == 1:
            return drivers, np.ones(block.size)
        strata = (np.arange(block.size) + block.generator("strata").random(block.size)) / block.size
        edges = np.concatenate([[0], np.cumsum(self.shares[:-1]), [1]])
        firsts = np.searchsorted(strata, edges)
        firsts[-1] = block.size
        for part, shift in enumerate(self.shifts):
            members = slice(firsts[part], firsts[part + 1])
            direction = shift if shift.any() else self.shares[: len(self.shifts)] @ self.shifts
            length = np.linalg.norm(direction)
            if length > 0:
                direction = direction / length
                rank = (strata[members] - edges[part]) / self.shares[part]
                along = ndtri(np.clip(rank, 1e-16, 1 - 1e-16)) + shift @ direction
                moved = np.flatnonzero(direction)
                along -= direction[moved] @ drivers[moved, members]
                drivers[moved, members] += np.outer(direction[moved], along)
        if self.rare is not None:
            members = slice(firsts[-2], None)
            _shift_each(
                self.rare, (strata[members] - edges[-2]) / self.shares[-1], drivers[:, members]
            )
        return drivers, 1 / self.densities(drivers).sum(axis=0)

    def densities(self, drivers: Floats) -> Floats:
        """(parts, scenarios): each part's share times its density over the unshifted one."""
        ratios = _ratios(self.shifts @ drivers, np.square(self.shifts).sum(axis=1))
        if self.rare is not None:
            shifts, shares = self.rare
            ratios = np.vstack(
                [ratios, shares @ _ratios(shifts @ drivers, shifts.power(2).sum(axis=1))]
            )
        return np.asarray(self.shares[:, None] * ratios)


def _ratios(products: Floats, squares: Floats) -> Floats:
    return np.asarray(np.exp(np.minimum(products - squares[:, None] / 2, 300)))


def _shift_each(rare: RareShifts, ranks: Floats, drivers: Floats) -> None:
    """In place. A scenario's rank picks its way, and what is left of it the place along that."""
    starts = np.cumsum(rare.shares) - rare.shares
    which = np.maximum(np.searchsorted(starts, ranks, side="right") - 1, 0)
    shifts = rare.shifts[which].toarray().T
    length = np.linalg.norm(shifts, axis=0)
    along = ndtri(np.clip((ranks - starts[which]) / rare.shares[which], 1e-16, 1 - 1e-16)) + length
    drivers += shifts / length * (along - (shifts * drivers).sum(axis=0) / length)
