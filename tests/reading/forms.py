"""One study, and the many ways in which a bank might have saved it."""

import csv
import datetime
import io
import unicodedata
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import xlsxwriter
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

TODAY = "2030-06-30"
NAMES = {
    "cp1252": ["Müller GmbH", "Société Générale", "Åkerlund AB"],
    "cp1250": ["Łódź Przemysł", "Dvořák strojírny", "Zakłady Śląskie"],
    "cp1251": ["Газпром нефть", "Северсталь", "Русский уголь"],
    "cp932": ["トヨタ自動車", "三菱商事", "ソニー株式会社"],
    "gbk": ["中国石油", "上海汽车集团", "招商银行"],
    "cp949": ["삼성전자", "현대자동차", "대한항공"],
    "big5": ["台灣積體電路", "鴻海精密", "中華電信"],
}
HEADERS = {
    "id": ["Obligor", "Counterparty", "Customer ID"],
    "exposure": ["EAD", "Exposure at default", "Outstanding", "EAD (EUR)"],
    "sector": ["Industry"],
    "rating": ["Grade", "Credit rating"],
    "pd": ["Probability of default", "PD 1Y"],
    "lgd": ["Loss given default"],
    "depends_on": ["Depends on", "Partner"],
    "maturity": ["Remaining maturity"],
}
RATES = {"pd", "lgd", "share", "spread", "coupon"}


def clean_study(names):
    """Tables as rows of text and decimals, the header first."""
    a, b, c = names
    text = {
        "book": f"""id|sector|rating|pd|exposure|lgd|maturity|coupon
            {a}|Cars|BBB|0.0025|1234567.5|0.45|3|0.04
            007|Real estate|BB||1250|0.3|5|0.055
            {b}|Cars|B|0.043|98000.25|0.6|1|0.07
            Smith, Jones; Co|Retail|A||0|0.45|2|0.03
            {a}|Cars|BBB|0.0025|2000|0.25|10|0.0425
            {c}|Retail|BB|0.012|450.75|1|4|0.06""",
        "links": f"""firm|depends_on|share
            {b}|{a}|0.35
            {c}|{a}|0.125
            007|Smith, Jones; Co|0.2
            {c}|{b}|0.05""",
        "sectors": "sector|loading\nCars|0.4\nRetail|0.35\nReal estate|0.5",
        "correlation": """sector|Cars|Retail|Real estate
            Cars|1|0.6|-0.2
            Retail|0.6|1|0.3
            Real estate|-0.2|0.3|1""",
        "migration": """from|A|BBB|BB|B|D
            A|0.9|0.07|0.02|0.009|0.001
            BBB|0.05|0.85|0.07|0.025|0.005
            BB|0.01|0.06|0.8|0.11|0.02
            B|0|0.01|0.09|0.82|0.08
            D|0|0|0|0|1""",
        "spreads": "rating|spread\nA|0.006\nBBB|0.0125\nBB|0.03\nB|0.055",
    }

    def cell(value):
        return Decimal(value) if value.lstrip("-")[:1].isdigit() and value != "007" else value

    return {
        name: [[cell(value) for value in line.strip().split("|")] for line in rows.splitlines()]
        for name, rows in text.items()
    }


class Marked(NamedTuple):
    """A rate that carries its own sign."""

    rate: Decimal
    sign: str


class Money(NamedTuple):
    amount: Decimal


def reworded(name, rows, random):
    """The same table with other headers, units, spellings and layouts."""
    if name in ("correlation", "migration"):
        return _reworded_matrix(name, rows, random)
    if name == "links" and random.random() < 0.25:
        rows = [["firm", "depends_on", "amount", "revenue"]] + [
            [firm, partner, share * 6400, Decimal(6400)] for firm, partner, share in rows[1:]
        ]
    columns = [_reworded_column(name, *column, random=random) for column in zip(*rows, strict=True)]
    random.shuffle(columns)
    return [list(row) for row in zip(*columns, strict=True)]


