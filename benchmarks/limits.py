"""Input just past each limit of docs/limits.md, under a cap on memory: is it refused, and how soon?

python -m benchmarks.limits [GIGABYTES [WORD]]     3 GB of address space by default; Linux only
"""

import gzip
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import xlsxwriter

from knockon.reading import limits

LOAN = "id,exposure,pd,lgd\nA,1,0.01,0.5\n"


def text(folder, **tables):
    for name, content in {"book": LOAN, **tables}.items():
        (folder / f"{name}.csv").write_text(content)


def loans(size, **columns):
    ids = np.char.add("F", np.arange(size).astype(str))
    return pd.DataFrame({"id": ids, "exposure": 1, "pd": 0.01, "lgd": 0.5, **columns})


def book(folder, size, **columns):
    text(folder, book=loans(size, **columns).to_csv(index=False))


def matrix(size):
    names = [f"G{at}" for at in range(size - 1)] + ["D"]
    return pd.DataFrame(np.eye(size, dtype=int), names, names).to_csv()


def large_file(folder):
    with (folder / "book.csv").open("w") as file:
        file.truncate(limits.FILE_BYTES + 1)


def fill(stream, size):
    for _ in range(size // 10**6 + 1):
        stream.write(b"1,2\n" * 250_000)


def packed_file(folder):
    with gzip.open(folder / "book.csv.gz", "wb", 1) as file:
        fill(file, limits.FILE_BYTES)


def workbook(folder, row=1, column=1):
    with xlsxwriter.Workbook(folder / "book.xlsx") as made:
        sheet = made.add_worksheet()
        sheet.write_row(0, 0, ["exposure", "pd"])
        sheet.write(row, column, 1)


def packed_workbook(folder):
    workbook(folder)
    with (
        zipfile.ZipFile(folder / "book.xlsx", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as made,
        made.open("xl/worksheets/sheet2.xml", "w") as part,
    ):
        fill(part, limits.UNPACKED_WORKBOOK_BYTES)


def parquet_rows(folder):
    column = np.ones(limits.ROWS + 1)
    pyarrow.parquet.write_table(
        pa.table({"exposure": column, "pd": column}), folder / "book.parquet"
    )


def wide(columns, rows):
    header = ",".join(["exposure", "pd", *(f"c{at}" for at in range(columns - 2))])
    return header + "\n" + ("1," * (columns - 1) + "1\n") * rows


PAST = {
    "one file": large_file,
    "a packed file": packed_file,
    "a workbook, unpacked": packed_workbook,
    "one sheet": lambda f: workbook(f, limits.SHEET_CELLS // 100, 99),
    "rows": lambda f: text(f, book=LOAN + "A,1,0.01,0.5\n" * limits.ROWS),
    "rows of links": lambda f: text(
        f, links="firm,depends_on,share\n" + "A,B,0\n" * (limits.ROWS + 1)
    ),
    "rows, in Parquet": parquet_rows,
    "columns": lambda f: text(f, book=wide(limits.COLUMNS + 1, 2)),
    "cells": lambda f: text(f, book=wide(100, limits.TABLE_CELLS // 100 + 1)),
    "members of pools": lambda f: book(f, 2, count=[limits.POOL_MEMBERS, 1]),
    "sectors": lambda f: book(f, n := limits.SECTORS + 1, sector=loans(n)["id"]),
    "factors, as columns": lambda f: book(
        f, 2, **{f"loading_f{at}": 0.01 for at in range(limits.FACTORS + 1)}
    ),
    "factors, with the common one": lambda f: book(
        f, 2, **{f"loading_f{at}": [0.01, None] for at in range(limits.FACTORS)}
    ),
    "factors, as a matrix": lambda f: text(
        f, book=loans(1, sector="G0").to_csv(index=False), correlation=matrix(limits.FACTORS + 1)
    ),
    "grades": lambda f: text(
        f, book=loans(1, rating="G0").to_csv(index=False), migration=matrix(limits.GRADES + 1)
    ),
    "a large amount": lambda f: book(f, 2, exposure=1.01 * limits.AMOUNT),
    "small amounts": lambda f: book(f, 2, exposure=0.99 * limits.SMALLEST_AMOUNT),
    "maturity": lambda f: text(
        f,
        book=loans(2, rating="G0", maturity=[5, limits.MATURITY_YEARS + 1]).to_csv(index=False),
        migration=matrix(2),
        spreads="rating,spread\nG0,0.01",
    ),
    "years": lambda f: text(f) or ["--years", "101"],
}


def attempt(make, gigabytes):
    import resource  # not on Windows, where the tests use the rest of this file

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 2**30),) * 2)

    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "knockon", "run", folder, *(make(Path(folder)) or ())]
        started = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap, timeout=300)
        return done.returncode, time.perf_counter() - started, done.stderr


def main():
    gigabytes, word = float([*sys.argv, 3][1]), [*sys.argv, "", ""][2]
    status, usual, said = attempt(text, gigabytes)
    print(f"A run of one loan: status {status}, {usual:.1f} s. {said * bool(status)}")
    failed = False
    for name, make in PAST.items():
        if word in name:
            status, seconds, said = attempt(make, gigabytes)
            failed |= status != 2 or seconds > 5 * usual
            first = said.partition("\n")[0][:90]
            print(
                f"{name:30} status {status}{seconds:6.1f} s {seconds / usual:5.1f} times  {first}"
            )
    sys.exit("Each should get status 2 within 5 times that run." if failed else 0)


if __name__ == "__main__":
    main()
