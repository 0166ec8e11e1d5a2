"""How often the 95 % intervals cover the truth, over many seeds.

The truth is a run with 200 times the scenarios. "Width" is the mean reported standard error over
the scatter seen across seeds: near 1 means that the intervals are neither short nor padded.
"""

import sys

import numpy as np
import pandas as pd

import knockon
from benchmarks.variance import dozen_names
from knockon.examples.registry import find

LEVELS = (0.99, 0.999)


def strong_collapse():
    """Neu and Kühn's 100 fully linked firms, with ratios up to 1.16."""
    random, firms = np.random.RandomState(0), np.arange(100)
    book = {"id": firms, "pd": (firms + 0.5) / 2000, "exposure": 1, "lgd": 0.5, "lgd_sd": 0.25}
    firm, partner = np.nonzero(~np.eye(100, dtype=bool))
    links = {"firm": firm, "depends_on": partner, "pd_ratio": random.uniform(1, 1.16, len(firm))}
    return knockon.Study(
        pd.DataFrame(book).assign(asset_correlation=0.15), links=pd.DataFrame(links)
    )


def cases():
    yield "a dozen names", dozen_names(), {"scenarios": 16_384}
    yield "a dozen names, plain", dozen_names(), {"scenarios": 131_072, "sampling": "plain"}
    yield "town, solved PDs", knockon.example("town"), {"scenarios": 16_384}
    yield "regional bank", knockon.example("regional-bank"), {"scenarios": 8192}
    yield (
        "strong collapse",
        strong_collapse(),
        {"scenarios": 4096, "period": "day", "pd_basis": "bare"},
    )
    yield from with_each_term()


def with_each_term():
    """The example `loan-terms`, with a beta LGD and one more link, over two years."""
    tables = find("loan-terms").build()
    links = pd.DataFrame(
        {"firm": "Equipment loans", "depends_on": ["Hollinmoor Foods"], "share": 0.2}
    )
    links = pd.concat([tables["links"], links], ignore_index=True)
    study = knockon.Study(tables["book"].assign(lgd_sd=0.15), links=links)
    slump = pd.DataFrame({"year": [1, 2], "economy": [-2, None]})
    terms = {name: {"use": name} for name in ("undrawn", "repayment", "guarantor")}
    terms["lgd-cycle"] = {"lgd_cycle": 1}
    terms["persistence"] = {"persistence": 0.7}
    terms["all of these"] = {
        "use": "undrawn,repayment,guarantor",
        "lgd_cycle": 1,
        "persistence": 0.7,
    }
    terms["all, in a macro scenario"] = {**terms["all of these"], "macro_scenario": slump}
    for name, options in terms.items():
        yield name, study, {"scenarios": 16_384, "years": 2, **options}


def estimates(result):
    """Each figure's value and 95 % interval."""

    def around(value, error):
        return value, value - 1.96 * error, value + 1.96 * error

    loss = result.loss
    found = {"mean": around(loss.mean, loss.mean_se)}
    for level in LEVELS:
        found[f"VaR {level}"] = loss.var(level), *loss.var_interval(level)
        found[f"ES {level}"] = around(loss.es(level), loss.es_se(level))
    found["ES uplift"] = around(*result.uplift())
    found["VaR uplift"] = around(*result.uplift(measure="var"))
    return found


def coverage(study, seeds, longer=200, **options):
    """Per figure: the share of seeds whose interval covers the truth, and the width."""
    long = {**options, "scenarios": longer * options["scenarios"], "sampling": "importance"}
    truth = estimates(knockon.run(study, seed=10**6, **long))
    runs = [estimates(knockon.run(study, seed=seed, **options)) for seed in range(seeds)]
    for name, (true, *_) in truth.items():
        value, low, high = np.array([run[name] for run in runs]).T
        width = np.mean(high - low) / 3.92 / value.std(ddof=1) if value.std() else np.nan
        yield name, np.mean((low <= true) & (true <= high)), width


def main(seeds="200", *only):
    for name, study, options in cases():
        if not only or name in only:
            print(f"{name}, {seeds} seeds")
            for figure, covered, width in coverage(study, int(seeds), **options):
                print(f"  {figure:12}covers {covered:6.1%}   width {width:.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
