"""How long a sharp tail takes, and its contributions and the ranking."""

import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import knockon
from benchmarks import commands
from benchmarks.books import bank_book, write
from benchmarks.commands import best_of
from benchmarks.yardsticks import normal_per_firm


def show(label, seconds, remark=""):
    print(f"{label:58}{seconds:7.2f} s  {remark}", flush=True)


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
        sharp_tails(Path(folder))


if __name__ == "__main__":
    main()
