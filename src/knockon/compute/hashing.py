"""Hash tables that last from one part of a large file to the next.

Arrow's are built anew for each call. Their results would have to be merged part by part, with
every pair's names held as text.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, int64, lean_kernel

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

_CODE_BITS = 26  # so that a pair of codes is exact as a float
MOST_CODES = 1 << _CODE_BITS
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF, _ONES = np.uint64(32), np.uint64(2**64 - 1)
_ONE, _EIGHT, _LOW = np.uint64(1), np.uint64(8), np.uint64(0xFFFFFFFF)
_AHEAD = 64  # rows whose places are worked out first, so that their memory loads side by side


class TextCodes:
    """A code for each distinct text, in order of first appearance."""

    def __init__(self) -> None:
        self.size = 0
        self._slots = np.zeros(1 << 12, np.int64)  # 31 bits of the hash, and the code + 1
        self._ends = np.zeros(1 << 11, np.int64)
        self._data = np.zeros(1 << 16, np.uint8)

    @property
    def texts(self) -> tuple[Ints, Bytes]:
        """As Arrow holds them: where each starts, with the last one's end, and their bytes."""
        return self._ends[: self.size + 1], self._data[: self._ends[self.size]]

    def codes(self, offsets: Ints, data: Bytes) -> Ints:
        padded = np.append(data[offsets[0] : offsets[-1]], np.zeros(8, np.uint8))
        starts, words = (offsets - offsets[0]).astype(np.uint64), _words(padded)
        codes, done = np.empty(len(offsets) - 1, np.int64), 0
        while True:
            held = self._slots.view(np.uint64), self._ends.view(np.uint64), _words(self._data)
            done, self.size = _code_texts(
                starts, words, done, self.size, *held, codes.view(np.uint64)
            )
            if done == len(codes):
                return codes
            if self.size + 1 < len(self._ends):
                self._data = np.pad(self._data, (0, len(self._data)))
                continue
            self._ends = np.pad(self._ends, (0, len(self._ends)))
            old, self._slots = self._slots, np.zeros(2 * len(self._slots), np.int64)
            _move_slots(old, self._slots)


def _words(data: Bytes) -> Words:
    """The eight bytes that start at each byte."""
    return np.ndarray((len(data) - 7,), "<u8", data, strides=(1,))


class PairSums:
    """The sum of the amounts, and the number of rows, for each pair of codes."""

    def __init__(self) -> None:
        self._size, self._cells = 0, np.zeros((1025, 3))  # the pair + 1, its sum and its rows

    def add(self, first: Ints, second: Ints, amounts: Floats, rows: Floats | None = None) -> None:
        """Each amount stands for one row, or else for so many `rows`."""
        pairs = (first.astype(np.int64, copy=False) * MOST_CODES + second + 1).astype(np.float64)
        given = _read_only(amounts), _read_only(np.ones(len(pairs)) if rows is None else rows)
        done = 0
        while True:
            done, self._size = _add_pairs(pairs, *given, done, self._size, self._cells)
            if done == len(pairs):
                return
            old, self._cells = self._cells, np.zeros((2 * len(self._cells) - 1, 3))
            for held, sums, counts in _filled(old):
                _add_pairs(held, _read_only(sums), _read_only(counts), 0, 0, self._cells)

    def result(self) -> tuple[Ints, Ints, Floats, Floats]:
        """Each pair's codes, sum and rows, in no useful order, but the same in every run."""
        (first, second), (sums, rows) = (
            np.empty((2, self._size), np.int32),
            np.empty((2, self._size)),
        )
        end = 0
        for held, amounts, counts in _filled(self._cells):
            part, end = slice(end, end + len(held)), end + len(held)
            pairs = held.astype(np.int64) - 1
            first[part], second[part] = pairs >> _CODE_BITS, pairs & (MOST_CODES - 1)
            sums[part], rows[part] = amounts, counts
        return first, second, sums, rows


