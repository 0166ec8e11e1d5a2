"""The terminal's tables as HTML for a notebook: no script, and the notebook's own table style."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text


def as_html(view: Group, warnings: Sequence[str]) -> str:
    notes = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    box = f'<ul style="border-left:3px solid #E69F00">{notes}</ul>' if notes else ""
    # These classes keep MathJax from reading dollar signs in names as formulas.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(_parts(view))}{box}</div>'


def _parts(view: RenderableType) -> Iterator[str]:
    if isinstance(view, Group):
        for part in view.renderables:
            yield from _parts(part)
    elif isinstance(view, Table):
        yield _table(view)
    elif words := escape(str(view).strip()).replace("\n", "<br>"):
        bold = isinstance(view, Text) and view.style == "bold"
        yield f"<p><strong>{words}</strong></p>" if bold else f"<p>{words}</p>"


def _table(table: Table) -> str:
    def row(tag: str, cells: Sequence[object]) -> str:
        parts = (
            f'<{tag} style="text-align:{column.justify}">{escape(str(cell))}</{tag}>'
            for column, cell in zip(table.columns, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    head = row("th", [column.header for column in table.columns])
    rows = zip(*(column.cells for column in table.columns), strict=True)
    body = "".join(row("td", cells) for cells in rows)
    return f'<table class="dataframe"><thead>{head}</thead><tbody>{body}</tbody></table>'
