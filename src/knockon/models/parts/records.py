"""Loadings inside a firm's record, for kernels that come to firms in no order.

The first term lies in the record, so that a firm with one factor takes one look into memory.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Floats, Ints, Records
from knockon.compute.kernel import helper
from knockon.models.parts.groups import own_weights
from knockon.portfolio import Factors

# Loadings are divided by the weight of the firm's own shock.
LOADINGS = [("factor", "u4"), ("loading", "f8"), ("next_term", "u4"), ("end_term", "u4")]


class FurtherTerms(NamedTuple):
    factor: Ints
    loading: Floats


def fill_loadings(records: Records, factors: Factors) -> FurtherTerms:
    """`records` are zero, and by firm along their last axis."""
    rows = (sparse.diags_array(1 / own_weights(factors)) @ factors.loadings).tocsr()
    first, loaded = rows.indptr[:-1], np.diff(rows.indptr) > 0
    records["loading"][..., loaded] = rows.data[first[loaded]]
    records["factor"][..., loaded] = rows.indices[first[loaded]]
    records["next_term"], records["end_term"] = first + loaded, rows.indptr[1:]
    return FurtherTerms(rows.indices.astype(np.uint32), rows.data)


@helper
def systematic_shift(terms: FurtherTerms, record: Any, factors: Floats) -> float:
    """β·Z / v."""
    shift, term = record.loading * factors[record.factor], record.next_term
    while term < record.end_term:
        shift += terms.loading[term] * factors[terms.factor[term]]
        term += np.uint32(1)
    return float(shift)
