# %% [markdown]
# # From a data frame to a decision
#
# A bank can make one more loan of 5 million, and has two applicants with the same PD. Which adds
# less risk? Run this with `python tutorial.py`, or cell by cell in an editor or with Jupytext.
# All the firms are made up.

# %% The book has a row per exposure. The car plant is no client, but clients depend on it.
import pandas as pd

import knockon

book = pd.DataFrame(
    [
        ("Car Plant", "Industry", 1, 0, 0.010),
        ("Axle Works", "Industry", 1, 12e6, 0.015),
        ("Seat Makers", "Industry", 1, 9e6, 0.020),
        ("Town Haulage", "Services", 1, 4e6, 0.025),
        ("Mortgages", "Households", 400, 150e3, 0.008),  # a pool of 400 like loans
        ("Small firms", "Services", 200, 400e3, 0.020),
    ],
    columns=["id", "sector", "count", "exposure", "pd"],
).assign(lgd=0.45, lgd_sd=0.2, loading=0.35)

links = pd.DataFrame(
    [
        ("Axle Works", "Car Plant", 0.7),  # 70% of its business is with the plant
        ("Seat Makers", "Car Plant", 0.6),
        ("Town Haulage", "Axle Works", 0.4),
        ("Mortgages", "Car Plant", 0.2),
    ],
    columns=["firm", "depends_on", "share"],
)
study = knockon.Study(book, links=links)

# %% What can the book lose, and how much of that is contagion?
result = knockon.run(study, precision=0.01)
print(result)
uplift = result.uplift(0.999)
print(f"Links raise the 99.9% ES by {uplift.value:.0%}, with an error of {uplift.se:.1%}.")

# %% Who carries it? Tables are pandas frames, and charts are Plotly figures.
print(result.contributions()[["id", "es_contribution", "baseline_es_contribution"]].round(-3))
figure = result.plot("tail")  # figure.show() opens it

# %% Whose failure would cost most?
print(knockon.rank(study, top=0).table[["id", "direct", "knock_on"]].round(-3))

# %% The two applicants differ in one thing: the first sells mostly to the car plant.
loan = {"sector": "Industry", "exposure": 5e6, "pd": 0.015, "lgd": 0.45, "loading": 0.35}
deals = {
    "Gear Cutters": [
        pd.DataFrame([{"id": "Gear Cutters", **loan}]),
        pd.DataFrame([{"firm": "Gear Cutters", "depends_on": "Car Plant", "share": 0.7}]),
    ],
    "Harbour Foods": [pd.DataFrame([{"id": "Harbour Foods", **loan}])],
}
added = {}
for name, tables in deals.items():
    change = knockon.whatif(study, add=tables, precision=0.01).facts["change"]["levels"]["0.999"]
    added[name] = change["es"]
    print(f"{name} adds {change['es']:,.0f} ± {change['es_se']:,.0f} to the 99.9% ES.")

# %% Decide, and keep the report and tables for the committee.
print(f"Lend to {min(added, key=added.get)}.")
result.save("results")
print(f"Reopened, the 99.97% ES is {knockon.load('results').loss.es(0.9997):,.0f}.")