def _filled(cells: Floats) -> Iterator[Floats]:
    """(3, pairs), a few at a time, so that they stay in the cache."""
    for start in range(0, len(cells), 1 << 15):
        part = cells[start : start + (1 << 15)]
        yield np.ascontiguousarray(part.take(np.flatnonzero(part[:, 0] > 0), axis=0).T)


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    """As Arrow's memory is, so that each kernel is compiled once."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


@helper
def _mixed(value: Any) -> Any:
    value = (value ^ (value >> _HALF)) * _GOLDEN
    return (value ^ (value >> _HALF)) * _GOLDEN


@helper
def _mark(words: Words, start: Any, end: Any) -> Any:
    """31 bits of a hash of these bytes."""
    value = end - start
    while start + _EIGHT < end:
        value, start = _mixed(value ^ words[start]), start + _EIGHT
    return _mixed(value ^ _last_bytes(words[start], end - start)) >> np.uint64(33)


@helper
def _last_bytes(word: Any, size: Any) -> Any:
    """The word's first 0 to 8 bytes. Two shifts, as one of 64 bits is undefined."""
    half = size * np.uint64(4)
    return word & ~((_ONES << half) << half)


@helper
def _differ(words: Words, start: Any, end: Any, held: Words, theirs: Any) -> Any:
    differs = np.uint64(0)
    while start + _EIGHT < end:
        differs |= words[start] ^ held[theirs]
        start, theirs = start + _EIGHT, theirs + _EIGHT
    return differs | _last_bytes(words[start] ^ held[theirs], end - start)


@lean_kernel
def _code_texts(
    offsets: Words,
    words: Words,
    first: int,
    size: int,
    slots: Words,
    ends: Words,
    held: Words,
    codes: Words,
) -> tuple[int, int]:
    """Returns the row at which it is out of room, or else their number; and the texts held.

    Places are unsigned, which spares a test of the sign at each look.
    """
    mask = np.uint64(len(slots) - 1)
    for top in range(first, len(codes), _AHEAD):
        rows = range(np.uint64(top), np.uint64(min(top + _AHEAD, len(codes))))
        for row in rows:
            codes[row] = _mark(words, offsets[row], offsets[row + _ONE])
        fetched = np.uint64(0)
        for row in rows:
            fetched ^= held[ends[max(slots[codes[row] & mask] & _LOW, _ONE) - _ONE]]
        held[len(held) - 1] = fetched  # a spare word, so that the loads above are kept
        for row in rows:
            start, end, mark = offsets[row], offsets[row + _ONE], codes[row]
            place = mark & mask
            while slots[place]:
                after = slots[place] & _LOW
                theirs = ends[after - _ONE]
                is_alike = slots[place] >> _HALF == mark and ends[after] - theirs == end - start
                if is_alike and not _differ(words, start, end, held, theirs):
                    break
                place = (place + _ONE) & mask
            if not slots[place]:
                last, length = int64(ends[size]), int64(end - start)
                if size + 1 >= len(ends) or last + length + 16 >= len(held):
                    return int64(row), size
                for at in range(0, length, 8):
                    held[last + at] = words[int64(start) + at]
                ends[size + 1], size = last + length, size + 1
                slots[place] = mark << _HALF | np.uint64(size)
            codes[row] = (slots[place] & _LOW) - _ONE
    return len(codes), size


@lean_kernel
def _move_slots(old: Ints, slots: Ints) -> None:
    mask = len(slots) - 1
    for slot in old:
        if slot:
            place = (slot >> 32) & mask
            while slots[place]:
                place = (place + 1) & mask
            slots[place] = slot


@lean_kernel
def _add_pairs(
    pairs: Floats, amounts: Floats, rows: Floats, first: int, size: int, cells: Floats
) -> tuple[int, int]:
    """Returns the row at which it is out of room, or else their number; and the pairs held."""
    mask = np.uint64(len(cells) - 2)
    for top in range(first, len(pairs), _AHEAD):
        block, fetched = range(np.uint64(top), np.uint64(min(top + _AHEAD, len(pairs)))), 0.0
        for row in block:
            fetched += cells[_place(pairs[row]) & mask, 0]
        cells[-1, 1] = fetched  # a spare row, so that the loads above are kept
        for row in block:
            place = _place(pairs[row]) & mask
            while cells[place, 0] != pairs[row] and cells[place, 0] != 0:
                place = (place + _ONE) & mask
            if cells[place, 0] == 0:
                if 10 * size > 7 * len(cells):
                    return int64(row), size
                cells[place, 0], size = pairs[row], size + 1
            cells[place, 1] += amounts[row]
            cells[place, 2] += rows[row]
    return len(pairs), size


@helper
def _place(pair: float) -> Any:
    return _mixed(np.uint64(int64(pair))) >> _HALF
