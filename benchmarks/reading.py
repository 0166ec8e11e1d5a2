"""Time to read and check a large book, against libraries that merely load the same file.

Run as `python -m benchmarks.reading`. With `--against COMMIT`, the text files are also read by the
code of that commit. Times are CPU seconds, the best of several runs that take turns.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import cycle, islice, permutations
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter
from python_calamine import CalamineWorkbook

from benchmarks.commits import ROOT, source_at

SIZES, WORKBOOK_ROWS, RUNS = (100_000, 1_000_000), 100_000, 6
FORMS = ("plain", "continental", "wide")
# Reads each path that it is sent, and answers with the time and the exposure.
READER = """
import sys, time, knockon
for line in sys.stdin:
    started = time.process_time()
    exposure = knockon.check(knockon.read(line.strip())).totals.exposure
    print(time.process_time() - started, exposure, flush=True)
"""


def book(rows):
    random = np.random.default_rng(0)
    grade = random.integers(7, size=rows)
    return pd.DataFrame(
        {
            "id": "F" + pd.RangeIndex(rows).astype(str),
            "sector": np.array([f"Sector {k}" for k in range(14)])[random.integers(14, size=rows)],
            "rating": np.array(["Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa"])[grade],
            "pd": np.round(1e-4 * 3.0**grade * random.uniform(0.5, 2, rows), 6),
            "exposure": np.round(1e6 * random.lognormal(0, 1.2, rows), 2),
            "lgd": 0.45,
        }
    )


def write_plain(frame, path):
    frame.to_csv(path, index=False)


def write_continental(frame, path):
    """A title, semicolons, 1.234,56 €, percent signs, a totals row and a Windows code page."""
    swap = str.maketrans(",.", ".,")

    def euros(amount):
        return f"{amount:,.2f} €".translate(swap)

    shown = frame.assign(
        exposure=frame.exposure.map(euros),
        pd=frame.pd.map(lambda rate: f"{rate:.4%}".translate(swap)),
        lgd="45%",
    )
    text = shown.to_csv(index=False, sep=";", lineterminator="\r\n")
    total = f"Total;;;;{euros(frame.exposure.sum())};\r\n"
    path.write_bytes(f"Loan book\r\n{text}{total}".encode("cp1252"))


def write_wide(frame, path):
    """Three loans to a firm, and seven columns that are only searched for doubts."""
    random, rows = np.random.default_rng(1), len(frame)
    frame.iloc[random.integers(rows // 3, size=rows)].assign(
        exposure=frame.exposure.to_numpy(),
        loan_id="L" + pd.RangeIndex(rows).astype(str),
        country=random.choice(["DE", "FR", "IT"], rows),
        product=random.choice(["Term", "Revolver", "Bond"], rows),
        desk=random.choice(list("ABCDE"), rows),
        currency="EUR",
        as_of="2030-12-31",
        status="Performing",
    ).to_csv(path, index=False)


def write_workbook(frame, path):
    """With a currency format and percent formats."""
    codes = {"exposure": "#,##0.00 [$€-407]", "pd": "0.00%", "lgd": "0%"}
    with xlsxwriter.Workbook(path) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, frame.columns)
        for at, name in enumerate(frame):
            style = workbook.add_format({"num_format": codes.get(name, "General")})
            sheet.write_column(1, at, frame[name].tolist(), style)


def load_workbook(path):
    return CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()


def seconds(work, *arguments):
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


def best(*timers):
    """In every order, since a run is up to a fifth slower or faster for the one before it."""
    times = np.full(len(timers), np.inf)
    for order in islice(cycle(permutations(range(len(timers)))), RUNS):
        for at in order:
            times[at] = min(times[at], timers[at]())
    return times


@contextmanager
def reader(source):
    """Times the code in this folder, in a process of its own."""
    command, pipe = [sys.executable, "-c", READER], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": str(source)}
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def timed(path, exposure):
            print(path, file=process.stdin, flush=True)
            taken, found = map(float, process.stdout.readline().split())
            assert np.isclose(found, exposure, rtol=1e-12)
            return taken

        yield timed


def report(form, rows, yardstick, bare, taken, *earlier):
    ratios = "".join(f"{taken / before:>11.2f}" for before in earlier)
    print(f"{form:<12}{rows:>10,}{taken:>9.2f}{taken / bare:>8.2f} {yardstick:<9}{ratios}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT")
    commit = parser.parse_args().against
    heading = f"x {commit[:8]}" if commit else ""
    print(f"{'form':<12}{'rows':>10}{'seconds':>9}{'x yardstick':>18}{heading:>11}")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        sources = [ROOT / "src", *([source_at(commit, Path(folder))] if commit else [])]
        readers = [stack.enter_context(reader(source)) for source in sources]
        plain, continental, wide = (Path(folder, f"{form}.csv") for form in FORMS)
        for rows in SIZES:
            frame = book(rows)
            write_plain(frame, plain)
            write_continental(frame, continental)
            write_wide(frame, wide)
            for path in (plain, continental, wide):
                timers = [partial(timed, path, frame.exposure.sum()) for timed in readers]
                times = best(
                    partial(seconds, pd.read_csv, wide if path == wide else plain), *timers
                )
                report(path.stem, rows, "pandas", *times)
        frame, path = book(WORKBOOK_ROWS), Path(folder, "book.xlsx")
        write_workbook(frame, path)
        ours = partial(readers[0], path, frame.exposure.sum())
        report("xlsx", len(frame), "calamine", *best(partial(seconds, load_workbook, path), ours))


if __name__ == "__main__":
    main()
