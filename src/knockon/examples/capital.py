"""A small bank with all that `capital` reads: asset classes, margins, limits and Tier 1."""

from __future__ import annotations

import pandas as pd

from knockon.examples.entry import Example, table
from knockon.examples.template import RECOMMENDED

_MILL, _BOARD, _HAULAGE = "Thornquay Paper", "Thornquay Board", "Veldmoor Haulage"
_TOWERS, _BUILDERS = "Ashcombe Towers", "Kestrelby Builders"
# id, sector, asset class, sales, count and PD; then exposure, LGD, maturity and margin by loan.
_CLIENTS = (
    (_MILL, "Industry", "corporate", 900, 1, 0.006, [(40, 0.4, 4, 0.014), (15, 0.55, 1, 0.009)]),
    (_BOARD, "Industry", "corporate", 210, 1, 0.008, [(30, 0.45, 3, 0.016)]),
    (_HAULAGE, "Industry", "corporate", 35, 1, 0.015, [(12, 0.4, 3, 0.024)]),
    (_TOWERS, "Property", "corporate", 60, 1, 0.01, [(45, 0.3, 5, 0.018)]),
    (_BUILDERS, "Property", "corporate", 80, 1, 0.025, [(18, 0.45, 2, 0.022)]),
    ("Dunmarrow Foods", "Trade", "corporate", 400, 1, 0.004, [(28, 0.45, 3, 0.011)]),
    ("Pellinghurst Stores", "Trade", "corporate", 20, 1, 1.0, [(3, 0.6, 1, 0.0)]),
    ("Corvane Savings", "Finance", "bank", None, 1, 0.001, [(20, 0.45, 1, 0.003)]),
    ("State bonds", "Finance", "sovereign", None, 1, 0.0002, [(24, 0.45, 5, 0.002)]),
    ("Mill suppliers", "Industry", "corporate", 8, 120, 0.02, [(0.9, 0.4, 3, 0.028)]),
    ("Small landlords", "Property", "corporate", 3, 300, 0.015, [(1.0, 0.25, 5, 0.017)]),
    ("Small traders", "Trade", "corporate", 6, 600, 0.022, [(0.5, 0.45, 2, 0.029)]),
    ("Home loans", "Households", "mortgage", None, 6000, 0.005, [(0.2, 0.15, 20, 0.007)]),
    ("Credit cards", "Households", "revolving", None, 20000, 0.03, [(0.003, 0.75, 1, 0.06)]),
    ("Car loans", "Households", "other_retail", None, 5000, 0.02, [(0.015, 0.45, 4, 0.025)]),
)
_SECTORS = {"Industry": 0.38, "Property": 0.45, "Trade": 0.32, "Finance": 0.5, "Households": 0.28}


def _build() -> dict[str, pd.DataFrame | str]:
    rows = [
        (*client, amount, lgd, round(min(lgd + 0.08, 1), 2), maturity, margin)
        for *client, loans in _CLIENTS
        for amount, lgd, maturity, margin in loans
    ]
    header = "id sector asset_class sales_m count pd exposure lgd downturn_lgd maturity margin"
    book = table(header, *rows)
    book.insert(0, "loan", [f"L{number:03}" for number in range(1, len(book) + 1)])
    correlation = [(one, *(1.0 if one == two else 0.6 for two in _SECTORS)) for one in _SECTORS]
    return {
        "book": book,
        "links": table(
            "firm depends_on share",
            (_BOARD, _MILL, 0.7),
            (_HAULAGE, _MILL, 0.55),
            ("Mill suppliers", _MILL, 0.35),
            (_BUILDERS, _TOWERS, 0.3),
        ),
        "sectors": table("sector loading", *_SECTORS.items()),
        "correlation": table(" ".join(["sector", *_SECTORS]), *correlation),
        "limits": table(
            "by value measure limit",
            ("sector", None, "capital", 25),
            ("sector", "Industry", "capital", 40),
            ("asset_class", "revolving", "expected_loss", 1.5),
            ("id", _TOWERS, "exposure", 50),
            (None, None, "capital", 100),
        ),
        "knockon.toml": f"{RECOMMENDED}\n# In millions, like the book.\ntier1 = 300\n",
        "deal.csv": table("id exposure lgd margin", (_BOARD, 10, 0.45, 0.016)),
    }


EXAMPLES = (
    Example(
        "capital",
        "A small bank with asset classes, margins and limits, for knockon capital.",
        _build,
        about=f"All of it is made up, in millions of euros. No firm passes the limit on large "
        f"exposures alone, but the group around {_MILL} does. One client is in default already.",
        commands=(
            "knockon capital {dir} --by sector --by asset_class --out {dir}/results",
            "knockon whatif {dir} --add {dir}/deal.csv",
        ),
    ),
)
