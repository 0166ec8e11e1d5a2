"""Whether ES and its error are right on books with a few very rare, very large names.

A pool of 200 small loans stands beside 1, 20 or 200 names with a PD of 1e-6 and an exposure of
1,000. The truth is by quadrature. "Width" is the mean error over the root mean square miss.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import knockon

LEVEL, RARE_PD, SIZE = 0.999, 1e-6, 1000
MODELS = ("factor", "asset", "cascade", "infection", "voter")


def study(names, *, pooled=False, pd_each=RARE_PD):
    """The names have a second sector on the same factor. An outside pair gives links to act on."""
    rows = [
        ("Retail", "A", 0.01, 0.4, 1, 200),
        ("x", "A", 0.01, 0.4, 0, 1),
        ("y", "A", 0.01, 0.4, 0, 1),
    ]
    counts = [names] if pooled else [1] * names
    rows += [(f"Big{n}", "B", pd_each, 0.15, SIZE, count) for n, count in enumerate(counts)]
    book = pd.DataFrame(rows, columns=["id", "sector", "pd", "loading", "exposure", "count"])
    book["lgd"], book["lgd_sd"] = 1.0, 0.0
    # A random LGD on nothing keeps the infection model from computing the answer exactly.
    book.loc[book["id"] == "x", ["lgd", "lgd_sd"]] = 0.5, 0.1
    links = pd.DataFrame({"firm": ["x"], "depends_on": ["y"], "share": [0.5]})
    sectors = pd.DataFrame({"sector": ["A", "B"], "infection": 0.0})
    return knockon.Study(book, links=links, sectors=sectors)


def true_es(names, pd_each=RARE_PD):
    factor = np.linspace(-9, 9, 721)[:, None]
    weights = stats.norm.pdf(factor) / stats.norm.pdf(factor).sum()
    small, big = (
        stats.binom.pmf(
            np.arange(count + 1),
            count,
            stats.norm.cdf((stats.norm.ppf(pd) - loading * factor) / np.sqrt(1 - loading**2)),
        )
        for count, pd, loading in ((200, 0.01, 0.4), (names, pd_each, 0.15))
    )
    chances = ((big * weights).T @ small).ravel()
    losses = np.add.outer(SIZE * np.arange(names + 1), np.arange(201)).ravel()
    var = losses[np.searchsorted(np.cumsum(chances), LEVEL)]
    return var + chances @ np.maximum(losses - var, 0) / (1 - LEVEL)


def options_for(model):
    """With no stress shift, the voter model has the law of the others."""
    return {"stressed": 0.2, "stress_shift": 0.0} if model == "voter" else {}


def misses(names, model, seeds, *, pooled=False, **options):
    """For each seed: ES less the truth, and its standard error."""
    book, options = study(names, pooled=pooled), options | options_for(model)
    losses = (knockon.run(book, model, seed=seed, baseline=False, **options).loss for seed in seeds)
    found = np.array([(loss.es(LEVEL), loss.es_se(LEVEL)) for loss in losses])
    return found[:, 0] - true_es(names), found[:, 1]


def main(seeds="200", *only):
    print(f"{'':10}{'names':>12}{'covers':>9}{'width':>7}{'worst, in errors':>18}")
    for model in only or MODELS:
        for names, pooled in ((1, False), (20, False), (200, False), (20, True)):
            miss, error = misses(names, model, range(int(seeds)), pooled=pooled, scenarios=32_768)
            covers, width = (
                np.mean(abs(miss) <= 1.96 * error),
                error.mean() / np.sqrt(np.mean(miss**2)),
            )
            label = f"{'pool of ' * pooled}{names}"
            print(
                f"{model:10}{label:>12}{covers:9.1%}{width:7.2f}{max(abs(miss) / error):18.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
