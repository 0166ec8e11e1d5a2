"""The kit from which every command builds its `report.html`: one offline file in one style.

    page = Page(
        "Credit losses of the regional bank",
        lead=["In one year out of 1,000 the book loses ", Strong("212 million"), " or more."],
        subtitle="asset model · 1,040 firms · 1 year",
        headlines=[Headline("ES 99.9%", "251m", "± 1.2m", tone="contagion")],
        opening=[Note("The book is synthetic.")],
        sections=[
            Section("Who carries the risk", [
                Text("Each firm's part of the expected shortfall."),
                Row([Chart(charts.bars(...), title="By sector"), Chart(...)]),
                Table(firms, {"id": Column("Firm"), "es": Column("ES", "money", bar=True)},
                      key="firms", whole_in="firms.csv"),
            ]),
            Section("To repeat this run", [Facts({"Seed": "0"}), Code("knockon run bank")]),
        ],
    )
    html = page.html()

The blocks are `Text`, `Note`, `Facts`, `Code`, `Chart`, `Table`, `Row` and `Custom`. A block that
is None, a `Note` with nothing to say and a section with no blocks are left out.

Every string is plain text and is escaped here; only `Custom` takes markup. In a `Chart`, tags
other than `<br>` show as text outside hover templates, even where `charts.label` was forgotten.
Numbers are written by `formats`, and figures made by `charts`.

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
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Literal, TypeAlias

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from knockon.formats import json_value
from knockon.report import charts
from knockon.report.tables import Column as Column
from knockon.report.tables import Table as Table
from knockon.report.tables import table_view
from knockon.version import VERSION


@dataclass(frozen=True)
class Strong:
    """Words to stress inside a paragraph."""

    text: str


Words: TypeAlias = str | Sequence[str | Strong]  # one paragraph, whole or in pieces


@dataclass(frozen=True)
class Headline:
    """A large figure at the top of the page, with a line of `detail` such as its error."""

    label: str
    value: str
    detail: str = ""
    _: KW_ONLY
    tone: Literal["plain", "contagion", "baseline"] = "plain"


@dataclass(frozen=True)
class Text:
    """A paragraph, under a small heading if it has a `title`."""

    words: Words
    _: KW_ONLY
    title: str = ""


@dataclass(frozen=True)
class Note:
    """A box with one remark, or a list of them."""

    items: str | Sequence[Words]
    _: KW_ONLY
    title: str = ""
    tone: Literal["info", "warning", "good"] = "info"


@dataclass(frozen=True)
class Facts:
    """Names and their values."""

    items: Mapping[str, str]
    _: KW_ONLY
    title: str = ""


@dataclass(frozen=True)
class Code:
    """Text to copy, such as a command."""

    text: str
    _: KW_ONLY
    title: str = ""


@dataclass(frozen=True, eq=False)
class Chart:
    """A Plotly figure. `key` becomes the element's id."""

    figure: charts.Figure
    _: KW_ONLY
    title: str = ""
    caption: str = ""
    key: str = ""


@dataclass(frozen=True, eq=False)
class Custom:
    """A block with its own markup, script and style, which must hold none of the user's text.

    That goes in `data`: anything that `output.plain` takes, with Plotly figures as dict values.
    """

    html: str
    script: str
    _: KW_ONLY
    data: Any = None
    style: str = ""
    title: str = ""
    caption: str = ""
    key: str = ""


@dataclass(frozen=True)
class Row:
    """Blocks side by side, or one under another where the page is narrow."""

    blocks: Sequence[Block | None]


Block: TypeAlias = Text | Note | Facts | Code | Chart | Table | Custom | Row


@dataclass(frozen=True)
class Section:
    """A numbered part of the page, listed in its contents."""

    title: str
    blocks: Sequence[Block | None]


@dataclass(frozen=True)
class Page:
    """A report. The `lead`, the `headlines` and the `opening` blocks make its first screen."""

    title: str
    _: KW_ONLY
    lead: Words
    subtitle: str = ""
    headlines: Sequence[Headline] = ()
    opening: Sequence[Block | None] = ()
    sections: Sequence[Section | None] = ()

    def html(self) -> str:
        """The whole file. The same page always gives the same text."""
        live: list[dict[str, Any]] = []
        opening = list(_views(self.opening, live))
        sections = [
            (section.title, blocks)
            for section in self.sections
            if section and (blocks := list(_views(section.blocks, live)))
        ]
        customs = [item for item in live if item["type"] == "Custom"]
        own_code = [(item.pop("script"), item.pop("style")) for item in customs]
        draws = any(item["type"] != "Table" for item in live)
        payload = {"blocks": live, "theme": charts.THEME.to_plotly_json()}
        return _template().render(
            page=self,
            opening=opening,
            sections=sections,
            own_code=own_code,
            payload=_script_json(payload),
            plotly=get_plotlyjs() if draws else "",
            style=asset("page.css"),
            script=asset("page.js"),
            version=VERSION,
        )


def asset(name: str) -> str:
    """The text of a file in `templates/`, such as a `Custom` block's script."""
    return (files("knockon.report") / "templates" / name).read_text(encoding="utf-8")


def _views(blocks: Sequence[Block | None], live: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The blocks as the template wants them. Those that the script brings alive join `live`."""
    for block in blocks:
        if block is None or (isinstance(block, Note | Facts) and not block.items):
            continue
        view: dict[str, Any] = {"type": type(block).__name__, "block": block}
        if isinstance(block, Row):
            view["parts"] = list(_views(block.blocks, live))
            if not view["parts"]:
                continue
        elif isinstance(block, Chart | Table | Custom):
            view["id"] = block.key or f"block-{len(live) + 1}"
            if any(item["id"] == view["id"] for item in live):
                raise ValueError(f"two blocks have the key {block.key!r}")
            view["live"] = {"type": view["type"], "id": view["id"], **_payload(block)}
            live.append(view["live"])
        yield view


def _payload(block: Chart | Table | Custom) -> dict[str, Any]:
    if isinstance(block, Table):
        return table_view(block)
    if isinstance(block, Chart):
        return {"figure": _figure_json(block.figure)}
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


def _script_json(payload: dict[str, Any]) -> Markup:
    """JSON for a script element, which no text inside it can close."""
    blocks = [_with_figures(block) for block in payload["blocks"]]
    text = json.dumps(
        json_value({**payload, "blocks": blocks}), separators=(",", ":"), ensure_ascii=False
    )
    return Markup(text.replace("<", "\\u003c"))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(asset("page.html"))
