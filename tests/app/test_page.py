"""The app in a browser, as an analyst without a terminal would use it."""

import json
import zipfile
from contextlib import contextmanager

import pytest
import xlsxwriter

from knockon.formats import money
from tests.app.running import BOOK, LINKS, figures
from tests.browser import NARROW, WIDE, drawn, focused, overflows, watched

AWKWARD = "<img src=x onerror=alert(1)> & Co"


def ledger(path, broken):
    """Two sheets with titles, foreign headers, and rates in percent."""
    with xlsxwriter.Workbook(path) as workbook:
        for year in (2029, 2030):
            sheet = workbook.add_worksheet(str(year))
            sheet.write_row(0, 0, [f"Kreditbuch {year}"])
            sheet.write_row(2, 0, ["Kunde", "Branche", "Saldo", "PD", "LGD"])
            for n in range(30):
                pd = "siehe Akte" if broken and n == 22 else 1.5
                name = f"Firma {n}" if n else AWKWARD
                sheet.write_row(3 + n, 0, [name, "Bau", year + n, pd, 0.45])
    return path


@contextmanager
def at(app, width):
    with watched(lambda address: address.startswith(app.origin + "/"), width) as page:
        page.goto(app.link)
        drawn(page)
        yield page


def after(page, act, *arguments):
    """Do it, and wait for the page to show what came of it."""
    version = page.evaluate("state.version")
    act(*arguments)
    while page.evaluate("state.version") == version:  # the page allows no waiting by eval
        page.wait_for_timeout(30)
    return page.inner_text("#verdict")


def report(page):
    frame = page.frame_locator("#frames iframe:not(.away)")
    frame.locator("body[data-ready]").wait_for()
    return frame


def drop(page, table, name, text):
    made = """([name, text]) => {
        const files = new DataTransfer();
        files.items.add(new File([text], name));
        return files;
    }"""
    files = page.evaluate_handle(made, [name, text])
    page.dispatch_event(f".drop[data-table={table}]", "drop", {"dataTransfer": files})


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_from_a_spreadsheet_to_a_priced_deal(app, command, tmp_path, width):
    file = tmp_path / "Kredite Q4.xlsx"
    with at(app, width) as page:
        assert "token" not in page.url
        said = after(page, page.set_input_files, "#book-file", ledger(file, broken=True))
        assert "could each be the book" in said
        assert 'no column "exposure"' in after(page, page.select_option, "#sheet-book", "2030")
        assert "header" in after(page, page.select_option, "#header-book", "1")
        after(page, page.select_option, "#header-book", "3")
        page.focus("#use-book-C")
        after(page, page.select_option, "#use-book-C", "exposure")
        assert focused(page) == "Column C is"
        after(page, page.click, "text=Use --scale pd=percent")
        after(page, page.select_option, "#unit-book-D", "bp")
        assert "1 problem" in after(page, page.select_option, "#unit-book-D", "percent")
        page.click("#verdict >> text=Cell D26")
        assert focused(page) == "siehe Akte" and page.locator(".wrong").count() == 1
        assert page.inner_text("#cell-book-A4") == AWKWARD and not overflows(page)

        said = after(page, page.set_input_files, "#book-file", ledger(file, broken=False))
        total = f"{sum(range(2030, 2060)):,.2f}"
        assert "The study is sound" in said and f"Saldo: {total}" in page.inner_text("#ledger")
        links = f"firm,depends_on,share\nFirma 1,{AWKWARD},60\n"
        after(page, drop, page, "links", "supply.csv", links)
        assert "is sound" in after(page, page.click, "text=Use --scale links.share=percent")
        page.click("summary:text('Simulation')")
        page.fill("#option-scenarios", "4096")
        after(page, page.press, "#option-scenarios", "Enter")

        after(page, page.click, "#run")
        with page.expect_download() as download:
            page.click("text=Download all")
        zipfile.ZipFile(download.value.path()).extractall(tmp_path)
        result = json.loads((tmp_path / "results" / "result.json").read_text())
        assert figures(command("run", tmp_path / "study", "--json").json) == figures(result)
        es = result["loss"]["levels"]["0.999"]["es"]
        assert (
            f"loses {money(es, words=True)} on average"
            in report(page).locator(".lead").inner_text()
        )

        report(page).locator("#hubs tbody button").click()
        after(page, report(page).locator("#card >> text=What if it fails?").click)
        assert report(page).locator(".lead").inner_text().startswith(f"If {AWKWARD} fails")
        report(page).locator("#hit tbody button").click()
        report(page).locator("#card >> text=Enter a deal").click()
        page.keyboard.type("1000")
        after(page, page.keyboard.press, "Enter")
        headlines = report(page).locator(".headlines").inner_text()
        assert "Expected loss\n+6.75" in headlines  # 1,000 × 1.5% × 45%
        assert "Capital 99.9%" in headlines and "Break-even margin" in headlines
        assert not overflows(page)


def test_a_bad_file_a_reload_and_a_cancelled_run_lose_nothing(app):
    app.put("book", "loans.csv", BOOK)
    app.put("links", "supply.csv", LINKS)
    first = app.ask("run")
    count = len(app.settled()["answers"])
    with at(app, WIDE) as page:
        for name, data in (("scan.pdf", b"%PDF-1.7\0\xff\xfe" * 9), ("cut.xlsx", b"PK\3\4 cut")):
            file = {"name": name, "mimeType": "application/octet-stream", "buffer": data}
            if "problem" in after(page, page.set_input_files, "#book-file", file):
                after(page, page.click, "#undo")
            else:
                assert "not done" in page.inner_text("#failure")
            assert "Book: loans.csv" in page.inner_text("#tables")

        app.edit("set", option="scenarios", value="1000000000000")
        page.click("#run")
        page.wait_for_selector("#job:has-text('Simulating') progress[value]")
        page.reload()
        page.wait_for_selector("#job:has-text('Losses')")
        page.click("#demo")
        page.wait_for_selector("#failure:has-text('under way')")
        assert "is sound" in after(page, page.click, "#cancel")
        assert "cancelled" in page.inner_text("#failure") and page.is_hidden("#job")
        page.click("#tabs >> text=Results")
        assert page.is_visible("#stale") and report(page).locator(".lead").is_visible()

        page.click("#tabs >> text=Study")
        after(page, page.click, "#undo")
        after(page, page.click, "#run")
        assert page.input_value("#answer") == str(count + 1) and page.is_hidden("#stale")
    assert figures(json.loads(app.get(f"/answers/{count + 1}/result.json"))) == figures(first)
