"""A view as `report.html`: one offline file in one style.

In a `Chart`, tags other than `<br>` show as text outside hover templates, even where
`charts.label` was forgotten.

A `Custom` block's script is the body of a function of `(root, data, kit)`: its own element, its
`data`, and these tools:

    kit.plot(element, {data, layout})   draw in the theme, resized for screen and print; a promise
    kit.label(text)                     users' text for a Plotly label
    kit.element(tag, text, className)   a new element that holds plain text

It must put users' text in `textContent`, never in `innerHTML`. It may `await`. When all is drawn,
`<body>` gets the attribute `data-ready`.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from knockon.formats import json_value
from knockon.report import charts
from knockon.report.blocks import Blocks, Chart, Custom, Facts, Later, Note, Row, Table, View, asset
from knockon.report.tables import table_view
from knockon.version import VERSION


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
    customs = [item for item in live if item["type"] == "Custom"]
    own_code = [(item.pop("script"), item.pop("style")) for item in customs]
    draws = any(item["type"] != "Table" for item in live)
    payload = {"blocks": live, "theme": charts.theme().to_plotly_json() if draws else None}
    html: str = _template().render(
        page=view,
        ending="." + format,
        opening=opening,
        sections=sections,
        own_code=own_code,
        payload=_script_json(payload),
        plotly=get_plotlyjs() if draws else "",
        style=asset("page.css"),
        script=asset("page.js"),
        version=VERSION,
    )
    return html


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
            entry["live"] = {"type": entry["type"], "id": entry["id"], **_payload(block)}
            live.append(entry["live"])
        yield entry


def _payload(block: Chart | Table | Custom) -> dict[str, Any]:
    if isinstance(block, Table):
        return table_view(block)
    if isinstance(block, Chart):
        return {"figure": _figure_json(block.draw())}
    return {"data": block.data, "script": block.script, "style": block.style}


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


def _script_json(payload: dict[str, Any]) -> str:
    """JSON for a script element, which no text inside it can close."""
    blocks = [_with_figures(block) for block in payload["blocks"]]
    text = json.dumps(
        json_value({**payload, "blocks": blocks}), separators=(",", ":"), ensure_ascii=False
    )
    return text.replace("<", "\\u003c")


@cache
def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(asset("page.html"))
