"""The sections of a run's report that only some runs have."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from knockon import formats
from knockon.formats import chance, change, percent
from knockon.report import record, run_charts
from knockon.report.columns import column, columns_of
from knockon.report.frames import is_compared, split_table, top_level
from knockon.report.page import Block, Chart, Column, Row, Section, Strong, Table, Text
from knockon.report.wording import (
    COUNTED_TWICE,
    Document,
    amount,
    has_amplified_cycle,
    split_at_the_top,
    stress_parts,
)

if TYPE_CHECKING:
    from knockon.analysis.result import Result


def model_sections(result: Result, document: Document) -> list[Section]:
    """A section with no blocks is left out by the page."""
    return [
        Section("Year by year", _years(result, document)),
        Section("Ratings", _grades(result)),
        Section("Added correlation", _correlation(result)),
        Section("How defaults spread", _spread(result)),
        Section("Tranches", _tranches(result)),
    ]


def contradictions(result: Result) -> Table | None:
    return _listed(
        result,
        "contradictions",
        *("name", "year", "pd", "bare_pd", "model_pd"),
        title="Ratings that contradict their links",
        caption="Contagion alone gives these firms a higher PD than the stated one.",
    )


def _listed(result: Result, name: str, *shown: str, bar: str = "", **look: Any) -> Table | None:
    table = result.tables.get(name)
    if table is None or not len(table):
        return None
    columns = columns_of(table, *(name for name in shown if name in table), bar=bar)
    return Table(table, columns, key=name.replace("_", "-"), whole_in="results.xlsx", **look)


def split_section(result: Result, document: Document) -> Section | None:
    if not split_at_the_top(document):
        return None
    words = (
        "Links do two things. They tie clients to the same names, which then fail together. They "
        "also hand on the partners' exposure to the economy, which amplifies the cycle. "
    )
    kept = "Here each firm keeps its stated loadings, so all that the links add is shared names."
    words += COUNTED_TWICE if has_amplified_cycle(document) else kept
    table, title = split_table(document), f"ES {formats.level(top_level(result))}"
    shown = columns_of(table, es=column("es", title=title, bar=True))
    return Section("What the links add", [Text(words), Table(table, shown, key="split")])


def stress_section(result: Result) -> Section | None:
    split = result.facts.get("stress")
    if not split:
        return None
    before, extra = split["expected_loss_before"], split["extra_expected_loss"]
    words: list[str | Strong] = [
        f"If {record.stress_of(result)}, the expected loss goes from {amount(before)} to ",
        Strong(amount(before + extra)),
        ". The difference has three parts.",
    ]
    rows = [
        (title, split[name], split[f"{name}_se"], meaning)
        for name, (title, meaning) in stress_parts(result.options).items()
    ]
    parts = pd.DataFrame(rows, columns=["part", "extra_loss", "extra_loss_se", "meaning"])
    table = Table(parts, columns_of(parts, bar="extra_loss"), key="stress-parts")
    charts = [Chart(run_charts.stress(result), title="The expected loss", key="stress")]
    if len(result.tables["hardest_hit"]):
        charts.append(Chart(run_charts.hardest_hit(result), title="PDs of the firms hit hardest"))
    shown = ("name", "exposure", "pd_before", "pd_after", "extra_loss", "extra_loss_se")
    hit = _listed(result, "hardest_hit", *shown, bar="extra_loss", title="Hit hardest")
    return Section("The stress", [Text(words), table, Row(charts), hit])


def _years(result: Result, document: Document) -> list[Block | None]:
    if len(result.years) == 1:
        return []
    key, at = formats.level_key(top_level(result)), formats.level(top_level(result))
    rows = []
    for year in document["years"]:
        row = {"year": year["year"], "mean": year["loss"]["mean"], **year["loss"]["levels"][key]}
        if is_compared(result):
            row["baseline_es"] = year["baseline"]["levels"][key]["es"]
            row["es_uplift"] = year["uplift"]["levels"][key]["es"]
        rows.append(row)
    table = pd.DataFrame(rows, dtype=float)
    names = ("year", "mean", "var", "es", "es_se", "baseline_es", "es_uplift")
    shown = columns_of(table, *(name for name in names if name in table))
    caption = f"Losses accumulate over the years. VaR and ES are at {at}."
    return [
        Chart(run_charts.years(result), title="Expected shortfall by each year's end", key="years"),
        Table(table, shown, caption=caption, key="by-year"),
    ]


def _grades(result: Result) -> list[Block | None]:
    if "grades" not in result.tables:
        return []
    table = result.tables["grades"]
    shown = {
        "year": column("year"),
        "rating": Column("Rating"),
        "mean": Column("Mean number of firms", "number"),
        "sd": Column("Deviation", "number"),
    }
    if is_compared(result) and "baseline_sd" in table:
        shown["baseline_sd"] = Column("Deviation without contagion", "number")
    title = f"Rating volatility at the end of year {len(result.years)}"
    caption = "How far the number of firms in each grade varies from one scenario to another."
    return [
        Chart(run_charts.grades(result), title=title, caption=caption),
        Table(table, shown, title="Firms in each grade", key="grades"),
    ]


def _correlation(result: Result) -> list[Block | None]:
    blocks: list[Block | None] = []
    if len(pairs := result.tables.get("added_correlation", pd.DataFrame())):
        shown = {
            "firm": column("firm"),
            "other": column("other"),
            "baseline": Column("Without links", "number", decimals=3),
            "correlation": Column("With links", "number", decimals=3),
            "added": Column("Added", "number", decimals=3, bar=True),
        }
        blocks.append(Text("Links make firms' fortunes move together more than their sectors do."))
        if "added_correlation_matrix" in result.tables:
            caption = "The firms whose correlations change most. results.xlsx has the whole matrix."
            blocks.append(Chart(run_charts.added_correlation(result), caption=caption))
        title = "The pairs whose correlation changes most"
        blocks.append(Table(pairs, shown, title=title, key="pairs", page_rows=10))
    if "feedback" in result.facts:
        level = top_level(result)
        effect = result.facts["feedback"][-1]["uplift"]["levels"][formats.level_key(level)]
        words = (
            f"Against order 1, where trouble travels one link only, the full model changes ES "
            f"{formats.level(level)} by {change(effect['es'])} ± {percent(effect['es_se'], 1)}."
        )
        blocks.append(Text(words, title="Feedback"))
    return blocks


def _spread(result: Result) -> list[Block | None]:
    blocks: list[Block | None] = []
    if collapse := result.facts.get("collapse"):
        words = f"Collapse, where {collapse['definition']}, was seen in no scenario."
        if collapse["probability"]:
            odds = chance(collapse["probability"], collapse["probability_se"])
            words = f"Collapse means that {collapse['definition']}. Its probability: {odds}."
            if plain := collapse["baseline_probability"] if is_compared(result) else None:
                odds = chance(plain, collapse["baseline_probability_se"])
                words += f" Without contagion: {odds}."
        blocks.append(Text(words))
    if "generations" in result.tables:
        caption = "A knock-on default is one that the failure of a partner brought about."
        table = _listed(result, "generations", title="Defaults by generation", caption=caption)
        blocks.append(Row([table, Chart(run_charts.generations(result))]))
    chains = ("chain", "share_of_tail", "share_of_tail_se")
    blocks.append(
        _listed(result, "chains", *chains, bar=chains[1], title="Typical chains in the worst cases")
    )
    if "default_counts" in result.charts:
        blocks.append(Chart(run_charts.default_counts(result), title="The number of defaults"))
    blocks.append(_listed(result, "infection_sectors", title="Each sector in the first year"))
    title = "Bounds from rounding all amounts down, and all up"
    blocks.append(_listed(result, "bounds", title=title))
    if voter := result.facts.get("voter"):
        words = (
            f"Liquidity stress passes between partners, and {percent(voter['stressed'])} of the "
            "firms are stressed on average."
        )
        blocks += [Text(words), _listed(result, "state_pds", title="PDs in each state")]
    return blocks


def _tranches(result: Result) -> list[Block | None]:
    if "tranches" not in result.facts:
        return []
    table = pd.json_normalize(list(result.facts["tranches"]), sep="_")
    names = [
        "tranche",
        "expected_loss",
        "expected_loss_se",
        "expected_loss_rate",
        "hit_probability",
    ]
    names += ["baseline_expected_loss", "baseline_hit_probability"] if is_compared(result) else []
    caption = "A tranche takes the part of the loss between two shares of the book's exposure."
    return [Table(table, columns_of(table, *names), caption=caption, key="tranches")]
