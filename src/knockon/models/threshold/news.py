"""What hearing of each firm's default adds to the others' expected loss, in closed form.

Given that j defaults, firm i ends under a threshold c with probability Φ₂(c, θⱼ; ρᵢⱼ) / pdⱼ. The
sum over all i comes from the tetrachoric series of Φ₂ in powers of ρ, to as many terms as each few
pairs need. The pairs with a high correlation are done one by one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from knockon.compute.arrays import Floats, Ints, scratch, sum_by
from knockon.compute.kernel import lean_kernel
from knockon.compute.lanes import load, lowest_bit, mask_of, store, where
from knockon.compute.products import product
from knockon.engine.sampler import Block
from knockon.engine.workers import Workers
from knockon.models.threshold.loss_steps import LossSteps
from knockon.models.threshold.returns import Returns, Terms
from knockon.system import progress

_SERIES_ERROR = 1e-9
_HIGH, _HIGH_IF_COMMON = 0.5, 0.9  # correlations; the second where the first leaves many pairs
_MANY = 0.02  # of the pairs
_CORRELATIONS, _IN_A_TASK = 400_000, 20_000_000  # held at once, and done by a worker at once
_WIDTH = 32


def extra_loss(steps: LossSteps, returns: Returns, terms: Terms, workers: Workers) -> Floats:
    """(firms,) E[the others' loss; the firm defaults], less its value without any correlation."""
    everyone = np.arange(len(steps.thresholds))
    # Firms without links that have the same loadings and thresholds are summed first.
    alone = ~np.isin(everyone, np.union1d(returns.linked, returns.partners))
    marks = np.column_stack([np.where(alone, -1, everyone), terms.common, steps.thresholds])
    rows = np.ascontiguousarray(marks).view(f"V{marks.shape[1] * marks.itemsize}").ravel()
    _, leader, kind = np.unique(rows, return_index=True, return_inverse=True)
    # Side by side, firms of one sector need about the same number of terms.
    order = np.argsort(abs(terms.loadings[leader]).argmax(axis=1), kind="stable")
    leader, kind = leader[order], np.argsort(order)[kind]
    money = np.column_stack([sum_by(kind, column, len(leader)) for column in steps.money.T])
    kinds, noise = LossSteps(steps.thresholds[leader], money, steps.dof), terms.noise[leader]
    size = max(_IN_A_TASK // len(leader), 1)
    job = _Sums(kinds, terms.common[leader], noise, noise.T.tocsr(), size, {})
    tasks = [Block(0, "news", n, size) for n in range(-(-len(leader) // size))]
    parts = [job(tasks[0])]  # here, so that Ctrl-C is heard if it must compile
    for part in workers.map(job, tasks[1:]) if len(tasks) > 1 else ():
        parts.append(part)
        progress.tell("Failing each firm", len(parts), len(tasks))
    own = steps.joint(everyone, everyone, np.square(terms.common).sum(axis=1))
    return np.asarray(np.concatenate(parts)[kind] - own)


@dataclass(frozen=True, eq=False)
class _Sums:
    """For some failing firms, the sums over all firms. With itself, a firm shares only factors."""

    kinds: LossSteps
    common: Floats
    noise: Any  # csr_array (firms, sources)
    transposed: Any
    size: int  # failing firms in a task
    series: dict[float, tuple[Floats, Floats, Floats]]

    def __call__(self, block: Block) -> Floats:
        firms, rank = self.common.shape
        first, end = block.number * self.size, min((block.number + 1) * self.size, firms)
        common = np.zeros((rank, firms + -firms % _WIDTH))
        common[:, :firms] = self.common.T
        chunk = max(_CORRELATIONS // firms, 32)
        return np.concatenate(
            [
                self._chunk(slice(at, min(at + chunk, end)), common)
                for at in range(first, end, chunk)
            ]
        )

    def _chunk(self, rows: slice, common: Floats) -> Floats:
        rho = scratch("correlations", (rows.stop - rows.start, common.shape[1]), np.float64)
        np.matmul(self.common[rows], common, out=rho)
        shared = product(self.noise[rows], self.transposed)
        starts, columns = (part.astype(np.int64) for part in (shared.indptr, shared.indices))
        _add_others(rho, rows.start, starts, columns, shared.data)
        pairs = scratch("high correlations", (rho.size,), np.int64)
        for high in (_HIGH, _HIGH_IF_COMMON):
            reach, losers, failing = self._series(high)
            sums = np.zeros((len(rho), _WIDTH))
            count = _sum_series(rho, reach, losers, failing[rows], sums, pairs)
            if count <= _MANY * rho.size:
                break
        failed, firm = np.divmod(pairs[:count], rho.shape[1])
        exact = self.kinds.joint(firm, rows.start + failed, rho[failed, firm])
        return np.asarray(sums.sum(axis=1) + sum_by(failed, exact, len(rho)))

    def _series(self, high: float) -> tuple[Floats, Floats, Floats]:
        """The largest ρ that each number of terms is enough for, and the two sides of the series:
        (firms / _WIDTH, terms, scales, _WIDTH) and (firms, terms, scales)."""
        if high not in self.series:
            terms = int(np.log(_SERIES_ERROR) / np.log(high)) + 1
            losers, failing = self.kinds.series(terms)
            losers = np.pad(losers, ((0, 0), (0, -losers.shape[1] % _WIDTH), (0, 0)))
            losers = losers.reshape(terms, -1, _WIDTH, losers.shape[2]).transpose(1, 0, 3, 2)
            reach = np.append(0, np.minimum(_SERIES_ERROR ** (1 / np.arange(1, terms + 1)), high))
            self.series[high] = reach, losers.copy(), failing.swapaxes(0, 1).copy()
        return self.series[high]


@lean_kernel
def _add_others(rho: Floats, first: int, starts: Ints, columns: Ints, values: Floats) -> None:
    for row in range(len(rho)):
        for at in range(starts[row], starts[row + 1]):
            rho[row, columns[at]] += values[at] * (columns[at] != first + row)


@lean_kernel
def _sum_series(
    rho: Floats, reach: Floats, losers: Floats, failing: Floats, sums: Floats, pairs: Ints
) -> int:
    """Add up by Horner's rule. List the places in `rho` that are beyond reach, and count them."""
    (tiles, most, scales, _), high, count, terms = losers.shape, reach[-1], 0, 0
    for tile in range(tiles):
        for row in range(len(rho)):
            at = (row * tiles + tile) * _WIDTH
            r = load(rho, at, _WIDTH)
            beyond = mask_of(abs(r) > high)
            while beyond:
                pairs[count], beyond = at + lowest_bit(beyond), beyond & (beyond - 1)
                count += 1
            r, terms = where(abs(r) > high, 0, r), min(12, most)
            while mask_of(abs(r) > reach[terms]):
                terms = min(terms + 4, most)
            total = r * 0
            for k in range(terms - 1, -1, -1):
                first, by = (tile * most + k) * scales * _WIDTH, failing[row, np.uint64(k)]
                total = total * r + load(losers, first, _WIDTH) * by[0]
                for scale in range(1, scales):
                    total += load(losers, first + scale * _WIDTH, _WIDTH) * by[scale]
            store(sums, row * _WIDTH, load(sums, row * _WIDTH, _WIDTH) + total * r)
    return count
