"""A random book, and the report that a bank's systems might make of it."""

import csv
from typing import NamedTuple

import xlsxwriter

SECTORS = ["Auto", "Food", "Real estate", "Energy", "Steel"]
NAMES = ["Total SA", "Sum Holdings", "Grand Hotel", "Average Joe Ltd", "Balance AG", "Note 7 plc"]
SCALE = {"A": 0.001, "BBB": 0.004, "BB": 0.015, "B": 0.06}
TOTALS = ["Total", "Subtotal", "Total {}", "{} total", "Summe {}", "{}", "", "Kokku", "Σ {}"]
FOOTERS = [
    ["Source: risk department"],
    ["* provisional"],
    ["These figures are for information only.\nThey may be late, partial, rounded, or wrong."],
    ["Printed by", "batch"],
    ["Page 1 of 1"],
    ["Confidential"],
]


class Loan(NamedTuple):
    id: str
    sector: str
    rating: str
    exposure: float
    pd: float
    lgd: float


class Shown(NamedTuple):
    """A number in a workbook with its format, and as a text file would hold it."""

    stored: float
    format: str
    text: str


def random_book(random):
    amount = random.choice(
        [
            lambda: random.randint(1, 6) * 100,  # so that some rows add up to others by chance
            lambda: random.randint(1, 500) * 10,
            lambda: round(random.lognormvariate(11, 1.5), 2),
        ]
    )
    naming = random.choice(["F{}", "{}", "Firm {} Ltd"])
    loans = []
    for sector in random.sample(SECTORS, random.randint(1, 4)):
        # With one loan in all, nothing tells the loan from its total.
        for _ in range(random.randint(1 if loans else 2, 7)):
            rating = random.choice(list(SCALE))
            pd, lgd = (
                round(SCALE[rating] * random.uniform(0.7, 1.4), 4),
                random.choice([0.25, 0.45]),
            )
            loans.append(Loan(naming.format(len(loans) + 101), sector, rating, amount(), pd, lgd))
    if random.random() < 0.3:
        at = random.randrange(len(loans))
        loans[at] = loans[at]._replace(id=random.choice(NAMES))
    return loans


def _total(label, loans, random_fill, miss=0):
    """`miss` is what rounding each row by itself has lost."""
    keeps_sector, averages = random_fill
    exposure = round(sum(loan.exposure for loan in loans), 2)
    pd, lgd = (
        round(sum(loan.exposure * loan[at] for loan in loans) / exposure, 4) if averages else ""
        for at in (4, 5)
    )
    sector = loans[0].sector
    return Loan(label.format(sector), sector if keeps_sector else "", "", exposure + miss, pd, lgd)


def _with_groups(loans, random):
    """Subtotals below or above each sector, headings, gaps and a grand total."""
    label, averages = random.choice(TOTALS), random.random() < 0.6
    fill = (random.random() < 0.5, averages)
    subtotals = random.choice([None, "below", "below", "above"])
    headings, gaps = random.random() < 0.2, random.random() < 0.25
    rows, smallest = [], random.choice([1, 2])
    for sector in dict.fromkeys(loan.sector for loan in loans):
        group = [loan for loan in loans if loan.sector == sector]
        rounded = "otal" in label and len(group) > 1 and group[0].exposure % 10 == 0
        miss = random.choice([-1, 0, 0, 1]) * rounded
        total = [_total(label, group, fill, miss)] * (len(group) >= smallest)
        rows += [f"{sector} loans:"] * headings + total * (subtotals == "above")
        rows += group + total * (subtotals == "below") + [""] * gaps
    if random.random() < 0.5:
        label = random.choice(["Total", "Grand total", "Gesamt", "All", "Portfolio", ""])
        rows.append(_total(label, loans, (False, averages)))
    return rows


def _rates(random, name):
    """A header, a title or None, and how to write each rate."""
    way = random.choice(["plain", "plain", "header", "title", "sign", "printed", "bp"])

    def write(rate):
        percent = round(100 * rate, 6)
        return {
            "plain": rate,
            "sign": Shown(rate, "0.00%", f"{percent}%"),
            "printed": Shown(percent, '0.00"%"', f"{percent} %"),
            "bp": round(10_000 * rate, 4),
        }.get(way, percent)

    header = name + {"header": " (%)", "bp": " in bp"}.get(way, "")
    return header, f"{name} in %" if way == "title" else None, write


def dressed(loans, random):
    """Rows of cells."""
    (pd, pd_title, write_pd), (lgd, lgd_title, write_lgd) = (
        _rates(random, n) for n in ("PD", "LGD")
    )
    header = [random.choice(["id", "Obligor", "Name"]), "Sector", "Rating"]
    header += [random.choice(["Exposure", "EAD", "EAD (EUR)", "Balance"]), pd, lgd]
    order = [0, *random.sample(range(1, 6), 5)] if random.random() < 0.7 else [1, 2, 0, 3, 4, 5]
    if random.random() < 0.4:
        order.remove(2)
    rows = [[header[at] for at in order]]
    if random.random() < 0.1:
        numbering = random.choice(["({})", "00{}0"])
        rows.append([numbering.format(n + 1) for n in range(len(order))])
    for row in _with_groups(loans, random):
        if isinstance(row, str):
            rows.append([row])
            continue
        cells = [*row[:4], row.pd and write_pd(row.pd), row.lgd and write_lgd(row.lgd)]
        rows.append([cells[at] for at in order])
    if random.random() < 0.15 and len(rows) > 6:
        rows.insert(random.randrange(3, len(rows) - 1), list(rows[0]))
    if random.random() < 0.25:
        side = random.choice(
            [
                [["Rating", "PD"], *map(list, SCALE.items())],
                [["Currency", "Rate"], ["USD", 0.92], ["GBP", 1.17]],
                [["Check"], ["ok"]],
                [[], ["Limit", 5000], ["Used", 0.4]],
            ]
        )
        rows += [[] for _ in side[len(rows) :]]
        for row, more in zip(rows, side, strict=False):
            row += [""] * (len(order) + 1 - len(row)) + more
    titles = random.sample([["Loan book"], ["As of", "31.12.2030"], ["Run", 4711], []], 2)
    stated = ", ".join(filter(None, [pd_title, lgd_title]))
    rows[:0] = titles * (random.random() < 0.5) + [[f"Credit risk ({stated})"]] * bool(stated)
    if random.random() < 0.5:
        rows += [[]] * random.randint(0, 2) + random.sample(FOOTERS, random.randint(1, 2))
    return [["", *row] for row in rows] if random.random() < 0.15 else rows


def save(rows, folder, random):
    if random.random() < 0.3:
        with xlsxwriter.Workbook(folder / "book.xlsx") as workbook:
            sheet = workbook.add_worksheet()
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    if isinstance(cell, Shown):
                        shown = workbook.add_format({"num_format": cell.format})
                        sheet.write(i, j, cell.stored, shown)
                    else:
                        sheet.write(i, j, cell)
        return
    width = max(map(len, rows)) if random.random() < 0.6 else 0
    with (folder / "book.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=random.choice(",;\t"))
        for row in rows:
            cells = [cell.text if isinstance(cell, Shown) else cell for cell in row]
            writer.writerow(cells + [""] * (width - len(row)))
