"""A firm fails for a reason of its own: its return is replaced, and only its dependants notice.

The scenario is drawn as usual. Wherever a partner reads the firm's return A, it gets
h(A) = F⁻¹(pd F(A)) instead, with F the law of the return. That is done by adding a push to the
firm's own equation, so that every other equation stays as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, ndtr, ndtri_exp

from knockon.compute.arrays import Floats, Ints
from knockon.models.parts.ladder import quantiles
from knockon.models.parts.scene import Scene
from knockon.models.threshold.returns import Returns, Terms, handed_on, pruned

SMALLEST_PD = 1e-4  # in h. It only sets what partners read: the firm defaults regardless.
_SCORES = np.linspace(-12, 12, 9601)


def failed_return(returns: Floats, pd: Floats, dof: float | None, scale: Floats | float) -> Floats:
    """h(A). Under the t copula it uses the t law, and acts on A / scale."""
    log_pd = np.log(np.maximum(pd, SMALLEST_PD))
    if dof is None:
        return np.asarray(ndtri_exp(log_pd + log_ndtr(returns)))
    score = np.interp(np.arcsinh(returns / scale), _t_table(dof), _SCORES)
    score = ndtri_exp(log_pd + log_ndtr(score))
    return np.asarray(scale * np.sinh(np.interp(score, _SCORES, _t_table(dof))))


@cache
def _t_table(dof: float) -> Floats:
    """The arcsinh of the t quantile at each normal score, which is nearly straight."""
    return np.asarray(-np.sign(_SCORES) * np.arcsinh(quantiles(ndtr(-np.abs(_SCORES)), dof)))


class Reads(NamedTuple):
    """The versions of some firms' returns that partners read, sorted by order.

    A firm has one, unless it has partners itself and links are followed several steps only.
    """

    firm: Ints
    order: Ints

    @classmethod
    def of(cls, returns: Returns, firms: Sequence[int] | Ints) -> Reads:
        read = np.intersect1d(np.array(firms, np.int64), returns.partners)
        passing_on = np.intersect1d(read, returns.linked)
        later = len(returns.layers) - 1 if returns.form == "ordered" else 0
        by_order = [read, *[passing_on] * later]
        orders = np.repeat(np.arange(len(by_order)), list(map(len, by_order)))
        return cls(np.concatenate(by_order), orders)

    def terms(self, returns: Returns, negligible: float = 1e-13) -> Terms:
        if returns.form != "ordered":
            return returns.terms(self.firm, negligible)
        loadings, economy, noise, history = zip(
            *(
                replace(returns, layers=returns.layers[:order]).terms(
                    self.firm[self.order == order]
                )
                for order in range(self.order.max(initial=0) + 1)
            ),
            strict=True,
        )
        stacked = (sparse.vstack(part, format="csr") for part in (loadings, noise, history))
        return Terms(next(stacked), np.vstack(economy), *stacked)

    def responses(self, returns: Returns, negligible: float = 1e-13) -> tuple[Any, Any]:
        """What a unit push on each read adds in year 1: to each firm's return, and to each read."""
        shape = len(returns.factors.own_weight), len(self.firm)

        def pushes(order: int) -> Any:
            reads = np.flatnonzero(self.order == order)
            return sparse.csr_array((np.ones(len(reads)), (self.firm[reads], reads)), shape)

        total = pushes(0)
        if returns.form == "closed":
            total = handed_on(returns.layers[0], total, negligible)
        among = [total[self.firm[self.order == 0]]]
        for order, layer in enumerate(returns.layers if returns.form == "ordered" else (), 1):
            total = layer.placed(pruned(layer.partners @ total, negligible), total) + pushes(order)
            among.append(total[self.firm[self.order == order]])
        return total, sparse.vstack(among, format="csr")


@dataclass(frozen=True, eq=False)
class Intervention:
    """Works out each scenario's pushes, from the reads' terms on what is drawn outside kernels."""

    on_factors: Any  # csr_array (reads, factors)
    on_luck: Any  # csr_array (reads, exposed firms)
    on_history: Any  # csr_array (reads, partners)
    pd: Floats  # (reads,)
    dof: float | None
    inverse: Floats  # (reads, reads) from the wanted changes to the pushes that make them

    @classmethod
    def of(
        cls, reads: Reads, returns: Returns, pd: Floats, exposed: Ints, dof: float | None
    ) -> Intervention:
        terms, inverse = reads.terms(returns), np.linalg.inv(reads.responses(returns)[1].toarray())
        sources = terms.loadings, terms.noise[:, exposed], terms.history[:, returns.partners]
        return cls(*sources, pd[reads.firm], dof, inverse)

    def pushes(self, scene: Scene, history: Floats | None) -> Floats:
        """(reads, years, scenarios), which are 0 after year 1."""
        drawn = self.on_factors @ scene.factors[:, 0] + self.on_luck @ scene.luck[:, 0]
        drawn = drawn if history is None else drawn + self.on_history @ history
        pushes = np.zeros((len(self.pd), *scene.scale.shape))
        wanted = failed_return(drawn, self.pd[:, None], self.dof, scene.scale[0])
        pushes[:, 0] = self.inverse @ (wanted - drawn)
        return pushes
