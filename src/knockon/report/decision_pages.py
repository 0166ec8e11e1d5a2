"""The reports of rank, whatif, sweep and compare."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from knockon import formats
from knockon.formats import chance, change, money, percent
from knockon.report import record
from knockon.report.columns import column, columns_of
from knockon.report.decision_charts import main_measure, shown_changes, top_of
from knockon.report.decision_views import onset_in_words
from knockon.report.frames import MEASURE_NAMES, measure_label
from knockon.report.page import (
    Block,
    Chart,
    Column,
    Headline,
    Note,
    Page,
    Row,
    Section,
    Strong,
    Table,
)
from knockon.report.wording import NO_CAPITAL, amount, knock_on_in_words

if TYPE_CHECKING:
    from knockon.analysis.answer import Answer

_INTERVALS = "The {} show 95% intervals."
_MEMBERS = 6


class _Contents(NamedTuple):
    title: str
    lead: list[str | Strong]
    headlines: Sequence[Headline]
    opening: Block | None
    sections: Sequence[Section]


def decision_page(answer: Answer) -> Page:
    makers = {"rank": _rank, "whatif": _whatif, "sweep": _sweep, "compare": _compare}
    contents = makers[answer.command](answer, formats.level(top_of(answer)))
    stress = record.stress_of(answer)
    return Page(
        record.titled(answer, contents.title),
        subtitle=record.subtitle(answer),
        lead=[*contents.lead, f" All figures assume that {stress}. {NO_CAPITAL}" if stress else ""],
        headlines=contents.headlines,
        opening=[record.alerts(answer), contents.opening, record.remarks(answer)],
        sections=[*contents.sections, *record.closing_sections(answer)],
    )


def _shown(answer: Answer, names: Sequence[str]) -> list[str]:
    return [name for name in names if main_measure(answer) == "capital" or "capital" not in name]


def _error(error: float) -> str:
    return f"standard error {formats.margin(error)}" if error else "exact"


def _chart(answer: Answer, name: str, title: str, caption: str = "") -> Chart | None:
    if name not in answer.charts:
        return None
    return Chart(answer.plot(name), title=title, caption=caption, key=f"{name}-chart")


def _rank(answer: Answer, at: str) -> _Contents:
    firms, links, groups = (answer.tables[name] for name in ("firms", "top_links", "groups"))
    lead: list[str | Strong] = ["The book holds pools only, and a pool does not fail as one."]
    headlines = []
    if len(firms):
        worst = firms.iloc[0]
        lead = [
            *("The failure of ", Strong(worst["name"]), " would cost most: "),
            Strong(amount(worst["cost"])),
            " of extra expected loss within a year.",
        ]
        if worst["knock_on"] > 0:
            lead.append(
                f" Of that, {amount(worst['knock_on'])} is knock-on, lost on its dependants."
            )
        headlines.append(Headline("Costliest failure", money(worst["cost"]), worst["name"]))
    if (firms["knock_on"] > 0).any():
        hub = firms.nlargest(1, "knock_on").iloc[0]
        damage = money(hub["knock_on"])
        headlines.append(Headline("Largest knock-on", damage, hub["name"], tone="contagion"))
    if len(links):
        link = links.iloc[0]
        detail = f"{link['firm']} on {link['depends_on']}"
        headlines.append(Headline(f"Most ES {at} from one link", money(link["es_added"]), detail))
    if len(groups):
        group = groups.iloc[0]
        detail = f"{group['firms']:,} firms around {group['group']}"
        headlines.append(Headline("Largest connected group", money(group["exposure"]), detail))

    meaning = knock_on_in_words(answer._provenance.options)
    costs = ("cost", "direct", "knock_on", "knock_on_se", "economy")
    every = Table(
        firms,
        columns_of(firms, "name", *costs, "exposure", "pd", bar="cost"),
        caption=f"The order is by direct plus knock-on. Direct is on the firm itself. {meaning}",
        key="firms",
        whole_in="firms.csv",
    )
    by_link = Table(
        links,
        columns_of(
            links,
            "firm",
            "depends_on",
            "es_added",
            "es_added_se",
            "kind",
            "value",
            bar="es_added",
            value=Column("Strength", "number"),
        ),
        caption=f"How far ES {at} falls without the link. Only the likeliest links were measured.",
        key="links",
    )
    members = [
        ", ".join(each[:_MEMBERS]) + (", …" if len(each) > _MEMBERS else "")
        for each in groups["members"]
    ]
    groups = groups.assign(members=members)
    share = percent(answer._provenance.options["group_share"])
    by_group = Table(
        groups,
        columns_of(groups, bar="exposure", group=Column("Around")),
        caption=f"Firms tied by shares, or conditional PDs, of {share} or more.",
        key="groups",
        whole_in="groups.csv",
    )
    sections = [
        Section("Every firm", [every]),
        Section("The links that matter", [by_link] if len(links) else []),
        Section("Connected groups", [by_group] if len(groups) else []),
    ]
    title = "The extra expected loss if the firm fails, in order of direct plus knock-on"
    opening = _chart(answer, "firms", title, meaning)
    return _Contents("Whose failure costs most", lead, headlines, opening, sections)


def _whatif(answer: Answer, at: str) -> _Contents:
    table, lent = shown_changes(answer), answer.facts["lent"]
    top = table[table["level"].fillna(top_of(answer)) == top_of(answer)]
    rows = {row["measure"]: row for row in top.to_dict("records")}
    es, exposure = rows["es"], "leaves the exposure as it is"
    if lent:
        exposure = f"{'raises' if lent > 0 else 'lowers'} the exposure by {amount(abs(lent))}"
    lead: list[str | Strong] = [f"This change {exposure}. The expected shortfall at {at} "]
    margin = formats.margin(2 * es["change_se"], words=True)
    if abs(es["change"]) <= 2 * es["change_se"]:
        lead += [Strong("does not change measurably"), f" from {amount(es['before'])}."]
    else:
        lead += [
            Strong(f"{'rises' if es['change'] > 0 else 'falls'} by {amount(abs(es['change']))}"),
            f", from {amount(es['before'])} to {amount(es['after'])}.",
        ]
    if es["change_se"]:
        lead.append(f" The simulation puts the change within ± {margin} (95% sure).")

    def signed(value: float) -> str:
        return ("+" if value > 0 else "") + money(value)

    titles = {"mean": "Expected loss", "capital": f"Capital {at}", "es": f"Expected shortfall {at}"}
    headlines = [Headline("Exposure", signed(lent))] + [
        Headline(title, signed(rows[name]["change"]), _error(rows[name]["change_se"]))
        for name, title in titles.items()
        if name in rows
    ]
    if lent:
        headlines.append(Headline("ES per unit lent", percent(es["per_unit"]), tone="contagion"))
    named = table.assign(measure=list(map(measure_label, table["measure"], table["level"])))
    fine = formats.money_unit(table["change"].tolist())
    shown = columns_of(
        named,
        *("measure", "before", "after", "change", "change_se", "per_unit"),
        change=column("change", unit=fine),
        change_se=column("change_se", unit=fine),
    )
    caption = (
        "Both books ran on the same random numbers, so a change is sharper than either figure."
    )
    opening = Row(
        [
            _chart(answer, "changes", "The change", _INTERVALS.format("whiskers")),
            _chart(answer, "before_and_after", "Before and after"),
        ]
    )
    section = Section("Every figure", [Table(named, shown, caption=caption, key="changes")])
    return _Contents("What this change adds", lead, headlines, opening, [section])


def _sweep(answer: Answer, at: str) -> _Contents:
    table, onset = answer.table, answer.facts["onset"]
    first, last, main = table.iloc[0], table.iloc[-1], main_measure(answer)
    title = MEASURE_NAMES[main]
    lead: list[str | Strong] = [
        Strong(onset_in_words(onset)),
        f" Strength 1 is contagion as given. {title} at {at} is {amount(first[main])} at "
        f"strength {first['strength']:g}",
        f", and {amount(last[main])} at {last['strength']:g}." if len(table) > 1 else ".",
    ]
    marks = table[table["strength"].isin([first["strength"], 1, last["strength"]])]
    headlines = [
        Headline(
            f"{title} at strength {row['strength']:g}",
            money(row[main]),
            f"collapse: {chance(row['collapse_probability'], row['collapse_probability_se'])}",
            tone="baseline"
            if not row["strength"]
            else "contagion"
            if row["strength"] == 1
            else "plain",
        )
        for row in marks.to_dict("records")
    ]
    charts = [_chart(answer, "capital", "Risk by strength", _INTERVALS.format("bands"))]
    if table["collapse_probability"].any():
        unseen = not table["collapse_probability"].all()
        caption = "Strengths at which no collapse was seen are left out." * unseen
        charts.append(_chart(answer, "collapse", "The probability of collapse", caption))
    names = (
        "strength",
        "capital",
        "capital_se",
        "collapse_probability",
        "es",
        "es_se",
        "var",
        "mean",
    )
    shown = columns_of(table, *_shown(answer, names), bar=main)
    caption = f"The level is {at}. Collapse sets in where {onset['definition']}."
    section = Section("Every strength", [Table(table, shown, caption=caption, key="sweep")])
    return _Contents("The distance to collapse", lead, headlines, Row(charts), [section])


def _compare(answer: Answer, at: str) -> _Contents:
    table = answer.table.astype({"es_uplift": float, "es_uplift_se": float})
    low, high = (table.sort_values("es").iloc[end] for end in (0, -1))
    lead: list[str | Strong] = [
        f"Only the {low['model']} model could run here. Its expected shortfall at {at} is ",
        *(Strong(amount(low["es"])), "."),
    ]
    if len(table) > 1:
        lead = [
            f"Across {len(table)} models the expected shortfall at {at} runs from ",
            *(Strong(amount(low["es"])), f" ({low['model']}) to "),
            *(Strong(amount(high["es"])), f" ({high['model']}). "),
            "They tell different stories of how trouble spreads, so the range shows how much hangs "
            "on the choice of model.",
        ]
    headlines = [
        Headline(
            f"ES {at}, {row['model']}",
            money(row["es"]),
            "no contagion"
            if row["model"] == "factor"
            else f"{change(row['es_uplift'])} on its baseline"
            * bool(table["es_uplift"].notna().any()),
            tone="baseline" if row["model"] == "factor" else "plain",
        )
        for row in table.to_dict("records")
    ]
    names = ("model", "es", "es_se", "es_uplift", "es_uplift_se", "var", "capital", "mean", "sd")
    shown = columns_of(
        table, *_shown(answer, names), bar="es", es_uplift_se=column("es_uplift_se", decimals=1)
    )
    skipped = [f"{each['model']}: {each['reason']}" for each in answer.facts["skipped"]]
    blocks: list[Block] = [
        Table(table, shown, caption=f"The level is {at}.", key="comparison"),
        Note(answer.facts["notes"]),
        Note(skipped, title="Models that were not run"),
    ]
    opening = Row(
        [
            _chart(answer, "models", "Each model and its baseline", _INTERVALS.format("whiskers")),
            _chart(answer, "levels", "Expected shortfall at each level"),
        ]
    )
    sections = [Section("Every model", blocks)]
    return _Contents("How far the models agree", lead, headlines, opening, sections)
