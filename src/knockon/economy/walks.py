"""Random walks on the infinite lattice that merge when they meet.

Followed backwards in time, each firm's state comes from a walk that starts at the firm. Firms whose
walks have merged share a state, and the walks that are left have independent ones.

A site is known by Σ coordinate × a random number per axis, modulo 2⁶⁴. That needs no edge, and no
more work in higher dimensions. Two given sites share a code with a chance of about 2⁻⁶⁰.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Ints
from knockon.compute.kernel import lean_kernel
from knockon.compute.streams import Key, draw

u64 = np.uint64
_STEPS_PER_CALL = 4_000_000  # so that Ctrl-C is heard
_MOVE_BITS, _MOVE_MASK = u64(24), u64(2**24 - 1)  # of each draw; the other 40 bits pick the walk


class _Walks(NamedTuple):
    site: Ints  # (firms,) uint64: where each walk is
    walking: Ints  # (firms,) the first `left` are the walks that have joined no other
    joined: Ints  # (firms,) the walk that each has joined, or itself
    first: Ints  # a hash table of the occupied sites, chained by `following`
    following: Ints
    moves: Ints  # (2 × dimension,) uint64
    shift: np.uint64  # from a site to its place in `first`


class Box:
    """The firms of a box with this shape; further axes of the lattice have one layer."""

    def __init__(self, shape: tuple[int, ...], dimension: int) -> None:
        axes = np.random.default_rng(0).integers(0, 2**64, dimension, np.uint64) | np.uint64(1)
        coordinates = np.indices(shape, np.uint64).reshape(len(shape), -1)
        self._sites = axes[: len(shape)] @ coordinates
        self._moves = np.concatenate([axes, np.uint64(0) - axes])

    def clusters(self, times: Iterable[float], random: np.random.Generator) -> Iterator[Ints]:
        """At each of the ascending times, for each firm, a firm that stands for its cluster."""
        firms = len(self._sites)
        bits = firms.bit_length() + 3
        tables = np.full(1 << bits, -1), np.empty(firms, np.int64)
        numbers = np.arange(firms), np.arange(firms)
        walks = _Walks(self._sites.copy(), *numbers, *tables, self._moves, np.uint64(64 - bits))
        _place(walks)
        left, drawn, now = firms, 0, 0.0
        key = random.integers(2**64, dtype=np.uint64)
        for time in times:
            while left > 1 and now < time:
                until = min(time, 4 * now + 1, now + _STEPS_PER_CALL / left)
                steps = int(random.poisson(left * (until - now)))
                left, drawn, now = _advance(walks, key, left, drawn, steps), drawn + steps, until
            roots = walks.joined.copy()
            while not np.array_equal(roots, higher := roots[roots]):
                roots = higher
            yield roots


@lean_kernel
def _place(walks: _Walks) -> None:
    for walk in range(walks.site.size):
        bucket = walks.site[walk] >> walks.shift
        walks.following[walk], walks.first[bucket] = walks.first[bucket], walk


@lean_kernel
def _advance(walks: _Walks, key: Key, left: int, drawn: int, steps: int) -> int:
    """Give each step to one of the `left` walks at random. One that has since merged wastes it."""
    site, walking, joined, first, following, moves, shift = walks
    slots = u64(left)
    for step in range(drawn, drawn + steps):
        bits = draw(key, step)
        slot = ((bits >> _MOVE_BITS) * slots) >> (u64(64) - _MOVE_BITS)
        if slot >= u64(left):
            continue
        walk = np.uint32(walking[slot])
        other = first[site[walk] >> shift]
        if other == walk:
            first[site[walk] >> shift] = following[walk]
        else:
            while following[other] != walk:
                other = following[other]
            following[other] = following[walk]
        site[walk] += moves[((bits & _MOVE_MASK) * u64(moves.size)) >> _MOVE_BITS]
        bucket = site[walk] >> shift
        other = first[bucket]
        while other >= 0 and site[other] != site[walk]:
            other = following[other]
        if other >= 0:
            joined[walk], left = other, left - 1
            walking[slot] = walking[left]
        else:
            following[walk], first[bucket] = first[bucket], walk
    return left
