"""Members are picked independently, each with its cell's chance, by either method."""

import numba
import numpy as np
import pytest
from scipy import stats

from knockon.compute.streams import draw
from knockon.models.parts.picking import (
    CELL,
    MEMBER,
    MOST_MEMBERS,
    TILE,
    empty_picks,
    pick_members,
)
from tests.models.checks import SEED, agree

UNLUCKY = 1e-5
CELLS = TILE - 3


@numba.njit
def tally(chances, size, tiles, key, picks):
    """Picks by tile and cell; by cell and member; of neighbours together; out of order."""
    counts, hits = np.zeros((tiles, CELLS), np.int64), np.zeros((CELLS, size), np.int64)
    together, faults = np.zeros(CELLS, np.int64), 0
    seen = np.full((CELLS, size + 1), -1)
    for tile in range(tiles):
        last = np.full(size, -1)
        for cell in range(CELLS):
            picks.chance[cell] = chances[cell]
        for pick in range(pick_members(picks, CELLS, size, draw(key, tile))):
            cell, member = picks.pairs[2 * pick + CELL], picks.pairs[2 * pick + MEMBER]
            faults += last[member] >= cell
            last[member], seen[cell, member] = cell, tile
            together[cell] += seen[cell, member ^ 1] == tile
            counts[tile, cell] += 1
            hits[cell, member] += 1
    return counts, hits, together, faults


def picked(chances, size, tiles):
    return tally(chances.astype(np.float32), size, tiles, np.uint64(SEED), empty_picks())


def fits(counts, size, chance):
    """Pearson's test, on bins that end at these quantiles."""
    levels = [1e-3, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 0.9999]
    law = stats.binom(size, chance)
    ends = np.unique(law.ppf(levels))
    ends = ends[np.minimum(law.sf(ends), law.cdf(ends)) * counts.size > 10]
    expected = np.diff([0, *law.cdf(ends), 1]) * counts.size
    seen = np.bincount(np.searchsorted(ends, counts.ravel()), minlength=len(expected))
    return len(ends) == 0 or stats.chisquare(seen, expected).pvalue > UNLUCKY


@pytest.mark.parametrize("size", [1, 7, 200, MOST_MEMBERS])
@pytest.mark.parametrize("usual", [0.004, 0.4], ids=["counted if large", "tried"])
def test_any_mix_of_chances(size, usual):
    others = np.array([0, 1e-30, 0.002, 0.03, 0.28, 0.3, 0.9, 1])
    chances = np.append(np.full(CELLS - len(others), usual), others)
    tiles = min(int(4e6 / CELLS / size / usual), 6000)
    counts, hits, together, faults = picked(chances, size, tiles)
    assert faults == 0  # so nobody is picked twice
    for chance in np.unique(chances):
        own = chances == chance
        trials = tiles * own.sum()
        agree(
            hits[own].sum() / trials / size, chance, np.sqrt(chance * (1 - chance) / trials / size)
        )
        assert fits(counts[:, own], size, chance)
        if 0 < chance < 1 and trials * chance > 20 and size > 1:
            squares = np.square(hits[own].sum(axis=0) - trials * chance).sum()
            assert stats.chi2.sf(squares / (trials * chance * (1 - chance)), size) > UNLUCKY
        if (pairs := trials * (size // 2)) * chance**2 > 50:
            agree(together[own].sum() / pairs, chance**2, chance / np.sqrt(pairs))


@pytest.mark.parametrize(("size", "tiles"), [(20, 60_000), (MOST_MEMBERS, 2000)])
def test_one_in_a_million(size, tiles):
    expected = 1e-6 * size * tiles * CELLS
    agree(picked(np.full(CELLS, 1e-6), size, tiles)[1].sum(), expected, np.sqrt(expected))


def test_the_top_of_a_counts_law_is_whole():
    """Single precision alone would cut it off, or never get there."""
    counts = picked(np.full(CELLS, 0.01), 100, 20_000)[0]
    for least in (5, 6, 7, 8):
        expected = stats.binom.sf(least - 1, 100, 0.01) * counts.size
        agree((counts >= least).sum(), expected, np.sqrt(expected))
