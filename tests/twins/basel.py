"""Basel's IRB formula for one loan, line by line, and an infinitely fine book by plain sampling."""

import math
from statistics import NormalDist

import numpy as np
from scipy.special import ndtr, ndtri

_NORMAL = NormalDist()


def correlation(pd, kind, sales=None):
    if kind == "mortgage":
        return 0.15
    if kind == "revolving":
        return 0.04
    if kind == "other_retail":
        f = (1 - math.exp(-35 * pd)) / (1 - math.exp(-35))
        return 0.03 * f + 0.16 * (1 - f)
    f = (1 - math.exp(-50 * pd)) / (1 - math.exp(-50))
    r = 0.12 * f + 0.24 * (1 - f)
    if kind == "corporate" and sales is not None:
        r -= 0.04 * (1 - (min(max(sales, 5), 50) - 5) / 45)
    return 1.25 * r if kind == "large_financial" else r


def unexpected(pd, r, level=0.999):
    if pd in (0, 1):
        return 0.0
    z = (_NORMAL.inv_cdf(pd) + math.sqrt(r) * _NORMAL.inv_cdf(level)) / math.sqrt(1 - r)
    return _NORMAL.cdf(z) - pd


def requirement(pd, lgd, kind="corporate", maturity=None, sales=None, floor=0.0005):
    pd = pd if kind == "sovereign" else max(pd, floor)
    k = lgd * unexpected(pd, correlation(pd, kind, sales))
    if kind in ("mortgage", "revolving", "other_retail"):
        return k
    b = (0.11852 - 0.05478 * math.log(max(pd, 1e-5))) ** 2
    m = 2.5 if maturity is None else min(max(maturity, 1), 5)
    return k * (1 + (m - 2.5) * b) / (1 - 1.5 * b)


def fine_losses(pd, amount, loadings, correlation, factors):
    """`loadings` is (firms, factors), and `factors` (factors, scenarios)."""
    own = np.sqrt(1 - np.einsum("ij,jk,ik->i", loadings, correlation, loadings))
    return amount @ ndtr((ndtri(pd)[:, None] - loadings @ factors) / own[:, None])
