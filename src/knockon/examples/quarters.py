"""The regional bank at the end of two quarters, and some changes to try on it."""

from __future__ import annotations

import pandas as pd

from knockon.examples import regional_bank
from knockon.examples.entry import Draws, Example, table
from knockon.examples.regional_bank import CAR_MAKER, RATINGS, RETAILER
from knockon.examples.template import RECOMMENDED

_GRADES = [*RATINGS, "D"]
_NEWCOMER = "Ashgarth Battery Works"
_CHANGES = table(
    "by value notches pd_factor lgd_add exposure_factor",
    ("sector", "Automotive", 2, None, None, None),
    ("facility", "Commercial mortgage", None, None, 0.1, None),
    ("facility", "Interbank loan", None, None, None, 0.5),
).astype({"notches": "Int64"})


def _a_quarter_on(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    draws, book, links = Draws(2), tables["book"].copy(), tables["links"]
    firms = (
        book[book["count"] == 1]
        .groupby("id", sort=False)
        .agg({"exposure": "sum", "rating": "first", "sector": "first"})
    )
    small = draws.shuffled(firms.index[firms["exposure"].between(1, 8e6)])
    gone, models, partners = small[:40], small[40:70], set(links["depends_on"])
    failed = [firm for firm in small[70:] if firm not in partners][:4]
    rating = dict.fromkeys(failed, "D")
    for firm, grade, sector in zip(firms.index, firms["rating"], firms["sector"], strict=True):
        down = 0.45 if sector == "Automotive" else 0.05
        step = 1 if firm == CAR_MAKER or draws.chance(down) else -draws.chance(0.05)
        rating.setdefault(firm, _GRADES[min(max(_GRADES.index(grade) + step, 0), len(RATINGS) - 1)])
    book["rating"] = book["id"].map(rating).fillna(book["rating"])
    growth = [draws.uniform(0.93, 1.05) + 0.06 * (s == "Real estate") for s in book["sector"]]
    book["exposure"] = [int(float(f"{each:.3g}")) for each in book["exposure"] * growth]
    book.loc[book["facility"] == "Commercial mortgage", "lgd"] = 0.28
    new = book[book["id"].isin(models)].assign(id=lambda rows: "New " + rows["id"])
    plant = (_NEWCOMER, "Automotive", "Tarn Valley", "BB", "Project loan", 1, 30_000_000, 0.35)
    book = pd.concat(
        [book[~book["id"].isin(gone)], new, pd.DataFrame([plant], columns=book.columns)]
    )
    links = links[~links["firm"].isin(gone) & ~links["depends_on"].isin(gone)]
    links = links.assign(
        share=(links["share"] * (1 - 0.2 * (links["depends_on"] == RETAILER))).round(2)
    )
    links = pd.concat([links, table("firm depends_on share", (_NEWCOMER, CAR_MAKER, 0.6))])
    sectors = tables["sectors"].copy()
    sectors.loc[sectors["sector"] == "Real estate", "loading"] = 0.46
    return tables | {"book": book, "links": links, "sectors": sectors}


def quarters() -> dict[str, dict[str, pd.DataFrame]]:
    first = regional_bank.tables()
    return {"q1": first, "q2": _a_quarter_on(first)}


EXAMPLES = (
    Example(
        "quarters",
        "The regional bank in two quarters, for knockon explain, and changes to try on it.",
        lambda: {"downturn.csv": _CHANGES},
        studies=quarters,
        settings=RECOMMENDED,
        about="All of it is synthetic. q1 is the demo's bank. By q2, 40 clients have left and four "
        "have defaulted. The car maker and many of its suppliers are downgraded. Property lending "
        f"has grown, and its LGD and loading are higher. {_NEWCOMER} is the largest new client, "
        "and depends on the car maker. The retailer's suppliers depend on it less.",
        commands=(
            "knockon explain {dir}/q1.xlsx {dir}/q2.xlsx --out {dir}/explained",
            "knockon whatif {dir}/q2.xlsx --changes {dir}/downturn.csv",
            "knockon sensitivity {dir}/q2.xlsx",
            "knockon run {dir}/q2.xlsx --out {dir}/results --save-scenarios",
        ),
    ),
)
