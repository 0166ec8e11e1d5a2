"""The demo's report in a browser, the charts, and the tutorial."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import knockon
from knockon.formats import chance, money
from knockon.models import asset
from knockon.models.threshold.failure import pairs_at_most
from knockon.report.page import as_page
from knockon.report.views.run import network as drawing
from knockon.storage.outputs import view_of
from tests.browser import NARROW, cells, focused, opened, overflows, resize


def amount(text):
    return float(text.replace(",", ""))


def click_firm(page, name):
    """With the mouse, where the firm is drawn."""
    place = page.locator("#network option", has_text=name).first.get_attribute("value")
    marker = page.locator("#network .trace:has(.point:nth-child(2)) .point").nth(int(place))
    marker.scroll_into_view_if_needed()
    box = marker.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.wait_for_selector("#network .hovertext")
    page.mouse.down()
    page.mouse.up()
    page.wait_for_selector(f"#network aside h3:text-is('{name}')")


def test_the_demos_report_shows_the_figures_of_the_api(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finished = command("demo", "--scenarios", 8192)
    assert finished.status == 0
    assert "synthetic" in finished.out and "not counted twice" in " ".join(finished.out.split())
    assert str(Path("knockon-demo", "report.html")) in finished.err
    study = knockon.example("demo")
    result, costs = knockon.run(study, scenarios=8192), knockon.rank(study, top=0).table
    firms, es = result.contributions(), result.loss.es(0.999)

    with opened(tmp_path / "knockon-demo" / "report.html") as page:
        lead = page.text_content(".lead")
        assert money(es, words=True) in lead
        assert f"Contagion causes {money(es - result.baseline.es(0.999), words=True)}" in lead
        names = page.locator("#hubs").bounding_box()
        assert names["y"] + names["height"] < page.viewport_size["height"]
        figures = {row[0]: row[1:] for row in cells(page, "#figures")}
        for title, measure in (("VaR", "var"), ("ES", "es"), ("Capital", "capital")):
            for label, level in (("95%", 0.95), ("99.9%", 0.999)):
                loss, _, baseline, *_ = figures[f"{title} {label}"]
                wanted = [getattr(d, measure)(level) / 1e6 for d in (result.loss, result.baseline)]
                assert [amount(loss), amount(baseline)] == pytest.approx(wanted, abs=0.05)

        shown = cells(page, "#firms")
        assert [row[0] for row in shown] == list(firms["name"][:15])
        wanted = list(firms["es_contribution"][:15] / 1e6)
        assert [amount(row[1]) for row in shown] == pytest.approx(wanted, abs=0.05)
        page.click("#firms th:has-text('Exposure')")
        assert cells(page, "#firms")[0][0] == firms["name"][firms["exposure"].idxmax()]
        page.fill("#firms .search", "tarnwick motor")
        assert [row[0] for row in cells(page, "#firms")] == ["Tarnwick Motor Works"]

        mill = "Skelderby Paper Mill"
        assert page.text_content("#network aside h3") != mill
        click_firm(page, mill)
        card = page.text_content("#network .card")
        knock_on = costs.set_index("id").loc[mill, "knock_on"]
        assert f"Knock-on{money(knock_on)}" in card
        first = page.locator("#network .card li button").first
        name = first.text_content()
        first.press("Enter")
        assert page.text_content("#network aside h3") == focused(page) == name
        assert [row[0] for row in cells(page, "#hubs")] == list(costs.nlargest(5, "knock_on")["id"])

        resize(page, NARROW)
        assert not overflows(page)


def test_a_large_network_says_what_is_left_out(small, monkeypatch):
    monkeypatch.setattr(asset, "MOST_DISTINCT_FIRMS", 2)
    monkeypatch.setattr(asset, "MOST_PAIRS", 3)
    monkeypatch.setattr(drawing, "MOST_FIRMS", 3)
    page = as_page(view_of(knockon.run(knockon.read(small), scenarios=4096)))
    assert "among 3 of the 4 linked firms" in page
    assert "The knock-on cost of each failure is left out" in page
    assert "On whom most exposure depends" in page and "On whom the risk hangs" not in page


@pytest.mark.parametrize("options", [{}, {"copula": "t", "dof": 6}, {"order": 1}])
def test_a_large_book_still_has_the_knock_on_of_rank(small, monkeypatch, options):
    study = knockon.read(small)
    ranked = knockon.rank(study, top=0, **options).table.set_index("id")
    monkeypatch.setattr(asset, "MOST_DISTINCT_FIRMS", 2)
    firms = drawing.linked_firms(knockon.run(study, scenarios=4096, **options)).set_index("id")
    for name in ("direct", "knock_on"):
        assert list(firms[name][ranked.index]) == list(ranked[name])
    assert firms["economy"].isna().all()


def test_the_work_of_the_knock_on_is_bounded_beforehand(small):
    """Parts and Homes depend on the plant, and Tools on it through Parts."""
    portfolio = knockon.read(small).portfolio
    assert [pairs_at_most(portfolio, steps) for steps in (1, 40)] == [3, 4]
    ids = [f"F{n}" for n in range(5)]
    ring = pd.DataFrame({"firm": ids, "depends_on": np.roll(ids, 1), "share": 0.5})
    book = pd.DataFrame({"id": [*ids, "Alone"], "exposure": 1, "pd": 0.01})
    assert pairs_at_most(knockon.Study(book, links=ring).portfolio, 40) == 5 * 4


def test_a_model_that_cannot_cost_failures_says_why(small):
    result = knockon.run(knockon.read(small), lagged=True, years=2, scenarios=4096)
    assert "With --lagged a failure reaches partners only after" in as_page(view_of(result))


def test_a_firms_card_prices_its_default_as_the_run_does():
    """Marked to market, that is the fall in value, and not exposure × LGD."""
    book = pd.DataFrame({"id": ["A", "B"], "rating": "G", "exposure": 100, "lgd": 0.4})
    study = knockon.Study(
        book,
        links=pd.DataFrame({"firm": ["B"], "depends_on": ["A"], "share": [0.3]}),
        migration=pd.DataFrame({"from": ["G", "D"], "G": [0.98, 0], "D": [0.02, 1]}),
        values=pd.DataFrame({"id": ["A", "B"], "G": [110, 95], "D": 60}),
    )
    result = knockon.run(study, scenarios=4096)
    assert list(result.network.firms["severity"]) == pytest.approx([110 - 60, 95 - 60])


def test_doubts_about_the_figures_stand_on_the_first_screen(small):
    page = as_page(view_of(knockon.run(knockon.read(small), scenarios=500, sampling="plain")))
    assert "Too few scenarios" in page[: page.index('<section id="section-1"')]


def test_the_charts_draw_the_distribution():
    book = pd.DataFrame({"exposure": [1], "pd": [0.1], "count": [1500], "loading": [0.1]})
    result = knockon.run(knockon.Study(book), scenarios=8192)
    bins, tail = result.plot().data[0], result.plot("tail").data[0]
    edges = np.asarray(bins.x)
    assert np.diff(edges) == pytest.approx(round(edges[1] - edges[0]))  # or whole losses alias
    beyond = np.array([result.loss.tail_probability(edge) for edge in edges])
    assert bins.y[:-1] == pytest.approx(-np.diff(beyond))
    assert tail.y[:-1] == pytest.approx([result.loss.tail_probability(x) for x in tail.x[:-1]])
    marks = [shape.x0 for shape in result.plot("tail").layout.shapes]
    assert marks == [result.loss.var(0.999), result.loss.es(0.999)]
    with pytest.raises(knockon.InputError, match='Did you mean "tail"'):
        result.plot("tale")


def test_every_chart_on_offer_can_be_drawn():
    study = knockon.example("swiss-hubs-low")
    stressed = [study.portfolio.firms.ids[0]]
    result = knockon.run(study, years=2, default=stressed, scenarios=2048)
    assert {"network", "years", "grades", "added_correlation", "stress"} <= set(result.charts)
    assert all(result.plot(name).data for name in result.charts)


def test_a_column_of_the_book_may_have_the_name_of_a_figure(small):
    book = pd.read_csv(small / "book.csv").rename(columns={"desk": "mean"})
    result = knockon.run(knockon.Study(book), scenarios=2048)
    table = result.contributions("mean")
    assert set(table["mean in the book"]) == {"North", "South"}
    assert table["mean"].sum() == pytest.approx(result.loss.mean)


def test_the_hubs_are_those_that_others_depend_on_heavily():
    """The plant leans a little on a supplier, whose failure is therefore bad news, but no hub."""
    book = pd.DataFrame({"id": ["Plant", "Bolts", "Mill", "Town"], "exposure": [90, 1, 0, 30]})
    links = [("Plant", "Bolts", 0.01), ("Bolts", "Plant", 0.8), ("Town", "Mill", 0.6)]
    links = pd.DataFrame([*links, ("Mill", "Plant", 0.6)], columns=["firm", "depends_on", "share"])
    study = knockon.Study(book.assign(pd=0.02, loading=0.2), links=links)
    firms = drawing.linked_firms(knockon.run(study, scenarios=8192, levels=[0.99]))
    assert list(drawing.hubs(firms, 1)["id"]) == ["Mill"]


def test_small_chances_keep_a_digit():
    assert chance(0.0123, 0.0004) == "1.2% ± 0.04%"
    assert chance(2.5e-7, 1e-7) == "roughly 1 in 4.0 million"
    assert chance(2.5e-7, 2.4e-7) == "too rare to measure"


def test_the_tutorial_reaches_a_decision(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parents[2] / "docs" / "tutorial.py"))
    assert "Lend to Harbour Foods" in capsys.readouterr().out
    assert (tmp_path / "results" / "report.html").exists()
