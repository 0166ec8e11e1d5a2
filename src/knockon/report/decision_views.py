"""The documents of rank, whatif, sweep and compare as short tables for the terminal."""

from __future__ import annotations

from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from knockon import formats
from knockon.formats import change, money, money_unit, percent
from knockon.report.frames import measure_label
from knockon.report.terminal import grid, heading, paragraph, with_error
from knockon.report.wording import (
    Document,
    is_stressed,
    knock_on_in_words,
    stress_in_words,
    stress_parts,
)


def decision_view(document: Document) -> Group:
    views = {"rank": _rank, "whatif": _whatif, "sweep": _sweep, "compare": _compare}
    shown = list(views[document["command"]](document))
    if is_stressed(document["options"]):
        shown.append(paragraph(f"All figures assume that {stress_in_words(document['options'])}."))
    return Group(*shown)


def _with_capital(
    document: Document, title: str, headers: list[str], rows: list[list[str]]
) -> Group:
    """A table whose column of capital is left out under a stress."""
    stressed = is_stressed(document["options"])
    kept = [at for at, header in enumerate(headers) if not (stressed and header == "Capital")]
    return grid(title, [headers[at] for at in kept], [[row[at] for at in kept] for row in rows])


def _top(document: Document) -> str:
    return formats.level(document["options"]["levels"][-1])


def _rank(document: Document) -> Iterator[RenderableType]:
    shown = max(document["options"]["top"], 10)
    yield heading({**document, "firms": document["firm_count"]})
    firms, parts = document["firms"][:shown], ("direct", "knock_on", "cost", "economy")
    unit = money_unit(firm["cost"] for firm in firms)
    rows = [
        [firm["name"], percent(firm["pd"])]
        + [with_error(firm[p], firm["knock_on_se"] if p == "knock_on" else 0, unit) for p in parts]
        for firm in firms
    ]
    headers = [
        "Firm",
        "PD",
        "Direct",
        "Knock-on",
        "Together",
        stress_parts(document["options"])["economy"][0],
    ]
    if firms:
        title = unit.label("Extra expected loss if the firm fails")
        yield grid(f"{title}, in order of direct plus knock-on", headers, rows)
        yield paragraph(knock_on_in_words(document["options"]))
    if links := document["top_links"]:
        unit = money_unit(link["es_added"] for link in links)
        rows = [
            [k["firm"], k["depends_on"], with_error(k["es_added"], k["es_added_se"], unit)]
            for k in links
        ]
        title = unit.label(f"Links that add most to ES {_top(document)}")
        yield grid(title, ["Firm", "Depends on", "Adds"], rows, left=2)
    if groups := document["groups"][:shown]:
        rows = [
            [g["group"], f"{g['firms']:,}", money(g["exposure"]), percent(g["share_of_book"])]
            for g in groups
        ]
        title = f"Groups connected by {percent(document['options']['group_share'])} or more"
        yield grid(title, ["Around", "Firms", "Joint exposure", "Of the book"], rows)


def _whatif(document: Document) -> Iterator[RenderableType]:
    yield heading(document)
    stressed, lent = is_stressed(document["options"]), document["lent"]
    changes = [row for row in document["changes"] if not (stressed and row["measure"] == "capital")]
    unit, fine = (money_unit(row[column] for row in changes) for column in ("after", "change"))
    finer = fine.for_errors(row["change_se"] for row in changes)
    rows = [
        [
            measure_label(row["measure"], row["level"]),
            *(unit(row[column]) for column in ("before", "after")),
            fine(row["change"]),
            finer(row["change_se"]),
            *([formats.change(row["per_unit"], 2).lstrip("+")] if lent else []),
        ]
        for row in changes
    ]
    headers = [unit.label("Loss"), "Before", "After", fine.label("Change"), "± s.e."]
    yield grid("", headers + (["Per unit lent"] if lent else []), rows)
    yield Text(
        f"\nExposure {'falls' if lent < 0 else 'rises'} by {money(abs(lent), words=True)}."
        if lent
        else ""
    )


def _sweep(document: Document) -> Iterator[RenderableType]:
    yield heading(document)
    points, at, onset = document["sweep"], _top(document), document["onset"]
    unit = money_unit(point["es"] for point in points)
    rows = [
        [f"{point['strength']:g}", *(unit(point[name]) for name in ("mean", "var"))]
        + [with_error(point[name], point[f"{name}_se"], unit) for name in ("es", "capital")]
        + [formats.chance(point["collapse_probability"], point["collapse_probability_se"])]
        for point in points
    ]
    headers = ["Strength", "Mean", f"VaR {at}", f"ES {at}", "Capital", "Collapse"]
    yield _with_capital(
        document, unit.label("Loss by strength of contagion, where 1 is as given"), headers, rows
    )
    yield Text(f"\n{onset_in_words(onset)}")
    yield Text(f"Collapse: {onset['definition']}.")


def onset_in_words(onset: Document) -> str:
    if onset["at_most"] is None:
        return f"Collapse does not set in up to strength {onset['above']:g}."
    if onset["above"] is None:
        return f"Collapse has set in already at strength {onset['at_most']:g}."
    return (
        f"Collapse sets in between strengths {onset['above']:g} and {onset['at_most']:g}, "
        f"near {onset['strength']:.2g}."
    )


def _compare(document: Document) -> Iterator[RenderableType]:
    models, at = document["comparison"], _top(document)
    unit = money_unit(model["es"] for model in models)
    rows = [
        [
            model["model"],
            *(unit(model[name]) for name in ("mean", "sd", "var")),
            with_error(model["es"], model["es_se"], unit),
            unit(model["capital"]),
            change(model["es_uplift"]),
        ]
        for model in models
    ]
    headers = ["Model", "Mean", "Deviation", f"VaR {at}", f"ES {at}", "Capital", "ES uplift"]
    yield _with_capital(document, unit.label("Loss under each model"), headers, rows)
    for note in document["notes"]:
        yield paragraph(note)
    for each in document["skipped"]:
        yield paragraph(f"Not run: {each['model']}. {each['reason']}")
