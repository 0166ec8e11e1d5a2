"""Time to read and check a large book, against pandas merely loading the same file.

Run as `python -m benchmarks.reading`. Times are CPU seconds, the best of two.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from knockon.analysis.check import check
from knockon.reading.study import read

SIZES = (100_000, 1_000_000)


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


def seconds(work):
    def once():
        started = time.process_time()
        work()
        return time.process_time() - started

    return min(once(), once())


def read_and_check(path, exposure):
    assert np.isclose(check(read(path)).totals.exposure, exposure, rtol=1e-12)


def main():
    print(f"{'form':<12}{'rows':>10}{'seconds':>9}{'x pandas':>10}{'x a tenth':>11}")
    with tempfile.TemporaryDirectory() as folder:
        path, before = Path(folder, "book.csv"), {}
        for rows in SIZES:
            frame = book(rows)
            write_plain(frame, path)
            yardstick = seconds(partial(pd.read_csv, path))
            for form, write in (("plain", write_plain), ("continental", write_continental)):
                write(frame, path)
                taken = seconds(partial(read_and_check, path, frame.exposure.sum()))
                growth = f"{taken / before[form]:.1f}" if form in before else ""
                print(f"{form:<12}{rows:>10,}{taken:>9.2f}{taken / yardstick:>10.1f}{growth:>11}")
                before[form] = taken


if __name__ == "__main__":
    main()
