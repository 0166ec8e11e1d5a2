"""A run's document as short tables for the terminal."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from knockon import formats
from knockon.formats import MoneyUnit, change, money, money_unit, percent
from knockon.problems import counted
from knockon.report.frames import figure_rows, measure_label
from knockon.report.wording import (
    AMPLIFIED_CYCLE,
    COUNTED_TWICE,
    SHARED_NAMES,
    Document,
    amount,
    has_amplified_cycle,
    milder_than_the_tail,
    split_at_the_top,
    stress_in_words,
    stress_parts,
)

ROWS = 10  # of any list; --json and --out have the rest


def inert(text: object, style: str = "") -> Text:
    """Users' text without markup, and without control characters that a terminal would obey."""
    return Text(
        "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in str(text)), style
    )


def paragraph(words: str) -> Text:
    """After a gap, in lines that fit any terminal of the usual width."""
    return Text("\n" + textwrap.fill(inert(words).plain, 80))


def grid(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1
) -> Group:
    """A table whose first `left` columns are text."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        text = index < left
        table.add_column(
            inert(header), justify="left" if text else "right", no_wrap=not text, overflow="fold"
        )
    for row in rows:
        table.add_row(*map(inert, row))
    return Group("", *([inert(title, "bold")] if title else []), table)


def as_text(view: RenderableType) -> str:
    console = Console(file=io.StringIO(), width=100, record=True, force_jupyter=False)
    console.print(view)
    return "\n".join(line.rstrip() for line in console.export_text().splitlines())


def heading(document: Document) -> Text:
    years = document["options"]["years"]
    method = document["options"].get("method") or "exact"
    how = "exact" if method == "exact" else f"{method} approximation"
    how = counted(document["scenarios"], "scenario") if document["scenarios"] else how
    facts = [
        counted(document["firms"], "firm"),
        counted(document["links"], "link"),
        f"exposure {money(document['exposure'])}",
        counted(years, "year"),
        how,
    ]
    return Text.assemble((f"{document['model']} model", "bold"), ": " + ", ".join(facts))


def with_error(value: float | None, error: float | None, unit: MoneyUnit) -> str:
    return unit(value) + (f" ± {unit.for_errors([error])(error)}" if error else "")


def run_view(document: Document) -> Group:
    loss, baseline = document["loss"], document["baseline"]
    top = list(loss["levels"])[-1]
    unit = money_unit([loss["levels"][top]["es"], loss["mean"], loss["sd"]])
    compared = baseline is not None and document["model"] != "factor"
    views: list[RenderableType] = [heading(document)]
    if "stress" in document:
        views += [_stress_lead(document, top), *_stress(document)]
    views += [_figures(document, unit, compared), *_verdict(document, top, compared)]
    return Group(*views, *_details(document, top, unit, compared))


def _figures(document: Document, unit: MoneyUnit, compared: bool) -> Group:
    stressed = "stress" in document
    figures = figure_rows(document, stressed)
    fine = unit.for_errors(row["loss_se"] for row in figures)
    title = "Stressed" if stressed else "With contagion" if compared else "Value"
    with_cycle = has_amplified_cycle(document) and not stressed
    columns: dict[str, tuple[str, Callable[[Any], str], bool]] = {
        "loss": ("With links" if with_cycle else title, unit, True),
        "loss_se": ("± s.e.", fine, document["scenarios"]),
        "unstressed": ("Unstressed", unit, "unstressed" in document),
        "cycle_only": ("Cycle only", unit, with_cycle),
        "baseline": ("Baseline", unit, compared),
        "uplift": ("Uplift", change, compared),
        "uplift_se": ("± s.e.", _points, compared and document["scenarios"]),
    }
    shown = {name: (header, write) for name, (header, write, has) in columns.items() if has}
    rows = [
        [measure_label(row["measure"], row["level"])]
        + [write(row[name]) for name, (_, write) in shown.items()]
        for row in figures
    ]
    return grid("", [unit.label("Loss"), *(header for header, _ in shown.values())], rows)


def _points(error: float | None) -> str:
    """The error of a relative change."""
    return percent(error, 1) if error and 1e-5 < error < 5e-4 else change(error).lstrip("+")


def _verdict(document: Document, top: str, compared: bool) -> Iterator[Text]:
    """A sentence to a line, so that none wraps."""
    es, amplified = document["loss"]["levels"][top]["es"], has_amplified_cycle(document)
    lines = ["", f"In the worst {percent(1 - float(top))} of cases the loss averages {amount(es)}."]
    if compared and es > 0:
        added = es - document["baseline"]["levels"][top]["es"]
        uplift, split = document["uplift"]["levels"][top], split_at_the_top(document)
        if added == 0 or abs(uplift["es"] or 0) < 2 * (uplift["es_se"] or 0):
            lines.append("Contagion makes no measurable difference to that.")
        elif added > 0:
            cause = "The links account" if amplified else "Contagion accounts"
            lines.append(f"{cause} for {amount(added)} of that, or {percent(added / es, 2)}.")
            if split and not amplified:
                lines.append(f"All of it is shared names: {SHARED_NAMES}.")
        else:
            lines.append(f"That is {amount(-added)} less than without contagion.")
        if amplified:
            cycle, names = (f"{money(v)} ± {formats.margin(se)}" for v, se in split.values())
            lines.append(f"  Amplified cycle ({AMPLIFIED_CYCLE}): {cycle}")
            lines.append(f"  Shared names ({SHARED_NAMES}): {names}")
    if document["expected_loss"] is not None:
        lines.append(f"The exact expected loss is {amount(document['expected_loss'], 4)}.")
    yield Text("\n".join(lines))
    if amplified and "stress" not in document:
        yield paragraph(COUNTED_TWICE)


def _details(
    document: Document, top: str, unit: MoneyUnit, compared: bool
) -> Iterator[RenderableType]:
    at = formats.level(float(top))
    if len(document["years"]) > 1:
        rows = [
            [year["year"], unit(year["loss"]["mean"])]
            + [unit(year["loss"]["levels"][top][name]) for name in ("var", "es")]
            + ([change(year["uplift"]["levels"][top]["es"])] if compared else [])
            for year in document["years"]
        ]
        headers = ["Year", "Mean", f"VaR {at}", f"ES {at}", *(["ES uplift"] if compared else [])]
        yield grid(unit.label("Accumulated loss"), headers, rows)
    if "feedback" in document:
        effect = document["feedback"][-1]["uplift"]["levels"][top]
        spread = _points(effect["es_se"])
        yield Text(
            f"\nFeedback changes ES {at} by {change(effect['es'])} ± {spread} against order 1."
        )
    if "generations" in document:
        yield from _cascade(document)
    if "collapse" in document:
        yield _collapse(document["collapse"])
    if "tranches" in document:
        yield _tranches(document["tranches"], compared)
    if "segments" in document:
        yield _segments(document["segments"], at, unit, compared)


def _stress_lead(document: Document, top: str) -> Text:
    stress = document["stress"]
    before, extra = stress["expected_loss_before"], stress["extra_expected_loss"]
    words = (
        f"If {stress_in_words(document['options'], stress)}, the expected loss goes from "
        f"{amount(before)} to {amount(before + extra)}"
    )
    if "unstressed" in document:
        calm, es = (amount(document[part]["levels"][top]["es"]) for part in ("unstressed", "loss"))
        words += f", and ES {formats.level(float(top))} from {calm} to {es}"
    return paragraph(f"{words}. {milder_than_the_tail(document)}")


def _stress(document: Document) -> Iterator[RenderableType]:
    stress, hit = document["stress"], document["hardest_hit"][:ROWS]
    parts = {name: ": ".join(words) for name, words in stress_parts(document["options"]).items()}
    parts["extra_expected_loss"] = "Total"
    unit = money_unit(stress[name] for name in parts)
    fine = unit.for_errors(stress[f"{name}_se"] for name in parts)
    rows = [
        [label, unit(stress[name]), fine(stress[f"{name}_se"])] for name, label in parts.items()
    ]
    yield grid("", [unit.label("Extra expected loss"), "", "± s.e."], rows)
    if hit:
        unit = money_unit(firm["extra_loss"] for firm in hit)
        rows = [
            [
                firm["name"],
                percent(firm["pd_before"]),
                percent(firm["pd_after"]),
                with_error(firm["extra_loss"], firm["extra_loss_se"], unit),
            ]
            for firm in hit
        ]
        yield grid("", ["Hit hardest", "PD before", "PD after", unit.label("Extra loss")], rows)


def _cascade(document: Document) -> Iterator[RenderableType]:
    rows = [
        [row["generation"], formats.number(row["defaults"], 3), percent(row["share"])]
        for row in document["generations"]
    ]
    yield grid("", ["Generation", "Mean defaults", "Share"], rows)
    if document.get("chains"):
        rows = [
            [row["chain"], formats.chance(row["share_of_tail"], row.get("share_of_tail_se", 0))]
            for row in document["chains"][:5]
        ]
        yield grid("", ["Most frequent chains in the tail", "Share of tail"], rows)


def _collapse(collapse: Document) -> Text:
    odds = "seen in no scenario"
    if collapse["probability"]:
        odds = formats.chance(collapse["probability"], collapse["probability_se"])
    return Text(f"\nCollapse means that {collapse['definition']}.\nIts probability: {odds}.")


def _tranches(tranches: Sequence[Document], compared: bool) -> Group:
    names = ("expected_loss_rate", "hit_probability")
    rows = [
        [row["tranche"], money(row["expected_loss"]), *(percent(row[name]) for name in names)]
        + ([percent(row["baseline"][name]) for name in names] if compared else [])
        for row in tranches
    ]
    headers = ["Tranche", "Expected loss", "Of its size", "Hit"]
    return grid("", headers + (["Baseline loss", "Baseline hit"] if compared else []), rows)


def _segments(segments: Sequence[Document], at: str, unit: MoneyUnit, compared: bool) -> Group:
    column = next(iter(segments[0]))
    rows = [
        [row["name" if column == "id" else column], money(row["exposure"]), unit(row["mean"])]
        + [with_error(row["es_contribution"], row["es_contribution_se"], unit)]
        + ([unit(row["baseline_es_contribution"])] if compared else [])
        for row in segments[: 2 * ROWS]
    ]
    headers = [column, "Exposure", "Mean", f"ES {at}", *(["Baseline ES"] if compared else [])]
    more = f", the largest {len(rows)} of {len(segments):,}" if len(segments) > len(rows) else ""
    return grid(unit.label("Contributions") + more, headers, rows)
