import csv
import io
import json
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from knockon.formats import json_text
from knockon.report import sheet_rows, workbook
from knockon.report.blocks import Sheet
from knockon.report.csv import csv_text
from knockon.report.workbook import workbook_bytes

FORMULAS = ["=SUM(A1)", "+A1", "-2+3", "@A1", " =A1", "\t1", "\n=A1"]


def sheets_of(data):
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


@pytest.mark.parametrize("dtype", ["str", "object", "category"])
def test_csv_text_is_inert_and_numbers_are_whole(dtype):
    harmless = ["007", "-5", "Smith-Jones", 'a,"b"\nc', "Müller"]
    texts = [*FORMULAS, "a;=A1", "a\r=A1", *harmless]
    table = pd.DataFrame({"=id": pd.Series(texts, dtype=dtype), "loss": -1 / 3})
    header, *rows = csv.reader(io.StringIO(csv_text(table), newline=""))
    assert header == ["'=id", "loss"]
    marked = ["'" + text for text in FORMULAS]
    assert [row[0] for row in rows] == [*marked, "a;'=A1", "a\n=A1", *harmless]
    assert {float(row[1]) for row in rows} == {-1 / 3}
    assert table["=id"].tolist() == texts


def test_json_is_strict():
    document = {
        "figures": np.array([1.5, np.nan, np.inf]),
        0.99: (np.int64(3), np.float32(0.5), np.bool_(True), pd.NA),
        "rows": pd.DataFrame({"id": ["ü", None], "loss": [np.nan, 2.0]}),
    }
    assert json.loads(json_text(document), parse_constant=pytest.fail) == {
        "figures": [1.5, None, None],
        "0.99": [3, 0.5, True, None],
        "rows": [{"id": "ü", "loss": None}, {"id": None, "loss": 2.0}],
    }


def test_a_workbook_holds_numbers_as_numbers_and_text_as_text():
    texts = ["=SUM(A1)", "{=A1}", "https://example.com", "007", "<r>a & b</r>"]
    table = pd.DataFrame({"id": texts, "loss": [-1234.5, 2500.25, np.nan, 0, 1e9], "pd": 0.0003})
    data = workbook_bytes([Sheet("firms", table, {"loss": "money", "pd": "percent"})])
    header, *rows = sheets_of(data)["firms"]
    assert header == ["id", "loss", "pd"]
    assert [row[0].strip() for row in rows] == texts
    assert [row[1] for row in rows] == [-1234.5, 2500.25, "", 0, 1e9]
    with zipfile.ZipFile(io.BytesIO(data)) as parts:
        sheet, styles = (
            parts.read(f"xl/{n}.xml").decode() for n in ("worksheets/sheet1", "styles")
        )
    assert "<f" not in sheet and "hyperlink" not in sheet
    assert 'state="frozen"' in sheet and 'customWidth="1"' in sheet
    assert 'formatCode="#,##0"' in styles and 'formatCode="0.00%"' in styles


@pytest.mark.parametrize("dtype", ["str", "object"])
def test_a_workbooks_cells_come_back_as_they_went_in(dtype, monkeypatch):
    monkeypatch.setattr(sheet_rows, "_ROWS_AT_ONCE", 4)
    texts = [" a ", "<&>\"'", "x\x01y", "_x0041_", "two\nlines\r", "Müller 株", "😀", None, "007"]
    numbers = [1 / 3, -1e-300, 1e22, np.inf, np.nan, 0.0, 5.0, 2**53 - 1.0, 1e-7]
    mixed = [1, "a&b", 2.5, True, None, "", -3, False, "=1"]
    table = pd.DataFrame({"text": pd.Series(texts, dtype=dtype), "finite": np.arange(9) / 7})
    table = table.assign(numbers=numbers, mixed=pd.Series(mixed, dtype=object), flag=True)
    _, *rows = sheets_of(workbook_bytes([Sheet("cells", table)]))["cells"]
    assert [list(column) for column in zip(*rows, strict=True)] == [
        [text or "" for text in texts],
        list(np.arange(9) / 7),
        [*numbers[:3], "inf", "", *numbers[5:]],
        ["" if cell is None else cell for cell in mixed],
        [True] * 9,
    ]


def test_each_cell_has_its_columns_format_also_where_columns_share_one():
    table = pd.DataFrame({"pd": [0.01] * 3, "loss": 2500.0, "lgd": 0.01, "exposure": 3000.0})
    kinds = {"pd": "percent", "lgd": "percent", "loss": "money", "exposure": "money"}
    with zipfile.ZipFile(io.BytesIO(workbook_bytes([Sheet("firms", table, kinds)]))) as parts:
        sheet, styles = (
            ElementTree.fromstring(parts.read(f"xl/{n}.xml"))
            for n in ("worksheets/sheet1", "styles")
        )
    formats = [int(each.get("numFmtId")) for each in styles.find("{*}cellXfs")]
    codes = {
        int(each.get("numFmtId")): each.get("formatCode") for each in styles.find("{*}numFmts")
    }
    _, *rows = sheet.find("{*}sheetData")
    found = [[codes[formats[int(cell.get("s"))]] for cell in row] for row in rows]
    assert found == [["0.00%", "#,##0"] * 2] * 3
    assert sheet.find("{*}dimension").get("ref") == "A1:D4"


def test_rows_past_the_limit_go_on_in_further_sheets(monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 2)
    sheets = sheets_of(workbook_bytes([Sheet("firms", pd.DataFrame({"n": range(5)}))]))
    assert sheets == {
        "firms (1 of 3)": [["n"], [0], [1]],
        "firms (2 of 3)": [["n"], [2], [3]],
        "firms (3 of 3)": [["n"], [4]],
    }


def test_any_name_makes_a_sheet():
    names = ["by a/b", "BY A:B", "x" * 40, "x" * 41, "", "History"]
    sheets = sheets_of(workbook_bytes([Sheet(name, pd.DataFrame()) for name in names]))
    assert list(sheets) == ["by a b", "BY A B 2", "x" * 31, "x" * 29 + " 2", "table", "History 2"]


def test_commands_can_import_it_without_loading_numerical_libraries():
    code = "import sys, knockon.cli.example; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
