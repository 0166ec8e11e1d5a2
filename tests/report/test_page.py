import numpy as np
import pandas as pd
import pytest

from knockon.report import charts
from knockon.report.blocks import (
    Brief,
    Chart,
    Code,
    Column,
    Custom,
    Facts,
    Headline,
    Note,
    Row,
    Section,
    Strong,
    Table,
    Text,
    View,
)
from knockon.report.charts import Axis, Series
from knockon.report.page import as_page
from knockon.report.tables import column_texts
from knockon.report.terminal import as_text
from tests.browser import NARROW, WIDE, cells, focused, opened, overflows, resize

AWKWARD = "<b>Ltd</script>&lt;%{y}$x$"
COLUMNS = {"id": Column("Firm"), "loss": Column("Loss", "money", bar=True)}
LOSS = Axis("Loss", "money")


def sample_view():
    firms = pd.DataFrame({"id": [f"Firm {n}" for n in range(40)], "loss": np.arange(40) * 7e5})
    firms.loc[1, "id"], firms.loc[2, "id"] = AWKWARD, "Müller"
    firms.loc[3, "loss"], firms.loc[4, "loss"] = np.nan, -2e6
    bars = charts.bars([AWKWARD, "007", "007"], [Series(AWKWARD, [3e7, 2e7, 1e7])], value=LOSS)
    curves = [Series(AWKWARD, [1, 1e-3], low=[1, 5e-4], high=[1, 2e-3]), Series("b", [1, 1e-4])]
    tail = charts.lines([0, 2e8], curves, x=LOSS, y=Axis(AWKWARD, "percent", log=True))
    unescaped = charts.figure().add_bar(x=["<b>Ltd</b>"], y=[1])
    choices = {"first": [True, False], "second": [False, True]}
    buttons = [{"label": name, "args": [{"visible": shown}]} for name, shown in choices.items()]
    menu = charts.figure().add_bar(y=[1]).add_bar(y=[1, 2], visible=False)
    menu.update_layout(updatemenus=[{"buttons": buttons}])
    script = """
        root.querySelector("button").onclick = () => root.append(kit.element("output", data.name));
        await kit.plot(root.querySelector("div"), data.figure);
    """
    own = {"name": AWKWARD, "figure": charts.columns(["a"], [Series("b", [1])], value=LOSS)}
    blocks = [
        Text(AWKWARD, title=AWKWARD),
        Row(
            [
                Chart(lambda: bars, key="bars"),
                Chart(lambda: charts.mark(tail, 1e8, AWKWARD), key="tail"),
            ]
        ),
        Chart(lambda: unescaped, key="unescaped", title=AWKWARD, caption=AWKWARD),
        Chart(lambda: charts.heatmap([[0.1, -0.2]], [AWKWARD], ["a", "b"], value=Axis("Added"))),
        Chart(lambda: menu, key="menu"),
        Table(firms, COLUMNS, key="firms", total={"id": AWKWARD}),
        Facts({AWKWARD: AWKWARD * 9}),
        Code(AWKWARD),
        Table(pd.DataFrame({"<!--<script>": ["<!--<script>"]})),
        Custom("<button>Show</button><div></div>", script, data=own, key="own"),
    ]
    return View(
        AWKWARD,
        lead=[AWKWARD, Strong(AWKWARD)],
        subtitle=[AWKWARD],
        headlines=[Headline(AWKWARD, AWKWARD, AWKWARD)],
        opening=[Note(AWKWARD), Note([AWKWARD], tone="warning")],
        sections=[Section(AWKWARD, blocks)],
    )


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """One browser for all. Errors and requests fail the last test, when it closes."""
    report = tmp_path_factory.mktemp("page") / "report.html"
    report.write_text(as_page(sample_view()), encoding="utf-8")
    with opened(report) as shown:
        yield shown


def test_users_text_shows_as_it_is(page):
    assert page.title() == page.text_content("h1") == cells(page, "#firms")[1][0] == AWKWARD
    assert page.locator("b").count() == 0
    assert page.locator("#bars .ytick").all_text_contents() == [AWKWARD, "007", "007"]
    for part in (".legendtext", ".ytitle", ".annotation-text"):
        assert page.locator(f"#tail {part}").first.text_content() == AWKWARD
    assert page.text_content("#unescaped .xtick") == "<b>Ltd</b>"
    page.locator("#bars .point").first.hover(force=True)
    assert page.text_content("#bars .hovertext .nums") == f"{AWKWARD}: 30.0m"
    assert page.text_content("#bars .hovertext .name") == AWKWARD


def test_a_table_sorts_by_value_with_gaps_last(page):
    def sort():
        page.click("#firms th:has-text('Loss')")
        return [row[1] for row in cells(page, "#firms")]

    assert sort()[:2] == ["27.30", "26.60"]
    assert sort()[:5] == ["-2.00", "0.00", "0.70", "1.40", "3.50"]
    page.click("#firms .next")
    page.click("#firms .next")
    assert cells(page, "#firms")[-1] == ["Firm 3", "n/a"]
    assert page.text_content("#firms .pager span") == "Rows 31–40 of 40"
    assert sort()[:4] == ["0.00", "0.70", "1.40", "n/a"]


