"""What loan terms cost per scenario, and whether a book without them is slower than it was.

Plain sampling on one thread. The two sides of each ratio take turns. It needs git.
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks import commands
from benchmarks.books import bank_book, with_loan_terms, write
from benchmarks.commits import ROOT, source_at

TURNS = 7
WORK = {  # the options, and the scenarios that take about a second
    "factor": ((), 1 << 19),
    "asset": ((), 1 << 17),
    "cascade": (("--pd-basis", "bare"), 1 << 17),
}
ALL_TERMS = ("--use", "undrawn,repayment,guarantor", "--lgd-cycle", 1)


def seconds(source, *arguments):
    os.environ["PYTHONPATH"] = str(source)
    plain = ("--sampling", "plain", "--no-baseline", "--threads", 1)
    return commands.knockon("run", *arguments, *plain).document["seconds"]["simulate"]


def main(commit="0a316ae"):
    """`commit` is the last one without loan terms."""
    with tempfile.TemporaryDirectory() as name:
        before, now = source_at(commit, Path(name)), ROOT / "src"
        study = write(with_loan_terms(bank_book(10_000)), Path(name) / "book")
        print(f"{'':20}{'none, to before':>16}{'all four, to none':>19}   medians of {TURNS}")
        for model, (options, scenarios) in WORK.items():
            for years in (1, 3):
                run = study, "--model", model, *options, "--years", years
                run += "--scenarios", scenarios // years
                turns = [
                    (seconds(before, *run), seconds(now, *run), seconds(now, *run, *ALL_TERMS))
                    for _ in range(TURNS + 1)
                ][1:]  # the first turn compiles
                same, more = (statistics.median(t[at + 1] / t[at] for t in turns) for at in (0, 1))
                print(f"{f'{model}, --years {years}':20}{same:16.2f}{more:19.2f}", flush=True)
        print(f"{'target':20}{1:16.2f}{2:19.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
