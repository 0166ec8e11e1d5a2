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

from benchmarks.commands import knockon, python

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
TIMED = """
import time
work()
started, total = time.perf_counter(), work()
print(time.perf_counter() - started, total)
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
    """By tool: the seconds of its work and of its whole process; and our peak of memory."""
    times, totals, peak = np.full((len(JOBS), 2), np.inf), [], 0
    for _ in range(RUNS):  # in turns, as the machine's speed drifts
        for at, (tool, job) in enumerate(JOBS.items()):
            script = f"folder, file = {str(folder)!r}, {str(file)!r}\n{job}"
            seconds, total = map(float, python("-c", script + TIMED).output.split())
            if tool == "knockon":
                options = "--outside-pd", 0.01, "--out", tempfile.mkdtemp(dir=folder)
                whole = knockon("links", folder, "--payments", file, *options)
                peak = max(peak, whole.megabytes)
            else:
                whole = python("-c", script + "work()")
            times[at] = np.minimum(times[at], [seconds, whole.seconds])
            totals.append(total)
    assert np.allclose(totals, totals[0], rtol=1e-10)
    return times, peak


def main():
    rows, worst = int(float(sys.argv[1])) if sys.argv[1:] else 10_000_000, np.zeros(3)
    print(f"{'':<26}{'work':>28}{'command':>28}")
    print(f"{'rows':>10}{'pairs':>8}{'file':>8}" + "  seconds x PyArrow x DuckDB" * 2 + "     MB")
    for size, pairs in ((rows, PAIRS), (rows // 5, PAIRS), (rows, 0)):
        with tempfile.TemporaryDirectory() as name:
            # Apart, since a child's peak of memory counts what its parent held.
            script = "import sys, pathlib, benchmarks.ledger as l; "
            python("-c", f"{script}l.write(pathlib.Path(sys.argv[1]), {size}, {pairs})", name)
            for form in ("csv", "parquet"):
                times, peak = measure(Path(name), Path(name, f"payments.{form}"))
                ratios = "".join(f"{a:>9.1f}{a / b:>10.2f}{a / c:>9.2f}" for a, b, c in times.T)
                print(f"{size:>10,}{pairs or 'all':>8}{form:>8}{ratios}{peak:>7.0f}", flush=True)
                if size == rows:
                    worst = np.maximum(worst, [*(times[0] / times[1]), peak])
    targets = ("work", MOST_RATIO), ("command", MOST_RATIO), ("MB", MOST_MEGABYTES)
    for (what, most), found in zip(targets, worst, strict=True):
        print(f"{what}: {found:,.2f}, against {most:,}: {'met' if found <= most else 'missed'}")


if __name__ == "__main__":
    main()
