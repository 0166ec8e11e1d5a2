"""What the engine asks of a sampler, and the law that it draws the sampler's drivers from."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.compute.lane_maths import WIDTH
from knockon.compute.streams import Key, fill_normals


@dataclass(frozen=True)
class Block:
    """A run of scenarios. Its random numbers depend on its seed, phase and number alone."""

    seed: int
    phase: str  # "main", or the name of a pilot
    number: int
    size: int
    # Where several samplers get the same drivers: what the first leaves for the others to reuse.
    shared: dict[Any, Any] | None = field(default=None, compare=False)

    def key(self, purpose: str) -> Key:
        """The stream for one purpose. Samplers that name the same purpose share its numbers."""
        label = f"{self.seed}/{self.phase}/{self.number}/{purpose}".encode()
        return np.uint64(int.from_bytes(hashlib.blake2b(label, digest_size=8).digest(), "little"))

    def generator(self, purpose: str) -> np.random.Generator:
        """The same, for code outside kernels."""
        return np.random.Generator(np.random.SFC64(int(self.key(purpose))))


class Outcome(Protocol):
    """One block's scenarios. It is valid until the thread samples again."""

    @property
    def losses(self) -> Floats:
        """(years, scenarios), accumulated over the years."""

    @property
    def weights(self) -> Floats:
        """(scenarios,) the model's own weights, up to a constant."""

    def facility_sums(self, weights: Floats) -> Floats:
        """(facilities, k): what each lost by the last year, summed with (scenarios, k) weights."""

    def default_sums(self, weights: Floats) -> Floats:
        """(firms,) how many of each (more than one in a pool) defaulted, as a weighted sum."""

    def default_counts(self, counted: Flags) -> Ints:
        """(scenarios,) how many of these firms defaulted by the last year."""

    def yearly_defaults(self, counted: Flags, weights: Floats) -> Floats:
        """(years,) how many of these firms defaulted in each year, as a weighted sum."""

    def statistics(self, weights: Floats) -> Mapping[str, Floats]:
        """Weighted sums over the scenarios of whatever else the model reports."""


class InitialShifts(NamedTuple):
    """Mean shifts of the drivers from which importance sampling starts.

    Drivers are the independent standard normals that matter most: the factors, and the
    idiosyncratic shocks of the largest names. The engine draws them, so that it can sample where
    the loss is.
    """

    shifts: Floats  # (shifts, drivers), likeliest first; the pilot moves these, and drops some
    rare: RareShifts | None = None

    @property
    def drivers(self) -> int:
        return int(self.shifts.shape[1])


class RareShifts(NamedTuple):
    """Shifts toward defaults too rare and too many for a pilot to judge. None is dropped."""

    shifts: Any  # csr_array (shifts, drivers)
    shares: Floats  # (shifts,) of the scenarios that go to any of them


class Sampler(Protocol):
    """Priced scenarios. It is picklable, and `sample` may run on several threads at once."""

    @property
    def initial_shifts(self) -> InitialShifts: ...

    @property
    def cost(self) -> float:
        """Rough nanoseconds per scenario, worked out and never timed. It sets the block size."""

    def sample(self, block: Block, drivers: Floats) -> Outcome:
        """`drivers` is (drivers, scenarios) and must not be changed."""


def standard_normals(block: Block, purpose: str, rows: int) -> Floats:
    """(rows, scenarios) independent draws."""
    size = rows * block.size
    normals = np.empty(size + -size % (2 * WIDTH), np.float32)
    fill_normals(block.key(purpose), normals)
    return normals[:size].reshape(rows, block.size).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture of shifted standard normals. The first part is unshifted, which bounds weights.

    Each block is stratified: over the parts, and within a part along its shift. The `rare` shifts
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
        part = np.repeat(np.arange(len(self.shares)), np.diff(firsts))
        ranks = (strata - edges[part]) / self.shares[part]
        normals = ndtri(np.clip(ranks, 1e-16, 1 - 1e-16))
        for at, (moved, direction, offset) in enumerate(self._directions):
            members = slice(firsts[at], firsts[at + 1])
            if len(moved) and members.start < members.stop:
                own = drivers[moved, members]
                along = normals[members] + offset - direction @ own
                drivers[moved, members] = own + direction[:, None] * along
        if self.rare is not None:
            _shift_each(self.rare, ranks[firsts[-2] :], drivers[:, firsts[-2] :])
        return drivers, 1 / self.densities(drivers).sum(axis=0)

    @cached_property
    def _directions(self) -> list[tuple[Ints, Floats, float]]:
        """By part, the unit vector along which it is stratified: the drivers that it moves, its
        terms on those, and the shift along it. The unshifted part takes the mean shift's."""
        found: list[tuple[Ints, Floats, float]] = []
        for shift in self.shifts:
            direction = shift if shift.any() else self.shares[: len(self.shifts)] @ self.shifts
            direction = direction / (np.linalg.norm(direction) or 1.0)
            moved = np.flatnonzero(direction)
            found.append((moved, direction[moved], float(shift @ direction)))
        return found

    def densities(self, drivers: Floats) -> Floats:
        """(parts, scenarios): each part's share times its density over the unshifted one."""
        ratios = _ratios(self.shifts @ drivers, np.square(self.shifts).sum(axis=1))
        if self.rare is not None:
            shifts, shares = self.rare
            each = _ratios(shifts @ drivers, shifts.power(2).sum(axis=1))
            ratios = np.vstack([ratios, shares @ each])
        ratios *= self.shares[:, None]
        return ratios


def _ratios(products: Floats, squares: Floats) -> Floats:
    """exp(μ·x − |μ|² / 2): a shifted normal's density over the unshifted one's, in place."""
    products -= squares[:, None] / 2
    return np.asarray(np.exp(np.minimum(products, 300, out=products), out=products))


def _shift_each(rare: RareShifts, ranks: Floats, drivers: Floats) -> None:
    """In place. A scenario's rank picks its shift, and what is left of it the place along that."""
    starts = np.cumsum(rare.shares) - rare.shares
    which = np.maximum(np.searchsorted(starts, ranks, side="right") - 1, 0)
    shifts = rare.shifts[which].toarray().T
    length = np.linalg.norm(shifts, axis=0)
    along = ndtri(np.clip((ranks - starts[which]) / rare.shares[which], 1e-16, 1 - 1e-16)) + length
    drivers += shifts / length * (along - (shifts * drivers).sum(axis=0) / length)
