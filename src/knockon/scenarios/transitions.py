"""Each firm's one-year law of moves between grades, as probabilities and as thresholds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from knockon.compute.arrays import Floats, Ints
from knockon.compute.lane_maths import ROW_WIDTH
from knockon.portfolio import Portfolio


def quantiles(probabilities: Floats, dof: float | None) -> Floats:
    """Of the normal distribution, or of Student's t if `dof` is given."""
    normal: Floats = ndtri(probabilities)
    if dof is None:
        return normal
    return np.where(np.isfinite(normal), stdtrit(dof, probabilities), normal)


class RatingThresholds(NamedTuple):
    """For kernels. A return's new grade is the number of its row's values above it."""

    values: Floats  # float32, flat: rows of `width`, descending, padded with -inf
    width: int
    default: int  # the last grade
    start: Ints  # (firms,)
    own_row: Ints  # (firms,) the row used in the starting grade; any other grade g uses row g


@dataclass(frozen=True, eq=False)
class RatingTransitions:
    """`rows` holds the matrix, then the rows of firms with their own PD. Default comes last."""

    rows: Floats  # (rows, grades)
    start: Ints  # (firms,)
    own_row: Ints  # (firms,)

    @classmethod
    def of(cls, portfolio: Portfolio) -> RatingTransitions:
        firms, migration = portfolio.firms, portfolio.migration
        matrix = np.eye(2) if migration is None else migration.matrix
        start = (np.zeros(len(firms)) if migration is None else firms.grade).astype(np.int64)
        pds, which = np.unique(firms.pd, return_inverse=True)
        kinds, own_row = np.unique(which * len(matrix) + start, return_inverse=True)
        pd, grade = pds[kinds // len(matrix)], kinds % len(matrix)
        live = matrix[grade, :-1]
        stuck = np.flatnonzero(live.sum(axis=1) == 0)  # the matrix gives such a grade no survivors
        live[stuck, np.minimum(grade[stuck], len(matrix) - 2)] = 1
        own = np.column_stack([live * ((1 - pd) / live.sum(axis=1))[:, None], pd])
        return cls(np.vstack([matrix, own]), start, own_row + len(matrix))

    @property
    def grades(self) -> int:
        return int(self.rows.shape[1])

    def with_certain_defaults(self, firms: Sequence[int]) -> RatingTransitions:
        """They default whatever their returns, which a stress may leave alone or round too high."""
        own_row = self.own_row.copy()
        own_row[list(firms)] = self.grades - 1
        return replace(self, own_row=own_row)

    def thresholds(self, dof: float | None) -> Floats:
        """(rows, grades - 1): column j is the return below which the grade is j + 1 or worse."""
        worse = np.cumsum(self.rows[:, :0:-1], axis=1)[:, ::-1]
        better = np.cumsum(self.rows[:, :-1], axis=1)
        nearer = quantiles(np.minimum(worse, better), dof)
        return np.where(worse < better, nearer, -nearer)

    def for_kernels(self, dof: float | None) -> RatingThresholds:
        width = -(-self.grades // ROW_WIDTH) * ROW_WIDTH
        values = np.full((len(self.rows), width), -np.inf, np.float32)
        values[:, : self.grades - 1] = self.thresholds(dof)
        return RatingThresholds(values.ravel(), width, self.grades - 1, self.start, self.own_row)

    @cached_property
    def change_chance(self) -> Floats:
        """(firms,) of leaving the starting grade in year 1."""
        return np.asarray(1 - self.rows[self.own_row, self.start])

    @property
    def grade_pds(self) -> Floats:
        """(firms, grades) the PD in each grade, which in the starting one is the firm's own."""
        pds = np.tile(self.rows[: self.grades, -1], (len(self.start), 1))
        pds[np.arange(len(self.start)), self.start] = self.rows[self.own_row, -1]
        return pds

    def distributions(self, years: int) -> Iterator[Floats]:
        """(firms, grades) at the end of each year."""
        matrix, firms = self.rows[: self.grades], np.arange(len(self.start))
        own = self.rows[self.own_row]
        state = own
        for year in range(1, years + 1):
            yield state
            if year == years:
                return
            at_start = state[firms, self.start]
            elsewhere = state.copy()
            elsewhere[firms, self.start] = 0
            state = elsewhere @ matrix + at_start[:, None] * own

    def cumulative_pds(self, years: int) -> Floats:
        """(years, firms)."""
        return np.array([np.minimum(state[:, -1], 1) for state in self.distributions(years)])

    def yearly_pds(self, years: int) -> Floats:
        """(years, firms): the PD in each year of a firm that is alive at its start."""
        yearly, risk = np.tile(self.rows[self.own_row, -1], (years, 1)), self.grade_pds
        for year, state in enumerate(self.distributions(years - 1) if self.grades > 2 else (), 1):
            alive = state[:, :-1].sum(axis=1)
            np.divide((state * risk)[:, :-1].sum(axis=1), alive, out=yearly[year], where=alive > 0)
        return np.asarray(np.minimum(yearly, 1))
