"""The time of `capital` against a run with contributions, and whether its errors are honest.

`capital time` and `capital coverage [SEEDS]` do one of the two.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import knockon
from benchmarks import commands
from benchmarks.books import bank_book, with_loan_terms, with_own_loadings, write
from benchmarks.variance import dozen_names

TURNS = 3


def in_python(command, study, model, options):
    started = time.perf_counter()
    getattr(knockon, command)(study, model, by="sector", **options).to_dict()
    return time.perf_counter() - started


def typed(command, folder, model, options):
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    flags += "--by", "sector", "--out", folder / "out"
    return commands.knockon(command, folder, "--model", model, *flags).seconds


def timings():
    plain = bank_book(10_000)
    work = {model: (plain, model, {}) for model in ("factor", "asset", "cascade", "voter")}
    work["factor, own loadings and beta LGD"] = with_own_loadings(plain), "factor", {}
    work["asset, guarantees"] = with_loan_terms(plain), "asset", {"use": "guarantor"}
    work["asset, t copula"] = plain, "asset", {"copula": "t", "dof": 8}
    print(f"{'times a run with contributions':36}{'in Python':>12}{'with --out':>12}")
    for name, (tables, model, options) in work.items():
        with tempfile.TemporaryDirectory() as place:
            folder, ratios = write(tables, Path(place)), []
            for measure, study in ((in_python, knockon.read(folder)), (typed, folder)):
                turns = [
                    measure("capital", study, model, options)
                    / measure("run", study, model, options)
                    for _ in range(TURNS + (measure is in_python))
                ]
                ratios.append(statistics.median(turns[-TURNS:]))  # the very first compiles
        print(f"{name:36}{ratios[0]:12.2f}{ratios[1]:12.2f}", flush=True)
    print(f"{'target':36}{3:12.2f}{3:12.2f}")


def figures(found, firms):
    """By kind, the values and their errors."""
    steps, parts = found.bridge.iloc[3:], found.firms.set_index("id").loc[firms]
    return {
        "steps": steps[["change", "change_se"]].to_numpy().T,
        "segments": found.segments.sort_values("sector")[["capital", "capital_se"]].to_numpy().T,
        "firms": parts[["capital", "capital_se"]].to_numpy().T,
        "margins": parts[["break_even_margin", "break_even_margin_se"]].to_numpy().T,
    }


def coverage(seeds=200):
    """The truth is a run with 200 times the scenarios. Firms are the 20 with most capital."""
    cases = {
        "capital": (knockon.example("capital"), {}),
        "capital, t copula": (knockon.example("capital"), {"copula": "t", "dof": 6}),
        "regional-bank": (knockon.example("regional-bank"), {}),
        "loan-terms": (knockon.example("loan-terms"), {}),
        "a dozen names": (dozen_names(), {}),
    }
    print(f"{'share of 95 % intervals that cover':36}", end="")
    print("".join(f"{kind:>12}" for kind in ("steps", "segments", "firms", "margins")))
    for name, (study, options) in cases.items():
        truth = knockon.capital(study, scenarios=200 * 16_384, seed=10**6, **options)
        firms = truth.firms[truth.firms["exposure"] > 0]["id"].head(20)
        wanted, covered = figures(truth, firms), {}
        for seed in range(int(seeds)):
            found = knockon.capital(study, scenarios=16_384, seed=seed, **options)
            for kind, (value, error) in figures(found, firms).items():
                true, doubt = wanted[kind]
                is_within = np.abs(value - true) <= 1.96 * np.hypot(error, doubt) + 1e-9 * abs(true)
                covered.setdefault(kind, []).extend(is_within[(error > 0) | (value != true)])
        print(f"{name:36}" + "".join(f"{np.mean(each):12.1%}" for each in covered.values()))


def main(part="", *arguments):
    if part != "coverage":
        timings()
    if part != "time":
        coverage(*arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
