"""How long a user waits: start-up, a sharp tail, contributions and the ranking."""

import os
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import knockon
from benchmarks import commands
from benchmarks.books import bank_book, write
from benchmarks.commands import best_of
from benchmarks.yardsticks import normal_per_firm

FLOOR = (
    "import numpy, pandas, pyarrow.csv, scipy.sparse, scipy.special, typer, rich.table; "
    "from knockon.compute.streams import fill_normals; "
    "fill_normals(numpy.uint64(0), numpy.empty(2, 'f4'))"
)


def show(label, seconds, remark=""):
    print(f"{label:58}{seconds:7.2f} s  {remark}", flush=True)


def start_up(folder):
    show("knockon --help", best_of(3, commands.python, "-m", "knockon", "--help").seconds)
    commands.knockon("example", "regional-bank", folder / "bank")
    for model in ("factor", "asset", "cascade"):
        os.environ["NUMBA_CACHE_DIR"] = str(folder / f"empty cache {model}")
        show(
            f"first run ever, {model}",
            commands.knockon("run", folder / "bank", "--model", model).seconds,
        )
    del os.environ["NUMBA_CACHE_DIR"]
    show(
        "importing the libraries and loading one kernel",
        best_of(4, commands.python, "-c", FLOOR).seconds,
    )
    for name in ("town", "swiss-hubs-average"):
        commands.knockon("example", name, folder / name)
        show(f"warm run of {name}", best_of(4, commands.knockon, "run", folder / name).seconds)


def sharp_tails(folder):
    tables = bank_book(10_000)
    book = write(tables, folder / "book")
    with threadpool_limits(1):
        started = time.perf_counter()
        normal_per_firm(tables)(40_000)
    show("the yardstick on 40,000 scenarios", time.perf_counter() - started)
    for model in ("factor", "asset", "cascade"):
        found = best_of(2, commands.knockon, "run", book, "--model", model, "--precision", 0.001)
        show(
            f"run to a precision of 0.1 %, {model}",
            found.seconds,
            f"{found.document['scenarios']:,} scenarios",
        )
        show(f"rank, {model}", best_of(2, commands.knockon, "rank", book, "--model", model).seconds)
        study = knockon.Study(**tables)
        knockon.run(
            study, model, scenarios=64, pd_basis="bare"
        ).contributions()  # loads the kernels
        started = time.perf_counter()
        result = knockon.run(study, model, precision=0.001)
        running = time.perf_counter() - started
        top = result.contributions().head(100)
        both = time.perf_counter() - started
        worst = (top["es_contribution_se"] / top["es_contribution"]).max()
        remark = f"{both / running:.1f} times the run; the 100 largest to {worst:.1%} or better"
        show(f"run and contributions in Python, {model}", both, remark)


def main():
    with tempfile.TemporaryDirectory() as folder:
        start_up(Path(folder))
        sharp_tails(Path(folder))


if __name__ == "__main__":
    main()
