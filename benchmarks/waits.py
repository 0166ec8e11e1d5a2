"""The wall time of whole commands, on all cores, as a share of an earlier commit's.

The two sources take turns. Each has its own cache of kernels, which a first turn fills.
"""

import statistics
import tempfile
from pathlib import Path

from benchmarks import commands, commits
from benchmarks.books import bank_book, ring, write

OUT = "--out", "{out}"
SOLVING = "--model", "cascade", "--scenarios", 64, "--no-baseline", "--sampling", "plain"
# Name: the most that it may take of the release's time, and the command.
WAITS = {
    "--help": (None, ["--help"]),
    "run, town": (None, ["run", "{town}"]),
    "run, regional-bank": (None, ["run", "{regional-bank}"]),
    "run --out, regional-bank": (0.6, ["run", "{regional-bank}", *OUT]),
    "rank, regional-bank": (0.5, ["rank", "{regional-bank}"]),
    "run --out, 100,000 firms": (0.5, ["run", "{large}", *OUT]),
    "rank, 100,000 firms": (0.5, ["rank", "{large}"]),
    "bare PDs, 100,000 firms": (0.5, ["run", "{large}", *SOLVING]),
    "a nearly closed ring": (0.2, ["run", "{ring}"]),
    "the first demo": (0.65, ["demo", *OUT]),
}


def studies(folder, release):
    """The examples are the release's, which every later commit reads."""
    found = {"large": write(bank_book(100_000), folder / "large")}
    found["ring"] = write(ring(200, 0.999), folder / "ring")
    for name in ("town", "regional-bank"):
        found[name] = folder / name
        commands.python("-m", "knockon", "example", name, found[name], PYTHONPATH=release)
    return found


def seconds(name, source, kernels, places):
    with tempfile.TemporaryDirectory() as folder:
        words = [str(word).format(out=Path(folder, "out"), **places) for word in WAITS[name][1]]
        kernels = Path(folder, "empty") if "first" in name else kernels
        settings = {"PYTHONPATH": source, "NUMBA_CACHE_DIR": kernels}
        return commands.python("-m", "knockon", *words, **settings).seconds


def main():
    given = commits.arguments(__doc__, turns=3)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = commits.source_at(given.against, folder / "then"), commits.ROOT / "src"
        commands.python("-m", "compileall", "-q", *sources)
        places = studies(folder, commits.source_at(commits.RELEASE, folder / "release"))
        both = list(zip(sources, (folder / "kernels then", folder / "kernels now"), strict=True))
        print(f"{'':28}{'s then':>8}{'s now':>8}{'Share':>8}{'At most':>9}")
        for name, (most, _) in WAITS.items():
            if not commits.is_chosen(name, given):
                continue
            count = given.turns + ("first" not in name)
            turns = [[seconds(name, *each, places) for each in both] for _ in range(count)]
            turns = turns[-given.turns :]
            old, new = map(statistics.median, zip(*turns, strict=True))
            share = statistics.median(after / before for before, after in turns)
            missed = "  missed" * (share > (most or share) and given.against == commits.RELEASE)
            print(f"{name:28}{old:8.1f}{new:8.1f}{share:8.2f}{most or '':>9}{missed}", flush=True)


if __name__ == "__main__":
    main()
