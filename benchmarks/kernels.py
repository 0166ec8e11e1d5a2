"""Scenarios per CPU second, on one thread with plain sampling, as multiples of an earlier commit's.

Each source runs in a process of its own, and the two take turns.
"""

import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

from benchmarks import commits
from benchmarks.books import bank_book, marked_to_market

FIRMS = 10_000
# Name: the least multiple of the release, the aim, scenarios, the book's options and the run's.
WORK = {
    "factor": (1.5, 2, 1 << 19, {}, {"model": "factor"}),
    "factor, own PDs": (1.5, 2, 1 << 19, {"own_pd": True}, {"model": "factor"}),
    "cascade": (1.5, 2.5, 1 << 18, {}, {"model": "cascade"}),
    "asset": (1.3, 2, 1 << 17, {}, {"model": "asset"}),
    "asset, every firm linked": (1.3, 2, 1 << 16, {"linked": 1}, {"model": "asset"}),
    "marked to market": (3, 5, 1 << 13, {}, {"model": "factor", "years": 5, "rate": 0.03}),
    "voter": (3, 5, 1 << 17, {}, {"model": "voter"}),
}


@cache
def study_of(name):
    import knockon

    tables = bank_book(FIRMS, **WORK[name][3])
    return knockon.Study(**(marked_to_market(tables) if "rate" in WORK[name][4] else tables))


def rate(name):
    """Tallies are included. Preparing, which solves for the cascade's bare PDs, is not."""
    import knockon

    study, (_, _, scenarios, _, options) = study_of(name), WORK[name]
    started = time.process_time(), time.perf_counter()
    result = knockon.run(
        study, sampling="plain", baseline=False, scenarios=scenarios, threads=1, **options
    )
    on_the_core = (time.process_time() - started[0]) / (time.perf_counter() - started[1])
    return scenarios / (result.to_dict()["seconds"]["simulate"] * on_the_core)


def use(source):
    sys.path.insert(0, str(source))


def main():
    given = commits.arguments(__doc__, turns=5)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        sources = commits.ROOT / "src", commits.source_at(given.against, Path(folder))
        now, then = (ProcessPoolExecutor(1, spawn, use, (source,)) for source in sources)
        print(f"{'':26}{'µs then':>9}{'µs now':>9}{'Multiple':>10}{'At least':>10}{'Aim':>5}")
        with now, then:
            for name, (least, aim, *_) in WORK.items():
                if not commits.is_chosen(name, given):
                    continue
                for compiling in [each.submit(rate, name) for each in (now, then)]:
                    compiling.result()
                turns = [
                    [each.submit(rate, name).result() for each in (then, now)]
                    for _ in range(given.turns)
                ]
                old, new = (1e6 / statistics.median(rates) for rates in zip(*turns, strict=True))
                gain = statistics.median(after / before for before, after in turns)
                missed = "  missed" * (gain < least and given.against == commits.RELEASE)
                row = f"{old:9.2f}{new:9.2f}{gain:10.2f}{least:10}{aim:5}{missed}"
                print(f"{name:26}{row}", flush=True)


if __name__ == "__main__":
    from benchmarks import kernels  # under its own name, so that the other processes find it

    kernels.main()