def _reworded_column(table, ours, *cells, random):
    header = random.choice([ours, *HEADERS.get(ours, [])])
    if ours == "lgd" and random.random() < 0.3:
        header, cells = "Recovery", [1 - cell for cell in cells]
    if ours in RATES:
        way = random.choice(["plain", "%", "bp", "header %", "header bp"])
        if way.startswith("header"):
            header += " (%)" if "%" in way else " in bp"
            cells = [
                cell if cell == "" else cell * (100 if "%" in way else 10000) for cell in cells
            ]
        elif way != "plain":
            cells = [cell if cell == "" else Marked(cell, way) for cell in cells]
    elif ours == "exposure":
        cells = [Money(cell) for cell in cells]
    elif ours == "maturity" and random.random() < 0.5:
        cells = [datetime.date(2030 + int(cell), 6, 30) for cell in cells]
    elif ours in ("sector", "rating"):
        if (table, ours) == ("book", "rating"):
            notch = random.choice(["", "+", "-"])
            cells = [cell + notch for cell in cells]
        cells = [random.choice([str, str.upper, str.lower])(cell) for cell in cells]
    elif ours in ("firm", "depends_on"):
        cells = [random.choice([str, str.upper, _spaced])(cell) for cell in cells]
    return [random.choice([str, str.upper, str.title])(header), *cells]


def _spaced(text):
    return f" {text.replace(' ', '  ')} "


def _reworded_matrix(name, rows, random):
    (corner, *labels), body = rows[0], [row[1:] for row in rows[1:]]
    side, across = list(range(len(labels))), list(range(len(labels)))
    if name == "correlation":
        random.shuffle(side)
        across = side
        keep = random.choice([lambda i, j: True, lambda i, j: i >= j, lambda i, j: i <= j])
        body = [
            [body[i][j] if keep(side.index(i), side.index(j)) else "" for j in sorted(side)]
            for i in sorted(side)
        ]
    elif random.random() < 0.5:
        side = side[:-1]
    if name == "migration" and random.random() < 0.3:
        labels, across = [*labels, random.choice(["NR", "WR"])], [*across, len(labels)]
        body = [[cell * Decimal("0.8") for cell in row] + [Decimal("0.2")] for row in body]
    way = random.choice(["plain", "percent", "%", "counts" if name == "migration" else "plain"])
    for at, row in enumerate(body):
        factor = {"percent": 100, "counts": 5000 * (at + 1)}.get(way, 1)
        row[:] = [c if c == "" else Marked(c, "%") if way == "%" else c * factor for c in row]
    header = [random.choice([corner, "", "From/To"]), *(labels[j] for j in across)]
    return [header, *([labels[i].upper(), *(body[i][j] for j in across)] for i in side)]


def cluttered(name, rows, random):
    """With titles, empty rows and columns, a total and a footnote."""
    rows = [list(row) for row in rows]
    if name == "book" and random.random() < 0.5:
        total = [
            Money(sum(cell.amount for cell in column)) if isinstance(column[0], Money) else ""
            for column in zip(*rows[1:], strict=True)
        ]
        total[total.index("")] = random.choice(["Total", "Grand total", "Summe", ""])
        rows.append(total)
    if random.random() < 0.3:
        rows.insert(random.randrange(1, len(rows)), [""] * len(rows[0]))
    if random.random() < 0.3:
        at = random.randrange(len(rows[0]) + 1)
        rows = [[*row[:at], "", *row[at:]] for row in rows]
    if random.random() < 0.4:
        rows = [["Credit risk report, 30 June"], ["# exported by the core system"], [], *rows]
    if random.random() < 0.2:
        rows += [[], ["Source: risk department"]]
    return rows


def _written(cell, style):
    """`style` is the decimal mark, the thousands separator, and a pattern for money and dates."""
    mark, thousands, money, dates = style
    marks = str.maketrans({".": mark, ",": thousands})
    if isinstance(cell, Marked):
        places = {"%": 2, "bp": 4}[cell.sign]
        return f"{cell.rate.scaleb(places).normalize():f}".translate(marks) + cell.sign
    if isinstance(cell, Money):
        return money.format(f"{cell.amount:,}".translate(marks))
    if isinstance(cell, Decimal):
        return f"{cell.normalize():{'E' if 0 < cell < 0.004 else 'f'}}".translate(marks)
    return cell.strftime(dates) if isinstance(cell, datetime.date) else cell


def _stored(cell):
    if isinstance(cell, Marked | Money):
        cell = cell[0]
    return float(cell) if isinstance(cell, Decimal) else cell


