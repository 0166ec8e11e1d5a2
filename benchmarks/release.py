"""A default run's time as a multiple of an earlier commit's. The two take turns. It needs git."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks import commands
from benchmarks.books import bank_book, write

ROOT = Path(__file__).parents[1]
TURNS, TARGET = 9, 1.15


def source_at(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder / "src"


def timed(source, study):
    """Seconds for the whole command, and for its preparing and simulating."""
    os.environ["PYTHONPATH"] = str(source)
    found = commands.knockon("run", study)
    return found.seconds, sum(found.document["seconds"][step] for step in ("prepare", "simulate"))


def main(commit="9a17fd2"):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source_at(commit, folder)
        studies = {"the bank book": write(bank_book(10_000), folder / "book")}
        studies["every firm linked"] = write(bank_book(10_000, linked=1), folder / "linked")
        for example in ("regional-bank", "swiss-hubs-average", "town"):
            commands.knockon("example", example, folder / example)
            studies[example] = folder / example
        print(f"{'':20}{'command':>9}{'computing':>11}   medians of {TURNS}; at most {TARGET}")
        for label, study in studies.items():
            turns = [
                [timed(top / "src", study) for top in (ROOT, folder)] for _ in range(TURNS + 1)
            ]
            whole, inner = (  # the first turn compiles
                statistics.median(now[part] / then[part] for now, then in turns[1:])
                for part in (0, 1)
            )
            print(f"{label:20}{whole:9.2f}{inner:11.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
