"""How time and memory grow with the book and with the number of scenarios. It needs 16 GB."""

import tempfile
from pathlib import Path

from benchmarks.commands import knockon, python

PLAIN = ("--sampling", "plain", "--no-baseline")


def written_book(folder, firms, linked):
    """Made in another process, so that this one stays small: its children start at its size."""
    folder = folder / f"{firms}-{linked}"
    program = (
        "import pathlib, sys; from benchmarks.books import bank_book, write; "
        f"write(bank_book({firms}, linked={linked}), pathlib.Path(sys.argv[1]))"
    )
    python("-c", program, folder)
    return folder


def show(label, found):
    steps = found.document["seconds"]
    times = "".join(f"{steps[step]:10.1f}" for step in ("read", "prepare", "simulate"))
    print(f"{label:42}{times}{found.seconds:10.1f}{found.megabytes:10,.0f}", flush=True)
    return found


def main():
    titles = ("Read", "Prepare", "Simulate", "Seconds", "MB")
    print(f"{'4,096 plain scenarios, all cores':42}" + "".join(f"{t:>10}" for t in titles))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        books = {10**power: written_book(folder, 10**power, linked=0.1) for power in (5, 6, 7)}
        for model in ("factor", "asset", "cascade"):
            options = ("--model", model, "--scenarios", 4096, *PLAIN)
            knockon("run", books[10**5], *options)  # compiles
            *_, medium, large = (
                show(f"{model}, {firms:,} firms", knockon("run", book, *options))
                for firms, book in books.items()
            )
            time, memory = large.seconds / medium.seconds, large.megabytes / medium.megabytes
            missed = "; over 16 GB" * (large.megabytes > 16_000)
            print(
                f"  ten times the firms: {time:.1f} times the time, {memory:.1f} the memory{missed}"
            )
        tangled = written_book(folder, 100_000, linked=1)
        show(
            "asset, 100,000 firms, all linked", knockon("run", tangled, "--scenarios", 4096, *PLAIN)
        )
        knockon("example", "swiss-hubs-average", folder / "hubs")
        for scenarios in (10**6, 10**9):
            found = knockon("run", folder / "hubs", "--scenarios", scenarios, *PLAIN)
            show(f"asset, 102 firms, {scenarios:,} scenarios", found)


if __name__ == "__main__":
    main()
