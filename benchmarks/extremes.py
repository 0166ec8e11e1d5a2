"""Inputs at the edge of what is allowed: time against an ordinary run, the estimates that are
printed up front against what came of them, and how soon Ctrl-C is obeyed.

python -m benchmarks.extremes [pools|networks|horizons|interrupts]
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import knockon
from benchmarks import commands
from benchmarks.limits import loans
from knockon.analysis.commands import request_for
from knockon.analysis.estimate import bytes_needed
from knockon.models.base import Case

misses = []


def study(folder, name, **tables):
    (folder / name).mkdir(exist_ok=True)
    for table, frame in tables.items():
        frame.to_csv(folder / name / f"{table}.csv", index=False)
    return folder / name


def judge(label, value, at_most, remark=""):
    misses.extend([label] * bool(value > at_most))
    print(f"{label:56}{value:6.2f}  (at most {at_most})  {remark}", flush=True)


def timed(label, against, at_most, *arguments):
    found = commands.knockon(*arguments)
    remark = f"{found.seconds:.1f} s, {found.megabytes:,.0f} MB"
    judge(label, found.seconds / against, at_most, remark)
    return found


def pools(folder):
    """Times a pool of 200."""
    links = pd.DataFrame({"firm": ["F1"], "depends_on": ["F0"], "share": [0.5]})
    for model in ("factor", "asset", "cascade", "voter"):
        small, *large = (
            study(folder, str(n), book=loans(2, count=[1, n], lgd_sd=0.2, loading=0.4), links=links)
            for n in (200, 200_000, 20_000_000)
        )
        usual = commands.best_of(3, commands.knockon, "run", small, "--model", model).seconds
        for each in large:
            label = f"{model}, a pool of {int(each.name):,} with lgd_sd"
            timed(label, usual, 1.5, "run", each, "--model", model)


def bank_seconds(folder):
    if not (folder / "bank").exists():
        commands.knockon("example", "regional-bank", folder / "bank")
    return commands.best_of(2, commands.knockon, "run", folder / "bank").seconds


def networks(folder):
    """Times a run of regional-bank."""
    usual, book = bank_seconds(folder), loans(1000, loading=0.4)
    firm, partner = book["id"].to_numpy()[np.array(np.nonzero(1 - np.eye(1000)))]
    uneven = np.random.default_rng(0).uniform(0, 0.0018, len(firm)).round(7)
    for name, share in {"even": 0.0009, "uneven": uneven}.items():
        links = pd.DataFrame({"firm": firm, "depends_on": partner, "share": share})
        dense = study(folder, name, book=book, links=links)
        timed(f"1,000 firms all linked, {name}", usual, 5, "run", dense)
    timed("the same, with --out", usual, 10, "run", dense, "--out", folder / "out")
    levels = ",".join(map(str, np.linspace(0.9, 0.999, 2000).round(7)))
    timed("regional-bank at 2,000 levels", usual, 5, "run", folder / "bank", "--levels", levels)


def horizons(folder):
    """The memory that a run took, over that announced."""
    grades = [f"G{at}" for at in range(99)]
    moves = np.exp(-np.abs(np.subtract.outer(np.arange(99), np.arange(100))) / 3)
    migration = pd.DataFrame(moves / moves.sum(axis=1, keepdims=True), columns=[*grades, "D"])
    migration.insert(0, "from", grades)
    spreads = pd.DataFrame({"rating": grades, "spread": np.linspace(0.001, 0.1, 99)})

    def rated(size):
        amounts, ratings = np.linspace(1, 10, size), np.resize(grades, size)
        book = loans(size, exposure=amounts, rating=ratings, maturity=150, loading=0.4)
        return {"book": book.drop(columns="pd"), "migration": migration}

    bank_seconds(folder)
    for label, path, years, scenarios in [
        ("100 firms, 100 grades", study(folder, "a", **rated(100)), 100, 32_768),
        ("2,000 firms, marked", study(folder, "b", **rated(2000), spreads=spreads), 100, 128),
        ("regional-bank", folder / "bank", 60, 32_768),
    ]:
        read = knockon.read(path)
        request = request_for("run", read, None, {"years": years})
        cases = [Case(read.portfolio)] * (3 if len(read.portfolio.links) else 1)
        said = bytes_needed(request, cases) / 1e6
        found = commands.knockon("run", path, "--years", years, "--scenarios", scenarios)
        remark = f"{found.seconds:.0f} s, {found.megabytes:,.0f} MB; {said:,.0f} announced"
        judge(f"{label}, {years} years", found.megabytes / said, 1.5, remark)


def interrupts(folder):
    """The longest wait after Ctrl-C, at 20 moments of a first run, in times `knockon --help`."""
    bank_seconds(folder)
    usual, waits = commands.best_of(3, commands.python, "-m", "knockon", "--help").seconds, []
    for turn, moment in enumerate(np.linspace(0.5, 10, 20)):
        running = subprocess.Popen(
            [sys.executable, "-m", "knockon", "run", folder / "bank", "--precision", "1e-5"],
            env=os.environ | {"NUMBA_CACHE_DIR": str(folder / f"cache {turn}")},
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        time.sleep(moment)
        sent = time.perf_counter()
        running.send_signal(signal.SIGINT)
        misses.extend([f"status {running.returncode}"] * (running.wait() != 130))
        waits.append(time.perf_counter() - sent)
    judge("Ctrl-C while compiling", max(waits) / usual, 5, f"{max(waits):.2f} s")


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["KNOCKON_PROGRESS"] = folder
        for part in (pools, networks, horizons, interrupts):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                print(f"\n{part.__doc__}")
                part(Path(folder))
    sys.exit(f"Missed: {'; '.join(misses)}" if misses else 0)


if __name__ == "__main__":
    main()
