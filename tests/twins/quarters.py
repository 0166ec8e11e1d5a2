"""Two made-up quarters, and the book at each step between them, edited row by row in pandas."""

import numpy as np
import pandas as pd

SECTORS = ["Cars", "Food", "Homes"]
SCALE = {"A": 0.004, "B": 0.012, "C": 0.03, "E": 0.08}
STEPS = ["before", "exits", "exposures", "lgd", "defaults", "ratings", "new_business", "links"]
STEPS += ["parameters"]


def correlation(between, names=SECTORS):
    matrix = np.where(np.eye(len(names)), 1, between)
    return pd.DataFrame(matrix, columns=names).assign(sector=names)[["sector", *names]]


def loans(random, ids):
    firms = pd.DataFrame({"id": ids, "sector": random.choice(SECTORS, len(ids)), "count": 1})
    firms["rating"] = random.choice(list(SCALE), len(ids))
    rows = pd.concat([firms, firms.iloc[::3]], ignore_index=True)
    size = len(rows)
    return rows.assign(exposure=random.uniform(1, 9, size), lgd=random.uniform(0.2, 0.7, size))


def links_among(random, ids, hubs):
    firms = [firm for firm in ids if firm not in hubs][::2]
    shares = random.uniform(0.2, 0.6, len(firms))
    return pd.DataFrame(
        {"firm": firms, "depends_on": random.choice(hubs, len(firms)), "share": shares}
    )


def two_quarters(seed=0, size=90):
    """Tables for each, in which every step changes a good deal."""
    random, ids = np.random.default_rng(seed), [f"F{number}" for number in range(size)]
    pool = {
        "id": "Pool",
        "sector": "Homes",
        "count": 200,
        "rating": "B",
        "exposure": 0.5,
        "lgd": 0.3,
    }
    old = pd.concat([loans(random, ids), pd.DataFrame([pool])], ignore_index=True)
    gone, comers = [ids[0], *ids[-size // 8 :]], [f"N{number}" for number in range(size // 5)]
    new = old[~old["id"].isin(gone)].drop(index=size + 2)
    new = pd.concat([new, new[new["id"].isin(ids[10:20])].drop_duplicates("id")], ignore_index=True)
    new["exposure"] *= random.uniform(0.9, 1.5, len(new))
    new["lgd"] += random.uniform(0, 0.2, len(new))
    new.loc[new["id"] == "Pool", "count"] = 260
    new.loc[new["id"].isin(ids[4:30]), "rating"] = "E"
    new.loc[new["id"].isin(ids[30:40]), "rating"] = "Default"
    new.loc[new["id"].isin(ids[40:44]), "sector"] = "Cars"
    new = pd.concat([new, loans(random, comers)], ignore_index=True)
    ratings = pd.DataFrame({"rating": [*SCALE, "Default"], "pd": [*SCALE.values(), 1]})
    sectors = pd.DataFrame({"sector": SECTORS, "loading": [0.45, 0.3, 0.35], "infection": 0.01})
    before = {"book": old, "ratings": ratings, "sectors": sectors, "correlation": correlation(0.4)}
    after = {"book": new, "ratings": ratings, "correlation": correlation(0.7)}
    after["sectors"] = sectors.assign(loading=[0.5, 0.4, 0.35])
    before["links"] = links_among(random, ids, ids[:4])
    after["links"] = links_among(random, [i for i in ids + comers if i not in gone], ids[1:3])
    return before, after


def step_tables(before, after):
    """By step, the tables of a study to run by itself."""
    old, new = before["book"], after["book"]
    was, now = (book.groupby("id").first() for book in (old, new))
    is_old, stays = new["id"].isin(old["id"]), old["id"].isin(new["id"])
    left = old[~stays].assign(exposure=0.0)
    mean_lgd = (old["exposure"] * old["lgd"]).groupby(old["id"]).sum()
    mean_lgd /= old.groupby("id")["exposure"].sum()
    kept = new[is_old].assign(**{c: new["id"].map(was[c]) for c in ("sector", "rating")})
    later = kept["id"].map(now["rating"])
    rated = kept.assign(rating=later)
    books = {
        "before": [old],
        "exits": [old[stays], left],
        "exposures": [kept.assign(lgd=kept["id"].map(mean_lgd)), left],
        "lgd": [kept, left],
        "defaults": [kept.assign(rating=later.where(later == "Default", kept["rating"])), left],
        "ratings": [rated, left],
        "new_business": [rated, left, new[~is_old]],
    }
    steps = {name: before | {"book": pd.concat(rows)} for name, rows in books.items()}
    steps["links"] = steps["new_business"] | {"links": after["links"]}
    return steps | {"parameters": after}


def shuffled(tables, seed=1):
    """The same study, with every table's rows, and the correlations' columns, in another order."""
    mixed = {name: table.sample(frac=1, random_state=seed) for name, table in tables.items()}
    if "correlation" in tables:
        mixed["correlation"] = mixed["correlation"].iloc[
            :, [0, *range(-1, -len(mixed["correlation"]) - 1, -1)]
        ]
    return mixed | {name: tables[name] for name in ("migration",) if name in tables}
