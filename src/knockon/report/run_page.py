"""The report of a run: its first screen, the loss, who carries it, and the network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from knockon import formats
from knockon.formats import change, money, percent
from knockon.report import record, run_charts
from knockon.report.columns import column, columns_of
from knockon.report.document import flat_figures
from knockon.report.frames import (
    figure_table,
    is_compared,
    is_exact,
    measure_label,
    segment_column,
    segment_names,
    top_level,
    with_added,
)
from knockon.report.network import hubs, linked_firms, network_block, shown_part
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
    Text,
)
from knockon.report.run_sections import (
    contradictions,
    model_sections,
    split_section,
    stress_section,
)
from knockon.report.wording import (
    AMPLIFIED_CYCLE,
    NO_CAPITAL,
    SHARED_NAMES,
    amount,
    has_amplified_cycle,
    is_knock_on_with_news,
    knock_on_in_words,
    milder_than_the_tail,
    split_at_the_top,
)

if TYPE_CHECKING:
    from knockon.analysis.result import Result

_FEW = 5
_COMPUTED = "no simulation error"


def run_page(result: Result) -> Page:
    document = result.to_dict()
    shared_out = result._attribution.model is not None
    firms = with_added(result.contributions()) if shared_out else None
    return Page(
        record.titled(result, "Credit losses"),
        subtitle=record.subtitle(result),
        lead=_lead(result, document),
        headlines=_headlines(result, document),
        opening=[record.alerts(result), _few_names(result, firms), record.remarks(result)],
        sections=[
            stress_section(result),
            _loss(result, document),
            split_section(result, document),
            _contributions(result, firms),
            _network(result),
            *model_sections(result, document),
            *record.closing_sections(result, contradictions(result)),
        ],
    )


def _worst(result: Result) -> str:
    """'the worst year in 1,000', as far as that is a round number."""
    tail, years = 1 - top_level(result), len(result.years)
    period = "year" if years == 1 else f"{years}-year period"
    if abs(1 / tail - round(1 / tail)) < 1e-6 / tail:
        return f"the worst {period} in {round(1 / tail):,}"
    return f"the worst {percent(tail)} of {period}s"


def _unstressed(document: Mapping[str, Any], measure: str) -> float | None:
    """The mean, or a figure at the top level, without the run's stress."""
    if measure == "mean":
        return document["stress"]["expected_loss_before"] if "stress" in document else None
    return flat_figures(document["unstressed"])[measure] if "unstressed" in document else None


def _mean(result: Result) -> float:
    if stress := result.facts.get("stress"):
        return float(stress["expected_loss_before"] + stress["extra_expected_loss"])
    return result.loss.mean if result.expected_loss is None else result.expected_loss


def _lead(result: Result, document: Mapping[str, Any]) -> list[str | Strong]:
    def against(measure: str) -> str:
        calm = _unstressed(document, measure)
        return "" if calm is None else f", against {amount(calm)} unstressed"

    level, loss, stress = top_level(result), result.loss, record.stress_of(result)
    es, years = loss.es(level), len(result.years)
    words: list[str | Strong] = [
        f"If {stress}, the" if stress else "The",
        f" book can expect to lose {amount(_mean(result))} ",
        "in a year" if years == 1 else f"over {years} years",
        f"{against('mean')}. In {_worst(result)} it loses ",
        Strong(amount(es)),
        f" on average{against('es')}. ",
        f"{milder_than_the_tail(document)} ".lstrip(),
    ]
    if result.baseline is not None and is_compared(result):
        added, uplift = es - result.baseline.es(level), result.uplift()
        if has_amplified_cycle(document):
            (cycle, _), (names, _) = split_at_the_top(document).values()
            words += [
                f"The links {'add' if added >= 0 else 'take off'} {amount(abs(added))}: ",
                *(Strong(f"{amount(names)} from shared names"), f" ({SHARED_NAMES}) and "),
                f"{amount(cycle)} from the amplified cycle ({AMPLIFIED_CYCLE}). ",
            ]
        elif added == 0 or abs(uplift.value) < 2 * uplift.se:
            words += ["Contagion makes ", Strong("no measurable difference"), " to that. "]
        elif added > 0:
            share = f" of that, or {percent(added / es, 2)}. " if added <= es else ". "
            words += [Strong(f"Contagion causes {amount(added)}"), share]
        else:
            words += ["That is ", Strong(f"{amount(-added)} less"), " than without contagion. "]
    elif result.model == "factor":
        words.append("This model leaves contagion out. ")
    if is_exact(loss):
        approximate = str(result.options.get("method")).startswith("poisson")
        how = " by the Poisson approximation" if approximate else ""
        words.append(f"These figures are computed{how}, so they carry no simulation error.")
    else:
        margin = formats.margin(2 * loss.es_se(level), words=True)
        words.append(
            f"The simulation puts the {amount(es)} within ± {margin} (95% sure), if the inputs and "
            "the model are right."
        )
    return words


