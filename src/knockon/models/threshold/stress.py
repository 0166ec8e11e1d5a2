"""A stress as a condition on the normals behind the returns."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Ints
from knockon.models.base import Case
from knockon.models.parts.condition import Condition, condition_on
from knockon.models.parts.ladder import quantiles
from knockon.models.parts.scene import Stage
from knockon.models.threshold.history import History
from knockon.models.threshold.intervention import Reads
from knockon.models.threshold.returns import Returns
from knockon.problems import refusal, some_of


def named_firms(case: Case) -> Ints:
    """The firms whose default is news, the soundest first."""
    firms, named = case.portfolio.firms, np.array(case.stress.defaults, np.int64)
    if (firms.pd[named] == 0).any():
        raise refusal(
            f"--default: {some_of(firms.ids[named[firms.pd[named] == 0]])} has a PD of 0, and this "
            "model cannot condition on what never happens.",
            "Use --fail, or give the firm a small PD.",
        )
    named = named[firms.pd[named] < 1]
    return named[np.argsort(firms.pd[named], kind="stable")]


def informed_firms(case: Case, returns: Returns) -> Ints:
    """The firms whose own noise the named defaults say something about, or h needs."""
    heard, read = returns.terms(named_firms(case)), Reads.of(returns, case.stress.fails)
    noise = sparse.vstack([heard.noise, read.terms(returns).noise], format="csr")
    return np.unique(noise.indices[np.abs(noise.data) > 1e-7])


def stress_condition(
    case: Case, returns: Returns, stage: Stage, history: History | None
) -> Condition | None:
    named, shocks = named_firms(case), case.stress.shocks
    if not (len(named) or shocks):
        return None
    terms = returns.terms(named)
    rows = np.hstack([terms.economy, terms.noise[:, stage.exposed].toarray()])
    known = np.zeros_like(rows)
    if history is not None:
        past = terms.history[:, history.firms].toarray()
        rows, known = (
            np.hstack([rows, past * ~history.is_cut]),
            np.hstack([known, past * history.is_cut]),
        )
    shocked = np.pad(stage.root[list(shocks)], ((0, 0), (0, rows.shape[1] - stage.rank)))
    return condition_on(
        np.vstack([shocked, rows]),
        np.array(list(shocks.values())),
        quantiles(case.portfolio.firms.pd[named], stage.dof),
        known,
        None if stage.dof is None else stage.scale_at,
    )
