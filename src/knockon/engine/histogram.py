"""A weighted histogram whose bins are a fixed fraction of their value wide."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.vectors import prefetch

EXACT_BITS = 42  # of a value's mantissa: only rounding noise is merged
WEIGHT, COUNT, MOMENT, VALUE, VOTES = range(5)
LANES = 64  # histograms that can share one table
_AHEAD = 8  # points; a large table is not in cache, so its rows are fetched this far ahead


def bin_of(values: Floats, bits: int) -> Ints:
    """The bin of each value. Bins are numbered in the order of their values."""
    size = (np.abs(values).view(np.int64) + (1 << (51 - bits))) >> (52 - bits)
    return np.where(values < 0, -size, size)


@dataclass(eq=False)
class Histogram:
    """Bins in order of arrival. VALUE is a value that was seen, and is the bin's atom if one
    carries most of its weight (Boyer and Moore's majority vote)."""

    bits: int
    keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # bin * LANES + lane
    sums: Floats = field(default_factory=lambda: np.empty((0, 5)))
    used: int = 0
    _slots: Ints = field(default_factory=lambda: np.empty(0, np.int32))

    @classmethod
    def restored(cls, bits: int, keys: Ints, sums: Floats) -> Histogram:
        histogram = cls(bits, keys, sums, len(keys))
        histogram.reserve(len(keys) + 1)
        return histogram

    def add(self, values: Floats, weights: Floats, counts: Floats, lane: int = 0) -> None:
        done = 0
        while done < len(values):
            if self.used == len(self.keys):
                self.reserve(max(4 * self.used, 1024))
            table = (self._slots, self.keys, self.sums)
            done, self.used = _insert(
                table, self.used, (values, weights, counts), done, self.bits, lane
            )

    def column(self, which: int) -> Floats:
        return np.ascontiguousarray(self.sums[: self.used, which])

    def coarsened(self, bits: int) -> Histogram:
        coarse = Histogram(bits)
        coarse.add(self.column(VALUE), self.column(WEIGHT), self.column(COUNT))
        return coarse

    def reserve(self, capacity: int) -> None:
        capacity = 1 << (capacity - 1).bit_length()
        keys, sums = np.empty(capacity, np.int64), np.empty((capacity, 5))
        keys[: self.used], sums[: self.used] = self.keys[: self.used], self.sums[: self.used]
        self.keys, self.sums, self._slots = keys, sums, np.full(2 * capacity, -1, np.int32)
        _index(self._slots, keys, self.used)


@helper
def _key(value: float, bits: int, lane: int) -> int:
    size = int64(np.float64(abs(value)).view(np.int64) + (1 << (51 - bits))) >> (52 - bits)
    return (-size if value < 0 else size) * LANES + lane


@helper
def _first_slot(slots: Ints, key: int) -> int:
    mixed = (np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(36)
    return int64(mixed) & (slots.size - 1)


@helper
def _find(slots: Ints, keys: Ints, key: int) -> int:
    slot = _first_slot(slots, key)
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & (slots.size - 1)
    return slot


@lean_kernel
def _index(slots: Ints, keys: Ints, used: int) -> None:
    for entry in range(used):
        slots[_find(slots, keys, keys[entry])] = entry


@lean_kernel
def _insert(
    table: tuple[Ints, Ints, Floats],
    used: int,
    points: tuple[Floats, Floats, Floats],
    start: int,
    bits: int,
    lane: int,
) -> tuple[int, int]:
    """Add points from `start` on until the table is full. Returns the next point and `used`."""
    slots, keys, sums = table
    values, weights, counts = points
    for point in range(start, values.size):
        if used == keys.size:
            return point, used
        value, weight = values[point], weights[point]
        if keys.size > 8192 and point + 2 * _AHEAD < values.size:
            prefetch(slots, _first_slot(slots, _key(values[point + 2 * _AHEAD], bits, lane)))
            soon = max(slots[_first_slot(slots, _key(values[point + _AHEAD], bits, lane))], 0)
            prefetch(keys, soon)
            prefetch(sums[soon], WEIGHT)
            prefetch(sums[soon], VOTES)
        key = _key(value, bits, lane)
        slot = _find(slots, keys, key)
        if slots[slot] < 0:
            slots[slot], keys[used] = used, key
            for column in range(5):
                sums[used, column] = 0.0
            sums[used, VALUE] = value
            used += 1
        entry = sums[slots[slot]]
        entry[WEIGHT] += weight
        entry[COUNT] += counts[point]
        entry[MOMENT] += weight * value
        entry[VOTES] += weight if abs(entry[VALUE] - value) <= 1e-12 * abs(value) else -weight
        if entry[VOTES] < 0:
            entry[VALUE], entry[VOTES] = value, -entry[VOTES]
    return values.size, used
