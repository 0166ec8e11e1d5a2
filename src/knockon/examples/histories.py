"""Synthetic histories to calibrate, drawn from known parameters."""

from __future__ import annotations

import math
from bisect import bisect
from itertools import accumulate
from statistics import NormalDist

import pandas as pd

from knockon.examples.entry import Draws, Example, table

_Rows = list[tuple[object, ...]]
_NORMAL = NormalDist()
_LAST_YEAR = 2025
# Each sector's firms, PD and loading. Their factors have a correlation of 0.6.
_SECTORS = {
    "Construction": (900, 0.025, 0.35),
    "Manufacturing": (1500, 0.012, 0.28),
    "Retail": (1200, 0.02, 0.22),
    "Services": (2000, 0.01, 0.2),
}
_GRADES = ("A", "BBB", "BB", "B", "D")
_MOVES_PER_MILLE = {
    "A": (905, 80, 11, 3, 1),
    "BBB": (50, 870, 62, 14, 4),
    "BB": (5, 75, 820, 85, 15),
    "B": (2, 8, 100, 820, 70),
}
_OUTBREAKS = {"Shipping": (60, 0.012, 0.06), "Hotels": (120, 0.015, 0.015)}  # firms, p and q
# Each class's dimension, and its portfolios' mean numbers of partners.
_CLASSES = {
    "Few partners": (3.0, (5.2, 5.8, 6.1, 6.9)),
    "Many partners": (5.0, (9.1, 9.8, 10.4, 11.0)),
}


def _years(count: int) -> range:
    return range(_LAST_YEAR - count + 1, _LAST_YEAR + 1)


def standard_normal(draws: Draws) -> float:
    return _NORMAL.inv_cdf(draws.uniform(1e-9, 1 - 1e-9))


def binomial(draws: Draws, trials: int, chance: float) -> int:
    return sum(draws.chance(chance) for _ in range(trials))


def conditional_pd(pd_: float, loading: float, factor: float) -> float:
    """The one-factor Gaussian (Vasicek) PD, given the year's factor."""
    return _NORMAL.cdf((_NORMAL.inv_cdf(pd_) - loading * factor) / math.sqrt(1 - loading**2))


def _bank() -> dict[str, pd.DataFrame]:
    draws = Draws(1)
    history: _Rows = []
    for year in _years(25):
        cycle = standard_normal(draws)
        for sector, (firms, pd_, loading) in _SECTORS.items():
            rate = conditional_pd(
                pd_, loading, 0.6**0.5 * cycle + 0.4**0.5 * standard_normal(draws)
            )
            history.append((year, sector, firms, binomial(draws, firms, rate)))

    def exposure() -> float:
        return round(draws.lognormal(400_000, 0.8), -3)

    book: _Rows = [
        (f"C{at:03}", draws.pick(list(_SECTORS)), draws.pick(_GRADES[:-1]), exposure(), 0.45)
        for at in range(1, 201)
    ]
    given = {grade: moves[-1] / 1000 for grade, moves in _MOVES_PER_MILLE.items()}
    return {
        "book": table("id sector rating exposure lgd", *book).assign(
            pd=lambda t: t["rating"].map(given)
        ),
        "history.csv": table("year sector firms defaults", *history),
        "grades_by_year.csv": _rating_history(draws),
    }


def _rating_history(draws: Draws) -> pd.DataFrame:
    rows: _Rows = []
    for firm in range(1, 801):
        grade = draws.pick(_GRADES[:-1])
        for year in _years(draws.pick([11, 11, 11, 8, 5])):
            rows.append((f"R{firm:03}", year, grade))
            if grade in ("D", "NR"):
                break
            steps = list(accumulate(_MOVES_PER_MILLE[grade]))
            grade = "NR" if draws.chance(0.02) else _GRADES[bisect(steps, draws.uniform(0, 1000))]
    return table("id year rating", *rows)


def _cascade() -> dict[str, pd.DataFrame]:
    draws, size = Draws(2), 60
    ids = [f"F{at:02}" for at in range(1, size + 1)]
    scores = [round(draws.uniform(400, 520)) for _ in ids]
    partners = [
        draws.shuffled(other for other in range(size) if other != at)[:6] for at in range(size)
    ]

    def on_curve(score: float) -> float:
        return 1 / (1 + 50 * 2 ** ((score - 460) / 40))

    book = table("id", *[(name,) for name in ids]).assign(
        exposure=[round(draws.lognormal(1_000_000, 0.5), -3) for _ in ids],
        pd=[round(on_curve(score), 4) for score in scores],
        lgd=0.5,
        loading=0.15,
        score=scores,
        dependence=[-round(draws.uniform(0, 30)) for _ in ids],
    )
    links: _Rows = [(ids[at], ids[other], 4.0) for at in range(size) for other in partners[at]]
    curve: _Rows = [
        (year, score, 400, binomial(draws, 400, conditional_pd(on_curve(score), 0.15, factor)))
        for year, factor in ((year, standard_normal(draws)) for year in _years(10))
        for score in range(380, 561, 30)
    ]
    ratios: _Rows = [
        ("F01", "F02", None, None, 0.3),
        ("F01", "F03", "F02", 0.5, None),
        ("F01", "F04", "F03", 0.5, None),
        ("F01", "F04", "F02", 0.28, None),
        ("F05", "F02", None, None, 0.1),
        ("F05", "F06", "F02", 2.0, None),
        ("F05", "F07", "F06", 1.5, None),
        ("F05", "F02", "F07", 0.6, None),
        ("F08", "F01", None, None, 0.25),
        ("F08", "F09", "F01", 0.8, None),
        ("F08", "F09", None, None, 0.22),
    ]
    counts: _Rows = [(year, size, _cascade_year(draws, book, partners)) for year in _years(25)]
    return {
        "book": book,
        "links": table("firm depends_on pd_ratio", *links),
        "curve.csv": table("year score firms defaults", *curve),
        "experts.csv": table("firm depends_on compared_with ratio conditional_pd", *ratios),
        "history.csv": table("year firms defaults", *counts),
    }


