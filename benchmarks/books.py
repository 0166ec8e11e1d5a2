"""The synthetic bank book that the speed figures are stated on.

It has 14 sectors, 7 grades and lognormal exposures. A share of the firms depend on one to three
partners, drawn in proportion to their size squared, so the network has hubs, chains and loops.
"""

import numpy as np
import pandas as pd

GRADES = pd.DataFrame(
    {
        "pd": [0.0001, 0.0003, 0.0008, 0.002, 0.01, 0.05, 0.20],
        "share": [0.05, 0.10, 0.25, 0.30, 0.20, 0.08, 0.02],
    },
    index=["Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa"],
)
SECTORS = np.array([f"S{number:02d}" for number in range(1, 15)])
LOADING, CORRELATION = 0.4, 0.5


def bank_book(firms, *, own_pd=False, linked=0.3):
    """The tables of the study, by name."""
    random = np.random.RandomState(0)  # NumPy never changes this generator's stream
    book = pd.DataFrame({"id": "F" + pd.RangeIndex(firms).astype(str)})
    book["sector"] = SECTORS[random.randint(len(SECTORS), size=firms)]
    grades = GRADES.iloc[random.choice(len(GRADES), size=firms, p=GRADES["share"])]
    size = (1e6 * random.lognormal(0, 1.2, firms)).round(2)
    scatter = random.lognormal(-0.08, 0.4, firms) ** own_pd
    pds = (grades["pd"].to_numpy() * scatter).clip(max=0.6)
    book = book.assign(rating=grades.index, pd=pds, exposure=size, lgd=0.45)

    dependants = np.flatnonzero(random.rand(firms) < linked)
    ends = pd.DataFrame({"firm": dependants.repeat(random.randint(1, 4, len(dependants)))})
    ends["depends_on"] = random.choice(firms, len(ends), p=size**2 / (size**2).sum())
    ends = ends.query("firm != depends_on").drop_duplicates().sort_values(list(ends))
    links = ("F" + ends.astype(str)).assign(share=random.uniform(0.05, 0.3, len(ends)).round(3))
    correlation = np.where(np.eye(len(SECTORS)), 1, CORRELATION)
    return {
        "book": book,
        "links": links,
        "sectors": pd.DataFrame({"sector": SECTORS, "loading": LOADING}),
        "correlation": pd.DataFrame(correlation, pd.Index(SECTORS, name="sector"), SECTORS),
    }


def with_own_loadings(tables):
    """Every firm gets loadings of its own on three of the factors, and a beta LGD."""
    random, book = np.random.RandomState(1), tables["book"]
    chosen = random.rand(len(book), len(SECTORS)).argsort(axis=1) < 3
    loadings = pd.DataFrame(chosen * random.uniform(0.1, 0.25, chosen.shape), columns=SECTORS)
    book = pd.concat([book.assign(lgd_sd=0.2), loadings.add_prefix("loading_")], axis=1)
    return {"book": book, "correlation": tables["correlation"]}


def with_loan_terms(tables):
    """Half of the loans are linear, and half have an undrawn line. One in five is guaranteed, by
    any other firm."""
    random, book = np.random.RandomState(2), tables["book"]
    size = len(book)
    others = book["id"].to_numpy()[(np.arange(size) + random.randint(1, size, size)) % size]
    terms = {
        "maturity": random.uniform(3, 10, size).round(1),
        "repayment": np.where(random.rand(size) < 0.5, "linear", "bullet"),
        "undrawn": (book["exposure"] * random.rand(size) * (random.rand(size) < 0.5)).round(2),
        "ccf": 0.4,
        "guarantor": np.where(random.rand(size) < 0.2, others, ""),
    }
    return {**tables, "book": book.assign(**terms)}


def marked_to_market(tables):
    """Seven-year loans that migrate between the seven grades, and are valued by spreads."""
    from knockon.examples import swiss

    spreads = pd.DataFrame({"rating": GRADES.index, "spread": 0.003 + 0.5 * GRADES["pd"]})
    more = {"migration": swiss.published("migration"), "spreads": spreads}
    return {**tables, **more, "book": tables["book"].assign(maturity=7)}


def ring(firms, share):
    """Each firm depends on the next for nearly all of its business, and little on the economy."""
    book = bank_book(firms, linked=0)
    book["sectors"]["loading"] = 0.1
    ids = book["book"]["id"].to_numpy()
    return {
        **book,
        "links": pd.DataFrame({"firm": ids, "depends_on": np.roll(ids, 1), "share": share}),
    }


def write(tables, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=name == "correlation")
    return folder


def with_names(tables):
    """As a bank's export has them: long ids, three-word names and a region."""
    random, book = np.random.RandomState(1), tables["book"]
    syllables = np.array([a + b + c for a in "bdfghklmnprstvw" for b in "aeiou" for c in "lnrst"])
    stems = ["".join(parts).title() for parts in random.choice(syllables, (len(book), 3))]
    trades = random.choice([stem + "ing" for stem in stems[:300]], len(book))
    forms = random.choice(["Ltd", "GmbH", "AG", "S.A.", "& Co. KG"], len(book))
    numbers = 10**9 + 7919 * random.permutation(len(book)) + random.randint(7919, size=len(book))
    ids = pd.Series(numbers.astype(str), book["id"])
    named = book.assign(
        id=ids.to_numpy(),
        name=[" ".join(words) for words in zip(stems, trades, forms, strict=True)],
        region=random.choice(stems[:20], len(book)),
    )
    ends = {end: tables["links"][end].map(ids) for end in ("firm", "depends_on")}
    return tables | {"book": named, "links": tables["links"].assign(**ends)}
