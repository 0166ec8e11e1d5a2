"""A view as `report.html`: one offline file in one style.

In a `Chart`, tags other than `<br>` show as text outside hover templates, even where
`charts.label` was forgotten.

A `Custom` block's script is the body of a function of `(root, data, kit, firms)`: its own element,
its `data`, these tools, and the numbers of the cards of its `firms`:

    kit.plot(element, figure, fit)      draw in the theme, for screen and print; a promise. `fit`
                                        gives more of the layout from (width, is it for paper)
    kit.label(text)                     users' text for a Plotly label
    kit.element(tag, text, className)   a new element that holds plain text
    kit.card(element, firm, choose)     fill it with a firm's card, whose names call `choose`
    kit.remember(value), kit.recalled   what the block is to show after Back, or a reload

It must put users' text in `textContent`, never in `innerHTML`. It may `await`. When all is drawn,
`<body>` gets the attribute `data-ready`.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from knockon.report import charts
from knockon.report.blocks import Blocks, Chart, Custom, Facts, Later, Note, Row, Table, View, asset
from knockon.report.cards import CardIndex, script_table
from knockon.report.packing import packed, packed_text, script_json
from knockon.report.tables import column_texts, on_negatives
from knockon.version import VERSION

_SCRIPTS = ("kit.js", "charts.js", "tables.js", "cards.js", "page.js")
_STYLES = ("page.css", "cards.css", "print.css")
_LARGE = 1_000_000  # characters of data; beside more, the chart library is compressed too
_FEW_OVER = 5  # rows over a page, which are not worth a second one


def as_page(view: View, format: str = "csv") -> str:
    """The whole file, to lie beside tables in this format. The same view gives the same text."""
    from plotly.offline import get_plotlyjs  # like Jinja, loaded only for a page

    live: list[dict[str, Any]] = []
    opening = list(_entries(view.opening, live))
    sections = [
        (section.title, blocks)
        for section in view.sections
        if section and (blocks := list(_entries(section.blocks, live)))
    ]
    shown = [entry["block"] for entry in live]
    index = CardIndex(view.cards(), _firms_named(shown)) if view.cards else None
    draws = not all(isinstance(block, Table) for block in shown)
    payload = {
        "blocks": [{"type": e["type"], "id": e["id"], **_payload(e, index)} for e in live],
        "cards": index and packed(index.payload()),
        "theme": charts.theme().to_plotly_json() if draws else None,
    }
    data, plotly = script_json(payload), get_plotlyjs() if draws else ""
    is_large = draws and len(data) > _LARGE
    html: str = _template("page.html").render(
        page=view,
        ending="." + format,
        opening=opening,
        sections=sections,
        own_code=[block for block in shown if isinstance(block, Custom)],
        payload=data,
        plotly=script_json(packed_text(plotly)) if is_large else plotly,
        is_large=is_large,
        style="".join(map(asset, _STYLES)),
        script="\n".join(map(asset, _SCRIPTS)),
        version=VERSION,
    )
    return html


def as_fragment(view: View) -> str:
    """The opening of a view without charts or tables, for a page that has `page.css`."""
    show = _template("blocks.html").make_module().show
    return "".join(str(show(entry)) for entry in _entries(view.opening, []))


def _entries(blocks: Blocks, live: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The blocks as the template wants them. Those that the script brings alive join `live`."""
    for block in blocks:
        if block is None or (isinstance(block, Note | Facts) and not block.items):
            continue
        if isinstance(block, Later):
            yield from _entries(block.make(), live)
            continue
        entry: dict[str, Any] = {"type": type(block).__name__, "block": block}
        if isinstance(block, Row):
            entry["parts"] = list(_entries(block.blocks, live))
            if not entry["parts"]:
                continue
        elif isinstance(block, Chart | Table | Custom):
            entry["id"] = block.key or f"block-{len(live) + 1}"
            if any(item["id"] == entry["id"] for item in live):
                raise ValueError(f"two blocks have the key {block.key!r}")
            live.append(entry)
        if isinstance(block, Table):
            rows, columns = block.rows_held, column_texts(block)
            page = block.page_rows if rows > block.page_rows + _FEW_OVER else rows
            entry |= {"columns": columns, "page": page, "signs": on_negatives(columns)}
        elif isinstance(block, Chart):
            entry["figure"] = _figure_json(block.draw())
        yield entry


def _firms_named(blocks: Sequence[Chart | Table | Custom]) -> Iterator[Any]:
    for block in blocks:
        if isinstance(block, Custom):
            yield block.firms
        elif isinstance(block, Table):
            names = {column.firm for column in block.columns.values()} & set(block.frame.columns)
            yield from (block.frame[name].head(block.rows_held) for name in names)


def _payload(entry: dict[str, Any], index: CardIndex | None) -> dict[str, Any]:
    block = entry["block"]
    if isinstance(block, Table):
        sizes = {"rows": block.rows_held, "page": entry["page"], "all": len(block.frame)}
        return {**sizes, **packed(script_table(block, entry["columns"], index))}
    if isinstance(block, Chart):
        return {"figure": entry["figure"]}
    return {"data": _with_figures(block.data), "firms": index.places(block.firms) if index else []}


def _figure_json(figure: charts.Figure) -> Any:
    content = json.loads(figure.to_json())
    content["layout"].pop("template", None)  # the page holds the theme once
    return _without_tags(content)


def _without_tags(value: Any) -> Any:
    if isinstance(value, str):
        return re.sub("<(?!br>)", "&lt;", value) if "<" in value else value
    if isinstance(value, list):
        return [_without_tags(item) for item in value]
    if isinstance(value, dict):
        return {k: v if k.endswith("template") else _without_tags(v) for k, v in value.items()}
    return value


def _with_figures(value: Any) -> Any:
    if hasattr(value, "to_plotly_json"):
        return _figure_json(value)
    if isinstance(value, Mapping):
        return {key: _with_figures(item) for key, item in value.items()}
    return value


def _template(name: str) -> Any:
    return _environment().get_template(name)


@cache
def _environment() -> Any:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
