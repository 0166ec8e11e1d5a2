"""The quarter's work: the time of `explain`, how finely it resolves a change, whether the errors of
changes are honest, and the memory of `--save-scenarios`.

`quarter time`, `resolution`, `coverage [SEEDS]` and `memory` do one of the four.
"""

import statistics
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import knockon
from benchmarks import commands
from benchmarks.books import bank_book, write
from knockon.examples import regional_bank
from knockon.examples.quarters import quarters
from knockon.examples.template import RECOMMENDED

TURNS = 3
OPTIONS = tomllib.loads(RECOMMENDED)


def seconds(work):
    started = time.perf_counter()
    work().to_dict()
    return time.perf_counter() - started


def timings():
    before, after = (knockon.Study(**tables) for tables in quarters().values())
    before.options = after.options = OPTIONS
    print(f"{'explain, times a run with contributions':44}{'in Python':>12}{'with --out':>12}")
    with tempfile.TemporaryDirectory() as place:
        commands.knockon("example", "quarters", place)
        old, new = Path(place, "q1.xlsx"), Path(place, "q2.xlsx")
        for model in ("asset", "factor", "cascade"):
            flags = "--model", model, "--by", "sector", "--out", Path(place, "out")
            warm = [
                seconds(lambda m=model: knockon.explain(before, after, m))
                / seconds(lambda m=model: knockon.run(after, m, by="sector"))
                for _ in range(TURNS + 1)  # the very first compiles
            ]
            typed = [
                commands.knockon("explain", old, new, *flags).seconds
                / commands.knockon("run", new, *flags).seconds
                for _ in range(TURNS)
            ]
            ratios = statistics.median(warm[1:]), statistics.median(typed)
            print(f"{model:44}{ratios[0]:12.2f}{ratios[1]:12.2f}", flush=True)
    print(f"{'target':44}{4:12.2f}{4:12.2f}")


def one_percent(sector):
    return pd.DataFrame({"by": ["sector"], "value": sector, "exposure_factor": 1.01})


def resolution(seeds=10):
    bank = knockon.example("regional-bank")
    print(f"{'1 % more in':20}{'change':>12}{'s.e. over it':>24}{'worst':>8}{'scenarios':>12}")
    for sector in regional_bank.SECTORS:
        found = [
            knockon.explain(bank, bank, changes=one_percent(sector), seed=seed)
            for seed in range(int(seeds))
        ]
        errors = [each.change_se / abs(each.change) for each in found]
        change, scenarios = np.mean([(f.change, f.provenance.scenarios) for f in found], axis=0)
        figures = f"{change:12,.0f}{np.median(errors):24.3f}{max(errors):8.3f}{scenarios:12,.0f}"
        print(f"{sector:20}{figures}", flush=True)
    print(f"{'target':56}{0.1:8.3f}")


def explained(before, after, **options):
    def figures(**engine):
        found = knockon.explain(before, after, **options, **engine)
        movers = found.movers.set_index("id")
        largest = movers["exposure_after"].sort_index().nlargest(20).index
        tables = {"steps": found.steps, "firms": movers.loc[largest]}
        tables["segments"] = found.segments.sort_values("segment")
        return {kind: table[["change", "change_se"]].to_numpy().T for kind, table in tables.items()}

    return figures


def varied(study, **options):
    def figures(**engine):
        rows = knockon.sensitivity(study, **options, **engine).rows
        return {"steps": rows[["change", "change_se"]].to_numpy().T}

    return figures


def coverage(seeds=200, *only):
    """The truth is a run with 200 times the scenarios. Firms are the 20 largest."""
    old, new = (knockon.Study(**tables) for tables in quarters().values())
    bank, small = knockon.example("regional-bank"), knockon.example("capital")
    worse = pd.DataFrame({"by": "sector", "value": ["Industry", "Property"]})
    worse = worse.assign(pd_factor=[1.1, 1], lgd_add=[0, 0.02], exposure_factor=[1, 0.95])
    few = {"scenarios": 16_384}
    cases = {
        "quarters": (explained(old, new, **OPTIONS), {}),
        "quarters, 16,384 scenarios": (explained(old, new, **OPTIONS), few),
        "1 % more Automotive": (explained(bank, bank, changes=one_percent("Automotive")), {}),
        "1 % more Finance": (explained(bank, bank, changes=one_percent("Finance")), {}),
        "capital, cascade": (explained(small, small, changes=worse, model="cascade"), few),
        "capital, voter": (explained(small, small, changes=worse, model="voter"), few),
        "sensitivity of capital": (varied(small, pd_basis="bare"), few),
    }
    print(f"{'share of 95 % intervals that cover':36}", end="")
    print("".join(f"{kind:>12}" for kind in ("steps", "firms", "segments", "worst step")))
    for name, (figures, engine) in cases.items():
        if only and not any(word in name for word in only):
            continue
        wanted, covered = figures(scenarios=200 * engine.get("scenarios", 65_536), seed=10**6), {}
        for seed in range(int(seeds)):
            for kind, (value, error) in figures(seed=seed, **engine).items():
                true, doubt = wanted[kind]
                is_within = np.abs(value - true) <= 1.96 * np.hypot(error, doubt)
                covered.setdefault(kind, []).append(is_within[doubt > 0])
        shares = [np.mean(covered.get(kind, np.nan)) for kind in ("steps", "firms", "segments")]
        shares.append(np.mean(covered["steps"], axis=0).min())
        print(f"{name:36}" + "".join(f"{share:12.1%}" for share in shares), flush=True)


def memory():
    print(f"{'10,000 firms, scenarios':28}{'files, MB':>12}{'peak, MB':>12}{'without':>12}", end="")
    print(f"{'times as long':>16}")
    with tempfile.TemporaryDirectory() as place:
        folder = write(bank_book(10_000), Path(place))
        for scenarios in (50_000, 200_000, 800_000):
            flags = "run", folder, "--scenarios", scenarios, "--out", folder / "out"
            plain, saving = commands.knockon(*flags), commands.knockon(*flags, "--save-scenarios")
            size = sum(file.stat().st_size for file in folder.glob("out/*.parquet")) / 1e6
            peaks = f"{saving.megabytes:12,.0f}{plain.megabytes:12,.0f}"
            print(
                f"{scenarios:<28,}{size:12,.0f}{peaks}{saving.seconds / plain.seconds:16.1f}",
                flush=True,
            )


def main(part="", *arguments):
    parts = {"time": timings, "resolution": resolution, "coverage": coverage, "memory": memory}
    for work in [parts[part]] if part else parts.values():
        work(*arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
