"""Random LGDs: how far each default's loss lies from its mean.

A draw is keyed by scenario, facility and year, so every case of a run sees the same LGD.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import lean_kernel
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, Keys, draw
from knockon.compute.variates import beta_shapes, fill_betas
from knockon.models.parts.events import FIRM, MOVE, NUMBER, SCENARIO, unpack
from knockon.study import Facilities

_BATCH = 256


class Recoveries(NamedTuple):
    at_risk: Floats  # (facilities, years) the exposure to a random LGD; 0 if fixed or repaid
    lgd: Floats
    shapes: Floats  # (facilities, 3)


class _Batch(NamedTuple):
    keys: Keys
    shapes: Floats  # (3, draws)
    places: Ints  # (4, draws): scenario, year, facility, entry
    drawn: Floats


def random_recoveries(facilities: Facilities, exposure: Floats) -> Recoveries | None:
    """`exposure` is (facilities, years). None if every LGD is fixed."""
    random = facilities.lgd_sd > 0
    if not random.any():
        return None
    shapes = np.zeros((len(facilities), 3))
    shapes[random] = beta_shapes(facilities.lgd[random], facilities.lgd_sd[random])
    return Recoveries(exposure * random[:, None], facilities.lgd + 0.0, shapes)


def add_surprises(
    events: Ints,
    first: Ints,
    default: int,
    recoveries: Recoveries,
    key: Key,
    losses: Floats,
    amounts: Floats,
) -> None:
    """Add to each year's `losses`, and to `amounts` (one per event and facility) unless empty."""
    batch = _Batch(
        scratch("lgd keys", (_BATCH,), np.uint64),
        scratch("lgd shapes", (3, _BATCH), np.float64),
        scratch("lgd places", (4, _BATCH), np.int64),
        scratch("lgds", (_BATCH,), np.float64),
    )
    _add(events, first, default, recoveries, key, batch, losses, amounts)


@lean_kernel
def _add(
    events: Ints,
    first: Ints,
    default: int,
    recoveries: Recoveries,
    key: Key,
    batch: _Batch,
    losses: Floats,
    amounts: Floats,
) -> None:
    entry, size = -1, 0
    for row in range(len(events)):
        scenario, firm = events[row, SCENARIO], events[row, FIRM]
        year, _, new = unpack(events[row, MOVE])
        for facility in range(first[firm], first[firm + 1]):
            entry += 1
            if new != default or recoveries.at_risk[facility, year] == 0:
                continue
            stream = draw(draw(key, scenario), facility << 24 | events[row, MOVE])
            for member in range(events[row, NUMBER]):
                batch.keys[size] = draw(stream, member)
                for part in range(3):
                    batch.shapes[part, size] = recoveries.shapes[facility, part]
                batch.places[0, size], batch.places[1, size] = scenario, year
                batch.places[2, size], batch.places[3, size] = facility, entry
                size += 1
                if size == _BATCH:
                    _draw(recoveries, batch, size, losses, amounts)
                    size = 0
    _draw(recoveries, batch, size, losses, amounts)


@lean_kernel
def _draw(
    recoveries: Recoveries, batch: _Batch, size: int, losses: Floats, amounts: Floats
) -> None:
    fill_betas(batch.keys, batch.shapes, batch.drawn[:size])
    for at in range(size):
        year, facility = batch.places[1, at], batch.places[2, at]
        surprise = recoveries.at_risk[facility, year] * (batch.drawn[at] - recoveries.lgd[facility])
        for later in range(year, len(losses)):
            losses[later, batch.places[0, at]] += surprise
        if amounts.size:
            amounts[batch.places[3, at]] += surprise
