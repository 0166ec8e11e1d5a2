"""Looking up a client: cards, filters and subtotals, in a browser and on every page."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import knockon
from knockon.report import blocks, cards, packing
from knockon.report.page import as_page
from knockon.results.directory import SEVERAL, Directory
from tests.browser import NARROW, WIDE, card_of, cells, drawn, focused, opened, overflows, resize

HUB = "Hub <b>&amp; Sons</b>, the largest employer of the valley"
SIZE = 60


def bank(shift=0):
    """A hub with 40 single dependants and 2 pools. Exposures span six powers of ten."""
    numbers = np.arange(SIZE)
    book = pd.DataFrame(
        {
            "id": [f"C{n:03}" for n in numbers],
            "name": [HUB, *(f"Client {n}" for n in numbers[1:])],
            "sector": np.array(["Steel", "Farms", "Shops"])[numbers % 3],
            "rating": np.array(["BB", "A", "B", "BBB"])[numbers % 4],
            "count": np.select([numbers == 1, numbers == 2], [300, 1200], 1),
            "exposure": np.where(np.isin(numbers, [1, 2]), 1e4, 5e7 / 1.27**numbers).round(),
        }
    ).assign(lgd=0.5, loading=0.4)
    links = pd.DataFrame({"firm": book["id"][1:43], "depends_on": "C000", "share": 0.35})
    links.loc[0] = "C000", "C050", 0.125
    ratings = pd.DataFrame({"rating": ["A", "BBB", "BB", "B"], "pd": [0.001, 0.004, 0.02, 0.06]})
    return knockon.Study(book.iloc[: SIZE - shift], links=links, ratings=ratings)


def amounts(texts):
    return [float(text.replace(",", "")) * 1e6 for text in texts]


def write(found, file):
    file.write_text(as_page(found._view()), encoding="utf-8")
    return file


@pytest.fixture(scope="module")
def result():
    return knockon.run(bank(), scenarios=8192)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cards")


@pytest.fixture(scope="module")
def browser(result, folder):
    with opened(write(result, folder / "run.html")) as page:
        yield page


def show(page, file):
    page.goto("about:blank")
    page.goto(file.as_uri())
    drawn(page)
    return page


@pytest.fixture
def page(browser, folder):
    browser.set_viewport_size({"width": WIDE, "height": 900})
    return show(browser, folder / "run.html")


def test_every_row_opens_a_card_with_its_own_figures(page):
    page.fill("#firms .search", "client 59")
    ((name, id, es, *_),) = cells(page, "#firms")
    page.click("#firms tbody button")
    card = page.inner_text("#card .card")
    assert card.startswith(f"{name}\n\n{id} · Sector: Shops · Rating: BBB")
    assert f"ES\n{es}m" in card and "No firm depends on it" in card
    assert "It depends on 1 firm" in card_of(page, "c007") and HUB in page.inner_text("#card li")
    assert page.locator("b").count() == 0


def test_a_hub_lists_every_dependant_and_counts_pools_apart(page):
    card = card_of(page, "hub valley")
    exposure = bank().portfolio.exposure[1:43].sum() / 1e6
    assert (
        f"40 firms and 2 pools of 1,500 members in all depend on it, with exposure {exposure:.1f}m"
        in card
    )
    partners, dependants = (
        each.locator("li").all_inner_texts() for each in page.locator("#card ul").all()
    )
    assert partners[0].split("\n")[:2] == ["Client 50", "12.5% share"]
    assert sorted(int(row.split()[1]) for row in dependants) == list(range(1, 43))
    assert page.locator("#card .pool").all_inner_texts() == ["pool of 1,200", "pool of 300"]
    assert cells(page, "#hubs")[0][:3] == [HUB, "40", "1,500"]


def check_subtotal(page, result):
    assert page.locator("#firms [aria-label=Rating] option").all_inner_texts()[1:] == [
        "A",
        "BBB",
        "BB",
        "B",
    ]
    page.select_option("#firms [aria-label=Sector]", "Farms")
    page.select_option("#firms [aria-label=Rating]", "BB")
    wanted = (
        result.contributions(["sector", "rating"])
        .set_index(["sector", "rating"])
        .loc["Farms", "BB"]
    )
    name, _, es, error, baseline, _, var, mean, exposure, pd = page.locator(
        "#firms .subtotal td"
    ).all_inner_texts()
    assert (name, error, pd) == ("Subtotal of 5 rows", "", "")
    names = ["es_contribution", "baseline_es_contribution", "var_contribution", "mean", "exposure"]
    assert amounts([es, baseline, var, mean, exposure]) == pytest.approx(list(wanted[names]), 0.005)
    assert sorted(row[1] for row in cells(page, "#firms")) == [f"C{n:03}" for n in range(4, 60, 12)]


def test_filters_give_the_subtotal_of_that_segment(page, result):
    check_subtotal(page, result)


def test_the_smallest_contributions_keep_their_digits(page, result):
    page.click("#firms th button:text-matches('^ES')")
    page.click("#firms th button:text-matches('^ES')")
    wanted = np.sort(result.contributions()["es_contribution"])[:15]
    assert wanted[-1] < 1e3
    shown = amounts(row[2] for row in cells(page, "#firms"))
    assert shown == pytest.approx(wanted, rel=0.005, abs=0.01)


def test_back_restores_the_controls_and_the_rows_alike(page):
    page.fill("#firms .search", "client")
    page.select_option("#firms [aria-label=Sector]", "Steel")
    page.click("#firms th:has-text('Exposure')")
    page.click("nav a >> nth=0")
    page.click("#firms .next")
    before = page.inner_text("#firms")
    assert "Rows 16–19 of 19" in before
    page.goto("about:blank")
    page.go_back()
    drawn(page)
    assert page.inner_text("#firms") == before
    assert page.input_value("#firms .search") == "client"
    assert page.input_value("#firms [aria-label=Sector]") == "Steel"


def test_the_keyboard_keeps_its_place_through_cards(page):
    page.focus("#hubs tbody button")
    page.keyboard.press("Enter")
    assert focused(page) == HUB
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert focused(page) == page.inner_text("#card h3") == "Client 50"
    page.press("#card .back", "Enter")
    assert focused(page) == HUB
    page.keyboard.press("Escape")
    assert page.evaluate("document.activeElement.matches('#hubs button')")


def test_on_a_phone_names_are_whole_and_stay_in_view(page):
    resize(page, NARROW)
    assert not overflows(page)
    names = [
        " ".join(each.locator("tspan.line").all_text_contents())
        for each in page.locator(".annotation-text").all()
    ]
    assert HUB in names and "…" not in "".join(page.locator(".plot text").all_text_contents())
    page.eval_on_selector("#firms .scroll", "box => box.scrollLeft = 1000")
    name, last = (
        page.locator(f"#firms td:{end}-child").first.bounding_box() for end in ("first", "last")
    )
    assert 0 <= name["x"] < name["x"] + name["width"] < last["x"] < NARROW
    assert page.locator(".modebar-btn, .save:visible").count() == 0
    card_of(page, "C000")
    assert page.eval_on_selector("#card", "card => card.scrollWidth") <= NARROW


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="reading the PDF needs pdftotext")
def test_on_paper_each_section_is_on_one_page(page, tmp_path):
    page.pdf(path=tmp_path / "report.pdf", format="A4")
    read = ["pdftotext", "-layout", tmp_path / "report.pdf", "-"]
    sheets = subprocess.run(read, capture_output=True, text=True, check=True).stdout.split("\f")
    assert len(sheets) > 4
    assert [text[:50] for text in sheets[1:-1] if not re.match(r"\s*\d+ +[A-Z][a-z]", text)] == []


def test_a_large_book_is_packed_and_reads_the_same(page, result, folder, monkeypatch):
    hub = card_of(page, "C000")
    monkeypatch.setattr(packing, "LONG", 10)
    monkeypatch.setattr("knockon.report.tables.LONG", 10)
    monkeypatch.setattr("knockon.report.page._LARGE", 10)
    file = write(result, folder / "packed.html")
    assert "Client 59" not in file.read_text("utf-8") and file.stat().st_size < 2.5e6
    assert card_of(show(page, file), "C000") == hub
    page.keyboard.press("Escape")
    check_subtotal(page, result)
    assert page.locator("#tail .trace").count() == 2


def test_a_page_that_cannot_hold_every_firm_says_so(page, result, folder, monkeypatch):
    monkeypatch.setattr(blocks, "MOST_CARDS", 25)
    monkeypatch.setattr(cards, "MOST_LINKS", 7)
    show(page, write(result, folder / "cut.html"))
    page.fill("#firms .search", "client")
    assert page.inner_text("#firms .subtotal td") == "Subtotal of 24 rows on this page"
    card = card_of(page, "C000")
    assert "40 firms and 2 pools" in card and "36 more did not fit in this file" in card
    page.keyboard.press("Escape")
    page.fill("#finder input", "C059")
    assert "firms did not fit in this file" in page.inner_text("#finder .found")


ANSWERS = {
    "rank": lambda: knockon.rank(bank(), top=2, scenarios=2048),
    "capital": lambda: knockon.capital(bank(), scenarios=4096),
    "reverse": lambda: knockon.reverse(bank(), scenarios=4096),
    "explain": lambda: knockon.explain(bank(), bank(2), scenarios=4096),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_other_pages_have_cards_and_filters_even_when_reopened(browser, folder, name):
    ANSWERS[name]().save(folder / name)
    reopened = write(knockon.load(folder / name), folder / f"{name}.html")
    assert (
        (folder / name / "report.html")
        .read_text("utf-8")
        .startswith(reopened.read_text("utf-8")[:-10])
    )
    browser.set_viewport_size({"width": NARROW, "height": 900})
    page, table = show(browser, reopened), "#movers" if name == "explain" else "#firms"
    page.select_option(f"{table} [aria-label=Sector]", "Steel")
    titles = [each.split()[0] for each in page.locator(f"{table} th").all_inner_texts()]
    exposure = page.locator(f"{table} .subtotal td").all_inner_texts()[titles.index("Exposure")]
    assert amounts([exposure]) == pytest.approx([bank().portfolio.exposure[::3].sum()], 1e-3)
    assert not overflows(page)
    page.click(f"{table} tbody button >> nth=0")
    assert page.locator("#card h4").count() == 3
    assert "40 firms and 2 pools" in card_of(page, "C000")
    assert "Sector: Shops" in card_of(page, "C059")


def test_a_filter_is_a_column_that_describes_firms(small):
    book = pd.read_csv(small / "book.csv").assign(town=list("XYYXYX"), staff=[1, 2, 2, 3, 4, 5])
    book.loc[2, "sector"] = "Retail"
    labels = Directory.of(knockon.Study(book).portfolio).labels
    assert labels.to_dict("list") == {
        "sector": ["Cars", SEVERAL, "Cars", "People", "Retail"],
        "town": list("XYXYX"),
    }
