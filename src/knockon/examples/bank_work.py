"""Small studies of a bank's own questions: loan terms, a macro scenario, and a reverse stress."""

from __future__ import annotations

import math

import pandas as pd

from knockon.examples.entry import Draws, Example, table
from knockon.examples.histories import binomial, conditional_pd, standard_normal

_PARENT, _DEPENDANT, _INSURER = "Orvendale Holding", "Orvendale Shipping", "Quillmere Surety"
_PERSISTENCE = 0.6
# Firms, PD and loading, then the factor's terms on unemployment and on property prices' growth.
_SECTORS = {
    "Manufacturing": (3000, 0.012, 0.28, -0.75, 0.1),
    "Property": (2000, 0.015, 0.38, -0.3, 0.65),
    "Retail": (2500, 0.02, 0.22, -0.6, 0.2),
}


def _loan_terms() -> dict[str, pd.DataFrame | str]:
    book = table(
        "id count exposure pd lgd loading maturity repayment undrawn ccf guarantor guaranteed",
        (_PARENT, 1, 0, 0.004, 0.5, 0.4, None, None, None, None, None, None),
        (_INSURER, 1, 0, 0.004, 0.5, 0.4, None, None, None, None, None, None),
        (_DEPENDANT, 1, 60, 0.02, 0.5, 0.4, 5, "bullet", None, None, _PARENT, 1),
        ("Brackenfirth Shipping", 1, 60, 0.02, 0.5, 0.4, 5, "bullet", None, None, _INSURER, 1),
        ("Hollinmoor Foods", 1, 8, 0.01, 0.4, 0.35, 3, "bullet", 12, 0.75, None, None),
        ("Equipment loans", 400, 0.5, 0.02, 0.35, 0.3, 4, "linear", None, None, None, None),
        ("Overdrafts", 600, 0.1, 0.025, 0.6, 0.25, 1, "bullet", 0.15, 0.4, None, None),
    )
    return {
        "book": book,
        "links": table("firm depends_on share", (_PARENT, _DEPENDANT, 0.7)),
        "knockon.toml": 'use = ["guarantor", "undrawn", "repayment"]\nlgd_cycle = 1\n'
        'loading_basis = "total"\nresidual = 0.5\n',
    }


def _macro() -> dict[str, pd.DataFrame]:
    draws, shocks, levels = Draws(7), [0.0] * (2 + len(_SECTORS)), (6.0, 100.0)
    history: list[tuple[object, ...]] = []
    economy: list[tuple[object, ...]] = [(1985, *levels)]
    for year in range(1986, 2026):
        new = [standard_normal(draws) * math.sqrt(1 - _PERSISTENCE**2) for _ in shocks]
        jobs, prices, *own = shocks = [
            _PERSISTENCE * a + b for a, b in zip(shocks, new, strict=True)
        ]
        levels = 6.5 + 1.2 * jobs, levels[1] * math.exp(0.03 + 0.06 * prices)
        economy.append((year, round(levels[0], 1), round(levels[1], 1)))
        for (sector, (firms, pd_, loading, a, b)), rest in zip(_SECTORS.items(), own, strict=True):
            factor = a * jobs + b * prices + math.sqrt(1 - a**2 - b**2) * rest
            defaults = binomial(draws, firms, conditional_pd(pd_, loading, factor))
            history.append((year, sector, firms, defaults))
    jobless, falls = (8.6, 9.5, 8.0), (0.91, 0.84, 0.86)
    scenario = [
        (2026 + at, rate, round(levels[1] * fall, 1))
        for at, (rate, fall) in enumerate(zip(jobless, falls, strict=True))
    ]
    series = ["year", "Unemployment rate", "Property prices"]
    return {
        "book": table(
            "id sector count exposure pd lgd",
            *((f"{s} loans", s, 500, 400_000, figures[1], 0.4) for s, figures in _SECTORS.items()),
        ),
        "history.csv": table("year sector firms defaults", *history),
        "economy.csv": pd.DataFrame(economy, columns=series),
        "recession.csv": pd.DataFrame(scenario, columns=series),
    }


def _two_routes() -> dict[str, pd.DataFrame]:
    return {
        "book": table(
            "id sector count exposure pd lgd loading",
            ("Marrowgate Motors", "Industry", 1, 20.0, 0.004, 0.5, 0.2),
            ("Its suppliers", "Industry", 150, 2.0, 0.01, 0.5, 0.2),
            ("Its staff's mortgages", "Households", 2000, 0.2, 0.004, 0.25, 0.2),
            ("Developers", "Property", 400, 2.0, 0.012, 0.45, 0.5),
        ),
        "links": table(
            "firm depends_on conditional_pd",
            ("Its suppliers", "Marrowgate Motors", 0.7),
            ("Its staff's mortgages", "Marrowgate Motors", 0.15),
        ),
        "correlation": table(
            "sector Industry Households Property",
            ("Industry", 1.0, 0.3, 0.2),
            ("Households", 0.3, 1.0, 0.3),
            ("Property", 0.2, 0.3, 1.0),
        ),
    }


_FITTED = " ".join(f"--{name} fitted/{name}.csv" for name in ("sectors", "correlation", "macro"))
EXAMPLES = (
    Example(
        "loan-terms",
        "Undrawn lines, instalments, and a guarantor that depends on its borrower.",
        _loan_terms,
        about="All of it is made up, in millions. The two shipping lines have like loans, and "
        f"guarantors of like PD. But {_PARENT} earns 70 % of its money from the firm that it "
        "guarantees, and so tends to fail just when it is needed.",
        commands=(
            "knockon run {dir} --by id",
            "knockon run {dir} --years 3 --use none --lgd-cycle 0",
            "knockon rank {dir}",
        ),
    ),
    Example(
        "macro",
        "A book with synthetic histories of defaults and the economy, and a recession.",
        _macro,
        about="All of it is synthetic. history.csv was drawn with loadings of 0.28, 0.38 and 0.22, "
        f"in the order of its sectors, and a persistence of {_PERSISTENCE}. Their factors have "
        "correlations of -0.75, -0.3 and -0.6 with the unemployment rate, and of 0.1, 0.65 "
        "and 0.2 with the growth of property prices.",
        commands=(
            "knockon calibrate macro {dir}/history.csv --macro-history {dir}/economy.csv "
            '--variable "Unemployment rate" --variable "Property prices:growth" '
            "--out {dir}/fitted",
            f"knockon run {{dir}} {_FITTED} --persistence 0.44 --macro-scenario recession.csv",
        ),
    ),
    Example(
        "two-routes",
        "A book with two ways to lose: a large employer, and a property slump.",
        _two_routes,
        about="All of it is made up, in millions.",
        commands=("knockon reverse {dir} --loss 50",),
    ),
)
