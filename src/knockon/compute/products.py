"""Products of sparse matrices, which go dense where a network is so tightly knit that it pays."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Floats, Ints, distinct

_DENSE_GAIN = 40  # dense multiplications in the time of a sparse one
_MOST_CELLS = 40_000_000  # of one dense matrix
_CALLING = 50_000  # multiplications in the time that SciPy takes to start on a term
_LEAST_WORK = 1_000_000  # multiplications; fewer are quick either way


def pruned(matrix: Any, negligible: float) -> Any:
    """The same sparse matrix, which loses its entries under this size."""
    matrix.data[np.abs(matrix.data) < negligible] = 0
    matrix.eliminate_zeros()
    return matrix


def product(left: Any, right: Any) -> Any:
    """left @ right, in compressed rows."""
    left, right = left.tocsr(), right.tocsr()
    if (work := _work(left, right)) > _LEAST_WORK:
        rows, inner, columns = _rows(left), _columns(left), _columns(right)
        n, k, m = len(rows), len(inner), len(columns)
        if n * k * m < _DENSE_GAIN * work and max(n * k, k * m, n * m) <= _MOST_CELLS:
            block = _block(left, rows, inner) @ _block(right, inner, columns)
            return placed(block, rows, columns, (left.shape[0], right.shape[1]))
    return left @ right


def summed_powers(links: Any, start: Any, negligible: float) -> Any:
    """start + links @ start + links² @ start + ..., for square `links` whose powers die out.

    Term by term, until that has cost as much as solving for the rest at once.
    """
    links, total, change = links.tocsr(), start, start.tocsr()
    inner, spent = np.intersect1d(_rows(links), _columns(links), assume_unique=True), 0
    while change.nnz:
        spent += _work(links, change) + _CALLING
        change = pruned(product(links, change), negligible)
        n, m = len(inner), len(_columns(change)) if spent > _LEAST_WORK else 0
        if m and n * n * (n + m) < _DENSE_GAIN * spent and n * max(n, m) <= _MOST_CELLS:
            columns, system = _columns(change), np.eye(n) - _block(links, inner, inner)
            passed = np.linalg.solve(system, _block(change, inner, columns))
            passed = pruned(placed(passed, inner, columns, change.shape), negligible)
            return total + change + pruned(product(links, passed), negligible)
        total = total + change
    return total


def _work(left: Any, right: Any) -> int:
    return int(np.diff(right.indptr)[left.indices].sum(dtype=np.int64))


def _rows(matrix: Any) -> Ints:
    return np.flatnonzero(np.diff(matrix.indptr))


def _columns(matrix: Any) -> Ints:
    return distinct(matrix.indices, matrix.shape[1])


def _block(matrix: Any, rows: Ints, columns: Ints) -> Floats:
    matrix = matrix if len(rows) == matrix.shape[0] else matrix[rows]
    return np.asarray((matrix if len(columns) == matrix.shape[1] else matrix[:, columns]).toarray())


def placed(block: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Any:
    """A sparse matrix with this block in these rows and columns, which ascend."""
    starts = np.zeros(shape[0] + 1, np.int64)
    starts[rows + 1] = len(columns)
    parts = block.ravel(), np.tile(columns, len(rows)), np.cumsum(starts)
    matrix = sparse.csr_array(parts, shape)
    matrix.eliminate_zeros()
    return matrix
