"""`knockon links` on ten million payments, against reading and grouping them with a library.

Run as `python -m benchmarks.ledger [ROWS]`. Each time is the best of three. "Work" is
`knockon.links` against the library's calls, in a process that has made them once before.
"Command" is the whole process, with its imports and the written study and report.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.commands import best_of, knockon, python

CLIENTS, OUTSIDE, PAIRS, RUNS = 20_000, 80_000, 500_000, 3
MOST_RATIO, MOST_MEGABYTES = 2, 2000
SYLLABLES = [first + second for first in "bdfgklmnprstvz" for second in "aeiou"]
TRADES = ["Steel", "Foods", "Motors", "Bau", "Logistics", "Paper", "Textiles", "Energy"]
JOBS = {
    "knockon": """
import knockon
study = knockon.read(folder)
def work(): return knockon.links(study, payments=file, outside_pd=0.01).money["amount"].sum()
""",
    "PyArrow": """
import pyarrow.compute as pc, pyarrow.csv, pyarrow.parquet
read = pyarrow.csv.read_csv if file.endswith("csv") else pyarrow.parquet.read_table
def work():
    sums = read(file).group_by(["payer", "payee"]).aggregate([("amount", "sum")])
    return pc.sum(sums["amount_sum"]).as_py()
""",
    "DuckDB": """
import duckdb
duckdb.sql("set enable_progress_bar = false")
def work():
    query = f"select payer, payee, sum(amount) as total from '{file}' group by all"
    return duckdb.sql(query).fetchnumpy()["total"].sum()
""",
}
TIMED = f"""
import time
def timed():
    started, total = time.perf_counter(), work()
    return time.perf_counter() - started, total
print(*min([timed() for _ in range({RUNS + 1})][1:]))
"""


def names(random, size):
    drawn = random.choice(len(SYLLABLES) ** 4, size, replace=False)
    parts = np.array(SYLLABLES)[drawn[:, None] // len(SYLLABLES) ** np.arange(4) % len(SYLLABLES)]
    trades = random.choice(TRADES, size)
    return [f"{''.join(p).title()} {t} Ltd" for p, t in zip(parts, trades, strict=True)]


def write(folder, rows, pairs):
    """Payees go by id, and payers by name. Without `pairs`, nearly every row is a new one."""
    random = np.random.default_rng(0)
    everyone = pa.array(names(random, CLIENTS + OUTSIDE))
    ids = pa.array([f"C{number:06}" for number in range(CLIENTS)])
    book = {"id": ids, "name": everyone[:CLIENTS], "pd": [0.01] * CLIENTS, "lgd": [0.45] * CLIENTS}
    book["exposure"] = random.lognormal(12, 1, CLIENTS).round()
    pyarrow.csv.write_csv(pa.table(book), folder / "book.csv")
    payer, payee = (random.integers(size, size=pairs or rows) for size in (len(everyone), CLIENTS))
    if pairs:
        weight = random.lognormal(0, 1.3, pairs)
        drawn = random.choice(pairs, rows, p=weight / weight.sum())
        payer, payee = payer[drawn], payee[drawn]
    ledger = pa.table(
        {
            "payer": everyone.take(payer),
            "payee": ids.take(payee),
            "amount": random.lognormal(7, 1, rows).round(2),
            "date": np.datetime64("2030-01-01") + random.integers(365, size=rows),
        }
    )
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(ledger, folder / "payments.csv", options)
    pyarrow.parquet.write_table(ledger, folder / "payments.parquet")


def measure(folder, file):
    """By tool: the seconds of its work, and its whole process."""
    found, totals = {}, []
    for tool, job in JOBS.items():
        script = f"folder, file = {str(folder)!r}, {str(file)!r}\n{job}"
        seconds, total = map(float, python("-c", script + TIMED).output.split())
        whole = python, "-c", script + "work()"
        if tool == "knockon":
            whole = knockon, "links", folder, "--payments", file, "--outside-pd", 0.01
            whole = (
                lambda *words: knockon(*words, "--out", tempfile.mkdtemp(dir=folder)),
                *whole[1:],
            )
        found[tool] = seconds, best_of(RUNS, *whole)
        totals.append(total)
    assert np.allclose(totals, totals[0], rtol=1e-10)
    return found


def main():
    rows, missed = int(float(sys.argv[1])) if sys.argv[1:] else 10_000_000, False
    print(f"{'':<24}{'work':>27}{'command':>27}")
    print(f"{'rows':>10}{'pairs':>8}{'file':>8}" + "  seconds x PyArrow x DuckDB" * 2 + "     MB")
    for size, pairs in ((rows, PAIRS), (rows // 5, PAIRS), (rows, 0)):
        with tempfile.TemporaryDirectory() as name:
            # Apart, since a child's peak of memory counts what its parent held.
            script = "import sys, pathlib, benchmarks.ledger as l; "
            python("-c", f"{script}l.write(pathlib.Path(sys.argv[1]), {size}, {pairs})", name)
            for form in ("csv", "parquet"):
                found = measure(Path(name), Path(name, f"payments.{form}"))
                line, peak = (
                    f"{size:>10,}{pairs or 'all':>8}{form:>8}",
                    found["knockon"][1].megabytes,
                )
                for times in zip(
                    *((work, run.seconds) for work, run in found.values()), strict=True
                ):
                    line += (
                        f"{times[0]:>9.1f}{times[0] / times[1]:>10.2f}{times[0] / times[2]:>9.2f}"
                    )
                    missed |= size == rows and times[0] > MOST_RATIO * times[1]
                missed |= peak > MOST_MEGABYTES
                print(f"{line}{peak:>7.0f}", flush=True)
    print(
        f"At most {MOST_RATIO} times PyArrow, within {MOST_MEGABYTES} MB:",
        "missed" if missed else "met",
    )


if __name__ == "__main__":
    main()