def _headlines(result: Result, document: Mapping[str, Any]) -> list[Headline]:
    level, loss, exact = top_level(result), result.loss, is_exact(result.loss)
    at, (low, high) = formats.level(level), loss.var_interval(level)
    expected = result.expected_loss

    def error(value: float) -> str:
        return _COMPUTED if exact else f"standard error {formats.margin(value)}"

    def headline(title: str, measure: str, value: float, detail: str) -> Headline:
        calm = _unstressed(document, measure)
        return Headline(
            title, money(value), detail if calm is None else f"{money(calm)} unstressed"
        )

    interval = _COMPUTED if exact else f"95% interval {money(low)} to {money(high)}"
    headlines = [
        headline(
            "Expected loss",
            "mean",
            _mean(result),
            error(loss.mean_se) if expected is None else "exact",
        ),
        headline(f"Value at risk {at}", "var", loss.var(level), interval),
        headline(f"Expected shortfall {at}", "es", loss.es(level), error(loss.es_se(level))),
    ]
    if stress := result.facts.get("stress"):
        extra, margin = stress["extra_expected_loss"], error(stress["extra_expected_loss_se"])
        return [Headline("Extra expected loss", money(extra), margin, tone="contagion"), *headlines]
    headlines.insert(
        2, Headline(f"Capital {at}", money(loss.capital(level)), "value at risk less the mean")
    )
    if has_amplified_cycle(document):
        cycle, names = split_at_the_top(document).values()
        headlines.append(
            Headline("Shared names", money(names[0]), error(names[1]), tone="contagion")
        )
        headlines.append(Headline("Amplified cycle", money(cycle[0]), error(cycle[1])))
    elif result.baseline is not None and is_compared(result):
        plain, uplift = result.baseline.es(level), result.uplift().value
        detail = f"{change(uplift)} on " * (plain > 0) + f"{money(plain)} without it"
        added = money(loss.es(level) - plain)
        headlines.append(Headline("Added by contagion", added, detail, tone="contagion"))
    return headlines


def _few_names(result: Result, firms: pd.DataFrame | None) -> Row | None:
    if firms is None:
        return None
    shown = {"name": column("name"), "es_contribution": column("es", title="Part of ES", bar=True)}
    if is_compared(result):
        shown["es_added"] = column(
            "es_added", title="From links" if result.cycle_only else "From contagion"
        )
    blocks = [Table(firms.head(_FEW), shown, title="Who loses most in the worst cases", key="top")]
    if (linked := linked_firms(result)) is not None:
        few = hubs(linked, _FEW)
        note = "The extra expected loss that its failure this year causes on other firms."
        shown = {
            "name": column("name"),
            "dependants": Column("Direct dependants", "count"),
            "knock_on": column("knock_on", title="Knock-on if it fails", bar=True, note=note),
        }
        if few["knock_on"].isna().all():
            del shown["knock_on"]
            shown["dependent_exposure"] = Column("Their exposure", "money", bar=True)
        few = few.sort_values(list(shown)[-1], ascending=False, kind="stable")
        blocks.append(Table(few, shown, title="On whom the risk hangs", key="hubs"))
    else:
        segments = result.contributions(segment_column(result))
        if len(segments) > 1 and segments.columns[0] != "id":
            by, few = str(segments.columns[0]), with_added(segments).head(_FEW)
            few = few.assign(name=segment_names(few))
            shown = shown | {"name": Column(by.capitalize())}
            blocks.append(Table(few, shown, title=f"The same by {by}", key="top-segments"))
    return Row(blocks)


