"""Basel's IRB formula (CRE31), for arrays of facilities."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.portfolio import AssetClass, basel_loading

IRB_LEVEL = 0.999
RWA_PER_CAPITAL = 12.5
SMALL_SALES = 5.0, 50.0  # millions of euros
USUAL_MATURITY = 2.5
_LEAST_PD_IN_SLOPE = 1e-5  # the maturity adjustment has a pole just below
_RETAIL = (AssetClass.MORTGAGE, AssetClass.REVOLVING, AssetClass.OTHER_RETAIL)


def is_retail(asset_class: Ints) -> Flags:
    return np.isin(asset_class, _RETAIL)


def asset_correlation(pd: Floats, asset_class: Ints, sales: Floats) -> Floats:
    """R. `sales` are in millions of euros, or NaN."""
    corporate, (least, most) = basel_loading(pd) ** 2, SMALL_SALES
    small = 1 - (np.clip(np.nan_to_num(sales, nan=most), least, most) - least) / (most - least)
    weak = np.expm1(-35 * pd) / np.expm1(-35.0)
    by_class: dict[AssetClass, Floats | float] = {
        AssetClass.CORPORATE: corporate - 0.04 * small,
        AssetClass.LARGE_FINANCIAL: 1.25 * corporate,
        AssetClass.MORTGAGE: 0.15,
        AssetClass.REVOLVING: 0.04,
        AssetClass.OTHER_RETAIL: 0.03 * weak + 0.16 * (1 - weak),
    }
    return np.select([asset_class == each for each in by_class], [*by_class.values()], corporate)


def maturity_adjustment(pd: Floats, asset_class: Ints, maturity: Floats) -> Floats:
    """MA. `maturity` is in years, or NaN."""
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, _LEAST_PD_IN_SLOPE))) ** 2
    years = np.clip(np.nan_to_num(maturity, nan=USUAL_MATURITY), 1, 5)
    adjustment = (1 + (years - USUAL_MATURITY) * slope) / (1 - 1.5 * slope)
    return np.where(is_retail(asset_class), 1.0, adjustment)


def floored(pd: Floats, asset_class: Ints, floor: float) -> Floats:
    return np.where(asset_class == AssetClass.SOVEREIGN, pd, np.maximum(pd, floor))


def unexpected_rate(pd: Floats, loading: Floats, level: float) -> Floats:
    """The default rate of an infinitely fine portfolio at this level of its one factor, less pd."""
    own = np.sqrt(np.maximum(1 - loading**2, 1e-18))
    return np.where(loading == 0, 0.0, ndtr((ndtri(pd) + loading * ndtri(level)) / own) - pd)


def capital_requirement(
    pd: Floats, lgd: Floats, maturity: Floats, asset_class: Ints, sales: Floats
) -> Floats:
    """K, per unit of exposure. It is 0 for a firm in default."""
    loading = np.sqrt(asset_correlation(pd, asset_class, sales))
    unexpected = np.maximum(unexpected_rate(pd, loading, IRB_LEVEL), 0)
    return np.asarray(lgd * unexpected * maturity_adjustment(pd, asset_class, maturity))
