"""The walk that finds defaults gives every firm an independent exponential clock."""

import numba
import numpy as np
import pytest

from knockon.models.parts.skip_sampling import first_cursor, skip_buffer, skip_sample
from tests.models.checks import SEED, agree

BOUNDS = np.array([0, 1e-300, 0.002, 0.05, 0.9, 1, 1.5, 1e9])


@numba.njit
def fill_clocks(bounds, key, buffer, clocks):
    cursor, repeated = first_cursor(), 0
    while cursor.cell < bounds.size:
        found, cursor = skip_sample(bounds, clocks.shape[1], key, cursor, buffer)
        for pick in range(found):
            repeated += clocks[buffer.cell[pick], buffer.member[pick]] < np.inf
            clocks[buffer.cell[pick], buffer.member[pick]] = buffer.clock[pick]
    return repeated


@pytest.mark.parametrize("size", [1, 7, 512, 1500])
def test_clocks_under_any_mix_of_bounds(size):
    bounds = np.random.default_rng(SEED).choice(BOUNDS, 3_000_000 // size)
    clocks = np.full((len(bounds), size), np.inf)
    assert fill_clocks(bounds, np.uint64(SEED), skip_buffer(), clocks) == 0
    for bound in BOUNDS:
        rows = clocks[bounds == bound]
        assert (np.isinf(rows) | (rows < bound * (1 + 1e-9))).all()
        for limit in np.array([0.3, 1]) * min(bound, 2):
            chance, under = -np.expm1(-limit), rows < limit
            agree(under.mean(), chance, np.sqrt(chance * (1 - chance) / under.size))
            pairs = under[:, :-1:2] & under[:, 1::2]
            if pairs.size and chance**2 * pairs.size > 50:
                agree(pairs.mean(), chance**2, chance / np.sqrt(pairs.size))