def _cascade_year(draws: Draws, book: pd.DataFrame, partners: list[list[int]]) -> int:
    """The year's defaults, week by week, with the book's PDs taken as bare."""
    factor, pds, down = standard_normal(draws), book["pd"].tolist(), set[int]()
    bare = [_NORMAL.inv_cdf(pd_) for pd_ in pds]
    jumps = [_NORMAL.inv_cdf(4 * pd_) - own for pd_, own in zip(pds, bare, strict=True)]
    for _ in range(52):
        thresholds = [
            bare[at] + jumps[at] * len(down.intersection(own)) for at, own in enumerate(partners)
        ]
        yearly = [_NORMAL.cdf((c - 0.15 * factor) / math.sqrt(1 - 0.15**2)) for c in thresholds]
        down |= {at for at, rate in enumerate(yearly) if draws.chance(1 - (1 - rate) ** (1 / 52))}
    return len(down)


def _infection() -> dict[str, pd.DataFrame]:
    draws = Draws(3)
    history: _Rows = []
    book: _Rows = []
    for sector, (firms, p, q) in _OUTBREAKS.items():
        total = 1 - (1 - p) * (1 - p * q) ** (firms - 1)
        book.append((sector, sector, firms, round(total, 4), 1.0, 1.0))
        for year in _years(20):
            sources = binomial(draws, firms, p)
            infected = binomial(draws, firms - sources, 1 - (1 - q) ** sources)
            history.append((year, sector, firms, sources + infected))
    return {
        "book": table("id sector count pd exposure lgd", *book),
        "history.csv": table("year sector firms defaults", *history),
    }


def _voter(firms: int = 1000) -> dict[str, pd.DataFrame]:
    from knockon.economy.constants import box_variance

    draws = Draws(4)
    rows: _Rows = []
    for year in _years(15):
        share, factor = draws.normal(0.3, 0.07), standard_normal(draws)
        for name, (dimension, portfolios) in _CLASSES.items():
            variance = share * (1 - share) * box_variance(firms ** (1 / dimension), dimension)
            for at, partners in enumerate(portfolios, start=1):
                stressed = max(round(draws.normal(firms * share, variance**0.5)), 0)
                counts = (firms - stressed, stressed)
                failed = [
                    binomial(draws, count, conditional_pd(pd_, 0.2, factor))
                    for count, pd_ in zip(counts, (0.005, 0.03), strict=True)
                ]
                rows.append((year, f"{name.split()[0]} {at}", name, partners, *counts, *failed))
    header = "year portfolio class indicator sound stressed sound_defaults stressed_defaults"
    return {"stress.csv": table(header, *rows)}


EXAMPLES = (
    Example(
        "history",
        "A book with synthetic histories of defaults and ratings, to calibrate.",
        _bank,
        about="All of it is synthetic. history.csv was drawn with loadings of 0.35, 0.28, 0.22 and "
        "0.2, in the order of its sectors, and a correlation of 0.6 between their factors. "
        "grades_by_year.csv was drawn with PDs of 0.1, 0.4, 1.5 and 7 % and no cycle.",
        commands=(
            "knockon calibrate sectors {dir}/history.csv --out {dir}/fitted",
            "knockon calibrate migration {dir}/grades_by_year.csv",
            "knockon run {dir} --sectors fitted/sectors.csv --correlation fitted/correlation.csv",
        ),
    ),
    Example(
        "history-cascade",
        "A linked book with synthetic scores, ratios and default counts, to calibrate.",
        _cascade,
        about="All of it is synthetic, and no expert gave the ratios in experts.csv. In "
        "curve.csv, 40 points halve the odds of default. history.csv was drawn from this book and "
        "its links, with the PDs taken as bare.",
        commands=(
            "knockon calibrate cascade {dir}/book.csv --curve {dir}/curve.csv",
            "knockon calibrate cascade {dir}/experts.csv",
            "knockon calibrate cascade {dir} --history {dir}/history.csv --pd-basis bare",
        ),
    ),
    Example(
        "history-infection",
        "Two sectors with synthetic yearly default counts, to calibrate.",
        _infection,
        about="All of it is synthetic. history.csv was drawn with p = 1.2 % and q = 6 % in "
        "Shipping, and p = q = 1.5 % in Hotels.",
        commands=("knockon calibrate infection {dir}/history.csv",),
    ),
    Example(
        "history-voter",
        "Eight portfolios' synthetic counts of stressed firms, to calibrate.",
        _voter,
        about="All of it is synthetic. stress.csv was drawn with PDs of 0.5 % and 3 %, a stressed "
        "share of about 30 % ± 7 %, and the variances of dimensions 3 and 5.",
        commands=("knockon calibrate voter {dir}/stress.csv",),
    ),
)