def test_a_table_searches_all_its_pages(page):
    for wanted, found in {"FIRM 39": ["Firm 39"], "muller": ["Müller"], "nobody": []}.items():
        page.fill("#firms .search", wanted)
        assert [row[0] for row in cells(page, "#firms")] == found
    page.fill("#firms .search", "")
    assert len(cells(page, "#firms")) == 15


def test_paging_keeps_the_keyboards_focus(page):
    page.focus("#firms .next")
    for _ in range(4):
        page.keyboard.press("Enter")
    assert page.text_content("#firms .pager span") == "Rows 31–40 of 40"
    assert focused(page) == "Next"
    page.keyboard.press("Shift+Tab")
    for _ in range(4):
        page.keyboard.press("Enter")
    assert (focused(page), len(cells(page, "#firms"))) == ("Previous", 15)


def test_a_block_runs_its_own_script(page):
    page.click("#own button:has-text('Show')")
    assert page.text_content("#own output") == AWKWARD
    assert page.locator("#own .point").count() == 1


def test_a_charts_menu_and_its_curve_agree_after_a_resize(page):
    page.click("#menu .updatemenu-header")
    page.click("#menu .updatemenu-dropdown-button:has-text('second')")
    resize(page, 700)
    assert page.text_content("#menu .updatemenu-header .updatemenu-item-text") == "second"
    assert page.locator("#menu .point").count() == 2
    resize(page, WIDE)


def test_it_prints_and_fits_a_phone(page):
    assert page.pdf().startswith(b"%PDF")
    for width in (NARROW, WIDE):
        resize(page, width)
        assert not overflows(page)
        names = page.locator("#bars :is(.ytick, .annotation-text)").all_text_contents()
        assert names == [AWKWARD, "007", "007"]


def test_a_large_table_stays_small_and_says_what_it_leaves_out():
    firms = pd.DataFrame({"id": [f"Firm {n}" for n in range(100_000)], "loss": np.arange(1e5)})
    html = as_page(View("", opening=[Table(firms, COLUMNS, whole_in="firms.csv")]))
    assert len(html) < 300_000
    assert "first 5,000 of 100,000 rows. All of them are in firms.csv." in html


def test_empty_parts_are_left_out():
    nothing = [None, Note([]), Row([None, Facts({})])]
    sections = [Section("Gone", nothing), None, Section("Kept", [Table(pd.DataFrame(), {})])]
    html = as_page(View("", sections=sections))
    assert "Gone" not in html and "<span>1</span>Kept" in html


@pytest.mark.parametrize(
    ("kind", "values", "texts"),
    [
        ("percent", [0.95, 0.9997], ["95.00%", "99.97%"]),
        ("percent", [0.1234567, 0.2345678, 1e-7], ["12.3%", "23.5%", "0.00001%"]),
        ("percent", [0.1234567, 0.2345678, 0.99997], ["12.3%", "23.5%", "99.997%"]),
        ("change", [0.184, None], ["+18.4%", "n/a"]),
        ("count", [1200, 3], ["1,200", "3"]),
        ("number", [0.123456, 0.25], ["0.123", "0.250"]),
        ("ordinal", [1999, 2000], ["1999", "2000"]),
        ("money", [2.5e8, 1e3], ["250.0", "0.001"]),
        ("money", [2.5e8, 3_216_000, 901.4, 0], ["250.0", "3.22", "0.000901", "0.0"]),
        ("money", [2.5e8, -901.4, 9_999_600, 1e-9], ["250.0", "-0.000901", "10.0", "0.0"]),
        ("money", [1200, 5, 0.12345], ["1,200", "5", "0.123"]),
    ],
)
def test_cells(kind, values, texts):
    (column,) = column_texts(Table(pd.DataFrame({"x": values}), {"x": Column("X", kind)}))
    assert column.cells() == texts


def test_every_amount_keeps_three_digits_and_sorts_by_its_code():
    random = np.random.default_rng(0)
    values = random.choice([-1, 1], 5000) * 10 ** random.uniform(0.5, 9, 5000)
    (column,) = column_texts(Table(pd.DataFrame({"x": values}), {"x": Column("X", "money")}))
    shown = np.array([float(cell.replace(",", "")) for cell in column.cells()]) * column.unit.size
    assert shown == pytest.approx(values, rel=0.005)
    assert (np.diff(shown[np.argsort(column.codes)]) >= 0).all()


def test_the_terminal_lines_up_the_points():
    rows = pd.DataFrame({"id": list("abcd"), "loss": [2.5e8, 3_216_000, 901.4, np.nan]})
    lines = as_text(View("", opening=[Table(rows, COLUMNS, brief=Brief())])).splitlines()
    assert [line.split()[1] for line in lines[-4:]] == ["250.0", "3.22", "0.000901", "n/a"]
    assert len({line.index(".") for line in lines[-4:-1]}) == 1


def test_a_chart_its_title_and_its_marks_share_one_unit():
    both = [Series(charts.WITHOUT_CONTAGION, [1, 0.1]), Series(charts.WITH_CONTAGION, [1, 0.2])]
    chart = charts.mark(charts.lines([0, 2e8], both, x=LOSS, y=Axis("Chance")), 1.5e8, "VaR")
    assert chart.layout.xaxis.title.text == "Loss (millions)"
    assert list(chart.data[0].x) == [0, 200]
    assert chart.layout.shapes[0].x0 == chart.layout.annotations[0].x == 150
    assert [trace.line.color for trace in chart.data] == [charts.BASELINE, charts.CONTAGION]