def _loss(result: Result, document: Mapping[str, Any]) -> Section:
    at, compared = formats.level(top_level(result)), is_compared(result)
    stressed, cycle = "stress" in document, has_amplified_cycle(document)
    title = "With links" if cycle else "With contagion" if compared else "Loss"
    table = figure_table(document, last_only=True)
    table["measure"] = list(map(measure_label, table["measure"], table["level"]))
    shown = columns_of(
        table,
        *("measure", "loss", "loss_se"),
        *(("unstressed",) if "unstressed" in document else ()),
        *(("cycle_only",) if cycle else ()),
        *(("baseline", "uplift", "uplift_se") if compared else ()),
        loss=Column("Stressed" if stressed else title, "money"),
        baseline=Column("Without links" if cycle else "Without contagion", "money"),
        uplift_se=column("uplift_se", decimals=1),
    )
    terms = (
        "Value at risk (VaR) is the loss that is not exceeded at that level of confidence. "
        "Expected shortfall (ES) is the mean loss in the remaining worst cases. "
    ) + (NO_CAPITAL if stressed else "Capital is VaR less the mean.")
    if compared:
        terms += " The baseline without contagion has the same book, options and stated PDs."
    charts = [
        Chart(
            run_charts.distribution(result),
            title="How likely each loss is",
            caption=f"The dotted lines mark VaR and ES at {at}.",
            key="distribution",
        ),
        Chart(
            run_charts.tail(result),
            title="The tail, on a log scale",
            caption="Each grid line down is ten times rarer.",
            key="tail",
        ),
    ]
    return Section("The loss", [Row(charts), Table(table, shown, caption=terms, key="figures")])


def _contributions(result: Result, firms: pd.DataFrame | None) -> Section:
    title, at = "Who carries the risk", formats.level(top_level(result))
    if firms is None:
        return Section(title, [Note("This method gives the book's loss only, not each firm's.")])
    segments = with_added(result.contributions(segment_column(result)))
    by, apart = str(segments.columns[0]), len(segments) > 1 and segments.columns[0] != "id"
    parts = ["es_contribution", "es_contribution_se"]
    parts += ["baseline_es_contribution", "es_added"] if is_compared(result) else []
    parts += ["var_contribution", "mean"]
    unit = formats.money_unit([result.loss.es(top_level(result))])
    losses = {name: column(name, unit=unit, bar=name == parts[0]) for name in parts}
    summed = [name for name in ("exposure", *parts) if not name.endswith("_se")]
    total = {"name": "Whole book", **{name: firms[name].sum() for name in summed}}
    words = (
        "Each part is what the book loses there, on average, in the cases behind VaR or ES at "
        f"{at}. The parts add up to the book's figures."
    )
    bars = [
        Chart(run_charts.contribution_bars(result, firms, 10), title="The largest parts, by firm")
    ]
    blocks: list[Block] = [Text(words), Row(bars)]
    if apart:
        figure = run_charts.contribution_bars(result, segments, 10)
        bars.insert(0, Chart(figure, title=f"The largest parts, by {by}"))
        named = segments.assign(name=segment_names(segments))
        first = Column(by.capitalize())
        shown = columns_of(named, "name", *parts, "exposure", bar="", name=first, **losses)
        blocks.append(
            Table(
                named, shown, title=f"By {by}", key="segments", total=total, whole_in="segments.csv"
            )
        )
    ids = ["id"] if (firms["id"] != firms["name"]).any() else []
    shown = columns_of(firms, "name", *ids, *parts, "exposure", "pd", bar="", **losses)
    blocks.append(
        Table(firms, shown, title="By firm", key="firms", total=total, whole_in="firms.csv")
    )
    return Section(title, blocks)


def _network(result: Result) -> Section | None:
    if result._network is None:
        return None
    words = (
        "Click a firm to see who depends on it and what its failure costs: the extra expected loss "
        "in the first year, on the firm itself and through its links"
    )
    words += ", without this run's stress." if "stress" in result.facts else "."
    words += f" {knock_on_in_words(result.options)}" * is_knock_on_with_news(result.options)
    return Section("The network", [Text(words), network_block(shown_part(result))])
