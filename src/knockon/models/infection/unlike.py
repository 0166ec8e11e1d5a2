"""The loss of a sector whose firms differ in size, by conditioning on the spontaneous defaults.

With r = 1 − (1 − q)ᵏ the generating function is Σₖ [uᵏ] Πᵢ (pᵢ u t^Lᵢ + (1 − pᵢ)(1 − r + r t^Lᵢ)).
"""

from __future__ import annotations

import math

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import kernel
from knockon.models.infection.counts import spontaneous_defaults, with_infections
from knockon.models.infection.grid import Rounding, Spikes, cell_and_rest


def unlike_sector_loss(
    count: Ints,
    bare_pd: Floats,
    units: Floats,
    infection: float,
    rounding: Rounding,
    negligible: float,
) -> Spikes:
    """`units` is each firm's loss in units of the grid."""
    smallest_first = np.argsort(units, kind="stable")
    members = np.repeat(smallest_first, count[smallest_first])
    cells, rest = cell_and_rest(units[members], rounding)
    stride = 1 if rest.any() else max(int(np.gcd.reduce(cells)), 1)
    cells, chance = cells // stride, bare_pd[members]
    spontaneous = spontaneous_defaults(count, bare_pd, negligible)
    most_defaults = int(np.flatnonzero(with_infections(spontaneous, infection, negligible))[-1])
    reach = int((cells[::-1][:most_defaults] + 1).sum()) + 1
    out = np.zeros(reach + int(cells[-1]) + 2)
    if infection == 0:  # then there is no need to count the sources
        _add_product(0, 0 * chance, chance, 1 - chance, cells, rest, negligible, out)
    else:
        log_spare = math.log1p(-infection) if infection < 1 else -1e3
        for sources in np.flatnonzero(spontaneous > negligible).tolist():
            falls, spared = -math.expm1(sources * log_spare), math.exp(sources * log_spare)
            infected, survives = (1 - chance) * falls, (1 - chance) * spared
            _add_product(sources, chance, infected, survives, cells, rest, negligible, out)
    spikes = Spikes.of(out)
    return Spikes(spikes.cells * stride, spikes.chances)


@kernel
def _add_product(
    sources: int,
    spontaneous: Floats,
    infected: Floats,
    survives: Floats,
    cells: Ints,
    rest: Floats,
    negligible: float,
    out: Floats,
) -> None:
    """Add the coefficient of uᵏ to `out`, one firm at a time. Row j has j spontaneous defaults."""
    table, falls = np.zeros((sources + 1, out.size)), np.zeros(out.size)
    start, stop = np.full(sources + 1, out.size), np.zeros(sources + 1, np.int64)
    table[0, 0], start[0], stop[0] = 1.0, 0, 1
    to_come, reach = spontaneous.sum(), out.size - cells[-1] - 2
    for firm in range(cells.size):
        to_come = max(to_come - spontaneous[firm], 0.0)
        completed = 1.0  # Poisson's bound on the chance that the remaining sources still come
        for row in range(sources, max(sources - (cells.size - firm), -1), -1):
            fewer = max(row - 1, 0)
            low, high = min(start[row], start[fewer]), max(stop[row], stop[fewer])
            least = negligible / min(completed, 1.0) / cells.size
            completed *= (to_come + 1e-9) / (sources - row + 1)
            if low >= high:
                continue
            same, below = table[row, low:high], table[fewer, low:high]
            itself, caught = spontaneous[firm] if row else 0.0, infected[firm]
            spared, up = survives[firm], rest[firm]
            for at in range(same.size):
                falls[at] = itself * below[at] + caught * same[at]
            for at in range(same.size):
                same[at] *= spared
            target = table[row, low + cells[firm] :]
            for at in range(same.size):
                target[at] += (1 - up) * falls[at]
            if up > 0:
                target = target[1:]
                for at in range(same.size):
                    target[at] += up * falls[at]
            high += cells[firm] + 1
            while high > low and (high > reach or table[row, high - 1] < least):
                table[row, high - 1], high = 0.0, high - 1
            while low < high and table[row, low] < least:
                table[row, low], low = 0.0, low + 1
            start[row], stop[row] = (low, high) if low < high else (out.size, 0)
    for at in range(start[sources], stop[sources]):
        out[at] += table[sources, at]
