"""What the engine asks of a model: turn a block of random numbers into losses."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.compute.streams import Key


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
    def weights(self) -> Floats | None:
        """(scenarios,) if the model itself weights scenarios; any constant factor may be left."""

    def facility_sums(self, weights: Floats) -> Floats:
        """(facilities, k): what each lost by the last year, summed with (scenarios, k) weights."""

    def default_sums(self, weights: Floats) -> Floats:
        """(firms,) how many of each (more than one in a pool) defaulted, as a weighted sum."""

    def default_counts(self, counted: Flags) -> Ints:
        """(scenarios,) how many of these firms defaulted by the last year."""

    def statistics(self, weights: Floats) -> Mapping[str, Floats]:
        """Weighted sums over the scenarios of whatever else the model reports."""


class InitialShifts(NamedTuple):
    """Shifts of the drivers that may lead to large losses.

    Drivers are the independent standard normals that matter most: the economy, and the luck of
    the largest names. The engine draws them, so that it can sample where the loss is.
    """

    shifts: Floats  # (ways, drivers), likeliest first; the pilot moves these, and drops some
    rare: RareShifts | None = None

    @property
    def drivers(self) -> int:
        return int(self.shifts.shape[1])


class RareShifts(NamedTuple):
    """Ways to lose that are too rare and too many for a pilot to judge. None is ever dropped."""

    shifts: Any  # csr_array (ways, drivers)
    shares: Floats  # (ways,) of the scenarios that go to any of them


class Sampler(Protocol):
    """A prepared model. It is picklable, and `sample` may run on several threads at once."""

    @property
    def initial_shifts(self) -> InitialShifts: ...

    @property
    def cost(self) -> float:
        """Rough nanoseconds per scenario, worked out and never timed. It sets the block size."""

    def sample(self, block: Block, drivers: Floats) -> Outcome:
        """`drivers` is (drivers, scenarios) and must not be changed."""
