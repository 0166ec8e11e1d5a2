"""The loan book: firms, which default, and their facilities, which lose money."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints, Texts
from knockon.problems import did_you_mean, refusal, some_of


@dataclass(frozen=True, eq=False)
class Firms:
    """One entry per distinct id, in order of first appearance. A pool is one entry."""

    ids: Texts
    names: Texts  # for display: the `name` column, else the id
    pd: Floats  # one-year PD: the firm's own, else that of its rating
    count: Ints  # members of a pool; 1 for a firm
    sector: Ints  # index into Portfolio.sectors
    grade: Ints  # index into Migration.grades; -1 if the firm has no rating or there is no matrix
    previous_grade: Ints  # likewise, from `previous_rating`
    residual: Floats  # weight of the firm's own noise beside its links; NaN if not given

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def is_pool(self) -> Flags:
        return self.count > 1

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.ids)}

    def find(self, firm: str, asked_by: str) -> int:
        """The index of the firm with this id, or else name. `asked_by` names the option."""
        if firm in self._positions:
            return self._positions[firm]
        named = np.flatnonzero(self.names == firm)
        if len(named) > 1:
            raise refusal(
                f'{asked_by}: {len(named):,} firms are named "{firm}".',
                f"Give the id of one: {some_of(self.ids[named])}.",
            )
        if not len(named):
            guess = did_you_mean(firm, [*self.names, *self.ids])
            raise refusal(
                f'{asked_by}: "{firm}" is not in the book.{guess}',
                "Give an id or a name exactly as it stands in the book.",
            )
        return int(named[0])


@dataclass(frozen=True, eq=False)
class Facilities:
    """One entry per row of the book, sorted by firm. Every firm has at least one."""

    firm: Ints  # index into Firms, ascending
    exposure: Floats  # of each member, for a pool
    lgd: Floats
    lgd_sd: Floats  # 0 for a fixed LGD
    maturity: Floats  # years from today; NaN if not given
    coupon: Floats  # yearly fraction; NaN if not given
    columns: Mapping[str, Texts]  # to group by: `sector`, `rating` and the user's own columns

    def __len__(self) -> int:
        return len(self.firm)

    def running(self, years: int) -> Flags:
        """(facilities, years): one runs through all of a year unless it is repaid by its start."""
        return ~(self.maturity[:, None] <= np.arange(years))
