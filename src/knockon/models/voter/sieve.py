"""Settle, in the vector lanes, all the candidates that need no walk.

A candidate falls in either state, in neither, or only if it is stressed. In the last case its own
draw decides, unless its walk can meet another.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints, Records, scratch
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.lane_maths import WIDTH, first_bits, lane_cdf, list_bits, to_chance
from knockon.compute.lanes import convert, load, mask_of, prefetch, store, where
from knockon.compute.streams import Key, Keys, draw, draws_at, uniforms
from knockon.models.parts.candidates import CandidateList, by_cell
from knockon.models.parts.groups import own_weights
from knockon.models.parts.records import LOADINGS, FurtherTerms, fill_loadings, systematic_shift
from knockon.models.voter.walks import WalkGraph
from knockon.portfolio import Factors
from knockon.scenarios.events import FIRM, MOVE, SCENARIO
from knockon.scenarios.factors import FactorDraw

FALLS, WALKS = 0.0, 1.0  # what a candidate that is left has in place of its clock
_BATCH, _AHEAD = 512, 24  # candidates
f32, u32, u64 = np.float32, np.uint32, np.uint64


# All that is needed of a firm, in half a cache line. Figures are over the weight of its own shock.
_FIRM = np.dtype(
    [
        ("threshold", "f4"),  # when sound; -inf for the named firms, which fall anyway
        ("shift", "f4"),  # when stressed
        ("alone", "f4"),  # as in the graph
        *LOADINGS,
    ]
)


class Sieve(NamedTuple):
    firms: Records  # (years, firms)
    terms: FurtherTerms
    share: float

    @classmethod
    def of(
        cls,
        factors: Factors,
        sound: Floats,
        share: float,
        shift: float,
        graph: WalkGraph,
        named: Sequence[int],
    ) -> Sieve:
        firms, own = np.zeros(sound.shape, _FIRM), own_weights(factors)
        firms["threshold"], firms["shift"], firms["alone"] = (
            sound / own,
            shift / own,
            graph.nodes["alone"],
        )
        firms["threshold"][:, list(named)] = -np.inf
        return cls(firms, fill_loadings(firms, factors), share)


def sift(
    sieve: Sieve, found: Ints, clocks: Floats, drawn: FactorDraw, key: Key, events: Ints
) -> tuple[int, CandidateList]:
    """Write the defaults that are settled, for which `events` needs as many rows as `found`.

    Returns their number, and the candidates that are left. Over several years those include the
    defaults, since only a firm's first counts.
    """
    years, scenarios = drawn.scale.shape
    left = scratch("left", found.shape, np.int32), scratch("fates", clocks.shape, f32)
    work = (
        scratch("sieve", (4, _BATCH), f32),
        scratch("sieve's draws", (_BATCH,), u64),
        scratch("sifted", (2, _BATCH + WIDTH), u32),
    )
    factors = np.ascontiguousarray(drawn.factors.transpose(2, 1, 0)).reshape(years * scenarios, -1)
    count, waiting = _sift(sieve, found, clocks, factors, key, work, events, left)
    return count, by_cell(left[0][:waiting], left[1], years, scenarios)


@helper
def own_draw(key: Key, cell: int, firm: int) -> float:
    """The uniform that sets a firm's state if it takes no other's: the same as in `_sift`."""
    return float(uniforms(convert(draw(key, cell << 32 | firm), u32)))


@lean_kernel
def _sift(
    sieve: Sieve,
    found: Ints,
    clocks: Floats,
    factors: Floats,
    key: Key,
    work: tuple[Floats, Keys, Ints],
    events: Ints,
    left: tuple[Ints, Floats],
) -> tuple[int, int]:
    """`factors` is (cells, factors)."""
    (figures, places, lists), years, count, waiting = work, len(sieve.firms), 0, 0
    room, shift, alone, rank = figures[0], figures[1], figures[2], figures[3]
    settled, unsettled = lists[0], lists[1]
    for first in range(0, len(found), _BATCH):
        batch, own_clocks, falling, walking = found[first : first + _BATCH], clocks[first:], 0, 0
        for row in range(len(batch)):
            soon = found[u64(min(first + row + _AHEAD, len(found) - 1))]
            prefetch(sieve.firms, (soon[MOVE] >> 16) * sieve.firms.shape[1] + soon[FIRM])
            prefetch(found, 4 * (first + row + _BATCH))
            firm, year = u32(batch[row, FIRM]), u32(batch[row, MOVE] >> 16)
            own, cell = sieve.firms[year, firm], u32(batch[row, SCENARIO] * years + year)
            room[row] = own.threshold - systematic_shift(sieve.terms, own, factors[cell])
            shift[row], alone[row], rank[row] = own.shift, own.alone, own_clocks[row]
            places[row] = int64(cell) << 32 | firm
        for at in range(0, len(batch), WIDTH):
            store(rank, at, to_chance(load(rank, at, WIDTH)))
            store(shift, at, lane_cdf(load(room, at, WIDTH) + load(shift, at, WIDTH)))
        for at in range(0, len(batch), WIDTH):
            store(room, at, lane_cdf(load(room, at, WIDTH)))
        for at in range(0, len(batch), WIDTH):
            bits, ranks = draws_at(key, load(places, at, WIDTH)), load(rank, at, WIDTH)
            is_alone = uniforms(convert(bits >> 32, u32)) <= load(alone, at, WIDTH)
            is_open = ranks <= load(shift, at, WIDTH)
            falls = is_open & is_alone & (uniforms(convert(bits, u32)) <= sieve.share)
            falls |= ranks <= load(room, at, WIDTH)
            store(rank, at, where(falls, f32(FALLS), WALKS))
            in_use = first_bits(len(batch) - at)
            down, walks = mask_of(falls) & in_use, mask_of(is_open) & ~mask_of(is_alone) & in_use
            falling = list_bits(down if years == 1 else 0, at, settled, falling)
            walking = list_bits(
                walks & ~down if years == 1 else walks | down, at, unsettled, walking
            )
        for pick in range(falling):
            store(events, 4 * (count + pick), load(batch, 4 * settled[pick], 4))
        for pick in range(walking):
            store(left[0], 4 * (waiting + pick), load(batch, 4 * unsettled[pick], 4))
            store(left[1], waiting + pick, rank[unsettled[pick]])
        count, waiting = count + falling, waiting + walking
    return count, waiting