def write_text(path, rows, random, code_page):
    mark = random.choice(".,")
    thousands = random.choice(["", " ", "'", "." if mark == "," else ","])
    money = random.choice(["{}", "EUR {}", "${}", "{} EUR"])
    style = (mark, thousands, money, random.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y"]))
    separator, ending = random.choice(",;\t|"), random.choice(["\n", "\r\n", "\r"])
    out = io.StringIO()
    if random.random() < 0.2:
        out.write(f"sep={separator}{ending}")
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(out, delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows([_written(cell, style) for cell in row] for row in rows)
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", code_page, code_page])
    text = out.getvalue()
    if encoding.startswith("utf"):
        text = unicodedata.normalize(random.choice(["NFC", "NFD"]), text)
        text = text.replace(" ", random.choice(" \xa0"))
    path.write_bytes(text.encode(encoding))


def write_xlsx(path, sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as workbook:
        percent = workbook.add_format({"num_format": "0.00%"})
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.write(i, j, _stored(cell), percent if isinstance(cell, Marked) else None)


def write_xls(path, sheets):
    workbook, dates = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for name, rows in sheets.items():
        sheet = workbook.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, _stored(cell), *[dates] * isinstance(cell, datetime.date))
    workbook.save(path)


def write_ods(path, sheets):
    document = OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        table = Table(name=name)
        for row in rows:
            table.addElement(line := TableRow())
            for cell in row or [""]:
                line.addElement(_ods_cell(cell))
        document.spreadsheet.addElement(table)
    document.save(path)


def _ods_cell(cell):
    value = _stored(cell)
    if isinstance(value, int | float):
        return TableCell(
            valuetype="percentage" if isinstance(cell, Marked) else "float", value=value
        )
    if isinstance(value, datetime.date):
        return TableCell(valuetype="date", datevalue=value.isoformat())
    made = TableCell(valuetype="string") if value else TableCell()
    if value:
        made.addElement(P(text=value))
    return made


WORKBOOKS = {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods}


def as_frame(rows, library=pd):
    header, *body = rows
    columns = zip(*([None if c == "" else _stored(c) for c in row] for row in body), strict=True)
    return library.DataFrame({name: list(c) for name, c in zip(header, columns, strict=True)})


def save_at_random(tables, folder, random, code_page):
    """Write the tables in a random mix of forms. Returns the study's path and any frames."""
    tables = {name: reworded(name, rows, random) for name, rows in tables.items()}
    case = random.choice([str, str.upper, str.title])
    if random.random() < 0.25:
        ending = random.choice(list(WORKBOOKS))
        sheets = {case(name): cluttered(name, rows, random) for name, rows in tables.items()}
        WORKBOOKS[ending](folder / f"study.{ending}", sheets)
        return folder / f"study.{ending}", {}
    frames = {}
    for name, rows in tables.items():
        form = random.choice(["csv"] * 5 + ["tsv", "parquet", "pandas", "polars", *WORKBOOKS])
        path = folder / case(f"{name}.{form}")
        if form in ("pandas", "polars"):
            frames[name] = as_frame(rows, pd if form == "pandas" else pl)
        elif form == "parquet":
            as_frame(rows).to_parquet(path)
        elif form in WORKBOOKS:
            WORKBOOKS[form](path, {"Sheet1": cluttered(name, rows, random)})
        else:
            write_text(path, cluttered(name, rows, random), random, code_page)
    return folder, frames


def assert_invariants(portfolio):
    """What the models rely on without checking."""
    firms, facilities, links = portfolio.firms, portfolio.facilities, portfolio.links
    assert len(set(firms.ids)) == len(firms)
    assert ((firms.pd >= 0) & (firms.pd <= 1)).all()
    assert (firms.count >= 1).all()
    assert ((firms.sector >= 0) & (firms.sector < len(portfolio.sectors))).all()
    assert np.array_equal(np.unique(facilities.firm), np.arange(len(firms)))
    assert (np.diff(facilities.firm) >= 0).all()
    assert (np.isfinite(facilities.exposure) & (facilities.exposure >= 0)).all()
    assert (facilities.lgd_sd**2 <= facilities.lgd * (1 - facilities.lgd)).all()
    assert all(len(column) == len(facilities) for column in facilities.columns.values())
    loadings, correlation = portfolio.factors.loadings.toarray(), portfolio.factors.correlation
    assert np.linalg.eigvalsh(correlation)[0] > -1e-9
    assert (np.diag(loadings @ correlation @ loadings.T) <= 1 + 1e-9).all()
    assert len(set(zip(links.firm, links.partner, strict=True))) == len(links)
    assert ((links.firm >= 0) & (links.partner >= 0) & (links.firm != links.partner)).all()
    assert np.isfinite(links.value).all()
    assert (np.bincount(links.firm, links.value * (links.kind == 0)) <= 1).all()
    if portfolio.migration:
        np.testing.assert_allclose(portfolio.migration.matrix.sum(axis=1), 1, rtol=1e-12)
        assert portfolio.migration.matrix[-1, -1] == 1
        assert (firms.grade >= 0).all()
