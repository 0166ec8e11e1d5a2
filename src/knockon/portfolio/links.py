"""Who depends on whom."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints


class LinkKind(IntEnum):
    """The column in which a link's strength was given; the name in lower case is its header."""

    SHARE = 0
    CONDITIONAL_PD = 1
    PD_RATIO = 2
    WEIGHT = 3


@dataclass(frozen=True, eq=False)
class Links:
    """Trouble flows from `partner` to `firm`.

    No pair comes twice, no firm depends on itself or on a pool, and its shares total at most 1.
    """

    firm: Ints
    partner: Ints
    kind: Ints  # a LinkKind
    value: Floats
    row: Ints  # in the user's table, for messages
    file: str = "links"

    def __len__(self) -> int:
        return len(self.firm)

    @classmethod
    def none(cls) -> Links:
        empty = np.zeros(0, np.int64)
        return cls(empty, empty, empty, np.zeros(0), empty)

    def downstream(self, firms: Sequence[int], size: int) -> Flags:
        """(size,) these firms and all that depend on them, directly or not."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import breadth_first_order

        # The search starts from one more node, which leads to each of the firms.
        ends = np.append(self.partner, [size] * len(firms)), np.append(self.firm, firms)
        graph = csr_array((np.ones(len(ends[0])), np.array(ends, np.int64)), (size + 1,) * 2)
        return np.isin(np.arange(size), breadth_first_order(graph, size, return_predecessors=False))

    def where(self, keep: Flags | Ints) -> Links:
        columns = (self.firm[keep], self.partner[keep], self.kind[keep])
        return Links(*columns, self.value[keep], self.row[keep], self.file)
